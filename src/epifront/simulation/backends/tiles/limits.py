"""How small a density or a change may be before a step stops caring: floors for errors, and thresholds for rest."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.model.model import system_of
from epifront.model.scope import T
from epifront.simulation.backends.tiles.blocks import tables
from epifront.simulation.problem import Problem

# Shares of a compartment's peak below which errors are absolute. The leading edge sets a pulled front's speed.
_TAIL_FLOOR, _BULK_FLOOR = 1e-3, 1e-1
# Extinction puts a kink in the rates. With cells as wide as the front, a step may be off there by this share of the
# threshold. That falls as the square of the spacing, as the grid's own error there does, and stays well below it.
_ERROR_AT_THE_THRESHOLD = 0.15
# A leading edge cut off at eps slows a pulled front by pi^2/(2 log(eps)^2). Behind a barrier any trace counts.
_FAINTEST_EDGE, _FAINTEST_LEAK = 1e-100, 1e-240


class Limits:
    """Fills in a tile set's `limits`. `restless`: tiles can start to change of their own accord, so none may sleep."""

    def __init__(self, problem: Problem, table: Array, tolerance: float, spacing: float, high_order: bool) -> None:
        self.problem, self.table, self.tolerance = problem, table, tolerance
        self._scales, self._infected = problem.scales.densities, problem.infected
        self._share = np.where(self._infected, _TAIL_FLOOR, _BULK_FLOOR)
        allowed = _ERROR_AT_THE_THRESHOLD * problem.extinction[0] * (spacing / problem.scales.length) ** 2
        self._floor_at_threshold = allowed / tolerance
        self.restless = bool(problem.history.expressions) or T in system_of(problem.model).coordinates
        # What has stirred once may stir again through a delay, unprompted by its neighbours.
        self.keeps_awake = self.restless or bool(problem.delays.any())
        table[tables.LEAST] = -np.inf if high_order else 0.0
        table[tables.SIGN], table[tables.INFECTED] = -1.0 if problem.options.boundary == "zero" else 1.0, self._infected

    def update(self, time: float, peaks: Array, highest_ever: Array) -> None:
        scales, infected = self._scales, self._infected
        relative = peaks / scales
        outbreak = min(relative[infected].max(initial=0), 1.0)
        others = np.where(
            infected, 1e-6 * outbreak * scales, np.maximum(1e-2 * highest_ever, 1e-6 * scales * relative.max())
        )
        sizes = 2 * np.maximum(peaks, others)
        floors = np.minimum(np.maximum(self._floor_at_threshold, self._share * sizes), _BULK_FLOOR * sizes)
        self.table[tables.FLOOR] = floors + 1e-244 * scales
        self.table[tables.STIR] = scales * (self._negligible(time) * outbreak / self.problem.scales.time)
        # An endemic state may be unstable in ways of its own, so only rounding counts as rest there.
        self.table[tables.SMALL] = np.where(infected, 1e-4 * outbreak * scales, np.inf)

    def _negligible(self, time: float) -> float:
        """The share of the outbreak that could be dropped now and not grow to matter by the end."""
        problem, scales = self.problem, self.problem.scales
        if problem.options.extinction:
            return 1e-9 * min(problem.options.extinction / self._scales[self._infected].max(), 1.0)
        if not scales.unstable:
            return 1e-6 * self.tolerance
        if not scales.edge:
            return _FAINTEST_LEAK
        return max(1e-2 * self.tolerance * math.exp((time - problem.duration) / scales.time), _FAINTEST_EDGE)

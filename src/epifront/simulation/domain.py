"""Choosing the first grid, and widening a line that has no given size as the outbreak spreads."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.model.model import system_of
from epifront.model.scope import X
from epifront.simulation.grid import Grid
from epifront.simulation.landmarks import landmarks
from epifront.simulation.problem import Problem

MOST_VALUES = 1_000_000
_FEWEST_CELLS = 32
_CELLS_PER_LENGTH = 1.6
_DEFAULT_LENGTHS = 400
# A leading edge cut off at eps slows a pulled front by pi^2/(2 log(eps)^2), here by less than 1e-4 in the end.
_UNSTABLE_EDGE = 1e-100
# A tail that drags another strain fades exponentially in time, so it is kept nearly as far as doubles reach.
_DRAGGING_EDGE = 1e-230
_STABLE_EDGE = 1e-12
_FLAT = 1e-7


class Domain:
    """`growing`: the line stands for an endless one. `mirrored`: only x >= 0 is computed, by symmetry."""

    def __init__(self, problem: Problem) -> None:
        self.problem, options = problem, problem.options
        self.growing = not options.size and options.boundary == "no-flux" and not problem.varies_in_space
        extent = self._extent() if self.growing else None
        self.growing = extent is not None
        half = extent or (options.size or _DEFAULT_LENGTHS * problem.scales.length) / 2
        given = [*problem.initial.expressions.values(), *problem.history.expressions.values()]
        times = np.linspace(0, problem.first_duration, 9)
        detail = landmarks(problem.model, [*given, *system_of(problem.model).rates], X, (-half, half), times).shortest
        spacing = min(problem.scales.length / _CELLS_PER_LENGTH, max(2 * detail, half / 4000))
        if not options.size and not self.growing:
            extent_text = f"disc is {2 * half:.3g} across" if options.radial else f"line is {2 * half:.3g} long"
            problem.warnings.append(f"The {extent_text}, from the model's scales. Give --size to change that.")
        cells = max(_FEWEST_CELLS // 2, math.ceil(half / spacing)) + 150 * self.growing
        spacing = spacing if self.growing else half / cells
        if 4 * cells * problem.numerics.size > MOST_VALUES:
            raise InputError(
                f"a line of size {2 * half:g} needs {4 * cells:.3g} nodes, since fronts are about "
                f"{problem.scales.length:.3g} wide; the limit is {MOST_VALUES:,} values in all compartments. "
                "Give a smaller --size."
            )
        self.mirrored = options.radial or (self.growing and self._is_symmetric(spacing * np.arange(0.37, cells, 0.25)))
        last = cells - (options.boundary == "periodic")
        self.grid = Grid(spacing, 0 if self.mirrored else -cells, last, options.boundary, options.radial)

    def _extent(self) -> float | None:
        """How far out the initial state differs from its far field; None if it never settles."""
        problem = self.problem
        if not problem.introduces and any(expression.has(X) for expression in problem.history.expressions.values()):
            return None
        distances, extent = problem.scales.length * np.r_[np.arange(0, 1000, 0.02), np.geomspace(1000, 2e4, 5000)], 0.0
        for side in (1,) if problem.options.radial else (-1, 1):
            try:
                values = problem.initial.at(side * distances)
            except InputError:
                return None
            allowed = np.where(problem.infected & (values[-1] == 0), _UNSTABLE_EDGE, 1e-12) * values.max(axis=0)
            differs = (np.abs(values - values[-1]) > allowed).any(axis=1)
            extent = max(extent, distances[differs].max(initial=0))
        return max(extent, problem.scales.length) if extent < distances[-1] / 2 else None

    def _is_symmetric(self, x: Array) -> bool:
        return bool(np.array_equal(self.problem.initial.at(x), self.problem.initial.at(-x)))

    def needed(self, state: Array, peaks: Array) -> tuple[int, int]:
        """The nodes to add at each end, so that nothing reaches it. Even, to keep grids nested."""
        if not self.growing:
            return 0, 0
        margin, more = len(state) // 12, 2 * (len(state) // 16)
        scales = self.problem.scales
        edge = _UNSTABLE_EDGE if scales.unstable else _STABLE_EDGE
        if scales.edge and scales.edge.drag:
            edge = _DRAGGING_EDGE

        def stirs(end: Array, inner: Array) -> bool:
            allowed = np.where(self.problem.infected, edge * peaks + 1e-9 * end, _FLAT * peaks)
            return bool((np.abs(inner - end) > allowed).any())

        return more * (not self.mirrored and stirs(state[0], state[margin])), more * stirs(state[-1], state[-margin])

    def continuation(self, state: Array) -> Array:
        """For each end and compartment, 1 where the far field goes on as at the end, and 0 where a tail runs out."""
        ends, inner = state[[0, -1]], state[[len(state) // 12, -(len(state) // 12)]]
        tail = self.problem.infected & (np.abs(inner - ends) > 1e-6 * ends) & (ends < 1e-9 * state.max(axis=0))
        return 1.0 - tail


def padded(field: Array, left: int, right: int, continuation: Array) -> Array:
    """Nodes are on the last axis but one."""
    before, after = field[..., :1, :] * continuation[0], field[..., -1:, :] * continuation[1]
    return np.concatenate([before.repeat(left, axis=-2), field, after.repeat(right, axis=-2)], axis=-2)

"""A line with no given size stands for an endless one, and is widened as the outbreak spreads."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, InputError, remedy
from epifront.model.scope import X
from epifront.simulation.backend import Backend
from epifront.simulation.history import Pad
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.problem import Problem

MOST_VALUES = 1_000_000
# A leading edge cut off at eps slows a pulled front by pi^2/(2 log(eps)^2), here by less than 1e-4 in the end.
_UNSTABLE_EDGE = 1e-100
# A tail that drags another strain fades exponentially in time, and a long summer draws on all of one. Those are
# kept nearly as far as doubles reach.
_DRAGGING_EDGE = 1e-230
# Shares of a peak that may be lost where they cannot grow: of the infected, and of the others.
_STABLE_EDGE, _FLAT = 1e-12, 1e-7
# The line is watched this fraction of its length from each end.
_MARGIN = 12
# A shorter line costs little, and keeps its margins wider than a step can cross.
_FEWEST_KEPT = 600
# In patches, at least this many cells are watched at each end, and twice the second number are added at once.
WATCHED_CELLS, _CELLS_ADDED = 3, 2


def initial_extent(problem: Problem) -> float | None:
    """How far out the initial state differs from its far field; None if it never settles."""
    if not problem.introduces and any(expression.has(X) for expression in problem.history.expressions.values()):
        return None
    distances, extent = problem.scales.length * np.r_[np.arange(0, 1000, 0.02), np.geomspace(1000, 2e4, 5000)], 0.0
    for side in (1,) if problem.options.radial else (-1, 1):
        try:
            values = problem.initial.at(side * distances)
        except InputError:
            return None
        allowed = np.where(problem.infected & (values[-1] == 0), _UNSTABLE_EDGE, _STABLE_EDGE) * values.max(axis=0)
        differs = (np.abs(values - values[-1]) > allowed).any(axis=1)
        extent = max(extent, distances[differs].max(initial=0))
    return max(extent, problem.scales.length) if extent < distances[-1] / 2 else None


def make_room(backend: Backend) -> None:
    """Add nodes at each end that something nears: an even number, to keep grids nested. A mirror at 0 stays.

    Drop nodes that drift has left far behind, unless they hold arrival times.
    """
    problem, grid, nodes, peaks = backend.problem, backend.grid, backend.state[:, 0].T, np.array(backend.control.peaks)
    edge = (
        _DRAGGING_EDGE
        if problem.outlook.needs_deep_tail
        else _UNSTABLE_EDGE
        if problem.scales.unstable
        else _STABLE_EDGE
    )
    ends, stride = FarField(problem, grid), 2 * (len(nodes) // 16)
    added = max(stride, 2 * math.ceil(problem.longest_leap / grid.spacing / 2), 2 * ends.cell * _CELLS_ADDED)
    may_drop = not (problem.is_even or problem.dates_arrivals or ends.cell) and len(nodes) > _FEWEST_KEPT

    def needed(side: int, outer_third: Array) -> int:
        far = nodes[ends.far[side]]
        allowed = np.where(problem.infected, edge * peaks + 1e-9 * far, _FLAT * peaks)
        if (np.abs(nodes[ends.watched[side]] - far) > allowed).any():
            return added
        return -stride if may_drop and (np.abs(outer_third - far) <= allowed).all() else 0

    third = len(nodes) // 3
    left, right = 0 if grid.folded else needed(0, nodes[:third]), needed(1, nodes[-third:])
    if left or right:
        if nodes.size > MOST_VALUES:
            raise ConvergenceError(
                f"by t = {backend.control.time:.4g} the outbreak covers more than the limit of {MOST_VALUES:,} values "
                f"on the grid. {remedy(until='a shorter --until', tolerance='a looser --tolerance', size='a --size')}"
            )
        backend.widen(left, right, padding(problem, grid, backend.state, left, right))


class FarField:
    """At each end of a growing line, the nodes that stand for all that lies `far` beyond, and like ones further in
    that are `watched` for the outbreak. In patches those are a whole `cell` of nodes, clear of the end's own effect.
    """

    def __init__(self, problem: Problem, grid: LineGrid) -> None:
        self._count, length = len(grid), problem.repetition and problem.repetition.cell
        self.cell, margin = round(length / grid.spacing) if length else 0, len(grid) // _MARGIN
        if self.cell:
            apart = self.cell * max(margin // (2 * self.cell), 1)
            far = apart + np.arange(self.cell)
            self.far, self.watched = (np.array([inwards, self._count - 1 - inwards]) for inwards in (far, far + apart))
        else:
            self.far, self.watched = np.array([[0], [self._count - 1]]), np.array([[margin], [self._count - margin]])

    def has_tails(self, fields: Array) -> Array:
        """Along the last axis, whether each end has only a trace that is still falling off."""
        far, inner = fields[..., self.far], fields[..., self.watched]
        highest = far.max(axis=-1)
        return (np.abs(inner - far).max(axis=-1) > 1e-6 * highest) & (
            highest < 1e-9 * fields.max(axis=-1, keepdims=True)
        )

    def extended(self, fields: Array, left: int, right: int, run_out: Array) -> Array:
        """The far field goes on beyond each end that gains nodes, except for the fields that `run_out` there."""
        nodes = np.arange(-left, self._count + right)
        beyond = (nodes < self.far[0, 0]) & (left > 0), (nodes > self.far[1, 0]) & (right > 0)
        for far, outside in zip(self.far, beyond, strict=True):
            nodes[outside] = far.min() + (nodes[outside] - far.min()) % len(far)
        return fields.take(nodes, axis=-1) * ~((run_out[..., :1] & beyond[0]) | (run_out[..., 1:] & beyond[1]))


def padding(problem: Problem, grid: LineGrid, state: Array, left: int, right: int) -> Pad:
    """Beyond each end the far field goes on as it is there, and a tail of infection runs out."""
    if not (left or right):
        return lambda field, compartments: field
    ends = FarField(problem, grid)
    run_out = ends.has_tails(state) & problem.infected[:, None, None]
    return lambda field, compartments: ends.extended(field, left, right, run_out[compartments])

"""A line with no given size stands for an endless one, and is widened as the outbreak spreads."""

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, InputError
from epifront.model.scope import X
from epifront.simulation.backend import Backend
from epifront.simulation.history import Pad
from epifront.simulation.problem import Problem

MOST_VALUES = 1_000_000
# A leading edge cut off at eps slows a pulled front by pi^2/(2 log(eps)^2), here by less than 1e-4 in the end.
_UNSTABLE_EDGE = 1e-100
# A tail that drags another strain fades exponentially in time, so it is kept nearly as far as doubles reach.
_DRAGGING_EDGE = 1e-230
# Shares of a peak that may be lost where they cannot grow: of the infected, and of the others.
_STABLE_EDGE, _FLAT = 1e-12, 1e-7
# The line is watched this fraction of its length from each end.
_MARGIN = 12
# A shorter line costs little, and keeps its margins wider than a step can cross.
_FEWEST_KEPT = 600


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
    edge = _UNSTABLE_EDGE if problem.scales.unstable else _STABLE_EDGE
    if problem.scales.edge and problem.scales.edge.drag:
        edge = _DRAGGING_EDGE

    def needed(end: Array, watched: Array, outer_third: Array) -> int:
        allowed = np.where(problem.infected, edge * peaks + 1e-9 * end, _FLAT * peaks)
        if (np.abs(watched - end) > allowed).any():
            return 2 * (len(nodes) // 16)
        may_drop = not (problem.is_even or problem.dates_arrivals) and len(nodes) > _FEWEST_KEPT
        return -2 * (len(nodes) // 16) if may_drop and (np.abs(outer_third - end) <= allowed).all() else 0

    margin, third = len(nodes) // _MARGIN, len(nodes) // 3
    left = 0 if grid.folded else needed(nodes[0], nodes[margin], nodes[:third])
    right = needed(nodes[-1], nodes[-margin], nodes[-third:])
    if left or right:
        if nodes.size > MOST_VALUES:
            raise ConvergenceError(
                f"by t = {backend.control.time:.4g} the outbreak covers more than the limit of {MOST_VALUES:,} values "
                "on the grid. Give a shorter --until, a looser --tolerance, or a --size."
            )
        backend.widen(left, right, padding(problem, backend.state, left, right))


def tails_at_ends(fields: Array) -> Array:
    """Along the last axis, whether each end has only a trace that is still falling off."""
    margin = fields.shape[-1] // _MARGIN
    ends, inner = fields[..., [0, -1]], fields[..., [margin, -margin]]
    return (np.abs(inner - ends) > 1e-6 * ends) & (ends < 1e-9 * fields.max(axis=-1, keepdims=True))


def padding(problem: Problem, state: Array, left: int, right: int) -> Pad:
    """Beyond each end the far field goes on as it is there, and a tail of infection runs out."""
    goes_on = ~(tails_at_ends(state) & problem.infected[:, None, None])

    def pad(field: Array, compartments: slice | list[int]) -> Array:
        far = field[..., [0, -1]] * goes_on[compartments]
        before, after = far[..., :1].repeat(max(left, 0), axis=-1), far[..., 1:].repeat(max(right, 0), axis=-1)
        return np.concatenate([before, field[..., max(-left, 0) : min(right, 0) or None], after], axis=-1)

    return pad

"""The rectangle of the plane that an outbreak has woken. Outside it all is at rest, and steps leave that alone."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.model.scope import T
from epifront.simulation.backends.convolved.equations import ConvolvedEquations
from epifront.simulation.backends.general.steppers import fifth_order
from epifront.simulation.problem import Problem

# Hosts are at rest if they change by less than this share in the model's time.
_AT_REST = 1e-13
# A rectangle that must grow takes this share more on each side than it needs.
_SLACK = 0.08


def may_sleep(problem: Problem) -> bool:
    """Whether a cell far from infection changes only by its own present state, if nothing flows."""
    system = problem.numerics.system
    if not problem.options.sides or T in system.coordinates or system.instant or problem.delays.any():
        return False
    carried = (problem.kernels.carries_infection(use, problem.infected) for use in system.convolutions)
    return all(carried) and not problem.jumps.any


class Awake:
    """`bounds` has the first and the last row, and then the same for columns. It only ever grows."""

    def __init__(self, equations: ConvolvedEquations, time: float, nodes: Array, bounds: list | None = None) -> None:
        self._whole, self._problem, self._shape = equations, equations.problem, np.array(equations.grid.shape)
        self._reach = sum((dispersal.reach for dispersal in equations.dispersals.values()), np.zeros(2, dtype=int))
        if bounds is None:
            equations.rates(time, nodes.ravel(), (rates := np.empty_like(nodes)).ravel())
            scales, shape = self._problem.scales, equations.grid.shape
            restless = (np.abs(rates) * scales.time > _AT_REST * scales.densities).any(axis=1).reshape(shape)
            bounds = self._around(restless | self._infected(nodes.reshape(*shape, -1)), np.zeros(2, dtype=int)).tolist()
        self._errors = np.zeros((*self._shape, nodes.shape[1]))
        self._use(np.array(bounds))

    def _use(self, bounds: Array) -> None:
        self.bounds, self._window = bounds, tuple(slice(first, last + 1) for first, last in bounds.tolist())
        self._equations = self._whole.within(self._window)
        self._work = np.empty((7, math.prod(self._equations.shape) * self._problem.numerics.size))

    def _infected(self, cells: Array) -> Array:
        """Where there is enough to matter by the end of the run."""
        problem = self._problem
        shares = sum(np.abs(cells[..., k]) / problem.scales.densities[k] for k in np.flatnonzero(problem.infected))
        return shares > math.exp(-problem.depth) * np.max(shares)

    def _around(self, marked: Array, corner: Array, slack: float = _SLACK) -> Array:
        """The bounds of all that a jump from a marked cell can reach. `corner` is the first of these cells."""
        used = [np.flatnonzero(marked.any(axis=other)) if marked.any() else np.zeros(1, dtype=int) for other in (1, 0)]
        bounds = np.array([cells[[0, -1]] for cells in used]) + corner[:, None]
        bounds += np.outer(self._reach + (slack * (np.ptp(bounds, axis=1) + 2 * self._reach)).astype(int), [-1, 1])
        if self._whole.grid.boundary == "periodic":
            bounds[(bounds[:, 0] < 0) | (bounds[:, 1] >= self._shape)] = 0, self._shape.max()
        return bounds.clip(0, self._shape[:, None] - 1)

    def step(self, time: float, values: Array, step: float) -> tuple[Array, Array]:
        """As `fifth_order`. A step that brings infection within a jump of the rim is taken again, with more room."""
        cells, self._equations.piece = values.reshape(*self._shape, -1), self._whole.piece
        while True:
            inside = cells[self._window]
            results = fifth_order(self._equations, time, inside.ravel(), step, self._work)
            after, error = (result.reshape(inside.shape) for result in results)
            infected, first, last = self._infected(after), *self.bounds.T
            needed = self._around(infected, first, 0.0)
            if not infected.any() or ((needed[:, 0] >= first) & (needed[:, 1] <= last)).all():
                break
            wanted = self._around(infected, first)
            self._use(np.c_[np.minimum(first, wanted[:, 0]), np.maximum(last, wanted[:, 1])])
        if inside.size == cells.size:
            return results
        whole, errors = cells.copy(), self._errors
        whole[self._window], errors[self._window] = after, error
        return whole.ravel(), errors.ravel()

"""The root finder for steady states: Gauss-Newton from many starts at once, damped if they may be far off.

Callers scale their unknowns and residuals to be of order one. Steps are of least size, so the equations may be more or
fewer than the unknowns, and a root may be one of a continuum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array

_ROUNDING = 1e-14
# Levenberg-Marquardt damping changes by this factor. After a failure it is at least the first bound, and beyond the
# second the start has stalled in a minimum that is no root.
_DAMPING_FACTOR, _LEAST_DAMPING, _MOST_DAMPING = 30.0, 1e-8, 1e3


class Newton(NamedTuple):
    """A root is found when the step is below `tolerance` and the residual below `residual`.

    With no `damping`, singular values below `singular` times the largest count as zero, and a step beyond
    `longest_step` is a failure. With some, such a step is shortened, and only those that gain are taken.
    A start is given up once an unknown is beyond `furthest`.
    """

    tolerance: float
    residual: float
    singular: float = 1e-12
    longest_step: float = np.inf
    most_steps: int = 12
    damping: float = 0.0
    furthest: float = np.inf

    def root(self, equations: Callable[[Array], tuple[Array, Array]], start: Array) -> Array | None:
        """`equations` gives the residual and the Jacobian at one point."""

        def in_rows(points: Array, _: Array) -> tuple[Array, Array]:
            residual, jacobian = equations(points[0])
            return residual[None], jacobian[None]

        points, found = self.roots(in_rows, start[None])
        return points[0] if found[0] else None

    def roots(self, equations: Callable[[Array, Array], tuple[Array, Array]], starts: Array) -> tuple[Array, Array]:
        """The last point from each row of `starts`, and whether it is a root.

        `equations` is given the points still in play and their rows, by which it may pick their parameters.
        """
        points, rows, found = starts.copy(), np.arange(len(starts)), np.zeros(len(starts), dtype=bool)
        residuals, jacobians = equations(starts, rows)
        damping, rows = np.full(len(starts), self.damping), rows[_are_finite(residuals, jacobians)]
        for _ in range(self.most_steps):
            if not rows.size:
                break
            steps = self._steps(residuals[rows], jacobians[rows], damping[rows])
            lengths, misfits = np.abs(steps).max(axis=1, initial=0), np.abs(residuals[rows]).max(axis=1, initial=0)
            if self.damping:
                steps /= np.maximum(1, lengths / self.longest_step)[:, None]
            allowed = (lengths <= self.longest_step) | bool(self.damping)
            settled = (lengths < self.tolerance) | (misfits < _ROUNDING)
            found[rows] = settled & (misfits <= self.residual)
            points[rows[settled & allowed]] += steps[settled & allowed]
            going = allowed & ~settled & (np.abs(points[rows]).max(axis=1, initial=0) < self.furthest)
            if not going.any():
                break
            rows, trials = rows[going], (points[rows] + steps)[going]
            new_residuals, new_jacobians = equations(trials, rows)
            taken = _are_finite(new_residuals, new_jacobians)
            if self.damping:
                taken &= (new_residuals**2).sum(axis=1) < (residuals[rows] ** 2).sum(axis=1)
                raised = np.maximum(_DAMPING_FACTOR * damping[rows], _LEAST_DAMPING)
                damping[rows] = np.where(taken, damping[rows] / _DAMPING_FACTOR, raised)
            moved = rows[taken]
            points[moved], residuals[moved], jacobians[moved] = (
                trials[taken],
                new_residuals[taken],
                new_jacobians[taken],
            )
            rows = rows[damping[rows] < _MOST_DAMPING] if self.damping else moved
        return points, found

    def _steps(self, residuals: Array, jacobians: Array, damping: Array) -> Array:
        if self.damping:
            normal = jacobians.mT @ jacobians
            diagonal = np.einsum("sii->si", normal)
            diagonal += _ROUNDING * diagonal + damping[:, None] + 1e-30
            return -np.linalg.solve(normal, jacobians.mT @ residuals[:, :, None])[:, :, 0]
        if len(residuals) == 1:
            # The same step as below, in a third of the time.
            return -np.linalg.lstsq(jacobians[0], residuals[0], rcond=self.singular)[0][None]
        return -(np.linalg.pinv(jacobians, rcond=self.singular) @ residuals[:, :, None])[:, :, 0]


def _are_finite(residuals: Array, jacobians: Array) -> Array:
    return np.isfinite(residuals.sum(axis=1) + jacobians.sum(axis=(1, 2)))

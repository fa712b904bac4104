"""What linearised movement allows: whether the problem is well posed, and how long an explicit step may be."""

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.local.well_posed import require_parabolic_matrices, shown_state
from epifront.simulation.backends.general.flow import Linearised
from epifront.simulation.grid import Grid
from epifront.simulation.problem import Problem

# A density may pass by its own error the point where its diffusion vanishes, as a share of the greatest rate.
_SLACK = 1e-3
# Eigenvalues cost far more than a step, so they are found only on so many suspect faces, and as many evenly spaced.
_CHECKED = 60


def _couplings(found: Linearised, entries: dict[tuple[int, int], Array]) -> tuple[Array, Array]:
    """By compartment and face, a matrix's diagonal, and about how far an eigenvalue may lie from that in any units."""
    own, radius = np.zeros((2, *found.densities.shape))
    for (row, column), value in entries.items():
        if row == column:
            own[row] = value
        elif (column, row) in entries:
            radius[row] += np.sqrt(np.abs(value * entries[column, row]))
    return own, radius


def crossing_rates(found: Linearised) -> Array:
    """For each compartment, the most cells that it crosses in a unit of time, by drift and diffusion together."""
    drift, diffusion = (
        np.abs(own) + radius
        for own, radius in (_couplings(found, part) for part in (found.velocities, found.diffusion))
    )
    rates = (np.nan_to_num(drift, posinf=0.0) + diffusion / found.axis.spacing) / found.axis.spacing
    return rates.max(axis=(1, 2))


def require_well_posed_on(problem: Problem, grid: Grid, found: Linearised, time: float) -> None:
    axis, size = found.axis, problem.numerics.size
    densities = found.densities.reshape(size, -1)

    def where(face: int) -> str:
        line, position = divmod(face, axis.count + 1)
        along, across = (grid.x, grid.y)[axis.number], (grid.y, grid.x)[axis.number]
        point = np.clip(along[0] + (position - 0.5) * axis.spacing, along[0], along[-1]), across[line]
        x, y = point[::-1] if axis.number else point
        place = problem.environment.where(x, y) if problem.options.sides else f"x = {x:.4g}"
        return f"t = {time:.4g}, {place}, where {shown_state(problem.numerics, densities[:, face])}"

    own, radius = _couplings(found, found.diffusion)
    margins = np.nan_to_num(own - radius, nan=-np.inf, posinf=-np.inf).min(axis=0).ravel()
    if margins.min() < 0 or any(row != column for row, column in found.diffusion):
        suspects = np.argpartition(margins, min(_CHECKED, margins.size - 1))[:_CHECKED]
        faces = np.r_[suspects, own.max(axis=0).argmax(), 0 : margins.size : 1 + margins.size // _CHECKED]
        matrices = np.zeros((len(faces), size, size))
        for (row, column), value in found.diffusion.items():
            matrices[:, row, column] = value.ravel()[faces]
        require_parabolic_matrices(problem.numerics, matrices, lambda k: where(int(faces[k])), _SLACK)
    for (row, column), value in found.velocities.items():
        if row == column and np.isnan(value).any():
            raise InputError(
                f"the movement of {problem.model.compartments[row]} has no value at "
                f"{where(int(np.isnan(value).argmax()))}. Check it for a root or a logarithm of a negative."
            )

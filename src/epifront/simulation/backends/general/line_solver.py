"""The linear systems of an implicit step along one axis. All its lines, end to end, make one block tridiagonal matrix.

With T for the fluxes between nearest neighbours, a stiff compartment would be off by T's own error in every step. So
M^-1 T stands in for the Jacobian of movement, where the tridiagonal M is that of a compact scheme of third order.
"""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.backends.general.flow import Linearised, shared_loops
from epifront.simulation.backends.general.loops import GHOSTS
from epifront.simulation.backends.line.block_loops import DIAGONAL, FAR_LOWER, FAR_UPPER, LOWER, UPPER
from epifront.simulation.backends.line.steppers import loops_for_blocks


class LineSolver:
    """For 1 - step J, where J has the movement and any `reactions`.

    Bands are by line and cell, and multiply the cell before, the cell itself and the cell after.
    """

    def __init__(self, equations: Equations, found: Linearised, step: float, reactions: Array | None) -> None:
        self._axis = axis = found.axis
        self._shape, (size, lines, _) = equations.grid.shape, found.densities.shape
        changes = np.ones((lines * axis.count, size))
        changes.ravel()[equations.frozen] = 0.0
        self._changes = np.moveaxis(self._by_line(changes), -1, 0).copy()
        local = {(row, row): np.ones((lines, axis.count)) for row in range(size)}
        for (row, column), entry in np.ndenumerate(equations.loops.entries):
            if entry and reactions is not None:
                change = step * self._changes[row] * reactions[:, entry].reshape(lines, -1)
                local[row, column] = local.get((row, column), 0.0) - change
        bands, self._masses = {}, dict[int, Array]()
        for row, column in dict.fromkeys([*found.velocities, *found.diffusion]):
            drift = found.velocities.get((row, column), 0.0) / 2
            drift = np.where(np.isfinite(drift), drift, 0.0)
            spread = found.diffusion.get((row, column), np.zeros((1, axis.count + 1))) / axis.spacing
            if row == column:
                spread[:, [0, -1]] *= 1 + axis.extra[row]
                # Upwind wherever drift beats diffusion within a cell.
                spread, self._masses[row] = np.maximum(spread, np.abs(drift)), self._mass(row, drift, spread)
            bands[row, column] = self._gains(row, column, -step * drift, -step * spread)
        self._blocks = np.zeros((5, lines, axis.count, size, size))
        for (row, column), values in local.items():
            if row in self._masses:
                bands[row, column] = bands.get((row, column), 0.0) + self._masses[row] * _with_neighbours(values)
            elif (row, column) in bands:
                bands[row, column][1] += values
            else:
                self._blocks[DIAGONAL, :, :, row, column] = values
        self._factor(bands)

    def _by_line(self, values: Array) -> Array:
        cells = values.reshape(*self._shape, -1)
        return cells.swapaxes(0, 1) if self._axis.number else cells

    def _gains(self, row: int, column: int, of_sum: Array, of_drop: Array) -> Array:
        """The bands for a flux that is so much of the sum of two neighbours, and so much of the drop between them."""
        axis, weight = self._axis, self._changes[row] * self._axis.per_volume
        before, after = axis.areas[row] * (of_sum + of_drop), axis.areas[row] * (of_sum - of_drop)
        bands = weight * np.array([before[:, :-1], after[:, :-1] - before[:, 1:], -after[:, 1:]])
        if not axis.periodic:
            bands[1, :, 0] += axis.factors[column, GHOSTS - 1] * bands[0, :, 0]
            bands[1, :, -1] += axis.factors[column, GHOSTS] * bands[2, :, -1]
            bands[0, :, 0] = bands[2, :, -1] = 0.0
        return bands

    def _mass(self, row: int, drift: Array, spread: Array) -> Array:
        """(1, 10, 1)/12 for diffusion alone, and (5, 8, -1)/12 for drift alone. It conserves, since it is a flux."""
        total = np.maximum(spread, np.abs(drift)) + 1e-300
        upwinded, scale = (
            np.sign(drift) * (1 - spread / total),
            self._axis.spacing * self._axis.sharpens * (total > 1e-300),
        )
        mass = self._gains(row, row, scale * upwinded / 4, scale * (1 + np.abs(drift) / total) / 12)
        mass[1] += 1.0
        return np.ascontiguousarray(mass)

    def _factor(self, bands: dict[tuple[int, int], Array]) -> None:
        blocks, (_, lines, count, size, _) = self._blocks, self._blocks.shape
        far = np.full((lines, count), -1)
        for (row, column), (before, own, after) in bands.items():
            entries = blocks[..., row, column]
            entries[DIAGONAL], entries[LOWER, :, :-1], entries[UPPER, :, :-1] = own, before[:, 1:], after[:, :-1]
            if self._axis.periodic:
                entries[FAR_UPPER, :, 0], entries[FAR_LOWER, :, 0] = before[:, 0], after[:, -1]
        if self._axis.periodic:
            far[:, :-2] = count * np.arange(1, lines + 1)[:, None] - 1
        self._matrix, self._work = (blocks.reshape(5, -1, size, size), far.ravel()), np.zeros(size)
        self._loops = loops_for_blocks(size)
        self._loops.factor(*self._matrix, self._work)

    def solve(self, stage: Array) -> None:
        ordered = np.ascontiguousarray(self._by_line(stage))
        for row, mass in self._masses.items():
            shared_loops().multiply(mass, ordered, row)
        self._loops.solve(*self._matrix, ordered.reshape(stage.shape), self._work)
        self._by_line(stage)[:] = ordered


def _with_neighbours(values: Array) -> Array:
    wrapped = np.concatenate([values[:, -1:], values, values[:, :1]], axis=1)
    return np.array([wrapped[:, :-2], values, wrapped[:, 2:]])

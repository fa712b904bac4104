"""What becomes of a jump that passes an end of one axis."""

from enum import Enum, auto

import numpy as np
from scipy import sparse

from epifront.arrays import Array
from epifront.simulation.grid import Grid
from epifront.simulation.line.grid import LineGrid


class End(Enum):
    """What passes it is mirrored back, or comes in at the other end, or is lost. From a `FAR_FIELD` more comes in."""

    MIRROR, WRAP, LOSS, FAR_FIELD = auto(), auto(), auto(), auto()


class Ends:
    """Of the rows (`axis` 0) or the columns (1) of a grid. Where both are closed, places repeat with a `period`."""

    def __init__(self, grid: Grid, axis: int, kinds: tuple[End, End]) -> None:
        self.kinds = (End.MIRROR, kinds[1]) if grid.folded else kinds
        self.count, self.spacing, self._is_lattice = grid.shape[axis], grid.spacings[1 - axis], grid.lattice
        is_line = isinstance(grid, LineGrid)
        self._on_node = np.array([is_line or grid.folded, is_line])
        self._mirrors = np.array([-0.5, self.count - 0.5]) + self._on_node * [0.5, -0.5]
        self.period = {
            (End.WRAP, End.WRAP): self.count,
            (End.MIRROR, End.MIRROR): round(2 * float(np.ptp(self._mirrors))),
        }.get(self.kinds, 0)
        # No longer jump joins two cells, unless by way of a closed end.
        self.longest_jump = self.count * (2 if grid.folded else 1) + 1

    def _halves(self, *kinds: End) -> Array:
        """By cell: 1, but a half for an end node of these kinds."""
        shares = np.ones(self.count)
        shares[[0, -1]] -= 0.5 * (self._on_node & [kind in kinds for kind in self.kinds])
        return shares

    def departures(self, reach: int) -> tuple[sparse.csr_array, Array]:
        """What each source holds for a unit in each cell, and the sources' places in cells."""
        before, after = (reach * (kind == End.FAR_FIELD) for kind in self.kinds)
        places = np.arange(-before, self.count + after)
        cells = places.clip(0, self.count - 1)
        shares = self._halves(End.MIRROR) if self._is_lattice else self._halves(End.MIRROR, End.LOSS)
        return sparse.csr_array((shares[cells], (np.arange(len(cells)), cells))), places

    def landings(self, places: Array) -> sparse.csr_array:
        """What each cell gets of a unit that lands at each of these places."""
        cells, first = places, self._mirrors[0]
        if End.WRAP in self.kinds:
            cells = places % self.count
        elif self.period:
            cells = first + np.abs((places - first + self.period / 2) % self.period - self.period / 2)
        elif self.kinds[0] == End.MIRROR:
            cells = first + np.abs(places - first)
        kept = np.flatnonzero((cells >= 0) & (cells < self.count))
        cells = cells[kept].round().astype(int)
        return sparse.csr_array((1 / self._halves(End.MIRROR)[cells], (cells, kept)), shape=(self.count, len(places)))

    def wrapped(self, stencil: Array, axis: int) -> Array:
        """With jumps that differ by a period taken together."""
        reach, half = stencil.shape[axis] // 2, self.period // 2
        if not self.period or reach <= half:
            return stencil
        total = np.zeros((2 * half + 1, *np.delete(stencil.shape, axis)))
        np.add.at(total, (np.arange(-reach, reach + 1) + half) % self.period, np.moveaxis(stencil, axis, 0))
        return np.moveaxis(total, 0, axis)

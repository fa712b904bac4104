"""A uniform grid on a line, with the compact fourth-order second derivative  M u_xx = second u."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.simulation.line_kernels import DIAGONAL, FAR_UPPER, UPPER
from epifront.simulation.radial import radial_rows, ring_areas

BOUNDARIES = ("no-flux", "zero", "periodic")

# Gregory's fourth-order quadrature, which is also the total that the no-flux closure conserves exactly.
_END_WEIGHTS = np.array([9, 28, 23]) / 24


@dataclass(frozen=True)
class Grid:
    """Nodes at spacing * (first, ..., last). On a periodic line the node after the last is the first.

    On a `radial` grid, x is the distance from the centre of a disc.
    """

    spacing: float
    first: int
    last: int
    boundary: str
    radial: bool = False

    def __len__(self) -> int:
        return self.last - self.first + 1

    @cached_property
    def x(self) -> Array:
        return self.spacing * np.arange(self.first, self.last + 1.0)

    def refined(self) -> "Grid":
        last = 2 * self.last + (self.boundary == "periodic")
        return replace(self, spacing=self.spacing / 2, first=2 * self.first, last=last)

    def extended(self, left: int, right: int) -> "Grid":
        return replace(self, first=self.first - left, last=self.last + right)

    @property
    def ends(self) -> list[int]:
        return [-1] if self.radial else [0, -1]

    @cached_property
    def weights(self) -> Array:
        if self.radial:
            return self.spacing**2 * ring_areas(self.stencil[0])
        weights = np.ones(len(self))
        if self.boundary != "periodic":
            weights[:3], weights[-3:] = _END_WEIGHTS, _END_WEIGHTS[::-1]
        return self.spacing * weights

    @cached_property
    def stencil(self) -> tuple[Array, Array, Array]:
        """For each node, three columns (its own first) and their entries in M and in `second`."""
        count = len(self)
        columns = (np.arange(count)[:, None] + [0, -1, 1]) % count
        mass, second = np.tile([10 / 12, 1 / 12, 1 / 12], (count, 1)), np.tile([-2.0, 1.0, 1.0], (count, 1))
        if self.boundary != "periodic":
            columns[[0, -1]] = [0, 1, 2], [count - 1, count - 2, count - 3]
            mass[[0, -1]], second[[0, -1]] = [7 / 12, 6 / 12, -1 / 12], [-2.0, 2.0, 0.0]
        if self.radial:
            mass, second = radial_rows(columns)
        if self.boundary == "zero":
            mass[self.ends], second[self.ends] = 0.0, [-1.0, 0.0, 0.0]
        return columns, mass, second / self.spacing**2

    @cached_property
    def far(self) -> Array:
        far = np.full(len(self), -1)
        if self.boundary == "periodic":
            far[:-2] = len(self) - 1
        else:
            far[[0, -3]] = 2, len(self) - 1
        return far

    @cached_property
    def slots(self) -> Array:
        """Where the block for each entry of the stencil is stored: its slot and its node."""
        columns = self.stencil[0]
        rows = np.arange(len(self))[:, None]
        slot = np.where(np.abs(columns - rows) == 1, UPPER, FAR_UPPER) + (columns < rows)
        return np.stack([np.where(columns == rows, DIAGONAL, slot), np.minimum(rows, columns)], axis=-1)

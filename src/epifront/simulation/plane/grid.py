"""A rectangle of equal cells centred on 0, and values carried from one such grid to another."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epifront.arrays import Array

FEWEST_CELLS = 13


@dataclass(frozen=True)
class PlaneGrid:
    """Fields are indexed by row (y) and then column (x). Values belong to the cells' centres.

    A `folded` grid is the quarter x, y >= 0 of a symmetric one. The centres of a `lattice` are the model's own sites.
    """

    sides: tuple[float, float]
    shape: tuple[int, int]
    boundary: str
    folded: bool = False
    lattice: bool = False

    @classmethod
    def with_spacing(cls, sides: tuple[float, float], spacing: float, boundary: str) -> "PlaneGrid":
        """The counts are odd, which puts a cell at the centre."""
        columns, rows = (max(FEWEST_CELLS, math.ceil(min(side / spacing, 1e15) - 1e-9) | 1) for side in sides)
        return cls(sides, (rows, columns), boundary)

    @classmethod
    def of_sites(cls, sides: tuple[float, float], spacing: float, boundary: str) -> "PlaneGrid":
        """Those of a lattice through 0 that lie within the sides, which then follow from them."""
        columns, rows = (2 * math.floor(min(side / spacing / 2, 1e15) + 1e-9) + 1 for side in sides)
        return cls((columns * spacing, rows * spacing), (rows, columns), boundary, lattice=True)

    @property
    def cells(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def spacings(self) -> tuple[float, float]:
        return self.sides[0] / self.shape[1], self.sides[1] / self.shape[0]

    @property
    def spacing(self) -> float:
        return max(self.spacings)

    @cached_property
    def x(self) -> Array:
        return (np.arange(self.shape[1]) - (not self.folded) * (self.shape[1] - 1) / 2) * self.spacings[0]

    @cached_property
    def y(self) -> Array:
        return (np.arange(self.shape[0]) - (not self.folded) * (self.shape[0] - 1) / 2) * self.spacings[1]

    @property
    def places(self) -> dict[str, Array]:
        return dict(zip("xy", map(np.ravel, np.meshgrid(self.x, self.y)), strict=True))

    @property
    def probes(self) -> Array:
        return self.x[::8]

    @cached_property
    def quarter(self) -> "PlaneGrid":
        (rows, columns), (hx, hy) = (count // 2 + 1 for count in self.shape), self.spacings
        return PlaneGrid((columns * hx, rows * hy), (rows, columns), self.boundary, folded=True, lattice=self.lattice)

    def whole(self, field: Array) -> Array:
        """A field on this grid, or on its quarter, as one on this grid."""
        if field.shape == self.shape:
            return field
        return np.pad(field, [(count - 1, 0) for count in field.shape], "reflect")

    def cell_at(self, x: float, y: float) -> tuple[int, int]:
        return int(np.abs(self.y - y).argmin()), int(np.abs(self.x - x).argmin())

    def padded(self, field: Array, width: int) -> Array:
        return np.pad(field, width, "wrap" if self.boundary == "periodic" else "symmetric")


class Transfer:
    """Interpolation through `points` cells along each axis, to the centres of another grid."""

    def __init__(self, source: PlaneGrid, target: PlaneGrid, points: int) -> None:
        self._rows, self._columns = (
            _interpolation(have, want, points) for have, want in zip(source.shape, target.shape, strict=True)
        )

    def __call__(self, field: Array) -> Array:
        return (self._columns @ (self._rows @ field).T).T

    def touches(self, marked: Array) -> Array:
        """The target cells whose value uses a marked cell."""
        return (abs(self._columns) @ (abs(self._rows) @ marked.astype(np.float32)).T).T > 0


def _interpolation(have: int, want: int, points: int) -> sparse.csr_array:
    places = (np.arange(want) + 0.5) * have / want - 0.5
    first = (np.floor(places).astype(int) - (points - 1) // 2).clip(0, have - points)
    nodes, weights = first[:, None] + np.arange(points), np.ones((want, points))
    for k in range(points):
        for other in set(range(points)) - {k}:
            weights[:, k] *= (places - nodes[:, other]) / (k - other)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), points * np.arange(want + 1)), shape=(want, have))

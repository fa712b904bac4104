"""How an area lies on a grid: the cells it holds, and the paths between neighbouring cells that it crosses."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import shapely
from rasterio import features
from rasterio.transform import Affine
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.paths import on_faces
from epifront.simulation.plane.grid import PlaneGrid

LATTICE = (np.outer([1, 55], np.arange(89)) % 89 + 0.5) / 89 - 0.5
_ALONG = (np.arange(64) + 0.5) / 64


def placement(grid: PlaneGrid) -> Affine:
    """From column and row to x and y; rows run from south to north."""
    return Affine(grid.spacings[0], 0, -grid.sides[0] / 2, 0, grid.spacings[1], -grid.sides[1] / 2)


class Overlay:
    """Paths are tested against the outline itself, so a strait or a river counts however much narrower than a cell."""

    def __init__(self, area: shapely.Geometry, grid: PlaneGrid) -> None:
        self.area, self.grid = area, grid
        shapely.prepare(area)
        self.centres, self.near = np.zeros((2, *grid.shape), dtype=bool)
        if not area.is_empty:
            burn = {"out_shape": grid.shape, "transform": placement(grid), "dtype": "uint8"}
            self.centres = features.rasterize([area], **burn) > 0
            self.near = ndimage.binary_dilation(features.rasterize([area.boundary], all_touched=True, **burn))

    @cached_property
    def _shares_near(self) -> Array:
        rows, columns = np.nonzero(self.near)
        x, y = self.grid.x[columns, None], self.grid.y[rows, None]
        hx, hy = self.grid.spacings
        return shapely.contains_xy(self.area, x + hx * LATTICE[0], y + hy * LATTICE[1]).mean(axis=1)

    def shares(self) -> Array:
        """The part of each cell that is inside."""
        shares = self.centres.astype(float)
        shares[self.near] = self._shares_near
        return shares

    def _paths(self, axis: int, shifts: Array | None = None) -> tuple[tuple[Array, Array], Array]:
        """The inner faces that the outline may cross, and the two centres that each joins."""
        before, after = (self.near[:, :-1], self.near[:, 1:]) if axis == 0 else (self.near[:-1], self.near[1:])
        rows, columns = cells = np.nonzero(before & after)
        faces = rows + axis, columns + 1 - axis
        ends = np.array([[self.grid.x[j], self.grid.y[i]] for i, j in (cells, faces)])
        if shifts is not None:
            order = np.flatnonzero(self.near)
            ends += [
                shifts[:, np.searchsorted(order, np.ravel_multi_index(at, self.grid.shape))] for at in (cells, faces)
            ]
        return faces, np.moveaxis(ends, -1, 0)

    def _shifts_near(self) -> Array:
        """A centre that happens to lie in a thin strip steps out of it, or the strip would act as two barriers."""
        rows, columns = np.nonzero(self.near)
        shifts, stranded = np.zeros((2, len(rows))), self.centres[self.near] & (self._shares_near < 0.5)
        offsets = np.array(self.grid.spacings)[:, None] * LATTICE[:, np.argsort(np.hypot(*LATTICE))]
        x, y = self.grid.x[columns[stranded], None], self.grid.y[rows[stranded], None]
        shifts[:, stranded] = offsets[:, shapely.contains_xy(self.area, x + offsets[0], y + offsets[1]).argmin(axis=1)]
        return shifts

    def _both_inside(self) -> list[Array]:
        return [before & after for before, after in on_faces(self.centres, self.grid.boundary == "periodic")]

    @cached_property
    def open_faces(self) -> list[Array]:
        """Those whose path stays inside."""
        found = self._both_inside()
        for axis, is_open in enumerate(found):
            faces, ends = self._paths(axis)
            is_open[faces] &= shapely.covers(self.area, shapely.linestrings(ends))
        return found

    def path_shares(self) -> list[Array]:
        """The part of each face's path that is inside."""
        found = [inside.astype(float) for inside in self._both_inside()]
        for shares, (faces, inside) in zip(found, self._path_shares_near, strict=True):
            shares[faces] = inside
        return found

    def clear_faces(self) -> list[Array]:
        """Those whose path stays outside."""
        return [shares == 0 for shares in self.path_shares()]

    @cached_property
    def _path_shares_near(self) -> list[tuple[tuple[Array, Array], Array]]:
        found, shifts = [], self._shifts_near()
        for axis, spacing in enumerate(self.grid.spacings):
            faces, ends = self._paths(axis, shifts)
            points = ends[:, :1] + _ALONG[:, None] * (ends[:, 1:] - ends[:, :1])
            shares = shapely.contains_xy(self.area, points[..., 0], points[..., 1]).mean(axis=1)
            paths = shapely.linestrings(ends)
            # A crossing too short for the samples to measure is measured exactly.
            thin = (shares < 0.5) & shapely.intersects(self.area, paths)
            shares[thin] = shapely.length(shapely.intersection(paths[thin], self.area)) / spacing
            found.append((faces, shares))
        return found


def walkable_pieces(open_faces: Sequence[Array], rows: slice, columns: slice) -> Array:
    """For each cell of a window, a number that it shares with those it can walk to without leaving the window."""
    across, along = open_faces[0][:, :-1][rows, columns], open_faces[1][:-1][rows, columns]
    lattice = np.zeros([2 * count - 1 for count in across.shape], dtype=bool)
    lattice[::2, ::2], lattice[::2, 1::2], lattice[1::2, ::2] = True, across[:, 1:], along[1:]
    return ndimage.label(lattice)[0][::2, ::2]


def connected(open_faces: Sequence[Array], rows: slice, columns: slice, cell: tuple[int, int]) -> Array:
    """The cells of a window that can be walked to from one of them without leaving it."""
    labels = walkable_pieces(open_faces, rows, columns)
    return labels == labels[cell[0] - rows.start, cell[1] - columns.start]

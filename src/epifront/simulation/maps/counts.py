"""A raster of counts per pixel as a density on a grid, with its total over the habitat kept.

A pixel's count is spread evenly over it. The count inside any outline is then an integral along that outline (Green's
theorem), which a summed-area table gives. Neighbours share their edges, so nothing is lost or counted twice.
"""

import math
from collections.abc import Callable

import numpy as np
import shapely
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.maps.overlay import Overlay
from epifront.simulation.maps.projection import area_of

# An edge is followed by a staircase, which is exact within a pixel, of at least this many steps to a pixel.
_STEPS = 4
# The table's rounding, as a share of its total. Less than this is no count, so that empty places stay empty.
_ROUNDING = 1e-13
# What a cell on the coast has too much or too little room for is shared over a square of this many cells a side.
_NEIGHBOURHOOD = 7


class Counts:
    """`to_pixels` leads from x and y in the plane to the raster's column and row."""

    def __init__(self, values: Array, to_pixels: Callable[[Array, Array], Array]) -> None:
        self._to_pixels, self._table = to_pixels, np.pad(values, [(1, 0), (1, 0)])
        np.nan_to_num(self._table, copy=False)
        for axis in (0, 1):
            np.cumsum(self._table, axis=axis, out=self._table)

    def _along(self, start: Array, end: Array) -> Array:
        """The integral, over the rows that each edge passes, of the count to its left."""
        change, total = end - start, np.zeros(start.shape[1:])
        steps = _STEPS * math.ceil(min(np.abs(change).max(initial=1), max(self._table.shape)))
        for step in range(steps):
            columns = start[0] + (step + 0.5) / steps * change[0]
            before, after = (
                ndimage.map_coordinates(
                    self._table, [start[1] + k / steps * change[1], columns], order=1, mode="nearest"
                )
                for k in (step, step + 1)
            )
            total += after - before
        return total

    def _cleaned(self, signed: Array) -> Array:
        """The sign only tells which way round the outline runs among the pixels."""
        return np.where(np.abs(signed) > _ROUNDING * self._table[-1, -1], np.abs(signed), 0.0)

    def within(self, areas: Array, piece: float) -> Array:
        """The count in each area, whose edges are as good as straight among the pixels over a length of `piece`."""
        parts, owners = shapely.get_parts(shapely.segmentize(areas, piece), return_index=True)
        rings, polygons = shapely.get_rings(parts, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        corners, is_edge = self._to_pixels(*points.T), ring[:-1] == ring[1:]
        edges = self._along(corners[:, :-1][:, is_edge], corners[:, 1:][:, is_edge])
        inside = self._cleaned(np.bincount(ring[1:][is_edge], edges, len(rings)))
        is_hole = np.diff(polygons, prepend=-1) == 0
        return np.bincount(owners[polygons], np.where(is_hole, -inside, inside), len(areas)).clip(0)

    def density(self, overlay: Overlay) -> Array:
        """Times the area of a cell, it adds up over the habitat's cells to the count in the habitat."""
        grid, habitat = overlay.grid, overlay.centres
        if not habitat.any():
            return np.zeros(grid.shape)
        (hx, hy), (width, height) = grid.spacings, grid.sides
        x, y = np.r_[grid.x - hx / 2, width / 2], np.r_[grid.y - hy / 2, height / 2]
        corners = self._to_pixels(*np.meshgrid(x, y))
        across = self._along(corners[:, :, :-1], corners[:, :, 1:])
        upward = self._along(corners[:, :-1], corners[:, 1:])
        counts, areas = self._cleaned(np.diff(upward, axis=1) - np.diff(across, axis=0)) * habitat, hx * hy * habitat
        pieces = _coastal_pieces(overlay, x, y)
        counts[overlay.near], areas[overlay.near] = self.within(pieces, grid.spacing), shapely.area(pieces)
        return _on_whole_cells(counts, areas, habitat, hx * hy)


def _coastal_pieces(overlay: Overlay, x: Array, y: Array) -> Array:
    """The habitat in each cell near its outline. `x` and `y` are the cells' borders."""
    pieces = []
    for row in np.flatnonzero(overlay.near.any(axis=1)):
        strip = area_of(np.array([overlay.area.intersection(shapely.box(x[0], y[row], x[-1], y[row + 1]))]))
        columns = np.flatnonzero(overlay.near[row])
        pieces += list(shapely.intersection(strip, shapely.box(x[columns], y[row], x[columns + 1], y[row + 1])))
    # Where a cell only touches the habitat, a line or a point comes with the polygons.
    return np.array([p if p.geom_type.endswith("Polygon") else area_of(np.array([p])) for p in pieces], dtype=object)


def _on_whole_cells(counts: Array, areas: Array, habitat: Array, cell_area: float) -> Array:
    """The grid's coast is a staircase, so a cell there stands for more or less land than its own area.

    It takes the mean density of the land that is nearest to it. The count that this leaves over, of either sign, goes
    to the cells around in proportion to their density: a town stays where it is, and an even density nearly even.
    """
    nearest = ndimage.distance_transform_edt(~habitat, return_distances=False, return_indices=True)
    owners = np.ravel_multi_index(tuple(nearest), habitat.shape).ravel()
    counts, areas = (np.bincount(owners, one.ravel(), habitat.size).reshape(habitat.shape) for one in (counts, areas))
    held = _ratio(counts, areas) * cell_area
    held *= np.maximum(1 + _summed_around(_ratio(counts - held, _summed_around(held))), 0)
    return held * _ratio(counts.sum(), held.sum()) / cell_area


def _summed_around(field: Array) -> Array:
    for axis in (0, 1):
        field = ndimage.correlate1d(field, np.ones(_NEIGHBOURHOOD), axis, mode="constant")
    return field


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)

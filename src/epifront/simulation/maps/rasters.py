"""GeoTIFF files, as values on a grid and as areas."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import pyproj
import shapely
from rasterio import features, warp
from rasterio.transform import Affine
from scipy import ndimage
from shapely.geometry import shape

from epifront.arrays import Array
from epifront.simulation.maps.counts import Counts
from epifront.simulation.maps.geotiff import pixels_near
from epifront.simulation.maps.map_file import MapFile
from epifront.simulation.maps.overlay import LATTICE, Overlay, placement
from epifront.simulation.maps.projection import MapProjection, in_degrees
from epifront.simulation.plane.grid import PlaneGrid

_STATISTICS: dict[str, Callable[..., np.ma.MaskedArray]] = {"average": np.ma.mean, "min": np.ma.min, "max": np.ma.max}


def outlined(marked: Array, transform: Affine, crs: object, projection: MapProjection) -> shapely.Geometry:
    pieces = features.shapes(marked.view(np.uint8), marked, transform=transform)
    return projection.area(np.array([shape(piece) for piece, _ in pieces], dtype=object), crs)


class Raster:
    """The part of a GeoTIFF's first band that is near the region. No-data pixels are NaN."""

    def __init__(self, file: MapFile, projection: MapProjection) -> None:
        self.projection, self.file, pixels = projection, file, pixels_near(file, projection)
        self.values, self.transform, self.crs, self.bands = pixels.values, pixels.transform, pixels.crs, pixels.bands
        self._transformer = pyproj.Transformer.from_crs(projection.crs, self.crs, always_xy=True)
        # One in degrees has been joined, but a projected map of the world may still have its edge in the region.
        self._is_cut = len(projection.windows(self.crs)) > 1

    def area(self, nonzero: bool = False) -> shapely.Geometry:
        """Where it has data, and if asked only where that is not zero."""
        marked = ~np.isnan(self.values) & ((self.values != 0) | (not nonzero))
        return outlined(marked, self.transform, self.crs, self.projection)

    @cached_property
    def zeros(self) -> shapely.Geometry:
        return outlined(self.values == 0, self.transform, self.crs, self.projection)

    def to_pixels(self, x: Array, y: Array) -> Array:
        """From the plane to column and row."""
        east, north = self._transformer.transform(x, y)
        if in_degrees(self.crs):
            middle = sum(self.projection.bounds[::2]) / 2
            east = (east - middle + 180) % 360 - 180 + middle
        # What the raster's own map cannot show lies off its pixels.
        return np.nan_to_num(~self.transform * (east, north), nan=-1, posinf=-1, neginf=-1)

    def on(self, grid: PlaneGrid, statistic: str = "average") -> Array:
        """The average, "min" or "max" over each cell of the pixels that have data."""
        source = {"src_transform": self.transform, "src_crs": self.crs, "src_nodata": np.nan}
        target = {"dst_transform": placement(grid), "dst_crs": self.projection.crs.to_wkt(), "dst_nodata": np.nan}
        field = warp.reproject(
            self.values, np.full(grid.shape, np.nan), **source, **target, resampling=warp.Resampling[statistic]
        )[0]
        if self._is_cut:
            # GDAL gives a cell on the edge all the pixels between its corners, which is the width of the world.
            columns = self.to_pixels(*np.meshgrid(grid.x, grid.y))[0]
            spread = ndimage.maximum_filter(columns, 3) - ndimage.minimum_filter(columns, 3)
            seam = np.nonzero((spread > 0.25 * self.values.shape[1]) | np.isnan(field))
            field[seam] = _STATISTICS[statistic](self._samples(grid, *seam), axis=1).filled(np.nan)
        return field

    def _samples(self, grid: PlaneGrid, rows: Array, columns: Array) -> np.ma.MaskedArray:
        """The pixels at a lattice of points in each of these cells."""
        (hx, hy), x, y = grid.spacings, grid.x[columns, None], grid.y[rows, None]
        places = self.to_pixels(x + hx * LATTICE[0], y + hy * LATTICE[1])[::-1] - 0.5
        return np.ma.masked_invalid(
            ndimage.map_coordinates(self.values, places, order=0, mode="grid-constant", cval=np.nan)
        )


class CountRaster(Raster):
    """It holds a count in each pixel, and gives a density. `overlay` lays the habitat on a grid."""

    def __init__(
        self, file: MapFile, projection: MapProjection, overlay: Callable[[PlaneGrid], Overlay | None]
    ) -> None:
        super().__init__(file, projection)
        if self._is_cut:
            raise file.entry.error(
                f"the edge of the map that {file.name} is drawn on runs through the region, and counts cannot be "
                "summed across it. Give the raster in longitude and latitude."
            )
        if (lowest := np.nanmin(self.values, initial=0)) < 0:
            raise file.entry.error(
                f"{file.name} has a count of {lowest:g}. If that stands for no data, set it as the no-data value."
            )
        self._overlay, self._counts = overlay, Counts(self.values, self.to_pixels)
        self._density = lru_cache(maxsize=2)(self._counts.density)

    def total(self, area: shapely.Geometry) -> float:
        return float(self._counts.within(np.array([area]), self.projection.outline.length / 1000)[0])

    def on(self, grid: PlaneGrid, statistic: str = "average") -> Array:
        density = self._density(self._overlay(grid))
        if statistic == "average":
            return density
        extreme, mean = super().on(grid, statistic), super().on(grid)
        return density * np.divide(extreme, mean, out=np.ones(grid.shape), where=mean > 0)

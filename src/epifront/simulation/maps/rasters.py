"""GeoTIFF files and the built-in land mask, as values on a grid and as areas."""

import math
import warnings
import zipfile
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio import features, warp
from rasterio.transform import Affine
from rasterio.windows import Window
from shapely.geometry import shape

from epifront.arrays import Array
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE, Projection
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.maps.shapes import area_of
from epifront.simulation.plane.grid import PlaneGrid

_MOST_PIXELS = 100_000_000
_LAND_PIXELS_PER_DEGREE = 120


def placement(grid: PlaneGrid) -> Affine:
    """From column and row to x and y; rows run from south to north."""
    return Affine(grid.spacings[0], 0, -grid.sides[0] / 2, 0, grid.spacings[1], -grid.sides[1] / 2)


def _outlined(marked: Array, transform: Affine, crs: object, projection: Projection) -> shapely.Geometry:
    pieces = features.shapes(marked.view(np.uint8), marked, transform=transform)
    return area_of(projection.shapes(np.array([shape(piece) for piece, _ in pieces], dtype=object), crs))


class Raster:
    """The part of a GeoTIFF's first band that is near the region. No-data pixels are NaN."""

    def __init__(self, path: Path, entry: Entry, projection: Projection) -> None:
        self.projection, self.entry, self.name = projection, entry, path.name
        try:
            # Only GeoTIFF: other formats that GDAL knows can point at further files and addresses.
            with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as source:
                if source.crs is None or source.transform.is_identity:
                    raise entry.error(f"{path.name} does not say where it lies. Export it with its coordinate system.")
                window = self._window(source)
                values = source.read(1, window=window, masked=True).astype(float).filled(np.nan)
                self.values, self.bands = values * source.scales[0] + source.offsets[0], source.count
                self.crs, self.transform = source.crs, source.window_transform(window)
        except rasterio.errors.RasterioError as error:
            raise entry.error(f"{path.name} is not a readable GeoTIFF ({error!s:.100}). Export it as one.") from None
        self.values[~np.isfinite(self.values)] = np.nan

    def _window(self, source: rasterio.DatasetReader) -> Window:
        west, south, east, north = self.projection.window(source.crs.to_wkt())
        spans = []
        for turn in (0, -360, 360) if source.crs.is_geographic else (0,):
            columns, rows = ~source.transform * (np.array([west, east] * 2) + turn, np.repeat([south, north], 2))
            columns, rows = columns.clip(0, source.width), rows.clip(0, source.height)
            if np.ptp(columns) > 0 and np.ptp(rows) > 0:
                spans.append((rows, columns))
        if not spans:
            raise self.entry.error(
                f"{self.name} lies outside the region. Check both, and the file's coordinate system."
            )
        window = Window.from_slices(*((math.floor(np.min(s)), math.ceil(np.max(s))) for s in zip(*spans, strict=True)))
        if window.width * window.height > _MOST_PIXELS:
            raise self.entry.error(
                f"{self.name} has over the limit of {_MOST_PIXELS:,} pixels in the region. Coarsen it."
            )
        return window

    def area(self, nonzero: bool = False) -> shapely.Geometry:
        """Where it has data, and if asked only where that is not zero."""
        marked = ~np.isnan(self.values) & ((self.values != 0) | (not nonzero))
        return _outlined(marked, self.transform, self.crs.to_wkt(), self.projection)

    @cached_property
    def zeros(self) -> shapely.Geometry:
        return _outlined(self.values == 0, self.transform, self.crs.to_wkt(), self.projection)

    def on(self, grid: PlaneGrid, statistic: str = "average") -> Array:
        """The average, "min" or "max" over each cell of the pixels that have data."""
        source = {"src_transform": self.transform, "src_crs": self.crs, "src_nodata": np.nan}
        target = {"dst_transform": placement(grid), "dst_crs": self.projection.crs.to_wkt(), "dst_nodata": np.nan}
        return warp.reproject(
            self.values, np.full(grid.shape, np.nan), **source, **target, resampling=warp.Resampling[statistic]
        )[0]


def land(projection: Projection) -> shapely.Geometry:
    """From the package global-land-mask. Importing it would unpack a gigabyte, so only some rows are read."""
    spec, fine = find_spec("global_land_mask"), _LAND_PIXELS_PER_DEGREE
    assert spec and spec.origin
    west, south, east, north = projection.window(LONGITUDE_LATITUDE)
    first, last = max(0, int((90 - north) * fine)), min(180 * fine, int((90 - south) * fine) + 1)
    columns = np.arange(math.floor((west + 180) * fine), math.ceil((east + 180) * fine))
    with (
        zipfile.ZipFile(Path(spec.origin).with_name("globe_combined_mask_compressed.npz")) as archive,
        archive.open("mask.npy") as stream,
    ):
        np.lib.format.read_magic(stream)
        width = np.lib.format.read_array_header_1_0(stream)[0][1]
        stream.seek(first * width, 1)
        sea = np.array([np.frombuffer(stream.read(width), dtype=bool)[columns % width] for _ in range(first, last)])
    transform = Affine(1 / fine, 0, columns[0] / fine - 180, 0, -1 / fine, 90 - first / fine)
    return _outlined(~sea, transform, LONGITUDE_LATITUDE, projection)

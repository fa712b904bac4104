"""Reading a GeoTIFF's first band: the pixels near a region, or the outline of its data."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyproj
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from epifront.arrays import Array
from epifront.simulation.maps.map_file import MapFile, on_the_globe
from epifront.simulation.maps.projection import Bounds, MapProjection, in_degrees
from epifront.simulation.maps.sidecars import sidecar

_MOST_PIXELS = 100_000_000


@dataclass(frozen=True)
class Pixels:
    """No data is NaN. `transform` leads from column and row to the coordinates of `crs`, which is WKT."""

    values: Array
    transform: Affine
    crs: str
    bands: int


@contextmanager
def _opened(file: MapFile) -> Iterator[tuple[rasterio.DatasetReader, pyproj.CRS]]:
    try:
        # Only GeoTIFF: other formats that GDAL knows can point at further files and addresses.
        with warnings.catch_warnings(action="ignore"), rasterio.open(file.path, driver="GTiff") as source:
            if source.transform.is_identity:
                raise file.entry.error(
                    f"{file.name} does not say where it lies. Export it with its coordinate system, "
                    "or put its world file (.tfw) beside it."
                )
            yield source, _system(file, source)
    except rasterio.errors.RasterioError as error:
        raise file.entry.error(f"{file.name} is not a readable GeoTIFF ({error!s:.100}). Export it as one.") from None


def _system(file: MapFile, source: rasterio.DatasetReader) -> pyproj.CRS:
    crs = file.crs or (on_the_globe(source.crs.to_wkt()) if source.crs else None)
    # GDAL reads a TIFF's world file, but not the .prj that comes with it.
    if not crs and (beside := sidecar(file.path, ".prj")):
        crs = on_the_globe(beside.read_text(encoding="utf-8-sig", errors="replace"))
    if not crs:
        raise file.no_crs()
    return crs


def _values(file: MapFile, source: rasterio.DatasetReader, window: Window) -> Array:
    values = source.read(1, window=window, masked=True).astype(float).filled(np.nan)
    values *= source.scales[0]
    values += source.offsets[0]
    values[~np.isfinite(values)] = np.nan if file.missing is None else file.missing
    return values


def _check_size(file: MapFile, pixels: int, where: str, remedy: str) -> None:
    if pixels > _MOST_PIXELS:
        raise file.entry.error(f"{file.name} has over the limit of {_MOST_PIXELS:,} pixels {where}. {remedy}")


def _window(source: rasterio.DatasetReader, bounds: Bounds, turn: float = 0) -> Window | None:
    """The pixels within `bounds`, once those have been moved east by `turn`."""
    west, south, east, north = bounds
    columns, rows = ~source.transform * (np.array([west, east] * 2) + turn, np.repeat([south, north], 2))
    columns, rows = columns.clip(0, source.width), rows.clip(0, source.height)
    if not (np.ptp(columns) > 0 and np.ptp(rows) > 0):
        return None
    return Window.from_slices(*((math.floor(span.min()), math.ceil(span.max())) for span in (rows, columns)))


def pixels_near(file: MapFile, projection: MapProjection) -> Pixels:
    """A raster in degrees that is cut inside the region, at 180 or at 0, comes back joined."""
    with _opened(file) as (source, crs):
        turns = (0, -360, 360) if in_degrees(crs) else (0,)
        found = [(turn, _window(source, bounds, turn)) for bounds in projection.windows(crs) for turn in turns]
        pieces = [(turn, window) for turn, window in found if window]
        if not pieces:
            raise file.entry.error(f"{file.name} lies outside the region. {_why_outside(source, crs, projection)}")
        # The largest piece keeps its place exactly, and is pasted last.
        pieces.sort(key=lambda piece: piece[1].width)
        main_turn, period = pieces[-1][0], _columns_round_the_globe(source) if len(turns) > 1 else 0
        starts = [window.col_off + period * (main_turn - turn) // 360 for turn, window in pieces]
        left, right = min(starts), max(start + window.width for start, (_, window) in zip(starts, pieces, strict=True))
        top, bottom = min(w.row_off for _, w in pieces), max(w.row_off + w.height for _, w in pieces)
        _check_size(file, (right - left) * (bottom - top), "in the region", "Coarsen it.")
        values = np.full((bottom - top, right - left), np.nan)
        for start, (_, window) in zip(starts, pieces, strict=True):
            place = Window(start - left, window.row_off - top, window.width, window.height)
            values[place.toslices()] = _values(file, source, window)
        transform = Affine.translation(-main_turn, 0) * source.transform * Affine.translation(left, top)
        return Pixels(values, transform, crs.to_wkt(), source.count)


def _columns_round_the_globe(source: rasterio.DatasetReader) -> int:
    """Negative if they run westwards. A width that was rounded, such as 0.008333 degrees, leaves no gap."""
    columns = 360 * (~source.transform).a
    is_rounded = abs(columns - round(columns)) > 1e-3 and math.isclose(abs(columns), source.width, rel_tol=1e-4)
    return int(math.copysign(source.width, columns)) if is_rounded else round(columns)


def _why_outside(source: rasterio.DatasetReader, crs: pyproj.CRS, projection: MapProjection) -> str:
    west, south, east, north = projection.bounds
    if max(abs(west), abs(east)) <= 90:
        to_raster = pyproj.Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
        if _window(source, to_raster.transform_bounds(south, west, north, east)):
            return (
                "The region seems to have latitude first: write [west, south, east, north], which is "
                f"[{south:g}, {west:g}, {north:g}, {east:g}]."
            )
    return "Check both, and the file's coordinate system."


def data_outline(file: MapFile) -> tuple[Array, pyproj.CRS]:
    """The outer corners of the first and the last pixel with data in every row and column, in the raster's system."""
    with _opened(file) as (source, crs):
        remedy = "Give region = [west, south, east, north]."
        _check_size(file, source.width * source.height, "to find a region in", remedy)
        has_data = ~np.isnan(_values(file, source, Window(0, 0, source.width, source.height)))
        if not has_data.any():
            raise file.entry.error(f"{file.name} has no data at all. Check its no-data value.")
        corners = np.hstack([_ends_of_rows(has_data), _ends_of_rows(has_data.T)[::-1]])
        points = np.column_stack(source.transform * tuple(corners))
    if in_degrees(crs):
        points[:, 1] = points[:, 1].clip(-90, 90)
    return points, crs


def _ends_of_rows(marked: Array) -> Array:
    """As columns and rows."""
    rows = np.flatnonzero(marked.any(axis=1))
    first, last = marked.argmax(axis=1)[rows], marked.shape[1] - marked[:, ::-1].argmax(axis=1)[rows]
    return np.hstack([[columns, rows + below] for columns in (first, last) for below in (0, 1)])

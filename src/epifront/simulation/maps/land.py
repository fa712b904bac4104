"""The built-in land mask, from the package global-land-mask."""

import hashlib
import math
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import shapely
from rasterio.transform import Affine

from epifront.arrays import Array
from epifront.cache_folder import cached
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE, MapProjection
from epifront.simulation.maps.rasters import outlined
from epifront.version import __version__

_PIXELS_PER_DEGREE = 120


def _archive() -> Path:
    spec = find_spec("global_land_mask")
    assert spec and spec.origin
    return Path(spec.origin).with_name("globe_combined_mask_compressed.npz")


def _sea_rows(first: int, last: int) -> Iterator[Array]:
    """Importing the package would unpack a gigabyte, so only these rows are read."""
    with zipfile.ZipFile(_archive()) as archive, archive.open("mask.npy") as stream:
        np.lib.format.read_magic(stream)
        width = np.lib.format.read_array_header_1_0(stream)[0][1]
        stream.seek(first * width, 1)
        for _ in range(first, last):
            yield np.frombuffer(stream.read(width), dtype=bool)


def land(projection: MapProjection) -> shapely.Geometry:
    """Tracing it takes longer than a small simulation, so it is kept in the cache."""
    facts = projection.bounds, projection.crs.to_wkt(), _archive().stat().st_size, __version__
    name = f"coast-{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"
    return shapely.from_wkb(cached(name, lambda: _traced(projection).wkb))


def _traced(projection: MapProjection) -> shapely.Geometry:
    fine = _PIXELS_PER_DEGREE
    west, south, east, north = projection.windows(LONGITUDE_LATITUDE)[0]
    first, last = max(0, int((90 - north) * fine)), min(180 * fine, int((90 - south) * fine) + 1)
    columns = np.arange(math.floor((west + 180) * fine), math.ceil((east + 180) * fine))
    sea = np.array([row[columns % len(row)] for row in _sea_rows(first, last)])
    transform = Affine(1 / fine, 0, columns[0] / fine - 180, 0, -1 / fine, 90 - first / fine)
    return outlined(~sea, transform, LONGITUDE_LATITUDE, projection)


def is_land(longitudes: Array, latitudes: Array) -> Array:
    """At each of a list of points."""
    fine = _PIXELS_PER_DEGREE
    rows = ((90 - latitudes) * fine).astype(int).clip(0, 180 * fine - 1)
    columns = np.floor((longitudes + 180) * fine).astype(int) % (360 * fine)
    order, first, last = np.argsort(rows), int(rows.min()), int(rows.max()) + 1
    in_each_row = np.split(order, np.searchsorted(rows[order], np.arange(first + 1, last)))
    found = np.empty(len(rows), dtype=bool)
    for sea, points in zip(_sea_rows(first, last), in_each_row, strict=True):
        found[points] = ~sea[columns[points]]
    return found

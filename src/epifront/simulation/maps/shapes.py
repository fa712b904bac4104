"""Areas in the plane, from GeoJSON files and from lists of points."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.geometry import shape

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.model.document import decode
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE, Projection
from epifront.simulation.maps.scenario import Entry, Scenario

_MOST_BYTES = 500_000_000


def read_geojson(path: Path, entry: Entry) -> tuple[Array, pyproj.CRS]:
    """Every geometry in the file, and its coordinate system."""
    if path.stat().st_size > _MOST_BYTES:
        raise entry.error(f"{path.name} is over the limit of {_MOST_BYTES // 10**6} MB. Clip or simplify it.")
    try:
        data = path.read_bytes()
        try:
            text = decode(data, path.name)
        except InputError:
            # Only the coordinates matter, and every code page spells those alike.
            text = data.decode("latin-1")
        document = json.loads(text)
        geometries = [shape(geometry) for geometry in _geometries(document)]
        named = (document.get("crs") or {}).get("properties", {}).get("name")
        crs = pyproj.CRS(named or LONGITUDE_LATITUDE)
    except OSError as error:
        raise entry.error(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, LookupError, AttributeError, RuntimeError, shapely.errors.ShapelyError) as error:
        raise entry.error(f"{path.name} is not GeoJSON ({error!s:.100}). Export it as GeoJSON from your GIS.") from None
    shapes = shapely.force_2d(np.array(geometries, dtype=object))
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise entry.error(f"{path.name} has a coordinate that is not a number. Export it again from your GIS.")
    return shapes, crs


def _geometries(node: Any) -> Iterator[Any]:
    if node["type"] == "Feature":
        parts = [node["geometry"]] if node["geometry"] else []
    else:
        parts = node.get("features", node.get("geometries"))
    if parts is None:
        yield node
    for part in parts or ():
        yield from _geometries(part)


def in_degrees(shapes: Array, crs: pyproj.CRS, entry: Entry) -> None:
    if crs.is_geographic and (np.abs(shapely.get_coordinates(shapes)) > [540, 90.001]).any():
        raise entry.error("its coordinates are not [longitude, latitude] in degrees. Export it in WGS 84 (EPSG:4326).")


def area_of(shapes: Array) -> shapely.Geometry:
    """The union of the polygons among them."""
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


class Shapes:
    """Without a projection, coordinates are x and y as they stand."""

    def __init__(self, scenario: Scenario, projection: Projection | None) -> None:
        self.scenario, self.projection, self.files = scenario, projection, list[Path]()

    def point(self, entry: Entry) -> tuple[float, float]:
        return self.projection.point(entry) if self.projection else entry.point()

    def _read(self, entry: Entry, kind: type, fewest: int) -> Array:
        if isinstance(entry.value, str | os.PathLike):
            self.files.append(self.scenario.path(entry))
            shapes, crs = read_geojson(self.files[-1], entry)
        elif isinstance(entry.value, list | tuple) and len(entry.value) >= fewest:
            points = np.array([entry.point(point) for point in entry.value])
            if self.projection:
                points[:, 0] = self.projection.unwrapped(points[:, 0])
            shapes, crs = np.array([kind(points)]), pyproj.CRS(LONGITUDE_LATITUDE)
        else:
            raise entry.error(f"give a GeoJSON file, or a list of at least {fewest} points.")
        if shapely.get_dimensions(shapes).max(initial=0) < fewest - 1:
            raise entry.error(
                f"it holds no {'polygon' if fewest == 3 else 'line'}. An area is a polygon; a line needs a width."
            )
        if not self.projection:
            return shapes
        in_degrees(shapes, crs, entry)
        return self.projection.shapes(shapes, crs)

    def polygon(self, entry: Entry) -> shapely.Geometry:
        return area_of(self._read(entry, shapely.Polygon, 3))

    def strip(self, line: Entry, width: float) -> shapely.Geometry:
        return area_of(shapely.buffer(self._read(line, shapely.LineString, 2), width / 2))

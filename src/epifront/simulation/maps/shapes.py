"""Areas in the plane, from files and from lists of points."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pyproj
import shapely

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.simulation.maps.map_file import MapFile
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE, MapProjection, area_of, in_degrees, unwrapped
from epifront.simulation.maps.scenario import Entry, Scenario, file_name, is_raster
from epifront.simulation.maps.vectors import read_vectors

_LINE, _POLYGON = 1, 2
_LARGEST_DEGREES = (540, 90.001)
LATITUDE_FIRST = "Its points seem to have latitude first. Write each as [longitude, latitude]."


def located_shapes(file: MapFile, dimension: int, warnings: list[str]) -> tuple[Array, pyproj.CRS]:
    """A file's geometries and their system. If it names none, and they could be degrees, they are taken to be."""
    shapes, crs = read_vectors(file, dimension)
    if crs is None:
        if not _could_be_degrees(shapely.get_coordinates(shapes)):
            raise file.no_crs()
        warnings.append(
            f"{file.name} does not say which coordinate system it is in, so it is taken to be longitude and latitude."
        )
        crs = pyproj.CRS(LONGITUDE_LATITUDE)
    _check_degrees(shapes, crs, file.entry)
    return shapes, crs


def _could_be_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= _LARGEST_DEGREES).all())


def _check_degrees(shapes: Array, crs: pyproj.CRS, entry: Entry) -> None:
    if not in_degrees(crs) or _could_be_degrees(points := shapely.get_coordinates(shapes)):
        return
    if _could_be_degrees(points[:, ::-1]):
        raise entry.error(f"{points[np.abs(points[:, 1]).argmax(), 1]:g} is no latitude. {LATITUDE_FIRST}")
    raise entry.error(
        "its coordinates are not [longitude, latitude] in degrees. Export it in WGS 84 (EPSG:4326), "
        'or name its system, as in { file = "...", crs = "EPSG:27700" }.'
    )


def the_short_way(shapes: Array, is_seam: Callable[[float], bool]) -> Array:
    """An outline that steps from 179 to -179, or from 359 to 1, is led across that meridian if it `is_seam`."""
    longitudes = shapely.get_coordinates(shapes)[:, 0]
    if not (np.abs(np.diff(longitudes)) > 180).any() or not is_seam(180 if longitudes.min() < 0 else 360):
        return shapes

    def led(line: shapely.LineString) -> Array:
        points = shapely.get_coordinates(line)
        turned = np.column_stack([unwrapped(points[:, 0]), points[:, 1]])
        # A ring that no longer closes goes round a pole.
        return points if line.is_closed and abs(turned[0, 0] - turned[-1, 0]) > 180 else turned

    parts = shapely.get_parts(shapely.get_parts(shapes))
    for index, part in enumerate(parts):
        if isinstance(part, shapely.LineString):
            parts[index] = shapely.LineString(led(part))
        elif isinstance(part, shapely.Polygon) and not part.is_empty:
            shell, holes = led(part.exterior), [led(ring) for ring in part.interiors]
            for hole in holes:
                hole[:, 0] -= 360 * ((hole[:, 0].mean() - shell[:, 0].min()) // 360)
            parts[index] = shapely.Polygon(shell, holes)
    return parts


class Shapes:
    """Without a projection, coordinates are x and y as they stand."""

    def __init__(self, scenario: Scenario, projection: MapProjection | None, warnings: list[str]) -> None:
        self.scenario, self.projection, self.warnings, self.files = scenario, projection, warnings, list[Path]()

    def point(self, entry: Entry) -> tuple[float, float]:
        return self.projection.point(entry) if self.projection else entry.point()

    def _read(self, entry: Entry, dimension: int) -> tuple[Array, pyproj.CRS | None]:
        if is_raster(entry.value):
            raise entry.error("a raster cannot give this. Give a file of shapes, or a list of points.")
        if file_name(entry.value) is not None or isinstance(entry.value, Mapping):
            shapes, crs = self._from_file(MapFile.of(self.scenario, entry), dimension)
        elif isinstance(entry.value, list | tuple) and len(entry.value) > dimension:
            points, crs = np.array([entry.point(point) for point in entry.value]), pyproj.CRS(LONGITUDE_LATITUDE)
            if self.projection:
                _check_degrees(shapely.points(points), crs, entry)
                points[:, 0] = unwrapped(points[:, 0])
            shapes = np.array([shapely.Polygon(points) if dimension == _POLYGON else shapely.LineString(points)])
        else:
            raise entry.error(
                f"give a GeoJSON file, a GeoPackage or a shapefile, or a list of at least {dimension + 1} points."
            )
        if shapely.get_dimensions(shapes).max(initial=0) < dimension:
            kind = "polygon" if dimension == _POLYGON else "line"
            raise entry.error(f"it holds no {kind}. An area is a polygon; a line needs a width.")
        return shapes, crs

    def _from_file(self, file: MapFile, dimension: int) -> tuple[Array, pyproj.CRS | None]:
        self.files.append(file.path)
        if not self.projection:
            if file.crs:
                raise file.entry.error(
                    "a coordinate system needs a place on the globe. Give a region in place of size."
                )
            return read_vectors(file, dimension)
        shapes, crs = located_shapes(file, dimension, self.warnings)
        return the_short_way(shapes, self.projection.spans) if in_degrees(crs) else shapes, crs

    def polygon(self, entry: Entry) -> shapely.Geometry:
        shapes, crs = self._read(entry, _POLYGON)
        return self.projection.area(shapes, crs) if self.projection else area_of(shapes)

    def strip(self, line: Entry, width: float) -> shapely.Geometry:
        shapes, crs = self._read(line, _LINE)
        return area_of(shapely.buffer(self.projection.lines(shapes, crs) if self.projection else shapes, width / 2))

    def latitude_first(self, entry: Entry) -> bool:
        """Whether shapes that miss the region would meet it with their two coordinates exchanged."""
        if not self.projection:
            return False
        try:
            shapes, crs = self._read(entry, _LINE)
        except InputError:
            return False
        if not in_degrees(crs):
            return False
        exchanged = shapely.transform(shapes, np.fliplr)
        as_given, other = (self.projection.lines(one, crs) for one in (shapes, exchanged))
        outline = self.projection.outline
        return not shapely.intersects(as_given, outline).any() and bool(shapely.intersects(other, outline).any())

"""From longitude and latitude to the model's unit of length, by an equal-area projection centred on the region."""

import math
from functools import partial

import numpy as np
import pyproj
import shapely

from epifront.arrays import Array
from epifront.model.model import Model, origin_of
from epifront.simulation.maps.scenario import Entry
from epifront.units import known_unit

LONGITUDE_LATITUDE = "OGC:CRS84"
_PROJ_UNITS = {"km": "km", "m": "m", "mile": "mi"}
WIDEST = 150.0
# Outlines cut at the antimeridian often stop just short of it: Natural Earth's Fiji ends at 179.9992 degrees.
_SHORT_OF_THE_SEAM = 1e-3
# As a share of the region's size, more than projecting the two sides of one cut can set them apart.
_HAIRLINE = 1e-5
# In metres: straight on any map, and far above rounding.
_SHORT_STEP = 10.0

Bounds = tuple[float, float, float, float]


def length_unit(model: Model) -> str:
    typed = model.units.get("length", "km")
    if unit := _PROJ_UNITS.get(known_unit("length", typed) or ""):
        return unit
    raise origin_of(model).error("units", "length", f"a map cannot be drawn in {typed!r}. Use km, m or mile.")


def wrong_order(latitude: float, longitude: float) -> str:
    return f"It seems to have latitude first: write [longitude, latitude], which is [{longitude:g}, {latitude:g}]."


def in_degrees(crs: object) -> bool:
    """Whether its coordinates are degrees from Greenwich and the equator, rather than metres or grads from Paris."""
    system = pyproj.CRS(crs)
    meridian = system.prime_meridian
    degree = math.isclose(system.axis_info[0].unit_conversion_factor, math.radians(1), rel_tol=1e-6)
    return system.is_geographic and degree and not (meridian and meridian.longitude)


def area_of(shapes: Array) -> shapely.Geometry:
    """The union of the polygons among them."""
    if len(shapes) == 1 and isinstance(shapes[0], shapely.Polygon | shapely.MultiPolygon) and shapes[0].is_valid:
        return shapes[0]
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


def unwrapped(longitudes: Array) -> Array:
    """An edge from 179 to -179 takes the short way. One from -180 to 180 is meant to circle the globe."""
    return longitudes if (np.abs(np.diff(longitudes)) == 360).any() else np.unwrap(longitudes, period=360)


class MapProjection:
    """Lambert's azimuthal projection keeps areas, so densities and totals are true; it stretches lengths a little."""

    def __init__(self, entry: Entry, bounds: Bounds, unit: str) -> None:
        west, south, east, north = bounds
        east += 360 * (east < west)
        if max(abs(south), abs(north)) > 90 >= max(map(abs, bounds[::2])):
            raise entry.error(
                "this has latitude before longitude. Write [west, south, east, north], which is "
                f"[{south:g}, {west:g}, {north:g}, {bounds[2]:g}]."
            )
        if not (-90 <= south < north <= 90 and -360 <= west < east <= 540):
            raise entry.error("write [west, south, east, north] in degrees, with south below north.")
        if max(east - west, north - south) > WIDEST:
            raise entry.error(
                f"no flat map does justice to over {WIDEST:g} degrees. Check that it is [west, south, east, north]."
            )
        self.bounds, self.unit = (west, south, east, north), unit
        centre = {"lon_0": ((west + east) / 2 + 180) % 360 - 180, "lat_0": (south + north) / 2}
        self.box = shapely.box(*self.bounds)
        # The grid is centred on 0, so the origin moves to the middle of the projected region.
        shift = {"x_0": 0.0, "y_0": 0.0}
        for _ in range(2):
            self.crs = pyproj.CRS({"proj": "laea", "datum": "WGS84", "units": unit, **centre, **shift})
            self._transformer = self._from(LONGITUDE_LATITUDE)
            self.outline = self._projected(self.box, self._transformer, (east - west) / 200)
            _, low, _, high = self.outline.bounds
            shift["y_0"] = round(-(low + high) / 2 * self.crs.axis_info[0].unit_conversion_factor, 2)

    def _from(self, crs: object) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs(crs, self.crs, always_xy=True)

    @staticmethod
    def _projected(shape: shapely.Geometry, transformer: pyproj.Transformer, piece: float) -> shapely.Geometry:
        """Edges are straight where they were drawn, and so curved here."""
        return shapely.transform(
            shapely.segmentize(shape, piece), lambda p: np.column_stack(transformer.transform(*p.T))
        )

    def point(self, entry: Entry, value: object = None) -> tuple[float, float]:
        longitude, latitude = entry.point(value)
        if abs(longitude) <= 90 < abs(latitude) <= 360:
            raise entry.error(f"{latitude:g} is no latitude. {wrong_order(longitude, latitude)}")
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise entry.error(
                f"[{longitude:g}, {latitude:g}] is not on the globe. Write [longitude, latitude] in degrees."
            )
        return self._transformer.transform(longitude, latitude)

    def spans(self, longitude: float) -> bool:
        west, _, east, _ = self.bounds
        return 0 < (longitude - west) % 360 < east - west

    def projected(self, longitudes: Array, latitudes: Array) -> tuple[Array, Array]:
        return self._transformer.transform(longitudes, latitudes)

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        middle = (self.bounds[0] + self.bounds[2]) / 2
        return (longitude - middle + 180) % 360 - 180 + middle, latitude

    def unit_steps(self, x: Array, y: Array) -> Array:
        """How x and y change with a unit of length to the east, and with one to the north."""
        start, globe = self.degrees(x, y), pyproj.Geod(ellps="WGS84")
        length = _SHORT_STEP / self.crs.axis_info[0].unit_conversion_factor
        ends = (globe.fwd(*start, np.full(x.shape, bearing), np.full(x.shape, _SHORT_STEP)) for bearing in (90.0, 0.0))
        steps = np.array([self._transformer.transform(*end[:2]) for end in ends]) - self._transformer.transform(*start)
        return np.nan_to_num(steps / length, posinf=0.0, neginf=0.0)

    def windows(self, crs: object) -> list[Bounds]:
        """Rectangles in another system that hold the region with room to spare: two if that map's edge cuts it."""
        boxes = [self.bounds]
        if not in_degrees(crs):
            to_other = pyproj.Transformer.from_crs(LONGITUDE_LATITUDE, crs, always_xy=True)
            boxes = self._halves(to_other) or [to_other.transform_bounds(*self.bounds, densify_pts=99)]
        spare = 0.05 * max(max(east - west, north - south) for west, south, east, north in boxes)
        return [(west - spare, south - spare, east + spare, north + spare) for west, south, east, north in boxes]

    def _halves(self, to_other: pyproj.Transformer) -> list[Bounds]:
        """The bounds of the region's two parts, if they lie at opposite edges of another map."""
        west, south, east, north = self.bounds
        x, y = to_other.transform(*np.meshgrid(np.linspace(west, east, 201), np.linspace(south, north, 21)))
        if not np.isfinite(x).all() or np.abs(np.diff(x)).max() < 0.5 * np.ptp(x):
            return []
        left = x < (x.min() + x.max()) / 2
        return [(x[side].min(), y[side].min(), x[side].max(), y[side].max()) for side in (left, ~left)]

    def _near(self, shapes: Array, crs: object) -> tuple[Array, float]:
        """The parts near the region, since the rest of the world would not survive projection; and a short length.

        Longitudes are turned to run on across the region, so that what was cut at the antimeridian meets again.
        """
        parts, windows = [], shapely.box(*np.transpose(self.windows(crs)))
        for window in windows:
            for turn in (0, -360, 360) if in_degrees(crs) else (0,):
                moved = shapely.transform(window, partial(np.add, [turn, 0]))
                near = shapely.make_valid(shapes[shapely.intersects(shapely.envelope(shapes), moved)])
                parts += list(shapely.transform(shapely.intersection(near, moved), partial(np.add, [-turn, 0])))
        return np.array(parts, dtype=object), windows[0].length / 1000

    def lines(self, shapes: Array, crs: object) -> Array:
        """In the plane, as far as they are near the region."""
        parts, piece = self._near(shapes, crs)
        return self._projected(parts, self._from(crs), piece)

    def area(self, shapes: Array, crs: object) -> shapely.Geometry:
        """The polygons near the region, in the plane.

        They are united first. Projected one by one, neighbours would part by a sliver, which no front could cross.
        """
        if in_degrees(crs) and self.spans(180):
            shapes = shapely.transform(shapes, _onto_the_antimeridian)
        parts, piece = self._near(shapes, crs)
        area = area_of(np.array([self._projected(area_of(parts), self._from(crs), piece)]))
        if not in_degrees(crs) and (self.spans(180) or len(self.windows(crs)) > 1):
            gap = _HAIRLINE * math.sqrt(self.outline.area)
            return area.buffer(gap, join_style="mitre").buffer(-gap, join_style="mitre")
        return area

    def distortion(self, x: Array, y: Array) -> float:
        """The largest relative error of a length, in any direction, at these places."""
        factors = pyproj.Proj(self.crs).get_factors(*self.degrees(x, y))
        # The two axes of an equal-area map's ellipse are reciprocal, whatever its unit.
        return float(np.sqrt(factors.tissot_semimajor / factors.tissot_semiminor).max() - 1)


def _onto_the_antimeridian(points: Array) -> Array:
    longitudes, latitudes = points.T
    beside = np.abs(np.abs(longitudes) - 180) < _SHORT_OF_THE_SEAM
    return np.column_stack([np.where(beside, np.copysign(180, longitudes), longitudes), latitudes])

"""From longitude and latitude to the model's unit of length, by an equal-area projection centred on the region."""

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.simulation.maps.scenario import Entry
from epifront.units import known_unit

LONGITUDE_LATITUDE = "OGC:CRS84"
_PROJ_UNITS = {"km": "km", "m": "m", "mile": "mi"}
_WIDEST = 150.0


def length_unit(model: Model) -> str:
    typed = model.units.get("length", "km")
    if unit := _PROJ_UNITS.get(known_unit("length", typed) or ""):
        return unit
    raise model._origin.error("units", "length", f"a map cannot be drawn in {typed!r}. Use km, m or mile.")


class Projection:
    """Lambert's azimuthal projection keeps areas, so densities and totals are true; it stretches lengths a little."""

    def __init__(self, entry: Entry, bounds: tuple[float, float, float, float], unit: str) -> None:
        west, south, east, north = bounds
        east += 360 * (east < west)
        if not (-90 <= south < north <= 90 and -360 <= west < east <= 540):
            raise entry.error("write [west, south, east, north] in degrees, with south below north.")
        if max(east - west, north - south) > _WIDEST:
            raise entry.error(
                f"no flat map does justice to over {_WIDEST:g} degrees. Check that it is [west, south, east, north]."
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
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise entry.error(
                f"[{longitude:g}, {latitude:g}] is not on the globe. Write [longitude, latitude] in degrees."
            )
        return self._transformer.transform(longitude, latitude)

    def unwrapped(self, longitudes: Array) -> Array:
        """An edge from 179 to -179 takes the short way. One from -180 to 180 is meant to circle the globe."""
        return longitudes if (np.abs(np.diff(longitudes)) == 360).any() else np.unwrap(longitudes, period=360)

    def degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        middle = (self.bounds[0] + self.bounds[2]) / 2
        return (longitude - middle + 180) % 360 - 180 + middle, latitude

    def window(self, crs: object) -> tuple[float, float, float, float]:
        """A rectangle in another system that holds the region with room to spare."""
        other = pyproj.CRS(crs)
        to_other = pyproj.Transformer.from_crs(LONGITUDE_LATITUDE, other, always_xy=True)
        west, south, east, north = (
            self.bounds if other.is_geographic else to_other.transform_bounds(*self.bounds, densify_pts=99)
        )
        spare = 0.05 * max(east - west, north - south)
        return west - spare, south - spare, east + spare, north + spare

    def shapes(self, shapes: Array, crs: object) -> Array:
        """The parts near the region, in the plane. The rest of the world would not survive projection."""
        window, parts = shapely.box(*self.window(crs)), []
        for turn in (0, -360, 360) if pyproj.CRS(crs).is_geographic else (0,):
            moved = translate(window, turn)
            near = shapes[shapely.intersects(shapely.envelope(shapes), moved)]
            parts += list(shapely.intersection(shapely.make_valid(near), moved))
        return self._projected(np.array(parts, dtype=object), self._from(crs), window.length / 1000)

    def distortion(self, x: Array, y: Array) -> float:
        """The largest relative error of a length, in any direction, at these places."""
        factors = pyproj.Proj(self.crs).get_factors(*self.degrees(x, y))
        # The two axes of an equal-area map's ellipse are reciprocal, whatever its unit.
        return float(np.sqrt(factors.tissot_semimajor / factors.tissot_semiminor).max() - 1)

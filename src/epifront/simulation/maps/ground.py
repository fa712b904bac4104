"""Where a scenario takes place: its projection, its habitat and its rasters."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pyproj
import shapely

from epifront.model.model import Model
from epifront.simulation.maps.cover import Cover
from epifront.simulation.maps.projection import LONGITUDE_LATITUDE, Projection, length_unit
from epifront.simulation.maps.rasters import Raster, land
from epifront.simulation.maps.scenario import Entry, Scenario, is_raster
from epifront.simulation.maps.shapes import Shapes, area_of, in_degrees, read_geojson
from epifront.simulation.plane.grid import PlaneGrid

# A town on the coast may fall in the sea of a coarse outline: this share of the region's size is forgiven.
_SNAP = 0.01
_NOTABLE_DISTORTION = 0.02


class Ground:
    """`area` is the habitat, or None if that is the whole rectangle."""

    def __init__(self, scenario: Scenario, model: Model, sides: tuple[float, float] | None) -> None:
        self.scenario, self.warnings = scenario, list[str]()
        self.projection = self._projection(model) if scenario["region"] else None
        self.shapes, self.rasters = Shapes(scenario, self.projection), dict[Path, Raster]()
        self.area: shapely.Geometry | None = None
        if self.projection:
            region = scenario["region"]
            self.area = self.shapes.polygon(region) if isinstance(region.value, str | Path) else self.projection.outline
            reach = np.abs(self.projection.outline.bounds)
            sides = 2 * max(reach[::2]), 2 * max(reach[1::2])
        assert sides
        self.sides = sides
        if habitat := scenario["habitat"]:
            self._restrict(self._habitat(habitat), habitat)
        self.cover = lru_cache(maxsize=2)(self._cover)

    def _projection(self, model: Model) -> Projection:
        entry = self.scenario["region"]
        if isinstance(entry.value, str | Path):
            shapes, crs = read_geojson(self.scenario.path(entry), entry)
            in_degrees(shapes, crs, entry)
            if (outline := area_of(shapes)).is_empty:
                raise entry.error("it holds no polygon. Give one, or [west, south, east, north].")
            bounds = pyproj.Transformer.from_crs(crs, LONGITUDE_LATITUDE, always_xy=True).transform_bounds(
                *outline.bounds
            )
        elif isinstance(entry.value, list | tuple) and len(entry.value) == 4 and np.ndim(entry.value[0]) == 0:
            bounds = (*entry.point(entry.value[:2]), *entry.point(entry.value[2:]))
        else:
            raise entry.error("write [west, south, east, north] in degrees, or give a GeoJSON file.")
        if "length" not in model.units:
            self.warnings.append(
                'The model has no unit of length, so it is taken to be km. Set length = "km" in [units].'
            )
        return Projection(entry, bounds, length_unit(model))

    def _geographic(self, entry: Entry) -> Projection:
        if not self.projection:
            raise entry.error(
                "this needs a place on the globe. Give region = [west, south, east, north] in place of size."
            )
        return self.projection

    def _habitat(self, entry: Entry) -> shapely.Geometry:
        if entry.value == "land":
            return land(self._geographic(entry))
        return self._raster(entry).area(nonzero=True) if is_raster(entry.value) else self.shapes.polygon(entry)

    @property
    def whole(self) -> shapely.Geometry:
        return self.area or shapely.box(*(sign * side / 2 for sign in (-1, 1) for side in self.sides))

    def _restrict(self, area: shapely.Geometry, entry: Entry) -> None:
        self.area = area_of(np.array([self.whole.intersection(area)]))
        if self.area.is_empty:
            raise entry.error("it leaves no habitat in the region. Check that coordinates are longitude first.")

    def _raster(self, entry: Entry) -> Raster:
        path = self.scenario.path(entry)
        if path not in self.rasters:
            self.rasters[path] = Raster(path, entry, self._geographic(entry))
            if self.rasters[path].bands > 1:
                self.warnings.append(f"{path.name} has {self.rasters[path].bands} bands, and only the first is used.")
        return self.rasters[path]

    def use_raster(self, entry: Entry) -> Raster:
        """Where it has no data there is no habitat."""
        raster, before = self._raster(entry), self.area.area if self.area else 0.0
        self._restrict(raster.area(), entry)
        if self.area and (lost := 1 - self.area.area / before) > 0.005:
            self.warnings.append(f"{raster.name} has no data on {lost:.0%} of the habitat, which is left out.")
        return raster

    def _cover(self, grid: PlaneGrid) -> Cover | None:
        return None if self.area is None else Cover(self.area, grid)

    def locate(self, entry: Entry) -> tuple[tuple[float, float], str]:
        """A point in the plane, moved onto the habitat if it just misses; and if it cannot be, why."""
        x, y = self.shapes.point(entry)
        if not (abs(x) <= self.sides[0] / 2 and abs(y) <= self.sides[1] / 2):
            return (x, y), "outside the region" + "; points are [longitude, latitude]" * bool(self.projection)
        if self.area is None:
            return (x, y), ""
        path = shapely.shortest_line(self.area, shapely.Point(x, y))
        if path.length > _SNAP * max(self.sides):
            return (
                x,
                y,
            ), f"{path.length:.3g} {self.projection.unit if self.projection else 'units'} from the nearest habitat"
        return path.coords[0], ""

    def where(self, x: float, y: float) -> str:
        if not self.projection:
            return f"x = {x:.4g}, y = {y:.4g}"
        return "longitude {:.3f}, latitude {:.3f}".format(*self.projection.degrees(np.array(x), np.array(y)))

    def distortion(self) -> float:
        assert self.projection and self.area
        found = self.projection.distortion(*shapely.get_coordinates(self.area.convex_hull).T)
        if found > _NOTABLE_DISTORTION:
            self.warnings.append(f"On so large a region the map distorts lengths, and so speeds, by up to {found:.1%}.")
        return found

"""Where a scenario takes place: its projection, its habitat and its rasters."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.simulation.maps.land import land
from epifront.simulation.maps.map_file import MapFile
from epifront.simulation.maps.overlay import Overlay
from epifront.simulation.maps.projection import MapProjection, area_of, length_unit, wrong_order
from epifront.simulation.maps.rasters import CountRaster, Raster
from epifront.simulation.maps.region import region_bounds
from epifront.simulation.maps.scenario import Entry, Scenario, is_raster
from epifront.simulation.maps.shapes import LATITUDE_FIRST, Shapes
from epifront.simulation.maps.sidecars import sidecars
from epifront.simulation.plane.grid import PlaneGrid

# A town on the coast may fall in the sea of a coarse outline: this share of the region's size is forgiven.
_SNAP = 0.01
_NOTABLE_DISTORTION = 0.02
# The share of the habitat, or of a raster's counts, whose loss is worth a warning.
_NOTABLE_LOSS = 0.005


class Geography:
    """`area` is the habitat, or None if that is the whole rectangle."""

    def __init__(self, scenario: Scenario, model: Model, sides: tuple[float, float] | None) -> None:
        self.scenario, self.warnings = scenario, list[str]()
        self.projection = self._projection(model) if scenario.region else None
        self.shapes, self.rasters = Shapes(scenario, self.projection, self.warnings), dict[MapFile, Raster]()
        self.overlay, self.degrees = lru_cache(maxsize=2)(self._overlay), lru_cache(maxsize=2)(self._degrees)
        self._used = set[Raster]()
        self.area: shapely.Geometry | None = None
        if self.projection:
            reach = np.abs(self.projection.outline.bounds)
            sides = 2 * max(reach[::2]), 2 * max(reach[1::2])
            self.area = self._region(scenario.region, self.projection)
        assert sides
        self.sides, self._whole_region = sides, self.area
        if habitat := scenario["habitat"]:
            self._restrict(self._habitat(habitat), habitat)

    def _projection(self, model: Model) -> MapProjection:
        if "length" not in model.units:
            self.warnings.append(
                'The model has no unit of length, so it is taken to be km. Set length = "km" in [units].'
            )
        return MapProjection(self.scenario.region, region_bounds(self.scenario), length_unit(model))

    def _region(self, entry: Entry, projection: MapProjection) -> shapely.Geometry:
        if isinstance(entry.value, list | tuple):
            return projection.outline
        return self._raster(entry).area() if is_raster(entry.value) else self.shapes.polygon(entry)

    @property
    def files(self) -> list[Path]:
        """All that have been read, with their sidecars."""
        named = [*self.shapes.files, *dict.fromkeys(file.path for file in self.rasters)]
        return [part for path in named for part in (path, *sidecars(path))]

    def _geographic(self, entry: Entry) -> MapProjection:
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
            remedy = "Check that coordinates are longitude first, in the region too."
            raise entry.error(
                f"it leaves no habitat in the region. {LATITUDE_FIRST if self.shapes.latitude_first(entry) else remedy}"
            )

    def _raster(self, entry: Entry) -> Raster:
        file, projection = MapFile.of(self.scenario, entry), self._geographic(entry)
        if file not in self.rasters:
            raster = CountRaster(file, projection, self.overlay) if file.counts else Raster(file, projection)
            if raster.bands > 1:
                self.warnings.append(f"{file.name} has {raster.bands} bands, and only the first is used.")
            self.rasters[file] = raster
        return self.rasters[file]

    def use_raster(self, entry: Entry) -> Raster:
        """Where it has no data there is no habitat."""
        raster, before = self._raster(entry), self.area.area if self.area else 0.0
        if raster in self._used:
            return raster
        self._used.add(raster)
        self._restrict(raster.area(), entry)
        if self.area and (lost := 1 - self.area.area / before) > _NOTABLE_LOSS:
            warning = f"{raster.file.name} has no data on {lost:.0%} of the habitat, which is left out."
            if raster.file.counts:
                warning += " If nobody lives there, add missing = 0 beside counts = true."
            self.warnings.append(warning)
        return raster

    def account_for_counts(self) -> None:
        """Once the habitat is settled, say what part of a raster's counts is in the region but not on it."""
        for file, raster in self.rasters.items():
            if isinstance(raster, CountRaster):
                kept, whole = raster.total(self.area), raster.total(self._whole_region)
                if kept < (1 - _NOTABLE_LOSS) * whole:
                    self.warnings.append(
                        f"{file.name} counts {whole:.6g} in the region. Of those, {1 - kept / whole:.1%} are off the "
                        "habitat, and are left out."
                    )

    def _overlay(self, grid: PlaneGrid) -> Overlay | None:
        return None if self.area is None else Overlay(self.area, grid)

    def _degrees(self, grid: PlaneGrid) -> tuple[Array, Array]:
        assert self.projection
        return self.projection.degrees(*np.meshgrid(grid.x, grid.y))

    def locate(self, entry: Entry) -> tuple[tuple[float, float], str]:
        """A point in the plane, moved onto the habitat if it just misses; and if it cannot be, why."""
        return self._placed(*self.shapes.point(entry))

    def _placed(self, x: float, y: float) -> tuple[tuple[float, float], str]:
        if not (abs(x) <= self.sides[0] / 2 and abs(y) <= self.sides[1] / 2):
            return (x, y), "outside the region"
        if self.area is None:
            return (x, y), ""
        path = shapely.shortest_line(self.area, shapely.Point(x, y))
        if path.length > _SNAP * max(self.sides):
            unit = self.projection.unit if self.projection else "units"
            return (x, y), f"{path.length:.3g} {unit} from the nearest habitat"
        return path.coords[0], ""

    def remedy(self, entry: Entry) -> str:
        """For a point that is off the habitat. It may be on it with its two coordinates exchanged."""
        if not self.projection:
            return "Move it onto the habitat."
        first, second = entry.point()
        if abs(first) > 90 or self._placed(*self.projection.point(entry, (second, first)))[1]:
            return "Move it onto the habitat; points are [longitude, latitude]."
        if isinstance(self.scenario.region.value, list | tuple):
            return f"{wrong_order(first, second)} If the point is right, the region is not [west, south, east, north]."
        return wrong_order(first, second)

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

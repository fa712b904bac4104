"""A scenario in the plane or on a map: its habitat, rasters, areas and uneven diffusion on any grid."""

import hashlib
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import sympy as sp
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.grid import Grid
from epifront.simulation.maps.environment import SURVEY_CELLS, ScenarioEnvironment
from epifront.simulation.maps.events import Intervention, Introduction
from epifront.simulation.maps.formulas import LATITUDE, LONGITUDE, Formula
from epifront.simulation.maps.geography import Geography
from epifront.simulation.maps.overlay import Overlay, connected
from epifront.simulation.maps.parsed import ParsedScenario
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.maps.shapes import LATITUDE_FIRST
from epifront.simulation.paths import Faces, between, face_places, in_series
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.sampling import Values


def nearest_cell(grid: PlaneGrid, habitat: Array | None, x: float, y: float) -> tuple[int, int]:
    cell = grid.cell_at(x, y)
    if habitat is None or habitat[cell]:
        return cell
    rows, columns = np.nonzero(habitat)
    best = np.hypot(grid.x[columns] - x, grid.y[rows] - y).argmin()
    return int(rows[best]), int(columns[best])


class MapIntervention(Intervention):
    def __init__(self, entry: Entry, parsed: ParsedScenario, geography: Geography) -> None:
        super().__init__(entry, parsed)
        if entry["interval"]:
            raise entry["interval"].error("this is for a line. In the plane give a polygon, or a line and its width.")
        if bool(entry["polygon"]) == bool(entry["line"]) or bool(entry["line"]) != bool(entry["width"]):
            raise entry.error("give either a polygon, or a line and its width.")
        shapes = geography.shapes
        self.area = (
            shapes.polygon(entry["polygon"])
            if entry["polygon"]
            else shapes.strip(entry["line"], entry["width"].number(0.0, positive=True))
        )
        if not self.area.intersects(geography.whole):
            remedy = (
                "Check its points, which are [longitude, latitude]." if geography.projection else "Check its points."
            )
            if shapes.latitude_first(entry["polygon"] or entry["line"]):
                remedy = LATITUDE_FIRST
            raise entry.error(f"it covers no habitat. {remedy}")
        self._covered: Overlay | None = None

    def overlay(self, grid: Any) -> Overlay:
        if not self._covered or self._covered.grid != grid:
            self._covered = Overlay(self.area, grid)
        return self._covered

    def shares(self, grid: Grid) -> Array:
        return self.overlay(grid).shares()

    def path_shares(self, grid: Grid) -> Faces:
        return self.overlay(grid).path_shares()

    def around(self, grid: Grid) -> Array:
        return (overlay := self.overlay(grid)).centres | overlay.near

    def distance(self, place: tuple[float, float]) -> float:
        return float(self.area.distance(shapely.Point(place)))

    def outline(self, spacing: float) -> dict[str, Any]:
        lines = shapely.get_parts(self.area.simplify(spacing / 4).boundary)
        return {"rings": [shapely.get_coordinates(line).tolist() for line in lines]}


class MapEnvironment(ScenarioEnvironment):
    """A `geography` that is given has been made for the same region, habitat and rasters."""

    interventions: Sequence[MapIntervention]

    def __init__(
        self, parsed: ParsedScenario, sides: tuple[float, float] | None, given: set[int], geography: Geography | None
    ) -> None:
        super().__init__(parsed, given)
        scenario, used = parsed.scenario, parsed.formulas.rasters
        self.geography = geography = geography or Geography(scenario, parsed.model, sides)
        self.interventions = [MapIntervention(entry, parsed, geography) for entry in scenario.listed("interventions")]
        self.rasters = {symbol: geography.use_raster(entry) for symbol, entry in used.items()}
        self._read_introductions()
        self.rasters |= {s: geography.use_raster(entry) for s, entry in used.items() if s not in self.rasters}
        if geography.projection and not (self.introductions or self._given):
            raise scenario["introductions"].error(
                "nothing brings the infection. Add [[introductions]] with at = [longitude, latitude]."
            )
        self.masked = geography.area is not None
        self._find_what_varies()
        self.turns = bool(geography.projection) and any(entry.table == "velocity" for entry in self.movement)
        self.fingerprint = json.dumps([scenario.tables, [_digest(path) for path in geography.files]], default=str)
        self.distortion = geography.distortion() if geography.projection else 0.0
        geography.account_for_counts()
        self.warnings = list(dict.fromkeys(geography.warnings))
        grid = PlaneGrid.with_spacing(geography.sides, max(geography.sides) / SURVEY_CELLS, "no-flux")
        if not self.inside(grid).any():
            raise scenario["habitat"].error("the habitat is a speck in the region. Give a region that fits it closer.")
        self._survey(grid)

    def point(self, entry: Entry) -> tuple[float, ...]:
        return entry.point()

    def locate(self, entry: Entry) -> tuple[tuple[float, float], str]:
        return self.geography.locate(entry)

    def remedy(self, entry: Entry) -> str:
        return self.geography.remedy(entry)

    def where(self, x: float, y: float) -> str:
        return self.geography.where(x, y)

    def habitat(self, grid: Grid) -> Array | None:
        return overlay.centres if (overlay := self.geography.overlay(grid)) else None

    def value_at(self, grid: Any, field: Array, points: Array) -> Array:
        cells = ((points - [grid.x[0], grid.y[0]]) / grid.spacings).T[::-1]
        values = ndimage.map_coordinates(field, cells, order=1, mode="nearest")
        for k in np.flatnonzero(np.isnan(values)):
            values[k] = field[nearest_cell(grid, self.habitat(grid), *points[k])]
        return values

    def _map_values(self, expression: sp.Expr, grid: Any) -> Values:
        known: Values = {symbol: raster.on(grid) for symbol, raster in self.rasters.items() if expression.has(symbol)}
        if self.geography.projection and expression.has(LONGITUDE, LATITUDE):
            known[LONGITUDE], known[LATITUDE] = self.geography.degrees(grid)
        return known

    def _patch(self, event: Introduction, grid: Any, time: float, outbreak: Array, length: float) -> tuple[Any, Array]:
        """It crosses no water, and no face that is closed to what it brings, unless it is shut in by that."""
        overlay, (x, y) = self.geography.overlay(grid), event.place
        cell = nearest_cell(grid, self.habitat(grid), x, y)
        reach = math.ceil(event.drawn(grid.spacing, length) / min(grid.spacings)) + 1
        rows, columns = (slice(max(k - reach, 0), k + reach + 1) for k in cell)
        profile = event.profile(np.hypot(grid.x[columns] - x, grid.y[rows, None] - y), grid.spacing, length, 2)
        profile *= connected(overlay.open_faces, rows, columns, cell) if overlay else 1
        for index in event.densities or np.flatnonzero(outbreak).tolist():
            if index in self.patchy:
                is_open = [rates > 0 for rates in self.faces(grid, index, time)]
            elif (slot := ("diffusion", (index,))) in self.replaceable:
                is_open = [
                    (shares == 0) | (rates > 0)
                    for shares, rates in zip(*self.replacement(grid, slot, time), strict=True)
                ]
            else:
                continue
            enclosed = connected(is_open, rows, columns, cell)
            profile *= enclosed if enclosed.sum() > 1 else 1
        if not profile.any():
            raise event.entry["at"].error(
                f"the habitat here is too small for cells of {grid.spacing:.3g}. Give a smaller spacing."
            )
        return (rows, columns), profile

    def rate_within(self, act: Intervention, grid: PlaneGrid, compartment: int, values: Values) -> Array | None:
        """None if the intervention leaves it alone."""
        values = values | (inside := self._applied(act, grid, values, act.around(grid)))
        formula = act.diffusion.get(compartment) or self.rate_formula(compartment)
        if compartment in act.diffusion or formula.expression.has(*inside):
            return self._field(formula, grid, values, 0, act.around(grid))
        return None

    def _without_gaps(self, grid: Any, formula: Formula, faces: Faces) -> Faces:
        for symbol, raster in self.rasters.items():
            if self.written_out(formula.expression).xreplace({symbol: sp.S.Zero}) == 0:
                faces = list(map(np.multiply, faces, Overlay(raster.zeros, grid).clear_faces()))
        return faces

    def directions(self, grid: Grid) -> list[Faces]:
        assert self.geography.projection
        steps = [self.geography.projection.unit_steps(*face_places(grid, axis))[:, axis] for axis in range(2)]
        return [list(parts) for parts in zip(*steps, strict=True)]

    def faces(self, grid: Any, compartment: int | None, time: float) -> tuple[Array, Array]:
        """Resistances add along the path between two centres, so that flux is continuous where the rate jumps."""
        overlay = self.geography.overlay(grid)
        if compartment is None:
            faces = between(np.ones(grid.shape), grid)
        else:
            formula = self.rate_formula(compartment)
            faces = self._without_gaps(
                grid, formula, between(self.rate(grid, compartment, self.values(grid, None)), grid)
            )
            for act, values in self._in_force(grid, time):
                if (changed := self.rate_within(act, grid, compartment, values)) is not None:
                    faces = list(map(in_series, faces, between(changed, grid), act.path_shares(grid)))
        across, along = (
            rates * is_open for rates, is_open in zip(faces, overlay.open_faces if overlay else (1, 1), strict=True)
        )
        return across, along


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

"""A scenario on a line or a disc, where a place is a number and an area is an interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.model.scope import X, Y
from epifront.simulation.grid import Grid
from epifront.simulation.landmarks import landmarks
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.maps.environment import SURVEY_CELLS, ScenarioEnvironment
from epifront.simulation.maps.events import Intervention, Introduction
from epifront.simulation.maps.formulas import Formula
from epifront.simulation.maps.parsed import ParsedScenario
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.paths import Faces

_NEEDS_A_PLANE = "Give region = [west, south, east, north] or size = [LX, LY], or leave it out."


class LineIntervention(Intervention):
    def __init__(self, entry: Entry, parsed: ParsedScenario, span: tuple[float, float]) -> None:
        super().__init__(entry, parsed)
        for key in ("polygon", "line", "width"):
            if entry[key]:
                raise entry[key].error("this is for the plane. On a line, give interval = [from, to].")
        self.low, self.high = entry["interval"].numbers(2, "on a line, give interval = [from, to].")
        if not max(self.low, span[0]) < min(self.high, span[1]):
            raise entry["interval"].error(
                f"it covers nothing. Give [from, to] in order, within {span[0]:g} to {span[1]:g}."
            )
        self._span = span

    def shares(self, grid: Grid) -> Array:
        """A node at an end has only half a cell, unless the line is periodic."""
        left, right = grid.x - grid.spacing / 2, grid.x + grid.spacing / 2
        if grid.boundary != "periodic":
            left, right = left.clip(*self._span), right.clip(*self._span)
        low, high = np.clip([self.low, self.high], *self._span)
        inside = right.clip(low, high) - left.clip(low, high)
        if grid.boundary == "periodic":
            inside[0] += max(high - max(low, right[-1]), 0.0)
        return (inside / (right - left)).clip(0, 1)[None]

    def path_shares(self, grid: Grid) -> Faces:
        ends = np.r_[grid.x[0] - grid.spacing, grid.x, grid.x[-1] + grid.spacing].clip(
            *np.clip([self.low, self.high], *self._span)
        )
        shares = (np.diff(ends) / grid.spacing).round(12)
        if grid.boundary == "periodic":
            shares[0] = shares[-1]
        return [shares[None], np.zeros((2, grid.shape[1]))]

    def around(self, grid: Grid) -> Array:
        shares = self.path_shares(grid)[0]
        return shares[:, :-1] + shares[:, 1:] > 0

    def distance(self, place: tuple[float, float]) -> float:
        return max(self.low - place[0], place[0] - self.high, 0.0)

    def outline(self, spacing: float) -> dict[str, Any]:
        return {"interval": [self.low, self.high]}


class LineEnvironment(ScenarioEnvironment):
    """On a `radial` one, x is the distance from the centre, so a place is a circle and an interval a ring."""

    interventions: Sequence[LineIntervention]

    def __init__(self, parsed: ParsedScenario, size: float, radial: bool, given: set[int]) -> None:
        super().__init__(parsed, given)
        scenario, self.radial, self.span = parsed.scenario, radial, (0.0 if radial else -size / 2, size / 2)
        self.interventions = [LineIntervention(entry, parsed, self.span) for entry in scenario.listed("interventions")]
        self._read_introductions()
        for entry in (scenario["habitat"], *parsed.formulas.rasters.values(), scenario["rasters"]):
            if entry.value:
                raise entry.error(f"a line has no map. {_NEEDS_A_PLANE}")
        tables: list[Mapping[Any, Formula]] = [
            parsed.parameters,
            parsed.movement,
            *(event.densities for event in self.introductions),
        ]
        tables += [table for act in self.interventions for table in (act.parameters, act.movement, act.densities)]
        formulas = [formula for table in tables for formula in table.values()]
        for formula in formulas:
            if formula.expression.has(Y):
                raise formula.entry.error("a line or a disc has no y. Write it in x alone, or give size = [LX, LY].")
        for movement in (parsed.movement, *(act.movement for act in self.interventions)) if radial else ():
            for formula in (formula for (table, _), formula in movement.items() if table == "velocity"):
                raise formula.entry.error(
                    "with drift no outbreak stays round. Give size = [LX, LY] in place of radial."
                )
        self._find_what_varies()
        shortest = landmarks(self.model, [f.expression for f in formulas], X, self.span, np.zeros(1)).shortest
        self.detail = min(self.detail, shortest, *((act.high - act.low) / 4 for act in self.interventions))
        self._survey(LineGrid(size / 2 / SURVEY_CELLS, 0 if radial else -SURVEY_CELLS, SURVEY_CELLS, "no-flux"))

    def point(self, entry: Entry) -> tuple[float, ...]:
        return entry.numbers(1, "on a line, a point is one number, its x.")

    def locate(self, entry: Entry) -> tuple[tuple[float, float], str]:
        (x,) = self.point(entry)
        return (x, 0.0), "" if self.span[0] <= x <= self.span[1] else f"off the {'disc' if self.radial else 'line'}"

    def remedy(self, entry: Entry) -> str:
        return f"Give an x from {self.span[0]:g} to {self.span[1]:g}."

    def where(self, x: float, y: float) -> str:
        return f"x = {x:.4g}"

    def value_at(self, grid: Grid, field: Array, points: Array) -> Array:
        return np.interp(points[:, 0], grid.x, field[0])

    def _patch(self, event: Introduction, grid: Grid, time: float, outbreak: Array, length: float) -> tuple[Any, Array]:
        distances, period = np.abs(grid.x - event.place[0])[None], self.span[1] - self.span[0]
        if grid.boundary == "periodic":
            distances = np.minimum(distances, period - distances)
        return ..., event.profile(distances, grid.spacing, length, 2 if self.radial and not event.place[0] else 1)

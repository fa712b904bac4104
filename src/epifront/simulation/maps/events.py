"""A scenario's introductions and interventions."""

import math
from collections.abc import Sequence

import numpy as np

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.simulation.maps.formulas import Formulas
from epifront.simulation.maps.geography import Geography
from epifront.simulation.maps.overlay import Overlay, connected
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.maps.shapes import LATITUDE_FIRST
from epifront.simulation.plane.grid import PlaneGrid

_DEFAULT_RADIUS = 6.0


def nearest_cell(grid: PlaneGrid, habitat: Array | None, x: float, y: float) -> tuple[int, int]:
    cell = grid.cell_at(x, y)
    if habitat is None or habitat[cell]:
        return cell
    rows, columns = np.nonzero(habitat)
    best = np.hypot(grid.x[columns] - x, grid.y[rows] - y).argmin()
    return int(rows[best]), int(columns[best])


class Introduction:
    """A patch that is flat in the middle and exactly zero from its radius on, so that it seeds nothing further off."""

    def __init__(self, entry: Entry, model: Model, formulas: Formulas, geography: Geography) -> None:
        self.entry, (self.place, fault) = entry, geography.locate(entry["at"])
        if fault:
            raise entry["at"].error(f"this point is {fault}. {geography.remedy(entry['at'])}")
        self.radius, self.start = entry["radius"].number(0.0, positive=True), entry["start"].number(0.0)
        self.densities = formulas.table(entry["densities"], model.compartments, "compartment")

    def reach(self, length: float) -> float:
        """`length` is the width of a front."""
        return self.radius or _DEFAULT_RADIUS * length

    def patch(
        self, grid: PlaneGrid, overlay: Overlay | None, fences: Sequence[Sequence[Array]], length: float
    ) -> tuple[tuple[slice, slice], Array]:
        """It crosses no water, and no face that is closed in one of the `fences`, unless it is shut in by that."""
        radius = self.reach(length)
        # A patch too small for the grid is spread wider, with the same total.
        drawn, cell = (
            max(radius, 3 * grid.spacing),
            nearest_cell(grid, overlay.centres if overlay else None, *self.place),
        )
        reach = math.ceil(drawn / min(grid.spacings)) + 1
        rows, columns = (slice(max(k - reach, 0), k + reach + 1) for k in cell)
        distances = np.hypot(grid.x[columns] - self.place[0], grid.y[rows, None] - self.place[1])
        profile = np.maximum(1 - (distances / drawn) ** 4, 0) ** 3 * (radius / drawn) ** 2
        profile *= connected(overlay.open_faces, rows, columns, cell) if overlay else 1
        for open_faces in fences:
            profile *= enclosed if (enclosed := connected(open_faces, rows, columns, cell)).sum() > 1 else 1
        if not profile.any():
            raise self.entry["at"].error(
                f"the habitat here is too small for cells of {grid.spacing:.3g}. Give a smaller spacing."
            )
        return (rows, columns), profile


class Intervention:
    """From `start` to `end` it changes parameters and diffusion in its area; at `start` it changes densities once."""

    def __init__(self, entry: Entry, model: Model, formulas: Formulas, geography: Geography) -> None:
        self.name = entry["name"].label(entry.table.replace("interventions", "Intervention"))
        self.start, self.end = entry["start"].number(0.0), entry["end"].number(math.inf)
        if self.end <= self.start:
            raise entry["end"].error("it must come after the start.")
        self.parameters = formulas.table(entry["parameters"], list(model.parameters), "parameter")
        self.diffusion = formulas.table(entry["diffusion"], model.compartments, "compartment")
        self.densities = formulas.table(entry["densities"], model.compartments, "compartment", with_compartments=True)
        if not (self.parameters or self.diffusion or self.densities):
            raise entry.error(
                'it changes nothing. Give parameters, diffusion or densities, as in densities = { S = "0.2*S" }.'
            )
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

    def holds(self, time: float) -> bool:
        return self.start <= time * (1 + 1e-11) < self.end

    def overlay(self, grid: PlaneGrid) -> Overlay:
        if not self._covered or self._covered.grid != grid:
            self._covered = Overlay(self.area, grid)
        return self._covered

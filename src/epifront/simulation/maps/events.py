"""A scenario's introductions and interventions."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.simulation.grid import Grid
from epifront.simulation.maps.parsed import ParsedScenario, diffusion_slots
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.paths import Faces

# In widths of the front: enough to start most fronts that need a large introduction. And in cells, to show the shape.
_DEFAULT_RADIUS, _LEAST_RADIUS = 6.0, 3


def _require_whole_generations(entry: Entry, parsed: ParsedScenario, **times: float) -> None:
    for key, time in times.items():
        if parsed.model.next and time < math.inf and time % 1:
            raise entry[key].error("a model in [next] has nothing between its generations. Give a whole number.")


class Introduction:
    """A patch that is flat in the middle and exactly zero from its radius on, so that it seeds nothing further off."""

    def __init__(self, entry: Entry, parsed: ParsedScenario, place: tuple[float, float]) -> None:
        self.entry, self.place = entry, place
        self.radius, self.start = entry["radius"].number(0.0, positive=True), entry["start"].number(0.0)
        _require_whole_generations(entry, parsed, start=self.start)
        self.densities = parsed.formulas.table(entry["densities"], parsed.model.compartments, "compartment")

    def reach(self, length: float) -> float:
        """`length` is the width of a front."""
        return self.radius or _DEFAULT_RADIUS * length

    def drawn(self, spacing: float, length: float) -> float:
        return max(self.reach(length), _LEAST_RADIUS * spacing)

    def profile(self, distances: Array, spacing: float, length: float, dimensions: int) -> Array:
        """A patch too small for the grid is spread wider, with the same total."""
        drawn = self.drawn(spacing, length)
        return np.maximum(1 - (distances / drawn) ** 4, 0) ** 3 * (self.reach(length) / drawn) ** dimensions


class Intervention(ABC):
    """From `start` to `end` it changes parameters and movement in its area; at `start` it changes densities once."""

    def __init__(self, entry: Entry, parsed: ParsedScenario) -> None:
        model, formulas = parsed.model, parsed.formulas
        self.name = entry["name"].label(entry.table.replace("interventions", "Intervention"))
        self.start, self.end = entry["start"].number(0.0), entry["end"].number(math.inf)
        if self.end <= self.start:
            raise entry["end"].error("it must come after the start.")
        _require_whole_generations(entry, parsed, start=self.start, end=self.end)
        for table in ("diffusion", "velocity") if model.next else ():
            if entry[table]:
                raise entry[table].error("a model in [next] moves only by its kernels. Change its parameters instead.")
        self.parameters = formulas.table(entry["parameters"], list(model.parameters), "parameter")
        self.diffusion = formulas.table(entry["diffusion"], model.compartments, "compartment")
        self.movement = diffusion_slots(self.diffusion) | formulas.velocities(entry["velocity"])
        self.densities = formulas.table(entry["densities"], model.compartments, "compartment", with_compartments=True)
        if not (self.parameters or self.movement or self.densities):
            raise entry.error(
                "it changes nothing. Give parameters, diffusion, velocity or densities, "
                'as in densities = { S = "0.2*S" }.'
            )

    def holds(self, time: float) -> bool:
        return self.start <= time * (1 + 1e-11) < self.end

    @abstractmethod
    def shares(self, grid: Grid) -> Array:
        """The part of each cell that is inside."""

    @abstractmethod
    def path_shares(self, grid: Grid) -> Faces:
        """The part of each path between two centres that is inside."""

    @abstractmethod
    def around(self, grid: Grid) -> Array:
        """The cells at either end of those paths."""

    @abstractmethod
    def distance(self, place: tuple[float, float]) -> float: ...

    @abstractmethod
    def outline(self, spacing: float) -> dict[str, Any]:
        """For a run's attributes."""

"""`bifurcation`: equilibria and fronts continued in one parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epifront.display import Plotted
from epifront.model.model import Model
from epifront.simulation.progress import Progress
from epifront.studies.axis import single_axis
from epifront.studies.equilibrium_branches import Branch, Equilibria, SpecialPoint
from epifront.studies.front_branches import FrontBranch, Fronts
from epifront.studies.front_events import FrontEvents
from epifront.waves.selection import serial_and_silent


@dataclass(frozen=True)
class SpeedBranch:
    """One front that leaves the disease-free state, by rising value of the parameter."""

    values: list[float]
    speed: list[float]
    speed_error: list[float]
    kind: list[str]
    linear_speed: list[float | None]


@dataclass(frozen=True)
class Bifurcation(Plotted):
    """`points` are the special points of the equilibria, and `front_points` those of the fastest front."""

    parameter: str
    range: tuple[float, float]
    logarithmic: bool
    branches: list[Branch]
    points: list[SpecialPoint]
    fronts: list[SpeedBranch]
    front_points: list[SpecialPoint]
    notes: list[str]
    _model: Model = field(repr=False, compare=False)


def bifurcation(
    model: Model, *, vary: Mapping[str, Any], fronts: bool = False, progress: Progress | None = None
) -> Bifurcation:
    """`vary` is {name: (low, high)}. With `fronts`, those that leave the disease-free state are continued too."""
    axis, speeds, events, notes = single_axis(model, vary), [], [], []
    with serial_and_silent():
        found = Equilibria(axis)
        if fronts:
            finder = FrontEvents(Fronts(axis, progress))
            events = sorted(finder.at_speed(0.0) + finder.turning_pushed(), key=lambda point: point.value)
            speeds, notes = list(map(_speeds, finder.fronts.branches)), finder.notes
    span = axis.low, axis.high
    return Bifurcation(
        axis.name, span, axis.logarithmic, found.branches, found.points, speeds, events, found.notes + notes, model
    )


def _speeds(branch: FrontBranch) -> SpeedBranch:
    places = sorted(branch.known)
    fronts = [branch.known[place] for place in places]
    return SpeedBranch(
        [branch.fronts.axis.value(place) for place in places],
        [front.wave.speed for front in fronts],
        [front.solution.speed_error for front in fronts],
        [front.kind for front in fronts],
        [edge.speed if (edge := front.wave.setting.edge) else None for front in fronts],
    )

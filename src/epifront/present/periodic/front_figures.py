"""A front through its period: its shape at each phase, and its place and speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.arrays import Array
from epifront.local.analysis import Analysis
from epifront.model.model import Model
from epifront.periodic.periods import periods_of
from epifront.present.numbers import Units, number
from epifront.present.panels import Band, Line, Panel
from epifront.present.periodic.forcing import patch_bands, time_limits
from epifront.present.periodic.kinds import shown_course
from epifront.present.periodic.states import season_bands
from epifront.present.style import (
    BLUE,
    GREY,
    RED,
    new_axes,
    new_figure,
    note_left_out,
    plain,
    stacked_compartments,
)
from epifront.waves.periodic.profile import PeriodicWave

if TYPE_CHECKING:
    import xarray as xr

_MOST_CURVES, _FEWEST_GENERATIONS = 6, 4
# Of a compartment's range: less than this is no visible change from the state at an end.
_VISIBLE = 4e-3
# A profile with a larger error may differ visibly from one period to the next, as where its wake alternates.
_REPEATS = 0.02


@dataclass(frozen=True)
class Phases:
    """`places` and each of the `densities` are by phase and point.

    They are on the ground, but with seasons alone in the frame of the mean speed, since a year's advance can be many
    times the front's width.
    """

    times: Array
    places: Array
    densities: dict[str, Array]
    label: str
    heads_right: bool
    limits: tuple[float, float]
    bands: Sequence[Band]

    def chosen(self) -> Array:
        """A few, evenly through the period."""
        return np.arange(0, len(self.times), max(1, math.ceil((len(self.times) - 1) / _MOST_CURVES)))


def phases_of(model: Model, profile: "xr.Dataset") -> Phases:
    periods, units, speed = periods_of(model), Units(model), profile.attrs["speed"]
    times, z = profile["t"].values, profile[next(name for name in profile.dims if name != "t")].values
    rows = np.arange(len(times) if speed or periods.time else 1)
    if periods.space:
        places, label, heads_right = profile["x"].values[rows], f"x ({units.length})", profile.attrs["bearing"] < 180
        times = times[rows]
    elif periods.generations:
        steps, times = len(times) - 1, times[rows]
        if len(rows) > 1 and profile.attrs["error"] < _REPEATS:
            # A short period is shown several times over.
            times = np.arange(steps * math.ceil(_FEWEST_GENERATIONS / steps) + 1.0)
            rows = times.astype(int) % steps
        places = speed * times[:, None] - z
        label, heads_right = f"position ({units.length})", True
    else:
        rows, times, heads_right = rows[:-1], times[:-1], True
        places = np.broadcast_to(-z, (len(rows), len(z)))
        label = f"x − ct ({units.length}), with the mean c = {number(speed, 4)} {units.speed}"
    densities = {name: profile[name].values[rows] for name in model.compartments}
    # With patches, the hosts vary all the way, so only infection shows where the front is.
    limits = _in_view(places, [densities[name] for name in (model.infected if periods.space else densities)])
    return Phases(times, places, densities, label, bool(heads_right), limits, patch_bands(model, *limits))


def _in_view(places: Array, fields: list[Array]) -> tuple[float, float]:
    """As far as the shape visibly differs from both of its ends."""
    values = np.array([field / (np.ptp(field) or 1.0) for field in fields])
    ahead, behind = ((np.abs(values - values[..., [end]]) > _VISIBLE).any(axis=0) for end in (0, -1))
    inside = places[ahead & behind] if (ahead & behind).sum() > 1 else places
    margin = 0.15 * np.ptp(inside)
    return float(max(inside.min() - margin, places.min())), float(min(inside.max() + margin, places.max()))


def _shapes_panel(phases: Phases, name: str, values: Array) -> Panel:
    chosen = phases.chosen()
    colors = map(mpl.colors.to_hex, mpl.colormaps["viridis"](np.linspace(0, 0.88, len(chosen))))
    lines = [
        Line(f"t = {number(phases.times[k], 3)}", phases.places[k], values[k], "-", color)
        for k, color in zip(chosen, colors, strict=True)
    ]
    return Panel("", phases.label, name, lines, {"xlim": phases.limits}, phases.bands, list(phases.densities))


def _mark_ends(axes: Axes, phases: Phases) -> None:
    left, right = ("behind", "ahead") if phases.heads_right else ("ahead", "behind")
    axes.set_title(left, loc="left", color=GREY)
    axes.set_title(right, loc="right", color=GREY)


def phases_figure(model: Model, profile: "xr.Dataset") -> Figure:
    """A panel for each compartment, since their sizes can differ a thousandfold."""
    names, phases = stacked_compartments(model), phases_of(model, profile)
    figure = new_figure((2.1 if len(names) == 1 else 1.0) + 1.3 * len(names))
    panels = figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        _shapes_panel(phases, name, phases.densities[name]).draw(axes, "")
        axes.label_outer()
    _mark_ends(panels[0], phases)
    if (entries := panels[0].get_legend_handles_labels())[0]:
        title = plain(f"time ({Units(model).time})") if len(phases.times) > 1 else None
        figure.legend(*entries, loc="outside right upper", title=title, title_fontsize=9)
    note_left_out(figure, model, names)
    figure.align_ylabels()
    return figure


def plot_phases(model: Model, profile: "xr.Dataset", axes: Axes | None) -> Axes:
    """Of all the infected together."""
    axes, phases = axes or new_axes(), phases_of(model, profile)
    name = " + ".join(model.infected) if len(model.infected) <= 4 else "infected"
    _shapes_panel(phases, name, np.sum([phases.densities[one] for one in model.infected], axis=0)).draw(axes, "")
    _mark_ends(axes, phases)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return axes


def course_panels(model: Model, wave: PeriodicWave, averaged: float | None, analysis: Analysis | None) -> list[Panel]:
    """Its speed, and then its place. With patches alone, the speed is drawn against the place."""
    course, periods, units = shown_course(wave.through_period), periods_of(model), Units(model)
    if not course:
        return []
    times, places = np.array(course.times), np.array(course.places)
    # Its places are along the bearing, and the patches are written in x.
    side = -1 if periods.space and wave.bearing > 180 else 1
    places, when, where = side * places, f"t ({units.time})", f"{'x' if periods.space else 'advance'} ({units.length})"
    seasons, whole = season_bands(model, analysis), time_limits(model, times[-1])
    along, label, bands, limits = times, when, seasons, whole
    if not periods.time:
        along, label, bands = places, where, patch_bands(model, places.min(), places.max())
        limits = {"xlim": (places.min(), places.max())}
    ends = np.array([along.min(), along.max()])
    means = [Line("mean", ends, [wave.speed] * 2, "--", RED)]
    means += [] if averaged is None else [Line("averaged model", ends, [averaged] * 2, ":", GREY)]
    speeds = Line("the front", np.repeat(along, 2)[1:-1], np.repeat(course.speeds, 2), "-", BLUE)
    zero = Line("", ends, [0, 0], "-", GREY, thin=True)
    track = [
        Line("the front", times, places, ".-" if model.next else "-", BLUE),
        Line("mean", times[[0, -1]], places[0] + side * wave.speed * times[[0, -1]], "--", RED),
    ]
    return [
        Panel("Speed", label, f"speed ({units.speed})", [zero, speeds, *means], limits, bands),
        Panel("Place", when, where, track, whole, seasons),
    ]

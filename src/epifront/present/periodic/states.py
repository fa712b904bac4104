"""What takes the place of a phase portrait: the states that repeat, or the course of separate generations."""

import numpy as np

from epifront.arrays import Array
from epifront.local.analysis import Analysis, Equilibrium
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.model.model import Model
from epifront.periodic.dynamics import periodic_dynamics
from epifront.periodic.periods import periods_of
from epifront.present.numbers import Units, number
from epifront.present.panels import Band, Line, Panel
from epifront.present.periodic.forcing import patch_bands, time_limits
from epifront.present.periodic.kinds import is_averaged
from epifront.present.phase import equilibrium_dots
from epifront.present.runs import with_true_totals
from epifront.present.style import BLUE, GREY, PALETTE, RED, SEASON, shown_compartments

_GENERATIONS = 40
_MOST_PANELS = 6
TITLES = {"cycles": "Cycles", "patterns": "Patterns", "cobweb": "Cobweb", "generations": "Generation by generation"}


def states_kind(model: Model) -> str:
    """What `states_panel` draws, as a key of `TITLES`."""
    periods = periods_of(model)
    if periods.time or periods.space:
        return "cycles" if periods.time else "patterns"
    numerics = periodic_dynamics(model).numerics
    return "cobweb" if numerics.size == 1 and not numerics.fixed_delays.any() else "generations"


def states_panel(model: Model, analysis: Analysis) -> Panel:
    """All in one panel. Of several compartments it shows one state: the last that is stable, or else the last."""
    if not is_averaged(model):
        dynamics = periodic_dynamics(model).averaged
        return _cobweb(dynamics, analysis) if states_kind(model) == "cobweb" else _generations(dynamics, analysis)
    axis, names = _axes(model)[0], _drawn_compartments(model, analysis)
    if len(model.compartments) == 1:
        return _compartment_panel(model, analysis, names[0], axis)
    equilibria = analysis.equilibria
    chosen = next((found for found in reversed(equilibria[1:]) if found.stable), equilibria[-1])
    lines = []
    for name, color in zip(names, PALETTE, strict=False):
        places, values = _course(model, chosen, name, axis)
        top = values.max() or 1.0
        lines.append(Line(f"{name} / {number(top, 3)}", places, values / top, _style(model, axis), color))
    title = ", ".join(filter(None, (chosen.kind, "" if chosen.stable else "unstable", _other_axis(model, axis))))
    return _over_period(model, analysis, axis, Panel(title, "", "scaled density", lines, {"ylim": (0, 1.04)}))


def states_panels(model: Model, analysis: Analysis) -> list[Panel]:
    """With seasons or patches: a panel for each compartment, and with both, one along each."""
    names = compartments_in_states(model, analysis)
    return [_compartment_panel(model, analysis, name, axis) for axis in _axes(model) for name in names]


def compartments_in_states(model: Model, analysis: Analysis) -> list[str]:
    """Those that the report's figure of the states has room for."""
    if not is_averaged(model):
        return shown_compartments(model)
    names = sorted(_drawn_compartments(model, analysis), key=lambda name: name not in analysis.infected)
    return [name for name in model.compartments if name in names[: _MOST_PANELS // len(_axes(model))]]


def _axes(model: Model) -> list[str]:
    periods = periods_of(model)
    return [axis for axis, period in (("t", periods.time), ("x", periods.space)) if period]


def _other_axis(model: Model, axis: str) -> str:
    return "".join(f"mean over {other}" for other in _axes(model) if other != axis)


def _drawn_compartments(model: Model, analysis: Analysis) -> list[str]:
    """Not those that only keep a count."""
    return [name for name in shown_compartments(model) if all(name in (e.course or ()) for e in analysis.equilibria)]


def _style(model: Model, axis: str) -> str:
    return ".-" if model.next and axis == "t" else "-"


def _course(model: Model, equilibrium: Equilibrium, name: str, axis: str) -> tuple[Array, Array]:
    """Along one axis, as its mean over any other."""
    assert equilibrium.course
    places, values = np.array(equilibrium.course[axis]), np.array(equilibrium.course[name])
    if values.ndim == 2:
        values = values.mean(axis=1) if axis == "t" else values[:-1].mean(axis=0)
    if axis == "x":
        # The samples stop short of the ends, and the pattern goes on beyond them.
        places = np.r_[-places[0], places, places[-1] + 2 * places[0]]
        values = np.r_[values[-1], values, values[0]]
    return places, values


def _compartment_panel(model: Model, analysis: Analysis, name: str, axis: str) -> Panel:
    lines = []
    for index, (equilibrium, color) in enumerate(zip(analysis.equilibria, PALETTE, strict=False), start=1):
        label = f"{index}: {equilibrium.kind}{'' if equilibrium.stable else ', unstable'}"
        style = _style(model, axis) if equilibrium.stable else "--"
        lines.append(Line(label, *_course(model, equilibrium, name, axis), style, color))
    top = max(np.max(line.y) for line in lines) or 1.0
    panel = Panel(_other_axis(model, axis), "", name, lines, {"ylim": (-0.04 * top, 1.06 * top)})
    return _over_period(model, analysis, axis, panel)


def season_bands(model: Model, analysis: Analysis | None) -> list[Band]:
    seasons, bands = periods_of(model).time, []
    for start, end in (analysis and analysis.growing_seasons) or ():
        assert seasons
        parts = (start, min(end, seasons.length)), (0.0, end - seasons.length)
        bands += [Band("an introduction grows", low, high, SEASON) for low, high in parts if high > low]
    return bands


def _over_period(model: Model, analysis: Analysis, axis: str, panel: Panel) -> Panel:
    length, units = periods_of(model).lengths[axis], Units(model)
    bands = season_bands(model, analysis) if axis == "t" else patch_bands(model, 0.0, length)
    label = f"t ({units.time})" if axis == "t" else f"x ({units.length})"
    limits = time_limits(model, length) if axis == "t" else {"xlim": (0, length)}
    return Panel(panel.title, label, panel.ylabel, panel.lines, {**panel.limits, **limits}, bands, model.compartments)


def _orbit(dynamics: LocalDynamics, start: Array) -> Array:
    """By generation and compartment, where all is uniform. Earlier generations were as the first."""
    numerics, states = dynamics.numerics, [start]
    ago = np.r_[np.zeros(numerics.size), numerics.fixed_delays].astype(int)
    for now in range(_GENERATIONS):
        seen = np.array(states)[(now - ago).clip(0), numerics.sources]
        # The rates of a model in generations are the change in one step.
        if not np.isfinite(following := states[-1] + numerics.rates(seen)).all():
            break
        states.append(following)
    return np.array(states)


def _cobweb(dynamics: LocalDynamics, analysis: Analysis) -> Panel:
    (name,) = dynamics.numerics.model.compartments
    scale = model_scales(dynamics).densities[0]
    thresholds = [e.state[name] for e in analysis.equilibria[1:] if e.instability == "uniform"]
    if not analysis.equilibria[0].stable_well_mixed:
        starts = {"from a small introduction": 0.02 * scale}
    elif thresholds:
        starts = {"from below the threshold": 0.8 * thresholds[0], "from above the threshold": 1.2 * thresholds[0]}
    else:
        starts = {"from a large introduction": 0.6 * scale}
    orbits = {label: _orbit(dynamics, np.array([start]))[:, 0] for label, start in starts.items()}
    # An orbit that grows without bound would leave nothing else to see.
    top = 1.12 * min(max(scale, *(orbit.max() for orbit in orbits.values())), 8 * scale)
    density = np.linspace(0, top, 600)
    lines = [
        Line("no change", density[[0, -1]], density[[0, -1]], ":", GREY),
        Line("the next generation", density, density + dynamics.numerics.rates(density[None])[0], "-", BLUE),
    ]
    for (label, orbit), color in zip(reversed(orbits.items()), (RED, GREY), strict=False):
        corners = np.repeat(orbit.clip(-top, 2 * top), 2)
        lines.append(Line(label, corners[:-1], corners[1:], "-", color, thin=True))
    equilibria = np.array([equilibrium.state[name] for equilibrium in analysis.equilibria])
    lines += equilibrium_dots(analysis, np.column_stack([equilibria, equilibria]))
    return Panel("", f"{name}(t)", f"{name}(t + 1)", lines, {"xlim": (0, top), "ylim": (0, top)}, names=[name])


def _generations(dynamics: LocalDynamics, analysis: Analysis) -> Panel:
    model, is_small = dynamics.numerics.model, not analysis.equilibria[0].stable_well_mixed
    start = dynamics.free.state + (0.01 if is_small else 1.0) * dynamics.large_introduction
    orbit, lines = _orbit(dynamics, with_true_totals(dynamics, start)), []
    for name, color in zip(shown_compartments(model), PALETTE, strict=False):
        values = orbit[:, model.compartments.index(name)]
        top = np.abs(values).max() or 1.0
        lines.append(Line(f"{name} / {number(top, 3)}", np.arange(len(values)), values / top, ".-", color))
    title = f"from a {'small' if is_small else 'large'} introduction"
    return Panel(
        title,
        f"t ({Units(model).time})",
        "scaled density",
        lines,
        {"xlim": (0, _GENERATIONS)},
        names=model.compartments,
    )

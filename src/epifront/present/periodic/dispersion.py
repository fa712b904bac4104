"""Mean speed against steepness for the leading edge, beside the same for the averaged model."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from epifront.arrays import Array
from epifront.errors import EpifrontError
from epifront.model.model import Model
from epifront.periodic.dynamics import PeriodicDynamics, periodic_dynamics
from epifront.periodic.edges import PeriodicEdge, PeriodicTail, invasion_of
from epifront.present.numbers import Units, number
from epifront.present.panels import Line, Panel
from epifront.present.periodic.kinds import is_averaged
from epifront.present.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from epifront.serial import serial_and_silent
from epifront.waves.linear import linear_speed

# As multiples of the edge's own decay rate.
_SHALLOWEST, _STEEPEST = 0.2, 2.6
# A point is computed to this share of its value, and left out if its error stays above the second.
_AIM, _VISIBLE = 1e-3, 1e-2


@serial_and_silent()
def periodic_edge_panel(model: Model, points: int = 30) -> Panel:
    """It has no lines where there is no exponential edge, and its title says why."""
    linear, units, dynamics = linear_speed(model), Units(model), periodic_dynamics(model)
    labels = f"decay rate ({units.per_length})", f"{'mean ' if is_averaged(model) else ''}speed ({units.speed})"
    if not (linear.decay_rate and (edge := invasion_of(dynamics).edge)):
        return Panel(f"No exponential edge: {linear.reason}", *labels, [])
    steepest = min(_STEEPEST * edge.decay, edge.decay + 0.95 * (edge.tail.steepest - edge.decay))
    shallower = edge.decay * np.geomspace(_SHALLOWEST, 1, points - points // 3)
    decays = np.r_[shallower, np.linspace(edge.decay, steepest, points // 3 + 1)[1:]]
    # A dragged edge is not at the lowest point of its own curve, but where that meets the curve of its source.
    sources = [tail for tail in invasion_of(dynamics).tails if edge.drag and tail.compartments[0] in edge.drag.sources]

    def names(tail: PeriodicTail) -> str:
        return ", ".join(model.compartments[index] for index in tail.compartments)

    label = names(edge.tail) if sources else "this model" if is_averaged(model) else ""
    lines = [Line(label, decays, _speeds(partial(_growth, edge.tail, edge.decay), decays), "-", BLUE)]
    for tail, color in zip(sources, (ORANGE, GREEN, PURPLE), strict=False):
        own = decays[decays < tail.steepest]
        lines.append(Line(names(tail), own, _speeds(partial(_growth, tail, 0.0), own), "--", color))
    # For Fisher's equation this is the speed itself, and it is positive whatever the drift.
    rise = 2 * edge.tail.at_rest.value / edge.decay
    low, high = edge.speed - rise, edge.speed + 1.4 * rise
    if is_averaged(model) and (averaged := _averaged_curve(dynamics, edge, decays)):
        lines.append(averaged)
        least = float(np.nanmin(np.asarray(averaged.y)))
        low, high = min(low, max(least - 0.1 * rise, low - rise)), max(high, least + 0.3 * rise)
    lines.append(Line(f"linear speed {number(edge.speed)}", [edge.decay], [edge.speed], "o", RED))
    limits = {"xlim": (0, 1.02 * steepest), "ylim": (low, high)}
    return Panel("Speed of an exponential leading edge", *labels, lines, limits)


def _growth(tail: PeriodicTail, resolved: float, decay: float) -> float:
    """Its meshes serve up to the decay rate `resolved`. A steeper tail can have spurious modes on them."""
    if decay <= resolved:
        return tail.growth(decay)
    found = tail.dynamics.settled(tail.members, decay, _AIM, tail.level)
    return found.value if found.error <= _VISIBLE * (abs(found.value) + abs(tail.at_rest.value)) else np.nan


def _speeds(growth: Callable[[float], float], decays: Array) -> Array:
    speeds = np.full(len(decays), np.nan)
    for index, decay in enumerate(decays.tolist()):
        with suppress(EpifrontError):
            speeds[index] = growth(decay) / decay
    return np.where(np.isfinite(speeds), speeds, np.nan)


def _averaged_curve(dynamics: PeriodicDynamics, edge: PeriodicEdge, decays: Array) -> Line | None:
    members = edge.tail.compartments
    if dynamics.periods.generations:
        steady = periodic_dynamics(dynamics.periods.averaged)
        unknowns = steady.members(np.isin(np.arange(steady.numerics.size), members))
        speeds = _speeds(lambda decay: steady.settled(unknowns, decay, _AIM).value, decays)
    else:
        system = dynamics.averaged.free.linearisation.system.part(members)
        speeds = _speeds(lambda decay: system.rightmost(decay).real, decays)
    return Line("each rate at its mean", decays, speeds, "--", GREY) if np.isfinite(speeds).any() else None

"""The phase portrait of the well-mixed model."""

from collections.abc import Iterator

import numpy as np
from contourpy import contour_generator

from epifront.arrays import Array
from epifront.local.analysis import Analysis
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.present.numbers import Units
from epifront.present.panels import Line, Panel
from epifront.present.runs import portrait_orbits
from epifront.present.style import BLUE, GREEN, GREY, INK, RED


def phase_panel(dynamics: LocalDynamics, analysis: Analysis, orbits: list[Array] | None = None) -> Panel:
    """`orbits` are those of `portrait_orbits`, if they are at hand."""
    model, states = dynamics.numerics.model, np.array(dynamics.states)
    if dynamics.numerics.size == 1:
        density, (name,) = np.linspace(0, 1.15 * model_scales(dynamics).densities[0], 400), model.compartments
        lines = [
            Line("", density[[0, -1]], [0, 0], ":", GREY),
            Line("rate of change", density, dynamics.numerics.rates(density[None])[0], "-", BLUE),
        ]
        labels, points = [name, f"d{name}/dt ({Units(model).rate})"], np.pad(states, ((0, 0), (0, 1)))
        limits = {"xlim": (0, density[-1])}
    else:
        pair = _plane(dynamics)
        (lines, top), points = _phase_plane(dynamics, pair, orbits or portrait_orbits(model)), states[:, pair]
        labels, limits = [model.compartments[index] for index in pair], {"xlim": (0, top[0]), "ylim": (0, top[1])}
    return Panel(
        "", labels[0], labels[1], [*lines, *equilibrium_dots(analysis, points)], limits, names=model.compartments
    )


def equilibrium_dots(analysis: Analysis, points: Array) -> list[Line]:
    stable = np.array([equilibrium.stable_well_mixed for equilibrium in analysis.equilibria])
    return [
        Line(f"{label} equilibrium", points[chosen, 0], points[chosen, 1], "o", fill)
        for chosen, fill, label in ((stable, INK, "stable"), (~stable, "white", "unstable"))
        if chosen.any()
    ]


def _plane(dynamics: LocalDynamics) -> list[int]:
    """The hosts that infection depletes most, against the last named infected compartment that persists."""
    model, free = dynamics.numerics.model, dynamics.free
    named = [model.compartments.index(name) for name in model.infected]
    infected = [index for index in named if dynamics.established is None or dynamics.established[index] > 0][
        -1:
    ] or named
    drain = -dynamics.numerics.rates(free.state + 0.01 * dynamics.large_introduction) / np.where(
        free.state > 0, free.state, np.inf
    )
    drain[infected[-1]] = -np.inf
    return [int(drain.argmax()), infected[-1]]


def _phase_plane(dynamics: LocalDynamics, pair: list[int], orbits: list[Array]) -> tuple[list[Line], Array]:
    *others, small = (orbit[:, pair] for orbit in orbits)
    top = 1.06 * np.vstack([np.array(dynamics.states)[:, pair], small, *others]).max(axis=0)
    top = np.where(top > 0, top, model_scales(dynamics).densities[pair])
    lines = [Line("from other starts", path[:, 0], path[:, 1], "-", GREY, _arrow(path / top)) for path in others]
    lines.append(Line("from a small introduction", small[:, 0], small[:, 1], "-", RED, _arrow(small / top)))
    return [*(_nullclines(dynamics, pair, top) if dynamics.numerics.size == 2 else ()), *lines], top


def _arrow(path: Array) -> int | None:
    travelled = np.cumsum(np.hypot(*np.diff(path, axis=0).T))
    return int(np.searchsorted(travelled, min(0.3, 0.4 * travelled[-1]))) if travelled[-1] > 0.05 else None


def _nullclines(dynamics: LocalDynamics, pair: list[int], top: Array) -> Iterator[Line]:
    x, y = np.meshgrid(*(np.linspace(1e-6 * end, end, 200) for end in top))
    rates = dynamics.numerics.rates(np.array([x, y])[np.argsort(pair)])
    for index, color in zip(pair, (BLUE, GREEN), strict=True):
        if index in dynamics.numerics.system.instant:
            # A renewal follows its past, and is at rest on no curve of the present.
            continue
        for curve in map(np.asarray, contour_generator(x, y, np.ma.masked_invalid(rates[index])).lines(0)[:20]):
            yield Line(f"{dynamics.numerics.model.compartments[index]} at rest", curve[:, 0], curve[:, 1], "--", color)

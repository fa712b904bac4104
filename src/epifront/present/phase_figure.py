"""The phase portrait of the well-mixed model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.arrays import Array
from epifront.local.analysis import Analysis
from epifront.local.landscape import Landscape, landscape
from epifront.model.model import Model
from epifront.present.numbers import Units
from epifront.present.style import BLUE, GREEN, GREY, INK, RED, label_density, new_figure, plain
from epifront.simulation.scales import model_scales
from epifront.simulation.well_mixed import orbits


def phase_portrait(model: Model, analysis: Analysis) -> Figure:
    land, figure = landscape(model), new_figure(3.9)
    axes = figure.subplots()
    if land.numerics.size == 1:
        points = _phase_line(axes, land)
    else:
        pair = _plane(land)
        _phase_plane(axes, land, pair)
        points = np.array(land.states)[:, pair]
    stable = np.array([equilibrium.stable_well_mixed for equilibrium in analysis.equilibria])
    for chosen, fill, label in ((stable, INK, "stable"), (~stable, "white", "unstable")):
        if chosen.any():
            axes.plot(
                *points[chosen].T, "o", mfc=fill, mec=INK, ms=8, label=f"{label} equilibrium", clip_on=False, zorder=5
            )
    figure.legend(loc="outside right upper")
    return figure


def _phase_line(axes: Axes, land: Landscape) -> Array:
    model, top = land.numerics.model, 1.15 * model_scales(land).densities[0]
    density = np.linspace(0, top, 600)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.plot(density, land.numerics.rates(density[None])[0], color=BLUE, label="rate of change")
    name = model.compartments[0]
    axes.set(xlabel=plain(name), ylabel=plain(f"d{name}/dt ({Units(model).rate})"), xlim=(0, top))
    return np.array([[state[0], 0.0] for state in land.states])


def _plane(land: Landscape) -> list[int]:
    """The hosts that infection depletes most, against the last named infected compartment that persists."""
    model, free = land.numerics.model, land.free
    named = [model.compartments.index(name) for name in model.infected]
    infected = [index for index in named if land.established is None or land.established[index] > 0][-1:] or named
    drain = -land.numerics.rates(free.state + 0.01 * land.large_introduction) / np.where(
        free.state > 0, free.state, np.inf
    )
    drain[infected[-1]] = -np.inf
    return [int(drain.argmax()), infected[-1]]


def _with_true_totals(land: Landscape, state: Array) -> Array:
    """In a closed population the infected are taken from the others."""
    for law, total in zip(land.balance.laws, land.balance.totals, strict=True):
        others = (law > 0) & ~land.free.infected
        if (law >= 0).all() and (stock := law[others] @ state[others]) > 0:
            state = np.where(others, state * max(0.0, 1 + (total - law @ state) / stock), state)
    return state


def _phase_plane(axes: Axes, land: Landscape, pair: list[int]) -> None:
    model, scales = land.numerics.model, model_scales(land)
    starts = [land.free.state + share * land.large_introduction for share in (0.002, 0.3, 1.2)]
    if land.established is not None:
        starts += [land.established * np.where(land.free.infected, 0.15, 0.6)]
    paths = [path[:, pair] for path in orbits(model, [_with_true_totals(land, s) for s in starts], 150 * scales.time)]
    top = 1.06 * np.vstack([np.array(land.states)[:, pair], *paths]).max(axis=0)
    top = np.where(top > 0, top, scales.densities[pair])
    for k, path in enumerate(paths):
        if k == 0:
            axes.plot(*path.T, color=RED, label="from a small introduction", zorder=4)
        else:
            axes.plot(*path.T, color=GREY, lw=1, label="from other starts" * (k == 1))
        _arrow(axes, path, top, RED if k == 0 else GREY)
    if land.numerics.size == 2:
        _nullclines(axes, land, pair, top)
    axes.set(xlabel=plain(model.compartments[pair[0]]), xlim=(0, top[0]), ylim=(0, top[1]))
    label_density(axes, model.compartments[pair[1]])


def _arrow(axes: Axes, path: Array, top: Array, color: str) -> None:
    travelled = np.cumsum(np.hypot(*(np.diff(path, axis=0) / top).T))
    if travelled[-1] > 0.05:
        k = int(np.searchsorted(travelled, min(0.3, 0.4 * travelled[-1])))
        style = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 13}
        axes.annotate("", tuple(path[k + 1]), tuple(path[k]), arrowprops=style)


def _nullclines(axes: Axes, land: Landscape, pair: list[int], top: Array) -> None:
    mesh = np.meshgrid(*(np.linspace(1e-6 * end, end, 240) for end in top))
    rates = land.numerics.rates(np.array(mesh)[np.argsort(pair)])
    for index, color in zip(pair, (BLUE, GREEN), strict=True):
        if np.nanmin(rates[index]) < 0 < np.nanmax(rates[index]):
            axes.contour(*mesh, rates[index], [0], colors=color, linewidths=1.1, linestyles="dashed")
            axes.plot(
                [], [], "--", color=color, lw=1.1, label=plain(f"{land.numerics.model.compartments[index]} at rest")
            )

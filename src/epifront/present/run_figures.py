"""Figures of a simulated run."""

import json
import math
from collections.abc import Mapping
from functools import reduce

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    align_labels,
    label_density,
    new_axes,
    new_figure,
    note_left_out,
    plain,
    stack_height,
    stacked_compartments,
)
from epifront.simulation.labels import compartments, named


def _in_view(run: xr.Dataset) -> xr.Dataset:
    """Half of a symmetric run, and not the empty line far beyond the front. A scenario is shown whole."""
    if "scenario" in run.attrs:
        return run
    if run.attrs.get("drifts"):
        return _around_the_outbreak(run)
    x, reach = run["x"].values, np.abs(named(run, "front_position").values)
    far = 1.2 * np.nanmax(reach) if np.isfinite(reach[-1]) else x[-1]
    fields = [run[name].values for name in compartments(run)]
    symmetric = x[0] == -x[-1] and all(map(_is_symmetric, fields))
    if not np.isfinite(reach[-1]):
        relief = [np.abs(v - v[:, -1:]).max(axis=0) > 1e-4 * v.max() for v in fields]
        far = 1.2 * np.abs(x[np.any(relief, axis=0)]).max(initial=0) or far
    return run.sel(x=slice(0 if symmetric else -far, max(far, 8 * (x[1] - x[0]))))


def _is_symmetric(field: Array) -> bool:
    """A mirrored run is so exactly, which is far quicker to see."""
    return np.array_equal(field, field[:, ::-1]) or np.allclose(field, field[:, ::-1], atol=1e-9 * field.max())


def is_shown_halved(run: xr.Dataset) -> bool:
    return not run.attrs.get("drifts") and bool(run["x"][0] < 0 <= _in_view(run)["x"][0])


def _around_the_outbreak(run: xr.Dataset) -> xr.Dataset:
    """As far as anything differs from the far field, which with drift is not alike on both sides."""
    x, fields = run["x"].values, [run[name].values for name in compartments(run)]
    relief = [np.maximum(np.abs(v - v[:, :1]), np.abs(v - v[:, -1:])).max(axis=0) > 1e-3 * v.max() for v in fields]
    if len(marked := x[np.any(relief, axis=0)]) < 2:
        return run
    margin = max(0.08 * np.ptp(marked), 8 * (x[1] - x[0]))
    return run.sel(x=slice(marked[0] - margin, marked[-1] + margin))


def _frames(model: Model, run: xr.Dataset) -> Array:
    """Five or so. After the start they are all of the season in which infection is highest, so that they compare."""
    t, period = run["t"].values, json.loads(run.attrs.get("period", "{}")).get("t")
    frames = np.arange(len(t))
    if period and t[-1] >= 4 * period:
        last = np.flatnonzero(t > t[-1] - period * (1 - 1e-9))
        peaks = np.sum([run[name].values[last].max(axis=1) for name in model.infected], axis=0)
        phases = (t - t[last[peaks.argmax()]]) / period
        alike = np.union1d(0, np.flatnonzero(np.abs(phases - phases.round()) < 1e-6))
        frames = alike if len(alike) >= 5 else frames
    return np.unique(frames[np.linspace(0, len(frames) - 1, 5).round().astype(int)])


def snapshots(model: Model, run: xr.Dataset) -> Figure:
    names, units, run = stacked_compartments(model), Units(model), _in_view(run)
    figure = new_figure(1.0 + stack_height(len(names)))
    panels = figure.subplots(len(names), 1, squeeze=False)[:, 0]
    frames = _frames(model, run)
    colors = mpl.colormaps["viridis"](np.linspace(0.85, 0, len(frames)))
    for axes, name in zip(panels, names, strict=True):
        for frame, color in zip(frames, colors, strict=True):
            label = plain(f"t = {number(run['t'].values[frame], 3)}") if axes is panels[0] else None
            axes.plot(run["x"].values, run[name].values[frame], color=color, lw=1.4, label=label)
        axes.set(xlim=run["x"].values[[0, -1]], ylim=(0, 1.06 * run[name].values[frames].max() or 1))
        label_density(axes, name)
    for axes in panels[:-1]:
        axes.set_xticks([])
    panels[-1].set_xlabel(plain(f"position ({units.length})"))
    figure.legend(loc="outside upper center", ncols=len(frames), title=plain(f"time ({units.time})"), title_fontsize=9)
    note_left_out(figure, model, names)
    align_labels(figure, list(panels))
    return figure


def plot_run(model: Model, run: xr.Dataset, axes: Axes | None) -> Axes:
    axes = axes or new_axes()
    if "y" in run.dims:
        from epifront.present.map_figures import draw_isochrones

        draw_isochrones(run, axes)
    else:
        _draw_space_time(model, run, None, axes)
    return axes


def space_time(model: Model, run: xr.Dataset, linear_speed: float | None) -> Figure:
    _draw_space_time(model, run, linear_speed, (figure := new_figure(3.8)).subplots())
    return figure


def _draw_space_time(model: Model, run: xr.Dataset, linear_speed: float | None, axes: Axes) -> None:
    units, run, figure = Units(model), _in_view(run), axes.figure
    x, t = run["x"].values, run["t"].values
    infection = reduce(np.add, (run[name].transpose("t", "x").values for name in model.infected))
    # The burst that follows a large introduction would otherwise wash out the front.
    top = max(infection[len(t) // 10 :].max(), 0.05 * infection.max()) or 1.0
    # Each row is centred on its snapshot's time, which shows when there are few.
    extent = x[0], x[-1], -t[1] / 2, t[-1] + t[1] / 2
    image = axes.imshow(infection, origin="lower", extent=extent, aspect="auto", cmap="YlOrBr", vmin=0, vmax=top)
    if run.attrs.get("generations"):
        image.set_interpolation("nearest")
    label = " + ".join(model.infected) if len(model.infected) <= 4 else "infected"
    label_density(
        figure.colorbar(image, extend="max" if infection.max() > 1.01 * top else "neither").ax, label, model.infected
    )
    if linear_speed:
        start = np.nan_to_num(named(run, "front_position").values[0])
        axes.plot(start + linear_speed * t, t, "--", color=BLUE, lw=1.2, label="at the linear speed")
    if run.attrs.get("drifts"):
        for name, label in (("front_position", "edges"), ("opposite_front_position", "")):
            axes.plot(named(run, name).values, t, color="black", lw=0.7, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left" if x[0] + x[-1] < 0 and run.attrs.get("drifts") else "lower right")
    axes.set(
        xlabel=plain(f"position ({units.length})"),
        ylabel=plain(f"time ({units.time})"),
        xlim=(x[0], x[-1]),
        ylim=(0, t[-1]),
    )


def speed_history(model: Model, run: xr.Dataset, predictions: Mapping[str, float]) -> Figure:
    """With drift, a second panel has the opposite edge."""
    units, drifts = Units(model), bool(run.attrs.get("drifts"))
    has_two = drifts and math.isfinite(run.attrs["opposite_front_speed"])
    figure = new_figure(5.3 if has_two else 3.4)
    panels = figure.subplots(1 + has_two, 1, sharex=True, squeeze=False)[:, 0]
    (t, speeds), limit = _speeds_through_time(run, "front", "front_position"), run.attrs["front_speed"]
    if not drifts:
        speeds *= math.copysign(1, limit * np.nanmedian(speeds))
    _draw_speeds(run, panels[0], t, speeds, limit, predictions)
    figure.legend(loc="outside upper center", ncols=2)
    if has_two:
        t, speeds = _speeds_through_time(run, "opposite", "opposite_front_position")
        _draw_speeds(run, panels[1], t, -speeds, run.attrs["opposite_front_speed"], {})
    for axes, label in zip(panels, ("speed", "opposite speed"), strict=False):
        axes.set_ylabel(plain(f"{label}\n({units.speed})" if has_two else f"{label} ({units.speed})"))
    panels[-1].set_xlabel(plain(f"time ({units.time})"))
    return figure


def position_history(model: Model, run: xr.Dataset) -> Figure:
    """Of a front that accelerates, on axes that make its law a straight line."""
    units, t, growth = Units(model), run["t"].values[1:], json.loads(run.attrs["acceleration"])
    edges = [np.abs(named(run, name).values[1:]) for name in ("front_position", "opposite_front_position")]
    distances, axes = np.fmax(*edges), (figure := new_figure(3.0)).subplots()
    last = np.flatnonzero(np.isfinite(distances))[-1]
    if growth["law"] == "exponential":
        law, label = np.exp(growth["rate"] * (t - t[last])), f"exp({number(growth['rate'], 3)} t)"
    else:
        law, label = (t / t[last]) ** growth["power"], f"t^{number(growth['power'], 3)}"
        axes.set_xscale("log")
    axes.semilogy(t, distances, color=RED, label="simulated")
    axes.plot(t[last // 3 :], (distances[last] * law)[last // 3 :], "--", color=BLUE, lw=1.4, label=plain(label))
    axes.set(xlabel=plain(f"time ({units.time})"), ylabel=plain(f"position of the front ({units.length})"))
    axes.legend(loc="upper left")
    return figure


def _speeds_through_time(run: xr.Dataset, edge: str, position: str) -> tuple[Array, Array]:
    """At each snapshot; or, one fewer than the times, from each whole period to the next."""
    if marks := json.loads(run.attrs.get("marks", "{}")).get(edge):
        times, positions = np.array(marks)
        return times, np.diff(positions) / np.diff(times)
    return run["t"].values, np.gradient(named(run, position).values, run["t"].values)


def _draw_speeds(
    run: xr.Dataset, axes: Axes, t: Array, speeds: Array, limit: float, predictions: Mapping[str, float]
) -> None:
    if len(speeds) < len(t):
        lengths = json.loads(run.attrs["period"])
        unit = "generations" if run.attrs.get("generations") else "periods" if "t" in lengths else "cells"
        axes.stairs(speeds, t, baseline=None, color=RED, lw=1.5, label=f"simulated, over whole {unit}")
    else:
        axes.plot(t, speeds, color=RED, label="simulated, at each time")
    axes.axhline(limit, color=ORANGE, lw=3, alpha=0.6, label="simulated, limit")
    for (label, speed), color, dashes in zip(predictions.items(), (BLUE, GREEN), ("--", ":"), strict=False):
        axes.axhline(speed, color=color, ls=dashes, lw=1.4, label=label)
    late = speeds[len(t) // 8 :]
    shown = [limit, *predictions.values(), *late[np.isfinite(late)]]
    margin = max(0.35 * np.ptp(shown), 0.01 * abs(limit), 1e-3 * run.attrs["spacing"] / (t[1] - t[0]))
    axes.set(xlim=(0, float(run["t"][-1])), ylim=(min(shown) - margin, max(shown) + margin))

"""Figures of thresholds and of bifurcations."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.arrays import Array
from epifront.local.kernel_shapes import depends_on_bearing, may_drift
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.study_text import shown_compartment
from epifront.present.style import BLUE, GREY, INK, REGIMES, label_density, new_axes, new_figure, plain, typeset
from epifront.present.sweep_figures import plot_sweep
from epifront.studies.bifurcation import Bifurcation, SpeedBranch, bifurcation
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.studies.sweeps.sweep import sweep
from epifront.studies.threshold import OF_FRONTS, Threshold

_STABILITY = {
    (True, True): ("stable", "-"),
    (False, True): ("stable only if well mixed", "-."),
    (False, False): ("unstable", "--"),
}


def plot_threshold(model: Model, result: Threshold, axes: Axes | None) -> Axes:
    """The curve on which it lies is computed again, since the search keeps only what it needs."""
    vary, (question, _, target) = {result.parameter: result.range}, result.where.partition("=")
    if question == "R0":
        low, high = result.range
        spacing = ":log" if 0 < 100 * low < high else ""
        found = sweep(model, vary={result.parameter: f"{low!r}:{high!r}:100{spacing}"}, quantities="R0", workers=1)
        axes = plot_sweep(found, axes)
    else:
        of_front = question in OF_FRONTS
        axes = plot_bifurcation(
            model, bifurcation(model, vary=vary, fronts=of_front), axes, "speed" if of_front else None
        )
    for crossing in result.crossings:
        axes.axvline(crossing.value, color=GREY, lw=0.8, ls="--", zorder=0)
    if target:
        axes.axhline(float(target), color=GREY, lw=0.8, ls="--", zorder=0)
    return axes


def plot_bifurcation(model: Model, result: Bifurcation, axes: Axes | None, show: str | None = None) -> Axes:
    of_speed = show == "speed" and show not in model.compartments
    name, axes = "" if of_speed else shown_compartment(model, show), axes or new_axes()
    if of_speed:
        _draw_fronts(model, result, axes)
    else:
        _draw_equilibria(result, axes, name)
    axes.set(xlabel=typeset(result.parameter), xscale="log" if result.logarithmic else "linear", xlim=result.range)
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if entries:
        axes.legend(
            entries.values(), entries.keys(), loc="lower left", bbox_to_anchor=(0, 1), ncols=5, columnspacing=1.2
        )
    return axes


def bifurcation_figure(model: Model, result: Bifurcation, show: str | None) -> Figure:
    has_fronts = bool(result.fronts or result.accelerating)
    figure = new_figure(6.6 if has_fronts else 4.2)
    panels = figure.subplots(2 if has_fronts else 1, sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, (show, "speed"), strict=False):
        plot_bifurcation(model, result, axes, name).label_outer()
    figure.align_ylabels()
    return figure


def _draw_equilibria(result: Bifurcation, axes: Axes, name: str) -> None:
    for branch in result.branches:
        color, start = BLUE if branch.kind == "endemic" else INK, 0
        for verdict, run in groupby(zip(branch.stable, branch.stable_well_mixed, strict=True)):
            part = slice(max(start - 1, 0), start := start + len(list(run)))
            label, style = _STABILITY[verdict]
            axes.plot(branch.values[part], branch.states[name][part], style, color=color)
            axes.plot([], [], style, color=GREY, label=label)
        if branch.min and branch.max and branch.min[name] != branch.max[name]:
            band = branch.values, branch.min[name], branch.max[name]
            axes.fill_between(*band, color=color, alpha=0.13, lw=0, label="range over the period")
    label_density(axes, name)
    _mark(axes, [(point, (point.state or {})[name]) for point in result.points], result)


def _draw_fronts(model: Model, result: Bifurcation, axes: Axes) -> None:
    at_onset = np.nan if may_drift(model) else 0.0
    onsets = [point.value for point in result.points if point.kind == "transcritical"]
    for branch in result.fronts:
        if branch.unstable_twin:
            axes.plot(branch.values, branch.speed, "--", color=REGIMES[branch.kind[0]], label="unstable twin")
            continue
        rows, start = list(_with_onsets(branch, onsets, at_onset)), 0
        values, speeds, linear, _ = zip(*rows, strict=True)
        for regime, run in groupby("retreating" if speed < 0 else kind for _, speed, _, kind in rows):
            part = slice(max(start - 1, 0), start := start + len(list(run)))
            axes.plot(
                values[part], speeds[part], marker="o" if len(rows) == 1 else "", color=REGIMES[regime], label=regime
            )
        if np.isfinite(linear).any():
            axes.plot(values, linear, ":", color=GREY, label="linear speed", zorder=1)
    for ends in result.accelerating:
        axes.axvspan(*ends, color=REGIMES["accelerating"], alpha=0.15, lw=0, label="accelerating")
    axes.axhline(0, color=GREY, lw=0.8, zorder=0)
    along = f" at {result.bearing:g}°" if depends_on_bearing(model) else ""
    axes.set_ylabel(plain(f"speed{along} ({Units(model).speed})"))
    _mark(axes, [(point, point.speed or 0.0) for point in result.front_points if point.kind != "acceleration"], result)


def _with_onsets(
    branch: SpeedBranch, onsets: list[float], at_onset: float
) -> Iterator[tuple[float, float, float, str]]:
    """Its points, and one more where the linear speed begins or the front halts, so that the colour changes there."""
    linear = [np.nan if speed is None else speed for speed in branch.linear_speed]
    for before, row in pairwise([None, *zip(branch.values, branch.speed, linear, branch.kind, strict=True)]):
        assert row
        if before and np.isnan(before[2]) != np.isnan(row[2]):
            for onset in [value for value in onsets if before[0] < value < row[0]][:1]:
                yield onset, float(np.interp(onset, branch.values, branch.speed)), at_onset, before[3]
        elif before and before[1] * row[1] < 0:
            halt = np.add(before[:3], np.subtract(row[:3], before[:3]) * before[1] / (before[1] - row[1]))
            yield halt[0], 1e-9 * before[1], halt[2], before[3]
        yield row


def _mark(axes: Axes, points: list[tuple[SpecialPoint, float]], result: Bifurcation) -> None:
    """Each label takes the place near its point that hides least of the curves and of earlier labels."""
    axes.margins(y=0.12)
    scale, (bottom, top) = np.log if result.logarithmic else np.asarray, axes.get_ylim()
    low, high = scale(result.range)

    def on_axes(x: Any, y: Any) -> Array:
        return np.column_stack([(scale(x) - low) / (high - low), (np.asarray(y) - bottom) / (top - bottom)])

    curves = [on_axes(*line.get_data()) for line in axes.lines if len(np.asarray(line.get_xdata())) > 2]
    taken = [curve[:-1] + share * np.diff(curve, axis=0) for curve in curves for share in np.arange(4) / 4]
    for point, height in points:
        text, spot = f"{point.kind}, {number(point.value)}", on_axes([point.value], [height])[0]
        half = np.array([0.0047 * len(text), 0.035])
        centres = [spot + (half + 0.008) * [x, y] for y in (1, -1, 2.5, -2.5) for x in (1, -1)]
        ink = np.vstack([np.zeros((0, 2)), *taken])
        hidden = [
            (np.abs(ink - c) < half).all(axis=1).sum() + 1e3 * (np.abs(c - 0.5) + half > 0.5).any() for c in centres
        ]
        centre = centres[int(np.argmin(hidden))]
        taken.append(centre + half * np.mgrid[-1:1:20j, -1:1:3j].reshape(2, -1).T)
        axes.plot(point.value, height, "o", ms=5.5, color=INK, mfc="white", mew=1.4, zorder=4, clip_on=False)
        axes.text(
            centre[0], centre[1], text, transform=axes.transAxes, ha="center", va="center", fontsize=8.5, color=INK
        )

"""Figures of an observed front, and of a fit to it."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from epifront.arrays import Array
from epifront.observations.fitting.result import Fit, details_of, plane_times
from epifront.observations.observe import Observation, evidence_of
from epifront.observations.records import Records
from epifront.observations.verdict import Basis
from epifront.present.numbers import number
from epifront.present.observation_text import DOUBT, headline, is_in_doubt
from epifront.present.style import BLUE, GREY, INK, ORANGE, new_axes, new_figure, plain

_MOST_DOTS, _BANDS = 5000, 8
_TITLE_WIDTH = 60


def _unit(unit: str | None) -> str:
    return plain(f" ({unit})") if unit else ""


def _title(seen: Observation) -> str:
    return plain(f"{headline(seen)}\n{DOUBT}" if is_in_doubt(seen) else headline(seen))


def _time_label(records: Records) -> str:
    return (
        "date"
        if records.clock.is_date
        else "time" + (" before present" if records.clock.scale < 0 else "") + _unit(records.clock.unit)
    )


def _time_ticks(records: Records) -> FuncFormatter:
    def label(time: float, _: int) -> str:
        return number(shown + 0.0, 6) if isinstance(shown := records.clock.shown(time), float) else shown or ""

    return FuncFormatter(label)


def _dots(records: Records) -> tuple[slice, float]:
    """Those that are drawn, and their size."""
    return slice(None, None, len(records.times) // _MOST_DOTS + 1), float(np.clip(5000 / len(records.times), 4, 30))


def _frame(axes: Axes, records: Records, origin: Array | None, title: str) -> None:
    low, high = records.points.min(axis=0) - 0.05 * records.extent, records.points.max(axis=0) + 0.05 * records.extent
    if (
        origin is not None
        and (low - 0.1 * records.extent < origin).all()
        and (origin < high + 0.1 * records.extent).all()
    ):
        axes.plot(*origin, "*", ms=13, color="white", mec=INK, zorder=5)
        low, high = np.minimum(low, origin - 0.05 * records.extent), np.maximum(high, origin + 0.05 * records.extent)
    across, up = ("east", "north") if records.frame.kind == "globe" else ("x", "y")
    unit = _unit(records.length_unit)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=across + unit, ylabel=up + unit, title=title)
    axes.set_aspect(1)


def _on_map(axes: Axes, records: Records, values: Array, **style: Any) -> Any:
    shown, size = _dots(records)
    x, y = records.points[shown].T
    return axes.scatter(x, y, s=size, c=values[shown], edgecolors=GREY, **style)


def _arrivals(axes: Axes, seen: Observation) -> None:
    records, origin = evidence_of(seen).records, evidence_of(seen).origin
    dots = _on_map(axes, records, records.times, cmap="YlOrRd_r", lw=0.2)
    axes.figure.colorbar(dots, ax=axes, label=_time_label(records), format=_time_ticks(records), shrink=0.8)
    if not seen.front:
        _frame(axes, records, None, "Arrivals")
        return
    if (local := seen.local) is not None and local["arrival"].count() > 4:
        axes.contour(
            local["x"], local["y"], local["arrival"], 7, colors=INK, linewidths=0.6, negative_linestyles="solid"
        )
    _frame(axes, records, origin if seen.basis == Basis.RADIAL else None, "Arrivals, and the smooth surface")


def plot_observation(seen: Observation, axes: Axes | None) -> Axes:
    axes, seen = axes or new_axes(), seen.frontier or seen
    if seen.plane is None:
        _advance(axes, seen)
    elif seen.front:
        _local_speeds(axes, seen)
    else:
        _arrivals(axes, seen)
    lines = [*textwrap.wrap(_title(seen), _TITLE_WIDTH), axes.get_title("left") or axes.get_title()]
    axes.set_title("")
    axes.set_title("\n".join(filter(None, lines)), loc="left", fontsize=10)
    return axes


def _local_speeds(axes: Axes, seen: Observation) -> None:
    if (local := seen.local) is None or not local["speed"].count():
        _advance(axes, seen)
        return
    x, y, speed = local["x"].values, local["y"].values, local["speed"].values
    low, high = np.nanquantile(speed, [0.03, 0.97]) * [0.95, 1.05]
    shades = axes.pcolormesh(x, y, speed, norm=LogNorm(low, min(high, 100 * low)), cmap="viridis", rasterized=True)
    bar = axes.figure.colorbar(
        shades, ax=axes, label="speed" + _unit(local["speed"].attrs["units"]), extend="both", shrink=0.8
    )
    if high > 2.5 * low:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_major_formatter(plainly := FuncFormatter(lambda value, _: number(value, 3)))
    bar.ax.yaxis.set_minor_formatter(NullFormatter() if high > 2.5 * low else plainly)
    few = local.isel(x=slice(1, None, 3), y=slice(1, None, 3))
    angle = np.radians(few["bearing"].where(few["bearing_margin"] < 90).values)
    if np.isfinite(angle).any():
        style: dict[str, Any] = {
            "color": "white",
            "pivot": "middle",
            "width": 0.006,
            "angles": "xy",
            "scale_units": "xy",
        }
        axes.quiver(few["x"], few["y"], np.sin(angle), np.cos(angle), scale=0.4 / (x[1] - x[0]), **style)
    _frame(axes, evidence_of(seen).records, None, "Local speed; arrows where the bearing is clear")


def _advance(axes: Axes, seen: Observation) -> None:
    """Distance against time, with the line of the speed that leads. With no front there is no line."""
    records = evidence_of(seen).records
    (shown, size), times = _dots(records), records.times
    if seen.plane and seen.basis == Basis.PLANE:
        angle = np.radians(seen.plane.bearing)
        distances = records.points @ [np.sin(angle), np.cos(angle)]
        distances, along = distances - distances.min(), f"distance along the bearing {seen.plane.bearing:.0f}°"
        lines = [("plane", seen.plane.speed, ORANGE, "-")]
    else:
        distances, along = records.frame.distances(records.points, evidence_of(seen).origin), "distance from the origin"
        lines = [
            ("time on distance", seen.radial.time_on_distance, ORANGE, "-"),
            ("distance on time", seen.radial.distance_on_time, BLUE, ":"),
        ]
    axes.scatter(times[shown], distances[shown], s=size / 2, color=GREY, lw=0)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.set(xlabel=_time_label(records), ylabel=along + _unit(records.length_unit))
    axes.xaxis.set_major_formatter(_time_ticks(records))
    axes.locator_params("x", nbins=5)
    if seen.front:
        ends = np.array([times.min(), times.max()])
        for label, speed, color, style in lines:
            reached = distances.mean() + speed * (ends - times.mean())
            axes.plot(ends, reached, style, color=color, label=f"{label}: {number(speed, 3)}")
        if seen.accelerating:
            axes.plot(*_running_medians(times, distances), "o-", ms=4, color=INK, label="median time, by distance")
        axes.legend(loc="upper left")


def _running_medians(times: Array, distances: Array) -> Array:
    """In bands that widen outwards."""
    bands = np.digitize(distances, distances.min() + np.ptp(distances) * np.linspace(0, 1, _BANDS + 1)[1:-1] ** 2)
    return np.transpose([np.median([times[bands == k], distances[bands == k]], axis=1) for k in np.unique(bands)])


def _panels(records: Records) -> tuple[Figure, dict[str, Axes]]:
    width, height = np.ptp(records.points, axis=0) + 0.1 * records.extent
    tall = float(np.clip(3.5 * height / width, 1.6, 5)) + 0.9
    figure = new_figure(tall + 3.2, 10)
    return figure, figure.subplot_mosaic("AB;CC", height_ratios=[tall, 3])


def observation_figure(seen: Observation) -> Figure:
    seen = seen.frontier or seen
    if seen.plane is None:
        _advance((figure := new_figure(4.2)).subplots(), seen)
    elif not seen.front:
        _arrivals((figure := new_figure(5.2)).subplots(), seen)
    else:
        figure, panels = _panels(evidence_of(seen).records)
        _arrivals(panels["A"], seen)
        _local_speeds(panels["B"], seen)
        _advance(panels["C"], seen)
    figure.suptitle(_title(seen), x=0.01, ha="left", fontweight="bold", fontsize=11, wrap=True)
    return figure


def _residuals(axes: Axes, result: Fit, name: str) -> None:
    records = evidence_of(result.observed).records
    shown, size = _dots(records)
    both = {"model": result.residuals, "plane": records.times - plane_times(records.points, records.times, slice(None))}
    label, limit = (
        "later than fitted" + _unit(records.clock.unit),
        np.quantile(np.abs(both[name]), 0.98) or 1.0,
    )
    title = (
        f"The {name}: {number(result.errors[name]['fitted'], 3)}, and "
        f"{number(result.errors[name]['held_out'], 3)} held out"
    )
    if result.observed.plane is None:
        distances = records.frame.distances(records.points, evidence_of(result.observed).origin)
        axes.scatter(distances[shown], both[name][shown], s=size, color=BLUE, lw=0)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.set(xlabel="distance" + _unit(records.length_unit), ylabel=label, title=title)
        return
    dots = _on_map(axes, records, both[name], cmap="RdBu", vmin=-limit, vmax=limit, lw=0.3)
    axes.figure.colorbar(dots, ax=axes, label=label, extend="both", shrink=0.8)
    _frame(axes, records, details_of(result).origin if name == "model" and result.origin else None, title)


def plot_residuals(result: Fit, axes: Axes | None) -> Axes:
    _residuals(axes := axes or new_axes(), result, "model")
    return axes


def fit_figure(result: Fit) -> Figure:
    records = evidence_of(result.observed).records
    shown, size = _dots(records)
    figure, panels = _panels(records)
    _residuals(panels["A"], result, "model")
    _residuals(panels["B"], result, "plane")
    axes = panels["C"]
    axes.scatter(details_of(result).held_out[shown], records.times[shown], s=size / 2, color=BLUE, lw=0)
    axes.axline((records.times.mean(),) * 2, slope=1, color=GREY, lw=1)
    axes.set(xlabel=f"{_time_label(records)}, predicted with its district held out", ylabel="observed")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_time_ticks(records))
    axes.locator_params(nbins=5)
    return figure

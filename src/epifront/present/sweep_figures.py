"""Figures of a sweep: curves, maps of regimes, and what draws from distributions show."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epifront.arrays import Array
from epifront.errors import InputError, suggestion
from epifront.present.style import BLUE, GREY, INK, REGIMES, SKY, new_axes, new_figure, typeset
from epifront.studies.sweeps.dataset import FLAGS, FRONT_SPEEDS, TEXTS, column

_PREFERRED = ("speed", "opposite_speed", "simulated_speed", "linear_speed", "R0")
_MOST_PANELS = 4


def check_drawable(varied: int, is_drawn: bool) -> None:
    if varied > 2 and not is_drawn:
        raise InputError("a figure shows one or two varied parameters. Write .csv or .nc, or fix the rest with --set.")


def _quantities(sweep: xr.Dataset) -> list[str]:
    """The numeric ones, most telling first."""
    names = [name for name in json.loads(sweep.attrs["columns"]) if name not in (*TEXTS, *FLAGS, "until")]
    names = [name for name in names if not name.endswith("_error") and column(sweep, name) is not None]
    return sorted(names, key=lambda name: (_values(sweep, name).isnull().all().item(), (*_PREFERRED, name).index(name)))


def _values(sweep: xr.Dataset, name: str) -> xr.DataArray:
    if (found := column(sweep, name)) is None:
        raise InputError(f"the sweep has no quantity {name!r}. {suggestion(name, json.loads(sweep.attrs['columns']))}")
    return found


def _label(sweep: xr.Dataset, name: str) -> str:
    unit = _values(sweep, name).attrs.get("units")
    words = name.replace("_", " ")
    if name in ("speed", "linear_speed") and "bearing" in sweep.attrs:
        words += f" at {sweep.attrs['bearing']:g}°"
    return typeset(words + (f" ({unit})" if unit else ""), ["R0"])


def _varied(sweep: xr.Dataset) -> list[str]:
    return [name for name in json.loads(sweep.attrs["varied"]) if name in sweep.coords and sweep[name].size > 1]


def _regimes(sweep: xr.Dataset) -> Array | None:
    found = column(sweep, "regime")
    return None if found is None else np.where(found.values == "", "failed", found.values)


def _accelerates(sweep: xr.Dataset, name: str) -> Array:
    """Where this quantity is a speed that is missing for that reason."""
    flag = column(sweep, FRONT_SPEEDS.get(name, ""))
    return np.zeros(_values(sweep, name).shape, dtype=bool) if flag is None else flag.values > 0


def _set_axis(axes: Axes, which: str, sweep: xr.Dataset, name: str) -> None:
    """Logarithmic where that spreads the points more evenly."""
    values = np.unique(sweep[name].values)
    even = values[0] > 0 and len(values) > 2 and _unevenness(np.log(values)) < 0.5 * _unevenness(values)
    axes.set(**{f"{which}label": typeset(name), f"{which}scale": "log" if even else "linear"})


def _unevenness(values: Array) -> float:
    return float(np.abs((values - values[0]) / np.ptp(values) - np.linspace(0, 1, len(values))).max())


def plot_sweep(sweep: xr.Dataset, ax: Axes | None = None, quantity: str | None = None) -> Axes:
    """Draw a curve, a map or a histogram, on new axes unless some are given. By default it is of the speed."""
    sweep, is_drawn = sweep.squeeze(), sweep.attrs["design"] == "draws"
    check_drawable(len(varied := _varied(sweep)), is_drawn)
    name = quantity or _quantities(sweep)[0]
    _values(sweep, name)
    axes = ax or new_axes()
    if is_drawn:
        _histogram(axes, sweep, name)
    elif len(varied) == 2:
        _map(axes, sweep, name, varied, by_regime=not quantity and column(sweep, "regime") is not None)
    else:
        _curve(axes, sweep, name, (varied or json.loads(sweep.attrs["varied"]))[0])
    return axes


def sweep_figure(sweep: xr.Dataset) -> Figure:
    names = _quantities(sweep)
    if sweep.attrs["design"] == "draws":
        indices = json.loads(sweep.attrs["sobol"]).get(names[0])
        figure = new_figure(3.6)
        panels = figure.subplots(1, 2 if indices else 1, squeeze=False)[0]
        plot_sweep(sweep, panels[0])
        if indices:
            _indices(panels[1], indices)
    elif len(_varied(sweep)) == 2:
        plot_sweep(sweep, (figure := new_figure(5.2)).subplots())
    else:
        names = [name for name in names if name != "linear_speed" or "speed" not in names][:_MOST_PANELS]
        figure = new_figure(1.6 + 2 * len(names))
        for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
            plot_sweep(sweep, axes, name).label_outer()
        figure.align_ylabels()
    return figure


def _curve(axes: Axes, sweep: xr.Dataset, name: str, parameter: str) -> None:
    order = np.argsort(sweep[parameter].values.ravel())
    x, y = sweep[parameter].values.ravel()[order], _values(sweep, name).values.ravel()[order]
    regimes = _regimes(sweep) if name == "speed" else None
    if regimes is None:
        axes.plot(x, y, ".-" if len(x) < 80 else "-", color=BLUE)
    else:
        axes.plot(x, y, color=GREY, lw=0.8)
        for regime, color in REGIMES.items():
            if (chosen := regimes.ravel()[order] == regime).any() and regime not in ("failed", "accelerating"):
                axes.plot(x[chosen], np.nan_to_num(y[chosen]), "o", ms=4.5, color=color, label=regime)
        if (linear := column(sweep, "linear_speed")) is not None and linear.notnull().any():
            axes.plot(x, linear.values.ravel()[order], ":", color=INK, lw=1.2, label="linear speed")
    if (endless := _accelerates(sweep, name).ravel()[order]).any():
        marks = axes.plot(x[endless], np.ones(endless.sum()), "^", transform=axes.get_xaxis_transform())
        marks[0].set(label="accelerating", color=REGIMES["accelerating"], clip_on=False)
        axes.margins(y=0.12)
    if name in FRONT_SPEEDS and "bearing" in sweep.attrs:
        axes.axhline(0, color=GREY, lw=0.8, zorder=0)
    if (failed := _values(sweep, "failure").values.ravel()[order] != "").any():
        marks = axes.plot(x[failed], np.zeros(failed.sum()), "x", color=INK, transform=axes.get_xaxis_transform())
        marks[0].set(label="failed", clip_on=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, columnspacing=1.0, handletextpad=0.3)
    _set_axis(axes, "x", sweep, parameter)
    axes.set_ylabel(_label(sweep, name))


def _map(axes: Axes, sweep: xr.Dataset, name: str, varied: list[str], by_regime: bool) -> None:
    if on_grid := sweep.attrs["design"] == "grid":
        sweep = sweep.sortby(varied).transpose(*varied[::-1])
    for which, parameter in zip("xy", varied, strict=True):
        _set_axis(axes, which, sweep, parameter)
    (x, y), values, regimes = (sweep[n].values for n in varied), _values(sweep, name).values, _regimes(sweep)
    shades, colors = values, {"cmap": "viridis"}
    if by_regime and regimes is not None:
        shades = np.vectorize(list(REGIMES).index)(regimes)
        colors = {"cmap": ListedColormap(list(REGIMES.values())), "vmin": -0.5, "vmax": len(REGIMES) - 0.5}  # type: ignore[dict-item]
        handles = [Patch(color=color, label=regime) for regime, color in REGIMES.items() if regime in regimes]
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    if on_grid:
        edges = _edges(x, axes.get_xscale()), _edges(y, axes.get_yscale())
        drawn = axes.pcolormesh(*edges, shades, rasterized=True, **colors)  # type: ignore[arg-type]
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    else:
        drawn = axes.scatter(x, y, c=shades, **colors)  # type: ignore[arg-type, assignment]
    if not by_regime:
        axes.figure.colorbar(drawn, ax=axes, label=_label(sweep, name))
    elif on_grid and len(np.unique(values[np.isfinite(values)])) > 3:
        # Lines are interpolated on the axes' own scales.
        x, y = (np.log10(v) if scale == "log" else v for v, scale in ((x, axes.get_xscale()), (y, axes.get_yscale())))
        style: dict[str, Any] = {"colors": "white", "linewidths": 0.8, "negative_linestyles": "solid"}
        lines = axes.contour(x, y, values, 7, transform=axes.transLimits + axes.transAxes, **style)
        axes.clabel(lines, fontsize=8)
        axes.set_title(f"Regimes, with lines of equal {_label(sweep, name)}")


def _edges(centres: Array, scale: str) -> Array:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _histogram(axes: Axes, sweep: xr.Dataset, name: str) -> None:
    values, failure = (_values(sweep, n).values[: 2 * sweep.attrs["samples"]] for n in (name, "failure"))
    if name in FRONT_SPEEDS:
        values = np.where(np.isnan(values) & (failure == "") & ~_accelerates(sweep, name)[: len(values)], 0.0, values)
    values = values[np.isfinite(values)]
    axes.hist(values, 30 if values.size and np.ptp(values) > 1e-9 * np.abs(values).max() else 1, color=SKY)
    if span := json.loads(sweep.attrs["intervals"]).get(name):
        axes.axvspan(span["low"], span["high"], color=GREY, alpha=0.15, lw=0, zorder=0, label="middle 95%")
        axes.axvline(span["median"], color=INK, lw=1.2, label="median")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    axes.set(xlabel=_label(sweep, name), ylabel="draws")


def _indices(axes: Axes, indices: dict[str, dict[str, float]]) -> None:
    names = sorted(indices["total"], key=lambda name: -indices["total"][name])[:15]
    for offset, key, label, color in ((-0.2, "first", "alone", SKY), (0.2, "total", "with the others", BLUE)):
        shares, errors = ([indices[table][name] for name in names] for table in (key, f"{key}_error"))
        axes.barh(np.arange(len(names)) + offset, shares, 0.4, xerr=errors, color=color, ecolor=GREY, label=label)
    axes.set_yticks(range(len(names)), list(map(typeset, names)))
    axes.set(xlabel="share of the variance (Sobol)", ylim=(len(names) - 0.4, -0.6))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

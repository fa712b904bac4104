"""Figures of a travelling wave and of its spectrum."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.model.model import Model
from epifront.present.numbers import Units, number
from epifront.present.periodic.front_figures import phases_figure, plot_phases
from epifront.present.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PATCH,
    RED,
    align_labels,
    label_density,
    new_axes,
    new_figure,
    note_left_out,
    plain,
    stack_height,
    stacked_compartments,
    typeset,
)

if TYPE_CHECKING:
    import xarray as xr

    from epifront.waves.spectrum import Spectrum

_VISIBLE = 4e-3
_MOST_SWINGS = 8
_LEAST_MARGIN = 4
_CLOSE_UP_GROUND = "#f4f5f7"
_LONG_WAKE = 200
# The front itself lies within this many of its widths. It gets panels of its own if it would fill under a third.
_CLOSE_UP, _LEAST_SHARE = 5, 1 / 3


def _places(profile: "xr.Dataset") -> Array:
    return profile[next(iter(profile.dims))].values


def in_view(model: Model, profile: "xr.Dataset") -> tuple[float, float]:
    """Where the profile visibly differs from its ends, and no further than the first swings of a long wake."""
    z = _places(profile)
    if "width" not in profile.attrs:
        return z[0], z[-1]
    values = np.array([profile[name].values / (np.ptp(profile[name].values) or 1) for name in model.compartments])
    start = z[(np.abs(values - values[:, :1]) > _VISIBLE).any(axis=0)].min(initial=0)
    end = z[(np.abs(values - values[:, -1:]) > _VISIBLE).any(axis=0)].max(initial=0)
    infected = values[model.compartments.index(model.infected[0])]
    turns = z[1:-1][np.diff(np.diff(infected) > 0) & (z[1:-1] > 0) & (np.abs(infected[1:-1] - infected[-1]) > 1e-6)]
    end = min(end, turns[_MOST_SWINGS]) if len(turns) > _MOST_SWINGS else end
    # A pinned front can be a single step, which shows as one only between its neighbours.
    first, last = (np.searchsorted(z, [start, end]) + np.array([-_LEAST_MARGIN - 1, _LEAST_MARGIN])).clip(0, len(z) - 1)
    if last - first < 5 * _LEAST_MARGIN:
        return z[first], z[last]
    return max(z[0], start - 0.1 * (end - start)), min(z[-1], end + 0.1 * (end - start))


def _marker(model: Model, profile: "xr.Dataset") -> str:
    """A front that stands on a lattice has values only at its sites."""
    return "o" if profile.attrs["speed"] == 0 and model.kernels and Numerics(model).lattice_spacing else ""


def close_up(model: Model, profile: "xr.Dataset") -> tuple[float, float] | None:
    """Where the front itself is, if it would be lost beside its wake."""
    (start, end), reach = in_view(model, profile), _CLOSE_UP * profile.attrs.get("width", np.inf)
    first, last = max(start, -reach / 2), min(end, reach)
    is_resolved = np.count_nonzero((first <= _places(profile)) & (_places(profile) <= last)) > 2 * _LEAST_MARGIN
    return (first, last) if is_resolved and last - first < _LEAST_SHARE * (end - start) else None


def _set_position(axes: Axes, model: Model, profile: "xr.Dataset") -> bool:
    """A front has z growing to the left, so that it advances to the right as in a simulation.

    Returns whether the far wake is on a logarithmic scale.
    """
    (start, end), width = in_view(model, profile), profile.attrs.get("width", np.inf)
    if is_logarithmic := end - start > _LONG_WAKE * width:
        axes.set_xscale("asinh", linear_width=2 * width, subs=())
        axes.set_xticks([0, *10 ** np.arange(np.ceil(np.log10(2 * width)), np.log10(end))])
        start = max(start, -_CLOSE_UP * width)
    axes.set_xlim((end, start) if "width" in profile.attrs else (start, end))
    return bool(is_logarithmic)


def _label_position(axes: Axes, model: Model, profile: "xr.Dataset", is_logarithmic: bool) -> None:
    units = Units(model)
    what = "z, the distance behind the front" if "width" in profile.attrs else "z = x + ct"
    label = f"{what} ({units.length}), with c = {number(profile.attrs['speed'], 5)} {units.speed}"
    axes.set_xlabel(plain(label + ("\nlogarithmic far behind" if is_logarithmic else "")))


def plot_profile(model: Model, profile: "xr.Dataset", axes: Axes | None) -> Axes:
    if "t" in profile.dims:
        return plot_phases(model, profile, axes)
    axes = axes or new_axes()
    for name in model.compartments:
        axes.plot(_places(profile), profile[name].values, marker=_marker(model, profile), label=typeset(name))
    _label_position(axes, model, profile, _set_position(axes, model, profile))
    axes.set_ylabel("density")
    axes.legend(ncols=1 + len(model.compartments) // 12)
    return axes


def profile_figure(model: Model, profile: "xr.Dataset") -> Figure:
    """A panel for each compartment, since their sizes can differ a thousandfold; and beside it any `close_up`."""
    if "t" in profile.dims:
        return phases_figure(model, profile)
    names, z, near = stacked_compartments(model), _places(profile), close_up(model, profile)
    figure = new_figure(0.9 + stack_height(len(names)))
    views = [in_view(model, profile), *([near] if near else [])]
    grid, marker = figure.subplots(len(names), len(views), squeeze=False), _marker(model, profile)
    for row, name, color in zip(grid, names, cycle(PALETTE), strict=False):
        for axes, (start, end) in zip(row, views, strict=True):
            shown = slice(max(int(np.searchsorted(z, start)) - 1, 0), int(np.searchsorted(z, end)) + 1)
            axes.plot(z[shown], profile[name].values[shown], marker=marker, color=color)
            if profile[name].values[shown].min() < 0:
                axes.axhline(0, color=GREY, lw=0.8)
        label_density(row[0], name)
        is_logarithmic = _set_position(row[0], model, profile)
        if near:
            row[0].axvspan(*near, color=PATCH, lw=0, zorder=0)
            row[1].set(xlim=near[::-1], ylim=row[0].get_ylim(), yticks=[], facecolor=_CLOSE_UP_GROUND)
    for axes in grid[:-1].flat:
        axes.set_xticks([])
    if near:
        grid[0, 0].set_title("with its wake" + (", logarithmic far behind" if is_logarithmic else ""))
        grid[0, 1].set_title("the front itself" + _heading(profile))
        for axes in grid[-1]:
            axes.set_xlabel(plain(f"z, distance behind ({Units(model).length})"))
    else:
        _label_position(grid[-1, 0], model, profile, is_logarithmic)
    if "width" in profile.attrs and not near:
        grid[0, 0].set_title("behind", color=GREY)
        grid[0, 0].set_title("ahead" + _heading(profile), loc="right", color=GREY)
    note_left_out(figure, model, names)
    align_labels(figure, list(grid[:, 0]))
    return figure


def _heading(profile: "xr.Dataset") -> str:
    speed = profile.attrs["speed"]
    return "" if speed == 0 else "; it moves →" if speed > 0 else "; it moves ←"


def _draw_spectrum(model: Model, spectrum: "Spectrum", axes: Axes) -> None:
    labelled, tips = set[str](), [value.real for value in spectrum.eigenvalues]
    for curve in spectrum.essential:
        label = f"essential, {curve['end']}" + (f", weight {number(curve['weight'], 3)}" if curve["weight"] else "")
        color, dashes = (BLUE, "-") if curve["end"] == "ahead" else (ORANGE, "-")
        dashes = ":" if spectrum.weight and curve["end"] == "ahead" and not curve["weight"] else dashes
        axes.plot(curve["real"], curve["imag"], dashes, color=color, lw=1.4, label="" if label in labelled else label)
        labelled.add(label)
        tips.append(curve["real"].max())
    for chosen, marker, color, label in (
        ([v for v in spectrum.eigenvalues if v is spectrum.translation], "o", INK, "shift of the wave"),
        ([v for v in spectrum.eigenvalues if v is not spectrum.translation], "x", RED, "other eigenvalues"),
    ):
        if chosen:
            axes.plot(np.real(chosen), np.imag(chosen), marker, color=color, ms=7, mew=2, label=label, zorder=4)
    axes.axvline(0, color=GREY, lw=0.8, zorder=0)
    depth = np.median([np.ptp(curve["real"]) + np.ptp(curve["imag"]) for curve in spectrum.essential] or [1.0]) / 10
    right = max(0.0, *tips)
    span = max(depth, 1.5 * (right - min(spectrum.essential_edge, *np.real(spectrum.eigenvalues), 0.0)))
    left = right - np.clip(1.3 * (right - min(tips)), span, 6 * span)
    if growing := [value for value in spectrum.eigenvalues if value.real > 0 and value is not spectrum.translation]:
        left = max(left, -2 * abs(growing[0]))
    heights = [np.abs(curve["imag"][curve["real"] > left]).max(initial=0) for curve in spectrum.essential]
    top = 1.2 * max(
        min(max(heights, default=0), 4 * (right - left)), *np.abs(np.imag(spectrum.eigenvalues)), 0.2 * span
    )
    rate = Units(model).rate
    axes.set(xlim=(left, right + 0.2 * (right - left)), ylim=(-top, top))
    axes.set(xlabel=plain(f"growth rate, Re λ ({rate})"), ylabel=plain(f"Im λ ({rate})"))


def plot_spectrum(model: Model, spectrum: "Spectrum", axes: Axes | None) -> Axes:
    axes = axes or new_axes()
    _draw_spectrum(model, spectrum, axes)
    axes.legend()
    return axes


def spectrum_figure(model: Model, spectrum: "Spectrum") -> Figure:
    figure = new_figure(3.8)
    _draw_spectrum(model, spectrum, figure.subplots())
    figure.legend(loc="outside upper center", ncols=2)
    return figure

"""A run in the plane as a map of arrival times, and as a film."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from PIL import Image

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.extras import require
from epifront.present.numbers import number
from epifront.present.style import BLUE, INK, new_figure, plain, typeset
from epifront.simulation.labels import named
from epifront.simulation.trust import trust_record

if TYPE_CHECKING:
    from epifront.present.map_backdrop import Backdrop

_SEA, _SPARED, _OTHER_LAND, _COAST = "#e3eef6", "#faf8f2", "#d0d3d2", "#56616c"
# A map on the globe shows this share of its longer side beyond the region, all round.
_MARGIN = 0.04
_CAUTION = "#a11212"
_MOST_PIXELS, _MOST_FRAMES, _MOST_NAMES = 1200, 200, 40
_HALO = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}


class _Map:
    """What both pictures share: land and sea, the interventions, the places and the scale."""

    def __init__(self, run: xr.Dataset) -> None:
        stride = math.ceil(max(run.sizes["x"], run.sizes["y"]) / _MOST_PIXELS)
        self.run = run.isel(x=slice(None, None, stride), y=slice(None, None, stride))
        self.x, self.y, (self.width, self.height) = self.run["x"].values, self.run["y"].values, run.attrs["size"]
        self.land = np.isfinite(named(self.run, "peak").values)
        self.length, self.time = run["x"].attrs.get("units", ""), run["t"].attrs.get("units", "")
        self.backdrop = self._backdrop() if run.attrs["geometry"] == "map" else None

    def _backdrop(self) -> "Backdrop | None":
        """A stored run can be drawn without the extra, though with nothing around it."""
        try:
            require("geo", "drawing coasts")
        except InputError:
            return None
        from epifront.present.map_backdrop import Backdrop

        margin = _MARGIN * max(self.width, self.height)
        return Backdrop(named(self.run, "crs").attrs["crs_wkt"], self.width / 2 + margin, self.height / 2 + margin)

    def figure(self) -> tuple[Figure, Axes]:
        aspect = min(max(self.height / self.width, 0.3), 2.0)
        across = min(6.6, 7.6 / aspect)
        figure = new_figure(across * aspect + 1.1, max(across + 1.8, 6.0))
        return figure, figure.subplots()

    def image(self, axes: Axes, values: Array, **options: object) -> mpl.image.AxesImage:
        hx, hy = (axis[1] - axis[0] for axis in (self.x, self.y))
        extent = self.x[0] - hx / 2, self.x[-1] + hx / 2, self.y[0] - hy / 2, self.y[-1] + hy / 2
        return axes.imshow(values, origin="lower", extent=extent, **options)  # type: ignore[arg-type]

    def underlay(self, axes: Axes) -> None:
        colors = mpl.colors.ListedColormap(["none" if self.backdrop else _SEA, _SPARED])
        self.image(axes, self.land, cmap=colors, vmin=0, vmax=1)
        if np.isnan(named(self.run, "arrival_time").values[self.land]).any():
            _add_key(axes, _SPARED, "Not reached")
        if self.backdrop:
            self.backdrop.draw_land(axes, _SEA, _OTHER_LAND)
            # A habitat draws its own edge, which need not be just where the built-in coast is.
            has_habitat = "habitat" in json.loads(self.run.attrs.get("scenario", "{}"))
            self.backdrop.draw_coasts(axes, _COAST, zorder=-1 if has_habitat else 2)
            if self.backdrop.land.any():
                _add_key(axes, _OTHER_LAND, "Land not simulated")

    def overlay(self, axes: Axes) -> list[tuple[float, PathPatch]]:
        """Returns each intervention's start and its patch."""
        attributes, patches = self.run.attrs, list[tuple[float, PathPatch]]()
        if not self.land.all():
            axes.contour(self.x, self.y, self.land, [0.5], colors=_COAST, linewidths=0.5)
        for act, color in zip(json.loads(attributes.get("interventions", "[]")), _colors(), strict=False):
            outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in act["rings"]))
            label = plain(f"{act['name']}, from t = {act['start']:g}") if len(patches) < 6 else None
            patch = PathPatch(outline, facecolor="none", edgecolor=color, hatch="////", lw=1.0, label=label, zorder=3)
            axes.add_patch(patch)
            patches.append((act["start"], patch))
        if introductions := json.loads(attributes.get("introductions", "[]")):
            axes.plot(
                *np.transpose(introductions),
                "*",
                ms=12,
                color="white",
                mec=INK,
                mew=0.8,
                label="Introduction",
                zorder=5,
            )
        places = [place for place in json.loads(attributes.get("places", "[]")) if place["x"] is not None]
        for place in places:
            axes.plot(place["x"], place["y"], "o", ms=3.5, color=INK, mec="white", mew=0.6, zorder=4)
            if len(places) <= _MOST_NAMES:
                side = -1 if place["x"] > 0.33 * self.width else 1
                at, align = (place["x"], place["y"]), "left" if side > 0 else "right"
                _note(axes, place["name"][:30], at, (3 * side, 3), ha=align)
        self._frame(axes)
        return patches

    def caution(self, axes: Axes, output: str, known: str) -> None:
        """A picture travels without the run's warnings, so it says itself if what it shows is not to be trusted."""
        trust = trust_record(self.run)
        if "trusted" not in trust or trust["trusted"][output]:
            return
        error, limit = (trust["accuracy"][output][key] for key in ("error", "limit"))
        text = f"Coarse grid: {known}" if error > limit else "Coarse grid: it misses a narrow feature of the map"
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center"}
        axes.annotate(plain(text), (0.5, 0), (0, 5), fontsize=8, color=_CAUTION, bbox=_HALO, zorder=7, **place)

    def _frame(self, axes: Axes) -> None:
        axes.set(xlim=(-self.width / 2, self.width / 2), ylim=(-self.height / 2, self.height / 2))
        axes.set_aspect(1 if 0.1 < self.height / self.width < 10 else "auto")
        axes.spines[:].set_visible(True)
        if self.run.attrs["geometry"] == "map":
            axes.set(xticks=[], yticks=[])
            if backdrop := self.backdrop:
                axes.set(xlim=backdrop.x[[0, -1]], ylim=backdrop.y[[0, -1]])
                backdrop.draw_graticule(axes)
            note = f"Equal-area projection; lengths are true to {number(100 * self.run.attrs['distortion'], 2)}%"
            axes.set_xlabel(note, fontsize=8, color=_COAST, loc="left")
        else:
            axes.set(xlabel=plain(f"x{_bracketed(self.length)}"), ylabel=plain(f"y{_bracketed(self.length)}"))
        power = 10 ** math.floor(math.log10(self.width / 4))
        bar = max(step * power for step in (1, 2, 5) if step * power <= self.width / 4)
        ends, level = np.array([0.95 * self.width / 2 - bar, 0.95 * self.width / 2]), 0.91 * self.height / 2
        axes.plot(ends, [level] * 2, color=INK, lw=2.5, solid_capstyle="butt", zorder=6)
        _note(axes, f"{number(bar)} {self.length}", (ends.mean(), level), (0, -4), ha="center", va="top")
        if axes.get_legend_handles_labels()[0]:
            _add_legend(axes)


def _add_legend(axes: Axes) -> None:
    """Below the figure if the map has that to itself, and otherwise below its own panel."""
    figure, place = axes.figure, axes.get_subplotspec()
    if place and place.get_topmost_subplotspec().get_geometry()[:2] == (1, 1):
        figure.legend(loc="outside lower center", ncols=2)
    else:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, fontsize="small", frameon=False)


def _add_key(axes: Axes, color: str, label: str) -> None:
    axes.fill([], [], facecolor=color, edgecolor=_COAST, lw=0.5, label=label)


def _note(axes: Axes, text: str, at: tuple[float, float], offset: tuple[int, int], **alignment: Any) -> None:
    style: dict[str, Any] = {"fontsize": 8, "color": INK, "bbox": _HALO, "zorder": 6}
    axes.annotate(plain(text), at, offset, textcoords="offset points", **alignment | style)


def _colors() -> Iterator[str]:
    while True:
        yield from (BLUE, "#00755a", "#7b3fa0")


def _bracketed(unit: str) -> str:
    return f" ({unit})" if unit else ""


def isochrones(run: xr.Dataset) -> Figure:
    chart = _Map(run)
    figure, axes = chart.figure()
    _draw_isochrones(chart, axes)
    figure.suptitle(plain(run.attrs["title"][:70]), fontsize=11)
    return figure


def draw_isochrones(run: xr.Dataset, axes: Axes) -> None:
    _draw_isochrones(_Map(run), axes)


def _draw_isochrones(chart: _Map, axes: Axes) -> None:
    run, figure = chart.run, axes.figure
    arrival = named(run, "arrival_time").values
    chart.underlay(axes)
    if np.isfinite(arrival).any():
        # A few late stragglers should not take up most of the colours.
        last, most = np.nanquantile(arrival, [0.998, 1.0])
        levels = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(0, last or float(run["t"][-1]))
        colors = mpl.colormaps["YlOrRd_r"](np.linspace(0.08, 0.92, len(levels)))
        extend = "max" if most > levels[-1] else "neither"
        bands = axes.contourf(chart.x, chart.y, arrival, levels, colors=colors, extend=extend)
        axes.contour(chart.x, chart.y, arrival, levels[1:], colors=INK, linewidths=0.4, alpha=0.7)
        label = f"time{_bracketed(chart.time)} at which infection reaches {run.attrs['arrival_level']:g}"
        figure.colorbar(bands, ax=axes, label=plain(label), shrink=0.7, aspect=28)
    else:
        axes.text(0.5, 0.5, "Infection arrives nowhere", transform=axes.transAxes, ha="center", bbox=_HALO)
    chart.overlay(axes)
    error = number(run.attrs["arrival_error"], 2)
    chart.caution(axes, "arrival_times", f"times are known only to {error}{_bracketed(chart.time)}")


def film(run: xr.Dataset) -> Iterator[Image.Image]:
    """The density of infection at each snapshot, over a shade on what it has passed."""
    chart = _Map(run)
    (figure, axes), times, arrival = chart.figure(), run["t"].values, named(chart.run, "arrival_time").values
    shown = np.unique(np.linspace(0, len(times) - 1, min(len(times), _MOST_FRAMES)).round().astype(int))

    def infection(snapshot: int) -> Array:
        return np.sum([chart.run[name][snapshot].values for name in run.attrs["infected"].split(", ")], axis=0)

    # The burst that follows a large introduction would otherwise wash out the front.
    peaks = [np.nanmax(infection(snapshot)) for snapshot in shown]
    top = max(*peaks[max(1, len(peaks) // 10) :], 0.05 * max(peaks)) or 1.0
    chart.underlay(axes)
    passed = chart.image(axes, arrival, cmap=mpl.colors.ListedColormap(["#dcd3c2"]))
    density = chart.image(axes, arrival, cmap="YlOrRd", vmin=0, vmax=top)
    label = typeset(f"infected: {run.attrs['infected'][:40]}", run.attrs["infected"].split(", "))
    figure.colorbar(density, ax=axes, label=label, shrink=0.7, aspect=28)
    patches, canvas = chart.overlay(axes), FigureCanvasAgg(figure)
    chart.caution(axes, "fields", f"densities are known only to {number(run.attrs['field_error'], 2)} of their peaks")
    figure.suptitle(plain(run.attrs["title"][:70]), fontsize=11)
    for snapshot in shown:
        time, values = times[snapshot], infection(snapshot)
        passed.set_data(np.where(arrival <= time, 1.0, np.nan))
        density.set_data(np.where(values > min(0.02 * top, run.attrs["arrival_level"]), values, np.nan))
        for start, patch in patches:
            patch.set_visible(start <= time)
        axes.set_title(plain(f"t = {number(time)}{_bracketed(chart.time)}"))
        canvas.draw()
        figure.set_layout_engine("none")
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(255, dither=Image.Dither.NONE)

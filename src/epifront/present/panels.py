"""Figures described by their data, so that what is drawn and what is saved beside it cannot differ."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from epifront.present.style import INK, label_density, new_axes, new_figure, typeset


@dataclass(frozen=True)
class Line:
    """Lines with the same label share an entry in the legend. `style` is Matplotlib's, such as "--" or "o".

    `arrow` is the point at which to show its direction.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: str = "-"
    color: str | None = None
    arrow: int | None = None
    thin: bool = False


@dataclass(frozen=True)
class Band:
    """A shaded stretch of the x axis. Bands with the same label share an entry in the legend."""

    label: str
    start: float
    end: float
    color: str


@dataclass(frozen=True)
class Panel:
    """`limits` are further properties of the axes, such as xlim or yscale. `names` are typeset in its texts."""

    title: str
    xlabel: str
    ylabel: str
    lines: Sequence[Line]
    limits: Mapping[str, Any] = field(default_factory=dict)
    bands: Sequence[Band] = ()
    names: Sequence[str] = ()

    def draw(self, axes: Axes, letter: str) -> None:
        labels = [line.label for line in self.lines]
        for index, line in enumerate(self.lines):
            is_listed = line.label and len(set(labels)) > 1 and labels.index(line.label) == index
            label = typeset(line.label, self.names) if is_listed else None
            width = 0.8 if line.thin or labels.count(line.label) > 3 else 1.6
            (drawn,) = axes.plot(line.x, line.y, line.style, color=line.color, label=label, lw=width, ms=5)
            if line.color in ("white", INK) and line.style == "o":
                drawn.set(mec=INK, ms=7, zorder=5, clip_on=False, in_layout=False)
            if line.arrow is not None:
                start, end = np.column_stack([line.x, line.y])[line.arrow : line.arrow + 2].tolist()
                style = {"arrowstyle": "-|>", "color": line.color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 13}
                axes.annotate("", end, start, arrowprops=style)
        for index, band in enumerate(self.bands):
            is_first = all(other.label != band.label for other in self.bands[:index])
            label = typeset(band.label, self.names) if is_first else None
            axes.axvspan(band.start, band.end, color=band.color, lw=0, zorder=0, label=label)
        title, xlabel = (typeset(text, self.names) for text in (f"{letter}{self.title}", self.xlabel))
        axes.set(title=title, xlabel=xlabel, **self.limits)
        label_density(axes, self.ylabel, self.names)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        for index, line in enumerate(self.lines):
            yield from ((index + 1, line.label, *point) for point in np.column_stack([line.x, line.y]).tolist())


def plot_panel(panel: Panel, axes: Axes | None) -> Axes:
    panel.draw(axes := axes or new_axes(), "")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return axes


def wide_figure(panel: Panel) -> Figure:
    """With its legend above it."""
    figure = new_figure(4.2)
    panel.draw(figure.subplots(), "")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def flat_figure(panels: Sequence[Panel]) -> Figure:
    """As `panels_figure`, but a single panel is wide and low."""
    if len(panels) > 1:
        return panels_figure(panels)
    panels[0].draw((figure := new_figure(2.8)).subplots(), "")
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=3)
    return figure


def panels_figure(panels: Sequence[Panel]) -> Figure:
    columns = 3 if len(panels) in (3, 5, 6) else min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = new_figure(rows * (3.6 if columns == 1 else 2.9), 6.0 if columns == 1 else 8.0)
    for axes, panel, letter in zip(
        figure.subplots(rows, columns, squeeze=False).flat, panels, ascii_lowercase, strict=False
    ):
        panel.draw(axes, f"({letter}) " if len(panels) > 1 else "")
    for unused in figure.axes[len(panels) :]:
        unused.remove()
    _add_legends(figure)
    return figure


def _add_legends(figure: Figure) -> None:
    """Panels that repeat a label share one legend, above them."""
    entries = [dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)) for axes in figure.axes]
    shared = {label: handle for own in entries for label, handle in own.items() if sum(label in e for e in entries) > 1}
    for own in entries:
        shared |= own if shared.keys() & own.keys() else {}
    if shared:
        figure.legend(shared.values(), shared.keys(), loc="outside upper center", ncols=min(len(shared), 4))
    for axes, own in zip(figure.axes, entries, strict=True):
        if rest := {label: handle for label, handle in own.items() if label not in shared}:
            axes.legend(rest.values(), rest.keys(), fontsize=8, frameon=True, edgecolor="none", framealpha=0.85)


def panels_csv(panels: Sequence[Panel]) -> str:
    """CSV with a row for each point."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["panel", "x_axis", "y_axis", "curve", "label", "x", "y"])
    for panel, letter in zip(panels, ascii_lowercase, strict=False):
        writer.writerows((letter, panel.xlabel, panel.ylabel, *row) for row in panel.rows())
    return text.getvalue()

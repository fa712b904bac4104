"""Sensitivities as bars: their data, which the report lays out as a table, and their figure."""

import textwrap
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.model.model import Model
from epifront.present.numbers import number
from epifront.present.style import BLUE, GREY, INK, ORANGE, new_axes, new_figure, plain, typeset
from epifront.studies.sensitivity import Sensitivity

_MOST_RANKED = 20
_COLORS = {"speed": BLUE, "R0": ORANGE}
# In characters. A description has at most two such lines beside its bars.
_LINE = 32


class Bar(NamedTuple):
    """`share` is the elasticity over the largest in size."""

    title: str
    elasticity: float
    share: float
    label: str


class Effects(NamedTuple):
    """For each parameter by rank, a bar for each of the `titles`."""

    titles: list[str]
    rows: dict[str, list[Bar]]


def effects(result: Sensitivity) -> Effects:
    tables = {"speed": result.elasticity, "R0": result.R0_elasticity}
    tables = {title: table for title, table in tables.items() if any(value is not None for value in table.values())}
    largest = max((abs(value or 0) for table in tables.values() for value in table.values()), default=0) or 1.0

    def bar(title: str, value: float | None) -> Bar:
        label = "?" if value is None else number(round(value, 6), 3).replace("-", "−")
        return Bar(title, value or 0, (value or 0) / largest, label)

    answered = (result.speed, result.R0) != (None, None)
    names = result.ranked()[:_MOST_RANKED] if answered else []
    return Effects(list(tables), {name: [bar(title, tables[title][name]) for title in tables] for name in names})


def _label(name: str, descriptions: Mapping[str, str]) -> str:
    lines = textwrap.wrap(descriptions.get(name, ""), _LINE, max_lines=2, placeholder="…")
    return typeset(name) + (": " + "\n".join(map(plain, lines)) if lines else "")


def plot_sensitivity(model: Model, result: Sensitivity, axes: Axes | None) -> Axes:
    axes, (titles, rows) = axes or new_axes(), effects(result)
    for index, title in enumerate(titles):
        height, bars = 0.8 / len(titles), [row[index] for row in rows.values()]
        places = np.arange(len(rows)) - 0.4 + (index + 0.5) * height
        drawn = axes.barh(places, [bar.elasticity for bar in bars], height, color=_COLORS[title], label=typeset(title))
        axes.bar_label(drawn, [bar.label for bar in bars], padding=3, fontsize=8, color=INK)
    axes.set_yticks(range(len(rows)), [_label(name, model.descriptions) for name in rows])
    axes.axvline(0, color=GREY, lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.14)
    axes.set(xlabel="elasticity: % change for 1% more of the parameter", ylim=(len(rows) - 0.4, -0.6))
    if titles:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return axes


def sensitivity_figure(model: Model, result: Sensitivity) -> Figure:
    figure = new_figure(1.2 + 0.4 * min(len(result.elasticity), _MOST_RANKED))
    plot_sensitivity(model, result, figure.subplots())
    return figure

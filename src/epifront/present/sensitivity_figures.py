"""The figure of sensitivities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epifront.present.numbers import number
from epifront.present.style import BLUE, GREY, INK, ORANGE, new_axes, new_figure, plain
from epifront.studies.sensitivity import Sensitivity

_MOST_RANKED = 20


def plot_sensitivity(result: Sensitivity, axes: Axes | None) -> Axes:
    axes, names = axes or new_axes(), result.ranked()[:_MOST_RANKED]
    tables = [("speed", result.elasticity, BLUE), ("R₀", result.R0_elasticity, ORANGE)]
    tables = [entry for entry in tables if any(value is not None for value in entry[1].values())]
    for index, (label, table, color) in enumerate(tables):
        height = 0.8 / len(tables)
        places = np.arange(len(names)) - 0.4 + (index + 0.5) * height
        bars = axes.barh(places, [table[name] or 0 for name in names], height, color=color, label=label)
        labels = ["?" if (value := table[name]) is None else number(round(value, 6), 3) for name in names]
        axes.bar_label(bars, labels, padding=3, fontsize=8, color=INK)
    axes.set_yticks(range(len(names)), list(map(plain, names)))
    axes.axvline(0, color=GREY, lw=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.14)
    axes.set(xlabel="elasticity: % change for 1% more of the parameter", ylim=(len(names) - 0.4, -0.6))
    if tables:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return axes


def sensitivity_figure(result: Sensitivity) -> Figure:
    figure = new_figure(1.2 + 0.36 * min(len(result.elasticity), _MOST_RANKED))
    plot_sensitivity(result, figure.subplots())
    return figure

"""The outline that an outbreak takes in the plane."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import cosdg, sindg

from epifront.model.model import Model
from epifront.present.numbers import Units
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE, GREY, INK, new_figure
from epifront.waves.outline import Outline


def outline_panel(model: Model, outline: Outline) -> Panel:
    """After one unit of time. Its limits are those of a square, so that a square panel keeps its shape."""
    speeds, units = np.array(outline.speeds), Units(model)
    x, y = speeds * sindg(outline.bearings), speeds * cosdg(outline.bearings)
    lines = [
        Line("outline", outline.x, outline.y, "-", BLUE),
        Line("linear speeds" if "linear" in outline.kinds else "straight fronts", x, y, ".", GREY),
        Line("introduction", [0], [0], "o", INK),
    ]
    points = np.array([np.r_[0.0, x, outline.x], np.r_[0.0, y, outline.y]])
    centre, half = (points.max(axis=1) + points.min(axis=1)) / 2, 0.55 * np.ptp(points, axis=1).max()
    limits = {name: (middle - half, middle + half) for name, middle in zip(("xlim", "ylim"), centre, strict=True)}
    return Panel("", f"east, x/t ({units.speed})", f"north, y/t ({units.speed})", lines, limits | {"aspect": 1})


def outline_figure(model: Model, outline: Outline) -> Figure:
    figure = new_figure(4.4)
    outline_panel(model, outline).draw(axes := figure.subplots(), "")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure

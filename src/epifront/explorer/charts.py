"""Panels as the data from which the page draws them."""

from typing import Any

import numpy as np

from epifront.present.panels import Panel

_MOST_POINTS = 1200


def chart(panel: Panel, most_points: int = _MOST_POINTS) -> dict[str, Any]:
    lines = []
    for line in panel.lines:
        stride = np.size(line.x) // most_points + 1
        points = {"x": np.asarray(line.x, float)[::stride], "y": np.asarray(line.y, float)[::stride]}
        lines.append(vars(line) | points | {"arrow": line.arrow and line.arrow // stride})
    return vars(panel) | {"lines": lines}

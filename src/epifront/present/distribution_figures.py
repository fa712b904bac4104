"""The density of each kernel and distributed delay."""

from dataclasses import replace
from typing import Any

import numpy as np

from epifront.codegen.numerics import Numerics
from epifront.operators.density import Density
from epifront.present.numbers import Units, number
from epifront.present.panels import Line, Panel
from epifront.present.style import BLUE

# A kernel is drawn down to this share of its mass, on a logarithmic axis, since its tail sets the speed.
_KERNEL_TAIL, _FAT_TAIL, _DELAY_TAIL = 1e-6, 1e-4, 2e-3
MOST_PANELS = 8


def distribution_panels(numerics: Numerics) -> list[Panel]:
    units, panels = Units(numerics.model), []
    for entry, operator in list(zip(numerics.system.distributions, numerics.distributions, strict=True))[:MOST_PANELS]:
        density = operator.density
        if entry.is_delay:
            line = _curve(density, 0.0, density.quantile(1 - _DELAY_TAIL))
            top = 1.15 * min(np.max(line.y), 3 * np.quantile(np.asarray(line.y), 0.9))
            title = f"{entry.name}: mean {number(density.mean, 3)}"
            panels.append(Panel(title, f"delay ({units.time})", "density", [line], {"ylim": (0, top)}))
        elif not density.panels.lows.size:
            hops = [Line("", [x, x], [0, share], "-", BLUE) for x, share in zip(*density.atoms, strict=True)]
            limits: dict[str, Any] = {"xlim": (-1.5 * density.width, 1.5 * density.width), "ylim": (0, 0.6)}
            panels.append(Panel(entry.name, f"hop ({units.length})", "share", hops, limits))
        else:
            tail = _KERNEL_TAIL if density.limits[0] < 0 < density.limits[1] else _FAT_TAIL
            low, high = density.quantile(tail), density.quantile(1 - tail)
            line = _curve(density, low - 0.05 * (high - low), high + 0.05 * (high - low))
            limits = {"yscale": "log", "ylim": (0.3 * np.max(line.y) * tail, 2 * np.max(line.y))}
            panels.append(Panel(entry.name, f"displacement ({units.length})", "density", [line], limits))
    return [replace(panel, names=[*numerics.model.kernels, *numerics.model.delays]) for panel in panels]


def _curve(density: Density, low: float, high: float) -> Line:
    panels = density.panels
    places = np.linspace(low, high, 401)
    owners = (np.searchsorted(panels.lows, places, "right") - 1).clip(0)
    inside = places.clip(panels.lows[owners], panels.highs[owners])
    return Line(
        "", places, np.where(inside == places, panels.at(owners, inside[:, None])[:, 0], 0.0).clip(1e-300), "-", BLUE
    )

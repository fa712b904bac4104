"""The least, the greatest and the total of each compartment at the end of a run."""

from typing import Any

import numpy as np
import xarray as xr

from epifront.arrays import Array
from epifront.simulation.labels import compartments, named


def final_state(run: xr.Dataset) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {"min": {}, "max": {}, "total": {}}
    for name in compartments(run):
        values = run[name][-1].values
        found["min"][name], found["max"][name] = max(0.0, -_peak(-values)), _peak(values)
        if values.ndim == 1:
            found["total"][name] = float(values @ named(run, "weight").values)
        else:
            found["total"][name] = float(np.nansum(values) * np.prod(run.attrs["size"]) / values.size)
    return found


def _peak(values: Array) -> float:
    """The maximum, taken between the nodes where the field is smooth enough to tell."""
    place: tuple[Any, ...] = np.unravel_index(np.nanargmax(values), values.shape)
    lines = [values[(*place[:axis], slice(None), *place[axis + 1 :])] for axis in range(values.ndim)]
    return float(values[place]) + sum(_rise(line, int(node)) for line, node in zip(lines, place, strict=True))


def _rise(values: Array, node: int) -> float:
    near = values[max(node - 2, 0) : node + 3] - values[node]
    if len(near) == 5 and np.abs(np.diff(near, 3)).max() < 0.5 * abs(np.diff(near, 2)[1]):
        quartic = np.polynomial.Polynomial.fit(np.arange(-2, 3), near, 4)
        return float(quartic(np.linspace(-1, 1, 2001)).max())
    return 0.0

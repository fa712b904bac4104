"""When a simulated outbreak reaches each distance from its origin."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import trapezoid
from scipy.interpolate import PchipInterpolator

from epifront.arrays import Array

# The share of a line's half-length that is clear of what its end does to a kernel.
_CLEAR_OF_THE_END = 0.85
_ABEL_NODES = np.r_[0.0, np.geomspace(1e-3, 1, 200)]


def infection_in(run: Any) -> Array:
    return np.sum([run[name].values for name in run.attrs["infected"].split(", ")], axis=0)


def front_path(times: Array, radii: Array, infection: Array, level: float) -> tuple[Array, Array]:
    """The times at which the outermost reach of this level sets a record, and those radii."""
    logs, path = np.log(np.maximum(infection, 1e-300) / level), list[tuple[float, float]]()
    for index, row in enumerate(logs):
        if not (above := np.flatnonzero(row >= 0)).size or above[-1] == len(row) - 1:
            continue
        if not path and index:
            before = logs[index - 1].max()
            path.append((times[index - 1] + (times[index] - times[index - 1]) * before / (before - row.max()), 0.0))
        near = slice(max(above[-1] - 1, 0), above[-1] + 3)
        if (np.diff(row[near]) < 0).all() and row[near][-1] > -30:
            radius = float(np.polyfit(row[near], radii[near], len(row[near]) - 1)[-1])
        else:
            radius = float(np.interp(-level, -infection[index, above[-1] :][:2], radii[above[-1] :][:2]))
        if not path or radius > path[-1][1]:
            if path and path[-1][0] < times[index - 1]:
                # It has stood or retreated, as in a winter, and reached no new place until just now.
                path.append((times[index - 1], path[-1][1] + 1e-6 * (radius - path[-1][1])))
            path.append((times[index], radius))
    return np.reshape(path, (-1, 2)).T[0], np.reshape(path, (-1, 2)).T[1]


def time_of_radius(times: Array, radii: Array, speed: float) -> Callable[[Array], Array]:
    """Beyond the last, by the law R = c t - k log t. With an infinite speed, that is exponential growth."""
    within, earlier = PchipInterpolator(radii, times), int(0.8 * len(times))
    lag = (times[-1] - times[earlier] - (radii[-1] - radii[earlier]) / speed) / math.log(radii[-1] / radii[earlier])

    def time(distances: Array) -> Array:
        beyond = np.maximum(distances, radii[-1])
        return (
            within(distances.clip(radii[0], radii[-1]))
            + (beyond - radii[-1]) / speed
            + lag * np.log(beyond / radii[-1])
        )

    return time


def round_path(run: Any, level: float, growth: float) -> tuple[Array, Array]:
    """The times and radii of a round outbreak that its leading edge carries, from a run on a line.

    While infection is rare, the line holds the round outbreak summed across it. The inverse Abel transform then says
    how much fainter that is where the line has the level. It arrives later by the time that it takes to make this up.
    `growth` is the rate at which a small outbreak grows, and no edge grows more slowly.
    """
    x, snapshots = run["x"].values, run["t"].values
    kept = (x >= 0) & (x <= _CLEAR_OF_THE_END * x[-1])
    x, infection = x[kept], infection_in(run)[:, kept]
    times, radii = front_path(snapshots, x, infection, level)
    breadth = math.pi * trapezoid(x * infection[0], x) / trapezoid(infection[0], x)
    logs, delays = np.log(np.maximum(infection, 1e-300)), np.zeros(len(times))
    for k in np.flatnonzero((times > 0) & (radii > 0)).tolist():
        now = int(np.searchsorted(snapshots, times[k]))
        angles = _ABEL_NODES * np.arccosh(max(x[-1] / radii[k], 1.0))
        places = radii[k] * np.cosh(angles)
        slopes = np.exp(np.interp(places, x, logs[now])) * np.interp(places, x, np.gradient(logs[now], x))
        share = -breadth * trapezoid(slopes, angles) / (math.pi * level)
        rate = math.log(level) - np.interp(radii[k], x, logs[now - 1])
        rate = max(rate / (snapshots[now] - snapshots[now - 1]), growth)
        delays[k] = -math.log(min(share, 1.0)) / rate if share > 0 else delays[k - 1]
    return np.maximum.accumulate(times + delays), radii

"""Infection as its mean over whole cells of the habitat, and when a front passes each of them."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from epifront.arrays import Array

# A window is at least this many widths of the front, so that tiny cells are taken together.
_WINDOW_WIDTHS = 2.0
# A sliding window moves on by this fraction of itself.
_SLIDES = 8
# The time of a passage is read from a quintic through so many records, at so many points between the nearest two.
_AROUND, _READINGS = 6, 33


def window_of(cell: float, width: float) -> float:
    return cell * math.ceil(_WINDOW_WIDTHS * width / cell)


class Windows(NamedTuple):
    """Stretches of a line, each from a whole multiple of its length to the next. `first` is that of the first."""

    first: int
    matrix: sparse.csr_array

    @classmethod
    def on(cls, x: Array, length: float) -> "Windows":
        """The `matrix` gives the mean over each that lies within these evenly spaced nodes."""
        spacing = x[1] - x[0]
        first, last = math.ceil(x[0] / length - 1e-9), math.floor(x[-1] / length + 1e-9)
        edges, faces = length * np.arange(first, max(last, first) + 1), np.r_[x - spacing / 2, x[-1] + spacing / 2]
        cuts = np.unique(np.r_[edges, faces].clip(edges[0], edges[-1]))
        rows, columns = (np.searchsorted(ends, cuts[:-1], "right") - 1 for ends in (edges, faces))
        return cls(first, sparse.csr_array((np.diff(cuts) / length, (rows, columns)), shape=(len(edges) - 1, len(x))))


def sliding_means(x: Array, fields: Array, window: float) -> tuple[Array, Array]:
    """The middles of windows, and the means there of `fields`, by time, node and compartment. Ends are mirrors."""
    parts, reach = Windows.on(x, window / _SLIDES), _SLIDES // 2
    means = np.pad([parts.matrix @ field for field in fields], [(0, 0), (reach, reach), (0, 0)], "symmetric")
    count = parts.matrix.shape[0] + 1
    # A running sum would drown the leading edge in its rounding.
    total = sum((means[:, k : k + count] for k in range(1, _SLIDES)), means[:, :count])
    return (parts.first + np.arange(count)) * window / _SLIDES, total / _SLIDES


class CellRecord(NamedTuple):
    """The `means` of the infected are by time, window and compartment. The windows have their middles at `x`."""

    times: Array
    x: Array
    means: Array

    def mirrored(self) -> "CellRecord":
        return CellRecord(self.times, -self.x[::-1], self.means[:, ::-1])

    def passages(self, weights: Array, level: float, between: tuple[float, float]) -> tuple[Array, Array]:
        """When a front that faces +x, and goes from the first place to the second, passes the windows between."""
        advances, found = between[1] > between[0], []
        inside = np.flatnonzero((self.x > min(between)) & (self.x < max(between)))
        for index in inside if advances else inside[::-1]:
            course = np.log((self.means[:, index] @ weights / level).clip(1e-300))
            crossings = np.flatnonzero(np.diff(course > 0))
            if crossings.size and (course[0] < 0 if advances else course[-1] < 0):
                found.append((self._time_of(course, crossings[0 if advances else -1]), self.x[index]))
        times, places = np.reshape(found, (-1, 2)).T
        return times, places

    def _time_of(self, course: Array, before: int) -> float:
        first = max(min(before + 1 - _AROUND // 2, len(course) - _AROUND), 0)
        near, times = slice(first, first + _AROUND), np.linspace(self.times[before], self.times[before + 1], _READINGS)
        values = scipy.interpolate.BarycentricInterpolator(self.times[near], course[near])(times)
        k = np.flatnonzero(np.diff(values > 0))[0]
        return float(times[k] + (times[k + 1] - times[k]) * values[k] / (values[k] - values[k + 1]))


class CellLog:
    """It gathers a `CellRecord` from a line that may grow."""

    def __init__(self, window: float) -> None:
        self._window, self._x = window, np.zeros(0)
        self.times, self._rows = list[float](), list[tuple[int, Array]]()

    def add(self, time: float, x: Array, infected: Array) -> None:
        """`infected` is by node and compartment."""
        if x is not self._x:
            self._x, self._windows = x, Windows.on(x, self._window)
        self.times.append(time)
        self._rows.append((self._windows.first, self._windows.matrix @ infected))

    @property
    def record(self) -> CellRecord:
        first, last = min(start for start, _ in self._rows), max(start + len(row) for start, row in self._rows)
        means = np.zeros((len(self._rows), last - first, self._rows[0][1].shape[1]))
        for target, (start, row) in zip(means, self._rows, strict=True):
            target[start - first : start - first + len(row)] = row
        return CellRecord(np.array(self.times), self._window * (np.arange(first, last) + 0.5), means)

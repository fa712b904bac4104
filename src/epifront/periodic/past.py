"""The past of a run, kept at even times, and what its delays read from that."""

import math
from collections.abc import Callable

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.operators.density import Density
from epifront.periodic.equations import Channel, Values
from epifront.periodic.mesh import extent, quadrature

# The points through which the past is interpolated.
_POINTS = 6
_TO_WEIGHTS = np.linalg.inv(np.vander(np.arange(_POINTS) - (_POINTS - 1) / 2))
_POWERS = np.arange(_POINTS)[::-1]
_MOST_TIMES = 20_000


def _reading(ago: Array) -> tuple[Array, Array]:
    """For so many spacings before the last time: the latest time that is read, counted back, and the weights."""
    latest = np.maximum(np.floor(ago).astype(int) - (_POINTS // 2 - 1), 0)
    return latest, (ago - latest - (_POINTS - 1) / 2)[..., None] ** _POWERS @ _TO_WEIGHTS


def _weights(density: Density, spacing: float, neglected: float) -> Array:
    """Of each time in the density's mean, from the earliest."""
    low, high = extent(density, neglected)
    high = min(high, (_MOST_TIMES - 2 * _POINTS) * spacing) if high < 4 * _MOST_TIMES * spacing else high
    _require_room(high / spacing)
    places, masses = quadrature(density, np.arange(0, high, spacing), max(low, 0.0), high)
    latest, weights = _reading(places / spacing)
    return np.bincount((latest[:, None] + np.arange(_POINTS)).ravel(), (weights * masses[:, None]).ravel())[::-1].copy()


def _require_room(count: float) -> None:
    if count > _MOST_TIMES:
        raise ConvergenceError("a delay is too long beside the quickest change to be followed")


class _Series:
    """The latest `count` arrays."""

    def __init__(self, earlier: Array) -> None:
        self._count = self._end = len(earlier)
        self._rows = np.concatenate([earlier, earlier])

    @property
    def rows(self) -> Array:
        return self._rows[self._end - self._count : self._end]

    def extend(self) -> None:
        if self._end == len(self._rows):
            self._rows[: self._count], self._end = self.rows, self._count
        self._end += 1

    def at(self, ago: float) -> Array:
        if ago >= 0 and ago.is_integer():
            return self._rows[self._end - 1 - int(ago)]
        latest = max(math.floor(ago) - (_POINTS // 2 - 1), 0)
        weights = (ago - latest - (_POINTS - 1) / 2) ** _POWERS @ _TO_WEIGHTS
        return weights[::-1] @ self._rows[self._end - latest - _POINTS : self._end - latest]


class Past:
    """`channels` are by their places among the values. `earlier` gives the unknowns at any time up to `time`."""

    def __init__(
        self,
        channels: dict[int, Channel],
        time: float,
        spacing: float,
        neglected: float,
        earlier: Callable[[float], dict[int, Array]],
    ) -> None:
        self._channels, self.time, self.spacing = channels, time, spacing
        self._weights = {index: _weights(c.wait, spacing, neglected) for index, c in channels.items() if c.wait}
        longest = max([*(channel.lag / spacing for channel in channels.values()), *map(len, self._weights.values())])
        _require_room(longest)
        states = [earlier(time - ago * spacing) for ago in range(int(longest) + 2 * _POINTS, -1, -1)]
        sources = {channel.source for channel in channels.values()}
        self._sources = {source: _Series(np.array([state[source] for state in states])) for source in sources}
        self._means = {}
        for index, weights in self._weights.items():
            rows = self._sources[channels[index].source].rows
            ends = range(len(rows) - _POINTS + 1, len(rows) + 1)
            self._means[index] = _Series(np.array([weights @ rows[end - len(weights) : end] for end in ends]))
        # Within a step, a fixed delay is never read beyond the last time, and a mean by no more than two spacings.
        self.longest_step = min(c.lag - _POINTS / 2 * spacing if c.lag else spacing for c in channels.values())

    def recalled(self, time: float) -> dict[int, Array]:
        """The unknowns that it keeps. Before the earliest time, they are as they were then."""
        ago = (self.time - time) / self.spacing
        return {
            source: series.at(min(ago, len(series.rows) - _POINTS / 2 - 1)) for source, series in self._sources.items()
        }

    def read(self, values: Values, time: float) -> None:
        for index, channel in self._channels.items():
            series = self._means[index] if channel.wait else self._sources[channel.source]
            values[index] = series.at((self.time - time + channel.lag) / self.spacing)
            if channel.lag:
                # After an abrupt start the polynomial dips below zero, where a rate may have a pole.
                values[index] = np.maximum(values[index], 0.0)

    def keep(self, completed: Callable[[float], Values]) -> None:
        """Add the next time. `completed` gives the values then, and may read this past."""
        values = completed(self.time + self.spacing)
        self.time += self.spacing
        for series in (*self._sources.values(), *self._means.values()):
            series.extend()
        self._write(values)
        if self._means:
            # The means were only foreseen, and a renewal depends on them at once.
            self._write(completed(self.time))

    def _write(self, values: Values) -> None:
        for source, series in self._sources.items():
            series.rows[-1] = values[source]
        for index, weights in self._weights.items():
            self._means[index].rows[-1] = weights @ self._sources[self._channels[index].source].rows[-len(weights) :]

    def change(self, changed: Callable[[int, Array], Array]) -> None:
        """`changed` takes the number of an unknown, and its values by time and place."""
        for source, series in self._sources.items():
            series.rows[:] = changed(source, series.rows)
        for index, series in self._means.items():
            series.rows[:] = changed(self._channels[index].source, series.rows)

"""The past that delayed terms look up: what was given before t = 0, and then cubics in time."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, remedy
from epifront.model.scope import T
from epifront.simulation.checkpoints import Saved
from epifront.simulation.environment import is_now
from epifront.simulation.fields import Fields
from epifront.simulation.grid import Grid
from epifront.simulation.landmarks import landmarks
from epifront.simulation.sampling import Sampler

# Beyond this many, landing on every echo costs more than the steps that error control would reject.
_MOST_ECHOES = 5000

# Lengthens a field of the given compartments to fit a longer line.
Pad = Callable[[Array, slice | list[int]], Array]


def echoes(sources: Array, delays: Array, most: int) -> Array:
    """The times to which delays carry a break in smoothness. With each of `most` echoes it is one order milder."""
    delays, times = np.unique(delays[delays > 0]), [sources]
    for count in range(1, most + 1):
        if count == 1 or len(sources) * len(delays) ** count <= _MOST_ECHOES:
            times += [sources + sum(combination) for combination in combinations_with_replacement(delays, count)]
    return np.unique(np.concatenate(times))


class Segment(NamedTuple):
    """u = a + s b + s (1 - s) c + s^2 (1 - s) d  at  s = (t - start)/duration,  with `terms` = (a, b, c, d)."""

    start: float
    duration: float
    terms: Array

    def value(self, time: float) -> Array:
        s = (time - self.start) / self.duration
        return self._weighted([1.0, s, s * (1 - s), s * s * (1 - s)])

    def rate(self, time: float) -> Array:
        s = (time - self.start) / self.duration
        return self._weighted([0.0, 1.0, 1 - 2 * s, s * (2 - 3 * s)]) / self.duration

    def _weighted(self, weights: list[float]) -> Array:
        return np.dot(weights, self.terms.reshape(4, -1)).reshape(self.terms.shape[1:])


class History(ABC):
    """Holds the `remembered` compartments as far back as the longest delay, in at most `room` bytes.

    Each of `arrays` has a time, and a piece: the time from which the solution is smooth up to it.
    """

    # Steps land on this many echoes of each break.
    echoes: int

    def __init__(self, sampler: Sampler, remembered: list[int], room: float) -> None:
        self.sampler, self.problem, self.remembered, self.room = sampler, sampler.problem, remembered, room
        self.grid, delays = sampler.grid, self.problem.delays
        self.shortest, self.longest = float(delays[delays > 0].min(initial=np.inf)), float(delays.max(initial=0))
        self.times, self.pieces, self.arrays = list[float](), list[float](), list[Array]()

    @abstractmethod
    def begin(self, state: Array) -> None:
        """Store what is given up to t = 0."""

    @abstractmethod
    def add(self, time: float, state: Array, segment: Segment | None, accurate: float) -> None:
        """After a step to `time`. Accuracy alone would have allowed one as long as `accurate`."""

    @abstractmethod
    def limit(self, time: float, step: float) -> float:
        """The step to take from `time`, in place of this one."""

    @abstractmethod
    def at(self, time: float, inside: float) -> Array:
        """By remembered compartment and cell. `inside` is a time nearby that picks the side of a break."""

    def expect(self, sources: Array, stops: list[float]) -> None:  # noqa: B027
        """Breaks will start at the `sources`, and steps will land on the `stops`."""

    def pass_stop(self, time: float, state: Array) -> None:  # noqa: B027
        """The state may just have been changed."""

    def _append(self, time: float, piece: float, array: Array) -> None:
        expired = max(0, bisect_left(self.times, self.times[-1] - self.longest) - 4) if self.times else 0
        del self.times[:expired], self.pieces[:expired], self.arrays[:expired]
        self.times.append(time)
        self.pieces.append(piece)
        self.arrays.append(array)
        if (held := len(self.arrays) * array.nbytes) > self.room:
            raise ConvergenceError(
                f"the delay's history has grown to {held / 1e9:.2g} GB, more than there is room for. "
                + remedy(
                    size="a smaller --size or region", spacing="a wider --spacing", tolerance="a looser --tolerance"
                )
            )

    def retract(self) -> None:
        del self.times[-1], self.pieces[-1], self.arrays[-1]

    def widen(self, grid: Grid, pad: Pad) -> None:
        self.grid, self.arrays = grid, [pad(array, self.remembered) for array in self.arrays]

    def saved(self) -> Saved:
        arrays = {f"past{k}": array for k, array in enumerate(self.arrays)}
        return {"past_times": self.times, "past_pieces": self.pieces}, arrays

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.times, self.pieces = facts["past_times"], facts["past_pieces"]
        self.arrays = [arrays[f"past{k}"] for k in range(len(self.times))]


class DenseHistory(History):
    """The steps' own dense output, each step a piece. It is as accurate as they are, at four fields a step."""

    echoes = 4

    @cached_property
    def _given(self) -> Fields:
        parameters = [np.ravel(value) if np.ndim(value) else value for value in self.sampler.values(None).values()]
        return Fields(self.problem.model, "history", self.problem.history.expressions, parameters)

    def begin(self, state: Array) -> None:
        if self.longest:
            self._append(0.0, -self.longest, np.multiply.outer([1, 0, 0, 0], state[self.remembered]))

    def add(self, time: float, state: Array, segment: Segment | None, accurate: float) -> None:
        if self.longest and segment:
            self._append(time, segment.start, segment.terms.take(self.remembered, axis=1))

    def limit(self, time: float, step: float) -> float:
        # A step longer than a delay must be iterated, which only pays if it is much longer.
        return self.shortest if self.shortest < step < 3 * self.shortest else step

    def at(self, time: float, inside: float, rate: bool = False) -> Array:
        """With `rate`, the derivative by time."""
        k, given = max(0, bisect_right(self.pieces, inside) - 1), self.problem.history.expressions
        segment = Segment(self.pieces[k], self.times[k] - self.pieces[k], self.arrays[k])
        found = segment.rate(time) if rate else segment.value(time)
        if segment.start < 0 and given:
            values = (self._given.rate if rate else self._given.at)(t=min(inside, 0.0), **self.grid.places)
            found[list(map(self.remembered.index, given))] = values.T.reshape(-1, *self.grid.shape)
        return found


class SampledHistory(History):
    """Cubics through stored states, never across a break. It needs no dense output, and far less memory."""

    echoes = 3

    def __init__(self, sampler: Sampler, remembered: list[int], room: float, tolerance: float) -> None:
        super().__init__(sampler, remembered, room)
        # A cubic meets the tolerance over about this share of a feature's duration.
        self._share = tolerance**0.25

    def expect(self, sources: Array, stops: list[float]) -> None:
        """The last echo is mild enough for one cubic to pass over."""
        breaks = echoes(sources, self.problem.delays, self.echoes - 1)
        self._breaks = [stop for stop in stops if self.longest and is_now(breaks, stop).any()] + stops[-1:]

    def begin(self, state: Array) -> None:
        if not self.longest:
            return
        given = self.problem.history.expressions
        marks = landmarks(self.problem.model, list(given.values()), T, (-self.longest, 0.0), self.grid.probes)
        changing = any(expression.has(T) for expression in given.values())
        gap = 3 * self._share * min(marks.shortest, self.longest)
        for start, end in pairwise(np.unique([-self.longest, *marks.switches, 0.0]).tolist()):
            count, epsilon = max(4, math.ceil((end - start) / gap)) if changing else 1, 1e-10 * (end - start)
            for time in np.linspace(start + epsilon, end - epsilon, count).tolist():
                sample = state.copy() if given else state
                self.sampler.sample(self.problem.history, [sample[index] for index in given], time)
                self._append(time, start, sample[self.remembered])
        self._append(0.0, 0.0, state[self.remembered])

    def _piece_length(self) -> float:
        following = bisect_right(self._breaks, self.pieces[-1])
        return self._breaks[min(following, len(self._breaks) - 1)] - self.pieces[-1]

    def limit(self, time: float, step: float) -> float:
        """Each piece needs four states. A step longer than a delay extrapolates them, which is safe only so far."""
        if not self.longest:
            return step
        beyond = min(time - self.pieces[-1], 2 * self.problem.scales.time * self._share)
        return min(step, self._piece_length() / 3 * (1 + 1e-10), max(self.shortest / 3, beyond))

    def add(self, time: float, state: Array, segment: Segment | None, accurate: float) -> None:
        """Steps that stability holds back are closer than a cubic needs, so not each is kept."""
        if not self.longest:
            return
        gap = min(accurate / 2, self.shortest / 4, self._piece_length() / 6, self.problem.scales.time * self._share)
        if time - self.times[-1] >= gap or time in self._breaks:
            if time - self.times[-1] < 0.1 * gap and self.pieces[-2] == self.pieces[-1]:
                self.retract()
            self._append(time, self.pieces[-1], state[self.remembered])

    def pass_stop(self, time: float, state: Array) -> None:
        if self.longest and time in self._breaks:
            self._append(time, time, state[self.remembered])

    def stencil(self, time: float, inside: float) -> tuple[list[float], list[Array]]:
        """Lagrange's weights, and the stored states that they belong to."""
        end = max(bisect_right(self.pieces, inside), 1)
        begin = bisect_left(self.pieces, self.pieces[end - 1])
        first = max(min(bisect_left(self.times, time, begin, end) - 2, end - 4), begin)
        nodes = self.times[first : min(first + 4, end)]
        weights = [math.prod((time - other) / (node - other) for other in nodes if other != node) for node in nodes]
        return weights, self.arrays[first : first + len(nodes)]

    def at(self, time: float, inside: float) -> Array:
        return np.tensordot(*self.stencil(time, inside), axes=1)

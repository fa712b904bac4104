"""A front that is followed through time by a window, which moves on by whole cells."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.periodic.cell import Cell
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.march import Accuracy, March
from epifront.periodic.mesh import Mesh, divided, gauss_element
from epifront.periodic.resolution import Level
from epifront.waves.periodic.tangent import Tangent
from epifront.waves.periodic.window import Window

# In lengths of the front: how far it may go before the window follows.
_SLACK = 5.0
_STEPS_BETWEEN_LOOKS, _STEPS_BETWEEN_CHECKS, _STEPS_BETWEEN_CLEARINGS = 6, 25, 60
_UNBOUNDED, _EXTINCT = 1e7, 1e-7
_MOST_UNKNOWNS = 40_000


class Unbounded(ConvergenceError):
    pass


class OutOfWork(ConvergenceError):
    pass


class Budget:
    """In rough seconds, counted from the work done, so that a result never depends on the machine."""

    def __init__(self, allowed: float) -> None:
        self.left = allowed

    def spend(self, evaluations: int, unknowns: int, band: int) -> None:
        self.left -= evaluations * (1e-4 + unknowns * (4e-8 + 3e-9 * band))
        if self.left < 0:
            raise OutOfWork("it settles too slowly")


@dataclass(frozen=True)
class Setting:
    """The unknowns `lead` fall like exp(-decay x) beyond the window, which reaches so far `ahead` and `behind`.

    The front is about `length` wide and changes in about `time`. Elements are no wider than `width`.
    An error at x ahead of it grows by up to exp(amplified x) before the front arrives.
    """

    lead: Array
    decay: float
    amplified: float
    length: float
    time: float
    ahead: float
    behind: float
    width: float
    nodes: int
    accuracy: Accuracy


class Start(NamedTuple):
    """At `time`, the front is near `place` on the whole line. The functions take a time and `places` on that.

    They give the densities, and what an earlier run kept of the past.
    """

    time: float
    place: float
    densities: Callable[..., Array]
    recalled: Callable[..., dict[int, Array]] | None = None


class Snapshot(NamedTuple):
    time: float
    offset: float
    densities: Array
    height: float


class Run:
    """The window's own places are counted from `offset`. Any `tangent` is checked as it goes."""

    def __init__(
        self, dynamics: PeriodicDynamics, setting: Setting, sizes: Array, start: Start, budget: Budget
    ) -> None:
        self.dynamics, self.setting, self.sizes, self._budget = dynamics, setting, sizes, budget
        self.window = window = self._window()
        self.tangent: Tangent | None = None
        self.has_gone_negative = False
        period = window.mesh.period
        self.offset = period * np.floor((start.place - setting.behind - window.mesh.edges[0]) / period)
        self.lead = setting.lead[setting.lead < dynamics.numerics.size]
        self._ahead = window.places - window.places[0] - setting.behind
        self._emphasis, self.height = np.log(window.weights) + 2 * self._ahead / setting.length, 1.0
        places = self.offset + window.places
        densities = partial(start.densities, places=places)
        recalled = partial(start.recalled, places=places) if start.recalled else None
        seasons = dynamics.periods.time
        self.march = March(
            dynamics.equations, seasons, window.layout, densities, start.time, setting.accuracy, recalled
        )

    def _window(self) -> Window:
        dynamics, setting, space = self.dynamics, self.setting, self.dynamics.resolution.space
        edges = (
            divided(space.length, space.breaks, min(space.detail, setting.width))
            if space
            else np.array([0, setting.width])
        )
        cell = Cell(Mesh(edges, gauss_element(setting.nodes)), dynamics.resolution.carried, setting.accuracy.neglected)
        period = edges[-1] - edges[0]
        self._slack = period * np.ceil(_SLACK * setting.length / period)
        # What lies beyond is copied from the last cell, so all of that must be far from the front.
        count = int(np.ceil((setting.behind + self._slack + setting.ahead) / period)) + bool(space)
        if count * len(cell.places) * dynamics.numerics.size > _MOST_UNKNOWNS:
            raise OutOfWork("it has too many scales for one mesh")
        free = dynamics.free(Level())
        factors = np.array([row.any() for row in free.torus.completed(dynamics.equations, free.state)], dtype=float)
        factors = factors[: dynamics.equations.size]
        factors[np.flatnonzero(~dynamics.infected)] = 1.0
        factors[setting.lead] = np.exp(-setting.decay * period)
        return Window(cell, count, factors, setting.decay)

    def _weighed(self, densities: Array) -> tuple[Array, Array, float]:
        """The lead's rise; a weight that peaks where the front is, whatever its height; and the log of its scale."""
        rise = np.abs((1 / self.sizes[self.lead]) @ densities[self.lead]) + 1e-300
        logs = 4 * np.log(rise) + self._emphasis
        top = logs.max()
        return rise, np.exp(logs - top), top

    def position(self, time: float | None = None) -> float:
        """A smooth measure that moves with the front, now or within the last step."""
        _, weights, scale = self._weighed(self.march.densities if time is None else self.march.at(time))
        return float(self.offset + (np.log(weights.sum()) + scale) * self.setting.length / 2)

    def _located(self) -> tuple[float, float, Array]:
        """How far the front is ahead of its place in the window, its height there, and the weights."""
        rise, weights, _ = self._weighed(self.march.densities)
        weights /= weights.sum()
        return float(weights @ self._ahead), float(weights @ rise), weights

    @property
    def place(self) -> float:
        """Of the front, on the whole line."""
        return self.offset + self.window.places[0] + self.setting.behind + self._located()[0]

    @property
    def is_faint(self) -> bool:
        return bool((np.abs(self.march.densities[self.lead]).max(axis=1) < _EXTINCT * self.sizes[self.lead]).all())

    @property
    def roughness(self) -> float:
        """The highest polynomial in the elements about the front, as a share of a leading compartment's peak."""
        densities, element = self.march.densities[self.lead], self.window.mesh.element
        if self.dynamics.lattice:
            return 0.0
        near = np.abs(self._ahead - self._located()[0]).reshape(-1, element.size).min(axis=1) < 3 * self.setting.length
        finest = np.abs(densities.reshape(len(densities), -1, element.size)[:, near] @ element.to_series[-1])
        return float((finest.max(axis=1, initial=0) / (np.abs(densities).max(axis=1) + 1e-300)).max())

    def lift_limit(self) -> None:
        """For a short last stretch, which must not fail for want of work."""
        self._budget = Budget(np.inf)

    def snapshot(self, time: float) -> Snapshot:
        densities = self.march.at(time).copy()
        rise, weights, _ = self._weighed(densities)
        return Snapshot(time, self.offset, densities, float(weights @ rise / weights.sum()))

    def steps(self) -> Iterator[None]:
        """It pauses after each step, for ever."""
        march, rates = self.march, self.march.rates
        for count in itertools.count():
            if march.by_generations or not count % _STEPS_BETWEEN_CLEARINGS:
                self._clear_troughs()
            if march.by_generations or not count % _STEPS_BETWEEN_LOOKS:
                self._keep_up()
            march.step()
            if self.tangent and self.tangent.holds and (march.by_generations or not count % _STEPS_BETWEEN_CHECKS):
                self.tangent.check(march.values, march.time, self.window.places)
            self._budget.spend(march.evaluations, len(self._ahead) * (len(rates.changing) or 1), max(rates.band, 0))
            march.evaluations = 0
            yield None

    def go_on(self, duration: float) -> None:
        end = self.march.time + duration
        for _ in self.steps():
            if self.march.time >= end:
                return

    def _clear_troughs(self) -> None:
        """An error below zero in a deep trough would grow as an outbreak does. A mere ripple about zero is left."""
        densities, element = self.march.densities, self.window.mesh.element
        means = densities.reshape(len(densities), -1, element.size) @ element.weights
        self.has_gone_negative |= bool((means.min(axis=1) < -0.02 * means.max(axis=1))[self.lead].any())
        self.march.empty(self.dynamics.infected[:, None] & np.repeat(means < 0, element.size, axis=1))

    def _keep_up(self) -> None:
        """Move the window to the front, and say below which densities no relative accuracy is needed."""
        march = self.march
        ahead, self.height, weights = self._located()
        if self.height > _UNBOUNDED:
            raise Unbounded("infection grows without bound")
        if not -self._slack / 3 <= ahead <= self._slack:
            aim = 0.0 if ahead > 0 else self._slack * 2 / 3
            self._shift(int(np.floor((ahead - aim) / self.window.mesh.period + 1 / 3)) or int(np.sign(ahead)))
            ahead, self.height, weights = self._located()
        peaks = np.abs(march.densities).max(axis=1)
        floors = np.repeat(np.maximum(0.1 * peaks, 1e-6 * self.sizes)[:, None], len(weights), axis=1)
        heights = np.maximum(march.densities[self.lead] @ weights, 1e-6 * self.height * self.sizes[self.lead])
        tail = np.exp(-self.setting.amplified * (self._ahead - ahead).clip(0))
        floors[self.lead] = np.maximum(0.3 * np.outer(heights, tail), 1e-280)
        march.resolve(floors)

    def _shift(self, cells: int) -> None:
        window, dynamics, hosts = self.window, self.dynamics, ~self.dynamics.infected
        fresh = slice(max(window.count - cells, 0) * len(window.cell.places), None)

        def moved(time: float, densities: Array) -> Array:
            densities = window.shifted(densities, cells, window.factors[: len(densities), None, None])
            if cells > 0 and hosts.any():
                densities[hosts, fresh] = dynamics.free_state.at(np.array([time]), window.places[fresh])[hosts, 0]
            return densities

        self.march.change(moved)
        if self.march.past:
            self.march.past.change(lambda unknown, values: window.shifted(values, cells, window.factors[unknown]))
        self.offset += cells * window.mesh.period

    def as_start(self, decay: float = 0.0) -> Start:
        """For a further run. If that has a higher `decay` rate, the tail is steepened to match."""
        dynamics, window, offset, march = self.dynamics, self.window, self.offset, self.march

        steeper, place = max(decay - self.setting.decay, 0.0), self.place

        def sampled(values: Array, places: Array, unknowns: list[int]) -> Array:
            values = window.sampled(values, places - offset, unknowns)
            if steeper:
                values[np.isin(unknowns, self.setting.lead)] *= np.exp(
                    -steeper * np.logaddexp(0, decay * (places - place) - 4) / decay
                )
            return values

        def densities(time: float, places: Array) -> Array:
            values, fresh = (
                sampled(march.densities, places, [*range(len(march.densities))]),
                places - offset > window.places[-1],
            )
            free = dynamics.free_state.at(np.array([time]), places[fresh])[:, 0]
            values[np.ix_(~dynamics.infected, fresh)] = free[~dynamics.infected]
            return np.where(dynamics.infected[:, None], values.clip(0), values)

        def recalled(time: float, places: Array) -> dict[int, Array]:
            assert march.past
            kept = march.past.recalled(time)
            return dict(zip(kept, sampled(np.array([*kept.values()]), places, [*kept]), strict=True))

        return Start(march.time, place, densities, recalled)

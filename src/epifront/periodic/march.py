"""The full equations stepped through time, on a cell or on a stretch of cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.periodic.backward import Backward
from epifront.periodic.equations import Channel, Equations, Values
from epifront.periodic.past import Past
from epifront.periodic.periods import Period
from epifront.periodic.rates import Layout, Rates


class Accuracy(NamedTuple):
    """Of each step; the states of the past that are `kept` in the `time` of the quickest change; and the share of a
    density that is left out.
    """

    tolerance: float
    time: float
    kept: int
    neglected: float


class March:
    """`start` gives the densities, by compartment and place, at any time up to `time`.

    If it goes on from another run, `recalled` gives what that kept of the past, by unknown.
    """

    def __init__(
        self,
        equations: Equations,
        seasons: Period | None,
        layout: Layout,
        start: Callable[[float], Array],
        time: float,
        accuracy: Accuracy,
        recalled: Callable[[float], dict[int, Array]] | None = None,
    ) -> None:
        self._equations, self._seasons, self._accuracy = equations, seasons, accuracy
        self.time, self.densities, self.evaluations = time, start(time), 0
        self.by_generations, self._order = bool(equations.numerics.system.next), equations.order(past_is_known=True)
        self._instant = np.flatnonzero(equations.instant[: equations.compartments])
        self.rates = Rates(equations, layout, np.setdiff1d(_present(equations, self.densities), self._instant))
        self._solver: Backward | None = None
        self._end, self._floors = np.inf, np.ones_like(self.densities)
        self.past, order = None, equations.order(past_is_known=False)

        def guessed(t: float) -> dict[int, Array]:
            return dict(enumerate(self.rates.filled(self._listed(start(t)), t, order)))

        if channels := {k: c for k, c in enumerate(equations.channels, start=equations.size) if c.looks_back}:
            spacing = (
                1.0 if self.by_generations else min(accuracy.time, *map(_time_of, channels.values())) / accuracy.kept
            )
            self.past = Past(channels, time, spacing, accuracy.neglected, recalled or guessed)

    def _listed(self, densities: Array) -> Values:
        return [*densities, *[None] * (len(self._equations.rows.symbols) - len(densities))]

    def _completed(self, densities: Array, t: float) -> Values:
        """It also writes the instant compartments into the densities."""
        values = self._listed(densities)
        if self.past:
            self.past.read(values, t)
        self.rates.filled(values, t, self._order)
        for index in self._instant:
            densities[index] = values[index]
        return values

    def _packed(self, densities: Array) -> Array:
        """The solver holds the compartments that change, node by node."""
        return densities[self.rates.changing].T.ravel()

    def _unpacked(self, vector: Array) -> Array:
        densities = self.densities.copy()
        densities[self.rates.changing] = vector.reshape(-1, len(self.rates.changing)).T
        return densities

    def resolve(self, floors: Array) -> None:
        """Densities need no relative accuracy below these, by compartment and place."""
        self._floors = floors
        if self._solver:
            self._solver.floors = self._packed(floors)

    def change(self, changed: Callable[[float, Array], Array]) -> None:
        """Replace the densities, which are given with their time."""
        if self._solver:
            self._solver.change(lambda t, vector: self._packed(changed(t, self._unpacked(vector))))
        self.densities = changed(self.time, self.densities)

    def empty(self, where: Array) -> None:
        self.densities = np.where(where, 0.0, self.densities)
        if self._solver:
            self._solver.empty(self._packed(where))

    def step(self) -> None:
        if not self.rates.changing.size:
            return self._step_instants()
        if not self._solver or self.time >= self._end:
            self._end = self._next_break()
            self._solver = self._started()
        self._solver.advance(self._end)
        self.time, self.densities = self._solver.time, self._unpacked(self._solver.state)
        while self.past and self.past.time + self.past.spacing <= self.time:
            self.past.keep(lambda t: self._completed(self._interpolated(t), t))
        if self._instant.size:
            self._completed(self.densities, self.time)
        return None

    def _step_instants(self) -> None:
        self.time += self.past.spacing if self.past else 1.0
        self.densities, self.evaluations = self.densities.copy(), self.evaluations + 1
        if self.past:
            self.past.keep(lambda t: self._completed(self.densities, t))
        else:
            self._completed(self.densities, self.time)
        if not np.isfinite(self.densities).all():
            raise ConvergenceError("a density has no finite value")

    @property
    def values(self) -> Values:
        """All the unknowns and the channels, now."""
        return self._completed(self.densities.copy(), self.time)

    def _interpolated(self, time: float) -> Array:
        assert self._solver
        return self._unpacked(self._solver.at(time))

    def at(self, time: float) -> Array:
        """Within the last step."""
        if not self._solver or time >= self.time:
            return self.densities
        densities = self._interpolated(time)
        if self._instant.size:
            self._completed(densities, time)
        return densities

    def _next_break(self) -> float:
        if not (self._seasons and self._seasons.breaks.size):
            return np.inf
        length, breaks = self._seasons.length, self._seasons.breaks
        return float((breaks + length * np.floor((self.time - breaks) / length + 1e-10) + length).min())

    def _started(self) -> Backward:
        own, seasons = self.rates, self._seasons
        # At a break, the rates are those of this side.
        margin = 1e-12 * (abs(self.time) + (seasons.length if seasons else 0.0))
        first, last = self.time + margin, self._end - margin

        def rates(t: float, vector: Array) -> Array:
            densities, t, self.evaluations = self._unpacked(vector), min(max(t, first), last), self.evaluations + 1
            return own.at(self._completed(densities, t), densities, t).T.ravel()

        def jacobian(t: float, vector: Array) -> Array:
            densities, t = self._unpacked(vector), min(max(t, first), last)
            sizes = np.maximum(np.abs(densities), self._floors).max(axis=1)
            return own.jacobian(self._completed(densities, t), densities, t, sizes)

        longest = min(
            seasons.detail / 4 if seasons else np.inf,
            self.past.longest_step if self.past else 1e3 * self._accuracy.time,
        )
        state, floors = self._packed(self.densities), self._packed(self._floors)
        return Backward(rates, jacobian, self.time, state, self._accuracy.tolerance, floors, longest)


def _time_of(channel: Channel) -> float:
    """That which the past must resolve. The mean over a distributed delay is foreseen, and needs closer states."""
    return channel.wait.quantile(0.8) / 2 if channel.wait else 1.5 * channel.lag


def _present(equations: Equations, densities: Array) -> Array:
    """The compartments that are not empty, or are fed by such. A strain that is absent need not be solved for."""
    numerics, present, random = equations.numerics, np.array(densities.any(axis=1)), np.random.default_rng(0)
    t, x = np.exp(random.uniform(-8, 8, (2, 100)))
    while True:
        sizes = np.where(densities.any(axis=1), np.abs(densities).max(axis=1), np.abs(densities).max())
        states = (present * sizes)[numerics.sources, None] * np.exp(random.uniform(-6, 3, (len(numerics.sources), 100)))
        fed = present | numerics.rates(states, t=t, x=x).any(axis=1)
        fed[[entry.place[0] for entry in numerics.system.movement if entry.table == "cross_diffusion"]] = True
        if (fed == present).all():
            return np.flatnonzero(present)
        present = fed

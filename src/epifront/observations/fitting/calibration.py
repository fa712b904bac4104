"""Least squares on arrival times, with few simulations.

Around the current values, a handful of simulations give a stand-in that is exact in the origin and the start, and
nearly so in the speed. That is fitted in full, and the simulations are repeated at the result until it stays put.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError
from epifront.observations.fitting.outbreaks import Arrivals
from epifront.observations.noise import WIDTH, Noise, Sites
from epifront.observations.records import Records

# Where the data are silent, a parameter is held near its start as if it were known to this in its shift.
PRIOR = 3.0
_DIFFERENCE, _TRUST, _MOST_ROUNDS = 0.1, 1.0, 12


@dataclass(frozen=True)
class Unknowns:
    """A vector of the parameters' shifts, the origin's x and y, and the start. Those with no `spread` are fixed."""

    centre: Array
    spread: Array

    @property
    def free(self) -> Array:
        return np.flatnonzero(self.spread)


@dataclass(frozen=True)
class StandIn:
    """The arrivals at `anchor`, and on either side of it in each unknown that takes a simulation.

    Times shrink nearly as exp(-rates . change), and only what is left of their change is taken as linear.
    """

    anchor: Array
    arrivals: Arrivals
    sides: dict[int, list[tuple[float, Arrivals]]]
    rates: Array

    def __call__(self, values: Array, points: Array) -> Array:
        change, origin = values - self.anchor, values[-3:-1]
        times = self.arrivals(points, origin)
        for index, ((back, before), (forth, after)) in self.sides.items():
            rate = self.rates[index]
            slope = (after(points, origin) * np.exp(rate * forth) - before(points, origin) * np.exp(rate * back)) / (
                forth - back
            )
            times = times + slope * change[index]
        return values[-1] + times * np.exp(-self.rates @ change)


def stand_in(
    run: Callable[[Array, Array], Arrivals], anchor: Array, arrivals: Arrivals, steps: Array, points: Array
) -> StandIn:
    """`steps` scale the differences, and are zero for unknowns that take no simulation."""
    sides, rates = {}, np.zeros(len(anchor))
    for index in np.flatnonzero(steps).tolist():
        pair = []
        for step in (-_DIFFERENCE * steps[index], _DIFFERENCE * steps[index]):
            try:
                pair.append((step, run(anchor + step * np.eye(len(anchor))[index], anchor)))
            except EpifrontError:
                if pair and not pair[0][0]:
                    raise
                pair.append((0.0, arrivals))
        sides[index], ((back, before), (forth, after)) = pair, pair
        if index < len(anchor) - 3:
            slow, fast = (side(points, anchor[-3:-1]).max() for side in (before, after))
            rates[index] = np.log(slow / fast) / (forth - back) if min(slow, fast) > 0 else 0.0
    return StandIn(anchor, arrivals, sides, rates)


@dataclass(frozen=True)
class Calibration:
    """`scatter` weighs the data against the unknowns' spread.

    It is larger than the residuals if they are correlated.
    """

    records: Records
    sites: Sites
    unknowns: Unknowns
    scatter: float
    model: Callable[[Array, Array], Array]
    values: Array
    converged: bool = True

    def misfit(self, values: Array, times: Array, rows: Array | slice = slice(None)) -> Array:
        free = self.unknowns.free
        prior = (values - self.unknowns.centre)[free] / self.unknowns.spread[free]
        return np.r_[(times - self.records.times[rows]) / self.scatter, prior]

    def solved(self, rows: Array | slice = slice(None), trust: Array | None = None) -> "Calibration":
        """On the stand-in, within `trust` of the present values."""
        free, points = self.unknowns.free, self.records.points[rows]
        spread = self.unknowns.spread[free]
        limit = (np.where(trust > 0, trust, np.inf)[free] if trust is not None else 10 * spread) / spread

        def values(change: Array) -> Array:
            found = self.values.copy()
            found[free] += change * spread
            return found

        best = least_squares(
            lambda change: self.misfit(values(change), self.model(values(change), points), rows),
            np.zeros(len(free)),
            bounds=(-limit, limit),
            x_scale="jac",
            max_nfev=60,
        )
        return replace(self, values=values(best.x))

    def jacobian(self, points: Array) -> Array:
        """Of the times by each free unknown, in units of its spread."""
        ways = 1e-5 * np.diag(self.unknowns.spread)[self.unknowns.free]
        return (
            np.array([self.model(self.values + way, points) - self.model(self.values - way, points) for way in ways]).T
            / 2e-5
        )

    @cached_property
    def residuals(self) -> Array:
        return self.records.times - self.model(self.values, self.records.points)

    @cached_property
    def _linear(self) -> tuple[Noise, Array, Array]:
        jacobian = self.jacobian(self.records.points)
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        influence = right.T * (sizes / (sizes**2 + self.scatter**2)) @ left.T
        unseen = np.eye(len(sizes)) - influence @ jacobian
        noise = Noise(self.sites, left[:, sizes > self.scatter], self.residuals)
        return noise, influence, noise.covariance(influence) + unseen @ unseen.T

    def shift(self, change: Array) -> Array:
        """How far the unknowns would move if the times changed so."""
        found, free = np.zeros(len(self.values)), self.unknowns.free
        found[free] = self._linear[1] @ change * self.unknowns.spread[free]
        return found

    @cached_property
    def covariance(self) -> Array:
        """From the scatter, and from what the data leave open."""
        free, spread, whole = self.unknowns.free, self.unknowns.spread, np.zeros((len(self.values),) * 2)
        whole[np.ix_(free, free)] = self._linear[2] * np.outer(spread[free], spread[free])
        return whole

    def forecast(self, points: Array) -> tuple[Array, Array, Array]:
        """The times at new places, and the earliest and the latest that are likely to be seen there."""
        (noise, influence, covariance), jacobian = self._linear, self.jacobian(points)
        variance = np.einsum("pi,ij,pj->p", jacobian, covariance, jacobian) + noise.unexplained(
            influence, points, jacobian
        )
        times, margin = self.model(self.values, points), WIDTH * np.sqrt(np.maximum(variance, 0))
        return times, times - margin, times + margin


def calibrated(
    first: Calibration, arrivals: Arrivals, run: Callable[[Array, Array], Arrivals], steps: Array
) -> Calibration:
    """`run` simulates some values, on the grid that suits others. `arrivals` are those of the `first` values."""
    points, found, trust = first.records.points, first, _TRUST

    def cost(values: Array, arrivals: Arrivals) -> float:
        return float((found.misfit(values, values[-1] + arrivals(points, values[-3:-1])) ** 2).sum())

    for _ in range(_MOST_ROUNDS):
        anchor = found.values
        found = replace(found, model=stand_in(run, anchor, arrivals, steps, points))
        while True:
            trial = found.solved(trust=trust * steps * np.where(np.arange(len(steps)) < len(steps) - 3, 1, 3))
            moves = np.abs(trial.values - anchor)[steps > 0] / steps[steps > 0]
            gain = cost(anchor, arrivals) - (trial.misfit(trial.values, trial.model(trial.values, points)) ** 2).sum()
            # A gain of 1 is one standard deviation's worth.
            if moves.max() < 0.5 * _DIFFERENCE or (gain < 0.05 and moves.max() < 2 * _DIFFERENCE):
                return trial
            try:
                if cost(trial.values, simulated := run(trial.values, trial.values)) < cost(anchor, arrivals):
                    found, arrivals = trial, simulated
                    break
            except EpifrontError:
                pass
            if (trust := moves.max() / 3) < 0.1 * _DIFFERENCE:
                raise ConvergenceError("the fit makes no progress. Start it from other values with --set.")
    return replace(found, converged=False)

"""The likelihood of dated places under a front that advances in seasonal spurts.

Least squares in time would fail: a place just beyond one summer's reach is most of a year later than its neighbour.
So a record scatters in two ways, both fitted: the place acts as if it were a little nearer or further, and its date
is a little early or late. The share of such records that have come by any time is then smooth in every unknown.

The unknowns are the parameters' shifts; the front's lead, and the logarithms of the scatter in time and in distance;
and the origin and the start.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import ndtr, ndtri

from epifront.arrays import Array
from epifront.observations.fitting.calibration import Calibration
from epifront.observations.fitting.outbreaks import Arrivals
from epifront.observations.noise import WIDTH, Noise

LEAD, IN_TIME, IN_DISTANCE = -6, -5, -4
# The scatter in time is summed over these deviations. That is accurate if the one in distance smooths over their
# spacing, and so it is at least this share of the distance that the front goes in the other.
_DEVIATIONS, _LEAST_BLUR = np.linspace(-4.5, 4.5, 91), 0.3
_WEIGHTS = np.exp(-(_DEVIATIONS**2) / 2) / np.exp(-(_DEVIATIONS**2) / 2).sum()
# The share of records that may have any date at all, so that a stray one does not decide the fit.
_STRAYS = 1e-3
# More rows than this are thinned. With correlated scatter they would add little.
MOST_ROWS = 1500
_MOST_STEPS, _SETTLED = 40, 1e-3


@dataclass(frozen=True)
class Advance:
    """An outbreak as the `radii` that it has reached by `ages`, after its `start`.

    One that is not round has the radius of a round one that has reached as many places.
    """

    start: float
    ages: Array
    radii: Array
    arrivals: Arrivals

    @classmethod
    def of(cls, start: float, arrivals: Arrivals, ages: Array, distances: Array, speed: float) -> "Advance":
        """From the arrivals at many places. Before and after those, it keeps its mean `speed`."""
        ages, radii = np.sort(ages), np.sort(distances)
        kept, far = np.diff(ages, append=np.inf) > 0, 1e3 * (np.ptp(ages) + radii[-1] / speed)
        ages, radii = ages[kept], radii[kept]
        ages = np.r_[ages[0] - far, ages, ages[-1] + far]
        return cls(start, ages, np.r_[radii[0] - speed * far, radii, radii[-1] + speed * far], arrivals)

    def reach(self, times: Array) -> Array:
        return np.interp(times - self.start, self.ages, self.radii)

    def distances(self, points: Array, origin: Array) -> Array:
        """Its radius when it arrives there."""
        return np.interp(self.arrivals(points, origin), self.ages, self.radii)


@dataclass(frozen=True)
class Spurts:
    """The outbreak at `anchor`, and a step away in each unknown that takes a simulation. Its reach at each of the
    `times` is taken as linear in those. No date is better known than to `least_scatter`. A `finer` run at
    the anchor corrects all of them alike.
    """

    anchor: Array
    advance: Advance
    sides: dict[int, tuple[float, Advance]]
    times: Array
    speed: float
    least_scatter: float
    finer: Advance | None = None

    @cached_property
    def _reaches(self) -> Array:
        return np.array([advance.reach(self.times) for advance in self._advances])

    @property
    def _advances(self) -> list[Advance]:
        return [self.advance, *(advance for _, advance in self.sides.values()), *filter(None, [self.finer])]

    def race(self, values: Array, points: Array) -> tuple[Array, Array]:
        """The front's reach at each of the `times`, and the distances that it must reach."""
        shares = [(values - self.anchor)[index] / step for index, (step, _) in self.sides.items()]
        shares += [1.0] if self.finer else []
        weights = np.array([1 - sum(shares), *shares])
        distances = np.array([advance.distances(points, values[-3:-1]) for advance in self._advances])
        return np.maximum.accumulate(weights @ self._reaches) + values[LEAD], weights @ distances

    def __call__(self, values: Array, points: Array) -> Array:
        """The median times."""
        reach, distances = self.race(values, points)
        return np.interp(distances, reach, self.times)

    def margins(self, values: Array, points: Array, times: Array) -> Array:
        """How far the front has passed each place at its time."""
        reach, distances = self.race(values, points)
        return np.interp(times, self.times, reach) - distances

    def scatter(self, values: Array) -> tuple[float, float]:
        """In time, and in distance."""
        in_time = float(np.hypot(np.exp(values[IN_TIME]), self.least_scatter))
        return in_time, float(np.hypot(np.exp(values[IN_DISTANCE]), _LEAST_BLUR * self.speed * in_time))

    def chances(self, values: Array, points: Array, times: Array) -> tuple[Array, Array]:
        """That each place has been recorded by its time, and the density of that."""
        (reach, distances), (in_time, in_distance) = self.race(values, points), self.scatter(values)
        then = np.interp(times[:, None] + in_time * _DEVIATIONS, self.times, reach)
        reached, span = ndtr((then - distances[:, None]) / in_distance), np.ptp(self.times)
        share = (1 - _STRAYS) * reached @ _WEIGHTS + _STRAYS * (times - self.times[0]) / span
        return share, (1 - _STRAYS) * reached @ (_WEIGHTS * _DEVIATIONS) / in_time + _STRAYS / span


@dataclass(frozen=True)
class SeasonalCalibration(Calibration):
    """By maximum likelihood. A record's score is the normal deviate with the chance that it comes no later."""

    model: Spurts

    def _scored(self, values: Array, rows: Array) -> Array:
        """The scores, and the logarithms of their slopes by the times."""
        share, density = self.model.chances(values, self.records.points[rows], self.records.times[rows])
        scores = ndtri(share)
        return np.array([scores, np.log(density) + scores**2 / 2])

    def _used(self, rows: Array | slice) -> Array:
        chosen = np.arange(len(self.records.times))[rows]
        return chosen[:: (len(chosen) - 1) // MOST_ROWS + 1]

    def _from_centre(self, values: Array) -> Array:
        return (values - self.unknowns.centre)[self.unknowns.free] / self.unknowns.spread[self.unknowns.free]

    def cost(self, rows: Array | slice = slice(None)) -> float:
        """Twice the negative logarithm of the likelihood and the prior."""
        scores, slopes = self._scored(self.values, self._used(rows))
        return float((scores**2 - 2 * slopes).sum() + (self._from_centre(self.values) ** 2).sum())

    def _linearised(self, rows: Array) -> tuple[Array, Array, Array]:
        """The scores; and the change of both parts of `_scored` by each free unknown, in units of its spread."""
        here, ways = self._scored(self.values, rows), 1e-6 * np.diag(self.unknowns.spread)[self.unknowns.free]
        by_score, by_slope = np.stack([self._scored(self.values + way, rows) - here for way in ways], axis=-1) / 1e-6
        return here[0], by_score, by_slope

    def solved(self, rows: Array | slice = slice(None), trust: Array | None = None) -> "SeasonalCalibration":
        """By Fisher's scoring, which here is least squares on the scores, and on the slopes' logarithms against 1."""
        free, found, cost = self.unknowns.free, self, self.cost(rows)
        spread = self.unknowns.spread[free]
        limit = np.full(len(free), 10.0) if trust is None else np.where(trust > 0, trust, np.inf)[free] / spread
        for _ in range(_MOST_STEPS):
            scores, by_score, by_slope = found._linearised(self._used(rows))
            design, moved = np.vstack([by_score, by_slope, np.eye(len(free))]), found.values - self.values
            wanted = np.r_[-scores, np.ones(len(scores)), -self._from_centre(found.values)]
            step = np.zeros(len(moved))
            bounds = -limit - moved[free] / spread, limit - moved[free] / spread
            step[free] = spread * lsq_linear(design, wanted, bounds, method="bvls").x
            trials = (replace(found, values=found.values + step * 0.4**k) for k in range(8))
            better = next(((trial, lower) for trial in trials if (lower := trial.cost(rows)) < cost), None)
            if not better:
                break
            gain, (found, cost) = cost - better[1], better
            if gain < _SETTLED:
                break
        return found

    @cached_property
    def covariance(self) -> Array:
        """From the likelihood, and what the correlation of neighbours' scores adds to that."""
        scores, by_score, by_slope = self._linearised(rows := np.arange(len(self.records.times)))
        used = self._used(rows)
        by_score[np.setdiff1d(rows, used)] = 0.0
        alone = np.linalg.inv(by_score.T @ by_score + by_slope[used].T @ by_slope[used] + np.eye(by_score.shape[1]))
        # The scores change with the scatter in proportion to themselves, which is no pattern that a fit removes.
        by_score[:, np.isin(self.unknowns.free - len(self.values), (IN_TIME, IN_DISTANCE))] = 0.0
        influence, (left, sizes, _) = alone @ by_score.T, np.linalg.svd(by_score, full_matrices=False)
        together = Noise(self.sites, left[:, sizes > 1], scores).covariance(influence)
        # Correlation is let widen the intervals, and never narrow them.
        root = np.linalg.cholesky(alone)
        gains, ways = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, together - influence @ influence.T).T))
        widened = (root @ ways * (1 + gains.clip(0))) @ (root @ ways).T
        free, spread, whole = self.unknowns.free, self.unknowns.spread, np.zeros((len(self.values),) * 2)
        whole[np.ix_(free, free)] = widened * np.outer(spread[free], spread[free])
        return whole

    def forecast(self, points: Array) -> tuple[Array, Array, Array]:
        """A place near the end of a summer's reach may be reached in that one or the next, so this is lopsided."""
        model, times = self.model, self.model(self.values, points)
        steps = 1e-4 * np.sqrt(self.covariance.diagonal())
        free, ways = np.flatnonzero(steps), np.diag(steps)
        here = model.margins(self.values, points, times)
        slopes = np.array([(model.margins(self.values + ways[k], points, times) - here) / steps[k] for k in free])
        unsure = np.einsum("ip,ij,jp->p", slopes, self.covariance[np.ix_(free, free)], slopes)
        (reach, distances), (in_time, in_distance) = model.race(self.values, points), model.scatter(self.values)
        early, late = (
            np.interp(distances + side * WIDTH * np.sqrt(in_distance**2 + unsure), reach, model.times) - times
            for side in (-1, 1)
        )
        return times, times - np.hypot(early, WIDTH * in_time), times + np.hypot(late, WIDTH * in_time)

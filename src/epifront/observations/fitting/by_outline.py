"""The quick fit with drift: arrival times on the outline that a model's straight fronts enclose.

A place x is reached once  x . n <= c(n) t  in every direction n. Only the speeds c(n) need the model, so they are
taken as linear in the parameters, all else is fitted in full, and that is repeated until the parameters stay put.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import cosdg, sindg

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError
from epifront.local.kernel_shapes import has_directed_kernel
from epifront.local.scales import model_scales
from epifront.model.model import facing
from epifront.observations.fitting.calibration import Calibration, Unknowns
from epifront.observations.fitting.estimation import estimates_of
from epifront.observations.fitting.free import Free, lag_length, scaled_start
from epifront.observations.fitting.periods import spurt_bias
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Estimates
from epifront.observations.noise import WIDTH
from epifront.studies.answers import answers_of, may_repeat

_FRONTS, _DIRECTIONS = np.linspace(0, 360, 25), np.arange(0, 360, 2.5)
_NORMALS = np.array([sindg(_DIRECTIONS), cosdg(_DIRECTIONS)])
# An edge that is washed back is taken to creep on at this share of the top speed, so that a fit can mend a wind
# under which some place is never reached.
_CREEP = 0.03
# A young front lags by about k log(1 + t/tau), and leads by the size of its introduction and of its faint edge. Three
# numbers are fitted, as if known beforehand to these means and deviations: the logarithm of tau in the model's time,
# the share of the k that theory gives, and the lead in widths of the front.
_YOUTH, _YOUTH_SPREAD = np.array([1.0, 1.0, 3.0]), np.array([1.5, 0.3, 5.0])
# The lag depends on the time that it is part of, so it is found again so many times.
_PASSES = 3
_TRUST, _SETTLED, _MOST_ROUNDS = 1.5, 0.02, 25
_ROWS_AT_ONCE = 4000


@dataclass(frozen=True)
class OutlineTimes:
    """Near the `anchor` of the parameters, in the table's units. The unknowns after those are of the front's youth.

    By direction it has `speeds`, their `slopes`, and the `lags` that multiply the logarithm of time.
    """

    anchor: Array
    speeds: Array
    slopes: Array
    lags: Array
    width: float
    time: float

    def speeds_at(self, values: Array) -> Array:
        return self.speeds + self.slopes @ (values[: len(self.anchor)] - self.anchor)

    def __call__(self, values: Array, points: Array) -> Array:
        speeds = np.maximum(self.speeds_at(values), _CREEP * self.speeds.max())
        parts = np.array_split(points, len(points) // _ROWS_AT_ONCE + 1)
        return values[-1] + np.concatenate([self._since_start(values, speeds, part) for part in parts])

    def _since_start(self, values: Array, speeds: Array, points: Array) -> Array:
        log_delay, share, lead = values[-6:-3]
        steady = ((points - values[-3:-1]) @ _NORMALS - lead * self.width) / speeds
        times, lags = steady.max(axis=1, initial=0), share * self.lags / speeds
        for _ in range(_PASSES):
            age = np.log1p(times / (self.time * np.exp(log_delay)))
            times = (steady + np.outer(age, lags)).max(axis=1, initial=0)
        return times


def _outline_times(problem: FitProblem, shifts: Array) -> OutlineTimes:
    free, units, near, rows = problem.free, problem.units, None, []
    # A kernel is integrated across each bearing anew, which is slow, as periodic fronts are.
    bearings = _FRONTS[::2] if has_directed_kernel(free.model) or may_repeat(free.model) else _FRONTS
    for bearing in bearings[:-1].tolist():
        turned = free.along(bearing)
        near = turned.any_front(shifts, near)
        if near.speed is not None:
            rows.append(
                np.r_[lag_length(near, turned.at(shifts)) / units.time, near.speed, turned.slopes(shifts, near)]
            )
        elif answers_of(turned.at(shifts)).averaged.numerics.moves.any():
            raise ConvergenceError(f"at these values there is no front along the bearing {bearing:g}. {near.notes[0]}")
        else:
            rows.append(np.zeros(2 + len(shifts)))
    found = CubicSpline(bearings, np.array([*rows, rows[0]]) / units.speed, bc_type="periodic")(_DIRECTIONS)
    if not found[:, 1].max() > 0:
        raise ConvergenceError("no front advances at these values. Change them with --set.")
    scales = model_scales(answers_of(facing(free.at(shifts), _DIRECTIONS[found[:, 1].argmax()])).averaged)
    return OutlineTimes(
        shifts, found[:, 1], found[:, 2:], found[:, 0], scales.length / units.length, scales.time / units.time
    )


def outline_fit(problem: FitProblem) -> tuple[Calibration, Free]:
    """With the free parameters, turned to face the fastest front."""
    records, count = problem.records, len(problem.free.names)
    shifts = scaled_start(problem.free, problem.measured()[0])
    spreads = np.insert(problem.spreads(count, True), count, _YOUTH_SPREAD)
    unknowns = Unknowns(np.r_[shifts, _YOUTH, problem.origin, records.times.min()], spreads)
    times, limits = _outline_times(problem, shifts), np.r_[np.full(count, _TRUST), np.zeros(len(_YOUTH) + 3)]
    found = Calibration(records, problem.sites, unknowns, 0.1 * float(np.std(records.times)), times, unknowns.centre)
    found, earlier, converged = _best_beginning(problem, found, limits), np.zeros(count), False
    for _ in range(_MOST_ROUNDS):
        if converged := np.abs(step := found.values[:count] - times.anchor).max() < _SETTLED:
            break
        if step @ earlier < 0:
            limits = limits / _TRUST
        times, earlier = _towards(problem, times.anchor, step), step
        found = replace(found, model=times, values=np.r_[times.anchor, found.values[count:]]).solved(trust=limits)
        found = replace(found, scatter=problem.scatter(times(found.values, records.points))).solved(trust=limits)
    found = replace(found, scatter=problem.scatter(times(found.values, records.points)), converged=bool(converged))
    return found, problem.free.along(float(_DIRECTIONS[times.speeds_at(found.values).argmax()]))


def _best_beginning(problem: FitProblem, first: Calibration, limits: Array) -> Calibration:
    """Drift displaces the centre of circles, and a first wind may point the wrong way; so calm air is tried too."""
    records, free, count = problem.records, problem.free, len(problem.free.names)
    origins = [problem.origin]
    if problem.origin_is_free:
        origins.append(records.points[np.argsort(records.times)[:3]].mean(axis=0))
    rows, tried = slice(None, None, len(records.times) // _ROWS_AT_ONCE + 1), []
    for shifts in (first.values[:count], free.calm(first.values[:count])):
        for origin in origins:
            values = np.r_[shifts, _YOUTH, origin, records.times.min()]
            tried.append(replace(first, values=values).solved(rows, limits))
    return min(tried, key=lambda one: (one.misfit(one.values, one.model(one.values, records.points)) ** 2).sum())


def _towards(problem: FitProblem, shifts: Array, step: Array) -> OutlineTimes:
    """As far along the step as there are fronts."""
    for share in (1.0, 0.5, 0.25, 0.1):
        try:
            return _outline_times(problem, shifts + share * step)
        except EpifrontError as error:
            failure = error
    raise ConvergenceError(f"the fit makes no progress: {failure} Start it from other values with --set.")


def by_outline(problem: FitProblem) -> Estimates:
    found, free = outline_fit(problem)
    covariance, (bias, warnings) = found.covariance, spurt_bias(problem)
    if bias:
        shift = found.shift(bias / WIDTH * (problem.records.times - found.residuals - found.values[-1]))
        covariance = covariance + np.outer(shift, shift)
    result = estimates_of(replace(problem, free=free), found, found.values, covariance)
    result.warnings.extend(warnings)
    result.notes.append(
        "With drift the speed depends on the direction, so the times are matched to the outline that straight fronts "
        "enclose. The intervals allow for the lag of a young front; --method arrivals simulates it."
    )
    return replace(result, start=None)

"""The full fit of a seasonal model, whose simulated outbreak starts at its own time of year."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError
from epifront.observations.fitting.by_outline import outline_fit
from epifront.observations.fitting.calibration import Unknowns
from epifront.observations.fitting.estimation import estimates_of
from epifront.observations.fitting.free import matching, spreading_start
from epifront.observations.fitting.outbreaks import Outbreaks, front_width, require_spread
from epifront.observations.fitting.periods import LateStart, calendar_of, recording_interval
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Estimates
from epifront.observations.fitting.spurts import (
    IN_DISTANCE,
    IN_TIME,
    LEAD,
    MOST_ROWS,
    Advance,
    SeasonalCalibration,
    Spurts,
)
from epifront.simulation.progress import Progress
from epifront.studies.answers import season_length

# Steps for differences: of a factor and of a signed parameter, in their shifts; of an origin on a map, in the records'
# extent; and of the start, in periods. A round moves by at most so many steps.
_STEP, _SIGNED_STEP, _ORIGIN_STEP, _START_STEP, _TRUST = 0.1, 0.04, 0.01, 1 / 24, 5.0
_MOST_ROUNDS = 15
# A gain of 1 in the cost is one standard deviation's worth.
_SETTLED = 0.25
# An unknown introduction leaves the front ahead of the simulated one, or behind it, by about so many widths.
_LEAD_IN_WIDTHS = 2.0
# As shares of the period. In a winter, an earlier start can mean a later front, so several are tried.
_STARTS = (-0.5, -0.25, 0.0, 0.25, 0.5)
# The mean speed is matched at first only if the parameters have at least this elasticity.
_LEAST_ELASTICITY = 0.15
# The outbreak's reach is read at so many places, on rays to the records and this far beyond them.
_PLACES, _BEYOND = 6000, 1.15
_TIMES_IN_A_PERIOD = 200


class _Simulations:
    """Outbreaks for any values of the unknowns, in the table's units."""

    def __init__(self, problem: FitProblem, outbreaks: Outbreaks, progress: Progress | None) -> None:
        model, self._count = problem.free.model, 0
        self._problem, self._late, self._progress = problem, LateStart(model), progress
        self.calendar, self.period = calendar_of(problem.records), season_length(model) / problem.units.time
        self.outbreaks = replace(outbreaks, needs_plane=bool(model.kernels) or problem.free.drifts)

    def speed(self, values: Array) -> float:
        return (self._problem.free.front(values[:LEAD]).speed or 0.0) / self._problem.units.speed

    def run(self, values: Array, like: Array, finer: bool = False) -> Advance:
        free, units, origin, start = self._problem.free, self._problem.units, values[-3:-1], values[-1]
        self._count += 1
        if self._progress:
            self._progress(f"simulation {self._count}", 1 - 0.9 ** (self._count / (1 + len(free.names))))
        model, speed = (
            self._late.at(free.at(values[:LEAD]), (start - self.calendar.zero) * units.time),
            self.speed(values),
        )
        arrivals = self.outbreaks.run(model, speed * units.speed, origin, free.at(like[:LEAD]), finer)
        ends = self.outbreaks.points[np.random.default_rng(0).integers(len(self.outbreaks.points), size=_PLACES)]
        places = origin + (ends - origin) * _BEYOND * np.sqrt(np.linspace(0, 1, _PLACES))[:, None]
        require_spread(ages := arrivals(places, origin))
        return Advance.of(start, arrivals, ages, self._problem.records.frame.distances(places, origin), speed)

    def spurts(self, values: Array) -> Spurts:
        """From one run, and so with no sides."""
        times, speed = self._problem.records.times, self.speed(values)
        # The places to predict may lie far beyond the records.
        advance, margin = self.run(values, values), np.ptp(times) + self.period
        first, last = times.min() - margin, max(times.max(), values[-1] + advance.ages[-2]) + margin
        count = int(np.clip(_TIMES_IN_A_PERIOD * (last - first) / self.period, 1000, 20_000))
        least = max(recording_interval(self._problem.records) / np.sqrt(12), self.period / _TIMES_IN_A_PERIOD)
        return Spurts(values, advance, {}, np.linspace(first, last, count), speed, least)

    def with_sides(self, spurts: Spurts, steps: Array) -> Spurts:
        sides = {}
        for index in np.flatnonzero(steps).tolist():
            way = steps[index] * np.eye(len(steps))[index]
            try:
                sides[index] = steps[index], self.run(spurts.anchor + way, spurts.anchor)
            except EpifrontError:
                sides[index] = -steps[index], self.run(spurts.anchor - way, spurts.anchor)
        return replace(spurts, sides=sides)


def by_seasons(
    problem: FitProblem, outbreaks: Outbreaks, start: float | None, start_is_free: bool, progress: Progress | None
) -> Estimates:
    if not problem.origin_is_free:
        outbreaks.check_origin(problem.origin)
    problem, candidates = _beginnings(problem)
    runs, records = _Simulations(problem, outbreaks, progress), problem.records
    moves_map = bool(outbreaks.scenario and problem.origin_is_free)
    if moves_map:
        # The best origin for circles may lie at sea, or off the map.
        problem = replace(problem, origin=records.points[records.times.argmin()])
    steps = np.where(problem.free.is_signed, _SIGNED_STEP, _STEP)
    steps = np.r_[steps, 0, 0, 0, [_ORIGIN_STEP * records.extent * moves_map] * 2, 0]
    found = min(_first_fits(problem, runs, candidates, start, steps), key=SeasonalCalibration.cost)
    width = front_width(problem.free.at(found.values[:LEAD])) / problem.units.length
    if start is None:
        found = _best_start(runs, found, steps, _LEAD_IN_WIDTHS * width)
    spread = found.unknowns.spread.copy()
    spread[LEAD] = _LEAD_IN_WIDTHS * width if start_is_free else 0.0
    if start_is_free:
        steps[-1], spread[-1] = (
            max(_START_STEP * runs.period, width / found.model.speed / 4),
            30 * np.ptp(records.times),
        )
    values = found.values.copy()
    values[LEAD] *= start_is_free
    found = replace(found, unknowns=Unknowns(found.unknowns.centre, spread), values=values)
    return _estimates(problem, runs, _calibrated(runs, found, steps), steps)


def _beginnings(problem: FitProblem) -> tuple[FitProblem, list[Array]]:
    """Shifts from which to start. The observed speed is a poor guide to the mean if the records span few periods."""
    speed = problem.measured()[0]
    if problem.free.drifts:
        found, free = outline_fit(problem)
        return replace(problem, free=free, origin=found.values[-3:-1]), [found.values[: len(free.names)]]
    free, candidates = problem.free, [spreading_start(problem.free)]
    if np.linalg.norm(free.elasticities(candidates[0], free.front(candidates[0]))) > _LEAST_ELASTICITY:
        with suppress(ConvergenceError):
            candidates.append(matching(free, candidates[0], speed))
    return problem, candidates


def _first_fits(
    problem: FitProblem, runs: _Simulations, candidates: list[Array], start: float | None, steps: Array
) -> Iterator[SeasonalCalibration]:
    """Of what takes no simulation. Until the start is known, the front may have any lead."""
    records, failures = problem.records, []
    distances = records.frame.distances(records.points, problem.origin)
    slope, first = np.polyfit(distances, records.times, 1)
    for shifts in candidates:
        values = np.r_[shifts, 0, 0, 0, problem.origin, min(first, records.times.min()) if start is None else start]
        try:
            spurts = runs.spurts(values)
        except EpifrontError as error:
            failures.append(error)
            continue
        scatter = max(float(np.std(records.times - slope * distances)), 0.1 * float(np.std(records.times)))
        values[[IN_TIME, IN_DISTANCE]] = np.log([scatter, spurts.speed * scatter])
        spread = np.insert(problem.spreads(len(shifts), False), len(shifts), [records.extent * (start is None), 2, 2])
        found = SeasonalCalibration(records, problem.sites, Unknowns(values, spread), scatter, spurts, values)
        yield _held(found, steps)
    if len(failures) == len(candidates):
        raise failures[0]


def _held(found: SeasonalCalibration, steps: Array) -> SeasonalCalibration:
    """With the best values of the unknowns that take no simulation."""
    return found.solved(trust=1e-9 * steps)


def _best_start(runs: _Simulations, found: SeasonalCalibration, steps: Array, lead: float) -> SeasonalCalibration:
    """The one that leaves no more than such a `lead`, once the parameters are roughly known."""
    found = _calibrated(runs, found, steps, rough=True)
    spread, tried = found.unknowns.spread.copy(), []
    spread[LEAD] = lead
    for share in _STARTS:
        values = found.values.copy()
        values[-1] += share * runs.period - values[LEAD] / found.model.speed
        values[LEAD] = 0.0
        with suppress(EpifrontError):
            trial = replace(found, unknowns=Unknowns(found.unknowns.centre, spread), model=runs.spurts(values))
            tried.append(_held(replace(trial, values=values), steps))
    if not tried:
        raise ConvergenceError("no outbreak spreads from a start near the first records. Give one with --start.")
    return min(tried, key=SeasonalCalibration.cost)


def _calibrated(
    runs: _Simulations, found: SeasonalCalibration, steps: Array, rough: bool = False
) -> SeasonalCalibration:
    """The simulations are repeated at each result until it stays put; or if `rough`, until it stays in reach."""
    trust = _TRUST
    for _ in range(_MOST_ROUNDS):
        found = _held(replace(found, model=runs.with_sides(found.model, steps)), steps)
        while True:
            trial = found.solved(trust=trust * steps)
            moves = (np.abs(trial.values - found.values)[steps > 0] / steps[steps > 0]).max()
            if moves < (0.9 * _TRUST if rough else 0.5):
                return replace(trial, converged=True)
            if found.cost() - trial.cost() < _SETTLED:
                return replace(found.solved(trust=steps), converged=True)
            with suppress(EpifrontError):
                if (trial := _held(replace(trial, model=runs.spurts(trial.values)), steps)).cost() < found.cost():
                    found = trial
                    break
            trust = moves / 3
    return replace(found, model=runs.with_sides(found.model, steps), converged=False)


def _estimates(problem: FitProblem, runs: _Simulations, found: SeasonalCalibration, steps: Array) -> Estimates:
    """A finer simulation corrects the values, and a share of that correction remains as their error."""
    spurts, points = found.model, problem.records.points
    finer = replace(spurts, finer=runs.run(spurts.anchor, spurts.anchor, finer=True))
    times = spurts(found.values, points)
    gap = finer.margins(found.values, points, times) - spurts.margins(found.values, points, times)
    corrected = replace(found, model=finer).solved(trust=steps)
    shift, left = corrected.values - found.values, 2.0 if runs.outbreaks.on_grid else 0.2
    result = estimates_of(problem, corrected, corrected.values, corrected.covariance + left**2 * np.outer(shift, shift))
    in_time, in_distance = spurts.scatter(corrected.values)
    time, length = problem.records.clock.unit or "units", problem.records.length_unit or "units"
    result.notes.append(runs.calendar.note)
    result.notes.append(
        f"The records scatter by {in_time:.2g} in time ({time}) and {in_distance:.2g} in distance ({length}). A place "
        "near the end of one season's reach may be reached in the next, so a few residuals can be most of a period."
    )
    if len(times) > MOST_ROWS:
        result.notes.append(f"The likelihood is that of at most {MOST_ROWS:,} rows, evenly spaced through the table.")
    return replace(result, simulation_error=float(np.sqrt(np.mean(gap**2))) / spurts.speed)

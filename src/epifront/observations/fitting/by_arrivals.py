"""The full fit: the parameters, origin and start whose simulated arrival times are nearest the observed ones."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError, InputError
from epifront.observations.fitting.calibration import Calibration, Unknowns, calibrated
from epifront.observations.fitting.free import Free, matching, spreading_start
from epifront.observations.fitting.outbreaks import Arrivals, Outbreaks
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import VAGUE, Estimate, Estimates, around, combinations
from epifront.observations.noise import WIDTH, radius
from epifront.simulation.progress import Progress


def by_arrivals(
    problem: FitProblem, outbreaks: Outbreaks, start: float | None, start_is_free: bool, progress: Progress | None
) -> Estimates:
    if not problem.origin_is_free:
        outbreaks.check_origin(problem.origin)
    records, free, runs, logs = problem.records, problem.free, count(1), spreading_start(problem.free)
    try:
        logs = matching(free, logs, problem.measured()[0])
    except ConvergenceError:
        # On a map, what is free may be a barrier's strength, which the speed in the open knows nothing of.
        if not outbreaks.scenario:
            raise

    def run(values: Array, like: Array, finer: bool = False) -> Arrivals:
        if progress:
            progress(f"simulation {(number := next(runs))}", 1 - 0.8 ** (number / (1 + len(logs))))
        speed = free.front(values[:-3]).speed or 0.0
        return outbreaks.run(free.at(values[:-3]), speed, values[-3:-1], free.at(like[:-3]), finer)

    values, moves_map = np.r_[logs, problem.origin, 0.0], bool(outbreaks.scenario and problem.origin_is_free)
    try:
        arrivals = run(values, values)
    except InputError:
        if not moves_map:
            raise
        # The best origin for circles may lie at sea, or off the map.
        values[-3:-1] = records.points[records.times.argmin()]
        arrivals = run(values, values)
    values[-1] = np.mean(records.times - arrivals(records.points, values[-3:-1])) if start is None else start
    first = problem.first(Unknowns(values, problem.spreads(len(logs), start_is_free)), arrivals, 0 * values)
    found = calibrated(first, run, np.r_[np.ones(len(logs)), [0.1 * records.extent * moves_map] * 2, 0.0])
    best = found.values
    finer = best[-1] + run(best, best, True)(records.points, best[-3:-1])
    # Beside a coast, errors fall only in proportion to the spacing.
    return _estimates(problem, found, finer - found.model(best, records.points), 2.0 if outbreaks.scenario else 0.2)


def _estimates(problem: FitProblem, found: Calibration, gap: Array, left: float) -> Estimates:
    """`gap` is the change in the times with a finer simulation. It corrects the values; `left` times that remains."""
    best, free = found.values - (shift := found.shift(gap)), problem.free
    logs, frame, shown = best[:-3], found.records.frame, found.records.clock.shown
    covariance = found.covariance + left**2 * np.outer(shift, shift)
    deviations, values, own = np.sqrt(covariance.diagonal()), free.values(logs), covariance[:-3, :-3]
    vague, start, margin = WIDTH * deviations[:-3] > VAGUE, best[-1], WIDTH * deviations[-1]
    names = [name for name, is_vague in zip(free.names, vague, strict=True) if is_vague]
    return Estimates(
        estimates={
            name: Estimate(value, None if name in names else around(value, deviation))
            for name, value, deviation in zip(free.names, values.tolist(), deviations, strict=False)
        },
        combinations=list(combinations(names, values[vague], own[np.ix_(vague, vague)])) if len(names) > 1 else [],
        speed=_speed(free, logs, own),
        origin=None if frame.kind == "distance" else frame.named(best[-3:-1]),
        origin_margin=radius(covariance[-3:-1, -3:-1]) if problem.origin_is_free else None,
        start=Estimate(shown(start), (shown(start - margin), shown(start + margin)) if margin else None),
        simulation_error=float(np.sqrt(np.mean(gap**2))),
        warnings=list(_doubts(found)),
        _model=free.at(logs),
        _calibration=found,
    )


def _doubts(found: Calibration) -> Iterator[str]:
    if not found.converged:
        yield "The fit has not settled. Free fewer parameters, or give --origin."
    if early := np.count_nonzero(found.records.times < found.values[-1] - 2 * np.std(found.residuals)):
        yield (
            f"The start is when the simulated outbreak is a patch some front widths across, and {early} of the records "
            "are well before it. Give a smaller --initial, or a higher --arrival."
        )


def _speed(free: Free, logs: Array, covariance: Array) -> Estimate:
    front = free.front(logs)
    try:
        elasticities = free.elasticities(logs, front)
    except EpifrontError:
        return Estimate(front.speed, None)
    return Estimate(
        front.speed, around(front.speed or 0, math.sqrt(max(float(elasticities @ covariance @ elasticities), 0)))
    )

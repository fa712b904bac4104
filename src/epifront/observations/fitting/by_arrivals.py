"""The full fit: the parameters, origin and start whose simulated arrival times are nearest the observed ones."""

from dataclasses import replace
from itertools import count

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, InputError
from epifront.local.scales import model_scales
from epifront.observations.fitting.by_outline import outline_fit
from epifront.observations.fitting.calibration import Calibration, Unknowns, calibrated
from epifront.observations.fitting.estimation import estimates_of
from epifront.observations.fitting.free import Free, matching, spreading_start
from epifront.observations.fitting.outbreaks import Arrivals, Outbreaks, require_spread
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Estimates
from epifront.simulation.progress import Progress
from epifront.studies.answers import answers_of

# Times are far from linear in a velocity that nearly holds an edge still, so its differences are shorter.
_SIGNED_STEP = 0.4
# Times from a line are late by about this share of the outbreak's age, since a line is sooner saturated than the plane.
_LINE_ERROR = 0.03


def by_arrivals(
    problem: FitProblem, outbreaks: Outbreaks, start: float | None, start_is_free: bool, progress: Progress | None
) -> Estimates:
    if not problem.origin_is_free:
        outbreaks.check_origin(problem.origin)
    problem, shifts = _beginning(problem, on_map=bool(outbreaks.scenario))
    records, free, runs = problem.records, problem.free, count(1)
    outbreaks = replace(outbreaks, needs_plane=_needs_plane(free, shifts))

    def run(values: Array, like: Array, finer: bool = False) -> Arrivals:
        if progress:
            progress(f"simulation {(number := next(runs))}", 1 - 0.8 ** (number / (1 + len(shifts))))
        speed = _speed(free, values[:-3])
        return outbreaks.run(free.at(values[:-3]), speed, values[-3:-1], free.at(like[:-3]), finer)

    values, moves_map = np.r_[shifts, problem.origin, 0.0], bool(outbreaks.scenario and problem.origin_is_free)
    try:
        arrivals = run(values, values)
    except InputError:
        if not moves_map:
            raise
        # The best origin for circles may lie at sea, or off the map.
        values[-3:-1] = records.points[records.times.argmin()]
        arrivals = run(values, values)
    require_spread(arrivals(records.points, values[-3:-1]))
    values[-1] = np.mean(records.times - arrivals(records.points, values[-3:-1])) if start is None else start
    first = problem.first(Unknowns(values, problem.spreads(len(shifts), start_is_free)), arrivals, 0 * values)
    steps = np.where(free.is_signed, _SIGNED_STEP, 1.0)
    found = calibrated(first, arrivals, run, np.r_[steps, [0.1 * records.extent * moves_map] * 2, 0.0])
    best = found.values
    finer = best[-1] + run(best, best, True)(records.points, best[-3:-1])
    # Beside a coast or in a wind, errors can fall only in proportion to the spacing.
    gap, left = finer - found.model(best, records.points), 2.0 if outbreaks.on_grid else 0.2
    if outbreaks.on_grid or not free.model.kernels:
        return _estimates(problem, found, gap, left, np.zeros(len(gap)))
    result = _estimates(problem, found, gap, left, _LINE_ERROR * (finer - best[-1]))
    result.notes.append(
        f"The round outbreak is worked out from runs on a line. That is good to about {_LINE_ERROR:.0%} of its age, "
        "which the intervals allow for."
    )
    return result


def _speed(free: Free, shifts: Array) -> float:
    """For a front that accelerates, about that which it has at first."""
    if not free.accelerates(shifts):
        return free.front(shifts).speed or 0.0
    scales = model_scales(answers_of(free.at(shifts)).averaged)
    return scales.length / scales.time


def _needs_plane(free: Free, shifts: Array) -> bool:
    """With kernels, a line can stand in for a round outbreak only if the leading edge carries that."""
    return bool(free.model.kernels) and not (free.accelerates(shifts) or free.front(shifts).kind == "pulled")


def _beginning(problem: FitProblem, on_map: bool) -> tuple[FitProblem, Array]:
    """The shifts of the quick fit. With drift, the problem takes its origin, and faces the fastest front."""
    if problem.free.accelerates(own := np.zeros(len(problem.free.names))):
        # There is no speed to match, but records with no front are still refused.
        problem.measured()
        return problem, own
    if problem.free.drifts:
        found, free = outline_fit(problem)
        return replace(problem, free=free, origin=found.values[-3:-1]), found.values[: len(free.names)]
    shifts = spreading_start(problem.free)
    try:
        return problem, matching(problem.free, shifts, problem.measured()[0])
    except ConvergenceError:
        # On a map, what is free may be a barrier's strength, which the speed in the open knows nothing of.
        # And with long jumps, a young front can be far slower than the final one.
        if not (on_map or (problem.free.model.kernels and problem.seen.front)):
            raise
    return problem, shifts


def _estimates(problem: FitProblem, found: Calibration, gap: Array, left: float, doubt: Array) -> Estimates:
    """`gap` is the change in the times with a finer simulation. It corrects the values; `left` times that remains.

    `doubt` is an error in the times that no finer simulation removes.
    """
    shift, bias = found.shift(gap), found.shift(doubt)
    covariance = found.covariance + left**2 * np.outer(shift, shift) + np.outer(bias, bias)
    result = estimates_of(problem, found, found.values - shift, covariance)
    if early := np.count_nonzero(found.records.times < found.values[-1] - 2 * np.std(found.residuals)):
        result.warnings.append(
            f"The start is when the simulated outbreak is a patch some front widths across, and {early} of the records "
            "are well before it. Give a smaller --initial, or a higher --arrival."
        )
    return replace(result, simulation_error=float(np.sqrt(np.mean(gap**2) + np.var(doubt))))

"""From the unknowns of a calibration, and their covariance, to estimates with intervals."""

import math
from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import EpifrontError
from epifront.model.model import bearing_of
from epifront.observations.fitting.calibration import Calibration
from epifront.observations.fitting.free import Free
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import VAGUE, Estimate, Estimates, around, combinations
from epifront.observations.noise import WIDTH, blocks, radius

_DISTRICTS, _MOST_ROWS = 10, 5000


def estimates_of(problem: FitProblem, found: Calibration, best: Array, covariance: Array) -> Estimates:
    free, frame, shown, count = problem.free, found.records.frame, found.records.clock.shown, len(problem.free.names)
    if free.drifts:
        covariance = _widened(found, covariance)
    shifts, own, margins = best[:count], covariance[:count, :count], WIDTH * np.sqrt(covariance.diagonal())
    values, (lows, highs) = (
        free.values(shifts),
        np.sort([free.values(shifts + s * margins[:count]) for s in (-1, 1)], 0),
    )
    is_vague, start, margin = margins[:count] > VAGUE, best[-1], margins[-1]
    factors = np.flatnonzero(is_vague & ~free.is_signed)
    products = combinations([free.names[k] for k in factors], values[factors], own[np.ix_(factors, factors)])
    bearing = bearing_of(free.model)
    return Estimates(
        estimates={
            name: Estimate(float(values[k]), None if is_vague[k] else (float(lows[k]), float(highs[k])))
            for k, name in enumerate(free.names)
        },
        combinations=list(products) if len(factors) > 1 else [],
        speed=_speed(free, shifts, own),
        bearing=bearing if free.drifts else None,
        opposite_speed=_speed(free.along(bearing + 180), shifts, own) if free.drifts else None,
        origin=None if frame.kind == "distance" else frame.named(best[-3:-1]),
        origin_margin=radius(covariance[-3:-1, -3:-1]) if problem.origin_is_free else None,
        start=Estimate(shown(start), (shown(start - margin), shown(start + margin)) if margin else None),
        warnings=[] if found.converged else ["The fit has not settled. Free fewer parameters, or give --origin."],
        _model=free.at(shifts),
        _calibration=found,
    )


def _widened(found: Calibration, covariance: Array) -> Array:
    """To the jackknife's errors, where those are larger.

    A few places that a slow edge barely reaches can pin the values far more tightly in a linearisation than they do.
    """
    districts = blocks(found.records.points, count := min(_DISTRICTS, len(found.records.times)))
    stride = len(districts) // _MOST_ROWS + 1
    without = [found.solved(np.flatnonzero(districts != k)[::stride]).values for k in range(count)]
    own = covariance.diagonal()
    # Fewer rows scatter more, by as much as they are fewer.
    variances = (count - 1) * np.var(without, axis=0) / (1 + (stride - 1) * count)
    factors = np.sqrt(np.divide(variances, own, out=np.ones(len(own)), where=own > 0).clip(min=1))
    return covariance * np.outer(factors, factors)


def _speed(free: Free, shifts: Array, covariance: Array) -> Estimate:
    """Drift can take it through zero. Otherwise it is uncertain by a factor."""
    speed = None
    try:
        front = replace(free, by_edge=False).any_front(shifts)
        if (speed := front.speed) is None:
            return Estimate(None, None)
        slopes = free.slopes(shifts, front)
    except EpifrontError:
        return Estimate(speed, None)
    deviation = math.sqrt(max(float(slopes @ covariance @ slopes), 0))
    if free.drifts or speed <= 0:
        return Estimate(speed, (speed - WIDTH * deviation, speed + WIDTH * deviation))
    return Estimate(speed, around(speed, deviation / speed))

"""The quick fit: the parameters at which the model's front has the observed speed."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.model.model import bearing_of
from epifront.observations.fitting.calibration import Calibration, Unknowns
from epifront.observations.fitting.free import Free, lag_length, matching, spreading_start
from epifront.observations.fitting.periods import has_patches, spurt_bias
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Combination, Estimate, Estimates
from epifront.observations.regressions import Interval
from epifront.waves.result import Front

# A straight front is one from an origin so many extents away.
_FAR = 1e3


def by_speed(problem: FitProblem) -> Estimates:
    free, radial, (speed, (low, high)) = problem.free, problem.seen.radial, problem.measured()
    shifts = matching(free, spreading_start(free), speed)
    front, (bias, warnings) = free.front(shifts), spurt_bias(problem)
    lag = 0.0 if problem.straight else _lag(problem, front, shifts)
    if lag > 0.2 * (1 - low / speed):
        warnings.append(
            f"A round front so young runs some {min(lag, 0.9):.0%} below its final speed, so these values are too "
            "slow, and their intervals are widened for it. --method arrivals does better."
        )
    if free.drifts or (has_patches(free.model) and problem.seen.plane):
        warnings += _off_the_bearing(problem)
    interval, elasticities = (low * (1 - bias), high * (1 + 2.5 * lag + bias)), free.elasticities(shifts, front)
    values = dict(zip(free.names, free.values(shifts).tolist(), strict=True))
    estimates, combinations = {name: Estimate(value, None) for name, value in values.items()}, []
    if (np.abs(elasticities) > 1e-4).sum() == 1:
        name = free.names[index := int(np.abs(elasticities).argmax())]
        first, last = sorted(
            float(free.values(_end(free, shifts, elasticities, speed, end))[index]) for end in interval
        )
        estimates[name] = Estimate(values[name], (first, last))
    elif not free.is_signed[np.abs(elasticities) > 1e-4].any():
        combinations.append(_combination(values, elasticities, speed, interval))
    return Estimates(
        estimates=estimates,
        combinations=combinations,
        speed=Estimate(speed, interval),
        bearing=bearing_of(free.model) if free.drifts else None,
        origin=None if problem.straight else radial.origin,
        origin_margin=None if problem.straight else radial.origin_margin,
        warnings=warnings,
        notes=[f"The speed is that of {'the plane fit' if problem.straight else 'time on distance'}."],
        _model=free.at(shifts),
        _calibration=_steady(problem, speed / problem.units.speed),
    )


def _lag(problem: FitProblem, front: Front, shifts: Array) -> float:
    """The share by which a young round front runs below its final speed."""
    records = problem.records
    radius = float(np.median(records.frame.distances(records.points, problem.origin))) * problem.units.length
    return lag_length(front, problem.free.at(shifts)) / radius


def _off_the_bearing(problem: FitProblem) -> list[str]:
    """With drift or patches, only a straight front along the bearing has the speed that is matched."""
    plane, bearing = problem.seen.plane, bearing_of(problem.free.model)
    if not (plane and problem.straight):
        cause, way = ("drift", "with the drift or against it") if problem.free.drifts else ("patches", "along x")
        return [
            f"These records are not of a straight front. With {cause}, an outbreak has another speed along a ray than "
            f"the straight front that is fitted, unless the ray runs {way}."
        ]
    if abs((bearing - plane.bearing + 180) % 360 - 180) > plane.bearing_interval[1] - plane.bearing:
        return [
            f"The observed front heads along the bearing {plane.bearing:.0f}, and the fitted one along {bearing:g}."
        ]
    return []


def _end(free: Free, shifts: Array, elasticities: Array, speed: float, end: float) -> Array:
    """The values at one end of the speed's interval; if none reach it, the interval is open."""
    try:
        return matching(free, shifts, end) if math.isfinite(end) else np.copysign(math.inf, elasticities)
    except ConvergenceError:
        return np.copysign(math.inf, elasticities * (end - speed))


def _combination(values: dict[str, float], elasticities: Array, speed: float, interval: Interval) -> Combination:
    scale = float(elasticities[np.abs(elasticities).argmax()])
    powers = {
        name: power
        for name, slope in zip(values, elasticities.tolist(), strict=True)
        if (power := round(slope / scale, 2))
    }
    value = math.prod(abs(values[name]) ** power for name, power in powers.items())
    low, high = sorted(value * (end / speed) ** (1 / scale) for end in interval)
    return Combination(powers, value, (low, high))


def _steady(problem: FitProblem, speed: float) -> Calibration:
    """The arrival times of a straight or round front that keeps one speed, for residuals and predictions."""
    records, plane, origin, spreads = problem.records, problem.straight, problem.origin, problem.spreads(1, True)
    middle, frame = records.points.mean(axis=0), records.frame
    if plane and frame.kind == "plane":
        angle = math.radians(plane.bearing)
        origin = middle - _FAR * records.extent * np.array([math.sin(angle), math.cos(angle)])
        spreads[1:3] *= _FAR

    def arrivals(points: Array, origin: Array) -> Array:
        return (frame.distances(points, origin) - bool(plane) * frame.distances(middle[None], origin)) / speed

    start = np.r_[0.0, origin, np.mean(records.times - arrivals(records.points, origin))]
    return problem.first(Unknowns(start, spreads), arrivals, np.eye(4)[0]).solved()

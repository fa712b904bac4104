"""Whether a front gathers speed, as it does where infection makes long jumps.

Time is regressed on the distance travelled and on its logarithm. That takes in a steady front, its logarithmic lag, and
one whose position grows exponentially. The slope then gives the speed a quarter and three quarters of the way out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epifront.arrays import Array
from epifront.observations.noise import WIDTH, Sites
from epifront.observations.records import Records
from epifront.observations.regressions import Interval, Linear, Plane, reciprocal, with_constant

_FEWEST_PLACES, _MOST_FOR_SEARCH = 20, 3000
# As shares of the way out: where the speeds are read, and how far before its start the logarithm's pole may lie.
_INNER, _OUTER = 0.25, 0.75
_POLES = (0.02, 0.05, 0.1, 0.2, 0.5)
# A pulled round front gains up to this factor between those places as its lag wears off, if it has gone 15 widths.
_LAG_RATIO = 1.3
# In standard deviations, as for a clear front about a given origin.
_CLEAR = 2.5
# Within this many times the scatter of the last record, the places that are reached late are still missing.
_CENSORED = 2.0
# A weak pull towards circles, for places in a narrow sector, which leave the shape open.
_TOWARDS_ROUND = 0.03


@dataclass(frozen=True)
class SpeedChange:
    """The speeds a quarter and three quarters of the way out, and the `ratio` of the second to the first.

    Intervals are of 95%. In a lopsided outbreak the speeds are means over the directions.
    """

    inner_speed: float
    inner_speed_interval: Interval
    outer_speed: float
    outer_speed_interval: Interval
    ratio: float
    ratio_interval: Interval


def speed_change(
    records: Records, sites: Sites, origin: Array, origin_is_free: bool, straight: Plane | None
) -> tuple[SpeedChange | None, bool]:
    """With whether it clearly gains more than a steady front does. None if the places are too few to say."""
    if len(np.unique(records.points, axis=0)) < _FEWEST_PLACES:
        return None, False
    travelled, freedoms = _along(records, straight) if straight else _outwards(records, origin, origin_is_free)
    pole = min(_POLES, key=lambda pole: np.var(_residuals(_course(travelled, pole), records.times)))
    course, span = _course(travelled, pole), float(np.ptp(travelled))
    # A change of shape moves each time by as much as the front is slow there.
    _, steady, logarithmic = np.linalg.lstsq(course, records.times, rcond=None)[0]
    freedoms = freedoms * (steady + logarithmic / (course[:, 1:2] + pole))
    design = np.hstack([course, _apart_from(course[:, :2], freedoms)])
    fit = Linear(sites, np.hstack([design, _censoring(design, records.times)]), records.times)
    slopes = np.array([[1, 1 / (share + pole)] for share in (_INNER, _OUTER)]) / span
    slowness, covariance = slopes @ fit.coefficients[1:3], slopes @ fit.covariance[1:3, 1:3] @ slopes.T
    (inner, outer), margins = slowness.tolist(), (WIDTH * np.sqrt(covariance.diagonal().clip(0))).tolist()
    if not inner > 0:
        return None, False
    excess = np.array([1, -_LAG_RATIO])
    is_clear = excess @ slowness > _CLEAR * math.sqrt(max(excess @ covariance @ excess, 0))
    ratio = inner / outer if outer > 0 else math.inf
    speeds = *_speed(inner, margins[0]), *_speed(outer, margins[1])
    return SpeedChange(*speeds, ratio, _ratio_interval(slowness, covariance)), bool(is_clear)


def _residuals(design: Array, values: Array) -> Array:
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def _course(travelled: Array, pole: float) -> Array:
    """The columns: a constant, the share of the way out, and its logarithm."""
    shares = (travelled - travelled.min()) / np.ptp(travelled)
    return with_constant(np.column_stack([shares, np.log(shares + pole)]))


def _speed(slowness: float, margin: float) -> tuple[float, Interval]:
    """Far out, times may not rise at all."""
    if slowness > 0:
        return reciprocal(slowness, margin)
    return math.inf, (1 / (slowness + margin) if slowness + margin > 0 else math.inf, math.inf)


def _ratio_interval(slowness: Array, covariance: Array) -> Interval:
    """Fieller's: the positive ratios r at which inner - r outer may be zero."""
    (constant, mixed), (_, square) = (np.outer(slowness, slowness) - WIDTH**2 * covariance).tolist()
    root = math.sqrt(max(mixed**2 - constant * square, 0))
    low = (constant / (mixed + root) if mixed + root > 0 else math.inf) if constant > 0 else 0.0
    return low, (mixed + root) / square if square > 0 and slowness[1] > 0 else math.inf


def _along(records: Records, plane: Plane) -> tuple[Array, Array]:
    """The distance along a straight front's bearing; and how times would change if it were turned or bent."""
    angle, offsets = math.radians(plane.bearing), records.points - records.points.mean(axis=0)
    along, across = offsets @ [math.sin(angle), math.cos(angle)], offsets @ [math.cos(angle), -math.sin(angle)]
    return along, np.column_stack([across, across**2, across * along])


def _outwards(records: Records, origin: Array, origin_is_free: bool) -> tuple[Array, Array]:
    """The distance from the origin, stretched by direction so as to suit the times best; and its derivatives.

    Otherwise a lopsided outbreak would seem to accelerate, since its furthest places lie where it is fastest.
    """
    if records.frame.kind == "distance":
        return records.frame.distances(records.points, origin), np.zeros((len(records.times), 0))
    few = slice(None, None, len(records.times) // _MOST_FOR_SEARCH + 1)
    times, count = records.times[few] / np.std(records.times), 6 if origin_is_free else 4

    def stretched(shape: Array, points: Array) -> Array:
        centre = origin + records.extent * shape[4:] if origin_is_free else origin
        turns = np.outer(np.arctan2(*(points - centre).T), [1, 2])
        exponent = np.hstack([np.cos(turns), np.sin(turns)]) @ shape[:4]
        return records.frame.distances(points, centre) * np.exp(exponent - exponent.mean())

    def misfit(shape: Array) -> Array:
        course = _course(stretched(shape, records.points[few]), float(np.median(_POLES)))
        return np.r_[_residuals(course, times), _TOWARDS_ROUND * shape[:4]]

    # Drift takes the centre of circles away from the earliest places.
    earliest = (records.points[few][np.argsort(times)[:3]].mean(axis=0) - origin) / records.extent
    starts = [np.zeros(count), *([np.r_[np.zeros(4), earliest]] if origin_is_free else [])]
    fits = (least_squares(misfit, (start + 1e-4).clip(-2.9, 2.9), bounds=(-3, 3), max_nfev=30) for start in starts)
    best = min(fits, key=lambda fit: fit.cost).x
    changes = [stretched(best + s, records.points) - stretched(best - s, records.points) for s in 1e-5 * np.eye(count)]
    return stretched(best, records.points), np.transpose(changes)


def _apart_from(line: Array, columns: Array) -> Array:
    """What these add to the line, so that its slope keeps its meaning."""
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    basis, sizes, _ = np.linalg.svd(_residuals(line, columns), full_matrices=False)
    return basis[:, sizes > 1e-4]


def _censoring(design: Array, times: Array) -> Array:
    """A column that takes up the bend at the end of records which stop while the front goes on."""
    residuals = _residuals(design, times)
    late = (times - residuals - times.max() + _CENSORED * np.std(residuals)).clip(0)
    return late[:, None] if late.any() else np.zeros((len(times), 0))

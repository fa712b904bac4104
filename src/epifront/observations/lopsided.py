"""Whether an outbreak spreads faster one way than the other, as it does in a wind."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epifront.arrays import Array
from epifront.observations.noise import Sites
from epifront.observations.records import Records
from epifront.observations.regressions import Linear, Radial, origin_slopes, with_constant
from epifront.observations.verdict import fits_much_better

_FEWEST_PLACES, _MOST_FOR_SEARCH = 20, 3000
# In standard deviations, as for a clear plane.
_CLEAR = 3.2
# The least ratio of the fastest speed to the slowest that is worth a word.
_LEAST_RATIO = 1.25


class Lopsided(NamedTuple):
    """The `bearing` of the fastest spread, and the `speed` that way."""

    bearing: float
    speed: float


def lopsided(records: Records, sites: Sites, radial: Radial, origin: Array) -> Lopsided | None:
    """If circles about a point, tilted by a plane, fit much better than circles alone."""
    if len(records.times) < _FEWEST_PLACES:
        return None
    is_estimated = radial.origin_margin is not None
    origin = _best_origin(records, origin) if is_estimated else origin
    moves = origin_slopes(records, records.points, origin) if is_estimated else None
    fit = Linear(sites, _design(records, records.points, origin), records.times, moves)
    slowness, tilt, covariance = fit.coefficients[1], fit.coefficients[2:], fit.covariance[2:4, 2:4]
    size = float(np.hypot(*tilt))
    if not (
        fits_much_better(fit.explained, radial.explained) and 0 < _LEAST_RATIO * (slowness - size) < slowness + size
    ):
        return None
    if not tilt @ np.linalg.pinv(covariance) @ tilt > _CLEAR**2:
        return None
    return Lopsided(math.degrees(math.atan2(*-tilt)) % 360, float(1 / (slowness - size)))


def _design(records: Records, points: Array, origin: Array) -> Array:
    return with_constant(np.column_stack([records.frame.distances(points, origin), points - origin]))


def _best_origin(records: Records, centre: Array) -> Array:
    """From the centre of circles, which lies downwind, and from the earliest places."""
    few = slice(None, None, len(records.times) // _MOST_FOR_SEARCH + 1)
    points, times = records.points[few], records.times[few] / np.std(records.times)

    def misfit(offset: Array) -> Array:
        design = _design(records, points, centre + records.extent * offset)
        return times - design @ np.linalg.lstsq(design, times, rcond=None)[0]

    starts = np.zeros(2), (points[np.argsort(times)[:3]].mean(axis=0) - centre) / records.extent
    fits = (least_squares(misfit, start + 1e-4, max_nfev=30) for start in starts)
    return centre + records.extent * min(fits, key=lambda fit: fit.cost).x

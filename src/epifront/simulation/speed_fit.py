"""The speed that a front tends to, from its positions over a finite time.

A pushed or bistable front settles exponentially, so its late slope is the answer. A pulled one lags,
x = c t - a log t + b + d/sqrt(t) + ..., and its slope is still 1% short after a hundred generations. Both
forms are fitted. Each one's error is how much it changes when the end of the record is withheld.
"""

from typing import NamedTuple

import numpy as np

from epifront.arrays import Array


class Estimate(NamedTuple):
    value: float
    error: float


_ENDS = (0.9, 0.8, 0.7, 0.6, 0.5)


def asymptotic_speed(times: Array, positions: Array) -> Estimate | None:
    if np.isnan(positions[times >= times[-1] / 4]).any():
        return None
    estimates = [_with_error(times, positions, lagging=False)]
    if np.isfinite(positions[times >= times[-1] / 8]).all() and len(times) > 40:
        estimates.append(_with_error(times, positions, lagging=True))
    best = min(estimates, key=lambda estimate: estimate.error)
    return Estimate(best.value, max(best.error, *(abs(best.value - other.value) - other.error for other in estimates)))


def _with_error(times: Array, positions: Array, lagging: bool) -> Estimate:
    value = _fit(times, positions, times[-1], lagging)
    change = max(abs(_fit(times, positions, end * times[-1], lagging) - value) for end in _ENDS)
    return Estimate(value, (1.0 if lagging else 2.0) * change)


def _fit(times: Array, positions: Array, end: float, lagging: bool) -> float:
    window = (times <= end * (1 + 1e-12)) & (times >= end * (0.25 if lagging else 0.6))
    s = times[window] / end
    basis = [s, np.ones_like(s), *([np.log(s), s**-0.5] if lagging else [])]
    return float(np.linalg.lstsq(np.array(basis).T, positions[window])[0][0] / end)

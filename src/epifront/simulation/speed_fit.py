"""The speed that a front tends to, from its positions over a finite time.

A pushed or bistable front settles exponentially, so its late slope is the answer. A pulled one lags,
x = c t - a log t + b + d/sqrt(t) + e/t, and its slope is still 1% short after a hundred generations. Both
forms are fitted. Each one's error is how much it changes when the end of the record is withheld.
"""

from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.local.scales import Scales


class MeasuredSpeed(NamedTuple):
    value: float
    error: float


# A front slower than this share of the model's own scale of speed has no relative accuracy to speak of.
STANDSTILL = 0.02
# Nor has an edge that drift holds to less than this share of the speed at which the outbreak widens.
HELD_BY_DRIFT = 0.5
_ENDS = (0.9, 0.8, 0.7, 0.6, 0.5)
# Near the change from pulled to pushed, the lag drifts so slowly that withholding data does not reveal it.
# On fronts of known speed that bias stays below this many widths over the length of the record.
_HIDDEN_DRIFT = 0.05
# The same for a record of a few periods, whose slopes can agree by chance.
_HIDDEN_IN_FEW = 0.2
# In the same units, the lag 3/(2 nu t) of a pulled front, and the most that it is over the last part of the record.
_LAG, _MOST_LAG = 1.5, 2.0
# A ripple is fitted from this share of the record on, where the fits of the speed start.
_RIPPLE_FROM, _MOST_HARMONICS, _MARKS_PER_HARMONIC, _FEWEST_BEATS = 0.2, 6, 6, 2
# The powers of t in each form, where None stands for log t.
Form = tuple[float | None, ...]
_STEADY, _PULLED, _LAGGING = (1.0, 0.0), (1.0, 0.0, -0.5), (1.0, 0.0, None, -0.5, -1.0)


def mean_speed(one: MeasuredSpeed, other: MeasuredSpeed) -> MeasuredSpeed:
    return MeasuredSpeed((one.value + other.value) / 2, (one.error + other.error) / 2)


def speed_size(speed: MeasuredSpeed, scales: Scales, spread: MeasuredSpeed | None = None) -> float:
    """What a speed's error is relative to. `spread` is the mean of it and the opposite one."""
    return max(
        abs(speed.value), STANDSTILL * scales.length / scales.time, HELD_BY_DRIFT * abs(spread.value) if spread else 0
    )


def grid_error(fine: MeasuredSpeed, coarse: MeasuredSpeed | None, share: float) -> float:
    """A front that only the finer grid shows is barely resolved, and is taken as good to a tenth."""
    return share * abs(fine.value - coarse.value) if coarse else 0.1 * abs(fine.value)


def asymptotic_speed(times: Array, positions: Array, width: float, may_lag: bool = True) -> MeasuredSpeed | None:
    """`width` is the length over which the leading edge decays. Only a front into an unstable state `may_lag`."""
    if np.isnan(positions[times >= 0.3 * times[-1]]).any():
        return None
    value, change = _with_change(times, positions, _STEADY)
    estimates = [MeasuredSpeed(value, 2 * change)]
    if np.isfinite(positions[times >= 0.2 * times[-1]]).all() and len(times) > 50:
        lagging, change = _with_change(times, positions, _LAGGING)
        # A pulled front that started fast slows down and then gains again. At the turn it only seems to have settled.
        unconfirmed = min(abs(lagging - value) + change, _MOST_LAG * width / times[-1]) if may_lag else 0.0
        estimates = [
            MeasuredSpeed(value, max(estimates[0].error, unconfirmed)),
            MeasuredSpeed(lagging, 2 * change + _HIDDEN_DRIFT * width / times[-1]),
        ]
    return _best_of(estimates)


def speed_from_marks(
    times: Array, positions: Array, width: float, may_lag: bool, has_tail: bool, slowing: float = 0.0
) -> MeasuredSpeed | None:
    """As `asymptotic_speed`, for positions whole periods apart, of which there may be few.

    If it `has_tail` exp(-x/width), a third form has the lag that theory gives a pulled front, and so fewer unknowns.
    `slowing` is what curvature may still take from the late slope.
    """
    if np.isnan(positions[times >= 0.3 * times[-1]]).any():
        return None
    drift, is_whole = width / times[-1], np.isfinite(positions[times >= 0.2 * times[-1]]).all()
    spare = np.count_nonzero(_window(times, _ENDS[-1] * times[-1], lagging=True)) if is_whole else 0
    if np.count_nonzero(_window(times, _ENDS[-1] * times[-1], lagging=False)) >= 2:
        value, change = _with_change(times, positions, _STEADY)
    else:
        value, change = _last_slope(times, positions, min(len(times) // 2, len(times) - 3))
    if np.isnan(change):
        return None
    estimates = []
    if spare >= len(_LAGGING) + 2:
        lagging, moved = _with_change(times, positions, _LAGGING)
        estimates.append(MeasuredSpeed(lagging, 2 * moved + _HIDDEN_DRIFT * drift))
    # From here to the end the lag of a slope more than halves, so a front that has none would show it.
    early = np.flatnonzero((times > 0) & (times <= 0.34 * times[-1]) & np.isfinite(positions))
    if has_tail and early.size:
        unlagged = positions + _LAG * width * np.log(times.clip(1e-300))
        is_rich = spare >= len(_PULLED) + 1
        lagging, moved = _with_change(times, unlagged, _PULLED) if is_rich else _last_slope(times, unlagged, early[-1])
        estimates.append(MeasuredSpeed(lagging, 2 * moved + (_HIDDEN_DRIFT if is_rich else _HIDDEN_IN_FEW) * drift))
    unconfirmed = min([_MOST_LAG * drift, *(abs(other.value - value) + other.error / 2 for other in estimates)])
    return _best_of([MeasuredSpeed(value, max(2 * change, unconfirmed if may_lag else 0.0) + slowing), *estimates])


def _last_slope(times: Array, positions: Array, first: int) -> tuple[float, float]:
    """And how far it is from any other since the `first` mark."""
    slopes = np.diff(positions[first:]) / np.diff(times[first:])
    return float(slopes[-1]), float(np.abs(slopes - slopes[-1]).max())


def without_ripple(times: Array, positions: Array, period: float | None, cell: float | None) -> Array:
    """Less the part of the positions that repeats with this period in time, or else with this cell in space."""
    late = (times >= _RIPPLE_FROM * times[-1]) & np.isfinite(positions)
    harmonics = min((int(late.sum()) - len(_LAGGING)) // _MARKS_PER_HARMONIC, _MOST_HARMONICS)
    if harmonics < 1:
        return positions
    trend, smoothed = _basis(times[late] / times[-1], _LAGGING), positions.copy()
    for _ in range(3):
        cycles = times[late] / period if period else trend @ np.linalg.lstsq(trend, smoothed[late])[0] / (cell or 1.0)
        waves = np.exp(2j * np.pi * np.outer(cycles, np.arange(1, harmonics + 1)))
        # One that the marks see as a slow beat cannot be told from the lag, and stays in the error.
        waves = waves[:, np.abs(np.angle(waves[1:] / waves[:-1])).sum(axis=0) > 2 * np.pi * _FEWEST_BEATS]
        ripples = np.c_[waves.real, waves.imag]
        sizes = np.linalg.lstsq(np.c_[trend, ripples], positions[late], rcond=1e-9)[0][len(_LAGGING) :]
        smoothed[late] = positions[late] - ripples @ sizes
    return smoothed


def _best_of(estimates: list[MeasuredSpeed]) -> MeasuredSpeed:
    best = min(estimates, key=lambda estimate: estimate.error)
    return MeasuredSpeed(
        best.value, max(best.error, *(abs(best.value - other.value) - other.error for other in estimates))
    )


def _with_change(times: Array, positions: Array, form: Form) -> tuple[float, float]:
    value = _fit(times, positions, times[-1], form)
    return value, max(abs(_fit(times, positions, end * times[-1], form) - value) for end in _ENDS)


def _window(times: Array, end: float, lagging: bool) -> Array:
    return (times <= end * (1 + 1e-12)) & (times >= end * (0.401 if lagging else 0.601))


def _fit(times: Array, positions: Array, end: float, form: Form) -> float:
    window = _window(times, end, lagging=form != _STEADY)
    return float(np.linalg.lstsq(_basis(times[window] / end, form), positions[window])[0][0] / end)


def _basis(times: Array, form: Form) -> Array:
    return np.array([np.log(times) if power is None else times**power for power in form]).T

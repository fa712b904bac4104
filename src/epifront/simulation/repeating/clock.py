"""Durations, snapshots and the ends of steps that keep in time with the seasons and the generations."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.model.scope import T
from epifront.simulation.landmarks import equation_parts, landmarks
from epifront.simulation.repeating.repetition import Repetition

# Times that are within this share of a period of its end are taken to be there.
_ON_THE_PERIOD = 1e-7
# A run that lasts until its speed is known starts with so many periods.
_FIRST_PERIODS = 4
_FEWEST_STEPS_IN_A_PERIOD = 4


def periods_in(time: float, period: float) -> int | None:
    """If that is a whole number."""
    count = round(time / period)
    return count if abs(time / period - count) < _ON_THE_PERIOD else None


def in_whole_periods(repetition: Repetition, duration: float) -> float:
    """The nearest. Less than a period stays as it is, or becomes whole generations."""
    if not (period := repetition.period) or duration < period:
        return float(max(round(duration), 1)) if repetition.generations else duration
    return period * round(duration / period)


def first_schedule(repetition: Repetition, duration: float, count: int) -> tuple[float, int]:
    """At least about this duration, and about so many snapshots. Half as much again is whole periods and snapshots."""
    assert repetition.period
    duration = max(duration, _FIRST_PERIODS * repetition.period)
    interval = _interval(repetition, duration, count)
    unit = 2 * max(interval, repetition.period)
    duration = unit * math.ceil(duration / unit - _ON_THE_PERIOD)
    return duration, round(duration / interval)


def snapshot_times(repetition: Repetition | None, until: float, wanted: int | None, usual: int) -> Array:
    """Evenly spaced if their number is `wanted`, but never between generations. Otherwise in time with the period."""
    if repetition and repetition.period and not wanted and until >= repetition.period:
        interval = _interval(repetition, until, usual)
        return np.r_[interval * np.arange(math.ceil(until / interval - _ON_THE_PERIOD)), until]
    times = np.linspace(0, until, (wanted or usual) + 1)
    return np.unique(times.round()) if repetition and repetition.generations else times


def _interval(repetition: Repetition, duration: float, count: int) -> float:
    """Whole periods, or a period halved again and again. Any other would beat against the seasons."""
    assert repetition.period
    periods = duration / repetition.period
    if repetition.generations and duration <= 2 * count:
        return 1.0
    if periods > count / 2 or repetition.generations:
        return repetition.period * max(round(periods / count), 1)
    return repetition.period / 2 ** math.ceil(math.log2(count / periods) - 0.25)


def seasonal_marks(repetition: Repetition, until: float, places: Array) -> tuple[Array, Array]:
    """When the rates switch, and further times that steps land on. They are alike in every period, and end each."""
    seasons = repetition.seasons
    assert seasons
    model, period = repetition.model, seasons.length
    changes = landmarks(model, equation_parts(model), T, (0.0, period), places, 2**13).changes
    even = max(_FEWEST_STEPS_IN_A_PERIOD, round(2 * period / seasons.detail))
    changes = np.r_[0.0, changes] if len(changes) < even else period * np.arange(even) / even
    is_apart = np.abs(np.subtract.outer(changes, seasons.breaks)).min(axis=1, initial=period) > _ON_THE_PERIOD * period
    starts = period * np.arange(math.ceil(until / period) + 1)
    return np.add.outer(starts, seasons.breaks).ravel(), np.add.outer(starts, changes[is_apart]).ravel()

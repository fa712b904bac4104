"""The mean speed of a front that is followed until it repeats."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.waves.periodic.run import OutOfWork, Run

# A front has stopped if it moves by less than this share of its length while the run's duration doubles.
_STOPPED = 1e-6
# With seasons and patches together, the front must have been seen all round the cell: no gap may be wider than this.
_WIDEST_GAP, _MOST_HARMONICS = 0.3, 40
# Three periods are enough for a first estimate if they last for so many of the front's own times.
_LONG = 45
# In periods: the longest cycle to which a front is seen to lock, and the longest run.
_LONGEST_CYCLE, _MOST_SAMPLES = 60, 5000


class Extinct(ConvergenceError):
    pass


class Measured(NamedTuple):
    """One that `is_blocked` has come to rest among patches. One that `is_noisy` wavers, where it should repeat."""

    speed: float
    error: float
    duration: float
    is_blocked: bool = False
    is_noisy: bool = False


def measured(run: Run, is_enough: Callable[[Measured], bool]) -> Measured:
    """If the work runs out first, the last estimate."""
    periods, times, places, estimate = run.dynamics.periods, list[float](), list[float](), None
    due = 0.0
    try:
        for sample in (
            _passages(run) if periods.space and not (periods.time or periods.generations) else _by_periods(run)
        ):
            if sample is None:
                return Measured(0.0, 0.0, np.inf, is_blocked=True)
            times.append(sample[0])
            places.append(sample[1])
            if len(times) >= max(due, 4 if times[-1] - times[0] > _LONG * run.setting.time else 5):
                estimate, due = _estimate(run, np.array(times), np.array(places)), 1.03 * len(times)
                if is_enough(estimate) or len(times) > _MOST_SAMPLES:
                    break
    except OutOfWork:
        if estimate is None:
            raise
    assert estimate
    return estimate


def _by_periods(run: Run) -> Iterator[tuple[float, float] | None]:
    periods, march, time = run.dynamics.periods, run.march, run.setting.time
    unit = periods.time.length if periods.time else 1.0 if periods.generations else time
    stride = unit * np.ceil(0.7 * time / unit)
    due, was_seen, places = march.time + stride, False, [run.position()]
    yield march.time, places[0]
    for _ in run.steps():
        was_seen = was_seen or not run.is_faint
        while due <= march.time + 1e-9 * stride:
            if not was_seen:
                raise Extinct
            places.append(run.position(min(due, march.time)))
            is_near = abs(places[-1] - places[len(places) // 2]) < _stillness(run)
            has_stopped = len(places) > 7 and is_near and np.ptp(places[len(places) // 2 :]) < _stillness(run)
            yield None if run.dynamics.cell_length and has_stopped else (due, places[-1])
            due, was_seen = due + stride, not run.is_faint


def _stillness(run: Run) -> float:
    return max(_STOPPED, 30 * run.setting.accuracy.tolerance * bool(run.dynamics.periods.time)) * run.setting.length


def _passages(run: Run) -> Iterator[tuple[float, float] | None]:
    """When it has moved on by whole cells, in either direction. None once it stands."""
    march, period, first = run.march, run.window.mesh.period, run.march.time
    stride, mark = period * np.ceil(run.setting.length / period), run.position()
    before, last_passed, looked, seen = first, first, first + 8 * run.setting.time, np.inf
    for _ in run.steps():
        while abs((here := run.position()) - mark) >= stride:
            mark += np.copysign(stride, here - mark)
            if (run.position(before) - mark) * (here - mark) < 0:
                before = scipy.optimize.brentq(
                    lambda t, mark=mark: run.position(t) - mark, before, march.time, xtol=1e-12 * run.setting.time
                )
            last_passed, looked, seen = before, before + 8 * run.setting.time, np.inf
            yield before, mark
        before = march.time
        if run.is_faint:
            raise Extinct
        if march.time >= looked:
            if abs(here - seen) < _stillness(run):
                yield None
            looked, seen = 2 * march.time - last_passed, here


def _estimate(run: Run, times: Array, places: Array) -> Measured:
    """From the last three quarters of the run."""
    count, duration, periods = max((len(times) - 1) // 4, 1), float(times[-1] - times[0]), run.dynamics.periods
    speeds = _block_speeds(times, places, count, 3)
    earlier, later = np.diff(speeds)
    # What is still to come, if each change is the same share of the one before.
    share = min(max(later / earlier if earlier else 1.0, 0.5), 0.9)
    speed, error = float(speeds[-1]), float(abs(later) * share / (1 - share) + abs(earlier) / 20)
    if (cell := run.dynamics.cell_length) and (periods.time or periods.generations):
        if _widest_gap(places[-2 * count :], cell) < _WIDEST_GAP:
            fitted = _over_the_cell(times, places, count, cell)
            # A front that lurches has too many harmonics to fit, but a long weighted mean still converges.
            is_long = count > 4 * _MOST_HARMONICS and 3 * error < fitted[1]
            return Measured(speed, 3 * error, duration) if is_long else Measured(*fitted, duration)
        cycle = min(range(1, min(count, _LONGEST_CYCLE) + 1), key=lambda k: _unevenness(times, places, count, k))
        speed = float((places[-1] - places[-1 - cycle]) / (times[-1] - times[-1 - cycle]))
        return Measured(speed, _unevenness(times, places, count, cycle), duration)
    if count > 1:
        limit = _extrapolated(_block_speeds(times, places, (len(times) - 1) // 8, 5))
        speed, error = limit if limit[1] < error else (speed, error)
    changes = np.diff(np.diff(places) / np.diff(times))[-2 * count :]
    return Measured(speed, error, duration, is_noisy=count > 3 and bool(np.mean(changes[1:] * changes[:-1] < 0) > 0.3))


def _widest_gap(places: Array, period: float) -> float:
    phases = np.sort(places / period % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def _over_the_cell(times: Array, places: Array, count: int, period: float) -> tuple[float, float]:
    """The speed and its error. The front's lead on steady motion depends only on where in the cell it is."""

    def fitted(samples: int, harmonics: int) -> tuple[float, float]:
        t, x = times[-samples:] - times[-1], places[-samples:]
        angles = np.outer(2 * np.pi * x / period, np.arange(1, harmonics + 1))
        terms = np.column_stack([t / t[0], np.ones(samples), np.cos(angles), np.sin(angles)])
        factors = np.linalg.lstsq(terms, x - x[-1])[0]
        return float(factors[0] / t[0]), float(np.abs(terms @ factors - x + x[-1]).max() / -t[0])

    harmonics = int(min(count / 2, 0.45 / _widest_gap(places[-2 * count :], period), _MOST_HARMONICS))
    speed, misfit = fitted(2 * count + 1, harmonics)
    others = fitted(3 * count + 1, harmonics)[0], fitted(2 * count + 1, max(harmonics - 2, 0))[0]
    return speed, misfit + abs(others[0] - speed) / 2 + abs(others[1] - speed)


def _block_speeds(times: Array, places: Array, count: int, blocks: int) -> Array:
    """In the last blocks of so many samples."""
    # Weights that fade smoothly at both ends average out whatever else repeats (Das and Yorke 2018).
    shares = (np.arange(count) + 1) / (count + 1)
    weights = np.exp(-1 / (shares * (1 - shares)))
    moved, taken = (np.diff(series)[-blocks * count :].reshape(blocks, count) @ weights for series in (places, times))
    return moved / taken


def _extrapolated(speeds: Array) -> tuple[float, float]:
    """Aitken's limit and its error, if one slow change is all that is left."""
    changes = np.diff(speeds)
    shares = changes[1:] / np.where(changes[:-1] == 0, np.nan, changes[:-1])
    if not ((shares > 0) & (shares < 0.85)).all():
        return float(speeds[-1]), np.inf
    limits = speeds[2:] + changes[1:] * shares / (1 - shares)
    return float(limits[-1]), float(np.abs(np.diff(limits)) @ [0.5, 2.0] + abs(limits[-1] - speeds[-1]) / 30)


def _unevenness(times: Array, places: Array, count: int, cycle: int) -> float:
    """It is zero if the front has locked to the seasons, and moves by the same whole cells in so many periods.

    Otherwise it is slipping slowly, and has yet to show its speed in the rest of the cell.
    """
    speeds = (places[cycle:] - places[:-cycle]) / (times[cycle:] - times[:-cycle])
    return 10 * float(np.ptp(speeds[-2 * count :]))

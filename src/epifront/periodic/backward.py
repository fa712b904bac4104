"""Backward differentiation formulas of order 1 to 5 with varying steps, for a banded Jacobian (Hairer, Norsett and
Wanner 1993, III.5).

SciPy's solvers would have to start afresh each time that a window moves or a tolerance changes. Here the kept states
are simply moved with it.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from epifront.arrays import Array
from epifront.errors import ConvergenceError

_HIGHEST = 5
# Steps aim at this share of the tolerance, and Newton's method at this.
_AIMED, _ITERATED = 0.2, 0.1
_MOST_ITERATIONS, _MOST_FAILURES = 4, 40
# A step is lengthened only by more than this factor, and a matrix serves steps that differ by less.
_WORTH_CHANGING = 1.25
_OLDEST_JACOBIAN = 60


@lru_cache(maxsize=256)
def _lagrange(ages: tuple[float, ...]) -> Array:
    """The weights of values so long ago in the value now, and in its rate of change."""
    values = [math.prod(other / (other - age) for other in ages if other != age) for age in ages]
    total = sum(1 / age for age in ages)
    return np.array([values, [value * (total - 1 / age) for value, age in zip(values, ages, strict=True)]])


class Backward:
    """Each step's error is below `tolerance` times the sum of the state and `floors`, in the mean square."""

    def __init__(
        self,
        rates: Callable[[float, Array], Array],
        jacobian: Callable[[float, Array], Array],
        time: float,
        state: Array,
        tolerance: float,
        floors: Array,
        longest: float,
    ) -> None:
        self._rates, self._jacobian, self._tolerance, self.floors, self._longest = (
            rates,
            jacobian,
            tolerance,
            floors,
            longest,
        )
        slope = rates(time, state)
        self._step = min(0.3 * tolerance**0.5 / (_norm(slope / (np.abs(state) + floors)) + 1e-300), longest)
        # The latest come first. A made-up earlier state stands for the first slope.
        back = max(1e-2 * self._step, 1e-11 * abs(time))
        self.time, self._gaps, self._states = time, [back], np.array([state, state - back * slope])
        self._order = self._used = 1
        self._steady_steps = self._age = 0
        self._packed: Array | None = None
        self._factors: tuple[float, Array, Array] | None = None
        self._contraction = 0.5

    @property
    def state(self) -> Array:
        return self._states[0]

    def _ages(self, step: float, count: int) -> tuple[float, ...]:
        ages = [step]
        for gap in self._gaps[: count - 1]:
            ages.append(ages[-1] + gap)
        return tuple(age / step for age in ages)

    def at(self, time: float) -> Array:
        """Within the last step."""
        ages = time - self.time + np.r_[0.0, np.cumsum(self._gaps[: self._used])]
        if not ages.all():
            return self._states[np.abs(ages).argmin()]
        return _lagrange.__wrapped__(tuple(ages.tolist()))[0] @ self._states[: len(ages)]

    def change(self, changed: Callable[[float, Array], Array]) -> None:
        """Replace each kept state, which is given with its time."""
        times = self.time - np.r_[0.0, np.cumsum(self._gaps)]
        self._states = np.array([changed(time, state) for time, state in zip(times, self._states, strict=True)])
        self._packed = None

    def empty(self, unknowns: Array) -> None:
        self._states[:, unknowns] = 0.0

    def advance(self, end: float) -> None:
        """By one step, which does not pass `end`."""
        units = self._tolerance * (np.abs(self.state) + self.floors)
        for failures in range(_MOST_FAILURES):
            left = end - self.time
            step = left if left < 1.05 * self._step else min(self._step, left / 2)
            if self.time + step / 100 == self.time and step < left:
                break
            ages = self._ages(step, self._order + 1)
            foreseen, slope = _lagrange(ages) @ self._states[: len(ages)]
            lead = sum(1 / age for age in ages[:-1])
            change = self._corrected(self.time + step, foreseen, slope / step, lead / step, units)
            error = np.inf if change is None else _norm(change / units) / (lead * ages[-1])
            if change is not None and error <= 1:
                return self._accept(end if step == left else self.time + step, step, foreseen + change, error, units)
            shrunk = 0.4 if change is None else max((_AIMED / error) ** (1 / (self._order + 1)), 0.2)
            self._step, self._steady_steps = step * shrunk, 0
            self._order = max(self._order - bool(failures), 1)
        raise ConvergenceError("the time steps failed")

    def _corrected(self, time: float, foreseen: Array, slope: Array, lead: float, units: Array) -> Array | None:
        """What to add to the foreseen state, by Newton's method. None if that fails even with a fresh Jacobian."""
        while True:
            if is_fresh := self._packed is None or self._age > _OLDEST_JACOBIAN:
                self._packed, self._factors, self._age = self._jacobian(time, foreseen), None, 0
            change, last = np.zeros(len(foreseen)), np.inf
            for _ in range(_MOST_ITERATIONS):
                more = self._solved(lead, self._rates(time, foreseen + change) - slope - lead * change)
                change, size = change + more, _norm(more / units)
                if last < np.inf:
                    self._contraction = max(0.3 * self._contraction, size / last)
                if size * min(self._contraction, 1.0) <= _ITERATED * (self._order + 1):
                    return change
                if not size < 2 * last:
                    break
                last = size
            self._packed = None
            if is_fresh:
                return None

    def _solved(self, lead: float, residual: Array) -> Array:
        assert self._packed is not None
        band = len(self._packed) // 2
        if not self._factors or not 1 / _WORTH_CHANGING < lead / self._factors[0] < _WORTH_CHANGING:
            matrix = np.zeros((3 * band + 1, len(residual)), order="F")
            matrix[band:] = -self._packed
            matrix[2 * band] += lead
            self._factors, self._contraction = (lead, *dgbtrf(matrix, band, band, overwrite_ab=True)[:2]), 0.5
        factored, matrix, pivots = self._factors
        # Halfway between what the stiff unknowns need and what the others do.
        return dgbtrs(matrix, band, band, residual, pivots)[0] * (2 / (1 + lead / factored))

    def _accept(self, time: float, step: float, state: Array, error: float, units: Array) -> None:
        order = self._used = self._order
        self._steady_steps, self._age = self._steady_steps + 1, self._age + 1
        if self._steady_steps > order:
            errors = {order: error}
            for other in (order - 1, order + 1):
                if 1 <= other <= min(_HIGHEST, len(self._gaps)):
                    ages = self._ages(step, other + 1)
                    gap = state - _lagrange(ages)[0] @ self._states[: len(ages)]
                    errors[other] = 1.5 * _norm(gap / units) / (sum(1 / age for age in ages[:-1]) * ages[-1])
            gains = {other: (_AIMED / (size + 1e-30)) ** (1 / (other + 1)) for other, size in errors.items()}
            self._order = max(gains, key=gains.__getitem__)
            gain, self._steady_steps = gains[self._order], 0 if self._order != order else order - 1
            if gain > _WORTH_CHANGING or gain < 0.9:
                self._step, self._steady_steps = min(step * min(gain, 10 if order < 3 else 2.5), self._longest), 0
        self._states = np.concatenate([state[None], self._states[: _HIGHEST + 1]])
        self.time, self._gaps = time, [step, *self._gaps[:_HIGHEST]]


def _norm(values: Array) -> float:
    return math.sqrt(values @ values / len(values))

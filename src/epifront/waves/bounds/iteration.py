"""The cross iteration of the integral operator F, which inverts  beta + c d/dz - D d2/dz2  on  H = f + beta U.

F is a sum of two exponential kernels, so each is a first-order recursion along the mesh, at linear cost.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.waves.bounds.monotonicity import crossed
from epifront.waves.bounds.pair import LOWER, UPPER, Pair

CLOSED = 1e-3
_MOST_STEPS = 20_000
_MOST_WORK = 2e8


def _smoothed(source: Array, rate: float, spacing: float, start: float) -> Array:
    """y' = rate (source - y) from y = start, with the source taken as linear between nodes."""
    kept, mean = np.exp(-rate * spacing), -np.expm1(-rate * spacing) / (rate * spacing)
    weights = [1 - mean, mean - kept]
    return scipy.signal.lfilter(weights, [1, -kept], source, zi=[start - weights[0] * source[0]])[0]


def integral_operator(
    source: Array, beta: float, speed: float, diffusion: float, spacing: float, first: float, last: float | None
) -> Array:
    """F to fourth order, with the value `first` at the start. Beyond the end H is constant, unless `last` is given."""
    level = source / beta
    level[1:-1] -= np.diff(level, 2) / 12
    root = np.sqrt(speed**2 + 4 * beta * diffusion)
    forward = 2 * beta / (root + speed)
    if not diffusion:
        return _smoothed(level, forward, spacing, first)
    backward = (root + speed) / (2 * diffusion)
    share = backward / (forward + backward)
    result = (
        share * _smoothed(level, forward, spacing, level[0])
        + (1 - share) * _smoothed(level[::-1], backward, spacing, level[-1])[::-1]
    )
    distance = spacing * np.arange(len(level))
    result += (first - result[0]) * np.exp(-forward * distance)
    return result if last is None else result + (last - result[-1]) * np.exp(-backward * distance[::-1])


@dataclass(frozen=True)
class Sequences:
    """`history` has the first iterate, the last and some between, by step. `overshoot` is how far they crossed."""

    z: Array
    history: dict[int, Array]
    settled: bool
    overshoot: float

    @property
    def last(self) -> Array:
        return self.history[max(self.history)]


class CrossIteration:
    """`z` is evenly spaced. An upper function that is not `bounded` holds the far end at its own values."""

    def __init__(self, pair: Pair, signs: Array, betas: Array, z: Array, bounded: bool) -> None:
        self.pair, self.signs, self.betas, self.z, self.bounded = pair, signs, betas, z, bounded
        self.spacing, self.start, numerics = z[1] - z[0], pair(z), pair.numerics
        shifts = pair.speed * numerics.delays / self.spacing
        self._margin = int(shifts.max(initial=0)) + 3
        self._before = pair(z[0] - self.spacing * np.arange(self._margin, 0, -1))
        self._stencils = [_cubic_stencil(self._margin - shift) for shift in shifts]

    def _variables(self, values: Array) -> Array:
        numerics, count = self.pair.numerics, len(self.z)
        padded = np.concatenate([self._before, values, values[..., -1:], values[..., -1:]], axis=2)
        lags = zip(numerics.sources[numerics.size :], self._stencils, strict=True)
        past = [sum(w * padded[:, [source], k : k + count] for k, w in stencil) for source, stencil in lags]
        return np.concatenate([values, *past], axis=1)

    def step(self, values: Array) -> Array:
        numerics, variables, following = self.pair.numerics, self._variables(values), np.empty_like(values)
        for side, index in np.ndindex(2, numerics.size):
            beta, ends = float(self.betas[index]), self.start[side, index, [0, -1]]
            source = numerics.rates(crossed(self.signs[index], variables, side))[index] + beta * values[side, index]
            last = None if self.bounded else ends[1]
            following[side, index] = integral_operator(
                source, beta, self.pair.speed, float(numerics.diffusion[index]), self.spacing, ends[0], last
            )
        return following

    def run(self, sizes: Array) -> Sequences:
        values, history, overshoot = self.start, {0: self.start}, 0.0
        most = int(min(_MOST_STEPS, _MOST_WORK / values.size))
        for count in range(1, most + 1):
            following = self.step(values)
            if not (np.abs(following) < 1e6 * (np.abs(self.start).max() + sizes.max())).all():
                return Sequences(self.z, history | {count - 1: values}, False, np.inf)
            change, values = (np.abs(following - values) / sizes[:, None]).max(), following
            gaps = (values[UPPER] - values[LOWER]) / sizes[:, None]
            overshoot = max(overshoot, float(-gaps.min()))
            if count in (1, 4, 16, 64, 256, 1024, 4096):
                history[count] = values
            if settled := bool(change < 1e-8 or np.abs(gaps).max() < CLOSED / 20):
                break
        return Sequences(self.z, history | {count: values}, settled, overshoot)


def _cubic_stencil(place: float) -> list[tuple[int, float]]:
    nodes = int(place) + np.arange(-1, 3)
    return [(int(k), float(np.prod([(place - m) / (k - m) for m in nodes if m != k]))) for k in nodes]

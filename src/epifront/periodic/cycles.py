"""States that repeat with the seasons and the habitat, by Newton's method on the torus."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.periodic.equations import Equations
from epifront.periodic.march import Accuracy, March
from epifront.periodic.period_map import PeriodMap
from epifront.periodic.periods import Period
from epifront.periodic.rates import Layout
from epifront.periodic.torus import Torus

_MOST_STEPS, _CONVERGED = 25, 1e-11
# Changes below this that no longer shrink are rounding.
_ROUNDING = 1e-8
# Of a compartment's peak: how far below zero a coarse mesh may leave it.
_UNDERSHOOT = 1e-2
_MOST_EVALUATIONS = 20_000


class Cycle(NamedTuple):
    """The densities on a torus, by compartment, time and place. It may be constant in either."""

    torus: Torus
    state: Array

    def on(self, torus: Torus) -> Array:
        return self.at(torus.time.nodes, torus.cell.places)

    def at(self, times: Array, places: Array) -> Array:
        first = self.state[:, :1, :1]
        return first + self.torus.sampled(self.state - first, times, places)

    @property
    def mean(self) -> Array:
        first = self.state[:, :1, :1]
        return first[:, 0, 0] + self.torus.mean(self.state - first)

    @property
    def is_uniform(self) -> bool:
        return bool((np.ptp(self.state, axis=(1, 2)) <= 1e-13 * self.peaks).all())

    def digest(self, sizes: Array) -> float:
        """One number that changes if any compartment does, by which a mesh is judged."""
        return float(self.torus.mean((self.state / sizes[:, None, None]) ** 2) @ np.sqrt(np.arange(len(sizes)) + 2.0))

    @property
    def peaks(self) -> Array:
        return np.abs(self.state).max(axis=(1, 2))


def uniform(torus: Torus, densities: Array) -> Cycle:
    return Cycle(torus, np.broadcast_to(densities[:, None, None], (len(densities), *torus.shape)))


def solved(torus: Torus, equations: Equations, guess: Array, varied: Array) -> Cycle | None:
    """Only the compartments `varied` may change. None if it does not converge, or is not positive."""
    state, last = guess.copy(), np.inf
    members = np.r_[np.flatnonzero(varied), np.arange(equations.compartments, equations.size)]
    for _ in range(_MOST_STEPS):
        values = torus.completed(equations, state)
        residual, sizes = torus.residual(equations, values)[members], np.abs(values[: equations.size])[members]
        if not np.isfinite(residual).all():
            return None
        if not residual.any():
            break
        peaks = sizes.max(axis=(1, 2), keepdims=True)
        peaks = np.where(peaks > 0, peaks, peaks.max() or 1.0)
        try:
            period_map = PeriodMap(torus, equations, torus.slopes(equations, values), members, is_forced=True)
        except ConvergenceError:
            return None
        units = np.broadcast_to(sizes.max(axis=2, keepdims=True) + 1e-12 * peaks, sizes.shape)
        change = period_map.response(residual.swapaxes(0, 1), units.swapaxes(0, 1)).swapaxes(0, 1)
        size, change, old = np.abs(change / peaks).max(), change[: varied.sum()], state[varied]
        if not size < 1e6:
            return None
        # A density that would turn negative falls by a factor instead. Any other step keeps what is conserved.
        falls = (size > 1e-2) & (change < -old) & (old > 0)
        state[varied] = np.where(falls, old * np.exp(np.clip(change / np.where(falls, old, 1), -5, 0)), old + change)
        if size < _CONVERGED or last / 2 < size < _ROUNDING:
            break
        last = size
    else:
        return None
    cycle = Cycle(torus, state)
    return cycle if (state.min(axis=(1, 2)) >= -_UNDERSHOOT * cycle.peaks).all() else None


def attractor(
    torus: Torus, equations: Equations, seasons: Period | None, start: Array, duration: float
) -> Array | None:
    """The last period of a run from these densities, as a first guess. None if the run fails."""
    cell, period = torus.cell, torus.time.period
    layout = Layout(cell, cell, len(cell.places), cell.mesh.element if cell.mesh else None)
    densities = np.broadcast_to(start.reshape(len(start), -1), (len(start), len(cell.places))).copy()
    sizes = np.where(densities.any(axis=1), densities.max(axis=1), densities.max() or 1.0)
    floors = np.broadcast_to((1e-6 if cell.mesh else 1e-36) * sizes[:, None], densities.shape)
    times, found = np.ceil(duration / period) * period + torus.time.nodes, list[Array]()
    accuracy = Accuracy(1e-5, min(period, duration / 50), 8, 1e-5)
    with suppress(ConvergenceError):
        march = March(equations, seasons, layout, lambda _: densities, 0.0, accuracy)
        march.resolve(np.where(densities > 0, floors, 1e-6 * sizes[:, None]))
        while march.evaluations < 3 * _MOST_EVALUATIONS:
            march.step()
            found += [march.at(time) for time in times[len(found) :] if time <= march.time]
            if march.evaluations > _MOST_EVALUATIONS and times[0] > march.time + period:
                times = times - period * ((times[0] - march.time) // period)
            if len(found) == len(times):
                return np.stack(found, axis=1)
    return None

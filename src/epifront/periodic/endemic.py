"""Endemic cycles and patterns, and their stability."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.linearisation import linearise
from epifront.local.stability import wavenumbers
from epifront.periodic.cycles import Cycle, attractor, solved, uniform
from epifront.periodic.dynamics import NEUTRAL, PeriodicDynamics
from epifront.periodic.period_map import PeriodMap
from epifront.periodic.resolution import Level
from epifront.periodic.torus import Torus

_AIM, _AIM_WITH_BOTH = 1e-8, 1e-5
# A strain below this share of a large outbreak at the end of a run is tried as absent.
_FAINT = 1e-3
_MOST_GUESSES, _WAVENUMBERS = 4, 16


class Refined(NamedTuple):
    """`coarser` has the last mesh but one. `error` is relative to each compartment's peak."""

    cycle: Cycle
    coarser: Cycle
    error: float


class Verdict(NamedTuple):
    """Floquet exponents for changes that repeat with the cell; and the fastest at any `wavenumber`, with its error."""

    exponents: list[complex]
    fastest: complex
    wavenumber: float
    error: float


def _near(dynamics: PeriodicDynamics, guess: Cycle, level: Level) -> Cycle | None:
    torus = dynamics.resolution.torus(level)
    found = solved(torus, dynamics.equations, guess.on(torus), ~dynamics.averaged.counters & (guess.peaks > 0))
    large = dynamics.averaged.large_introduction
    return found if found and (found.peaks > 1e-9 * large)[dynamics.infected].any() else None


def cycle_near(dynamics: PeriodicDynamics, guess: Cycle) -> Refined | None:
    """An endemic one, to full accuracy."""
    level, resolution, size = dynamics.level, dynamics.resolution, dynamics.equations.size
    if not resolution.allows(level, size):
        return None
    faint = dynamics.infected & (guess.peaks < _FAINT * dynamics.averaged.large_introduction)
    attempts = [(guess, level)]
    if faint.any() and not faint[dynamics.infected].all():
        attempts.append((Cycle(guess.torus, guess.state * ~faint[:, None, None]), level))
    if resolution.allows(finer := resolution.finer(level, 2), size) and finer != level:
        attempts.append((attempts[-1][0], finer))
    cycles = next(({level: found} for start, level in attempts if (found := _near(dynamics, start, level))), None)
    if not cycles:
        return None
    level, first = next(iter(cycles.items()))

    def summary(level: Level) -> float:
        if level not in cycles:
            if not (found := _near(dynamics, cycles[next(reversed(cycles))], level)):
                raise ConvergenceError("the cycle is lost on a finer mesh")
            cycles[level] = found
        return cycles[level].digest(np.where(first.peaks > 0, first.peaks, 1.0))

    aim = _AIM_WITH_BOTH if dynamics.periods.time and dynamics.periods.space else _AIM
    try:
        level = resolution.settled(summary, lambda value: aim * value, size, level).level
    except ConvergenceError:
        return None
    finest = cycles[next(reversed(cycles))]
    others = [cycle for key, cycle in cycles.items() if cycle is not finest and min(np.subtract(key, level)) >= 0]
    others = others or list(cycles.values())[-2:-1]
    return Refined(
        finest, others[0] if others else finest, max((gap(finest, other) for other in others), default=1e-12)
    )


def gap(cycle: Cycle, other: Cycle) -> float:
    """The largest difference, as a share of each compartment's peak."""
    peaks = np.maximum(cycle.peaks, other.peaks)
    return float((np.abs(other.on(cycle.torus) - cycle.state).max(axis=(1, 2)) / np.where(peaks > 0, peaks, 1.0)).max())


def like_averaged(dynamics: PeriodicDynamics, state: Array, torus: Torus) -> Cycle:
    """A guess from an equilibrium of the averaged model. A total that it conserves follows the disease-free one."""
    guess, free = uniform(torus, state).state.copy(), dynamics.free_state.on(torus)
    for law in dynamics.averaged.balance.laws:
        if (law >= 0).all() and law @ state > 0:
            guess[law > 0] *= np.tensordot(law, free, 1) / (law @ state)
    return Cycle(torus, guess)


def _guesses(dynamics: PeriodicDynamics) -> Iterator[Cycle]:
    averaged, resolution = dynamics.averaged, dynamics.resolution
    level = dynamics.level
    torus = resolution.torus(level)
    for state in averaged.endemic[-_MOST_GUESSES:]:
        yield like_averaged(dynamics, state, torus)
    if dynamics.periods.time or dynamics.periods.space:
        start = averaged.free.state if averaged.established is None else averaged.established
        start = np.where(dynamics.infected, averaged.large_introduction, start)
        if averaged.established is None and len(averaged.balance.laws):
            # Any more would change a conserved total.
            start = np.where(dynamics.infected, 1e-9 * start, start)
        torus = resolution.torus(level._replace(time=level.time + 2 * bool(dynamics.periods.time)))
        course = attractor(torus, dynamics.equations, dynamics.periods.time, start, dynamics.settling_time)
        if course is not None:
            yield Cycle(torus, course.clip(0))


def endemic_cycles(dynamics: PeriodicDynamics) -> list[Refined]:
    """By rising infection: those near the averaged model's equilibria, and the one that a large outbreak comes to."""
    found: list[Refined] = []
    for guess in _guesses(dynamics):
        if any(_same(dynamics, known.cycle, guess, 1e-2) for known in found):
            continue
        new = cycle_near(dynamics, guess)
        if new and not any(_same(dynamics, known.cycle, new.cycle, 1e-3 + known.error + new.error) for known in found):
            found.append(new)
    return sorted(found, key=lambda refined: refined.cycle.mean[dynamics.infected].sum())


def _same(dynamics: PeriodicDynamics, one: Cycle, other: Cycle, within: float) -> bool:
    kept = ~dynamics.averaged.counters
    return gap(Cycle(one.torus, one.state[kept]), Cycle(other.torus, other.state[kept])) < within


def _exponents(dynamics: PeriodicDynamics, cycle: Cycle, wavenumbers: Array, count: int) -> Iterator[list[complex]]:
    equations, torus, members = dynamics.equations, cycle.torus, dynamics.members(~dynamics.averaged.counters)
    slopes = torus.slopes(equations, torus.completed(equations, dynamics.with_trace(cycle)))
    for wavenumber in wavenumbers:
        period_map = PeriodMap(torus, equations, slopes, members, -1j * wavenumber if wavenumber else 0.0)
        yield [mode.exponent for mode in period_map.modes(count)] or [complex(-np.inf)]


def growth_when_mixed(dynamics: PeriodicDynamics, refined: Refined) -> float:
    return next(_exponents(dynamics, refined.coarser, np.zeros(1), 1))[0].real


def stability(dynamics: PeriodicDynamics, refined: Refined) -> Verdict:
    (exponents,) = _exponents(dynamics, refined.cycle, np.zeros(1), 5)
    ripples = _ripples(dynamics, refined.cycle)
    growths = [found[0] for found in _exponents(dynamics, refined.coarser, np.r_[0.0, ripples], 1)]
    error = np.nan_to_num(abs(growths[0].real - exponents[0].real)) + 1e-3 * NEUTRAL * dynamics.rate
    best = int(np.argmax(np.real(growths)))
    if not best or growths[best].real <= max(growths[0].real + error, NEUTRAL * dynamics.rate):
        return Verdict(exponents, exponents[0], 0.0, error)
    # The top lies between the wavenumbers tried.
    spread = np.ptp(np.real(growths[best - 1 : best + 2])) / 4
    return Verdict(exponents, growths[best], float(ripples[best - 1]), min(error + spread, growths[best].real / 2))


def _ripples(dynamics: PeriodicDynamics, cycle: Cycle) -> Array:
    """The wavenumbers to try. In a patchy habitat, any other is one of these times a pattern that repeats."""
    if not dynamics.numerics.moves.any():
        return np.zeros(0)
    if space := dynamics.periods.space:
        return np.pi / space.length * (np.ones(1) if dynamics.periods.time else np.array([0.25, 0.5, 0.75, 1.0]))
    tried = wavenumbers(linearise(dynamics.averaged.numerics, cycle.mean).system)[1:]
    return tried[:: 1 if dynamics.periods.generations else max(1, len(tried) // (2 * _WAVENUMBERS))]

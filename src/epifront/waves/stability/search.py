"""Setting up the search for a wave's eigenvalues, and a quick look for one that grows."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.waves.solver.adaptation import Accuracy, lengthened
from epifront.waves.solver.end_state import state_behind
from epifront.waves.solver.ends import Open, Projection
from epifront.waves.solver.newton import newton
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wake import influence
from epifront.waves.solver.wave import DiscreteWave
from epifront.waves.stability.eigenvalues import ENOUGH_FOR_A_SIGN, SETTLED, isolated_eigenvalues, one_by_one, polished
from epifront.waves.stability.essential import Border, borders
from epifront.waves.stability.pencil import Pencil

_LONG_WAKE, _MANY_VALUES = 50, 5000
# On a mesh that suits the full degree, this one is still good enough for a guess.
_WORTH_A_ROUGH_SEARCH, _ROUGH_DEGREE = 1000, 7
# A mode of the front lies within half of this many of its lengths, and is confirmed on so many.
_NEAR_LENGTHS, _CHECKED_LENGTHS = 100, 300
_LONGER = Accuracy(0.0, 1e-12, 1e-8)


def borders_of(wave: DiscreteWave) -> list[Border]:
    setting, behind, sides = wave.setting, state_behind(wave), wave.pieces.sides
    edges = borders(setting, "ahead", setting.ahead, sides[0], wave.speed)
    return edges + ([] if behind is None else borders(setting, "behind", behind, sides[-1], wave.speed))


def eigenvalues_of(wave: DiscreteWave, edges: list[Border], only_growing: bool = False) -> tuple[Pencil, list[complex]]:
    """The isolated ones, and the pencil in which they were sought. For a large wave that is of a lower degree."""
    numerics, curve = wave.setting.numerics, wave.curve
    if curve.values.size < _WORTH_A_ROUGH_SEARCH or numerics.is_nonlocal or wave.setting.is_sharp:
        return (pencil := Pencil(wave)), isolated_eigenvalues(pencil, edges, only_growing)
    rough = Pencil(replace(wave, curve=curve.on(curve.breaks, _ROUGH_DEGREE)))
    if not (guesses := isolated_eigenvalues(rough, edges, only_growing)):
        return rough, []
    pencil = Pencil(wave)
    found = ((guess, polished(pencil, guess)) for guess in guesses)
    return pencil, [value if guess.imag else complex(value.real) for guess, value in found if value is not None]


def growing_eigenvalue(wave: DiscreteWave, thorough: bool = True) -> complex | None:
    """Near the front's own rates only. A single undelayed equation keeps its order, so its fronts have none."""
    if len(wave.setting.numerics.sources) == 1:
        return None
    with suppress(NoSolution):
        part, edges = _near_the_front(wave, _NEAR_LENGTHS) or without_faint_wake(wave), borders_of(wave)
        if wave.setting.numerics.has_waits:
            # Each step towards an eigenvalue takes every integral afresh, so the first that holds will do.
            groups: Iterable[list[complex]] = (
                [value] for value in one_by_one(Pencil(part), edges, only_growing=True, thorough=thorough)
            )
        else:
            groups = [eigenvalues_of(part, edges, only_growing=True)[1]]
        for found in groups:
            growing = [value for value in found if value.real > 1e-4 / wave.setting.time]
            # If the finer wave cannot be had, a candidate stands.
            with suppress(NoSolution):
                growing = confirmed(_near_the_front(wave, _CHECKED_LENGTHS) or wave, growing, ENOUGH_FOR_A_SIGN)[0]
            if growing:
                return growing[0]
    return None


def _near_the_front(wave: DiscreteWave, lengths: float) -> DiscreteWave | None:
    """A far wake can be costly, and with convolutions is full of false modes. If it only flows away, it is left out."""
    setting, breaks = wave.setting, wave.curve.breaks
    is_costly = setting.numerics.is_nonlocal or wave.curve.values.size > _MANY_VALUES
    if not (is_costly and wave.speed > max(setting.frame, 0.0)) or wave.is_overtaken:
        return None
    last = int(np.searchsorted(breaks, lengths * max(setting.length, influence(wave))))
    return replace(wave.part(0, last), behind=Open(setting.numerics)) if last < len(wave.curve.widths) else None


def confirmed(wave: DiscreteWave, found: list[complex], within: float = SETTLED) -> tuple[list[complex], list[float]]:
    """Those that a higher degree on a longer interval gives again, with their conjugates; and their errors."""
    values, errors, rate = list[complex](), list[float](), 1 / wave.setting.time
    if found:
        finer = replace(wave, curve=wave.curve.on(wave.curve.breaks, wave.curve.element.degree + 2))
        pencil = Pencil(newton(lengthened(finer, _LONGER), 1e-9))
    for value in found:
        again = polished(pencil, value, within=within)
        if again is not None and abs(again - value) < 1e-3 * max(rate, abs(value)):
            pair = [again, again.conjugate()] if value.imag else [complex(again.real)]
            values += pair
            errors += [2 * abs(again - value) + 1e-8 * max(rate, abs(value))] * len(pair)
    return values, errors


def without_faint_wake(wave: DiscreteWave) -> DiscreteWave:
    """A long train of small swings adds much to the cost of the search, and nothing that confirmation will not see."""
    if not isinstance(wave.behind, Projection) or len(wave.curve.widths) <= _LONG_WAKE:
        return wave
    state, active = wave.behind.far.state, ~wave.setting.dynamics.counters
    gaps = np.abs(wave.curve.by_element - state).max(axis=1) / wave.setting.sizes
    clear = np.flatnonzero(gaps[:, active].max(axis=1) > 0.03)
    return wave.part(0, max(int(clear.max(initial=0)) + 1, _LONG_WAKE))

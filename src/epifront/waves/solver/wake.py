"""Following the wake, one stretch at a time, until it is close to a state at rest.

A wake can hold a train of outbreaks whose timing depends on how deep each trough was. No guess at the whole of it
is good enough for Newton's method, but each stretch depends almost only on what lies ahead of it.
"""

from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.adaptation import Accuracy, solved
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.end_state import emptied, projection_behind
from epifront.waves.solver.ends import Given, Projection
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DEEPEST_TROUGH, DiscreteWave

_STRETCH = Accuracy(1e-4, np.inf, np.inf, locates_kinks=False)
_MOST_ATTEMPTS = 80
_MOST_PEAKS, _MOST_PEAKS_OF_A_CYCLE = 12, 3
# Convolutions nearly fill the matrix. A stretch that needs more than so many new elements is cheaper in shorter steps.
_MOST_NONLOCAL_GAIN = 16
_MOST_NONLOCAL_ELEMENTS, _MOST_NONLOCAL_VALUES, _MOST_NONLOCAL_FAILURES = 60, 4000, 4


def followed(wave: DiscreteWave, within: float) -> DiscreteWave:
    """The wave with a projection behind if its wake settles, or else as far as it could be followed."""
    if isinstance(wave.behind, Projection):
        return wave
    most_peaks = _MOST_PEAKS if wave.setting.dynamics.lasting else _MOST_PEAKS_OF_A_CYCLE
    step, failures, all_failures = 2 * wave.curve.widths[-1], 0, 0
    for _ in range(_MOST_ATTEMPTS):
        if not failures and (end := projection_behind(wave, within)):
            return replace(wave, behind=end)
        if has_died_out(wave):
            return replace(wave, behind=projection_behind(wave, np.inf, extinct=True) or wave.behind)
        is_long = len(wave.curve.widths) > _MOST_NONLOCAL_ELEMENTS or wave.curve.values.size > _MOST_NONLOCAL_VALUES
        if wave.setting.numerics.is_nonlocal and (is_long or all_failures > _MOST_NONLOCAL_FAILURES):
            break
        if failures > 5 or emptied(wave) is not None or peaks(wave) > most_peaks:
            break
        try:
            longer = _advanced(wave, step)
        except NoSolution:
            step, failures, all_failures = step / 3, failures + 1, all_failures + 1
        else:
            wave, step, failures = (
                longer,
                step * (1.2 if failures else 2.5 if wave.setting.numerics.is_nonlocal else 1.6),
                0,
            )
    return wave


def peaks(wave: DiscreteWave) -> int:
    rising = np.diff(wave.setting.rise(wave.curve.values[wave.curve.nodes > 0])) > 0
    return int((rising[:-1] & ~rising[1:]).sum())


def has_died_out(wave: DiscreteWave) -> bool:
    lead = wave.setting.lead
    return 0 < wave.curve.values[-1, lead] < DEEPEST_TROUGH * wave.setting.sizes[lead] and HELD not in wave.pieces.sides


def _advanced(wave: DiscreteWave, step: float) -> DiscreteWave:
    curve, setting = wave.curve, wave.setting
    end = curve.breaks[-1]
    first = int(np.searchsorted(curve.breaks, end - 6 * min(influence(wave), end), "right")) - 1
    if (
        wave.speed <= setting.frame
        or wave.speed <= 0 < setting.numerics.longest_memory
        or curve.breaks[max(first, 0)] <= 0
    ):
        stretch, first = wave, 0
    else:
        earlier = curve.part(0, first)
        given = Given(earlier, setting.numerics, wave.ahead, wave.departures[:, : len(earlier.gauss)])
        stretch = replace(wave.part(first), ahead=given, level=None, free_speed=False, least_speed=None)
    more = Curve.through(
        lambda z: _extrapolated(wave, z - end), end + step * np.array([0, 0.5, 1]), curve.element.degree
    )
    most = len(stretch.curve.widths) + _MOST_NONLOCAL_GAIN
    stretch = solved(replace(stretch, curve=stretch.curve.then(more)), _STRETCH, most)
    if wave.is_positive(1e-2) and not stretch.is_positive(1e-2):
        raise NoSolution("the wake turns negative")
    if not first:
        return stretch
    return replace(wave, curve=curve.part(0, first).then(stretch.curve)).located(kinks=False)


def influence(wave: DiscreteWave) -> float:
    """How far ahead of the open end it is felt: against the wave by diffusion or jumps, and by what overtakes that."""
    numerics, state = wave.setting.numerics, wave.curve.values[-1]
    passing, diffusion = (
        wave.speed - numerics.transport.velocities(state),
        numerics.transport.of_order(2, state).diagonal(),
    )
    lengths = diffusion / np.maximum(np.abs(passing), 1e-3 * wave.setting.speed_scale)
    if (passing < 0).any():
        losses = np.abs(np.nan_to_num(numerics.undelayed(numerics.jacobian(state)).diagonal()))
        lengths = np.maximum(lengths, -passing / (losses + 1e-300))
    jumps = (sum(density.width for density in operator.displacements) for operator in numerics.memory)
    return float(max([*lengths, *jumps]))


def _extrapolated(wave: DiscreteWave, distances: Array) -> Array:
    """What falls, and infection that rises, do so exponentially; the rest goes straight on."""
    values, slopes = wave.curve.values[-1], wave.curve(wave.curve.breaks[-1:], 1)[0]
    compounding = (values > 0) & (wave.setting.dynamics.free.infected | (slopes < 0))
    rates = np.divide(slopes, values, out=np.zeros_like(values), where=compounding)
    ceiling = np.maximum(values, wave.curve.values.max(axis=0))
    compounded = np.minimum(values * np.exp(np.outer(distances, rates).clip(-100, 100)), ceiling)
    return np.where(compounding, compounded, values + np.outer(distances, slopes))

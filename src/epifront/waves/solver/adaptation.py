"""Solving with the mesh, the interval and the switches adapted until they suit the solution."""

from dataclasses import dataclass, replace

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.end_state import distance, projection_behind, swing
from epifront.waves.solver.ends import AHEAD, Projection
from epifront.waves.solver.newton import newton
from epifront.waves.solver.pieces import fit
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DEEPEST_TAIL, DiscreteWave

DEGREE = 10
_MOST_PASSES, _MOST_ESCAPES = 14, 2
_MOST_VALUES = 150_000
_MOST_TAIL_ELEMENTS = 150
# Convolutions fill the matrix.
_MOST_NONLOCAL_ELEMENTS = 220
# An element of this degree follows exp(nu z) to 1e-7 over so many lengths 1/|nu|.
_REACH = 2.0


@dataclass(frozen=True)
class Accuracy:
    """The relative size of an element's highest terms, and how close to rest the tails are followed."""

    roughness: float
    ahead: float
    behind: float
    locates_kinks: bool = True


ROUGH = Accuracy(1e-3, 1e-5, 3e-2, locates_kinks=False)
FINE = Accuracy(2e-7, 1e-9, 1e-6)
FINEST = Accuracy(2e-7, 1e-10, 1e-7)
BRIEF = Accuracy(3e-5, 1e-7, 1e-3)
BRIEF_CHECK = Accuracy(3e-5, 1e-8, 1e-4)


def solved(
    wave: DiscreteWave, accuracy: Accuracy, most_nonlocal_elements: int = _MOST_NONLOCAL_ELEMENTS
) -> DiscreteWave:
    kinks, fallback, escapes = accuracy.locates_kinks, None, 0
    for _ in range(_MOST_PASSES):
        try:
            wave = newton(wave, 0.1 * accuracy.roughness)
        except NoSolution:
            if fallback is None or not kinks or wave.setting.jumps.all():
                raise
            # A kink that the wave only grazes has no place to find; refinement around it does as well.
            wave, kinks = replace(fallback, pieces=fallback.pieces.jumps_only(wave.setting)), False
            continue
        if (escapes := escapes + _has_no_tail(wave)) > _MOST_ESCAPES:
            break
        fallback = better = wave
        fits = fit(wave.setting, wave.pieces, wave.curve.nodes, wave.variables, 0.05 * accuracy.roughness)
        if (kinks and not wave.pieces.sides.all()) or not fits:
            better = wave.located(kinks)
        else:
            better = _refined(wave, accuracy.roughness)
        better = lengthened(better, accuracy)
        if better is wave:
            return wave
        too_full = wave.setting.numerics.is_nonlocal and len(better.curve.widths) > most_nonlocal_elements
        if (wave := better).curve.values.size > _MOST_VALUES or too_full:
            break
    raise NoSolution("the mesh does not settle")


def _has_no_tail(wave: DiscreteWave) -> bool:
    """The faster of two fronts in one wave runs to the end of the interval, however far that is moved."""
    setting = wave.setting
    height = abs(setting.rise(wave.curve.values[0])) / setting.sizes[setting.lead]
    return isinstance(wave.ahead, Projection) and not setting.is_sharp and height > ROUGH.behind


def _refined(wave: DiscreteWave, tolerance: float) -> DiscreteWave:
    curve = wave.curve
    excess, renewals = curve.roughness() / wave.scales / tolerance, list(wave.setting.numerics.system.instant)
    # A renewal's element starts with the error of the one before.
    excess[:-1, renewals] = np.maximum(excess[:-1, renewals], excess[1:, renewals])
    excess = excess.max(axis=1)
    if excess.max() <= 1:
        return wave
    counts = np.ceil((1.5 * excess) ** (1 / (curve.element.degree - 2))).clip(1, 4).astype(int)
    parts = zip(curve.breaks[:-1], curve.widths, counts, strict=True)
    breaks = np.concatenate([*(start + width * np.arange(k) / k for start, width, k in parts), curve.breaks[-1:]])
    return replace(wave, curve=curve.on(breaks))


def coarsened(wave: DiscreteWave, tolerance: float) -> DiscreteWave:
    """Neighbours that are both far smoother than needed become one element."""
    curve = wave.curve
    smooth = (curve.roughness() / wave.scales).max(axis=1) < tolerance / 2 ** (curve.element.degree + 1)
    kept = [*wave.pieces.places, 0.0] if wave.setting.is_sharp else wave.pieces.places
    spare = np.r_[False, smooth[:-1] & smooth[1:], False] & (np.arange(len(curve.breaks)) % 2 == 1)
    return replace(wave, curve=curve.on(curve.breaks[~spare | np.isin(curve.breaks, kept)]))


def lengthened(wave: DiscreteWave, accuracy: Accuracy) -> DiscreteWave:
    """With a guess at the rest of each tail that stops too far from its state."""
    if isinstance(wave.ahead, Projection):
        wave = _longer_ahead(wave, wave.ahead, accuracy.ahead)
    if isinstance(wave.behind, Projection):
        wave = _longer_behind(wave, wave.behind, accuracy.behind)
    return wave


def _longer_ahead(wave: DiscreteWave, end: Projection, target: float) -> DiscreteWave:
    setting, first = wave.setting, wave.curve.by_element[0, :3]
    gaps = np.abs(first - setting.ahead).max(axis=0) / setting.sizes
    # Rounding of a state that is not zero hides a smaller departure from it.
    target *= 300 if setting.follows_tail and setting.ahead[setting.lead] else 1
    targets = np.maximum(target, 1e-9 * setting.ahead / setting.sizes)
    if (gaps <= targets).all():
        return wave
    if end.is_algebraic(wave.speed, setting.lead):
        return _longer_algebraic(wave, gaps[setting.lead], target)
    roots = _tail_roots(wave, end)
    length = np.max(np.log(np.maximum(10 * gaps / targets, 1)) / np.abs(roots.real))
    fastest = np.abs(roots[setting.lead]) if setting.follows_tail else np.abs(roots).min()
    if setting.follows_tail:
        # Susceptibles that move very fast feel the front from so far that infection underflows there.
        if gaps[setting.lead] < 1e3 * DEEPEST_TAIL:
            return wave
        length = min(length, np.log(gaps[setting.lead] / DEEPEST_TAIL) / roots[setting.lead].real)
    return _with_tail(wave, end, roots, length, fastest)


def _longer_behind(wave: DiscreteWave, end: Projection, target: float) -> DiscreteWave:
    dynamics, known = wave.setting.dynamics, end.far.state
    if end.far.may_be_in_a_continuum(wave.speed) and not dynamics.is_endemic(known):
        # The state is an unknown, and is known only as well as the tail has reached it.
        end, target = projection_behind(wave, np.inf) or end, 1e-4 * target if target < 1e-3 else target
        if not np.allclose(
            end.far.state[~dynamics.counters],
            known[~dynamics.counters],
            rtol=1e3 * target,
            atol=target * wave.setting.sizes[~dynamics.counters],
        ):
            wave = replace(wave, behind=end)
    if (gap := distance(wave, end.far.state, swing(end, wave.speed))) <= target:
        return wave
    roots = _tail_roots(wave, end)
    slowest = min(roots, key=lambda root: abs(root.real))
    room = _MOST_TAIL_ELEMENTS * 2 * _REACH / abs(slowest) - wave.curve.breaks[-1]
    if (length := min(np.log(5 * gap / target) / abs(slowest.real), room)) * abs(slowest) < 1:
        return wave
    return _with_tail(replace(wave, behind=end), end, roots, length, abs(slowest))


def _tail_roots(wave: DiscreteWave, end: Projection) -> Array:
    roots = end.reaching(wave.speed)
    return np.where(np.isfinite(roots), roots, (1 if end.side == AHEAD else -1) * 3 / wave.setting.length)


def _longer_algebraic(wave: DiscreteWave, gap: float, target: float) -> DiscreteWave:
    """With no linear growth, a wave above the minimal speed falls off as a power of z, and is followed less far."""
    curve, ahead, lead = wave.curve, wave.setting.ahead, wave.setting.lead
    start, change = curve.breaks[0], curve.values[0] - ahead
    if gap <= np.sqrt(target) or start < -1e6 * wave.setting.length:
        return wave
    steepness = abs(curve(curve.breaks[:1], 1)[0, lead] / change[lead])
    breaks = (start - wave.setting.length) * 1.6 ** np.arange(8, -1, -1) + wave.setting.length
    tail = Curve.through(
        lambda z: ahead + np.outer(1 / (1 + steepness * (start - z)), change), breaks, curve.element.degree
    )
    return replace(wave, curve=tail.then(curve))


def _with_tail(wave: DiscreteWave, end: Projection, roots: Array, length: float, steepness: float) -> DiscreteWave:
    curve, state = wave.curve, end.far.state
    start, widths = curve.breaks[end.side], [min(1.5 * curve.widths[end.side], _REACH / steepness)]
    while sum(widths) < length:
        widths.append(min(1.5 * widths[-1], _REACH / steepness))
    breaks = np.sort(start + (-1 if end.side == AHEAD else 1) * np.cumsum([0.0, *widths]))
    change, drift = curve.values[end.side] - state, end.far.counter_slopes(wave.speed)

    def guess(z: Array) -> Array:
        return state + change * np.exp(np.outer(z - start, roots.real)) + np.outer(z - start, drift)

    tail = Curve.through(guess, breaks, curve.element.degree)
    return replace(wave, curve=tail.then(curve) if end.side == AHEAD else curve.then(tail))

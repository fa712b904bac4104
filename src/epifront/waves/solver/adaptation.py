"""Solving with the mesh, the interval and the switches adapted until they suit the solution."""

from dataclasses import dataclass, replace

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import AHEAD, Projection
from epifront.waves.solver.newton import newton
from epifront.waves.solver.pieces import fit
from epifront.waves.solver.rest import distance, projection_behind, swing
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DEEPEST_TAIL, Wave

DEGREE = 10
_MOST_PASSES = 14
_MOST_VALUES = 150_000
_MOST_TAIL_ELEMENTS = 150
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


def solved(wave: Wave, accuracy: Accuracy) -> Wave:
    kinks, fallback = accuracy.locates_kinks, None
    for _ in range(_MOST_PASSES):
        try:
            wave = newton(wave, 0.1 * accuracy.roughness)
        except NoSolution:
            if fallback is None or not kinks or wave.setting.jumps.all():
                raise
            # A kink that the wave only grazes has no place to find; refinement around it does as well.
            wave, kinks = replace(fallback, pieces=fallback.pieces.jumps_only(wave.setting)), False
            continue
        fallback = better = wave
        fits = fit(wave.setting, wave.pieces, wave.curve.nodes, wave.variables, 0.05 * accuracy.roughness)
        if (kinks and not wave.pieces.sides.all()) or not fits:
            better = wave.located(kinks)
        else:
            better = _refined(wave, accuracy.roughness)
        better = lengthened(better, accuracy)
        if better is wave:
            return wave
        if (wave := better).curve.values.size > _MOST_VALUES:
            break
    raise NoSolution("the mesh does not settle")


def _refined(wave: Wave, tolerance: float) -> Wave:
    curve = wave.curve
    excess = (curve.roughness() / wave.scales).max(axis=1) / tolerance
    if excess.max() <= 1:
        return wave
    counts = np.ceil((1.5 * excess) ** (1 / (curve.element.degree - 2))).clip(1, 4).astype(int)
    parts = zip(curve.breaks[:-1], curve.widths, counts, strict=True)
    breaks = np.concatenate([*(start + width * np.arange(k) / k for start, width, k in parts), curve.breaks[-1:]])
    return replace(wave, curve=curve.on(breaks))


def coarsened(wave: Wave, tolerance: float) -> Wave:
    """Neighbours that are both far smoother than needed become one element."""
    curve = wave.curve
    smooth = (curve.roughness() / wave.scales).max(axis=1) < tolerance / 2 ** (curve.element.degree + 1)
    spare = np.r_[False, smooth[:-1] & smooth[1:], False] & (np.arange(len(curve.breaks)) % 2 == 1)
    return replace(wave, curve=curve.on(curve.breaks[~spare | np.isin(curve.breaks, wave.pieces.places)]))


def lengthened(wave: Wave, accuracy: Accuracy) -> Wave:
    """With a guess at the rest of each tail that stops too far from its state."""
    if isinstance(wave.ahead, Projection):
        wave = _longer_ahead(wave, wave.ahead, accuracy.ahead)
    if isinstance(wave.behind, Projection):
        wave = _longer_behind(wave, wave.behind, accuracy.behind)
    return wave


def _longer_ahead(wave: Wave, end: Projection, target: float) -> Wave:
    setting, first = wave.setting, wave.curve.by_element[0, :3]
    gaps = np.abs(first - setting.ahead).max(axis=0) / setting.sizes
    # Rounding of a state that is not zero hides a smaller departure from it.
    targets = np.maximum(target, 1e-9 * setting.ahead / setting.sizes)
    if (gaps <= targets).all():
        return wave
    roots = _tail_roots(end, wave.speed)
    length = np.max(np.log(np.maximum(10 * gaps / targets, 1)) / np.abs(roots.real))
    fastest = np.abs(roots[setting.lead]) if setting.unstable else np.abs(roots).min()
    if setting.unstable:
        # Susceptibles that move very fast feel the front from so far that infection underflows there.
        if gaps[setting.lead] < 1e3 * DEEPEST_TAIL:
            return wave
        length = min(length, np.log(gaps[setting.lead] / DEEPEST_TAIL) / roots[setting.lead].real)
    return _with_tail(wave, end, roots, length, fastest)


def _longer_behind(wave: Wave, end: Projection, target: float) -> Wave:
    land = wave.setting.land
    if not any(np.array_equal(end.far.state[~land.counters], state[~land.counters]) for state in land.endemic):
        # The state is an unknown, and is known only as well as the tail has reached it.
        end, target = projection_behind(wave, np.inf) or end, 1e-4 * target if target < 1e-3 else target
    if (gap := distance(wave, end.far.state, swing(end, wave.speed))) <= target:
        return wave
    roots = _tail_roots(end, wave.speed)
    slowest = min(roots, key=lambda root: abs(root.real))
    room = _MOST_TAIL_ELEMENTS * 2 * _REACH / abs(slowest) - wave.curve.breaks[-1]
    if (length := min(np.log(5 * gap / target) / abs(slowest.real), room)) * abs(slowest) < 1:
        return wave
    return _with_tail(replace(wave, behind=end), end, roots, length, abs(slowest))


def _tail_roots(end: Projection, speed: float) -> Array:
    """For each compartment, the most slowly decaying mode that reaches it."""
    far, slowest = end.far, end.slowest(speed)
    usable = np.isfinite(slowest) & ~np.array([far.pinned[far.origins[block[0]]] for block in far.blocks])
    default = (1 if end.side == AHEAD else -1) * 3 / far.setting.length
    reaching = [slowest[usable & far.depends[i, [block[0] for block in far.blocks]]] for i in range(len(far.state))]
    return np.array([min(roots, key=lambda root: abs(root.real), default=default) for roots in reaching], dtype=complex)


def _with_tail(wave: Wave, end: Projection, roots: Array, length: float, steepness: float) -> Wave:
    curve, state = wave.curve, end.far.state
    start, widths = curve.breaks[end.side], [min(1.5 * curve.widths[end.side], _REACH / steepness)]
    while sum(widths) < length:
        widths.append(min(1.5 * widths[-1], _REACH / steepness))
    breaks = np.sort(start + (-1 if end.side == AHEAD else 1) * np.cumsum([0.0, *widths]))
    change, drift = curve.values[end.side] - state, end.far.counting / (wave.speed or 1.0)

    def guess(z: Array) -> Array:
        return state + change * np.exp(np.outer(z - start, roots.real)) + np.outer(z - start, drift)

    tail = Curve.through(guess, breaks, curve.element.degree)
    return replace(wave, curve=tail.then(curve) if end.side == AHEAD else curve.then(tail))

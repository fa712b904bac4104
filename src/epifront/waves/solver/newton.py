"""Damped Newton's method for a wave on a fixed mesh, with the places of its switches and perhaps its speed unknown."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.condensation import Condensed
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.factors import Solver, factorised
from epifront.waves.solver.linearised import Linearised, stacked, summed
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DiscreteWave

_MOST_ITERATIONS = 25
# Below so many nodes times the square of the compartments, general sparse factors are quicker.
_LEAST_TO_CONDENSE = 4000
_LEAST_DAMPING = 1 / 64
# Factors are kept while each step is so much smaller than the last: for a rough tolerance, and for any.
_ROUGH, _QUICK, _VERY_QUICK = 1e-6, 0.05, 1e-3


def units(wave: DiscreteWave) -> Array:
    """A typical size for each unknown: the values, the switches' places, and the speed."""
    speed_scale = max(abs(wave.speed - wave.setting.frame), 0.3 * wave.setting.speed_scale)
    if wave.least_speed is not None:
        speed_scale = np.sqrt(wave.setting.edge.relative_speed if wave.setting.edge else speed_scale)
    places, length = wave.pieces.places, wave.setting.length
    room = np.minimum(np.abs(places), length) if wave.setting.is_sharp else np.full(len(places), length)
    return np.concatenate([wave.node_scales.ravel(), room, [speed_scale] if wave.free_speed else []])


def moved(wave: DiscreteWave, step: Array) -> DiscreteWave:
    """Each stretch of the mesh moves with the switches that bound it."""
    curve, pieces, speed = wave.curve, wave.pieces, wave.speed
    changes = step[curve.values.size :][: len(pieces.places)]
    places, breaks = pieces.places + changes, curve.breaks
    if changes.any() and not (np.diff(breaks := breaks + wave.shifts(breaks, changes)) > 0.1 * curve.widths).all():
        raise NoSolution("two switches meet")
    if wave.least_speed is not None:
        if not (root := np.sqrt(speed - wave.least_speed) + step[-1]) > 1e-6 * np.sqrt(abs(speed - wave.setting.frame)):
            raise NoSolution("the speed falls to the linear one")
        speed = wave.least_speed + root**2
    elif wave.free_speed:
        speed += step[-1]
    values = curve.values + step[: curve.values.size].reshape(curve.values.shape)
    return replace(wave, curve=Curve(breaks, values), speed=float(speed), pieces=replace(pieces, places=places))


def _borders(wave: DiscreteWave, value: Array, residual: Callable[[DiscreteWave], Array], central: bool) -> Array:
    """The derivatives by each of the few unknowns that are not values, which are taken by differences."""
    sizes, count = units(wave), wave.curve.values.size
    slopes = np.zeros((len(sizes) - count, len(value)))
    for column in range(count, len(sizes)):
        step = np.zeros(len(sizes))
        # Moving the mesh magnifies rounding, so a central difference in a switch's place takes a longer step.
        is_place = column < count + len(wave.pieces.places)
        step[column] = (1e-4 if central and is_place else 1e-6) * sizes[column]
        back = residual(moved(wave, -step)) if central else value
        slopes[column - count] = (residual(moved(wave, step)) - back) / (step[column] * (1 + central))
    return slopes


def bordered(
    wave: DiscreteWave, equations: Linearised, residual: Callable[[DiscreteWave], Array], central: bool = False
) -> Linearised:
    """With the derivatives by the switches' places and the speed."""
    if not (slopes := _borders(wave, equations.value, residual, central)).size:
        return equations
    extra, rows = np.nonzero(slopes)
    borders = Linearised(equations.value, rows, wave.curve.values.size + extra, slopes[extra, rows])
    return summed(equations.value, [equations, borders])


def linearised(wave: DiscreteWave, central: bool = False) -> tuple[Array, Solver]:
    """The residual, and a solver for its derivatives."""
    collocation, sizes = Collocation(wave, derive=True), units(wave)
    if (
        wave.curve.values.size * wave.setting.numerics.size < _LEAST_TO_CONDENSE
        or not collocation.stays_within_elements
    ):
        equations = bordered(wave, collocation.equations(), residual, central)
        return equations.value, factorised(equations, sizes)
    others = stacked(collocation.conditions())
    value = np.append(collocation.imbalances, others.value)
    borders, further = _borders(wave, value, residual, central), sizes[wave.curve.values.size :]
    return value, Condensed(
        collocation.balances_by_element(), others, borders, wave.curve.element, wave.scales, further
    )


def residual(wave: DiscreteWave) -> Array:
    return Collocation(wave, derive=False).equations().value


def newton(wave: DiscreteWave, tolerance: float) -> DiscreteWave:
    """A step is accepted if it shrinks the next correction, a test that does not depend on the equations' scaling."""
    damping, previous, chord, count = 1.0, np.inf, None, wave.curve.values.size
    quick = _QUICK if tolerance > _ROUGH else _VERY_QUICK
    for _ in range(_MOST_ITERATIONS):
        fine = units(wave)
        if chord is None:
            value, solve = linearised(wave)
        # Tails are linear and need no damping, however large their relative change.
        coarse = np.append((wave.node_scales + 0.02 * wave.setting.sizes) * np.sqrt(count), 5 * fine[count:])
        step = -solve(value) if chord is None else chord
        size, damping = float(np.linalg.norm(step / coarse)), min(1.0, 4 * damping)
        while True:
            try:
                trial = moved(wave, damping * step)
                correction = -solve(residual(trial))
                if np.linalg.norm(correction / coarse) < max((1 - damping / 4) * size, 1e-7):
                    break
            except NoSolution:
                pass
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise NoSolution("Newton's method makes no progress")
        wave, left = trial, np.abs(correction / units(trial)).max()
        stalled = size < 1e-8 and previous / 2 < left < 1e-4
        if damping == 1 and (left < tolerance or stalled):
            return moved(wave, correction)
        is_quick = damping == 1 and np.linalg.norm(correction / coarse) < quick * size and left < quick * previous
        previous, chord = left, correction if is_quick else None
        if chord is None:
            # Or two sets of factors would fill the memory at once.
            del solve
    raise NoSolution("Newton's method does not converge")

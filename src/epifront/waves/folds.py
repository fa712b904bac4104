"""A front with a free speed followed by pseudo-arclength in a parameter, round a fold and along its unstable twin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.continuation import AXIS_LENGTH, Arc, Lost, StepControl, arc_from, follow, leaves_the_range, place_of
from epifront.local.dynamics import LocalDynamics
from epifront.waves.connection import Connection, positive, steep
from epifront.waves.derivative import moved_end
from epifront.waves.solver.adaptation import BRIEF, solved
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.error_estimate import certified
from epifront.waves.solver.factors import factorised
from epifront.waves.solver.linearised import Linearised, stacked, summed
from epifront.waves.solver.newton import bordered, moved, residual, units
from epifront.waves.solver.wave import DiscreteWave
from epifront.waves.warm_start import setting_in, transplanted

_STEPS = StepControl(first=0.05, shortest=2e-3, longest=0.25, growth=1.7, shrinkage=3.0, most_tries=150)
_MOST_ITERATIONS = 8
# These are lengths in the plane of speed and parameter. The tolerance is well below the error of a brief solution.
_DIFFERENCE, _TOLERANCE = 1e-6, 1e-8
# A wave that moves further than this when its mesh is adapted has gone over to its twin.
_MOST_DRIFT = 1e-3


class FrontPoint(NamedTuple):
    """At a fold, `fold_error` is the error of its place. Elsewhere it is zero."""

    place: float
    front: Connection
    fold_error: float = 0.0


@dataclass(frozen=True)
class _Piece:
    """The fronts near one wave, on its mesh. A point holds the speed in `speed_unit`, and then the place."""

    wave: DiscreteWave
    dynamics: Callable[[float], LocalDynamics]
    speed_unit: float
    _known: dict[bytes, tuple[DiscreteWave, Array]] = field(default_factory=dict, init=False)

    def corrected(self, guess: Array, normal: Array) -> Array:
        """Newton's matrix for the wave, bordered by the parameter and the plane, is regular at a fold."""
        point, wave = guess, replace(self.wave, speed=guess[0] * self.speed_unit, free_speed=True, least_speed=None)
        for _ in range(_MOST_ITERATIONS):
            wave = self._at(wave, point[-1])
            equations = self._equations(wave, point[-1], normal)
            solve = factorised(equations, np.append(units(wave), 1.0))
            step = -solve(equations.value)
            change = step[-2:] / [self.speed_unit, 1.0]
            if not (size := np.abs(change).max()) < _STEPS.longest:
                break
            point, wave = point + change, moved(wave, step[:-1])
            if size < _TOLERANCE:
                tangent = solve(np.append(np.zeros(len(step) - 1), 1.0))[-2:] / [self.speed_unit, 1.0]
                self._known[point.tobytes()] = self._at(wave, point[-1]), tangent / np.linalg.norm(tangent)
                return point
        raise Lost("Newton's method does not converge")

    def tangent(self, point: Array, along: Array) -> Array:
        if point.tobytes() not in self._known:
            point = self.corrected(point, along)
        tangent = self._known[point.tobytes()][1]
        return tangent * np.copysign(1, tangent @ along)

    def wave_at(self, point: Array) -> DiscreteWave:
        return self._known[point.tobytes()][0]

    def _at(self, wave: DiscreteWave, parameter: float) -> DiscreteWave:
        near = replace(wave, setting=setting_in(wave.setting, self.dynamics(float(parameter / AXIS_LENGTH))))
        return replace(near, ahead=moved_end(wave.ahead, near, False), behind=moved_end(wave.behind, near, False))

    def _equations(self, wave: DiscreteWave, parameter: float, normal: Array) -> Linearised:
        own = bordered(wave, Collocation(wave, derive=True).equations(), residual)
        count, inwards = len(own.value), np.copysign(_DIFFERENCE, AXIS_LENGTH / 2 - parameter)
        column = (residual(self._at(wave, parameter + inwards)) - own.value) / inwards
        by_parameter = Linearised(column, np.arange(count), np.full(count, count), column)
        plane = Linearised(np.zeros(1), np.zeros(2, int), np.array([count - 1, count]), normal / [self.speed_unit, 1.0])
        return stacked([summed(own.value, [own, by_parameter]), plane])


def onwards(
    start: FrontPoint, side: int, dynamics: Callable[[float], LocalDynamics], speed_unit: float
) -> Iterator[FrontPoint]:
    """The fronts and folds that follow, setting out towards one `side`. `dynamics` gives the model at a place."""
    piece = _Piece(transplanted(start.front.wave, start.front.wave.setting), dynamics, speed_unit)
    point = np.array([start.front.wave.speed / speed_unit, start.place * AXIS_LENGTH])
    direction = piece.tangent(point, np.array([0.0, side]))

    def step(length: float) -> tuple[Arc[_Piece], DiscreteWave, list[FrontPoint]]:
        arc = arc_from(piece, point, direction, length)
        wave = _adapted(piece.wave_at(arc.end), piece.wave)
        front = positive(certified(wave), "pushed" if wave.setting.unstable else "bistable")
        if abs(front.wave.speed / speed_unit - arc.end[0]) > _MOST_DRIFT:
            raise Lost("the front found is another one")
        found = [FrontPoint(min(max(place_of(arc.end), 0.0), 1.0), front)]
        return arc, wave, found if (share := arc.fold()) is None else [_fold(arc, share, front), *found]

    steps = follow(step, _STEPS, lambda: 0.0 if leaves_the_range(point, direction) else np.inf)
    for arc, wave, found in steps:
        yield from found
        piece, point, direction = replace(piece, wave=wave), arc.end, arc.end_direction


def _adapted(wave: DiscreteWave, earlier: DiscreteWave) -> DiscreteWave:
    """On a mesh of its own. The level that fixes its phase follows its height, which a twin can lose."""
    setting, rest = wave.setting, wave.setting.ahead[wave.setting.lead]
    wave = transplanted(wave, setting)
    share = setting.rise(wave.curve.values).max() / earlier.setting.rise(earlier.curve.values).max()
    wave = replace(wave, level=float(rest + share * ((wave.level or 0.0) - rest)))
    return solved(steep(wave, wave.speed, setting.edge.speed if setting.edge else None), BRIEF)


def _fold(arc: Arc[_Piece], share: float, beyond: Connection) -> FrontPoint:
    """It is found again with the higher degree and the other interval of the front just `beyond` it."""
    finer, rough = replace(arc.piece, wave=beyond.wave), arc.at(share)
    point = finer.corrected(rough, np.array([1.0, 0.0]))
    # The two meshes can agree by chance, so what is known of that front's own error counts too.
    shift = beyond.solution.speed_error / finer.speed_unit * abs(arc.end_direction[-1] / arc.end_direction[0])
    error = 3 * abs(point[-1] - rough[-1]) + shift + _TOLERANCE
    # The branch is a parabola here, so the speed has the square root of that error.
    across, along = np.abs(max(arc.start - point, arc.end - point, key=lambda gap: abs(gap[0])))
    speed_error = finer.speed_unit * across * np.sqrt(error / max(along, error))
    solution = replace(beyond.solution, wave=finer.wave_at(point), speed_error=float(speed_error))
    return FrontPoint(place_of(point), replace(beyond, solution=solution), float(error / AXIS_LENGTH))

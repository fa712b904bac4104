"""From the selected front to the wave of another speed, in steps that halve whenever Newton's method fails."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.continuation import StepControl, follow, towards
from epifront.errors import ConvergenceError
from epifront.waves.connection import at_speed, finished, roughly
from epifront.waves.shape import slowest_mode
from epifront.waves.solver.adaptation import DEGREE, FINE, ROUGH, coarsened, solved
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.end_state import projection_behind
from epifront.waves.solver.ends import Open
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import DiscreteWave

# In the logarithm of the speed, which at most doubles in a step.
_STEPS = StepControl(first=0.2, shortest=2e-4, longest=0.7, growth=1.5, most_tries=150)
_HEAD_WIDTHS = 30.0


class BranchEnds(ConvergenceError):
    """No wave was found beyond about `speed`."""

    def __init__(self, message: str, speed: float) -> None:
        super().__init__(message)
        self.speed = speed


def continued(start: DiscreteWave, speed: float) -> Solution:
    """Both speeds gain on the slowest drift."""
    frame = start.setting.frame
    target = np.log(speed - frame)

    def solve(wave: DiscreteWave, logarithm: float) -> DiscreteWave:
        return roughly(_predicted(wave, speed if logarithm == target else frame + np.exp(logarithm)))

    reached, wave = towards(target, np.log(start.speed - frame), _head(at_speed(start, start.speed)), solve, _STEPS)
    if reached == target:
        with suppress(NoSolution, np.linalg.LinAlgError):
            return finished(wave)
    raise BranchEnds(
        f"waves were followed from the speed {start.speed:.6g} to about {wave.speed:.2g}, where the branch ends or "
        f"turns back; there may be none at {speed:g}. Try a speed nearer the selected one.",
        wave.speed,
    )


def around_folds(earlier: DiscreteWave, wave: DiscreteWave, longest: float) -> Iterator[DiscreteWave]:
    """The branch onwards from two waves on it. The speed is free, and each step fixes the value that changes most."""

    def step(length: float) -> DiscreteWave:
        z, lead = wave.curve.nodes[wave.curve.nodes > earlier.curve.breaks[0]], wave.setting.lead
        change = (wave.curve(z) - earlier.curve(z))[:, lead]
        node = int(np.abs(change).argmax())
        value = wave.curve(z[[node]])[0, lead] + np.copysign(length * wave.setting.sizes[lead], change[node])
        guess = replace(wave, pieces=wave.pieces.jumps_only(wave.setting), free_speed=True, pin=(z[node], value))
        return solved(coarsened(guess, FINE.roughness), FINE)

    for found in follow(step, StepControl(first=1e-3, shortest=1e-6, longest=longest, growth=1.3)):
        earlier, wave = wave, found
        yield wave


def _steepness(wave: DiscreteWave, speed: float) -> float:
    setting = wave.setting
    return abs(slowest_mode(wave.ahead, speed, setting.lead) or 1 / ((speed - setting.frame) * setting.time))


def _head(wave: DiscreteWave) -> DiscreteWave:
    """A long train of outbreaks in the wake is too sensitive to carry along, and is found again at the end."""
    breaks, reach = wave.curve.breaks, 1 / _steepness(wave, wave.speed)
    first = int(np.searchsorted(breaks, -_HEAD_WIDTHS * reach, "right"))
    wave = wave.part(max(first - 1, 0), min(int(np.searchsorted(breaks, _HEAD_WIDTHS * reach)), len(breaks) - 1))
    wave = replace(wave, curve=wave.curve.on(wave.curve.breaks, DEGREE))
    return replace(wave, behind=projection_behind(wave, 0.05) or Open(wave.setting.numerics))


def _predicted(wave: DiscreteWave, speed: float) -> DiscreteWave:
    """A faster wave is much like a slower one drawn out to match its tail."""
    wave = coarsened(replace(wave, pieces=wave.pieces.jumps_only(wave.setting)), ROUGH.roughness)
    stretch = _steepness(wave, wave.speed) / _steepness(wave, speed)
    curve, pieces = Curve(stretch * wave.curve.breaks, wave.curve.values), wave.pieces
    return at_speed(replace(wave, curve=curve, pieces=replace(pieces, places=stretch * pieces.places)), speed)

"""From the selected front to the wave of another speed, in steps that halve whenever Newton's method fails."""

from dataclasses import replace

import numpy as np

from epifront.errors import ConvergenceError
from epifront.waves.connection import at_speed, finished, roughly
from epifront.waves.shape import slowest_mode
from epifront.waves.solver.adaptation import DEGREE, ROUGH, coarsened
from epifront.waves.solver.certainty import Solution
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import Open
from epifront.waves.solver.rest import projection_behind
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.wave import Wave

_MOST_STEPS = 150
_SMALLEST_STEP = 2e-4
_HEAD_WIDTHS = 30.0


def continued(start: Wave, speed: float) -> Solution:
    """Both speeds are positive."""
    wave, step = _head(at_speed(start, start.speed)), 0.2
    for _ in range(_MOST_STEPS):
        left = np.log(speed / wave.speed)
        target = speed if abs(left) <= step else wave.speed * np.exp(np.copysign(step, left))
        try:
            wave = roughly(_predicted(wave, target))
            if target == speed:
                return finished(wave)
            step = min(1.5 * step, 0.7)
        except (NoSolution, np.linalg.LinAlgError):
            if (step := min(step, abs(left)) / 2) < _SMALLEST_STEP:
                break
    raise ConvergenceError(
        f"waves were followed from the speed {start.speed:.6g} to {wave.speed:.6g}, where the branch ends or turns "
        f"back; there may be none at {speed:g}. Try a speed between those two."
    )


def _steepness(wave: Wave, speed: float) -> float:
    return abs(slowest_mode(wave.ahead, speed, wave.setting.lead) or 1 / wave.setting.length)


def _head(wave: Wave) -> Wave:
    """A long train of outbreaks in the wake is too sensitive to carry along, and is found again at the end."""
    breaks, reach = wave.curve.breaks, 1 / _steepness(wave, wave.speed)
    first = int(np.searchsorted(breaks, -_HEAD_WIDTHS * reach, "right"))
    wave = wave.part(max(first - 1, 0), min(int(np.searchsorted(breaks, _HEAD_WIDTHS * reach)), len(breaks) - 1))
    wave = replace(wave, curve=wave.curve.on(wave.curve.breaks, DEGREE))
    return replace(wave, behind=projection_behind(wave, 0.05) or Open(wave.setting.numerics.diffusion))


def _predicted(wave: Wave, speed: float) -> Wave:
    """A faster wave is much like a slower one drawn out to match its tail."""
    wave = coarsened(replace(wave, pieces=wave.pieces.jumps_only(wave.setting)), ROUGH.roughness)
    stretch = _steepness(wave, wave.speed) / _steepness(wave, speed)
    curve, pieces = Curve(stretch * wave.curve.breaks, wave.curve.values), wave.pieces
    return at_speed(replace(wave, curve=curve, pieces=replace(pieces, places=stretch * pieces.places)), speed)

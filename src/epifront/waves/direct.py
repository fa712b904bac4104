"""A wave between two given states that no outbreak selects, such as one that ends at a saddle."""

from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.waves.connection import finished, roughly
from epifront.waves.solver.adaptation import DEGREE
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.end_state import distance
from epifront.waves.solver.ends import AHEAD, BEHIND, Projection
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.solver.farfield import FarField
from epifront.waves.solver.pieces import find_pieces
from epifront.waves.solver.setting import NoSolution, Setting
from epifront.waves.solver.wave import DiscreteWave, variables_at

_WIDTHS = (2.0, 6.0, 0.7, 20.0, 60.0)


def direct(setting: Setting, behind: Array, speed: float | None) -> Solution:
    """Newton's method from smooth steps of several widths. The count of modes decides whether the speed is free."""
    setting.numerics.require_local("a wave that no outbreak selects is sought", "Leave out --ahead and --behind.")
    failure = NoSolution("no guess converged")
    speeds = (
        [speed]
        if speed is not None
        else [
            setting.edge.at_share(k) if setting.edge else setting.frame + k * setting.speed_scale
            for k in (1.2, 3, -1, 0.1)
        ]
    )
    for guess in speeds:
        for width in _WIDTHS:
            try:
                wave = _step(
                    setting,
                    behind,
                    guess,
                    width * setting.length * max(1, abs(guess - setting.frame) / setting.speed_scale / 2),
                )
                if speed is None and not wave.free_speed:
                    raise NoSolution(
                        "the waves between them have a range of speeds, and none is selected; give --speed"
                    )
                solution = finished(roughly(wave))
            except NoSolution as error:
                failure = error
                continue
            if speed is not None and abs(solution.wave.speed - speed) > 1e-4 * abs(speed):
                raise NoSolution(f"the wave between them has only one speed, {solution.wave.speed:.7g}")
            if distance(solution.wave, behind) < 1e-2:
                return solution
    raise failure


def _step(setting: Setting, behind: Array, speed: float, width: float) -> DiscreteWave:
    def shape(z: Array) -> Array:
        return setting.ahead + np.outer(1 + np.tanh(z / width / 2), behind - setting.ahead) / 2

    curve = Curve.through(shape, width * np.linspace(-8, 8, 17), DEGREE)
    pieces = find_pieces(setting, curve.nodes, variables_at(setting, curve, speed, curve.nodes), 1e-3).jumps_only(
        setting
    )
    first, last = FarField(setting, setting.ahead, pieces.sides[0]), FarField(setting, behind, pieces.sides[-1])
    ahead, wake = first.surplus(speed), last.surplus(speed)
    freedom = int(ahead.sum() - wake.sum())
    if freedom < 0:
        raise NoSolution("too few modes decay at the ends for a wave to join them")
    # Of a family of waves, take the one whose tail ahead is steepest.
    while ahead.sum() - wake.sum() > 1:
        others = np.where(np.arange(len(ahead)) == first.block_of(setting.lead), ahead - 0.5, ahead)
        ahead[others.argmax()] -= 1
    level = float(shape(np.zeros(1))[0, setting.lead])
    wave = DiscreteWave(
        setting, curve, speed, pieces, Projection(first, AHEAD, ahead), Projection(last, BEHIND, wake), level
    )
    return replace(wave, free_speed=freedom == 0).with_pieces(pieces)

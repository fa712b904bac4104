"""The change of a wave's speed with the parameters, from the equations that it solves.

If F(U, c, p) = 0, then (dU, dc) = -J^-1 dF, with the Jacobian J that Newton's method has already used.
"""

import copy
from dataclasses import replace

import numpy as np

from epifront.local.dynamics import LocalDynamics
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.end_state import nearest_equilibrium
from epifront.waves.solver.ends import AHEAD, End, Projection
from epifront.waves.solver.farfield import FarField
from epifront.waves.solver.newton import linearised
from epifront.waves.solver.setting import NoSolution, stay_absent
from epifront.waves.solver.tails import NonlocalTail, far_field
from epifront.waves.solver.wave import DiscreteWave


class SpeedResponse:
    """For a leading front whose speed is an unknown."""

    def __init__(self, wave: DiscreteWave) -> None:
        self.wave = wave
        self._solve = linearised(wave, central=True)[1]

    def __call__(self, dynamics: LocalDynamics, from_zero: bool) -> float:
        """The speed at nearby parameters, to first order.

        A parameter that leaves zero can change the form of the tails. They are too faint to matter, and keep theirs.
        """
        wave, old = self.wave, self.wave.setting
        if (stay_absent(dynamics.numerics, old.absent, old.sizes) != old.absent).any():
            raise NoSolution("an absent compartment appears")
        near = replace(wave, setting=replace(old, dynamics=dynamics, ahead=dynamics.free.state))
        near = replace(
            near, ahead=moved_end(wave.ahead, near, from_zero), behind=moved_end(wave.behind, near, from_zero)
        )
        root = np.sqrt(wave.speed - wave.least_speed) if wave.least_speed is not None else None
        if root and not from_zero:
            # The steep tail is smooth in the excess over the linear speed, and not in the speed.
            same_block = (e for e in dynamics.invasion.edges if old.edge and old.edge.members[0] in e.members)
            if not (edge := next(same_block, None)):
                raise NoSolution("the leading edge stops growing")
            near = replace(near, speed=edge.speed + root**2)
        equations = Collocation(near, derive=False).equations(moving=old.numerics.diffuses)
        return float(near.speed - (2 * root if root else 1.0) * self._solve(equations.value)[-1])


def moved_end(end: End, near: DiscreteWave, keeps_form: bool) -> End:
    if not isinstance(end, Projection):
        return end
    state = near.setting.ahead if end.side == AHEAD else nearest_equilibrium(near, listed=False)
    if state is None:
        raise NoSolution("the state behind is gone")
    if isinstance(end, NonlocalTail):
        far = far_field(near.setting, state, end.far.sides)
    elif keeps_form:
        far = copy.copy(end.far)
        far.state = state
    else:
        far = FarField(near.setting, state, end.far.sides, len(end.far.past.times) - 1 if end.far.past else None)
    return end.moved_to(far)

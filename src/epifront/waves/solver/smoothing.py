"""Jumps spread over a little distance, so that a front on a coarse mesh does not stick to its nodes."""

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.reactions import defined, jacobian_at, with_side
from epifront.waves.solver.setting import Setting

_RAMP_TIME, _RAMP_SHARE = 0.15, 0.03


def ramped(setting: Setting, variables: Array) -> tuple[Array, Array]:
    """The rates and their derivatives at the nodes."""
    numerics, following = setting.numerics, np.zeros((len(setting.jumps), variables.shape[1]))
    variables, rates = defined(setting, variables, following)
    jacobian = jacobian_at(setting, variables, following)
    for switch in np.flatnonzero(setting.jumps).tolist():
        test, gradient = numerics.switches(variables)[switch], numerics.switch_gradients(variables)[switch]
        on, off = (with_side(following, switch, side) for side in (1, -1))
        gap = np.nan_to_num(numerics.rates(variables, on) - numerics.rates(variables, off))
        if numerics.switches(setting.ahead)[switch] == 0:
            # The densities stay on one side of this threshold, so the ramp must too.
            pull = np.abs((gradient[: numerics.size] * gap).sum(axis=0))
            width = np.minimum(_RAMP_TIME * setting.time * pull, _RAMP_SHARE * np.abs(test).max()) + 1e-300
            position = test / width + (test.sum() < 0)
        else:
            width = 2 * np.abs(np.gradient(test)) + 1e-3 * setting.threshold * np.ptp(test) + 1e-300
            position = test / width + 0.5
        excess = position.clip(0, 1) - (test > 0)
        rates = rates + excess * gap
        steepness = ((position >= 0) & (position <= 1) & (width > 1e-290)) / width
        jacobian = jacobian + excess * (jacobian_at(setting, variables, on) - jacobian_at(setting, variables, off))
        jacobian = jacobian + (steepness * gap)[:, None] * np.nan_to_num(gradient)
    return rates, jacobian

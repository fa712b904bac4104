"""The rates on a given piece, including where a jump holds a compartment at its threshold.

Removal such as m*step(I) holds I at zero beyond a free boundary. There it takes exactly what flows in, so the other
compartments see a share of the jump (Filippov's rule). The held compartment is given a rate that draws it to its
level, which keeps the equations of the same form everywhere.
"""

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.setting import Setting

# Beside the sides 1, -1 and 0 (follow the state). The generated rates read it as "off".
HELD = -2.0
_HOLDING_RATE = 10.0


def with_side(sides: Array, switch: int, side: float) -> Array:
    changed = sides.copy()
    changed[switch] = side
    return changed


def defined(setting: Setting, variables: Array, sides: Array) -> tuple[Array, Array]:
    """The variables and their rates. A trace below zero, where a root has no value, counts as zero."""
    rates = setting.numerics.rates(variables, sides)
    if (undefined := ~np.isfinite(rates).all(axis=0)).any():
        variables = np.where(undefined, np.maximum(variables, 0), variables)
        rates = setting.numerics.rates(variables, sides)
    return variables, rates


def jacobian_at(setting: Setting, variables: Array, sides: Array) -> Array:
    jacobian = setting.numerics.jacobian(variables, sides)
    return jacobian if np.isfinite(jacobian).all() else np.nan_to_num(jacobian, posinf=0, neginf=0)


def offset(setting: Setting, switch: int, variables: Array) -> tuple[Array, Array]:
    """How far the compartment that a jump tests is above its threshold, and the slope of the test."""
    slope = setting.numerics.switch_gradients(variables)[switch, setting.holders[switch]]
    return setting.numerics.switches(variables)[switch] / slope, slope


def attracted(setting: Setting, switch: int, variables: Array) -> Array:
    """Where the rates on both sides lead back to the threshold."""
    numerics, index = setting.numerics, setting.holders[switch]
    excess, slope = offset(setting, switch, variables)
    level, sides = variables.copy(), np.zeros((len(numerics.conditions), variables.shape[1]))
    level[index] -= excess
    on, off = (np.sign(slope) * numerics.rates(level, with_side(sides, switch, side))[index] for side in (1, -1))
    noise = 1e-9 * np.abs(off - on)
    return (on <= noise) & (off >= -noise) & (off - on > 1e-12 * setting.sizes[index] / setting.time)


def reactions(setting: Setting, variables: Array, sides: Array, derive: bool) -> tuple[Array, Array]:
    """Rates by compartment and place, and if asked their derivatives by each variable."""
    variables, rates = defined(setting, variables, sides)
    jacobian = jacobian_at(setting, variables, sides) if derive else np.zeros((*variables.shape[:1], len(variables), 0))
    pinned = [(int(index), slice(None), variables[index]) for index in np.flatnonzero(setting.absent)]
    for switch, index in setting.holders.items():
        if (held := sides[switch] == HELD).any():
            there, on = variables[:, held], with_side(sides[:, held], switch, 1.0)
            gap = setting.numerics.rates(there, on) - setting.numerics.rates(there, sides[:, held])
            share = -rates[index, held] / gap[index]
            rates[:, held] += share * gap
            if derive:
                blend = jacobian[..., held] + share * (
                    jacobian_at(setting, there, on) - jacobian_at(setting, there, sides[:, held])
                )
                jacobian[..., held] = blend - (gap / gap[index])[:, None] * blend[index]
            pinned.append((index, held, offset(setting, switch, there)[0]))
    for index, where, excess in pinned:
        rates[index, where] = -_HOLDING_RATE / setting.time * excess
        if derive:
            jacobian[index][:, where] = 0
            jacobian[index, index, where] = -_HOLDING_RATE / setting.time
    return rates, jacobian

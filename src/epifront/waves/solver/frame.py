"""Movement as it is seen from the frame of a wave."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.codegen.transport import Partial
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.setting import Setting

# Beyond this Peclet number of an element, collocation hardly damps the boundary layer that diffusion allows, and
# rounding would travel along it into the faint tail. Such an element keeps its diffusion, but is given no layer.
_FIRST_ORDER = 300.0


def gains(setting: Setting, shape: list[Array], sides: Array, derive: bool = False) -> tuple[Array, list[Partial]]:
    """By movement, with the viscosity of a sharp edge."""
    values, partials = setting.numerics.transport.gain(shape, sides, derive)
    if setting.viscosity is None:
        return values, partials
    added = [Partial(i, i, 2, setting.viscosity[i]) for i in np.flatnonzero(setting.viscosity).tolist()]
    return values + setting.viscosity[:, None] * shape[2], partials + added


def growth_allowed(setting: Setting, z: Array) -> Array:
    """By compartment and place. Beyond a sharp edge, infection is only the viscosity's trace and must not grow."""
    return ~np.outer(setting.dynamics.free.infected, z < setting.cutoff)


def negligible_diffusion(
    numerics: Numerics, curve: Curve, speed: float, viscosity: Array | None = None
) -> tuple[Array, Array]:
    """By element and compartment: whether diffusion is that weak, and whether the wave gains on it."""
    states = curve.values[:: curve.element.degree].T
    drift, diffusion = (numerics.transport.of_order(order, states).diagonal(axis1=1, axis2=2) for order in (1, 2))
    passing = speed - (drift[:-1] + drift[1:]) / 2
    diffusion = np.maximum(diffusion[:-1], diffusion[1:]) + (0.0 if viscosity is None else viscosity)
    return _FIRST_ORDER * diffusion < np.abs(passing) * curve.widths[:, None], passing > 0

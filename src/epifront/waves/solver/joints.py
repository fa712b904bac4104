"""The conditions between elements.

What diffuses has a continuous flux. What does not obeys an equation of first order, and has one degree less instead.
"""

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.frame import negligible_diffusion
from epifront.waves.solver.linearised import Linearised, added, constant, extrapolated, highest_terms
from epifront.waves.solver.wave import DiscreteWave


def joints(wave: DiscreteWave, diffuses: Array, derive: bool) -> list[Linearised]:
    """By compartment. Without `derive`, only the values are sure to be complete."""
    curve, numerics = wave.curve, wave.setting.numerics
    falls, elements = _falls(curve), np.arange(len(curve.widths))
    if not derive and numerics.is_classical:
        highest = curve.element.to_legendre[-1] @ curve.by_element
        return [constant(np.concatenate([(falls if second else highest)[:, i] for i, second in enumerate(diffuses)]))]
    kinks = _kinks(curve, falls)
    found = [kinks[i] if second else highest_terms(curve, elements, i) for i, second in enumerate(diffuses)]
    for index in numerics.system.instant:
        found[index] = extrapolated(curve, -1, index, slice(None))
    if numerics.is_classical:
        return found
    diffusion = numerics.transport.of_order(2, curve.by_element[1:, 0].T)
    weak, gains_on = negligible_diffusion(numerics, curve, wave.speed, wave.setting.viscosity)
    from_switch = np.abs(curve.breaks[1:-1, None] - wave.pieces.places).min(axis=1, initial=np.inf)
    for i in np.flatnonzero(diffuses).tolist():
        # What does not diffuse can have a kink, which another that follows its gradient must make up for.
        own = np.where(diffusion[:, i, i] > 0, diffusion[:, i, i], np.inf)
        followed = np.flatnonzero(diffusion[:, i].any(axis=0) & ~diffuses)
        parts = [kinks[i], *(kinks[k].times(diffusion[:, i, k] / own) for k in followed)]
        # A joint is the second condition of the element that flows out through it. At a switch the layer is real.
        owners = elements[:-1] + ~gains_on[:-1, i]
        if (first_order := weak[owners, i] & (from_switch > 1e-9 * curve.widths[1:])).any():
            parts = [*(part.times(~first_order) for part in parts), highest_terms(curve, owners, i).times(first_order)]
        found[i] = added(parts)
    return found


def _falls(curve: Curve) -> Array:
    """In the slope, by joint and compartment."""
    widths, (start, end) = curve.widths[:, None], curve.element.at_ends[1]
    # Differences keep the rounding of a large density out of its slope on a narrow element.
    changes = curve.by_element - curve.by_element[:, :1]
    return (end @ changes / widths)[:-1] - (start @ changes / widths)[1:]


def _kinks(curve: Curve, falls: Array) -> list[Linearised]:
    members, widths, (start, end) = curve.members, curve.widths[:, None], curve.element.at_ends[1]
    first = np.concatenate([members[:-1], members[1:]], axis=1).ravel() * falls.shape[1]
    weights = np.concatenate([end / widths[:-1], -start / widths[1:]], axis=1).ravel()
    rows = np.arange(len(falls)).repeat(2 * len(start))
    return [Linearised(fall, rows, first + i, weights) for i, fall in enumerate(falls.T)]

"""The tail of a front that is not pulled. It depends on the speed; and if the front is only just pushed, the speed in a
window depends in turn on the tail that is imposed there.
"""

import numpy as np
import scipy

from epifront.waves.periodic.plan import Plan
from epifront.waves.periodic.run import Setting

# Over the front's length: the steepest tail that is imposed, and the shallowest for a bistable front.
_STEEPEST, _SHALLOWEST = 3.0, 0.2
# Of the decay rate at which a kernel's transform diverges.
_NEAR_POLE = 0.98


def sensitivity(plan: Plan, setting: Setting, speed: float) -> float:
    """Of the speed to the decay rate at the window's end, as the linear equations have it."""
    if not (edge := plan.edge):
        return 0.0
    # The two decay rates that this speed allows are about this far apart.
    gap = 2 * np.sqrt(max(speed - edge.speed, 1e-12 * plan.speed) * edge.decay / plan.spread)
    gap = min(gap, max(2 * (setting.decay - edge.decay), edge.decay / 2))
    return -plan.spread / edge.decay * gap / np.expm1(min(gap * (setting.ahead + 1.5 * setting.length), 600))


def consistent_decay(plan: Plan, given: float, speed: float, slope: float) -> float:
    """The window gave this speed with the `given` decay rate, and `slope` is its sensitivity to that.

    The result is that of the tail which has the speed that the window would give with it.
    """
    high = min(_STEEPEST / plan.length, *(_NEAR_POLE * tail.steepest for tail in plan.tails))
    if not (edge := plan.edge):
        own = min(tail.steep(speed, _STEEPEST / plan.length) for tail in plan.tails)
        return max(min(own, high), _SHALLOWEST / plan.length)

    def excess(decay: float) -> float:
        return edge.tail.growth(decay) / decay - speed - slope * (decay - given)

    # Just above the linear one, which stands for a front that is not known to be pushed.
    low = edge.decay * (1 + 1e-9)
    if given > low and abs(excess(given)) < 0.05 * (speed - edge.speed):
        # One step of Newton's method needs no new Floquet exponents, and this is asked often.
        nearby = given * (1 - 1e-4)
        return float(np.clip(given - excess(given) * (given - nearby) / (excess(given) - excess(nearby)), low, high))
    top = low
    while excess(top) < 0 and top < high:
        low, top = top, min(1.3 * top, high)
    return float(scipy.optimize.brentq(excess, low, top, xtol=1e-5 * top)) if excess(low) < 0 < excess(top) else top


def mismatch(plan: Plan, given: float, speed: float, slope: float) -> float:
    """By how much the speed may be off for the tail that it was given."""
    return 2 * abs(slope * (consistent_decay(plan, given, speed, slope) - given)) if slope else 0.0

"""What a small introduction does, as readings along an axis."""

import math

from epifront.errors import EpifrontError
from epifront.local.analysis import initial_growth
from epifront.local.dynamics import LocalDynamics
from epifront.studies.crossings import Reading


def accelerates(dynamics: LocalDynamics) -> bool:
    """False too where a tail cannot be judged."""
    return any(operator.steepest == 0 for _, operator in dynamics.invasion.fat_tails)


def folds_to_jump(dynamics: LocalDynamics, distance: float) -> float:
    """About how often an outbreak grows by a factor of e before a fat tail seeds the land so far off. Else infinite."""
    kernels = [density.nodes for _, operator in dynamics.invasion.fat_tails for density in operator.displacements]
    share = max((weights[abs(places) > distance].sum() for places, weights in kernels), default=0.0)
    return -math.log(share) if share else math.inf


def growth_reading(dynamics: LocalDynamics) -> Reading:
    try:
        if mode := initial_growth(dynamics):
            return Reading(mode.root.real, mode.error) if mode.root else Reading(-mode.error / 2, mode.error)
        return Reading(math.inf if dynamics.free.linearisation.explosive else -math.inf)
    except EpifrontError:
        return Reading(math.nan)


def linear_speed_reading(dynamics: LocalDynamics, target: float) -> Reading:
    try:
        speed = dynamics.linear_speed
    except EpifrontError:
        return Reading(math.nan)
    return (
        Reading(math.nan) if speed is None else Reading(speed - target, dynamics.edge.error if dynamics.edge else 0.0)
    )

"""What a small introduction does, as readings along an axis."""

import math

from epifront.errors import EpifrontError
from epifront.local.analysis import initial_growth
from epifront.local.dynamics import LocalDynamics
from epifront.local.next_generation import reproduction
from epifront.studies.crossings import Reading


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


def reproduction_reading(dynamics: LocalDynamics, target: float) -> Reading:
    try:
        number = reproduction(dynamics.numerics, dynamics.free)
    except EpifrontError:
        return Reading(math.nan)
    return Reading(math.nan) if number.value is None else Reading(number.value - target, number.error or 0.0)

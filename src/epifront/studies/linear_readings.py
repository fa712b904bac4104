"""What a small introduction does, as readings along an axis."""

import math

from epifront.errors import EpifrontError
from epifront.local.analysis import initial_growth
from epifront.local.landscape import Landscape
from epifront.local.reproduction import reproduction
from epifront.studies.crossings import Reading


def growth_reading(land: Landscape) -> Reading:
    try:
        if mode := initial_growth(land):
            return Reading(mode.root.real, mode.error) if mode.root else Reading(-mode.error / 2, mode.error)
        return Reading(math.inf if land.free.linearisation.explosive else -math.inf)
    except EpifrontError:
        return Reading(math.nan)


def reproduction_reading(land: Landscape, target: float) -> Reading:
    try:
        number = reproduction(land.numerics, land.free)
    except EpifrontError:
        return Reading(math.nan)
    return Reading(math.nan) if number.value is None else Reading(number.value - target, number.error or 0.0)

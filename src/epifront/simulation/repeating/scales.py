"""The scales of a run whose rates repeat: those of the averaged model, corrected by the growth over a period."""

import math
from dataclasses import replace

import numpy as np

from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import Scales
from epifront.periodic.edges import PeriodicEdge
from epifront.simulation.drift_scales import MOST_CONTRAST
from epifront.simulation.repeating.repetition import Repetition

# A front forms in about this many generations, however fast infection multiplies.
_SHORTEST_IN_GENERATIONS = 0.5


def repeating_scales(
    repetition: Repetition, averaged: LocalDynamics | None, scales: Scales, edges: list[PeriodicEdge]
) -> Scales:
    """`scales` are the averaged model's. They have no `edge`, since that model's says nothing of the true one."""
    dynamics, rate = repetition.dynamics(), 1 / scales.time
    length, densities, unstable = scales.length, scales.densities, True
    if repetition.generations:
        # The averaged model reads the change in one generation as a rate.
        rate = min(math.log1p(rate), 1 / _SHORTEST_IN_GENERATIONS)
        length = _reach_of_kernels(averaged, 1 / rate) or length
    if dynamics and averaged:
        growth = dynamics.growth
        unstable = growth.value > growth.error or averaged.free.linearisation.explosive
        unstable = unstable or (scales.unstable and not dynamics.is_linear_when_rare)
        densities = np.maximum(densities, repetition.free.peaks) if repetition.free else densities
        if edges:
            widths = [1 / edge.decay for edge in edges]
            width = max(min(widths), max(widths) / MOST_CONTRAST)
            # Where the averaged infection cannot grow, its scales are only those of its decline.
            grows = averaged.nonlinear_growth > 0
            rate, length = (max(rate, growth.value), min(length, width)) if grows else (growth.value, width)
    return replace(scales, densities=densities, length=length, time=1 / rate, unstable=unstable, edge=None)


def _reach_of_kernels(dynamics: LocalDynamics | None, generations: float) -> float:
    memory = dynamics.numerics.memory if dynamics else []
    widest = max((density.width for operator in memory for density in operator.displacements), default=0.0)
    return widest * math.sqrt(generations / 2)

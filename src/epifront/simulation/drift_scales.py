"""The scales of a run with drift, whose edges differ from one bearing to another."""

from dataclasses import replace

import numpy as np

from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import Scales, model_scales, typical

# The first grid is at most this much finer than the widest edge needs. Finer ones follow if a narrow edge matters.
MOST_CONTRAST = 8.0


def common_scales(bearings: list[LocalDynamics]) -> Scales:
    """Those along the first bearing, with a length and a time that resolve the edges along all."""
    moving = [dynamics for dynamics in bearings if dynamics.numerics.moves[dynamics.free.infected].any()]
    every = [model_scales(dynamics) for dynamics in moving or bearings]
    widths = list(map(_width, every))
    length = max(min(widths), max(widths) / MOST_CONTRAST)
    return replace(model_scales(bearings[0]), length=length, time=min(scales.time for scales in every))


def _width(scales: Scales) -> float:
    """Drift that differs between compartments widens an edge, however little they diffuse."""
    edge = scales.edge
    return float(1 / abs(edge.exponent)) if edge and np.ptp(edge.block.velocities) else scales.length


def drift_speed(bearings: list[LocalDynamics]) -> float:
    """About how fast drift carries an outbreak: as its fastest compartment, or less if that one is short-lived."""
    speeds = []
    for dynamics in bearings:
        velocity = np.abs(dynamics.numerics.transport.velocities(typical(dynamics))[dynamics.free.infected]).max()
        speeds.append(min(velocity, dynamics.edge.speed) if dynamics.edge else velocity)
    return float(max(speeds))

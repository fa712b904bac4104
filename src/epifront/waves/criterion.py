"""Pulled or pushed: the sign of a in the tail (a z + b) exp(nu z) of the wave at the linear speed."""

import numpy as np

from epifront.local.edges import Edge
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.tails import NonlocalTail
from epifront.waves.solver.wave import DiscreteWave


def push(wave: DiscreteWave, edge: Edge) -> float:
    """a/(nu b). Where it is positive the tail turns negative far ahead, and the front must be faster to avoid that.

    The steep tail of that front then decays faster than the linear edge by about this fraction. A dragged edge
    has a simple root, and its push is minus the size of the shallow exponential.
    """
    end, lead, decay = wave.ahead, wave.setting.lead, edge.exponent.real
    if isinstance(end, NonlocalTail):
        return _push_from_shape(wave, end, edge)
    assert isinstance(end, Projection)
    block = end.far.blocks[end.far.block_of(lead)]
    tail = (end.completion(wave.speed) @ end.departure(wave.curve, wave.speed).value / end.far.units)[block]
    shifted = end.far.flow(wave.speed)[np.ix_(block, block)] - decay * np.eye(len(block))
    left, sizes, right = np.linalg.svd(shifted)
    mode, at, start = right[-1], np.flatnonzero(block == lead)[0], wave.curve.breaks[0]
    if edge.drag:
        shallow = mode[at] * end.far.units[lead] * (left[:, -1] @ tail) / (left[:, -1] @ mode)
        return float(-np.tanh(shallow * np.exp(-decay * start) / wave.setting.sizes[lead]))
    # At a double root the left null vector is blind to the plain exponential, and sees only z times it.
    generalised = right[:-1].T @ (left[:, :-1].T @ mode / sizes[:-1])
    slope = mode[at] * (left[:, -1] @ tail) / (left[:, -1] @ generalised)
    return _share(wave, decay, tail[at], slope)


def _push_from_shape(wave: DiscreteWave, end: NonlocalTail, edge: Edge) -> float:
    """Where the mesh begins, the lead's value and slope give both terms."""
    lead, start, (shallow, steep) = wave.setting.lead, wave.curve.breaks[:1], np.real(end.far.front_rates(wave.speed))
    value, slope = wave.curve(start)[0, lead] - wave.setting.ahead[lead], wave.curve(start, 1)[0, lead]
    if edge.drag:
        amplitude = (steep * value - slope) / (steep - shallow) * np.exp(-shallow * start[0])
        return float(-np.tanh(amplitude / wave.setting.sizes[lead]))
    return _share(wave, steep, value, slope - steep * value)


def _share(wave: DiscreteWave, decay: float, value: float, slope: float) -> float:
    """The place where the two terms cancel is measured from the front, or from one width ahead if it lies behind."""
    intercept = value - slope * wave.curve.breaks[0]
    return float(wave.setting.direction * slope / max(decay * abs(intercept), abs(slope)))

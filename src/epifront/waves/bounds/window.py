"""The interval that the iteration runs on, and the computed wave's place in it."""

import numpy as np
from scipy.optimize import minimize_scalar

from epifront.arrays import Array
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.waves.bounds.iteration import Sequences
from epifront.waves.bounds.pair import Pair
from epifront.waves.solver.curve import Curve

# An unbounded upper function is followed until it is this many times as high as the wave.
_TALLEST = 12.0
_MOST_NODES = 12_000


def mesh(dynamics: LocalDynamics, pair: Pair, curve: Curve | None, heights: Array) -> tuple[Array, bool]:
    """From where the two sides all but agree, to where the wave has settled or an unbounded side is too tall."""
    z, infected = pair.places, dynamics.free.infected
    upper, lower = pair(z)
    above, below = ((side[infected] / heights[infected, None]).max(axis=0) for side in (upper, lower))
    differ = (above - below > 1e-5 * above) & (above > np.where(below > 0, 1e-200, 1e-12))
    start = min(z[differ].min(initial=0), -5 * pair.length)
    tall = z[(upper > _TALLEST * heights[:, None]).any(axis=0)]
    bounded = bool((upper[:, -1] <= 1e3 * heights).all() or (upper[:, -1] <= 1.001 * upper[:, -200]).all())
    wake = 20 * pair.length
    if curve is not None:
        moving = (np.abs(curve.values - curve.values[-1]) > 1e-3 * heights).any(axis=1)
        wake = float(np.clip(curve.nodes[moving].max(initial=0), wake / 2, 3 * wake))
    end = (
        max(pair.corners.max(initial=0).clip(max=3 * wake), 0) + wake
        if bounded
        else max(tall.min(initial=wake), start + pair.length)
    )
    spacing = 0.03 * min(pair.length, max(model_scales(dynamics).length, 0.1 * pair.length))
    return np.linspace(start, end, int(min(_MOST_NODES, (end - start) / spacing))), bounded


def placed(curve: Curve, sequences: Sequences, sizes: Array) -> tuple[Array, float]:
    """The wave at the shift that keeps it best between the last iterates, and how far outside them it then lies."""
    z, (upper, lower) = sequences.z, sequences.last
    some = slice(None, None, max(1, len(z) // 300))

    def outside(shift: float, nodes: slice = some) -> float:
        wave = curve(z[nodes] - shift).T
        return float((np.maximum(wave - upper[:, nodes], lower[:, nodes] - wave) / sizes[:, None]).max())

    shifts = np.linspace(z[0], z[-1], 200)
    best = int(np.argmin([outside(shift) for shift in shifts]))
    span = shifts[max(best - 1, 0)], shifts[min(best + 1, len(shifts) - 1)]
    shift = minimize_scalar(outside, bounds=span, method="bounded", options={"xatol": 1e-7 * (span[1] - span[0])}).x
    return curve(z - shift).T, max(0.0, outside(shift, slice(None)))

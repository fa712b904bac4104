"""Compartments that track the sum of others, as an equation for N does beside those for S, I and R."""

import numpy as np
import scipy
from scipy.linalg import null_space

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.disease_free import DiseaseFree

_ROUNDING = 1e-7


def summands(laws: Array, total: int) -> list[int]:
    """The fewest compartments whose sum less `total` is a combination of the laws, if there are any."""
    size, outside = laws.shape[1], null_space(laws).T
    lowest, highest = np.zeros(size), np.ones(size)
    lowest[total] = highest[total] = -1
    within_laws = scipy.optimize.LinearConstraint(outside, 0, 0)
    found = scipy.optimize.milp(
        np.ones(size), integrality=np.ones(size), bounds=scipy.optimize.Bounds(lowest, highest), constraints=within_laws
    )
    if not found.success or not np.allclose(outside @ found.x.round(), 0, atol=_ROUNDING):
        return []
    return np.flatnonzero(found.x > 0.5).tolist()


def totals(numerics: Numerics, free: DiseaseFree) -> dict[int, list[int]]:
    """Each with its members. The gap between them only decays or grows at a rate of its own, so none ever opens."""
    if np.count_nonzero(free.state) < 2:
        return {}
    samples = np.random.default_rng(0).uniform(0.1, 1, (len(numerics.sources), 3 * numerics.size)) * free.state.max()
    rates, densities, found = numerics.rates(samples), samples[: numerics.size], {}
    roots = np.linalg.eigvals(free.linearisation.system.matrix(0, 0))
    for root in np.unique(roots[roots.imag == 0].real) if np.isfinite(rates).all() else ():
        sizes = np.abs(rates).max(axis=1) + abs(root) * free.state.max()
        sizes = np.where(sizes > 0, sizes, 1.0)
        laws = null_space((rates - root * densities).T / sizes, rcond=1e-10).T / sizes
        for total in np.flatnonzero(free.state).tolist() if len(laws) else ():
            members = summands(laws / np.abs(laws).max(axis=1, keepdims=True), total)
            if free.infected[members].any() and np.isclose(free.state[members].sum(), free.state[total], atol=0):
                found[total] = members
    return found

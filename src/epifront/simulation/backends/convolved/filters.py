"""A distributed delay as a few linear equations in each cell, so that memory does not grow with the duration.

A gamma delay of whole shape is exactly a chain of stages. Any other becomes a sum of complex exponentials.
Their rates come from vector fitting (Gustavsen and Semlyen 1999) of the delay's Laplace transform.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.model.model import value_in
from epifront.operators.density import Density
from epifront.simulation.problem import Problem

_MOST_TERMS, _LONGEST_CHAIN, _RELOCATIONS = 60, 60, 6
# Of a step's tolerance. The fit's error is the same in every step, and adds up.
_SHARE_OF_TOLERANCE, _BEST_FIT = 0.03, 1e-10
# If that cannot be had and no tolerance was asked for, this will do. The misfit counts in the run's errors.
_WORST_FIT = 1e-3
# A history's spectrum is taken to fall as this power of the frequency, from half the model's time or the mean delay on.
_SMOOTHNESS = 4
# An explicit step may last so many times of a chain's stage, of a real exponential, and of a complex one.
_CHAIN_TIMES, _FADING_TIMES, _SWINGING_TIMES = 6.0, 11.0, 4.5


class Filter(NamedTuple):
    """dz/dt = matrix z + inflow e, and the delayed e is `outflow` z. `misfit` is the error of its transform."""

    matrix: Array
    inflow: Array
    outflow: Array
    misfit: float = 0.0

    @property
    def at_rest(self) -> Array:
        """After a unit has flowed in for ever."""
        return np.linalg.solve(self.matrix, -self.inflow)

    @property
    def fastest(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.matrix)).max())

    @property
    def stable_step(self) -> float:
        if np.tril(self.matrix, -1).any() and not np.triu(self.matrix, 1).any():
            return _CHAIN_TIMES / self.fastest
        poles = np.linalg.eigvals(self.matrix)
        return float((np.where(np.imag(poles), _SWINGING_TIMES, _FADING_TIMES) / np.abs(poles)).min())


def filter_of(problem: Problem, delay: int, tolerance: float) -> Filter:
    entry, density = problem.numerics.system.distributions[delay], problem.numerics.distributions[delay].density
    if entry.family == "gamma":
        shape, scale = (value_in(problem.model, argument) for argument in entry.arguments)
        if abs(shape - round(shape)) < 1e-12 * shape and shape <= _LONGEST_CHAIN:
            unit = np.eye(round(shape))
            return Filter((np.eye(len(unit), k=-1) - unit) / scale, unit[0] / scale, unit[-1])
    wanted = max(_SHARE_OF_TOLERANCE * tolerance, _BEST_FIT)
    fits = []
    for terms in (*range(1, 12), *range(12, _MOST_TERMS + 1, 4)):
        fits.append(_fitted(density, problem.scales.time, terms))
        if fits[-1].misfit <= wanted:
            return fits[-1]
    best = min(fits, key=lambda fit: fit.misfit)
    if best.misfit <= _WORST_FIT and not problem.options.tolerance:
        return best
    raise ConvergenceError(
        f"the delay {entry.name} cannot be followed to {wanted:.1g} with {_MOST_TERMS} terms. Try a looser "
        "--tolerance; or, if it is nearly fixed, write it like I(t - tau)."
    )


@lru_cache(maxsize=16)
def _samples(density: Density, time: float) -> tuple[Array, Array, Array]:
    """Points on the imaginary axis, the transform there, and the weight of an error in it."""
    brief = min(time, density.mean) / 2
    slowest, fastest = 0.03 / max(density.quantile(1 - 1e-6), time), 300 / brief
    # A delay that is nearly fixed turns its transform round at an even pace.
    turns = np.arange(1, 300) * 0.5 / density.quantile(0.9)
    frequencies = np.unique(np.r_[np.geomspace(slowest, fastest, 200), turns[turns < fastest]])
    # The error in the mean delay counts too, since the growth of a slow outbreak rests on it.
    weights = (1 + 1 / (frequencies * brief + brief / time / 3)) / (1 + (frequencies * brief) ** _SMOOTHNESS)
    return 1j * frequencies, density.transform(-1j * frequencies)[0], weights / 3


def _realised(poles: Array) -> tuple[Array, Array]:
    """A real matrix with these eigenvalues and their conjugates, and an inflow of their size."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    return block_diag(*blocks), np.concatenate([[abs(p), 0.0] if p.imag else [abs(p)] for p in poles])


def _responses(poles: Array, points: Array) -> Array:
    """Of each variable of those equations to exp(point t), by point."""
    columns = []
    for pole in poles:
        own, conjugate = abs(pole) / (points - pole), abs(pole) / (points - pole.conjugate())
        columns += [(own + conjugate) / 2, 0.5j * (own - conjugate)] if pole.imag else [own]
    return np.transpose(columns)


def _least_squares(basis: Array, values: Array, weights: Array) -> Array:
    basis, values = basis * weights[:, None], values * weights
    sizes = np.linalg.norm(basis, axis=0)
    return np.linalg.lstsq(np.r_[basis.real, basis.imag] / sizes, np.r_[values.real, values.imag], 1e-14)[0] / sizes


@lru_cache(maxsize=256)
def _fitted(density: Density, time: float, terms: int) -> Filter:
    (points, values, weights), found = _samples(density, time), []
    # Faster rates would hold the steps back, and describe only what the weights ignore.
    fastest = 3 * (terms + 1) / min(time, density.mean)
    poles = -np.geomspace(0.5 / density.quantile(0.99), fastest / 2, terms).astype(complex)
    for _ in range(_RELOCATIONS):
        (matrix, inflow), basis = _realised(poles), _responses(poles, points)
        denominator = _least_squares(np.c_[basis, -values[:, None] * basis], values, weights)[terms:]
        poles = np.linalg.eigvals(matrix - np.outer(inflow, denominator)).astype(complex)
        poles = (-np.abs(poles.real) + 1j * poles.imag)[poles.imag >= 0]
        poles *= np.minimum(1.0, fastest / np.abs(poles))
        # The value at zero is held at 1, so that nothing is made or lost on the way.
        basis = _responses(poles, np.r_[0.0, points])
        outflow = _least_squares(basis, np.r_[1.0, values], np.r_[100 * weights[0], weights])
        outflow /= (basis[0] @ outflow).real
        found.append(Filter(*_realised(poles), outflow, float((np.abs(basis[1:] @ outflow - values) * weights).max())))
    return min(found, key=lambda one: one.misfit)

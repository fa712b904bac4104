"""Linear delay equations at one decay rate, as equations without delays, whose eigenvalues guess at their roots."""

from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.local.past import Past
from epifront.operators.base import Term

# Delayed terms that change their compartments by less than this within the delay.
_WEAK = 1e-10


def remembered(delayed: tuple[Term, ...]) -> Array:
    return np.flatnonzero(np.any([matrix.any(axis=0) for _, matrix in delayed], axis=0))


def eigenvalues(matrix: Array, inertia: Array) -> Array:
    """Where `inertia` is 0 the equation has no rate of change, and only fixes its own compartment."""
    if inertia.all():
        return np.linalg.eigvals(matrix)
    slow, instant = np.flatnonzero(inertia), np.flatnonzero(inertia == 0)
    following = np.linalg.solve(matrix[np.ix_(instant, instant)], matrix[np.ix_(instant, slow)])
    return np.linalg.eigvals(matrix[np.ix_(slow, slow)] - matrix[np.ix_(slow, instant)] @ following)


class TimeEquations(NamedTuple):
    """inertia du/dt = now u + the delayed terms. Only the part in time of their operators is used."""

    now: Array
    delayed: tuple[Term, ...]
    inertia: Array

    @property
    def span(self) -> float:
        return max(operator.span for operator, _ in self.delayed)

    def seen_growing(self, growth: float) -> "TimeEquations":
        """For fixed delays: the equations for u exp(-growth t), whose roots are shifted to the left by that much."""
        delayed = tuple(Term(operator, operator.symbol(growth, 0.0) * matrix) for operator, matrix in self.delayed)
        return TimeEquations(self.now - growth * np.diag(self.inertia), delayed, self.inertia)

    def highest_frequency(self, quickest: float) -> float:
        """Above it the delayed terms are too weak to put a root on the imaginary axis."""
        now = self.now
        low, high = 1 / self.span, 2 * quickest + np.abs(now.imag).sum(axis=1).max()
        if high <= low:
            return 0.0
        resonances = np.abs(eigenvalues(now, self.inertia).imag) * (1 + 1e-6)
        frequencies = np.concatenate([np.geomspace(low, high, 3 + int(4 * np.log(high / low))), resonances + low])
        frequencies = np.concatenate([frequencies, -frequencies]) if np.iscomplexobj(now) else frequencies
        response = np.linalg.inv(1j * frequencies[:, None, None] * np.diag(self.inertia) - now)
        loops = [np.abs(response @ matrix).T * np.abs(op.symbol(1j * frequencies, 0.0)) for op, matrix in self.delayed]
        gain = np.abs(np.linalg.eigvals(np.sum(loops, axis=0).T)).max(axis=1)
        return float(1.3 * np.abs(frequencies[gain > 0.9]).max(initial=0))

    def weakly_delayed_root(self) -> complex | None:
        """The rightmost root, if a kernel has all but removed the delayed terms at this wavenumber.

        They then add only roots far to the left, which are hard to find, and for which an estimate will do.
        """
        undelayed = eigenvalues(self.now, self.inertia)
        gain = sum(np.abs(matrix).sum() for _, matrix in self.delayed) * self.span
        if not (undelayed.size and gain < _WEAK):
            return None
        return max(*undelayed, np.log(max(gain, 1e-100)) / self.span, key=np.real)

    def generator(self, nodes: int) -> Array:
        """For the state, and then for the remembered compartments at each past node."""
        size, kept, past = len(self.now), remembered(self.delayed), Past(self.span, nodes)
        kind = np.result_type(self.now, *(matrix for _, matrix in self.delayed))
        generator = np.zeros((size + nodes * len(kept),) * 2, dtype=kind)
        generator[:size, :size] = self.now
        generator[size:, size:] = np.kron(past.derivative[1:, 1:], np.eye(len(kept)))
        generator[size:, kept] = np.kron(past.derivative[1:, :1], np.eye(len(kept)))
        for operator, matrix in self.delayed:
            ago, weights = np.transpose(operator.quadrature())
            basis = weights @ past.basis(-np.minimum(ago, self.span))
            generator[:size, :size] += basis[0] * matrix
            generator[:size, size:] += np.kron(basis[1:], matrix[:, kept])
        return generator

    def roots(self, nodes: int) -> Array:
        generator = self.generator(nodes)
        return eigenvalues(generator, np.r_[self.inertia, np.ones(len(generator) - len(self.now))])

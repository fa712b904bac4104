"""Linear equations du/dt = A u + sum_j B_j K_j u, with operators K_j of memory and movement: the dispersion relation.

A leading edge exp(lambda t - nu x) has a real decay rate nu, and a ripple exp(lambda t + i k x) has nu = -i k.
Its growth rate lambda makes  A + sum_j B_j K_j(lambda, nu) - lambda  singular, where K_j is the operator's symbol.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import matrix_balance
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.past import Past
from epifront.operators.base import Numbers, Term

_EPS = float(np.finfo(float).eps)
_FEW_NODES, _MOST_NODES = 80, 400


def _times(factor: Numbers, matrix: Array) -> Array:
    return (factor[:, None, None] if isinstance(factor, np.ndarray) else factor) * matrix


@dataclass(frozen=True)
class LinearSystem:
    """For `matrix` and `derivatives`, the matrices and both rates may have a leading axis for sets of parameters."""

    now: Array
    memory: tuple[Term, ...] = ()
    movement: tuple[Term, ...] = ()

    def __len__(self) -> int:
        return self.now.shape[-1]

    def changed(self, change: Callable[[Array], Array]) -> "LinearSystem":
        """With each matrix changed alike, and without the terms that then vanish."""

        def kept(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(Term(operator, new) for operator, matrix in terms if (new := change(matrix)).any())

        return LinearSystem(change(self.now), kept(self.memory), kept(self.movement))

    def part(self, indices: Array) -> "LinearSystem":
        return self.changed(lambda matrix: matrix[..., indices[:, None], indices])

    @cached_property
    def span(self) -> float:
        """How far back the equations look."""
        return max((operator.span for operator, _ in self.memory), default=0.0)

    @cached_property
    def couplings(self) -> Array:
        return sum((np.abs(matrix) for _, matrix in self.memory), np.abs(self.now))

    @cached_property
    def links(self) -> Array:
        """Which compartments act on which, by their rates or by their movement."""
        return sum((np.abs(matrix) for _, matrix in self.movement), self.couplings) != 0

    @cached_property
    def blocks(self) -> list[tuple[Array, "LinearSystem"]]:
        """The irreducible parts, in balanced units. Together they have the roots of the whole."""
        count, labels = connected_components(self.links, connection="strong")
        members = [np.flatnonzero(labels == label) for label in range(count)]
        return [(indices, self.part(indices)._balanced()) for indices in members]

    def _balanced(self) -> "LinearSystem":
        scale = matrix_balance(self.couplings * (1 - self._identity), permute=False, separate=True)[1][0]
        return self.changed(lambda matrix: matrix * (scale[None, :] / scale[:, None]))

    @cached_property
    def cooperative(self) -> Numbers:
        """No compartment holds another back, so the rightmost root is real and belongs to a positive mode."""
        own = self._identity > 0
        helps = [(self.now >= 0) | own, *(matrix >= 0 for _, matrix in self.memory)]
        return np.all(helps + [(matrix == 0) | own for _, matrix in self.movement], axis=(0, -2, -1))

    @cached_property
    def _identity(self) -> Array:
        return np.eye(len(self))

    def of_order(self, order: int) -> Array:
        """The matrix of the movement that has this derivative in space: velocities for 1, and diffusion for 2."""
        return sum((matrix for op, matrix in self.movement if op.order == order), np.zeros(self.now.shape))

    @cached_property
    def moves_alike(self) -> bool:
        return all(np.array_equal(matrix, matrix[0, 0] * self._identity) for _, matrix in self.movement)

    @cached_property
    def without_drift(self) -> "LinearSystem":
        return LinearSystem(self.now, self.memory, tuple(term for term in self.movement if term.operator.even))

    @cached_property
    def drifts(self) -> bool:
        return not all(operator.even for operator, _ in self.movement)

    @cached_property
    def velocities(self) -> Array:
        """At which its compartments are carried. What is remembered stays where it was."""
        return np.r_[np.linalg.eigvals(self.of_order(1)).real, [0.0] if self.memory else []]

    def reaches(self, time: float) -> Array:
        """How far each compartment that moves goes in this time, for choosing scales."""
        distances = np.zeros(len(self))
        for operator, matrix in sorted(self.movement, key=lambda term: -term.operator.order):
            # The highest derivative decides the shortest scale. Entries off the diagonal depend on the units.
            own = matrix.diagonal() if matrix.diagonal().any() else np.abs(matrix).max(axis=1)
            distances = np.where(distances > 0, distances, operator.reach(own, time))
        return distances[distances > 0]

    def instant(self, decay: Numbers) -> Array:
        """The part that does not look back. It is real if it can be, so that real roots are exactly real."""
        matrix = self.now
        for operator, coefficients in self.movement:
            factor = operator.symbol(0.0, decay)
            is_real = isinstance(factor, complex) and not factor.imag
            matrix = matrix + _times(factor.real if is_real else factor, coefficients)
        return matrix

    def matrix(self, growth: Numbers, decay: Numbers) -> Array:
        matrix = self.instant(decay)
        for operator, coefficients in self.memory:
            matrix = matrix + _times(operator.symbol(growth, decay), coefficients)
        return matrix

    def characteristic(self, growth: complex, decay: complex) -> Array:
        return growth * self._identity - self.matrix(growth, decay)

    def derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Array, Array]:
        """Of the characteristic matrix, by the growth rate and by the decay rate."""
        by_growth, by_decay = self._identity, np.zeros(self.now.shape)
        for operator, coefficients in (*self.memory, *self.movement):
            in_time, in_space = operator.symbol_derivatives(growth, decay)
            by_growth, by_decay = by_growth - _times(in_time, coefficients), by_decay - _times(in_space, coefficients)
        return by_growth, by_decay

    def modes(self, growth: complex, decay: complex) -> tuple[Array, Array]:
        """Left and right null vectors at a root."""
        left, _, right = np.linalg.svd(self.characteristic(growth, decay))
        return left[:, -1].conj(), right[-1].conj()

    def root_error(self, growth: complex, decay: complex) -> float:
        """How far rounding in the entries, and the remaining residual, can have moved a root."""
        matrix, (left, right) = self.characteristic(growth, decay), self.modes(growth, decay)
        sizes = self.couplings + np.abs(self.instant(decay) - self.now) + abs(growth) * self._identity
        noise = 100 * _EPS * np.abs(left) @ sizes @ np.abs(right) + abs(left @ matrix @ right)
        return float(noise / max(abs(left @ self.derivatives(growth, decay)[0] @ right), np.sqrt(_EPS)))

    def rightmost(self, decay: complex = 0.0) -> complex:
        if self.memory and self.cooperative and np.isrealobj(self.instant(decay)):
            return self._real_root(decay)
        return complex(self.roots(decay, 1)[0])

    def slow_growth(self, decay: complex = 0.0) -> float:
        """A quick stand-in for the rightmost root, for choosing scales: exact when cooperative or undelayed."""
        if self.cooperative:
            return self.rightmost(decay).real
        return float(np.linalg.eigvals(self.matrix(0, decay)).real.max())

    def roots(self, decay: complex, count: int) -> Array:
        """The `count` rightmost roots; of a conjugate pair, only the upper one."""
        instant = self.instant(decay)
        found = self._delayed_roots(decay, count) if self.memory else np.linalg.eigvals(instant)
        found = found[found.imag >= 0] if np.isrealobj(instant) else found
        return found[np.argsort(-found.real)][:count].astype(complex)

    def _real_root(self, decay: complex) -> float:
        @cache
        def excess(growth: float) -> float:
            matrix = self.matrix(growth, decay)
            return float(matrix[0, 0] if len(matrix) == 1 else np.linalg.eigvals(matrix).real.max()) - growth

        # Delays pull the root towards zero, so it lies between zero and the undelayed one.
        limit = max(excess(0.0), -300 / self.span)
        if excess(0.0) * excess(limit) >= 0:
            return limit
        return float(brentq(excess, 0.0, limit, xtol=1e-300, rtol=4 * _EPS, maxiter=500, disp=False))

    def refine(self, growth: complex, decay: complex) -> complex | None:
        """Newton's method on the determinant; None if it does not settle."""
        for _ in range(30):
            if not np.isfinite(growth) or -growth.real * self.span > 600:
                return None
            matrix, by_growth = self.characteristic(growth, decay), self.derivatives(growth, decay)[0]
            try:
                with np.errstate(all="ignore"):
                    step = 1 / np.trace(np.linalg.solve(matrix, by_growth))
            except np.linalg.LinAlgError:
                return growth
            growth -= step
            if abs(step) < 1e-11 * abs(growth) + 10 * _EPS * self.couplings.max():
                return growth
        return None

    def _delayed_roots(self, decay: complex, count: int, fineness: int = 1) -> Array:
        def nodes_for(system: LinearSystem) -> int:
            return fineness * (10 + 4 * count) + int(0.7 * system._highest_frequency(decay) * self.span)

        if (nodes := nodes_for(self)) > _FEW_NODES:
            # Under strong feedback very many roots grow, but only those to the right of a few slow ones are wanted.
            slow = sorted(root.real for root in self._roots_from_nodes(decay, count, _FEW_NODES // 2))
            if len(slow) >= count and slow[-count] > 0:
                nodes = max(nodes_for(self._seen_growing(slow[-count])), _FEW_NODES // 2)
        if nodes > _MOST_NODES:
            raise ConvergenceError(
                f"the delay {self.span:g} spans too many oscillations of the fastest feedback for its "
                "characteristic roots to be resolved. Try a shorter delay or slower rates."
            )
        roots = self._roots_from_nodes(decay, count, nodes)
        if not roots and fineness == 1:
            # Under strong damping and a weak delayed term, the roots lie far to the left and their past is steep.
            return self._delayed_roots(decay, count, 3)
        if not roots:
            raise ConvergenceError("no characteristic root could be confirmed. Try a slightly different delay.")
        return np.array(roots)

    def _seen_growing(self, growth: float) -> "LinearSystem":
        """The equations for u exp(-growth t), whose roots are shifted to the left by that much."""
        memory = tuple(Term(operator, operator.symbol(growth, 0.0) * matrix) for operator, matrix in self.memory)
        return LinearSystem(self.now - growth * self._identity, memory, self.movement)

    def _roots_from_nodes(self, decay: complex, count: int, nodes: int) -> list[complex]:
        guesses = np.linalg.eigvals(self.generator(decay, nodes))
        is_real = np.isrealobj(self.instant(decay))
        guesses = guesses[guesses.imag >= 0] if is_real else guesses
        roots: list[complex] = []
        for guess in guesses[np.argsort(-guesses.real)]:
            root = self.refine(complex(guess), decay)
            if root is not None and is_real:
                root = complex(root.real, abs(root.imag) * (abs(root.imag) > 1e-10 * abs(root)))
            if root is not None and not any(abs(root - known) <= 1e-7 * abs(root) for known in roots):
                roots.append(root)
            if len(roots) >= count and guess.real < sorted(r.real for r in roots)[-count] + 1e-6 * abs(guess):
                break
        return roots

    def _highest_frequency(self, decay: complex) -> float:
        """Above it the delayed terms are too weak to put a root on the imaginary axis."""
        instant = self.instant(decay)
        low, high = 1 / self.span, 2 * self.couplings.sum(axis=1).max() + np.abs(instant.imag).sum(axis=1).max()
        if high <= low:
            return 0.0
        resonances = np.abs(np.linalg.eigvals(instant).imag) * (1 + 1e-6)
        frequencies = np.concatenate([np.geomspace(low, high, 3 + int(4 * np.log(high / low))), resonances + low])
        frequencies = np.concatenate([frequencies, -frequencies]) if np.iscomplexobj(instant) else frequencies
        response = np.linalg.inv(1j * frequencies[:, None, None] * np.eye(len(self)) - instant)
        gain = np.abs(np.linalg.eigvals(sum(np.abs(response @ matrix) for _, matrix in self.memory))).max(axis=1)
        return float(1.3 * np.abs(frequencies[gain > 0.9]).max(initial=0))

    @cached_property
    def remembered(self) -> Array:
        return np.flatnonzero(np.any([matrix.any(axis=0) for _, matrix in self.memory], axis=0))

    def generator(self, decay: complex, nodes: int) -> Array:
        """The equations without delays for the state, and then for the remembered compartments at each past node."""
        size, remembered, past = len(self), self.remembered, Past(self.span, nodes)
        derivative = past.derivative
        instant = self.instant(decay)
        generator = np.zeros((size + nodes * len(remembered),) * 2, dtype=instant.dtype)
        generator[:size, :size] = instant
        generator[size:, size:] = np.kron(derivative[1:, 1:], np.eye(len(remembered)))
        generator[size:, remembered] = np.kron(derivative[1:, :1], np.eye(len(remembered)))
        for operator, matrix in self.memory:
            ago, weights = np.transpose(operator.quadrature())
            basis = weights @ past.basis(-ago)
            generator[:size, :size] += basis[0] * matrix
            generator[:size, size:] += np.kron(basis[1:], matrix[:, remembered])
        return generator

"""Linear equations du/dt = A u + sum_j B_j K_j u, with operators K_j of memory and movement: the dispersion relation.

A leading edge exp(lambda t - nu x) has a real decay rate nu, and a ripple exp(lambda t + i k x) has nu = -i k.
Its growth rate lambda makes  A + sum_j B_j K_j(lambda, nu) - lambda  singular, where K_j is the operator's symbol.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy
from scipy.linalg import get_lapack_funcs

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.graphs import irreducible_parts
from epifront.local.time_equations import TimeEquations, eigenvalues, remembered
from epifront.operators.base import Numbers, Term
from epifront.operators.density import DIVERGES

_EPS = float(np.finfo(float).eps)
_FEW_NODES, _MOST_NODES = 80, 400


def _times(factor: Numbers, matrix: Array) -> Array:
    return (factor[:, None, None] if isinstance(factor, np.ndarray) else factor) * matrix


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """For `matrix` and `derivatives`, the matrices and both rates may have a leading axis for sets of parameters.

    `renewed` is 1 on the diagonal for each renewal, whose equation has zero in place of its rate of change.
    """

    now: Array
    memory: tuple[Term, ...] = ()
    movement: tuple[Term, ...] = ()
    renewed: Array | None = None

    def __len__(self) -> int:
        return self.now.shape[-1]

    @cached_property
    def _contents(self) -> tuple:
        terms = tuple((operator, matrix.tobytes()) for operator, matrix in (*self.memory, *self.movement))
        return self.now.tobytes(), self.inertia.tobytes(), terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearSystem) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    def changed(self, change: Callable[[Array], Array]) -> "LinearSystem":
        """With each matrix changed alike, and without the terms that then vanish."""

        def kept(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(Term(operator, new) for operator, matrix in terms if (new := change(matrix)).any())

        renewed = change(self.renewed) if self.renewed is not None and change(self.renewed).any() else None
        return LinearSystem(change(self.now), kept(self.memory), kept(self.movement), renewed)

    def part(self, indices: Array) -> "LinearSystem":
        return self.changed(lambda matrix: matrix[..., indices[:, None], indices])

    @cached_property
    def span(self) -> float:
        """How far back the equations look."""
        return max((operator.span for operator, _ in self.memory), default=0.0)

    @cached_property
    def delayed(self) -> tuple[Term, ...]:
        return tuple(term for term in self.memory if np.any(term.operator.span))

    @cached_property
    def waits(self) -> bool:
        """Whether a delay has a distribution."""
        return any(operator.waits for operator, _ in self.memory)

    @cached_property
    def kernels(self) -> tuple[Term, ...]:
        """The terms that look aside."""
        return tuple(term for term in self.memory if term.operator.displacements)

    @property
    def moves(self) -> bool:
        return bool(self.movement or self.kernels)

    @cached_property
    def steepest(self) -> float:
        """The decay rate beyond which a kernel's symbol diverges."""
        return float(np.min([np.inf, *(operator.steepest for operator, _ in self.kernels)]))

    @cached_property
    def _least_growth(self) -> float:
        """Below it a delay's symbol diverges or overflows."""
        return max(max(-300 / op.span, op.least_growth * (1 - 1e-14)) for op, _ in self.delayed)

    @cached_property
    def inertia(self) -> Array:
        return self._identity if self.renewed is None else self._identity - self.renewed

    @cached_property
    def sizes(self) -> Array:
        return sum((np.abs(matrix) for _, matrix in self.memory), np.abs(self.now))

    @cached_property
    def _row_times(self) -> Numbers:
        """What turns a renewal's equation into a rate: the mean delay."""
        if self.renewed is None:
            return 1.0
        wait = max((operator.mean_wait for operator, _ in self.delayed), default=1.0)
        return np.where(self.renewed.diagonal() > 0, wait, 1.0)[:, None]

    @cached_property
    def couplings(self) -> Array:
        """The sizes of the rates."""
        return self.sizes / self._row_times

    def slow_rates(self, decay: complex = 0.0) -> Array:
        """The roots if the past were the present."""
        return np.linalg.eigvals(self.matrix(0, decay) / self._row_times)

    @cached_property
    def links(self) -> Array:
        """Which compartments act on which, by their rates or by their movement."""
        return sum((np.abs(matrix) for _, matrix in self.movement), self.couplings) != 0

    @cached_property
    def blocks(self) -> list[tuple[Array, "LinearSystem"]]:
        """The irreducible parts, in balanced units. Together they have the roots of the whole."""
        return [(indices, self.part(indices)._balanced()) for indices in irreducible_parts(self.links)]

    def _balanced(self) -> "LinearSystem":
        if len(self) == 1:
            return self
        balance = get_lapack_funcs("gebal", (self.couplings,))
        scale = balance(np.asarray_chkfinite(self.couplings * (1 - self._identity)), scale=True, permute=False)[3]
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
        return replace(self, movement=tuple(term for term in self.movement if term.operator.even))

    @cached_property
    def drifts(self) -> bool:
        return not all(operator.even for operator, _ in (*self.movement, *self.kernels))

    @cached_property
    def velocities(self) -> Array:
        """At which its compartments are carried. What is remembered stays where it was."""
        found = np.r_[np.linalg.eigvals(self.of_order(1)).real, [0.0] if self.memory else []]
        if all(operator.even for operator, _ in self.kernels) or len(self.blocks) > 1:
            return found
        return np.r_[found, self.group_velocity(self.rightmost(), 0.0).real]

    def group_velocity(self, growth: complex, decay: complex) -> complex:
        """d lambda / d nu along a branch of the dispersion relation."""
        (left, right), (by_growth, by_decay) = self.modes(growth, decay), self.derivatives(growth, decay)
        return complex(-(left @ by_decay @ right) / (left @ by_growth @ right))

    def reaches(self, time: float) -> Array:
        """How far each compartment that moves goes in this time, for choosing scales."""
        distances = np.zeros(len(self))
        for operator, matrix in sorted(self.movement, key=lambda term: -term.operator.order):
            # The highest derivative decides the shortest scale. Entries off the diagonal depend on the units.
            own = matrix.diagonal() if matrix.diagonal().any() else np.abs(matrix).max(axis=1)
            distances = np.where(distances > 0, distances, operator.reach(own, time))
        # Jumps add up as a random walk does, if there is time for several.
        walk = max(1.0, time * self.couplings.diagonal().max(initial=0) / 2) ** 0.5
        widths = [walk * max(density.width for density in op.displacements) for op, _ in self.kernels]
        return np.r_[distances[distances > 0], widths]

    @cached_property
    def _at_once(self) -> tuple[Term, ...]:
        return (*self.movement, *(term for term in self.memory if not np.any(term.operator.span)))

    def is_real(self, decay: complex) -> bool:
        """Whether the roots come in conjugate pairs."""
        return not any(np.imag(operator.symbol(0.0, decay)) for operator, _ in (*self.movement, *self.kernels))

    def instant(self, decay: Numbers) -> Array:
        """The part that does not look back. It is real if it can be, so that real roots are exactly real."""
        matrix = self.now
        for operator, coefficients in self._at_once:
            factor = operator.symbol(0.0, decay)
            is_real = isinstance(factor, complex) and not factor.imag
            matrix = matrix + _times(factor.real if is_real else factor, coefficients)
        return matrix

    def matrix(self, growth: Numbers, decay: Numbers) -> Array:
        matrix = self.instant(decay)
        for operator, coefficients in self.delayed:
            matrix = matrix + _times(operator.symbol(growth, decay), coefficients)
        return matrix

    def characteristic(self, growth: Numbers, decay: Numbers) -> Array:
        return _times(growth, self.inertia) - self.matrix(growth, decay)

    def derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Array, Array]:
        """Of the characteristic matrix, by the growth rate and by the decay rate."""
        by_growth, by_decay = self.inertia, np.zeros(self.now.shape)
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
        sizes = self.sizes + np.abs(self.matrix(growth, decay) - self.now) + abs(growth) * self.inertia
        noise = 100 * _EPS * np.abs(left) @ sizes @ np.abs(right) + abs(left @ matrix @ right)
        return float(noise / max(abs(left @ self.derivatives(growth, decay)[0] @ right), np.sqrt(_EPS)))

    def rightmost(self, decay: complex = 0.0) -> complex:
        # At a wavenumber, a kernel's symbol can be real and yet negative.
        if self.delayed and self.cooperative and self.is_real(decay) and not (self.kernels and np.imag(decay)):
            return self._real_root(decay)
        return complex(self.roots(decay, 1)[0])

    def slow_growth(self, decay: complex = 0.0) -> float:
        """A quick stand-in for the rightmost root, for choosing scales: exact when cooperative or undelayed."""
        if self.cooperative:
            return self.rightmost(decay).real
        return float(self.slow_rates(decay).real.max())

    def roots(self, decay: complex, count: int) -> Array:
        """The `count` rightmost roots; of a conjugate pair, only the upper one."""
        if self.delayed:
            found = self._delayed_roots(decay, count)
        else:
            found = eigenvalues(self.instant(decay), self.inertia.diagonal())
        # A renewal by itself follows at once, and has no root. It is given one that is too quick to matter.
        found = found if found.size else np.array([-1e6 * self.sizes.max()])
        found = found[found.imag >= 0] if self.is_real(decay) else found
        return found[np.argsort(-found.real)][:count].astype(complex)

    def _real_root(self, decay: complex) -> float:
        @cache
        def excess(growth: float) -> float:
            matrix = -self.characteristic(growth, decay).real
            return float(matrix[0, 0] if len(matrix) == 1 else np.linalg.eigvals(matrix).real.max())

        # Delays pull the root towards zero, so it lies between zero and the undelayed one.
        limit = max(excess(0.0), self._least_growth)
        if self.renewed is not None or limit > 300 / self.span:
            limit = np.sign(limit) / self.span
            while excess(limit) * limit > 0 and self._least_growth < limit < 1e100:
                limit = max(4 * limit, self._least_growth)
        if excess(0.0) * excess(limit) >= 0:
            return limit
        return float(scipy.optimize.brentq(excess, 0.0, limit, xtol=1e-300, rtol=4 * _EPS, maxiter=500, disp=False))

    def refine(self, growth: complex, decay: complex) -> complex | None:
        """Newton's method on the determinant; None if it does not settle."""
        for _ in range(30):
            if not np.isfinite(growth) or -growth.real * self.span > 600:
                return None
            matrix, by_growth = self.characteristic(growth, decay), self.derivatives(growth, decay)[0]
            if self.waits and np.abs(matrix).max() > DIVERGES**0.5:
                return None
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
        in_time = TimeEquations(self.instant(decay), self._delayed_at(decay), self.inertia.diagonal())
        if self.kernels and np.imag(decay) and (weak := in_time.weakly_delayed_root()) is not None:
            return np.array([weak])

        def nodes_for(equations: TimeEquations) -> int:
            frequency = equations.highest_frequency(self.couplings.sum(axis=1).max())
            return fineness * (10 + 4 * count) + int(0.7 * frequency * self.span)

        if (nodes := nodes_for(in_time)) > _FEW_NODES and not self.waits:
            # Under strong feedback very many roots grow, but only those to the right of a few slow ones are wanted.
            slow = sorted(root.real for root in self._roots_from(in_time, decay, count, _FEW_NODES // 2))
            if len(slow) >= count and slow[-count] > 0:
                nodes = max(nodes_for(in_time.seen_growing(slow[-count])), _FEW_NODES // 2)
        if nodes > _MOST_NODES:
            raise ConvergenceError(
                f"the delay {self.span:g} spans too many oscillations of the fastest feedback for its "
                "characteristic roots to be resolved. Try a shorter delay or slower rates."
            )
        roots = self._roots_from(in_time, decay, count, nodes)
        # With a distributed delay, a ripple that has no root here fades too quickly to decide anything.
        if not roots and fineness == 1 and not (self.waits and np.imag(decay)):
            # Under strong damping and a weak delayed term, the roots lie far to the left and their past is steep.
            return self._delayed_roots(decay, count, 3)
        if not roots and self.waits:
            # With no root, a disturbance fades as the tail of the delay does.
            return np.array([self._least_growth])
        if not roots:
            raise ConvergenceError("no characteristic root could be confirmed. Try a slightly different delay.")
        return np.array(roots)

    def _delayed_at(self, decay: complex) -> tuple[Term, ...]:
        return tuple(Term(operator, operator.symbol(0.0, decay) * matrix) for operator, matrix in self.delayed)

    def _roots_from(self, in_time: TimeEquations, decay: complex, count: int, nodes: int) -> list[complex]:
        guesses, is_real = in_time.roots(nodes), self.is_real(decay)
        guesses = guesses[guesses.imag >= 0] if is_real else guesses
        guesses = guesses[np.argsort(-guesses.real)]
        if self.waits:
            # Such a delay has few roots, and most guesses are those of cutting it off. A long tail adds a slow one.
            guesses = np.r_[guesses[: 2 * count + len(self)], -np.array([0.1, 0.6, 3]) / self.span]
            guesses = guesses[np.argsort(-guesses.real)]
        roots: list[complex] = []
        for guess in guesses:
            root = self.refine(complex(guess), decay)
            if root is not None and is_real:
                root = complex(root.real, abs(root.imag) * (abs(root.imag) > 1e-10 * abs(root)))
            if root is not None and not any(abs(root - known) <= 1e-7 * abs(root) for known in roots):
                roots.append(root)
            if len(roots) >= count and guess.real < sorted(r.real for r in roots)[-count] + 1e-6 * abs(guess):
                break
        return roots

    @cached_property
    def remembered(self) -> Array:
        return remembered(self.delayed)

    def generator(self, nodes: int) -> Array:
        """For uniform disturbances: the equations without delays, for the state and its past at so many nodes."""
        return TimeEquations(self.instant(0.0), self.delayed, self.inertia.diagonal()).generator(nodes)

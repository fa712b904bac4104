"""The linear equations for small changes of an equilibrium, and where they do not tell the story."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.balance import BALANCED
from epifront.local.characteristic import LinearSystem
from epifront.operators.base import Memory, Term


@dataclass(frozen=True)
class Linearisation:
    """`held`: compartments that a jump, such as step(I) removal, empties in finite time.
    `explosive`: the smallest introduction meets a finite rate of gain, or an infinite slope.
    """

    system: LinearSystem
    sides: Array
    held: Array
    explosive: bool
    _parts: dict[bytes, LinearSystem] = field(default_factory=dict, init=False, repr=False, compare=False)

    def moving(self, among: Array | None = None) -> tuple[Array, LinearSystem]:
        """The indices and equations of the compartments that are not held."""
        indices = np.flatnonzero(~self.held if among is None else among & ~self.held)
        if (key := indices.tobytes()) not in self._parts:
            self._parts[key] = self.system.part(indices)
        return indices, self._parts[key]


def nudged(numerics: Numerics, state: Array, size: float = 1e-30) -> Array:
    """The state with a trace of each absent compartment, and far less of the infected ones."""
    return np.where(state == 0, np.where(numerics.named_infected, size**2, size), state)


def one_sided_jacobian(numerics: Numerics, state: Array, sides: Array, of: list[sp.Expr] | None = None) -> Array:
    """The Jacobian; where an entry is 0/0 or the like, its limit from positive densities, which may be infinite."""
    exact = numerics.jacobian(state, sides, of)
    if np.isfinite(exact).all():
        return exact
    near, nearer = (numerics.jacobian(nudged(numerics, state, size), sides, of) for size in (1e-30, 1e-45))
    limit = np.where(np.abs(nearer) < 0.9 * np.abs(near), 0.0, nearer)
    limit = np.where(np.abs(nearer) <= 1.1 * np.abs(near), limit, np.where(nearer < 0, -np.inf, np.inf))
    return np.where(np.isfinite(exact), exact, limit)


def linear_system(numerics: Numerics, jacobian: Array, state: Array) -> LinearSystem:
    size, delayed = numerics.size, dict[Memory, Array]()
    now = jacobian[:, :size].copy()
    for lag, operator in enumerate(numerics.memory, start=size):
        matrix = delayed.setdefault(operator, np.zeros_like(now)) if operator.span or operator.displacements else now
        matrix[:, numerics.sources[lag]] += jacobian[:, lag]
    memory = tuple(Term(*pair) for pair in sorted(delayed.items(), key=lambda pair: pair[0].span))
    return LinearSystem(now, memory, numerics.transport.terms(state), np.diag(1 - numerics.inertia)).changed(
        lambda matrix: matrix
    )


def linearise(numerics: Numerics, state: Array, sides: Array | None = None) -> Linearisation:
    sides = numerics.sides(nudged(numerics, state)) if sides is None else sides
    return _linearised(numerics, tuple(state.tolist()), tuple(sides.tolist()))


# The search for one front asks about the same few states a dozen times.
@lru_cache(maxsize=16)
def _linearised(numerics: Numerics, densities: tuple[float, ...], piece: tuple[float, ...]) -> Linearisation:
    state, sides = np.array(densities), np.array(piece)
    inside = nudged(numerics, state)
    jacobian = one_sided_jacobian(numerics, state, sides)
    absent, size = state == 0, numerics.size
    own_jump = np.array(
        [
            absent[i] and _jumps(numerics, state, np.where(np.arange(size) == i, inside, state))[i] < 0
            for i in range(size)
        ]
        if numerics.conditions
        else [False] * size
    )
    held = absent & (own_jump | (np.diag(jacobian) == -np.inf))
    kicked = (_jumps(numerics, state, np.where(held, state, inside)) > 0) & absent & ~held
    steep = (jacobian[~held][:, ~held[numerics.sources]] == np.inf).any()
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    # At a threshold, what is left when gains and losses cancel is rounding, and must not count as growth.
    turnover = (
        np.add(*numerics.flows(np.where(np.eye(size, dtype=bool), inside, state[:, None]), sides)).diagonal() / inside
    )
    no_inflow = np.add(*numerics.flows(state, sides)) == 0
    cancelled = np.flatnonzero(absent & no_inflow & (np.abs(jacobian.diagonal()) < 1e-15 * turnover) & ~held)
    jacobian[cancelled, cancelled] = 0
    system = linear_system(numerics, jacobian, state)
    return Linearisation(system, sides, held, bool(kicked.any() or steep))


def _jumps(numerics: Numerics, state: Array, nearby: Array) -> Array:
    """The sign of each rate's jump on entering the piece where `nearby` lies."""
    gain, loss = numerics.flows(state, numerics.sides(nearby))
    change = gain - loss - numerics.rates(state)
    return np.sign(change) * (np.abs(change) > 10 * BALANCED * (gain + loss))

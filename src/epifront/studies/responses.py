"""R0 and the linear speed at nearby parameters, to first order, from the eigenvalue problems that define them.

If M(s, p) v = 0 and w M(s, p) = 0, then ds = -(w dM v)/(w M_s v).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import matrix_balance

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.local.next_generation import generation_parts, reproduction
from epifront.studies.gradients import of_linear_speed, of_reproduction_number

Response = Callable[[LocalDynamics, bool], float]


def _null_vectors(matrix: Array, by_root: Array) -> tuple[Array, Array]:
    """Left and right, such that the root moves by -left dM right. The largest entry of the right one is 1."""
    scale = matrix_balance(np.abs(matrix) * (1 - np.eye(len(matrix))), permute=False, separate=True)[1][0]
    lefts, sizes, rights = np.linalg.svd(matrix * scale / scale[:, None])
    if len(sizes) > 1 and sizes[-2] < 1e-9 * max(sizes[0], 1e-300):
        raise ConvergenceError("two parts of the infection tie, so there is no single derivative")
    left, right = lefts[:, -1].conj() / scale, rights[-1].conj() * scale
    right = right / right[np.abs(right).argmax()]
    return left / (left @ by_root @ right), right


def _weights(matrix: Array, by_root: Array) -> Array:
    return np.outer(*_null_vectors(matrix, by_root))


def _among_all(dynamics: LocalDynamics, members: Array, vectors: tuple[Array, Array]) -> Array:
    whole = np.zeros((2, dynamics.numerics.size))
    whole[:, members] = np.real(vectors)
    return whole


def _involved(dynamics: LocalDynamics, near: LocalDynamics) -> tuple[int, ...]:
    """A parameter that leaves zero can close a loop through further compartments, as relapse does."""
    return tuple(np.flatnonzero(dynamics.free.infected | near.free.infected).tolist())


def linear_speed_response(dynamics: LocalDynamics, edge: Edge, absent: Array) -> Response:
    """The speed is stationary in the exponent, so only the growth rate's change counts."""

    def characteristic(where: LocalDynamics, members: tuple[int, ...]) -> tuple[Array, Array]:
        kept = np.array([i for i in members if not absent[i] and not dynamics.free.linearisation.held[i]])
        system = where.free.linearisation.system.part(kept)
        return system.characteristic(edge.growth, edge.exponent), system.derivatives(edge.growth, edge.exponent)[0]

    weights = cache(lambda members: _weights(*characteristic(dynamics, members)))

    def response(near: LocalDynamics, from_zero: bool) -> float:
        # A dragged edge is where two curves cross; and a parameter that leaves zero can start to drag.
        if edge.drag or (from_zero and len(dynamics.invasion.tails) > 1):
            found = near.edge
            if found and (edge.drag or found.drag):
                return found.speed
        # Hosts belong to the edge if infection follows their gradient even while it is rare.
        members = tuple(sorted({*_involved(dynamics, near), *edge.members}))
        return edge.speed - float((weights(members) * characteristic(near, members)[0]).sum().real) / edge.exponent.real

    return response


def reproduction_response(dynamics: LocalDynamics, number: float) -> Response:
    """R0 V - F is singular, where F makes new infections and V removes them."""
    split = reproduction(dynamics.numerics, dynamics.free).new_infections
    if dynamics.cohorts:
        # A change of a parameter can make a cohort an ordinary compartment, whose row has another scale.
        return lambda near, from_zero: reproduction(near.numerics, near.free).value or np.nan

    def pencil(where: LocalDynamics, members: tuple[int, ...]) -> tuple[Array, Array]:
        births, removal = generation_parts(where.numerics, where.free, split, np.array(members))
        return number * removal - births, removal

    weights = cache(lambda members: _weights(*pencil(dynamics, members)))

    def response(near: LocalDynamics, from_zero: bool) -> float:
        members = _involved(dynamics, near)
        return number - float((weights(members) * pencil(near, members)[0]).sum())

    return response


def linear_speed_gradient(dynamics: LocalDynamics, edge: Edge, absent: Array) -> Array | None:
    free = dynamics.free
    if edge.drag or edge.oscillates or free.state[list(edge.members)].any():
        return None
    members = np.flatnonzero(free.infected & ~absent & ~free.linearisation.held)
    system, root = free.linearisation.system.part(members), (edge.growth.real, edge.exponent.real)
    vectors = _null_vectors(system.characteristic(*root), system.derivatives(*root)[0])
    return of_linear_speed(dynamics, edge, *_among_all(dynamics, members, vectors))


def reproduction_gradient(dynamics: LocalDynamics, number: float) -> Array | None:
    if dynamics.cohorts:
        return None
    split, members = (
        reproduction(dynamics.numerics, dynamics.free).new_infections,
        np.flatnonzero(dynamics.free.infected),
    )
    births, removal = generation_parts(dynamics.numerics, dynamics.free, split, members)
    vectors = _null_vectors(number * removal - births, removal)
    return of_reproduction_number(dynamics, number, split, *_among_all(dynamics, members, vectors))

"""A model's movement as functions of arrays, along one direction."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import GUARDED, ArrayFunction, stacked
from epifront.model.system import System, derivatives
from epifront.operators.base import Term
from epifront.operators.diffusion import DIFFUSION
from epifront.operators.drift import DRIFT

MOVEMENTS = (DIFFUSION, DRIFT)

Generate = Callable[..., ArrayFunction]


class Partial(NamedTuple):
    """The derivative of one compartment's expression by another's density (`order` 0), its drop, or its curvature."""

    row: int
    column: int
    order: int
    value: Any


class TransportCode:
    """Generated once for a system. The gain by movement is minus the divergence of the flux."""

    def __init__(self, system: System, generate: Generate) -> None:
        self.system, self._generate = system, generate
        parts = [operator.flux(system) for operator in MOVEMENTS]
        self.fluxes = [sp.Add(*(part.get(index, 0) for part in parts)) for index in range(len(system.states))]
        entries = {operator: operator.coefficients(system) for operator in MOVEMENTS}
        self.coefficients = [
            (operator, tuple(np.array(list(found)).T), generate(*found.values()))
            for operator, found in entries.items()
            if found
        ]

    @cached_property
    def is_linear(self) -> bool:
        return not any(entry.expression.has(*self.system.states) for entry in self.system.movement)

    def _with_partials(self, expressions: list[sp.Expr]) -> tuple[ArrayFunction, list[tuple[int, int]], ArrayFunction]:
        system = self.system
        partials = derivatives(expressions, [*system.states, *system.drops, *system.curvatures])
        return self._generate(*expressions), list(partials), self._generate(*partials.values())

    @cached_property
    def flux(self) -> tuple[ArrayFunction, list[tuple[int, int]], ArrayFunction]:
        return self._with_partials(self.fluxes)

    @cached_property
    def gain(self) -> tuple[ArrayFunction, list[tuple[int, int]], ArrayFunction]:
        return self._with_partials(self.gains)

    @cached_property
    def gains(self) -> list[sp.Expr]:
        system, gains = self.system, [sp.S.Zero] * len(self.fluxes)
        following = [*system.drops, *system.curvatures]
        for (row, column), partial in derivatives(self.fluxes, [*system.states, *system.drops]).items():
            gains[row] += partial * following[column]
        return gains


class Transport:
    """A `shape` is the densities, their drops -du/dx and perhaps their curvatures, each by compartment and place.

    In the frame of a wave, z = c t - x, these are U, U' and U''.
    """

    def __init__(self, code: TransportCode, groups: Callable[..., tuple]) -> None:
        self._code, self._groups, self._size = code, groups, len(code.fluxes)
        self.is_linear = code.is_linear

    @property
    def gains(self) -> list[sp.Expr]:
        return self._code.gains

    def terms(self, state: Array, sides: Array | None = None) -> tuple[Term, ...]:
        """For small changes of a uniform state. Further axes of the state become leading ones of the matrices."""
        terms, state = [], np.maximum(state, 0.0)
        for operator, (rows, columns), function in self._code.coefficients:
            matrix = np.zeros((*state.shape[1:], self._size, self._size))
            matrix[..., rows, columns] = np.moveaxis(
                function.array(state.shape[1:], *self._groups(state, sides)), 0, -1
            )
            terms.append(Term(operator, matrix))
        return tuple(terms)

    def of_order(self, order: int, states: Array) -> Array:
        """By place, the matrix of velocities (1) or of diffusion (2)."""
        matrices = (matrix for operator, matrix in self.terms(states) if operator.order == order)
        return sum(matrices, np.zeros((*states.shape[1:], self._size, self._size)))

    def velocities(self, state: Array) -> Array:
        """At which small changes of each compartment are carried."""
        return self.of_order(1, state).diagonal()

    def flux(self, shape: Sequence[Array], derive: bool = False) -> tuple[Array, list[Partial]]:
        return self._evaluate(self._code.flux, shape, None, derive)

    def gain(self, shape: Sequence[Array], sides: Array | None, derive: bool = False) -> tuple[Array, list[Partial]]:
        return self._evaluate(self._code.gain, shape, sides, derive)

    def _evaluate(
        self, code: tuple, shape: Sequence[Array], sides: Array | None, derive: bool
    ) -> tuple[Array, list[Partial]]:
        function, places, partials = code
        groups = (*self._groups(shape[0], sides), *shape[1:])
        values = stacked(function.values(GUARDED, *groups), shape[0].shape[1:])
        if not np.isfinite(values).all():
            # A trace below zero, where a root has no value, counts as zero.
            groups = (*self._groups(np.maximum(shape[0], 0.0), sides), *shape[1:])
            values = stacked(function.values(GUARDED, *groups), shape[0].shape[1:])
        if not derive:
            return values, []
        pairs = zip(places, partials.values(GUARDED, *groups), strict=True)
        return values, [Partial(row, k % self._size, k // self._size, value) for (row, k), value in pairs]

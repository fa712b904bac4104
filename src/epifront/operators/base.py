"""The questions that solvers ask of an operator."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.model.system import System

# A number, or an array with one for each set of parameters.
Numbers = Any


class Operator(ABC):
    """`even`: it treats left and right alike."""

    even = True

    @abstractmethod
    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        """The factor by which it multiplies exp(growth t - decay x)."""

    @abstractmethod
    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        """By the growth rate, and by the decay rate."""


class Memory(Operator):
    """An operator inside the rates, which looks back as far as `span`, and may look aside."""

    span: Numbers

    @property
    def displacements(self) -> tuple[Any, ...]:
        """The densities of the jumps that it makes, one after another."""
        return ()

    @property
    def waits(self) -> tuple[Any, ...]:
        """The densities of the random times for which it waits."""
        return ()

    @property
    def mean_wait(self) -> float:
        return float(-np.real(self.symbol_derivatives(0.0, 0.0)[0]))

    @property
    def steepest(self) -> float:
        """The decay rate beyond which its symbol diverges. It is 0 for a fat tail, and NaN for one not judged."""
        return float(np.min([np.inf, *(density.limits[1] for density in self.displacements)]))

    @property
    def least_growth(self) -> float:
        """The growth rate below which its symbol diverges."""
        return -min((density.limits[1] for density in self.waits), default=np.inf)

    @abstractmethod
    def quadrature(self) -> list[tuple[float, float]]:
        """The times ago at which it reads a compartment, and their weights."""


class Movement(Operator):
    """An operator that adds to the flux. `order` is that of the derivative in space."""

    order: int

    @abstractmethod
    def flux(self, system: System) -> dict[int, sp.Expr]:
        """Of each compartment along `system.direction`, in the densities and their `system.drops` that way."""

    @abstractmethod
    def coefficients(self, system: System) -> dict[tuple[int, int], sp.Expr]:
        """The matrix that its symbol multiplies, for small changes of a uniform state."""

    @abstractmethod
    def reach(self, coefficient: Array, time: float) -> Array:
        """About how far it carries in this time."""


class Term(NamedTuple):
    """One operator in linear equations. The matrix may have a leading axis for sets of parameters."""

    operator: Any
    matrix: Array

"""Drift with a wind or a current: the flux v u."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.model.system import System, derivatives
from epifront.operators.base import Movement, Numbers


@dataclass(frozen=True)
class Drift(Movement):
    order = 1
    even = False

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        return decay

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        return 0.0, 1.0

    def flux(self, system: System) -> dict[int, sp.Expr]:
        velocities: dict[int, sp.Expr] = {}
        for entry in (entry for entry in system.movement if entry.table == "velocity"):
            index, axis = entry.place
            velocities[index] = velocities.get(index, sp.S.Zero) + system.direction[axis] * entry.expression
        return {index: velocity * system.states[index] for index, velocity in velocities.items()}

    def coefficients(self, system: System) -> dict[tuple[int, int], sp.Expr]:
        fluxes = self.flux(system)
        return derivatives([fluxes.get(index, sp.S.Zero) for index in range(len(system.states))], system.states)

    def reach(self, coefficient: Array, time: float) -> Array:
        return np.abs(coefficient) * time


DRIFT = Drift()

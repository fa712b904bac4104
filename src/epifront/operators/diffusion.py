"""Diffusion: the flux -D grad(u), where D is a matrix whose entries off the diagonal are cross diffusion."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.model.system import System
from epifront.operators.base import Movement, Numbers


@dataclass(frozen=True)
class Diffusion(Movement):
    order = 2

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        return decay * decay

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        return 0.0, 2 * decay

    def coefficients(self, system: System) -> dict[tuple[int, int], sp.Expr]:
        entries = (entry for entry in system.movement if entry.table in ("diffusion", "cross_diffusion"))
        return {(entry.place[0], entry.place[-1]): entry.expression for entry in entries}

    def flux(self, system: System) -> dict[int, sp.Expr]:
        fluxes: dict[int, sp.Expr] = {}
        for (index, followed), rate in self.coefficients(system).items():
            fluxes[index] = fluxes.get(index, sp.S.Zero) + rate * system.drops[followed]
        return fluxes

    def reach(self, coefficient: Array, time: float) -> Array:
        return np.sqrt(np.abs(coefficient) * time)


DIFFUSION = Diffusion()

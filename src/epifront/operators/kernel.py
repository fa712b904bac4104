"""Infection or dispersal at a distance: J(e) at x is the integral of J(x - y) e(y) dy."""

from dataclasses import dataclass

from epifront.operators.base import Memory, Numbers
from epifront.operators.density import Density


@dataclass(frozen=True)
class Kernel(Memory):
    """`density` is that of the displacement along the bearing."""

    density: Density
    span = 0.0

    @property
    def even(self) -> bool:  # type: ignore[override]
        return self.density.even

    @property
    def displacements(self) -> tuple[Density, ...]:
        return (self.density,)

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        return self.density.transform(decay)[0]

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        return 0.0, self.density.transform(decay)[1]

    def quadrature(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

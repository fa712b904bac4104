"""A delay with a distribution: g(e) at t is the integral of g(s) e(t - s) ds."""

from dataclasses import dataclass
from functools import cached_property

from epifront.operators.base import Memory, Numbers
from epifront.operators.density import Density

# Its span leaves out this share. That is enough for first guesses at roots, and for scales.
_FORGOTTEN = 1e-4


@dataclass(frozen=True)
class DistributedDelay(Memory):
    density: Density

    @cached_property
    def span(self) -> float:
        return self.density.quantile(1 - _FORGOTTEN)

    @property
    def waits(self) -> tuple[Density, ...]:
        return (self.density,)

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        return self.density.transform(-growth)[0]

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        return -self.density.transform(-growth)[1], 0.0

    def quadrature(self) -> list[tuple[float, float]]:
        places, weights = self.density.nodes
        kept = weights > 1e-20
        return list(zip(places[kept].tolist(), weights[kept].tolist(), strict=True))

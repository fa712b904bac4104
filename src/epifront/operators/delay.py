"""A fixed delay, u(t - tau)."""

from dataclasses import dataclass

import numpy as np

from epifront.operators.base import Memory, Numbers


@dataclass(frozen=True)
class Delay(Memory):
    span: Numbers

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        return np.exp(-growth * self.span)

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        return -self.span * np.exp(-growth * self.span), 0.0

    def quadrature(self) -> list[tuple[float, float]]:
        return [(self.span, 1.0)]

"""Kernels and delays within one another, as in latent(J(I)). Their order does not matter."""

import math
from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.operators.base import Memory, Numbers
from epifront.operators.density import DIVERGES, Density

_MOST_NODES = 4000


@dataclass(frozen=True)
class Nested(Memory):
    parts: tuple[Memory, ...]

    @property
    def span(self) -> float:
        return sum(part.span for part in self.parts)

    @property
    def even(self) -> bool:  # type: ignore[override]
        return all(part.even for part in self.parts)

    @property
    def displacements(self) -> tuple[Density, ...]:
        return tuple(density for part in self.parts for density in part.displacements)

    @property
    def waits(self) -> tuple[Density, ...]:
        return tuple(density for part in self.parts for density in part.waits)

    def symbol(self, growth: Numbers, decay: Numbers) -> Numbers:
        value = 1.0
        for part in self.parts:
            value = _capped(value * part.symbol(growth, decay))
        return value

    def symbol_derivatives(self, growth: Numbers, decay: Numbers) -> tuple[Numbers, Numbers]:
        symbols, by_growth, by_decay = [part.symbol(growth, decay) for part in self.parts], 0.0, 0.0
        for k, part in enumerate(self.parts):
            with np.errstate(over="ignore"):
                others, own = _capped(math.prod(symbols[:k] + symbols[k + 1 :])), part.symbol_derivatives(growth, decay)
            by_growth, by_decay = by_growth + others * own[0], by_decay + others * own[1]
        return by_growth, by_decay

    def quadrature(self) -> list[tuple[float, float]]:
        times: Array = np.zeros(1)
        weights: Array = np.ones(1)
        for part in self.parts:
            ago, shares = np.transpose(part.quadrature())
            times, weights = np.add.outer(times, ago).ravel(), np.outer(weights, shares).ravel()
            if len(times) > _MOST_NODES:
                # Neighbours are merged at their centre of mass.
                bins = np.unique(np.round(np.log1p(times / (times @ weights)) * 500), return_inverse=True)[1]
                times, weights = (
                    np.bincount(bins, times * weights) / np.bincount(bins, weights),
                    np.bincount(bins, weights),
                )
        return list(zip(times.tolist(), weights.tolist(), strict=True))


def _capped(value: Numbers) -> Numbers:
    if isinstance(value, np.ndarray):
        return np.where(np.abs(value) < DIVERGES, value, DIVERGES)
    return value if abs(value) < DIVERGES else DIVERGES

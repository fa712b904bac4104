"""Continuous piecewise polynomials, held by their values at the Lobatto nodes of each element."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from epifront.arrays import Array


class Element:
    """The interval from 0 to 1."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        inner = np.sort(legendre.legroots(legendre.legder(np.eye(degree + 1)[degree])).real)
        self.nodes = (np.r_[-1.0, inner, 1.0] + 1) / 2
        self.gauss = (legendre.leggauss(degree - 1)[0] + 1) / 2
        self.to_legendre = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, degree))
        # A Chebyshev polynomial is one cosine, where a Legendre one needs a loop.
        to_chebyshev = np.linalg.inv(chebyshev.chebvander(2 * self.nodes - 1, degree))
        self._derivatives = [chebyshev.chebder(to_chebyshev, order, scl=2) for order in range(3)]
        self._degrees = np.arange(degree + 1.0)
        self.at_gauss = [self.basis(self.gauss, order) for order in range(3)]
        self.at_ends = [np.eye(degree + 1)[[0, -1]], *(self.basis(np.array([0.0, 1.0]), order) for order in (1, 2))]

    def basis(self, places: Array, order: int) -> Array:
        angles = np.arccos(2 * places - 1)[:, None]
        return np.cos(angles * self._degrees[: self.degree + 1 - order]) @ self._derivatives[order]


element = cache(Element)


@lru_cache(maxsize=64)
def _members(count: int, degree: int) -> Array:
    return degree * np.arange(count)[:, None] + np.arange(degree + 1)


def _nodes(breaks: Array, degree: int) -> Array:
    return np.append(breaks[:-1, None] + np.diff(breaks)[:, None] * element(degree).nodes[:-1], breaks[-1])


@dataclass(frozen=True)
class Curve:
    """`values` is by node and compartment."""

    breaks: Array
    values: Array

    @classmethod
    def through(cls, function: Callable[[Array], Array], breaks: Array, degree: int) -> "Curve":
        return cls(breaks, function(_nodes(breaks, degree)))

    @cached_property
    def element(self) -> Element:
        return element((len(self.values) - 1) // (len(self.breaks) - 1))

    @cached_property
    def widths(self) -> Array:
        return self.breaks[1:] - self.breaks[:-1]

    @cached_property
    def nodes(self) -> Array:
        return _nodes(self.breaks, self.element.degree)

    @cached_property
    def gauss(self) -> Array:
        return self.within(self.element.gauss)

    def within(self, shares: Array) -> Array:
        """The places at these shares of every element."""
        return (self.breaks[:-1, None] + self.widths[:, None] * shares).ravel()

    @cached_property
    def members(self) -> Array:
        """The nodes of each element."""
        return _members(len(self.widths), self.element.degree)

    @cached_property
    def by_element(self) -> Array:
        return self.values[self.members]

    def stencil(self, z: Array, order: int = 0) -> tuple[Array, Array]:
        """For each place, the nodes and weights that give a derivative there. Places beyond an end count as it."""
        owner = self.breaks[1:-1].searchsorted(z)
        shares = np.minimum(np.maximum((z - self.breaks[owner]) / self.widths[owner], 0.0), 1.0)
        return self.members[owner], self.element.basis(shares, order) / self.widths[owner, None] ** order

    def __call__(self, z: Array, order: int = 0) -> Array:
        nodes, weights = self.stencil(z, order)
        return np.einsum("pk,pkc->pc", weights, self.values[nodes])

    def shape_at_gauss(self) -> list[Array]:
        """The values and two derivatives, each by compartment and Gauss point."""
        values, slope, curvature = self.element.at_gauss
        # Differences keep the rounding of a large density out of its derivatives.
        changes, widths = self.by_element - self.by_element[:, :1], self.widths[:, None, None]
        shape = values @ self.by_element, slope @ changes / widths, curvature @ changes / widths**2
        return [part.reshape(-1, self.values.shape[1]).T for part in shape]

    def roughness(self) -> Array:
        """The size of the two highest terms, by element and compartment."""
        return np.abs(self.element.to_legendre[-2:] @ self.by_element).sum(axis=1)

    def on(self, breaks: Array, degree: int | None = None) -> "Curve":
        return Curve.through(self, breaks, degree or self.element.degree)

    def part(self, first: int, last: int | None = None) -> "Curve":
        """From one break to another."""
        last, degree = len(self.widths) if last is None else last, self.element.degree
        return Curve(self.breaks[first : last + 1], self.values[first * degree : last * degree + 1])

    def then(self, following: "Curve") -> "Curve":
        return Curve(np.r_[self.breaks, following.breaks[1:]], np.vstack([self.values, following.values[1:]]))

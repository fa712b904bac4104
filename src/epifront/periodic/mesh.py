"""Piecewise polynomials that repeat, in time or in space, and operators on them."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from epifront.arrays import Array
from epifront.operators.density import Density, gauss_rule

# A place this close to an edge, as a share of the period, lies on it.
_ON_EDGE = 1e-12


class Element:
    """The polynomials through nodes at these `shares` of the way from 0 to 1."""

    def __init__(self, shares: Array) -> None:
        self.shares, self.size = shares, len(shares)
        self.to_series = np.linalg.inv(legendre.legvander(2 * shares - 1, self.size - 1))
        self.weights = self.to_series[0]

    def basis(self, shares: Array) -> Array:
        """The weight of each node, on a last axis, in the value at these shares."""
        return legendre.legvander(2 * np.asarray(shares) - 1, self.size - 1) @ self.to_series

    @cached_property
    def derivative(self) -> Array:
        return 2 * legendre.legval(2 * self.shares - 1, legendre.legder(self.to_series)).T


@cache
def gauss_element(size: int) -> Element:
    """It has no node on an edge, where a rate may jump."""
    return Element(gauss_rule(size).places)


@cache
def radau_element(size: int) -> Element:
    """Its last node is at its end, which makes collocation in time L-stable (Hairer and Wanner 1996, IV.5)."""
    inner = (scipy.special.roots_jacobi(size - 1, 1, 0)[0] + 1) / 2 if size > 1 else []
    return Element(np.r_[inner, 1.0])


class Stencil(NamedTuple):
    """An operator that repeats. Block k of its columns reads the nodes `first` + k periods further on."""

    matrix: Array
    first: int

    @property
    def blocks(self) -> Array:
        """By node, period and node."""
        return self.matrix.reshape(len(self.matrix), -1, len(self.matrix))

    @property
    def folded(self) -> Array:
        """Its action on what repeats."""
        return self.blocks.sum(axis=1)


class Mesh:
    """Elements between these edges, which span one period."""

    def __init__(self, edges: Array, element: Element) -> None:
        self.edges, self.element, self.widths = edges, element, np.diff(edges)
        self.period = float(edges[-1] - edges[0])
        self.nodes = (edges[:-1, None] + np.outer(self.widths, element.shares)).ravel()
        self.weights = np.outer(self.widths, element.weights).ravel()

    def reading(self, places: Array) -> tuple[Array, Array]:
        """The nodes that give the value at each place, counted on through the periods, and their weights."""
        turns = np.floor((places - self.edges[0]) / self.period - _ON_EDGE)
        within = places - turns * self.period
        owners = np.searchsorted(self.edges, within - _ON_EDGE * self.period).clip(1, len(self.widths)) - 1
        firsts = turns.astype(int) * len(self.nodes) + owners * self.element.size
        shares = (within - self.edges[owners]) / self.widths[owners]
        return firsts[:, None] + np.arange(self.element.size), self.element.basis(shares)

    def sampled(self, values: Array, places: Array) -> Array:
        """Of values that repeat along their last axis."""
        columns, weights = self.reading(places)
        return (values[..., columns % len(self.nodes)] * weights).sum(axis=-1)

    def stencil(self, rows: Array, columns: Array, weights: Array) -> Stencil:
        size = len(self.nodes)
        first, last = min(int(columns.min()) // size, 0), max(int(columns.max()) // size, 0)
        width = (last - first + 1) * size
        places = np.broadcast_to(rows * width + columns - first * size, weights.shape)
        return Stencil(np.bincount(places.ravel(), weights.ravel(), size * width).reshape(size, width), first)

    def shifting(self, distance: float) -> Stencil:
        """It gives what is so far back."""
        return self.stencil(np.arange(len(self.nodes))[:, None], *self.reading(self.nodes - distance))

    def convolving(self, density: Density, low: float, high: float) -> Stencil:
        """It gives the mean of what lies back by a distance with this density, between `low` and `high`."""
        rows, places, weights = [], [], []
        turns = np.arange(np.floor(-high / self.period) - 1, np.ceil(-low / self.period) + 2)
        edges = np.add.outer(turns * self.period, self.edges[:-1]).ravel()
        for row, node in enumerate(self.nodes):
            distances, masses = quadrature(density, node - edges, low, high)
            rows.append(np.full(len(masses), row))
            places.append(node - distances)
            weights.append(masses)
        columns, shares = self.reading(np.concatenate(places))
        return self.stencil(np.concatenate(rows)[:, None], columns, shares * np.concatenate(weights)[:, None])


def quadrature(density: Density, cuts: Array, low: float, high: float) -> tuple[Array, Array]:
    """Places and weights for the mean of a function that is a polynomial between the `cuts`."""
    (wide, atoms), panels, rule = density.resolved, density.panels, gauss_rule(12)
    cuts = np.r_[cuts, panels.lows[wide], panels.highs[wide]]
    cuts = np.unique(np.r_[low, cuts[(low < cuts) & (cuts < high)], high])
    if len(wide) < len(panels.lows):
        # The narrow panels are among the atoms.
        owners = np.searchsorted(panels.highs, (cuts[:-1] + cuts[1:]) / 2)
        counted = np.isin(owners, wide) | (owners == len(panels.lows)) | (cuts[1:] <= panels.lows[0])
    else:
        counted = np.full(len(cuts) - 1, bool(wide.size))
    lows, widths = cuts[:-1][counted, None], np.diff(cuts)[counted, None]
    places = (lows + widths * rule.places).ravel()
    weights = density.at(places) * (widths * rule.weights).ravel() if places.size else places
    near = (low <= atoms.places) & (atoms.places <= high)
    places, weights = np.r_[places, atoms.places[near]], np.r_[weights, atoms.weights[near]]
    return places, weights / weights.sum()


def extent(density: Density, neglected: float, decay: float = 0.0) -> tuple[float, float]:
    """Outside it lies this share of the density, with or without the weight exp(decay s)."""
    places, weights = density.nodes
    tilted = np.log(weights) + decay * places
    tilted = np.exp(tilted - tilted.max())
    shares = weights + tilted / tilted.sum()
    first, last = (int(np.searchsorted(np.cumsum(shares[::side]), neglected)) for side in (1, -1))
    ends = np.r_[density.panels.lows, places].min(), np.r_[density.panels.highs, places].max()
    return float(places[first - 1] if first else ends[0]), float(places[-last] if last else ends[1])


def divided(period: float, breaks: Array, widest: float, parts: int = 1) -> Array:
    """Edges over one period, with one at each break. Each element is then cut into so many `parts`."""
    ends = np.r_[breaks, breaks[0] + period] if breaks.size else np.array([0.0, period])
    counts = parts * np.ceil(np.diff(ends) / widest - 1e-9).clip(1).astype(int)
    inner = (np.linspace(ends[k], ends[k + 1], count + 1)[:-1] for k, count in enumerate(counts))
    return np.r_[*inner, ends[-1]]

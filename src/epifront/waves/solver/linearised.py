"""Quantities together with their sparse derivatives by a curve's values."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve

_NO_INDICES, _NO_WEIGHTS = np.zeros(0, dtype=int), np.zeros(0)


class Linearised(NamedTuple):
    """value[rows] changes by `weights` for a unit change in curve.values.flat[columns]; repeats add up."""

    value: Array
    rows: Array
    columns: Array
    weights: Array

    def minus(self, offset: Array | float) -> "Linearised":
        return Linearised(self.value - offset, *self[1:])

    def times(self, factors: Array | float) -> "Linearised":
        by_entry = factors[self.rows] if isinstance(factors, np.ndarray) else factors
        return Linearised(self.value * factors, self.rows, self.columns, self.weights * by_entry)

    def mixed(self, matrix: Array) -> "Linearised":
        products = matrix[:, self.rows] * self.weights
        rows, entries = np.nonzero(products)
        return Linearised(matrix @ self.value, rows, self.columns[entries], products[rows, entries])

    def without(self, row: int) -> "Linearised":
        kept = self.rows != row
        rows = self.rows[kept]
        return Linearised(np.delete(self.value, row), rows - (rows > row), self.columns[kept], self.weights[kept])

    def block(self, columns: int) -> csr_array:
        return csr_array((self.weights, (self.rows, self.columns)), shape=(len(self.value), columns))

    def matrix(self, size: int) -> csr_array:
        return csr_array((self.weights, (self.rows, self.columns)), shape=(size, size))


def constant(value: Array) -> Linearised:
    return Linearised(value, _NO_INDICES, _NO_INDICES, _NO_WEIGHTS)


def from_matrix(matrix: csr_array) -> Linearised:
    """Derivatives alone."""
    entries = matrix.tocoo()
    return Linearised(np.zeros(matrix.shape[0]), entries.row.astype(int), entries.col.astype(int), entries.data)


def from_stencils(curve: Curve, nodes: Array, weights: Array, compartments: Array | int) -> Linearised:
    """One quantity for each row of `nodes`."""
    columns = nodes * curve.values.shape[1] + np.reshape(compartments, (-1, 1))
    value = (curve.values.ravel()[columns] * weights).sum(axis=1)
    return Linearised(value, np.repeat(np.arange(len(nodes)), nodes.shape[1]), columns.ravel(), weights.ravel())


def sampled(curve: Curve, z: Array | float, compartments: Array | int, order: int = 0) -> Linearised:
    return from_stencils(
        curve, *curve.stencil(np.atleast_1d(z) + np.zeros(np.shape(compartments)), order), compartments
    )


def at_end(curve: Curve, side: int, compartments: Array, order: int) -> Linearised:
    """As `sampled` at the first break (side 0) or the last (side -1), but quicker."""
    nodes, weights = curve.members[side], curve.element.at_ends[order][side] / curve.widths[side] ** order
    count, columns = len(compartments), nodes * curve.values.shape[1] + compartments[:, None]
    value = weights @ curve.values[nodes][:, compartments]
    return Linearised(
        value, np.arange(count).repeat(len(nodes)), columns.ravel(), weights[None].repeat(count, 0).ravel()
    )


def mixed_at_end(curve: Curve, side: int, weights: tuple[Array, Array], rest: tuple[Array, Array]) -> Linearised:
    """Sums of the values and of the slopes at one end, each less what it is at `rest`."""
    nodes, slope = curve.members[side], curve.element.at_ends[1][side] / curve.widths[side]
    value = weights[0] @ (curve.values[side] - rest[0]) + weights[1] @ (slope @ curve.values[nodes] - rest[1])
    by_node = weights[1][:, None] * slope[:, None]
    by_node[:, side] += weights[0]
    by_value = by_node.reshape(len(value), by_node.shape[1] * by_node.shape[2])
    rows, columns = np.nonzero(by_value)
    return Linearised(value, rows, nodes[0] * curve.values.shape[1] + columns, by_value[rows, columns])


def highest_terms(curve: Curve, elements: Array | int, compartments: Array | int) -> Linearised:
    """Where they are zero, an element has one degree less, as an equation of first order needs."""
    nodes = curve.members[elements + np.zeros_like(compartments)]
    return from_stencils(curve, nodes, np.broadcast_to(curve.element.to_legendre[-1], nodes.shape), compartments)


def extrapolated(curve: Curve, side: int, compartment: int, elements: slice) -> Linearised:
    """The value at one side of each element, less what its Gauss points alone give there.

    A renewal is fixed at those points. With this zero at the joints, no error is passed from one element to the next.
    """
    element, nodes = curve.element, curve.members[elements]
    at_side = legvander(-1.0 if side == 0 else 1.0, element.degree - 2)[0]
    from_gauss = np.linalg.solve(legvander(2 * element.gauss - 1, element.degree - 2).T, at_side)
    weights = element.at_ends[0][side] - from_gauss @ element.at_gauss[0]
    return from_stencils(curve, nodes, np.broadcast_to(weights, nodes.shape), compartment)


def stacked(parts: Sequence[Linearised]) -> Linearised:
    values, rows, columns, weights = zip(*parts, strict=True)
    shifted = [
        own + start if start else own for own, start in zip(rows, accumulate(map(len, values), initial=0), strict=False)
    ]
    return Linearised(*map(np.concatenate, (values, shifted, columns, weights)))


def summed(value: Array, parts: Sequence[Linearised]) -> Linearised:
    """`value`, with the derivatives of all the parts."""
    return Linearised(value, *map(np.concatenate, list(zip(constant(value), *parts, strict=True))[1:]))


def added(parts: Sequence[Linearised]) -> Linearised:
    return parts[0] if len(parts) == 1 else summed(np.sum([part.value for part in parts], axis=0), parts)

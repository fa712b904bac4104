"""Quantities together with their sparse derivatives by a curve's values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve


class Linearised(NamedTuple):
    """value[rows] changes by `weights` for a unit change in curve.values.flat[columns]; repeats add up."""

    value: Array
    rows: Array
    columns: Array
    weights: Array

    def minus(self, offset: Array | float) -> "Linearised":
        return self._replace(value=self.value - offset)

    def times(self, factors: Array) -> "Linearised":
        return self._replace(value=self.value * factors, weights=self.weights * factors[self.rows])

    def mixed(self, matrix: Array) -> "Linearised":
        products = matrix[:, self.rows] * self.weights
        rows, entries = np.nonzero(products)
        return Linearised(matrix @ self.value, rows, self.columns[entries], products[rows, entries])

    def matrix(self, size: int) -> csr_array:
        return csr_array((self.weights, (self.rows, self.columns)), shape=(size, size))


def constant(value: Array) -> Linearised:
    return Linearised(value, np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


def from_stencils(curve: Curve, nodes: Array, weights: Array, compartments: Array | int) -> Linearised:
    """One quantity for each row of `nodes`."""
    columns = nodes * curve.values.shape[1] + np.reshape(compartments, (-1, 1))
    value = (curve.values.ravel()[columns] * weights).sum(axis=1)
    return Linearised(value, np.repeat(np.arange(len(nodes)), nodes.shape[1]), columns.ravel(), weights.ravel())


def sampled(curve: Curve, z: Array | float, compartments: Array | int, order: int = 0) -> Linearised:
    places = np.broadcast_arrays(np.atleast_1d(z), compartments)[0]
    return from_stencils(curve, *curve.stencil(places, order), compartments)


def stacked(parts: Sequence[Linearised]) -> Linearised:
    starts = np.cumsum([0, *(len(part.value) for part in parts)])
    shifted = [part._replace(rows=part.rows + start) for part, start in zip(parts, starts, strict=False)]
    return Linearised(*map(np.concatenate, zip(*shifted, strict=True)))


def summed(value: Array, parts: Sequence[Linearised]) -> Linearised:
    """`value`, with the derivatives of all the parts."""
    return Linearised(value, *map(np.concatenate, list(zip(constant(value), *parts, strict=True))[1:]))

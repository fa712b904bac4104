"""Sums over a stencil in which rounding is relative to each result, however faint.

A plain FFT is off everywhere by 1e-16 of the peak, and that trace would grow into an outbreak.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, sparse

from epifront.arrays import Array
from epifront.simulation.backends.convolved.line_sums import line_sum

# The values in a layer span this ratio. Products of two then span its square, which stays clear of the FFT's rounding.
_LAYER = 1e-6
# What is below this share of the most that a sum could be may be rounding, and is dropped.
_ROUNDING = 1e-14
# Measured nanoseconds: for a product in the plane, and for each cell of a layer's two transforms.
_PRODUCT_COST, _LAYER_COST = 1.5, 35.0
_BLOCK = 16


def full_sum(stencil: Array, shape: tuple[int, ...], depth: float) -> tuple[Callable[[Array], Array], float]:
    """The full convolution of a field of this shape by the cheaper method, and about the microseconds that it takes.

    Terms below exp(-depth) of the greatest may be left out.
    """
    layered = LayeredTransform(stencil, shape, depth)
    transformed = _LAYER_COST * layered.levels * math.prod(layered.padded)
    if stencil.ndim == 1:
        direct, cost = line_sum(stencil, shape[0])
    else:
        direct, cost = partial(_shifted_copies, stencil), _PRODUCT_COST * math.prod(shape) * np.count_nonzero(stencil)
    return (layered, transformed / 1e3) if transformed < cost else (direct, cost / 1e3)


def _shifted_copies(stencil: Array, field: Array) -> Array:
    (rows, columns), total = field.shape, np.zeros(np.add(field.shape, stencil.shape) - 1)
    for row, column in np.argwhere(stencil):
        total[row : row + rows, column : column + columns] += stencil[row, column] * field
    return total


class LayeredTransform:
    """The field and the stencil are each cut into layers by magnitude. Products of like size share a transform."""

    def __init__(self, stencil: Array, shape: tuple[int, ...], depth: float) -> None:
        self._stencil, self._full = stencil, tuple(slice(a + b - 1) for a, b in zip(shape, stencil.shape, strict=True))
        self.padded = [fft.next_fast_len(part.stop, real=True) for part in self._full]
        self.levels, self._layers = math.ceil(depth / -math.log(_LAYER)), dict[int, tuple[Array, Array]]()

    def _layers_of(self, values: Array) -> dict[int, tuple[Array, Array]]:
        """By level, each layer's transform, and its greatest and its total size."""
        sizes, found = np.abs(values), {}
        ceiling = sizes.max()
        for level in range(self.levels):
            if (inside := (sizes <= ceiling) & (sizes > _LAYER * ceiling)).any():
                layer = np.where(inside, values, 0.0)
                found[level] = fft.rfftn(layer, self.padded), np.array([ceiling, sizes.sum(where=inside)])
            ceiling *= _LAYER
        return found

    def __call__(self, field: Array) -> Array:
        self._layers = self._layers or self._layers_of(self._stencil)
        layers, total = self._layers_of(field), np.zeros([part.stop for part in self._full])
        if not np.isfinite(field.sum()):
            return total + np.nan
        for level in range(self.levels):
            if pairs := [(layers[level - k], own) for k, own in self._layers.items() if level - k in layers]:
                part = fft.irfftn(sum(one[0] * other[0] for one, other in pairs), self.padded)[self._full]
                most = sum(one[1][0] * other[1][1] for one, other in pairs)
                np.add(total, part, out=total, where=np.abs(part) > _ROUNDING * most)
        return total


class BandedMatrix:
    """Dense blocks of rows, so that BLAS does the work. It acts on the rows (`axis` 0) or columns (1) of a field.

    Each result overwrites the last.
    """

    def __init__(self, matrix: sparse.csr_array, axis: int) -> None:
        self._result = np.empty((0, 0))
        self._height, self._axis, self._blocks = matrix.shape[0], axis, []
        for first in range(0, self._height, _BLOCK):
            rows = matrix[first : first + _BLOCK]
            used = slice(rows.indices.min(), rows.indices.max() + 1) if rows.nnz else slice(0, 1)
            self._blocks.append((slice(first, first + _BLOCK), used, rows[:, used].toarray()))

    def __call__(self, field: Array) -> Array:
        shape = (len(field), self._height) if self._axis else (self._height, field.shape[1])
        self._result = result = self._result if self._result.shape == shape else np.empty(shape)
        for rows, used, block in self._blocks:
            if self._axis:
                np.matmul(field[:, used], block.T, out=result[:, rows])
            else:
                np.matmul(block, field[used], out=result[rows])
        return result

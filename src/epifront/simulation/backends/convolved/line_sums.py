"""Full convolutions on a line, term by term or by a recurrence. In both, rounding is relative to each result."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz
from scipy.linalg.lapack import dpttrs

from epifront.arrays import Array

# Measured nanoseconds: for a product by `np.convolve` and in a matrix, and for a cell of the recurrence.
_PRODUCT_COST, _MATRIX_COST, _RECURRENCE_COST = 0.12, 0.05, 10.0
# Results in a row of the matrix; and the longest stencil for which that matrix is quicker.
_RUN, _LONGEST_IN_RUNS = 32, 600
# The weights that a kink in the middle or a cut at the end disturbs. The others must fall evenly to within this share.
_DISTURBED, _EVEN_FALL = 8, 1e-8
# A stencil that ends above this share of its peak was cut short, and a recurrence would carry too much beyond it.
_FADED = 1e-14
# Added to the field, so that a recurrence never fades into slow subnormal numbers; and what is then read as zero.
_TRACE, _ZERO = 1e-295, 1e-280


def line_sum(stencil: Array, count: int) -> tuple[Callable[[Array], Array], float]:
    """For a field of so many cells, and about the nanoseconds that it takes."""
    size = count + len(stencil)
    cost = _MATRIX_COST * size * (len(stencil) + _RUN)
    if cost > _RECURRENCE_COST * size and (ratio := _ratio_of_tails(stencil)):
        return ExponentialSum(stencil, count, ratio), _RECURRENCE_COST * size
    if len(stencil) <= _LONGEST_IN_RUNS:
        return SlidingSum(stencil, count), cost
    return partial(np.convolve, stencil), _PRODUCT_COST * count * len(stencil)


class SlidingSum:
    """Each run of results is one row of a product of matrices, so that BLAS does the work."""

    def __init__(self, stencil: Array, count: int) -> None:
        self._size, self._margin = count + len(stencil) - 1, len(stencil) - 1
        self._weights = toeplitz(np.r_[stencil[::-1], np.zeros(_RUN - 1)], np.r_[stencil[-1], np.zeros(_RUN - 1)])
        self._padded = np.zeros(self._size + -self._size % _RUN + self._margin)
        self._windows = sliding_window_view(self._padded, len(self._weights))[::_RUN]

    def __call__(self, field: Array) -> Array:
        self._padded[self._margin : self._size] = field
        return (np.ascontiguousarray(self._windows) @ self._weights).ravel()[: self._size]


def _ratio_of_tails(stencil: Array) -> float | None:
    """That by which both fall from each cell to the next, if there is one."""
    tail = stencil[len(stencil) // 2 + _DISTURBED : -_DISTURBED]
    is_even = np.array_equal(stencil, stencil[::-1])
    if not (is_even and len(tail) > 1 and (tail > 0).all() and abs(stencil[-1]) < _FADED * stencil.max()):
        return None
    ratio = float((tail[-1] / tail[0]) ** (1 / (len(tail) - 1)))
    return ratio if np.allclose(tail[0] * ratio ** np.arange(len(tail)), tail, rtol=_EVEN_FALL, atol=0) else None


class ExponentialSum:
    """Tails that fall by one ratio are a recurrence each way, whatever their length. A short core makes up the rest."""

    def __init__(self, stencil: Array, count: int, ratio: float) -> None:
        self._reach, size = len(stencil) // 2, count + len(stencil) - 1
        offsets = np.arange(-_DISTURBED, _DISTURBED + 1)
        height = stencil[self._reach + _DISTURBED] / ratio**_DISTURBED
        self._core = stencil[self._reach + offsets] - height * ratio ** np.abs(offsets)
        self._core[_DISTURBED] += stencil.sum() - self._core.sum() - height * (1 + ratio) / (1 - ratio)
        # The factors L D L' of the tridiagonal matrix whose inverse has the entries height ratio^|i - j|.
        self._diagonal = np.r_[np.full(size - 1, 1 / (1 - ratio**2)), 1.0] / height
        self._below = np.full(size - 1, -ratio)

    def __call__(self, field: Array) -> Array:
        padded, reach = np.full(len(self._diagonal), _TRACE), self._reach
        padded[reach:-reach] += field
        total = dpttrs(self._diagonal, self._below, padded, overwrite_b=True)[0]
        total[np.abs(total) < _ZERO] = 0.0
        total[reach - _DISTURBED : _DISTURBED - reach] += np.convolve(field, self._core)
        return total

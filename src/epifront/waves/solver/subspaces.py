"""Invariant subspaces from Schur forms, which stay smooth where two roots meet."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from epifront.arrays import Array
from epifront.waves.solver.setting import NoSolution


class SchurForm(NamedTuple):
    """matrix = vectors triangle vectors*, and which of the roots on the diagonal are wanted."""

    triangle: Array
    vectors: Array
    wanted: Array

    def subspace(self) -> Array:
        """An orthonormal basis."""
        return lapack.ztrsen(self.wanted.astype(np.int32), self.triangle, self.vectors, job="N")[1][
            :, : self.wanted.sum()
        ]


def schur_form(matrix: Array, count: int, rightmost: bool) -> SchurForm:
    """Either so many roots from the right are wanted, or all the others."""
    triangle, _, roots, vectors, _, failed = lapack.zgees(lambda root: False, matrix)
    if failed or not np.isfinite(roots).all():
        raise np.linalg.LinAlgError("the far field has no Schur form")
    return SchurForm(triangle, vectors, ((-roots.real).argsort().argsort() < count) == rightmost)


def joined(matrix: Array, blocks: list[SchurForm]) -> SchurForm:
    """The form of a matrix that is upper triangular in these blocks."""
    if len(blocks) == 1:
        return blocks[0]
    vectors, start = np.zeros(matrix.shape, dtype=complex), 0
    spans = [slice(start, start := start + len(block.wanted)) for block in blocks]
    for span, block in zip(spans, blocks, strict=True):
        vectors[span, span] = block.vectors
    triangle = vectors.conj().T @ matrix @ vectors
    for span, block in zip(spans, blocks, strict=True):
        triangle[span, span] = block.triangle
    return SchurForm(triangle, vectors, np.concatenate([block.wanted for block in blocks]))


def independent_rows(basis: Array, allowed: Array) -> Array:
    """As many of the allowed rows as the basis has columns, from which the other rows follow best."""
    if basis.shape[1] > allowed.sum():
        raise NoSolution("the delay gives the tail more free modes than the equations can carry")
    if not basis.size:
        return np.zeros(0, dtype=int)
    return np.flatnonzero(allowed)[lapack.zgeqp3(basis[allowed].T)[1][: basis.shape[1]] - 1]

"""Factors of the sparse equations, and of those that lie in a band."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack, lu_solve
from scipy.sparse import coo_array
from scipy.sparse.linalg import SuperLU, splu

from epifront.arrays import Array
from epifront.waves.solver.linearised import Linearised
from epifront.waves.solver.setting import NoSolution

# Convolutions fill the matrix. Above this share of entries, and between these sizes, dense factors are quicker.
_DENSE, _FEWEST_DENSE, _MOST_DENSE = 0.2, 150, 4000
# A row with more entries is not of a band, and the order of the mesh would let it fill the factors.
_LONGEST_BANDED_ROW = 400
# A band that reaches further is mostly zeros.
_NODES_AHEAD, _NODES_BEHIND = 40, 3

Solver = Callable[[Array], Array]


def factorised(equations: Linearised, sizes: Array, by_node: bool = False) -> Solver:
    """A solver whose rounding errors are relative to `sizes`, which span many orders of magnitude along a tail.

    Equations that are in order `by_node`, as the unknowns are, lie in a band however far a kernel reaches.
    """
    if np.iscomplexobj(equations.weights) and not equations.weights.imag.any():
        real = factorised(equations._replace(weights=equations.weights.real), sizes, by_node)
        return lambda right: real(right.real) + 1j * real(right.imag) if right.imag.any() else real(right.real) + 0j
    matrix, norms = _scaled(equations, sizes)
    if matrix.nnz > _DENSE * len(sizes) ** 2 and _FEWEST_DENSE < len(sizes) < _MOST_DENSE:
        triangles, pivots, failed = get_lapack_funcs("getrf", dtype=matrix.dtype)(matrix.toarray("F"), overwrite_a=True)
        if failed:
            raise NoSolution("the equations are singular")
        return lambda right: sizes * lu_solve((triangles, pivots), right / norms, check_finite=False)
    factors = _sparse_factors(matrix, by_node)
    return lambda right: sizes * factors.solve(right / norms)


def adjoint_solution(equations: Linearised, sizes: Array, right: Array) -> Array:
    """The weight of each equation's right-hand side in this sum of the unknowns."""
    matrix, norms = _scaled(equations, sizes)
    return _sparse_factors(matrix, by_node=False).solve(right * sizes, "T") / norms


def _scaled(equations: Linearised, sizes: Array) -> tuple[coo_array, Array]:
    """For unknowns in units of their sizes, with each row divided by its norm; and those norms."""
    if len(equations.value) != len(sizes):
        raise NoSolution("the conditions at the ends do not match the freedom of the equations")
    weights = equations.weights * sizes[equations.columns]
    norms = np.bincount(equations.rows, np.abs(weights), len(sizes))
    if not (np.isfinite(norms).all() and norms.all()):
        raise NoSolution("the equations are undefined along the way")
    weights /= norms[equations.rows]
    return coo_array((weights, (equations.rows, equations.columns)), shape=(len(sizes),) * 2), norms


def _sparse_factors(matrix: coo_array, by_node: bool) -> SuperLU:
    by_columns = matrix.tocsc()
    is_banded = by_node or np.bincount(by_columns.indices).max() <= _LONGEST_BANDED_ROW
    try:
        # Panels of several columns pay only where the factors fill in.
        return splu(by_columns, permc_spec="NATURAL", panel_size=1) if is_banded else splu(by_columns)
    except RuntimeError:
        raise NoSolution("the equations are singular") from None


def solutions_by_node(equations: Linearised, sizes: Array, per_node: int, rights: Array) -> Array:
    """For each row of `rights`, of equations that are in the order of their unknowns."""
    _, rows, columns, weights = equations
    offsets = columns - rows
    if offsets.max() > _NODES_BEHIND * per_node or -offsets.min() > _NODES_AHEAD * per_node:
        return np.array(list(map(factorised(equations, sizes, by_node=True), rights)))
    return band_factors(rows, offsets, weights * sizes[columns], sizes)(rights)


def band_factors(rows: Array, offsets: Array, weights: Array, sizes: Array) -> Solver:
    """Of entries so far to the right of the diagonal, whose `weights` are for unknowns in units of their `sizes`.

    The transpose is factorised. Pivots are then chosen among the unknowns, whatever the rows' scales, and what a delay
    adds below the diagonal costs little.
    """
    below, above = max(-int(offsets.min()), 0), max(int(offsets.max()), 0)
    width = 2 * above + below + 1
    band = np.bincount((rows * width + (above + below) + offsets).ravel(), weights.ravel(), len(sizes) * width)
    factors, pivots, failed = lapack.dgbtrf(band.reshape(-1, width).T, above, below, overwrite_ab=True)
    if failed:
        raise NoSolution("the equations are singular")
    return lambda right: sizes * lapack.dgbtrs(factors, above, below, right.T, pivots, trans=1)[0].T

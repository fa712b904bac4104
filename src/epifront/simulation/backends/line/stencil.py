"""The compact fourth-order second derivative  M u_xx = second u,  or u_rr + u_r/r on a disc."""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends.line.block_loops import DIAGONAL, FAR_UPPER, UPPER
from epifront.simulation.line.grid import LineGrid

# Gregory's fourth-order quadrature, which is also the total that the no-flux closure conserves exactly.
_END_WEIGHTS = np.array([9, 28, 23]) / 24
# The decay of the roughest wave, in D/h^2. One that clings to a closed end, or to the rim of a disc, is quicker.
_ROUGHEST, _ROUGHEST_AT_AN_END, _ROUGHEST_AT_A_RIM = 6.0, 8.0, 8.7


class CompactStencil:
    """`rows` holds, for each node, three columns (its own first) and their entries in M and in `second`.

    `slots` says where the block for each entry is stored: its slot and its node. `far` is as in `block_loops`.
    No wave decays faster than `roughest` times the rate of diffusion.
    """

    def __init__(self, grid: LineGrid) -> None:
        count, nodes = len(grid), np.arange(len(grid))[:, None]
        columns, self.far, weights = (nodes + np.array([0, -1, 1])) % count, np.full(count, -1), np.ones(count)
        mass, second = np.tile([10 / 12, 1 / 12, 1 / 12], (count, 1)), np.tile([-2.0, 1.0, 1.0], (count, 1))
        if grid.boundary == "periodic":
            self.far[:-2] = count - 1
        else:
            columns[[0, -1]], self.far[[0, -3]] = ([0, 1, 2], [count - 1, count - 2, count - 3]), (2, count - 1)
            mass[[0, -1]], second[[0, -1]] = [7 / 12, 6 / 12, -1 / 12], [-2.0, 2.0, 0.0]
            weights[:3], weights[-3:] = _END_WEIGHTS, _END_WEIGHTS[::-1]
        if grid.radial:
            mass, second = _radial_rows(columns)
            weights = grid.spacing * _ring_areas(columns, mass, second)
        if grid.boundary == "zero":
            mass[grid.ends], second[grid.ends] = 0.0, [-1.0, 0.0, 0.0]
        at_the_end = _ROUGHEST_AT_A_RIM if grid.radial else _ROUGHEST_AT_AN_END
        self.roughest = (at_the_end if grid.boundary == "no-flux" else _ROUGHEST) / grid.spacing**2
        self.rows, self.weights = (columns, mass, second / grid.spacing**2), grid.spacing * weights
        slot = np.where(np.abs(columns - nodes) == 1, UPPER, FAR_UPPER) + (columns < nodes)
        self.slots = np.stack([np.where(columns == nodes, DIAGONAL, slot), np.minimum(nodes, columns)], axis=-1)


def _radial_rows(columns: Array) -> tuple[Array, Array]:
    """The entries of M and of `second` at unit spacing, with no flux through the rim.

    A smooth round field is a smooth function of s = r^2, in which the Laplacian is 4 s u_ss + 4 u_s. Each row is
    made exact for the first powers of s.
    """
    squares = columns.astype(float) ** 2
    scale = 2.0 * columns[:, :1] + 1
    local = (squares - squares[:, :1]) / scale
    equations = np.zeros((len(columns), 5, 5))
    equations[:, 0, :3] = 1.0
    for power in range(1, 5):
        slope = power * local ** (power - 1) / scale
        curvature = power * (power - 1) * local ** max(power - 2, 0) / scale**2
        equations[:, power, :3], equations[:, power, 3:] = 4 * squares * curvature + 4 * slope, -(local[:, 1:] ** power)
    # Near the centre the fourth power would make M ill-conditioned, and the order does not need it.
    equations[:-1, 4] = [2, -10, -10, 0, 0]
    # At the rim the field has no slope, so the first power is not needed, nor the third node's value.
    equations[-1, 1] = [0, 0, 0, 0, 1]
    entries = np.linalg.solve(equations[1:], np.eye(5)[0])
    entries = np.vstack([[0.75, 0.25, 0.0, 4.0, 0.0], entries])
    return entries[:, :3].copy(), np.c_[-entries[:, 3:].sum(axis=1), entries[:, 3:]]


def _ring_areas(columns: Array, mass: Array, second: Array) -> Array:
    """The quadrature whose total the scheme conserves exactly."""
    outwards, inwards = np.r_[second[0, 1], second[1:-1, 2]], second[1:, 1]
    balance = np.cumprod(np.r_[1.0, outwards / inwards])
    areas = np.bincount(columns.ravel(), (balance[:, None] * mass).ravel())
    return areas * np.pi * (len(columns) - 1) ** 2 / areas.sum()

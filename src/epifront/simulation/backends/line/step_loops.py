"""The loops of a time step on a line, other than its linear systems. They are compiled once for all models."""

import math

from numpy import uint64

from epifront.arrays import Array
from epifront.simulation.backends.line.block_loops import FIELD, STENCIL, VECTOR

# The columns of the factors of M, in the order in which `add_diffusion` uses them.
TO_NEXT, TO_FAR, FROM_NEXT, FROM_FAR = range(4)
# As in `block_loops`. Compiled code is found by this file's text, which must therefore hold the number.
SUBNORMAL_GUARD = 1e-280

SIGNATURES = {
    "combine": f"void({VECTOR}, {VECTOR}, {VECTOR}, {FIELD})",
    "recur": f"void({VECTOR}, {VECTOR}, {VECTOR}, {VECTOR}, f8, f8)",
    "conclude": f"void({FIELD}, {VECTOR}, {VECTOR}, {VECTOR}, {FIELD}, {VECTOR}, f8)",
    "add_diffusion": f"void({FIELD}, {FIELD}, {STENCIL}, {FIELD}, i8[::1], {FIELD}, {FIELD})",
    "extremes": f"void({FIELD}, {VECTOR}, {VECTOR})",
    "worst_error": f"Tuple((f8, i8))({FIELD}, {FIELD}, {FIELD}, {VECTOR})",
    "repair": f"void({FIELD}, i8[:, ::1], {VECTOR}, {VECTOR}, {FIELD}, {VECTOR})",
}


def combine(out: Array, base: Array, weights: Array, rows: Array) -> None:
    for k in range(out.size):
        out[k] = base[k]
    for row in range(weights.size):
        weight = weights[row]
        for k in range(out.size):
            out[k] += weight * rows[row, k]


def recur(out: Array, latest: Array, earlier: Array, rate: Array, of_earlier: float, of_rate: float) -> None:
    """The weights of the two states add up to one. Their difference leaves a state at rest exactly as it is."""
    for k in range(out.size):
        out[k] = latest[k] + of_earlier * (earlier[k] - latest[k]) + of_rate * rate[k]


def conclude(terms: Array, start: Array, end: Array, first: Array, rates: Array, error: Array, step: float) -> None:
    """The terms of a `Segment` with the rates `first` and `rates[4]` at its ends, and then the estimated error."""
    for k in range(start.size):
        terms[0, k], terms[1, k] = start[k], end[k] - start[k]
    for k in range(start.size):
        terms[2, k] = step * first[k] - terms[1, k]
    for k in range(start.size):
        terms[3, k] = terms[1, k] - terms[2, k] - step * rates[4, k]
    a, b, c, d, e = step * error[0], step * error[1], step * error[2], step * error[3], step * error[4]
    for k in range(start.size):
        terms[4, k] = a * rates[0, k] + b * rates[1, k] + c * rates[2, k] + d * rates[3, k] + e * rates[4, k]


def _flush(field: Array, j: int) -> None:
    """What M passes on falls tenfold from node to node, so it is enough to look at a few."""
    if j & 15 == 0:
        for i in range(field.shape[1]):
            field[j, i] = 0.0 if abs(field[j, i]) < SUBNORMAL_GUARD else field[j, i]


def add_diffusion(
    rate: Array,
    state: Array,
    columns: Array,
    mass: Array,
    second: Array,
    diffusion: Array,
    factors: Array,
    far: Array,
    spread: Array,
    gain: Array,
) -> None:
    """Add the `gain` that solves  M gain = D second state,  by elimination with the `factors` of M.

    For each value in turn, `spread` has D second towards either neighbour, and the pivot of M. A node with no mass is
    held, so there the gain cancels the reactions of all that moves.
    """
    count, size = state.shape
    values, gains, rates = state.reshape(-1), gain.reshape(-1), rate.reshape(-1)
    before, own, after, within = values[: -2 * size], values[size:-size], values[2 * size :], gains[size:-size]
    of_before, of_after = spread[0, size:], spread[1, size:]
    for k in range(within.size):
        within[k] = of_before[k] * (before[k] - own[k]) + of_after[k] * (after[k] - own[k])
    for j in (0, count - 1):
        a, b = columns[j, 1], columns[j, 2]
        for i in range(size):
            curvature = second[j, 1] * (state[a, i] - state[j, i]) + second[j, 2] * (state[b, i] - state[j, i])
            gain[j, i] = -rate[j, i] if mass[j, 0] == 0.0 and diffusion[i] > 0.0 else diffusion[i] * curvature
    for j in range(count - 1):
        _flush(gain, j)
        _subtract(gain, j + 1, factors[j, TO_NEXT], j)
        if far[j] >= 0:
            _subtract(gain, far[j], factors[j, TO_FAR], j)
    for j in range(count - 2, -1, -1):
        _subtract(gain, j, factors[j, FROM_NEXT], j + 1)
        if far[j] >= 0:
            _subtract(gain, j, factors[j, FROM_FAR], far[j])
        _flush(gain, j)
    for k in range(rates.size):
        rates[k] += spread[2, k] * gains[k]


def _subtract(field: Array, row: int, multiple: float, column: int) -> None:
    # An unsigned index is not tested for being negative.
    to, of = uint64(row), uint64(column)
    for i in range(field.shape[1]):
        field[to, i] -= multiple * field[of, i]


def extremes(field: Array, lowest: Array, highest: Array) -> None:
    size = field.shape[1]
    for i in range(size):
        lowest[i], highest[i] = math.inf, 0.0
    for j in range(field.shape[0]):
        for i in range(size):
            value = field[j, i]
            lowest[i] = value if value < lowest[i] else lowest[i]
            highest[i] = value if value > highest[i] else highest[i]


def worst_error(error: Array, before: Array, after: Array, floors: Array) -> tuple[float, int]:
    """The largest error relative to the density plus its floor, and the flat index where it is."""
    size = error.shape[1]
    worst, where = 0.0, 0
    for j in range(error.shape[0]):
        for i in range(size):
            ratio = abs(error[j, i]) / (0.5 * (before[j, i] + abs(after[j, i])) + floors[i])
            if not ratio <= worst:
                if not ratio < math.inf:
                    return math.inf, j * size + i
                worst, where = ratio, j * size + i
    return worst, where


def repair(field: Array, columns: Array, weights: Array, diffusion: Array, laws: Array, negligible: Array) -> None:
    """Lift negative values to zero without changing any total.

    The amount comes from the neighbouring nodes, and what they lack from the node's other compartments.
    """
    size = field.shape[1]
    for j in range(field.shape[0]):
        for i in range(size):
            if field[j, i] >= negligible[i]:
                continue
            debt = -field[j, i] * weights[j]
            field[j, i] = 0.0
            if debt <= negligible[i] * weights[j]:
                continue
            a, b = columns[j, 1], columns[j, 2]
            left, right = field[a, i] * (field[a, i] > 0.0), field[b, i] * (field[b, i] > 0.0)
            stock = weights[a] * left + weights[b] * right
            if diffusion[i] > 0.0 and stock > 0.0:
                share = debt / stock if debt < stock else 1.0
                field[a, i] -= share * left
                field[b, i] -= share * right
                debt = debt - stock if debt > stock else 0.0
            for law in range(laws.shape[0]):
                stock = 0.0
                for k in range(size):
                    stock += weights[j] * laws[law, k] * field[j, k]
                if stock > laws[law, i] * debt > 0.0:
                    for k in range(size):
                        field[j, k] *= 1.0 - (laws[law, k] > 0.0) * laws[law, i] * debt / stock

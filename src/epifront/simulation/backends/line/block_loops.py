"""The loops of a time step on a line. They are compiled once for each number of compartments, which unrolls them.

The matrix of an implicit step has one SIZE x SIZE block for each pair of coupled nodes. Node j couples to
j + 1 and perhaps to one later node far[j]; that covers the closures at the ends and a periodic line.
Elimination never swaps rows: a swap would mix the rounding of the susceptibles into the infected, and
start an outbreak ahead of the front.
"""

import math

from epifront.arrays import Array

SIZE = 1
DIAGONAL, UPPER, LOWER, FAR_UPPER, FAR_LOWER = range(5)
SUBNORMAL_GUARD = 1e-280

_FIELD, _BLOCKS, _VECTOR = "f8[:, ::1]", "f8[:, :, :, ::1]", "f8[::1]"
_STENCIL = f"i8[:, ::1], {_FIELD}, {_FIELD}, {_VECTOR}"
SIGNATURES = {
    "combine": f"void({_VECTOR}, {_VECTOR}, {_VECTOR}, {_FIELD})",
    "assemble": f"void({_BLOCKS}, i8[::1], i8[:, :, ::1], {_STENCIL}, f8, {_FIELD}, i8[:, ::1])",
    "factor": f"void({_BLOCKS}, i8[::1], {_VECTOR})",
    "right_side": f"void({_FIELD}, {_STENCIL}, {_FIELD}, {_FIELD})",
    "solve": f"void({_BLOCKS}, i8[::1], {_FIELD}, {_VECTOR})",
    "solve_mass": f"void({_BLOCKS}, i8[::1], {_FIELD}, {_VECTOR})",
    "extremes": f"void({_FIELD}, {_VECTOR}, {_VECTOR})",
    "worst_error": f"Tuple((f8, i8))({_FIELD}, {_FIELD}, {_FIELD}, {_VECTOR})",
    "repair": f"void({_FIELD}, i8[:, ::1], {_VECTOR}, {_VECTOR}, {_FIELD}, {_VECTOR})",
}


def combine(out: Array, base: Array, weights: Array, rows: Array) -> None:
    for k in range(out.size):
        out[k] = base[k]
    for row in range(weights.size):
        weight = weights[row]
        for k in range(out.size):
            out[k] += weight * rows[row, k]


def assemble(
    blocks: Array,
    far: Array,
    slots: Array,
    columns: Array,
    mass: Array,
    second: Array,
    diffusion: Array,
    shift: float,
    values: Array,
    entries: Array,
) -> None:
    """M (shift - J) - D second, where M is the identity for compartments that do not move."""
    for j in range(far.size):
        if far[j] >= 0:
            for i in range(SIZE):
                for k in range(SIZE):
                    blocks[FAR_UPPER, j, i, k] = blocks[FAR_LOWER, j, i, k] = 0.0
    for j in range(far.size):
        for place in range(3):
            column, slot, node = columns[j, place], slots[j, place, 0], slots[j, place, 1]
            for i in range(SIZE):
                weight = mass[j, place] if diffusion[i] > 0.0 else 1.0 if place == 0 else 0.0
                for k in range(SIZE):
                    blocks[slot, node, i, k] = -weight * values[column, entries[i, k]]
                blocks[slot, node, i, i] += weight * shift - diffusion[i] * second[j, place]


def _flushed(value: float) -> float:
    return 0.0 if abs(value) < SUBNORMAL_GUARD else value


def _invert(blocks: Array, j: int) -> None:
    for p in range(SIZE):
        pivot = 1.0 / blocks[DIAGONAL, j, p, p]
        blocks[DIAGONAL, j, p, p] = 1.0
        for k in range(SIZE):
            blocks[DIAGONAL, j, p, k] *= pivot
        for i in range(SIZE):
            if i != p:
                multiple = blocks[DIAGONAL, j, i, p]
                blocks[DIAGONAL, j, i, p] = 0.0
                for k in range(SIZE):
                    blocks[DIAGONAL, j, i, k] -= multiple * blocks[DIAGONAL, j, p, k]


def _divide(blocks: Array, slot: int, j: int, work: Array) -> None:
    for k in range(SIZE):
        for i in range(SIZE):
            work[i] = blocks[slot, j, i, k]
        for i in range(SIZE):
            total = 0.0
            for m in range(SIZE):
                total += blocks[DIAGONAL, j, i, m] * work[m]
            blocks[slot, j, i, k] = _flushed(total)


def _eliminate(blocks: Array, slot: int, node: int, lower: int, upper: int, j: int) -> None:
    for i in range(SIZE):
        for m in range(SIZE):
            multiple = _flushed(blocks[lower, j, i, m])
            for k in range(SIZE):
                blocks[slot, node, i, k] -= multiple * blocks[upper, j, m, k]


def factor(blocks: Array, far: Array, work: Array) -> None:
    for j in range(far.size):
        _invert(blocks, j)
        neighbours = 0 if j == far.size - 1 else 1 if far[j] < 0 else 2
        for b in range(neighbours):
            _divide(blocks, UPPER + 2 * b, j, work)
            for a in range(neighbours):
                slot = DIAGONAL if a == b else (UPPER if far[j] == j + 2 else FAR_UPPER) + a
                _eliminate(blocks, slot, far[j] if a == b == 1 else j + 1, LOWER + 2 * a, UPPER + 2 * b, j)


def right_side(
    out: Array, columns: Array, mass: Array, second: Array, diffusion: Array, state: Array, reaction: Array
) -> None:
    """M reaction + D second state. Taking differences first leaves a uniform state exactly at rest."""
    for j in range(out.shape[0]):
        a, b = columns[j, 1], columns[j, 2]
        for i in range(SIZE):
            own = reaction[j, i]
            if diffusion[i] > 0.0:
                curvature = second[j, 1] * (state[a, i] - state[j, i]) + second[j, 2] * (state[b, i] - state[j, i])
                own = (
                    mass[j, 0] * own
                    + mass[j, 1] * reaction[a, i]
                    + mass[j, 2] * reaction[b, i]
                    + diffusion[i] * curvature
                )
            out[j, i] = own


def _subtract(field: Array, row: int, blocks: Array, slot: int, j: int, column: int) -> None:
    for i in range(SIZE):
        total = field[row, i]
        for k in range(SIZE):
            total -= blocks[slot, j, i, k] * field[column, k]
        field[row, i] = _flushed(total)


def solve(blocks: Array, far: Array, field: Array, work: Array) -> None:
    last = far.size - 1
    for j in range(far.size):
        for i in range(SIZE):
            work[i] = field[j, i]
        for i in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += blocks[DIAGONAL, j, i, k] * work[k]
            field[j, i] = total
        if j < last:
            _subtract(field, j + 1, blocks, LOWER, j, j)
        if far[j] >= 0:
            _subtract(field, far[j], blocks, FAR_LOWER, j, j)
    for j in range(last - 1, -1, -1):
        _subtract(field, j, blocks, UPPER, j, j + 1)
        if far[j] >= 0:
            _subtract(field, j, blocks, FAR_UPPER, j, far[j])


def _subtract_moving(field: Array, row: int, multiple: float, column: int, diffusion: Array) -> None:
    for i in range(SIZE):
        field[row, i] = _flushed(field[row, i] - (multiple if diffusion[i] > 0.0 else 0.0) * field[column, i])


def solve_mass(blocks: Array, far: Array, field: Array, diffusion: Array) -> None:
    """The same passes with 1 x 1 blocks, for every compartment that moves."""
    last = far.size - 1
    for j in range(far.size):
        for i in range(SIZE):
            field[j, i] *= blocks[DIAGONAL, j, 0, 0] if diffusion[i] > 0.0 else 1.0
        if j < last:
            _subtract_moving(field, j + 1, blocks[LOWER, j, 0, 0], j, diffusion)
        if far[j] >= 0:
            _subtract_moving(field, far[j], blocks[FAR_LOWER, j, 0, 0], j, diffusion)
    for j in range(last - 1, -1, -1):
        _subtract_moving(field, j, blocks[UPPER, j, 0, 0], j + 1, diffusion)
        if far[j] >= 0:
            _subtract_moving(field, j, blocks[FAR_UPPER, j, 0, 0], far[j], diffusion)


def extremes(field: Array, lowest: Array, highest: Array) -> None:
    for i in range(SIZE):
        lowest[i], highest[i] = math.inf, 0.0
    for j in range(field.shape[0]):
        for i in range(SIZE):
            value = field[j, i]
            lowest[i] = value if value < lowest[i] else lowest[i]
            highest[i] = value if value > highest[i] else highest[i]


def worst_error(error: Array, before: Array, after: Array, floors: Array) -> tuple[float, int]:
    """The largest error relative to the density plus its floor, and the flat index where it is."""
    worst, where = 0.0, 0
    for j in range(error.shape[0]):
        for i in range(SIZE):
            ratio = abs(error[j, i]) / (0.5 * (before[j, i] + abs(after[j, i])) + floors[i])
            if not ratio <= worst:
                if not ratio < math.inf:
                    return math.inf, j * SIZE + i
                worst, where = ratio, j * SIZE + i
    return worst, where


def repair(field: Array, columns: Array, weights: Array, diffusion: Array, laws: Array, negligible: Array) -> None:
    """Lift negative values to zero without changing any total.

    The amount comes from the neighbouring nodes, and what they lack from the node's other compartments.
    """
    for j in range(field.shape[0]):
        for i in range(SIZE):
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
                for k in range(SIZE):
                    stock += weights[j] * laws[law, k] * field[j, k]
                if stock > laws[law, i] * debt > 0.0:
                    for k in range(SIZE):
                        field[j, k] *= 1.0 - (laws[law, k] > 0.0) * laws[law, i] * debt / stock

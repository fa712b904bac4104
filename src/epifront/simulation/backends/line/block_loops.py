"""The linear systems of an implicit step on a line.

The matrix has one block for each pair of coupled nodes. Node j couples to j + 1 and perhaps to one later node
far[j]; that covers the closures at the ends and a periodic line. Elimination never swaps rows: a swap would mix
the rounding of the susceptibles into the infected, and start an outbreak ahead of the front.
"""

from epifront.arrays import Array

# The number of compartments, in a copy whose loops are unrolled for it. With 0 they take blocks of any size.
SIZE = 0
DIAGONAL, UPPER, LOWER, FAR_UPPER, FAR_LOWER = range(5)
SUBNORMAL_GUARD = 1e-280

FIELD, BLOCKS, VECTOR = "f8[:, ::1]", "f8[:, :, :, ::1]", "f8[::1]"
STENCIL = f"i8[:, ::1], {FIELD}, {FIELD}, {VECTOR}"
SIGNATURES = {
    "assemble": f"void({BLOCKS}, i8[::1], i8[:, :, ::1], {STENCIL}, f8, {FIELD}, i8[:, ::1])",
    "factor": f"void({BLOCKS}, i8[::1], {VECTOR})",
    "right_side": f"void({FIELD}, {STENCIL}, {FIELD}, {FIELD})",
    "solve": f"void({BLOCKS}, i8[::1], {FIELD}, {VECTOR})",
}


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
    size = SIZE or blocks.shape[2]
    for j in range(far.size):
        if far[j] >= 0:
            for i in range(size):
                for k in range(size):
                    blocks[FAR_UPPER, j, i, k] = blocks[FAR_LOWER, j, i, k] = 0.0
    for j in range(far.size):
        for place in range(3):
            column, slot, node = columns[j, place], slots[j, place, 0], slots[j, place, 1]
            for i in range(size):
                weight = mass[j, place] if diffusion[i] > 0.0 else 1.0 if place == 0 else 0.0
                for k in range(size):
                    blocks[slot, node, i, k] = -weight * values[column, entries[i, k]]
                blocks[slot, node, i, i] += weight * shift - diffusion[i] * second[j, place]


def _flushed(value: float) -> float:
    return 0.0 if abs(value) < SUBNORMAL_GUARD else value


def _invert(blocks: Array, j: int) -> None:
    size = SIZE or blocks.shape[2]
    for p in range(size):
        pivot = 1.0 / blocks[DIAGONAL, j, p, p]
        blocks[DIAGONAL, j, p, p] = 1.0
        for k in range(size):
            blocks[DIAGONAL, j, p, k] *= pivot
        for i in range(size):
            if i != p:
                multiple = blocks[DIAGONAL, j, i, p]
                blocks[DIAGONAL, j, i, p] = 0.0
                for k in range(size):
                    blocks[DIAGONAL, j, i, k] -= multiple * blocks[DIAGONAL, j, p, k]


def _divide(blocks: Array, slot: int, j: int, work: Array) -> None:
    size = SIZE or blocks.shape[2]
    for k in range(size):
        for i in range(size):
            work[i] = blocks[slot, j, i, k]
        for i in range(size):
            total = 0.0
            for m in range(size):
                total += blocks[DIAGONAL, j, i, m] * work[m]
            blocks[slot, j, i, k] = _flushed(total)


def _eliminate(blocks: Array, slot: int, node: int, lower: int, upper: int, j: int) -> None:
    size = SIZE or blocks.shape[2]
    for i in range(size):
        for m in range(size):
            multiple = _flushed(blocks[lower, j, i, m])
            for k in range(size):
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
    size = SIZE or out.shape[1]
    for j in range(out.shape[0]):
        a, b = columns[j, 1], columns[j, 2]
        for i in range(size):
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
    size = SIZE or blocks.shape[2]
    for i in range(size):
        total = field[row, i]
        for k in range(size):
            total -= blocks[slot, j, i, k] * field[column, k]
        field[row, i] = _flushed(total)


def solve(blocks: Array, far: Array, field: Array, work: Array) -> None:
    size = SIZE or blocks.shape[2]
    last = far.size - 1
    for j in range(far.size):
        for i in range(size):
            work[i] = field[j, i]
        for i in range(size):
            total = 0.0
            for k in range(size):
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

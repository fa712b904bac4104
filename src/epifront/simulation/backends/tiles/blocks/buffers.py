"""Filling a thread's buffers. They are addressed by the grid's own rows and columns, with rows `pitch` apart."""

from epifront.arrays import Array
from epifront.codegen.tile_loops import STRIDE
from epifront.simulation.backends.tiles.blocks.pointers import address, at, copy, fill
from epifront.simulation.backends.tiles.blocks.tables import BAND, FOLDED, REACH, TILE, Box


def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


def load(buffer: int, fields: Array, box: Box) -> None:
    """Beyond their edges the fields repeat."""
    (size, rows, columns), (top, bottom, first, right) = fields.shape, box
    while first < right:
        column = _wrapped(first, columns)
        count = min(right - first, columns - column)
        for i in range(size):
            for row in range(top, bottom):
                source = at(address(fields), (i * rows + _wrapped(row, rows)) * columns + column)
                copy(at(buffer, (row * size + i) * STRIDE + first), source, count)
        first += count


def load_past(layer: int, pitch: int, fields: Array, weights: Array, box: Box, rows: int, columns: int) -> None:
    """The weighted sum of the four fields at the given addresses."""
    top, bottom, first, right = box
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    while first < right:
        column = _wrapped(first, columns)
        count = min(right - first, columns - column)
        for row in range(top, bottom):
            out, place = at(layer, row * pitch + first), _wrapped(row, rows) * columns + column
            if fields[0]:
                f0, f1, f2, f3 = at(fields[0], place), at(fields[1], place), at(fields[2], place), at(fields[3], place)
                for j in range(count):
                    out[j] = w0 * f0[j] + w1 * f1[j] + w2 * f2[j] + w3 * f3[j]
            else:
                fill(out, 0.0, count)
        first += count


def hold(out: int, start: int, size: int, box: Box) -> None:
    """Cells that are asleep have their starting value at every stage."""
    top, bottom, left, right = box
    for column in range(left, right, TILE):
        for line in range(top * size, bottom * size):
            copy(at(out, line * STRIDE + column), at(start, line * STRIDE + column), TILE)


def mirror(layer: int, pitch: int, sign: float, settings: Array, band: int, box: Box, rows: int, columns: int) -> None:
    """Reflect a band of rows in the edges of the grid that the box passes. A fold runs through row and column 0."""
    (top, bottom, left, right), reach, fold = box, settings[REACH], settings[FOLDED]
    near_sign, before, after = 1.0 if fold else sign, min(-left, reach), min(right - columns, reach)
    for row in range(max(top, band, 0), min(bottom, band + settings[BAND], rows) if before > 0 or after > 0 else 0):
        cells = at(layer, row * pitch)
        for k in range(reach):
            if k < before:
                cells[-1 - k] = near_sign * cells[k + fold]
            if k < after:
                cells[columns + k] = sign * cells[columns - 1 - k]
    left, right = max(left, 0), min(right, columns)
    for k in range(2 * reach if band == 0 or band + settings[BAND] > rows else 0):
        ghost, source = (-1 - k, k + fold) if k < reach else (rows + k - reach, rows - 1 - k + reach)
        if top <= ghost < bottom and band <= max(ghost, 0) < band + settings[BAND]:
            out, cells = at(layer, ghost * pitch + left), at(layer, source * pitch + left)
            factor = near_sign if k < reach else sign
            for j in range(right - left):
                out[j] = factor * cells[j]

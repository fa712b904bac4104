"""Filling a thread's buffers, which are addressed by the grid's own rows and columns."""

from epifront.arrays import Array
from epifront.codegen.plane_kernels import LAYER, MARGIN, STRIDE
from epifront.simulation.plane.blocks.pointers import address, at, copy, fill
from epifront.simulation.plane.blocks.tables import FOLDED, REACH, Box


def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


def load(layer: int, field: int, box: Box, rows: int, columns: int) -> None:
    """Beyond its edges the field repeats."""
    top, bottom, first, right = box
    while first < right:
        column = _wrapped(first, columns)
        count = min(right - first, columns - column)
        for row in range(top, bottom):
            copy(at(layer, row * STRIDE + first), at(field, _wrapped(row, rows) * columns + column), count)
        first += count


def load_past(layer: int, fields: Array, weights: Array, box: Box, rows: int, columns: int) -> None:
    """The weighted sum of the four fields at the given addresses."""
    top, bottom, first, right = box
    w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
    while first < right:
        column = _wrapped(first, columns)
        count = min(right - first, columns - column)
        for row in range(top, bottom):
            out, place = at(layer, row * STRIDE + first), _wrapped(row, rows) * columns + column
            if fields[0]:
                f0, f1, f2, f3 = at(fields[0], place), at(fields[1], place), at(fields[2], place), at(fields[3], place)
                for j in range(count):
                    out[j] = w0 * f0[j] + w1 * f1[j] + w2 * f2[j] + w3 * f3[j]
            else:
                fill(out, 0.0, count)
        first += count


def load_fixed(extra: int, fixed: Array, box: Box) -> None:
    top, bottom, left, right = box
    for layer in range(len(fixed)):
        for row in range(top, bottom):
            source = (layer * fixed.shape[1] + row + MARGIN) * fixed.shape[2] + left + MARGIN
            copy(at(extra, layer * LAYER + row * STRIDE + left), at(address(fixed), source), right - left)


def hold(out: int, start: int, size: int, box: Box) -> None:
    """Cells that are asleep have their starting value at every stage."""
    top, bottom, left, right = box
    for i in range(size if left < right else 0):
        for row in range(top, bottom):
            place = i * LAYER + row * STRIDE + left
            copy(at(out, place), at(start, place), right - left)


def mirror(layer: int, sign: float, settings: Array, box: Box, rows: int, columns: int) -> None:
    """Reflect values in the edges of the grid that the box passes. A fold runs through the first row and column."""
    (top, bottom, left, right), reach, fold = box, settings[REACH], settings[FOLDED]
    near_sign, before, after = 1.0 if fold else sign, min(-left, reach), min(right - columns, reach)
    for row in range(max(top, 0), min(bottom, rows)):
        cells = at(layer, row * STRIDE)
        for k in range(reach):
            if k < before:
                cells[-1 - k] = near_sign * cells[k + fold]
            if k < after:
                cells[columns + k] = sign * cells[columns - 1 - k]
    left, right = max(left, 0), min(right, columns)
    for k in range(2 * reach):
        ghost, source = (-1 - k, k + fold) if k < reach else (rows + k - reach, rows - 1 - k + reach)
        if top <= ghost < bottom:
            out, cells = at(layer, ghost * STRIDE + left), at(layer, source * STRIDE + left)
            factor = near_sign if k < reach else sign
            for j in range(right - left):
                out[j] = factor * cells[j]

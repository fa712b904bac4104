"""The loops of a linearly implicit step in the plane. This file's text is compiled once."""

import math

import numpy as np

from epifront.arrays import Array

NO_FLUX, ZERO, PERIODIC = range(3)
_BATCH, _SUBNORMAL_GUARD = 16, 1e-280

SIGNATURES = {
    "combine": "void(f8[::1], f8[::1], f8[::1], f8[:, ::1])",
    "solve_lines": "void(f8[:, :], f8[:, :], f8, i8, b1)",
    "conclude": "UniTuple(f8, 3)(f8[::1], f8[::1], f8[::1], f8, f8)",
}


def combine(out: Array, base: Array, weights: Array, rows: Array) -> None:
    for k in range(out.size):
        total = base[k]
        for row in range(weights.size):
            total += weights[row] * rows[row, k]
        out[k] = total


def _flushed(value: float) -> float:
    return 0.0 if abs(value) < _SUBNORMAL_GUARD else value


def _substitute(values: Array, links: Array, pivots: Array) -> None:
    count = len(values)
    for j in range(1, count):
        for b in range(_BATCH):
            values[j, b] = _flushed(values[j, b] + links[j - 1, b] * pivots[j - 1, b] * values[j - 1, b])
    for b in range(_BATCH):
        values[count - 1, b] *= pivots[count - 1, b]
    for j in range(count - 2, -1, -1):
        for b in range(_BATCH):
            values[j, b] = _flushed((values[j, b] + links[j, b] * values[j + 1, b]) * pivots[j, b])


def solve_lines(field: Array, weights: Array, factor: float, boundary: int, folded: bool) -> None:
    """Replace each column of `field` by (1 - factor L)^-1 of it. L links cells j - 1 and j by `weights[j]`.

    Columns are taken in batches, whose recurrences run side by side.
    """
    count, lines = field.shape
    values, links = np.zeros((count, _BATCH)), np.zeros((count, _BATCH))
    pivots, seam = np.zeros((count, _BATCH)), np.zeros((count, _BATCH))
    for first in range(0, lines, _BATCH):
        width = min(_BATCH, lines - first)
        for j in range(count):
            for b in range(width):
                values[j, b], links[j, b] = field[j, first + b], factor * weights[j + 1, first + b]
        for b in range(width):
            edge = 2 * factor * weights[0, first + b] if boundary == ZERO else 0.0
            # Only half of a cell on the fold lies on this side of it.
            values[0, b] *= 0.5 if folded else 1.0
            pivots[0, b] = 1 / (links[0, b] + (0.5 if folded else 1 + edge))
        for j in range(1, count):
            onward = 1.0 if j < count - 1 else 2.0 if boundary == ZERO else 0.0
            for b in range(_BATCH):
                back = links[j - 1, b]
                pivots[j, b] = 1 / (1 + onward * links[j, b] + back * (1 - back * pivots[j - 1, b]))
        _substitute(values, links, pivots)
        if boundary == PERIODIC:
            # The link across the seam is a change of rank one.
            for j in range(count):
                for b in range(_BATCH):
                    seam[j, b] = 1.0 if j == 0 else -1.0 if j == count - 1 else 0.0
            _substitute(seam, links, pivots)
            for b in range(width):
                link = links[count - 1, b]
                flow = link * (values[0, b] - values[count - 1, b]) / (1 + link * (seam[0, b] - seam[count - 1, b]))
                for j in range(count):
                    values[j, b] -= flow * seam[j, b]
        for j in range(count):
            for b in range(width):
                field[j, first + b] = values[j, b]


def conclude(new: Array, old: Array, estimate: Array, floor: float, least: float) -> tuple[float, float, float]:
    """Lift values below `least` to zero. Returns the highest, the lowest before that, and the worst error."""
    highest = lowest = worst = 0.0
    for k in range(new.size):
        value = new[k]
        error = abs(estimate[k]) / (abs(old[k]) + abs(value) + floor)
        highest, lowest = max(highest, value), min(lowest, value)
        worst = max(worst, error if error < math.inf else math.inf)
        new[k] = _flushed(value) if value > least else 0.0
    return highest, lowest, worst

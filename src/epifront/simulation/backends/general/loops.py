"""The loops that are the same for every model. `nodes` are by row, column and compartment."""

from epifront.arrays import Array

GHOSTS = 3
# Less is zero, which keeps the loops clear of slow subnormal numbers.
NEGLIGIBLE = 1e-280

_CUBE, _TABLE, _VECTOR = "f8[:, :, ::1]", "f8[:, ::1]", "f8[::1]"
SIGNATURES = {
    "spread_out": f"void({_CUBE}, {_CUBE})",
    "fill_ghosts": f"void(f8[:, :, :], i8[:, ::1], {_TABLE}, {_TABLE})",
    "add_gains": f"void({_CUBE}, {_CUBE}, {_CUBE}, i8[::1], b1, {_TABLE}, {_TABLE}, {_VECTOR})",
    "multiply": f"void({_CUBE}, {_CUBE}, i8)",
    "combine": f"void({_VECTOR}, {_VECTOR}, f8, {_VECTOR}, {_TABLE})",
    "euler": f"void({_VECTOR}, {_VECTOR}, f8, {_VECTOR}, f8)",
}


def spread_out(nodes: Array, padded: Array) -> None:
    above = (padded.shape[1] - nodes.shape[0]) // 2
    for row in range(nodes.shape[0]):
        for i in range(nodes.shape[2]):
            for column in range(nodes.shape[1]):
                padded[i, row + above, column + GHOSTS] = nodes[row, column, i]


def fill_ghosts(lines: Array, sources: Array, factors: Array, offsets: Array) -> None:
    """Along the last axis, each is a factor times some cell, plus an offset."""
    for i in range(lines.shape[0]):
        for ghost in range(2 * GHOSTS):
            target = ghost if ghost < GHOSTS else lines.shape[2] - 2 * GHOSTS + ghost
            for line in range(lines.shape[1]):
                lines[i, line, target] = factors[i, ghost] * lines[i, line, sources[i, ghost]] + offsets[i, ghost]


def add_gains(
    rates: Array, flux: Array, down: Array, moving: Array, along_x: bool, areas: Array, extra: Array, per_volume: Array
) -> None:
    """What enters each cell less what leaves it. At the two edges, the flux gains `extra` times its part `down`."""
    rows, columns = rates.shape[0], rates.shape[1]
    above = (flux.shape[1] - rows) // 2
    for i in moving:
        for side in range(2):
            for line in range(rows if along_x else columns):
                row = above + (line if along_x else side * rows)
                column = GHOSTS + (side * columns if along_x else line)
                flux[i, row, column] += extra[i, side] * down[i, row, column]
        for row in range(rows):
            here = flux[i, above + row]
            if along_x:
                for k in range(columns):
                    gain = areas[i, k] * here[k + GHOSTS] - areas[i, k + 1] * here[k + GHOSTS + 1]
                    rates[row, k, i] += gain * per_volume[k]
            else:
                following = flux[i, above + row + 1]
                entering, leaving = areas[i, row] * per_volume[row], areas[i, row + 1] * per_volume[row]
                for k in range(columns):
                    rates[row, k, i] += entering * here[k + GHOSTS] - leaving * following[k + GHOSTS]


def multiply(bands: Array, lines: Array, i: int) -> None:
    """One compartment by a tridiagonal matrix, whose first and last rows reach round to the other end."""
    count = lines.shape[1]
    for line in range(lines.shape[0]):
        first, before = lines[line, 0, i], lines[line, count - 1, i]
        for k in range(count):
            own, after = lines[line, k, i], lines[line, k + 1, i] if k + 1 < count else first
            lines[line, k, i] = bands[0, line, k] * before + bands[1, line, k] * own + bands[2, line, k] * after
            before = own


def combine(out: Array, values: Array, share: float, weights: Array, rates: Array) -> None:
    """In pieces that stay in the cache."""
    for first in range(0, out.size, 1024):
        part, start = out[first : first + 1024], values[first : first + 1024]
        for k in range(part.size):
            part[k] = share * start[k]
        for row in range(weights.size):
            weight, rate = weights[row], rates[row, first : first + 1024]
            for k in range(part.size if weight else 0):
                part[k] += weight * rate[k]
        for k in range(part.size):
            part[k] = 0.0 if abs(part[k]) < NEGLIGIBLE else part[k]


def euler(values: Array, rates: Array, step: float, error: Array, weight: float) -> None:
    for k in range(values.size):
        value = values[k] + step * rates[k]
        values[k] = 0.0 if abs(value) < NEGLIGIBLE else value
        error[k] += weight * rates[k]

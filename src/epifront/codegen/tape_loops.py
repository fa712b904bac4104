"""The loop that plays a `Tape`. It is compiled once, after the text of `scalar_library`, and serves every model.

Each instruction works on a whole run of nodes, so that choosing it costs little beside its vectorised arithmetic.
"""

from typing import TYPE_CHECKING

import numpy as np

from epifront.arrays import Array

if TYPE_CHECKING:
    from epifront.codegen.scalar_library import (
        blend,
        cos,
        exp,
        finite,
        inverse,
        log,
        power,
        ramp,
        ramp_slope,
        sin,
        sqrt,
        tanh,
    )

# The operands of these are rows, and so is their result.
ADD, MULTIPLY, MULTIPLY_ADD, INVERSE, SELECT, BLEND, RAMP, RAMP_SLOPE, FINITE = range(9)
POWER, SQRT, EXP, LOG, SIN, COS, TANH = range(9, 16)
# These fill a row from an input, and their operands say from where in it.
CONSTANT, TIME, PIECE, PARAMETER, DELAY = range(16, 21)
PLACE, DENSITY, PAST, PAST_RATE, FIELD, WIDTH = range(21, 27)
# This copies a row to a column of the output.
STORE = 27

# So many nodes keep the rows of a middling model in the first cache.
_RUN = 128

_TAPE = "u4[:, ::1], i8, i8, f8[::1]"
_INPUTS = "f8, f8, f8[::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1]"
SIGNATURES = {"play": f"void({_TAPE}, {_INPUTS}, f8[:, ::1])"}


def play(
    instructions: Array,
    uniform: int,
    height: int,
    constants: Array,
    t: float,
    t_piece: float,
    places: Array,
    u: Array,
    past: Array,
    past_rates: Array,
    delays: Array,
    p: Array,
    fields: Array,
    widths: Array,
    out: Array,
) -> None:
    """The first `uniform` instructions give the same at every node, and are played only for the first run."""
    rows = np.empty((height, _RUN))
    for start in range(0, u.shape[0], _RUN):
        count = min(_RUN, u.shape[0] - start)
        for k in range(uniform if start else 0, instructions.shape[0]):
            kind, to = instructions[k, 0], instructions[k, 1]
            a, b, c = instructions[k, 2], instructions[k, 3], instructions[k, 4]
            if kind < CONSTANT:
                _compute(rows, count, kind, to, a, b, c)
            elif kind < PLACE:
                given = constants if kind == CONSTANT else p if kind == PARAMETER else delays
                number = t if kind == TIME else t_piece if kind == PIECE else given[a]
                for j in range(count):
                    rows[to, j] = number
            elif kind == PLACE:
                for j in range(count):
                    rows[to, j] = places[start + j]
            elif kind == STORE:
                _scatter(out[start:], b, rows, a, count)
            elif kind in (PAST, PAST_RATE):
                _gather(rows, to, (past if kind == PAST else past_rates)[b, start:], a, count)
            else:
                _gather(rows, to, (u if kind == DENSITY else fields if kind == FIELD else widths)[start:], a, count)


def _gather(rows: Array, row: int, nodes: Array, column: int, count: int) -> None:
    for j in range(count):
        rows[row, j] = nodes[j, column]


def _scatter(nodes: Array, column: int, rows: Array, row: int, count: int) -> None:
    for j in range(count):
        nodes[j, column] = rows[row, j]


def _compute(rows: Array, count: int, kind: int, to: int, a: int, b: int, c: int) -> None:
    if kind == MULTIPLY_ADD:
        for j in range(count):
            rows[to, j] = rows[a, j] * rows[b, j] + rows[c, j]
    elif kind == MULTIPLY:
        for j in range(count):
            rows[to, j] = rows[a, j] * rows[b, j]
    elif kind == ADD:
        for j in range(count):
            rows[to, j] = rows[a, j] + rows[b, j]
    elif kind == INVERSE:
        for j in range(count):
            rows[to, j] = inverse(rows[a, j])
    elif kind == FINITE:
        for j in range(count):
            rows[to, j] = finite(rows[a, j])
    elif kind == SELECT:
        for j in range(count):
            above, below = rows[b, j], rows[c, j]
            rows[to, j] = above if rows[a, j] > 0.0 else below
    elif kind == BLEND:
        for j in range(count):
            rows[to, j] = blend(rows[a, j], rows[b, j], rows[c, j])
    elif kind == RAMP:
        for j in range(count):
            rows[to, j] = ramp(rows[a, j], rows[b, j])
    elif kind == RAMP_SLOPE:
        for j in range(count):
            rows[to, j] = ramp_slope(rows[a, j], rows[b, j])
    elif kind == SQRT:
        for j in range(count):
            rows[to, j] = sqrt(rows[a, j])
    else:
        for j in range(count):
            rows[to, j] = _transcendental(kind, rows[a, j], rows[b, j])


def _transcendental(kind: int, value: float, exponent: float) -> float:
    if kind == POWER:
        return power(value, exponent)
    if kind == EXP:
        return exp(value)
    if kind == LOG:
        return log(value)
    return sin(value) if kind == SIN else cos(value) if kind == COS else tanh(value)

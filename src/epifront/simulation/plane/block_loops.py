"""The model-independent loops of a step in the plane. This file's text is compiled once.

A thread copies a block of the grid and its surroundings into its own buffers and takes every stage of the step
there, on a rim that shrinks from stage to stage. Main memory is thus read and written once a step, and threads
never wait for each other within one. Only the tiles that are awake are computed; the others keep their values.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from epifront.arrays import Array

# The first three are replaced by those of the generated kernels.
STRIDE = LAYER = MARGIN = 0
TILE, RIM = 8, 4
NO_FLUX, ZERO, PERIODIC = range(3)
AWAKE, OUTCOME, FRESH, HABITAT, WOKEN = range(5)
WRITTEN, STIRRED = 1, 2
KERNEL, STAGES, REACH, BOUNDARY, WIDTH, HEIGHT, EVERYWHERE, OTHER, TICKET = range(9)
FLOOR, STIR, SMALL, LEAST, SIGN, INFECTED = range(6)
HIGHEST, LOWEST, ERROR = range(3)
LEVEL, EARLIER, NOW, STEP = range(4)
ARRIVAL, PEAK = range(2)
BUFFERS = 5
ROUNDING, SUBNORMAL_GUARD = 1e-14, 1e-280

_FIELDS, _TILES, _TABLE = "f8[:, :, ::1]", "u1[:, :, ::1]", "f8[:, ::1]"
SIGNATURES = {
    "sweep": (
        f"void(i8[::1], {_TABLE}, {_TABLE}, f8[::1], {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, "
        f"i8[:, :, ::1], {_FIELDS}, {_TILES}, f8[::1], i8[:, ::1], {_TABLE})"
    ),
    "plan": f"UniTuple(i8, 2)({_TILES}, b1, b1)",
}


@intrinsic
def _at(context: Any, address: Any, offset: Any) -> Any:
    """A pointer to doubles. Unlike a view of an array, it costs nothing to make."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(builder.inttoptr(args[0], context.get_value_type(signature.return_type)), [args[1]])

    return types.CPointer(types.f8)(types.i8, types.i8), generate


@intrinsic
def _call(context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from llvmlite import ir

        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.i8, arguments), generate


@intrinsic
def _take_ticket(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], args[0].type.as_pointer())
        return builder.atomic_rmw("add", counter, args[0].type(1), "monotonic")

    return types.i8(types.i8), generate


def _address(array: Array) -> int:
    return types.i8(array.ctypes.data)


def _copy(out: Any, source: Any, count: int) -> None:
    for j in range(count):
        out[j] = source[j]


def _fill(out: Any, value: float, count: int) -> None:
    for j in range(count):
        out[j] = value


def _add_row(out: Any, weight: float, field: int, row: int, low: int, high: int, rows: int, columns: int) -> None:
    """Columns low to high of a row, wrapping around the grid. A weight of NaN copies in place of adding."""
    first = low
    while first < high:
        wrapped = first % columns
        count = min(high - first, columns - wrapped)
        target, source = _at(out, first - low), _at(field, row % rows * columns + wrapped)
        if weight != weight:
            _copy(target, source, count)
        else:
            for j in range(count):
                target[j] += weight * source[j]
        first += count


def _find_spans(spans: Array, settings: Array, tiles: Array, top: int, bottom: int, left: int, right: int) -> None:
    """For each row of tiles, the columns to compute and then those that its own and its neighbours' stencils read."""
    everywhere, count = settings[EVERYWHERE], (bottom - top + 2 * MARGIN - 1) // TILE + 1
    for k in range(count):
        row, low, high = (top - MARGIN) // TILE + k, 1 << 40, -(1 << 40)
        if everywhere:
            low, high = high, low
        elif 0 <= row < tiles.shape[1]:
            for tile in range(max(left - MARGIN, 0) // TILE, min((right + MARGIN) // TILE, tiles.shape[2])):
                if tiles[AWAKE, row, tile]:
                    low, high = min(low, tile * TILE), (tile + 1) * TILE
        spans[k, 0], spans[k, 1] = low, high
    for k in range(count):
        before, after = max(k - 1, 0), min(k + 1, count - 1)
        spans[k, 2] = min(spans[before, 0], spans[k, 0], spans[after, 0]) - RIM
        spans[k, 3] = max(spans[before, 1], spans[k, 1], spans[after, 1]) + RIM


def _mirror(layer: int, sign: float, top: int, bottom: int, left: int, right: int, rows: int, columns: int) -> None:
    """Reflect a buffer's values in those edges of the grid that the given rectangle passes."""
    for row in range(max(top, 0), min(bottom, rows)):
        cells = _at(layer, row * STRIDE)
        if left < 0:
            for k in range(RIM):
                cells[-1 - k] = sign * cells[k]
        if right > columns:
            for k in range(RIM):
                cells[columns + k] = sign * cells[columns - 1 - k]
    for k in range(2 * RIM):
        ghost = -1 - k if k < RIM else rows + k - RIM
        if top <= ghost < bottom:
            out, source = (
                _at(layer, ghost * STRIDE + left),
                _at(layer, ((-1 if k < RIM else 2 * rows - 1) - ghost) * STRIDE + left),
            )
            for j in range(right - left):
                out[j] = sign * source[j]


def _record(
    maps: Array, clock: Array, limits: Array, state: Array, earlier: Array, total: Any, row: int, low: int, high: int
) -> None:
    """Raise the peak of infection, and date its arrival between the last two states."""
    size, rows, columns = state.shape
    first, count, level = row * columns + low, high - low, clock[LEVEL]
    _fill(total, 0.0, count)
    for i in range(size):
        if limits[INFECTED, i]:
            source = _at(_address(state), i * rows * columns + first)
            for j in range(count):
                total[j] += source[j]
    peak, arrivals = _at(_address(maps), PEAK * rows * columns + first), 0
    for j in range(count):
        arrivals += (peak[j] < level) & (total[j] >= level)
    if arrivals:
        for j in range(count):
            if peak[j] < level <= total[j]:
                before = 0.0
                for i in range(size):
                    before += limits[INFECTED, i] * earlier[i, row, low + j]
                share = math.log(total[j] / level) / math.log(total[j] / before) if 0 < before < level else 0.5
                maps[ARRIVAL, row, low + j] = clock[NOW] - share * (clock[NOW] - clock[EARLIER])
    for j in range(count):
        peak[j] = total[j] if total[j] > peak[j] else peak[j]


def _settle(
    maps: Array,
    clock: Array,
    limits: Array,
    state: Array,
    earlier: Array,
    tiles: Array,
    scratch: Any,
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> bool:
    """Finish what the last step left in a block, and say whether any of it is awake."""
    size, rows, columns = state.shape
    awake = False
    for tile_row in range(top // TILE, (bottom - 1) // TILE + 1):
        low, high, end = columns, 0, min((tile_row + 1) * TILE, rows)
        for tile in range(left // TILE, (right - 1) // TILE + 1):
            awake |= tiles[AWAKE, tile_row, tile] > 0
            tiles[OUTCOME, tile_row, tile] = 0
            if tiles[FRESH, tile_row, tile]:
                low, high = min(low, tile * TILE), min((tile + 1) * TILE, columns)
        for row in range(tile_row * TILE, end if low < high else 0):
            _record(maps, clock, limits, state, earlier, scratch, row, low, high)
        for tile in range(low // TILE, (high + TILE - 1) // TILE):
            # The two copies of the state take turns, so they must agree on a tile that falls asleep.
            if tiles[FRESH, tile_row, tile] and not tiles[AWAKE, tile_row, tile]:
                for i in range(size):
                    for row in range(tile_row * TILE, end):
                        first = (i * rows + row) * columns + tile * TILE
                        _copy(
                            _at(_address(earlier), first), _at(_address(state), first), min(TILE, columns - tile * TILE)
                        )
            tiles[FRESH, tile_row, tile] = 0
    return awake


def _store(
    out: Any, new: Any, old: Any, embedded: Any, tallies: Any, limits: Array, step: float, i: int, count: int
) -> None:
    """Write a row, and keep for each column its extremes, its worst error and whether it has stirred."""
    floor, stir, small, least = limits[FLOOR, i], limits[STIR, i] * step, limits[SMALL, i], limits[LEAST, i]
    for j in range(count):
        value, before = new[j], abs(old[j])
        error = abs(value - embedded[j]) / (before + abs(value) + floor)
        error = error if error < math.inf else math.inf
        high, low, worst = tallies[j], tallies[j + STRIDE], tallies[j + 2 * STRIDE]
        tallies[j] = value if value > high else high
        tallies[j + STRIDE] = value if value < low else low
        tallies[j + 2 * STRIDE] = error if error > worst else worst
        value = value if (value > least) & (abs(value) > SUBNORMAL_GUARD) else 0.0
        excess, most = (
            abs(value - old[j]) - (stir if before < small else 0.0) - ROUNDING * before,
            tallies[j + 3 * STRIDE],
        )
        tallies[j + 3 * STRIDE] = excess if excess > most else most
        out[j] = value


def _finish(
    target: Array,
    results: Array,
    limits: Array,
    step: float,
    tiles: Array,
    spans: Array,
    new: int,
    old: int,
    embedded: int,
    tallies: Any,
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> None:
    size, rows, columns = target.shape
    for i in range(size):
        _fill(_at(tallies, 0), 0.0, 4 * STRIDE)
        for first in range(top, bottom, TILE):
            k = (first - top + MARGIN) // TILE
            low, high = max(spans[k, 0], left), min(spans[k, 1], right)
            if low >= high:
                continue
            own = _at(tallies, low - left)
            for row in range(first, min(first + TILE, bottom)):
                place, out = i * LAYER + row * STRIDE + low, _at(_address(target), (i * rows + row) * columns + low)
                _store(out, _at(new, place), _at(old, place), _at(embedded, place), own, limits, step, i, high - low)
            for tile in range(low // TILE, (high - 1) // TILE + 1):
                excess, stirred = _at(tallies, 3 * STRIDE + tile * TILE - left), False
                for j in range(TILE):
                    stirred |= excess[j] > 0.0
                    excess[j] = 0.0
                tiles[OUTCOME, first // TILE, tile] |= WRITTEN + STIRRED * stirred
        column = _at(tallies, 0)
        highest, lowest, error = results[HIGHEST, i], results[LOWEST, i], results[ERROR, i]
        for j in range(right - left):
            highest, lowest = max(highest, column[j]), min(lowest, column[j + STRIDE])
            error = max(error, column[j + 2 * STRIDE])
        results[HIGHEST, i], results[LOWEST, i], results[ERROR, i] = highest, lowest, error


def sweep(
    settings: Array,
    numbers: Array,
    limits: Array,
    clock: Array,
    state: Array,
    other: Array,
    target: Array,
    fixed: Array,
    maps: Array,
    pasts: Array,
    past_weights: Array,
    tiles: Array,
    work: Array,
    spans: Array,
    results: Array,
) -> None:
    """Take blocks until none is left. Five stages are a step of Merson's method, and one stage is a plain pass.

    Stage s calls the kernel with `numbers[s]`; its delayed term k is the sum over m of `past_weights[s, k, m]`
    times the field at the address `pasts[s, k, m]`. `other` is the kernel's `second` in a plain pass.
    """
    size, rows, columns = state.shape
    stages, reach, wraps = settings[STAGES], settings[REACH], settings[BOUNDARY] == PERIODIC
    across, tallies, buffer = (columns - 1) // settings[WIDTH] + 1, _address(work), 8 * size * LAYER
    results[:] = 0.0
    while True:
        ticket = _take_ticket(_address(settings) + 8 * TICKET)
        top, left = ticket // across * settings[HEIGHT], ticket % across * settings[WIDTH]
        if top >= rows:
            return
        bottom, right = min(top + settings[HEIGHT], rows), min(left + settings[WIDTH], columns)
        if (
            not _settle(maps, clock, limits, state, target, tiles, _at(tallies, 0), top, bottom, left, right)
            or not stages
        ):
            continue
        _find_spans(spans, settings, tiles, top, bottom, left, right)
        # Buffers are addressed by the grid's own rows and columns.
        start = tallies + 8 * (4 * STRIDE + (MARGIN - top) * STRIDE + MARGIN - left)
        extra, now, out, whole = start + BUFFERS * buffer, start, start, -(-right // RIM) * RIM
        for stage in range(-1, stages):
            # The third stage's buffer is free again for the fifth.
            now, out = out, start + buffer * (stage + 1 if stage < 3 else 2 if stage == 3 else 4)
            second = start + buffer if stage > 0 else start + 2 * buffer if settings[OTHER] else now
            fourth = start + 3 * buffer if stage > 2 else now
            rim = stages - 1 - stage
            north, south, west, east = top - rim * reach, bottom + rim * reach, left - rim * RIM, whole + rim * RIM
            first, last = (north, south) if wraps else (max(north, 0), min(south, rows))
            begin, end = (west, east) if wraps else (max(west, 0), min(east, -(-columns // RIM) * RIM))
            while first < last:
                k, after = (first - top + MARGIN) // TILE, min((first // TILE + 1) * TILE, last)
                low, high = max(spans[k, 0], begin), min(spans[k, 1], end)
                wide_low, wide_high = max(spans[k, 2], begin), min(spans[k, 3], end)
                if stage < 0:
                    for row in range(first, after):
                        place = 8 * (row * STRIDE + wide_low)
                        for i in range(size * (1 + settings[OTHER])):
                            field = _address(state if i < size else other) + 8 * (i % size) * rows * columns
                            layer = start + 8 * LAYER * (i if i < size else i + size)
                            _add_row(layer + place, math.nan, field, row, wide_low, wide_high, rows, columns)
                    first = after
                    continue
                for row in range(first, after if low < high and pasts.shape[1] else first):
                    for lag in range(pasts.shape[1]):
                        cells = extra + 8 * ((len(fixed) + lag) * LAYER + row * STRIDE + low)
                        _fill(_at(cells, 0), 0.0, high - low)
                        for m in range(pasts.shape[2]):
                            if past_weights[stage, lag, m]:
                                _add_row(
                                    cells,
                                    past_weights[stage, lag, m],
                                    pasts[stage, lag, m],
                                    row,
                                    low,
                                    high,
                                    rows,
                                    columns,
                                )
                if low < high:
                    place = first * STRIDE + low
                    buffers = (
                        _at(out, place),
                        _at(now, place),
                        _at(start, place),
                        _at(second, place),
                        _at(fourth, place),
                    )
                    given = _at(extra, place), _at(_address(numbers), stage * numbers.shape[1])
                    _call(settings[KERNEL], (*buffers, *given, after - first, high - low))
                else:
                    low = high = wide_high
                for i in range(size if rim and (wide_low < low or high < wide_high) else 0):
                    for row in range(first, after):
                        place = i * LAYER + row * STRIDE
                        _copy(_at(out, place + wide_low), _at(start, place + wide_low), low - wide_low)
                        _copy(_at(out, place + high), _at(start, place + high), wide_high - high)
                first = after
            for i in range(size if rim and not wraps else 0):
                _mirror(out + 8 * i * LAYER, limits[SIGN, i], north, south, west, right + rim * RIM, rows, columns)
            for layer in range(len(fixed) if stage < 0 else 0):
                for row in range(north, south):
                    k = (row - top + MARGIN) // TILE
                    low, high = max(spans[k, 2], west), min(spans[k, 3], east)
                    source = ((layer * fixed.shape[1]) + row + MARGIN) * fixed.shape[2] + low + MARGIN
                    _copy(_at(extra, layer * LAYER + row * STRIDE + low), _at(_address(fixed), source), high - low)
        _finish(target, results, limits, clock[STEP], tiles, spans, out, start, now, tallies, top, bottom, left, right)


def plan(tiles: Array, keep: bool, wraps: bool) -> tuple[int, int]:
    """After a step, wake the tiles that stirred and their neighbours. With `keep`, those stay awake for good.

    Returns how many are awake, and whether that is all of them because some are near a periodic edge.
    """
    rows, columns, count, everywhere = tiles.shape[1], tiles.shape[2], 0, False
    tiles[AWAKE] = 0
    for row in range(rows):
        for column in range(columns):
            outcome = tiles[OUTCOME, row, column]
            tiles[FRESH, row, column] = outcome & WRITTEN
            if outcome & STIRRED or tiles[WOKEN, row, column]:
                tiles[WOKEN, row, column] = keep
                everywhere |= wraps and not (2 < row < rows - 4 and 2 < column < columns - 4)
                for near in range(max(row - 1, 0), min(row + 2, rows)):
                    for beside in range(max(column - 1, 0), min(column + 2, columns)):
                        tiles[AWAKE, near, beside] = 1
    for row in range(rows):
        for column in range(columns):
            awake = 1 if everywhere else tiles[AWAKE, row, column] & tiles[HABITAT, row, column]
            tiles[AWAKE, row, column] = awake
            count += awake
    return count, int(everywhere)

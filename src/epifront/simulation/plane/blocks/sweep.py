"""One thread's part in a sweep over the grid."""

from epifront.arrays import Array
from epifront.codegen.plane_kernels import LAYER, MARGIN, STRIDE
from epifront.simulation.plane.blocks.buffers import hold, load, load_fixed, load_past, mirror
from epifront.simulation.plane.blocks.pointers import address, at, call, take_ticket
from epifront.simulation.plane.blocks.tables import (
    BOUNDARY,
    BUFFERS,
    HEIGHT,
    KERNEL,
    LANES,
    OTHER,
    PERIODIC,
    REACH,
    SIGN,
    STAGES,
    STEP,
    TICKET,
    TILE,
    WIDTH,
)
from epifront.simulation.plane.blocks.tiles import find_spans, finish, settle

_FIELDS, _TILES, _TABLE = "f8[:, :, ::1]", "u1[:, :, ::1]", "f8[:, ::1]"
SIGNATURES = {
    "sweep": (
        f"void(i8[::1], {_TABLE}, {_TABLE}, f8[::1], {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, "
        f"i8[:, :, ::1], {_FIELDS}, {_TILES}, f8[::1], i8[:, ::1], {_TABLE})"
    ),
    "plan": f"UniTuple(i8, 2)({_TILES}, b1, b1)",
}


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
    stages, wraps, buffer = settings[STAGES], settings[BOUNDARY] == PERIODIC, 8 * size * LAYER
    across, tallies = (columns - 1) // settings[WIDTH] + 1, address(work)
    results[:] = 0.0
    while True:
        down, along = divmod(take_ticket(address(settings) + 8 * TICKET), across)
        top, left = down * settings[HEIGHT], along * settings[WIDTH]
        if top >= rows:
            return
        box = _, bottom, _, right = top, min(top + settings[HEIGHT], rows), left, min(left + settings[WIDTH], columns)
        if not settle(maps, clock, limits, state, target, tiles, at(tallies, 0), box) or not stages:
            continue
        find_spans(spans, settings, tiles, box)
        start = tallies + 8 * (4 * STRIDE + (MARGIN - top) * STRIDE + MARGIN - left)
        extra, now, out = start + BUFFERS * buffer, start, start
        # Stage -1 loads the buffers.
        for stage in range(-1, stages):
            # The third stage's buffer is free again for the fifth.
            now, out = out, start + buffer * (stage + 1 if stage < 3 else 2 if stage == 3 else 4)
            second = start + buffer if stage > 0 else start + 2 * buffer if settings[OTHER] else now
            fourth, rim = start + 3 * buffer if stage > 2 else now, (stages - 1 - stage) * settings[REACH]
            around = first, last, begin, end = top - rim, bottom + rim, left - rim, right + rim
            if not wraps:
                first, last, begin, end = max(first, 0), min(last, rows), max(begin, 0), min(end, columns)
            # Whole vectors only: what the extra lanes hold is never used.
            begin, end = begin // LANES * LANES, -(-end // LANES) * LANES
            while first < last:
                k, after = (first - top + MARGIN) // TILE, min((first // TILE + 1) * TILE, last)
                low, high = max(spans[k, 0], begin), min(spans[k, 1], end)
                read = _, _, wide_low, wide_high = first, after, max(spans[k, 2], begin), min(spans[k, 3], end)
                if stage < 0:
                    for i in range(size * (1 + settings[OTHER])):
                        field = address(state) if i < size else address(other) - 8 * state.size
                        layer = start + 8 * LAYER * (i if i < size else i + size)
                        load(layer, field + 8 * i * rows * columns, read, rows, columns)
                    # Links are read beyond the edges too, where the fixed layers have their margin.
                    beyond = (
                        first - rim * (first == 0),
                        after + rim * (after == rows),
                        wide_low - LANES,
                        wide_high + LANES,
                    )
                    load_fixed(extra, fixed, beyond)
                elif low < high:
                    for lag in range(pasts.shape[1]):
                        layer, computed = extra + 8 * (len(fixed) + lag) * LAYER, (first, after, low, high)
                        load_past(layer, pasts[stage, lag], past_weights[stage, lag], computed, rows, columns)
                    cell = first * STRIDE + low
                    buffers = at(out, cell), at(now, cell), at(start, cell), at(second, cell), at(fourth, cell)
                    given = at(extra, cell), at(address(numbers), stage * numbers.shape[1])
                    call(settings[KERNEL], (*buffers, *given, after - first, high - low))
                else:
                    low = high = wide_high
                if rim and stage >= 0:
                    hold(out, start, size, (first, after, wide_low, low))
                    hold(out, start, size, (first, after, high, wide_high))
                first = after
            for i in range(size if rim and not wraps else 0):
                mirror(out + 8 * i * LAYER, limits[SIGN, i], settings, around, rows, columns)
        smooth = stages > 1 and settings[REACH] > 2
        finish(target, results, limits, clock[STEP], smooth, tiles, spans, (out, start, now, tallies), box)

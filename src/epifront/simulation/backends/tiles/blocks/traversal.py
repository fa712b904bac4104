"""One thread's part in a traversal over the grid."""

from epifront.arrays import Array
from epifront.codegen.tile_loops import MARGIN, STRIDE
from epifront.simulation.backends.tiles.blocks.buffers import hold, load, load_fixed, load_past, mirror
from epifront.simulation.backends.tiles.blocks.pointers import address, at, call, take_ticket
from epifront.simulation.backends.tiles.blocks.tables import (
    BOUNDARY,
    HEIGHT,
    LANES,
    LOOP,
    OTHER,
    PERIODIC,
    REACH,
    SETBACKS,
    SIGN,
    STAGES,
    STEP,
    TALLIES,
    TICKET,
    TILE,
    WIDTH,
)
from epifront.simulation.backends.tiles.blocks.tiles import find_spans, gather, settle, store_band

_FIELDS, _TILES, _TABLE = "f8[:, :, ::1]", "u1[:, :, ::1]", "f8[:, ::1]"
SIGNATURES = {
    "traverse": (
        f"void(i8[::1], {_TABLE}, {_TABLE}, f8[::1], {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, {_FIELDS}, "
        f"i8[:, :, ::1], {_FIELDS}, {_TILES}, f8[::1], f8[::1], i8[:, ::1], {_TABLE})"
    ),
    "plan": f"UniTuple(i8, 2)({_TILES}, b1, b1)",
}


def traverse(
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
    extras: Array,
    spans: Array,
    results: Array,
) -> None:
    """Take blocks until none is left. Five stages are a step of Merson's method, and one stage is a plain pass.

    Stage s + 1 calls the loop with `numbers[s]`; its delayed term k is the sum over m of `past_weights[s, k, m]`
    times the field at the address `pasts[s, k, m]`. `other` is the loop's `second` in a plain pass.
    """
    size, rows, columns = state.shape
    stages, reach, wraps = settings[STAGES], settings[REACH], settings[BOUNDARY] == PERIODIC
    across, tallies, scratch = (columns - 1) // settings[WIDTH] + 1, address(work), address(extras)
    pitch, extra_pitch = size * STRIDE, (len(fixed) + pasts.shape[1]) * STRIDE
    results[:] = 0.0
    while True:
        down, along = divmod(take_ticket(address(settings) + 8 * TICKET), across)
        top, left = down * settings[HEIGHT], along * settings[WIDTH]
        if top >= rows:
            return
        box = _, bottom, _, right = top, min(top + settings[HEIGHT], rows), left, min(left + settings[WIDTH], columns)
        if not settle(maps, clock, limits, state, target, tiles, at(scratch, 0), box) or not stages:
            continue
        find_spans(spans, settings, tiles, box)
        start = tallies + 8 * ((TALLIES + SETBACKS[5] * TILE + MARGIN - top) * pitch + MARGIN - left)
        extra, back = scratch + 8 * ((MARGIN - top) * extra_pitch + MARGIN - left), 8 * TILE * pitch
        # Each stage follows one row of tiles behind the last. Stage 0 loads the buffers.
        for wave in range(top - MARGIN, bottom + stages * TILE, TILE):
            for stage in range(stages + 1):
                band, rim, out = wave - stage * TILE, (stages - stage) * reach, start - SETBACKS[stage] * back
                around = first, last, begin, end = top - rim, bottom + rim, left - rim, right + rim
                first, last = max(first, band), min(last, band + TILE)
                if first >= last:
                    continue
                k = (band - top + MARGIN) // TILE
                if stage == 0:
                    wide = max(spans[k, 2], begin - LANES), min(spans[k, 3], end + LANES)
                    load_fixed(extra, extra_pitch, fixed, (first, last, *wide))
                if not wraps:
                    first, last, begin, end = max(first, 0), min(last, rows), max(begin, 0), min(end, columns)
                # Whole vectors only: what the extra lanes hold is never used.
                begin, end = begin // LANES * LANES, -(-end // LANES) * LANES
                computed = _, _, low, high = first, last, max(spans[k, 0], begin), min(spans[k, 1], end)
                read = _, _, wide_low, wide_high = first, last, max(spans[k, 2], begin), min(spans[k, 3], end)
                now = start - SETBACKS[max(stage - 1, 0)] * back
                if stage == 0:
                    for source in range(1 + settings[OTHER]):
                        load(start - SETBACKS[2] * back * source, other if source else state, read)
                elif low < high and first < last:
                    for lag in range(pasts.shape[1]):
                        layer, past = extra + 8 * (len(fixed) + lag) * STRIDE, (stage - 1, lag)
                        load_past(layer, extra_pitch, pasts[past], past_weights[past], computed, rows, columns)
                    second = (
                        start - SETBACKS[2] * back if settings[OTHER] else start - SETBACKS[min(stage - 1, 1)] * back
                    )
                    fourth, cell = start - SETBACKS[3] * back if stage == 5 else now, first * pitch + low
                    buffers = at(out, cell), at(now, cell), at(start, cell), at(second, cell), at(fourth, cell)
                    given = at(extra, first * extra_pitch + low), at(address(numbers), (stage - 1) * numbers.shape[1])
                    call(settings[LOOP], (*buffers, *given, last - first, high - low))
                    if not rim:
                        own, smooth = (out, start, now, tallies - 8 * left), stages > 1 and reach > 2
                        store_band(
                            target, limits, clock[STEP], smooth, tiles, own, (first, last, low, min(high, right))
                        )
                else:
                    low = high = wide_high
                if rim and stage:
                    hold(out, start, size, (first, last, wide_low, low))
                    hold(out, start, size, (first, last, high, wide_high))
                for i in range(size if rim and not wraps else 0):
                    mirror(out + 8 * i * STRIDE, pitch, limits[SIGN, i], settings, band, around, rows, columns)
        gather(results, tallies, size, right - left)

"""One thread's part in a traversal over the grid."""

from typing import Any

from epifront.arrays import Array
from epifront.codegen.tile_loops import LAYERS_AHEAD, MARGIN, ROWS_AT_ONCE, STRIDE
from epifront.simulation.backends.tiles.blocks.buffers import hold, load, load_past, mirror
from epifront.simulation.backends.tiles.blocks.masks import covering, find_masks, first_run
from epifront.simulation.backends.tiles.blocks.pointers import address, at, call, take_ticket
from epifront.simulation.backends.tiles.blocks.tables import (
    BAND,
    BOUNDARY,
    COMPUTED,
    LOOP,
    OTHER,
    OWN,
    PEAK,
    PERIODIC,
    REACH,
    READ,
    SIGN,
    SOURCE,
    STAGES,
    STEP,
    TALLIES,
    TICKET,
    TILE,
    Box,
)
from epifront.simulation.backends.tiles.blocks.tiles import gather, settle, store_band

_FIELDS, _TILES, _TABLE = "f8[:, :, ::1]", "u1[:, :, ::1]", "f8[:, ::1]"
SIGNATURES = {
    "traverse": (
        f"void(i8[::1], i8[:, ::1], i8[:, ::1], {_TABLE}, {_TABLE}, f8[::1], {_FIELDS}, {_FIELDS}, {_FIELDS}, "
        f"{_FIELDS}, {_FIELDS}, i8[:, :, ::1], {_FIELDS}, {_TILES}, f8[::1], f8[::1], i8[:, ::1], {_TABLE})"
    ),
    "plan": f"UniTuple(i8, 2)({_TILES}, b1, b1)",
}


def _behind(start: int, pitch: int, rows: int) -> int:
    return start - 8 * pitch * rows


def _sources(start: int, pitch: int, schedule: Array, stage: int) -> tuple[Any, ...]:
    return (
        at(start, -pitch * schedule[stage, SOURCE]),
        at(start, -pitch * schedule[stage, SOURCE + 1]),
        at(start, -pitch * schedule[stage, SOURCE + 2]),
        at(start, -pitch * schedule[stage, SOURCE + 3]),
    )


def _within_reach(box: Box, computed: int, left: int, reach: int, columns: int) -> Box:
    """The box, cut at each side of the grid beyond which no tile that is computed looks."""
    top, bottom, begin, end = box
    if begin < 0 and not computed & covering(0, reach, left):
        begin = 0
    if end > columns and not computed & covering(columns - reach, columns, left):
        end = columns
    return top, bottom, begin, end


def traverse(
    settings: Array,
    schedule: Array,
    blocks: Array,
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
    masks: Array,
    results: Array,
) -> None:
    """Take blocks until none is left. Several stages are an explicit step, and one stage is a plain pass.

    Stage s + 1 calls the loop with `numbers[s]`; its delayed term k is the sum over m of `past_weights[s, k, m]`
    times the field at the address `pasts[s, k, m]`. `other` is the loop's first source in a plain pass.
    """
    (size, rows, columns), (_, fixed_rows, fixed_columns) = state.shape, fixed.shape
    stages, reach, depth, wraps = settings[STAGES], settings[REACH], settings[BAND], settings[BOUNDARY] == PERIODIC
    tallies, scratch = address(work), address(extras)
    pitch, past_pitch = size * STRIDE, pasts.shape[1] * STRIDE
    fixed_strides = fixed_columns, fixed_rows * fixed_columns
    first_fixed = address(fixed) + 8 * (fixed_rows - rows) // 2 * (fixed_columns + 1)
    results[:] = 0.0
    while True:
        ticket = take_ticket(address(settings) + 8 * TICKET)
        if ticket >= len(blocks):
            return
        box = top, bottom, left, right = blocks[ticket, 0], blocks[ticket, 1], blocks[ticket, 2], blocks[ticket, 3]
        is_awake = find_masks(masks, settings, tiles, box) and stages > 0
        start = tallies + 8 * ((TALLIES + schedule[stages, OWN] + MARGIN - top) * pitch + MARGIN - left)
        past = scratch + 8 * (MARGIN - left)
        # Each stage follows one band of rows behind the last. Stage 0 loads the buffers.
        for wave in range(top - MARGIN, bottom + (stages + 1) * depth, depth):
            if top <= wave < bottom and wave % TILE == 0:
                row_of_tiles = wave, min(wave + TILE, rows), left, right
                settle(maps, clock, limits, state, target, tiles, at(scratch, 0), row_of_tiles)
            for stage in range(stages + 1 if is_awake else 0):
                band, rim = wave - stage * depth, (stages - stage) * reach
                around = first, last, begin, end = top - rim, bottom + rim, left - rim, right + rim
                first, last, k = max(first, band), min(last, band + depth), (band - top + MARGIN) // TILE
                if first >= last or not masks[k, READ]:
                    continue
                if not wraps:
                    first, last, begin, end = max(first, 0), min(last, rows), max(begin, 0), min(end, columns)
                out = _behind(start, pitch, schedule[stage, OWN])
                now = _behind(start, pitch, schedule[max(stage - 1, 0), OWN])
                wanted = covering(begin, end, left) if first < last else 0
                computed = masks[k, COMPUTED] & wanted if stage else 0
                kept = masks[k, READ] & wanted & ~computed if rim else 0
                while computed:
                    low, high, computed = first_run(computed, left)
                    # Whole tiles and groups of rows only: what the extra cells hold is never used.
                    upper = first // ROWS_AT_ONCE * ROWS_AT_ONCE
                    lower, cell = -(-last // ROWS_AT_ONCE) * ROWS_AT_ONCE, upper * pitch + low
                    for lag in range(pasts.shape[1]):
                        layer, which = past + 8 * (lag * STRIDE - upper * past_pitch), (stage - 1, lag)
                        run = first, last, low, high
                        load_past(layer, past_pitch, pasts[which], past_weights[which], run, rows, columns)
                    states = at(out, cell), at(now, cell), at(start, cell)
                    sources = _sources(start + 8 * cell, pitch, schedule, stage)
                    soon, fetched = wave + depth + upper - band, (stage - 1) * LAYERS_AHEAD % max(len(fixed), 1)
                    # The first stages fetch what the next wave starts with, and the last but one where the last writes.
                    if stage == 1:
                        ahead, strides = at(address(state), soon * columns + low), (columns, rows * columns)
                    elif stage == 2:
                        ahead, strides = at(address(maps), (PEAK * rows + soon) * columns + low), (columns, 0)
                    elif stage == stages - 1:
                        ahead, strides = at(address(target), upper * columns + low), (columns, rows * columns)
                    else:
                        ahead, strides = at(start, soon * pitch + low), (pitch, STRIDE)
                    layers = at(past, low), at(first_fixed, upper * fixed_columns + low), ahead
                    fixed_ahead = at(first_fixed, (fetched * fixed_rows + soon - depth) * fixed_columns + low)
                    given = at(address(numbers), (stage - 1) * numbers.shape[1])
                    sizes = *fixed_strides, *strides, *fixed_strides, lower - upper, high - low
                    call(settings[LOOP], (*states, *sources, *layers, fixed_ahead, given, *sizes))
                    if not rim:
                        own, smooth = (out, start, now, tallies - 8 * left), stages > 1 and reach > 3
                        run = first, last, low, min(high, right)
                        store_band(target, limits, clock[STEP], smooth, tiles, own, run)
                while kept:
                    low, high, kept = first_run(kept, left)
                    if stage:
                        hold(out, start, size, (first, last, low, high))
                    else:
                        for source in range(1 + settings[OTHER]):
                            buffer = _behind(start, pitch, schedule[0, source])
                            load(buffer, other if source else state, (first, last, low, high))
                around = _within_reach(around, masks[k, COMPUTED], left, reach, columns)
                for i in range(size if rim and not wraps else 0):
                    mirror(out + 8 * i * STRIDE, pitch, limits[SIGN, i], settings, band, around, rows, columns)
        if is_awake:
            gather(results, tallies, size, right - left)

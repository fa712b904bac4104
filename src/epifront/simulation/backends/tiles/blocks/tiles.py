"""Which tiles are computed, and what is kept of each step: the new values, their extremes, and the maps."""

import math
from typing import Any

from epifront.arrays import Array
from epifront.codegen.tile_loops import STRIDE
from epifront.simulation.backends.tiles.blocks.masks import covering, first_run, marked
from epifront.simulation.backends.tiles.blocks.pointers import address, at, copy
from epifront.simulation.backends.tiles.blocks.tables import (
    ARRIVAL,
    AWAKE,
    EARLIER,
    ERROR,
    FLOOR,
    FRESH,
    HABITAT,
    HIGHEST,
    INFECTED,
    LEAST,
    LEVEL,
    LOWEST,
    NOW,
    OUTCOME,
    PEAK,
    SMALL,
    STIR,
    STIRRED,
    TALLIES,
    TILE,
    WOKEN,
    WRITTEN,
    Box,
)

_ROUNDING, _SUBNORMAL_GUARD = 1e-14, 1e-280


def _record(maps: Array, clock: Array, limits: Array, state: Array, earlier: Array, total: Any, box: Box) -> None:
    """Raise the peak of infection, and date its arrival between the last two states."""
    (size, rows, columns), (top, bottom, left, right) = state.shape, box
    count, level = right - left, clock[LEVEL]
    for row in range(top, bottom):
        first, started = row * columns + left, False
        for i in range(size):
            source = at(address(state), i * rows * columns + first)
            if limits[INFECTED, i] and started:
                for j in range(count):
                    total[j] += source[j]
            elif limits[INFECTED, i]:
                copy(total, source, count)
                started = True
        peak, arrivals = at(address(maps), PEAK * rows * columns + first), 0
        for j in range(count if started else 0):
            highest, now = peak[j], total[j]
            arrives = (highest < level) & (now >= level)
            peak[j], total[j] = now if now > highest else highest, now if arrives else 0.0
            arrivals += arrives
        for j in range(count if arrivals else 0):
            if total[j]:
                before = 0.0
                for i in range(size):
                    before += limits[INFECTED, i] * earlier[i, row, left + j]
                share = math.log(total[j] / level) / math.log(total[j] / before) if 0 < before < level else 0.5
                maps[ARRIVAL, row, left + j] = clock[NOW] - share * (clock[NOW] - clock[EARLIER])


def settle(
    maps: Array, clock: Array, limits: Array, state: Array, earlier: Array, tiles: Array, scratch: Any, box: Box
) -> None:
    """Finish what the last step left in one row of a block's tiles."""
    (size, rows, columns), (top, bottom, left, right) = state.shape, box
    fresh = marked(tiles, FRESH, top // TILE, left, right) & covering(left, right, left)
    while fresh:
        low, high, fresh = first_run(fresh, left)
        _record(maps, clock, limits, state, earlier, scratch, (top, bottom, low, min(high, columns)))
        for column in range(low, high, TILE):
            # The two copies of the state take turns, so they must agree on a tile that falls asleep.
            if not tiles[AWAKE, top // TILE, column // TILE]:
                for i in range(size):
                    for row in range(top, bottom):
                        place = (i * rows + row) * columns + column
                        copy(at(address(earlier), place), at(address(state), place), min(TILE, columns - column))
    for tile in range(left // TILE, (right - 1) // TILE + 1):
        tiles[FRESH, top // TILE, tile] = tiles[OUTCOME, top // TILE, tile] = 0


def _store(out: Any, new: Any, old: Any, embedded: Any, tallies: Any, bounds: tuple[float, ...], count: int) -> None:
    """Write a row, and keep for each column its extremes, its worst error and whether it has stirred."""
    floor, stir, small, least = bounds
    for j in range(count):
        value, before = new[j], abs(old[j])
        error = abs(value - embedded[j]) / (before + abs(value) + floor)
        error = error if error < math.inf else math.inf
        high, low, worst, most = tallies[j], tallies[j + STRIDE], tallies[j + 2 * STRIDE], tallies[j + 3 * STRIDE]
        tallies[j] = value if value > high else high
        tallies[j + STRIDE] = value if value < low else low
        tallies[j + 2 * STRIDE] = error if error > worst else worst
        value = value if (value > least) & (abs(value) > _SUBNORMAL_GUARD) else 0.0
        excess = abs(value - old[j]) - (stir if before < small else 0.0) - _ROUNDING * before
        tallies[j + 3 * STRIDE] = excess if excess > most else most
        out[j] = value


def store_band(
    target: Array, limits: Array, step: float, smooth: bool, tiles: Array, buffers: tuple[int, ...], box: Box
) -> None:
    """Write a band of tiles. Every other row of a `smooth` field tells all that is needed of it."""
    (size, rows, columns), (top, bottom, left, right), (new, old, embedded, tallies) = target.shape, box, buffers
    for i in range(size):
        bounds = limits[FLOOR, i], limits[STIR, i] * step, limits[SMALL, i], limits[LEAST, i]
        for row in range(top, bottom):
            place, out = (row * size + i) * STRIDE + left, at(address(target), (i * rows + row) * columns + left)
            if smooth and row % 2:
                copy(out, at(new, place), right - left)
            else:
                own = at(tallies, TALLIES * i * STRIDE + left)
                _store(out, at(new, place), at(old, place), at(embedded, place), own, bounds, right - left)
        for column in range(left, right, TILE):
            excess, stirred = at(tallies, (TALLIES * i + 3) * STRIDE + column), False
            for j in range(TILE):
                stirred |= excess[j] > 0.0
                excess[j] = 0.0
            tiles[OUTCOME, top // TILE, column // TILE] |= WRITTEN + STIRRED * stirred


def gather(results: Array, tallies: int, size: int, count: int) -> None:
    """Add the columns' tallies to the results, and clear them."""
    for i in range(size):
        tally = at(tallies, TALLIES * i * STRIDE)
        highest, lowest, error = results[HIGHEST, i], results[LOWEST, i], results[ERROR, i]
        for j in range(count):
            highest, lowest = max(highest, tally[j]), min(lowest, tally[j + STRIDE])
            error = max(error, tally[j + 2 * STRIDE])
            tally[j] = tally[j + STRIDE] = tally[j + 2 * STRIDE] = 0.0
        results[HIGHEST, i], results[LOWEST, i], results[ERROR, i] = highest, lowest, error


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

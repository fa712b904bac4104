"""Cutting the grid into blocks, so that threads which take them in turn finish together."""

import heapq
import math
from itertools import pairwise

import numpy as np

from epifront.arrays import Array
from epifront.codegen.tile_loops import BLOCK_WIDTH
from epifront.simulation.backends.tiles.blocks.tables import TILE

# Rows of tiles left around those that are awake, for an outbreak to grow into before the grid is cut again.
_ROOM = 3
# More ways to cut are not worth comparing.
_MOST_TRIED = 4


def blocks(awake: Array, shape: tuple[int, int], tallest: int, rim: float, threads: int) -> Array:
    """The top, bottom, left and right of each, those with most work first.

    None has more rows than `tallest`. Each repeats `rim` rows of the work above it and below it.
    """
    width = math.ceil(shape[1] / math.ceil(shape[1] / BLOCK_WIDTH) / TILE)
    lefts = range(0, awake.shape[1], width)
    strips = np.add.reduceat(awake, lefts, axis=1, dtype=int).T
    fewest = max(math.ceil(np.count_nonzero(awake.any(axis=1)) * TILE / tallest), 1)

    def cut(parts: int) -> list[tuple[float, int, int, int, int]]:
        found = [
            (_work(strip, top, bottom, rim / TILE), top, bottom, left, left + width)
            for left, strip in zip(lefts, strips, strict=True)
            for top, bottom in pairwise(_cuts(strip, parts, tallest // TILE))
        ]
        return sorted(found, reverse=True)

    tried = np.unique(np.linspace(fewest, fewest + threads - 1, _MOST_TRIED).round().astype(int)).tolist()
    best = min(map(cut, tried), key=lambda found: _time_taken([work for work, *_ in found], threads))
    return np.minimum(TILE * np.array([box for _, *box in best], dtype=np.int64), np.repeat(shape, 2))


def _cuts(strip: Array, parts: int, tallest: int) -> list[int]:
    """Into parts with as many tiles awake, and then into pieces that are short enough."""
    cuts, busy = {0, len(strip)}, np.flatnonzero(strip)
    if busy.size:
        done = np.cumsum(strip) - strip / 2
        cuts.update(np.searchsorted(done, strip.sum() * np.arange(1, parts) / parts).tolist())
        cuts.update((max(int(busy[0]) - _ROOM, 0), min(int(busy[-1]) + 1 + _ROOM, len(strip))))
    for top, bottom in pairwise(sorted(cuts)):
        pieces = math.ceil((bottom - top) / tallest)
        cuts.update(top + (bottom - top) * k // pieces for k in range(pieces))
    return sorted(cuts)


def _work(strip: Array, top: int, bottom: int, rim: float) -> float:
    return float(strip[top:bottom].sum() + rim * (strip[top] * (top > 0) + strip[bottom - 1] * (bottom < len(strip))))


def _time_taken(works: list[float], threads: int) -> float:
    """If each block goes to the first thread that is free."""
    free_at = [0.0] * threads
    for work in works:
        heapq.heapreplace(free_at, free_at[0] + work)
    return max(free_at)

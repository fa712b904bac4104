"""Where a block's stages lie in a thread's buffer.

The start and all stages share that buffer, each some rows further back. As the work moves down the block, each writes
over rows that another has just finished with, and which are still in the cache.
"""

import math

import numpy as np

from epifront.arrays import Array
from epifront.codegen.tile_loops import MARGIN, ROWS_AT_ONCE, SOURCES, STRIDE, TileLoops
from epifront.simulation.backends.tiles.blocks import tables
from epifront.simulation.backends.tiles.explicit_methods import Method, explicit_methods

# A plain pass keeps its second input this many bands behind the first, and its output twice as far.
_PLAIN_SETBACK = 3


class Layout:
    """A stage does a `band` of rows at a time. The `methods` are those that the loops and their margin can take."""

    def __init__(self, loops: TileLoops, shape: tuple[int, int]) -> None:
        most_stages = MARGIN // loops.stencil.reach
        self.methods = [
            one for one in explicit_methods() if one.stages <= most_stages and one.sources.shape[1] <= loops.sources
        ]
        self.band = math.ceil(loops.stencil.reach / ROWS_AT_ONCE) * ROWS_AT_ONCE
        # Tall blocks repeat less of their neighbours' work, but must stay in the cache.
        self.tallest = min(max(1024 // loops.size, 96), 512) // tables.TILE * tables.TILE
        rows = min(self.tallest, shape[0]) + 2 * MARGIN + 2 * tables.TILE
        # By method, and under None for a plain pass.
        self.schedules = {method: self._schedule(method) for method in (None, *self.methods)}
        setback = max(int(self.schedules[method].max()) for method in self.methods)
        # The doubles that each thread needs for the stages, and for the delayed terms.
        self.buffer_sizes = (
            (tables.TALLIES + setback + rows) * loops.size * STRIDE,
            (self.band * len(loops.system.lags) + 1) * STRIDE,
        )
        self.mask_rows = rows // tables.TILE

    def _schedule(self, method: Method | None) -> Array:
        if method is None:
            return (
                np.array([[0, *[1] * len(SOURCES)], [2, *[1] * len(SOURCES)]], dtype=np.int64)
                * _PLAIN_SETBACK
                * self.band
            )
        # The next stage reads a band until it has done the one below, and the start is read so by every stage.
        last_use = np.arange(method.stages) + 2
        last_use[0] = method.stages + 1
        for stage, sources in enumerate(method.sources, start=1):
            last_use[sources] = np.maximum(last_use[sources], stage)
        setbacks = np.r_[0, np.cumsum(last_use - np.arange(method.stages))] * self.band
        # A source that is not used has no weight, but must hold numbers.
        sources = np.pad(method.sources, ((1, 0), (0, len(SOURCES) - method.sources.shape[1])), "edge")
        return np.c_[setbacks, setbacks[sources]].astype(np.int64)


def aligned(size: int) -> Array:
    """Zeros that start on a line of the cache."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:size]

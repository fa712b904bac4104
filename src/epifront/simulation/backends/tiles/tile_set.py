"""Running a loop over the tiles that are awake, on as many threads as pay."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from epifront.arrays import Array
from epifront.codegen.simd import CompiledLoop
from epifront.codegen.tile_loops import TileLoops
from epifront.errors import InputError
from epifront.machine import usable_cores
from epifront.simulation.backends.tiles.blocks import compiled_loops, tables
from epifront.simulation.backends.tiles.explicit_methods import Method
from epifront.simulation.backends.tiles.layout import Layout, aligned
from epifront.simulation.backends.tiles.partition import blocks
from epifront.simulation.grid import BOUNDARIES
from epifront.simulation.plane.grid import PlaneGrid

# Waking a thread takes about as long as a step of this many values.
_VALUES_PER_THREAD = 12_000
# The grid is cut into blocks again when the tiles awake have changed by this share, or after so many passes.
_SHIFT, _PASSES_PER_CUT = 0.05, 200


def thread_count() -> int:
    if chosen := os.environ.get("EPIFRONT_THREADS"):
        if not chosen.isdecimal() or not 0 < int(chosen) <= 1024:
            raise InputError(f"EPIFRONT_THREADS is {chosen!r}. Set it to a whole number from 1 to 1024, or unset it.")
        return int(chosen)
    return usable_cores()


class TileSet:
    """Holds the state, a second copy that steps write to, the tiles, and the maps of arrival and peak.

    The result of a traversal does not depend on the number of threads.
    """

    def __init__(self, loops: TileLoops, grid: PlaneGrid, state: Array) -> None:
        self._shared, self.state, self.spare = compiled_loops(), state, np.zeros(state.shape)
        size, lags = len(state), len(loops.system.lags)
        self.tiles = np.zeros((5, *(-(-count // tables.TILE) for count in grid.shape)), dtype=np.uint8)
        self.maps, self.fixed = np.zeros((2, *grid.shape)), np.zeros((0, 1, 1))
        self.limits, self.clock = np.zeros((6, size)), np.zeros(4)
        self.layout = layout = Layout(loops, grid.shape)
        stages = max(method.stages for method in layout.methods)
        self.numbers = np.zeros((stages, len(loops.numbers)))
        self.pasts, self.past_weights = np.zeros((stages, lags, 4), dtype=np.int64), np.zeros((stages, lags, 4))
        self.settings = np.zeros(tables.TICKET + 1, dtype=np.int64)
        self.settings[[tables.REACH, tables.BAND]] = loops.stencil.reach, layout.band
        self.settings[[tables.BOUNDARY, tables.FOLDED]] = BOUNDARIES.index(grid.boundary), grid.folded
        self.everywhere = self.settings[tables.EVERYWHERE : tables.EVERYWHERE + 1]
        self.awake, self._wraps = 0, grid.boundary == "periodic"
        self._most_threads = max(1, min(thread_count(), state.size // _VALUES_PER_THREAD))
        self._results = np.zeros((self._most_threads, 3, size + 8))
        self._own: list[tuple[Array, ...]] = [
            (*map(aligned, layout.buffer_sizes), np.zeros((layout.mask_rows, 2), dtype=np.int64), results)
            for results in self._results
        ]
        self._pool = ThreadPoolExecutor(self._most_threads, "epifront")
        self._blocks, self._cut_for = np.zeros((0, 4), dtype=np.int64), (0, 0)
        # On average a stage's rim is half that of the first.
        self._rim, self._passes_since_cut = stages * loops.stencil.reach / 2, 0

    def _blocks_for(self, threads: int) -> Array:
        """Any blocks give the same result, so they are kept until the work has shifted."""
        self._passes_since_cut += 1
        were_threads, were_awake = self._cut_for
        has_shifted = abs(self.awake - were_awake) > _SHIFT * were_awake or self._passes_since_cut > _PASSES_PER_CUT
        if threads != were_threads or (threads > 1 and has_shifted):
            awake = self.tiles[tables.AWAKE] if threads > 1 else np.ones_like(self.tiles[tables.AWAKE])
            self._blocks = blocks(awake, self.state.shape[1:], self.layout.tallest, self._rim, threads)
            self._cut_for, self._passes_since_cut = (threads, self.awake), 0
        return self._blocks

    def traverse(
        self, loop: CompiledLoop | None, method: Method | None, source: Array, target: Array, other: Array | None = None
    ) -> list[list[float]]:
        """A step of a method, or without one a plain pass, or without a loop only what the last step left to do.

        Returns the highest value, the lowest and the worst error of each compartment.
        """
        threads = min(self._most_threads, self.awake * tables.TILE**2 * len(source) // _VALUES_PER_THREAD) or 1
        settings, schedule = self.settings, self.layout.schedules[method]
        settings[tables.LOOP], settings[tables.STAGES] = (loop.address, len(schedule) - 1) if loop else (0, 0)
        settings[tables.OTHER], settings[tables.TICKET] = other is not None, 0
        fields = source, source if other is None else other, target, self.fixed, self.maps
        shared: tuple[Array, ...] = (
            settings,
            schedule,
            self._blocks_for(threads),
            self.numbers,
            self.limits,
            self.clock,
            *fields,
            self.pasts,
            self.past_weights,
            self.tiles,
        )
        helpers = [self._pool.submit(self._shared.traverse, *shared, *own) for own in self._own[1:threads]]
        self._shared.traverse(*shared, *self._own[0])
        if not helpers:
            return self._results[0, :, : len(source)].tolist()
        for helper in helpers:
            helper.result()
        found = self._results[:threads, :, : len(source)]
        highest, _, error = found.max(axis=0).tolist()
        return [highest, found[:, tables.LOWEST].min(axis=0).tolist(), error]

    def accept(self, keep: bool) -> None:
        """Make the step just written the state."""
        self.state, self.spare = self.spare, self.state
        self.awake, self.everywhere[0] = self._shared.plan(self.tiles, keep, self._wraps)

    def settle(self) -> None:
        """Bring the maps up to date, which a step otherwise does for the one before it."""
        if self.tiles[tables.FRESH].any():
            self.traverse(None, None, self.state, self.spare)

    def wake_all(self) -> None:
        self.tiles[tables.AWAKE] = self.tiles[tables.HABITAT] | self._wraps
        self.awake, self.everywhere[0] = int(np.count_nonzero(self.tiles[tables.AWAKE])), self._wraps

    def use_habitat(self, habitat: Array | None) -> None:
        if habitat is None:
            self.tiles[tables.HABITAT] = 1
            return
        rows, columns = (np.arange(0, count, tables.TILE) for count in habitat.shape)
        self.tiles[tables.HABITAT] = np.logical_or.reduceat(np.logical_or.reduceat(habitat, rows), columns, axis=1)

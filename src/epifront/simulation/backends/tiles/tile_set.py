"""Running a loop over the tiles that are awake, on as many threads as pay."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from epifront.arrays import Array
from epifront.codegen.tile_loops import BLOCK_WIDTH, MARGIN, STRIDE, TileLoops
from epifront.errors import InputError
from epifront.machine import usable_cores
from epifront.simulation.backends.tiles.blocks import compiled_loops, tables
from epifront.simulation.grid import BOUNDARIES
from epifront.simulation.plane.grid import PlaneGrid

# Waking a thread takes about as long as a step of this many values.
_VALUES_PER_THREAD = 12_000


def thread_count() -> int:
    if chosen := os.environ.get("EPIFRONT_THREADS"):
        if not chosen.isdecimal() or not 0 < int(chosen) <= 1024:
            raise InputError(f"EPIFRONT_THREADS is {chosen!r}. Set it to a whole number from 1 to 1024, or unset it.")
        return int(chosen)
    return usable_cores()


def _tallest_block(loops: TileLoops) -> int:
    """Tall blocks repeat less of their neighbours' work, but must stay in the cache."""
    return min(max(1024 // (loops.size + loops.extras), 96), 512) // tables.TILE * tables.TILE


def buffer_sizes(loops: TileLoops) -> tuple[int, int]:
    """The doubles that each thread needs for the stages, and for the other layers."""
    rows = _tallest_block(loops) + 2 * MARGIN
    stages = tables.TALLIES + tables.SETBACKS[-1] * tables.TILE + rows
    return stages * loops.size * STRIDE, (rows * loops.extras + 1) * STRIDE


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
        self.numbers = np.zeros((5, len(loops.numbers)))
        self.pasts, self.past_weights = np.zeros((5, lags, 4), dtype=np.int64), np.zeros((5, lags, 4))
        self.settings = np.zeros(10, dtype=np.int64)
        self.settings[[tables.REACH, tables.BOUNDARY]] = loops.stencil.reach, BOUNDARIES.index(grid.boundary)
        self.settings[tables.FOLDED] = grid.folded
        self.settings[tables.WIDTH] = _even_share(grid.shape[1], math.ceil(grid.shape[1] / BLOCK_WIDTH))
        self.everywhere = self.settings[tables.EVERYWHERE : tables.EVERYWHERE + 1]
        self.awake, self._wraps, self._grid = 0, grid.boundary == "periodic", grid
        self._most_threads = max(1, min(thread_count(), state.size // _VALUES_PER_THREAD))
        self._tallest = _tallest_block(loops)
        self._heights = [self._block_height(threads) for threads in range(1, self._most_threads + 1)]
        self._results = np.zeros((self._most_threads, 3, size + 8))
        self._own: list[tuple[Array, ...]] = [
            (*map(_aligned, buffer_sizes(loops)), np.zeros((self._tallest + 2 * MARGIN, 4), dtype=np.int64), results)
            for results in self._results
        ]
        self._pool = ThreadPoolExecutor(self._most_threads, "epifront")

    def _block_height(self, threads: int) -> int:
        rows, across = self._grid.shape[0], math.ceil(self._grid.shape[1] / BLOCK_WIDTH)
        down = math.ceil(rows / self._tallest)
        while down * across % threads and down * across < 8 * threads:
            down += 1
        return _even_share(rows, down)

    def traverse(
        self, loop: int, stages: int, source: Array, target: Array, other: Array | None = None
    ) -> list[list[float]]:
        """Returns the highest value, the lowest and the worst error of each compartment."""
        threads = min(self._most_threads, self.awake * tables.TILE**2 * len(source) // _VALUES_PER_THREAD) or 1
        settings = self.settings
        settings[tables.LOOP], settings[tables.STAGES], settings[tables.TICKET] = loop, stages, 0
        settings[tables.HEIGHT], settings[tables.OTHER] = self._heights[threads - 1], other is not None
        fields = source, source if other is None else other, target, self.fixed, self.maps
        shared: tuple[Array, ...] = (
            settings,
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
            self.traverse(0, 0, self.state, self.spare)

    def wake_all(self) -> None:
        self.tiles[tables.AWAKE] = self.tiles[tables.HABITAT] | self._wraps
        self.awake, self.everywhere[0] = int(np.count_nonzero(self.tiles[tables.AWAKE])), self._wraps

    def use_habitat(self, habitat: Array | None) -> None:
        if habitat is None:
            self.tiles[tables.HABITAT] = 1
            return
        rows, columns = (np.arange(0, count, tables.TILE) for count in habitat.shape)
        self.tiles[tables.HABITAT] = np.logical_or.reduceat(np.logical_or.reduceat(habitat, rows), columns, axis=1)


def _even_share(count: int, parts: int) -> int:
    return math.ceil(count / parts / tables.TILE) * tables.TILE


def _aligned(size: int) -> Array:
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :]

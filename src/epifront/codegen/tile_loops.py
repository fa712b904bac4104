"""Generated loops over a rectangle of cells: diffusion, reactions and a stage's sum in one vectorised pass.

They work in a thread's own buffers, in which each row holds all its layers, STRIDE apart. With that fixed,
every neighbour is at a constant offset. A loop depends only on the structure of the problem.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.simd import CompiledLoop, SimdLoop, Strides, Value
from epifront.codegen.simd_expressions import Evaluation, finite, sqrt, total
from epifront.codegen.stepping import distinct_delays
from epifront.codegen.tile_rates import TileRates
from epifront.codegen.tile_stencil import AXES, Cells, Stencil
from epifront.model.switches import Switch
from epifront.model.system import derivatives

BLOCK_WIDTH, MARGIN = 320, 48
# The odd extra keeps rows from falling on the same sets of the cache.
STRIDE = BLOCK_WIDTH + 2 * MARGIN + 8
# The earlier stages that a stage may sum.
SOURCES = tuple(f"source{k}" for k in range(4))
STAGE_NUMBERS = ("t", "t_piece", "of_start", *(f"of_{name}" for name in SOURCES), "of_now", "of_rate")
# A wide stencil shares most of its rows with the next row's. More compartments than this make such a loop too long.
ROWS_AT_ONCE, _MOST_FOR_SEVERAL_ROWS = 4, 4
# The fixed layers that each stage fetches. Over a step that makes ten or more.
LAYERS_AHEAD = 2


class _Row(NamedTuple):
    """One row of a loop's body: its cells, its numbers by name, and the values of the loop's expressions."""

    cells: Cells
    number: Callable[[str], Value]
    values: tuple[Value, ...]


class TileLoops:
    """Three loops. The buffer `fixed` holds the stencil's layers and then the fields, and `past` the delayed terms.
    As they go, they fetch into the cache the cells of `ahead` and of `fixed_ahead`, which will soon be needed.

    `stage`: out = of_start start + of_source0 source0 + ... + of_now now + of_rate du/dt(now), with so many `sources`.
    `stiffness`: for each compartment, a bound on the fastest rate at which its reactions act.
    `solve`: out = (1 - of_rate J(now))^-1 source0, with J the Jacobian of the reactions.
    """

    def __init__(self, rates: TileRates, stencil: Stencil) -> None:
        self.rates, self.stencil, self.system = rates, stencil, rates.system
        self.size, self.sources = len(self.system.states), len(SOURCES) if stencil.order > 4 else 2
        self.numbers = [
            *STAGE_NUMBERS,
            *("hx", "hy", "threshold", "fading"),
            *(f"spread_{axis}{i}" for axis in "xy" for i in range(self.size)),
            *map(str, self.system.parameters),
            *(f"delay{g}" for g in range(len(distinct_delays(self.system)))),
            *(f"{limit}{k}" for limit in ("least", "most", "sign") for k in range(len(rates.jumps))),
        ]

    def packed(
        self,
        spacings: tuple[float, float],
        extinction: tuple[float, float],
        diffusion: Array,
        parameters: Array,
        delays: Array,
        widths: tuple[Array, Array, Array],
    ) -> Array:
        """The values of `numbers`, with those of the stage left at zero."""
        spread = [diffusion / spacing**2 for spacing in spacings]
        return np.concatenate(
            [np.zeros(len(STAGE_NUMBERS)), spacings, extinction, *spread, parameters, delays, *widths]
        )

    @cached_property
    def stage(self) -> CompiledLoop:
        def summed(row: _Row, i: int) -> Value:
            of_rate = row.number("of_rate")
            of_axes = [of_rate * row.number(f"spread_{axis}{i}") for axis in "xy"]
            names = "start", *SOURCES[: self.sources]
            states = [row.number(f"of_{name}") * row.cells(name, i, 0, 0) for name in names]
            diffusion = self.stencil.terms(row.cells, i, row.number("of_now"), of_axes)
            return total([of_rate * self._on_habitat(row, row.values[i]), *states, *diffusion])

        several = self.stencil.smooth and self.size <= _MOST_FOR_SEVERAL_ROWS
        return self._compiled(self.rates.rates, summed, ROWS_AT_ONCE if several else 1)

    def _on_habitat(self, row: _Row, value: Value) -> Value:
        if not self.stencil.uneven:
            return value
        return (row.cells("fixed", self.stencil.layers - 1, 0, 0) > 0.0).choose(value, 0.0)

    @cached_property
    def _jacobian(self) -> dict[tuple[int, int], sp.Expr]:
        return derivatives(self.rates.rates, self.system.states)

    def _entries(self, row: _Row) -> dict[tuple[int, int], Value]:
        pairs = zip(self._jacobian, row.values, strict=True)
        return {place: self._on_habitat(row, finite(value)) for place, value in pairs}

    @cached_property
    def stiffness(self) -> CompiledLoop:
        @lru_cache(maxsize=1)
        def bounds(row: _Row) -> list[Value]:
            entries, found = self._entries(row), [0.0 * row.number("of_rate")] * self.size
            for (i, k), entry in entries.items():
                if (k, i) in entries:
                    found[i] += abs(entry) if i == k else sqrt(abs(entry * entries[k, i]))
            return found

        return self._compiled(list(self._jacobian.values()), lambda row, i: bounds(row)[i])

    @cached_property
    def solve(self) -> CompiledLoop:
        solved = lru_cache(maxsize=1)(self._eliminated)
        return self._compiled(list(self._jacobian.values()), lambda row, i: solved(row)[i])

    def _eliminated(self, row: _Row) -> list[Value]:
        """Rows are never swapped, which would mix the rounding of the susceptibles into the infected."""
        every, of_rate = range(self.size), row.number("of_rate")
        matrix = {(i, i): of_rate.loop.constant(1.0) for i in every}
        matrix |= {(i, k): float(i == k) - of_rate * entry for (i, k), entry in self._entries(row).items()}
        new = [row.cells(SOURCES[0], i, 0, 0) for i in every]
        for p in every:
            matrix[p, p] = 1.0 / matrix[p, p]
            for i in (i for i in every[p + 1 :] if (i, p) in matrix):
                share = matrix[i, p] * matrix[p, p]
                new[i] -= share * new[p]
                for k in (k for k in every[p + 1 :] if (p, k) in matrix):
                    matrix[i, k] = matrix.get((i, k), 0.0) - share * matrix[p, k]
        for p in reversed(every):
            for k in (k for k in every[p + 1 :] if (p, k) in matrix):
                new[p] -= matrix[p, k] * new[k]
            new[p] *= matrix[p, p]
        return new

    def _compiled(
        self, expressions: list[sp.Expr], result: Callable[[_Row, int], Value], rows: int = 1
    ) -> CompiledLoop:
        """`result` gives a compartment's new value in a row."""
        widths = {}
        for k, across in enumerate(self.rates.widths):
            least, most, sign = sp.symbols(f"least{k} most{k} sign{k}")
            widths[sp.Symbol(f"width{k}")] = sign * Switch(across - most, most, Switch(across - least, across, least))
        shared, reduced = sp.cse([e.xreplace(widths) for e in expressions], sp.numbered_symbols("c"), order="none")
        buffers: dict[str, Strides] = dict.fromkeys(("out", "now", "start", *SOURCES), (self.size * STRIDE, STRIDE))
        buffers |= {"past": (len(self.system.lags) * STRIDE, STRIDE), "fixed": None, "ahead": None, "fixed_ahead": None}
        loop = SimdLoop(buffers, rows)
        number = lru_cache(maxsize=None)(lambda name: loop.number(self.numbers.index(name)))
        body = [self._row(loop, offset, number, shared, reduced) for offset in range(rows)]
        for layer, offset in product(
            range(min(self.stencil.layers + len(self.rates.fields), LAYERS_AHEAD)), range(rows)
        ):
            loop.prefetch("fixed_ahead", layer, offset)
        # One compartment at a time, so that the rows which its stencils share stay in registers.
        for i in range(self.size):
            for offset, row in enumerate(body):
                loop.prefetch("ahead", i, offset)
                loop.store("out", i, offset, result(row, i))
        return loop.compiled()

    def _row(
        self, loop: SimdLoop, offset: int, number: Callable[[str], Value], shared: list, reduced: list[sp.Expr]
    ) -> _Row:
        places = {f"u{i}": ("now", i) for i in range(self.size)}
        places |= {f"field{k}": ("fixed", self.stencil.layers + k) for k in range(len(self.rates.fields))}
        places |= {str(lag.symbol): ("past", k) for k, lag in enumerate(self.system.lags)}
        slopes = {f"d{name}{i}": (i, *axis) for i in range(self.size) for name, axis in zip("xy", AXES, strict=True)}

        def cells(buffer: str, layer: int, down: int, on: int) -> Value:
            return loop.load(buffer, layer, offset + down, on)

        def read(name: str) -> Value:
            if name in slopes:
                i, down, on = slopes[name]
                return 0.5 * (cells("start", i, down, on) - cells("start", i, -down, -on))
            return cells(*places[name], 0, 0) if name in places else number(name)

        evaluate = Evaluation(loop, read)
        for symbol, part in shared:
            evaluate.known[symbol] = evaluate(part)
        return _Row(cells, number, tuple(map(evaluate, reduced)))


tile_rates = lru_cache(maxsize=64)(TileRates)
tile_loops = lru_cache(maxsize=64)(TileLoops)

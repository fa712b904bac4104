"""Generated loops over a rectangle of cells: diffusion, reactions and a stage's sum in one vectorised pass.

They work in a thread's own buffers, in which each row holds all its layers, STRIDE apart. With that fixed,
every neighbour is at a constant offset. The source depends only on the structure of the problem.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen import scalar_library
from epifront.codegen.cache import compiled
from epifront.codegen.source import statements
from epifront.codegen.stepping import distinct_delays
from epifront.codegen.tile_rates import TileRates
from epifront.model.switches import Switch
from epifront.model.system import derivatives

BLOCK_WIDTH, MARGIN = 256, 32
# The odd extra keeps rows from falling on the same sets of the cache.
STRIDE = BLOCK_WIDTH + 2 * MARGIN + 8
STAGE_NUMBERS = ("t", "t_piece", "of_start", "of_second", "of_fourth", "of_now", "of_rate")
TWELFTH_ORDER = (-5369 / 1800, 12 / 7, -15 / 56, 10 / 189, -1 / 112, 2 / 1925, -1 / 16632)

_EAST, _NORTH = "x", "y"
_ARGUMENTS = "out, now, start, second, fourth, extra, numbers, rows, columns"
_SIGNATURE = f"void({'CPointer(f8), ' * 7}i8, i8)"


@dataclass(frozen=True)
class Stencil:
    """`smooth`: twelfth order. Otherwise fourth order, limited so that no density turns negative.

    `links[i]` is None if compartment i does not move. On an `uneven` plane it is the first of its four layers
    of weights, and the layer after all these is 1 on habitat and 0 elsewhere. `square` cells save some work.
    """

    smooth: bool
    uneven: bool
    links: tuple[int | None, ...]
    square: bool = False

    @property
    def reach(self) -> int:
        return 6 if self.smooth else 2

    @property
    def layers(self) -> int:
        return 4 * len(set(self.links) - {None}) + 1 if self.uneven else 0

    @property
    def roughest(self) -> float:
        """The largest eigenvalue along one axis, at unit rate and spacing."""
        return 2 * sum(map(abs, TWELFTH_ORDER)) + TWELFTH_ORDER[0] if self.smooth else 16 / 3

    def terms(self, i: int) -> list[str]:
        """Those of  of_now now + of_rate D lap(now).  Each starts with its constants, which leave the loop."""
        own, link = _cell("now", i), self.links[i]
        if link is None:
            return [f"of_now * {own}"]
        across, along = f"of_rate * spread_x{i}", f"of_rate * spread_y{i}"
        if not self.smooth:
            return [
                f"of_now * {own}",
                f"{across} * {self._limited(i, _EAST, link)}",
                f"{along} * {self._limited(i, _NORTH, link + 2)}",
            ]
        centre = f"(of_now + {TWELFTH_ORDER[0]!r} * ({across} + {along})) * {own}"
        if self.square:
            return [centre, f"{across} * {_rings(i, _EAST, _NORTH)}"]
        return [centre, f"{across} * {_rings(i, _EAST)}", f"{along} * {_rings(i, _NORTH)}"]

    def _limited(self, i: int, step: str, link: int) -> str:
        u = {k: _cell("now", i, k, step) for k in range(-2, 3)}
        near = [f"({u[side]} - {u[0]})" for side in (1, -1)]
        far = [f"limited({u[2 * side]} - {u[0]}, {u[side]})" for side in (1, -1)]
        if not self.uneven:
            return f"({4 / 3!r} * ({' + '.join(near)}) - {1 / 12!r} * ({' + '.join(far)}))"
        return (
            f"({_cell('extra', link)} * {near[0]} + {_cell('extra', link, -1, step)} * {near[1]}"
            f" - {_cell('extra', link + 1, 1, step)} * {far[0]} - {_cell('extra', link + 1, -1, step)} * {far[1]})"
        )


def _rings(i: int, *steps: str) -> str:
    """The neighbours at each distance along some axes, times their weight."""

    def ring(k: int) -> str:
        return " + ".join(f"({_cell('now', i, k, step)} + {_cell('now', i, -k, step)})" for step in steps)

    return f"({' + '.join(f'{weight!r} * ({ring(k)})' for k, weight in enumerate(TWELFTH_ORDER) if k)})"


def _cell(buffer: str, layer: int, count: int = 0, step: str = _EAST) -> str:
    """The value `count` cells away. The buffer `extra` has its own number of layers, and so its own index."""
    index, pitch = ("e", "EXTRA_PITCH") if buffer == "extra" else ("j", "PITCH")
    return f"{buffer}[{index} + ({layer * STRIDE} + {count} * {pitch if step == _NORTH else 1})]"


class TileLoops:
    """The addresses of three loops. `extra` holds the stencil's layers, then the fields, then the delayed terms.

    `stage`: out = of_start start + of_second second + of_fourth fourth + of_now now + of_rate du/dt(now).
    `stiffness`: for each compartment, a bound on the fastest rate at which its reactions act.
    `solve`: out = (1 - of_rate J(now))^-1 second, with J the Jacobian of the reactions.
    """

    def __init__(self, rates: TileRates, stencil: Stencil) -> None:
        self.rates, self.stencil, self.system = rates, stencil, rates.system
        self.size = len(self.system.states)
        self.extras = stencil.layers + len(rates.fields) + len(self.system.lags)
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
    def stage(self) -> int:
        def ending(rates: list[str]) -> list[str]:
            lines = []
            for i, rate in enumerate(rates):
                if self.stencil.uneven:
                    rate = f"({rate} if {_cell('extra', self.stencil.layers - 1)} > 0.0 else 0.0)"
                earlier = [f"of_{name} * {_cell(name, i)}" for name in ("start", "second", "fourth")]
                terms = [*earlier, *self.stencil.terms(i), f"of_rate * {rate}"]
                lines.append(f"new{i} = {' + '.join(terms)}")
            return lines

        return self._compiled(self.rates.rates, ending)

    @cached_property
    def _jacobian(self) -> dict[tuple[int, int], sp.Expr]:
        return derivatives(self.rates.rates, self.system.states)

    @cached_property
    def stiffness(self) -> int:
        def ending(entries: list[str]) -> list[str]:
            lines, bounds = self._entries(entries), [["0.0"] for _ in range(self.size)]
            for i, k in self._jacobian:
                if (k, i) in self._jacobian:
                    bounds[i].append(f"abs(a{i}_{i})" if i == k else f"sqrt(abs(a{i}_{k} * a{k}_{i}))")
            return lines + [f"new{i} = {' + '.join(parts)}" for i, parts in enumerate(bounds)]

        return self._compiled(list(self._jacobian.values()), ending)

    @cached_property
    def solve(self) -> int:
        return self._compiled(
            list(self._jacobian.values()), lambda entries: self._entries(entries) + self._elimination()
        )

    def _entries(self, entries: list[str]) -> list[str]:
        habitat = f"{_cell('extra', self.stencil.layers - 1)} * " if self.stencil.uneven else ""
        return [f"a{i}_{k} = {habitat}finite({entry})" for (i, k), entry in zip(self._jacobian, entries, strict=True)]

    def _elimination(self) -> list[str]:
        """Rows are never swapped, which would mix the rounding of the susceptibles into the infected."""
        every = range(self.size)
        filled = {*self._jacobian, *((i, i) for i in every)}
        lines = [
            f"m{i}_{k} = {float(i == k)}" + (f" - of_rate * a{i}_{k}" if (i, k) in self._jacobian else "")
            for i, k in sorted(filled)
        ]
        lines += [f"new{i} = {_cell('second', i)}" for i in every]
        for p in every:
            lines.append(f"m{p}_{p} = 1.0 / m{p}_{p}")
            for i in (i for i in every[p + 1 :] if (i, p) in filled):
                lines += [f"share = m{i}_{p} * m{p}_{p}", f"new{i} -= share * new{p}"]
                for k in (k for k in every[p + 1 :] if (p, k) in filled):
                    lines.append(f"m{i}_{k} = {f'm{i}_{k}' if (i, k) in filled else ''} - share * m{p}_{k}")
                    filled.add((i, k))
        for p in reversed(every):
            known = "".join(f" - m{p}_{k} * new{k}" for k in every[p + 1 :] if (p, k) in filled)
            lines.append(f"new{p} = (new{p}{known}) * m{p}_{p}")
        return lines

    def _reads(self) -> dict[str, str]:
        layers = count(self.stencil.layers)
        reads = {f"field{k}": _cell("extra", next(layers)) for k in range(len(self.rates.fields))}
        reads |= {str(lag.symbol): _cell("extra", next(layers)) for lag in self.system.lags}
        for i in range(self.size):
            reads[f"u{i}"] = _cell("now", i)
            for axis in (_EAST, _NORTH):
                reads[f"d{axis}{i}"] = f"0.5 * ({_cell('start', i, 1, axis)} - {_cell('start', i, -1, axis)})"
        return reads

    def _compiled(self, expressions: list[sp.Expr], ending: Callable[[list[str]], list[str]]) -> int:
        widths = {}
        for k, across in enumerate(self.rates.widths):
            least, most, sign = sp.symbols(f"least{k} most{k} sign{k}")
            widths[sp.Symbol(f"width{k}")] = sign * Switch(across - most, most, Switch(across - least, across, least))
        reads = self._reads()
        constants: dict[sp.Expr, sp.Symbol] = {}
        expressions = [_without_constants(e.xreplace(widths), set(reads), constants) for e in expressions]
        used = {symbol.name for expression in expressions for symbol in expression.free_symbols}
        once, values = statements(list(constants), scalar=True)
        once += [f"{symbol} = {value}" for symbol, value in zip(constants.values(), values, strict=True)]
        shared, results = statements(expressions, scalar=True)
        body = [f"{symbol} = {read}" for symbol, read in reads.items() if symbol in used] + shared + ending(results)
        body += [f"{_cell('out', i)} = new{i}" for i in range(self.size)]
        lines = [f"{name} = numbers[{k}]" for k, name in enumerate(self.numbers)] + once
        lines += ["for row in range(rows):", "    for column in range(columns):"]
        body = ["j, e = row * PITCH + column, row * EXTRA_PITCH + column", *body]
        pitches = f"PITCH, EXTRA_PITCH = {self.size * STRIDE}, {self.extras * STRIDE}"
        source = "\n    ".join([f"def loop({_ARGUMENTS}):", *lines, *(f"        {line}" for line in body)])
        module = compiled(
            f"{inspect.getsource(scalar_library)}\n{pitches}\n\n{source}\n", {"loop": _SIGNATURE}, by_address=True
        )
        return int(module.loop.address)


def _without_constants(expression: sp.Expr, cell: set[str], constants: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Name the parts that are the same in every cell, since a call left in the loop keeps it from being vectorised."""
    if expression.is_Atom:
        return expression
    if not any(symbol.name in cell for symbol in expression.free_symbols):
        return constants.setdefault(expression, sp.Symbol(f"constant{len(constants)}"))
    return expression.func(*(_without_constants(arg, cell, constants) for arg in expression.args))


tile_rates = lru_cache(maxsize=64)(TileRates)
tile_loops = lru_cache(maxsize=64)(TileLoops)

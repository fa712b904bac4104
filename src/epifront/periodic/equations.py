"""A model as rows of equations, which read their unknowns directly or through delays and kernels.

The unknowns are the compartments, and then each expression on which a kernel or a distributed delay acts. A row gives
the rate of its unknown, or if that is `instant` its value. A generation is instant: u(t) = next(u(t - 1)).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.cancellation import LIBRARY, without_cancellation
from epifront.codegen.numerics import Numerics
from epifront.codegen.transport import MOVEMENTS
from epifront.codegen.vectorised import ArrayFunction, stacked
from epifront.errors import InputError
from epifront.model.model import value_in
from epifront.model.scope import T, X
from epifront.model.switches import Jump, Switch, conditions
from epifront.model.system import System, derivatives
from epifront.operators.density import Density

# The factor on all new infections, in the equations from which R0 comes.
SHARE = sp.Symbol("share")

# Each unknown and then each channel, as arrays whose last axis is place.
Values = list[Any]


class Channel(NamedTuple):
    """An unknown as seen a fixed `lag` ago, or through a density of waiting times or of displacements."""

    source: int
    lag: float = 0.0
    wait: Density | None = None
    displacement: Density | None = None

    @property
    def looks_back(self) -> bool:
        return bool(self.lag or self.wait)


class Space(Protocol):
    """Operators along the bearing, on arrays whose last axis is place."""

    places: Array

    def drops(self, densities: Array) -> Array: ...

    def gain(self, fluxes: Array, densities: Array) -> Array: ...

    def convolved(self, channel: Channel, values: Array) -> Array: ...


class Formulas:
    """Expressions, with their derivatives by the `symbols` and the conditions of their switches in those."""

    def __init__(self, expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], groups: tuple) -> None:
        self.expressions, self._symbols, self._groups = expressions, symbols, groups

    @cached_property
    def function(self) -> ArrayFunction:
        return ArrayFunction(
            [without_cancellation(one, tuple(self._symbols)) for one in self.expressions], self._groups
        )

    @cached_property
    def partials(self) -> tuple[list[tuple[int, int]], ArrayFunction]:
        entries = derivatives(self.expressions, self._symbols)
        return list(entries), ArrayFunction(list(entries.values()), self._groups)

    def switches(self, kind: type[Switch]) -> ArrayFunction | None:
        tests = [test for test in conditions(self.expressions, kind) if test.has(*self._symbols)]
        return ArrayFunction(tests, self._groups) if tests else None


class Rows:
    """Generated once for a system. `written` stands in for its equations, and `arguments` for its convolutions'."""

    def __init__(self, system: System, written: Sequence[sp.Expr], arguments: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.system, rows, unknowns = system, list(written), list(system.states)
        convolutions, used = list[tuple[sp.Symbol, int, sp.Expr]](), set().union(*(row.free_symbols for row in rows))
        for symbol, (distribution, argument) in reversed(system.scope.convolutions.items()):
            if symbol in used:
                convolutions.insert(0, (symbol, distribution, arguments.get(symbol, argument)))
                used |= convolutions[0][2].free_symbols
        lags = [(lag.symbol, lag.compartment, lag.delay) for lag in system.lags if lag.symbol in used]
        earlier = {}
        if system.next:
            earlier = {state: sp.Symbol(f"last{index}") for index, state in enumerate(system.states) if state in used}
            lags = [(symbol, source, delay + 1) for symbol, source, delay in lags]
            lags += [(symbol, system.states.index(state), sp.S.One) for state, symbol in earlier.items()]
            earlier[T] = T - 1
        # Each channel's symbol, its source, and its delay or the number of its distribution.
        self.lags, self.convolutions = lags, []
        for symbol, distribution, argument in convolutions:
            if system.next or argument not in system.states:
                rows.append(argument)
                unknowns.append(argument := sp.Symbol(f"argument{len(unknowns)}"))
            self.convolutions.append((symbol, unknowns.index(argument), distribution))
        self.symbols = [*unknowns, *(entry[0] for entry in (*self.lags, *self.convolutions))]
        self.instant = np.arange(len(unknowns)) >= (0 if system.next else len(system.states) - len(system.instant))
        groups = self.symbols, system.parameters, (T, X, *system.direction, SHARE), system.drops
        rows = [row.xreplace(earlier) for row in rows]
        self.all = Formulas(rows, self.symbols, groups)
        self.rates = Formulas(rows[: (~self.instant).sum()], self.symbols, groups)
        self.each = [Formulas([row], self.symbols, groups) for row in rows]
        parts = [operator.flux(system) for operator in MOVEMENTS]
        fluxes = [sp.Add(*(part.get(index, 0) for part in parts)) for index in range(len(system.states))]
        self.fluxes = Formulas(fluxes, [*system.states, *system.drops], groups) if system.movement else None

    @cached_property
    def switches(self) -> dict[Formulas, ArrayFunction | None]:
        """Those that must be located within an element. A front that moves steadily smooths out a kink by itself."""
        return {
            formulas: formulas.switches(Switch if self.system.next else Jump) for formulas in (self.rates, *self.each)
        }


@lru_cache(maxsize=64)
def rows_of(system: System) -> Rows:
    return Rows(system, system.as_written, {})


class Equations:
    """The rows at a model's values. Places are distances along its bearing."""

    def __init__(self, numerics: Numerics, rows: Rows | None = None, share: float = 1.0) -> None:
        self.numerics, self.rows, self._share = numerics, rows or rows_of(numerics.system), share
        self.instant, self.size, self.compartments = self.rows.instant, len(self.rows.instant), numerics.size
        self.channels = [Channel(source, value_in(numerics.model, delay)) for _, source, delay in self.rows.lags]
        for _, source, index in self.rows.convolutions:
            density, is_delay = numerics.distributions[index].density, numerics.system.distributions[index].is_delay
            self.channels.append(Channel(source, wait=density) if is_delay else Channel(source, displacement=density))
        self._parameters = numerics.parameters.tolist()

    def evaluate(
        self, function: ArrayFunction, values: Values | Array, t: Any, places: Array, drops: Any = ()
    ) -> Values:
        east, north = self.numerics.direction
        where = t, places if east >= 0 else -places, east, north, self._share
        return function.values(LIBRARY, values, np.array(self._parameters), where, drops)

    def moved(self, densities: Array, t: Any, space: Space) -> Array:
        """What each compartment gains by movement."""
        assert self.rows.fluxes
        function, drops, shape = self.rows.fluxes.function, space.drops(densities), densities.shape[1:]
        return space.gain(stacked(self.evaluate(function, densities, t, space.places, drops), shape), densities)

    def order(self, past_is_known: bool) -> list[int]:
        """The instant unknowns and the channels, each after what it reads.

        Either the past is known, and the channels that look back are left out, or else all the compartments are.
        """
        number = {symbol: index for index, symbol in enumerate(self.rows.symbols)}
        first = 0 if past_is_known else self.compartments
        reads = {
            index: [number[symbol] for symbol in self.rows.all.expressions[index].free_symbols & number.keys()]
            for index in range(first, self.size)
            if self.instant[index]
        }
        for index, channel in enumerate(self.channels, start=self.size):
            if not (past_is_known and channel.looks_back):
                reads[index] = [channel.source]
        try:
            return [index for index in TopologicalSorter(reads).static_order() if index in reads]
        except CycleError:
            raise InputError("a definition depends on its own present value. Give it a delay above zero.") from None

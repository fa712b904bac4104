"""A model's equations in symbols: everything that does not depend on the parameters' values."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import sympy as sp

from epifront.model.algebra import derivative, substituted, symbols_in
from epifront.model.distributions import FAMILIES, Distribution, read_distribution
from epifront.model.origin import Origin
from epifront.model.scope import Scope, T, X, Y
from epifront.model.switches import Jump, Switch, conditions
from epifront.model.syntax import parse
from epifront.model.tokens import ExpressionError

EXPRESSION_TABLES = ("equations", "diffusion", "disease_free", "new_infections")
MOVEMENT_TABLES = ("diffusion", "cross_diffusion", "velocity")


class ModelEntry(NamedTuple):
    """An expression, and where the model has it. `place` is its compartment, then any axis or second compartment."""

    table: str
    key: str
    place: tuple[int, ...]
    expression: sp.Expr


class Lag(NamedTuple):
    """A compartment a fixed `delay` ago, and seen `through` these of the system's distributions."""

    symbol: sp.Symbol
    compartment: int
    delay: sp.Expr
    through: tuple[int, ...] = ()


class Convolution(NamedTuple):
    """One of the system's distributions, applied to an expression that may hold earlier convolutions."""

    symbol: sp.Symbol
    distribution: int
    argument: sp.Expr


class System:
    """Shared by every model that `with_parameters` derives, and so the key for generated code.

    `exact_rates` hold the `convolutions`. In `rates` each kernel and distributed delay acts on the compartments
    themselves, as a lag, which is right at uniform states and to first order beside them. Without any, they are alike.

    The `instant` compartments are the `renewals`, definitions with a past. Their rate is what they should be less what
    they are, and is zero at all times.

    A model in generations has the exact densities one step later in `next`. Its rates are those less the present
    ones, which gives its equilibria but not their stability.
    """

    def __init__(
        self,
        tables: Mapping[str, Mapping[str, Any]],
        parameters: Sequence[str],
        renewals: Sequence[str],
        origin: Origin,
    ) -> None:
        compartments = [*tables["equations"], *tables["next"], *renewals]
        self.rate_table = "next" if tables["next"] else "equations"
        named = [(table, name, text) for table in FAMILIES for name, text in tables[table].items()]
        self.scope = Scope(compartments, parameters, [name for _, name, _ in named])
        self.scope.define({name: text for name, text in tables["definitions"].items() if name not in renewals}, origin)
        self.instant = tuple(range(len(compartments) - len(renewals), len(compartments)))
        self.distributions: list[Distribution] = []
        for table, name, text in named:
            with origin.reading(table, name, text):
                self.distributions.append(read_distribution(self.scope, table, name, text))
        self.states, self.parameters = self.scope.states, self.scope.parameters
        # For the flux along one direction: minus each density's gradient, and its second derivative.
        self.drops, self.curvatures = (sp.symbols(f"{name}:{len(compartments)}") for name in ("drop", "curvature"))
        self.direction = sp.symbols("east north")
        texts, trees, spent = list(_texts(tables, compartments)), [], 0
        for table, key, _, text in texts:
            with origin.reading(table, key, text):
                trees.append(parse(text))
                spent += self.scope.extent(trees[-1], spent)[0]
        found, exact, following = [], {}, []
        self.exact_new_infections: dict[int, sp.Expr] = {}
        for (table, key, place, text), tree in zip(texts, trees, strict=True):
            with origin.reading(table, key, text):
                expression = self._checked(table, self.scope.build(tree))
                if table == "next":
                    following.append(expression)
                if table == "new_infections":
                    self.exact_new_infections[place[0]] = expression
                if table in ("definitions", "next"):
                    table, expression = "equations", expression - self.states[place[0]]
                if table == "equations":
                    exact[place[0]] = expression
                found.append(ModelEntry(table, key, place, self.scope.near_uniform(expression)))
        self.entries = {t: {e.place[0]: e.expression for e in found if e.table == t} for t in EXPRESSION_TABLES}
        self.movement = tuple(entry for entry in found if entry.table in MOVEMENT_TABLES)
        self.rates = tuple(self.entries["equations"].values())
        self.lags = tuple(Lag(symbol, *key) for key, symbol in self.scope.lags.items())
        self.exact_rates, self.next = tuple(exact.values()), tuple(following)
        self.periods: dict[str, sp.Expr] = {}
        for key, text in tables["period"].items():
            with origin.reading("period", key, text):
                self.periods[key] = self._checked("period", self.scope.read(text))
        self.convolutions = self._convolutions_in_use()
        self._refuse_instant_circles(compartments, origin)

    def _convolutions_in_use(self) -> tuple[Convolution, ...]:
        used, found = set().union(*(rate.free_symbols for rate in self.exact_rates)), []
        for symbol, (index, argument) in reversed(self.scope.convolutions.items()):
            if symbol in used:
                used |= argument.free_symbols
                found.append(Convolution(symbol, index, argument))
        return tuple(reversed(found))

    def _refuse_instant_circles(self, names: list[str], origin: Origin) -> None:
        present = dict(zip(self.states, range(len(names)), strict=True))
        present |= {lag.symbol: lag.compartment for lag in self.lags if not self.looks_back(lag)}
        meanings = {i: self.rates[i] + self.states[i] for i in self.instant}
        try:
            TopologicalSorter(
                {i: [present[s] for s in e.free_symbols & present.keys()] for i, e in meanings.items()}
            ).prepare()
        except CycleError as error:
            message = "this depends on its own present value. It may refer to itself only through a delay."
            raise origin.error("definitions", names[error.args[1][0]], message) from None

    def looks_back(self, lag: Lag) -> bool:
        return lag.delay != 0 or any(self.distributions[index].is_delay for index in lag.through)

    def _checked(self, table: str, expression: sp.Expr) -> sp.Expr:
        if table in ("disease_free", "period") and not self.is_constant(expression):
            raise ExpressionError("this must be a constant. Write it with numbers and parameters alone.")
        if table in MOVEMENT_TABLES and expression.has(*self.scope.lags.values(), *self.scope.convolutions):
            raise ExpressionError(
                "movement cannot depend on a delayed density, or on a kernel. Use the local, present one."
            )
        if table in MOVEMENT_TABLES and any(test.has(*self.states) for test in conditions([expression], Jump)):
            raise ExpressionError(
                "movement cannot jump as a density changes. Write a steep tanh, or min and max, for step and if."
            )
        return expression

    @cached_property
    def only_diffuses(self) -> bool:
        """Whether all movement is at constant rates in [diffusion]."""
        return all(entry.table == "diffusion" and self.is_constant(entry.expression) for entry in self.movement)

    def is_constant(self, expression: sp.Expr) -> bool:
        return symbols_in(expression) <= self._parameter_set

    def is_coefficient(self, expression: sp.Expr) -> bool:
        """Whether it holds no density. It may vary with time and place."""
        return symbols_in(expression) - self._parameter_set <= {T, X, Y}

    @cached_property
    def as_written(self) -> tuple[sp.Expr, ...]:
        """For each compartment, exactly: its rate, its next value, or for a renewal its present one."""
        return self.next or tuple(
            rate + self.states[index] if index in self.instant else rate for index, rate in enumerate(self.exact_rates)
        )

    @property
    def is_autonomous(self) -> bool:
        """Whether time is continuous, and the rules are the same at all times and places."""
        return not (self.coordinates or self.next)

    @cached_property
    def _parameter_set(self) -> frozenset[sp.Symbol]:
        return frozenset(self.parameters)

    @cached_property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The compartments, then their delayed values."""
        return (*self.states, *(lag.symbol for lag in self.lags))

    @cached_property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        """Those of t, x and y that the equations or the movement mention."""
        expressions = [*self.rates, *(entry.expression for entry in self.movement)]
        return tuple(symbol for symbol in (T, X, Y) if any(symbol in symbols_in(e) for e in expressions))

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        """The expression when the past equals the present, at time and place zero."""
        past = {lag.symbol: self.states[lag.compartment] for lag in self.lags}
        return substituted(expression, past | dict.fromkeys((T, X, Y), sp.S.Zero))

    def mentioned(self, expression: sp.Expr) -> set[int]:
        """The compartments in it, now or in the past. At rest some may cancel, as in a flow less its delayed copy."""
        return {self._compartment_of[symbol] for symbol in symbols_in(expression) if symbol in self._compartment_of}

    @cached_property
    def _compartment_of(self) -> dict[sp.Symbol, int]:
        now = {state: index for index, state in enumerate(self.states)}
        return now | {lag.symbol: lag.compartment for lag in self.lags}

    def without(self, expression: sp.Expr, absent: Iterable[int]) -> sp.Expr:
        """The expression at rest, with these compartments empty."""
        return substituted(self.at_rest(expression), {self.states[index]: sp.S.Zero for index in absent})

    def constants(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        """The largest parts made of parameters alone, outside branches that a switch may rule out."""
        if self.is_constant(expression):
            if not expression.is_Atom:
                yield expression
            return
        for arg in expression.args[:1] if isinstance(expression, Switch) else expression.args:
            yield from self.constants(arg)

    @cached_property
    def rate_constants(self) -> list[list[sp.Expr]]:
        return [list(dict.fromkeys(self.constants(rate))) for rate in self.rates]


def _texts(
    tables: Mapping[str, Mapping[str, Any]], compartments: list[str]
) -> Iterator[tuple[str, str, tuple[int, ...], str]]:
    for table in ("equations", "next", "definitions", *EXPRESSION_TABLES[1:]):
        for name, text in tables[table].items():
            if name in compartments:
                yield table, name, (compartments.index(name),), text
    for name, parts in tables["velocity"].items():
        for axis, text in enumerate([parts] if isinstance(parts, str) else parts):
            yield "velocity", name, (compartments.index(name), axis), text
    for name, row in tables["cross_diffusion"].items():
        for other, text in row.items():
            yield "cross_diffusion", f"{name}.{other}", (compartments.index(name), compartments.index(other)), text


def derivatives(expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> dict[tuple[int, int], sp.Expr]:
    """The exact Jacobian, without its structural zeros."""
    entries, columns = {}, {symbol: column for column, symbol in enumerate(symbols)}
    for row, expression in enumerate(map(sp.sympify, expressions)):
        for symbol in sorted(columns.keys() & symbols_in(expression), key=columns.__getitem__):
            if (entry := derivative(expression, symbol)) != 0:
                entries[row, columns[symbol]] = entry
    return entries

"""The parts of a model that vary with time or place, and the model in which each is a parameter."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import Model, bearing_of, facing, origin_of, system_of, with_entries
from epifront.model.printing import as_text
from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump, Switch, conditions
from epifront.model.system import System
from epifront.model.tokens import name_key


class Part(NamedTuple):
    """A largest factor or term that varies and holds no density, and the first entry that has it."""

    expression: sp.Expr
    table: str
    key: str


class Forcing:
    """Shared by all values of the parameters. `switches` are the conditions in the parts."""

    def __init__(self, system: System, compartments: tuple[str, ...]) -> None:
        self._system, self.parts, self._means = system, list[Part](), dict[sp.Expr, sp.Symbol]()
        self._template: Model | None = None
        self._rates, self._movement = [], []
        for index, name in enumerate(compartments):
            table = "definitions" if index in system.instant else system.rate_table
            self._rates.append((table, name, self._text(system.as_written[index], table, name)))
        for entry in system.movement:
            self._movement.append((entry, self._text(entry.expression, entry.table, entry.key)))
        self._new_infections = {
            compartments[index]: self._text(terms, "new_infections", compartments[index])
            for index, terms in system.exact_new_infections.items()
        }
        self.switches = conditions(part.expression for part in self.parts)

    def _text(self, expression: sp.Expr, table: str, key: str) -> str:
        steady = self._steady(expression, table, key)
        names = {symbol: self._name(symbol) for symbol in self._means.values()}
        for symbol, (index, argument) in self._system.scope.convolutions.items():
            if steady.has(symbol):
                names[symbol] = f"{self._system.distributions[index].name}({self._text(argument, table, key)})"
        aliases = {symbol: sp.Symbol(f"alias_{symbol}") for symbol in names}
        return as_text(self._system, steady.xreplace(aliases), {aliases[s]: name for s, name in names.items()})

    def _name(self, mean: sp.Symbol) -> str:
        name = mean.name
        while self._system.scope.knows(name_key(name)):
            name += "_"
        return name

    def _steady(self, expression: sp.Expr, table: str, key: str) -> sp.Expr:
        is_coefficient = self._system.is_coefficient
        if not expression.has(T, X, Y):
            return expression
        if is_coefficient(expression):
            if expression.could_extract_minus_sign() and expression.is_Mul:
                # A loss must still read as one.
                return -self._steady(-expression, table, key)
            if expression not in self._means:
                self._means[expression] = sp.Symbol(f"mean_{len(self._means) + 1}")
                self.parts.append(Part(expression, table, key))
            return self._means[expression]
        args = expression.args
        if expression.is_Mul:
            args = sp.Mul(*filter(is_coefficient, args)), *(arg for arg in args if not is_coefficient(arg))
        if isinstance(expression, Switch) and is_coefficient(args[0]) and args[0].has(T, X, Y):
            share, above, below = (self._steady(arg, table, key) for arg in (Jump(args[0], 1, 0), *args[1:]))
            return share * above + (1 - share) * below
        return expression.func(*(self._steady(arg, table, key) for arg in args))

    @cached_property
    def _functions(self) -> list[ArrayFunction]:
        groups = self._system.parameters, (T, X)
        return [ArrayFunction(some, groups) for some in ([part.expression for part in self.parts], self.switches)]

    def values(self, model: Model, t: Any, x: Any, of_switches: bool = False) -> Array:
        """A row for each part, or for each switch."""
        parameters = np.array(list(model.parameters.values()))
        return self._functions[of_switches].array(np.broadcast(t, x).shape, parameters, (t, x))

    def with_means(self, model: Model, means: Array) -> Model:
        """The model with these values in place of the parts."""
        parameters = dict(model.parameters) | dict(
            zip(map(self._name, self._means.values()), means.tolist(), strict=True)
        )
        if self._template is None:
            # One model serves every value of the parameters, so that its code is generated once.
            self._template = with_entries(model, origin_of(model), parameters=parameters, **self._tables(model))
        return facing(self._template.with_parameters(parameters), bearing_of(model))

    def _tables(self, model: Model) -> dict[str, Any]:
        tables: dict[str, Any] = {"definitions": dict(model.definitions), "new_infections": self._new_infections}
        for table, name, text in self._rates:
            tables.setdefault(table, {})[name] = text
        for entry, text in self._movement:
            if entry.table == "velocity":
                tables.setdefault("velocity", {}).setdefault(entry.key, ["0", "0"])[entry.place[1]] = text
            else:
                tables.setdefault(entry.table, {})[entry.key] = text
        return tables | {"period": {}}


_shared = lru_cache(maxsize=64)(Forcing)


def forcing_of(model: Model) -> Forcing:
    return _shared(system_of(model), model.compartments)

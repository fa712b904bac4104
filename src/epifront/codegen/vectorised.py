"""Symbolic expressions as NumPy functions."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.source import plain_statements, statements
from epifront.model.algebra import symbols_in

Library = Mapping[str, Callable[..., Any]]

STRICT: Library = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "power")} | {
    "inverse": lambda value: np.divide(1.0, value),
    "select": lambda condition, above, below: np.where(condition > 0, above, below),
    "forced": lambda side, condition: np.where(side == 0, condition, side),
}

_TOO_SMALL_TO_INVERT = 1e-305

# Where nobody is present S*I/N is 0/0 and u*log(u) is 0*inf; both have the limit zero.
GUARDED: Library = dict(STRICT) | {
    "inverse": lambda value: np.where(np.abs(value) < _TOO_SMALL_TO_INVERT, 0.0, np.divide(1.0, value)),
    "power": lambda base, exponent: np.where((base == 0) & (exponent < 0), 0.0, np.power(base, exponent)),
    "log": lambda value: np.log(np.where(value == 0, 1e-300, value)),
}


# By name, for as long as any expression holds them.
_supplied = WeakValueDictionary[str, Any]()
_numbers = count()


def supplied(function: Callable[..., Array]) -> Callable[..., sp.Expr]:
    """A symbolic function that has this one's values. Only an `ArrayFunction` can evaluate it."""
    name = f"supplied{next(_numbers)}"
    _supplied[name] = symbolic = type(name, (sp.Function,), {"on_arrays": staticmethod(function)})
    return symbolic


class ArrayFunction:
    """Expressions as a function of groups of arguments; each group is a sequence of numbers or arrays.

    Made `quickly`, it shares only whole parts, and does not search sums and products for terms in common.
    """

    def __init__(
        self, expressions: Sequence[sp.Expr], groups: Sequence[Sequence[sp.Symbol]], quickly: bool = False
    ) -> None:
        used = set().union(*map(symbols_in, expressions))
        unpack = [f"{s} = groups[{g}][{i}]" for g, group in enumerate(groups) for i, s in enumerate(group) if s in used]
        shared, results = plain_statements(expressions) if quickly else statements(expressions, scalar=False)
        body = "\n    ".join([*unpack, *shared, f"return [{', '.join(results)}]"])
        self._code = compile(f"def evaluate(groups):\n    {body}", "<epifront generated>", "exec")
        self._called = {name: function.on_arrays for name, function in _supplied.items() if f"{name}(" in body}
        self._bound: dict[int, Callable[..., list[Any]]] = {}

    def values(self, library: Library, *groups: Any) -> list[Any]:
        if id(library) not in self._bound:
            namespace = {**library, **self._called}
            exec(self._code, namespace)
            self._bound[id(library)] = namespace["evaluate"]
        with np.errstate(all="ignore"):
            return self._bound[id(library)](groups)

    def array(self, shape: tuple[int, ...], *groups: Any, library: Library = GUARDED) -> Array:
        return stacked(self.values(library, *groups), shape)


def stacked(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    result = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        result[row] = value
    return result

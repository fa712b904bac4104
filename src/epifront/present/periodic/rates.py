"""The rates that repeat, under the names that the model gives them."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.algebra import WAVES
from epifront.model.model import Model, system_of
from epifront.model.printing import as_text
from epifront.model.scope import T, X, Y
from epifront.model.system import ModelEntry, System
from epifront.periodic.forcing import forcing_of

_LONGEST_TITLE = 32


class Rate(NamedTuple):
    """A term of an equation has no name but its text."""

    name: str
    expression: sp.Expr
    is_term: bool = False

    def at(self, model: Model, t: Array | float, x: Array | float) -> Array:
        parameters = np.array(list(model.parameters.values()))
        return _function(system_of(model), self.expression).array(np.broadcast(t, x).shape, parameters, (t, x))[0]


@lru_cache(maxsize=64)
def _function(system: System, expression: sp.Expr) -> ArrayFunction:
    return ArrayFunction([expression], (system.parameters, (T, X)))


def _movement_name(entry: ModelEntry) -> str:
    direction = ("eastward ", "northward ")[entry.place[1]] if entry.table == "velocity" else ""
    return f"{direction}{entry.table.replace('_', ' ')} of {entry.key}"


def repeating_rates(model: Model) -> list[Rate]:
    """The definitions that repeat, then any part of an equation that none of those explains, then movement."""
    system, parts = system_of(model), forcing_of(model).parts
    in_use = set().union(*(part.expression.atoms(*WAVES) for part in parts))

    def repeats(expression: sp.Expr) -> bool:
        waves = {wave for wave in expression.atoms(*WAVES) if wave.has(T, X)}
        rest = expression.xreplace({wave: sp.Dummy() for wave in waves})
        return system.is_coefficient(expression) and bool(waves & in_use) and not rest.has(T, X, Y)

    defined = [Rate(name, system.scope.read(name)) for name in model.definitions if name not in model.compartments]
    rates = [rate for rate in defined if repeats(rate.expression)]
    moving = [Rate(_movement_name(entry), entry.expression) for entry in system.movement if repeats(entry.expression)]
    explained = set().union(*(rate.expression.atoms(*WAVES) for rate in rates))
    for expression, _, key in parts:
        is_new = any(wave.has(T, X) for wave in expression.atoms(*WAVES) - explained)
        if is_new and not any(expression in (rate.expression, -rate.expression) for rate in moving):
            rounded = {value: sp.Float(float(f"{float(value):.4g}")) for value in expression.atoms(sp.Float)}
            text = as_text(system, expression.xreplace(rounded))
            rates.append(Rate(text if len(text) <= _LONGEST_TITLE else f"what repeats for {key}", expression, True))
    distinct: dict[sp.Expr, Rate] = {}
    for rate in (*rates, *moving):
        distinct.setdefault(rate.expression, rate)
    return list(distinct.values())


def with_names(model: Model, text: str) -> str:
    """A term with its definitions written out, in which those that repeat get their names back."""
    system = system_of(model)
    defined = [rate for rate in repeating_rates(model) if rate.name in model.definitions]
    written = {as_text(system, rate.expression): rate for rate in defined}
    for meaning in sorted(written, key=len, reverse=True):
        # A bare sum or product could be matched by part of a longer one.
        whole = meaning if written[meaning].expression.is_Function else f"({meaning})"
        text = re.sub(rf"(?<!\w){re.escape(whole)}", written[meaning].name, text)
    return re.sub(r"\d+\.\d{8,}(e[-+]?\d+)?", lambda match: f"{float(match[0]):.7g}", text)

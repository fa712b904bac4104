"""The model: du/dt = f(u, delayed u) + D u_xx, validated once and never changed."""

import copy
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import sympy as sp
import tomli_w

from epifront.display import Displayed
from epifront.errors import InputError
from epifront.model import algebra, entries
from epifront.model.origin import Origin
from epifront.model.printing import as_text
from epifront.model.system import System
from epifront.model.tokens import ExpressionError

FORMAT_VERSION = 1
TABLES = ("units", "parameters", "definitions", "equations", "diffusion", "disease_free", "new_infections")

Expressions = Mapping[str, str | float]


class Model(Displayed):
    """A reaction-diffusion model. The arguments are the entries and tables of a model file."""

    name: str
    description: str
    infected: tuple[str, ...]
    units: Mapping[str, str]
    parameters: Mapping[str, float]
    definitions: Mapping[str, str]
    equations: Mapping[str, str]
    diffusion: Mapping[str, str]
    disease_free: Mapping[str, str]
    new_infections: Mapping[str, str]
    _origin: Origin
    _system: System

    def __init__(
        self,
        equations: Expressions | None = None,
        *,
        infected: Sequence[str] | str = (),
        parameters: Expressions | None = None,
        definitions: Expressions | None = None,
        diffusion: Expressions | None = None,
        disease_free: Expressions | None = None,
        new_infections: Expressions | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "Unnamed model",
        description: str = "",
        _origin: Origin | None = None,
    ) -> None:
        origin = _origin or Origin()
        given = {"equations": equations, "parameters": parameters, "definitions": definitions}
        named = {title: entries.table(title, table, origin) for title, table in given.items()}
        if not named["equations"]:
            raise origin.error("equations", "", 'no equations. Give each compartment its rate, as in I = "r*I".')
        entries.check_names(named, origin)
        compartments = list(named["equations"])
        tables = {title: _read_table(title, table, origin) for title, table in named.items()}
        tables["units"] = _read_table("units", entries.table("units", units, origin), origin)
        keyed = {"diffusion": diffusion, "disease_free": disease_free, "new_infections": new_infections}
        tables |= {title: entries.by_compartment(title, table, compartments, origin) for title, table in keyed.items()}
        for key, text in (("name", name), ("description", description)):
            with origin.reading("", key, ""):
                vars(self)[key] = entries.label(text)
        vars(self).update(
            {title: MappingProxyType(table) for title, table in tables.items()},
            infected=entries.infected_names(infected, compartments, origin),
            _system=System(tables, list(tables["parameters"]), origin),
            _origin=origin,
        )
        _check_values(self)

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.equations)

    def with_parameters(self, values: Expressions | None = None, /, **named: float) -> "Model":
        """A copy with other values. Names that Python reserves go in the mapping: {"lambda": 0.002}."""
        parameters = dict(self.parameters)
        for name, entry in {**(values or {}), **named}.items():
            try:
                parameters[entries.known_name(name, parameters, "parameter")] = entries.constant(entry)
            except ExpressionError as error:
                raise InputError(f"cannot set {name[:80]}: {error}") from None
        changed = copy.copy(self)
        vars(changed)["parameters"] = MappingProxyType(parameters)
        _check_values(changed)
        return changed

    def to_toml(self) -> str:
        """The text of a model file that loads as this model."""
        return tomli_w.dumps({"format": FORMAT_VERSION} | {key: v for key, v in entries_of(self).items() if v})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Model is immutable; with_parameters() returns a changed copy")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.compartments, entries_of(self)) == (
            other.compartments,
            entries_of(other),
        )

    def __hash__(self) -> int:
        return hash((self.compartments, frozenset(self.parameters.items())))

    def __copy__(self) -> "Model":
        twin = object.__new__(Model)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        # The origin holds what reading the file lost, and the lines that errors point at.
        return _rebuild, (entries_of(self) | {"_origin": self._origin},)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.compartments)}>"


# The solvers' view of a model. These are functions so that they are no part of the public class.


def system_of(model: Model) -> System:
    return model._system


def origin_of(model: Model) -> Origin:
    return model._origin


def value_in(model: Model, expression: sp.Expr) -> float:
    """An expression of parameters, at this model's values."""
    return algebra.value(expression, dict(zip(model._system.parameters, model.parameters.values(), strict=True)))


def entries_of(model: Model) -> dict[str, Any]:
    tables = {title: dict(getattr(model, title)) for title in TABLES}
    return {"name": model.name, "description": model.description, "infected": list(model.infected)} | tables


def with_entries(model: Model, **entries: Any) -> Model:
    return _rebuild(entries_of(model) | entries)


def _rebuild(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _read_table(title: str, table: dict[str, Any], origin: Origin) -> dict[str, Any]:
    read = {"parameters": entries.constant, "units": entries.label}.get(title, entries.expression_text)
    found = {}
    for name, entry in table.items():
        with origin.reading(title, name, str(entry) if isinstance(entry, str) else ""):
            if title == "units":
                entries.known_name(name, ("length", "time"), "unit")
            found[name] = read(entry)
    return found


def _check_values(model: Model) -> None:
    """The checks that depend on the parameters' values."""
    system = model._system

    def refuse(table: str, index: int, expression: sp.Expr, what: str, remedy: str) -> InputError:
        value, text = value_in(model, expression), as_text(system, expression)
        shown = f"{text[:200]} = {value:g}" if expression.free_symbols else text
        fault = f"is negative ({shown})" if value < 0 and what else f"{text[:200]} has no finite value"
        return model._origin.error(table, model.compartments[index], f"{what} {fault}. {remedy}".strip())

    for index, rate in enumerate(system.rates):
        for constant in system.rate_constants[index]:
            if not math.isfinite(value_in(model, constant)):
                raise refuse("equations", index, constant, "", "Check the parameters in it.")
        for lag in system.lags:
            if not 0 <= value_in(model, lag.delay) < math.inf and rate.has(lag.symbol):
                remedy = "A delay looks back: write I(t - tau) with tau >= 0."
                raise refuse("equations", index, lag.delay, "the delay", remedy)
    for table, what in (("diffusion", "the diffusion rate"), ("disease_free", "the density")):
        for index, expression in system.entries[table].items():
            if not 0 <= value_in(model, expression) < math.inf:
                raise refuse(table, index, expression, what, "Give zero or a positive number.")

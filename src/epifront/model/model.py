"""The model: du/dt = f(u, delayed u) - div(flux), validated once and never changed."""

import copy
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from types import MappingProxyType
from typing import Any

import sympy as sp
import tomli_w

from epifront.display import Displayed
from epifront.errors import InputError
from epifront.model import algebra, entries, notation
from epifront.model.distributions import fault_in, renewals
from epifront.model.movement_terms import take_out_movement
from epifront.model.origin import Origin
from epifront.model.printing import as_text
from epifront.model.system import System
from epifront.model.tokens import ExpressionError

# Format 2 added kernels, distributed delays, periods, generations, a start, and all movement but constant diffusion. A
# model without those is still written as format 1.
FORMAT_VERSION = 2
_LATER_TABLES = ("next", "period", "velocity", "cross_diffusion", "kernels", "delays", "initial")
TABLES = (
    *("units", "parameters", "definitions", "equations", "diffusion"),
    *_LATER_TABLES,
    *("disease_free", "new_infections"),
)
# Towards +x, in degrees clockwise from north.
DEFAULT_BEARING = 90.0

Expressions = Mapping[str, str | float]


class Model(Displayed):
    """An epidemic model in space. It never changes once it is made.

    The arguments are the entries and tables of a model file, and each is also an attribute. Expressions are text.

    Parameters
    ----------
    equations : dict
        The rate of change of each compartment. It may hold movement, as in ``"r*I + D*I_xx"``.
    infected : list of str, or str
        The compartments that are empty without the disease. It is not needed if there is only one compartment.
    parameters : dict, optional
        Their values, by name.
    definitions : dict, optional
        Named parts of the equations.
    diffusion : dict, optional
        The rate for each compartment that diffuses. It may depend on the densities.
    velocity : dict, optional
        The drift of each compartment: along x, or a pair for x and y.
    cross_diffusion : dict, optional
        ``{"I": {"S": rate}}`` is a flux of I down the gradient of S.
    kernels, delays : dict, optional
        Named distributions in space and in time, such as ``{"J": "laplace(2)"}``. ``J(I)`` is then a convolution.
    next : dict, optional
        In place of `equations`, the densities one generation later.
    period : dict, optional
        The period in "t" or in "x" with which the rates repeat.
    disease_free : dict, optional
        Densities that the equations leave free, as in a closed population.
    new_infections : dict, optional
        The terms that count as new infections in R0, if they should not be found from the equations.
    units : dict, optional
        Labels for "length" and "time".
    name, description : str, optional
        For titles and reports.
    initial : dict, optional
        The default start of a simulation, as expressions in x and y.
    descriptions : dict, optional
        What each parameter means, in a few words.

    Examples
    --------
    >>> import epifront as ef
    >>> model = ef.Model(
    ...     {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    ...     infected=["I"],
    ...     parameters={"beta": 0.3, "gamma": 0.1},
    ...     diffusion={"I": 5},
    ...     disease_free={"S": 1},
    ... )
    >>> round(ef.analyze(model).R0, 6), round(ef.find_front(model).speed, 6)
    (3.0, 2.0)
    """

    name: str
    description: str
    infected: tuple[str, ...]
    units: Mapping[str, str]
    parameters: Mapping[str, float]
    definitions: Mapping[str, str]
    equations: Mapping[str, str]
    next: Mapping[str, str]
    period: Mapping[str, str]
    diffusion: Mapping[str, str]
    velocity: Mapping[str, str | tuple[str, str]]
    cross_diffusion: Mapping[str, Mapping[str, str]]
    kernels: Mapping[str, str]
    delays: Mapping[str, str]
    disease_free: Mapping[str, str]
    new_infections: Mapping[str, str]
    initial: Mapping[str, str]
    descriptions: Mapping[str, str]
    _renewals: tuple[str, ...]
    _origin: Origin
    _system: System
    _values: dict[sp.Symbol, float]
    _bearing = DEFAULT_BEARING

    def __init__(
        self,
        equations: Expressions | None = None,
        *,
        infected: Sequence[str] | str = (),
        parameters: Expressions | None = None,
        definitions: Expressions | None = None,
        diffusion: Expressions | None = None,
        velocity: Mapping[str, str | float | Sequence[str | float]] | None = None,
        cross_diffusion: Mapping[str, Expressions | str | float] | None = None,
        kernels: Mapping[str, str] | None = None,
        delays: Mapping[str, str] | None = None,
        next: Expressions | None = None,
        period: Expressions | None = None,
        disease_free: Expressions | None = None,
        new_infections: Expressions | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "Unnamed model",
        description: str = "",
        initial: Expressions | None = None,
        descriptions: Mapping[str, str] | None = None,
        _origin: Origin | None = None,
    ) -> None:
        origin = _origin or Origin()
        given = {"equations": equations, "next": next, "parameters": parameters, "definitions": definitions}
        given |= {"kernels": kernels, "delays": delays}
        named = {title: entries.table(title, table, origin) for title, table in given.items()}
        others = [name for title, table in named.items() if title != "equations" for name in table]
        named["equations"], origin = notation.by_compartment(named["equations"], others, origin)
        entries.check_names(named, origin)
        compartments = [*named["equations"], *named["next"]]
        tables = {title: _read_table(title, table, origin) for title, table in named.items()}
        renewed = renewals(tables["definitions"], list(tables["delays"]), entries.listed(infected), origin)
        if not (compartments or renewed):
            raise origin.error("equations", "", 'no equations. Give each compartment its rate, as in I = "r*I".')
        tables["units"] = _read_table("units", entries.table("units", units, origin), origin)
        keyed = {
            "diffusion": diffusion,
            "disease_free": disease_free,
            "new_infections": new_infections,
            "initial": initial,
        }
        tables |= {title: entries.by_compartment(title, table, compartments, origin) for title, table in keyed.items()}
        tables["velocity"] = entries.velocities(velocity, compartments, origin)
        tables["cross_diffusion"] = entries.cross_diffusion(cross_diffusion, compartments, origin)
        entries.refuse_hidden_latex(tables, origin)
        origin = take_out_movement(tables, origin)
        tables["cross_diffusion"] = {name: MappingProxyType(row) for name, row in tables["cross_diffusion"].items()}
        tables["descriptions"] = entries.descriptions(descriptions, tables["parameters"], origin)
        tables["period"] = entries.periods(period, origin)
        if tables["next"]:
            entries.check_generations(tables, renewed, origin)
        for key, text in (("name", name), ("description", description)):
            with origin.reading("", key, ""):
                vars(self)[key] = entries.label(text)
        vars(self).update(
            {title: MappingProxyType(table) for title, table in tables.items()},
            infected=entries.infected_names(infected, compartments + renewed, origin),
            _renewals=tuple(renewed),
            _system=System(tables, list(tables["parameters"]), renewed, origin),
            _origin=origin,
        )
        for name, text in self.initial.items():
            with origin.reading("initial", name, text):
                self._system.scope.read_given(text)
        self._take_values()

    def _take_values(self) -> None:
        vars(self)["_values"] = dict(zip(self._system.parameters, self.parameters.values(), strict=True))
        _check_values(self)

    @property
    def compartments(self) -> tuple[str, ...]:
        """Those with equations, and then the definitions that refer to their own past."""
        return (*self.equations, *self.next, *self._renewals)

    def with_parameters(self, values: Expressions | None = None, /, **named: float) -> "Model":
        """Make a copy with other values.

        Parameters
        ----------
        values : dict, optional
            By name. This is the way for names that Python reserves, as in ``{"lambda": 0.002}``.
        **named : float
            The same as keywords.

        Returns
        -------
        Model

        Examples
        --------
        >>> import epifront as ef
        >>> ef.load("fisher-kpp").with_parameters(D=4).parameters["D"]
        4.0
        """
        parameters = dict(self.parameters)
        for name, entry in {**(values or {}), **named}.items():
            try:
                parameters[entries.known_name(name, parameters, "parameter")] = entries.constant(entry)
            except ExpressionError as error:
                raise InputError(f"cannot set {name[:80]}: {error}") from None
        changed = copy.copy(self)
        vars(changed)["parameters"] = MappingProxyType(parameters)
        changed._take_values()
        return changed

    def to_toml(self) -> str:
        """Write the model out, with each parameter's description as its comment.

        Returns
        -------
        str
            The text of a model file that loads as this model.

        Examples
        --------
        >>> import epifront as ef
        >>> model = ef.load("seir")
        >>> ef.loads(model.to_toml()) == model
        True
        """
        head, title, rest = plain_toml(self).partition("\n[parameters]\n")
        lines = rest.split("\n")
        for line, name in enumerate(self.parameters):
            lines[line] += f"  # {self.descriptions[name]}" if name in self.descriptions else ""
        return head + title + "\n".join(lines)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Model is immutable; with_parameters() returns a changed copy")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return False
        same_order = (self.compartments, self._bearing) == (other.compartments, other._bearing)
        return same_order and entries_of(self) == entries_of(other)

    def __hash__(self) -> int:
        return hash((self.compartments, self._bearing, frozenset(self.parameters.items())))

    def __copy__(self) -> "Model":
        twin = object.__new__(Model)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        # The origin holds what reading the file lost, and the lines that errors point at.
        return model_from, (entries_of(self) | {"descriptions": dict(self.descriptions)}, self._origin, self._bearing)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.compartments)}>"


# The solvers' view of a model. These are functions so that they are no part of the public class.


def system_of(model: Model) -> System:
    return model._system


def origin_of(model: Model) -> Origin:
    return model._origin


def value_in(model: Model, expression: sp.Expr) -> float:
    """An expression of parameters, at this model's values."""
    return algebra.value(expression, model._values)


def entries_of(model: Model) -> dict[str, Any]:
    tables = {title: dict(getattr(model, title)) for title in TABLES}
    tables["velocity"] = {
        name: parts if isinstance(parts, str) else list(parts) for name, parts in model.velocity.items()
    }
    tables["cross_diffusion"] = {name: dict(row) for name, row in model.cross_diffusion.items()}
    # Stores of format 1 know a model by these entries.
    tables = {title: table for title, table in tables.items() if table or title not in _LATER_TABLES}
    return {"name": model.name, "description": model.description, "infected": list(model.infected)} | tables


def plain_toml(model: Model) -> str:
    """Without comments. Checkpoints and stores know a model by this text."""
    is_later = model.kernels or model.delays or model._renewals or model.next or model.period or model.initial
    version = 1 if model._system.only_diffuses and not is_later else FORMAT_VERSION
    return tomli_w.dumps({"format": version} | {key: entry for key, entry in entries_of(model).items() if entry})


def model_from(entries: Mapping[str, Any], origin: Origin, bearing: float | None = None) -> Model:
    return facing(Model(**entries, _origin=origin), bearing)


def with_entries(model: Model, origin: Origin | None = None, **entries: Any) -> Model:
    """`origin` is where errors in the new model should point."""
    kept = entries.get("parameters", model.parameters)
    descriptions = {name: text for name, text in model.descriptions.items() if name in kept}
    return model_from(entries_of(model) | {"descriptions": descriptions} | entries, origin or Origin(), model._bearing)


def without_start(model: Model) -> Model:
    """For a simulation that must choose its own, as a check or a fit does."""
    bare = copy.copy(model)
    vars(bare)["initial"] = MappingProxyType({})
    return bare


def bearing_of(model: Model) -> float:
    """The direction along which solvers for a line, and for straight fronts, take the model."""
    return model._bearing


def facing(model: Model, bearing: float | None) -> Model:
    """The model along another direction. None keeps the one that it has."""
    if bearing is None:
        return model
    if isinstance(bearing, bool) or not isinstance(bearing, Real) or not math.isfinite(bearing):
        raise InputError(f"bearing must be one number of degrees clockwise from north, such as 270, not {bearing!r}.")
    turned = copy.copy(model)
    vars(turned)["_bearing"] = float(bearing) % 360
    return turned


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

    def refuse(table: str, key: str, expression: sp.Expr, what: str, remedy: str) -> InputError:
        value, text = value_in(model, expression), as_text(system, expression)
        shown = f"{text[:200]} = {value:g}" if expression.free_symbols else text
        fault = f"is negative ({shown})" if value < 0 and what else f"{text[:200]} has no finite value"
        return model._origin.error(table, key, f"{what} {fault}. {remedy}".strip())

    for name, rate, constants in zip(model.compartments, system.rates, system.rate_constants, strict=True):
        for constant in constants:
            if not math.isfinite(value_in(model, constant)):
                raise refuse(system.rate_table, name, constant, "", "Check the parameters in it.")
        for lag in system.lags:
            if not 0 <= value_in(model, lag.delay) < math.inf and rate.has(lag.symbol):
                remedy = "A delay looks back: write I(t - tau) with tau >= 0."
                raise refuse(system.rate_table, name, lag.delay, "the delay", remedy)
            if model.next and value_in(model, lag.delay) % 1 and rate.has(lag.symbol):
                message = "a delay in [next] is a whole number of generations, as in u(t - 1)."
                raise model._origin.error("next", name, message)
    for key, length in system.periods.items():
        if not 0 < value_in(model, length) < math.inf:
            raise model._origin.error("period", key, "a period is a positive number. Give one, such as 365.")
        if model.next and key == "t" and value_in(model, length) % 1:
            raise model._origin.error("period", key, "with [next], this is a whole number of generations.")
    for table, what in (("diffusion", "the diffusion rate"), ("disease_free", "the density")):
        for index, expression in system.entries[table].items():
            if system.is_constant(expression) and not 0 <= value_in(model, expression) < math.inf:
                raise refuse(table, model.compartments[index], expression, what, "Give zero or a positive number.")
    for entry in () if system.only_diffuses else system.movement:
        for constant in system.constants(entry.expression):
            if not math.isfinite(value_in(model, constant)):
                raise refuse(entry.table, entry.key, constant, "", "Check the parameters in it.")
    for table, name, family, arguments in system.distributions:
        if family and (fault := fault_in(family, [value_in(model, a) for a in arguments], table == "delays")):
            raise model._origin.error(table, name, fault)

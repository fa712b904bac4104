"""A user's options for a simulation, refused before any work is done if they are wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import InputError, suggestion
from epifront.model.model import Expressions, Model, origin_of, system_of, value_in
from epifront.model.origin import Origin
from epifront.model.scope import T, X, Y
from epifront.simulation.boundaries import boundary_text, held_values
from epifront.simulation.fields import read_fields
from epifront.simulation.given.reading import initial_entries, on_the_domain

DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE = 1e-3, 1e-10
MOST_SNAPSHOTS = 10_000


@dataclass(frozen=True)
class Options:
    """In the plane, `sides` are those of the rectangle and `size` is the longer."""

    size: float | None = None
    until: float | None = None
    initial: Mapping[str, Any] | None = None
    history: Expressions | None = None
    boundary: str = "no-flux"
    tolerance: float | None = None
    radial: bool = False
    sides: tuple[float, float] | None = None
    spacing: float | None = None
    snapshots: int | None = None
    extinction: float | None = None
    arrival: float | None = None

    def __post_init__(self) -> None:
        for name in ("size", "until", "tolerance", "spacing", "extinction", "arrival"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.tolerance is not None and not TIGHTEST_TOLERANCE <= self.tolerance < 1:
            raise InputError(f"tolerance is a relative error between {TIGHTEST_TOLERANCE:g} and 1. Try 1e-4.")
        count = self.snapshots
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= MOST_SNAPSHOTS):
            raise InputError(f"snapshots must be a whole number from 1 to {MOST_SNAPSHOTS:,}, not {count!r}.")
        if not isinstance(self.radial, bool | np.bool_):
            raise InputError(f"radial is true or false, not {self.radial!r}.")
        if self.radial and (self.sides or self.boundary == "periodic"):
            raise InputError(
                "a radial run is on a disc. Give its diameter as the size, and a no-flux or zero boundary."
            )

    @property
    def are_default(self) -> bool:
        return self.boundary == "no-flux" and not any(value for name, value in vars(self).items() if name != "boundary")


def positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be one positive number, not {value!r}.")
    return float(value)


def check_options(
    model: Model,
    *,
    size: Any = None,
    boundary: Any = "no-flux",
    progress: Any = None,
    only_form: bool = False,
    has_sea: bool = False,
    **others: Any,
) -> Options:
    """With `only_form`, the options are not held against the model. Where it `has_sea`, a start may have gaps."""
    known = [field.name for field in fields(Options) if field.name != "sides"]
    for name in others.keys() - known:
        raise InputError(f"a simulation here has no argument {name!r}. {suggestion(name, known)}")
    sides, size = None, size.tolist() if isinstance(size, np.ndarray) else size
    if isinstance(size, tuple | list):
        if len(size) not in (1, 2):
            raise InputError("give one length as the size of a line, or two for the plane, as in --size 400,300.")
        lengths = [positive("size", length) for length in size]
        size, sides = max(lengths), (lengths[0], lengths[1]) if len(lengths) == 2 else None
    options = Options(size=size, sides=sides, boundary=boundary_text(boundary), **others)
    if only_form:
        return options
    if options.initial is not None:
        initial = on_the_domain(initial_entries(model, options.initial), sides or size, options.radial, has_sea)
        options = replace(options, initial=initial)
    held_values(model, options.boundary)
    if model.next and options.until and options.until % 1:
        raise InputError(f"until is {options.until:g}, but a model in [next] runs for a whole number of generations.")
    system, names = system_of(model), model.compartments
    given = [
        (Origin(), option, names[index], expression)
        for option in ("initial", "history")
        for index, expression in read_fields(model, option, getattr(options, option)).items()
    ]
    given += [(origin_of(model), "equations", name, rate) for name, rate in zip(names, system.rates, strict=True)]
    given += [(origin_of(model), entry.table, entry.key, entry.expression) for entry in system.movement]
    for origin, table, name, expression in given:
        if (
            options.radial
            and table == "velocity"
            and not (system.is_constant(expression) and not value_in(model, expression))
        ):
            raise origin.error(
                table, name, "with drift no outbreak stays round. Give --size LX,LY in place of --radial."
            )
        if sides or not expression.has(Y):
            continue
        if not options.radial:
            raise origin.error(table, name, "a line has no y. Write it in x alone, or give --size LX,LY.")
        if not _is_round(model, expression, size):
            raise origin.error(table, name, "this is not round. Write it in x^2 + y^2, or give --size LX,LY.")
    return options


def _is_round(model: Model, expression: sp.Expr, size: float | None) -> bool:
    system, random = system_of(model), np.random.default_rng(0)
    radii = np.geomspace(1e-8, 1, 20_000) * (size or 1e6)
    angles, times = random.uniform(0, 2 * np.pi, len(radii)), random.permutation(radii)
    function = ArrayFunction([expression], (system.parameters, system.variables, (T, X, Y)))
    given = list(model.parameters.values()), random.uniform(0.1, 1, len(system.variables))
    turned = function.array(radii.shape, *given, (times, radii * np.cos(angles), radii * np.sin(angles)))
    along_x = function.array(radii.shape, *given, (times, radii, 0.0))
    with np.errstate(all="ignore"):
        return not (np.abs(turned - along_x) > 1e-6 * np.abs(along_x) + 1e-9 * np.nanmax(np.abs(along_x))).any()

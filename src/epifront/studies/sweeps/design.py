"""The points of a sweep: a grid, the rows of a table, or draws from distributions."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError, suggestion
from epifront.model.model import Model
from epifront.model.tokens import name_key
from epifront.studies.axis import constants, parameter_name, read_axis
from epifront.studies.signed import signed_parameters
from epifront.tables.numbers import number_columns
from epifront.tables.table import read_table

MOST_POINTS = 1_000_000
_MOST_AXES = 30
_DISTRIBUTIONS: dict[str, tuple[str, Callable[..., bool], Callable[..., Any]]] = {
    "uniform": ("low, high", lambda a, b: a < b, lambda s, a, b: s.uniform(a, b - a)),
    "loguniform": ("low, high", lambda a, b: 0 < a < b, lambda s, a, b: s.loguniform(a, b)),
    "normal": ("mean, sd", lambda m, sd: sd > 0, lambda s, m, sd: s.norm(m, sd)),
    "lognormal": ("median, sd_of_log", lambda m, sd: m > 0 < sd, lambda s, m, sd: s.lognorm(sd, scale=m)),
    "triangular": (
        "low, mode, high",
        lambda a, m, b: a <= m <= b and a < b,
        lambda s, a, m, b: s.triang((m - a) / (b - a), a, b - a),
    ),
    "gamma": ("shape, scale", lambda k, w: k > 0 < w, lambda s, k, w: s.gamma(k, scale=w)),
    "beta": ("a, b", lambda a, b: a > 0 < b, lambda s, a, b: s.beta(a, b)),
}


@dataclass(frozen=True)
class Design:
    """`points` has a column for each of `names`. `kind` is "grid", "table" or "draws".

    On a grid the last of the `axes` changes fastest. Draws come in blocks of `samples`: two independent ones, and then
    the first with each parameter in turn taken from the second, as Sobol's indices need.
    """

    kind: str
    names: list[str]
    points: Array
    axes: list[Array] = field(default_factory=list)
    samples: int = 0
    notes: list[str] = field(default_factory=list)


def design(model: Model, vary: Any, table: Any, samples: Any, seed: Any, usual_samples: int) -> Design:
    if bool(vary) == (table is not None) or not isinstance(vary or {}, Mapping):
        raise InputError("give either --vary NAME=LO:HI:COUNT, for one or more parameters, or a --table of them.")
    names = [parameter_name(model, name) for name in vary or ()]
    if len(set(names)) < len(names) or len(names) > _MOST_AXES:
        raise InputError(f"vary each parameter once, and at most {_MOST_AXES} of them.")
    laws = [_distribution(name, given) for name, given in zip(names, (vary or {}).values(), strict=True)]
    if names and all(laws):
        return _draws(model, names, laws, usual_samples if samples is None else samples, seed)
    if any(laws):
        raise InputError(
            "some parameters have distributions and some a grid. Give all of one kind; fix one with --set."
        )
    if samples is not None:
        raise InputError("--samples counts draws. Give distributions, as in --vary 'beta=uniform(0.4,0.8)'.")
    if table is not None:
        return _rows(model, table)
    axes = [_grid_values(model, name, given) for name, given in zip(names, vary.values(), strict=True)]
    _check_count(math.prod(map(len, axes)))
    return Design("grid", names, np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)), axes)


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"that is {count:,} points, and the limit is {MOST_POINTS:,}. Use fewer.")


def _grid_values(model: Model, name: str, given: Any) -> Array:
    if isinstance(given, str) and ":" in given:
        axis = read_axis(model, name, given, MOST_POINTS)
        if not axis.count:
            raise InputError(f"cannot vary {name}: say how many points, as in {name}={axis.low:g}:{axis.high:g}:20.")
        # Rounding would otherwise turn 0.3 into 0.30000000000000004.
        values = [float(f"{axis.value(place):.14g}") for place in axis.places(0)]
    else:
        parts = given.split(",") if isinstance(given, str) else list(given) if np.iterable(given) else [given]
        _check_count(len(parts))
        values = constants(name, parts)
    if not values or len(set(values)) < len(values):
        raise InputError(f"cannot vary {name}: give values that are all different, or a range such as {name}=0.1:2:20.")
    return np.array(values)


def _distribution(name: str, given: Any) -> Any:
    if hasattr(given, "ppf"):
        return given
    call = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\(([^:]*)\)\s*", given) if isinstance(given, str) else None
    if not call or call[1] in ("exp", "log", "sqrt"):
        return None
    if (kind := re.sub("[-_]", "", call[1].lower())) not in _DISTRIBUTIONS:
        raise InputError(f"cannot vary {name}: no distribution is called {call[1]}. {suggestion(kind, _DISTRIBUTIONS)}")
    from scipy import stats

    (arguments, is_valid, build), numbers = _DISTRIBUTIONS[kind], constants(name, call[2].split(","))
    if len(numbers) != len(arguments.split(",")) or not is_valid(*numbers):
        raise InputError(f"cannot vary {name}: write {kind}({arguments}), with values that give it a positive width.")
    return build(stats, *numbers)


def _draws(model: Model, names: list[str], laws: list[Any], samples: Any, seed: Any) -> Design:
    from scipy.stats import qmc

    if not (isinstance(samples, Integral) and int(samples) >= 8):
        raise InputError(f"--samples must be a whole number, at least 8, not {samples!r}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"--seed must be a whole number that is not negative, not {seed!r}.")
    power, size = (int(samples) - 1).bit_length(), len(names)
    _check_count(2**power * (size + 2 if size > 1 else 1))
    shares = qmc.Sobol(2 * size, seed=int(seed)).random_base2(power).clip(1e-12, 1 - 1e-12)
    first, second = (
        np.array([law.ppf(u) for law, u in zip(laws, part, strict=True)]).T for part in np.split(shares.T, 2)
    )
    if not np.isfinite([first, second]).all():
        raise InputError("a distribution gives values that are not finite. Make it narrower.")
    mixed = [np.where(np.arange(size) == index, second, first) for index in range(size)]
    notes = [f"The number of samples was raised to {2**power}, a power of two."] if 2**power != samples else []
    for name, column in zip(names, first.T, strict=True):
        if model.parameters[name] > 0 and name not in signed_parameters(model) and (share := np.mean(column < 0)):
            notes.append(f"{share:.1%} of the draws of {name} are negative. If it cannot be, use lognormal or gamma.")
    return Design("draws", names, np.vstack([first, second, *mixed] if size > 1 else [first]), [], 2**power, notes)


def _rows(model: Model, source: Any) -> Design:
    spellings = {name_key(name): name for name in model.parameters}

    def parameter(header: str) -> str | None:
        alike = [name for key, name in spellings.items() if key.casefold() == name_key(header).casefold()]
        return spellings.get(name_key(header)) or (alike[0] if len(alike) == 1 else None)

    table = read_table(source, lambda header: bool(parameter(header)))
    used = {index: name for index, header in enumerate(table.header) if (name := parameter(header))}
    if not used or len(set(used.values())) < len(used):
        choices = ", ".join(list(model.parameters)[:20])
        raise InputError(f"{table.name}: head each column with a different parameter. The model has {choices}.")
    for reason, lines in table.left_out.items():
        raise InputError(f"{table.name}, line {lines[0]}: {reason}. Correct the row, or remove it.")
    if not table.rows:
        raise InputError(f"{table.name}: it has no rows below its header. Give a row for each point.")
    points = np.column_stack(number_columns(table, list(used), None, remedy="Write it as 1234, or as 1.234."))
    for row, column in np.argwhere(np.isnan(points))[:1]:
        index = list(used)[column]
        raise table.error(
            row, index, f"{str(table.column(index)[row])[:40]!r} is not a number. Write one, such as 0.5."
        )
    others = [header for index, header in enumerate(table.header) if header and index not in used]
    notes = [f"These columns are not parameters, and were not used: {', '.join(others[:20])}."] if others else []
    return Design("table", list(used.values()), points, notes=table.notes + notes)

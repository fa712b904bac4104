"""A range of one parameter, as users write it and as solvers walk along it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.errors import InputError
from epifront.model import entries
from epifront.model.model import Model
from epifront.model.tokens import ExpressionError
from epifront.periodic.dynamics import is_periodic

MOST_SCANNED = 2000
_WIDE = 100.0


def parameter_name(model: Model, name: str) -> str:
    try:
        return entries.known_name(str(name), model.parameters, "parameter")
    except ExpressionError as error:
        raise InputError(f"cannot vary {str(name)[:80]}: {error}") from None


def constants(name: str, parts: Sequence[Any]) -> list[float]:
    try:
        return [entries.constant(part) for part in parts]
    except ExpressionError as error:
        raise InputError(f"cannot vary {name}: {error}") from None


@dataclass(frozen=True)
class Axis:
    """A `place` runs from 0 at `low` to 1 at `high`. `count` is the number of points that the user asked for."""

    model: Model
    name: str
    low: float
    high: float
    logarithmic: bool
    count: int | None

    def value(self, place: float) -> float:
        if place in (0, 1):
            return self.high if place else self.low
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** place)
        return float(self.low + (self.high - self.low) * place)

    def width(self, place: float, places: float) -> float:
        """A distance along the axis, in the parameter's own units. It is never below rounding."""
        value = self.value(place)
        slope = value * math.log(self.high / self.low) if self.logarithmic else self.high - self.low
        return float(abs(slope) * (places + 1e-15) + 1e-15 * abs(value))

    def at(self, place: float) -> Model:
        return self.model.with_parameters({self.name: self.value(place)})

    def places(self, default: int) -> list[float]:
        return np.linspace(0, 1, self.count or default).tolist()

    def side(self, is_above: bool) -> str:
        return f"{'higher' if is_above else 'lower'} {self.name}"

    def between(self, first: float, last: float) -> str:
        one, other = (f"{self.value(place):.4g}" for place in (first, last))
        return f"at {self.name} = {one}" if one == other else f"for {self.name} from {one} to {other}"


def read_axis(model: Model, name: str, given: Any, most: int) -> Axis:
    """From LO:HI, with :COUNT and :log if wanted, as text or as a sequence."""
    name = parameter_name(model, name)
    parts = given.split(":") if isinstance(given, str) else list(given) if np.iterable(given) else []
    if logarithmic := bool(parts) and str(parts[-1]).strip().lower() == "log":
        parts.pop()
    if len(parts) not in (2, 3):
        raise InputError(f"cannot vary {name}: write its range as {name}=LO:HI, with :COUNT and :log if wanted.")
    low, high, *count = constants(name, parts)
    if low == high or not math.isfinite(high - low):
        raise InputError(f"cannot vary {name}: its range has no width, or is too wide to hold. Give other ends.")
    if logarithmic and min(low, high) <= 0:
        raise InputError(f"cannot vary {name}: a logarithmic range must be positive. Raise its end, or drop ':log'.")
    if count and not (count[0].is_integer() and 2 <= count[0] <= most):
        raise InputError(f"cannot vary {name}: its count must be a whole number from 2 to {most:,}, not {count[0]:g}.")
    return Axis(model, name, low, high, logarithmic, int(count[0]) if count else None)


def single_axis(model: Model, vary: Mapping[str, Any]) -> Axis:
    """It rises, and is logarithmic if it spans over two decades."""
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary exactly one parameter, as in --vary k=0.1:2. For several, use sweep.")
    given = read_axis(model, *next(iter(vary.items())), MOST_SCANNED)
    low, high = sorted((given.low, given.high))
    axis = Axis(model, given.name, low, high, given.logarithmic or 0 < _WIDE * low < high, given.count)
    # Either end may be a value that the model refuses, or one at which its rates do not repeat with its period.
    for end in (0, 1):
        is_periodic(axis.at(end))
    return axis

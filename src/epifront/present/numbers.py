"""Numbers and units as a reader expects them."""

import math
from collections.abc import Mapping

from epifront.model.model import Model


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "none"
    if math.isinf(value):
        return "unbounded"
    if 10**digits <= abs(value) < 1e7:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def with_error(value: float, error: float | None) -> str:
    """To the first digit of the error, and at most about ten digits. The error is rounded up to cover the rounding."""
    if not error or not math.isfinite(error):
        return number(value, 7)
    error = max(error, 1e-9 * abs(value))
    place = 10.0 ** math.floor(math.log10(error / 2))
    shown = round(value / place) * place
    return f"{number(shown, 12)} ± {number(math.ceil((error + abs(shown - value)) / place) * place, 2)}"


def root(value: complex) -> str:
    return number(value.real) + (f" ± {number(abs(value.imag))}i" if value.imag else "")


def state(densities: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {number(density, digits)}" for name, density in densities.items())


class Units:
    def __init__(self, model: Model) -> None:
        self._length, self._time = model.units.get("length"), model.units.get("time")
        self._time = self._time or ("generation" if model.next else None)
        self.length, self.time = self._length or "length unit", self._time or "time unit"
        self.speed = f"{self._length or 'length units'} per {self.time}"
        self.rate, self.per_length = f"per {self.time}", f"per {self.length}"

    def duration(self, value: float, digits: int = 3) -> str:
        plural = self.time in ("second", "minute", "hour", "day", "week", "month", "year", "generation", "time unit")
        return f"{number(value, digits)} {self.time}{'s' if plural and number(value, digits) != '1' else ''}"

    def distance(self, value: float, digits: int = 3) -> str:
        return f"{number(value, digits)} {self._length or 'length units'}"

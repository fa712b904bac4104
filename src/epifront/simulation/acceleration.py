"""How the position of a front that has no speed grows with time, judged from the run alone.

Distance over speed is constant for x = exp(rate t), and rises by 1/power in each unit of time for x = (t - t0)^power.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epifront.arrays import Array

# A higher power cannot be told from an exponential in a run.
_HIGHEST_POWER = 8.0
# A fit takes this last part of the record. Its error is twice the change when the record is cut to these shares.
_WINDOW, _ENDS = 0.3, (0.9, 0.8, 0.7)
_FEWEST_SAMPLES = 4


class Growth(NamedTuple):
    """Late in the run, the distance covered grew as exp(value t) if `law` is "exponential", and else as t^value."""

    law: str
    value: float
    error: float

    def beside(self, coarse: "Growth | None") -> "Growth":
        """With the error of its grid."""
        change = abs(self.value - coarse.value) if coarse and coarse.law == self.law else 0.1 * self.value
        return self._replace(error=self.error + change)

    @property
    def record(self) -> dict[str, Any]:
        name = "rate" if self.law == "exponential" else "power"
        unused = dict.fromkeys(("rate", "rate_error", "power", "power_error"))
        return {"law": self.law} | unused | {name: self.value, f"{name}_error": self.error}


def growth_of(times: Array, distances: Array) -> Growth | None:
    """None if the record is too short."""
    known = distances > 0
    times, logarithms, fits = times[known], np.log(distances[known]), []
    for end in times.max(initial=0) * np.array([1.0, *_ENDS]):
        window = (times >= (1 - _WINDOW) * end) & (times <= end)
        if window.sum() < _FEWEST_SAMPLES:
            return None
        _, rate, bend = np.polynomial.polynomial.polyfit(times[window] - times[window].mean(), logarithms[window], 2)
        if not rate > 0:
            return None
        fits.append((rate, -2 * bend / rate**2))
    rates, inverse_powers = np.transpose(fits)
    if inverse_powers[0] < 1 / _HIGHEST_POWER:
        return Growth("exponential", float(rates[0]), float(2 * np.abs(rates - rates[0]).max()))
    powers = 1 / inverse_powers.clip(1 / _HIGHEST_POWER, math.inf)
    return Growth("power", float(powers[0]), float(2 * np.abs(powers - powers[0]).max()))

"""The derivatives of an answer by each parameter: from its values nearby, or from a gradient that those confirm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from epifront.arrays import Array
from epifront.errors import EpifrontError
from epifront.model.algebra import symbols_in
from epifront.model.model import Model, system_of
from epifront.studies.answers import Answers

# A derivative with a larger relative error has met a kink, and is withheld.
_VAGUE = 0.02
# The formulas below can make an error of this many times the noise from that alone.
_NOISE_GAIN = 20
# One by many parameters at once must be better than this, since it shares its error among them all.
_SMOOTH = 1e-6
_FAILURES = EpifrontError, np.linalg.LinAlgError, ValueError
Derivative = tuple[float, float]
# The answer at nearby values, to first order at least. It is told whether a parameter has just left zero.
NearbyAnswer = Callable[[Answers, bool], float]
# Parameters, each with a new value.
Changes = tuple[tuple[str, float], ...]
Nearby = Callable[[Changes], Answers]
# The answers at each distance along a line in the space of the parameters.
Line = Callable[[float], Answers]
Gradient = Callable[[], Array | None]
# A gradient is checked along so many random lines, and must agree to within this many times the error of a difference.
_CHECKS, _AGREEMENT = 2, 3


@dataclass(frozen=True)
class Differences:
    """A second of the `responses` is from another mesh and interval, and shows the error of the first.

    They are of about the size `scale`, and uneven by `noise`. The default relative `step` is one at which
    fourth-order differences are still clear of rounding. A `gradient` is by every parameter, in the model's order.
    """

    responses: Sequence[NearbyAnswer]
    scale: float
    step: float = 2e-4
    noise: float = 0.0
    gradient: Gradient | None = None

    def derivatives(self, model: Model, nearby: Nearby) -> dict[str, Derivative | None]:
        """With its error, for each parameter. None where the answer is not smooth."""
        system = system_of(model)
        in_memory = [
            *(lag.delay for lag in system.lags),
            *(a for entry in system.distributions for a in entry.arguments),
        ]
        in_rates = [e for table in system.entries.values() for e in table.values()]
        in_rates += [entry.expression for entry in system.movement]
        of_memory, of_rates = (set().union(*map(symbols_in, used)) for used in (in_memory, in_rates))
        symbols = dict(zip(model.parameters, system.parameters, strict=True))
        plain = [name for name, value in model.parameters.items() if value and symbols[name] in of_rates - of_memory]
        found: dict[str, Derivative | None] = {
            name: (0.0, 0.0) for name, symbol in symbols.items() if symbol not in of_rates and symbol not in of_memory
        }
        found |= self._all_at_once(model, nearby, plain)
        return {
            name: found[name] if name in found else self._judged(nearby, name, value)
            for name, value in model.parameters.items()
        }

    def _all_at_once(self, model: Model, nearby: Nearby, names: list[str]) -> dict[str, Derivative]:
        """Nothing, unless differences along random lines confirm the gradient. They also give its error."""
        if not self.gradient or len(names) <= _CHECKS:
            return {}
        values, random, error = np.array([model.parameters[name] for name in names]), np.random.default_rng(0), 0.0
        try:
            if (gradient := self.gradient()) is None:
                return {}
            by_name = dict(zip(model.parameters, gradient.tolist(), strict=True))
            slopes = np.array([by_name[name] for name in names])
            for _ in range(_CHECKS):
                direction = values * random.choice([-1, 1], len(names)) * random.uniform(1, 2, len(names))
                line = partial(_along, nearby, names, values, direction)
                slope, own_error = self._with_error(line, self.step / np.sqrt(len(names)), from_zero=False)
                gap, usual = abs(slope - slopes @ direction), max(abs(slope), self.scale)
                if not (gap <= _AGREEMENT * own_error and own_error < _SMOOTH * usual):
                    return {}
                error = max(error, gap + own_error)
        except _FAILURES:
            return {}
        errors = error / np.abs(values)
        return {name: _unless_zero(*pair) for name, *pair in zip(names, slopes.tolist(), errors.tolist(), strict=True)}

    def _with_error(self, line: Line, step: float, from_zero: bool) -> Derivative:
        (slope, error), *others = (self._derivative(response, line, step, from_zero) for response in self.responses)
        return slope, error + sum(3 * abs(slope - other) for other, _ in others)

    def _judged(self, nearby: Nearby, name: str, value: float) -> Derivative | None:
        line = partial(_along, nearby, [name], np.array([value]), np.ones(1))
        try:
            step = self.step * value or self._step_from_zero(lambda p: self.responses[0](line(p), True))
            slope, error = self._with_error(line, step, from_zero=not value)
        except _FAILURES:
            return None
        # The slope at an elasticity of 1. One far below that is known well enough without many digits of its own.
        unit = self.scale * self.step / abs(step)
        negligible = np.clip(_NOISE_GAIN * self.noise / abs(step), 1e-3 * _VAGUE * unit, _VAGUE * unit)
        if not error < max(_VAGUE * abs(slope), negligible):
            return None
        return _unless_zero(slope, error)

    def _step_from_zero(self, response: Callable[[float], float]) -> float:
        """A parameter of zero has no scale of its own, so its step is one that changes the answer a little."""
        visible = max(1e-9, 100 * self.noise / self.scale)
        wanted = min(max(1e-5, 100 * visible), self.step)
        step, base, allowed = 1e-40, response(0.0), 1e-40
        for _ in range(20):
            try:
                change = abs(response(step) - base) / self.scale
            except EpifrontError:
                if step == allowed:
                    raise
                break
            if change > visible:
                return step * min(wanted / change, 1e4)
            step, allowed = step * 1e3, step
        return min(allowed, 1.0)

    def _derivative(self, response: NearbyAnswer, line: Line, step: float, from_zero: bool) -> Derivative:
        """By differences of fourth order, or of third from zero."""
        if not from_zero:
            far, near, here, next_, last = (response(line(k * step), False) for k in range(-2, 3))
            slope, rough = (8 * (next_ - near) - (last - far)) / 12, (next_ - near) / 2
            kink, noise = abs(2 * (near + next_) - (far + last) / 2 - 3 * here), 1.5 * self.noise
        else:
            here, first, second, third = (response(line(k * step), True) for k in range(4))
            slope, rough = (-11 * here + 18 * first - 9 * second + 2 * third) / 6, (-3 * here + 4 * first - second) / 2
            kink, noise = 0.0, 7 * self.noise
        return slope / step, (abs(slope - rough) + kink + noise + 1e-14 * self.scale) / abs(step)


def _along(nearby: Nearby, names: list[str], values: Array, direction: Array, distance: float) -> Answers:
    return nearby(tuple(zip(names, (values + distance * direction).tolist(), strict=True)))


def _unless_zero(slope: float, error: float) -> Derivative:
    return (slope, error) if abs(slope) > error else (0.0, 2 * error)

"""The derivatives of an answer by each parameter, from its values nearby."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epifront.errors import EpifrontError
from epifront.model.model import Model, system_of
from epifront.studies.answers import Answers

# A derivative with a larger relative error has met a kink, and is withheld.
_VAGUE = 0.02
# The formulas below can make an error of this many times the noise from that alone.
_NOISE_GAIN = 20
Derivative = tuple[float, float]
# The answer at nearby values, to first order at least. It is told whether a parameter has just left zero.
NearbyAnswer = Callable[[Answers, bool], float]
Nearby = Callable[[str, float], Answers]


@dataclass(frozen=True)
class Differences:
    """A second of the `responses` is from another mesh and interval, and shows the error of the first.

    They are of about the size `scale`, and uneven by `noise`. The default relative `step` is one at which
    fourth-order differences are still clear of rounding.
    """

    responses: Sequence[NearbyAnswer]
    scale: float
    step: float = 2e-4
    noise: float = 0.0

    def derivatives(self, model: Model, nearby: Nearby) -> dict[str, Derivative | None]:
        """With its error, for each parameter. None where the answer is not smooth."""
        system = system_of(model)
        used = [e for table in system.entries.values() for e in table.values()] + [lag.delay for lag in system.lags]
        used += [entry.expression for entry in system.movement]
        used += [argument for entry in system.distributions for argument in entry.arguments]
        symbols = set().union(*(expression.free_symbols for expression in used))
        return {
            name: self._judged(nearby, name, value) if symbol in symbols else (0.0, 0.0)
            for (name, value), symbol in zip(model.parameters.items(), system.parameters, strict=True)
        }

    def _judged(self, nearby: Nearby, name: str, value: float) -> Derivative | None:
        try:
            step = self.step * value or self._step_from_zero(lambda p: self.responses[0](nearby(name, p), True))
            (slope, error), *others = (self._derivative(r, nearby, name, value, step) for r in self.responses)
        except (EpifrontError, np.linalg.LinAlgError, ValueError):
            return None
        error += sum(3 * abs(slope - other) for other, _ in others)
        # The slope at an elasticity of 1. One far below that is known well enough without many digits of its own.
        unit = self.scale * self.step / abs(step)
        negligible = np.clip(_NOISE_GAIN * self.noise / abs(step), 1e-3 * _VAGUE * unit, _VAGUE * unit)
        if not error < max(_VAGUE * abs(slope), negligible):
            return None
        return (slope, error) if abs(slope) > error else (0.0, 2 * error)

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

    def _derivative(self, response: NearbyAnswer, nearby: Nearby, name: str, value: float, step: float) -> Derivative:
        """By differences of fourth order, or of third from zero."""
        if value:
            far, near, here, next_, last = (response(nearby(name, value + k * step), False) for k in range(-2, 3))
            slope, rough = (8 * (next_ - near) - (last - far)) / 12, (next_ - near) / 2
            kink, noise = abs(2 * (near + next_) - (far + last) / 2 - 3 * here), 1.5 * self.noise
        else:
            here, first, second, third = (response(nearby(name, k * step), True) for k in range(4))
            slope, rough = (-11 * here + 18 * first - 9 * second + 2 * third) / 6, (-3 * here + 4 * first - second) / 2
            kink, noise = 0.0, 7 * self.noise
        return slope / step, (abs(slope - rough) + kink + noise + 1e-14 * self.scale) / abs(step)

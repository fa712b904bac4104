"""Evaluating a rate as gain minus loss.

gain + loss is the size against which a residual is small, and log(gain/loss) is the same in any units.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifront.codegen.vectorised import GUARDED, Library


class GainAndLoss:
    __array_ufunc__ = None
    __slots__ = ("gain", "loss")

    def __init__(self, gain: Any, loss: Any) -> None:
        self.gain, self.loss = gain, loss

    def __add__(self, other: Any) -> "GainAndLoss":
        other = flow(other)
        return GainAndLoss(self.gain + other.gain, self.loss + other.loss)

    def __mul__(self, other: Any) -> "GainAndLoss":
        if isinstance(other, float):
            gain, loss = self.gain * abs(other), self.loss * abs(other)
            return GainAndLoss(gain, loss) if other >= 0 else GainAndLoss(loss, gain)
        other = flow(other)
        return GainAndLoss(
            self.gain * other.gain + self.loss * other.loss, self.gain * other.loss + self.loss * other.gain
        )

    def __pow__(self, exponent: int) -> "GainAndLoss":
        return self if exponent == 1 else self * self ** (exponent - 1)

    __radd__, __rmul__ = __add__, __mul__


def flow(value: Any) -> GainAndLoss:
    return value if isinstance(value, GainAndLoss) else GainAndLoss(np.maximum(value, 0.0), np.maximum(-value, 0.0))


def _net(value: Any) -> Any:
    return value.gain - value.loss if isinstance(value, GainAndLoss) else value


def _lifted(name: str, split: Callable[..., GainAndLoss] | None = None) -> Callable[..., Any]:
    """A function of the net values. Those that change sign need a `split` in which neither part vanishes."""

    def lifted(*args: Any) -> Any:
        value = GUARDED[name](*map(_net, args))
        if not any(isinstance(arg, GainAndLoss) for arg in args):
            return np.float64(value)
        return split(value, args[0]) if split else flow(value)

    return lifted


def _proportional(value: Any, argument: GainAndLoss) -> GainAndLoss:
    return argument * np.where(_net(argument) == 0, 1.0, value / _net(argument))


def _select(condition: Any, above: Any, below: Any) -> GainAndLoss:
    chosen, above, below = _net(condition) > 0, flow(above), flow(below)
    return GainAndLoss(np.where(chosen, above.gain, below.gain), np.where(chosen, above.loss, below.loss))


FLOWS: Library = {name: _lifted(name) for name in ("exp", "sqrt", "power", "inverse", "forced")} | {
    "log": _lifted("log", lambda value, _: GainAndLoss(np.logaddexp(0, value), np.logaddexp(0, -value))),
    "cos": _lifted("cos", lambda value, _: GainAndLoss(1 + value, 1.0)),
    "sin": _lifted("sin", _proportional),
    "tanh": _lifted("tanh", _proportional),
    "select": _select,
}

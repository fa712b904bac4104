"""Evaluating a rate as gain minus loss.

gain + loss is the size against which a residual is small, and log(gain/loss) is the same in any units.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifront.codegen.vectorised import GUARDED, Library

# Most parts of a rate are all gain or all loss. Known by its identity, this zero saves the work on the other half.
NOTHING = np.float64(0.0)


def _plus(one: Any, other: Any) -> Any:
    return other if one is NOTHING else one if other is NOTHING else one + other


def _times(one: Any, other: Any) -> Any:
    return NOTHING if one is NOTHING or other is NOTHING else one * other


class GainAndLoss:
    __array_ufunc__ = None
    __slots__ = ("gain", "loss")

    def __init__(self, gain: Any, loss: Any = NOTHING) -> None:
        self.gain, self.loss = gain, loss

    def __add__(self, other: Any) -> "GainAndLoss":
        other = flow(other)
        return GainAndLoss(_plus(self.gain, other.gain), _plus(self.loss, other.loss))

    def __mul__(self, other: Any) -> "GainAndLoss":
        other = flow(other)
        if other.loss is NOTHING:
            return GainAndLoss(_times(self.gain, other.gain), _times(self.loss, other.gain))
        return GainAndLoss(
            _plus(_times(self.gain, other.gain), _times(self.loss, other.loss)),
            _plus(_times(self.gain, other.loss), _times(self.loss, other.gain)),
        )

    def __pow__(self, exponent: int) -> "GainAndLoss":
        return self if exponent == 1 else self * self ** (exponent - 1)

    __radd__, __rmul__ = __add__, __mul__


def flow(value: Any) -> GainAndLoss:
    if isinstance(value, GainAndLoss):
        return value
    if isinstance(value, float):
        return GainAndLoss(NOTHING, -value) if value < 0 else GainAndLoss(value)
    return GainAndLoss(np.maximum(value, 0.0), np.maximum(-value, 0.0))


def _net(value: Any) -> Any:
    return value.gain - value.loss if isinstance(value, GainAndLoss) else value


def _lifted(name: str, split: Callable[..., GainAndLoss] | None = None) -> Callable[..., Any]:
    """A function of the net values. Those that change sign need a `split` in which neither part vanishes."""

    def lifted(*args: Any) -> Any:
        value = GUARDED[name](*map(_net, args))
        if not any(isinstance(arg, GainAndLoss) for arg in args):
            return np.float64(value)
        if split:
            return split(value, args[0])
        return GainAndLoss(value) if name != "forced" and flow(args[0]).loss is NOTHING else flow(value)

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


def _by_signs(name: str) -> Callable[..., Any]:
    """Ones for a gain and for a loss that the function can have anywhere, and zeros for those that it cannot."""

    def possible(*args: Any) -> Any:
        if not any(isinstance(arg, GainAndLoss) for arg in args):
            return np.float64(GUARDED[name](*args))
        argument = flow(args[0])
        keeps_zero = name in ("sqrt", "inverse", "sin", "tanh") or (isinstance(args[-1], float) and args[-1] > 0)
        can_be_nonzero = 1.0 * ((argument.gain + argument.loss != 0) | (not keeps_zero))
        can_be_negative = name in ("log", "sin", "cos") or (name != "exp" and argument.loss != 0)
        return GainAndLoss(can_be_nonzero, can_be_nonzero * can_be_negative)

    return possible


# For densities of 0 and 1, with every switch forced: whether a rate can gain or lose where just these are present.
SIGNS: Library = {name: _by_signs(name) for name in FLOWS} | {"forced": lambda side, _: side, "select": _select}

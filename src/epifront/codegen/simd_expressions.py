"""Symbolic expressions in a SIMD loop. The functions have the meanings that `scalar_library` gives them."""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from operator import add, mul

import sympy as sp

from epifront.codegen.simd import Operand, SimdLoop, Value
from epifront.model.switches import Switch

_REPEATED_PRODUCT = 8
_IN_THE_C_LIBRARY = ("exp", "sin", "cos", "tanh")


class Evaluation:
    """Expressions in one row of cells. `read` gives the value of a symbol by its name, and `known` overrides that."""

    def __init__(self, loop: SimdLoop, read: Callable[[str], Value]) -> None:
        self._loop, self._read = loop, read
        self.known: dict[sp.Expr, Value] = {}

    def __call__(self, expression: sp.Expr) -> Value:
        if expression not in self.known:
            self.known[expression] = self._computed(expression)
        return self.known[expression]

    def _computed(self, expression: sp.Expr) -> Value:
        if expression.is_Symbol:
            return self._read(expression.name)
        if expression.is_Atom:
            return self._loop.constant(float(expression))
        values = list(map(self, expression.args))
        if expression.is_Add or expression.is_Mul:
            # What is the same in every cell comes first, and so leaves the loop.
            return reduce(add if expression.is_Add else mul, sorted(values, key=lambda value: not value.is_uniform))
        if expression.is_Pow:
            return _power(values[0], expression.exp, values[1])
        if isinstance(expression, Switch):
            return (values[0] > 0.0).choose(*values[1:])
        if (name := expression.func.__name__) in _IN_THE_C_LIBRARY:
            return self._loop.library_call(name, *values)
        return _FUNCTIONS[name](*values)


def total(values: Iterable[Value]) -> Value:
    return reduce(add, values)


def clipped(value: Value, least: Operand, most: Operand) -> Value:
    value = (value < most).choose(value, most)
    return (value > least).choose(value, least)


def finite(value: Value) -> Value:
    return (abs(value) < math.inf).choose(value, 0.0)


def sqrt(value: Value) -> Value:
    return value.loop.instruction("sqrt", value)


def _inverse(value: Value) -> Value:
    return value.equals(0.0).choose(0.0, 1.0 / value)


def _power(base: Value, exponent: sp.Expr, exponent_value: Value) -> Value:
    if exponent == sp.S.Half:
        return sqrt(base)
    if exponent.is_Integer and 0 < abs(exponent) <= _REPEATED_PRODUCT:
        return reduce(mul, [_inverse(base) if exponent < 0 else base] * abs(int(exponent)))
    power = base.loop.library_call("pow", base, exponent_value)
    return base.equals(0.0).choose((exponent_value < 0.0).choose(0.0, power), power)


def _log(value: Value) -> Value:
    return value.loop.library_call("log", value.equals(0.0).choose(1e-300, value))


def _ramp(condition: Value, width: Value) -> Value:
    s = condition * (1.0 / abs(width))
    odd = s * (15 / 8 + s * s * (3 / 8 * s * s - 10 / 8))
    within = (width > 0.0).choose(0.5 + 0.5 * odd, odd)
    beyond = (condition > 0.0).choose(1.0, (width < 0.0).choose(-1.0, 0.0))
    return (abs(condition) < abs(width)).choose(within, beyond)


def _ramp_slope(condition: Value, width: Value) -> Value:
    s = condition * (steepness := 1.0 / width)
    rest = 1.0 - s * s
    within = (width > 0.0).choose(15 / 16, -15 / 8) * steepness * rest * rest
    return (abs(condition) < abs(width)).choose(within, 0.0)


def _blend(share: Value, above: Value, below: Value) -> Value:
    return share.equals(1.0).choose(above, share.equals(0.0).choose(below, below + share * (above - below)))


_FUNCTIONS: dict[str, Callable[..., Value]] = {"log": _log, "ramp": _ramp, "ramp_slope": _ramp_slope, "blend": _blend}

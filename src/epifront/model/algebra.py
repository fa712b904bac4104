"""Building SymPy expressions from parsed parts without letting a number or a power run away."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import sympy as sp

from epifront.model import limits
from epifront.model.functions import SMOOTH
from epifront.model.switches import Jump, Switch
from epifront.model.tokens import ExpressionError

FUNCTIONS = (*SMOOTH, "abs", "step", "min", "max", "if")
WAVES = SMOOTH["sin"], SMOOTH["cos"]
_REMEMBERED_PARTS = 20_000
_NO_VALUE = "this has no finite real value. Look for a division by zero, a root or log of a negative, or an overflow."


def number(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise ExpressionError("this number is too large to hold (the limit is about 1e308). Rescale the units.")
    return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sp.Float(value)


def checked(expression: sp.Expr) -> sp.Expr:
    """Refuse what SymPy's own folding may have produced at the top of an expression."""
    for term in sp.Add.make_args(expression):
        for factor in sp.Mul.make_args(term):
            if factor.is_Atom and not factor.is_Symbol and not (factor.is_real and math.isfinite(float(factor))):
                raise ExpressionError(_NO_VALUE)
            if factor.is_Pow and factor.exp.is_Number:
                _check_exponent(factor.exp)
    return expression


def _check_exponent(exponent: sp.Expr) -> None:
    if abs(exponent) > limits.EXPONENT:
        raise ExpressionError(f"a power beyond the limit of {limits.EXPONENT}. Use a smaller one, or exp().")


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_Number and exponent == -1 and base != 0:
        return 1 / base
    if base.is_Number and exponent.is_Number:
        return _fold("pow", base, exponent)
    if exponent.is_Number:
        _check_exponent(exponent)
        exponent = sp.S.Half if float(exponent) == 0.5 else number(float(exponent))
    return base**exponent


def _fold(function: str, *args: sp.Expr) -> sp.Expr:
    try:
        return number(getattr(math, function)(*map(float, args)))
    except OverflowError:
        return number(math.inf)
    except ValueError:
        raise ExpressionError(_NO_VALUE) from None


def apply(function: str, args: Sequence[sp.Expr]) -> sp.Expr:
    if function in ("min", "max"):
        if len(args) < 2:
            raise ExpressionError(f"{function}() compares two or more values. Write {function}(a, b).")
        return _extreme(function, args)
    if len(args) != 1:
        raise ExpressionError(f"{function}() takes one value, not {len(args)}. Write decimals with a point.")
    (arg,) = args
    if function == "abs":
        return Switch(arg, arg, -arg)
    if function == "step":
        return Jump(arg, sp.S.One, sp.S.Zero)
    return _fold(function, arg) if arg.is_Number else SMOOTH[function](arg)


def _extreme(function: str, args: Sequence[sp.Expr]) -> sp.Expr:
    if len(args) == 1:
        return args[0]
    left, right = _extreme(function, args[: len(args) // 2]), _extreme(function, args[len(args) // 2 :])
    return Switch(left - right, left, right) if function == "max" else Switch(left - right, right, left)


def choose(comparison: str, left: sp.Expr, right: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    condition = left - right if comparison in (">", "<=") else right - left
    return Jump(condition, then, otherwise) if comparison in ("<", ">") else Jump(condition, otherwise, then)


@lru_cache(maxsize=_REMEMBERED_PARTS)
def symbols_in(expression: sp.Expr) -> frozenset[sp.Symbol]:
    """As `free_symbols`, which walks through a definition again wherever it is used."""
    return frozenset([expression]) if expression.is_Symbol else frozenset().union(*map(symbols_in, expression.args))


def substituted(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """As `xreplace`, but where nobody is present S*I/N and u*log(u) are zero, as they are in the generated code."""
    return _substitution(frozenset(values.items()))(expression)


@lru_cache(maxsize=64)
def _substitution(pairs: frozenset[tuple[sp.Symbol, sp.Expr]]) -> Callable[[sp.Expr], sp.Expr]:
    """It remembers the parts that it has changed, since many equations share a definition."""
    values = dict(pairs)
    symbols = frozenset(values)

    @lru_cache(maxsize=_REMEMBERED_PARTS // 10)
    def changed(part: sp.Expr) -> sp.Expr:
        if symbols_in(part).isdisjoint(symbols):
            return part
        if part.is_Symbol:
            return values[part]
        args = [changed(arg) for arg in part.args]
        if args[0].is_Number and args[0].is_zero:
            if part.is_Pow and args[1].is_negative:
                return sp.S.Zero
            if isinstance(part, sp.log):
                return sp.Float(math.log(1e-300))
        if part.is_Mul and any(arg is sp.S.Zero for arg in args):
            return sp.S.Zero
        return part.func(*args)

    return changed


@lru_cache(maxsize=_REMEMBERED_PARTS)
def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """As `diff`, which spends most of its time asking whether each part is zero."""
    if symbol not in symbols_in(expression):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    args = expression.args
    changes = [(k, derivative(arg, symbol)) for k, arg in enumerate(args) if symbol in symbols_in(arg)]
    if expression.is_Add:
        return sp.Add(*(change for _, change in changes))
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*args[:k], change, *args[k + 1 :]) for k, change in changes))
    if expression.is_Pow and expression.exp.is_Number:
        return sp.Mul(expression.exp, expression.base ** (expression.exp - 1), changes[0][1])
    if isinstance(expression, Switch):
        return Switch(args[0], derivative(args[1], symbol), derivative(args[2], symbol))
    return expression.diff(symbol)


def value(expression: sp.Expr, values: dict[sp.Symbol, float]) -> float:
    """An expression of parameters in floating point; NaN where it is undefined."""
    try:
        return _value(expression, values)
    except (ArithmeticError, ValueError, TypeError):  # The last is from a constant that is not real.
        return math.nan


def _value(expression: sp.Expr, values: dict[sp.Symbol, float]) -> float:
    if expression.is_Atom:
        return values[expression] if expression.is_Symbol else float(expression)
    if isinstance(expression, Switch):
        return _value(expression.args[1 if _value(expression.args[0], values) > 0 else 2], values)
    args = [_value(arg, values) for arg in expression.args]
    if expression.is_Add:
        return math.fsum(args)
    if expression.is_Mul:
        return math.prod(args)
    return math.pow(*args) if expression.is_Pow else getattr(math, expression.func.__name__)(*args)

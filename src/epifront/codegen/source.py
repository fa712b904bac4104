"""Python source for symbolic expressions. It holds only our own numbered names and numbers."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

import sympy as sp

from epifront.model.switches import Switch

REPEATED_PRODUCT = 8


def code(expression: sp.Expr, scalar: bool) -> str:
    """Source for one expression: on scalars a switch is a conditional, on arrays a call of select()."""
    if expression.is_Symbol:
        return str(expression.name)
    if expression.is_Atom:
        return f"({float(expression)!r})"
    return _applied(expression, [code(arg, scalar) for arg in expression.args], scalar)


def _applied(expression: sp.Expr, args: list[str], scalar: bool) -> str:
    if expression.is_Add or expression.is_Mul:
        return _joined(" + " if expression.is_Add else " * ", args)
    if expression.is_Pow:
        return _power(args[0], expression.exp, args[1])
    if isinstance(expression, Switch):
        return f"({args[1]} if {args[0]} > 0.0 else {args[2]})" if scalar else f"select({', '.join(args)})"
    return f"{expression.func.__name__}({', '.join(args)})"


def _joined(sign: str, parts: list[str]) -> str:
    # Python's compiler recurses once for each operand of a flat chain.
    if len(parts) > 32:
        parts = [_joined(sign, parts[: len(parts) // 2]), _joined(sign, parts[len(parts) // 2 :])]
    return f"({sign.join(parts)})"


def _power(base: str, exponent: sp.Expr, exponent_code: str) -> str:
    if exponent == sp.S.Half:
        return f"sqrt({base})"
    if not (exponent.is_Integer and abs(exponent) <= REPEATED_PRODUCT):
        return f"power({base}, {exponent_code})"
    base = f"inverse({base})" if exponent < 0 else base
    return base if abs(exponent) == 1 else f"({base} ** {abs(exponent)})"


def statements(expressions: Sequence[sp.Expr], scalar: bool) -> tuple[list[str], list[str]]:
    """Assignments of the shared parts, and then the source of each expression."""
    shared, reduced = sp.cse(list(expressions), symbols=sp.numbered_symbols("c"), order="none")
    return [f"{name} = {code(part, scalar)}" for name, part in shared], [code(result, scalar) for result in reduced]


def plain_statements(expressions: Sequence[sp.Expr]) -> tuple[list[str], list[str]]:
    """The same for arrays, sharing only the parts that appear whole more than once."""
    uses, pending = Counter[sp.Expr](), list(expressions)
    while pending:
        uses[part := pending.pop()] += 1
        pending += part.args if uses[part] == 1 else ()
    shared: list[str] = []

    @cache
    def source(part: sp.Expr) -> str:
        if part.is_Atom:
            return code(part, scalar=False)
        text = _applied(part, [source(arg) for arg in part.args], scalar=False)
        if uses[part] == 1:
            return text
        shared.append(f"c{len(shared)} = {text}")
        return f"c{len(shared) - 1}"

    return shared, [source(expression) for expression in expressions]

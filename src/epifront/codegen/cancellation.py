"""Writing 1 - exp(-I) and its like so that a trace of infection is not rounded away.

As written, that is zero below 1e-16. A leading edge cut off there makes a pulled front about 0.4% too slow.
"""

from itertools import combinations

import numpy as np
import sympy as sp

from epifront.codegen.vectorised import GUARDED, Library
from epifront.model.switches import Switch

_EXPM1, _LOG1P = sp.Function("expm1"), sp.Function("log1p")
# Pairs of terms are compared only in sums up to this long.
_LONGEST_SUM = 20

# For an `ArrayFunction` of such expressions.
LIBRARY: Library = dict(GUARDED) | {"expm1": np.expm1, "log1p": np.log1p}


def without_cancellation(expression: sp.Expr, densities: tuple[sp.Symbol, ...]) -> sp.Expr:
    if expression.is_Atom or not expression.has(*densities):
        return expression
    args = [without_cancellation(arg, densities) for arg in expression.args]
    if isinstance(expression, sp.log) and (excess := _beyond_one(args[0])) is not None:
        return Switch(args[0], _LOG1P(excess), sp.log(args[0]))
    if expression.is_Add and len(args) <= _LONGEST_SUM:
        for first, second in combinations(range(len(args)), 2):
            if (joined := _difference(args[first], args[second], densities)) is not None:
                args[first], args[second] = joined, sp.S.Zero
    return expression.func(*args)


def _beyond_one(base: sp.Expr) -> sp.Expr | None:
    constant, rest = base.as_coeff_Add()
    return rest if float(constant) == 1 and rest != 0 else None


def _difference(one: sp.Expr, other: sp.Expr, densities: tuple[sp.Symbol, ...]) -> sp.Expr | None:
    """The sum of the two, if one is minus the other times exponentials and powers of 1 plus something."""
    if one == 0 or other == 0:
        return None
    one, other = sorted((one, other), key=sp.count_ops)
    sign, ratio = (other / one).as_coeff_Mul()
    if float(sign) != -1 or not ratio.has(*densities):
        return None
    logarithms, bases = [], []
    for factor in sp.Mul.make_args(ratio):
        base, exponent = factor.as_base_exp()
        if base is sp.E:
            logarithms.append(exponent)
        elif factor.is_Pow and ((excess := _beyond_one(base)) is not None or exponent.has(*densities)):
            logarithms.append(exponent * (sp.log(base) if excess is None else _LOG1P(excess)))
            bases.append(base)
        else:
            return None
    joined = -one * _EXPM1(sp.Add(*logarithms))
    for base in bases:
        joined = Switch(base, joined, one + other)
    return joined

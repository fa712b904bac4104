"""The smooth functions of the model language.

SymPy's own split their argument into real and imaginary parts to decide signs, at a cost that is exponential in
the depth of nesting. These know only their derivative and their value at a number.
"""

import math

import sympy as sp


class Smooth(sp.Function):
    nargs = 1

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        if not (argument.is_Number and argument.is_finite):
            return None
        value = getattr(math, cls.__name__)(float(argument))
        return sp.Integer(int(value)) if value.is_integer() else sp.Float(value)


class sin(Smooth):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return cos(self.args[0])


class cos(Smooth):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -sin(self.args[0])


class tanh(Smooth):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - self**2


SMOOTH = {"exp": sp.exp, "log": sp.log, "sqrt": sp.sqrt, "sin": sin, "cos": cos, "tanh": tanh}

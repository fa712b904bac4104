"""Rates as polynomials with exact rational coefficients, within a budget that keeps the algebra quick."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.polys.rings import PolyRing

from epifront.model.model import Model, system_of, value_in
from epifront.model.switches import Switch

Polynomial = Any
_SWITCHED_ON = sp.Function("on")


class OutOfReach(Exception):
    """Exact algebra does not apply, or would take too long."""


class Budget:
    def __init__(self, products: int) -> None:
        self.left = products

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.left -= len(left) * len(right)
        if self.left < 0:
            raise OutOfReach
        return left * right


def rational(value: float) -> Any:
    """The decimal that was typed, so that shares such as 0.3 and 0.7 add up to exactly one."""
    if not math.isfinite(value):
        raise OutOfReach
    exact = Fraction(f"{value:.15g}")
    return sp.QQ(exact.numerator, exact.denominator)


class Expansion:
    """A ring in `variables` and in `atoms`, the parts of the expressions that are not polynomial."""

    def __init__(self, model: Model, expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], budget: Budget):
        self.model, self.budget = model, budget
        self._known: dict[sp.Expr, Polynomial] = {}
        self.atoms = list(dict.fromkeys(a for e in expressions for a in self._atoms(e) if a not in variables))
        names = [sp.Symbol(f"g{i}") for i in range(len(variables) + len(self.atoms) or 1)]
        self.ring = PolyRing(names, sp.QQ)
        self._known.update(zip((*variables, *self.atoms), self.ring.gens, strict=False))

    def _atoms(self, expression: sp.Expr) -> list[sp.Expr]:
        """Inner atoms come before those that contain them."""
        if system_of(self.model).is_constant(expression):
            return []
        if isinstance(expression, Switch):
            return [
                _SWITCHED_ON(expression.args[0]),
                *self._atoms(expression.args[1]),
                *self._atoms(expression.args[2]),
            ]
        if expression.is_Add or expression.is_Mul:
            return [atom for arg in expression.args for atom in self._atoms(arg)]
        if (exponent := self._whole_exponent(expression)) is not None:
            return self._atoms(expression.base) + ([reciprocal(expression.base)] if exponent < 0 else [])
        return [expression]

    def _whole_exponent(self, expression: sp.Expr) -> int | None:
        if not (expression.is_Pow and system_of(self.model).is_constant(expression.exp)):
            return None
        exponent = value_in(self.model, expression.exp)
        return int(exponent) if exponent.is_integer() and abs(exponent) <= 12 else None

    def polynomial(self, expression: sp.Expr) -> Polynomial:
        if expression not in self._known:
            self._known[expression] = self._convert(expression)
        return self._known[expression]

    def _convert(self, expression: sp.Expr) -> Polynomial:
        constant = system_of(self.model).is_constant(expression)
        if expression.is_Rational:
            return self.ring(sp.QQ(expression.p, expression.q))
        if expression.is_Add:
            return sum(map(self.polynomial, expression.args), self.ring.zero)
        if expression.is_Mul:
            return self._product([self.polynomial(arg) for arg in expression.args])
        if (exponent := self._whole_exponent(expression)) is not None:
            base = self.polynomial(expression.base)
            if exponent < 0 and constant and not base:
                raise OutOfReach
            if exponent < 0:
                base = self.ring(1 / base.LC) if constant else self._known[reciprocal(expression.base)]
            return self._product([base] * abs(exponent))
        if constant:
            return self.ring(rational(value_in(self.model, expression)))
        above, below = map(self.polynomial, expression.args[1:])
        return below + self.budget.times(self._known[_SWITCHED_ON(expression.args[0])], above - below)

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        product = self.ring.one
        for factor in factors:
            product = self.budget.times(product, factor)
        return product


reciprocal = sp.Function("reciprocal")

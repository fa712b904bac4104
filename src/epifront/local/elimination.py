"""Every positive solution of rational equations, by exact elimination.

Epidemic equations are nearly always linear in one unknown or another. Substituting one at a time leaves a
single polynomial, whose real roots can be isolated. When that works, no solution can have been missed.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress, count
from typing import Any

import mpmath
import sympy as sp

from epifront.local.polynomials import Budget, Expansion, OutOfReach, Polynomial, reciprocal
from epifront.model.model import Model

_MAX_DEGREE = 24
# Eliminations that succeed have a few dozen terms. Beyond this many, each step multiplies them.
_MAX_TERMS = 500
_MAX_BITS = 20_000
_ROOT_PRECISION = sp.Rational(1, 10**45)
_CANCELLED = sp.QQ(1, 10**25)


class Underdetermined(Exception):
    """Fewer independent equations than unknowns: no solution is isolated."""


def positive_solutions(
    model: Model, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], budget: Budget
) -> list[list[float]]:
    expansion = Expansion(model, equations, unknowns, budget)
    if any(atom.func != reciprocal for atom in expansion.atoms):
        raise OutOfReach
    polynomials = [expansion.polynomial(equation) for equation in equations]
    for index, atom in reversed(list(enumerate(expansion.atoms, start=len(unknowns)))):
        divisor = expansion.polynomial(atom.args[0])
        if not divisor:
            raise OutOfReach
        polynomials = [_substitute(p, index, expansion.ring.one, divisor, budget) for p in polynomials]
    solutions = _solve([_Equation(p) for p in polynomials if p], set(range(len(unknowns))), budget)
    try:
        return [[float(solution[i]) for i in range(len(unknowns))] for solution in solutions]
    except OverflowError:
        raise OutOfReach from None


class _Equation:
    """A polynomial that must vanish. A step changes few of them, so each keeps what is known about it."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = _without_monomial_factor(polynomial)
        self.degrees = self.polynomial.degrees()
        self.degree = max(map(sum, self.polynomial))
        bits = max(c.numerator.bit_length() + c.denominator.bit_length() for c in self.polynomial.values())
        if max(self.degrees) > _MAX_DEGREE or bits > _MAX_BITS:
            raise OutOfReach
        self.has_no_root = _keeps_its_sign(self.polynomial.values())

    @cached_property
    def pivot(self) -> tuple[int, int, int] | None:
        """For its simplest form unknown = top/bottom: the terms of bottom and of top, and the unknown.

        The two must not be able to vanish together.
        """
        forms = []
        for index in (index for index, degree in enumerate(self.degrees) if degree == 1):
            bottom, top = ([c for term, c in self.polynomial.items() if term[index] == power] for power in (1, 0))
            if _keeps_its_sign(top) or _keeps_its_sign(bottom):
                forms.append((len(bottom), len(top), index))
        return min(forms, default=None)


def _solve(equations: list[_Equation], unknowns: set[int], budget: Budget) -> list[dict[int, Any]]:
    if any(equation.has_no_root for equation in equations):
        return []
    if not unknowns:
        return [{}]
    if not equations:
        raise Underdetermined
    if len(unknowns) == 1:
        (last,) = unknowns
        return [{last: root} for root in _positive_roots([equation.polynomial for equation in equations], last)]
    pivot, index = _linear_unknown(equations)
    top, bottom, rest = -pivot.polynomial.coeff_wrt(index, 0), pivot.polynomial.coeff_wrt(index, 1), []
    for equation in equations:
        if not equation.degrees[index]:
            rest.append(equation)
        elif equation is not pivot and (changed := _substitute(equation.polynomial, index, top, bottom, budget)):
            rest.append(_Equation(changed))
    solutions = []
    for solution in _solve(rest, unknowns - {index}, budget):
        numerator, denominator = _value(top, solution), _value(bottom, solution)
        if numerator * denominator > 0:
            solutions.append(solution | {index: numerator / denominator})
    return solutions


def _keeps_its_sign(coefficients: Iterable[Any]) -> bool:
    return len({coefficient.numerator > 0 for coefficient in coefficients}) == 1


def _without_monomial_factor(polynomial: Polynomial) -> Polynomial:
    common = tuple(map(min, zip(*polynomial.keys(), strict=True)))
    return polynomial.quo_term((common, polynomial.LC))


def _linear_unknown(equations: list[_Equation]) -> tuple[_Equation, int]:
    """The simplest equation that gives an unknown, and that unknown."""
    for degree in sorted({equation.degree for equation in equations}):
        if usable := [(e.pivot, e) for e in equations if e.degree == degree and e.pivot]:
            (*_, index), equation = min(usable, key=lambda pair: pair[0][:2])
            return equation, index
    raise OutOfReach


def _substitute(polynomial: Polynomial, index: int, top: Polynomial, bottom: Polynomial, budget: Budget) -> Polynomial:
    """The numerator of the polynomial at unknown = top/bottom, by Horner's rule."""
    degree = polynomial.degree(index)
    if degree <= 0:
        return polynomial
    result, divisor = polynomial.coeff_wrt(index, degree), bottom.ring.one
    for power in reversed(range(degree)):
        divisor = budget.times(divisor, bottom)
        result = budget.times(result, top) + budget.times(polynomial.coeff_wrt(index, power), divisor)
        if len(result) > _MAX_TERMS:
            raise OutOfReach
    return result


def _positive_roots(polynomials: list[Polynomial], index: int) -> list[Any]:
    if len(polynomials) == 1 and polynomials[0].degree(index) == 1:
        return [-polynomials[0].const() / polynomials[0].LC]
    univariate = [sp.Poly({(m[index],): c for m, c in p.items()}, sp.Symbol("z"), domain=sp.QQ) for p in polynomials]
    common = univariate[0]
    for other in univariate[1:]:
        common = common.gcd(other)
    common, roots = common.sqf_part(), []
    for low, high in common.intervals(inf=0, sqf=True, fast=True):
        roots.append(_refined_root(common, low, high))
    return roots


def _refined_root(polynomial: sp.Poly, low: sp.Rational, high: sp.Rational) -> Any:
    """Newton's method gives the digits, and an exact change of sign proves them. Otherwise bisection does."""
    if low != high:
        with mpmath.workdps(70), suppress(ZeroDivisionError):
            coefficients = [mpmath.mpf(c.p) / c.q for c in polynomial.all_coeffs()]
            root = (mpmath.mpf(low.p) / low.q + mpmath.mpf(high.p) / high.q) / 2
            for _ in range(30):
                value, slope = mpmath.polyval(coefficients, root, derivative=True)
                root -= (step := value / slope)
                if abs(step) < 1e-30 * root:
                    break
            near = [sp.Rational(mpmath.nstr(root, 60)) * (1 + sign * _ROOT_PRECISION / 4) for sign in (-1, 1)]
            if low < near[0] < near[1] < high and polynomial.eval(near[0]) * polynomial.eval(near[1]) < 0:
                low, high = near
    while high - low > _ROOT_PRECISION * high:
        low, high = polynomial.refine_root(low, high, eps=_ROOT_PRECISION * high / 2, fast=True)
    return sp.QQ(high.p, high.q)


def _value(polynomial: Polynomial, point: dict[int, Any]) -> Any:
    """Zero where the terms cancel to within the precision of the isolated root."""
    terms = []
    for monomial, term in polynomial.items():
        for index in compress(count(), monomial):
            term = term * point[index] ** monomial[index]
        terms.append(term)
    total = sum(terms)
    return total if abs(total) > _CANCELLED * sum(map(abs, terms)) else 0

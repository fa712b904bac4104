"""Every positive solution of rational equations, by exact elimination.

Epidemic equations are nearly always linear in one unknown or another. Substituting one at a time leaves a
single polynomial, whose real roots can be isolated. When that works, no solution can have been missed.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import mpmath
import sympy as sp

from epifront.local.polynomials import Budget, Expansion, OutOfReach, Polynomial, reciprocal
from epifront.model.model import Model

_MAX_DEGREE = 24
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
    solutions = _solve(polynomials, set(range(len(unknowns))), budget)
    try:
        return [[float(solution[i]) for i in range(len(unknowns))] for solution in solutions]
    except OverflowError:
        raise OutOfReach from None


def _solve(polynomials: list[Polynomial], unknowns: set[int], budget: Budget) -> list[dict[int, Any]]:
    polynomials = [_without_monomial_factor(p) for p in polynomials if p]
    if any(map(_keeps_its_sign, polynomials)):
        return []
    if not unknowns:
        return [{}]
    if not polynomials:
        raise Underdetermined
    if len(unknowns) == 1:
        (last,) = unknowns
        return [{last: root} for root in _positive_roots(polynomials, last)]
    pivot, index, top, bottom = _linear_unknown(polynomials, unknowns)
    rest = [_substitute(p, index, top, bottom, budget) for p in polynomials if p is not pivot]
    solutions = []
    for solution in _solve(rest, unknowns - {index}, budget):
        numerator, denominator = _value(top, solution), _value(bottom, solution)
        if numerator * denominator > 0:
            solutions.append(solution | {index: numerator / denominator})
    return solutions


def _keeps_its_sign(polynomial: Polynomial) -> bool:
    return len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def _without_monomial_factor(polynomial: Polynomial) -> Polynomial:
    common = tuple(map(min, zip(*polynomial.keys(), strict=True)))
    reduced = polynomial.quo_term((common, polynomial.LC))
    bits = max(c.numerator.bit_length() + c.denominator.bit_length() for c in reduced.values())
    if max(reduced.degrees()) > _MAX_DEGREE or bits > _MAX_BITS:
        raise OutOfReach
    return reduced


def _linear_unknown(
    polynomials: list[Polynomial], unknowns: set[int]
) -> tuple[Polynomial, int, Polynomial, Polynomial]:
    """The simplest equation of the form unknown = top/bottom in which top and bottom cannot both vanish."""
    best = None
    for polynomial in polynomials:
        degrees = polynomial.degrees()
        for index in sorted(i for i in unknowns if degrees[i] == 1):
            top, bottom = -polynomial.coeff_wrt(index, 0), polynomial.coeff_wrt(index, 1)
            cost = (max(map(sum, polynomial)), len(bottom), len(top))
            if (_keeps_its_sign(top) or _keeps_its_sign(bottom)) and (best is None or cost < best[0]):
                best = cost, (polynomial, index, top, bottom)
    if best is None:
        raise OutOfReach
    return best[1]


def _substitute(polynomial: Polynomial, index: int, top: Polynomial, bottom: Polynomial, budget: Budget) -> Polynomial:
    """The numerator of the polynomial at unknown = top/bottom, by Horner's rule."""
    degree = polynomial.degree(index)
    if degree <= 0:
        return polynomial
    result, divisor = polynomial.coeff_wrt(index, degree), bottom.ring.one
    for power in reversed(range(degree)):
        divisor = budget.times(divisor, bottom)
        result = budget.times(result, top) + budget.times(polynomial.coeff_wrt(index, power), divisor)
    return result


def _positive_roots(polynomials: list[Polynomial], index: int) -> list[Any]:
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
        for index, value in point.items():
            term = term * value ** monomial[index] if monomial[index] else term
        terms.append(term)
    total = sum(terms)
    return total if abs(total) > _CANCELLED * sum(map(abs, terms)) else 0

"""R0 as a formula in the parameters, where a short one exists and gives the same number."""

import math

import numpy as np
import sympy as sp

from epifront.codegen.numerics import Numerics
from epifront.local.disease_free import DiseaseFree
from epifront.local.incidence import delayed_outflows
from epifront.local.next_generation import Reproduction
from epifront.model.model import value_in
from epifront.model.printing import as_text

_MOST_INFECTED = 6
_MOST_OPERATIONS = 120
_MOST_SYMBOLS = 16
_LONGEST = 160


def reproduction_formula(numerics: Numerics, free: DiseaseFree, result: Reproduction) -> str | None:
    """A compartment's name in the formula stands for its disease-free value, where that has no short form."""
    if not result.value or len(result.new_infections) > _MOST_INFECTED:
        return None
    system = numerics.system
    absent = {state: sp.S.Zero for state, value in zip(system.states, free.state, strict=True) if value == 0}

    def smooth(expression: sp.Expr) -> sp.Expr:
        return system.at_rest(numerics.on_piece(expression, free.linearisation.sides))

    def jacobian_of(terms: dict[int, sp.Expr]) -> sp.Matrix:
        return sp.Matrix([[smooth(t).diff(system.states[j]).xreplace(absent) for j in terms] for t in terms.values()])

    outflows = delayed_outflows(numerics, free, result.new_infections)
    new = {index: term + outflows[index] for index, term in result.new_infections.items()}
    rest = {index: term - outflows[index] for index, term in result.transitions.items()}
    for index in new:
        if smooth(new[index]) == smooth(rest[index]) == 0:
            # All who enter leave after a fixed time, so it holds its inflow times that time.
            new[index], rest[index] = _stay(numerics, new[index]), _stay(numerics, rest[index]) - system.states[index]
    births, removal = jacobian_of(new), -jacobian_of(rest)
    if births.has(sp.nan, sp.zoo) or removal.has(sp.nan, sp.zoo) or _is_long(sp.Tuple(*births, *removal)):
        return None
    values = _disease_free_values(numerics, free, [smooth(rate).xreplace(absent) for rate in system.rates])
    radius = _radius(births, removal)
    for formula in () if radius is None else (radius.xreplace(values), radius):
        formula = min((formula, _tidy(formula)), key=sp.count_ops)
        number = value_in(
            numerics.model, formula.xreplace(dict(zip(system.states, map(sp.Float, free.state), strict=True)))
        )
        text = as_text(system, formula)
        if len(text) <= _LONGEST and math.isclose(number, result.value, rel_tol=1e-9):
            return None if formula.is_Integer or formula.is_Float else text
    return None


def _stay(numerics: Numerics, flows: sp.Expr) -> sp.Expr:
    """To first order in the delayed compartments, minus each flow times its delay."""
    system = numerics.system
    infected = [lag for lag in system.lags if numerics.model.compartments[lag.compartment] in numerics.model.infected]
    return -sp.Add(*(lag.delay * lag.symbol * flows.diff(lag.symbol) for lag in infected))


def _is_long(expression: sp.Basic) -> bool:
    high_power = any(power.exp.is_Number and abs(power.exp) > 4 for power in expression.atoms(sp.Pow))
    return high_power or sp.count_ops(expression) > _MOST_OPERATIONS or len(expression.free_symbols) > _MOST_SYMBOLS


def _radius(births: sp.Matrix, removal: sp.Matrix) -> sp.Expr | None:
    """With at most two classes into which infection enters, the root of a quadratic."""
    entries = [i for i in range(births.rows) if any(births.row(i))]
    if not 0 < len(entries) <= 2 or sum(entry != 0 for entry in removal) > 3 * removal.rows:
        return None
    generation = (births[entries, :] * removal.adjugate("berkowitz")[:, entries]) / removal.det("laplace")
    if len(entries) == 1:
        return generation[0, 0] if not _is_long(generation[0, 0]) else None
    if _is_long(sp.Tuple(*generation)):
        return None
    a, b, c, d = map(_tidy, generation)
    if a == d == 0:
        return sp.sqrt(b * c)
    if _tidy(a * d - b * c) == 0:
        return a + d
    return None if b * c == 0 else (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, with functions and decimals hidden from an algorithm that would stumble on them."""
    if _is_long(expression):
        return expression
    roots = {power for power in expression.atoms(sp.Pow) if not power.exp.is_Integer}
    hidden = {part: sp.Dummy() for part in expression.atoms(sp.Function, sp.Float) | roots}
    return sp.factor(expression.xreplace(hidden)).xreplace({dummy: part for part, dummy in hidden.items()})


def _disease_free_values(numerics: Numerics, free: DiseaseFree, rates: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Solve one linear equation after another, for as long as the results stay short."""
    system = numerics.system
    values = {system.states[i]: value for i, value in system.entries["disease_free"].items()}
    for index in np.flatnonzero(free.state):
        state, rate = system.states[index], rates[index].xreplace(values)
        if state in values or _is_long(rate) or rate.has(sp.nan, sp.zoo):
            continue
        for factor in sp.Mul.make_args(sp.numer(_tidy(rate))):
            slope = factor.diff(state)
            if factor != state and slope != 0 and not slope.has(state):
                solution = -factor.xreplace({state: sp.S.Zero}) / slope
                values = {s: v.xreplace({state: solution}) for s, v in values.items()} | {state: solution}
                break
    return values

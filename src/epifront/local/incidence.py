"""Which terms of the equations are new infections."""

from functools import lru_cache

import numpy as np
import sympy as sp

from epifront.codegen.numerics import Numerics
from epifront.local.disease_free import DiseaseFree
from epifront.model.model import origin_of
from epifront.model.switches import Switch
from epifront.model.system import System

_MOST_TERMS = 200


def new_infections(numerics: Numerics, free: DiseaseFree) -> dict[int, sp.Expr]:
    system, infected = numerics.system, np.flatnonzero(free.infected).tolist()
    if given := system.entries["new_infections"]:
        for index in given.keys() - infected:
            message = "this compartment is not infected. Remove the entry, or add it to the list 'infected'."
            raise origin_of(numerics.model).error("new_infections", numerics.model.compartments[index], message)
        return {index: given.get(index, sp.S.Zero) for index in infected}
    terms = nonlinear_terms(system, infected)
    values = numerics.evaluate([term for _, term in terms], np.where(free.state == 0, 1e-30, free.state))
    gains = [(i, term) for (i, term), value in zip(terms, values, strict=True) if value > 0 or _idle_gain(term, value)]
    return {index: sp.Add(*(term for i, term in gains if i == index)) for index in infected}


def delayed_outflows(numerics: Numerics, free: DiseaseFree, new: dict[int, sp.Expr]) -> dict[int, sp.Expr]:
    """The terms that take new infections away again a fixed time later, such as -beta*S(t - tau)*I(t - tau).

    They are proportional to transmission, so R0 must scale them with it. They involve the same hosts as the gain that
    they end, which tells them from other delayed losses.
    """
    system = numerics.system
    infected = {system.states[index] for index in new}

    def hosts(term: sp.Expr) -> set[int]:
        return system.mentioned(term) - new.keys()

    def is_outflow(term: sp.Expr, gains: tuple[sp.Expr, ...]) -> bool:
        looks_back = not term.free_symbols & infected and term != system.at_rest(term)
        return looks_back and term not in gains and any(gain != 0 and hosts(gain) == hosts(term) for gain in gains)

    found = dict.fromkeys(new, sp.S.Zero)
    for index, term in nonlinear_terms(system, list(new)) if system.lags else ():
        if term.could_extract_minus_sign() and is_outflow(term, tuple(terms_of(system, new[index]))):
            found[index] += term
    return found


def nonlinear_terms(system: System, infected: list[int]) -> list[tuple[int, sp.Expr]]:
    return [(i, term) for i in infected for term in terms_of(system, system.rates[i]) if not is_linear(system, term)]


def _idle_gain(term: sp.Expr, value: float) -> bool:
    """A gain whose coefficient happens to be zero still makes R0 zero rather than meaningless."""
    return value == 0 and not term.could_extract_minus_sign()


def is_linear(system: System, term: sp.Expr) -> bool:
    if isinstance(term, Switch) and system.is_coefficient(term.args[0]):
        return all(is_linear(system, branch) for branch in term.args[1:])
    varying = [arg for arg in term.args if not system.is_coefficient(arg)]
    if term.is_Add or (term.is_Mul and len(varying) == 1):
        return all(is_linear(system, arg) for arg in varying)
    return term.is_Symbol or system.is_coefficient(term)


@lru_cache(maxsize=1024)
def terms_of(system: System, expression: sp.Expr) -> list[sp.Expr]:
    """The terms as a modeller reads them: I*(beta*S - gamma) is two, and beta*I*(N - I - R) is one."""
    pending = list(sp.Add.make_args(expression))
    terms: list[sp.Expr] = []
    while pending:
        term = pending.pop()
        varying = [factor for factor in sp.Mul.make_args(term) if not system.is_coefficient(factor)]
        sums = [factor for factor in varying if factor.is_Add and _mixes_kinds(system, term, factor, varying)]
        if sums and len(pending) + len(terms) < _MOST_TERMS:
            others = [factor for factor in sp.Mul.make_args(term) if factor is not sums[0]]
            pending += [sp.Mul(*others, part) for part in sums[0].args]
        else:
            terms.append(term)
    return terms


def _mixes_kinds(system: System, term: sp.Expr, total: sp.Expr, varying: list[sp.Expr]) -> bool:
    """Whether a sum within a term may hold both new infections and transitions."""
    taken = [-part for part in total.args if part.could_extract_minus_sign()]
    kept = [part for part in total.args if not part.could_extract_minus_sign()]
    if len(varying) == 1 or not kept or any(map(system.is_coefficient, taken)):
        return True
    if not taken:
        return len(varying) == 2 and not term.could_extract_minus_sign() and any(map(system.is_coefficient, kept))
    what_is_left = all(map(system.is_coefficient, kept)) or all(part.as_coeff_Mul()[1].is_Symbol for part in taken)
    return not what_is_left

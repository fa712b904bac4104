"""R0 as the spectral radius of F V^-1, where F makes new infections and V moves and removes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.characteristic import LinearSystem
from epifront.local.disease_free import DiseaseFree
from epifront.local.linearisation import one_sided_jacobian
from epifront.model.switches import Switch
from epifront.model.system import System

_MOST_TERMS = 200
_REMEDY = "Say which terms are new infections in the table [new_infections]."


@dataclass(frozen=True)
class Reproduction:
    """`value` is None where R0 has no meaning, and `notes` then say why. The split is by infected compartment."""

    value: float | None
    error: float | None
    new_infections: dict[int, sp.Expr]
    transitions: dict[int, sp.Expr]
    notes: list[str]


def reproduction(numerics: Numerics, free: DiseaseFree) -> Reproduction:
    infected = np.flatnonzero(free.infected)
    new = _new_infections(numerics, free)
    rest = {i: sp.Add(*_terms(numerics.system, numerics.system.rates[i])) - new[i] for i in new}

    def result(value: float | None, error: float | None, notes: list[str]) -> Reproduction:
        return Reproduction(value, error, new, rest, notes)

    if free.linearisation.explosive:
        return result(None, None, ["R0 has no meaning: the rate of infection has no finite slope at zero."])
    if all(term == 0 for term in new.values()):
        return result(None, None, [f"R0 has no meaning: no term is a new infection. {_REMEDY}"])
    births, removal = generation_parts(numerics, free, new, infected)
    noise = 1e-13 * np.abs(np.linalg.eigvals(np.abs(births) + np.abs(removal))).max()
    if np.linalg.eigvals(removal).real.min() <= noise:
        reason = "with the new infections set aside, the infected do not decline"
        stuck = np.array(numerics.model.compartments)[infected][~removal.any(axis=0) & ~births.any(axis=0)]
        remedy = f"If {stuck[0]} does not transmit, remove it from 'infected'." if stuck.size else _REMEDY
        return result(None, None, [f"R0 has no meaning: {reason}. {remedy}"])
    generation = births @ np.linalg.inv(removal)
    values = np.linalg.eigvals(generation)
    radius = float(np.abs(values).max())
    if (births < 0).any() or values.real.max() < radius * (1 - 1e-9):
        return result(None, None, [f"R0 has no meaning: some new infections would be negative. {_REMEDY}"])
    system = LinearSystem(generation, np.zeros((0, *generation.shape)), np.zeros(0), np.zeros(len(infected)))
    cancellation = noise / np.linalg.eigvals(removal).real.min() / 100
    error = max(b.root_error(b.rightmost(), 0) for _, b in system.blocks) + radius * cancellation
    return result(radius, error, list(_transfers(numerics, new, rest, generation)))


def generation_parts(
    numerics: Numerics, free: DiseaseFree, new: dict[int, sp.Expr], members: Array
) -> tuple[Array, Array]:
    """F and V."""
    terms, linearisation = [new.get(i, sp.S.Zero) for i in members.tolist()], free.linearisation
    births = numerics.undelayed(one_sided_jacobian(numerics, free.state, linearisation.sides, terms))[:, members]
    return births, births - linearisation.system.matrix(0, 0)[np.ix_(members, members)]


def _new_infections(numerics: Numerics, free: DiseaseFree) -> dict[int, sp.Expr]:
    system, infected = numerics.system, np.flatnonzero(free.infected).tolist()
    if given := system.entries["new_infections"]:
        for index in given.keys() - infected:
            message = "this compartment is not infected. Remove the entry, or add it to the list 'infected'."
            raise numerics.model._origin.error("new_infections", numerics.model.compartments[index], message)
        return {index: given.get(index, sp.S.Zero) for index in infected}
    terms = nonlinear_terms(system, infected)
    values = numerics.evaluate([term for _, term in terms], np.where(free.state == 0, 1e-30, free.state))
    gains = [(i, term) for (i, term), value in zip(terms, values, strict=True) if value > 0 or _idle_gain(term, value)]
    return {index: sp.Add(*(term for i, term in gains if i == index)) for index in infected}


def nonlinear_terms(system: System, infected: list[int]) -> list[tuple[int, sp.Expr]]:
    return [(i, term) for i in infected for term in _terms(system, system.rates[i]) if not _is_linear(system, term)]


def _idle_gain(term: sp.Expr, value: float) -> bool:
    """A gain whose coefficient happens to be zero still makes R0 zero rather than meaningless."""
    return value == 0 and not term.could_extract_minus_sign()


def _is_linear(system: System, term: sp.Expr) -> bool:
    if isinstance(term, Switch) and system.is_constant(term.args[0]):
        return all(_is_linear(system, branch) for branch in term.args[1:])
    varying = [arg for arg in term.args if not system.is_constant(arg)]
    if term.is_Add or (term.is_Mul and len(varying) == 1):
        return all(_is_linear(system, arg) for arg in varying)
    return term.is_Symbol or system.is_constant(term)


@lru_cache(maxsize=1024)
def _terms(system: System, expression: sp.Expr) -> list[sp.Expr]:
    """The terms as a modeller reads them: I*(beta*S - gamma) is two, and beta*I*(N - I - R) is one."""
    pending = list(sp.Add.make_args(expression))
    terms: list[sp.Expr] = []
    while pending:
        term = pending.pop()
        varying = [factor for factor in sp.Mul.make_args(term) if not system.is_constant(factor)]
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
    if len(varying) == 1 or not kept or any(map(system.is_constant, taken)):
        return True
    if not taken:
        return len(varying) == 2 and not term.could_extract_minus_sign() and any(map(system.is_constant, kept))
    what_is_left = all(map(system.is_constant, kept)) or all(part.as_coeff_Mul()[1].is_Symbol for part in taken)
    return not what_is_left


def _transfers(
    numerics: Numerics, new: dict[int, sp.Expr], rest: dict[int, sp.Expr], generation: Array
) -> Iterator[str]:
    """Warn of a nonlinear gain that only moves the already infected from one class to another."""
    system, names = numerics.system, numerics.model.compartments
    for row, (index, gains) in enumerate(new.items()):
        for term in sp.Add.make_args(gains):
            donors = [names[i] for i, other in rest.items() if term != 0 and -term in sp.Add.make_args(other)]
            if (
                donors
                and generation[row].any()
                and term == system.at_rest(term)
                and not system.entries["new_infections"]
            ):
                yield (
                    f"The flow from {donors[0]} to {names[index]} is nonlinear, so R0 counts it as new infection. "
                    "If it is not, list the true ones in the table [new_infections]."
                )

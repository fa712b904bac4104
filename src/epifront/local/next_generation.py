"""R0 as the spectral radius of F V^-1, where F makes new infections and V moves and removes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError
from epifront.local.characteristic import LinearSystem
from epifront.local.cohorts import cohorts
from epifront.local.disease_free import DiseaseFree
from epifront.local.incidence import delayed_outflows, new_infections, terms_of
from epifront.local.linearisation import one_sided_jacobian
from epifront.local.minimal_speed import ROUNDING
from epifront.local.stability import leading_mode

# R0 - 1 is about the growth rate times a generation, which is far longer than this share of the quickest step.
_SHORTEST_GENERATION = 1e-4
# As shares of the quickest rate: a decline that rounding cannot explain, and the rounding in a difference of rates.
_SLOWEST_DECLINE, _CANCELLATION = 1e-13, 1e-15
_NO_SLOPE = "R0 has no meaning: the rate of infection has no finite slope at zero."
_REMEDY = "Say which terms are new infections in the table [new_infections]."


@dataclass(frozen=True)
class Reproduction:
    """`value` is None where R0 has no meaning, and `notes` then say why. The split is by infected compartment."""

    value: float | None
    error: float | None
    new_infections: dict[int, sp.Expr]
    transitions: dict[int, sp.Expr]
    notes: list[str]


class Generation(NamedTuple):
    """`declines`: the infected do without new infections. Where that is false, the rest has no meaning."""

    matrix: Array
    radius: Array
    error: Array
    declines: Array
    is_positive: Array


def next_generation(births: Array, removal: Array) -> Generation:
    """From F and V, which may have a leading axis for sets of parameters."""
    fastest = np.abs(np.linalg.eigvals(np.abs(births) + np.abs(removal))).max(axis=-1)
    slowest = np.linalg.eigvals(removal).real.min(axis=-1)
    declines = slowest > _SLOWEST_DECLINE * fastest
    matrix = births @ np.linalg.inv(np.where(declines[..., None, None], removal, np.eye(removal.shape[-1])))
    values = np.linalg.eigvals(matrix)
    radius = np.abs(values).max(axis=-1)
    is_positive = (births >= 0).all(axis=(-2, -1)) & (values.real.max(axis=-1) >= radius * (1 - 1e-9))
    error = radius * (2 * ROUNDING + _CANCELLATION * fastest / np.where(declines, slowest, np.inf))
    return Generation(matrix, radius, error, declines, is_positive)


def reproduction(numerics: Numerics, free: DiseaseFree) -> Reproduction:
    infected = np.flatnonzero(free.infected)
    new = new_infections(numerics, free)
    rest = {i: sp.Add(*terms_of(numerics.system, numerics.system.rates[i])) - new[i] for i in new}

    def result(value: float | None, error: float | None, notes: list[str]) -> Reproduction:
        return Reproduction(value, error, new, rest, notes)

    if free.linearisation.explosive:
        return result(None, None, [_NO_SLOPE])
    if all(term == 0 for term in new.values()):
        return result(None, None, [f"R0 has no meaning: no term is a new infection. {_REMEDY}"])
    births, removal = generation_parts(numerics, free, new, infected)
    if not np.isfinite(removal).all():
        return result(None, None, [_NO_SLOPE])
    found = next_generation(births, removal)
    if not found.declines:
        reason = "with the new infections set aside, the infected do not decline"
        stuck = np.array(numerics.model.compartments)[infected][~removal.any(axis=0) & ~births.any(axis=0)]
        remedy = f"If {stuck[0]} does not transmit, remove it from 'infected'." if stuck.size else _REMEDY
        return result(None, None, [f"R0 has no meaning: {reason}. {remedy}"])
    if not found.is_positive:
        return result(None, None, [f"R0 has no meaning: some new infections would be negative. {_REMEDY}"])
    radius, error, generation = float(found.radius), float(found.error), found.matrix
    if (generation < 0).any():
        # Only a positive matrix is sure to have a root that rounding hardly moves.
        error += max(block.root_error(block.rightmost(), 0) for _, block in LinearSystem(generation).blocks)
    if contradiction := _contradiction(free, radius, error):
        return result(None, None, [f"R0 has no meaning: {contradiction}. Go by the growth rate. {_REMEDY}"])
    return result(radius, error, list(_transfers(numerics, new, rest, generation)))


def _contradiction(free: DiseaseFree, radius: float, error: float) -> str | None:
    """R0 must be above 1 exactly where a small introduction grows, which is found without splitting the terms."""
    if (free.linearisation.held & free.infected).any():
        return None
    infection = free.linearisation.moving(free.infected)[1]
    try:
        mode = leading_mode(infection)
    except ConvergenceError:
        return None
    growth = mode.root.real
    least_gap = _SHORTEST_GENERATION * abs(growth) / (infection.couplings.max() or 1.0)
    if abs(growth) <= mode.error or np.sign(growth) * (radius - 1) + error >= least_gap:
        return None
    return (
        f"the next-generation matrix gives {radius:.4g}, but a small introduction {'grows' if growth > 0 else 'fades'}"
    )


def generation_parts(
    numerics: Numerics, free: DiseaseFree, new: dict[int, sp.Expr], members: Array
) -> tuple[Array, Array]:
    """F and V. The row of a compartment that is left after a fixed time says what it holds, not how that changes."""
    linearisation, rows = free.linearisation, members.tolist()

    def jacobian_of(split: dict[int, sp.Expr]) -> Array:
        terms = [split.get(index, sp.S.Zero) for index in rows]
        return one_sided_jacobian(numerics, free.state, linearisation.sides, terms)

    gains = jacobian_of(new)
    births = numerics.undelayed(
        gains + jacobian_of(delayed_outflows(numerics, free, new)) if numerics.memory else gains
    )
    removal = births - linearisation.system.matrix(0, 0)[members]
    for cohort in cohorts(numerics, free):
        if cohort.index in rows:
            row, inflow = rows.index(cohort.index), np.maximum(cohort.flows, 0).sum(axis=0)
            newly_infected = numerics.undelayed(np.maximum(gains, 0))[row] / np.where(inflow > 0, inflow, np.inf)
            births[row] = newly_infected * cohort.content()
            removal[row] = np.eye(numerics.size)[cohort.index] - (1 - newly_infected) * cohort.content()
            # As a rate, like the other rows.
            births[row], removal[row] = births[row] / cohort.period, removal[row] / cohort.period
    return births[:, members], removal[:, members]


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

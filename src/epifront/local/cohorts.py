"""Compartments that are left a fixed time after they were entered.

u' = g(t - a) - exp(-m (b - a)) g(t - b) - m u  is the derivative of an integral of g over the past. Taking it has added
the root -m, which belongs to no outbreak: only a start that differs from that integral excites it. So R0, the growth
rate and the start of a simulation all come from the integral.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.characteristic import LinearSystem
from epifront.local.disease_free import DiseaseFree
from epifront.local.incidence import new_infections, terms_of
from epifront.local.linearisation import one_sided_jacobian
from epifront.model.model import Model, with_entries
from epifront.model.printing import as_text
from epifront.model.system import System

# What leaves must be what entered and survived, to rounding.
_BALANCED, _BALANCED_BY_QUADRATURE = 1e-12, 1e-9
# exp() of more than this overflows in a product.
_LARGEST_EXPONENT = 300.0
_INTEGRATED = WeakKeyDictionary[System, dict[tuple[tuple[str, str], ...], Model]]()


@dataclass(frozen=True)
class Cohort:
    """`flows` are the linear gains and losses of compartment `index`, by each of `lags` and by compartment."""

    index: int
    mortality: float
    lags: Array
    flows: Array

    def weights(self, lags: Array, growth: float = 0.0) -> Array:
        """What a unit of flow with each lag adds to the compartment's content."""
        return -lags * np.exp(self.mortality * lags) * scipy.special.exprel(-(growth + self.mortality) * lags)

    @property
    def period(self) -> float:
        """The mean delay of its flows."""
        delayed = np.abs(self.flows[1:]).sum(axis=1)
        return float(self.lags[1:] @ delayed / delayed.sum())

    def content(self, growth: float = 0.0) -> Array:
        """What it holds for a unit of each compartment, if all have been growing at this rate."""
        return self.weights(self.lags, growth) @ self.flows


def cohorts(numerics: Numerics, free: DiseaseFree) -> list[Cohort]:
    """Among the compartments that are empty without infection."""
    system = free.linearisation.system
    matrices = np.array([system.instant(0.0), *(matrix for _, matrix in system.delayed)])
    candidates = np.flatnonzero((free.state == 0) & (matrices[1:] < 0).any(axis=(0, 2))).tolist()
    if not candidates or numerics.system.next:
        return []
    # A delay with a distribution is many fixed ones.
    nodes = [(k, *node) for k, (operator, _) in enumerate(system.delayed, start=1) for node in operator.quadrature()]
    terms, lags, shares = np.transpose([(0, 0.0, 1.0), *nodes])
    new, found = new_infections(numerics, free), []
    at_once = np.r_[np.ones(numerics.size, dtype=bool), [not operator.span for operator in numerics.memory]]
    for index in candidates:
        births = one_sided_jacobian(numerics, free.state, free.linearisation.sides, [new.get(index, sp.S.Zero)])
        flows = matrices[terms.astype(int), index] * shares[:, None]
        own = births[0, (numerics.sources == index) & at_once].sum()
        mortality, flows[0, index] = own - flows[0, index], own
        survivors = flows * np.exp(np.minimum(mortality * lags, _LARGEST_EXPONENT))[:, None]
        if (
            np.abs(survivors.sum(axis=0))
            <= (_BALANCED_BY_QUADRATURE if system.waits else _BALANCED) * np.abs(survivors).sum(axis=0)
        ).all():
            found.append(Cohort(index, float(mortality), lags, flows))
    return found


def content_after(numerics: Numerics, free: DiseaseFree, cohort: Cohort) -> sp.Expr:
    """What the compartment holds after a constant history, in terms of that history's densities."""
    system, content = numerics.system, sp.S.Zero
    for term in terms_of(system, system.rates[cohort.index]):
        lags = zip(numerics.memory, system.lags, strict=True)
        if used := [
            (op, lag) for op, lag in lags if term.has(lag.symbol) and op.span and not free.state[lag.compartment]
        ]:
            operator, lag = min(used, key=lambda pair: pair[0].span)
            ago, shares = np.transpose(operator.quadrature())
            weight = float(shares @ cohort.weights(ago)) if cohort.mortality or operator.waits else -lag.delay
            content += weight * system.at_rest(term)
    return content


def at_rest_numerics(numerics: Numerics, free: DiseaseFree, among: list[Cohort]) -> Numerics:
    """Equations for the states at rest. Without deaths a cohort's own holds for any size, so its integral stands in."""
    model, system, integrals = numerics.model, numerics.system, {}
    for cohort in among:
        if cohort.mortality == 0 and _leaves_as_it_entered(numerics, cohort):
            gap = content_after(numerics, free, cohort) - system.states[cohort.index]
            integrals[model.compartments[cohort.index]] = as_text(system, gap)
    if not integrals:
        return numerics
    # One model serves every value of the parameters, so that its code is generated once.
    known, key = _INTEGRATED.setdefault(system, {}), tuple(integrals.items())
    if key not in known:
        known[key] = with_entries(model, equations=dict(model.equations) | integrals)
    return Numerics(known[key].with_parameters(model.parameters))


def _leaves_as_it_entered(numerics: Numerics, cohort: Cohort) -> bool:
    """An outflow that depends on present densities matches the inflow only while infection is rare."""
    system = numerics.system
    changing = {state for state, rate in zip(system.states, system.rates, strict=True) if rate != 0}
    delayed = [term for term in terms_of(system, system.rates[cohort.index]) if term != system.at_rest(term)]
    return not any(term.could_extract_minus_sign() and term.free_symbols & changing for term in delayed)


def renewal_growth(indices: Array, system: LinearSystem, among: list[Cohort]) -> float | None:
    """The growth rate of the compartments `indices`, with each cohort as its integral: the Euler-Lotka root.

    None if some of them hold others back, so that the rightmost root need not be real.
    """
    rows = {row: cohort for row, index in enumerate(indices) for cohort in among if cohort.index == index}
    plain = np.setdiff1d(np.arange(len(system)), list(rows))
    others = (system.now * (1 - np.eye(len(system))))[plain]
    if not rows or (others < 0).any() or any((matrix[plain] < 0).any() for _, matrix in system.memory):
        return None
    longest = max(cohort.period for cohort in rows.values())

    def excess(growth: float) -> float:
        matrix = -system.characteristic(growth, 0.0)
        for row, cohort in rows.items():
            matrix[row] = (cohort.content(growth)[indices] - np.eye(len(system))[row]) / longest
        return float(np.linalg.eigvals(matrix).real.max())

    bound = np.sign(excess(0.0)) / longest
    while excess(bound) * bound > 0:
        if (bound := 2 * bound) * longest < -_LARGEST_EXPONENT / 4:
            return None
    return float(scipy.optimize.brentq(excess, 0.0, bound, xtol=1e-16 / longest)) if bound else 0.0

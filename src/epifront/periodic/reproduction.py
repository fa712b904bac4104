"""R0 of a periodic model: the number by which all new infections must be divided to make the leading Floquet exponent
zero (Bacaer and Guernaoui 2006; Wang and Zhao 2008).
"""

from functools import cache, lru_cache

import numpy as np
import scipy
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.local.incidence import is_linear, terms_of
from epifront.model.printing import as_text
from epifront.model.scope import T, X
from epifront.model.system import System
from epifront.periodic.dynamics import NEUTRAL, PeriodicDynamics
from epifront.periodic.equations import SHARE, Equations, Rows
from epifront.periodic.period_map import PeriodMap
from epifront.periodic.resolution import Level

_REMEDY = "Say which terms are new infections in the table [new_infections]."
# R0 is sought within this many factors of e of 1.
_RANGE = 40


class _Terms:
    """The nonlinear terms of the infected, within any kernel or delay that acts on a sum of terms too."""

    def __init__(self, system: System, infected: tuple[int, ...]) -> None:
        self._system, self._infected, self.nonlinear = system, infected, list[sp.Expr]()
        self._opened: list[sp.Symbol] = []
        for index in infected:
            self._gather(system.as_written[index])
        uniform = [self._plain(term) for term in self.nonlinear]
        self.function = ArrayFunction(uniform, (system.variables, system.parameters, (T, X)))

    def _gather(self, expression: sp.Expr) -> None:
        for term in terms_of(self._system, expression):
            if not is_linear(self._system, term):
                self.nonlinear.append(term)
                continue
            for symbol in sorted(term.free_symbols & self._system.scope.convolutions.keys(), key=str):
                if symbol not in self._opened:
                    self._opened.append(symbol)
                    self._gather(self._system.scope.convolutions[symbol][1])

    def _plain(self, term: sp.Expr) -> sp.Expr:
        """As it is where all is uniform."""
        convolutions = self._system.scope.convolutions
        return term.xreplace({s: self._plain(convolutions[s][1]) for s in term.free_symbols & convolutions.keys()})

    def _ends(self, term: sp.Expr, gains: list[sp.Expr]) -> bool:
        """Whether it takes new infections away again after a delay, and so is proportional to them."""
        system = self._system

        def hosts(one: sp.Expr) -> set[int]:
            return system.mentioned(self._plain(one)) - set(self._infected)

        looks_back = not self._plain(term).has(*(system.states[index] for index in self._infected))
        return looks_back and any(hosts(gain) == hosts(term) for gain in gains)

    def new(self, values: Array) -> frozenset[sp.Expr]:
        """From each term's values at a trace of infection, at many times and places. Empty if there is no telling."""
        rows = dict(zip(self.nonlinear, values, strict=True))
        gains = [
            term for term, row in rows.items() if row.min() >= 0 and (row.any() or not term.could_extract_minus_sign())
        ]
        for term in [term for term, row in rows.items() if row.min() < 0 < row.max()]:
            # As in b*S*I + a*cos(t)*S*I, it may be the seasonal part of a gain.
            alike = [
                other
                for other, row in rows.items()
                if row.max() > 0 and self._densities(other) == self._densities(term)
            ]
            if sum(rows[other] for other in alike).min() >= 0:
                gains.append(term)
            elif np.abs(rows[term]).max() > 1e-10 * np.abs(values).max():
                return frozenset()
        return frozenset(term for term in self.nonlinear if term in gains or self._ends(term, gains))

    def _densities(self, term: sp.Expr) -> sp.Expr:
        return sp.Mul(*(factor for factor in sp.Mul.make_args(term) if not self._system.is_coefficient(factor)))

    def divided(self, new: frozenset[sp.Expr]) -> Rows:
        system = self._system

        def scaled(expression: sp.Expr) -> sp.Expr:
            return sp.Add(*(SHARE * term if term in new else term for term in terms_of(system, expression)))

        written = [scaled(row) if index in self._infected else row for index, row in enumerate(system.as_written)]
        return Rows(system, written, {symbol: scaled(system.scope.convolutions[symbol][1]) for symbol in self._opened})

    def text(self, expression: sp.Expr, new: frozenset[sp.Expr] | None = None, is_new: bool = False) -> str:
        """Of its new infections or of the rest; or without `new`, of all of it."""
        system, names, kept = self._system, dict[sp.Symbol, str](), []
        for term in terms_of(system, expression):
            is_opened = is_linear(system, term) and term.has(*self._opened)
            if new is not None and not is_opened and (term in new) != is_new:
                continue
            for symbol in term.free_symbols & system.scope.convolutions.keys():
                distribution, argument = system.scope.convolutions[symbol]
                inner, alias = self.text(argument, new if is_opened else None, is_new), sp.Symbol(f"shown{len(names)}")
                names[alias] = f"{system.distributions[distribution].name}({inner})"
                term = term.xreplace({symbol: sp.S.Zero if inner == "0" else alias})
            kept.append(term)
        return as_text(system, sp.Add(*kept), names)


_terms, _divided = lru_cache(maxsize=16)(_Terms), lru_cache(maxsize=16)(_Terms.divided)


@lru_cache(maxsize=16)
def _as_given(system: System) -> Rows:
    given = system.exact_new_infections
    return Rows(system, [row + (SHARE - 1) * given.get(k, 0) for k, row in enumerate(system.as_written)], {})


def _classified(dynamics: PeriodicDynamics) -> tuple[_Terms, frozenset[sp.Expr]]:
    numerics, periods, system = dynamics.numerics, dynamics.periods, dynamics.numerics.system
    terms, random = _terms(system, tuple(np.flatnonzero(dynamics.infected).tolist())), np.random.default_rng(0)
    t, x = periods.scattered(random, 200)
    state = dynamics.free(Level()).mean
    state = np.where(state == 0, 1e-30, state)[numerics.sources]
    values = terms.function.array(t.shape, state, numerics.parameters, (np.floor(t) if system.next else t, x))
    return terms, terms.new(values)


def divided_rows(dynamics: PeriodicDynamics) -> Rows | None:
    """With each new infection multiplied by a share. None if there are none."""
    if (system := dynamics.numerics.system).exact_new_infections:
        return _as_given(system)
    terms, new = _classified(dynamics)
    return _divided(terms, new) if new else None


def split(dynamics: PeriodicDynamics) -> tuple[dict[str, str], dict[str, str]]:
    """The new infections and the rest of each infected compartment's equation, as text."""
    system, (terms, new), names = dynamics.numerics.system, _classified(dynamics), dynamics.model.compartments
    rows = {index: system.as_written[index] for index in np.flatnonzero(dynamics.infected).tolist()}
    if given := system.exact_new_infections:
        parts = {index: given.get(index, sp.S.Zero) for index in rows}
        rest = {names[k]: terms.text(sp.Add(*terms_of(system, row)) - parts[k]) for k, row in rows.items()}
        return {names[k]: terms.text(part) for k, part in parts.items()}, rest
    first, second = ({names[k]: terms.text(row, new, is_new) for k, row in rows.items()} for is_new in (True, False))
    return first, second


def divided_growth(dynamics: PeriodicDynamics, rows: Rows, divisor: float, level: Level) -> float:
    """The growth rate when the new infections of these `rows` are divided by so much."""
    members = np.r_[np.flatnonzero(dynamics.infected), np.arange(dynamics.numerics.size, len(rows.instant))]
    equations, free = Equations(dynamics.numerics, rows, 1 / divisor), dynamics.free(level)
    slopes = free.torus.slopes(equations, free.torus.completed(equations, dynamics.with_trace(free)))
    mode = dynamics.leading(PeriodMap(free.torus, equations, slopes, members), members)
    return mode.exponent.real if mode else -np.inf


def reproduction_number(dynamics: PeriodicDynamics) -> tuple[float, float] | str:
    """R0 and its error, or why it has no meaning."""
    if dynamics.averaged.free.linearisation.explosive:
        return "R0 has no meaning: the rate of infection has no finite slope at zero."
    if dynamics.periods.space and any(dynamics.infected[cohort.index] for cohort in dynamics.averaged.cohorts):
        return "R0 is not computed for patches together with a compartment that is left after a fixed time."
    if not (rows := divided_rows(dynamics)):
        return f"R0 has no meaning: no term is plainly a new infection. {_REMEDY}"
    unknowns = int(dynamics.infected.sum()) + len(rows.instant) - dynamics.numerics.size

    @cache
    def growth(log_number: float, level: Level) -> float:
        return max(divided_growth(dynamics, rows, float(np.exp(log_number)), level), -1e3 * dynamics.rate)

    level, least = dynamics.level, NEUTRAL * dynamics.rate * 1e-3
    if growth(np.inf, level) > -least and not dynamics.averaged.cohorts:
        return f"R0 has no meaning: with the new infections set aside, the infected do not decline. {_REMEDY}"
    if growth(0.0, level) == growth(np.inf, level):
        return 0.0, 0.0
    searched, root = None, 0.0
    while searched != level:
        searched, side = level, float(np.sign(growth(root, level)))
        near, far = root, root + 0.7 * side
        while side * growth(far, level) > 0:
            near, far = far, far + 0.7 * side
            if abs(far) > _RANGE:
                return f"R0 has no meaning: no factor on the new infections stops their growth. {_REMEDY}"
        root = scipy.optimize.brentq(growth, near, far, args=(level,), xtol=1e-12) if side else root
        slope = (growth(root - 1e-3, level) - growth(root + 1e-3, level)) / 2e-3
        left, error, level = dynamics.resolution.settled(
            lambda level, root=root: growth(root, level),  # type: ignore[misc]
            lambda _: dynamics.aim * abs(slope),  # noqa: B023
            unknowns,
            level,
        )
    if slope <= 0:
        return f"R0 has no meaning: more new infections would slow their growth. {_REMEDY}"
    number = float(np.exp(root + left / slope))
    return number, number * (error / slope + (1e-9 if dynamics.averaged.cohorts else 1e-11))

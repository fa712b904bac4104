"""R0 of a periodic model: the number by which all new infections must be divided to make the leading Floquet exponent
zero (Bacaer and Guernaoui 2006; Wang and Zhao 2008).
"""

from functools import cache, lru_cache

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from epifront.codegen.vectorised import ArrayFunction
from epifront.local.incidence import is_linear, terms_of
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

    def ends(self, term: sp.Expr, gains: list[sp.Expr]) -> bool:
        """Whether it takes new infections away again after a delay, and so is proportional to them."""
        system = self._system

        def hosts(one: sp.Expr) -> set[int]:
            return system.mentioned(self._plain(one)) - set(self._infected)

        looks_back = not self._plain(term).has(*(system.states[index] for index in self._infected))
        return looks_back and any(hosts(gain) == hosts(term) for gain in gains)

    @lru_cache(maxsize=16)  # noqa: B019
    def divided(self, are_gains: tuple[bool, ...]) -> Rows:
        system = self._system
        gains = [term for term, is_gain in zip(self.nonlinear, are_gains, strict=True) if is_gain]
        new = {term for term in self.nonlinear if term in gains or self.ends(term, gains)}

        def scaled(expression: sp.Expr) -> sp.Expr:
            return sp.Add(*(SHARE * term if term in new else term for term in terms_of(system, expression)))

        written = [scaled(row) if index in self._infected else row for index, row in enumerate(system.as_written)]
        return Rows(system, written, {symbol: scaled(system.scope.convolutions[symbol][1]) for symbol in self._opened})


_terms = lru_cache(maxsize=16)(_Terms)


@lru_cache(maxsize=16)
def _as_given(system: System) -> Rows:
    given = system.exact_new_infections
    return Rows(system, [row + (SHARE - 1) * given.get(k, 0) for k, row in enumerate(system.as_written)], {})


def divided_rows(dynamics: PeriodicDynamics) -> Rows | None:
    """With each new infection multiplied by a share. None if there are none."""
    numerics, periods, system = dynamics.numerics, dynamics.periods, dynamics.numerics.system
    if system.exact_new_infections:
        return _as_given(system)
    terms, random = _terms(system, tuple(np.flatnonzero(dynamics.infected).tolist())), np.random.default_rng(0)
    t, x = (random.random(200) * (period.length if period else 0) for period in (periods.time, periods.space))
    state = dynamics.free(Level()).mean
    state = np.where(state == 0, 1e-30, state)[numerics.sources]
    values = terms.function.array(t.shape, state, numerics.parameters, (np.floor(t) if system.next else t, x))
    are_gains = tuple(
        bool(row.sum() > 0 or (not row.any() and not term.could_extract_minus_sign()))
        for term, row in zip(terms.nonlinear, values, strict=True)
    )
    return terms.divided(are_gains) if any(are_gains) else None


def reproduction_number(dynamics: PeriodicDynamics) -> tuple[float, float] | str:
    """R0 and its error, or why it has no meaning."""
    if dynamics.averaged.free.linearisation.explosive:
        return "R0 has no meaning: the rate of infection has no finite slope at zero."
    if dynamics.periods.space and any(dynamics.infected[cohort.index] for cohort in dynamics.averaged.cohorts):
        return "R0 is not computed for patches together with a compartment that is left after a fixed time."
    if not (rows := divided_rows(dynamics)):
        return f"R0 has no meaning: no term is a new infection. {_REMEDY}"
    members = np.r_[np.flatnonzero(dynamics.infected), np.arange(dynamics.numerics.size, len(rows.instant))]

    @cache
    def growth(log_number: float, level: Level) -> float:
        equations, free = Equations(dynamics.numerics, rows, float(np.exp(-log_number))), dynamics.free(level)
        slopes = free.torus.slopes(equations, free.torus.completed(equations, dynamics.with_trace(free)))
        mode = dynamics.leading(PeriodMap(free.torus, equations, slopes, members), members)
        return max(mode.exponent.real if mode else -np.inf, -1e3 * dynamics.rate)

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
        root = brentq(growth, near, far, args=(level,), xtol=1e-12) if side else root
        slope = (growth(root - 1e-3, level) - growth(root + 1e-3, level)) / 2e-3
        left, error, level = dynamics.resolution.settled(
            lambda level, root=root: growth(root, level),  # type: ignore[misc]
            lambda _: dynamics.aim * abs(slope),  # noqa: B023
            len(members),
            level,
        )
    if slope <= 0:
        return f"R0 has no meaning: more new infections would slow their growth. {_REMEDY}"
    number = float(np.exp(root + left / slope))
    return number, number * (error / slope + (1e-7 if dynamics.averaged.cohorts else 1e-11))

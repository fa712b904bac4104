"""The disease-free state that an SBML file's initial values imply, where the equations leave it free.

Values are expressions in the parameters, so that they follow a change to those.
"""

import math
import re
from itertools import combinations, islice

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from epifront.arrays import Array
from epifront.errors import EpifrontError
from epifront.local.dynamics import LocalDynamics
from epifront.model.model import Model, system_of, value_in
from epifront.model.printing import as_text
from epifront.sources.totals import SAME_TOTAL

# Limits on the work: of subsets tried against a stated total, and of classes whose balance is solved.
# The formula for a balance has a term for each spanning tree: up to 16 for four classes, and 125 for five.
_MOST_SUBSETS = 5000
_MOST_EXCHANGING = 30
_MOST_IN_SYMBOLS = 4
_NAME_OF_TOTAL = re.compile(r"^N|(?i:pop|total)")


def disease_free_entries(
    model: Model, starts: dict[str, str], totals: dict[str, list[str]], volumes: set[str], notes: list[str]
) -> dict[str, str]:
    """`starts` has the formulas of the initial values, and `totals` the members of each sum that an equation tracks.

    `volumes` are the names that are sizes of SBML's compartments.
    """
    system, names = system_of(model), model.compartments
    initial = {names.index(name): system.scope.read_given(text) for name, text in starts.items()}
    dynamics = LocalDynamics(model, {index: value_in(model, value) for index, value in initial.items()})
    try:
        free = _left_free(dynamics)
    except EpifrontError:
        return {}
    state = [initial.get(index, sp.S.Zero) for index in range(len(names))]
    given = system.entries["disease_free"]
    for total in _possible_totals(dynamics, initial, volumes):
        _count_infected_as_susceptible(dynamics, state, total, free, notes)
    state = [
        sp.S.Zero if dynamics.free.infected[index] else given.get(index, value) for index, value in enumerate(state)
    ]
    for name, members in totals.items():
        if name in names and names.index(name) not in given:
            state[names.index(name)] = sp.Add(*(state[index] for index, own in enumerate(names) if own in members))
    _settle(dynamics, state, free, notes)
    taken = [index for index in free if index in dynamics.free.assumed or state[index] != 0]
    if taken:
        listed = ", ".join(f"{names[index]} = {value_in(model, state[index]):.8g}" for index in taken)
        notes.append(f"The disease-free state takes {listed} from the initial values. For others, pass --disease-free.")
    return {
        names[index]: starts[names[index]] if state[index] == initial.get(index) else as_text(system, state[index])
        for index in taken
    }


def _left_free(dynamics: LocalDynamics) -> list[int]:
    """The compartments whose disease-free density neither the equations nor the user fix."""
    state, found = dynamics.free.state, set(dynamics.free.assumed)
    for index in np.flatnonzero((state == 0) & ~dynamics.free.infected & ~dynamics.counters).tolist():
        # A class that only accumulates, such as those immune for life.
        trial = state.copy()
        trial[index] = state.max() or 1.0
        if _at_rest(dynamics, trial).all():
            found.add(index)
    return sorted(found - dynamics.numerics.system.entries["disease_free"].keys())


def _at_rest(dynamics: LocalDynamics, state: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.isclose(*dynamics.numerics.flows(state), rtol=1e-12, atol=0) | dynamics.counters


def _possible_totals(dynamics: LocalDynamics, initial: dict[int, sp.Expr], volumes: set[str]) -> list[sp.Expr]:
    """The constants that divide transmission, such as N in beta*S*I/N, but no rate of leaving, such as D in I/D."""
    model, system = dynamics.numerics.model, dynamics.numerics.system
    unchanging = {
        system.states[index]: system.entries["disease_free"].get(index, value)
        for index, value in initial.items()
        if system.rates[index] == 0
    }
    infected = np.flatnonzero(dynamics.free.infected).tolist()
    hosts = {index for index, state in enumerate(system.states) if index not in infected and state not in unchanging}
    in_transmission, elsewhere = set[sp.Expr](), set[sp.Expr]()
    for index in infected:
        # Term by term, since at rest a flow and its delayed copy cancel.
        for term in sp.Add.make_args(system.rates[index]):
            divisors = {system.at_rest(power.base) for power in term.atoms(sp.Pow) if power.exp == -1}
            (in_transmission if system.mentioned(term) & hosts else elsewhere).update(divisors)
    found = []
    for divisor in sorted(in_transmission - elsewhere, key=sp.default_sort_key):
        if not system.is_constant(total := divisor.xreplace(unchanging)):
            continue
        # Fractions add up to 1 as many constants do, and then only the name can tell.
        name = system.scope.names.get(divisor, "")
        if value_in(model, total) != 1 or (_NAME_OF_TOTAL.search(name) and name not in volumes):
            found.append(total)
    return found


def _count_infected_as_susceptible(
    dynamics: LocalDynamics, state: list[sp.Expr], total: sp.Expr, free: list[int], notes: list[str]
) -> None:
    """With S = 999, I = 1 and N = 1000, the population without infection is S = N."""
    model, infected = dynamics.numerics.model, dynamics.free.infected
    system, names = system_of(model), model.compartments
    members = _adding_up(dynamics, [value_in(model, value) for value in state], value_in(model, total), free)
    susceptible = [index for index in members if index in free]
    origins = {index: _origins(dynamics, index, susceptible) for index in members if infected[index]}
    if not origins or not all(origins.values()):
        return
    # Plain numbers are kept as shares of the total, so that a change to it resizes the population.
    if all(state[index].is_Number for index in members):
        whole = sp.Add(*(sp.Rational(str(state[index])) for index in members))
        for index in members:
            state[index] = total * sp.Rational(str(state[index])) / whole
    for index, classes in origins.items():
        pool = sum(value_in(model, state[origin]) for origin in classes)
        for origin in classes:
            share = value_in(model, state[origin]) / pool if len(classes) > 1 else 1
            state[origin] += share * state[index]
        state[index] = sp.S.Zero
    notes.append(
        f"The initial values of {', '.join(names[index] for index in members)} add up to {as_text(system, total)}, "
        "so the disease-free state counts the infected among them as susceptible."
    )


def _adding_up(dynamics: LocalDynamics, values: list[float], total: float, free: list[int]) -> list[int]:
    """Compartments, free and infected ones among them, whose values add up to the total."""
    rates = dynamics.numerics.system.rates
    present = [index for index, value in enumerate(values) if 0 < value <= total and rates[index] != 0]
    subsets = (subset for size in range(len(present), 1, -1) for subset in combinations(present, size))
    for subset in islice(subsets, _MOST_SUBSETS):
        infected = sum(values[index] for index in subset if dynamics.free.infected[index])
        uninfected = sum(values[index] for index in subset) - infected
        # If the uninfected alone are as near to the total, the file did not count the infected in it.
        is_nearer = abs(uninfected + infected - total) < abs(uninfected - total)
        if is_nearer and math.isclose(uninfected + infected, total, rel_tol=SAME_TOTAL) and set(subset) & set(free):
            return list(subset)
    return []


def _origins(dynamics: LocalDynamics, index: int, susceptible: list[int]) -> list[int]:
    """The susceptible classes that an infected one comes from, directly or by way of earlier stages."""
    system, stages = dynamics.numerics.system, {index}
    while True:
        inputs = sorted(set().union(*(system.mentioned(system.rates[stage]) for stage in stages)))
        earlier = {other for other in inputs if dynamics.free.infected[other]} - stages
        if (found := [other for other in inputs if other in susceptible]) or not earlier:
            return found
        stages |= earlier


def _settle(dynamics: LocalDynamics, state: list[sp.Expr], free: list[int], notes: list[str]) -> None:
    """Classes that exchange people without infection, as by vaccination and waning, keep their total as they settle."""
    model, system = dynamics.numerics.model, dynamics.numerics.system
    absent = {system.states[index]: sp.S.Zero for index in np.flatnonzero(dynamics.free.infected)}
    active = np.flatnonzero(~dynamics.free.infected & ~dynamics.counters)
    rates = {index: system.at_rest(system.rates[index]).xreplace(absent) for index in active.tolist()}
    links = np.array([[rates[row].has(system.states[column]) for column in rates] for row in rates])
    count, labels = connected_components(links, directed=False) if len(active) else (0, active)
    for group in (active[labels == label].tolist() for label in range(count)):
        wanted = [index for index in group if index in free]
        if not wanted or len(group) == 1 or system.entries["disease_free"].keys() & set(group):
            continue
        unknowns, starts = [system.states[index] for index in group], [state[index] for index in group]
        exchange, classes = [rates[index] for index in group], ", ".join(model.compartments[index] for index in group)
        if in_numbers := len(group) > _MOST_IN_SYMBOLS:
            values = dict(zip(system.parameters, map(sp.Float, model.parameters.values()), strict=True))
            exchange = [rate.xreplace(values) for rate in exchange]
        settled = _linear_rest(exchange, unknowns, starts, len(wanted))
        if settled and all(0 <= value_in(model, value) < math.inf for value in settled):
            for index, value in zip(group, settled, strict=True):
                state[index] = value
            if in_numbers:
                notes.append(f"The balance of {classes} is found with the file's rates, and does not follow --set.")
        elif not _at_rest(dynamics, np.array([value_in(model, value) for value in state]))[group].all():
            notes.append(
                f"Without infection, {classes} do not stay at their "
                "initial values, so the disease-free state may have another total than the file. Check it."
            )


def _linear_rest(rates: list[sp.Expr], unknowns: list[sp.Symbol], starts: list[sp.Expr], laws: int) -> list[sp.Expr]:
    """Where they come to rest; nothing unless the rates are linear and have that many conserved totals."""
    if len(unknowns) > _MOST_EXCHANGING:
        return []
    exact = sp.Matrix([_exact(rate) for rate in rates])
    jacobian = exact.jacobian(unknowns)
    if jacobian.has(*unknowns, sp.nan, sp.zoo) or len(totals := jacobian.T.nullspace(simplify=sp.cancel)) != laws:
        return []
    change = sp.Matrix(unknowns) - sp.Matrix([_exact(start) for start in starts])
    for solution in sp.linsolve([*exact.expand(), *(sp.expand(total.dot(change)) for total in totals)], unknowns):
        if not solution.has(*unknowns):
            return [sp.factor(value) for value in solution]
    return []


def _exact(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({number: sp.Rational(str(number)) for number in expression.atoms(sp.Float)})

"""The disease-free state, and the compartments that count as infected there."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.balance import Balance
from epifront.local.equilibria import counters, search
from epifront.local.graphs import reachable
from epifront.local.linearisation import Linearisation, linearise
from epifront.local.stability import leading_mode
from epifront.model.model import origin_of, value_in


@dataclass(frozen=True)
class DiseaseFree:
    state: Array
    infected: Array
    linearisation: Linearisation
    warnings: list[str]
    assumed: list[int] = field(default_factory=list)


def require_uniform(numerics: Numerics, purpose: str = "equilibria and steady waves need") -> None:
    """For a method that needs continuous time, and rules that are the same at all times and places."""
    system, remedy = numerics.system, "Use analyze, speed, profile or simulate"
    if system.next:
        message = f"this model goes in generations, and {purpose} continuous time. {remedy}."
        raise origin_of(numerics.model).error("next", "", message)
    entries = [("equations", *pair) for pair in zip(numerics.model.compartments, system.rates, strict=True)]
    for table, key, expression in entries + [(entry.table, entry.key, entry.expression) for entry in system.movement]:
        if used := [str(symbol) for symbol in system.coordinates if expression.has(symbol)]:
            message = (
                f"this {'equation' if table == 'equations' else 'entry'} depends on {' and '.join(used)}, and "
                f"{purpose} rates that are the same at all times and places. "
                f"{remedy}, or put a constant in its place."
            )
            raise origin_of(numerics.model).error(table, key, message)


def disease_free(numerics: Numerics, assumed: Mapping[int, float] | None = None) -> DiseaseFree:
    """`assumed` stands in for values that the equations and the model's [disease_free] table leave free."""
    model = numerics.model
    named = numerics.named_infected
    given = {index: value_in(model, value) for index, value in numerics.system.entries["disease_free"].items()}
    for index in np.flatnonzero(named).tolist():
        if given.get(index):
            message = "an infected compartment is zero in the disease-free state. Remove this entry."
            raise origin_of(model).error("disease_free", model.compartments[index], message)
    while True:
        balance = _balance(numerics, named, given)
        found = search(balance, balance.base)
        candidates = [_candidate(numerics, state, named) for state in (*found.isolated, *found.families[:8])]
        if not candidates:
            raise _none_found(numerics, balance, given)
        stable = [candidate for candidate in candidates if _stable_without_infection(candidate)]
        best = max(stable or candidates, key=lambda c: (np.count_nonzero(c.state), c.state.sum()))
        in_family = any(best.state is member for member in found.families)
        free: list[int] = balance.free(best.state, None).tolist() if in_family else []
        if not free:
            break
        if not (supplied := [index for index in free if index in (assumed or {})]):
            names = [model.compartments[index] for index in free]
            raise origin_of(model).error(
                "disease_free",
                "",
                f"without infection the equations leave {', '.join(names)} free, as in a closed population. "
                f"Give a value in the table [disease_free], such as {names[0]} = 1000, or pass --disease-free.",
            )
        given[supplied[0]] = (assumed or {})[supplied[0]]
    best.assumed.extend(given.keys() - numerics.system.entries["disease_free"].keys())
    if not stable:
        best.warnings.append(
            "The disease-free state is unstable even without infection, so the host population may not stay there. "
            "R0 and the linear speed describe this state only; simulate to see what happens."
        )
    elif sum(not any(c.state is member for member in found.families) for c in stable) > 1:
        best.warnings.append(
            "Several disease-free states are stable, and the most populous is used. Choose with [disease_free]."
        )
    best.warnings.extend(_caveats_on_distributions(numerics))
    return best


def _caveats_on_distributions(numerics: Numerics) -> Iterator[str]:
    used = {convolution.distribution for convolution in numerics.system.convolutions}
    for index, (entry, operator) in enumerate(zip(numerics.system.distributions, numerics.distributions, strict=True)):
        if index not in used:
            yield f"{entry.name} is in [{entry.table}], but no equation uses it. Write {entry.name}(...) where it acts."
        elif entry.family == "neighbours":
            yield f"Fronts are for a line. In the plane half the hops of {entry.name} go sideways, which is slower."
        elif entry.is_delay and (mass := operator.density.written_mass) < 1 - 1e-6:
            yield (
                f"The delay {entry.name} integrates to {mass:.4g} as written, and is scaled to 1. "
                "If the rest stands for deaths on the way, put that factor in the equations."
            )


def _balance(numerics: Numerics, named: Array, given: dict[int, float]) -> Balance:
    size, passive = numerics.size, counters(numerics)
    gain, loss = numerics.flows(np.exp(np.random.default_rng(0).uniform(-12, 12, (size, 16))))
    only_accumulates = gain.any(axis=1) & ~loss.any(axis=1)
    base, fixed = np.zeros(size), named | only_accumulates | (passive & (gain.any(axis=1) | _fed_by(numerics, named)))
    base[list(given)], fixed[list(given)] = list(given.values()), True
    return Balance(numerics, np.flatnonzero(~passive), np.flatnonzero(~fixed), base, np.zeros((0, size)), np.zeros(0))


def _fed_by(numerics: Numerics, named: Array) -> Array:
    """Compartments whose equation mentions only infected ones, even where its rate is set to zero."""
    system = numerics.system
    return np.array([bool(used) and named[list(used)].all() for used in map(system.mentioned, system.rates)])


def _candidate(numerics: Numerics, state: Array, named: Array) -> DiseaseFree:
    """Absent compartments on a path from the infected ones back to them are infected too."""
    linearisation = linearise(numerics, state)
    absent = state == 0
    reaches = reachable((linearisation.system.couplings != 0) & absent & absent[:, None])
    infected = np.asarray(reaches[named].any(axis=0) & reaches[:, named].any(axis=1))
    return DiseaseFree(state, infected, linearisation, [])


def _stable_without_infection(candidate: DiseaseFree) -> bool:
    return not leading_mode(candidate.linearisation.moving(~candidate.infected)[1]).grows


def _none_found(numerics: Numerics, balance: Balance, given: dict[int, float]) -> InputError:
    model = numerics.model
    if any(given.values()):
        values = ", ".join(f"{model.compartments[index]} = {value:g}" for index, value in given.items())
        message = f"with {values} and no infection the population is not at rest. "
        message += "Give only values that the equations leave free."
        return origin_of(model).error("disease_free", "", message)
    trial = balance.base.copy()
    trial[balance.unknowns] = 1.0
    fed = [model.compartments[i] for i in balance.rows if np.isinf(balance.imbalance(trial, None)[balance.rows == i])]
    if formulas := [index for index in balance.rows if _is_a_formula(numerics, index)]:
        name = model.compartments[formulas[0]]
        message = (
            f"this gives the rate at which {name} changes, so it would grow for ever, and there is no disease-free "
            f"state. If it is the formula for {name}, move it to [definitions]."
        )
        return origin_of(model).error(numerics.system.rate_table, name, message)
    reason = f"{fed[0]} keeps changing" if fed else "no state is at rest"
    message = (
        f"there is no disease-free state: with {', '.join(model.infected)} at zero, {reason}. Check the list "
        "'infected' and each source and loss, or use simulate with --initial for every compartment."
    )
    return origin_of(model).error(numerics.system.rate_table, fed[0] if fed else "", message)


def _is_a_formula(numerics: Numerics, index: int) -> bool:
    """Whether the equation is a sum of other compartments, as a total that was meant to be a definition is."""
    system = numerics.system
    terms = sp.Add.make_args(system.rates[index])
    return len(terms) > 1 and set(terms) <= set(system.states) - {system.states[index]}

"""A population's total that an SBML file tracks with an equation of its own."""

import math

from epifront.local.conservation import conservation_laws
from epifront.local.totals import summands
from epifront.model.model import Model, origin_of, system_of, with_entries

# Files give their initial values to six digits or so.
SAME_TOTAL = 1e-6


def tracked_totals(model: Model, starts: dict[str, float]) -> dict[str, list[str]]:
    """Each compartment that starts as a sum such as S + I + R, and that the equations keep so, with its members."""
    names, rates = model.compartments, system_of(model).rates
    used = set().union(*map(system_of(model).mentioned, rates))
    candidates = [
        index
        for index, name in enumerate(names)
        if name not in model.infected and starts.get(name) and index in used and rates[index] != 0
    ]
    if not candidates or not len(laws := conservation_laws(model, range(len(names)))):
        return {}
    found = {}
    for index in candidates:
        members = [names[member] for member in summands(laws, index)]
        total = sum(starts.get(member, math.nan) for member in members)
        if math.isclose(total, starts[names[index]], rel_tol=SAME_TOTAL) and _is_population(model, members):
            found[names[index]] = members
    return found


def with_totals_as_sums(model: Model, totals: dict[str, list[str]], notes: list[str]) -> Model:
    """As a compartment, a total would stay behind when its members move. One that an option names is kept as one."""
    named = {*model.diffusion, *model.disease_free}
    sums = {name: " + ".join(members) for name, members in totals.items() if name not in named}
    if not sums:
        return model
    notes += [
        f"The equation for {name} keeps it equal to {text}, so it is defined as that sum."
        for name, text in sums.items()
    ]
    equations = {name: rate for name, rate in model.equations.items() if name not in sums}
    return with_entries(model, equations=equations, definitions={**model.definitions, **sums}, origin=origin_of(model))


def _is_population(model: Model, members: list[str]) -> bool:
    """Whether they include the infected and a class that infection draws on. A count of cases so far does not."""
    system = system_of(model)
    infected = {model.compartments.index(name) for name in model.infected}
    others = {model.compartments.index(name) for name in members} - infected
    # Not at rest, where infection would cancel against a return after a fixed period.
    is_drawn_on = any(system.mentioned(system.rates[index].diff(system.states[index])) & infected for index in others)
    return is_drawn_on and any(name in model.infected for name in members)

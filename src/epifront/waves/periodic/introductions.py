"""The introductions from which periodic fronts are sought, and the fronts that they form."""

from collections.abc import Iterator

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.analysis import growing_introduction, large_outbreak_reason
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.edges import PeriodicTail, invasion_of
from epifront.waves.periodic.mean_speed import Extinct
from epifront.waves.periodic.plan import Plan
from epifront.waves.periodic.run import Budget
from epifront.waves.periodic.selection import Found, Search
from epifront.waves.seeds import grows_faster

# In rough seconds, for each introduction.
_WORK = 120.0
# A large one, as a share of the hosts.
_LARGE = 0.3


def _introductions(dynamics: PeriodicDynamics, found: list[Found]) -> Iterator[tuple[list[PeriodicTail], Array]]:
    """The blocks that lead each, and its densities. `found` grows as they succeed."""
    averaged, invasion, infected = dynamics.averaged, invasion_of(dynamics), dynamics.infected
    free, spreading = averaged.free.state, [tail for tail in invasion.tails if tail.own]
    leaders = [max(spreading, key=lambda tail: tail.unaided)] if spreading else invasion.tails
    pool = _LARGE * averaged.susceptible_pool
    large = infected * pool / infected.sum()
    varies = bool(dynamics.periods.time or dynamics.periods.space)
    may_grow = varies and grows_faster(averaged, large, np.flatnonzero(infected), even_if_fading=True)
    if not (spreading or may_grow or large_outbreak_reason(averaged)):
        return
    settled = free if averaged.established is None else averaged.established
    first = np.where(infected, averaged.large_introduction, settled)
    if spreading and len(invasion.tails) > 1 and not (settled > 0)[infected].all():
        # A slower strain that does not last beside the first is left behind, and has no part in its front.
        first = np.where(infected & ~np.isin(np.arange(len(free)), leaders[0].compartments), 0.0, first)
    yield leaders, first
    exceeds = free.any() and (large > 2 * first)[infected].any()
    if exceeds and (not spreading or grows_faster(averaged, large, leaders[0].compartments)):
        yield leaders, free + large
    for tail in invasion.tails if len(invasion.tails) > 1 else ():
        own = np.isin(np.arange(len(free)), tail.compartments) * pool / len(tail.compartments)
        if tail.spreads and grows_faster(averaged, own, tail.compartments):
            yield [tail], free + own
    if not (spreading or found) and (growing := growing_introduction(averaged)) is not None:
        yield leaders, growing
    if not (spreading or found) and averaged.replacement is not None:
        yield leaders, averaged.replacement


def searched(dynamics: PeriodicDynamics, aim: float) -> tuple[list[Found], list[ConvergenceError]]:
    """The fronts, of which the first is the fastest; and why the other introductions gave none."""
    found, failures = list[Found](), list[ConvergenceError]()
    for attempt, (tails, seed) in enumerate(_introductions(dynamics, found)):
        known = max((one.speed for one in found if not one.is_pulled), default=-np.inf)
        try:
            if new := Search(Plan(dynamics, tails, seed), Budget(_WORK), aim).front(known):
                found.append(new)
        except Extinct as failure:
            # A slower strain may be smothered, but the fastest to grow cannot die out.
            is_due = tails[0].own and not attempt
            failures.append(ConvergenceError("the front is lost from its window") if is_due else failure)
        except ConvergenceError as failure:
            failures.append(failure)
    return sorted(found, key=lambda one: -least_speed(one)), failures


def least_speed(found: Found) -> float:
    """That which the outbreak surely has, if this front forms."""
    edge = invasion_of(found.run.dynamics).edge
    own = -np.inf if found.is_pulled else found.speed - found.error
    return max(own, edge.speed) if edge else own

"""The introductions from which fronts are sought."""

from collections.abc import Iterator

import numpy as np

from epifront.arrays import Array
from epifront.local.analysis import growing_introduction
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import fastest
from epifront.local.linearisation import linearise
from epifront.local.spreading import Forerunner, Invasion
from epifront.waves.connection import Connection

MOST_SEEDS = 6


def large_seeds(dynamics: LocalDynamics, tried: list[Array], found: list[Connection]) -> Iterator[Array]:
    """An outbreak far above the endemic level may push a front of its own. `found` grows as seeds succeed."""
    free, infected = dynamics.free, dynamics.free.infected
    large = infected * 0.3 * dynamics.susceptible_pool / infected.sum()
    exceeds = free.state.any() and (large > 2 * np.max(tried, axis=0))[infected].any()
    if exceeds and (not dynamics.edge or grows_faster(dynamics, large, np.flatnonzero(infected))):
        yield free.state + large
    # A strain may be pushed faster than the one with the fastest leading edge, and yet be smothered by it in one seed.
    for tail in dynamics.invasion.tails if len(dynamics.invasion.tails) > 1 else ():
        own = np.isin(np.arange(len(infected)), tail.members) * 0.3 * dynamics.susceptible_pool / len(tail.members)
        if grows_faster(dynamics, own, tail.members):
            yield free.state + own
    if not dynamics.edge and not found and (growing := growing_introduction(dynamics)) is not None:
        yield growing
    if not dynamics.edge and not found and dynamics.replacement is not None:
        yield dynamics.replacement


def grows_faster(dynamics: LocalDynamics, introduction: Array, members: Array, even_if_fading: bool = False) -> bool:
    """Or, if it grows at all, may move faster. What only fades more slowly may grow in a good season or patch."""
    growth = dynamics.growth_after(np.outer(introduction, np.r_[0.0, np.geomspace(1e-4, 1, 9)]), members)
    if even_if_fading and max(growth) > growth[0] + 0.01 * abs(growth[0]):
        return True
    return max(growth) > (max(1.01 * growth[0], 0.0) if dynamics.numerics.transport.is_linear else 0.0)


def seeds_behind(ahead: Array, front: Connection, forerunner: Forerunner | None, is_listed: bool) -> Iterator[Array]:
    """The fastest of the strains that the front has left behind, and then the states that can last."""
    dynamics, infected = front.wave.setting.dynamics, front.wave.setting.dynamics.free.infected
    left_behind = infected & front.wave.setting.absent
    linearisation = linearise(dynamics.numerics, ahead)
    if edge := fastest(Invasion(dynamics.numerics, ahead, linearisation, left_behind, forerunner).edges):
        members = np.isin(np.arange(len(ahead)), edge.members)
        settled = (
            state for state in dynamics.states if state[members].all() and not state[left_behind & ~members].any()
        )
        yield next(settled, ahead + 0.1 * members * dynamics.large_introduction)
    stays = any(ahead is state for state in dynamics.lasting)
    for seed in dynamics.lasting[-MOST_SEEDS:] if is_listed else ():
        if not stays or seed[infected].sum() > ahead[infected].sum():
            yield seed

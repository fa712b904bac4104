"""A model's disease-free state and equilibria, found once and shared by every solver."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.balance import BALANCED, Balance
from epifront.local.cohorts import Cohort, at_rest_numerics, cohorts
from epifront.local.conservation import conservation_laws
from epifront.local.disease_free import DiseaseFree, disease_free
from epifront.local.edges import Edge, fastest
from epifront.local.equilibria import Search, counters, search
from epifront.local.linearisation import linear_system, linearise
from epifront.local.spreading import Invasion
from epifront.local.stability import leading_mode
from epifront.local.totals import totals
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing, origin_of

_INTRODUCTIONS = np.geomspace(1e-4, 1, 17)
# Some hosts are left, so that they are not absent from the front.
_REPLACED = 0.9
_EMPTY = 0.02


class LocalDynamics:
    """For rates that depend on t or x, the dynamics at t = x = 0."""

    def __init__(self, model: Model, assumed: dict[int, float] | None = None) -> None:
        self.numerics, self._assumed = Numerics(model), assumed
        # States at rest are the same along every bearing.
        is_turned = bearing_of(model) != DEFAULT_BEARING and not assumed
        self._unturned = local_dynamics(facing(model, DEFAULT_BEARING)) if is_turned else None

    def __reduce__(self) -> tuple[type, tuple[Model, dict[int, float] | None]]:
        """What has been found may hold generated code, so it is left to be found again."""
        return LocalDynamics, (self.numerics.model, self._assumed)

    def turned(self, degrees: float) -> "LocalDynamics":
        """The same along another bearing."""
        model = facing(self.numerics.model, bearing_of(self.numerics.model) + degrees)
        return LocalDynamics(model, self._assumed) if self._assumed else local_dynamics(model)

    @cached_property
    def free(self) -> DiseaseFree:
        if self._unturned:
            return replace(self._unturned.free, linearisation=linearise(self.numerics, self._unturned.free.state))
        return disease_free(self.numerics, self._assumed)

    @cached_property
    def invasion(self) -> Invasion:
        return Invasion(self.numerics, self.free.state, self.free.linearisation, self.free.infected)

    @cached_property
    def edge(self) -> Edge | None:
        """The leading edge of a small introduction of every infected compartment, if that grows and moves."""
        return fastest(self.invasion.edges)

    @cached_property
    def linear_speed(self) -> float | None:
        """That of the edge, or of any infection that grows and is only carried along, if that is faster."""
        if self.invasion.fat_tails:
            return None
        speeds = (self.edge.speed if self.edge else None, self.invasion.carried)
        return max((speed for speed in speeds if speed is not None), default=None)

    @cached_property
    def cohorts(self) -> list[Cohort]:
        return cohorts(self.numerics, self.free)

    @cached_property
    def totals(self) -> dict[int, list[int]]:
        return totals(self.numerics, self.free)

    @cached_property
    def counters(self) -> Array:
        return counters(self.numerics)

    @cached_property
    def resting(self) -> Numerics:
        """The rates that vanish at a state at rest. They differ only for cohorts, whose own vanish at any size."""
        return at_rest_numerics(self.numerics, self.free, self.cohorts)

    @cached_property
    def balance(self) -> Balance:
        """Conserved totals are those of the disease-free state."""
        active = np.flatnonzero(~self.counters)
        laws = conservation_laws(self.numerics.model, active.tolist(), uniform=True)
        return Balance(self.resting, active, active, np.zeros(self.numerics.size), laws, laws @ self.free.state)

    @cached_property
    def search(self) -> Search:
        return self._unturned.search if self._unturned else search(self.balance, self.free.state)

    @cached_property
    def states(self) -> list[Array]:
        """The equilibria, disease-free first and then by rising infection."""
        others = [np.where(self.counters, self.free.state, state) for state in self.search.isolated]
        others = [state for state in others if not np.allclose(state, self.free.state, rtol=1e-7, atol=0)]
        return [self.free.state, *sorted(others, key=lambda state: (state[self.free.infected].sum(), *state))]

    @cached_property
    def endemic(self) -> list[Array]:
        return [state for state in self.states if state[self.free.infected].any()]

    @cached_property
    def lasting(self) -> list[Array]:
        """The endemic states that are stable when well mixed."""
        return [state for state in self.endemic if self.lasts(state)]

    def lasts(self, state: Array) -> bool:
        return not leading_mode(linearise(self.numerics, state).moving()[1]).grows

    def is_endemic(self, state: Array) -> bool:
        """Whether it is one of those listed, to the last digit. Compartments that only count are left aside."""
        return any(np.array_equal(state[~self.counters], known[~self.counters]) for known in self.endemic)

    def can_last(self, state: Array) -> bool:
        """Whether the nearest endemic state is stable or circled by oscillations, and not a mere threshold.

        Land that infection has emptied of its hosts lasts too, for as long as infection at its rim keeps them out.
        """
        if self.replacement is not None:
            changed = self.replacement != self.free.state
            if (state < _EMPTY * np.maximum(self.replacement, self.free.state))[changed].all():
                return True
        if not self.endemic:
            return False
        sizes = np.max(self.states, axis=0) + 1e-300
        nearest = min(self.endemic, key=lambda other: np.abs((other - state) / sizes)[~self.counters].sum())
        mode = leading_mode(linearise(self.numerics, nearest).moving()[1])
        return not mode.grows or bool(mode.root.imag)

    @cached_property
    def established(self) -> Array | None:
        """The endemic state with the most infection, among those that last if any does."""
        return (self.lasting or self.endemic)[-1] if self.endemic else None

    @cached_property
    def large_introduction(self) -> Array:
        """Infected densities that stand for a large outbreak."""
        infected = self.free.infected
        if self.established is not None:
            # A strain that loses in the end may still be the first to arrive.
            present = self.established[infected]
            return infected * np.where(self.established > 0, self.established, present[present > 0].min())
        return infected * 0.2 * self.susceptible_pool / infected.sum()

    @cached_property
    def replacement(self) -> Array | None:
        """The infected in place of nearly all the hosts that they draw on, as in a release. None if there are none.

        Where infection wins by its share, as a gene drive or Wolbachia does, adding any number of them only crowds.
        """
        free, system = self.free, self.numerics.system
        mentioned = [host for index in np.flatnonzero(free.infected) for host in system.mentioned(system.rates[index])]
        drawn_on = np.isin(np.arange(len(free.state)), mentioned)
        gain, loss = self.numerics.flows(free.state + 0.01 * self.large_introduction)
        hosts = drawn_on & (free.state > 0) & (loss > gain * (1 + BALANCED))
        if not hosts.any():
            return None
        infected = free.infected * _REPLACED * self.susceptible_pool / free.infected.sum()
        return np.where(hosts, 1 - _REPLACED, 1.0) * free.state + infected

    @cached_property
    def susceptible_pool(self) -> Array:
        """For each compartment, the largest disease-free density that its equation mentions."""
        system, state = self.numerics.system, self.free.state
        pools = np.array([state[list(system.mentioned(rate))].max(initial=0) for rate in system.rates])
        pools = np.where(pools > 0, pools, pools[self.free.infected].max() or state.max() or self._crowding())
        # A renewal is a flow, which would empty the pool in one generation.
        generation = (
            max((operator.mean_wait for operator in self.numerics.memory), default=1.0) if system.instant else 1
        )
        return pools / np.where(self.numerics.inertia > 0, 1.0, generation)

    def _crowding(self) -> float:
        """With no population to go by, the density at which nonlinear terms begin to matter."""
        sizes = np.geomspace(1e-20, 1e20, 81)
        with np.errstate(all="ignore"):
            per_head = np.add(*self.numerics.flows(np.outer(self.free.infected, sizes))).sum(axis=0) / sizes
            bent = np.flatnonzero(np.abs(np.log(per_head / per_head[0])) > 0.3)
        return float(sizes[bent[0]]) if bent.size and bent[0] > 1 else 1.0

    @cached_property
    def nonlinear_growth(self) -> float:
        """The highest growth rate of infection met between a small introduction and a large one."""
        targets = [self.large_introduction, *(state - self.free.state for state in self.endemic[-1:])]
        introductions = np.hstack([np.outer(target, _INTRODUCTIONS) for target in targets])
        return max(self.growth_after(introductions, np.flatnonzero(self.free.infected)))

    def growth_after(self, introductions: Array, members: Array) -> list[float]:
        """The growth rate of these compartments when each column is added to the disease-free state."""
        return self.growth_at(self.free.state[:, None] + introductions, members)

    def growth_at(self, states: Array, members: Array, decay: float = 0.0) -> list[float]:
        """That of a tail with this decay rate, if the rates were frozen at each column."""
        jacobians = np.moveaxis(np.nan_to_num(self.numerics.jacobian(states), posinf=0, neginf=0), -1, 0)
        if not self.numerics.memory and not decay and self.numerics.inertia.all():
            return list(np.linalg.eigvals(jacobians[:, members[:, None], members]).real.max(axis=1))
        systems = (linear_system(self.numerics, *pair) for pair in zip(jacobians, states.T, strict=True))
        return [system.part(members).slow_growth(decay) for system in systems]


@lru_cache(maxsize=32)
def _shared(model: Model, origin: int) -> LocalDynamics:
    return LocalDynamics(model)


def local_dynamics(model: Model) -> LocalDynamics:
    # Equal models from different files must each name their own file in errors.
    return _shared(model, id(origin_of(model)))

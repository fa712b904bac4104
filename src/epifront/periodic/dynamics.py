"""A periodic model's disease-free state and the growth of infection there, found once and shared by every solver."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError, InputError, worded
from epifront.local.dynamics import local_dynamics
from epifront.model.model import Model, bearing_of, origin_of, system_of
from epifront.periodic.cycles import Cycle, attractor, solved, uniform
from epifront.periodic.equations import Equations
from epifront.periodic.period_map import Mode, PeriodMap
from epifront.periodic.periods import periods_of
from epifront.periodic.resolution import Level, Resolution, Settled
from epifront.periodic.torus import TRACE, Slopes

# As shares of a rate: the aim for an exponent, where only one mesh is refined and where both are; and its rounding.
_AIM, _AIM_WITH_BOTH, ROUNDING = 3e-10, 3e-7, 1e-13
# An exponent within this share of the quickest rate of zero belongs to a conserved total.
NEUTRAL = 1e-7
_COINCIDENT = 1e-4
UNSTABLE_HOSTS = (
    "The disease-free state is unstable over a period even without infection, so real hosts would cycle or fluctuate. "
    "R0, the linear speed and a default simulation describe that state only. Simulate with --initial for the hosts "
    "and the infected, with the hosts off that state."
)


def is_periodic(model: Model) -> bool:
    """Whether it needs the map over a period at these values. It refuses rates that vary and do not repeat."""
    return not system_of(model).is_autonomous and not periods_of(model).is_steady


def steady_form(model: Model) -> Model:
    """Of a model that is not periodic. Its rates may be written with seasons or patches that have no strength."""
    return model if system_of(model).is_autonomous else periods_of(model).averaged


class PeriodicDynamics:
    """`averaged` has the dynamics of the model with each rate at its mean, which gives first guesses."""

    def __init__(self, model: Model) -> None:
        self.model, self.periods, self.numerics = model, periods_of(model), Numerics(model)
        self._refuse_what_has_no_cell()
        self.equations, self.averaged = Equations(self.numerics), local_dynamics(self.periods.averaged)
        self.infected = self.averaged.free.infected
        self._refuse_negative_diffusion()
        self.aim = _AIM_WITH_BOTH if self.periods.time and self.periods.space else _AIM
        # A search on meshes with this error misplaces a minimum by little more, which enters the value squared.
        self.rough_aim = self.aim**0.5 / 10
        self._free: dict[Level, Cycle] = {}
        self._slopes: dict[Level, Slopes] = {}
        self._exponents: dict[tuple, float] = {}

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return PeriodicDynamics, (self.model,)

    def _refuse_what_has_no_cell(self) -> None:
        if not self.periods.space:
            return
        if bearing_of(self.model) % 180 != 90:
            raise InputError(
                "patches repeat along x, so fronts have only the bearings 90 and 270. Simulate in the plane."
            )
        for entry in self.numerics.system.distributions:
            if entry.family == "neighbours":
                message = "a lattice in a patchy habitat can only be simulated. Use simulate, or another kernel."
                raise origin_of(self.model).error(entry.table, entry.name, message)

    def _refuse_negative_diffusion(self) -> None:
        if not (fluxes := self.equations.rows.fluxes):
            return
        random, count, free = np.random.default_rng(0), self.numerics.size, self.averaged.free.state
        t, x = self.periods.scattered(random, 2000)
        slopes = self.equations.evaluate(fluxes.partials[1], free, t, x, np.zeros(count))
        for (row, column), rates in zip(fluxes.partials[0], slopes, strict=True):
            if column == count + row and np.min(rates) < -1e-12 * np.abs(rates).max():
                message = (
                    f"the diffusion rate falls to {np.min(rates):.3g} within the period. Keep it at zero or above."
                )
                raise origin_of(self.model).error("diffusion", self.model.compartments[row], message)

    @cached_property
    def rate(self) -> float:
        """About that of the quickest change among the infected."""
        if self.periods.generations:
            return 1.0
        system = self.averaged.free.linearisation.system.part(np.flatnonzero(self.infected))
        rates = [*np.abs(system.slow_rates()), *(1 / op.span for op in self.numerics.memory if op.span)]
        if self.periods.time:
            rates.append(1 / self.periods.time.length)
        if self.periods.space:
            rates.append(system.of_order(2).max() / self.periods.space.length**2)
        return float(max(rates)) or 1.0

    @cached_property
    def lattice(self) -> float | None:
        """The spacing of the sites, if all movement is by hops between them."""
        return None if self.numerics.has_flux.any() else self.numerics.lattice_spacing

    @property
    def cell_length(self) -> float | None:
        """The least shift that leaves the habitat or the lattice as it is. None if any shift does."""
        return self.periods.space.length if self.periods.space else self.lattice

    @cached_property
    def is_even(self) -> bool:
        """Whether a front and its opposite are alike. In lopsided patches they need not be, unless they are pulled."""
        return self.numerics.is_even and self.periods.is_symmetric()

    @cached_property
    def resolution(self) -> Resolution:
        hosts = self.averaged.free.state
        return Resolution(self.equations, self.periods, self.rate, np.where(hosts > 0, hosts, hosts.max() or 1.0))

    @cached_property
    def hosts(self) -> Array:
        """The compartments whose course without infection must be found."""
        return ~self.infected & ~self.averaged.counters

    def members(self, compartments: Array) -> Array:
        """These, and all the further unknowns."""
        return np.r_[np.flatnonzero(compartments), np.arange(self.numerics.size, self.equations.size)]

    def free(self, level: Level) -> Cycle:
        """The disease-free state."""
        if level not in self._free:
            torus, coarser = self.resolution.torus(level), next(reversed(self._free.values()), None)
            if coarser and coarser.is_uniform:
                return self._free.setdefault(level, uniform(torus, coarser.mean))
            found = coarser and solved(torus, self.equations, coarser.on(torus), self.hosts)
            self._free[level] = found or self._first_free(level)
        return self._free[level]

    @cached_property
    def free_state(self) -> Cycle:
        """On meshes that are fine enough for any use."""
        if (first := self.free(self.level)).is_uniform:
            return first
        sizes, unknowns = np.where(first.peaks > 0, first.peaks, 1.0), len(self.members(self.hosts))
        level = self.resolution.settled(
            lambda level: self.free(level).digest(sizes), lambda _: self.aim, unknowns, self.level
        ).level
        return self.free(finer if self.resolution.allows(finer := self.resolution.finer(level), unknowns) else level)

    def _first_free(self, level: Level) -> Cycle:
        torus, at_rest = self.resolution.torus(level), self.averaged.free.state
        guess = uniform(torus, at_rest).state
        if not self.hosts.any():
            return Cycle(torus, guess)
        found = solved(torus, self.equations, guess, self.hosts)
        is_as_averaged = found and found.is_uniform and (found.peaks >= at_rest / 2).all()
        in_doubt = self.hosts & (at_rest == 0) if is_as_averaged else self.hosts
        if found and (not in_doubt.any() or self.host_growth(found, in_doubt) <= NEUTRAL * self.rate):
            return found
        # Hosts that the averaged model loses may yet live here, so each that could grow is given a start.
        absent = self.hosts & (at_rest == 0) & bool(found)
        start = np.where(absent, 0.1 * (at_rest.max() or 1.0), at_rest)
        course = attractor(torus, self.equations, self.periods.time, start, self.settling_time)
        lasting = None if course is None else solved(torus, self.equations, course, self.hosts)
        if lasting or found:
            return lasting or found  # type: ignore[return-value]
        if self.periods.time and not self.periods.generations and level.time < 4:
            return Cycle(torus, self.free(level._replace(time=level.time + 1)).on(torus))
        raise ConvergenceError(
            "no disease-free state was found that repeats with the rates. If the hosts grow or cycle by "
            "themselves, use simulate."
        )

    @cached_property
    def settling_time(self) -> float:
        """Long enough for a run on the cell to come near what attracts it."""
        rates = np.abs(self.averaged.free.linearisation.system.slow_rates())
        slowest = rates[rates > 1e-4 * self.rate].min(initial=self.rate)
        return max(60 / self.rate, 6 / slowest, 12 * (self.periods.time.length if self.periods.time else 0.0))

    def host_growth(self, free: Cycle, among: Array | None = None) -> float:
        slopes = free.torus.slopes(self.equations, free.torus.completed(self.equations, self.with_trace(free)))
        modes = PeriodMap(
            free.torus, self.equations, slopes, self.members(self.hosts if among is None else among)
        ).modes()
        return modes[0].exponent.real if modes else -np.inf

    def with_trace(self, cycle: Cycle) -> Array:
        return np.where((self.infected & (cycle.peaks == 0))[:, None, None], TRACE, cycle.state)

    def slopes(self, level: Level) -> Slopes:
        """At the disease-free state."""
        if level not in self._slopes:
            torus = self.resolution.torus(level)
            self._slopes[level] = torus.slopes(
                self.equations, torus.completed(self.equations, self.with_trace(self.free(level)))
            )
        return self._slopes[level]

    @cached_property
    def links(self) -> Array:
        """Whether a trace of each unknown, by column, changes each other one."""
        slopes, size, count = self.slopes(Level()), self.equations.size, self.numerics.size
        sources = [*range(size), *(channel.source for channel in self.equations.channels)]
        links = np.zeros((size, size), dtype=bool)
        for row, column in slopes.rows:
            links[row, sources[column]] = True
        for row, column in slopes.fluxes:
            links[row, column % count] = True
        return links

    @cached_property
    def blocks(self) -> list[Array]:
        """The unknowns of each group of the infected that sustains itself or fails as one."""
        members = self.members(self.infected)
        labels = connected_components(self.links[np.ix_(members, members)], connection="strong")[1]
        return [members[labels == label] for label in dict.fromkeys(labels[: self.infected.sum()])]

    def period_map(self, members: Array, decay: complex, level: Level) -> PeriodMap:
        return PeriodMap(self.resolution.torus(level), self.equations, self.slopes(level), members, decay)

    def leading(self, period_map: PeriodMap, members: Array) -> Mode | None:
        """At the decay rate zero, without the exponent that each cohort's equation adds and no outbreak has."""
        spurious = [-cohort.mortality for cohort in self.averaged.cohorts if cohort.index in members]
        modes = period_map.modes(len(spurious) + 1)
        for exponent in spurious:
            gaps = np.array([abs(mode.exponent - exponent) for mode in modes]) / self.rate
            near = [modes[k] for k in np.argsort(gaps)[:2] if gaps[k] < _COINCIDENT]
            modes = [mode for mode in modes if not any(mode is other for other in near)]
            if len(near) == 2:
                # Rounding splits two that almost coincide, but leaves their sum.
                modes.append(near[0]._replace(exponent=near[0].exponent + near[1].exponent - exponent))
        return max(modes, key=lambda mode: round(mode.exponent.real / self.rate, 11), default=None)

    def exponent(self, members: Array, decay: float, level: Level) -> float:
        """The growth rate of a tail of these unknowns that falls like exp(-decay x)."""
        if (key := (members.tobytes(), decay, level)) not in self._exponents:
            period_map = self.period_map(members, decay, level)
            mode = next(iter(period_map.modes()), None) if decay else self.leading(period_map, members)
            self._exponents[key] = mode.exponent.real if mode else -np.inf
        return self._exponents[key]

    def settled(self, members: Array, decay: float, aim: float | None = None, start: Level | None = None) -> Settled:
        found = self.resolution.settled(
            lambda level: self.exponent(members, decay, level),
            lambda value: (aim or self.aim) * abs(value) + 10 * ROUNDING * self.rate,
            len(members),
            start,
        )
        return found._replace(
            error=found.error + ROUNDING * (10 * self.rate + np.nan_to_num(abs(found.value), posinf=0))
        )

    @cached_property
    def growths(self) -> list[Settled]:
        """Of a small introduction of each block, roughly."""
        return [self.settled(members, 0.0, self.rough_aim) for members in self.blocks]

    @cached_property
    def growth(self) -> Settled:
        """Of all together, to full accuracy."""
        least = max(rough.value - 2 * rough.error for rough in self.growths)
        pairs = zip(self.blocks, self.growths, strict=True)
        return max(
            self.settled(members, 0.0, start=rough.level)
            for members, rough in pairs
            if rough.value + 2 * rough.error >= least
        )

    @property
    def level(self) -> Level:
        """Meshes that follow the rates well enough to start from."""
        return max(self.growths).level

    @property
    def is_linear_when_rare(self) -> bool:
        """Otherwise a jump or an infinite slope, and not an exponential, decides a small introduction's fate."""
        linearisation = self.averaged.free.linearisation
        return not (linearisation.explosive or (linearisation.held & self.infected).any())

    @cached_property
    def has_unstable_hosts(self) -> bool:
        free = self.free(self.level)
        may_differ = self.periods.generations or not free.is_uniform
        return bool(may_differ and self.hosts.any() and self.host_growth(free) > NEUTRAL * self.rate)

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.periods.notes, *self.averaged.free.warnings]
        return [*warnings, worded(UNSTABLE_HOSTS)] if self.has_unstable_hosts else warnings


@lru_cache(maxsize=16)
def _shared(model: Model, origin: int) -> PeriodicDynamics:
    return PeriodicDynamics(model)


def periodic_dynamics(model: Model) -> PeriodicDynamics:
    return _shared(model, id(origin_of(model)))

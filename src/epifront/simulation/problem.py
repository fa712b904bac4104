"""A model and a user's options, checked and completed into a problem that can be solved on any grid."""

import math
from functools import cached_property

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.codegen.stepping import distinct_delays, spread_jumps
from epifront.errors import InputError
from epifront.local.conservation import conservation_laws
from epifront.local.well_posed import require_well_posed
from epifront.model.algebra import substituted
from epifront.model.model import DEFAULT_BEARING, bearing_of, facing, system_of, value_in
from epifront.model.scope import T, X, Y
from epifront.model.switches import conditions
from epifront.periodic.dynamics import UNSTABLE_HOSTS
from epifront.periodic.edges import invasion_of
from epifront.simulation.boundaries import held_values
from epifront.simulation.environment import Environment
from epifront.simulation.fields import Fields
from epifront.simulation.grid import BOUNDARIES
from epifront.simulation.introduction import Patch, rounded
from epifront.simulation.jumps import Jumps
from epifront.simulation.kernels import Kernels
from epifront.simulation.landmarks import equation_parts
from epifront.simulation.options import Options
from epifront.simulation.outlook import Outlook
from epifront.simulation.repeating.clock import in_whole_periods
from epifront.simulation.repeating.repetition import repetition_of
from epifront.simulation.start import Start, dynamics_for, probes_for

# As powers of e: what is too faint to matter at the end, the rounding of a total, and where a growing line is cut off.
_UNFELT, _SHALLOWEST, _DEEPEST = 20.0, 36.0, 230.0
# What a trace may gain in one season, beyond its mean growth.
_ONE_SUMMER = 30.0
# A growing line gains room for all but this share of a generation.
_RAREST_LEAP = 1e-9
# The width of an introduction, in those of a front.
_SOURCE_LENGTHS = 16
# The default line on which a front accelerates, in the same widths. It has room to double many times.
ACCELERATING_LENGTHS = 2400


class Problem:
    """A `patch` takes the place of the default introduction. There is none if the environment has introductions.

    With a `repetition`, `dynamics` are the averaged model's.
    """

    def __init__(self, environment: Environment, options: Options, patch: Patch | None = None) -> None:
        model = environment.model
        self.environment, self.model, self.options, self.numerics = environment, model, options, Numerics(model)
        self.held, self.probes = held_values(model, options.boundary), probes_for(options)
        self.repetition, self.generations = repetition_of(model), bool(model.next)
        self._read_movement()
        start = Start(environment, options)
        values = Fields(model, "initial", start.given).at(t=0.0, **self.probes)
        peaks = dict(zip(start.given, values.max(axis=0).tolist(), strict=True))
        self.dynamics = dynamics_for(self.repetition.averaged if self.repetition else model, peaks)
        self.infected = self.dynamics.free.infected if self.dynamics else np.isin(model.compartments, model.infected)
        self.outlook = self._outlook(peaks, [*start.given, *start.history.expressions])
        self.scales = self.outlook.scales
        start.complete(self.dynamics, self.scales.length, patch, self.repetition)
        self._given_compartments = set(start.given)
        self.initial, self.history, self.introduces = start.initial, start.history, start.introduces
        self.initial_texts, self.history_texts = start.initial_texts, start.history_texts
        self.warnings = [*start.warnings, *environment.warnings]
        if (
            self.repetition
            and self.introduces
            and (periodic := self.repetition.dynamics())
            and periodic.has_unstable_hosts
        ):
            self.warnings.append(UNSTABLE_HOSTS)
        if self.repetition and not self.repetition.is_symmetric() and bearing_of(model) != DEFAULT_BEARING:
            self.warnings.append(
                "x is the position along the bearing, so these patches turn with the line. For the front that "
                "crosses them the other way, leave out --bearing and read the opposite speed."
            )

    def _read_movement(self) -> None:
        """It `is_plain` if constant diffusion and one kind of boundary are all, or in the plane patchy diffusion."""
        model, options, environment = self.model, self.options, self.environment
        changed = environment.changed_movement
        along = [self.numerics, Numerics(facing(model, 0))] if options.sides else [self.numerics]
        self.is_even = all(one.is_even for one in along) and not any(table == "velocity" for table, _ in changed)
        patchy = {("diffusion", (index,)) for index in environment.patchy if options.sides}
        only_diffuses = not self.numerics.other_movement and options.boundary in BOUNDARIES and changed <= patchy
        self.is_plain = only_diffuses and not (self.numerics.is_nonlocal or self.generations)
        self.moves = np.any([one.has_flux for one in along], axis=0)
        if not self.is_plain:
            self.moves[[place[0] for _, place in changed]] = True
        self.kernels = Kernels(self.numerics, options, bool(self.moves.any()))
        for index, value in self.held.items():
            if value and not self.moves[index]:
                name = model.compartments[index]
                raise InputError(f"{name} does not move, so no value at the boundary can reach it. Leave it out.")
        self.held = {index: value for index, value in self.held.items() if self.moves[index]}

    @cached_property
    def sides_are_alike(self) -> bool:
        """Whether a front and its opposite have one speed. In lopsided patches they need not."""
        return self.is_even and (not self.repetition or self.repetition.is_symmetric())

    @property
    def goes_on_alike(self) -> bool:
        """Whether the habitat is the same everywhere, or in every cell."""
        repeats = bool(self.repetition and self.repetition.periods)
        return not self.varies_in_space or (repeats and self.environment.uniform)

    @property
    def is_open_ended(self) -> bool:
        """Whether it is on a line, and lasts until the speed is known."""
        return not (self.options.until or self.options.sides or self.environment.from_scenario)

    @property
    def patterned_hosts(self) -> list[int]:
        """The compartments whose start follows the patches."""
        if not (self.dynamics and self.repetition and self.repetition.cell):
            return []
        return sorted(set(np.flatnonzero(~self.infected).tolist()) - self._given_compartments)

    @cached_property
    def longest_leap(self) -> float:
        """How far all but the rarest of a generation go. In continuous time, steps are too short for leaps."""
        return self.kernels.distance(_RAREST_LEAP) if self.generations else 0.0

    @property
    def travels(self) -> bool:
        """Whether infection gets anywhere, by a flux or by a kernel."""
        return bool((self.moves | self.numerics.moves)[self.infected].any())

    @cached_property
    def accelerates(self) -> tuple[bool, bool]:
        """Whether a fat tail leaves the front towards +x with no speed, and the one towards -x."""
        if not (self.dynamics and self.kernels.are_fat) or self.options.extinction:
            return False, False
        if self.repetition and (dynamics := self.repetition.dynamics()):
            ahead, behind = (one and invasion_of(one).fat_tails for one in (dynamics, self.repetition.dynamics(180)))
            return bool(ahead), bool(behind)
        back = self.dynamics if self.is_even else self.dynamics.turned(180)
        return self.kernels.accelerate(self.dynamics), self.kernels.accelerate(back)

    def time_to_leap(self, distance: float) -> float:
        """About when an outbreak has grown enough to make up for the rarity of jumps so long."""
        share = self.kernels.rarity(distance) * _SOURCE_LENGTHS * self.scales.length / distance
        return self.scales.time * float(np.clip(-math.log(share + 1e-300), 4, distance / self.scales.length / 2))

    @cached_property
    def depth(self) -> float:
        """A trace below exp(-depth) of a peak cannot grow to matter within the run."""
        duration = self.duration
        if self.is_open_ended:
            size = self.options.size or ACCELERATING_LENGTHS * self.scales.length
            duration = self.time_to_leap(size / 2) if any(self.accelerates) else math.inf
        growth = (3.0 if self.varies_in_space or self.numerics.system.coordinates else 1.3) / self.scales.time
        summer = _ONE_SUMMER if self.repetition and self.repetition.seasons else 0.0
        return min(max(_UNFELT + summer + growth * duration, _SHALLOWEST), _DEEPEST)

    @property
    def diffusion(self) -> Array:
        """The rates of a plain problem."""
        return self.numerics.diffusion

    @cached_property
    def has_open_ends(self) -> bool:
        """A line that stands for an endless one must let drift in and out, and the jumps of a fat tail."""
        return (
            (not self.is_even or self.kernels.are_fat) and not self.options.size and self.options.boundary == "no-flux"
        )

    @cached_property
    def stays_free_far_off(self) -> bool:
        """Whether land with no infection stays so until some arrives."""
        return bool(self.dynamics) and not any(rate.has(T, X) for rate in self._sources)

    @property
    def _sources(self) -> list[sp.Expr]:
        system, infected = system_of(self.model), np.flatnonzero(self.infected).tolist()
        absent = {v: sp.S.Zero for v, k in zip(system.variables, self.numerics.sources, strict=True) if k in infected}
        return [substituted(system.rates[index], absent) for index in infected]

    @cached_property
    def movement_has_time(self) -> bool:
        return any(entry.expression.has(T) for entry in self.environment.movement)

    @property
    def is_only_carried(self) -> bool:
        """Whether infection grows while all of it drifts alike and none diffuses, so that its edge is a jump."""
        spreads = self.outlook.has_tail or self.kernels.densities or self.numerics.diffuses[self.infected].any()
        return bool(self.dynamics and self.outlook.pulled) and not (self.is_even or spreads)

    @property
    def varies_in_space(self) -> bool:
        return bool({X, Y} & set(system_of(self.model).coordinates)) or not self.environment.uniform

    @property
    def given(self) -> list[sp.Expr]:
        return [*self.initial.expressions.values(), *self.history.expressions.values()]

    def _outlook(self, given_peaks: dict[int, float], given: list[int]) -> Outlook:
        peaks, coordinates = np.zeros(self.numerics.size), system_of(self.model).coordinates
        peaks[list(given_peaks)] = list(given_peaks.values())
        for index, value in self.held.items():
            peaks[index] = max(peaks[index], value)
        found = Outlook(self.numerics, self.dynamics, self.repetition, self.options, peaks, self.infected, self.is_even)
        if self.dynamics and self.environment.uniform and not coordinates:
            # The run checks its diffusion matrix as it goes, but that decides only if every compartment diffuses.
            states = self.dynamics.states
            require_well_posed(self.numerics, states[:1] if self.numerics.diffuses.all() else states)
        is_foreseen = T not in coordinates or (self.repetition and self.repetition.periods)
        if not (is_foreseen and self.goes_on_alike and self.infected[given].all()):
            found.allow_for_anything()
        return found

    @cached_property
    def delays(self) -> Array:
        return np.array([value_in(self.model, delay) for delay in distinct_delays(system_of(self.model))], dtype=float)

    @cached_property
    def remembered(self) -> list[int]:
        """The compartments that are looked back at, by a delay that is not zero."""
        return sorted({lag.compartment for lag in system_of(self.model).lags if value_in(self.model, lag.delay)})

    @cached_property
    def drained(self) -> Array:
        """The compartments whose equations can take from them when they are empty, as random states show."""
        random, sources = np.random.default_rng(0), self.numerics.sources
        states = self.scales.densities[sources, None] * 10 ** random.uniform(-3, 1, (len(sources), 400))
        states *= random.random(states.shape) < 0.6
        x, y = (
            random.uniform(-0.5, 0.5, (2, 400)) * np.array(self.options.sides or (self.options.size or 0, 0))[:, None]
        )
        rates = self.numerics.rates(states, t=random.uniform(0, self.duration, 400), x=x, y=y)
        return ((rates < -1e-12 * np.abs(rates).max(axis=1, keepdims=True)) & (states[: len(rates)] == 0)).any(axis=1)

    @cached_property
    def jumps(self) -> Jumps:
        extent = (self.options.size or 100 * self.scales.length) / 2
        spread = spread_jumps(system_of(self.model), averaged=bool(self.options.sides) and self.is_plain)
        return Jumps(self.numerics, spread, self.scales.densities, extent, self.first_duration)

    @cached_property
    def laws(self) -> Array:
        """The conserved totals that are sums of populations."""
        laws = conservation_laws(self.model, range(self.numerics.size))
        return np.ascontiguousarray(laws[(laws >= 0).all(axis=1)])

    @cached_property
    def totals(self) -> dict[int, list[int]]:
        """The compartments that stay equal to the sum of others throughout the run."""
        if (
            not (self.dynamics and self.introduces and self.environment.uniform and self.is_plain)
            or self.options.extinction
        ):
            return {}
        diffusion, totals = self.diffusion, self.dynamics.totals
        return {total: members for total, members in totals.items() if (diffusion[members] == diffusion[total]).all()}

    @cached_property
    def smooth(self) -> bool:
        given = [*equation_parts(self.model), *([] if self.introduces else self.initial.expressions.values())]
        rough = self.options.extinction or self.environment.introduces or not self.environment.uniform
        switches = conditions(given)
        if self.repetition:
            # Steps land on the switches of the seasons.
            switches = [g for g in switches if g.has(X, Y) or not system_of(self.model).is_coefficient(g)]
        return not (rough or switches or self.options.boundary not in ("no-flux", "periodic"))

    @cached_property
    def first_duration(self) -> float:
        """Long enough for a front to form, for delays to act and for every dated event to have happened."""
        if self.options.until:
            return self.options.until
        model, events = self.model, [0.0]
        for condition in conditions(equation_parts(model)):
            if condition.has(T) and system_of(model).is_constant(condition.diff(T)):
                events.append(self._event(condition))
        memory = max((min(lag.span, 2 * lag.mean_wait) for lag in self.numerics.memory), default=0.0)
        return self.in_time(max(40 * self.scales.time, 8 * memory, 2 * float(np.nanmax(events))))

    def in_time(self, duration: float) -> float:
        """A round duration that is about as long: whole periods, if there are any."""
        return in_whole_periods(self.repetition, rounded(duration)) if self.repetition else rounded(duration)

    @cached_property
    def duration(self) -> float:
        """In the plane or a scenario, by default as long as a front stays clear of the edge, or takes to cross."""
        scales, sides = self.scales, self.options.sides
        if self.environment.from_scenario and self.options.size and not sides:
            sides = self.options.size, self.options.size
        if self.options.until or not sides or (T in system_of(self.model).coordinates and not self.repetition):
            return self.first_duration
        speed = max(
            2 * scales.length / scales.time + self.outlook.drift, self.outlook.edge.speed if self.outlook.edge else 0.0
        )
        distance = max(sides) if self.environment.introduces else 0.4 * min(sides)
        crossing = self.time_to_leap(distance / 2) if any(self.accelerates) else distance / speed
        last = max(self.environment.times, default=0)
        duration = self.in_time(max(crossing, 4 * scales.time, 1.2 * last))
        return duration if duration > last or not self.repetition else duration + (self.repetition.period or 0.0)

    @cached_property
    def outbreak(self) -> Array:
        return self.dynamics.large_introduction if self.dynamics else self.scales.densities * self.infected

    @property
    def dates_arrivals(self) -> bool:
        """On a line that would slow each step, so it is done only on request."""
        return bool(self.options.sides or self.options.arrival or self.environment.from_scenario)

    @cached_property
    def dying(self) -> tuple[int, ...]:
        """The compartments that go extinct below a threshold."""
        return tuple(np.flatnonzero(self.infected).tolist()) if self.options.extinction else ()

    @property
    def extinction(self) -> tuple[float, float]:
        """That threshold, and the rate at which they fade below it."""
        return self.options.extinction or 0.0, 1 / self.scales.time

    @cached_property
    def arrival_level(self) -> float:
        """By default low on the front's rise, yet clear of where infection dies out."""
        return self.options.arrival or max(rounded(0.01 * self.outbreak.sum()), 2 * (self.options.extinction or 0.0))

    def _event(self, condition: sp.Expr) -> float:
        start = condition.xreplace({T: sp.S.Zero})
        return value_in(self.model, -start / condition.diff(T)) if system_of(self.model).is_constant(start) else 0.0

"""What a study asks of a model at one set of values, whether its rates are steady or repeat."""

import math
from functools import cached_property
from typing import NamedTuple

from epifront.errors import EpifrontError
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.next_generation import reproduction
from epifront.model.model import Model, system_of
from epifront.periodic.dynamics import PeriodicDynamics, is_periodic, periodic_dynamics, steady_form
from epifront.periodic.edges import invasion_of
from epifront.periodic.periods import periods_of
from epifront.periodic.reproduction import reproduction_number
from epifront.studies.crossings import Reading
from epifront.studies.linear_readings import accelerates, growth_reading
from epifront.waves.front import fastest_front
from epifront.waves.linear import LinearSpeed, leading_edge, periodic_edge
from epifront.waves.periodic.front import periodic_front
from epifront.waves.result import Front


class ReproductionNumber(NamedTuple):
    """Where it has no `value`, the `reason` says why."""

    value: float | None
    error: float | None
    reason: str = ""


class SteadyAnswers:
    """The model may be written with seasons or patches that have no strength. `averaged` is then without them."""

    def __init__(self, model: Model, dynamics: LocalDynamics) -> None:
        self.model, self.averaged = model, dynamics

    @cached_property
    def number(self) -> ReproductionNumber:
        found = reproduction(self.averaged.numerics, self.averaged.free)
        return ReproductionNumber(found.value, found.error, "".join(found.notes[:1]))

    @property
    def growth(self) -> Reading:
        return growth_reading(self.averaged)

    @property
    def edge(self) -> LinearSpeed:
        return leading_edge(self.averaged)

    @property
    def has_fat_tail(self) -> bool:
        """Or one that cannot be judged."""
        return bool(self.averaged.invasion.fat_tails)

    @property
    def accelerates(self) -> bool:
        return accelerates(self.averaged)

    def front(self, brief: bool = True) -> Front:
        return fastest_front(self.averaged, brief)


class PeriodicAnswers:
    """The same, as means over a period. `averaged` serves only for scales and first guesses."""

    def __init__(self, model: Model, dynamics: PeriodicDynamics) -> None:
        self.model, self.dynamics, self.averaged = model, dynamics, dynamics.averaged

    @cached_property
    def number(self) -> ReproductionNumber:
        found = reproduction_number(self.dynamics)
        return ReproductionNumber(None, None, found) if isinstance(found, str) else ReproductionNumber(*found)

    @property
    def growth(self) -> Reading:
        try:
            if self.dynamics.is_linear_when_rare:
                return Reading(self.dynamics.growth.value, self.dynamics.growth.error)
        except EpifrontError:
            return Reading(math.nan)
        return Reading(math.inf if self.averaged.free.linearisation.explosive else -math.inf)

    @property
    def edge(self) -> LinearSpeed:
        return periodic_edge(self.dynamics)

    @property
    def has_fat_tail(self) -> bool:
        return self.dynamics.is_linear_when_rare and bool(invasion_of(self.dynamics).fat_tails)

    @property
    def accelerates(self) -> bool:
        return self.has_fat_tail and any(kernel.limits[1] == 0 for _, kernel in invasion_of(self.dynamics).fat_tails)

    def front(self, brief: bool = True) -> Front:
        return periodic_front(self.dynamics, brief)


Answers = SteadyAnswers | PeriodicAnswers


def answers_of(model: Model, shared: bool = True) -> Answers:
    """It refuses rates that vary and do not repeat. One among many values should not be `shared` with other solvers."""
    if is_periodic(model):
        return PeriodicAnswers(model, periodic_dynamics(model) if shared else PeriodicDynamics(model))
    return SteadyAnswers(model, (local_dynamics if shared else LocalDynamics)(steady_form(model)))


def may_repeat(model: Model) -> bool:
    """At any values. No front of such a model can start from its neighbour's, so studies take it point by point."""
    return not system_of(model).is_autonomous


def averaged_form(model: Model) -> Model:
    """With each rate that repeats at its mean."""
    return periods_of(model).averaged if may_repeat(model) else model


def season_length(model: Model) -> float:
    """Zero if nothing varies in time."""
    return seasons.length if may_repeat(model) and (seasons := periods_of(model).time) else 0.0

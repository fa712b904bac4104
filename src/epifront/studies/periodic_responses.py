"""R0 and the mean speed at nearby parameters, for a model with seasons, patches or generations.

Each nearby model has its own meshes, which follow its periods and the places of its jumps.
"""

import math
from collections.abc import Callable
from functools import cache

from epifront.errors import ConvergenceError
from epifront.local.scales import model_scales
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.edges import invasion_of
from epifront.periodic.reproduction import divided_growth, divided_rows
from epifront.periodic.resolution import Level
from epifront.studies.answers import Answers, PeriodicAnswers
from epifront.studies.differences import Differences, NearbyAnswer
from epifront.waves.periodic.nearby import NearbyFronts
from epifront.waves.result import Front

# Relative steps, clear of the error of an exponent and of that of a run.
_LINEAR_STEP, _RUN_STEP = 1e-3, 5e-3
# As a share of the speed: the least noise in a run's; and that which stands for the error in the place of the slowest
# tail, which enters a derivative in proportion.
_RUN_NOISE, _EDGE_NOISE = 2e-7, 1e-8


def reproduction_differences(own: PeriodicAnswers) -> Differences:
    """With new infections divided by R0 nothing grows, so the growth that a change leaves says how far R0 moves."""
    number, error, _ = own.number
    rows, dynamics = divided_rows(own.dynamics), own.dynamics
    assert number is not None and error is not None and rows
    unknowns = int(dynamics.infected.sum()) + len(rows.instant) - dynamics.numerics.size

    def growth(near: PeriodicDynamics, divisor: float, level: Level) -> float:
        return divided_growth(near, rows, divisor, level)

    def in_full(near: Answers) -> float:
        return math.nan if near.number.value is None else near.number.value

    if not number or len(dynamics.blocks) > 1:
        return Differences([lambda near, from_zero: in_full(near)], number or 1.0, _LINEAR_STEP, error)
    more, less = (growth(dynamics, number * (1 + side * 1e-4), dynamics.growth.level) for side in (-1, 1))
    aim = dynamics.aim * (more - less) / 2e-4
    _, noise, level = dynamics.resolution.settled(
        lambda level: growth(dynamics, number, level), lambda _: aim, unknowns, dynamics.growth.level
    )
    more, less = (growth(dynamics, number * (1 + side * 1e-4), level) for side in (-1, 1))
    slope = (more - less) / (2e-4 * number)
    response = _unless_from_zero(lambda near: number + growth(near, number, level) / slope, in_full)
    return Differences([response], number, _LINEAR_STEP, error + noise / slope)


def speed_differences(own: PeriodicAnswers, front: Front) -> Differences:
    """For a front that moves, or whose lower bound is its linear speed."""
    scales = model_scales(own.averaged)
    scale = max(abs(front.speed or 0), scales.length / scales.time)
    if front.kind in ("pushed", "bistable"):
        fronts = NearbyFronts(own.dynamics)
        # The mesh's own error changes with the parameters, though smoothly.
        bias = 10 * _RUN_STEP * abs(fronts.speed - (front.speed or 0))
        speed_at = cache(lambda model: fronts.speed_at(PeriodicDynamics(model)))
        noise = max(fronts.error, _RUN_NOISE * abs(fronts.speed)) + bias
        return Differences([lambda near, from_zero: speed_at(near.model)], scale, _RUN_STEP, noise)
    noise = (front.linear_speed_error or 0.0) + _EDGE_NOISE * scale
    return Differences([_linear_speed_response(own.dynamics)], scale, _LINEAR_STEP, noise)


def _linear_speed_response(dynamics: PeriodicDynamics) -> NearbyAnswer:
    """The speed is stationary in the decay rate, unless it is dragged, tied with another, or at a kernel's limit."""
    invasion = invasion_of(dynamics)
    edge, rivals = invasion.edge, sum(tail.grows for tail in invasion.tails)

    def in_full(near: Answers) -> float:
        speed = near.edge.speed
        # However rare they are, jumps with a longer tail than the leading edge's raise the speed by a finite step.
        if edge and isinstance(near, PeriodicAnswers):
            steepest = min(tail.steepest for tail in invasion_of(near.dynamics).tails)
            if not steepest > 0.99 * min(edge.decay, *(tail.steepest for tail in invasion.tails)):
                raise ConvergenceError("a kernel with a longer tail comes into play")
        return math.nan if speed is None else speed

    if not edge or edge.drag or rivals > 1 or edge.decay > 0.99 * edge.tail.steepest:
        return lambda near, from_zero: in_full(near)
    members, decay, level = edge.tail.members, edge.decay, edge.tail.level
    return _unless_from_zero(lambda near: near.exponent(members, decay, level) / decay, in_full)


def _unless_from_zero(quick: Callable[[PeriodicDynamics], float], in_full: Callable[[Answers], float]) -> NearbyAnswer:
    """A parameter that leaves zero can bring in further compartments, or need a finer mesh."""

    def response(near: Answers, from_zero: bool) -> float:
        return quick(near.dynamics) if isinstance(near, PeriodicAnswers) and not from_zero else in_full(near)

    return response

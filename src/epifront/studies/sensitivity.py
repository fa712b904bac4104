"""`sensitivity`: how the selected speed and R0 change with each parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from epifront.display import Plotted, with_model
from epifront.errors import ConvergenceError, EpifrontError
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.next_generation import reproduction
from epifront.local.scales import model_scales
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing, system_of
from epifront.serial import serial_and_silent
from epifront.studies.responses import Response, linear_speed_response, reproduction_response
from epifront.waves.derivative import SpeedResponse
from epifront.waves.front import fastest_front, front_along
from epifront.waves.result import Front, connection_of
from epifront.waves.solver.adaptation import DEGREE, FINEST, Accuracy, lengthened
from epifront.waves.solver.newton import newton

# A relative step at which fourth-order differences are still clear of rounding.
_STEP = 2e-4
# A derivative with a larger relative error has met a kink, and is withheld.
_VAGUE = 0.02
Derivative = tuple[float, float]


@dataclass(frozen=True)
class Sensitivity(Plotted):
    """Each table is by parameter. Those without R0 in their name are of the speed.

    An elasticity, (p/c) dc/dp, is the percentage by which the answer changes for 1% more of the parameter. An entry is
    None where it has no meaning, and `notes` then say why. At a parameter of zero, the derivative is from above.
    """

    speed: float | None
    derivative: dict[str, float | None]
    derivative_error: dict[str, float | None]
    elasticity: dict[str, float | None]
    R0: float | None
    R0_derivative: dict[str, float | None]
    R0_derivative_error: dict[str, float | None]
    R0_elasticity: dict[str, float | None]
    notes: list[str]
    bearing: float = DEFAULT_BEARING

    def ranked(self) -> list[str]:
        """The parameters, by the size of their elasticity."""
        tables = self.elasticity, self.R0_elasticity
        return sorted(self.elasticity, key=lambda name: [-round(abs(table[name] or 0), 7) for table in tables])


def sensitivity(model: Model, *, bearing: float | None = None) -> Sensitivity:
    """Derivatives and elasticities by implicit differentiation, for every parameter, along this `bearing`."""
    model = facing(model, bearing)
    return sensitivity_of(model, front_along(model))


def sensitivity_of(model: Model, front: Front) -> Sensitivity:
    dynamics, notes = local_dynamics(model), list[str]()
    number = reproduction(dynamics.numerics, dynamics.free).value
    nearby = cache(lambda name, value: LocalDynamics(model.with_parameters({name: value})))
    with serial_and_silent():
        of_speed = [_unless_it_jumps(r, dynamics, front) for r in _speed_responses(dynamics, front, notes)]
        of_number = [] if number is None else [reproduction_response(dynamics, number)]
        speed_scale = _speed_scale(dynamics, front) if of_speed else 0.0
        by_speed = _derivatives(model, nearby, of_speed, speed_scale, "speed", notes)
        by_number = _derivatives(model, nearby, of_number, number or 1.0, "R0", notes)
    moves = bool(of_speed) and abs(front.speed or 0) > 100 * (front.speed_error or 0)
    if of_speed and not moves:
        notes.append("The front stands still, so its speed has derivatives but no elasticities.")
    elif moves and (front.speed or 0) < 0:
        notes.append("The front retreats, so a positive elasticity means a faster retreat.")
    speed = front.speed if of_speed else None
    speed_tables, number_tables = _tables(model, by_speed, speed if moves else None), _tables(model, by_number, number)
    return with_model(Sensitivity(speed, *speed_tables, number, *number_tables, notes, bearing_of(model)), model)


def speed_response(dynamics: LocalDynamics, front: Front) -> Response:
    """Quickly, with no error. For a front that is unsettled or has no wave, that of its linear speed."""
    if front.kind == "trailing":
        turned = dynamics.turned(180)
        return _reversed(speed_response(turned, fastest_front(turned, brief=True)))
    connection = connection_of(front)
    if connection and connection.wave.free_speed:
        return SpeedResponse(connection.wave)
    if connection and connection.wave.setting.edge:
        return linear_speed_response(dynamics, connection.wave.setting.edge, connection.wave.setting.absent)
    return lambda near, from_zero: math.nan if near.linear_speed is None else near.linear_speed


def _reversed(of_opposite_front: Response) -> Response:
    """That of the back of a pulse, which moves with its front."""
    return lambda near, from_zero: -of_opposite_front(near.turned(180), from_zero)


def _speed_scale(dynamics: LocalDynamics, front: Front) -> float:
    """Drift can make the speed itself zero."""
    scales = connection.wave.setting if (connection := connection_of(front)) else model_scales(dynamics)
    return max(abs(front.speed or 0), scales.length / scales.time)


def _speed_responses(dynamics: LocalDynamics, front: Front, notes: list[str]) -> list[Response]:
    """Where there are two, the second is from another mesh and interval, and shows the error of the first."""
    if front.kind in (None, "none"):
        notes.append(f"The speed has no derivatives, since {'there is no front' if front.kind else 'it is unsettled'}.")
        return []
    if front.kind == "trailing":
        turned = dynamics.turned(180)
        return [_reversed(response) for response in _speed_responses(turned, fastest_front(turned), notes)]
    if front.kind == "accelerating":
        notes.append("The front accelerates, so it has no speed to differentiate.")
        return []
    if front.kind == "pinned":
        notes.append(
            "The front is pinned, and stays so under small changes. For how large, use threshold --where pinned."
        )
        # A term that is switched on, such as diffusion, can free it at once.
        return [lambda near, from_zero: math.nan if from_zero else 0.0]
    if not (connection := connection_of(front)):
        return [speed_response(dynamics, front)]
    wave = connection.wave
    if not front.steady:
        notes.append("These are the derivatives of a steady wave, which is unstable.")
    if front.kind == "pulled" and wave.setting.edge:
        tied = [edge for edge in dynamics.invasion.edges if edge.share(wave.speed) < 1 + 1e-9]
        if len(tied) < 2:
            return [linear_speed_response(dynamics, wave.setting.edge, wave.setting.absent)]
        each = [linear_speed_response(dynamics, e, ~np.isin(range(len(dynamics.counters)), e.members)) for e in tied]
        return [lambda near, from_zero: max(response(near, from_zero) for response in each)]
    if smoothed := connection.solution.smoothed:
        # A sharp edge has far more viscosity in its smoothed form, and that is its largest error.
        return [SpeedResponse(wave), SpeedResponse(smoothed)]
    other = replace(wave, curve=wave.curve.on(wave.curve.breaks, DEGREE))
    other = newton(lengthened(other, Accuracy(FINEST.roughness, FINEST.ahead / 100, FINEST.behind)), 1e-9)
    return [SpeedResponse(wave), SpeedResponse(other)]


def _unless_it_jumps(response: Response, dynamics: LocalDynamics, front: Front) -> Response:
    """However rare they are, jumps with a longer tail than the leading edge's raise the speed by a finite step."""
    if not (dynamics.numerics.model.kernels and front.decay_rate):
        return response

    def steepest(where: LocalDynamics) -> float:
        return where.free.linearisation.moving(where.free.infected)[1].steepest

    least = 0.99 * min(front.decay_rate, steepest(dynamics))

    def guarded(near: LocalDynamics, from_zero: bool) -> float:
        if not steepest(near) > least:
            raise ConvergenceError("a kernel with a longer tail comes into play")
        return response(near, from_zero)

    return guarded


def _derivatives(
    model: Model,
    nearby: Callable[[str, float], LocalDynamics],
    responses: list[Response],
    scale: float,
    what: str,
    notes: list[str],
) -> dict[str, Derivative]:
    system, found, lost = system_of(model), dict[str, Derivative](), []
    used = [e for table in system.entries.values() for e in table.values()] + [lag.delay for lag in system.lags]
    used += [entry.expression for entry in system.movement]
    used += [argument for entry in system.distributions for argument in entry.arguments]
    symbols = set().union(*(expression.free_symbols for expression in used))
    for (name, value), symbol in zip(model.parameters.items(), system.parameters, strict=True) if responses else ():
        if symbol not in symbols:
            found[name] = 0.0, 0.0
            continue
        try:
            step = _STEP * value or _step_from_zero(lambda p, name=name: responses[0](nearby(name, p), True), scale)  # type: ignore[misc]
            (slope, error), *others = (_derivative(r, nearby, name, value, step, scale) for r in responses)
            error += sum(3 * abs(slope - other) for other, _ in others)
        except (EpifrontError, np.linalg.LinAlgError, ValueError):
            slope = error = step = math.nan
        if error < _VAGUE * max(abs(slope), 1e-3 * scale * _STEP / abs(step)):
            found[name] = (slope, error) if abs(slope) > error else (0.0, 2 * error)
        else:
            lost.append(name)
    if lost:
        notes.append(
            f"The {what} has no derivative by {', '.join(lost)} that could be computed: it is not smooth here, or the "
            "equations change their form. Try a slightly different value."
        )
    return found


def _step_from_zero(response: Callable[[float], float], scale: float) -> float:
    """A parameter of zero has no scale of its own, so its step is one that changes the answer a little."""
    step, base, allowed = 1e-40, response(0.0), 1e-40
    for _ in range(20):
        try:
            change = abs(response(step) - base) / scale
        except EpifrontError:
            break
        if change > 1e-9:
            return step * min(1e-5 / change, 1e4)
        step, allowed = step * 1e3, step
    return min(allowed, 1.0)


def _derivative(
    response: Response,
    nearby: Callable[[str, float], LocalDynamics],
    name: str,
    value: float,
    step: float,
    scale: float,
) -> Derivative:
    """The equations' own change is taken by differences of fourth order, or of third from zero."""
    if value:
        far, near, here, next_, last = (response(nearby(name, value + k * step), False) for k in range(-2, 3))
        slope, rough = (8 * (next_ - near) - (last - far)) / 12, (next_ - near) / 2
        kink = abs(2 * (near + next_) - (far + last) / 2 - 3 * here)
    else:
        here, first, second, third = (response(nearby(name, k * step), True) for k in range(4))
        slope, kink = (-11 * here + 18 * first - 9 * second + 2 * third) / 6, 0.0
        rough = (-3 * here + 4 * first - second) / 2
    return slope / step, (abs(slope - rough) + kink + 1e-14 * scale) / abs(step)


def _tables(
    model: Model, found: dict[str, Derivative], answer: float | None
) -> tuple[dict[str, float | None], dict[str, float | None], dict[str, float | None]]:
    blank: dict[str, float | None] = dict.fromkeys(model.parameters)
    elasticities = {name: s * model.parameters[name] / answer + 0.0 for name, (s, _) in found.items() if answer}
    derivatives, errors = ({name: pair[k] + 0.0 for name, pair in found.items()} for k in (0, 1))
    return blank | derivatives, blank | errors, blank | elasticities

"""`sensitivity`: how the selected speed and R0 change with each parameter."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from epifront.arrays import Array
from epifront.display import Plotted, with_model
from epifront.errors import ConvergenceError, worded
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing, system_of
from epifront.periodic.forcing import forcing_of
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model
from epifront.studies.answers import Answers, PeriodicAnswers, SteadyAnswers, answers_of, may_repeat
from epifront.studies.differences import Changes, Derivative, Differences, Nearby, NearbyAnswer
from epifront.studies.gradients import of_wave_speed
from epifront.studies.periodic_responses import reproduction_differences, speed_differences
from epifront.studies.responses import (
    Response,
    linear_speed_gradient,
    linear_speed_response,
    reproduction_gradient,
    reproduction_response,
)
from epifront.waves.derivative import SpeedResponse
from epifront.waves.front import fastest_front, front_along
from epifront.waves.result import Front, connection_of
from epifront.waves.solver.adaptation import DEGREE, FINEST, Accuracy, lengthened
from epifront.waves.solver.newton import newton


@dataclass(frozen=True)
class Sensitivity(Plotted):
    """What `sensitivity` finds. ``plot(ax)`` draws the elasticities.

    Each table is by parameter. An entry is None where it has no meaning, and `notes` then say why. At a parameter of
    zero, the derivative is from above.

    Attributes
    ----------
    speed, R0 : float or None
        At the model's values.
    derivative, derivative_error : dict
        Of the speed.
    elasticity : dict
        The percentage by which the speed changes for 1% more of the parameter: (p/c) dc/dp.
    R0_derivative, R0_derivative_error, R0_elasticity : dict
        The same for R0.
    notes : list of str
        What else to know.
    bearing : float
        Where the front heads.

    Examples
    --------
    >>> import epifront as ef
    >>> model = ef.Model({"u": "r^2*u*(1 - u)"}, parameters={"D": 1, "r": 2}, diffusion={"u": "D"})
    >>> ef.sensitivity(model).ranked()
    ['r', 'D']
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


def sensitivity(model: ModelLike, *, bearing: float | None = None) -> Sensitivity:
    """Find how the speed of the front, and R0, change with each parameter.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.sensitivity("fisher-kpp")
    >>> round(found.elasticity["D"], 6)
    0.5
    """
    model = facing(as_model(model), bearing)
    return sensitivity_of(model, front_along(model))


def sensitivity_of(model: Model, front: Front) -> Sensitivity:
    own, notes = answers_of(model), list[str]()

    @cache
    def nearby(changes: Changes) -> Answers:
        if not (changed := [name for name, value in changes if value != model.parameters[name]]):
            return own
        near = answers_of(model.with_parameters(dict(changes)), shared=False)
        may_open = [name for name in changed if isinstance(near, PeriodicAnswers) or not model.parameters[name]]
        if isinstance(own, SteadyAnswers) and any(_moves_a_jump(model, name) for name in may_open):
            raise ConvergenceError("a season or a strip opens, and the mean rates do not tell its effect")
        return near

    with serial_and_silent():
        number, of_speed = own.number.value, _speed_differences(own, front, notes)
        by_speed = _derivatives(model, nearby, of_speed, "speed", notes)
        by_number = _derivatives(model, nearby, None if number is None else _number_differences(own), "R0", notes)
    moves = bool(of_speed) and abs(front.speed or 0) > 100 * (front.speed_error or 0)
    if of_speed and not moves:
        notes.append("The front stands still, so its speed has derivatives but no elasticities.")
    elif moves and (front.speed or 0) < 0:
        notes.append("The front retreats, so a positive elasticity means a faster retreat.")
    speed = front.speed if of_speed else None
    speed_tables, number_tables = _tables(model, by_speed, speed if moves else None), _tables(model, by_number, number)
    return with_model(Sensitivity(speed, *speed_tables, number, *number_tables, notes, bearing_of(model)), model)


def quick_speed_differences(own: Answers, front: Front) -> Differences:
    """With no error. For a front that is unsettled or has no wave, those of its linear speed."""
    if isinstance(own, PeriodicAnswers):
        return speed_differences(own, front)
    return Differences([_of_means(_speed_response(own.averaged, front))], abs(front.speed or 0))


def _moves_a_jump(model: Model, name: str) -> bool:
    symbol = system_of(model).parameters[list(model.parameters).index(name)]
    return may_repeat(model) and any(switch.has(symbol) for switch in forcing_of(model).switches)


def _of_means(response: Response) -> NearbyAnswer:
    """To first order, weak seasons or patches act on a steady model only by their mean."""
    return lambda near, from_zero: response(near.averaged, from_zero)


def _number_differences(own: Answers) -> Differences:
    if isinstance(own, PeriodicAnswers):
        return reproduction_differences(own)
    number = own.number.value or 0.0
    response, gradient = (
        reproduction_response(own.averaged, number),
        partial(reproduction_gradient, own.averaged, number),
    )
    return Differences([_of_means(response)], number or 1.0, gradient=gradient)


def _speed_differences(own: Answers, front: Front, notes: list[str]) -> Differences | None:
    if front.kind in (None, "none"):
        notes.append(f"The speed has no derivatives, since {'there is no front' if front.kind else 'it is unsettled'}.")
        return None
    if front.kind == "accelerating":
        notes.append("The front accelerates, so it has no speed to differentiate.")
        return None
    if front.kind == "pinned":
        notes.append(
            worded(
                "The front is pinned, and stays so under small changes. For how large, use threshold --where pinned."
            )
        )
        # A term that is switched on, such as diffusion, can free it at once.
        return Differences([lambda near, from_zero: math.nan if from_zero else 0.0], 1.0)
    if isinstance(own, PeriodicAnswers):
        return speed_differences(own, front)
    dynamics = own.averaged
    responses = [_unless_it_jumps(response, dynamics, front) for response in _speed_responses(dynamics, front, notes)]
    gradient = partial(_speed_gradient, dynamics, front)
    return Differences(list(map(_of_means, responses)), _speed_scale(dynamics, front), gradient=gradient)


def _speed_gradient(dynamics: LocalDynamics, front: Front) -> Array | None:
    if not (connection := connection_of(front)):
        return None
    wave, setting = connection.wave, connection.wave.setting
    if wave.free_speed:
        return None if setting.is_sharp or setting.numerics.is_nonlocal else of_wave_speed(wave)
    return linear_speed_gradient(dynamics, setting.edge, setting.absent) if setting.edge else None


def _speed_response(dynamics: LocalDynamics, front: Front) -> Response:
    if front.kind == "trailing":
        turned = dynamics.turned(180)
        return _reversed(_speed_response(turned, fastest_front(turned, brief=True)))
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
    if front.kind == "trailing":
        turned = dynamics.turned(180)
        return [_reversed(response) for response in _speed_responses(turned, fastest_front(turned), notes)]
    if not (connection := connection_of(front)):
        return [_speed_response(dynamics, front)]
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
    model: Model, nearby: Nearby, differences: Differences | None, what: str, notes: list[str]
) -> dict[str, Derivative]:
    found = differences.derivatives(model, nearby) if differences else {}
    if lost := [name for name, derivative in found.items() if not derivative]:
        notes.append(
            f"The {what} has no derivative by {', '.join(lost)} that could be computed: it is not smooth here, or the "
            "equations change their form. Try a slightly different value."
        )
    return {name: derivative for name, derivative in found.items() if derivative}


def _tables(
    model: Model, found: dict[str, Derivative], answer: float | None
) -> tuple[dict[str, float | None], dict[str, float | None], dict[str, float | None]]:
    blank: dict[str, float | None] = dict.fromkeys(model.parameters)
    elasticities = {name: s * model.parameters[name] / answer + 0.0 for name, (s, _) in found.items() if answer}
    derivatives, errors = ({name: pair[k] + 0.0 for name, pair in found.items()} for k in (0, 1))
    return blank | derivatives, blank | errors, blank | elasticities

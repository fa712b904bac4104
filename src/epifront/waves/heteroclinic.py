"""`find_wave`: the travelling wave between two equilibria, at a given speed or at the selected one."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError, InputError
from epifront.local.disease_free import require_uniform
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import model_scales
from epifront.local.stability import stability
from epifront.model import entries
from epifront.model.model import Model, facing
from epifront.model.tokens import ExpressionError
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.serial import serial_and_silent
from epifront.sources import ModelLike, as_model
from epifront.waves.connection import Connection
from epifront.waves.continuation import continued
from epifront.waves.direct import direct
from epifront.waves.front import front_along
from epifront.waves.pinned import Pinned
from epifront.waves.profile import Wave, described, mirrored
from epifront.waves.result import solved_connection
from epifront.waves.selection import in_full, same_state, select
from epifront.waves.sharp_edge import any_front
from epifront.waves.solver.end_state import state_behind
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.solver.setting import NoSolution, setting

Densities = Mapping[str, float | str]


def find_wave(
    model: ModelLike,
    *,
    speed: float | None = None,
    ahead: Densities | None = None,
    behind: Densities | None = None,
    bearing: float | None = None,
) -> Wave:
    """Compute the profile of a travelling wave.

    A model with seasons, patches or generations has only the front that an outbreak forms, which is given through one
    period.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    speed : float, optional
        By default that of the front which an outbreak forms.
    ahead, behind : dict, optional
        Densities by compartment, which pick the nearest equilibria. By default those of that front.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Wave
        Below the minimal speed it oscillates about the state ahead, and is not `positive`.

    Examples
    --------
    >>> import epifront as ef
    >>> wave = ef.find_wave("fisher-kpp", speed=3)
    >>> wave.positive, wave.monotone["u"], round(wave.max["u"], 3)
    (True, True, 1.0)
    """
    model = as_model(model)
    if is_periodic(model):
        if ahead or behind or speed is not None:
            require_uniform(Numerics(model), "a wave of another speed, or between other states, needs")
        return front_along(facing(model, bearing)).wave
    model = steady_form(model)
    if not (ahead or behind or speed) and (pinned := pinned_of(facing(model, bearing))):
        return pinned.wave
    with serial_and_silent():
        solution, selected, is_mirrored = solve_between(facing(model, bearing), speed, ahead, behind)
        wave = described(solution, selected - 1e-9 * abs(selected))
    return mirrored(wave, facing(model, bearing)) if is_mirrored else wave


def pinned_of(model: Model) -> Pinned | None:
    return front_along(model)._pinned if model.kernels else None


def solve_between(
    model: Model, speed: float | None, ahead: Densities | None, behind: Densities | None
) -> tuple[Solution, float, bool]:
    """The solution, the selected speed if there is one, and whether its ends are the other way round."""
    if speed is not None and (isinstance(speed, bool) or not isinstance(speed, Real) or not math.isfinite(speed)):
        raise InputError(f"speed must be one finite number, not {speed!r}.")
    dynamics = local_dynamics(model)
    require_uniform(dynamics.numerics)
    start, end = (
        _nearest(dynamics, "ahead", ahead) if ahead else dynamics.free.state,
        _nearest(dynamics, "behind", behind) if behind else None,
    )
    if start is end:
        raise InputError(
            f"--ahead and --behind both pick {_shown(dynamics, start)}. Pick two of those that analyze lists."
        )
    drift = dynamics.numerics.transport.velocities(start).max()
    if (
        end is not None
        and _is_stable(dynamics, start)
        and not _is_stable(dynamics, end)
        and (speed is None or speed <= drift)
    ):
        turned = dynamics if dynamics.numerics.is_even else dynamics.turned(180)
        end, start = (turned.states[[s is state for s in dynamics.states].index(True)] for state in (end, start))
        return *_solve(turned, end, start, None if speed is None else -speed), True
    return *_solve(dynamics, start, end, speed), False


def read_densities(model: Model, option: str, given: Densities) -> dict[int, float]:
    try:
        names = model.compartments
        return {names.index(entries.known_name(k, names, "compartment")): entries.constant(v) for k, v in given.items()}
    except ExpressionError as error:
        raise InputError(f"--{option}: {error}") from None


def _nearest(dynamics: LocalDynamics, option: str, given: Densities) -> Array:
    wanted = read_densities(dynamics.numerics.model, option, given)
    indices, values = list(wanted), np.array(list(wanted.values()))
    scales = model_scales(dynamics).densities[indices]
    return min(dynamics.states, key=lambda state: float(np.linalg.norm((state[indices] - values) / scales)))


def _shown(dynamics: LocalDynamics, state: Array | None) -> str:
    pairs = zip(dynamics.numerics.model.compartments, state, strict=True) if state is not None else ()
    return ", ".join(f"{name} = {value:.6g}" for name, value in pairs) or "no state at rest"


def _is_stable(dynamics: LocalDynamics, state: Array) -> bool:
    return stability(dynamics.numerics, state).instability != "uniform"


def _solve(dynamics: LocalDynamics, ahead: Array, behind: Array | None, speed: float | None) -> tuple[Solution, float]:
    found, elsewhere = _selected(dynamics, ahead, behind), ""
    if found and (speed is None or abs(speed - found.wave.speed) <= 1e-9 * abs(speed)):
        return found.solution, -math.inf
    if found and speed is not None and found.kind == "bistable":
        if abs(speed - found.wave.speed) <= 1e-4 * abs(speed):
            return found.solution, -math.inf
        raise InputError(
            f"both states are stable, so the wave has only one speed, {found.wave.speed:.7g}. Leave out --speed."
        )
    if found and speed is not None and found.wave.setting.is_sharp:
        if speed < found.wave.speed:
            raise InputError(f"no wave is slower than the one with a sharp edge. Give at least {found.wave.speed:.7g}.")
    elif found and speed is not None:
        if speed <= (frame := found.wave.setting.frame):
            wanted = f"a speed above the drift of {frame:g}" if frame else "a positive speed"
            raise InputError(
                f"a wave that invades an unstable state advances. Give {wanted}; the "
                f"selected one is {found.wave.speed:.7g}."
            )
        solution = continued(found.wave, speed)
        if behind is None or same_state(dynamics, state_behind(solution.wave), behind):
            edge = found.wave.setting.edge
            return solution, edge.drag.unaided if edge and edge.drag and found.kind == "pulled" else found.wave.speed
        elsewhere = f"; at this speed the wave from there leads to {_shown(dynamics, state_behind(solution.wave))}"
    behind = dynamics.established if behind is None else behind
    if behind is None or behind is ahead:
        raise ConvergenceError("no front was found that invades the state ahead. Give --behind, or use simulate.")
    try:
        return direct(setting(dynamics, model_scales(dynamics), ahead, behind), behind, speed), -math.inf
    except (NoSolution, np.linalg.LinAlgError) as error:
        raise ConvergenceError(
            f"no wave was found from {_shown(dynamics, ahead)} to "
            f"{_shown(dynamics, behind)} ({error}){elsewhere}. There may be "
            "none: look at the fronts that form, and another --speed may have one."
        ) from None


def _selected(dynamics: LocalDynamics, ahead: Array, behind: Array | None) -> Connection | None:
    def joins(front: Connection) -> bool:
        return front.wave.setting.ahead is ahead and (behind is None or same_state(dynamics, front.behind, behind))

    if ahead is dynamics.free.state and behind is None:
        front = front_along(dynamics.numerics.model)
        return solved_connection(front) if front.kind or front._connection else None
    selection = select(dynamics, False)
    if known := [front for front in (*selection.leading, *selection.following) if joins(front)]:
        return in_full(known[0])
    for seed in (
        [behind]
        if behind is not None
        else [s for s in (*dynamics.lasting[::-1], dynamics.free.state) if s is not ahead and _is_stable(dynamics, s)]
    ):
        try:
            if (found := any_front(setting(dynamics, model_scales(dynamics), ahead, seed), seed)) and joins(found):
                return found
        except NoSolution:
            continue
    return None

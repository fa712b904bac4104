"""`find_front`: the speed at which the disease really spreads, and the kind of front that carries it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.display import with_model
from epifront.errors import ConvergenceError, EpifrontError
from epifront.local.analysis import washed_away_note
from epifront.local.directions import has_drift, washed_back
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.model.model import Model, bearing_of, facing
from epifront.periodic.dynamics import is_periodic, periodic_dynamics, steady_form
from epifront.periodic.periods import periods_of
from epifront.serial import serial_and_silent
from epifront.simulation.progress import Progress
from epifront.sources import ModelLike, as_model
from epifront.waves.linear import LinearSpeed, leading_edge
from epifront.waves.long_jumps import acceleration
from epifront.waves.periodic.front import periodic_front
from epifront.waves.pinned import pinned_front
from epifront.waves.result import Front
from epifront.waves.selection import Selection, leaves_a_mark, select, spreads
from epifront.waves.verdict import front_of, verdict_of, without_wave
from epifront.waves.verification import compared, verifying_run
from epifront.waves.warm_start import carried


def find_front(
    model: ModelLike,
    *,
    verify: bool = False,
    progress: Progress | None = None,
    near: Front | None = None,
    bearing: float | None = None,
) -> Front:
    """Find the speed at which the disease spreads, and the kind of front that carries it.

    That is the fastest straight front which invades the disease-free state after a localised introduction.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    verify : bool, default False
        Also measure the speed by simulation.
    progress : callable, optional
        Called during that simulation with a description and the fraction done.
    near : Front, optional
        A front of this model at other values, from which to start. That is quicker, but gives the speed only to about
        1e-7, cuts a long wake short, and can miss a faster front that has appeared since.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Front
        If infection does not spread, its `kind` is "none" and its `speed` is None.

    Examples
    --------
    >>> import epifront as ef
    >>> front = ef.find_front(ef.load("fisher-kpp").with_parameters(a=8))
    >>> front.kind, round(front.speed, 6), round(front.linear_speed, 6)
    ('pushed', 2.5, 2.0)
    """
    model = facing(as_model(model), bearing)
    front = front_along(model, near, brief=near is not None)
    if is_periodic(model):
        front = _with_average(model, _with_opposite(model, front, near))
    else:
        front = _with_opposite(steady_form(model), front, near)
    if verify:
        front = replace(front, verification=compared(front, verifying_run(model, front, progress)))
    for listed in front.fronts:
        with_model(listed, model)
    return with_model(front, model)


def front_along(model: Model, near: Front | None = None, brief: bool = False) -> Front:
    """Along the model's own bearing, and nothing about the opposite one."""
    if is_periodic(model):
        return periodic_front(periodic_dynamics(model), brief)
    return _front_in(local_dynamics(steady_form(model)), near, brief)


def _front_in(dynamics: LocalDynamics, near: Front | None, brief: bool) -> Front:
    return (near and _from_nearby(dynamics, near)) or fastest_front(dynamics, brief)


def _with_average(model: Model, front: Front) -> Front:
    periods = periods_of(model)
    if not (periods.time or periods.space):
        return front
    try:
        averaged = front_along(periods.averaged, brief=True)
    except EpifrontError as error:
        return replace(front, notes=[*front.notes, f"The speed of the averaged model is not known: {error}"])
    return replace(front, averaged_speed=averaged.speed, averaged_kind=averaged.kind)


def _with_opposite(model: Model, front: Front, near: Front | None) -> Front:
    bearing, notes, opposite = bearing_of(model), list(front.notes), None
    fronts = [replace(listed, bearing=bearing) for listed in front.fronts]
    if not (periodic_dynamics(model).is_even if is_periodic(model) else local_dynamics(model).numerics.is_even):
        try:
            opposite = front_along(facing(model, bearing + 180), near and near._opposite, brief=True)
        except ConvergenceError as error:
            notes.append(f"The speed in the opposite direction is not known: {error}")
            return replace(front, bearing=bearing, fronts=fronts, notes=notes)
    other = opposite or front
    if opposite and opposite.lower_bound:
        notes.append("The speed in the opposite direction is only a lower bound; use simulate.")
    elif opposite and opposite.decay_rate and not opposite.fronts:
        notes.append(f"In the opposite direction: {opposite.notes[0]}")
    retreat = _retreat(model, front, other) if has_drift(model) else None
    return replace(
        front,
        bearing=bearing,
        opposite_speed=other.speed,
        opposite_speed_error=other.speed_error,
        opposite_kind=other.kind,
        washed_away=bool(retreat),
        notes=[*notes, washed_away_note(*retreat)] if retreat else notes,
        fronts=fronts,
        _opposite=opposite,
    )


def _retreat(model: Model, front: Front, opposite: Front) -> tuple[float, float] | None:
    """The bearing and speed of an edge that is washed back, where the outbreak as a whole gains ground."""
    if front.speed is None or opposite.speed is None or front.speed + opposite.speed < 0:
        return None
    edges = [(bearing_of(model), front), ((bearing_of(model) + 180) % 360, opposite)]
    with suppress(ConvergenceError):
        # A pushed edge may hold where the linear one does not, so that one only says where to look.
        if min(front.speed, opposite.speed) >= 0 and not is_periodic(model) and (linear := washed_back(model)):
            edges = [(linear[0], front_along(facing(model, linear[0]), brief=True))]
    retreating = [(b, edge.speed) for b, edge in edges if edge.kind and (edge.speed or 0) < -(edge.speed_error or 0)]
    return next(((bearing, speed) for bearing, speed in retreating if speed), None)


def _from_nearby(dynamics: LocalDynamics, near: Front) -> Front | None:
    old = near._connection and near._connection.wave.setting
    if not (
        near._connection
        and old
        and old.numerics.system is dynamics.numerics.system
        and old.ahead is old.dynamics.free.state
    ):
        return None
    with serial_and_silent(), suppress(ConvergenceError):
        connection = carried(near._connection, dynamics)
        if not (connection.is_outrun or leaves_a_mark(dynamics) or dynamics.invasion.fat_tails):
            front = front_of(Selection(dynamics, brief=True, leading=[connection]), connection)
            return replace(front, fronts=[front], notes=[*front.notes, *dynamics.free.warnings])
    return None


def fastest_front(dynamics: LocalDynamics, brief: bool = False) -> Front:
    """A `brief` search gives the speed to about 1e-7, and neither the wake nor the fronts that follow."""
    linear = leading_edge(dynamics)
    return _accelerating(dynamics, linear) or _pinned(dynamics, linear) or _travelling(dynamics, linear, brief)


def _accelerating(dynamics: LocalDynamics, linear: LinearSpeed) -> Front | None:
    if dynamics.free.linearisation.explosive:
        note = f"No steady front exists: {linear.reason}, so infection accelerates without limit. Use simulate."
        return replace(without_wave(dynamics, linear, note), kind=None)
    if not dynamics.invasion.fat_tails:
        return None
    law, note = acceleration(dynamics)
    return replace(without_wave(dynamics, linear, note), kind="accelerating" if law else None, acceleration=law)


def _pinned(dynamics: LocalDynamics, linear: LinearSpeed) -> Front | None:
    with serial_and_silent():
        pinned = pinned_front(dynamics)
    if not pinned:
        return None
    note = "It is pinned: nothing diffuses to smooth the step between the two stable states, and neither can advance."
    front = replace(without_wave(dynamics, linear, note), speed=0.0, speed_error=0.0, kind="pinned", _pinned=pinned)
    front = replace(front, behind=pinned.wave.behind, needs_large_introduction=True)
    return replace(front, fronts=[front])


def _travelling(dynamics: LocalDynamics, linear: LinearSpeed, brief: bool) -> Front:
    selection = select(dynamics, brief)
    if leaves_a_mark(dynamics):
        return _over_used_hosts(dynamics, linear)
    with serial_and_silent():
        fronts = [front_of(selection, connection) for connection in (*selection.leading, *selection.following)]
    if _is_only_carried(dynamics, linear, fronts[0] if selection.leading else None):
        note = (
            "Infection that does not diffuse keeps up with its fastest drift, and its edge is a jump with no profile."
        )
        edge = without_wave(dynamics, linear, note)
        return replace(edge, speed=linear.speed, speed_error=linear.error, kind="pulled", sharp=True)
    return verdict_of(selection, linear, fronts)


def _is_only_carried(dynamics: LocalDynamics, linear: LinearSpeed, best: Front | None) -> bool:
    if linear.speed is None or linear.decay_rate or dynamics.numerics.is_even:
        return False
    return not spreads(dynamics) or bool(best and best.speed is not None and best.speed < linear.speed)


def _over_used_hosts(dynamics: LocalDynamics, linear: LinearSpeed) -> Front:
    """This edge meets only hosts that the opposite front has been through. If that is a pulse, this is its back."""
    leading = None if leaves_a_mark(dynamics.turned(180)) else fastest_front(dynamics.turned(180))
    cause = "This edge meets only hosts that infection has already been through, and that are never replaced"
    caveat = "The linear speed holds only while the outbreak is small"
    infected = np.array(dynamics.numerics.model.compartments)[dynamics.free.infected]
    if leading and leading.kind and leading.speed and leading.behind and not any(map(leading.behind.get, infected)):
        note = f"{cause}. It is the back of a pulse, and follows the opposite front. {caveat}."
        edge = without_wave(dynamics, linear, note)
        return replace(edge, speed=-leading.speed, speed_error=leading.speed_error, kind="trailing")
    note = f"{cause}. {caveat}; use simulate."
    return replace(without_wave(dynamics, linear, note), kind=None)

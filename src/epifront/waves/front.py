"""`find_front`: the speed at which the disease really spreads, and the kind of front that carries it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.display import with_model
from epifront.errors import ConvergenceError
from epifront.local.analysis import large_outbreak_reason, named_state, washed_away_note
from epifront.local.directions import has_drift, washed_back
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.model.model import Model, bearing_of, facing
from epifront.simulation.progress import Progress
from epifront.waves.connection import Connection
from epifront.waves.linear import LinearSpeed, drag_note, leading_edge
from epifront.waves.long_jumps import acceleration, rare_jumps_note
from epifront.waves.pinned import pinned_front
from epifront.waves.profile import limit_behind, named, wake_notes
from epifront.waves.result import Front
from epifront.waves.selection import Selection, leaves_a_mark, same_state, select, serial_and_silent, spreads
from epifront.waves.stability.search import growing_eigenvalue
from epifront.waves.verification import compared, verifying_run
from epifront.waves.warm_start import carried


def find_front(
    model: Model,
    *,
    verify: bool = False,
    progress: Progress | None = None,
    near: Front | None = None,
    bearing: float | None = None,
) -> Front:
    """The fastest front that leaves the disease-free state after a localised introduction.

    It is straight, and advances along `bearing`, in degrees clockwise from north (+y); by default 90, towards +x.

    `verify` also measures the speed by simulation, whose `progress` is reported as for `simulate`.

    `near` is a front of this model at other values, from which to start. That is quicker, but gives the speed only to
    about 1e-7, cuts a long wake short, and can miss a faster front that has appeared since.
    """
    model = facing(model, bearing)
    front = _with_opposite(model, front_along(model, near, brief=near is not None), near)
    if verify:
        front = replace(front, verification=compared(front, verifying_run(model, front, progress)))
    for listed in front.fronts:
        with_model(listed, model)
    return with_model(front, model)


def front_along(model: Model, near: Front | None = None, brief: bool = False) -> Front:
    """Along the model's own bearing, and nothing about the opposite one."""
    dynamics = local_dynamics(model)
    return (near and _from_nearby(dynamics, near)) or fastest_front(dynamics, brief)


def _with_opposite(model: Model, front: Front, near: Front | None) -> Front:
    bearing, notes, opposite = bearing_of(model), list(front.notes), None
    fronts = [replace(listed, bearing=bearing) for listed in front.fronts]
    if not local_dynamics(model).numerics.is_even:
        try:
            opposite = front_along(facing(model, bearing + 180), near and near._opposite, brief=True)
        except ConvergenceError as error:
            notes.append(f"The speed in the opposite direction is not known: {error}")
            return replace(front, bearing=bearing, fronts=fronts, notes=notes)
    other = opposite or front
    if opposite and opposite.lower_bound:
        notes.append("The speed in the opposite direction is only a lower bound; use simulate.")
    elif opposite and opposite.decay_rate and not opposite._connection:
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
        if min(front.speed, opposite.speed) >= 0 and (linear := washed_back(model)):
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
            front = _front(Selection(dynamics, True, [connection]), connection)
            return replace(front, fronts=[front], notes=[*front.notes, *dynamics.free.warnings])
    return None


def fastest_front(dynamics: LocalDynamics, brief: bool = False) -> Front:
    """A `brief` search gives the speed to about 1e-7, and neither the wake nor the fronts that follow."""
    linear = leading_edge(dynamics)
    if dynamics.free.linearisation.explosive:
        note = f"No steady front exists: {linear.reason}, so infection accelerates without limit. Use simulate."
        return replace(_without_wave(dynamics, linear, note), kind=None)
    if dynamics.invasion.fat_tails:
        law, note = acceleration(dynamics)
        return replace(_without_wave(dynamics, linear, note), kind="accelerating" if law else None, acceleration=law)
    with serial_and_silent():
        pinned = pinned_front(dynamics)
    if pinned:
        note = (
            "It is pinned: nothing diffuses to smooth the step between the two stable states, and neither can advance."
        )
        front = replace(
            _without_wave(dynamics, linear, note), speed=0.0, speed_error=0.0, kind="pinned", _pinned=pinned
        )
        front = replace(front, behind=pinned.wave.behind, needs_large_introduction=True)
        return replace(front, fronts=[front])
    selection = select(dynamics, brief)
    with serial_and_silent():
        fronts = [_front(selection, connection) for connection in (*selection.leading, *selection.following)]
    best = fronts[0] if selection.leading else None
    if leaves_a_mark(dynamics):
        return _over_used_hosts(dynamics, linear)
    if _is_only_carried(dynamics, linear, best):
        note = (
            "Infection that does not diffuse keeps up with its fastest drift, and its edge is a jump with no profile."
        )
        edge = _without_wave(dynamics, linear, note)
        return replace(edge, speed=linear.speed, speed_error=linear.error, kind="pulled", sharp=True)
    if best is None and not selection.unsolved and not (linear.speed or linear.decay_rate):
        return _without_wave(dynamics, linear, _why_none(selection, linear))
    if best is None or selection.leading[0].is_outrun:
        return replace(_bound(selection, linear), fronts=fronts)
    notes = [*best.notes, *_comparison(selection), *dynamics.free.warnings]
    if selection.is_in_doubt:
        note = "A coarse simulation shows a faster front, which could not be computed."
        notes = [f"{note} This speed is only a lower bound; use simulate.", *notes]
        return replace(best, kind=None, lower_bound=True, speed_error=None, notes=notes, fronts=fronts)
    if any(np.isnan(failure.speed) for failure in selection.unsolved):
        notes.append(
            "Another introduction forms a front that does not settle to a steady shape; simulate to measure it."
        )
    return replace(best, notes=notes, fronts=fronts)


def _without_wave(dynamics: LocalDynamics, linear: LinearSpeed, note: str) -> Front:
    ahead, notes = named_state(dynamics, dynamics.free.state), [note, *dynamics.free.warnings]
    return Front(None, None, "none", False, linear.speed, linear.error, linear.decay_rate, ahead, None, False, notes)


def _is_only_carried(dynamics: LocalDynamics, linear: LinearSpeed, best: Front | None) -> bool:
    if linear.speed is None or linear.decay_rate or dynamics.numerics.is_even:
        return False
    return not spreads(dynamics) or bool(best and best.speed is not None and best.speed < linear.speed)


def turned_round(dynamics: LocalDynamics) -> LocalDynamics:
    model = dynamics.numerics.model
    return local_dynamics(facing(model, bearing_of(model) + 180))


def _over_used_hosts(dynamics: LocalDynamics, linear: LinearSpeed) -> Front:
    """This edge meets only hosts that the opposite front has been through. If that is a pulse, this is its back."""
    leading = None if leaves_a_mark(turned_round(dynamics)) else fastest_front(turned_round(dynamics))
    cause = "This edge meets only hosts that infection has already been through, and that are never replaced"
    caveat = "The linear speed holds only while the outbreak is small"
    infected = np.array(dynamics.numerics.model.compartments)[dynamics.free.infected]
    if leading and leading.kind and leading.speed and leading.behind and not any(map(leading.behind.get, infected)):
        note = f"{cause}. It is the back of a pulse, and follows the opposite front. {caveat}."
        edge = _without_wave(dynamics, linear, note)
        return replace(edge, speed=-leading.speed, speed_error=leading.speed_error, kind="trailing")
    note = f"{cause}. {caveat}; use simulate."
    return replace(_without_wave(dynamics, linear, note), kind=None)


def _why_none(selection: Selection, linear: LinearSpeed) -> str:
    dynamics = selection.dynamics
    if not dynamics.numerics.moves[dynamics.free.infected].any():
        return "There is no front: none of the compartments that carry infection has a rate in [diffusion]" + (
            ", or drifts along this bearing." if dynamics.numerics.model.velocity else "."
        )
    large = ", and a large one dies out as it spreads" if large_outbreak_reason(dynamics) else ""
    large = ", and a large one grows without bound" if selection.unbounded else large
    return f"There is no front: {linear.reason}{large}."


def _bound(selection: Selection, linear: LinearSpeed) -> Front:
    reason = "infection grows without bound" if selection.unbounded else "no steady front formed"
    reason = str(selection.unsolved[0]) if selection.unsolved else reason
    free = selection.dynamics.free
    if free.linearisation.system.of_order(2)[free.infected][:, ~free.infected].any():
        reason += "; cross diffusion that does not vanish with infection can take from it where there is none"
    if not (linear.speed or linear.decay_rate):
        if selection.dynamics.numerics.is_nonlocal and not selection.dynamics.numerics.diffuses.any():
            reason += "; it may be pinned, or nearly so"
        raise ConvergenceError(
            f"a large introduction forms a front that could not be computed ({reason}), and there is no linear speed "
            "to bound it. Use simulate to measure it."
        )
    note = (
        f"Selection could not be settled ({reason}). This is the linear speed, "
        "which is only a lower bound; use simulate."
    )
    if linear.speed is not None and linear.speed < 0:
        note += " The edge is washed back over used hosts, and can lag behind this speed while they recover."
    return replace(_without_wave(selection.dynamics, linear, note), speed=linear.speed, kind=None, lower_bound=True)


def _front(selection: Selection, connection: Connection) -> Front:
    setting, edge, speed = connection.wave.setting, connection.wave.setting.edge, connection.wave.speed
    rivals = [
        c for c in selection.leading if c.wave.setting.ahead is setting.ahead and c.wave.setting.lead == setting.lead
    ]
    notes, error = _reasons(connection), connection.solution.speed_error
    if riding := any(connection is front for front in selection.riding):
        notes.append("It grows best within the front before it, and may be carried along faster; use simulate.")
    if speed <= error:
        why = "the state ahead takes ground back" if speed < setting.frame else "drift washes it back"
        notes.append("It stands still." if speed >= -error else f"It retreats: {why}.")
    if growing := connection.kind != "pulled" and growing_eigenvalue(connection.solution.smoothed or connection.wave):
        fate = "pulsates" if growing.imag else "takes another shape"
        notes.append(
            f"This steady wave is unstable. A real front {fate}, and its mean speed "
            "can be very different; use simulate."
        )
    return Front(
        speed=speed,
        speed_error=None if riding else error,
        kind=connection.kind,
        lower_bound=riding,
        linear_speed=edge.speed if edge else None,
        linear_speed_error=edge.error if edge else None,
        decay_rate=edge.exponent.real if edge else None,
        ahead=named_state(selection.dynamics, setting.ahead),
        behind=named(selection.dynamics, limit_behind(connection.solution)),
        needs_large_introduction=not setting.unstable or any(rival.wave.speed < speed for rival in rivals),
        steady=not growing,
        sharp=setting.is_sharp and not edge,
        notes=notes + wake_notes(connection.solution),
        _connection=connection,
    )


def _reasons(connection: Connection) -> list[str]:
    """Why the front has its speed."""
    setting, edge, speed = connection.wave.setting, connection.wave.setting.edge, connection.wave.speed
    if connection.kind == "bistable":
        return [
            "The state ahead resists a small introduction, so there is no linear speed: the "
            "infected region behind drives the front."
        ]
    if connection.kind == "pulled":
        dragged = edge and edge.drag and drag_note(setting.dynamics, edge)
        rare = edge and edge.block.kernels and rare_jumps_note(setting.dynamics, edge)
        return [dragged or "The leading edge sets the speed, which is the linear one.", *([rare] if rare else [])]
    cause = "Growth" if setting.numerics.transport.is_linear else "Movement or growth"
    if not edge:
        return [f"{cause} behind the leading edge pushes the front, which has no linear speed."]
    gain = "" if edge.block.drifts else f"{float(f'{100 * (speed / edge.speed - 1):.3g}'):g}% "
    return [f"{cause} behind the leading edge pushes the front {gain}faster than the linear speed."]


def _comparison(selection: Selection) -> list[str]:
    """What the other fronts mean for the fastest."""
    best, notes = selection.leading[0], []
    slower = [c for c in selection.leading[1:] if c.wave.setting.lead == best.wave.setting.lead and c.advances]
    if slower:
        notes.append(
            f"It needs a large introduction: a smaller one forms a slower front, at {slower[-1].wave.speed:.4g}."
        )
    others = [c for c in selection.leading[1:] if c.wave.setting.absent[best.wave.setting.lead] and c.advances]
    if best.kind != "pulled" and others:
        notes.append(
            "If another strain is introduced with it, that may take the hosts first, "
            f"and lead at {others[0].wave.speed:.4g}."
        )
    for second in selection.following:
        if same_state(selection.dynamics, second.wave.setting.ahead, best.behind) and second.advances:
            need = "" if second.wave.setting.unstable else ", after a large introduction"
            edge, more = second.wave.setting.edge, ""
            if any(second is front for front in selection.riding):
                more = " or faster"
            elif edge and edge.drag and second.kind == "pulled":
                more = f" if both are introduced together, or at about {edge.drag.unaided:.4g} if it comes later"
            notes.append(f"The invasion is staged: a second front can follow at {second.wave.speed:.5g}{more}{need}.")
    if selection.unsolved_following:
        notes.append("A further front may invade the state behind, but it could not be computed.")
    return notes

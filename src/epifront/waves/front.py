"""`find_front`: the speed at which the disease really spreads, and the kind of front that carries it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.display import with_model
from epifront.errors import ConvergenceError
from epifront.local.analysis import large_outbreak_reason, named_state
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.model.model import Model
from epifront.simulation.progress import Progress
from epifront.waves.connection import Connection
from epifront.waves.linear import LinearSpeed, drag_note, leading_edge
from epifront.waves.profile import limit_behind, named, wake_notes
from epifront.waves.result import Front
from epifront.waves.selection import Selection, same_state, select, serial_and_silent
from epifront.waves.stability.search import growing_eigenvalue
from epifront.waves.verification import compared, verifying_run
from epifront.waves.warm_start import carried


def find_front(
    model: Model, *, verify: bool = False, progress: Progress | None = None, near: Front | None = None
) -> Front:
    """The fastest front that leaves the disease-free state after a localised introduction.

    `verify` also measures the speed by simulation, whose `progress` is reported as for `simulate`.

    `near` is a front of this model at other values, from which to start. That is quicker, but gives the speed only to
    about 1e-7, cuts a long wake short, and can miss a faster front that has appeared since.
    """
    dynamics = local_dynamics(model)
    front = (near and _from_nearby(dynamics, near)) or fastest_front(dynamics, brief=near is not None)
    if verify:
        front = replace(front, verification=compared(front, verifying_run(model, front, progress)))
    for listed in front.fronts:
        with_model(listed, model)
    return with_model(front, model)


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
        if not connection.is_outrun:
            front = _front(Selection(dynamics, True, [connection]), connection)
            return replace(front, fronts=[front], notes=[*front.notes, *dynamics.free.warnings])
    return None


def fastest_front(dynamics: LocalDynamics, brief: bool = False) -> Front:
    """A `brief` search gives the speed to about 1e-7, and neither the wake nor the fronts that follow."""
    linear = leading_edge(dynamics)
    if dynamics.free.linearisation.explosive:
        note = f"No steady front exists: {linear.reason}, so infection accelerates without limit. Use simulate."
        return replace(_without_wave(dynamics, linear, note), kind=None)
    selection = select(dynamics, brief)
    with serial_and_silent():
        fronts = [_front(selection, connection) for connection in (*selection.leading, *selection.following)]
    best = fronts[0] if selection.leading else None
    if best is None and not selection.unsolved and not linear.speed:
        return _without_wave(dynamics, linear, _why_none(selection, linear))
    if best is None or best.speed is None or best.speed < (linear.speed or -np.inf) * (1 - 1e-6):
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


def _why_none(selection: Selection, linear: LinearSpeed) -> str:
    dynamics = selection.dynamics
    if not dynamics.numerics.moves[dynamics.free.infected].any():
        return "There is no front: none of the compartments that carry infection has a rate in [diffusion]."
    large = ", and a large one dies out as it spreads" if large_outbreak_reason(dynamics) else ""
    large = ", and a large one grows without bound" if selection.unbounded else large
    return f"There is no front: {linear.reason}{large}."


def _bound(selection: Selection, linear: LinearSpeed) -> Front:
    reason = "infection grows without bound" if selection.unbounded else "no steady front formed"
    reason = str(selection.unsolved[0]) if selection.unsolved else reason
    if not linear.speed:
        raise ConvergenceError(
            f"a large introduction forms a front that could not be computed ({reason}), and there is no linear speed "
            "to bound it. Use simulate to measure it."
        )
    note = (
        f"Selection could not be settled ({reason}). This is the linear speed, "
        "which is only a lower bound; use simulate."
    )
    return replace(_without_wave(selection.dynamics, linear, note), speed=linear.speed, kind=None, lower_bound=True)


def _front(selection: Selection, connection: Connection) -> Front:
    setting, edge, speed = connection.wave.setting, connection.wave.setting.edge, connection.wave.speed
    rivals = [
        c for c in selection.leading if c.wave.setting.ahead is setting.ahead and c.wave.setting.lead == setting.lead
    ]
    reasons = {
        "pulled": "The leading edge sets the speed, which is the linear one.",
        "pushed": "Growth behind the leading edge pushes the front"
        + (
            f" {100 * (speed / edge.speed - 1):.3g}% faster than the linear speed."
            if edge
            else ", which has no linear speed."
        ),
        "bistable": (
            "The state ahead resists a small introduction, so there is no linear speed: the "
            "infected region behind drives the front."
        ),
    }
    notes, error = [reasons[connection.kind]], connection.solution.speed_error
    if edge and edge.drag and connection.kind == "pulled":
        notes = [drag_note(selection.dynamics, edge)]
    if riding := any(connection is front for front in selection.riding):
        notes.append("It grows best within the front before it, and may be carried along faster; use simulate.")
    if speed <= error:
        notes.append("It stands still." if speed >= -error else "It retreats: the state ahead takes ground back.")
    if growing := connection.kind != "pulled" and growing_eigenvalue(connection.wave):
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
        notes=notes + wake_notes(connection.solution),
        _connection=connection,
    )


def _comparison(selection: Selection) -> list[str]:
    """What the other fronts mean for the fastest."""
    best, notes = selection.leading[0], []
    slower = [c for c in selection.leading[1:] if c.wave.setting.lead == best.wave.setting.lead and c.wave.speed > 0]
    if slower:
        notes.append(
            f"It needs a large introduction: a smaller one forms a slower front, at {slower[-1].wave.speed:.4g}."
        )
    others = [c for c in selection.leading[1:] if c.wave.setting.absent[best.wave.setting.lead] and c.wave.speed > 0]
    if best.kind != "pulled" and others:
        notes.append(
            "If another strain is introduced with it, that may take the hosts first, "
            f"and lead at {others[0].wave.speed:.4g}."
        )
    for second in selection.following:
        if same_state(selection.dynamics, second.wave.setting.ahead, best.behind) and second.wave.speed > 0:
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

"""What the waves that were found, or the want of any, mean: a `Front` with its notes."""

from dataclasses import replace

import numpy as np

from epifront.errors import ConvergenceError
from epifront.local.analysis import large_outbreak_reason, named_state
from epifront.local.dynamics import LocalDynamics
from epifront.waves.connection import Connection
from epifront.waves.linear import LinearSpeed, drag_note
from epifront.waves.long_jumps import rare_jumps_note
from epifront.waves.profile import limit_behind, named, wake_notes
from epifront.waves.result import Front
from epifront.waves.selection import Selection, same_state
from epifront.waves.stability.search import growing_eigenvalue


def verdict_of(selection: Selection, linear: LinearSpeed, fronts: list[Front]) -> Front:
    """The fastest of these `fronts`, which are those of the selection; or else a bound, or why there is none."""
    dynamics = selection.dynamics
    if not (selection.leading or selection.unsolved or linear.speed or linear.decay_rate):
        return without_wave(dynamics, linear, _why_none(selection, linear))
    if not selection.leading or selection.leading[0].is_outrun:
        return replace(_bound(selection, linear), fronts=fronts)
    best = fronts[0]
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


def without_wave(dynamics: LocalDynamics, linear: LinearSpeed, note: str) -> Front:
    ahead, notes = named_state(dynamics, dynamics.free.state), [note, *dynamics.free.warnings]
    return Front(None, None, "none", False, linear.speed, linear.error, linear.decay_rate, ahead, None, False, notes)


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
    return replace(without_wave(selection.dynamics, linear, note), speed=linear.speed, kind=None, lower_bound=True)


def front_of(selection: Selection, connection: Connection) -> Front:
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
    smooth, is_fastest = connection.solution.smoothed or connection.wave, connection is selection.leading[0]
    if growing := connection.kind != "pulled" and growing_eigenvalue(smooth, thorough=is_fastest):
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

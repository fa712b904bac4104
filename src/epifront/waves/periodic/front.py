"""The fastest front of a periodic model, as a `Front` with its notes."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from epifront.errors import ConvergenceError
from epifront.local.analysis import named_state
from epifront.periodic.dynamics import NEUTRAL, PeriodicDynamics
from epifront.periodic.edges import invasion_of
from epifront.periodic.endemic import cycle_near, gap, growth_when_mixed, like_averaged
from epifront.serial import serial_and_silent
from epifront.waves.linear import LinearSpeed, drag_note, periodic_edge
from epifront.waves.long_jumps import law_of_acceleration
from epifront.waves.periodic.introductions import least_speed, searched
from epifront.waves.periodic.mean_speed import Extinct
from epifront.waves.periodic.profile import wave_of
from epifront.waves.periodic.recording import Recording, recorded, wake_of
from epifront.waves.periodic.run import Unbounded
from epifront.waves.periodic.selection import AIM, BRIEF_AIM, Found
from epifront.waves.result import Front

# The back of the window has come near a state if it is within this share of each compartment's peak.
_NEAR = 0.25


@lru_cache(maxsize=8)
@serial_and_silent()
def periodic_front(dynamics: PeriodicDynamics, brief: bool = False) -> Front:
    """A `brief` search gives a pushed or bistable speed to about 1e-4, and neither the profile nor the state behind."""
    linear, invasion = periodic_edge(dynamics), invasion_of(dynamics)
    if dynamics.averaged.free.linearisation.explosive:
        note = f"No steady front exists: {linear.reason}, so infection accelerates without limit. Use simulate."
        return replace(_without_wave(dynamics, linear, note), kind=None)
    if dynamics.is_linear_when_rare and invasion.fat_tails:
        law, note = law_of_acceleration(dynamics.averaged.numerics, invasion.fat_tails)
        return replace(_without_wave(dynamics, linear, note), kind="accelerating" if law else None, acceleration=law)
    if not dynamics.numerics.moves[dynamics.infected].any():
        note = "There is no front: none of the compartments that carry infection moves."
        return _without_wave(dynamics, linear, note)
    if dynamics.has_unstable_hosts:
        note = "No speed is given, since the hosts would not stay in the state that it needs ahead."
        return replace(_without_wave(dynamics, linear, note), kind=None)
    if obstacle := _obstacle(dynamics, linear):
        return _bound(dynamics, linear, obstacle)
    found, failures = searched(dynamics, BRIEF_AIM if brief else AIM)
    unsolved = [failure for failure in failures if not isinstance(failure, Extinct)]
    if found and not unsolved:
        return _front(dynamics, linear, found, brief)
    if found or linear.speed is not None or not all(isinstance(failure, Unbounded) for failure in unsolved):
        return _bound(dynamics, linear, str(unsolved[0]) if unsolved else "no front formed", found)
    fate = ", and a large one grows without bound" if unsolved else ", and a large one dies out as it spreads"
    return _without_wave(dynamics, linear, f"There is no front: {linear.reason}{fate if failures else ''}.")


def _without_wave(dynamics: PeriodicDynamics, linear: LinearSpeed, note: str) -> Front:
    ahead, notes = named_state(dynamics.averaged, dynamics.free_state.mean), [note, *dynamics.warnings]
    front = Front(None, None, "none", False, linear.speed, linear.error, linear.decay_rate, ahead, None, False, notes)
    return replace(front, period=dict(dynamics.periods.lengths) or None)


def _obstacle(dynamics: PeriodicDynamics, linear: LinearSpeed) -> str | None:
    """Why only the linear speed can be given."""
    if not dynamics.is_linear_when_rare:
        return "removal does not fade with infection"
    if linear.speed is not None and not linear.decay_rate:
        return linear.reason
    if any(not density.limits[1] > 0 for tail in invasion_of(dynamics).tails for density in tail.kernels):
        return "a kernel has a fat tail, so the front has no exponential one"
    is_used_up = dynamics.hosts.any() and dynamics.host_growth(dynamics.free_state) > -NEUTRAL * dynamics.rate
    if (linear.speed or 0) < 0 and is_used_up:
        return "this edge is washed back over hosts that infection has been through, and may lag behind them"
    return None


def _bound(dynamics: PeriodicDynamics, linear: LinearSpeed, reason: str, found: list[Found] | None = None) -> Front:
    speeds = [one.speed - one.error for one in found or () if not one.is_pulled]
    speeds += [] if linear.speed is None else [linear.speed]
    if not speeds:
        raise ConvergenceError(
            f"a large introduction may form a front that could not be computed ({reason}), and there is no linear "
            "speed to bound it. Use simulate to measure it."
        )
    which = "the linear speed, which is" if max(speeds) == linear.speed else "the fastest front that was found, and"
    note = f"Selection could not be settled ({reason}). This is {which} only a lower bound; use simulate."
    return replace(_without_wave(dynamics, linear, note), speed=max(speeds), kind=None, lower_bound=True)


def _front(dynamics: PeriodicDynamics, linear: LinearSpeed, found: list[Found], brief: bool) -> Front:
    best, edge = found[0], invasion_of(dynamics).edge
    speed, error, kind = best.speed, best.error, "pushed" if edge else "bistable"
    if edge and least_speed(best) == edge.speed:
        # What may be pushed past the linear speed, within its error, counts towards the error of that.
        overlap = max([0.0, *(one.speed + one.error - edge.speed for one in found if not one.is_pulled)])
        if overlap > (BRIEF_AIM if brief else AIM) * best.search.plan.size_of(edge.speed):
            return _bound(dynamics, linear, "a pushed front is too near the linear speed to tell which is faster")
        speed, error, kind = edge.speed, edge.error + overlap, "pulled"
    kind = "pinned" if kind == "bistable" and best.measured.is_blocked and not error else kind
    notes = [_reason(dynamics, kind, speed)]
    is_settled = error <= (BRIEF_AIM if brief else AIM) * best.search.plan.size_of(speed)
    if kind == "bistable" and speed < -error:
        notes.append("It retreats: the state ahead takes ground back.")
    elif kind == "bistable" and speed <= error:
        notes.append("It stands still." if is_settled else "Whether it advances at all is not known; use simulate.")
    if not is_settled:
        notes.append(
            "Its speed did not settle to the usual 1e-6. That can happen where a rate jumps with density, the wake is "
            "irregular, or the front is almost blocked."
        )
    if dynamics.periods.generations and best.run.has_gone_negative:
        notes.append("The equations take a density below zero, and it is then set to zero.")
    is_one_of_several = any(least_speed(other) < speed - error - 4 * other.error for other in found[1:])
    front = replace(
        _without_wave(dynamics, linear, ""),
        speed=float(speed),
        speed_error=float(error),
        kind=kind,
        needs_large_introduction=not edge or (kind == "pushed" and is_one_of_several),
        notes=[*notes, *dynamics.warnings],
    )
    if not (brief or (kind == "pulled" and edge and edge.drag)):
        recording = recorded(best.search.at_linear_speed(best) if best.is_pulled else best)
        behind = _behind(dynamics, recording)
        wave = wave_of(recording, float(speed), float(error), behind)
        front = replace(front, behind=behind, through_period=wave.through_period, _periodic=wave)
    return replace(front, fronts=[front])


def _reason(dynamics: PeriodicDynamics, kind: str, speed: float) -> str:
    edge = invasion_of(dynamics).edge
    if kind == "pinned" and dynamics.lattice:
        return "It is pinned: too little passes between the sites of the lattice for either state to advance."
    if kind == "pinned":
        return "The patches block it: it comes to rest where the habitat is poor, and neither state can advance."
    if not edge:
        return (
            "The state ahead resists a small introduction, so there is no linear speed: the "
            "infected region behind drives the front."
        )
    if kind == "pulled":
        return (
            drag_note(dynamics.averaged, edge)
            if edge.drag
            else "The leading edge sets the speed, which is the linear one."
        )
    gain = "" if edge.tail.drifts or edge.speed <= 0 else f"{float(f'{100 * (speed / edge.speed - 1):.3g}'):g}% "
    return f"Growth behind the leading edge pushes the front {gain}faster than the linear speed."


def _behind(dynamics: PeriodicDynamics, recording: Recording) -> dict[str, float] | None:
    """The mean of a stable endemic state that the wake has come near, or of the only one that it can come to."""
    wake, averaged = wake_of(recording), dynamics.averaged
    is_alone = len(averaged.endemic) <= 1 and len(dynamics.blocks) == 1 and dynamics.growths[0].value > 0
    # What is conserved has its value ahead, which a wake that is still settling need not show.
    guesses = [] if len(averaged.balance.laws) else [wake]
    if is_alone or len(averaged.balance.laws):
        guesses += [like_averaged(dynamics, state, wake.torus) for state in averaged.lasting or averaged.endemic]
    for guess in guesses:
        if refined := cycle_near(dynamics, guess):
            wake.state[averaged.counters] = refined.cycle.on(wake.torus)[averaged.counters]
            growth = growth_when_mixed(dynamics, refined) / dynamics.rate
            is_stable = growth < (NEUTRAL if len(averaged.balance.laws) else -NEUTRAL)
            if is_stable and (is_alone or gap(wake, refined.cycle) < _NEAR):
                return named_state(averaged, np.where(averaged.counters, np.inf, refined.cycle.mean))
    return None

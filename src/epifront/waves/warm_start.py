"""A front carried over to other values of the parameters, where it is the first guess."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics
from epifront.local.stability import leading_mode
from epifront.local.well_posed import require_parabolic, require_well_posed
from epifront.waves.connection import Connection, critical, positive, selected, steep
from epifront.waves.pinned import pinned_front
from epifront.waves.selection import leaves_a_mark
from epifront.waves.solver.adaptation import BRIEF, DEGREE, coarsened, solved
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.end_state import nearest_equilibrium
from epifront.waves.solver.ends import AHEAD, BEHIND, Open, Projection
from epifront.waves.solver.error_estimate import certified
from epifront.waves.solver.newton import moved
from epifront.waves.solver.setting import NoSolution, Setting, edge_ahead, stay_absent
from epifront.waves.solver.tails import far_field, projection
from epifront.waves.solver.wave import DiscreteWave

# The state behind, and the speed, may change by about this factor in one step. More would be another front.
_LEAP = 3.0
# The share of the largest diffusion rate by which a brief solution can make another seem negative.
_SLACK = 1e-6


def carried(front: Connection, dynamics: LocalDynamics, earlier: Connection | None = None) -> Connection:
    """A leading front's speed and kind at other parameters. NoSolution if it does not carry over in one step.

    If it was itself carried from an `earlier` one, along the same line, it is expected to go on changing as it did.
    """
    if dynamics.invasion.fat_tails or pinned_front(dynamics):
        raise NoSolution("no wave travels there: the front accelerates, or is pinned")
    old, setting = front.solution.untrimmed or front.wave, setting_in(front.wave.setting, dynamics)
    if leaves_a_mark(dynamics):
        raise NoSolution("the edge is washed back over hosts that never recover")
    try:
        if front.kind == "pulled" and setting.edge:
            found = critical(transplanted(old, setting), setting.edge)
        elif setting.edge and setting.edge.share(old.speed) < 1.1:
            found = selected(transplanted(old, setting))
        else:
            wave = _at_its_own_speed(transplanted(old, setting, kinks=True), old, earlier.wave if earlier else None)
            found = positive(certified(wave), "pushed" if setting.unstable else "bistable")
    except np.linalg.LinAlgError as error:
        raise NoSolution(str(error)) from None
    if (
        found.kind == "bistable"
        and found.wave.speed < setting.frame
        and not dynamics.can_last(found.wave.curve.values[-1])
    ):
        raise NoSolution("what retreats is a passing outbreak")
    if abs(found.wave.speed - old.speed) > (_LEAP - 1) * max(abs(old.speed), old.setting.speed_scale):
        raise NoSolution("the front found is another one")
    if not setting.numerics.is_even and (drift := dynamics.invasion.carried) is not None and drift > found.wave.speed:
        raise NoSolution("infection that only drifts is faster")
    _check_posed(found.wave)
    return found


def _at_its_own_speed(guess: DiscreteWave, old: DiscreteWave, earlier: DiscreteWave | None) -> DiscreteWave:
    """First from the boldest guess, and then from one whose kinks are free to come and go."""
    edge = guess.setting.edge
    guess = steep(guess, guess.speed, edge.speed if edge else None)
    if earlier and earlier.free_speed and np.array_equal(earlier.pieces.sides, guess.pieces.sides):
        with suppress(NoSolution):
            return solved(_extrapolated(guess, old, earlier), BRIEF)
    return solved(replace(guess, pieces=guess.pieces.jumps_only(guess.setting)), BRIEF)


def _extrapolated(guess: DiscreteWave, old: DiscreteWave, earlier: DiscreteWave) -> DiscreteWave:
    """The guess from the old wave, plus what the guess from the earlier one lacked."""
    before, then, now = (wave.setting.numerics.parameters for wave in (earlier, old, guess))
    along = int(np.abs(then - before).argmax())
    if not 0 < (share := (now - then)[along] / ((then - before)[along] or np.inf)) < _LEAP:
        raise NoSolution("the steps are too unequal")
    z, moves = guess.curve.nodes, old.pieces.between(*guess.curve.breaks[[0, -1]]).places - earlier.pieces.places
    ends = (wave.behind.far.state if isinstance(wave.behind, Projection) else None for wave in (earlier, old))
    lacked = old.curve(z) - _rescaled(earlier.curve(z - guess.shifts(z, moves)), earlier.setting, old.setting, *ends)
    speed = old.speed + share * (old.speed - earlier.speed)
    if guess.least_speed is not None and speed <= guess.least_speed:
        raise NoSolution("the speed falls to the linear one")
    guess = moved(guess, share * np.r_[lacked.ravel(), moves, 0.0])
    return replace(guess, speed=speed, level=float(guess.curve(np.zeros(1))[0, guess.setting.lead]))


def _check_posed(wave: DiscreteWave) -> None:
    """A wave can exist where the equations in time have no solution."""
    numerics = wave.setting.numerics
    if numerics.transport.is_linear and not numerics.model.cross_diffusion:
        return
    try:
        require_well_posed(numerics, wave.setting.dynamics.states)
        require_parabolic(numerics, wave.curve.values.T, _SLACK)
    except InputError as refusal:
        raise NoSolution(str(refusal)) from None


def setting_in(old: Setting, dynamics: LocalDynamics) -> Setting:
    free, numerics = dynamics.free, dynamics.numerics
    same = np.array_equal(numerics.diffuses, old.numerics.diffuses)
    if not numerics.transport.is_linear:
        before, after = (d.numerics.transport.of_order(2, d.free.state).diagonal() for d in (old.dynamics, dynamics))
        same &= np.array_equal(before > 0, after > 0)
    # A sharp edge is too thin to carry over.
    same &= not old.is_sharp
    same &= np.array_equal(free.infected, old.dynamics.free.infected)
    if free.linearisation.explosive or not same or (stay_absent(numerics, old.absent, old.sizes) != old.absent).any():
        raise NoSolution("the equations change their form")
    edge = edge_ahead(dynamics, free.state, old.absent)
    if edge and old.lead not in edge.members:
        raise NoSolution("another compartment takes the lead")
    mode = leading_mode(free.linearisation.moving(free.infected & ~old.absent)[1])
    unstable = bool(edge) or mode.grows or (old.unstable and abs(mode.root.real) <= mode.error)
    return replace(old, dynamics=dynamics, ahead=free.state, edge=edge, unstable=unstable, brief=True)


def transplanted(old: DiscreteWave, setting: Setting, kinks: bool = False) -> DiscreteWave:
    """Its ends are moved onto the new states, and a pulled front is stretched to the new leading edge.

    Unless the places of its `kinks` are kept, they follow the state.
    """
    wave = old if old.setting.brief else _head(old)
    wave = coarsened(replace(wave, curve=wave.curve.on(wave.curve.breaks, DEGREE)), BRIEF.roughness)
    values, was = wave.curve.values, old.setting
    behind = before = None
    if isinstance(wave.behind, Projection):
        before, behind = wave.behind.far.state, nearest_equilibrium(replace(wave, setting=setting), listed=False)
        if behind is None or not _alike(before, behind):
            raise NoSolution("the state behind is gone")
    values = _rescaled(values, was, setting, before, behind)
    stretch = was.edge.exponent.real / setting.edge.exponent.real if was.edge and setting.edge else 1.0
    stretch = 1.0 if old.free_speed else stretch
    amplitudes = np.abs(values - setting.ahead).max(axis=0)
    sizes = np.where(amplitudes > 1e-9 * setting.sizes, amplitudes, setting.sizes)
    speed = setting.edge.speed if setting.edge and not old.free_speed else old.speed
    time = setting.time * (was.edge.rate / setting.edge.rate if was.edge and setting.edge and not old.free_speed else 1)
    setting = replace(setting, sizes=sizes, length=setting.length * stretch, time=time)
    curve, pieces = Curve(stretch * wave.curve.breaks, values), wave.pieces.jumps_only(setting)
    ahead = projection(far_field(setting, setting.ahead, pieces.sides[0]), AHEAD)
    end: Open | Projection = Open(setting.numerics)
    if behind is not None:
        end = projection(far_field(setting, behind, pieces.sides[-1]), BEHIND)
        if end.far.surplus(speed).any():
            raise NoSolution("the state behind no longer attracts the wake")
    pieces = wave.pieces if kinks else pieces
    pieces = replace(pieces, places=stretch * pieces.places)
    return DiscreteWave(setting, curve, speed, pieces, ahead, end, float(curve(np.zeros(1))[0, setting.lead]))


def _head(wave: DiscreteWave) -> DiscreteWave:
    """A long train of outbreaks in the wake is too sensitive to carry along, and the speed does not depend on it."""
    last = int(np.searchsorted(wave.curve.breaks, 60 * wave.setting.length))
    if last >= len(wave.curve.widths) or wave.speed - wave.setting.velocities.max() < 0.2 * wave.setting.speed_scale:
        return wave
    return replace(wave.part(0, last), behind=Open(wave.setting.numerics))


def _alike(before: Array, after: Array) -> bool:
    return bool(((after <= _LEAP * before) & (before <= _LEAP * after)).all())


def _rescaled(values: Array, was: Setting, setting: Setting, before: Array | None, behind: Array | None) -> Array:
    def ratio(new: Array, old: Array) -> Array:
        return np.divide(new, old, out=np.ones(len(old)), where=old > 0)

    first = ratio(setting.ahead, was.ahead)
    if before is None or behind is None:
        return values * first
    last, rise = ratio(behind, before), np.maximum.accumulate(was.rise(values)).clip(0)
    share = (rise / rise[-1])[:, None]
    return values * np.where(was.ahead > 0, (1 - share) * first + share * last, last)

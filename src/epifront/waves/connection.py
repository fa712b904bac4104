"""The front that invades one state when infection is seeded behind it: its speed, its kind and its profile."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.local.edges import Edge
from epifront.local.linearisation import linearise
from epifront.local.well_posed import require_parabolic
from epifront.waves.criterion import push
from epifront.waves.solver.adaptation import BRIEF, DEGREE, FINE, ROUGH, lengthened, solved
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.destination import only_destination
from epifront.waves.solver.end_state import is_listed, projection_behind
from epifront.waves.solver.ends import AHEAD, Open, Projection
from epifront.waves.solver.error_estimate import Solution, certified
from epifront.waves.solver.guess import Guess
from epifront.waves.solver.newton import newton
from epifront.waves.solver.pieces import find_pieces
from epifront.waves.solver.relaxation import Relaxation, Unbounded
from epifront.waves.solver.setting import NoSolution, Setting
from epifront.waves.solver.tails import NonlocalTail, far_field, projection
from epifront.waves.solver.wake import followed
from epifront.waves.solver.wave import DiscreteWave, variables_at

# A push below this changes the speed by less than 1e-9.
_BORDERLINE = 4e-5
# The push of a rough wave is good to this much.
_CLEAR_PUSH = 0.02
# The coarse simulation's speed over the linear one. Its cut-off leading edge makes a pulled front about 3% slow, and
# its mesh makes none 30% fast. From far below the linear speed, Newton's method needs steps to get there.
_MAY_BE_PUSHED, _SURELY_PUSHED, _FAR_TOO_SLOW = 0.98, 1.3, 0.85
# The coarse simulation can overshoot a density at which diffusion vanishes, by this share of the largest rate.
_COARSE_SLACK = 1e-2
_LONGER_WAKE = 3.0
# An error of the speed below this share is mostly rounding, which no longer wake would reduce.
_SETTLED_SPEED = 4e-10
# A wake is followed until it is this near a state at rest, and then left to Newton's method; or nearer, if that fails.
_NEAR_REST, _NEARER_REST = 0.2, 0.02
# With convolutions, a following front that is rough on so many values would take most of the time to refine in full.
_COSTLY_VALUES = 2000
_HELD_BAND = 0.003
# The coarse simulation in a moving frame gives speeds to within this share.
_COARSE_ERROR = 0.13
# The fineness of each coarse simulation, and its wake in widths of the front. The last is for a wake that a coarse mesh
# cannot follow, as where the hosts all but vanish and S/N is 0/0.
_MESHES, _SHORT_WAKE = ((1.0, 25.0), (2.5, 25.0)), (2.5, 4.0)


@dataclass(frozen=True)
class Connection:
    solution: Solution
    kind: str

    @property
    def is_outrun(self) -> bool:
        """A leading front that is slower than the leading edge cannot be the fastest."""
        edge = self.wave.setting.dynamics.edge
        return bool(edge and edge.share(self.wave.speed) < 1 - 1e-6)

    @property
    def advances(self) -> bool:
        """For someone who drifts with the slowest infection."""
        return self.wave.speed > self.wave.setting.frame

    @property
    def wave(self) -> DiscreteWave:
        return self.solution.wave

    @property
    def behind(self) -> Array | None:
        return self.solution.behind

    @cached_property
    def refined(self) -> "Connection":
        """With its whole profile, in full accuracy."""
        if not (sketch := self.solution.sketch):
            return self
        solution, error = finished(sketch), self.solution.speed_error
        if sketch.free_speed and abs(solution.wave.speed - self.wave.speed) > error + solution.speed_error:
            raise NoSolution("its wake changes its speed")
        if not sketch.free_speed and sketch.setting.edge and push(solution.wave, sketch.setting.edge) > 0:
            raise NoSolution("the refined wave is not pulled")
        return positive(replace(solution, speed_error=max(error, solution.speed_error)), self.kind)


class Unsolved(NoSolution):
    """The coarse simulation shows a front that could not be computed. `speed` is NaN if it did not settle."""

    def __init__(self, reason: str, speed: float, error: float = np.nan) -> None:
        super().__init__(reason)
        self.speed, self.error = speed, error


def coarse_error(setting: Setting, guess: Guess) -> float:
    return _COARSE_ERROR * abs(guess.speed - setting.frame) if guess.error is None else guess.error


def connect(setting: Setting, seed: Array) -> Connection | None:
    """None if the seed dies out."""
    dynamics = setting.dynamics
    seed_lasts = any(seed is state for state in (*dynamics.lasting, dynamics.free.state))
    failure: NoSolution
    for fineness, wake in (*_MESHES, _SHORT_WAKE) if setting.edge else _MESHES:
        relaxation = Relaxation(setting, seed, reach(setting, seed), fineness, wake)
        try:
            guess = relaxation.run()
        except Unbounded as error:
            failure = error
            continue
        # Without a state that can last, what retreats is a passing outbreak and no front.
        passing = guess and guess.speed < setting.frame and not (setting.edge or dynamics.can_last(guess.values[-1]))
        if (guess is None or passing) and not seed_lasts:
            return None
        failure = Unsolved("it does not settle to a steady, positive shape, and may pulsate", np.nan)
        try:
            if guess:
                require_parabolic(setting.numerics, guess.values.T, _COARSE_SLACK)
                return selected(first_wave(replace(setting, absent=relaxation.left_behind), guess))
        except (NoSolution, np.linalg.LinAlgError) as error:
            failure = (
                Unsolved(str(error), guess.speed, coarse_error(setting, guess)) if guess and guess.settled else failure
            )
    require_parabolic(setting.numerics, np.linspace(setting.ahead, seed, 50).T)
    raise failure


def reach(setting: Setting, seed: Array) -> float:
    """Several times the longest distance over which a compartment returns to rest as it moves."""
    numerics, lengths = setting.numerics, [3 * setting.length]
    for state in (setting.ahead, seed):
        system = linearise(numerics, state).system
        rates, diffusion = np.abs(system.matrix(0, 0).diagonal()), system.of_order(2).diagonal()
        spread = np.sqrt(diffusion / np.maximum(rates, 1e-4 / setting.time))
        lengths += list(np.minimum(spread, 10 * diffusion / setting.speed_scale))
        if system.drifts and setting.edge:
            # What drifts in from behind brings news from as far as it lasts.
            overtaking = system.of_order(1).diagonal() - setting.edge.speed
            lengths += list(overtaking / np.maximum(rates, 0.1 / setting.time))
    return 10 * max(lengths)


def first_wave(setting: Setting, guess: Guess) -> DiscreteWave:
    """The guess on a mesh of elements, with a steep tail ahead and an open end behind."""
    guess = replace(guess, values=np.where(setting.absent, 0.0, guess.values))
    amplitudes = np.abs(guess.values - setting.ahead).max(axis=0)
    setting = replace(setting, sizes=np.where(amplitudes > 1e-9 * setting.sizes, amplitudes, setting.sizes))
    rise, centre = setting.rise(guess.values), int(np.searchsorted(guess.z, 0.0))
    first = max(0, int((rise > 1e-3 * setting.threshold * rise.max()).argmax()) - (0 if setting.unstable else 12))
    breaks = np.union1d(guess.z[centre::6][:-1], np.r_[guess.z[centre:first:-6][:-1], guess.z[[first, -1]]])
    curve = Curve.through(guess, breaks, DEGREE)
    variables = variables_at(setting, curve, guess.speed, curve.nodes)
    pieces = find_pieces(setting, curve.nodes, variables, _HELD_BAND * setting.threshold).jumps_only(setting)
    ahead = projection(far_field(setting, setting.ahead, pieces.sides[0]), AHEAD)
    level = float(guess.values[centre, setting.lead])
    wave = DiscreteWave(setting, curve, guess.speed, pieces, ahead, Open(setting.numerics), level).with_pieces(pieces)
    return replace(wave, behind=projection_behind(wave, 0.05) or wave.behind)


def at_speed(wave: DiscreteWave, speed: float) -> DiscreteWave:
    """As a guess at the wave of a given speed, whose tail has a shallow part as well."""
    assert isinstance(wave.ahead, Projection)
    far = wave.ahead.far
    extra = np.arange(len(far.blocks)) == far.block_of(wave.setting.lead)
    return replace(wave, speed=speed, ahead=projection(far, AHEAD, extra), free_speed=False, least_speed=None)


def steep(wave: DiscreteWave, speed: float, least: float | None) -> DiscreteWave:
    """As a guess at the wave whose tail is the steep exponential alone, at a speed to be found."""
    assert isinstance(wave.ahead, Projection)
    return replace(wave, speed=speed, ahead=projection(wave.ahead.far, AHEAD), free_speed=True, least_speed=least)


def roughly(wave: DiscreteWave) -> DiscreteWave:
    return solved(lengthened(wave, ROUGH), ROUGH)


def finished(wave: DiscreteWave, whole: DiscreteWave | None = None) -> Solution:
    """With its whole wake if that can be had, and else with as much as can. It may have been followed to `whole`."""
    if wave.setting.brief and not (wave.free_speed and wave.is_overtaken):
        return certified(solved(lengthened(wave, BRIEF), BRIEF))
    if isinstance(wave.behind, Projection):
        return _refined(wave)
    whole = whole or followed(wave, _NEAR_REST)
    with suppress(NoSolution):
        return _refined(whole)
    if isinstance(whole.behind, Projection):
        whole = followed(replace(whole, behind=wave.behind), _NEARER_REST)
        with suppress(NoSolution):
            return _refined(whole)
    if wave.free_speed and whole.curve.breaks[-1] > wave.curve.breaks[-1]:
        # The speed feels the open end less if that lies further back.
        last = np.searchsorted(whole.curve.breaks[:-1], _LONGER_WAKE * wave.curve.breaks[-1])
        with suppress(NoSolution):
            return _refined(replace(whole.part(0, int(last)), behind=wave.behind))
    return _refined(wave)


def _sketched(wave: DiscreteWave) -> Solution:
    """The wave of a speed that is known, with no more of its wake, and no finer, than the state behind needs."""
    setting, whole, destination = wave.setting, wave, None
    if not setting.brief:
        if not setting.may_sketch or wave.is_overtaken:
            return finished(wave)
        if isinstance(wave.behind, Open) and (destination := only_destination(wave)) is None:
            whole = followed(wave, _NEAR_REST)
        if destination is None and not (whole.is_positive() and is_listed(whole)):
            return finished(wave, whole)
    end = whole.curve.breaks[-1]
    return Solution(whole, 0.0, ROUGH.roughness, end, sketch=None if setting.brief else whole, destination=destination)


def _with_its_speed(wave: DiscreteWave) -> Solution:
    """For a wave whose speed is an unknown. The wake is left for later if it plainly matters to nothing else."""
    setting = wave.setting
    may_wait = setting.may_sketch and not (setting.brief or setting.is_sharp) and isinstance(wave.behind, Open)
    if may_wait and (destination := only_destination(wave)) is not None:
        with suppress(NoSolution):
            if (head := _refined(wave)).speed_error < _SETTLED_SPEED * max(abs(wave.speed), setting.speed_scale):
                return replace(head, sketch=wave, destination=destination)
    return finished(wave)


def _refined(wave: DiscreteWave) -> Solution:
    setting = wave.setting
    if setting.follows and setting.numerics.is_nonlocal and wave.curve.values.size > _COSTLY_VALUES:
        return certified(solved(lengthened(replace(wave, setting=replace(setting, brief=True)), BRIEF), BRIEF))
    return certified(solved(lengthened(wave, FINE), FINE))


def selected(wave: DiscreteWave) -> Connection:
    setting, edge = wave.setting, wave.setting.edge
    if not edge:
        return positive(
            _with_its_speed(roughly(steep(wave, wave.speed, None))), "pushed" if setting.unstable else "bistable"
        )
    # Beside a pushed front there can be an unstable one at the linear speed, which must not be mistaken for the answer.
    if edge.share(wave.speed) > _MAY_BE_PUSHED:
        with suppress(NoSolution):
            return _pushed(wave, edge)
    if edge.share(wave.speed) > _SURELY_PUSHED:
        with suppress(NoSolution):
            return _pushed(roughly(at_speed(wave, wave.speed)), edge)
    return critical(wave, edge)


def _pushed(wave: DiscreteWave, edge: Edge, speed: float | None = None) -> Connection:
    guess = steep(wave, max(wave.speed, edge.at_share(1.01)) if speed is None else speed, edge.speed)
    return positive(_with_its_speed(roughly(guess)), "pushed")


def critical(wave: DiscreteWave, edge: Edge) -> Connection:
    if edge.oscillates:
        raise NoSolution("the leading edge oscillates, so the front is not steady")
    if edge.share(wave.speed) < _FAR_TOO_SLOW:
        # Hosts that move very fast are depleted beyond the reach of the coarse simulation, which is then slow.
        for share in np.geomspace(max(edge.share(wave.speed), 0.02), 1, 8)[:-1]:
            wave = newton(at_speed(wave, edge.at_share(share)), 1e-3)
    wave = roughly(at_speed(wave, edge.speed))
    if edge.drag:
        return _dragged(wave, edge)
    if (excess := push(wave, edge)) < _CLEAR_PUSH:
        # Where the push is plainly negative, no finer profile can change the speed.
        solution = _sketched(wave) if excess < -_CLEAR_PUSH and wave.is_positive() else finished(wave)
        if (excess := push(solution.wave, edge)) < _BORDERLINE:
            uncertainty = edge.relative_speed * _BORDERLINE**2 * (excess > -_BORDERLINE)
            return positive(
                replace(solution, speed_error=edge.error + 1e-11 * edge.relative_speed + uncertainty), "pulled"
            )
    decay = edge.exponent.real * (1 + excess)
    return _pushed(wave, edge, max(edge.block.rightmost(decay).real / decay, edge.at_share(1 + 1e-10)))


def with_its_wake(brief: Connection) -> Connection | None:
    """A rough pulled front that a brief search has found, as a full search would give it. None for any other."""
    wave, edge = brief.wave, brief.wave.setting.edge
    if edge and brief.kind == "pulled" and wave.curve.element.degree == DEGREE and not wave.setting.is_sharp:
        with suppress(NoSolution, np.linalg.LinAlgError):
            return critical(replace(wave, setting=replace(wave.setting, brief=False)), edge)
    return None


def _dragged(wave: DiscreteWave, edge: Edge) -> Connection:
    """The wave at the speed of a dragged edge, unless the block pushes itself faster still."""
    solution = finished(wave)
    if push(solution.wave, edge) > 0:
        return _pushed(wave, edge, edge.at_share(1.001))
    return positive(replace(solution, speed_error=edge.error + 1e-11 * edge.relative_speed), "pulled")


def positive(solution: Solution, kind: str) -> Connection:
    wave = solution.wave
    if (
        not solution.is_positive()
        or wave.setting.rise(wave.curve.values).max() < 1e-3 * wave.setting.sizes[wave.setting.lead]
    ):
        raise NoSolution("the only wave found is not a positive front")
    if wave.setting.unstable and isinstance(wave.ahead, NonlocalTail) and wave.ahead.is_outreached(wave.speed):
        raise NoSolution("a kernel carries infection from the bulk further than the front's own tail reaches")
    if kind == "pushed" and wave.speed - wave.setting.frame <= solution.speed_error and not wave.setting.edge:
        raise NoSolution("the only wave found does not advance into the unstable state")
    require_parabolic(wave.setting.numerics, wave.curve.values[wave.curve.nodes <= solution.trusted].T, 1e-5)
    return Connection(solution, kind)

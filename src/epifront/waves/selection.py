"""All the fronts that infection can form: those that leave the disease-free state, and those that follow them."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError
from epifront.local.analysis import large_outbreak_reason
from epifront.local.dynamics import LocalDynamics
from epifront.local.scales import model_scales
from epifront.local.spreading import Forerunner
from epifront.local.stability import leading_mode
from epifront.local.well_posed import require_well_posed
from epifront.model.switches import Jump, conditions
from epifront.serial import serial_and_silent
from epifront.simulation.speed_fit import STANDSTILL
from epifront.waves.connection import Connection, Unsolved, coarse_error, first_wave, selected, with_its_wake
from epifront.waves.following import as_forerunner, may_ride
from epifront.waves.seeds import MOST_SEEDS, large_seeds, seeds_behind
from epifront.waves.sharp_edge import any_front
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.relaxation import Unbounded
from epifront.waves.solver.setting import NoSolution, Setting, setting

_SAME_SPEED = 1e-6
_FAINT = 1e-9
_TRIAL_STATES = 200
# The first grid of a simulation is seldom faster than the truth by more than this share.
_SAME_GRID_SPEED = 2e-3
# A speed is taken to change by at most this many times the relative change in the state ahead.
_SENSITIVITY = 100


def same_state(dynamics: LocalDynamics, one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.allclose(one[~dynamics.counters], other[~dynamics.counters], rtol=1e-5, atol=0)


@dataclass
class Selection:
    """`leading` fronts leave the disease-free state, fastest first. `following` ones invade what another has left.

    Those that may be `riding` on the front before them can be faster than was computed.
    """

    dynamics: LocalDynamics
    brief: bool = False
    may_sketch: bool = True
    leading: list[Connection] = field(default_factory=list)
    following: list[Connection] = field(default_factory=list)
    unsolved: list[Unsolved] = field(default_factory=list)
    unsolved_following: list[Unsolved] = field(default_factory=list)
    riding: list[Connection] = field(default_factory=list)
    unbounded: bool = False

    def __post_init__(self) -> None:
        self._scales, self._tried = model_scales(self.dynamics), set[tuple[bytes, bytes]]()

    def attempt(
        self,
        ahead: Array,
        seed: Array,
        optional: bool = False,
        forerunner: Forerunner | None = None,
        inherited: float = 0.0,
    ) -> Connection | None:
        """The front from this seed, which is kept if it is new. Failure is noted unless the seed is `optional`.

        Its speed has the relative error `inherited` from the state ahead.
        """
        dynamics, is_leading = self.dynamics, ahead is self.dynamics.free.state
        if (key := (ahead.tobytes(), seed.tobytes())) in self._tried:
            return None
        self._tried.add(key)
        try:
            chosen = setting(dynamics, self._scales, ahead, seed, forerunner)
            found = self._connect(replace(chosen, follows=not is_leading, may_sketch=self.may_sketch), seed)
        except Unbounded:
            self.unbounded = True
            return None
        except Unsolved as failure:
            if not optional:
                (self.unsolved if is_leading else self.unsolved_following).append(failure)
            return None
        if found and inherited:
            error = found.solution.speed_error + inherited * abs(found.wave.speed)
            found = replace(found, solution=replace(found.solution, speed_error=error))
        return self._keep(found, ahead)

    def _connect(self, chosen: Setting, seed: Array) -> Connection | None:
        """Following a wake is most of the work, so a seed that may give a known front again is first tried briefly."""
        known = [front for front in (*self.leading, *self.following) if front.wave.setting.ahead is chosen.ahead]
        if self.brief or any(front.kind == "pulled" for front in known):
            found = any_front(replace(chosen, brief=True), seed)
            if self.brief or found is None or any(self._same(found, front) for front in known):
                return found
            if whole := with_its_wake(found):
                return whole
        return any_front(chosen, seed)

    def attempt_from_simulation(self) -> None:
        """The last resort, since it compiles the model and takes seconds."""
        from epifront.waves.simulated import simulated_guess

        dynamics = self.dynamics
        try:
            guess = simulated_guess(dynamics)
        except Unsolved as failure:
            self.unsolved.append(failure)
            return
        if guess is None:
            # What never settled in the moving frame, or stood still there, was an outbreak that dies out.
            still = STANDSTILL * self._scales.length / self._scales.time
            self.unsolved = [failure for failure in self.unsolved if dynamics.edge or abs(failure.speed) > still]
            return
        # A strain that is far behind plays no part in the front.
        peaks = guess.values.max(axis=0)
        seed = np.where(dynamics.free.state > 0, guess.values[-1], peaks * (peaks > _FAINT * self._scales.densities))
        outruns_drag = bool(dynamics.edge and dynamics.edge.share(guess.speed) > 1 + _SAME_GRID_SPEED)
        chosen = setting(dynamics, self._scales, dynamics.free.state, seed, outruns_drag=outruns_drag)
        try:
            found = selected(first_wave(replace(chosen, brief=self.brief), guess))
        except (NoSolution, np.linalg.LinAlgError) as error:
            self.unsolved.append(Unsolved(str(error), guess.speed, coarse_error(chosen, guess)))
            return
        self._keep(found, dynamics.free.state)
        self.unsolved = [failure for failure in self.unsolved if failure.speed > found.wave.speed]

    @property
    def is_in_doubt(self) -> bool:
        """Whether the leading edge, or a seed that could not be solved, shows a faster front than any found."""
        if not self.leading:
            return bool(self.unsolved or self.dynamics.edge)
        speed = self.leading[0].wave.speed
        faster = any(failure.speed - failure.error > speed for failure in self.unsolved)
        return faster or self.leading[0].is_outrun

    def is_plainly_slower(self, failure: Unsolved) -> bool:
        """As the second front of a staged invasion is. Among several strains, a narrow and faster one can hide."""
        return len(self.dynamics.invasion.tails) == 1 and failure.speed + failure.error < self.leading[0].wave.speed

    def _keep(self, found: Connection | None, ahead: Array) -> Connection | None:
        dynamics, is_leading = self.dynamics, ahead is self.dynamics.free.state
        known = self.leading if is_leading else self.following
        if found is None or any(self._same(found, other) for other in known):
            return None
        if not is_leading and same_state(dynamics, found.behind, ahead):
            return None
        known.append(found)
        known.sort(key=lambda front: -front.wave.speed)
        return found

    def _same(self, one: Connection, other: Connection) -> bool:
        margin = (
            _SAME_SPEED * abs(one.wave.speed - one.wave.setting.frame)
            + one.solution.speed_error
            + other.solution.speed_error
        )
        same_ends = one.wave.setting.ahead is other.wave.setting.ahead
        if one.behind is not None and other.behind is not None:
            same_ends &= one.kind == other.kind == "pulled" or same_state(self.dynamics, one.behind, other.behind)
        return same_ends and abs(one.wave.speed - other.wave.speed) <= margin

    def follow(self, front: Connection, earlier: Forerunner | None = None) -> None:
        """Seek fronts that invade the state which this one leaves. `earlier` is the front that this one follows."""
        dynamics = self.dynamics
        ahead = next((state for state in dynamics.endemic if same_state(dynamics, state, front.behind)), None)
        # What an epidemic leaves of a closed population is not listed, and may yet feed another strain.
        is_listed = ahead is not None
        ahead = ahead if is_listed or not isinstance(front.wave.behind, Projection) else front.behind
        if ahead is None or any(ahead is other.wave.setting.ahead for other in self.following):
            return
        forerunner, least = as_forerunner(front, earlier), -np.inf
        inherited = 0.0 if is_listed else _SENSITIVITY * front.solution.error
        for seed in seeds_behind(ahead, front, forerunner, is_listed):
            if not (second := self.attempt(ahead, seed, forerunner=forerunner, inherited=inherited)):
                continue
            if second.wave.speed < least:
                # A faster strain gets there first, so this one meets another state.
                self.following = [other for other in self.following if other is not second]
                continue
            if second.wave.setting.unstable and not ahead[second.wave.setting.lead]:
                least = second.wave.speed
            if forerunner and may_ride(second, in_full(front), forerunner):
                self.riding.append(second)
            self.follow(second, forerunner)


def spreads(dynamics: LocalDynamics) -> bool:
    """Whether infection moves in a way that can give a front a width, and is not just carried along."""
    numerics, infected = dynamics.numerics, dynamics.free.infected
    if numerics.diffuses[infected].any() or dynamics.edge or (numerics.is_nonlocal and numerics.moves[infected].any()):
        return True
    return bool(numerics.moves[infected].any() and (dynamics.linear_speed is None or not numerics.transport.is_linear))


def leaves_a_mark(dynamics: LocalDynamics) -> bool:
    """Whether the edge is washed back over hosts that never recover, so that no steady front can form."""
    if not (edge := dynamics.edge) or not dynamics.free.linearisation.system.drifts:
        return False
    hosts = dynamics.free.linearisation.moving(~dynamics.free.infected & ~dynamics.counters)[1]
    for _, block in hosts.blocks if len(hosts) else ():
        mode = leading_mode(block)
        if abs(mode.root) <= mode.error and block.group_velocity(0.0, 0.0).real > edge.speed:
            return True
    return False


def _distributions_that_act(numerics: Numerics, densities: Array) -> list[int]:
    """Not those whose weight is zero at these values, as random states show."""
    if not numerics.system.convolutions:
        return []
    shares = np.exp(np.random.default_rng(0).uniform(-8, 2, (len(numerics.sources), _TRIAL_STATES)))
    with np.errstate(all="ignore"):
        slopes = numerics.jacobian(densities[numerics.sources, None] * shares)[:, numerics.size :]
    return sorted(
        {
            index
            for lag, slope in zip(numerics.system.lags, slopes.swapaxes(0, 1), strict=True)
            if slope.any()
            for index in lag.through
        }
    )


def _obstacle(numerics: Numerics, densities: Array) -> str | None:
    """Why the wave equations cannot be solved, whatever the seed."""
    system = numerics.system
    for index in _distributions_that_act(numerics, densities):
        # A tail that is fat only backwards reaches the wake, and leaves the leading edge alone.
        if not numerics.distributions[index].density.limits[1] > 0:
            return f"{system.distributions[index].name} has a fat tail, so the front has no exponential one"
    jumps = conditions([*system.exact_rates, *(convolution.argument for convolution in system.convolutions)], Jump)
    if any(
        test.has(*(convolution.symbol for convolution in system.convolutions)) for test in jumps if system.convolutions
    ):
        return "a rate jumps as a kernel's or a delay's integral changes"
    return None


@lru_cache(maxsize=8)
def select(dynamics: LocalDynamics, brief: bool, may_sketch: bool = True) -> Selection:
    """A `brief` one seeks only the leading fronts, and only their speeds and kinds."""
    selection, free = Selection(dynamics, brief, may_sketch), dynamics.free
    if not (spreads(dynamics) and (dynamics.linear_speed is not None or large_outbreak_reason(dynamics))):
        return selection
    require_well_posed(dynamics.numerics, dynamics.states)
    if leaves_a_mark(dynamics):
        return selection
    if obstacle := _obstacle(dynamics.numerics, model_scales(dynamics).densities):
        return replace(selection, unsolved=[Unsolved(obstacle, np.nan)])
    with serial_and_silent():
        seeds = dynamics.lasting[-MOST_SEEDS:] or [free.state + dynamics.large_introduction]
        for seed in seeds:
            selection.attempt(free.state, seed)
        for seed in large_seeds(dynamics, seeds, selection.leading):
            selection.attempt(free.state, seed)
        speeds, edge = [front.wave.speed for front in selection.leading], dynamics.edge
        if edge and not any(abs(edge.share(speed) - 1) < _SAME_SPEED for speed in speeds):
            # A tiny introduction may form a slower front than those found, or bring a faster strain.
            tiny = 1e-3 * np.isin(np.arange(len(free.state)), edge.members) * dynamics.large_introduction
            selection.attempt(free.state, free.state + tiny, optional=bool(speeds))
        if selection.is_in_doubt or not all(map(selection.is_plainly_slower, selection.unsolved)):
            selection.attempt_from_simulation()
        for front in () if brief else selection.leading:
            try:
                selection.follow(front)
            except ConvergenceError as error:
                # The leading front stands, whatever becomes of the state that it leaves.
                selection.unsolved_following.append(Unsolved(str(error), np.nan))
    return selection


def in_full(front: Connection) -> Connection:
    """With its whole profile. If a sketch cannot be refined, the search is made again with all that it can try."""
    try:
        with serial_and_silent():
            return front.refined
    except (NoSolution, np.linalg.LinAlgError) as failure:
        setting, again = front.wave.setting, select(front.wave.setting.dynamics, False, may_sketch=False)
        for other in (*again.leading, *again.following):
            is_as_fast = abs(other.wave.speed - front.wave.speed) <= _SAME_SPEED * setting.speed_scale
            if is_as_fast and same_state(setting.dynamics, other.wave.setting.ahead, setting.ahead):
                return other
        raise ConvergenceError(f"the front's profile could not be refined ({failure}). Use simulate.") from None

"""Whether a periodic front is pulled or pushed, and the speed of one that is not pulled.

Beyond the window the tail is made to fall exactly as the linear edge's does. At the border between pulled and pushed
that is the true tail, so in the window a pulled front is then slower than the linear speed and a pushed one faster,
by a margin that a coarse run can show. Where that margin is slow to show, it is enough that infection has stayed
below its linear rates.

A pushed or bistable front is then given its own, steeper tail, and refined.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epifront.errors import ConvergenceError
from epifront.periodic.edges import invasion_of
from epifront.periodic.period_map import PeriodMap
from epifront.periodic.torus import Torus
from epifront.waves.periodic.mean_speed import Extinct, Measured, measured
from epifront.waves.periodic.own_tail import consistent_decay, mismatch, sensitivity
from epifront.waves.periodic.plan import COARSE, FINER, Plan, Refinement
from epifront.waves.periodic.run import Budget, OutOfWork, Run, Unbounded
from epifront.waves.periodic.tangent import Tangent

AIM, BRIEF_AIM = 1e-6, 1e-4
# The highest polynomial in an element may have this share of a compartment's peak, in the coarse run.
_RESOLVED, _MOST_HALVINGS = 0.04, 3
# A leading edge that is this much shallower than the front is wide hints at a pushed front, which is tried first.
_SHALLOW = 0.3
# As shares of the speed: a gain over the linear one that is plainly a push, and one below which the tail matters much.
_PLAIN_GAIN, _SLIGHT_GAIN = 0.05, 0.1
# In the front's own times: how long it takes to form, and to settle again on a finer mesh.
_FORMING, _RESETTLING = 12, 6
# What is left of a transient has been seen to be twice its estimate.
_CAUTION = 3.0
_MOST_TAILS = 8
# The share of a correction that is in doubt, once two runs have given its slope.
_SECANT_DOUBT = 0.3
# A pulled front's profile shows so many times the wake that its speed needs.
_WAKE = 2.0


@dataclass(frozen=True)
class Found:
    """The last `run` of the `search` has the speed `measured`. If the front `is_pulled`, that is below its true one.

    If not, `speed` has a `correction` for a tail that did not quite fit.
    """

    search: "Search"
    run: Run
    measured: Measured
    error: float
    is_pulled: bool = False
    correction: float = 0.0

    @property
    def speed(self) -> float:
        return self.measured.speed + self.correction


class Search:
    """`aim` is for the relative error of a speed that is not the linear one."""

    def __init__(self, plan: Plan, budget: Budget, aim: float) -> None:
        self.plan, self._budget, self._aim = plan, budget, aim

    def front(self, known: float) -> Found | None:
        """None if it has the speed that is already `known`. One that is slower is not refined."""
        plan, edge = self.plan, self.plan.edge
        steep = min(1 / plan.length, 0.8 * min(tail.steepest for tail in plan.tails))
        if not edge or edge.decay < _SHALLOW * steep:
            found = self._from_seed(steep, 0.0)
            if not edge or found.measured.speed > edge.speed + 10 * found.error:
                return self._refined(found, known)
        found = self._from_seed(edge.decay, edge.speed)
        if self._is_below_tangent(found.run, found.measured):
            return replace(found, is_pulled=True)
        if self._is_outrun(found.measured):
            return found
        for refinement in FINER:
            gain, doubt = found.measured.speed - edge.speed, found.error + found.measured.error
            if gain > doubt:
                return self._refined(found, known)
            # Near the border, a pushed front gains only the square of what the window shows.
            nearness = (abs(gain) + 2 * found.error) / plan.speed * found.run.setting.ahead * edge.decay
            if -gain > doubt or nearness**2 < self._aim / 4:
                return replace(found, is_pulled=True)
            found = self._again(found, refinement, edge.decay)
        raise ConvergenceError("it is too near the border between pulled and pushed")

    def _from_seed(self, decay: float, speed: float) -> Found:
        """On a mesh that is halved until it resolves the front."""
        plan, halvings = self.plan, 0
        while True:
            run = Run(
                plan.dynamics, plan.setting(COARSE, decay, speed), plan.sizes, plan.start(decay, speed), self._budget
            )
            if plan.has_linear_tail(decay):
                run.tangent = Tangent(plan.dynamics, run.setting.lead)
            if halvings == _MOST_HALVINGS:
                return self._found(run, COARSE, measured(run, partial(self._is_enough, run, COARSE)))
            try:
                if found := self._if_resolved(run):
                    return found
            except ConvergenceError as error:
                # An outbreak that explodes or dies out may be the mesh's doing, and is believed the second time.
                if isinstance(error, OutOfWork) or (halvings and isinstance(error, Unbounded | Extinct)):
                    raise
            plan.width, halvings = run.window.mesh.widths.max() / 2, halvings + 1

    def _if_resolved(self, run: Run) -> Found | None:
        def is_rough(so_far: Measured) -> bool:
            return so_far.duration > (_FORMING - 2) * self.plan.time and run.roughness > _RESOLVED

        if self._misjudged(run) >= 2 * COARSE.error * self.plan.speed:
            return None
        last = measured(run, lambda so_far: is_rough(so_far) or self._is_enough(run, COARSE, so_far))
        return None if is_rough(last) else self._found(run, COARSE, last)

    def _again(self, last: Found, refinement: Refinement, decay: float) -> Found:
        plan = self.plan
        setting = plan.setting(refinement, decay, last.measured.speed)
        run = Run(plan.dynamics, setting, plan.sizes, last.run.as_start(decay), self._budget)
        return self._found(run, refinement, measured(run, partial(self._is_enough, run, refinement)))

    def _found(self, run: Run, refinement: Refinement, last: Measured) -> Found:
        return Found(self, run, last, last.error + refinement.error * self.plan.speed + self._misjudged(run))

    def _misjudged(self, run: Run) -> float:
        """By how much the window's mesh is wrong about the linear speed in a patchy habitat."""
        dynamics, edge = self.plan.dynamics, self.plan.edge
        if not (edge and dynamics.periods.space and self.plan.has_linear_tail(run.setting.decay)):
            return 0.0
        fine, free = dynamics.resolution.torus(edge.tail.level), dynamics.free_state
        torus = Torus(fine.time, run.window.cell, run.setting.accuracy.neglected, fine.is_steady)
        values = torus.completed(dynamics.equations, dynamics.with_trace(free._replace(state=free.on(torus))))
        slopes = torus.slopes(dynamics.equations, values)
        mode = PeriodMap(torus, dynamics.equations, slopes, edge.tail.members, edge.decay).modes()[0]
        return abs(mode.exponent.real / edge.decay - edge.speed)

    def _is_below_tangent(self, run: Run, so_far: Measured) -> bool:
        """Through a whole period of the seasons, and over a whole cell."""
        space = self.plan.dynamics.periods.space
        has_crossed = not space or so_far.duration * self.plan.speed > space.length
        return bool(run.tangent and run.tangent.holds and has_crossed)

    def _is_outrun(self, so_far: Measured) -> bool:
        """Whether another strain's leading edge is plainly faster, so that this front's own kind does not matter."""
        fastest, margin = invasion_of(self.plan.dynamics).edge, _PLAIN_GAIN * self.plan.speed
        is_other = fastest and fastest.tail not in self.plan.tails
        return bool(fastest and is_other and so_far.speed + 3 * so_far.error + margin < fastest.speed)

    def _is_enough(self, run: Run, refinement: Refinement, so_far: Measured) -> bool:
        plan, edge, (speed, error, duration, *_) = self.plan, self.plan.edge, so_far
        if edge and plan.has_linear_tail(run.setting.decay):
            if duration >= 1.5 * plan.evening and (self._is_below_tangent(run, so_far) or self._is_outrun(so_far)):
                return True
            # Only the sign of its gain is wanted.
            if (gain := speed - edge.speed) > _PLAIN_GAIN * plan.speed:
                return error < gain / 20 and duration >= _FORMING * plan.time
            return duration >= 1.5 * plan.evening and error < max(abs(gain), refinement.error * plan.speed) / 3
        if refinement is COARSE:
            aim, least = 4 * COARSE.error * plan.size_of(speed), _FORMING * plan.time
        else:
            aim, least = max(self._aim / 12, refinement.error / 100) * plan.size_of(speed), _RESETTLING * plan.time
        if edge and refinement is not COARSE:
            # Until its tail fits its speed it will be run again. The nearer the linear speed, the slower that settles.
            aim = max(aim, mismatch(plan, run.setting.decay, speed, sensitivity(plan, run.setting, speed)) / 30)
            least = max(least, min(plan.evening, 2 / (max(speed - edge.speed, 1e-300) * edge.decay)))
        # If the mesh shakes it, a finer one does better than a longer run.
        return (error <= aim and duration >= least) or (so_far.is_noisy and duration >= 4 * least)

    def _refined(self, found: Found, known: float) -> Found | None:
        plan, edge, fastest = self.plan, self.plan.edge, invasion_of(self.plan.dynamics).edge
        slope = sensitivity(plan, found.run.setting, found.speed)
        found = replace(found, error=found.error + mismatch(plan, found.run.setting.decay, found.speed, slope))
        if abs(found.speed - known) <= 3 * found.error:
            return None
        if edge and found.speed < edge.speed + _SLIGHT_GAIN * plan.speed:
            edge.tail.level = max(edge.tail.level, edge.tail.fine_level)
        for refinement in FINER:
            if found.speed + 3 * found.error < max(known, fastest.speed if fastest else known):
                break
            try:
                finer = self.with_own_tail(found, refinement)
            except OutOfWork:
                break
            if found.measured.is_blocked and finer.measured.is_blocked:
                return replace(finer, error=0.0)
            change = abs(finer.speed - found.speed)
            found = replace(finer, error=finer.error + change + 5 * refinement.tolerance * plan.speed)
            aim = self._aim * plan.size_of(found.speed)
            # The sites of a lattice cannot be refined.
            is_hopeless = self._budget.left < 0 or (plan.dynamics.lattice and finer.error > aim)
            if found.error <= aim or is_hopeless:
                break
        return found

    def with_own_tail(self, found: Found, refinement: Refinement) -> Found:
        """Run again until the tail fits the speed, by the secant method. The error leaves out that of the mesh."""
        plan = self.plan
        slope = sensitivity(plan, found.run.setting, found.measured.speed)
        for attempt in range(_MOST_TAILS):
            given, speed = found.run.setting.decay, found.measured.speed
            decay = consistent_decay(plan, given, speed, slope)
            found = self._again(found, refinement, decay)
            slope = sensitivity(plan, found.run.setting, found.measured.speed)
            is_secant = bool(attempt) and decay != given
            if is_secant:
                slope = float(np.clip((found.measured.speed - speed) / (decay - given), 3 * slope, slope / 3))
            correction = slope * (consistent_decay(plan, decay, found.measured.speed, slope) - decay) if slope else 0.0
            misfit = abs(correction) * (_SECANT_DOUBT if is_secant else 1.5)
            if misfit < self._aim / 5 * plan.size_of(found.measured.speed):
                break
        return replace(found, error=_CAUTION * found.measured.error + misfit, correction=correction)

    def at_linear_speed(self, found: Found) -> Found:
        """A pulled front again, for its profile: with a longer wake, and the tail that lets it keep its true speed."""
        plan, edge, setting, periods = self.plan, self.plan.edge, found.run.setting, self.plan.dynamics.periods
        seasons = periods.time
        assert edge
        lag, usual_lag = (
            max(edge.speed - found.measured.speed, 0.0),
            np.pi**2 / 4 * plan.spread / edge.decay / (setting.ahead + setting.behind / 2) ** 2,
        )
        is_vague = found.measured.error > max(lag, usual_lag)
        lag = usual_lag if is_vague else lag
        # Held back, its tail is exp(-decay x) times a quarter of a sine; free, times a straight line.
        decay = max(edge.decay - 2 / np.pi * np.sqrt(edge.decay * lag / plan.spread), 0.7 * edge.decay)
        behind = _WAKE * setting.behind + found.run.window.mesh.period + edge.tail.swing(edge.decay)
        setting = replace(setting, decay=decay, behind=behind)
        least, aim = max(0.6 * found.measured.duration, 1.5 * behind / plan.speed), lag / 5 + 1e-4 * plan.speed
        try:
            run = Run(plan.dynamics, setting, plan.sizes, found.run.as_start(), self._budget)
            if is_vague or (seasons and (periods.space or lag < 4 * COARSE.error * plan.speed)):
                # Its speed would take long to measure again, so the run only fills the longer wake.
                run.go_on(max(behind / plan.speed, seasons.length if seasons else 0.0))
                return replace(found, run=run, measured=Measured(edge.speed, lag / 2, found.measured.duration))
            last = measured(run, lambda so_far: so_far.duration >= least and so_far.error < aim)
        except ConvergenceError:
            return found
        return replace(found, run=run, measured=last)

"""Advancing any backend with steps whose error is controlled."""

import math
from bisect import bisect_right
from collections.abc import Callable
from operator import gt

import numpy as np

from epifront.arrays import Array
from epifront.errors import BlowUpError, ConvergenceError
from epifront.model.scope import T
from epifront.simulation.arrivals import infection, note_arrivals
from epifront.simulation.backend import Attempt, Backend
from epifront.simulation.environment import SAME_TIME, is_now
from epifront.simulation.history import echoes
from epifront.simulation.landmarks import equation_parts, landmarks
from epifront.simulation.repeating.clock import seasonal_marks

# The usual margin of a step controller, and the most by which it lengthens or shortens a step at once.
_SAFETY, _MOST_GROWTH, _MOST_CUT = 0.9, 4.0, 10.0
# Shorter steps, as a share of the time, are lost in its rounding. So many of them may pass, to cross a singular point.
_SMALLEST_STEP, _MOST_FAILURES = 1e-13, 200
# Stiffness and the outbreak's reach change slowly, and cost about a step to look at.
_STEPS_PER_REVIEW, _STEPS_PER_WIDENING = 16, 4
# A run is given up if, at the rate of its last steps, it would take hours.
_STEPS_PER_FORECAST, _MOST_STEPS = 20_000, 2e7
# In the model's own scales: a density that ends a run, and a density or a rate that shows a breakdown to be a blow-up.
_UNBOUNDED, _OUTSIZED, _SURGING = 1e100, 1e3, 1e7


class Driver:
    """Call `begin` or restore the backend; then `head_for` a time, and `step` until it is reached.

    `make_room` widens the backend's grid if the outbreak nears an end.
    """

    def __init__(self, backend: Backend, make_room: Callable[[Backend], None] | None = None) -> None:
        self.backend, self.problem, self._make_room = backend, backend.problem, make_room
        self._ceilings, self._failures = (_UNBOUNDED * self.problem.scales.densities).tolist(), 0
        self._keeps_maps = self.problem.dates_arrivals and not backend.keeps_maps

    def begin(self) -> None:
        self.backend.sampler.shape_hosts(self.backend.state)
        self._change_environment()
        self.backend.begin()
        if self.problem.numerics.is_nonlocal:
            self._note_start()

    def _note_start(self) -> None:
        """Renewals and cohorts have only now got their values."""
        self._note_peaks([float(field.max()) for field in self.backend.state])
        if self._keeps_maps:
            self.backend.maps[:] = 0.0
            note_arrivals(self.backend, 0.0, np.zeros(self.backend.grid.shape))

    def head_for(self, until: float) -> None:
        """Find the times that steps land on: switches, events, quick changes in a source, and echoes through delays."""
        problem, backend, now = self.problem, self.backend, self.backend.control.time
        switches, changes = self._marks(until)
        sources = np.r_[switches, problem.environment.times]
        stops = np.unique(np.r_[echoes(sources, problem.delays, backend.history.echoes), changes])
        stops = stops[(stops > now) & (stops < until * (1 - SAME_TIME))]
        self._stops = [*stops[np.diff(stops, prepend=now) > SAME_TIME * stops].tolist(), until]
        self._until, self._forecast_at = until, (backend.control.steps, now)
        backend.history.expect(sources, self._stops)

    def _marks(self, until: float) -> tuple[Array, Array]:
        """When the equations or the given history switch, the start included, and when they change quickly."""
        problem, places = self.problem, self.backend.grid.probes
        if problem.generations:
            return np.zeros(0), np.zeros(0)
        if problem.repetition and problem.repetition.seasons:
            switches, changes = seasonal_marks(problem.repetition, until, places)
        else:
            switches, changes, _ = landmarks(problem.model, equation_parts(problem.model), T, (0.0, until), places)
        given, span = list(problem.history.expressions.values()), (-problem.delays.max(initial=0), 0.0)
        past = landmarks(problem.model, given, T, span, places)
        echoed = np.add.outer(past.changes, problem.delays).ravel()
        return np.r_[0.0, switches, past.switches], np.r_[changes, echoed]

    def step(self, target: float) -> Attempt:
        """One step, which does not pass `target`."""
        backend, control = self.backend, self.backend.control
        stop = self._stops[bisect_right(self._stops, control.time)]
        end = stop if stop < target * (1 + SAME_TIME) else target
        if self._make_room and (self.problem.generations or control.steps % _STEPS_PER_WIDENING == 0):
            self._make_room(backend)
        if control.steps % _STEPS_PER_REVIEW == 0:
            control.stable = 0.0
        backend.prepare(left := end - control.time)
        earlier, before = control.time, infection(backend, backend.state) if self._keeps_maps else None
        step, attempt, accurate = self._accepted_step(left)
        control.time, control.steps = end if step == left else control.time + step, control.steps + 1
        self._note_peaks(attempt.peaks)
        for index, where in backend.accept(attempt, control.time == stop).items():
            control.driven_negative.setdefault(self.problem.model.compartments[index], f"t = {control.time:.4g}{where}")
        if before is not None:
            note_arrivals(backend, earlier, before)
        backend.history.add(control.time, backend.state, attempt.segment, accurate)
        if control.time == stop:
            control.stable = 0.0
            if any(is_now(stop, time) for time in self.problem.environment.times):
                self._change_environment()
            backend.pass_break()
            backend.history.pass_stop(stop, backend.state)
        if control.steps - self._forecast_at[0] >= _STEPS_PER_FORECAST:
            self._forecast()
        return attempt

    def _accepted_step(self, left: float) -> tuple[float, Attempt, float]:
        """Its length, its outcome, and the step that accuracy alone would allow."""
        backend, control, growth = self.backend, self.backend.control, _MOST_GROWTH
        smallest = _SMALLEST_STEP * max(control.time, min(self.problem.scales.time, self._until))
        while True:
            longest = backend.history.limit(control.time, min(control.wanted, backend.longest_step()))
            # Equal steps leave no sliver at the end. With dense output only the last two are evened, since a change
            # of step shows in the front's position and so in the error of its speed.
            is_far = backend.interpolates and left >= 1.5 * longest
            step = longest if is_far else left / max(math.ceil(left / longest - 1e-9), 1)
            attempt = backend.attempt(step)
            proposal = step * _SAFETY * max(attempt.error, 1e-16) ** -attempt.exponent
            if attempt.error <= 1 or min(step, longest) <= smallest:
                break
            control.wanted, growth = max(proposal, step / _MOST_CUT, smallest), 1.0
        self._failures = self._failures + 1 if attempt.error > 1 or proposal < _MOST_CUT * smallest else 0
        if attempt.error == math.inf or self._failures > _MOST_FAILURES or any(map(gt, attempt.peaks, self._ceilings)):
            raise self._breakdown(attempt)
        # A step that something else has cut short says little of what accuracy allows.
        wanted = max(proposal, control.wanted) if proposal > 2 * step else proposal
        control.wanted = max(min(wanted, growth * control.wanted), smallest)
        return step, attempt, proposal

    def _note_peaks(self, peaks: list[float]) -> None:
        control = self.backend.control
        control.peaks, control.highest_ever = peaks, list(map(max, peaks, control.highest_ever or peaks))

    def _change_environment(self) -> None:
        backend, problem = self.backend, self.problem
        backend.settle()
        state, time = backend.state, backend.control.time
        problem.environment.act(backend.grid, time, state, problem.outbreak, problem.scales.length)
        self._note_peaks([float(field.max()) for field in state])
        backend.refresh()
        if self._keeps_maps:
            note_arrivals(backend, time, np.zeros(backend.grid.shape))

    def _forecast(self) -> None:
        control = self.backend.control
        if (self._until - control.time) * _STEPS_PER_FORECAST > _MOST_STEPS * (control.time - self._forecast_at[1]):
            raise ConvergenceError(
                f"steps have shrunk to {min(control.wanted, self.backend.longest_step()):.2g} at t = "
                f"{control.time:.5g}, too short to reach t = {self._until:g}. Try a shorter --until or a looser "
                "--tolerance."
            )
        self._forecast_at = control.steps, control.time

    def _breakdown(self, attempt: Attempt) -> ConvergenceError:
        self.backend.before_breakdown()
        names, scales, time = self.problem.model.compartments, self.problem.scales, self.backend.control.time
        state, places = self.backend.state.reshape(len(names), -1), self.backend.grid.places
        with np.errstate(all="ignore"):
            rates = self.problem.numerics.rates(np.maximum(state, 0), t=time, **places)
            excess = np.fmax(state / _OUTSIZED, rates * scales.time / _SURGING) / scales.densities[:, None]
        if excess.max() > 1 and time > 0:
            index = int(excess.max(axis=1).argmax())
            tied = np.flatnonzero(excess[index] >= excess[index].max() * (1 - 1e-9))
            central = tied[sum(axis[tied] ** 2 for axis in places.values()).argmin()]
            return BlowUpError(names[index], time, *(float(axis[central]) for axis in places.values()))
        where, advice = "", "for a division by zero, or a root or logarithm of a negative."
        if culprit := next(zip(*np.nonzero(~np.isfinite(rates)), strict=True), attempt.worst):
            where = "".join(f", {name} = {axis[culprit[1]]:.4g}" for name, axis in places.items())
            where += f", where {names[culprit[0]]} = {state[culprit]:.4g}"
        return ConvergenceError(f"no step succeeds at t = {time:.5g}{where}. Check the equations {advice}")

"""Explicit steps over the whole grid, or implicit ones where stability holds those far back."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backend import Attempt, Backend, Control, Orders, Plan, Resolution
from epifront.simulation.backends.general import steppers
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.backends.general.limits import crossing_rates, require_well_posed_on
from epifront.simulation.backends.general.loops import NEGLIGIBLE
from epifront.simulation.backends.line.steppers import loops_for_steps
from epifront.simulation.checkpoints import Saved
from epifront.simulation.history import Pad, SampledHistory
from epifront.simulation.memory import available_memory, memory_shortage, sampled_history_bytes
from epifront.simulation.options import DEFAULT_TOLERANCE
from epifront.simulation.problem import Problem

# Shares of a compartment's peak below which errors are absolute. The leading edge sets a pulled front's speed.
_TAIL_FLOOR, _BULK_FLOOR = 1e-4, 3e-2
# An explicit step may carry this many cells, and this many times the lifetime of the quickest reaction.
_CELLS_PER_STEP, _LIFETIMES_PER_STEP = 2.0, 6.0
# The step's tolerance on the coarsest grid.
_TOLERANCE = 3e-4
_TRIAL_STEPS, _STEPS_PER_REVIEW, _COARSEST_SOFTNESS = 6, 4, 4e-4


class FiniteVolumes(Backend):
    """The loops work on `nodes`, which is `state` by cell and then by compartment.

    `implicit_steps` is -1 while steps are explicit.
    """

    name, order, first_step = "volumes", 4, 1e-3
    history: SampledHistory
    # That a run takes on the coarsest grid.
    fewest_steps = 64
    # Less than this share below zero is a step's own error, and no sign of a flow out of an empty compartment.
    least_drain = 1e-6

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        size, needed = problem.numerics.size, self.bytes_needed(problem, plan)
        spare, self.scales = available_memory() - sum(needed), problem.scales.densities
        self.history = SampledHistory(self.sampler, problem.remembered, needed[1] + spare, self.tolerance)
        self._may_be_implicit = 8 * math.prod(self.grid.shape) * size * (14 * size + 16) < spare
        is_sampled = problem.options.sides or problem.environment.varying
        self._hold(self.sampler.start() if is_sampled else problem.initial.on(self.grid).T)
        # An end that copied a trace of infection into the far field would let it grow there, and blow back in.
        self._absent = problem.infected & (self.nodes[[0, -1]] == 0) & problem.stays_free_far_off
        self._use_grid()
        self._loops = loops_for_steps()
        self.softness, self._reach = _COARSEST_SOFTNESS * plan.fineness**2, np.zeros(len(self.equations.loops.jumps))
        self.implicit_steps, self.next_trial = -1, 16
        # Landing on snapshots would change the steps, which shows in a front's speed. Arrivals would need too many.
        self.interpolates = not problem.dates_arrivals
        # A trace that no error estimate sees must still grow at the right rate, and all steps shorten on a finer grid.
        growing = 6 * problem.scales.time * self.tolerance**0.25 if problem.scales.unstable else math.inf
        self._longest = min(
            growing, problem.duration / self.fewest_steps * min(self.tolerance / _TOLERANCE, 1.0) ** 0.25
        )

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        wanted = problem.options.tolerance or DEFAULT_TOLERANCE
        if problem.options.sides:
            return Resolution(0.75, _TOLERANCE, 4, min(wanted / DEFAULT_TOLERANCE, 1.0) ** (1 / 8))
        return Resolution(0.5, min(_TOLERANCE, 100 * wanted), 3)

    @classmethod
    def orders(cls, problem: Problem, control: Control) -> Orders:
        """Walls and uneven movement leave second order, which coarse grids miss a little if it depends on densities."""
        if problem.is_only_carried:
            # What the grid smears ahead of the jump grows there, and leads it.
            return Orders(0.5, 0.5, 3.0)
        if not problem.smooth or control.driven_negative:
            return Orders(1.5 if problem.options.sides else 1.0, 0.6, 3.0)
        return Orders(2.0 if problem.numerics.transport.is_linear else 1.7, 0.6, 3.0)

    @classmethod
    def shortage(cls, problem: Problem, plan: Plan) -> str | None:
        fields, history = cls.bytes_needed(problem, plan)
        return memory_shortage(plan.grid, fields + history, history, available_memory())

    @classmethod
    def bytes_needed(cls, problem: Problem, plan: Plan) -> tuple[float, float]:
        """For explicit steps and their review, and for the history."""
        environment, cells = problem.environment, math.prod(plan.computed.shape)
        layers = 12 + 4 * (len(environment.movement) + len(environment.replaceable)) + 3 * len(environment.varying)
        return 8.0 * cells * (16 * problem.numerics.size + layers), sampled_history_bytes(problem, plan)

    def _hold(self, state: Array) -> None:
        self.nodes = np.ascontiguousarray(state.reshape(len(state), -1).T)
        self.state = self.nodes.T.reshape(-1, *self.grid.shape)

    def _new_equations(self) -> Equations:
        return Equations(self.problem, self.grid, self.history, self._absent)

    def _stage_cost(self) -> float:
        (cells, size), fluxes = self.nodes.shape, len(self.equations.flow.axes) * int(self.problem.moves.sum())
        return float(20 + 40 * np.count_nonzero(self.problem.delays) + cells * (0.004 * size + 0.008 * fluxes))

    def _use_grid(self) -> None:
        self.equations = self._new_equations()
        self.weights, (cells, size) = self.equations.flow.volumes, self.nodes.shape
        axes, moving = len(self.equations.flow.axes), int(self.problem.moves.sum())
        # Measured microseconds for an explicit step and for an implicit one.
        stage = self._stage_cost()
        solving = axes * (300 + 100 * moving + cells * (0.05 * size + 0.03 * size**2 + 0.001 * size**3))
        self._costs = 150 + 10 * stage, 150 + 4 * stage + solving

    def widen(self, left: int, right: int, pad: Pad) -> None:
        super().widen(left, right, pad)
        self._hold(self.state)
        self._use_grid()
        self.refresh()

    def refresh(self) -> None:
        self.equations.refresh(self.control.time, self.nodes)

    def prepare(self, left: float) -> None:
        control, equations = self.control, self.equations
        ahead = min(control.wanted, left, self._longest)
        equations.piece = control.time + ahead / 2
        if self.problem.jumps.any:
            equations.spread_jumps(control.time, self.nodes, self.softness, self._reach)
        is_due = equations.flow.code.changes and not control.steps % _STEPS_PER_REVIEW
        if is_due or not control.stable:
            control.stable = self._stable_step(ahead)
            self._choose_method()

    def _stable_step(self, ahead: float) -> float:
        """The longest explicit step that keeps densities non-negative, now and a little `ahead`."""
        time, equations = self.control.time, self.equations
        crossings = np.zeros(len(self.scales))
        for when in (time, time + ahead) if self.problem.movement_has_time else (time,):
            along_axes = equations.flow.linearised(when, equations.piece, self.nodes) if equations.flow.moves else []
            for found in along_axes:
                require_well_posed_on(self.problem, self.grid, found, when)
            crossings = np.maximum(crossings, sum(map(crossing_rates, along_axes)))
        losses = np.abs(equations.reaction_jacobian(time, self.nodes)[:, equations.loops.entries.diagonal()])
        losses.ravel()[equations.frozen] = 0.0
        rates = crossings / _CELLS_PER_STEP + losses.max(axis=0) / _LIFETIMES_PER_STEP
        return float(1 / (rates.max() + 1e-300))

    def _choose_method(self) -> None:
        """Try implicit steps where accuracy would let them pay, and less often each time that they do not."""
        control = self.control
        pays = min(control.wanted, self._longest) > max(self._costs[1] / self._costs[0], 2.0) * control.stable
        if self.implicit_steps >= _TRIAL_STEPS and not pays:
            self.implicit_steps, self.next_trial = -1, int(1.3 * control.steps) + 100
        elif self.implicit_steps < 0 and pays and control.steps >= self.next_trial and self._may_be_implicit:
            self.implicit_steps, control.stiff = 0, True

    def longest_step(self) -> float:
        return self._longest if self.implicit_steps >= 0 else min(self._longest, self.control.stable)

    def _stepper(self, is_implicit: bool) -> Callable[[float], tuple[Array, Array]]:
        """From now, the nodes after a step of any length, and their error."""
        method = steppers.implicit if is_implicit else steppers.explicit
        return partial(method, self.equations, self.control.time, self.nodes)

    @np.errstate(all="ignore")
    def attempt(self, step: float) -> Attempt:
        control, is_implicit = self.control, self.implicit_steps >= 0
        self.equations.piece, self._retake = control.time + step / 2, self._stepper(is_implicit)
        self._start, (self._after, estimate) = control.time, self._retake(step)
        control.work += self._costs[is_implicit]
        lowest, peaks = np.empty((2, len(self.scales)))
        self._loops.extremes(self._after, lowest, peaks)
        error, where = self._loops.worst_error(estimate, self.nodes, self._after, self._floors(peaks))
        # A linearly implicit step can pass clean through a pole, and land far below zero.
        if (lowest < -0.1 * np.maximum(control.highest_ever, self.scales)).any():
            error = max(error, 16 * self.tolerance)
        worst, exponent = (where % len(peaks), where // len(peaks)), 1 / 3 if is_implicit else 1 / 4
        return Attempt(error / self.tolerance, exponent, peaks.tolist(), lowest.tolist(), None, worst)

    def _floors(self, peaks: Array) -> Array:
        problem, peaks = self.problem, np.maximum(peaks, self.control.peaks)
        sizes = np.maximum(peaks, 1e-6 * self.scales * (peaks / self.scales).max())
        floors = _BULK_FLOOR * np.maximum(sizes, 1e-2 * np.array(self.control.highest_ever))
        if problem.outlook.has_tail:
            if problem.repetition:
                # What is left of infection after a winter matters as much as it ever did.
                sizes = np.maximum(peaks, 1e-6 * self.scales * (peaks / self.scales)[problem.infected].max())
            tail = np.minimum(_TAIL_FLOOR * sizes, problem.options.extinction or np.inf)
            floors = np.where(problem.infected, tail, floors)
        return floors + 1e30 * NEGLIGIBLE

    def before_breakdown(self) -> None:
        self._stable_step(self.control.wanted)

    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        control, drained = self.control, {}
        self.implicit_steps += self.implicit_steps >= 0
        for index, name in enumerate(self.problem.model.compartments):
            is_deep = attempt.lowest[index] < -self.least_drain * max(control.highest_ever[index], self.scales[index])
            if is_deep and name not in control.driven_negative and self._is_drained(index):
                cell = self._after[:, index].argmin()
                drained[index] = "".join(f", {axis} = {at[cell]:.4g}" for axis, at in self.grid.places.items())
        is_sound = min(attempt.lowest) >= 0 and not self.equations.flow.axes[0].held
        self._hold((self._after if is_sound else self._repaired(self._after)).T)
        return drained

    @np.errstate(all="ignore")
    def between(self, time: float) -> Array:
        """By a shorter step, which unlike a polynomial cannot ring."""
        return self._repaired(self._retake(time - self._start)[0]).T.reshape(self.state.shape)

    def _repaired(self, nodes: Array) -> Array:
        """A negative value is lifted to zero. Unless an equation took it, the rest of its compartment pays for that."""
        for field, is_drained in zip(nodes.T, self.problem.drained, strict=True):
            if field.min() < 0:
                total = self.weights @ field
                np.maximum(field, 0.0, out=field)
                if total > 0 and not is_drained:
                    field *= total / (self.weights @ field)
        for node, index, value in self.equations.flow.axes[0].held:
            nodes[node, index] = value
        return nodes

    def _is_drained(self, index: int) -> bool:
        flow = self.equations.flow
        return self.problem.drained[index] or flow.takes_from_empty(self.control.time, self.nodes, index)

    def saved(self) -> Saved:
        facts, arrays = super().saved()
        facts |= {"implicit_steps": self.implicit_steps, "next_trial": self.next_trial}
        return facts, arrays | {"reach": self._reach}

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        super().restore(facts, arrays)
        self.implicit_steps, self.next_trial, self._reach = (
            facts["implicit_steps"],
            facts["next_trial"],
            arrays["reach"],
        )
        self.refresh()

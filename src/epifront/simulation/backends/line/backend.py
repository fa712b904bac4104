"""Each step is explicit or implicit, whichever is cheaper, and has a cubic in time for snapshots and delays."""

import math
from functools import partial
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.line_loops import line_loops
from epifront.model.model import system_of
from epifront.simulation.backend import Attempt, Backend, Control, Orders, Plan, Resolution
from epifront.simulation.backends.line.methods import IMPLICIT, MethodChoice
from epifront.simulation.backends.line.steppers import Stepper
from epifront.simulation.history import DenseHistory, Pad, Segment
from epifront.simulation.problem import Problem

# Fractions of a compartment's peak below which errors are measured absolutely. The leading edge sets the
# speed of a pulled front, so the infected are followed far down into it.
_TAIL_FLOOR, _BULK_FLOOR = 1e-6, 1e-2
# Less than this share of a density's scale is zero, which keeps the loops clear of slow subnormal numbers.
_NEGLIGIBLE = 1e-250
# The tolerance of a step on the first grid and its gain per halving. Nodes cross a jump between positive
# densities one by one, and the errors of those crossings all point the same way.
_STEP_TOLERANCES = {"smooth": (6e-4, 16), "edge": (1e-3, 6), "crossed": (1e-4, 8)}
_CELLS_PER_LENGTH, _COARSEST_SOFTNESS, _BYTES_OF_HISTORY = 1.6, 4e-4, 2e9


class CompactLine(Backend):
    """The loops work on `nodes`, which is `state` by node and then by compartment."""

    name, order, first_step, interpolates = "compact", 4, 1e-4, True
    history: DenseHistory

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        self.loops = line_loops(system_of(problem.model), problem.environment.varying, problem.dying)
        self.scales, self._numbers = problem.scales.densities, np.r_[problem.numerics.parameters, problem.extinction]
        self.softness, self._reach = _COARSEST_SOFTNESS * plan.fineness**2, np.zeros(len(self.loops.jumps))
        self.history = DenseHistory(self.sampler, self.loops.remembered, _BYTES_OF_HISTORY)
        # Where parameters vary, what is given may depend on their averages over each cell.
        start = self.sampler.start()[:, 0].T if self.loops.varying else problem.initial.on(self.grid)
        self._hold(np.ascontiguousarray(start))
        self.choice = MethodChoice(self.loops, problem.smooth)
        self._use_grid()
        self._negligible = np.maximum(_NEGLIGIBLE * self.scales, 1e-275)
        self._follows_tail = problem.infected & (problem.scales.unstable or not problem.jumps.any)
        if problem.dynamics:
            self._follows_tail &= ~problem.dynamics.free.linearisation.held

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        jumps = problem.jumps
        kind = "crossed" if (jumps.real & ~jumps.one_sided).any() else "edge" if jumps.any else "smooth"
        tolerance, gain = _STEP_TOLERANCES[kind]
        return Resolution(
            1 / _CELLS_PER_LENGTH, min(tolerance, 100 * (problem.options.tolerance or 1)), math.log2(gain)
        )

    @classmethod
    def orders(cls, problem: Problem, control: Control) -> Orders:
        """Coarse grids fall well short of the fourth order, or of the second that a kink or a jump leaves."""
        return Orders(2.0 if problem.smooth and not control.driven_negative else 1.0, 0.6, 3.0)

    def _hold(self, nodes: Array) -> None:
        self.nodes, self.state = nodes, nodes.T[:, None]

    def _use_grid(self) -> None:
        loops, count = self.loops, len(self.grid)
        self.stepper = Stepper(loops, self.grid, self.problem.diffusion)
        self.weights, self._widths = self.stepper.stencil.weights, np.zeros((count, len(loops.jumps)))
        self._past, self._past_rates = np.zeros((2, len(loops.delays), count, len(loops.remembered)))
        self._fields = np.zeros((count, len(loops.varying)))
        self.choice.use_nodes(count)

    def widen(self, left: int, right: int, pad: Pad) -> None:
        super().widen(left, right, pad)
        self._hold(np.ascontiguousarray(self.state[:, 0].T))
        self._use_grid()

    def refresh(self) -> None:
        for column, field in enumerate(self.problem.environment.parameters(self.grid, self.control.time).values()):
            self._fields[:, column] = field[0]
        if self.grid.boundary == "zero":
            self.nodes[self.grid.ends] *= ~self.problem.moves

    def _inputs(self, time: float, nodes: Array) -> tuple[Any, ...]:
        start, step = self._window
        if self.history.longest:
            # Moved just into the step, to pick the side where the past has a break.
            epsilon = min(step / 2, 1e-10 * step + 1e-15 * start)
            inside = min(max(time, start + epsilon), start + step - epsilon)
            for group, delay in enumerate(self.problem.delays.tolist()):
                if delay:
                    self._past[group] = self.history.at(time - delay, inside - delay)[:, 0].T
                if delay and time == start:
                    self._past_rates[group] = self.history.at(time - delay, inside - delay, rate=True)[:, 0].T
        past = self._past, self._past_rates, self.problem.delays
        return time, start + step / 2, self.grid.x, nodes, *past, self._numbers, self._fields, self._widths

    def prepare(self, left: float) -> None:
        control, problem, loops = self.control, self.problem, self.loops
        self._window = control.time, min(control.wanted, left)
        if problem.jumps.any:
            self._inputs(control.time, self.nodes)
            variables = loops.variables(self.nodes, self._past, problem.delays)
            self._widths = problem.jumps.widths(variables, control.time, self.grid, self.softness, self._reach)
        if not control.stable:
            control.stable = self.choice.use_decays(
                *self.stepper.fastest_decays(self._inputs, control.time, self.nodes)
            )
        if trial := self.choice.due_trial(control, left):
            self._try_out(*trial)

    def _try_out(self, method: int, step: float) -> None:
        """The step is thrown away, since a change of method shows in the front's position."""
        self.choice.note_trial(method, step, self._attempt(method, step).error, self.control)

    def longest_step(self) -> float:
        return self.choice.choose(self.control)

    def attempt(self, step: float) -> Attempt:
        return self._attempt(self.choice.method, step)

    @np.errstate(all="ignore")
    def _attempt(self, stages: int, step: float) -> Attempt:
        control, stepper, cost = self.control, self.stepper, self.choice.costs[stages]
        method = stepper.implicit if stages == IMPLICIT else partial(stepper.explicit, stages)
        self._window = control.time, step
        segment, estimate = method(self._inputs, control.time, self.nodes, step)
        control.work += cost
        # A step longer than a delay looks back into itself, so it is repeated with its own last guess.
        for _ in range(2 if step > self.history.shortest * (1 + 1e-9) else 0):
            self.history.add(control.time + step, self.state, _by_compartment(guess := segment), step)
            segment, estimate = method(self._inputs, control.time, self.nodes, step)
            self.history.retract()
            control.work += cost
            estimate = np.abs(estimate) + np.abs(segment.terms[1] - guess.terms[1])
        self._segment, self._after, (lowest, peaks) = (
            segment,
            self.nodes + segment.terms[1],
            np.empty((2, len(self.scales))),
        )
        stepper.loops.extremes(self._after, lowest, peaks)
        highest_ever = np.array(control.highest_ever)
        floors = self._floors(np.maximum(peaks, control.peaks), highest_ever)
        error, where = stepper.loops.worst_error(estimate, self.nodes, self._after, floors)
        # A linearly implicit step can pass clean through a pole, and land far below zero.
        if (lowest < -0.1 * np.maximum(highest_ever, self.scales)).any():
            error = max(error, 16 * self.tolerance)
        worst = where % len(peaks), where // len(peaks)
        return Attempt(error / self.tolerance, 1 / 4, peaks.tolist(), lowest.tolist(), _by_compartment(segment), worst)

    def _floors(self, peaks: Array, highest_ever: Array) -> Array:
        relative = peaks / self.scales
        tail = _TAIL_FLOOR * np.maximum(peaks, _TAIL_FLOOR * self.scales * relative[self.problem.infected].max())
        if self.problem.options.extinction:
            # The front's speed is then set where its tail crosses the threshold.
            tail = np.minimum(tail, self.problem.options.extinction)
        bulk = _BULK_FLOOR * np.maximum(np.maximum(peaks, 1e-2 * highest_ever), 1e-6 * self.scales * relative.max())
        return np.where(self._follows_tail, tail, bulk) + 1e6 * self._negligible

    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        """An equation that takes from an empty compartment is told apart from a step that merely overshot."""
        control, after, drained = self.control, self._after, {}
        for index, name in enumerate(self.problem.model.compartments):
            if attempt.lowest[index] < -1e-7 * control.highest_ever[index] and name not in control.driven_negative:
                node = after[:, index].argmin()
                rate = self.stepper.reaction(self._inputs, control.time, np.maximum(after, 0))[node, index]
                if rate * self._window[1] < 0.5 * after[node, index] < -1e-7 * self.scales[index]:
                    drained[index] = f", x = {self.grid.x[node]:.4g}"
        self._hold(self._repaired(after))
        return drained

    def between(self, time: float) -> Array:
        return self._repaired(self._segment.value(time)).T[:, None]

    def _repaired(self, nodes: Array) -> Array:
        laws, weights, columns = self.problem.laws, self.weights, self.stepper.stencil.rows[0]
        totals = laws @ (weights @ nodes) if laws.size else ()
        self.stepper.loops.repair(nodes, columns, weights, self.problem.diffusion, laws, self._negligible)
        # Empty land has nothing to pay a negative value with, so the whole line pays it.
        for law, total in zip(laws, totals, strict=True):
            if (now := law @ (weights @ nodes)) > total * (1 + 1e-14) > 0:
                nodes[:, law > 0] *= total / now
        # Lifting a negative value parts a total from its members, and in empty land S/N would magnify that.
        for index, members in self.problem.totals.items():
            nodes[:, index] = nodes[:, members].sum(axis=1)
        return nodes


def _by_compartment(segment: Segment) -> Segment:
    return Segment(segment.start, segment.duration, segment.terms.transpose(0, 2, 1)[:, :, None])

"""Each step is one generation, and is exact but for the grid."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.model.model import value_in
from epifront.simulation.backend import Attempt, Backend, Control, Orders, Plan, Resolution
from epifront.simulation.backends.convolved.dispersal import dispersals_on
from epifront.simulation.backends.general.axis import Axis
from epifront.simulation.backends.generations.formulas import Formula, formula, share_above
from epifront.simulation.history import History, Pad, Segment
from epifront.simulation.memory import available_memory, memory_shortage
from epifront.simulation.problem import Problem

# Less than this share of a density's scale is zero, which keeps sums clear of slow subnormal numbers.
_NEGLIGIBLE = 1e-250
# Less than this share of a scale below zero is rounding, and no fault of the formula.
_LEAST_DRAIN = 1e-9
# Copies of each field that a step needs, and of one that the layered transform of a kernel does.
_COPIES, _TRANSFORMED_COPIES = 6, 60
# A front is locked to the grid if it moves whole cells in at most so many generations, to this share of a cell.
_LONGEST_LOCK, _LOCKED = 8, 1e-5
# Measured microseconds for a formula, and for each of its values.
_FORMULA_COST, _VALUE_COST = 60.0, 0.02


class Ancestors(History):
    """The generations before the present one."""

    echoes = 0

    def begin(self, state: Array) -> None:
        given = self.problem.history.expressions
        for time in range(-round(self.longest), 0):
            past = state.copy()
            self.sampler.sample(self.problem.history, [past[index] for index in given], time)
            self.keep(time, past)

    def keep(self, time: float, state: Array) -> None:
        if self.longest:
            self._append(time, time, state[self.remembered])

    def add(self, time: float, state: Array, segment: Segment | None, accurate: float) -> None:
        """An event may yet change this generation, so it is kept only once it has bred."""

    def limit(self, time: float, step: float) -> float:
        return step

    def at(self, time: float, inside: float) -> Array:
        return self.arrays[self.times.index(round(time))]


class Generations(Backend):
    name, order, first_step = "generations", 4, 1.0
    history: Ancestors

    def __init__(self, problem: Problem, plan: Plan) -> None:
        super().__init__(problem, plan)
        system, self.control.wanted = problem.numerics.system, 1.0
        self.history = Ancestors(self.sampler, problem.remembered, available_memory())
        is_sampled = problem.options.sides or problem.environment.varying
        self.state = self.sampler.start() if is_sampled else problem.initial.on(self.grid).T[:, None].copy()
        self._absent = problem.infected & (self.state[:, 0, [0, -1]].T == 0) & problem.stays_free_far_off
        self._next = formula(system, system.next)
        self._arguments = [formula(system, (use.argument,)) for use in system.convolutions]
        self._of_hosts = [not problem.kernels.carries_infection(use, problem.infected) for use in system.convolutions]
        self._lags = [(lag.compartment, round(value_in(problem.model, lag.delay))) for lag in system.lags]
        variables = [*((index, 0) for index in range(problem.numerics.size)), *self._lags]
        self._present_infection = {k for k, (index, lag) in enumerate(variables) if problem.infected[index] and not lag}
        self._widest = problem.jumps.bounds(0.0, np.zeros(len(problem.jumps.real)))[1]
        self._use_grid()

    @classmethod
    def resolution(cls, problem: Problem) -> Resolution:
        """Steps have no error of their own, so their tolerance only says how far a grid has been refined."""
        return Resolution(0.75 if problem.options.sides else 0.5, 1e-3, 2)

    @classmethod
    def orders(cls, problem: Problem, control: Control) -> Orders:
        return Orders(2.0 if problem.smooth and not control.driven_negative else 1.5, 0.6, 3.0)

    @classmethod
    def shortage(cls, problem: Problem, plan: Plan) -> str | None:
        numerics, field = problem.numerics, 8.0 * math.prod(plan.computed.shape)
        transformed = sum(not kernel.atoms.weights.size for kernel in problem.kernels.in_plane.values())
        fields = _COPIES * (numerics.size + len(numerics.system.convolutions)) + _TRANSFORMED_COPIES * transformed
        past = field * len(problem.remembered) * (problem.delays.max(initial=0) + 5)
        return memory_shortage(
            plan.grid, field * (fields + len(problem.environment.varying)) + past, past, available_memory()
        )

    @classmethod
    def locking_error(cls, plan: Plan, speed: float) -> float:
        cells = speed / plan.grid.spacing
        lock = Fraction(cells).limit_denominator(_LONGEST_LOCK)
        is_locked = lock and abs(cells - lock) < _LOCKED and not plan.grid.lattice
        return plan.grid.spacing / lock.denominator if is_locked else 0.0

    def _use_grid(self) -> None:
        problem, grid = self.problem, self.grid
        self._dispersals = list(dispersals_on(problem, grid, self._absent, self.sampler.habitat).values())
        self.weights = Axis(problem, grid, 0, self._absent).volumes
        values = math.prod(grid.shape) * (problem.numerics.size + len(self._dispersals))
        self._cost = sum(_FORMULA_COST + dispersal.work for dispersal in self._dispersals)
        self._cost += 3 * _FORMULA_COST + _VALUE_COST * values

    def widen(self, left: int, right: int, pad: Pad) -> None:
        super().widen(left, right, pad)
        self._use_grid()

    def refresh(self) -> None:
        self._parameters = list(self.sampler.values(self.control.time).values())

    def prepare(self, left: float) -> None:
        self.control.stable = 1.0

    def longest_step(self) -> float:
        return 1.0

    def _share_alive(self) -> Array | None:
        """Of each cell. Infection that is below the threshold of extinction leaves no offspring."""
        if not (threshold := self.problem.options.extinction):
            return None
        return share_above(self.state[self.problem.infected].sum(axis=0) - threshold, self.grid, threshold)

    def _evaluated(self, formula: Formula, values: list[Array], alive: Array | None) -> Array:
        grid, place = self.grid, (self.control.time, self.grid.x, self.grid.y[:, None])
        found = formula.on(grid, (values, self._parameters, place), self._widest)
        if alive is not None:
            cleared = [np.zeros(grid.shape) if k in self._present_infection else v for k, v in enumerate(values)]
            found = alive * found + (1 - alive) * formula.on(grid, (cleared, self._parameters, place), self._widest)
        return found if self.sampler.habitat is None else np.where(self.sampler.habitat, found, 0.0)

    @np.errstate(all="ignore")
    def attempt(self, step: float) -> Attempt:
        grid, time, history = self.grid, self.control.time, self.history
        state, alive = self.state, self._share_alive()
        self._parents = state if alive is None else np.where(self.problem.infected[:, None, None], alive * state, state)
        values = list(state)
        for index, lag in self._lags:
            values.append(history.at(time - lag, time)[history.remembered.index(index)] if lag else state[index])
        for argument, dispersal, of_hosts in zip(self._arguments, self._dispersals, self._of_hosts, strict=True):
            leaving = self._evaluated(argument, values, alive)[0]
            landed = (dispersal.of_hosts(leaving) if of_hosts else dispersal(leaving)).reshape(grid.shape)
            # Some weights are negative, so beside a jump a little less than nothing may land.
            values.append(np.maximum(landed, min(leaving.min(), 0.0)))
        self._after = after = self._evaluated(self._next, values, alive)
        self.control.work += self._cost
        for index, row, column in np.argwhere(np.isnan(after))[:1]:
            raise ConvergenceError(
                f"the next {self.problem.model.compartments[index]} has no value at t = {time:g}"
                f"{self._place(row, column)}. Check [next] for a root or a logarithm of a negative."
            )
        return Attempt(0.0, 1.0, after.max(axis=(1, 2)).tolist(), after.min(axis=(1, 2)).tolist())

    def _place(self, row: int, column: int) -> str:
        return f", x = {self.grid.x[column]:.4g}" + (f", y = {self.grid.y[row]:.4g}" if len(self.grid.y) > 1 else "")

    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        after, scales = self._after, self.problem.scales.densities
        drained = {
            index: self._place(*divmod(int(after[index].argmin()), self.grid.shape[1]))
            for index, lowest in enumerate(attempt.lowest)
            if lowest < -_LEAST_DRAIN * scales[index]
        }
        after[after < _NEGLIGIBLE * scales[:, None, None]] = 0.0
        self.history.keep(self.control.time - 1, self._parents)
        self.state = after
        return drained

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        super().restore(facts, arrays)
        self.refresh()

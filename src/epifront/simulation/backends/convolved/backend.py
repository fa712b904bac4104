"""The general backend, with the variables of distributed delays stepped beside the densities."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.simulation.backend import Attempt, Plan
from epifront.simulation.backends.convolved.awake import Awake, may_sleep
from epifront.simulation.backends.convolved.equations import ConvolvedEquations
from epifront.simulation.backends.convolved.filters import Filter, filter_of
from epifront.simulation.backends.convolved.past import GivenPast
from epifront.simulation.backends.general import steppers
from epifront.simulation.backends.general.backend import FiniteVolumes
from epifront.simulation.checkpoints import Saved
from epifront.simulation.history import Pad
from epifront.simulation.line.growth import FarField
from epifront.simulation.problem import Problem

# Cash and Karp's step is stable over this share of what the other is, since m*(J(u) - u) can decay at twice m.
_SHARE_OF_STABLE = 0.25
# The share of a delayed term's peak below which its errors are absolute.
_DELAYED_FLOOR = 1e-3
_RENEWAL_ECHOES = 1000
# Copies of each variable of a delay that a step needs; and of a field that the layered transform of a kernel does.
_COPIES, _TRANSFORMED_COPIES = 11, 60


def _filters(problem: Problem, tolerance: float) -> dict[sp.Symbol, Filter]:
    system = problem.numerics.system
    delays = (c for c in system.convolutions if system.distributions[c.distribution].is_delay)
    return {c.symbol: filter_of(problem, c.distribution, tolerance) for c in delays}


class Convolved(FiniteVolumes):
    """`memories` are the variables of each distributed delay, by variable and cell."""

    name, fewest_steps = "convolved", 16
    equations: ConvolvedEquations

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._filters = _filters(problem, plan.tolerance)
        self._stable_for_delays = min((delay.stable_step for delay in self._filters.values()), default=math.inf)
        # With no flux and no delay to keep positive and stable, a step of higher order is cheaper.
        self._is_gentle = not (problem.moves.any() or self._filters)
        self._may_sleep = self._is_gentle and may_sleep(problem)
        self._awake: Awake | None = None
        super().__init__(problem, plan)
        self.memories = [np.zeros((len(delay.inflow), len(self.nodes))) for delay in self._filters.values()]
        self._renewals = list(problem.numerics.system.instant)
        self._renewed: Array | None = None
        if self.unseen_error(problem, plan):
            # A sum of exponentials swings a little below zero.
            self.least_drain = max(self.least_drain, 30 * self.tolerance)
        if set(self._renewals) & set(problem.remembered):
            # No rate of change smooths a renewal's jump, which a fixed delay then repeats for ever.
            self._longest, self.history.echoes = min(self._longest, self.history.shortest / 4), _RENEWAL_ECHOES

    @classmethod
    def unseen_error(cls, problem: Problem, plan: Plan) -> float:
        return sum(delay.misfit for delay in _filters(problem, plan.tolerance).values())

    @classmethod
    def bytes_needed(cls, problem: Problem, plan: Plan) -> tuple[float, float]:
        (fields, history), cells = super().bytes_needed(problem, plan), 8.0 * math.prod(plan.computed.shape)
        variables = sum(len(delay.inflow) for delay in _filters(problem, plan.tolerance).values())
        transforms = _TRANSFORMED_COPIES * sum(
            not kernel.atoms.weights.size for kernel in problem.kernels.in_plane.values()
        )
        return fields + cells * (
            len(problem.numerics.system.convolutions) + transforms
        ), history + cells * _COPIES * variables

    def _new_equations(self) -> ConvolvedEquations:
        return ConvolvedEquations(self.problem, self.grid, self.history, self._absent, self._filters)

    def _use_grid(self) -> None:
        super()._use_grid()
        self._work = np.empty((7, self.nodes.size if self._is_gentle and not self._may_sleep else 0))

    def _stage_cost(self) -> float:
        variables = sum(len(delay.inflow) + 2 for delay in self._filters.values())
        kernels = sum(30 + dispersal.work for dispersal in self.equations.dispersals.values())
        return super()._stage_cost() + kernels + variables * (2 + 0.005 * len(self.nodes))

    @property
    def _values(self) -> Array:
        return np.concatenate([self.nodes, *self.memories], axis=None) if self.memories else self.nodes.ravel()

    def _renew(self) -> None:
        """Bring the convolutions and the renewals up to date."""
        self.equations.convolve(self.equations.inputs(self.control.time, self.nodes), self.memories)
        self.nodes[:, self._renewals] = self._renewed = self.nodes[:, self._renewals].clip(0)

    def begin(self) -> None:
        problem, past = self.problem, GivenPast(self.equations, self.sampler, self.nodes)
        # After a fixed time in changing seasons, the start already has what the past's own rates have put in.
        has_seasons = problem.repetition and problem.repetition.seasons
        if problem.dynamics and problem.introduces and not (has_seasons and problem.delays.any()):
            for cohort in problem.dynamics.cohorts:
                totals = [total for total, members in problem.dynamics.totals.items() if cohort.index in members]
                self.nodes[:, [cohort.index, *totals]] += (past.content(cohort) - self.nodes[:, cohort.index])[:, None]
        self.memories = past.memories(self.tolerance)
        super().begin()
        self.pass_break()
        if self.history.longest:
            self.history.arrays[-1] = self.state[self.history.remembered]

    def pass_break(self) -> None:
        if self._renewals:
            self.equations.piece = self.control.time + 1e-9 * self._longest
            self._renew()

    def refresh(self) -> None:
        """What an event adds to a renewal is added to all its past, as at the start."""
        super().refresh()
        self._awake = None
        if self._renewed is None or np.array_equal(self._renewed, self.nodes[:, self._renewals]):
            return
        equations, before = self.equations, self.nodes.copy()
        before[:, self._renewals] = self._renewed
        rests = [equations.at_rest(equations.inputs(self.control.time, nodes)) for nodes in (self.nodes, before)]
        kept = np.divide(self.nodes, before, out=np.ones_like(before), where=self.nodes < before)[
            :, self._renewals
        ].min(axis=1)
        self.memories = [
            np.where(kept < 1, kept * memory, memory + now - earlier)
            for memory, now, earlier in zip(self.memories, *rests, strict=True)
        ]

    def widen(self, left: int, right: int, pad: Pad) -> None:
        ends, self._renewed = FarField(self.problem, self.grid), None
        self.memories = [
            ends.extended(memory, left, right, ends.has_tails(np.abs(memory).sum(axis=0))) for memory in self.memories
        ]
        super().widen(left, right, pad)

    def prepare(self, left: float) -> None:
        if (
            self.problem.jumps.any
            or self.implicit_steps >= 0
            or not self.control.stable
            or self.equations.flow.code.changes
        ):
            self.equations.piece = self.control.time + min(self.control.wanted, left, self._longest) / 2
            self._renew()
        super().prepare(left)

    def _stable_step(self, ahead: float) -> float:
        stable = super()._stable_step(ahead) * (_SHARE_OF_STABLE if self._is_gentle else 1)
        return min(stable, self._stable_for_delays)

    def _solvers(self, time: float, values: Array, scaled: float) -> list[Callable[[Array], None]]:
        """The matrix of an implicit step leaves the kernels out, and has each delay's equations apart."""
        self.equations.renew(time, values)
        local = steppers.line_solvers(self.equations, time, self.equations.split(values)[0], scaled)
        inverses = [np.linalg.inv(np.eye(len(f.inflow)) - scaled * f.matrix) for f in self._filters.values()]

        def solve(stage: Array) -> None:
            nodes, memories = self.equations.split(stage)
            for solver in local:
                solver(nodes)
            for inverse, memory in zip(inverses, memories, strict=True):
                memory[:] = inverse @ memory

        return [solve]

    def _stepper(self, is_implicit: bool) -> Callable[[float], tuple[Array, Array]]:
        equations, time, values = self.equations, self.control.time, self._values
        method: Callable[[float, Array, float], tuple[Array, Array]] = partial(steppers.explicit, equations)
        if is_implicit:
            method, self._awake = partial(steppers.implicit, equations, solvers=self._solvers), None
        elif self._may_sleep:
            self._awake = self._awake or Awake(equations, time, self.nodes)
            method = self._awake.step
        elif self._is_gentle:
            method = partial(steppers.fifth_order, equations, work=self._work)

        def take(step: float) -> tuple[Array, Array]:
            after, estimate = method(time, values, step)
            if self._renewals:
                equations.renew(time + step, after)
            (nodes, self._reached), (errors, self._memory_errors) = equations.split(after), equations.split(estimate)
            if self._renewals:
                nodes[:, self._renewals] = nodes[:, self._renewals].clip(0)
            return nodes, errors

        return take

    def attempt(self, step: float) -> Attempt:
        attempt = super().attempt(step)
        error = attempt.error
        for delay, before, after, errors in zip(
            self._filters.values(), self.memories, self._reached, self._memory_errors, strict=True
        ):
            # Early on, a long delay lets out far less than it holds.
            sizes = np.maximum(np.abs(before).max(axis=0), np.abs(after).max(axis=0)) / np.abs(delay.at_rest).max()
            worst = (np.abs(delay.outflow @ errors) / (sizes + _DELAYED_FLOOR * sizes.max() + 1e-250)).max()
            error = max(error, float(worst) / self.tolerance) if np.isfinite(worst) else math.inf
        is_fifth_order = self._is_gentle and self.implicit_steps < 0
        return attempt._replace(error=error, exponent=1 / 5 if is_fifth_order else attempt.exponent)

    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        drained, self.memories = super().accept(attempt, at_stop), self._reached
        self._renewed = self.nodes[:, self._renewals]
        return drained

    def saved(self) -> Saved:
        facts, arrays = super().saved()
        facts |= {"awake": self._awake and self._awake.bounds.tolist()}
        return facts, arrays | {f"memory{k}": memory for k, memory in enumerate(self.memories)}

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.memories = [arrays[f"memory{k}"] for k in range(len(self.memories))]
        super().restore(facts, arrays)
        if facts["awake"]:
            self._awake = Awake(self.equations, self.control.time, self.nodes, facts["awake"])

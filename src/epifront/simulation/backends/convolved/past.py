"""What the distributed delays hold at the start, from the past that is given."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import ConvergenceError
from epifront.local.cohorts import Cohort
from epifront.local.incidence import terms_of
from epifront.model.scope import T, X, Y
from epifront.simulation.backends.convolved.equations import ConvolvedEquations
from epifront.simulation.fields import Fields
from epifront.simulation.landmarks import landmarks
from epifront.simulation.problem import Problem
from epifront.simulation.sampling import Sampler


class GivenPast:
    """A compartment with no history has always been as it is in `start`."""

    def __init__(self, equations: ConvolvedEquations, sampler: Sampler, start: Array) -> None:
        self.equations, self.problem, self._start = equations, equations.problem, start.copy()
        given, self._places = self.problem.history.expressions, equations.grid.places
        self._parameters = [np.ravel(value) if np.ndim(value) else value for value in sampler.values(None).values()]
        self._changing = Fields(
            self.problem.model, "history", {i: e for i, e in given.items() if e.has(T)}, self._parameters
        )
        constant = Fields(self.problem.model, "history", {i: e for i, e in given.items() if not e.has(T)})
        fields = np.empty((len(constant.expressions), *equations.grid.shape))
        sampler.sample(constant, list(fields))
        self._start[:, list(constant.expressions)] = fields.reshape(len(fields), len(start)).T

    def _nodes(self, time: float) -> Array:
        nodes = self._start.copy()
        nodes[:, list(self._changing.expressions)] = self._changing.at(t=time, **self._places)
        return nodes

    def _inputs(self, time: float) -> tuple[Any, ...]:
        self.equations.piece = time
        return self.equations.inputs(
            time, self._nodes(time), lambda when, _: self._nodes(when).T[self.problem.remembered]
        )

    def memories(self, tolerance: float) -> list[Array]:
        """A past that changes is run through the delays, from as long ago as they can tell."""
        equations, numerics = self.equations, self.problem.numerics
        changing = [*self._changing.expressions.values(), *(c.argument for c in numerics.system.convolutions)]
        if not (equations.filters and any(expression.has(T) for expression in changing)):
            return equations.at_rest(self._inputs(0.0))
        span = max(sum(wait.quantile(1 - 1e-3 * tolerance) for wait in lag.waits) for lag in numerics.memory)
        marks = landmarks(
            self.problem.model, changing, T, (-span - self.problem.delays.max(initial=0), 0.0), equations.grid.probes
        )
        stops = np.add.outer(np.r_[marks.switches, marks.changes], np.r_[0.0, self.problem.delays])
        sizes = [
            np.abs(part).max() for time in (0.0, *marks.changes[:50]) for part in equations.at_rest(self._inputs(time))
        ]
        values = np.concatenate([self._start, *equations.at_rest(self._inputs(-span))], axis=None)
        for start, end in pairwise(np.unique(np.r_[-span, stops.ravel(), 0.0].clip(-span, 0.0)).tolist()):
            values = self._followed(values, start, end, tolerance / 100, max(sizes) + 1e-300)
        return equations.split(values)[1]

    def _followed(self, values: Array, start: float, end: float, tolerance: float, size: float) -> Array:
        def rates(time: float, values: Array) -> Array:
            margin, out = 1e-10 * (end - start), np.zeros_like(values)
            inputs, memories = (
                self._inputs(min(max(time, start + margin), end - margin)),
                self.equations.split(values)[1],
            )
            self.equations.convolve(inputs, memories, renew=False)
            self.equations.memory_rates(inputs, memories, self.equations.split(out)[1])
            return out

        tolerance, fastest = max(tolerance, 1e-13), max(delay.fastest for delay in self.equations.filters.values())
        solver = scipy.integrate.RK45(
            rates, start, values, end, max_step=1.5 / fastest, rtol=tolerance, atol=1e-3 * tolerance * size
        )
        while solver.status == "running":
            solver.step()
        if solver.status == "failed":
            raise ConvergenceError(f"the history cannot be followed past t = {solver.t:.4g}. Keep it finite.")
        return solver.y

    def content(self, cohort: Cohort) -> Array:
        """What a constant past has put in a compartment that is left after a time, with its kernels as they are."""
        system, inputs = self.problem.numerics.system, self._inputs(0.0)
        self.equations.at_rest(inputs)
        groups = (*system.variables, *(c.symbol for c in system.convolutions)), system.parameters, (T, X, Y)
        place = 0.0, self._places["x"], self._places.get("y", 0.0)
        function = ArrayFunction([_exact_content(self.problem, cohort)], groups)
        return function.array(place[1].shape, self.equations.variables(inputs[3]), self._parameters, place)[0].clip(0)


def _exact_content(problem: Problem, cohort: Cohort) -> sp.Expr:
    numerics, system, content = problem.numerics, problem.numerics.system, sp.S.Zero
    assert problem.dynamics
    for term in terms_of(system, system.exact_rates[cohort.index]):
        lags, used = zip(numerics.memory, system.lags, strict=True), system.scope.near_uniform(term).free_symbols
        if waits := [
            op
            for op, lag in lags
            if lag.symbol in used and op.span and not problem.dynamics.free.state[lag.compartment]
        ]:
            ago, shares = np.transpose(min(waits, key=lambda operator: operator.span).quadrature())
            content += float(shares @ cohort.weights(ago)) * term
    return content

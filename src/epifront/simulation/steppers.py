"""Two fourth-order steps for  M du/dt = M f(t, u) + D second u,  each with an error estimate and a cubic in time.

The implicit one is the L-stable Rosenbrock method RODAS of Hairer and Wanner. The explicit one is Kutta's
3/8 rule, which is cheaper whenever the problem is not stiff at the step that accuracy allows.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.cache import compiled
from epifront.codegen.kernels import ModelKernels
from epifront.simulation import line_kernels
from epifront.simulation.grid import Grid

_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_DRIFTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_STATES = [
    np.array(row)
    for row in (
        [],
        [1.544],
        [0.9466785280815826, 0.2557011698983284],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        _LAST,
        [*_LAST, 1.0],
    )
]
_CARRIED = [
    np.array(row)
    for row in (
        [],
        [-5.6688],
        [-2.430093356833875, -0.2063599157091915],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    )
]
# Rows: the change over the step, then the two further coefficients of Segment, then the error.
_IMPLICIT_RESULTS = np.array(
    [
        [*_LAST, 1.0, 1.0],
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0.0],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
    ]
)
_KUTTA = [np.array(row) for row in ([], [1 / 3], [-1 / 3, 1.0], [1.0, -1.0, 1.0], [1 / 8, 3 / 8, 3 / 8, 1 / 8])]
_EXPLICIT_RESULTS = np.array([[3, 9, 9, 3, 0], [21, -9, -9, -3, 0], [-18, 18, 18, 6, -24], [1, -3, 3, 3, -4]]) / 24

Inputs = Callable[[float, Array], tuple[Any, ...]]


@cache
def loops(size: int, *only: str) -> ModuleType:
    signatures = {name: types for name, types in line_kernels.SIGNATURES.items() if name in only or not only}
    return compiled(f"{inspect.getsource(line_kernels)}\nSIZE = {size}\n", signatures)


@dataclass(frozen=True)
class Segment:
    """u = a + s b + s (1 - s) c + s^2 (1 - s) d  at  s = (t - start)/duration,  with `terms` = (a, b, c, d)."""

    start: float
    duration: float
    terms: Array

    def value(self, time: float) -> Array:
        s = (time - self.start) / self.duration
        return self._weighted([1.0, s, s * (1 - s), s * s * (1 - s)])

    def rate(self, time: float) -> Array:
        s = (time - self.start) / self.duration
        return self._weighted([0.0, 1.0, 1 - 2 * s, s * (2 - 3 * s)]) / self.duration

    def _weighted(self, weights: list[float]) -> Array:
        return np.dot(weights, self.terms.reshape(4, -1)).reshape(self.terms.shape[1:])


class Stepper:
    """`inputs(t, u)` gives the arguments of the model's kernels."""

    def __init__(self, kernels: ModelKernels, grid: Grid, diffusion: Array) -> None:
        self.kernels, self.grid, self.diffusion = kernels, grid, diffusion
        self.shape = nodes, size = len(grid), len(diffusion)
        self.loops, self._scalar_loops = loops(size), loops(1, "factor")
        self._stages = np.zeros((6, nodes * size))
        self._stage, self._reaction, self._drift = np.zeros((3, nodes, size))
        self._values = np.zeros((nodes, kernels.distinct_entries))
        self._work = np.zeros(size)

    @cached_property
    def _blocks(self) -> Array:
        return np.zeros((5, *self.shape, self.shape[1]))

    @cached_property
    def _mass_factors(self) -> Array:
        blocks, mass = np.zeros((5, len(self.grid), 1, 1)), self.grid.stencil[1].copy()
        mass[~mass.any(axis=1), 0] = 1.0
        blocks[self.grid.slots[..., 0], self.grid.slots[..., 1], 0, 0] = mass
        self._scalar_loops.factor(blocks, self.grid.far, self._work)
        return blocks

    def stable_step(self, inputs: Inputs, time: float, state: Array) -> float:
        """About the longest explicit step that does not amplify the fastest decay."""
        self.kernels.slopes(*inputs(time, state), self._values, self._drift)
        reaction = np.abs(self._values[:, np.diag(self.kernels.entries)]).max()
        return float(2.5 / (6 * self.diffusion.max() / self.grid.spacing**2 + 2 * reaction + 1e-300))

    def reaction(self, inputs: Inputs, time: float, state: Array) -> Array:
        self.kernels.rates(*inputs(time, state), self._reaction)
        return self._reaction

    def implicit(self, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        loops, grid, stages = self.loops, self.grid, self._stages
        self.kernels.slopes(*inputs(time, state), self._values, self._drift)
        matrix = (*grid.stencil, self.diffusion, 1 / (_GAMMA * step), self._values, self.kernels.entries)
        loops.assemble(self._blocks, grid.far, grid.slots, *matrix)
        loops.factor(self._blocks, grid.far, self._work)
        drifts = bool(self.kernels.delays or self.kernels.system.coordinates)
        for k in range(6):
            loops.combine(self._stage.ravel(), state.ravel(), _STATES[k], stages)
            reaction = self.reaction(inputs, time + _TIMES[k] * step, self._stage)
            loops.combine(reaction.ravel(), reaction.ravel(), _CARRIED[k] / step, stages)
            if drifts and _DRIFTS[k]:
                reaction += _DRIFTS[k] * step * self._drift
            stage = stages[k].reshape(self.shape)
            loops.right_side(stage, *grid.stencil, self.diffusion, self._stage, reaction)
            loops.solve(self._blocks, grid.far, stage, self._work)
        return self._results(time, state, step, _IMPLICIT_RESULTS)

    def explicit(self, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        loops, grid, stages = self.loops, self.grid, self._stages
        for k, fraction in enumerate((0, 1 / 3, 2 / 3, 1, 1)):
            loops.combine(self._stage.ravel(), state.ravel(), step * _KUTTA[k], stages)
            reaction = self.reaction(inputs, time + fraction * step, self._stage)
            stage = stages[k].reshape(self.shape)
            loops.right_side(stage, *grid.stencil, self.diffusion, self._stage, reaction)
            loops.solve_mass(self._mass_factors, grid.far, stage, self.diffusion)
        return self._results(time, state, step, step * _EXPLICIT_RESULTS)

    def _results(self, time: float, state: Array, step: float, weights: Array) -> tuple[Segment, Array]:
        terms = np.empty((5, *self.shape))
        terms[0] = state
        np.dot(weights, self._stages[: weights.shape[1]], out=terms[1:].reshape(4, -1))
        return Segment(time, step, terms[:4]), terms[4]

"""Two fourth-order steps for  M du/dt = M f(t, u) + D second u,  each with an error estimate and a cubic in time.

The implicit one is the L-stable Rosenbrock method RODAS of Hairer and Wanner. The explicit one is Kutta's
3/8 rule, which is cheaper whenever the problem is not stiff at the step that accuracy allows.
"""

import inspect
from collections.abc import Callable
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.cache import compiled
from epifront.codegen.line_loops import LineLoops
from epifront.simulation.backends.line import block_loops
from epifront.simulation.backends.line.stencil import CompactStencil
from epifront.simulation.history import Segment
from epifront.simulation.line.grid import LineGrid

_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_OF_TIME_DERIVATIVE = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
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
    signatures = {name: types for name, types in block_loops.SIGNATURES.items() if name in only or not only}
    return compiled(f"{inspect.getsource(block_loops)}\nSIZE = {size}\n", signatures)


class Stepper:
    """`inputs(t, u)` gives the arguments of the model's loops."""

    def __init__(self, model: LineLoops, grid: LineGrid, diffusion: Array) -> None:
        self.model, self.grid, self.stencil, self.diffusion = model, grid, CompactStencil(grid), diffusion
        self.shape = nodes, size = len(grid), len(diffusion)
        self.loops, self._scalar_loops = loops(size), loops(1, "factor")
        self._stages = np.zeros((6, nodes * size))
        self._stage, self._reaction, self._by_time = np.zeros((3, nodes, size))
        self._values = np.zeros((nodes, model.distinct_entries))
        self._work = np.zeros(size)

    @cached_property
    def _blocks(self) -> Array:
        return np.zeros((5, *self.shape, self.shape[1]))

    @cached_property
    def _mass_factors(self) -> Array:
        blocks, mass = np.zeros((5, len(self.grid), 1, 1)), self.stencil.rows[1].copy()
        mass[~mass.any(axis=1), 0] = 1.0
        blocks[self.stencil.slots[..., 0], self.stencil.slots[..., 1], 0, 0] = mass
        self._scalar_loops.factor(blocks, self.stencil.far, self._work)
        return blocks

    def stable_step(self, inputs: Inputs, time: float, state: Array) -> float:
        """About the longest explicit step that does not amplify the fastest decay."""
        self.model.jacobian(*inputs(time, state), self._values, self._by_time)
        reaction = np.abs(self._values[:, np.diag(self.model.entries)]).max()
        # The 3/8 rule is stable to 2.8, and the roughest wave on this stencil decays at 6 D/h^2.
        return float(2.5 / (6 * self.diffusion.max() / self.grid.spacing**2 + 2 * reaction + 1e-300))

    def reaction(self, inputs: Inputs, time: float, state: Array) -> Array:
        self.model.rates(*inputs(time, state), self._reaction)
        return self._reaction

    def implicit(self, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        loops, stencil, stages = self.loops, self.stencil, self._stages
        self.model.jacobian(*inputs(time, state), self._values, self._by_time)
        matrix = (*stencil.rows, self.diffusion, 1 / (_GAMMA * step), self._values, self.model.entries)
        loops.assemble(self._blocks, stencil.far, stencil.slots, *matrix)
        loops.factor(self._blocks, stencil.far, self._work)
        depends_on_time = bool(self.model.delays or self.model.system.coordinates)
        for k in range(6):
            loops.combine(self._stage.ravel(), state.ravel(), _STATES[k], stages)
            reaction = self.reaction(inputs, time + _TIMES[k] * step, self._stage)
            loops.combine(reaction.ravel(), reaction.ravel(), _CARRIED[k] / step, stages)
            if depends_on_time and _OF_TIME_DERIVATIVE[k]:
                reaction += _OF_TIME_DERIVATIVE[k] * step * self._by_time
            stage = stages[k].reshape(self.shape)
            loops.right_side(stage, *stencil.rows, self.diffusion, self._stage, reaction)
            loops.solve(self._blocks, stencil.far, stage, self._work)
        return self._results(time, state, step, _IMPLICIT_RESULTS)

    def explicit(self, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        loops, stencil, stages = self.loops, self.stencil, self._stages
        for k, fraction in enumerate((0, 1 / 3, 2 / 3, 1, 1)):
            loops.combine(self._stage.ravel(), state.ravel(), step * _KUTTA[k], stages)
            reaction = self.reaction(inputs, time + fraction * step, self._stage)
            stage = stages[k].reshape(self.shape)
            loops.right_side(stage, *stencil.rows, self.diffusion, self._stage, reaction)
            loops.solve_mass(self._mass_factors, stencil.far, stage, self.diffusion)
        return self._results(time, state, step, step * _EXPLICIT_RESULTS)

    def _results(self, time: float, state: Array, step: float, weights: Array) -> tuple[Segment, Array]:
        terms = np.empty((5, *self.shape))
        terms[0] = state
        np.dot(weights, self._stages[: weights.shape[1]], out=terms[1:].reshape(4, -1))
        return Segment(time, step, terms[:4]), terms[4]

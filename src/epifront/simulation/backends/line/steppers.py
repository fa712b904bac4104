"""Two fourth-order steps for  M du/dt = M f(t, u) + D second u,  each with an error estimate and a cubic in time.

The implicit one is the L-stable Rosenbrock method RODAS of Hairer and Wanner. The explicit ones are cheaper
unless the reactions are stiff at the step that accuracy allows, or the grid is very fine.
"""

import inspect
from collections.abc import Callable
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.cache import compiled, is_compiled
from epifront.codegen.line_loops import LineLoops
from epifront.simulation.backends.line import block_loops, step_loops
from epifront.simulation.backends.line.explicit import explicit_method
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
# Unrolled loops take a second or two to compile, and repay that over about this many entries of blocks. They gain
# little on larger blocks.
_ENTRIES_TO_UNROLL, _LARGEST_UNROLLED = 3e7, 12

Inputs = Callable[[float, Array], tuple[Any, ...]]


@cache
def loops_for_steps() -> ModuleType:
    return compiled(inspect.getsource(step_loops), step_loops.SIGNATURES)


def _block_source(size: int) -> str:
    return f"{inspect.getsource(block_loops)}\nSIZE = {size}\n"


@cache
def loops_for_blocks(size: int = 0) -> ModuleType:
    """Unrolled for blocks of this size, or else for any. Both give the same numbers."""
    return compiled(_block_source(size), block_loops.SIGNATURES)


class _BlockLoops:
    """The loops for any size, until this process has done enough to repay compiling those for its own."""

    def __init__(self, size: int) -> None:
        self._size, self._entries = size, 0.0

    @cached_property
    def _is_at_hand(self) -> bool:
        return is_compiled(_block_source(self._size), block_loops.SIGNATURES)

    def for_step(self, nodes: int) -> ModuleType:
        self._entries += nodes * self._size**2
        unrolls = self._size <= _LARGEST_UNROLLED and (self._entries > _ENTRIES_TO_UNROLL or self._is_at_hand)
        return loops_for_blocks(self._size if unrolls else 0)


_block_loops = cache(_BlockLoops)


class Stepper:
    """`inputs(t, u)` gives the arguments of the model's loops."""

    def __init__(self, model: LineLoops, grid: LineGrid, diffusion: Array) -> None:
        self.model, self.grid, self.stencil, self.diffusion = model, grid, CompactStencil(grid), diffusion
        self.shape = nodes, size = len(grid), len(diffusion)
        self.loops, self._block_loops = loops_for_steps(), _block_loops(size)
        self._stages, self._states = np.zeros((6, nodes * size)), np.zeros((3, nodes * size))
        self._stage, self._reaction, self._by_time = np.zeros((3, nodes, size))
        self._values = np.zeros((nodes, model.distinct_entries))
        self._work = np.zeros(size)

    @cached_property
    def _blocks(self) -> Array:
        return np.zeros((5, *self.shape, self.shape[1]))

    @cached_property
    def _diffusing(self) -> tuple[Array, ...]:
        """The last arguments of `add_diffusion`."""
        stencil = self.stencil
        blocks, mass = np.zeros((5, len(self.grid), 1, 1)), stencil.rows[1].copy()
        mass[~mass.any(axis=1), 0] = 1.0
        blocks[stencil.slots[..., 0], stencil.slots[..., 1], 0, 0] = mass
        loops_for_blocks().factor(blocks, stencil.far, self._work)
        pivot, upper, lower, far_upper, far_lower = blocks[..., 0, 0]
        # The pivots are applied last of all, which leaves both passes alike.
        backwards = upper * np.roll(pivot, -1) / pivot, far_upper * pivot[stencil.far] / pivot
        factors = np.column_stack([lower * pivot, far_lower * pivot, *backwards])
        spread = [np.outer(second, self.diffusion).ravel() for second in stencil.rows[2].T[1:]]
        spread.append(pivot.repeat(len(self.diffusion)))
        return *stencil.rows, self.diffusion, factors, stencil.far, np.array(spread), np.zeros(self.shape)

    def fastest_decays(self, inputs: Inputs, time: float, state: Array) -> tuple[float, float]:
        """About the highest rates at which diffusion, and the reactions, can damp a disturbance."""
        self.model.jacobian(*inputs(time, state), self._values)
        reaction = np.abs(self._values[:, np.diag(self.model.entries)]).max()
        # An exchange between two compartments adds their rates.
        return float(self.stencil.roughest * self.diffusion.max()), float(2 * reaction)

    def reaction(self, inputs: Inputs, time: float, state: Array) -> Array:
        self.model.rates(*inputs(time, state), self._reaction)
        return self._reaction

    def implicit(self, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        loops, stencil, stages = self._block_loops.for_step(len(state)), self.stencil, self._stages
        combine, at_start = self.loops.combine, inputs(time, state)
        self.model.jacobian(*at_start, self._values)
        if self.model.reads_time:
            self.model.by_time(*at_start, self._by_time)
        matrix = (*stencil.rows, self.diffusion, 1 / (_GAMMA * step), self._values, self.model.entries)
        loops.assemble(self._blocks, stencil.far, stencil.slots, *matrix)
        loops.factor(self._blocks, stencil.far, self._work)
        for k in range(6):
            combine(self._stage.ravel(), state.ravel(), _STATES[k], stages)
            reaction = self.reaction(inputs, time + _TIMES[k] * step, self._stage)
            combine(reaction.ravel(), reaction.ravel(), _CARRIED[k] / step, stages)
            if self.model.reads_time and _OF_TIME_DERIVATIVE[k]:
                reaction += _OF_TIME_DERIVATIVE[k] * step * self._by_time
            stage = stages[k].reshape(self.shape)
            loops.right_side(stage, *stencil.rows, self.diffusion, self._stage, reaction)
            loops.solve(self._blocks, stencil.far, stage, self._work)
        terms = np.empty((5, *self.shape))
        terms[0] = state
        np.dot(_IMPLICIT_RESULTS, stages, out=terms[1:].reshape(4, -1))
        return Segment(time, step, terms[:4]), terms[4]

    def explicit(self, stages: int, inputs: Inputs, time: float, state: Array, step: float) -> tuple[Segment, Array]:
        """The rate at the start is kept in row 5 of `_stages`, and those from the finishing stages in the others."""
        method, loops, rates, shape = explicit_method(stages), self.loops, self._stages, self.shape
        times = iter(method.times)

        def find_rate(row: int, flat: Array) -> None:
            rate, stage = rates[row].reshape(shape), flat.reshape(shape)
            self.model.rates(*inputs(time + next(times) * step, stage), rate)
            loops.add_diffusion(rate, stage, *self._diffusing)

        earlier = latest = start = state.ravel()
        for k, (_, of_earlier, of_rate) in enumerate(method.recurrence.tolist()):
            find_rate(row := 0 if k else 5, latest)
            loops.recur(following := self._states[k % 3], latest, earlier, rates[row], of_earlier, step * of_rate)
            earlier, latest = latest, following
        find_rate(0, latest)
        weights, stage = step * method.finish, self._stage.ravel()
        for k in range(1, 5):
            loops.combine(stage, latest, weights[k - 1, :k], rates)
            find_rate(k, stage)
        terms = np.empty((5, *shape))
        first = rates[5 if len(method.recurrence) else 0]
        loops.conclude(terms.reshape(5, -1), start, stage, first, rates, method.error, step)
        return Segment(time, step, terms[:4]), terms[4]

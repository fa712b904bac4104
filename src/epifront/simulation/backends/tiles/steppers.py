"""Two steps for the plane. Each writes to the tile_set's spare state and estimates its own error.

The explicit one takes any of the `explicit_methods`. The implicit one is the W-method ROS34PW2 of Rang and Angermann.
It has order three whatever stands in for the Jacobian, so the reactions are solved for cell by cell, and diffusion
along rows and then along columns.
"""

import inspect
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType

import numpy as np

from epifront.arrays import Array
from epifront.codegen.cache import compiled
from epifront.codegen.simd import CompiledLoop
from epifront.codegen.tile_loops import STAGE_NUMBERS
from epifront.simulation.backends.tiles import implicit_loops
from epifront.simulation.backends.tiles.blocks import tables
from epifront.simulation.backends.tiles.coefficients import Coefficients
from epifront.simulation.backends.tiles.explicit_methods import MERSON, Method
from epifront.simulation.backends.tiles.tile_set import TileSet
from epifront.simulation.backends.w_method import CARRIED, CHANGE, ERROR, GAMMA, STATES, TIMES
from epifront.simulation.history import SampledHistory

# The last stage makes way for the estimate, which is added to it.
_ERROR = ERROR - [0, 0, 0, 1]

# The highest and lowest value of each compartment, and the worst error relative to the density plus its floor.
Outcome = tuple[list[float], list[float], float]


class Steppers:
    def __init__(self, coefficients: Coefficients, tile_set: TileSet, history: SampledHistory) -> None:
        self.coefficients, self.loops, self.tile_set, self.history = coefficients, coefficients.loops, tile_set, history
        numerics = history.problem.numerics
        lags = enumerate(zip(numerics.sources[numerics.size :].tolist(), numerics.delays.tolist(), strict=True))
        self._lags = [(lag, history.remembered.index(source), delay) for lag, (source, delay) in lags if delay]
        self._numbers = {method: _stage_numbers(method) for method in tile_set.layout.methods}
        self._leading = tile_set.numbers[:, : len(STAGE_NUMBERS)]

    def _look_up(self, times: list[float], middle: float) -> None:
        """For each stage and delayed term, tell the loops where its states are and how to weigh them."""
        for lag, layer, delay in self._lags:
            for stage, time in enumerate(times):
                weights, states = self.history.stencil(time - delay, middle - delay)
                addresses, unused = [state[layer].__array_interface__["data"][0] for state in states], 4 - len(states)
                self.tile_set.pasts[stage, lag] = addresses + addresses[:1] * unused
                self.tile_set.past_weights[stage, lag] = weights + [0.0] * unused

    def explicit(self, time: float, step: float, method: Method = MERSON) -> Outcome:
        tile_set = self.tile_set
        self._leading[: method.stages] = self._numbers[method] @ (1.0, time, step)
        if self._lags:
            self._look_up((time + method.times * step).tolist(), time + step / 2)
        highest, lowest, errors = tile_set.traverse(self.loops.stage, method, tile_set.state, tile_set.spare)
        return highest, lowest, method.error_scale * max(errors)

    def _pass(self, loop: CompiledLoop, time: float, middle: float, factor: float, *fields: Array) -> list[float]:
        tile_set, least = self.tile_set, self.tile_set.limits[tables.LEAST].copy()
        self._leading[0], tile_set.limits[tables.LEAST] = 0.0, -np.inf
        self._leading[0, [0, 1, -1]] = time, middle, factor
        self._look_up([time], middle)
        highest = tile_set.traverse(loop, None, *fields)[tables.HIGHEST]
        tile_set.limits[tables.LEAST] = least
        return highest

    def stable_step(self, time: float, middle: float, extinct: Sequence[int] = ()) -> float:
        """About the longest step of Merson's method that does not amplify the fastest decay of what is present."""
        reactions = self._pass(self.loops.stiffness, time, middle, 0.0, self.tile_set.state, self.tile_set.spare)
        spread = self.loops.stencil.roughest * sum(spacing**-2 for spacing in self.coefficients.grid.spacings)
        decays = np.delete(spread * self.coefficients.fastest + reactions, list(extinct))
        return MERSON.reach / (float(decays.max(initial=0)) + 1e-300)

    @cached_property
    def _implicit(self) -> ModuleType:
        return compiled(inspect.getsource(implicit_loops), implicit_loops.SIGNATURES)

    @cached_property
    def _stages(self) -> Array:
        return np.zeros((4, self.tile_set.state.size))

    def implicit(self, time: float, step: float) -> Outcome:
        tile_set, stages, combine = self.tile_set, self._stages, self._implicit.combine
        state, spare, middle = tile_set.state, tile_set.spare, time + step / 2
        for k, flat in enumerate(stages):
            stage = flat.reshape(state.shape)
            combine(spare.ravel(), state.ravel(), STATES[k, :k], stages)
            self._pass(self.loops.stage, time + TIMES[k] * step, middle, GAMMA * step, spare, stage)
            combine(flat, flat, CARRIED[k, :k], stages)
            self._pass(self.loops.solve, time, middle, GAMMA * step, state, stage, stage)
            self._solve_diffusion(stage, GAMMA * step)
        combine(spare.ravel(), state.ravel(), CHANGE, stages)
        combine(stages[3], stages[3], _ERROR, stages)
        fields = (array.reshape(len(state), -1) for array in (spare, state, stages[3]))
        limits = tile_set.limits[[tables.FLOOR, tables.LEAST]]
        highest, lowest, errors = zip(*map(self._implicit.conclude, *fields, *limits), strict=True)
        stages[3] = 0.0
        tile_set.tiles[tables.OUTCOME] = tables.WRITTEN + tables.STIRRED
        return list(highest), list(lowest), 2 * max(errors)

    def _solve_diffusion(self, stage: Array, step: float) -> None:
        """With nearest neighbours alone, scaled to damp the roughest wave as fast as the true stencil does."""
        coefficients, stencil, (rows, columns) = self.coefficients, self.loops.stencil, self.coefficients.grid.shape
        for field, link, rate in zip(stage, stencil.links, coefficients.diffusion, strict=True):
            if link is None or not rate:
                continue
            if stencil.uneven:
                down, on = coefficients.inside
                across = self.tile_set.fixed[stencil.first_layer(link, 0), down, on.start - 1 : on.stop].T
                along = self.tile_set.fixed[stencil.first_layer(link, 1), down.start - 1 : down.stop, on]
            else:
                count = max(rows, columns) + 1
                across = along = np.lib.stride_tricks.as_strided(
                    np.array([stencil.roughest / 4]), (count, count), (0, 0)
                )
            for lines, weights, spacing in zip(
                (field.T, field), (across, along), coefficients.grid.spacings, strict=True
            ):
                self._implicit.solve_lines(
                    lines,
                    weights,
                    step * rate / spacing**2,
                    self.tile_set.settings[tables.BOUNDARY],
                    coefficients.grid.folded,
                )


def _stage_numbers(method: Method) -> Array:
    """Those of each stage are this times (1, time, step)."""
    numbers = np.zeros((method.stages, len(STAGE_NUMBERS), 3))
    numbers[:, :2, 1], numbers[:, 0, 2], numbers[:, 1, 2] = 1.0, method.times, 0.5
    earlier, (of_now, of_rate) = method.weights[:, :-2], method.weights[:, -2:].T
    numbers[:, 2 : 2 + earlier.shape[1], 0], numbers[:, -2, 0], numbers[:, -1, 2] = earlier, of_now, of_rate
    return numbers

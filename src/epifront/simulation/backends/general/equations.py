"""The whole right-hand side on one grid: the reactions, with what they read from elsewhere, and the movement."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.line_loops import line_loops
from epifront.model.model import system_of
from epifront.simulation.backends.general.flow import Flow
from epifront.simulation.grid import Grid
from epifront.simulation.history import History
from epifront.simulation.problem import Problem


class Equations:
    """`nodes` are by cell and compartment. `piece` is a time inside the step, which picks the side of any switch.

    `frozen` lists the values that never change, as flat indices: those off the habitat, and those held at an end.
    """

    def __init__(self, problem: Problem, grid: Grid, history: History, absent: Array) -> None:
        self.problem, self.grid, self.history, self.piece = problem, grid, history, 0.0
        self.flow, self._places = Flow(problem, grid, absent), grid.places
        in_plane, cells = bool(problem.options.sides), len(self.flow.volumes)
        self.loops = loops = line_loops(system_of(problem.model), problem.environment.varying, problem.dying, in_plane)
        self._numbers = np.r_[problem.numerics.parameters, problem.extinction]
        self._past = np.zeros((len(loops.delays), cells, len(loops.remembered)))
        self._columns = [loops.remembered.index(index) for index in history.remembered]
        self._fields, self._widths = (
            np.zeros((cells, len(loops.varying) + in_plane + len(loops.columns))),
            np.zeros((cells, len(loops.jumps))),
        )
        if in_plane:
            self._fields[:, len(loops.varying)] = self._places["y"]
        frozen = np.zeros((cells, problem.numerics.size), dtype=bool)
        if (habitat := problem.environment.habitat(grid)) is not None:
            frozen[~habitat.ravel()] = True
        for node, index, _ in self.flow.axes[0].held:
            frozen[node, index] = True
        self.frozen = np.flatnonzero(frozen)

    def refresh(self, time: float, nodes: Array) -> None:
        self.flow.refresh(time)
        for column, field in enumerate(self.problem.environment.parameters(self.grid, time).values()):
            self._fields[:, column] = field.ravel()
        for node, index, value in self.flow.axes[0].held:
            nodes[node, index] = value

    def inputs(
        self, time: float, nodes: Array, recall: Callable[[float, float], Array] | None = None
    ) -> tuple[Any, ...]:
        """The arguments of the loops, with the delayed densities from the history unless `recall` stands in for it."""
        recall = recall or self.history.at
        for past, delay in zip(self._past, self.problem.delays.tolist(), strict=True):
            if delay:
                past[:, self._columns] = recall(time - delay, self.piece - delay).reshape(-1, len(nodes)).T
        # The past also stands in for its own rate of change, which only the unused derivative by time reads.
        memory = self._past, self._past, self.problem.delays
        return time, self.piece, self._places["x"], nodes, *memory, self._numbers, self._fields, self._widths

    def variables(self, nodes: Array) -> Array:
        """By cell: each compartment, each delayed term and each convolution, as they were last read."""
        convolutions = self._fields[:, list(self.loops.columns.values())].T
        return np.concatenate([self.loops.variables(nodes, self._past, self.problem.delays), convolutions])

    def spread_jumps(self, time: float, nodes: Array, softness: float, reach: Array) -> None:
        self.inputs(time, nodes)
        self._widths = self.problem.jumps.widths(self.variables(nodes), time, self.grid, softness, reach)

    def rates(self, time: float, nodes: Array, out: Array) -> None:
        self.local_rates(self.inputs(time, nodes), out)

    def local_rates(self, inputs: tuple[Any, ...], out: Array) -> None:
        self.loops.rates(*inputs, out)
        if self.flow.moves:
            self.flow.add_gains(inputs[0], self.piece, inputs[3], out)
        if self.frozen.size:
            out.ravel()[self.frozen] = 0.0

    def reaction_jacobian(self, time: float, nodes: Array) -> Array:
        """Its distinct values by cell, which `loops.entries` arranges into a matrix."""
        values = np.empty((len(nodes), self.loops.distinct_entries))
        self.loops.jacobian(*self.inputs(time, nodes), values)
        return values

"""The right-hand side of a model with kernels, distributed delays or renewals, on one grid."""

import copy
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.simulation.backends.convolved.dispersal import Window, dispersals_on
from epifront.simulation.backends.convolved.filters import Filter
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.grid import Grid
from epifront.simulation.history import History
from epifront.simulation.problem import Problem


class ConvolvedEquations(Equations):
    """`values` are flat: the nodes, and then the variables of each of the `filters`, by variable and cell.

    A renewal has no rate. Its column of the nodes is set from its definition whenever the rates are evaluated.
    """

    def __init__(
        self, problem: Problem, grid: Grid, history: History, absent: Array, filters: dict[sp.Symbol, Filter]
    ) -> None:
        super().__init__(problem, grid, history, absent)
        self.filters, self._system, self._cells = filters, problem.numerics.system, len(self.flow.volumes)
        habitat, self._argument = problem.environment.habitat(grid), np.empty((self._cells, 1))
        self._off_habitat = np.zeros(0, dtype=int) if habitat is None else np.flatnonzero(~habitat)
        self.dispersals = dispersals_on(problem, grid, absent, habitat)
        self._of_hosts = {
            c.symbol for c in self._system.convolutions if not problem.kernels.carries_infection(c, problem.infected)
        }
        self._rows = np.cumsum([0, problem.numerics.size, *(len(delay.inflow) for delay in filters.values())])
        self.shape = grid.shape
        self._driven = {
            symbol: (np.c_[delay.matrix, delay.inflow], np.empty((len(delay.inflow) + 1, self._cells)))
            for symbol, delay in filters.items()
        }

    def within(self, window: Window) -> "ConvolvedEquations":
        """For a part of the plane, if there is no flux and no delay."""
        part, cells = copy.copy(self), np.arange(self._cells).reshape(self.shape)[window]
        part.shape, part._cells, cells = cells.shape, cells.size, cells.ravel()
        part._places = {"x": self._places["x"][cells]}
        part._fields, part._widths, part._argument = self._fields[cells], self._widths[cells], self._argument[cells]
        part._off_habitat = np.flatnonzero(np.isin(cells, self._off_habitat))
        part.frozen = np.add.outer(self._rows[1] * part._off_habitat, np.arange(self._rows[1])).ravel()
        part.dispersals = {symbol: dispersal.within(window) for symbol, dispersal in self.dispersals.items()}
        return part

    def split(self, values: Array) -> tuple[Array, list[Array]]:
        nodes, *memories = (values[start:end] for start, end in pairwise(self._cells * self._rows))
        return nodes.reshape(self._cells, -1), [memory.reshape(-1, self._cells) for memory in memories]

    def _value(self, symbol: sp.Symbol, inputs: tuple[Any, ...]) -> Array:
        """A renewal's definition, or a convolution's argument. The next call overwrites it."""
        self.loops.parts[symbol](*inputs, self._argument)
        self._argument[self._off_habitat] = 0.0
        return self._argument[:, 0]

    def _dispersed(self, symbol: sp.Symbol, value: Array) -> Array:
        dispersal, field = self.dispersals[symbol], value.reshape(self.shape)
        return (dispersal.of_hosts(field) if symbol in self._of_hosts else dispersal(field)).ravel()

    def convolve(self, inputs: tuple[Any, ...], memories: list[Array], renew: bool = True) -> None:
        """Bring every convolution up to date for the loops, and with `renew` the renewals too."""
        for (symbol, delay), memory in zip(self.filters.items(), memories, strict=True):
            self._fields[:, self.loops.columns[symbol]] = delay.outflow @ memory
        for symbol in self.loops.order:
            if symbol in self.dispersals:
                self._fields[:, self.loops.columns[symbol]] = self._dispersed(symbol, self._value(symbol, inputs))
            elif renew and symbol not in self.filters:
                inputs[3][:, self._system.states.index(symbol)] = self._value(symbol, inputs)

    def renew(self, time: float, values: Array) -> None:
        nodes, memories = self.split(values)
        self.convolve(self.inputs(time, nodes), memories)

    def at_rest(self, inputs: tuple[Any, ...]) -> list[Array]:
        """The delays' variables after a past that was always like this, its renewals included."""
        memories = {}
        for symbol, _, _ in self._system.convolutions:
            value = self._value(symbol, inputs)
            if symbol in self.filters:
                memories[symbol] = np.outer(self.filters[symbol].at_rest, value)
            else:
                value = self._dispersed(symbol, value)
            self._fields[:, self.loops.columns[symbol]] = value
        return list(memories.values())

    def memory_rates(self, inputs: tuple[Any, ...], memories: list[Array], out: list[Array]) -> None:
        for symbol, memory, rates in zip(self.filters, memories, out, strict=True):
            # One product of matrices is quicker than a product and a sum.
            matrix, stacked = self._driven[symbol]
            stacked[:-1], stacked[-1] = memory, self._value(symbol, inputs)
            np.matmul(matrix, stacked, out=rates)

    def rates(self, time: float, nodes: Array, out: Array) -> None:
        (nodes, memories), (gains, changes) = self.split(nodes), self.split(out)
        self.convolve(inputs := self.inputs(time, nodes), memories)
        self.memory_rates(inputs, memories, changes)
        self.local_rates(inputs, gains)

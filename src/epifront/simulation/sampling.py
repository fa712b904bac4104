"""Expressions in x and y as values for each cell. A cell that a jump runs through gets its average."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import system_of
from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump, conditions
from epifront.simulation.fields import Fields
from epifront.simulation.grid import Grid, bands
from epifront.simulation.problem import Problem

# A Fibonacci lattice: no two of its points share a row or a column, so a straight border is placed to 1/610 of a cell.
_LATTICE = (np.outer([1, 377], np.arange(610)) % 610 + 0.5) / 610 - 0.5
_PROBES = np.array([[0, -1, -1, 1, 1], [0, -1, 1, -1, 1]]) / 2
_CELLS_AT_ONCE = 200

Values = dict[sp.Symbol, float | Array]


def cell_values(
    expressions: Sequence[sp.Expr], values: Values, grid: Grid, out: Sequence[Array], time: float = 0.0
) -> Array:
    """Fill `out`, and mark the cells that a jump may run through. `values` are numbers, or arrays over the grid."""
    groups = (list(values), (T, X, Y))
    jumps = [condition for condition in conditions(expressions, Jump) if condition.has(X, Y) and not grid.lattice]
    function, borders = ArrayFunction(expressions, groups), ArrayFunction(jumps, groups)
    rough = np.zeros(grid.shape, dtype=bool)

    def around(function: ArrayFunction, rows: Array, columns: Array, offsets: Array) -> Array:
        given = [v[rows, columns, None] if isinstance(v, np.ndarray) else v for v in values.values()]
        x, y = grid.x[columns, None] + grid.spacings[0] * offsets[0], grid.y[rows, None] + grid.spacings[1] * offsets[1]
        return function.array(np.broadcast_shapes(x.shape, y.shape), given, (time, x, y))

    for band in bands(grid):
        rows, columns = np.arange(grid.shape[0])[band, None], np.arange(grid.shape[1])
        for field, centres in zip(out, around(function, rows, columns, _PROBES[:, :1]), strict=True):
            field[band] = centres[..., 0]
        if jumps:
            probes = around(borders, rows, columns, _PROBES)
            rough[band] = (np.abs(probes).min(axis=-1) < np.ptp(probes, axis=-1)).any(axis=0)
    marked = np.argwhere(rough)
    for first in range(0, len(marked), _CELLS_AT_ONCE):
        rows, columns = marked[first : first + _CELLS_AT_ONCE].T
        for field, samples in zip(out, around(function, rows, columns, _LATTICE), strict=True):
            field[rows, columns] = samples.mean(axis=-1)
    return rough


class Sampler:
    """What a problem gives, on one grid. `rough` marks the cells that a jump in what was sampled runs through."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.environment = problem, grid, problem.environment
        self.habitat, self.rough = self.environment.habitat(grid), np.zeros(grid.shape, dtype=bool)

    def values(self, time: float | None) -> Values:
        """The parameters from `time` on, or before any intervention if that is None."""
        model, varying = self.problem.model, self.environment.parameters(self.grid, time)
        pairs = zip(system_of(model).parameters, model.parameters.values(), strict=True)
        return {symbol: varying.get(index, value) for index, (symbol, value) in enumerate(pairs)}

    def sample(self, fields: Fields, out: list[Array], time: float = 0.0) -> None:
        self.rough |= cell_values(list(fields.expressions.values()), self.values(None), self.grid, out, time)
        for index, field in zip(fields.expressions, out, strict=True):
            if self.habitat is not None:
                field[~self.habitat] = 0.0
            if not (field.min() >= -1e-12 * field.max() and np.isfinite(field.max())):
                row, column = np.unravel_index(np.where(np.isfinite(field), field, -np.inf).argmin(), field.shape)
                raise fields.refusal(
                    index, field[row, column], f"x = {self.grid.x[column]:g}, y = {self.grid.y[row]:g}", time
                )
            np.maximum(field, 0.0, out=field)

    def shape_hosts(self, state: Array) -> None:
        """Hosts that follow the patches have so far been given their mean density."""
        repetition, hosts = self.problem.repetition, self.problem.patterned_hosts
        if repetition and repetition.mean_hosts_at_start is not None and hosts:
            pattern = repetition.hosts_at_start(self.grid.x) - repetition.mean_hosts_at_start[:, None]
            for index in hosts:
                state[index] = (state[index] + pattern[index]).clip(0) * (1 if self.habitat is None else self.habitat)

    def start(self) -> Array:
        problem = self.problem
        state = np.empty((problem.numerics.size, *self.grid.shape))
        self.sample(problem.initial, [state[index] for index in problem.initial.expressions])
        self.environment.populate(self.grid, state)
        return state

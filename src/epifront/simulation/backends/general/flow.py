"""Movement on one grid: what each cell gains by it, and how that depends on the densities."""

import inspect
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.codegen.cache import compiled
from epifront.codegen.face_fluxes import OPEN, FaceFluxes, face_fluxes
from epifront.codegen.vectorised import GUARDED
from epifront.model.model import system_of
from epifront.simulation.backends.general import loops
from epifront.simulation.backends.general.axis import Axis
from epifront.simulation.grid import Grid
from epifront.simulation.problem import Problem


@cache
def shared_loops() -> ModuleType:
    return compiled(inspect.getsource(loops), loops.SIGNATURES)


def fluxes_of(problem: Problem) -> FaceFluxes:
    found = problem.environment
    return face_fluxes(system_of(problem.model), found.movement, found.varying, found.replaceable, found.turns)


class Linearised(NamedTuple):
    """The derivatives of the fluxes along an axis, by line and face: by densities, and by their drops.

    Both are keyed by the compartment that moves, and then the one that it depends on.
    """

    axis: Axis
    densities: Array
    velocities: dict[tuple[int, int], Array]
    diffusion: dict[tuple[int, int], Array]


class Flow:
    """`nodes` are by cell and compartment. Switches in time alone are read at `piece`, which lies inside the step."""

    def __init__(self, problem: Problem, grid: Grid, absent: Array) -> None:
        self.problem, self.grid, self.code, self._loops = problem, grid, fluxes_of(problem), shared_loops()
        self.axes = [Axis(problem, grid, number, absent) for number in range(2 if problem.options.sides else 1)]
        (rows, columns), size = grid.shape, problem.numerics.size
        shape = rows + 2 * loops.GHOSTS * (len(self.axes) - 1), columns + 2 * loops.GHOSTS
        self._padded, self._down, self._flux = np.zeros((3, size, *shape))
        self._lines = [axis.lines(self._padded) for axis in self.axes]
        self._flat = [array.reshape(size, -1) for array in (self._padded, self._down, self._flux)]
        directions = np.eye(2) if problem.options.sides else [problem.numerics.direction]
        self._numbers = [np.r_[problem.numerics.parameters, direction] for direction in directions]
        self._moving = np.array([index for index in self.code.moving if problem.moves[index]], dtype=np.int64)
        self.moves = bool(self._moving.size)
        self.volumes = np.outer(self.axes[1].volumes if problem.options.sides else 1.0, self.axes[0].volumes).ravel()

    def refresh(self, time: float) -> None:
        """Take up the environment from `time` on."""
        environment, grid = self.problem.environment, self.grid
        found: list[Any] = [environment.faces(grid, None, time) if environment.masked else (1.0, 1.0)]
        found.append([axis.last(axis.sharpens[None]) for axis in self.axes])
        found += [environment.on_paths(grid, field, time) for field in self.code.fields]
        found += [part for slot in environment.replaceable for part in environment.replacement(grid, slot, time)]
        found += environment.directions(grid) if environment.turns else []
        self._layers = np.zeros((len(self.axes), len(found), *self._padded.shape[1:]))
        for axis, layers in zip(self.axes, self._layers, strict=True):
            for layer, faces in zip(layers, found, strict=True):
                axis.fill(layer, faces[axis.number])
        self._flat_layers = list(self._layers.reshape(len(self.axes), len(found), -1))

    def _take(self, nodes: Array) -> None:
        self._loops.spread_out(nodes.reshape(*self.grid.shape, -1), self._padded)
        for axis, lines in zip(self.axes, self._lines, strict=True):
            self._loops.fill_ghosts(lines, axis.sources, axis.factors, axis.offsets)

    def add_gains(self, time: float, piece: float, nodes: Array, rates: Array) -> None:
        self._take(nodes)
        (padded, down, flux), rates = self._flat, rates.reshape(*self.grid.shape, -1)
        for axis, numbers, layers in zip(self.axes, self._numbers, self._flat_layers, strict=True):
            end, along_x = padded.shape[1], not axis.number
            self.code.fluxes(time, piece, padded, numbers, layers, axis.stride, end, 1 / axis.spacing, down, flux)
            self._loops.add_gains(
                rates, self._flux, self._down, self._moving, along_x, axis.areas, axis.extra, axis.per_volume
            )

    def _arguments(self, axis: Axis, time: float, piece: float) -> tuple:
        before, after = (np.maximum(axis.after_faces(self._padded, shift), 0.0) for shift in (-1, 0))
        layers = axis.after_faces(self._layers[axis.number])
        return (before + after) / 2, (before - after) / axis.spacing, self._numbers[axis.number], layers, (time, piece)

    def linearised(self, time: float, piece: float, nodes: Array) -> list[Linearised]:
        self._take(nodes)
        found, size = [], nodes.shape[1]
        for axis in self.axes:
            arguments = self._arguments(axis, time, piece)
            one, is_open = Linearised(axis, arguments[0], {}, {}), arguments[3][OPEN] > 0
            values = self.code.partials.values(GUARDED, *arguments)
            for (row, column), value in zip(self.code.entries, values, strict=True):
                (one.velocities if column < size else one.diffusion)[row, column % size] = np.where(is_open, value, 0.0)
            found.append(one)
        return found

    def takes_from_empty(self, time: float, nodes: Array, compartment: int) -> bool:
        """Whether its flux would go on if there were none of it."""
        self._take(nodes)
        fluxes = (self.code.when_empty.values(GUARDED, *self._arguments(axis, time, time)) for axis in self.axes)
        return any(np.any(flux[compartment] * ~np.isnan(flux[compartment])) for flux in fluxes)

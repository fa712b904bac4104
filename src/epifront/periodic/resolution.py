"""Meshes for a model's periods, refined until a result settles."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.periodic.cell import Cell
from epifront.periodic.equations import Equations
from epifront.periodic.mesh import Mesh, divided, gauss_element, radau_element
from epifront.periodic.outline import distinct
from epifront.periodic.periods import Period, Periods
from epifront.periodic.torus import Torus

# At each level in space: the nodes in an element, and the parts into which each is cut.
_IN_SPACE = [(6, 1), (9, 1), (12, 1), (10, 2), (13, 2), (12, 4), (12, 8), (12, 16), (12, 32), (12, 64)]
_LEVELS_IN_TIME = 11
# Stages in a step. With patches, each multiplies the size of a matrix that is already large.
_STAGES, _STAGES_WITH_PATCHES = 8, 4
# The unknowns in one step, and the entries of all the steps' matrices.
_MOST_UNKNOWNS, _MOST_ENTRIES = 1600, 2.5e7
# A jump in the rates comes back after each delay, each time smoother.
_ECHOES = 2


class Level(NamedTuple):
    time: int = 0
    space: int = 0


class Settled(NamedTuple):
    """On the meshes of `level`, it was already within the `error`."""

    value: float
    error: float
    level: Level


class Resolution:
    """`rate` is about that of the quickest changes, and `densities` are typical of the hosts."""

    def __init__(self, equations: Equations, periods: Periods, rate: float, densities: Array) -> None:
        self._equations, self._periods, self._rate, self._densities = equations, periods, rate, densities
        self._tori: dict[Level, Torus] = {}
        self._cells: dict[int, Cell] = {}
        self._delays = [channel for channel in equations.channels if channel.looks_back]
        self.space = periods.space
        if self.space and equations.numerics.direction[0] < 0:
            self.space = self.space.mirrored()
        refines_time = not periods.generations and bool(periods.time or self._delays)
        self._axes = [axis for axis, used in (("time", refines_time), ("space", self.space)) if used]

    @cached_property
    def carried(self) -> Array:
        """The fastest drift of each compartment."""
        equations, count = self._equations, self._equations.compartments
        fastest = np.zeros(count)
        if equations.rows.fluxes:
            random, (entries, function) = np.random.default_rng(0), equations.rows.fluxes.partials
            t, x = self._periods.scattered(random, 400)
            densities = list(np.outer(self._densities, random.random(400)))
            for (row, column), slope in zip(
                entries, equations.evaluate(function, densities, t, x, np.zeros(count)), strict=True
            ):
                if row == column:
                    fastest[row] = np.abs(slope).max()
        return fastest

    def _time(self, level: int) -> Mesh:
        seasons = self._periods.time
        if self._periods.generations:
            return Mesh(np.arange((seasons.length if seasons else 1) + 1.0), radau_element(1))
        if not (seasons or self._delays):
            return Mesh(np.array([0.0, 0.37 / self._rate]), radau_element(1))
        if not seasons:
            length = max(channel.wait.quantile(0.9) if channel.wait else channel.lag for channel in self._delays)
            seasons = Period(length, np.zeros(0), length)
        echoes = np.outer([channel.lag for channel in self._delays], np.arange(1, _ECHOES + 1)).ravel()
        breaks = distinct(np.add.outer(seasons.breaks, np.r_[0.0, echoes]).ravel(), seasons.length)
        edges = divided(seasons.length, breaks, min(seasons.detail, seasons.length / 2), 2**level)
        return Mesh(edges, radau_element(_STAGES_WITH_PATCHES + bool(self._delays) if self.space else _STAGES))

    def _cell(self, level: int) -> Cell:
        if level not in self._cells:
            mesh, (nodes, parts) = None, _IN_SPACE[level]
            if space := self.space:
                edges = divided(space.length, space.breaks, min(space.detail, space.length / 2), parts)
                mesh = Mesh(edges, gauss_element(nodes))
            self._cells[level] = Cell(mesh, self.carried, _neglected(level))
        return self._cells[level]

    def torus(self, level: Level) -> Torus:
        if level not in self._tori:
            time, cell = self._time(level.time), self._cell(level.space)
            self._tori[level] = Torus(time, cell, _neglected(level.time), is_steady=not self._periods.time)
        return self._tori[level]

    def finer(self, level: Level, by: int = 1) -> Level:
        return level._replace(**{axis: getattr(level, axis) + by for axis in self._axes})

    def allows(self, level: Level, unknowns: int) -> bool:
        if level.time >= _LEVELS_IN_TIME or level.space >= len(_IN_SPACE):
            return False
        torus = self.torus(level)
        in_a_step = unknowns * torus.shape[1] * torus.time.element.size
        return in_a_step <= _MOST_UNKNOWNS and in_a_step**2 * len(torus.time.widths) <= _MOST_ENTRIES

    def settled(
        self,
        quantity: Callable[[Level], float],
        tolerance: Callable[[float], float],
        unknowns: int,
        start: Level | None = None,
    ) -> Settled:
        """Each mesh is refined by itself, and the changes that their last refinements make are added up."""
        level = start or Level()
        if not self.allows(level, unknowns):
            raise ConvergenceError("the period needs too fine a mesh for so many compartments. Use simulate.")
        value, correction, error = quantity(level), 0.0, 0.0
        # Time comes first, since steps that are too long for the growth give nonsense.
        for axis in self._axes:
            change = np.inf
            while self.allows(finer := level._replace(**{axis: getattr(level, axis) + 1}), unknowns):
                closer = quantity(finer)
                change = 0.0 if closer == value else closer - value
                if abs(change) <= tolerance(closer):
                    correction += change
                    break
                level, value = finer, closer
            error += abs(change)
        return Settled(value + correction, error, level)


def _neglected(level: int) -> float:
    return 10.0 ** -min(8 + 2 * level, 14)

"""One use of a kernel on one grid: where what leaves each cell comes down."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp
from scipy import sparse

from epifront.arrays import Array
from epifront.model.model import value_in
from epifront.model.system import Convolution
from epifront.operators.density import Density
from epifront.simulation.backends.convolved.ends import End, Ends
from epifront.simulation.backends.convolved.stencils import MARGIN, line_stencil, plane_stencil
from epifront.simulation.backends.convolved.sums import BandedMatrix, full_sum
from epifront.simulation.grid import Grid
from epifront.simulation.problem import Problem

# Less is zero, so that no product with a weight is a slow subnormal number.
_NEGLIGIBLE = 1e-200
# What the weights lack of 1 by less than this may be rounding, and must not be spread over the whole domain.
_UNSEEN = 1e-9
# Of a sum of weights.
_ROUNDING = 1e-12
# Between closed ends, jumps are followed this many times round and at least so many cells. The rest lands evenly.
_ROUNDS, _FEWEST_CELLS = (8, 1), (20_000, 150)
# From so many cells to its standard deviation, a Gaussian's own values are weights good to 1e-12.
_SAMPLED = 1.2
# From so many, it is cheaper in two halves, which meet on a grid of the second number to its standard deviation.
_HALVED, _MEETING = 3.0, 2.4
# Measured microseconds for each cell.
_GAUSSIAN_COST = 0.01

Step = Callable[[Array], Array]
Window = tuple[slice, ...]


class Dispersal:
    """It takes a field by row and column, and costs about `work` microseconds. Jumps `reach` so many cells.

    With a `habitat`, a jump that would end off it is lost if the edges lose too. Otherwise it is not made.
    """

    def __init__(
        self, problem: Problem, kernel: int, grid: Grid, kinds: tuple[End, End], habitat: Array | None
    ) -> None:
        self._stays, self._depth = None, problem.depth
        self._habitat = habitat
        self._of_ones: Array | None = None
        self._evenly, keeps = 0.0, End.LOSS not in kinds
        if habitat is not None and End.WRAP not in kinds:
            kinds = End.LOSS, End.LOSS
        self._ends = [Ends(grid, axis, kinds) for axis in ((0, 1) if problem.options.sides else (1,))]
        entry, density = problem.numerics.system.distributions[kernel], problem.numerics.distributions[kernel].density
        most = max(ends.longest_jump for ends in self._ends)
        if period := max(ends.period for ends in self._ends):
            most = max(_ROUNDS[len(self._ends) - 1] * period, _FEWEST_CELLS[len(self._ends) - 1])
        self._factors: list[list[sparse.csr_array]] = []
        if not problem.options.sides:
            self._take(line_stencil(density, grid.spacing, self._depth, most))
        elif entry.family == "gaussian":
            sd = value_in(problem.model, entry.arguments[0])
            self._factors = [self._gaussian(density, sd, ends) for ends in self._ends]
            self.reach = np.ceil(sd * math.sqrt(2 * self._depth) / np.array(grid.spacings[::-1])).astype(int) + MARGIN
        else:
            most = most if period else math.ceil(math.sqrt(2) * most)
            self._take(plane_stencil(problem.kernels.in_plane[kernel], grid.spacings, self._depth, most))
        self._compose((slice(None),) * len(self._ends))
        if habitat is not None and keeps:
            # Seen from the other side, the habitat gives the share of each cell's jumps that end on it.
            self._stays = 1 - self._moved(habitat[::-1, ::-1].astype(float))[::-1, ::-1]

    def _take(self, stencil: Array) -> None:
        rest = 1 - stencil.sum()
        if rest < _UNSEEN:
            stencil = stencil / stencil.sum()
        elif self._ends[0].period:
            self._evenly = rest
        elif stencil.ndim == 1:
            # Such long jumps can only come from the far field.
            stencil = np.pad(stencil, 1, constant_values=rest / 2)
        self.reach = np.array(stencil.shape) // 2
        for axis, ends in enumerate(self._ends):
            stencil = ends.wrapped(stencil, axis)
            if (excess := stencil.shape[axis] // 2 - ends.longest_jump) > 0 and stencil.ndim > 1:
                stencil = stencil.take(np.arange(excess, stencil.shape[axis] - excess), axis)
        self._stencil = stencil

    def within(self, window: Window) -> "Dispersal":
        """For a part of the plane, outside which the field is zero."""
        part = copy.copy(self)
        part._stays = None if self._stays is None else self._stays[window]
        part._compose(window)
        return part

    def _compose(self, window: Window) -> None:
        if self._factors:
            down, across = (_banded(self._factors[axis], window[axis], axis) for axis in (0, 1))
            self._steps: list[Step] = [*down[:-1], *across, down[-1]]
            self.work = _GAUSSIAN_COST * math.prod(ends.count for ends in self._ends)
            return
        self._departures, after, shape = list[Step](), list[Step](), []
        for axis, (ends, part) in enumerate(zip(self._ends, window, strict=True)):
            departures, places = ends.departures(reach := self._stencil.shape[axis] // 2)
            landings = ends.landings(np.arange(places[part][0] - reach, places[part][-1] + reach + 1))
            self._departures.append(partial(_along, departures[part, part], axis))
            after.append(partial(_along, landings[part], axis))
            shape.append(len(places[part]))
        convolve, self.work = full_sum(self._stencil, tuple(shape), self._depth)
        self._steps = [*self._departures, convolve, *after]

    def _gaussian(self, density: Density, sd: float, ends: Ends) -> list[sparse.csr_array]:
        """It acts on rows and columns apart. Two narrower ones make a wide one, at a cost that no width raises."""
        (departures, places), width = ends.departures(0), sd / ends.spacing
        if width < _HALVED:
            weights = line_stencil(density, ends.spacing, self._depth, 1000)
            offsets = np.arange(len(weights)) - len(weights) // 2
            if width >= _SAMPLED:
                weights = np.exp(-((offsets / width) ** 2) / 2) / (width * math.sqrt(2 * np.pi))
            jumps, landed = _columns(places[:, None] + offsets, np.tile(weights / weights.sum(), (len(places), 1)))
            return [ends.landings(landed) @ jumps @ departures]
        gap = width / _MEETING
        first, middle = self._half(places / gap, width / gap)
        second, landed = self._half(middle * gap, width)
        return [first @ departures, ends.landings(landed) @ second]

    def _half(self, places: Array, width: float) -> tuple[sparse.csr_array, Array]:
        """From these places to whole numbers, with half the variance of a Gaussian of this width."""
        reach = math.ceil(width * math.sqrt(self._depth))
        targets = places.round().astype(int)[:, None] + np.arange(-reach, reach + 1)
        weights = np.exp(-np.minimum(((targets - places[:, None]) / width) ** 2, self._depth))
        return _columns(targets, weights / weights.sum(axis=1, keepdims=True))

    def _moved(self, field: Array) -> Array:
        moved = field = field if len(self._ends) > 1 else field[0]
        for step in self._steps:
            moved = step(moved)
        if self._evenly:
            amounts, cells = field, np.ones_like(field)
            for step in self._departures:
                amounts, cells = step(amounts), step(cells)
            moved += self._evenly * amounts.sum() / cells.sum()
        return moved

    def of_hosts(self, field: Array) -> Array:
        """For a field that is not zero far off. It stays so to the last bit there, since 1 - J(S) may be infection."""
        if self._of_ones is None:
            landed = self(np.ones_like(field) if self._habitat is None else self._habitat.astype(float))
            self._of_ones = np.where(np.abs(landed - 1) < _ROUNDING, 1.0, landed)
        far = field[-1, -1]
        return self(field - far if self._habitat is None else field - far * self._habitat) + far * self._of_ones

    def __call__(self, field: Array) -> Array:
        """The field is zero off the habitat, and is overwritten. So is the result, by the next call."""
        field[np.abs(field) < _NEGLIGIBLE] = 0.0
        return self._moved(field) if self._stays is None else self._moved(field) + self._stays * field


def dispersals_on(problem: Problem, grid: Grid, absent: Array, habitat: Array | None) -> dict[sp.Symbol, Dispersal]:
    """For each use of a kernel, in order. `absent` marks, by end and compartment, what the far field lacks."""
    system = problem.numerics.system
    uses = {
        c.symbol: (c.distribution, _kinds_of_ends(problem, grid, c, absent))
        for c in system.convolutions
        if not system.distributions[c.distribution].is_delay
    }
    shared = {use: Dispersal(problem, use[0], grid, use[1], habitat) for use in set(uses.values())}
    return {symbol: shared[use] for symbol, use in uses.items()}


def _kinds_of_ends(problem: Problem, grid: Grid, convolution: Convolution, absent: Array) -> tuple[End, End]:
    if grid.boundary == "periodic":
        return End.WRAP, End.WRAP
    if problem.has_open_ends:
        is_infection = problem.kernels.carries_infection(convolution, problem.infected)
        first, last = (End.LOSS if is_infection and side[problem.infected].all() else End.FAR_FIELD for side in absent)
        return first, last
    return (End.LOSS, End.LOSS) if problem.kernels.is_lost(convolution) else (End.MIRROR, End.MIRROR)


def _columns(targets: Array, weights: Array) -> tuple[sparse.csr_array, Array]:
    """A matrix with a column for each row of these, and the place that each of its rows stands for."""
    sources = np.repeat(np.arange(len(targets)), targets.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (targets.ravel() - targets.min(), sources)))
    return matrix, np.arange(targets.min(), targets.max() + 1)


def _banded(factors: list[sparse.csr_array], part: slice, axis: int) -> list[Step]:
    """One or two matrices in turn, from and to this part of an axis."""
    if len(factors) == 1:
        return [BandedMatrix(factors[0][part, part], axis)]
    first, second = factors[0][:, part], factors[1][part]
    used = np.flatnonzero(np.diff(first.indptr))
    return [BandedMatrix(first[used], axis), BandedMatrix(second[:, used], axis)]


def _along(matrix: sparse.csr_array, axis: int, field: Array) -> Array:
    return (matrix @ field.T).T if axis else matrix @ field

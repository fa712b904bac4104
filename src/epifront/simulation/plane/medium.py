"""A problem's place-dependent parts on one grid: the starting state, and the layers that the kernels read."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.plane_kernels import MARGIN, PlaneKernels
from epifront.errors import InputError
from epifront.model.model import system_of
from epifront.simulation.fields import Fields
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.plane.problem import PlaneProblem
from epifront.simulation.plane.sampling import Values, cell_values

INSIDE = (slice(MARGIN, -MARGIN),) * 2
# A face this much weaker than its neighbour is a barrier.
_BARRIER = 0.25


class Medium:
    """`rough` marks the cells that a given jump runs through."""

    def __init__(self, problem: PlaneProblem, kernels: PlaneKernels, grid: PlaneGrid) -> None:
        self.problem, self.kernels, self.grid, self.terrain = problem, kernels, grid, problem.terrain
        self.habitat, self.rough = self.terrain.habitat(grid), np.zeros(grid.shape, dtype=bool)
        # A patchy rate is part of its links; any other multiplies them.
        self.diffusion = problem.numerics.diffusion.copy()
        self.diffusion[list(self.terrain.patchy)] = 1.0
        self.fastest = self.diffusion.copy()

    def _values(self, time: float | None) -> Values:
        model, varying = self.problem.model, self.terrain.parameters(self.grid, time)
        pairs = zip(system_of(model).parameters, model.parameters.values(), strict=True)
        return {symbol: varying.get(index, value) for index, (symbol, value) in enumerate(pairs)}

    def sample(self, fields: Fields, out: list[Array], time: float = 0.0) -> None:
        self.rough |= cell_values(list(fields.expressions.values()), self._values(None), self.grid, out, time)
        for index, field in zip(fields.expressions, out, strict=True):
            if self.habitat is not None:
                field[~self.habitat] = 0.0
            if not (field.min() >= -1e-12 * field.max() and np.isfinite(field.max())):
                row, column = np.unravel_index(np.where(np.isfinite(field), field, -np.inf).argmin(), field.shape)
                raise fields.refusal(
                    index, field[row, column], f"x = {self.grid.x[column]:g}, y = {self.grid.y[row]:g}", time
                )
            np.maximum(field, 0.0, out=field)

    def start(self) -> Array:
        problem = self.problem
        state = np.empty((problem.numerics.size, *self.grid.shape))
        self.sample(problem.initial, [state[index] for index in problem.initial.expressions])
        self.terrain.populate(self.grid, state)
        return state

    def layers(self, time: float) -> Array:
        """The links, the habitat and the fields from `time` on, with a margin all round."""
        stencil, fields, grid = self.kernels.stencil, self.kernels.rates.fields, self.grid
        layers = np.zeros((stencil.layers + len(fields), *(count + 2 * MARGIN for count in grid.shape)))
        for link in {link for link in stencil.links if link is not None and stencil.uneven}:
            index = stencil.links.index(link)
            patchy = index in self.terrain.patchy
            across, along = self.terrain.faces(grid, index if patchy else None, time)
            self._weigh(across, layers[link], layers[link + 1])
            self._weigh(along.T, layers[link + 2].T, layers[link + 3].T)
            self.fastest[index] = max(across.max(), along.max()) if patchy else self.fastest[index]
        if stencil.uneven:
            layers[stencil.layers - 1] = 1.0 if self.habitat is None else grid.padded(self.habitat, MARGIN)
        if fields:
            inner = [layer[INSIDE] for layer in layers[stencil.layers :]]
            self.rough |= cell_values(fields, self._values(time), grid, inner)
            for layer, field in zip(layers[stencil.layers :], inner, strict=True):
                layer[:] = grid.padded(self._checked(field), MARGIN)
        return layers

    def _checked(self, field: Array) -> Array:
        field = field if self.habitat is None else np.where(self.habitat, field, 0.0)
        for row, column in np.argwhere(np.isnan(field))[:1]:
            raise InputError(
                f"the equations have no value at x = {self.grid.x[column]:g}, y = {self.grid.y[row]:g}. "
                "Check them for a root or a logarithm of a negative."
            )
        return field

    def _weigh(self, faces: Array, near: Array, far: Array) -> None:
        """Weights of the link from each cell to the next, and of the one that passes over it.

        They are those of the energy  sum D g^2 + sum (w q' - q)^2 / (12 D),  where g is the difference across a face,
        q = D g its flux, and the prime marks the weaker of a cell's two faces. So the scheme conserves totals, is
        stable for any rates, passes nothing through a closed face, and is of fourth order where D is constant. w is 1,
        and fades beside a barrier, where the limiter would cut the far link and so let too much through.
        """
        if self.grid.boundary == "periodic":
            faces = np.pad(faces[:, :-1], ((MARGIN, MARGIN), (MARGIN, MARGIN + 2)), "wrap")
        else:
            faces = np.pad(np.pad(faces, ((0, 0), (MARGIN, MARGIN + 1)), "reflect"), ((MARGIN, MARGIN), (0, 0)), "edge")
        before, after = faces[:, :-1], faces[:, 1:]
        lesser, greater = np.minimum(before, after), np.maximum(before, after)
        ratio = np.divide(lesser, greater, out=np.zeros_like(lesser), where=greater > 0)
        fade = np.minimum(ratio / _BARRIER, 1.0)
        over = fade * lesser / 12
        strong, weak = greater / 12 + over, (1 + fade * ratio) * over
        to_after, to_before = np.where(after >= before, strong, weak), np.where(before >= after, strong, weak)
        near[:], far[:] = faces[:, 1:-1] + to_after[:, :-1] + to_before[:, 1:], over[:, :-1]

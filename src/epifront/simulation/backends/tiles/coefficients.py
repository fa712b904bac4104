"""The coefficients that depend on place, as the layers that the loops read."""

import math

import numpy as np

from epifront.arrays import Array
from epifront.codegen.tile_loops import MARGIN, TileLoops
from epifront.errors import InputError
from epifront.simulation.backends.tiles.blocks.tables import TILE
from epifront.simulation.backends.tiles.layout import aligned
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.sampling import Sampler, cell_values

# A face this much weaker than its neighbour is a barrier.
_BARRIER = 0.25


class Coefficients:
    """`diffusion` multiplies each compartment's links, and `fastest` is its greatest rate anywhere."""

    def __init__(self, sampler: Sampler, loops: TileLoops, grid: PlaneGrid) -> None:
        self.sampler, self.loops, self.grid = sampler, loops, grid
        self.environment, self.habitat = sampler.problem.environment, sampler.habitat
        # A patchy rate is part of its links; any other multiplies them.
        self.diffusion = sampler.problem.diffusion.copy()
        self.diffusion[list(self.environment.patchy)] = 1.0
        self.fastest = self.diffusion.copy()
        # Only on a torus are cells beyond the edge computed.
        self.margin = MARGIN if grid.boundary == "periodic" else TILE
        self.inside = tuple(slice(self.margin, self.margin + count) for count in grid.shape)

    def layers(self, time: float) -> Array:
        """The links, the habitat and the fields from `time` on, with a margin all round and rows of whole tiles."""
        stencil, fields, grid = self.loops.stencil, self.loops.rates.fields, self.grid
        rows, columns = (count + 2 * self.margin for count in grid.shape)
        shape = stencil.layers + len(fields), rows, columns + -columns % TILE
        whole = aligned(math.prod(shape)).reshape(shape)
        layers = whole[..., :columns]
        for link in {link for link in stencil.links if link is not None and stencil.uneven}:
            index = stencil.links.index(link)
            patchy = index in self.environment.patchy
            across, along = self.environment.faces(grid, index if patchy else None, time)
            weights = layers[stencil.first_layer(link, 0) : stencil.first_layer(link + 1, 0)]
            self._weigh(across, weights[: stencil.reach])
            self._weigh(along.T, weights[stencil.reach :].transpose(0, 2, 1))
            self.fastest[index] = max(across.max(), along.max()) if patchy else self.fastest[index]
        if stencil.uneven:
            layers[stencil.layers - 1] = 1.0 if self.habitat is None else grid.padded(self.habitat, self.margin)
        if fields:
            inner = [layer[self.inside] for layer in layers[stencil.layers :]]
            self.sampler.rough |= cell_values(fields, self.sampler.values(time), grid, inner)
            for layer, field in zip(layers[stencil.layers :], inner, strict=True):
                layer[:] = grid.padded(self._checked(field), self.margin)
        return whole

    def _checked(self, field: Array) -> Array:
        field = field if self.habitat is None else np.where(self.habitat, field, 0.0)
        for row, column in np.argwhere(np.isnan(field))[:1]:
            raise InputError(
                f"the equations have no value at x = {self.grid.x[column]:g}, y = {self.grid.y[row]:g}. "
                "Check them for a root or a logarithm of a negative."
            )
        return field

    def _weigh(self, faces: Array, weights: Array) -> None:
        """Weights of the link from each cell to the next, of the one that passes over it, and of any longer one.

        They are those of the energy  sum D g^2 + sum (w q' - q)^2 / (12 D),  where g is the difference across a face,
        q = D g its flux, and the prime marks the weaker of a cell's two faces. So the scheme conserves totals, is
        stable for any rates, passes nothing through a closed face, and is of fourth order where D is constant. w is 1,
        and fades beside a barrier, where the limiter would cut the far link and so let too much through.
        """
        margin = self.margin
        if self.grid.boundary == "periodic":
            faces = np.pad(faces[:, :-1], ((margin, margin), (margin, margin + 2)), "wrap")
        else:
            faces = np.pad(np.pad(faces, ((0, 0), (margin, margin + 1)), "reflect"), ((margin, margin), (0, 0)), "edge")
        before, after = faces[:, :-1], faces[:, 1:]
        lesser, greater = np.minimum(before, after), np.maximum(before, after)
        ratio = np.divide(lesser, greater, out=np.zeros_like(lesser), where=greater > 0)
        fade = np.minimum(ratio / _BARRIER, 1.0)
        over = fade * lesser / 12
        strong, weak = greater / 12 + over, (1 + fade * ratio) * over
        to_after, to_before = np.where(after >= before, strong, weak), np.where(before >= after, strong, weak)
        weights[0], weights[1] = faces[:, 1:-1] + to_after[:, :-1] + to_before[:, 1:], -over[:, :-1]
        if len(weights) > 2:
            _raise_to_sixth_order(faces, weights)


def _raise_to_sixth_order(faces: Array, weights: Array) -> None:
    """Wherever three faces in a row have one rate D, the energy gains D times the third difference squared, over 90."""
    middle = faces[:, 1:-1]
    weights[2] = own = np.where((faces[:, :-2] == middle) & (faces[:, 2:] == middle), middle / 90, 0.0)
    before, after = np.roll(own, 1, axis=1), np.roll(own, -1, axis=1)
    weights[0] += 9 * own + 3 * (before + after)
    weights[1] -= 3 * (before + own)

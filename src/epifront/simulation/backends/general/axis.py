"""One axis of a grid: the sizes of its cells and faces, and what lies beyond its two ends."""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends.general.loops import GHOSTS
from epifront.simulation.grid import Grid
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.problem import Problem


class Axis:
    """`number` is 0 for x and 1 for y. An end is a mirror, is held at a value, is open to a far field, or wraps round.

    The ends of a line are nodes, with half a cell each. Those of the plane are faces, except where it is folded.
    `areas` are by compartment and face, and zero where nothing may pass. `held` lists an end node, a compartment and
    its value. `sources`, `factors`, `offsets` and `extra` are as in `loops`.
    `absent` marks, by end and compartment, what the far field lacks.
    """

    def __init__(self, problem: Problem, grid: Grid, number: int, absent: Array) -> None:
        self.number, self.spacing, self.periodic = number, grid.spacings[number], grid.boundary == "periodic"
        self._margin = 0 if isinstance(grid, LineGrid) else GHOSTS
        centres, size = (grid.x, grid.y)[number], problem.numerics.size
        self.count = count = len(centres)
        self.stride = grid.shape[1] + 2 * GHOSTS if number else 1
        faces = np.r_[centres - self.spacing / 2, centres[-1] + self.spacing / 2]
        beyond = np.r_[-GHOSTS:0, count : count + GHOSTS]
        self.sources, self.factors = np.tile(beyond % count, (size, 1)), np.ones((size, 2 * GHOSTS))
        self.offsets, self.extra, passes = np.zeros_like(self.factors), np.zeros((size, 2)), np.ones((size, count + 1))
        self.held, self.sharpens = list[tuple[int, int, float]](), np.ones(count + 1)
        for side, end in enumerate(() if self.periodic else (0, -1)):
            ghosts, last = slice(GHOSTS * side, GHOSTS * (side + 1)), end % count
            if problem.has_open_ends:
                self.sources[:, ghosts], self.factors[:, ghosts] = last, ~absent[side, :, None]
                continue
            is_fold = grid.folded and not side
            on_node = is_fold or isinstance(grid, LineGrid)
            self.sources[:, ghosts] = 2 * last - beyond[ghosts] + (0 if on_node else 2 * side - 1)
            passes[:, end], faces[end] = 0.0, centres[end] if on_node else faces[end]
            if not is_fold and (problem.held or not problem.is_even):
                # The fields have a slope there, and so their mirror images a kink.
                self.sharpens[slice(-GHOSTS, None) if side else slice(GHOSTS)] = 0.0
            for index, value in () if is_fold else problem.held.items():
                if on_node:
                    # Beyond the node the field runs straight on.
                    self.factors[index, ghosts], self.offsets[index, ghosts] = -1.0, 2 * value
                    self.held.append((last, index, value))
                else:
                    self.factors[index, ghosts], self.offsets[index, ghosts] = 0.0, value
                    # The edge is half as far as the ghost's centre, so the gradient is twice as steep.
                    passes[index, end] = self.extra[index, side] = 1.0
        self.sources += GHOSTS
        is_disc = isinstance(grid, LineGrid) and grid.radial
        self.areas = passes * (2 * np.pi * faces if is_disc else 1.0)
        self.volumes = np.pi * np.diff(faces**2) if is_disc else self.spacing * (np.diff(faces) / self.spacing).round(1)
        self.per_volume = 1 / self.volumes

    def last(self, array: Array) -> Array:
        """An array that ends in rows and columns, with this axis last; or back again."""
        return array.swapaxes(-1, -2) if self.number else array

    def lines(self, padded: Array) -> Array:
        """The lines along this axis, with their own ghosts and without those beside them."""
        lines = self.last(padded)
        return lines[..., self._margin : lines.shape[-2] - self._margin, :]

    def after_faces(self, padded: Array, shift: int = 0) -> Array:
        """By line and face: its own entry, which is that of the cell after it. A shift of -1 gives the one before."""
        return self.lines(padded)[..., GHOSTS + shift : GHOSTS + shift + self.count + 1]

    def fill(self, layer: Array, faces: Array | float) -> None:
        """Put values for the faces, by row and column, into an array with ghosts."""
        lines = self.lines(layer)
        values = np.broadcast_to(self.last(np.atleast_2d(faces)), (len(lines), self.count + 1))
        if self.periodic:
            lines[:] = np.pad(values[:, :-1], [(0, 0), (GHOSTS, GHOSTS)], "wrap")
        else:
            lines[:] = np.pad(values, [(0, 0), (GHOSTS, GHOSTS - 1)], "edge")

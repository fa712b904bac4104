"""A stretch of cells that holds a front. Beyond its ends the densities go on as they are in the last cell."""

import numpy as np

from epifront.arrays import Array
from epifront.periodic.cell import Cell
from epifront.periodic.equations import Channel
from epifront.periodic.mesh import Stencil
from epifront.periodic.rates import Layout

# The Jacobian holds the coupling of each end to the cell before it, if that has no more elements than this and a tail
# falls by less than this factor across it. Otherwise the coupling is weak, and would only widen the band.
_MOST_COUPLED, _WEAKENED = 3, 4.0


class _Operator:
    """A stencil on `count` cells. Each row of a field changes by a factor per cell `ahead`, and once `behind`."""

    def __init__(self, stencil: Stencil, count: int, ahead: Array, behind: Array) -> None:
        size, reach = stencil.blocks.shape[:2]
        cells = np.repeat(np.arange(count)[:, None] + stencil.first + np.arange(reach), size, axis=1)
        read = stencil.matrix.any(axis=0)
        self._nodes = (cells.clip(0, count - 1) * size + np.tile(np.arange(size), reach))[:, read]
        factors = ahead[:, None, None] ** (cells - count + 1).clip(0) * np.where(cells < 0, behind[:, None, None], 1.0)
        self._factors, self._matrix = factors[..., read], np.ascontiguousarray(stencil.matrix[:, read].T)

    def __call__(self, field: Array) -> Array:
        seen = field.take(self._nodes, axis=-1)
        seen *= self._factors if field.ndim == 2 else self._factors[:, None]
        return (seen.reshape(-1, len(self._matrix)) @ self._matrix).reshape(field.shape)


class Window:
    """From one cell to the next beyond its front end, each unknown changes by its entry in `factors`."""

    def __init__(self, cell: Cell, count: int, factors: Array, decay: float, is_local: bool = False) -> None:
        assert cell.mesh
        self.cell, self.mesh, self.count, self.factors, self._decay = cell, cell.mesh, count, factors, decay
        self.places = np.add.outer(cell.mesh.period * np.arange(count), cell.places).ravel()
        self.weights = np.tile(cell.mesh.weights, count)
        ahead = factors[: len(cell.carried)] * (not is_local)
        # What does not drift has no flux through the back.
        behind = (cell.carried > 0) * float(not is_local)
        self._gradient, self._divergence, self._jumps = (_Operator(one, count, ahead, behind) for one in cell.stencils)
        self._carried = cell.carried if cell.carried.any() else None
        self._kernels: dict[Channel, _Operator] = {}

    @property
    def layout(self) -> Layout:
        elements, element = len(self.mesh.widths), self.mesh.element
        if elements > _MOST_COUPLED or (elements > 1 and np.exp(self._decay * self.mesh.period) > _WEAKENED):
            local = Window(self.cell, self.count, self.factors, self._decay, is_local=True)
            return Layout(self, local, 2 * element.size - 1, element)
        return Layout(self, self, (elements + 1) * element.size - 1, element)

    def drops(self, densities: Array) -> Array:
        return -self._gradient(densities)

    def gain(self, fluxes: Array, densities: Array) -> Array:
        gain = -self._divergence(fluxes)
        if self._carried is not None:
            gain -= self._carried.reshape(-1, *[1] * (densities.ndim - 1)) * self._jumps(densities)
        return gain

    def convolved(self, channel: Channel, values: Array) -> Array:
        if channel not in self._kernels:
            assert channel.displacement
            stencil = self.cell.kernel_stencil(channel.displacement, self._decay)
            self._kernels[channel] = _Operator(stencil, self.count, self.factors[[channel.source]], np.ones(1))
        return self._kernels[channel](values[None])[0]

    def shifted(self, values: Array, cells: int, factor: float | Array) -> Array:
        """What the window holds after moving on by so many cells."""
        wanted, size = np.arange(self.count) + cells, len(self.cell.places)
        kept = values.reshape(*values.shape[:-1], self.count, size)[..., wanted.clip(0, self.count - 1), :]
        return (kept * factor ** (wanted - self.count + 1).clip(0)[:, None]).reshape(values.shape)

    def sampled(self, values: Array, places: Array, unknowns: list[int] | None = None) -> Array:
        """Within it or beyond. The rows are these unknowns, or else the compartments."""
        nodes, weights = self.mesh.reading(places)
        cells, nodes = np.divmod(nodes, len(self.cell.places))
        factors = self.factors[unknowns] if unknowns else self.factors[: len(values)]
        read = values[:, cells.clip(0, self.count - 1) * len(self.cell.places) + nodes]
        return (read * weights).sum(axis=-1) * factors[:, None] ** (cells[:, 0] - self.count + 1).clip(0)

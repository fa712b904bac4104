"""One period of the habitat, and movement within it.

Gradients and divergences are those of the local discontinuous Galerkin method (Cockburn and Shu 1998), which lets
rates jump at the edges of elements. A uniform habitat is a cell of one node.
"""

from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.operators.density import Density
from epifront.periodic.equations import Channel
from epifront.periodic.mesh import Mesh, Stencil, extent

# A kernel with a fat tail is followed no further than so many periods.
_FURTHEST = 400


class Cell:
    """`carried` is the fastest drift of each compartment, and `neglected` the share of a kernel that is left out.

    Its matrices act on f in exp(-decay x) f(x), where f repeats.
    """

    def __init__(self, mesh: Mesh | None, carried: Array, neglected: float) -> None:
        self.mesh, self.carried, self._neglected = mesh, carried, neglected
        self.places = mesh.nodes if mesh else np.zeros(1)
        self.weights = mesh.weights / mesh.period if mesh else np.ones(1)
        self._kernels: dict[Density, tuple[float, float, Stencil]] = {}

    @cached_property
    def stencils(self) -> tuple[Stencil, Stencil, Stencil]:
        """The gradient, which takes the value at an edge from ahead; the divergence, which takes it from behind; and
        the divergence of each jump at an edge, which upwinds a drift.
        """
        assert self.mesh
        mesh, element, size = self.mesh, self.mesh.element, self.mesh.element.size
        left, right = element.basis(np.array([0.0, 1.0]))
        lift_left, lift_right, none = left / element.weights, right / element.weights, np.zeros((size, size))
        by_neighbour = (
            (none, element.derivative - np.outer(lift_right, right), np.outer(lift_right, left)),
            (-np.outer(lift_left, right), element.derivative + np.outer(lift_left, left), none),
            (
                -np.outer(lift_left, right),
                np.outer(lift_left, left) + np.outer(lift_right, right),
                -np.outer(lift_right, left),
            ),
        )
        rows = np.arange(len(mesh.nodes)).reshape(-1, size, 1)
        columns = rows[:, :1] + np.arange(-size, 2 * size)
        gradient, divergence, jumps = (
            mesh.stencil(rows, columns, np.hstack(blocks) / mesh.widths[:, None, None]) for blocks in by_neighbour
        )
        return gradient, divergence, jumps

    def kernel_stencil(self, density: Density, decay: float) -> Stencil:
        """It reaches far enough for a tail with this decay rate."""
        assert self.mesh
        furthest = _FURTHEST * max(self.mesh.period, density.width)
        low, high = np.clip(extent(density, self._neglected, decay), -furthest, furthest).tolist()
        known = self._kernels.get(density)
        if not known or low < known[0] or high > known[1]:
            high += (high - low) / 4 if known else 0.0
            known = self._kernels[density] = low, high, self.mesh.convolving(density, low, high)
        return known[2]

    def _weighted(self, stencil: Stencil, decay: complex) -> Array:
        assert self.mesh
        turns = self.mesh.period * (stencil.first + np.arange(stencil.blocks.shape[1]))
        ahead = turns[:, None] + self.places - self.places[:, None, None]
        return (stencil.blocks * np.exp(-decay * np.where(stencil.blocks == 0, 0.0, ahead))).sum(axis=1)

    def derivatives(self, decay: complex) -> list[Array]:
        """As the three `stencils`."""
        if not self.mesh:
            return [np.full((1, 1), value) for value in (-decay, -decay, 0.0)]
        # The exponential is differentiated exactly. On a mesh that is coarse beside it, it would bring false modes.
        gradient, divergence, jumps = (stencil.folded for stencil in self.stencils)
        exact = decay * np.eye(len(gradient))
        return [gradient - exact, divergence - exact, jumps]

    def kernel(self, density: Density, decay: complex) -> Array:
        if not self.mesh:
            return np.full((1, 1), density.transform(decay)[0] if decay else 1.0)
        return self._weighted(self.kernel_stencil(density, decay.real), decay)

    @cached_property
    def _plain(self) -> list[Array]:
        return [matrix.T for matrix in self.derivatives(0.0)]

    def drops(self, densities: Array) -> Array:
        # Without its mean, a uniform density has no gradient even in rounding.
        return -(densities - densities[..., :1]) @ self._plain[0]

    def gain(self, fluxes: Array, densities: Array) -> Array:
        carried = self.carried.reshape(-1, *[1] * (densities.ndim - 1))
        upwinding = carried * (densities - densities[..., :1]) @ self._plain[2]
        return -(fluxes - fluxes[..., :1]) @ self._plain[1] - upwinding

    def convolved(self, channel: Channel, values: Array) -> Array:
        assert channel.displacement
        if not self.mesh:
            return values
        known = self._kernels.get(channel.displacement)
        return values @ (known[2] if known else self.kernel_stencil(channel.displacement, 0.0)).folded.T

"""Diffusion on the tiles, as terms of a SIMD loop."""

from collections.abc import Callable
from dataclasses import dataclass

from epifront.codegen.simd import Value
from epifront.codegen.simd_expressions import clipped, total

TWELFTH_ORDER = (-5369 / 1800, 12 / 7, -15 / 56, 10 / 189, -1 / 112, 2 / 1925, -1 / 16632)
# One cell along x and along y, in rows and columns.
AXES = ((0, 1), (1, 0))

# The value in a buffer's layer, so many rows and columns away.
Cells = Callable[[str, int, int, int], Value]


@dataclass(frozen=True)
class Stencil:
    """`smooth`: twelfth order. Otherwise fourth order, limited so that no density turns negative.

    `links[i]` is None if compartment i does not move. On an `uneven` plane it is the first of its four layers
    of weights, and the layer after all these is 1 on habitat and 0 elsewhere. `square` cells save some work.
    """

    smooth: bool
    uneven: bool
    links: tuple[int | None, ...]
    square: bool = False

    @property
    def reach(self) -> int:
        return 6 if self.smooth else 2

    @property
    def layers(self) -> int:
        return 4 * len(set(self.links) - {None}) + 1 if self.uneven else 0

    @property
    def roughest(self) -> float:
        """The largest eigenvalue along one axis, at unit rate and spacing."""
        return 2 * sum(map(abs, TWELFTH_ORDER)) + TWELFTH_ORDER[0] if self.smooth else 16 / 3

    def terms(self, cells: Cells, i: int, of_own: Value, of_axes: list[Value]) -> list[Value]:
        """Those of compartment i times `of_own`, and of its second difference along each axis times `of_axes`."""
        own, link = cells("now", i, 0, 0), self.links[i]
        if link is None:
            return [of_own * own]
        if not self.smooth:
            differences = (self._limited(cells, i, axis, link + 2 * k) for k, axis in enumerate(AXES))
            return [of_own * own, *(weight * one for weight, one in zip(of_axes, differences, strict=True))]
        centre = (of_own + TWELFTH_ORDER[0] * total(of_axes)) * own
        if self.square:
            return [centre, of_axes[0] * _rings(cells, i, *AXES)]
        return [centre, *(weight * _rings(cells, i, axis) for weight, axis in zip(of_axes, AXES, strict=True))]

    def _limited(self, cells: Cells, i: int, axis: tuple[int, int], link: int) -> Value:
        def along(buffer: str, layer: int, count: int) -> Value:
            return cells(buffer, layer, count * axis[0], count * axis[1])

        u = {k: along("now", i, k) for k in range(-2, 3)}
        near = [u[side] - u[0] for side in (1, -1)]
        far = [_limited(u[2 * side] - u[0], u[side]) for side in (1, -1)]
        if not self.uneven:
            return 4 / 3 * total(near) - 1 / 12 * total(far)
        return (
            along("fixed", link, 0) * near[0]
            + along("fixed", link, -1) * near[1]
            - along("fixed", link + 1, 1) * far[0]
            - along("fixed", link + 1, -1) * far[1]
        )


def _limited(difference: Value, between: Value) -> Value:
    """A difference across two cells, held to what the cell between them can make up for."""
    bound = 12.0 * abs(between)
    return clipped(difference, -bound, bound)


def _rings(cells: Cells, i: int, *axes: tuple[int, int]) -> Value:
    """The neighbours at each distance along some axes, times their weight."""

    def ring(k: int) -> Value:
        return total(cells("now", i, k * down, k * on) + cells("now", i, -k * down, -k * on) for down, on in axes)

    return total(weight * ring(k) for k, weight in enumerate(TWELFTH_ORDER) if k)

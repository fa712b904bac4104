"""Diffusion on the tiles, as terms of a SIMD loop."""

from collections.abc import Callable
from dataclasses import dataclass

from epifront.codegen.simd import Value
from epifront.codegen.simd_expressions import clipped, total

# By order: the weights of a cell and of its neighbours at each distance.
WEIGHTS = {
    4: (-5 / 2, 4 / 3, -1 / 12),
    6: (-49 / 18, 3 / 2, -3 / 20, 1 / 90),
    12: (-5369 / 1800, 12 / 7, -15 / 56, 10 / 189, -1 / 112, 2 / 1925, -1 / 16632),
}
# By order: how many times its density a cell can make up for, when the link over it takes from an empty cell.
_MADE_UP_FOR = {4: 12.0, 6: 8.0}
# One cell along x and along y, in rows and columns.
AXES = ((0, 1), (1, 0))

# The value in a buffer's layer, so many rows and columns away.
Cells = Callable[[str, int, int, int], Value]


@dataclass(frozen=True)
class Stencil:
    """Below the twelfth `order` it is limited, so that no density turns negative.

    `links[i]` is None if compartment i does not move. On an `uneven` plane it numbers its set of layers of weights, and
    the layer after all these is 1 on habitat and 0 elsewhere. `square` cells save some work.
    """

    order: int
    uneven: bool
    links: tuple[int | None, ...]
    square: bool = False

    @property
    def smooth(self) -> bool:
        return self.order not in _MADE_UP_FOR

    @property
    def reach(self) -> int:
        return self.order // 2

    @property
    def layers(self) -> int:
        return self.first_layer(len(set(self.links) - {None}), 0) + 1 if self.uneven else 0

    def first_layer(self, link: int, axis: int) -> int:
        """Of the weights along an axis, one for each distance."""
        return (2 * link + axis) * self.reach

    @property
    def roughest(self) -> float:
        """The largest eigenvalue along one axis, at unit rate and spacing."""
        return 2 * sum(map(abs, WEIGHTS[self.order])) + WEIGHTS[self.order][0]

    def terms(self, cells: Cells, i: int, of_own: Value, of_axes: list[Value]) -> list[Value]:
        """Those of compartment i times `of_own`, and of its second difference along each axis times `of_axes`."""
        own, link = cells("now", i, 0, 0), self.links[i]
        if link is None:
            return [of_own * own]
        if not self.smooth:
            differences = (self._limited(cells, i, axis, self.first_layer(link, k)) for k, axis in enumerate(AXES))
            return [of_own * own, *(weight * one for weight, one in zip(of_axes, differences, strict=True))]
        centre = (of_own + WEIGHTS[12][0] * total(of_axes)) * own
        if self.square:
            return [centre, of_axes[0] * _rings(cells, i, *AXES)]
        return [centre, *(weight * _rings(cells, i, axis) for weight, axis in zip(of_axes, AXES, strict=True))]

    def _limited(self, cells: Cells, i: int, axis: tuple[int, int], first_layer: int) -> Value:
        def along(buffer: str, layer: int, count: int) -> Value:
            return cells(buffer, layer, count * axis[0], count * axis[1])

        def difference(count: int) -> Value:
            found = along("now", i, count) - along("now", i, 0)
            if abs(count) != 2:
                return found
            # This link has a negative weight.
            bound = _MADE_UP_FOR[self.order] * abs(along("now", i, count // 2))
            return clipped(found, -bound, bound)

        distances = range(1, self.reach + 1)
        if not self.uneven:
            return total(WEIGHTS[self.order][k] * (difference(k) + difference(-k)) for k in distances)
        # A link's weight is kept at its middle, or at the cell just before that.
        counts = (side * k for k in distances for side in (1, -1))
        return total(along("fixed", first_layer + abs(k) - 1, k // 2) * difference(k) for k in counts)


def _rings(cells: Cells, i: int, *axes: tuple[int, int]) -> Value:
    """The neighbours at each distance along some axes, times their weight."""

    def ring(k: int) -> Value:
        return total(cells("now", i, k * down, k * on) + cells("now", i, -k * down, -k * on) for down, on in axes)

    return total(weight * ring(k) for k, weight in enumerate(WEIGHTS[12]) if k)

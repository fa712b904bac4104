"""Evenly spaced nodes on a line, or on the radius of a disc."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifront.arrays import Array


@dataclass(frozen=True)
class LineGrid:
    """One row of nodes at spacing * (first, ..., last). On a periodic line the node after the last is the first.

    On a `radial` grid, x is the distance from the centre of a disc. That, or half of a mirrored line, is `folded`.
    The nodes of a `lattice` are the model's own sites, and stand for nothing between them.
    """

    spacing: float
    first: int
    last: int
    boundary: str
    radial: bool = False
    folded: bool = False
    lattice: bool = False

    def __len__(self) -> int:
        return self.last - self.first + 1

    @property
    def shape(self) -> tuple[int, int]:
        return 1, len(self)

    @cached_property
    def x(self) -> Array:
        return self.spacing * np.arange(self.first, self.last + 1.0)

    @property
    def places(self) -> dict[str, Array]:
        return {"x": self.x}

    @property
    def probes(self) -> Array:
        return self.x[:: max(1, len(self) // 24)]

    @property
    def y(self) -> Array:
        return np.zeros(1)

    @property
    def spacings(self) -> tuple[float, float]:
        return self.spacing, 0.0

    def refined(self) -> "LineGrid":
        if self.lattice:
            return self
        last = 2 * self.last + (self.boundary == "periodic")
        return replace(self, spacing=self.spacing / 2, first=2 * self.first, last=last)

    def extended(self, left: int, right: int) -> "LineGrid":
        return replace(self, first=self.first - left, last=self.last + right)

    @property
    def ends(self) -> list[int]:
        return [-1] if self.radial else [0, -1]

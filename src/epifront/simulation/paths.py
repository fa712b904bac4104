"""Values on the faces between cells. Each stands for the path between two centres, along which delays add up."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import Model, system_of
from epifront.model.scope import X, Y
from epifront.model.switches import Jump
from epifront.simulation.grid import Grid

# Between columns and between rows, edges included.
Faces = list[Array]

# A jump is placed to within a cell over this number: on a line, and in the plane.
_SAMPLES = (512, 32)


def on_faces(cells: Array, periodic: bool) -> list[tuple[Array, Array]]:
    """The cells before and after each face, between columns and then between rows. An edge sees its own cell twice."""
    padded = np.pad(cells, 1, "wrap" if periodic else "edge")
    return [(padded[1:-1, :-1], padded[1:-1, 1:]), (padded[:-1, 1:-1], padded[1:, 1:-1])]


def in_series(first: Array, second: Array, share: float | Array) -> Array:
    """The rate of a path that has `share` of its length at the second rate. Opposite signs give the plain mean."""
    total, is_opposed = share * first + (1 - share) * second, np.sign(first) * np.sign(second) < 0
    mixed = np.divide(first * second, total, out=np.zeros_like(total), where=total != 0)
    mixed = np.where(is_opposed, (1 - share) * first + share * second, mixed)
    return np.where(share == 0, first, np.where(share == 1, second, mixed))


def between(cells: Array, grid: Grid) -> Faces:
    return [in_series(before, after, 0.5) for before, after in on_faces(cells, grid.boundary == "periodic")]


def face_places(grid: Grid, axis: int, along: float = 0.5) -> list[Array]:
    """x and y so far along each path. None lies beyond the domain, where an expression may have no value."""
    places, spacing = [grid.x, grid.y], grid.spacings[axis]
    centres, margin = places[axis], spacing / 2 if len(grid.y) > 1 or grid.boundary == "periodic" else 0.0
    places[axis] = (np.r_[centres[0] - spacing, centres] + along * spacing).clip(
        centres[0] - margin, centres[-1] + margin
    )
    return list(np.meshgrid(*places))


def along_paths(model: Model, expression: sp.Expr, grid: Grid) -> Faces:
    """For an expression in x, y and the model's parameters."""
    function, found = ArrayFunction([expression], (system_of(model).parameters, (X, Y))), []
    count = _SAMPLES[len(grid.y) > 1] if expression.has(Jump) else 1
    for axis in range(2):
        for k in range(count):
            x, y = face_places(grid, axis, (k + 0.5) / count)
            sample = function.array(x.shape, list(model.parameters.values()), (x, y))[0]
            mean: Array = in_series(mean, sample, 1 / (k + 1)) if k else sample  # noqa: F821
        found.append(mean)
    return found

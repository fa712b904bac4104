"""What all grids share: a `shape` of rows and columns, `x` and `y` along those, and a `spacing`.

`places` gives the coordinates of each cell in turn, and `probes` a few values of x that cover the grid.
"""

from epifront.simulation.line.grid import LineGrid
from epifront.simulation.plane.grid import PlaneGrid

BOUNDARIES = ("no-flux", "zero", "periodic")

Grid = LineGrid | PlaneGrid


def bands(grid: Grid) -> list[slice]:
    """Groups of rows small enough that temporary arrays cost little memory."""
    height = max(1, 2**16 // grid.shape[1])
    return [slice(first, first + height) for first in range(0, grid.shape[0], height)]

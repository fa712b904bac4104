"""The choice of a backend."""

from epifront.simulation.backend import Backend
from epifront.simulation.backends.convolved.backend import Convolved
from epifront.simulation.backends.general.backend import FiniteVolumes
from epifront.simulation.backends.generations.backend import Generations
from epifront.simulation.backends.line.backend import CompactLine
from epifront.simulation.problem import Problem


def backends_for(problem: Problem) -> list[type[Backend]]:
    """Best first. Each but the last may find itself `Unsuited`, and the run then starts again with the next."""
    if problem.generations:
        return [Generations]
    if problem.numerics.is_nonlocal:
        return [Convolved]
    if not problem.is_plain:
        return [FiniteVolumes]
    if not problem.options.sides:
        return [CompactLine]
    from epifront.simulation.backends.tiles.backend import SixthOrderTiles, SmoothTiles, Tiles

    if SmoothTiles.suits(problem):
        return [SmoothTiles, Tiles]
    return [SixthOrderTiles, Tiles] if SixthOrderTiles.suits(problem) else [Tiles]

"""The choice of a backend. Each is imported only when chosen, since it brings libraries that are slow to load."""

from epifront.simulation.backend import Backend
from epifront.simulation.problem import Problem


def backends_for(problem: Problem) -> list[type[Backend]]:
    """Best first. Each but the last may find itself `Unsuited`, and the run then starts again with the next."""
    if problem.generations:
        from epifront.simulation.backends.generations.backend import Generations

        return [Generations]
    if problem.numerics.is_nonlocal:
        from epifront.simulation.backends.convolved.backend import Convolved

        return [Convolved]
    if not problem.is_plain:
        from epifront.simulation.backends.general.backend import FiniteVolumes

        return [FiniteVolumes]
    if not problem.options.sides:
        from epifront.simulation.backends.line.backend import CompactLine

        return [CompactLine]
    from epifront.simulation.backends.tiles.backend import SixthOrderTiles, SmoothTiles, Tiles

    if SmoothTiles.suits(problem):
        return [SmoothTiles, Tiles]
    return [SixthOrderTiles, Tiles] if SixthOrderTiles.suits(problem) else [Tiles]

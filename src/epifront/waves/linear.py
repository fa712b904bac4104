"""`linear_speed`: how fast the leading edge alone would carry an outbreak."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.local.analysis import initial_growth
from epifront.local.characteristic import LinearSystem
from epifront.local.disease_free import require_uniform
from epifront.local.landscape import Landscape, landscape
from epifront.local.stability import fastest_mode
from epifront.model.model import Model
from epifront.waves.double_roots import Edge, cooperative_edge, pinched_edge


@dataclass(frozen=True)
class LinearSpeed:
    """The leading edge falls like exp(-decay_rate x), and waves with `wavenumber` if that is not zero.

    The speed is a lower bound on the true one. It is None where a small introduction does not grow
    exponentially, and zero where it grows but cannot move; `reason` then says which.
    """

    speed: float | None
    error: float | None
    decay_rate: float | None
    wavenumber: float | None
    reason: str | None


def linear_speed(model: Model) -> LinearSpeed:
    """The linear spreading speed into the disease-free state."""
    land = landscape(model)
    require_uniform(land.numerics)
    if land.free.linearisation.explosive:
        return LinearSpeed(None, None, None, None, "the rate of infection has no finite slope at zero")
    if found := leading_edge(land):
        edge = found[1]
        return LinearSpeed(edge.speed, edge.error, edge.exponent.real, abs(edge.exponent.imag), None)
    growth = initial_growth(land)
    if growth and growth.grows:
        return LinearSpeed(0.0, 0.0, None, None, "infection grows, but none of the compartments that carry it moves")
    reason = "a small introduction does not grow" if growth else "constant removal wipes out a small introduction"
    return LinearSpeed(None, None, None, None, reason)


def leading_edge(land: Landscape) -> tuple[LinearSystem, Edge] | None:
    """The fastest of the infected blocks that grow and move, with its edge."""
    edges = block_edges(land.free.linearisation.moving(land.free.infected)[1])
    return max(((block, edge) for _, block, edge in edges), key=lambda pair: pair[1].speed, default=None)


def block_edges(system: LinearSystem) -> list[tuple[Array, LinearSystem, Edge]]:
    """Block by block, since a passive compartment that diffuses fast would mislead the whole Jacobian."""
    edges = []
    for members, block in system.blocks:
        if np.any(block.diffusion) and (mode := fastest_mode(block)).grows:
            edge = cooperative_edge(block) if block.cooperative else pinched_edge(block, mode.root.real)
            edges.append((members, block, edge))
    return edges

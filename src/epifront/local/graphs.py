"""Which compartments act on which. The same few patterns come again at every state and set of values."""

from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from epifront.arrays import Array


def irreducible_parts(links: Array) -> list[Array]:
    return list(_components(links.tobytes(), len(links), "strong"))


def uncoupled_parts(links: Array) -> list[Array]:
    return list(_components(links.tobytes(), len(links), "weak"))


def reachable(links: Array) -> Array:
    """Where a path of any length leads from the row to the column."""
    return _reachable(links.tobytes(), len(links)).copy()


def cut_cycles(links: Array) -> tuple[list[int], list[int]]:
    """A few compartments without which no cycle is left, and the others, each after those in its row."""
    return _cut_cycles(links.tobytes(), len(links))


@lru_cache(maxsize=64)
def _cut_cycles(pattern: bytes, size: int) -> tuple[list[int], list[int]]:
    links = np.frombuffer(pattern, bool).reshape(size, size) & ~np.eye(size, dtype=bool)
    cut, left = [], np.arange(size)
    while left.size:
        among = links[left[:, None], left]
        paths = among.sum(axis=0) * among.sum(axis=1)
        if paths.all():
            cut.append(int(left[paths.argmax()]))
            paths[paths.argmax()] = 0
        left = left[paths > 0]
    needs = {row: set(np.flatnonzero(links[row]).tolist()) - set(cut) for row in range(size) if row not in cut}
    return cut, list(TopologicalSorter(needs).static_order())


@lru_cache(maxsize=256)
def _components(links: bytes, size: int, connection: str) -> tuple[Array, ...]:
    count, labels = connected_components(np.frombuffer(links, bool).reshape(size, size), connection=connection)
    return tuple(np.flatnonzero(labels == label) for label in range(count))


@lru_cache(maxsize=64)
def _reachable(links: bytes, size: int) -> Array:
    return np.isfinite(shortest_path(np.frombuffer(links, bool).reshape(size, size).copy(), unweighted=True))

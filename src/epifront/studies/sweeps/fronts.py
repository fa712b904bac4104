"""The fastest front at each point of a line of a grid.

The front that a search from nothing has found is carried on from point to point. That counts only if another search,
where it has got to, finds the very same front. Otherwise the stretch is halved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifront.errors import EpifrontError
from epifront.local.dynamics import LocalDynamics
from epifront.studies.front_branches import carried_precisely, is_same
from epifront.waves.connection import Connection
from epifront.waves.result import Front, connection_of

_LONGEST_CARRY = 8


@dataclass(frozen=True)
class Spread:
    speed: float | None
    error: float | None
    kind: str
    steady: bool = True
    connection: Connection | None = None

    @property
    def regime(self) -> str:
        if self.speed is None:
            return "accelerating" if self.kind == "accelerating" else "no spread"
        return "unsteady" if not self.steady else "retreating" if self.speed < -(self.error or 0) else self.kind


def spread_of(front: Front) -> Spread:
    return Spread(front.speed, front.speed_error, str(front.kind), front.steady, connection_of(front))


def spreads_along(each_dynamics: list[LocalDynamics], search: Callable[[int], Spread | None]) -> list[Spread | None]:
    found, known, is_blocked = list[Spread | None](), dict[int, Spread | None](), False

    def searched(index: int) -> Spread | None:
        if index not in known:
            known[index] = search(index)
        return known[index]

    while (start := len(found)) < len(each_dynamics):
        # No front is carried past a point at which a search may have found another.
        end = min([start + _LONGEST_CARRY, *(index for index in known if index > start)])
        ahead = [] if is_blocked else each_dynamics[start + 1 : end + 1]
        way = _carried(searched(start), ahead)
        reached = len(way)
        while way and not _arrives(way[-1], searched(start + len(way))):
            way = way[: len(way) // 2]
        # The last point of the way has had its own search, and starts the next stretch.
        found += [searched(start), *way[:-1]]
        # A step that has just failed would fail again.
        is_blocked = 0 < len(way) == reached < len(ahead)
    return found


def _carried(start: Spread | None, each_dynamics: list[LocalDynamics]) -> list[Spread]:
    """As far as it goes, and stays pulled or not."""
    if not (start and start.connection and start.steady):
        return []
    way, earlier, front = [], None, start.connection
    for dynamics in each_dynamics:
        try:
            earlier, front = front, carried_precisely(front, dynamics, earlier)
            if front.is_outrun or (front.kind == "pulled") != (start.kind == "pulled"):
                break
        except (EpifrontError, np.linalg.LinAlgError):
            break
        way.append(Spread(front.wave.speed, front.solution.speed_error, front.kind, connection=front))
    return way


def _arrives(carried: Spread, searched: Spread | None) -> bool:
    if not (carried.connection and searched and searched.connection and searched.steady):
        return False
    return (carried.kind == "pulled") == (searched.kind == "pulled") and is_same(
        carried.connection, searched.connection
    )

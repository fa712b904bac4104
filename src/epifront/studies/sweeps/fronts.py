"""The fastest front at each point of a line of a grid.

Some points are searched from nothing. Between two of them the front is carried from point to point, and that counts
only if it arrives as the very front that the search found there. Otherwise the stretch is halved.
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
    found = {index: search(index) for index in {0, len(each_dynamics) - 1} if each_dynamics}

    def fill(first: int, last: int) -> None:
        if last - first < 2:
            return
        if last - first <= _LONGEST_CARRY and (
            way := _carried(found[first], each_dynamics[first + 1 : last + 1], found[last])
        ):
            found.update(enumerate(way[:-1], first + 1))
            return
        middle = (first + last) // 2
        found[middle] = search(middle)
        fill(first, middle)
        fill(middle, last)

    fill(0, len(each_dynamics) - 1)
    return [found[index] for index in range(len(each_dynamics))]


def _carried(start: Spread | None, each_dynamics: list[LocalDynamics], end: Spread | None) -> list[Spread] | None:
    if not (start and end and start.connection and end.connection and start.steady and end.steady):
        return None
    if (start.kind == "pulled") != (end.kind == "pulled"):
        return None
    way, front = [], start.connection
    for dynamics in each_dynamics:
        try:
            front = carried_precisely(front, dynamics)
            if front.is_outrun:
                return None
        except (EpifrontError, np.linalg.LinAlgError):
            return None
        way.append(Spread(front.wave.speed, front.solution.speed_error, front.kind))
    return way if is_same(front, end.connection) else None

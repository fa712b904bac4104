"""The fronts that leave the disease-free state along an axis, each solution starting the next."""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np

from epifront.continuation import StepControl, towards
from epifront.errors import EpifrontError, InputError
from epifront.local.dynamics import LocalDynamics
from epifront.simulation.progress import Progress
from epifront.studies.axis import Axis
from epifront.studies.crossings import Scan
from epifront.studies.linear_readings import accelerates, growth_reading
from epifront.waves.connection import Connection
from epifront.waves.front import fastest_front
from epifront.waves.pinned import pinned_front
from epifront.waves.result import Front, connection_of
from epifront.waves.solver.ends import Open
from epifront.waves.solver.setting import NoSolution
from epifront.waves.warm_start import carried

_POINTS, _SEARCH_EVERY, _GROWTH_POINTS = 25, 4, 73
# Ten times the error of a front that was carried along.
_SAME_SPEED = 1e-6


@dataclass(eq=False)
class FrontBranch:
    """`limits` holds, for each end that is not the axis's, the nearest place that the front did not reach."""

    fronts: "Fronts"
    known: dict[float, Connection]
    limits: dict[int, float] = field(default_factory=dict)

    def end(self, side: int) -> float:
        return (max if side > 0 else min)(self.known)

    def covers(self, place: float) -> bool:
        return self.end(-1) <= place <= self.end(1)

    def reach(self, place: float, finest: float) -> Connection | None:
        """From the nearest known front, in steps that halve when one fails, down to `finest`."""
        tried = list[float]()

        def solve(front: Connection, following: float) -> Connection:
            tried.append(following)
            self.known[following] = self.fronts.continued(front, following)
            return self.known[following]

        here = min(self.known, key=lambda known: abs(known - place))
        towards(place, here, self.known[here], solve, StepControl(first=abs(place - here), shortest=finest))
        if not self.covers(place):
            self.limits[1 if place > here else -1] = tried[-1]
        return self.known.get(place)


class Fronts:
    """Searches from nothing, at some places and wherever no branch arrives, start the branches."""

    def __init__(self, axis: Axis, progress: Progress | None) -> None:
        self.axis, self.branches, self.places = axis, list[FrontBranch](), axis.places(_POINTS)
        self.dynamics, self.searched = (
            cache(lambda place: LocalDynamics(axis.at(place))),
            dict[float, Front | EpifrontError](),
        )
        self._from_nothing = cache(lambda place: fastest_front(self.dynamics(place), brief=True))
        self.is_pinned = cache(self._is_pinned)
        self.step, windows = self.places[1], self._windows()
        anchors = sorted({*self.places[::_SEARCH_EVERY], *windows, 1.0}, key=lambda place: place in (0, 1))
        self.places = sorted({*self.places, *windows})
        for count, place in enumerate([*anchors, *self.places]):
            if progress:
                progress(f"{len(self.branches)} found", count / (len(anchors) + len(self.places)))
            self.search(place) if place in anchors else self.fastest(place)
        if not self.branches and all(isinstance(found, InputError) for found in self.searched.values()):
            raise next(found for found in self.searched.values() if isinstance(found, InputError))

    def _windows(self) -> list[float]:
        """A place in each stretch where a small introduction grows, or does not, that the usual places step over."""
        growth = Scan(
            lambda place: growth_reading(self.dynamics(place)), np.linspace(0, 1, _GROWTH_POINTS).tolist(), 1e-4
        )
        growth.look_for_pairs()
        edges = [crossing.place for crossing in growth.crossings()]
        return [(a + b) / 2 for a, b in pairwise(edges) if not any(a < place < b for place in self.places)]

    def search(self, place: float) -> None:
        if place in self.searched:
            return
        try:
            self.searched[place] = found = self._from_nothing(place)
        except EpifrontError as error:
            self.searched[place] = error
            return
        for connection in _travelling(found):
            if not any(is_same(connection, other) for other, _ in self._at(place)):
                self._trace(place, connection)

    def continued(self, front: Connection, place: float) -> Connection:
        """A sharp edge gives no warm start, so its branch goes on in the most similar front that a search finds."""
        if not (front.wave.setting.is_sharp or _diffuses_only_if_present(self.dynamics(place))):
            return carried_precisely(front, self.dynamics(place))
        try:
            found = _travelling(self._from_nothing(place))
        except EpifrontError as error:
            raise NoSolution(str(error)) from None
        if not found:
            raise NoSolution("the sharp front is gone")
        return min(found, key=lambda other: abs(other.wave.speed - front.wave.speed))

    def _is_pinned(self, place: float) -> bool:
        try:
            return bool(self.axis.model.kernels and pinned_front(self.dynamics(place)))
        except EpifrontError:
            return False

    def accelerates(self, place: float) -> bool:
        try:
            return bool(self.axis.model.kernels) and accelerates(self.dynamics(place))
        except EpifrontError:
            return False

    def kind_found(self, place: float) -> str | None:
        """By a search from nothing, if there has been one. Ask for the `fastest` first."""
        return found.kind if isinstance(found := self.searched.get(place), Front) else None

    def bare_edge(self, place: float) -> Front | None:
        """The answer where drift leaves an edge with a speed, but no wave. Ask for the `fastest` first."""
        found = self.searched.get(place)
        is_edge = isinstance(found, Front) and found.kind in ("pulled", "trailing") and not connection_of(found)
        return found if isinstance(found, Front) and is_edge else None

    def _trace(self, start: float, connection: Connection) -> None:
        branch, finest = FrontBranch(self, {start: connection}), self.step / 5
        for onward in ([p for p in self.places if p > start], [p for p in self.places[::-1] if p < start]):
            for place in onward:
                found = branch.reach(place, finest)
                if not found or any(is_same(found, other) for other, _ in self._at(place)):
                    break
        self.branches.append(branch)

    def _at(self, place: float) -> list[tuple[Connection, FrontBranch]]:
        found = ((b.reach(place, self.step / 50), b) for b in self.branches if b.covers(place))
        return [(connection, branch) for connection, branch in found if connection]

    def fastest(self, place: float) -> tuple[Connection, FrontBranch] | None:
        """None if there is no travelling front, or if the fastest is unknown; `searched` then says which."""
        if self.is_pinned(place) or self.accelerates(place):
            self.search(place)
            return None
        for _ in range(2):
            if self.bare_edge(place):
                return None
            best = max(self._at(place), key=lambda pair: pair[0].wave.speed, default=None)
            if best and not best[0].is_outrun:
                found = self.searched.get(place)
                return None if isinstance(found, Front) and found.lower_bound and found.fronts else best
            self.search(place)
        return None


def _travelling(front: Front) -> list[Connection]:
    return [connection for listed in front.fronts if (connection := connection_of(listed))]


def _diffuses_only_if_present(dynamics: LocalDynamics) -> bool:
    numerics, free = dynamics.numerics, dynamics.free
    if numerics.transport.is_linear or not numerics.diffuses[free.infected].any():
        return False
    return not numerics.transport.of_order(2, free.state).diagonal()[free.infected].any()


def carried_precisely(front: Connection, dynamics: LocalDynamics, earlier: Connection | None = None) -> Connection:
    """Fails once an open wake has grown too short for the speed, so that a new search takes over."""
    found = carried(front, dynamics, earlier)
    wave, error = found.wave, found.solution.speed_error
    allowed = max(_SAME_SPEED * max(abs(wave.speed), wave.setting.speed_scale), 3 * front.solution.speed_error)
    if wave.free_speed and isinstance(wave.behind, Open) and error > allowed:
        raise NoSolution("the wake is too short")
    return found


def is_same(one: Connection, other: Connection) -> bool:
    margin = (
        _SAME_SPEED * abs(one.wave.speed - one.wave.setting.frame)
        + one.solution.speed_error
        + other.solution.speed_error
    )
    return abs(one.wave.speed - other.wave.speed) <= margin

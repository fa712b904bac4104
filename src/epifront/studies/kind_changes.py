"""Where along an axis the front becomes pinned, or begins to accelerate. No wave can be followed up to either."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from epifront.studies.crossings import Crossing, Reading, Scan
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.studies.front_branches import Fronts

# As shares of the axis. A front that is all but pinned moves in jerks, and gets ever harder to compute.
_PINNING_PRECISION, _ACCELERATION_PRECISION = 2e-4, 1e-8
_GAPS = (2e-3, 8e-3, 3e-2)


class KindChange(NamedTuple):
    """The front is of this `kind` on the positive side of the crossing, and is known not to be at `outside`."""

    kind: str
    crossing: Crossing
    outside: float


class KindChanges:
    def __init__(self, fronts: Fronts) -> None:
        self.fronts, self.axis = fronts, fronts.axis

    @cached_property
    def accelerating(self) -> list[KindChange]:
        found = _edges(self.fronts.accelerates, self.fronts.places, _ACCELERATION_PRECISION)
        return [KindChange("accelerating", edge, _outwards(edge, 100 * _ACCELERATION_PRECISION)) for edge in found]

    @cached_property
    def pinned(self) -> list[KindChange]:
        self._look_between_advance_and_retreat()
        return list(map(self._bracketed, _edges(self.fronts.is_pinned, self.fronts.places, _PINNING_PRECISION)))

    def _look_between_advance_and_retreat(self) -> None:
        """A narrow pinned stretch can lie there."""
        fronts = self.fronts
        speeds = [(place, best[0].wave.speed) for place in fronts.places if (best := fronts.fastest(place))]
        for (low, before), (high, after) in pairwise(speeds):
            if before * after < 0 and fronts.is_pinned(halt := low + (high - low) * before / (before - after)):
                fronts.search(halt)
                fronts.places = sorted({*fronts.places, halt})

    def _bracketed(self, edge: Crossing) -> KindChange:
        """A front that is barely pinned is not recognised, so the error reaches to the nearest that is seen to move."""
        fronts, inside = self.fronts, _outwards(edge, -edge.error)
        beyond = sorted((p for p in fronts.places if (p < inside) == edge.rises), key=lambda p: abs(p - inside))
        trials = sorted([*(_outwards(edge, gap) for gap in _GAPS), *beyond], key=lambda p: abs(p - inside))
        outside = next(
            (place for place in trials if not fronts.is_pinned(place) and self._is_settled(place)), trials[-1]
        )
        return KindChange("pinned", Crossing(inside, abs(outside - inside), edge.rises, False), outside)

    def _is_settled(self, place: float) -> bool:
        """Whether a front is seen to move there, or there is none at all."""
        if best := self.fronts.fastest(place):
            return abs(best[0].wave.speed) > best[0].solution.speed_error
        return self.fronts.kind_found(place) in ("none", "accelerating")

    def point(self, change: KindChange) -> SpecialPoint:
        crossing, side = change.crossing, self.axis.side(change.crossing.rises)
        value, error = self.axis.value(crossing.place), self.axis.width(crossing.place, crossing.error)
        if change.kind == "pinned":
            return SpecialPoint("pinning", value, error, f"The front is pinned at {side}.", speed=0.0)
        return SpecialPoint("acceleration", value, error, f"The front accelerates, and has no speed, at {side}.")


def _edges(holds: Callable[[float], bool], places: list[float], precision: float) -> list[Crossing]:
    return Scan(lambda place: Reading(math.inf if holds(place) else -math.inf), places, precision).crossings()


def _outwards(edge: Crossing, gap: float) -> float:
    return min(max(edge.place + (-gap if edge.rises else gap), 0.0), 1.0)

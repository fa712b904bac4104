"""Where along an axis the fastest front reaches a speed, or turns from pulled to pushed."""

import math
from collections.abc import Callable

from epifront.studies.crossings import Crossing, Reading, Scan
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.studies.front_branches import Fronts
from epifront.studies.front_folds import FrontFolds
from epifront.studies.linear_readings import growth_reading
from epifront.waves.connection import Connection
from epifront.waves.criterion import push
from epifront.waves.profile import named
from epifront.waves.result import Front
from epifront.waves.shape import slowest_mode
from epifront.waves.stability.search import growing_eigenvalue

# As shares of the axis. The end of a branch is found by halving, which costs more.
_PRECISION, _END_PRECISION = 1e-8, 2e-6
_PUSH_ERROR = 3e-6
# A front that ends with this share of the largest reading left has not merely slowed to the target.
_LEAST_JUMP = 1e-2
Measure = Callable[[float], Reading]


class FrontEvents:
    """`notes` gathers what makes the answers less than sure."""

    def __init__(self, fronts: Fronts) -> None:
        self.fronts, self.axis, self.notes = fronts, fronts.axis, list[str]()
        self.folds = FrontFolds(fronts)

    def at_speed(self, target: float) -> list[SpecialPoint]:
        def reading(place: float) -> Reading:
            if best := self.fronts.fastest(place):
                return Reading(best[0].wave.speed - target, best[0].solution.speed_error)
            found = self.fronts.searched[place]
            if isinstance(found, Front) and found.kind == "none" and target >= 0:
                return Reading(-math.inf)
            return Reading(math.inf if isinstance(found, Front) and (found.speed or -math.inf) > target else math.nan)

        points = []
        for crossing in self._crossings(reading, halting=target == 0):
            words = f"The front {'is faster' if target else 'advances'} at {self.axis.side(crossing.rises)}."
            if crossing.jumps:
                words += " It ends abruptly here, so the speed jumps past the target."
            kind = "jump in speed" if crossing.jumps else "speed" if target else "halt"
            points.append(self._point(kind, crossing, words, None if crossing.jumps else target))
        return points

    def turning_pushed(self) -> list[SpecialPoint]:
        def reading(place: float) -> Reading:
            best = self.fronts.fastest(place)
            return _push(best[0]) if best else Reading(math.nan)

        points = []
        for crossing in self._crossings(reading, halting=False):
            words = f"The front is pushed at {self.axis.side(crossing.rises)}."
            if crossing.jumps:
                words += " It is a second front, beside the pulled one, and needs a large introduction."
            points.append(self._point("pulled to pushed", crossing, words, None))
        return points

    def _places(self) -> list[float]:
        ends = {branch.end(side) for branch in self.fronts.branches for side in (-1, 1)}
        return sorted(ends.union(self.fronts.places))

    def _crossings(self, reading: Measure, halting: bool) -> list[Crossing]:
        found: list[Crossing] = []
        for _ in range(12):
            scan = Scan(reading, self._places(), _PRECISION)
            pending = [b for b in scan.brackets() if not any(b[0] <= c.place <= b[1] for c in found)]
            if not pending:
                break
            low, high = pending[0]
            exact = self._linear_threshold(low, high, reading) if halting else None
            if crossing := exact or self._narrowed(scan, low, high, halting):
                found.append(crossing)
        else:
            self.notes.append("The fronts change too often for every crossing to be found. Try a narrower range.")
        scan = Scan(reading, self.fronts.places, _PRECISION)
        scan.look_for_pairs()
        for low, high in scan.brackets():
            if not any(low - c.error <= c.place <= high + c.error for c in found):
                exact = self._linear_threshold(low, high, reading) if halting else None
                found.append(exact or scan.narrowed(low, high))
        found = scan.with_ends(found)
        self._note_gaps()
        return found

    def _linear_threshold(self, low: float, high: float, reading: Measure) -> Crossing | None:
        """A pulled front slows to a halt as growth ceases, and grows too wide to follow there."""
        growth = Scan(lambda place: growth_reading(self.fronts.dynamics(place)), (low, high), 1e-13)
        if growth.brackets():
            crossing = growth.narrowed(low, high)
        elif not (ends := growth.at_ends()):
            return None
        else:
            crossing = ends[0]
        beyond = crossing.place + (-1 if crossing.rises else 1) * 1e-6
        return crossing if not 0 <= beyond <= 1 or reading(beyond).value == -math.inf else None

    def _narrowed(self, scan: Scan, low: float, high: float, halting: bool) -> Crossing | None:
        """None if a branch has been carried further, so that the brackets must be drawn again."""
        inside, outside = (high, low) if scan(high) > 0 else (low, high)
        best, side = self.fronts.fastest(inside), 1 if outside > inside else -1
        if not best or best[1].covers(outside):
            return scan.narrowed(low, high)
        branch = best[1]
        if branch.reach(outside, _END_PRECISION) or not scan(branch.end(side)) > 0:
            return None
        # A warm start fails a little before a fold.
        fold = self.folds.after(branch, branch.end(side), side) if best[0].wave.free_speed else None
        if not scan(end := branch.end(side)) > 0:
            return None
        # Only a search that finds something slower just beyond shows that the branch has really ended.
        for gap in (4 * abs(branch.limits[side] - end), 1e-4, 1e-3, 1e-2, 1.0):
            beyond = end + side * min(gap, abs(outside - end))
            self.fronts.search(beyond)
            if scan(beyond) > 0:
                return None
            if not math.isnan(scan(beyond)):
                break
        step = scan(end) - (max(scan(beyond), 0.0) if halting and math.isinf(scan(beyond)) else scan(beyond))
        largest = max((abs(value) for value, _ in scan.readings.values() if math.isfinite(value)), default=0.0)
        place, error = (fold.place, fold.fold_error) if fold else ((end + beyond) / 2, abs(end - beyond) / 2)
        return Crossing(place, error, side < 0, abs(step) > _LEAST_JUMP * largest)

    def _point(self, kind: str, crossing: Crossing, words: str, speed: float | None) -> SpecialPoint:
        near = [(abs(p - crossing.place), c) for branch in self.fronts.branches for p, c in branch.known.items()]
        near = [(gap, front) for gap, front in near if gap <= 2 * crossing.error + 10 * _PRECISION]
        state = None
        if front := max((front for _, front in near), key=lambda front: front.wave.speed, default=None):
            state, speed = (
                named(front.wave.setting.dynamics, front.behind),
                front.wave.speed if speed is None else speed,
            )
            if front.kind != "pulled" and not crossing.jumps and growing_eigenvalue(front.wave):
                words += " This steady wave is unstable, so a real front differs; use simulate."
        value, error = self.axis.value(crossing.place), self.axis.width(crossing.place, crossing.error)
        return SpecialPoint(kind, value, error, words, state, speed)

    def _note_gaps(self) -> None:
        def is_known(place: float) -> Reading:
            found = self.fronts.searched.get(place)
            known = self.fronts.fastest(place) or (isinstance(found, Front) and found.kind == "none")
            return Reading(0.0 if known else math.nan)

        for first, last in Scan(is_known, self.fronts.places, 0).gaps():
            note = f"The front could not be computed {self.axis.between(first, last)}; use speed there to see why."
            if note not in self.notes:
                self.notes.append(note)


def _push(front: Connection) -> Reading:
    """By how much the tail is steeper than the leading edge's. For a pulled front it is negative."""
    wave, edge = front.wave, front.wave.setting.edge
    if not edge:
        return Reading(math.nan)
    if front.kind == "pulled":
        return Reading(push(wave, edge), _PUSH_ERROR)
    root = slowest_mode(wave.ahead, wave.speed, wave.setting.lead)
    return Reading(max(root.real / edge.exponent.real - 1, _PUSH_ERROR) if root else math.inf, _PUSH_ERROR)

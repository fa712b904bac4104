"""Where along an axis the fastest front reaches a speed, or turns from pulled to pushed."""

import math
from collections.abc import Callable
from dataclasses import replace

from epifront.errors import InputError
from epifront.local.kernel_shapes import may_drift
from epifront.studies.crossings import Crossing, Reading, Scan
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.studies.front_branches import Fronts
from epifront.studies.front_folds import FrontFolds
from epifront.studies.kind_changes import KindChanges
from epifront.studies.linear_readings import growth_reading, linear_speed_reading
from epifront.waves.connection import Connection
from epifront.waves.criterion import push
from epifront.waves.profile import named
from epifront.waves.result import Front
from epifront.waves.selection import leaves_a_mark
from epifront.waves.shape import slowest_mode
from epifront.waves.stability.search import growing_eigenvalue

# As shares of the axis. The end of a branch is found by halving, which costs more.
_PRECISION, _END_PRECISION = 1e-8, 2e-6
_PUSH_ERROR = 3e-6
# A front that ends with this share of the largest reading left has not merely slowed to the target.
_LEAST_JUMP = 1e-2
# As shares of the axis: how far from a threshold its other side is read, and the speed at which growth sets in.
_BEYOND, _ONSET = 1e-6, 1e-8
Measure = Callable[[float], Reading]


class FrontEvents:
    """`notes` gathers what makes the answers less than sure."""

    def __init__(self, fronts: Fronts) -> None:
        self.fronts, self.axis, self.notes = fronts, fronts.axis, list[str]()
        self.folds, self.changes = FrontFolds(fronts), KindChanges(fronts)

    def at_speed(self, target: float) -> list[SpecialPoint]:
        def reading(place: float) -> Reading:
            if best := self.fronts.fastest(place):
                return Reading(best[0].wave.speed - target, best[0].solution.speed_error)
            if edge := self.fronts.bare_edge(place):
                return Reading((edge.speed or 0.0) - target, edge.speed_error or 0.0)
            found, kind = self.fronts.searched[place], self.fronts.kind_found(place)
            if kind == "accelerating":
                return Reading(math.inf)
            if kind == "pinned" or (kind == "none" and target >= 0):
                return Reading(-math.inf if target >= 0 else math.inf)
            is_faster = isinstance(found, Front) and found.speed is not None and found.speed > target
            return Reading(math.inf if is_faster else math.nan)

        # This also carries the branches as near to those changes as they go.
        changes = {change.crossing.place: change.kind for change in (*self.changes.pinned, *self.changes.accelerating)}
        points = []
        for crossing in self._crossings(reading, target):
            words = f"The front {'is faster' if target else 'advances'} at {self.axis.side(crossing.rises)}."
            if changes.get(crossing.place) == "accelerating":
                words += " It accelerates there, and has no speed."
            elif changes.get(crossing.place) == "pinned":
                words += f" It is pinned {'there' if target < 0 else 'on the other side'}."
            elif crossing.jumps:
                words += " It ends abruptly here, so the speed jumps past the target."
            elif not target and self._is_held(crossing):
                words += " On the other side infection still grows, but drift washes this edge back."
            kind = "jump in speed" if crossing.jumps else "speed" if target else "halt"
            points.append(self._point(kind, crossing, words, None if crossing.jumps else target))
        return points

    def turning_pushed(self) -> list[SpecialPoint]:
        def reading(place: float) -> Reading:
            best = self.fronts.fastest(place)
            return _push(best[0]) if best else Reading(math.nan)

        points = []
        for crossing in self._crossings(reading, None):
            words = f"The front is pushed at {self.axis.side(crossing.rises)}."
            if crossing.jumps:
                words += " It is a second front, beside the pulled one, and needs a large introduction."
            points.append(self._point("pulled to pushed", crossing, words, None))
        return points

    def turning(self, kind: str) -> list[SpecialPoint]:
        """Where it becomes "pinned" or "accelerating"."""
        changes = self.changes.pinned if kind == "pinned" else self.changes.accelerating
        self._note_gaps()
        return list(map(self.changes.point, changes))

    def _is_held(self, crossing: Crossing) -> bool:
        dynamics = self.fronts.dynamics(min(max(_beside(crossing, -_BEYOND), 0.0), 1.0))
        return not dynamics.numerics.is_even and growth_reading(dynamics).value > 0

    def _places(self) -> list[float]:
        ends = {branch.end(side) for branch in self.fronts.branches for side in (-1, 1)}
        return sorted(ends.union(self.fronts.places))

    def _crossings(self, reading: Measure, target: float | None) -> list[Crossing]:
        """`target` is the speed that is sought, if that is what the reading is of."""
        found: list[Crossing] = []
        for _ in range(12):
            scan = Scan(reading, self._places(), _PRECISION)
            pending = [b for b in scan.brackets() if not any(b[0] <= c.place <= b[1] for c in found)]
            if not pending:
                break
            low, high = pending[0]
            crossing = self._at_change(low, high, reading, target) or self._linear(low, high, reading, target)
            if crossing := crossing or self._narrowed(scan, low, high, target == 0):
                found.append(crossing)
        else:
            self.notes.append("The fronts change too often for every crossing to be found. Try a narrower range.")
        scan = Scan(reading, self.fronts.places, _PRECISION)
        scan.look_for_pairs()
        for low, high in scan.brackets():
            if not any(low - c.error <= c.place <= high + c.error for c in found):
                found.append(self._linear(low, high, reading, target) or scan.narrowed(low, high))
        found = scan.with_ends(found)
        self._note_gaps()
        return found

    def _at_change(self, low: float, high: float, reading: Measure, target: float | None) -> Crossing | None:
        """A crossing that lies where the front becomes pinned, or begins to accelerate."""
        for change in () if target is None else (*self.changes.pinned, *self.changes.accelerating):
            inside = high if change.crossing.rises else low
            if low <= change.crossing.place <= high:
                beyond = reading(change.outside).value
                if math.isnan(beyond) or (beyond > 0) != (reading(inside).value > 0):
                    jumps = change.kind == "accelerating" or bool(target)
                    return replace(change.crossing, rises=reading(high).value > 0, jumps=jumps)
        return None

    def _linear(self, low: float, high: float, reading: Measure, target: float | None) -> Crossing | None:
        """A crossing that the leading edge decides, where no wave can be followed up to it."""
        if target is None or (target and not may_drift(self.axis.model)):
            return None
        if (onset := self._onset(low, high, reading)) and (crossing := self._with_drift(onset, target)):
            return crossing
        return self._of_leading_edge(low, high, reading, target)

    def _with_drift(self, onset: Crossing, target: float) -> Crossing | None:
        """As growth ceases a front slows to the speed of its drift, which may be on either side of the target."""
        if self.fronts.dynamics(onset.place).numerics.is_even:
            return None if target else onset
        near, far = (
            linear_speed_reading(self.fronts.dynamics(_beside(onset, gap)), target).value
            for gap in (_ONSET, 4 * _ONSET)
        )
        if not near >= 0:
            return None
        # What it gains on the drift goes as the square root of the distance, and so is the same in both steps.
        if near > 2 * abs(far - near):
            return replace(onset, jumps=True)
        return replace(onset, error=onset.error + _ONSET)

    def _of_leading_edge(self, low: float, high: float, reading: Measure, target: float) -> Crossing | None:
        """Between pulled fronts. One that drift holds nearly still over hosts at rest is very hard to solve."""
        if not (may_drift(self.axis.model) and self._is_linear(low) and self._is_linear(high)):
            return None
        scan = Scan(lambda place: linear_speed_reading(self.fronts.dynamics(place), target), (low, high), 1e-13)
        if not scan.brackets():
            return next(iter(scan.at_ends()), None)
        crossing = scan.narrowed(low, high)
        if not any(map(self.fronts.bare_edge, (low, high))):
            return crossing
        faster, slower = (min(max(_beside(crossing, gap), low), high) for gap in (_BEYOND, -_BEYOND))
        # A wave may still be pushed where the edge loses it, and the back of a pulse does not keep the linear speed.
        if leaves_a_mark(self.fronts.dynamics(faster)) or not reading(slower).value <= 0:
            return None
        return replace(crossing, jumps=leaves_a_mark(self.fronts.dynamics(slower)))

    def _is_linear(self, place: float) -> bool:
        """Whether the leading edge decides there, as it also does where nothing moves or a pulse is carried off."""
        if best := self.fronts.fastest(place):
            return best[0].kind == "pulled"
        return self.fronts.kind_found(place) in ("pulled", "trailing", "none")

    def _onset(self, low: float, high: float, reading: Measure) -> Crossing | None:
        """A pulled front ends as growth ceases, and grows too wide to follow there."""
        growth = Scan(lambda place: growth_reading(self.fronts.dynamics(place)), (low, high), 1e-13)
        if growth.brackets():
            crossing = growth.narrowed(low, high)
        elif not (ends := growth.at_ends()):
            return None
        else:
            crossing = ends[0]
        beyond = _beside(crossing, -_BEYOND)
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
            known = self.fronts.fastest(place) or self.fronts.bare_edge(place)
            has_no_wave = self.fronts.kind_found(place) in ("none", "pinned", "accelerating")
            return Reading(0.0 if known or has_no_wave else math.nan)

        for first, last in Scan(is_known, self.fronts.places, 0).gaps():
            refusal = self.fronts.searched.get(last)
            why = f": {refusal}" if isinstance(refusal, InputError) else "; use speed there to see why."
            note = f"The front could not be computed {self.axis.between(first, last)}{why}"
            if note not in self.notes:
                self.notes.append(note)


def _beside(crossing: Crossing, gap: float) -> float:
    """A place on its positive side, or with a negative gap on the other."""
    return crossing.place + (gap if crossing.rises else -gap)


def _push(front: Connection) -> Reading:
    """By how much the tail is steeper than the leading edge's. For a pulled front it is negative."""
    wave, edge = front.wave, front.wave.setting.edge
    if wave.setting.is_sharp and front.kind == "pushed":
        return Reading(math.inf)
    if not edge:
        return Reading(math.nan)
    if front.kind == "pulled":
        return Reading(push(wave, edge), _PUSH_ERROR)
    root = slowest_mode(wave.ahead, wave.speed, wave.setting.lead)
    return Reading(max(root.real / edge.exponent.real - 1, _PUSH_ERROR) if root else math.inf, _PUSH_ERROR)

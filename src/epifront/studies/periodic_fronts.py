"""Where along an axis the front of a model with seasons, patches or generations reaches a speed or changes its kind.

Each front is sought from nothing, which is slow. So the leading edge decides wherever it can: no front is slower.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise

from epifront.errors import ConvergenceError, EpifrontError, InputError
from epifront.simulation.progress import Progress
from epifront.studies.answers import answers_of
from epifront.studies.axis import Axis
from epifront.studies.crossings import Crossing, Reading, Scan, beside
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.waves.periodic.selection import BRIEF_AIM
from epifront.waves.result import Front

_LINEAR_POINTS, _FRONT_POINTS = 17, 9
# As shares of the axis: how well a crossing is placed by the leading edge, by the speeds of fronts, and by their kinds.
_LINEAR_PRECISION, _SPEED_PRECISION, _KIND_PRECISION = 1e-9, 2e-4, 5e-3
# Likewise: how far from a crossing its sides are read. Where growth has barely ceased, an outbreak is slow to fade.
_BESIDE, _BEYOND_GROWTH = 1e-6, 1e-4


class PeriodicFronts:
    """`found` has the front, or the failure, at each place that was asked for."""

    def __init__(self, axis: Axis, progress: Progress | None) -> None:
        self.axis, self.places, self._progress = axis, axis.places(_FRONT_POINTS), progress
        self.answers = cache(lambda place: answers_of(axis.at(place), shared=False))
        self.found, self._notes = dict[float, Front | EpifrontError](), list[str]()
        # What is refused at every value is refused here.
        self.answers(0.5)

    def front(self, place: float) -> Front | None:
        if place not in self.found:
            if self._progress:
                self._progress(f"front {len(self.found) + 1}", 1 - 0.9 ** len(self.found))
            try:
                self.found[place] = self.answers(place).front()
            except EpifrontError as error:
                self.found[place] = error
        return found if isinstance(found := self.found[place], Front) else None

    def kind(self, place: float) -> str | None:
        return front.kind if (front := self.front(place)) else None

    @property
    def notes(self) -> list[str]:
        known = Scan(lambda place: Reading(0.0 if self.kind(place) else math.nan), list(self.found), 0)
        notes = list(dict.fromkeys(self._notes))
        for first, last in known.gaps():
            why = f": {refusal}" if isinstance(refusal := self.found[last], InputError) else "; use speed to see why."
            notes.append(f"The front could not be computed {self.axis.between(first, last)}{why}")
        return notes

    def _growth(self, place: float) -> Reading:
        try:
            return self.answers(place).growth
        except EpifrontError:
            return Reading(math.nan)

    @cached_property
    def onsets(self) -> list[Crossing]:
        """Where a small introduction begins to grow."""
        scan = Scan(self._growth, self.axis.places(_LINEAR_POINTS), _LINEAR_PRECISION)
        scan.look_for_pairs()
        return scan.crossings()

    def _edge(self, place: float, target: float) -> Reading:
        try:
            if (edge := self.answers(place).edge).speed is not None:
                return Reading(edge.speed - target, edge.error or 0.0)
            if self.answers(place).accelerates:
                return Reading(math.inf)
        except EpifrontError:
            return Reading(math.nan)
        growth = self._growth(place)
        return Reading(-math.inf if growth.value <= growth.error else math.nan)

    def _speed(self, place: float, target: float) -> Reading:
        if not (front := self.front(place)):
            return Reading(math.nan)
        if front.kind == "none" or (front.kind == "pinned" and not target):
            return Reading(-math.inf if target >= 0 else math.nan)
        if front.kind and front.speed is not None:
            return Reading(front.speed - target, front.speed_error or 0.0)
        is_faster = front.kind == "accelerating" or (front.speed is not None and front.speed > target)
        return Reading(math.inf if is_faster else math.nan)

    def at_speed(self, target: float) -> list[SpecialPoint]:
        points, slow_sides = list[SpecialPoint](), list[float]()
        crossings = list(self._of_leading_edge(target))
        for crossing, slow in crossings:
            slow_sides.append(slow)
            reading = self._speed(slow, target).value
            if math.isnan(reading) and self.kind(slow) != "none":
                where = self.axis.between(crossing.place, crossing.place)
                self._notes.append(f"The threshold {where} is that of the leading edge. The true front may be faster.")
            if not reading > 0 and (target >= 0 or self.kind(slow) != "none"):
                points.append(self._speed_point(crossing, slow, target))
        for low, high in pairwise([0.0, *(crossing.place for crossing, _ in crossings), 1.0]):
            places = [p for p in sorted({*self.places, *slow_sides}) if low <= p <= high]
            if len(places := [place for place in places if not self._edge(place, target).value > 0]) > 1:
                points += self._of_fronts(places, target)
        return sorted(points, key=lambda point: point.value)

    def _of_leading_edge(self, target: float) -> Iterator[tuple[Crossing, float]]:
        """Where the linear speed passes the target, each with a place on its slow side."""
        sides = {onset: (beside(onset, _BESIDE), beside(onset, -_BEYOND_GROWTH)) for onset in self.onsets}
        places = [p for p in self.axis.places(_LINEAR_POINTS) if not any(min(s) <= p <= max(s) for s in sides.values())]
        places += [place for pair in sides.values() for place in pair]
        scan = Scan(lambda place: self._edge(place, target), places, _LINEAR_PRECISION)
        scan.look_for_pairs()
        found = []
        for low, high in scan.brackets():
            onset = next((onset for onset, pair in sides.items() if {low, high} == set(pair)), None)
            found.append(self._at_onset(onset, target) if onset else scan.narrowed(low, high))
        for crossing in scan.with_ends(found):
            is_onset = any(crossing.place == onset.place for onset in self.onsets)
            yield crossing, beside(crossing, -_BEYOND_GROWTH if is_onset else -_BESIDE)

    def _at_onset(self, onset: Crossing, target: float) -> Crossing:
        """As growth ceases an edge slows to the speed of its drift, on which it gains as a square root."""
        near, far = (self._edge(beside(onset, gap), target).value for gap in (_BESIDE, 4 * _BESIDE))
        if not near <= 2 * abs(far - near):
            return replace(onset, jumps=True)
        is_exact = not target and self.answers(onset.place).averaged.numerics.is_even
        return onset if is_exact else replace(onset, error=onset.error + _BESIDE)

    def _of_fronts(self, places: Sequence[float], target: float) -> Iterator[SpecialPoint]:
        """Where the leading edge alone is too slow."""
        scan = Scan(lambda place: self._speed(place, target), places, _SPEED_PRECISION)
        scan.look_for_pairs()
        ends = [end for end in scan.at_ends() if end.place in (0, 1) and self.kind(end.place) != "pulled"]
        found = [scan.narrowed(*bracket) for bracket in scan.brackets()]
        for crossing in found + [end for end in ends if all(abs(end.place - c.place) > c.error for c in found)]:
            slower = [place for place in scan.readings if scan(place) <= 0] or [crossing.place]
            yield self._speed_point(crossing, min(slower, key=lambda p: abs(p - crossing.place)), target)

    def _speed_point(self, crossing: Crossing, slow: float, target: float) -> SpecialPoint:
        words = f"The front {'is faster' if target else 'advances'} at {self.axis.side(crossing.rises)}."
        front, jumps = self.front(slow), crossing.jumps
        if self._accelerates(beside(crossing, _BESIDE)):
            words += " It accelerates there, and has no speed."
        elif self.kind(slow) == "pinned" and not target:
            words, jumps = f"{words} It is pinned on the other side.", False
        elif jumps:
            words += " It ends abruptly here, so the speed jumps past the target."
        elif not target and front and front.linear_speed is not None:
            words += " On the other side infection still grows, but drift washes this edge back."
        elif not target and self.kind(slow) == "bistable":
            words += " On the other side it retreats."
        kind = "jump in speed" if jumps else "speed" if target else "halt"
        return self._point(kind, crossing, words, None if jumps else target)

    def turning_pushed(self) -> list[SpecialPoint]:
        def is_pushed(place: float) -> bool | None:
            kind = self.kind(place) if math.isfinite(self._edge(place, 0.0).value) else None
            return {"pushed": True, "pulled": False}.get(kind or "")

        points = []
        for crossing in _borders(is_pushed, self.places, _KIND_PRECISION):
            # A front gains on its edge as the square of the distance, and one that gains too little passes for pulled.
            place = beside(crossing, crossing.error)
            front = self.front(min(self.found, key=lambda known: abs(known - place)))
            assert front and front.speed is not None and front.linear_speed is not None
            unseen = self._unseen_push(crossing, front.speed)
            words = f"The front is pushed at {self.axis.side(crossing.rises)}."
            crossing = replace(crossing, error=crossing.error + unseen)
            points.append(self._point("pulled to pushed", crossing, words, front.linear_speed))
        return points

    def _unseen_push(self, crossing: Crossing, speed: float) -> float:
        """How far from the border a pushed front has gained as much as a speed is uncertain."""
        reaches = [1.0]
        for place, front in self.found.items():
            if isinstance(front, Front) and front.kind == "pushed" and (place > crossing.place) == crossing.rises:
                gain = (front.speed or 0.0) - (front.linear_speed or 0.0)
                if gain > 4 * BRIEF_AIM * abs(speed):
                    reaches.append(abs(place - crossing.place) / (math.sqrt(gain / (BRIEF_AIM * abs(speed))) - 1))
        return min(reaches)

    def _accelerates(self, place: float) -> bool:
        try:
            return bool(self.axis.model.kernels) and self.answers(place).accelerates
        except EpifrontError:
            return False

    def turning(self, kind: str) -> list[SpecialPoint]:
        """Where it becomes "pinned" or "accelerating"."""
        side = self.axis.side
        if kind == "accelerating":
            borders = _borders(self._accelerates, self.axis.places(_LINEAR_POINTS), _LINEAR_PRECISION)
            words = "The front accelerates, and has no speed, at"
            return [self._point("acceleration", c, f"{words} {side(c.rises)}.", None) for c in borders]

        def is_pinned(place: float) -> bool | None:
            if self._growth(place).value > 0:
                return False
            return found == "pinned" if (found := self.kind(place)) else None

        # A narrow pinned stretch can lie between an advance and a retreat, or just beyond the end of growth.
        self.at_speed(0.0)
        borders = _borders(is_pinned, sorted({*self.places, *self.found}), _SPEED_PRECISION)
        return [self._point("pinning", c, f"The front is pinned at {side(c.rises)}.", 0.0) for c in borders]

    def _point(self, kind: str, crossing: Crossing, words: str, speed: float | None) -> SpecialPoint:
        value, error = self.axis.value(crossing.place), self.axis.width(crossing.place, crossing.error)
        return SpecialPoint(kind, value, error, words, None, speed)

    def beside_speed(self, target: float) -> str:
        """In words, where no crossing was found."""
        is_faster = any(self._edge(p, target).value > 0 or self._speed(p, target).value > 0 for p in self.places)
        if not is_faster and all(self.kind(place) in (None, "none") for place in self.places):
            return self.kinds_seen("speed")
        if not target:
            return "the front advances" if is_faster else "no front advances"
        return f"the front is faster than {target:g}" if is_faster else f"no front is faster than {target:g}"

    def kinds_seen(self, question: str) -> str:
        """In words, where no crossing was found."""
        if question == "accelerating":
            return f"the front {'accelerates' if self._accelerates(0.0) else 'does not accelerate'}"
        kinds = dict.fromkeys(filter(None, map(self.kind, sorted(self.found))))
        if self.found and not kinds:
            raise ConvergenceError(" ".join(self.notes))
        if question == "pinned":
            return "the front is pinned" if "pinned" in kinds else "no front is pinned"
        if not (named := [kind for kind in kinds if kind != "none"]):
            return "there is no front" if question == "speed" else "no front has a leading edge that grows"
        return f"the front is {' or '.join(named)}" + (" where there is one" if "none" in kinds else "")


def _borders(holds: Callable[[float], bool | None], places: Sequence[float], precision: float) -> list[Crossing]:
    signs = {True: math.inf, False: -math.inf, None: math.nan}
    return Scan(lambda place: Reading(signs[holds(place)]), places, precision).crossings()

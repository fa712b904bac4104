"""Where a function of the place on an axis changes sign, although it may jump or have no value in parts."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import scipy

_HALVINGS = 12
# A reading this many times below a neighbour may hide two crossings.
_DIP = 1.25
# A change this many times steeper than the gentlest slope across the bracket is a jump.
_STEEPEST = 1e3


class Reading(NamedTuple):
    """An infinite value has a sign alone, and NaN not even that."""

    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Crossing:
    """`rises`: the function is positive above it. If it `jumps`, it is nowhere zero."""

    place: float
    error: float
    rises: bool
    jumps: bool


def beside(crossing: Crossing, gap: float) -> float:
    """A place on its positive side, or with a negative gap on the other."""
    return min(max(crossing.place + (gap if crossing.rises else -gap), 0.0), 1.0)


class _Undefined(Exception):
    pass


class Scan:
    """Every reading is kept, so the tightest bracket is always at hand."""

    def __init__(self, measure: Callable[[float], Reading], places: Sequence[float], precision: float) -> None:
        self._measure, self.precision = measure, precision
        self.readings = {place: measure(place) for place in places}

    def __call__(self, place: float) -> float:
        if place not in self.readings:
            self.readings[place] = self._measure(place)
        return self.readings[place].value

    def _defined(self, place: float) -> float:
        if math.isnan(value := self(place)):
            raise _Undefined
        return value

    def look_beside_gaps(self) -> None:
        """A crossing can hide at the edge of a stretch with no value."""
        for pair in list(pairwise(sorted(self.readings))):
            if math.isnan(self(pair[0])) != math.isnan(self(pair[1])):
                self._approach(*sorted(pair, key=lambda place: math.isnan(self(place))))

    def look_for_pairs(self) -> None:
        """Two can hide in a dip between readings."""
        places = sorted(self.readings)
        for trio in zip(places, places[1:], places[2:], strict=False):
            before, middle, after = (self(place) / (self(trio[1]) or math.nan) for place in trio)
            if min(before, after) >= middle and max(before, after) > _DIP:
                self._descend(*trio)

    def _descend(self, low: float, middle: float, high: float) -> None:
        def height(place: float) -> float:
            return min(max(self._defined(place) / self(middle), 0.0), 1e9)

        with suppress(_Undefined):
            scipy.optimize.minimize_scalar(height, bounds=(low, high), method="bounded", options={"maxiter": 12})

    def _approach(self, known: float, unknown: float) -> None:
        scipy.optimize.bisect(
            lambda p: 1 if p == unknown or math.isnan(self(p)) else -1, known, unknown, maxiter=_HALVINGS, disp=False
        )

    def brackets(self, low: float = -math.inf, high: float = math.inf) -> list[tuple[float, float]]:
        """Neighbours on either side of a change of sign, passing over places with no value."""
        known = [place for place in sorted(self.readings) if low <= place <= high and not math.isnan(self(place))]
        return [(a, b) for a, b in pairwise(known) if (self(a) > 0) != (self(b) > 0)]

    def crossings(self) -> list[Crossing]:
        return self.with_ends([self.narrowed(*bracket) for bracket in self.brackets()])

    def with_ends(self, found: list[Crossing]) -> list[Crossing]:
        """These in order, and any at the ends of the range that are not among them."""
        ends = [end for end in self.at_ends() if not any(abs(end.place - c.place) < 1e-4 for c in found)]
        return sorted(found + ends, key=lambda crossing: crossing.place)

    def at_ends(self) -> list[Crossing]:
        """A zero at an end of the range need not show as a change of sign."""
        found, places = [], sorted(self.readings)
        for end, next_ in (places[:2], places[:-3:-1]):
            value, error = self.readings[end]
            if abs(value) <= error < 1e-3 * abs(self(next_)) < math.inf:
                uncertainty = 2 * error * abs((next_ - end) / self(next_))
                found.append(Crossing(end, uncertainty, (self(next_) > 0) == (next_ > end), False))
        return found

    def narrowed(self, low: float, high: float) -> Crossing:
        slope = abs(self(high) - self(low)) / (high - low)
        for _ in range(60):
            holes = [place for place in self.readings if low < place < high]
            if holes:
                self._approach(low, min(holes))
                self._approach(high, max(holes))
            elif math.isinf(self(low)) or math.isinf(self(high)):
                self((low + high) / 2)
            else:
                slope = min(slope, abs(self(high) - self(low)) / (high - low))
                with suppress(_Undefined):
                    scipy.optimize.brentq(
                        lambda p: min(max(self._defined(p), -1e300), 1e300), low, high, xtol=self.precision / 4
                    )
            low, high = self.brackets(low, high)[0]
            stuck = holes and any(low < place < high for place in self.readings)
            if stuck or high - low <= self.precision or not self(low) * self(high):
                break
        return self._within(low, high, slope)

    def _within(self, low: float, high: float, slope: float) -> Crossing:
        (before, uncertainty), (after, other) = self.readings[low], self.readings[high]
        uncertainty = max(uncertainty, other)
        if before * after == 0:
            place, width = low if before == 0 else high, 0.0
        elif math.isinf(before - after) or abs(before - after) > 10 * uncertainty + _STEEPEST * slope * (high - low):
            return Crossing((low + high) / 2, (high - low) / 2, after > 0, True)
        else:
            place, width = low + (high - low) * before / (before - after), high - low
        # The slope over the nearest readings that stand well clear of the noise.
        clear = [
            p for p in self.readings if 100 * uncertainty < abs(self(p)) < math.inf and abs(p - place) > 100 * width
        ]
        if clear:
            nearest = min(clear, key=lambda p: abs(p - place))
            slope = abs(self(nearest) / (nearest - place))
        return Crossing(place, width + 2 * uncertainty / slope, after > 0, False)

    def gaps(self) -> Iterator[tuple[float, float]]:
        """The stretches with no value."""
        for is_gap, group in groupby(sorted(self.readings), lambda place: math.isnan(self(place))):
            if is_gap and (places := list(group)):
                yield places[0], places[-1]

"""Following a branch of solutions: one predictor-corrector loop, in a parameter itself or by pseudo-arclength."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError

# In arclength, the parameter's whole range is as long as this change in the logarithm of a density.
AXIS_LENGTH = 4.0
# A step that turns by over ten degrees, or is corrected by a tenth of its length, may have met another branch.
_LEAST_COSINE, _MOST_CORRECTION = 0.985, 0.1
Found = TypeVar("Found")


class Lost(ConvergenceError):
    """The corrector has left the branch."""


class StepControl(NamedTuple):
    first: float
    shortest: float
    longest: float = math.inf
    growth: float = 2.0
    shrinkage: float = 2.0
    most_tries: int = 1500


def follow(
    step: Callable[[float], Found], control: StepControl, room: Callable[[], float] = lambda: math.inf
) -> Iterator[Found]:
    """`step` predicts and corrects over a length, or raises. `room` limits that length, and is zero at the end."""
    length, growth = control.first, control.growth
    for _ in range(control.most_tries):
        if not (length := min(length, control.longest, room())):
            return
        try:
            found = step(length)
        except (EpifrontError, np.linalg.LinAlgError):
            length, growth = length / control.shrinkage, 1.0
            if length < control.shortest:
                return
        else:
            yield found
            length, growth = growth * length, control.growth


def towards(
    target: float, value: float, start: Found, solve: Callable[[Found, float], Found], control: StepControl
) -> tuple[float, Found]:
    """As far as a parameter can be taken from `value`, with the solution there. Each warm starts the next."""

    def step(length: float) -> tuple[float, Found]:
        arrives = abs(target - value) <= length * (1 + 1e-9)
        following = target if arrives else value + math.copysign(length, target - value)
        return following, solve(start, following)

    steps = follow(step, control, lambda: abs(target - value))
    for reached in steps:
        value, start = reached
    return value, start


class SmoothBranch(Protocol):
    """The last coordinate of a point is the parameter, from 0 to AXIS_LENGTH."""

    def corrected(self, guess: Array, normal: Array) -> Array:
        """The point of the branch in the plane through the guess."""

    def tangent(self, point: Array, along: Array) -> Array:
        """Of unit length, and on the side of `along`."""


Smooth = TypeVar("Smooth", bound=SmoothBranch)


def place_of(point: Array) -> float:
    return float(point[-1] / AXIS_LENGTH)


def leaves_the_range(point: Array, direction: Array) -> bool:
    return bool(place_of(point) <= 1e-12 if direction[-1] < 0 else place_of(point) >= 1 - 1e-12)


@dataclass(frozen=True)
class Arc(Generic[Smooth]):
    """One step of pseudo-arclength. It `ends_on_switch` if it was cut short at a kink or a jump."""

    piece: Smooth
    start: Array
    direction: Array
    end: Array
    end_direction: Array
    ends_on_switch: bool = False

    def at(self, share: float) -> Array:
        if share in (0, 1):
            return self.end if share else self.start
        chord = self.end - self.start
        bulge = (1 - share) * self.direction - share * self.end_direction
        bulge = np.linalg.norm(chord) * bulge + (2 * share - 1) * chord
        return self.piece.corrected(self.start + share * chord + share * (1 - share) * bulge, chord)

    def fold(self) -> float | None:
        """The share at which the parameter turns back, if it does."""
        if (self.direction[-1] > 0) == (self.end_direction[-1] > 0) or abs(self.direction[-1]) < 1e-12:
            return None
        return float(
            scipy.optimize.brentq(lambda share: self.piece.tangent(self.at(share), self.direction)[-1], 0, 1, xtol=1e-9)
        )


def arc_from(piece: Smooth, point: Array, direction: Array, length: float) -> Arc[Smooth]:
    """It stops at an end of the parameter's range."""
    guess, normal = point + length * direction, direction
    if (inside := np.clip(guess[-1], 0, AXIS_LENGTH)) != guess[-1]:
        guess, normal = point + (inside - point[-1]) / direction[-1] * direction, np.eye(len(guess))[-1]
    end = piece.corrected(guess, normal)
    onward, outside = piece.tangent(end, direction), not -1e-12 <= place_of(end) <= 1 + 1e-12
    if outside or onward @ direction < _LEAST_COSINE or np.linalg.norm(end - guess) > _MOST_CORRECTION * length:
        raise Lost("the branch bends too much")
    return Arc(piece, point, direction, end, onward)

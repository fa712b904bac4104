"""Following equilibria by pseudo-arclength, in the logarithms of the densities and the place on an axis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.continuation import AXIS_LENGTH, Arc, Lost, StepControl, arc_from, follow, leaves_the_range, place_of
from epifront.errors import EpifrontError
from epifront.local.balance import Balance
from epifront.local.dynamics import LocalDynamics
from epifront.local.root_finding import Newton
from epifront.studies.axis import Axis

_STEPS = StepControl(first=0.02, shortest=1e-9, longest=1.5, growth=1.7, shrinkage=3.0)
_CORRECTOR = Newton(tolerance=1e-9, residual=1e-7, singular=1e-14, longest_step=1.0)
# For a smooth curve on linear axes, a step spans at most these shares of the axis and of a density's range.
_SHARE_OF_AXIS, _SHARE_OF_RANGE = 0.02, 0.05
# A branch runs off to zero or infinity if a logarithm has changed by this much, and the parameter all but stands still.
_RUNAWAY, _ASYMPTOTE, _NEAR_ASYMPTOTE = 8.0, 1e-9, 1e-3


class Balances:
    """The equations at rest along an axis. Conserved totals follow the disease-free state, if they change at all.

    If they `are_integrals` of a fixed period, they tell nothing of stability.
    """

    def __init__(self, axis: Axis, each_dynamics: list[LocalDynamics]) -> None:
        self.axis, self.usual = axis, each_dynamics[len(each_dynamics) // 2].balance
        # At an end a rate may be zero, which conserves something there alone.
        inner = [dynamics.balance for dynamics in each_dynamics[1:-1]]
        self.are_integrals = any(dynamics.balance.numerics is not dynamics.numerics for dynamics in each_dynamics)
        self._fixed = (
            bool(inner)
            and not self.are_integrals
            and all(
                np.array_equal(b.laws, self.usual.laws) and np.array_equal(b.totals, self.usual.totals) for b in inner
            )
        )
        self.at = lru_cache(maxsize=16)(self._at)

    def _at(self, place: float) -> Balance:
        try:
            model = self.axis.at(place)
            found = replace(self.usual, numerics=Numerics(model)) if self._fixed else LocalDynamics(model).balance
        except EpifrontError as error:
            raise Lost(str(error)) from None
        if len(found.laws) != len(self.usual.laws):
            raise Lost("what is conserved changes")
        return found


@dataclass(frozen=True)
class Piece:
    """One face and one smooth piece. A point holds the logarithms of the densities in `support`, and then the place."""

    balances: Balances
    support: Array
    sides: Array

    def state(self, point: Array) -> Array:
        state = np.zeros(self.balances.usual.numerics.size)
        state[self.support] = np.exp(point[:-1])
        return state

    def balance(self, point: Array) -> Balance:
        return self.balances.at(place_of(point))

    def _equations(self, point: Array) -> tuple[Array, Array]:
        residual, matrix = self.balance(point).scaled(self.state(point), self.sides, self.support)
        if not (np.isfinite(residual).all() and np.abs(point).max() < 600):
            raise Lost("the equations are undefined along the way")
        return residual, matrix

    def linearised(self, point: Array) -> tuple[Array, Array]:
        residual, matrix = self._equations(point)
        step = 1e-7 * np.eye(len(point))[-1] * (1 if place_of(point) < 0.5 else -1)
        return residual, np.column_stack([matrix, (self._equations(point + step)[0] - residual) / step[-1]])

    def tangent(self, point: Array, along: Array) -> Array:
        tangent = np.linalg.svd(self.linearised(point)[1])[2][-1]
        return tangent * np.copysign(1, tangent @ along)

    def corrected(self, guess: Array, normal: Array) -> Array:
        residual, matrix = self.linearised(guess)
        bordered, residuals = np.vstack([matrix, normal]), np.append(residual, 0.0)

        def equations(point: Array) -> tuple[Array, Array]:
            # The derivative by the parameter is kept, since it needs a further model.
            if not np.array_equal(point, guess):
                residuals[:-1], bordered[:-1, :-1] = self._equations(point)
            return residuals, bordered

        if (point := _CORRECTOR.root(equations, guess)) is None:
            raise Lost("Newton's method does not converge")
        return point

    def tests(self, point: Array) -> Array:
        return self.balance(point).numerics.switches(self.state(point), self.sides)

    def wrong_sides(self, point: Array) -> Array:
        return np.flatnonzero((self.tests(point) > 0) != (self.sides > 0))


class Walk:
    """One way from a point. Its `fate` is "edge", "vanishes", "unbounded", "jump", "closed" or "lost"."""

    def __init__(self, piece: Piece, point: Array, direction: Array, sizes: Array) -> None:
        self.piece, self.point, self.direction, self.sizes = piece, point, direction, sizes.copy()
        self.fate, self._origin = "", (point, direction)

    def __iter__(self) -> Iterator[Arc[Piece]]:
        for count, arc in enumerate(follow(self._step, _STEPS, self._room)):
            yield arc
            self.point, self.direction = arc.end, arc.end_direction
            self.sizes = np.maximum(self.sizes, self.piece.state(arc.end))
            if arc.ends_on_switch:
                self._cross(arc)
            elif count > 8 and passes(arc, self._origin[0]) and arc.direction @ self._origin[1] > 0.5:
                self.fate = "closed"
        if not (self.fate or self._has_ended(_NEAR_ASYMPTOTE)):
            self.fate = "lost"

    def _has_ended(self, asymptote: float = _ASYMPTOTE) -> bool:
        place, drift = place_of(self.point), self.direction[-1]
        extreme = np.abs(self.point[:-1] - self._origin[0][:-1]).max() > _RUNAWAY
        if leaves_the_range(self.point, self.direction):
            self.fate = "edge"
        elif abs(drift) < asymptote and extreme:
            limit = "vanishes" if self.direction[np.abs(self.direction).argmax()] < 0 else "unbounded"
            self.fate = limit if 1e-7 < place < 1 - 1e-7 else "edge"
        return bool(self.fate)

    def _room(self) -> float:
        if self.fate or self._has_ended():
            return 0.0
        visible = np.abs(self.direction[:-1]) * np.exp(self.point[:-1]) / self.sizes[self.piece.support]
        grown = np.abs(self.point[:-1] - self._origin[0][:-1]).max() > 5 and visible.max() > 0.5
        along = _SHARE_OF_AXIS * AXIS_LENGTH / max(abs(self.direction[-1]), 1e-300)
        return min(along, (1.0 if grown else _SHARE_OF_RANGE) / max(visible.max(), 1e-300))

    def _step(self, length: float) -> Arc[Piece]:
        piece, arc = self.piece, arc_from(self.piece, self.point, self.direction, length)
        if not (crossed := piece.wrong_sides(arc.end)).size:
            return arc
        try:
            end = arc.at(
                min(
                    scipy.optimize.brentq(lambda s, k=k: piece.tests(arc.at(s))[k], 1e-6, 1, xtol=1e-14)
                    for k in crossed
                )
            )
        except ValueError:
            raise Lost("the step starts beyond a switch") from None
        return replace(arc, end=end, end_direction=piece.tangent(end, self.direction), ends_on_switch=True)

    def _cross(self, arc: Arc[Piece]) -> None:
        """Go on along the next piece, in the direction that stays on its side."""
        beyond, sides = arc.end + 1e-7 * arc.end_direction, arc.piece.sides.copy()
        sides[crossed := arc.piece.wrong_sides(beyond)] *= -1
        piece = replace(arc.piece, sides=sides)
        if not piece.balance(arc.end).holds(piece.state(arc.end), sides):
            self.fate = "jump"
            return
        direction = piece.tangent(arc.end, arc.end_direction)
        for sign in (1, -1) if crossed.size else ():
            if not piece.wrong_sides(arc.end + sign * 1e-7 * direction).size:
                self.piece, self.direction = piece, sign * direction
                return
        self.fate = "lost"


def passes(arc: Arc[Piece], point: Array) -> bool:
    """Whether a point of some branch on the same face lies on this arc."""
    chord = arc.end - arc.start
    share = (point - arc.start) @ chord / (chord @ chord + 1e-300)
    if not -0.05 <= share <= 1.05 or np.linalg.norm(arc.start + share * chord - point) > 0.1 * np.linalg.norm(chord):
        return False
    try:
        return bool(np.abs(arc.piece.corrected(arc.start + share * chord, chord) - point).max() < 1e-5)
    except Lost:
        return False

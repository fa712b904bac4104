"""The periods of a model: checked if it gives them, and found if it does not."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.model.algebra import WAVES
from epifront.model.model import Model, origin_of, system_of, value_in
from epifront.model.scope import T, X, Y
from epifront.periodic.forcing import Part, forcing_of
from epifront.periodic.mesh import Mesh, divided, gauss_element
from epifront.periodic.outline import MOST_BREAKS, distinct, outlined, zeros

# Rates repeat if they come back to within this share, so a period may be written to ten digits.
_REPEATS = 1e-8
# A period is found for waves whose frequencies are in the ratio of whole numbers up to this.
_MOST_CYCLES = 400
_WINDOWS = {
    T: "step(cos(2*pi*(t - middle)/365) - cos(pi*days/365)), which is 1 for so many days of each year",
    X: "step(cos(2*pi*x/spacing) - cos(pi*width/spacing)), which is 1 in strips of that width",
}


@dataclass(frozen=True, eq=False)
class Period:
    """The rates have jumps, kinks or narrow pulses at the `breaks`. Elsewhere, elements as wide as `detail` serve."""

    length: float
    breaks: Array
    detail: float

    def mirrored(self) -> "Period":
        return Period(self.length, np.sort(-self.breaks % self.length), self.detail)


class Periods:
    """`time` and `space` are None where nothing varies at these values of the parameters.

    `lengths` are the periods as given or found, by coordinate.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.lengths, self.notes = model, dict[str, float](), list[str]()
        self._forcing, self.generations = forcing_of(model), bool(model.next)
        for part in self._forcing.parts:
            if part.expression.has(Y):
                raise self._refusal(part, "y", "Lay the patches along x, or use simulate.")
        self.lengths = {key: value_in(model, length) for key, length in system_of(model).periods.items()}
        varying = [axis for axis in (T, X) if self._varies(axis)]
        for axis in varying:
            self._check(axis)
        for axis in (T, X):
            if axis.name in self.lengths and not any(part.expression.has(axis) for part in self._forcing.parts):
                self.notes.append(f"[period] gives {axis}, but no rate depends on {axis}.")
        self.time, self.space = (self._period(axis) if axis in varying else None for axis in (T, X))

    @property
    def is_steady(self) -> bool:
        """Whether it is its own `averaged` model, and that is one in continuous time."""
        return not (self.time or self.space or self.generations)

    @cached_property
    def averaged(self) -> Model:
        """The model with each rate that repeats replaced by its mean."""
        if not self._forcing.parts:
            return self.model
        (t, by_time), (x, by_place) = self._rule(self.time, T), self._rule(self.space, X)
        values = self._forcing.values(self.model, t[:, None], x)
        means = values @ by_place @ by_time
        # What cancels over the period must not be left as a trace of either sign.
        means[np.abs(means) < 1e-14 * np.abs(values).max(axis=(1, 2))] = 0.0
        steady = np.ptp(values, axis=(1, 2)) == 0
        return self._forcing.with_means(self.model, np.where(steady, values[:, 0, 0], means))

    def scattered(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Times and places within one period of each. They are zero where nothing varies."""
        t, x = (random.random(count) * (period.length if period else 0) for period in (self.time, self.space))
        return t, x

    def is_symmetric(self, about: float | None = None) -> bool:
        """Whether the habitat is its own mirror image, about this place or any."""
        if not (space := self.space):
            return True
        places = space.length * (np.arange(512) + 0.3719) / 512
        values = self._along(X, places)
        if about is None:
            # The centre of a mirror image gives the phase of every harmonic, so the strongest shows where it can be.
            mesh = Mesh(divided(space.length, space.breaks, space.detail, 8), gauss_element(12))
            waves = np.exp(2j * np.pi * np.outer(mesh.nodes / space.length, np.arange(1, 9)))
            harmonics = (
                self._along(X, mesh.nodes)
                * mesh.weights
                @ waves
                / (np.abs(values).max(axis=-1, keepdims=True) + 1e-300)
            )
            strongest = np.unravel_index(np.abs(harmonics).argmax(), harmonics.shape)
            order, phase = strongest[-1] + 1, np.angle(harmonics[strongest])
            return any(
                self.is_symmetric(space.length * (phase + k * np.pi) / (2 * np.pi * order)) for k in range(order)
            )
        gaps = np.abs(self._along(X, 2 * about - places) - values)
        return bool((gaps <= 1e-7 * np.abs(values).max(axis=(1, 2), keepdims=True)).all())

    def _rule(self, period: Period | None, axis: sp.Symbol) -> tuple[Array, Array]:
        if not period:
            return np.zeros(1), np.ones(1)
        if axis == T and self.generations:
            return np.arange(period.length), np.full(int(period.length), 1 / period.length)
        mesh = Mesh(divided(period.length, period.breaks, period.detail, 4), gauss_element(12))
        return mesh.nodes, mesh.weights / period.length

    def _along(self, axis: sp.Symbol, places: Array, of_switches: bool = False) -> Array:
        """By part, by a few values of the other coordinate, and by place."""
        other = X if axis == T else T
        is_mixed = any(part.expression.has(axis) and part.expression.has(other) for part in self._forcing.parts)
        others = self._spread(other, 7)[:, None] if is_mixed else np.zeros((1, 1))
        t, x = (places, others) if axis == T else (others, places)
        return self._forcing.values(self.model, t, x, of_switches)

    def _spread(self, axis: sp.Symbol, count: int) -> Array:
        """Places in no pattern, over a few of the longest waves."""
        longest = 2 * math.pi / min(self._frequencies(axis), default=2 * math.pi)
        places = 3 * max(longest, self.lengths.get(axis.name, 0.0)) * np.random.default_rng(0).random(count)
        return np.arange(float(count)) if axis == T and self.generations else places

    def _tried(self, axis: sp.Symbol) -> Array:
        places = self._spread(axis, 300)
        if axis == T and self.generations:
            return places
        # Just beside each landmark, since a switch may lie exactly on it.
        return np.r_[places, self._landmarks(axis, places.max()) + 1e-7 * places.max()]

    def _waves(self, axis: sp.Symbol) -> list[tuple[float, float]]:
        """The frequency of each sin or cos, and its phase where both coordinates are zero."""
        angles, is_constant = (
            _angles(tuple(part.expression for part in self._forcing.parts), axis),
            system_of(self.model).is_constant,
        )
        waves = [
            (value_in(self.model, slope), value_in(self.model, phase)) for slope, phase in angles if is_constant(slope)
        ]
        return [wave for wave in waves if 0 < abs(wave[0]) < math.inf]

    def _frequencies(self, axis: sp.Symbol) -> list[float]:
        return sorted({abs(frequency) for frequency, _ in self._waves(axis)})

    def _landmarks(self, axis: sp.Symbol, length: float) -> Array:
        """The zeros and the tops of the waves, on which any narrow pulse is built."""
        found = [np.zeros(0)]
        for frequency, phase in self._waves(axis):
            quarter = math.pi / 2 / abs(frequency)
            found.append(-phase / frequency % quarter + quarter * np.arange(min(length / quarter, 4 * _MOST_CYCLES)))
        return np.concatenate(found)

    def _varies(self, axis: sp.Symbol) -> bool:
        for part in self._forcing.parts:
            if outside_waves(part.expression, axis):
                remedy = f"Use simulate, or write what repeats with sin or cos, as in {_WINDOWS[axis]}."
                raise self._refusal(part, axis.name, remedy)
        if not any(part.expression.has(axis) for part in self._forcing.parts):
            return False
        places = self._tried(axis)
        values = self._along(axis, places)
        for part, row in zip(self._forcing.parts, values, strict=True):
            if not np.isfinite(row).all():
                where = f"{axis} = {places[np.isfinite(row).all(axis=0).argmin()]:.4g}"
                raise origin_of(self.model).error(part.table, part.key, f"this has no finite value at {where}.")
        # A switch may be on too briefly for these places to see.
        breaks = self._breaks(axis, places.max())
        between = self._along(axis, np.r_[places[0], (breaks[:-1] + breaks[1:]) / 2])
        return bool(np.ptp(values, axis=-1).any() or np.ptp(between, axis=-1).any())

    def _refusal(self, part: Part, name: str, remedy: str) -> InputError:
        how = "which can only be simulated" if name == "y" else "and does not repeat"
        message = f"this depends on {name}, {how}. R0 and wave speeds need rates that are steady, or repeat in t or x."
        return origin_of(self.model).error(part.table, part.key, f"{message} {remedy}")

    def _repeats(self, axis: sp.Symbol, length: float) -> bool:
        places = self._tried(axis)
        if not (axis == T and self.generations) and (breaks := self._breaks(axis, length)).size:
            places = np.r_[places, (breaks[:-1] + breaks[1:]) / 2, (breaks[-1] + breaks[0] + length) / 2]
        here, later = self._along(axis, places), self._along(axis, places + length)
        return bool((np.abs(later - here) <= _REPEATS * np.abs(here).max(axis=(1, 2), keepdims=True)).all())

    def _common_period(self, axis: sp.Symbol) -> float | None:
        waves = [2 * math.pi / frequency for frequency in self._frequencies(axis)]
        waves += [1.0] if axis == T and self.generations else []
        if not waves:
            return None
        ratios = (Fraction(max(waves) / wave).limit_denominator(_MOST_CYCLES) for wave in waves)
        cycles = math.lcm(*(ratio.denominator for ratio in ratios))
        length = float(f"{cycles * max(waves):.14g}")
        return length if cycles <= _MOST_CYCLES and self._repeats(axis, length) else None

    def _check(self, axis: sp.Symbol) -> None:
        given, origin = self.lengths.get(axis.name), origin_of(self.model)
        if given and self._repeats(axis, given):
            return
        found = self._common_period(axis)
        if given:
            remedy = f"They repeat every {found:.12g}; write that." if found else "Give their waves a common period."
            raise origin.error("period", axis.name, f"the rates do not repeat every {given:.12g}. {remedy}")
        if not found:
            part = next(part for part in self._forcing.parts if part.expression.has(axis))
            remedy = f"If it does, write its period under [period], as in {axis} = 365. If not, use simulate."
            raise self._refusal(part, axis.name, remedy)
        self.lengths[axis.name] = found
        self.notes.append(f"The rates repeat every {found:.10g} in {axis}. To say so, write that under [period].")

    def _breaks(self, axis: sp.Symbol, length: float) -> Array:
        found: list[float] = []
        for row, switch in enumerate(self._forcing.switches):
            if switch.has(axis) and not switch.has(X if axis == T else T):
                found += zeros(lambda at, row=row: self._along(axis, at, True)[row, 0], length)  # type: ignore[misc]
        return distinct(np.array(found), length)

    def _period(self, axis: sp.Symbol) -> Period:
        length = self.lengths[axis.name]
        if axis == T and self.generations:
            return Period(length, np.zeros(0), 1.0)
        if len(breaks := self._breaks(axis, length)) > MOST_BREAKS:
            message = (
                f"the rates switch {len(breaks)} times in a period; the limit is {MOST_BREAKS}. Give a shorter one."
            )
            raise origin_of(self.model).error("period", axis.name, message)
        return Period(length, *outlined(partial(self._along, axis), length, breaks, self._landmarks(axis, length)))


@lru_cache(maxsize=256)
def _angles(expressions: tuple[sp.Expr, ...], axis: sp.Symbol) -> set[tuple[sp.Expr, sp.Expr]]:
    angles = {wave.args[0] for expression in expressions for wave in expression.atoms(*WAVES)}
    return {(angle.diff(axis), angle.xreplace({T: sp.S.Zero, X: sp.S.Zero})) for angle in angles}


@lru_cache(maxsize=1024)
def outside_waves(expression: sp.Expr, axis: sp.Symbol) -> bool:
    """Only sin and cos can make a formula repeat."""
    return bool(expression.xreplace({wave: sp.Dummy() for wave in expression.atoms(*WAVES)}).has(axis))


@lru_cache(maxsize=32)
def _shared(model: Model, origin: int) -> Periods:
    return Periods(model)


def periods_of(model: Model) -> Periods:
    """It refuses rates that do not repeat, and a period that is wrong."""
    return _shared(model, id(origin_of(model)))

"""The density of a kernel or a delay that is given as a formula, with a verdict on its tails."""

from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import STRICT, ArrayFunction, Library
from epifront.model import algebra
from epifront.model.distributions import Distribution
from epifront.model.scope import T, X, Y
from epifront.model.switches import conditions
from epifront.model.tokens import ExpressionError
from epifront.operators.density import Density
from epifront.operators.families import NO_ATOMS, named_density
from epifront.operators.panels import UNDERFLOW, resolved

_PROBES = np.geomspace(1e-12, 1e12, 1201)
# In units of its own scale: how far a fat tail is integrated, and the distances at which any tail is judged.
_FURTHEST, _FAR = 2.0**50, (1e12, 1.7e24, 2.9e36, 4.1e48)
# Its last doubling of distance may hold no more than this share, or the integral is taken to diverge.
_CONVERGED = 1e-4
_FORGOTTEN = 1e-13
# A delay that falls more slowly than t^-2 has no mean, and so no time scale.
_LEAST_POWER = 2.001
_FAN = np.radians(np.arange(-88.0, 89.0, 4.0))


def _exp(value: Any) -> Any:
    """Without a limit, exp(exp(x)) far out would not finish."""
    return mpmath.exp(value) if abs(value) < 1e250 else mpmath.inf if value > 0 else mpmath.mpf(0)


_UNBOUNDED_RANGE: Library = {name: getattr(mpmath, name) for name in ("log", "sqrt", "sin", "cos", "tanh")} | {
    "exp": _exp,
    "power": lambda base, exponent: _exp(exponent * mpmath.log(base)) if base > 0 else mpmath.power(base, exponent),
    "inverse": lambda value: 1 / value if value else mpmath.inf,
    "select": lambda condition, above, below: above if condition > 0 else below,
}


def density_of(distribution: Distribution, values: dict[sp.Symbol, float], direction: tuple[float, float]) -> Density:
    """That of a kernel is of the displacement along `direction`. Raises ExpressionError if there is none."""
    if distribution.family:
        return named_density(distribution.family, *(algebra.value(a, values) for a in distribution.arguments))
    (formula,) = distribution.arguments
    used = tuple((symbol, value) for symbol, value in values.items() if formula.has(symbol))
    return _from_formula(formula, used, (1.0, 0.0) if distribution.is_delay else direction)


@lru_cache(maxsize=64)
def _function(formula: sp.Expr, parameters: tuple[sp.Symbol, ...]) -> ArrayFunction:
    return ArrayFunction([formula.xreplace({T: X})], [parameters, (X, Y)])


@lru_cache(maxsize=128)
def _from_formula(
    formula: sp.Expr, used: tuple[tuple[sp.Symbol, float], ...], direction: tuple[float, float]
) -> Density:
    density = DensityFormula(formula, dict(used), direction).density()
    density.recipe = _from_formula, (formula, used, direction)
    return density


class DensityFormula:
    """Places are `along` the direction and `across` it. A formula in x alone has nothing across."""

    def __init__(self, formula: sp.Expr, values: dict[sp.Symbol, float], direction: tuple[float, float]) -> None:
        self.formula, self.values, self.in_plane = formula, values, formula.has(Y)
        self.sides = (1,) if formula.has(T) else (-1, 1)
        self._function, self.direction = _function(formula, tuple(values)), direction if self.in_plane else (1.0, 0.0)
        self.scale = self._scale()
        probes = self.scale * np.geomspace(1e-3, 1e3, 97)
        across = np.outer([0, 0.6, -1.7] if self.in_plane else [0], probes)
        self.even = not formula.has(T) and np.allclose(self(probes, across), self(-probes, -across), rtol=1e-12, atol=0)
        if not (self.in_plane or self.even):
            if direction[1]:
                raise ExpressionError(
                    "a formula in x that is not even has only the bearings 90 and 270. Write it in x and y."
                )
            self.direction = direction

    def __call__(self, along: Array, across: Array | float = 0.0) -> Array:
        (east, north), variable = self.direction, "t" if self.formula.has(T) else "x"
        x, y = np.broadcast_arrays(along * east - across * north, along * north + across * east)
        values = self._function.array(x.shape, list(self.values.values()), (x, y), library=STRICT)[0]
        if (undefined := ~np.isfinite(values)).any():
            # A product such as x^40*exp(-x) overflows and underflows at once, far out; and a pole at 0 has no mass.
            where = (
                x[undefined][np.argmin(np.hypot(x, y)[undefined])],
                y[undefined][np.argmin(np.hypot(x, y)[undefined])],
            )
            if any(where) and not mpmath.isfinite(self._exactly(*where)):
                raise ExpressionError(
                    f"this has no value at {variable} = {where[0]:.4g}. Check its roots and logarithms."
                )
            if any(where) and self._exactly(*where) > 1e300:
                raise ExpressionError(_NO_INTEGRAL)
            values[undefined] = 0.0
        if values.min() < -1e-12 * values.max(initial=0):
            place = f"{variable} = {x.flat[values.argmin()]:.4g}" + (
                f", y = {y.flat[values.argmin()]:.4g}" if self.in_plane else ""
            )
            raise ExpressionError(
                f"a density cannot be negative, as this is at {place}. Write max(..., 0) to cut it off."
            )
        return values.clip(0)

    def _exactly(self, x: float, y: float) -> Any:
        numbers = [mpmath.mpf(value) for value in self.values.values()], (mpmath.mpf(x), mpmath.mpf(y))
        try:
            value = self._function.values(_UNBOUNDED_RANGE, *numbers)[0]
        except (TypeError, ZeroDivisionError):
            return mpmath.nan
        return value if mpmath.im(value) == 0 else mpmath.nan

    def _corners(self) -> list[float]:
        """Where a switch that is linear in the place changes side."""
        found = []
        for test in () if self.in_plane else conditions([self.formula.xreplace({T: X})]):
            if not (slope := test.diff(X)).has(X) and algebra.value(slope, self.values):
                found.append(-algebra.value(test, self.values | {X: 0.0}) / algebra.value(slope, self.values))
        return [self.direction[0] * place for place in found if place > 0 or len(self.sides) == 2]

    def _scale(self) -> float:
        """The distance about which most of it lies."""
        corners = np.abs(self._corners())
        distances = np.r_[_PROBES, 0.999999 * corners, 1.000001 * corners]
        angles = np.arange(0, 2 * np.pi, np.pi / 8) if self.in_plane else np.zeros(1)
        rings = sum(
            self(side * np.outer(np.cos(angles), distances), np.outer(np.sin(angles), distances)) for side in self.sides
        )
        masses = np.sum(rings, axis=0) * distances ** (1 + self.in_plane)
        if not masses.max() > 0:
            raise ExpressionError("this is zero everywhere, and cannot be normalised. Check its parameters.")
        if masses.argmax() in (0, len(_PROBES) - 1) or masses[len(_PROBES) - 1] > 0.5 * masses.max():
            raise ExpressionError(_NO_INTEGRAL)
        return float(distances[masses.argmax()])

    def _edges(self, furthest: float) -> Array:
        doublings = self.scale * 2.0 ** np.arange(-1, np.log2(furthest) + 1)
        return np.unique([0.0, *self._corners(), *np.outer(self.sides, doublings).ravel()])

    def _marginal(self, along: Array, furthest: float) -> Array:
        if not self.in_plane:
            return self(along)
        places, edges = along.ravel(), self._edges(furthest)
        # Only distances within a thousandfold of the place itself, or of the scale, add anything new.
        edges = np.outer(np.maximum(np.abs(places) / self.scale / 1e3, 1.0), edges[np.abs(edges) < 2**24 * self.scale])
        owners = np.repeat(np.arange(len(places)), edges.shape[1] - 1)
        lows, highs = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        rows = resolved(lambda owner, across: self(places[owner], across), owners, lows, highs, np.inf)
        return np.bincount(rows.owners, rows.masses, len(places)).reshape(along.shape)

    def density(self) -> Density:
        limits = (-self._decay_rate(-1) if len(self.sides) == 2 else -np.inf), self._decay_rate(1)
        furthest = _FURTHEST
        while furthest > 4 and not self._is_felt(self.scale * furthest / 2):
            furthest /= 2
        edges = self._edges(furthest)
        owners = np.zeros(len(edges) - 1, dtype=int)
        panels = resolved(lambda _, s: self._marginal(s, furthest), owners, edges[:-1], edges[1:], self.scale / 16)
        total, beyond = (
            panels.masses.sum(),
            np.minimum(np.abs(panels.lows), np.abs(panels.highs)) >= self.scale * _FURTHEST / 2,
        )
        if panels.unresolved > 1e-7 or not total > 0 or panels.masses[beyond].sum() > _CONVERGED * total:
            raise ExpressionError(_NO_INTEGRAL)
        kept = np.abs(panels.series).sum(axis=1) > 1e6 * UNDERFLOW
        panels = panels._replace(series=panels.series / total).only(kept)
        if self.formula.has(T) and not limits[1] > 0:
            # A delay with a fat tail is cut off where little is left, as the log-normal one is.
            kept = np.cumsum(panels.masses[::-1])[::-1] > _FORGOTTEN
            if 0 < self._far_decay()[0] < _LEAST_POWER:
                raise ExpressionError(_NO_MEAN)
            limits, panels = (-np.inf, np.inf), panels.only(kept)
        density = Density(lambda: (panels, NO_ATOMS), limits, self.even)
        density.written_mass = float(total)
        if limits[1] == 0:
            density.far_decay = self._far_decay()
        return density

    def _far_decay(self) -> tuple[float, float]:
        distances = self.scale * np.array(_FAR[1:])
        depths = np.array([-float(mpmath.log(self._exactly(*(d * np.array(self.direction))))) for d in distances])
        powers = np.diff(depths) / np.diff(np.log(distances))
        if np.isclose(powers[0], powers[1], rtol=0.02):
            # A line takes in all that lies across it, and so falls by one power less.
            return float(powers[-1]) - self.in_plane, 1.0
        return 0.0, float(np.diff(np.log(depths))[-1] / np.diff(np.log(distances))[-1])

    def _is_felt(self, distance: float) -> bool:
        angles, radii = _FAN if self.in_plane else np.zeros(1), distance * np.linspace(1, 2, 9)[:, None]
        return any(self(side * radii * np.cos(angles), radii * np.sin(angles)).max() > UNDERFLOW for side in self.sides)

    def _decay_rate(self, side: int) -> float:
        """The limit of -log(density) over distance: 0 for a fat tail, infinite for a thin one, or else NaN."""
        (east, north), rates = self.direction, []
        for distance in _FAR:
            least = np.inf
            for angle in _FAN if self.in_plane else [0.0]:
                along, across = side * self.scale * distance, self.scale * distance * np.tan(angle)
                value = self._exactly(along * east - across * north, along * north + across * east)
                if not value >= 0:
                    return np.nan
                least = min(least, float(-mpmath.log(value) / abs(along)) if value else np.inf)
            rates.append(least)
        if np.isinf(rates).all() or np.allclose(rates[1:], rates[-1], rtol=1e-9, atol=0):
            return rates[-1] if rates[-1] > 0 else 0.0
        with np.errstate(all="ignore"):
            ratios = np.divide(rates[1:], rates[:-1])
        is_irregular = self.formula.has(*algebra.WAVES) and not ((ratios > 1e3).all() or (ratios < 1e-3).all())
        if is_irregular or not ((ratios > 1).all() or (ratios < 1).all() or np.isinf(rates[-1])):
            return np.nan
        return 0.0 if rates[-1] < rates[0] else np.inf


_NO_MEAN = "this delay has no mean, since its tail is no steeper than 1/t^2. Cut it off, as by step(1000 - t)."
_NO_INTEGRAL = (
    "this cannot be normalised: its integral is infinite, or too nearly so. Make it fall off faster, or cut it off."
)

"""The named kernels and delays."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.operators.base import Numbers
from epifront.operators.density import Atoms, Density
from epifront.operators.panels import NO_PANELS, Panels, resolved

# Tails are kept down to exp(-_DEPTH). A front's own tail is followed less far, and a transform has a closed form.
_DEPTH = 110.0
# In standard deviations of its logarithm. Beyond, a log-normal delay has 1e-15 of its mass, and is cut off.
_LOG_NORMAL_REACH = 8.0
NO_ATOMS = Atoms(np.zeros(0), np.zeros(0))


def _pieces(density: Callable[[Array], Array], edges: Array) -> Panels:
    count = len(edges) - 1
    return resolved(
        lambda _, s: density(s), np.zeros(count, dtype=int), edges[:-1], edges[1:], np.diff(edges).max() / 64
    )


def _flat(low: float, high: float, even: bool) -> Density:
    middle, half = (low + high) / 2, (high - low) / 2

    def transform(k: Numbers) -> tuple[Numbers, Numbers]:
        z = k * half
        small, safe = np.abs(z) < 1e-3, np.where(np.abs(z) < 1e-3, 1.0, z)
        rise, fall = np.exp(k * high) / (2 * safe), np.exp(k * low) / (2 * safe)
        value = np.where(small, np.exp(k * middle) * (1 + z * z / 6 + z**4 / 120), rise - fall)
        slope = np.where(small, np.exp(k * middle) * (z / 3 + z**3 / 30), rise + fall - value / safe)
        return value[()], (middle * value + half * slope)[()]

    edges = np.array([low, high])
    return Density(lambda: (_pieces(lambda s: 0 * s + 0.5 / half, edges), NO_ATOMS), even=even, closed_form=transform)


def _gaussian(sd: float) -> Density:
    def build() -> tuple[Panels, Atoms]:
        edges = sd * np.sqrt(2 * _DEPTH) * np.linspace(-1, 1, 11)
        return _pieces(lambda s: np.exp(-((s / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi)), edges), NO_ATOMS

    def transform(k: Numbers) -> tuple[Numbers, Numbers]:
        value = np.exp(k * k * sd * sd / 2)
        return value, k * sd * sd * value

    return Density(build, even=True, closed_form=transform)


def _laplace(b: float) -> Density:
    def build() -> tuple[Panels, Atoms]:
        return _pieces(lambda s: np.exp(-np.abs(s) / b) / (2 * b), b * _DEPTH * np.linspace(-1, 1, 5)), NO_ATOMS

    def transform(k: Numbers) -> tuple[Numbers, Numbers]:
        value = np.divide(1, 1 - (k * b) ** 2)
        return value, 2 * k * (b * value) ** 2

    return Density(build, (-1 / b, 1 / b), True, transform)


def _neighbours(h: float) -> Density:
    atoms = Atoms(np.array([-h, h]), np.array([0.5, 0.5]))
    return Density(lambda: (NO_PANELS, atoms), even=True, closed_form=lambda k: (np.cosh(k * h), h * np.sinh(k * h)))


def _gamma(shape: float, scale: float) -> Density:
    def build() -> tuple[Panels, Atoms]:
        # The power at zero, which may be infinite, becomes an atom where it is too brief to matter.
        start = 0.0 if float(shape).is_integer() else 1e-7
        end, mode = scipy.special.gammainccinv(shape, np.exp(-_DEPTH)), max(shape - 1, 1.0)
        edges = scale * np.unique([start, max(mode - 15 * np.sqrt(shape), start), mode, end])
        panels = _pieces(
            lambda s: np.exp((shape - 1) * np.log(s / scale) - s / scale - scipy.special.gammaln(shape)) / scale, edges
        )
        early = Atoms(
            np.array([scale * start * shape / (shape + 1)]), np.array([1 - scipy.special.gammaincc(shape, start)])
        )
        return panels, early if start else NO_ATOMS

    def transform(k: Numbers) -> tuple[Numbers, Numbers]:
        base = np.add(1, -k * scale)
        return base**-shape, shape * scale * base ** (-shape - 1)

    return Density(build, (-np.inf, 1 / scale), closed_form=transform)


def _log_normal(median: float, spread: float) -> Density:
    def build() -> tuple[Panels, Atoms]:
        def density(s: Array) -> Array:
            return np.exp(-((np.log(s / median) / spread) ** 2) / 2) / (s * spread * np.sqrt(2 * np.pi))

        return _pieces(density, median * np.exp(spread * _LOG_NORMAL_REACH * np.linspace(-1, 1, 9))), NO_ATOMS

    return Density(build)


_BUILDERS: dict[str, Callable[..., Density]] = {
    "gaussian": _gaussian,
    "laplace": _laplace,
    "neighbours": _neighbours,
    "uniform": lambda *ends: _flat(-ends[0], ends[0], True) if len(ends) == 1 else _flat(ends[0], ends[1], False),
    "gamma": _gamma,
    "lognormal": _log_normal,
}


@lru_cache(maxsize=256)
def named_density(family: str, *values: float) -> Density:
    density = _BUILDERS[family](*values)
    density.recipe = named_density, (family, *values)
    return density

"""A probability density on a line, of a displacement or of a waiting time, with its exponential moments."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from epifront.arrays import Array
from epifront.operators.base import Numbers
from epifront.operators.panels import UNDERFLOW, Panels

# What a transform is where it diverges or overflows. It leaves room to be squared.
DIVERGES = 1e120
_NODES = 14
# A panel's nodes follow exp(i k s) to 1e-10 over so many radians.
_RADIANS = 14.0
_FINEST = 24
# Panels narrower than this share of the density's bulk count as atoms.
_POINTLIKE = 1e-5


class Atoms(NamedTuple):
    places: Array
    weights: Array


@cache
def gauss_rule(count: int) -> Atoms:
    """From 0 to 1."""
    places, weights = leggauss(count)
    return Atoms((places + 1) / 2, weights / 2)


class Density:
    """Its transform, the mean of exp(k s), is finite between the two `limits` of the real part of k.

    A limit is 0 for a fat tail, and NaN if the tail cannot be judged. `closed_form` gives the transform with its
    derivative, and `build` the polynomial pieces and any atoms, which are needed only for fronts and simulations.
    """

    # A function and its arguments that make it again in another process.
    recipe: tuple[Callable[..., "Density"], tuple]

    def __init__(
        self,
        build: Callable[[], tuple[Panels, Atoms]],
        limits: tuple[float, float] = (-np.inf, np.inf),
        even: bool = False,
        closed_form: Callable[[Numbers], tuple[Numbers, Numbers]] | None = None,
    ) -> None:
        self._build, self.limits, self.even, self._closed_form = cache(build), limits, even, closed_form
        # Of a fat tail ahead: the power of distance by which it falls, if any; and else that of its logarithm.
        self.far_decay = 0.0, 1.0
        # The integral of its formula, before that was scaled.
        self.written_mass = 1.0
        self._rules: dict[float, tuple[Array, Array, Array]] = {}

    def __reduce__(self) -> tuple[Callable[..., "Density"], tuple]:
        return self.recipe

    @property
    def panels(self) -> Panels:
        return self._build()[0]

    @property
    def atoms(self) -> Atoms:
        return self._build()[1]

    def at(self, places: Array) -> Array:
        """Without its atoms. An exponential tail goes on beyond the panels."""
        panels, values = self.panels, self.panels.anywhere(places)
        for limit, ends in zip(self.limits, (panels.lows[:1], panels.highs[-1:]), strict=True):
            if 0 < abs(limit) < np.inf:
                depths = limit * (places - ends[0])
                values[depths > 0] = panels.anywhere(ends)[0] * np.exp(-depths[depths > 0])
        return values

    @cached_property
    def resolved(self) -> tuple[Array, Atoms]:
        """The panels that have a width worth the name, and the rest as atoms."""
        panels = self.panels
        masses, middles = np.abs(panels.masses), (panels.lows + panels.highs) / 2
        bulk = np.abs(middles[np.argsort(np.abs(middles))][np.cumsum(masses[np.argsort(np.abs(middles))]) > 0.4])
        grain = _POINTLIKE * bulk.min(initial=np.inf)
        narrow = (panels.highs - panels.lows < grain) & (masses > 0)
        groups = np.unique(np.round(middles[narrow] / grain), return_inverse=True)[1]
        weights = np.bincount(groups, masses[narrow])
        places = np.bincount(groups, (masses * middles)[narrow]) / weights
        return np.flatnonzero(~narrow), Atoms(np.r_[places, self.atoms.places], np.r_[weights, self.atoms.weights])

    def _rule(self, waves: float) -> tuple[Array, Array, Array]:
        """For wavenumbers up to this: places in order, their weights, and the width that each resolves."""
        if waves not in self._rules:
            (wide, atoms), panels, rule = self.resolved, self.panels, gauss_rule(_NODES)
            widths = (panels.highs - panels.lows)[wide]
            parts = (
                np.ceil(waves * widths / _RADIANS * (np.abs(panels.masses[wide]) > 1e-13)).clip(1, _FINEST).astype(int)
            )
            owners, spans = np.repeat(wide, parts), np.repeat(widths / parts, parts)[:, None]
            within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
            places = panels.lows[owners, None] + spans * (within[:, None] + rule.places)
            weights = panels.at(owners, places).clip(0) * spans * rule.weights
            places, weights = np.r_[places.ravel(), atoms.places], np.r_[weights.ravel(), atoms.weights]
            spans = np.r_[np.repeat(spans, _NODES), np.zeros(len(atoms.places))]
            order = np.argsort(places)[np.flatnonzero(weights[np.argsort(places)] > UNDERFLOW)]
            self._rules[waves] = places[order], weights[order] / weights.sum(), spans[order]
        return self._rules[waves]

    @property
    def nodes(self) -> Atoms:
        return Atoms(*self._rule(0.0)[:2])

    @cached_property
    def coarse(self) -> Atoms:
        """A few dozen atoms, for first guesses."""
        places, weights = (part[self.nodes.weights > 1e-11] for part in self.nodes)
        bins = np.unique(np.round(7 * np.arcsinh((places - self.quantile(0.5)) / self.width * 2)), return_inverse=True)[
            1
        ]
        masses = np.bincount(bins, weights)
        return Atoms(np.bincount(bins, places * weights) / masses, masses / masses.sum())

    def quantile(self, share: float) -> float:
        places, weights = self.nodes
        if share > 0.5:
            return float(places[::-1][np.searchsorted(np.cumsum(weights[::-1]), 1 - share)])
        return float(places[np.searchsorted(np.cumsum(weights), share)])

    @cached_property
    def mean(self) -> float:
        return 0.0 if self.even else float(self.nodes.places @ self.nodes.weights)

    @cached_property
    def width(self) -> float:
        """The root mean square; or for a fat tail, which may have none, what it would be for a normal bulk."""
        if self.limits[0] < 0 < self.limits[1]:
            return float(np.sqrt(self.nodes.places**2 @ self.nodes.weights))
        return max(-self.quantile(0.16), self.quantile(0.84))

    def transform(self, k: Numbers) -> tuple[Numbers, Numbers]:
        """The mean of exp(k s), and of s exp(k s)."""
        with np.errstate(all="ignore"):
            value, slope = self._closed_form(k) if self._closed_form else self._by_quadrature(k)
        # Off the real axis a closed form goes on analytically, and roots can lie there.
        beyond = ((k.real < self.limits[0]) | (k.real > self.limits[1])) & ((k.imag == 0) | (not self._closed_form))
        beyond = beyond | ~(np.abs(value) < DIVERGES)
        if isinstance(k, np.ndarray):
            return np.where(beyond, DIVERGES, value), np.where(beyond, DIVERGES * np.sign(k.real), slope)
        if beyond:
            return DIVERGES, DIVERGES * np.sign(k.real)
        return (value.real if k.imag == 0 or (self.even and k.real == 0) else complex(value)), slope

    def _by_quadrature(self, k: Numbers) -> tuple[Numbers, Numbers]:
        waves = float(np.abs(np.imag(k)).max())
        places, weights, spans = self._rule(float(2 ** np.ceil(np.log2(waves))) if 0 < waves < np.inf else 0.0)
        terms = np.exp(np.multiply.outer(k, places) + np.log(weights))
        if waves:
            # What oscillates too fast for its panel cancels.
            terms *= np.multiply.outer(np.abs(np.imag(k)), spans) < 2 * _RADIANS
        rest = self._lost_tail(k)
        return terms.sum(axis=-1) + rest, terms @ places + rest * np.where(np.real(k) > 0, places[-1], places[0])

    def error(self, k: complex) -> float:
        """Of the transform, as a share of it."""
        return 0.0 if self._closed_form else 1e-10 + float(abs(self._lost_tail(k) / self.transform(k)[0]))

    def _lost_tail(self, k: Numbers) -> Numbers:
        """The part of the transform from where an exponential tail has underflowed, if it went on as it was."""
        rest = 0.0
        if not self.panels.lows.size:
            return rest
        for limit, panel, end in zip(self.limits, (0, -1), (self.panels.lows[0], self.panels.highs[-1]), strict=True):
            if 0 < abs(limit) < np.inf:
                height = abs(self.panels.at(np.array([panel]), np.array([[end]]))[0, 0]) + 1e-320
                gap = np.sign(limit) * (limit - k) + 1 / abs(end)
                rest = rest + np.exp(k * end + np.log(height)) / gap
        return rest

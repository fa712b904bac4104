"""A function as polynomials on panels, which are halved until it is resolved. Many functions are done at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from epifront.arrays import Array

_DEGREE = 14
# Just inside the ends, so that a jump or a pole there belongs to neither side.
_SHARES = np.clip((chebyshev.chebpts2(_DEGREE + 1) + 1) / 2, 1e-13, 1 - 1e-13)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _SHARES - 1, _DEGREE)).T
_MEANS = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(_DEGREE + 1)])
# A panel is resolved if its highest terms are below the first share of its height, or the second of the whole integral.
_RESOLVED, _NEGLIGIBLE = 1e-10, 1e-14
UNDERFLOW = 1e-290
_MOST_LEVELS, _MOST_PANELS = 160, 400_000


class Panels(NamedTuple):
    """Each belongs to the function `owners`, and has a Chebyshev series. `unresolved` is the integral of the doubt."""

    owners: Array
    lows: Array
    highs: Array
    series: Array
    unresolved: float = 0.0

    @property
    def masses(self) -> Array:
        return (self.highs - self.lows) * (self.series @ _MEANS)

    def only(self, kept: Array) -> "Panels":
        return Panels(self.owners[kept], self.lows[kept], self.highs[kept], self.series[kept])

    def at(self, panels: Array, places: Array) -> Array:
        """`places` has a row for each of these panels."""
        lows, highs = self.lows[panels, None], self.highs[panels, None]
        shares = (2 * places - lows - highs) / (highs - lows)
        return chebyshev.chebval(shares, self.series[panels].T[..., None], tensor=False)

    def anywhere(self, places: Array) -> Array:
        """For a single function, which is zero off its panels."""
        flat, values = places.ravel(), np.zeros(places.size)
        panels = np.searchsorted(self.highs, flat)
        inside = np.flatnonzero(flat >= np.r_[self.lows, np.inf][panels])
        values[inside] = self.at(panels[inside], flat[inside, None])[:, 0]
        return values.reshape(places.shape)


NO_PANELS = Panels(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros((0, _DEGREE + 1)))


def resolved(
    function: Callable[[Array, Array], Array], owners: Array, lows: Array, highs: Array, finest: float
) -> Panels:
    """`function` takes a column of owners and their places. Panels wider than `finest` are resolved however faint."""
    done, totals, unresolved = [], np.zeros(owners.max() + 1), 0.0
    for level in range(_MOST_LEVELS):
        widths = highs - lows
        values = function(owners[:, None], lows[:, None] + widths[:, None] * _SHARES)
        series, heights = values @ _TO_SERIES, np.abs(values).max(axis=1)
        errors, masses = np.abs(series[:, -3:]).sum(axis=1), widths * np.abs(values[:, 1:-1]).mean(axis=1)
        whole = (totals + np.bincount(owners, masses, len(totals)))[owners]
        split = (errors > _RESOLVED * heights) & (heights > UNDERFLOW)
        split &= (errors * widths > _NEGLIGIBLE * whole) | (widths > finest)
        stuck = (widths < 1e-14 * np.abs(lows)) | (level == _MOST_LEVELS - 1) | (len(owners) > _MOST_PANELS)
        unresolved += float((errors * widths / (whole + 1e-300))[split & stuck].sum())
        split &= ~stuck
        done.append([part[~split] for part in (owners, lows, highs, series)])
        totals += np.bincount(owners[~split], masses[~split], len(totals))
        if not split.any():
            break
        middles = (lows + highs)[split] / 2
        owners, lows, highs = np.tile(owners[split], 2), np.r_[lows[split], middles], np.r_[middles, highs[split]]
    found = [np.concatenate(parts) for parts in zip(*done, strict=True)]
    order = np.lexsort((found[1], found[0]))
    return Panels(found[0][order], found[1][order], found[2][order], found[3][order], unresolved)

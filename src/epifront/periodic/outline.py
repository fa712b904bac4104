"""Where a rate that repeats switches, and how fine a mesh it needs."""

from collections.abc import Callable

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.periodic.mesh import Mesh, divided, gauss_element

MOST_BREAKS = 200
_SAMPLES, _MOST_ELEMENTS, _MOST_HALVINGS = 4096, 512, 30
# Elements follow each rate to this share of its range.
_OUTLINED = 0.01
# Those that are narrower than the usual one by more than this factor mark a pulse, and get edges of their own.
_NARROW = 3
_WITHIN = np.r_[1e-7, (np.arange(11) + 0.5) / 11, 1 - 1e-7]


def outlined(rates: Callable[[Array], Array], length: float, breaks: Array, landmarks: Array) -> tuple[Array, float]:
    """The breaks with further ones about any narrow pulse, and the width of elements that serves elsewhere.

    `landmarks` are the places at which a pulse could hide between samples.
    """
    edges = divided(length, breaks, length)
    fixed = edges[0] + np.r_[length * (np.arange(_SAMPLES) + 0.37) / _SAMPLES, (landmarks - edges[0]) % length]
    fixed = fixed[np.abs(fixed[:, None] - edges).min(axis=1) > 1e-9 * length]
    for _ in range(_MOST_HALVINGS):
        mesh = Mesh(edges, gauss_element(6))
        places = np.r_[fixed, (edges[:-1, None] + np.outer(mesh.widths, _WITHIN)).ravel()]
        values = rates(places)
        ranges = np.ptp(values, axis=(1, 2), keepdims=True) + 1e-10 * np.abs(values).max(axis=(1, 2), keepdims=True)
        missed = (np.abs(mesh.sampled(rates(mesh.nodes), places) - values) > _OUTLINED * ranges).any(axis=(0, 1))
        coarse = np.unique(np.searchsorted(edges, places[missed]).clip(1, len(mesh.widths)) - 1)
        if not coarse.size or len(edges) + len(coarse) > _MOST_ELEMENTS:
            break
        edges = np.sort(np.r_[edges, edges[coarse] + mesh.widths[coarse] / 2])
    widths = np.diff(edges)
    split = widths[~(np.isin(edges[:-1], breaks) & np.isin(edges[1:] % length, breaks % length))]
    if not split.size:
        return breaks, length
    ordered = np.sort(split)
    usual = float(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 4)])
    narrow = np.flatnonzero(widths * _NARROW < usual)
    marked = distinct(np.r_[breaks, edges[narrow], edges[narrow + 1]], length)
    return (marked, usual) if len(marked) <= MOST_BREAKS else (breaks, length / _MOST_ELEMENTS * 8)


def zeros(function: Callable[[Array], Array], length: float) -> list[float]:
    """Where it changes sign within a period, even if only briefly."""

    def at(place: float) -> float:
        return float(function(np.array([place]))[0])

    places = length * (np.arange(-1, _SAMPLES + 2) + 0.31) / _SAMPLES
    values = function(places)
    slopes = np.diff(values)
    turns = np.flatnonzero((slopes[:-1] * slopes[1:] < 0) & (np.abs(values[1:-1]) < np.abs(np.diff(slopes))))
    for turn in turns[:MOST_BREAKS]:
        sign, span = np.sign(slopes[turn + 1]), places[[turn, turn + 2]]
        options = {"xatol": 1e-10 * length}
        top = scipy.optimize.minimize_scalar(
            lambda place, sign=sign: sign * at(place), bounds=span, method="bounded", options=options
        )
        places = np.r_[places, top.x]
    places = np.sort(places)
    changes = np.flatnonzero(np.diff(function(places) > 0))[: 2 * MOST_BREAKS]
    return [scipy.optimize.brentq(at, places[k], places[k + 1], xtol=1e-15 * length, disp=False) for k in changes]


def distinct(places: Array, length: float) -> Array:
    """Within one period, in order, and without those that differ only by rounding."""
    places = np.sort(np.where(np.abs(places / length - np.round(places / length)) < 1e-12, 0.0, places % length))
    return places[np.diff(places, prepend=-np.inf) > 1e-9 * length]

"""A smooth surface through the arrival times, by kriging, and the local speed and bearing from its slope."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from epifront.arrays import Array
from epifront.observations.noise import Noise, Sites, smooth
from epifront.observations.records import Records
from epifront.observations.regressions import heading, with_constant
from epifront.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT, FORMAT_VERSION = "epifront local speeds", 1
_NODES, _MOST_GUESSES = 40, 8


def local_speeds(records: Records, sites: Sites) -> "xr.Dataset":
    """On a grid, with NaN away from the places."""
    import xarray as xr

    low, high = records.points.min(axis=0), records.points.max(axis=0)
    counts = np.maximum(np.round(_NODES * (high - low) / (high - low).max()), 6).astype(int)
    x, y = (a + (b - a) * (np.arange(count) + 0.5) / count for a, b, count in zip(low, high, counts, strict=True))
    nodes = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
    inside = _among(sites.centres, nodes)
    times, gradients, covariances = _kriged(records, sites, nodes[inside])
    table = np.full((len(nodes), 6), np.nan)
    for row, time, gradient, covariance in zip(np.flatnonzero(inside), times, gradients, covariances, strict=True):
        speed, interval, bearing, (_, furthest) = heading(gradient, covariance)
        table[row] = time * records.clock.scale, speed, *interval, bearing, furthest - bearing
    length, clock = records.length_unit, records.clock
    speed_unit = f"{length}/{clock.unit}" if length and clock.unit else ""
    units = {"arrival": "days since 1970-01-01" if clock.is_date else clock.unit or ""}
    units |= dict.fromkeys(("speed", "speed_low", "speed_high"), speed_unit) | dict.fromkeys(
        ("bearing", "bearing_margin"), "degree"
    )
    shape = len(y), len(x)
    variables = {
        name: (("y", "x"), table[:, k].reshape(shape), {"units": unit}) for k, (name, unit) in enumerate(units.items())
    }
    coordinates: dict[str, Any] = {name: (name, axis, {"units": length or ""}) for name, axis in (("x", x), ("y", y))}
    if records.frame.kind == "globe":
        for name, values in zip(("longitude", "latitude"), records.frame.coordinates(nodes).T, strict=True):
            coordinates[name] = ("y", "x"), values.reshape(shape)
    return xr.Dataset(
        variables, coordinates, {"format": FORMAT, "format_version": FORMAT_VERSION, "epifront_version": __version__}
    )


def _among(centres: Array, nodes: Array) -> Array:
    """Inside the places' hull, and not in a large gap between them."""
    tree, middle = KDTree(centres), centres.mean(axis=0)
    usual = np.quantile(tree.query(centres, 4)[0][:, -1], 0.9)
    near = tree.query(nodes)[0] <= max(usual, np.ptp(centres, axis=0).max() / _NODES)
    return near & (Delaunay(centres - middle, qhull_options="QJ").find_simplex(nodes - middle) >= 0)


def _kriged(records: Records, sites: Sites, nodes: Array) -> tuple[Array, Array, Array]:
    """The time, its gradient and that gradient's covariance, averaged over the likeliest fields.

    The trend is a plane.
    """
    middle, extent, level = sites.centres.mean(axis=0), records.extent, records.times.mean()
    noise = Noise(sites, with_constant((records.points - middle) / extent), records.times - level, only_smooth=True)
    guesses = sorted(noise.guesses, key=lambda guess: -guess.weight)
    shares = np.cumsum([guess.weight for guess in guesses])
    picks, counts = np.unique(
        np.searchsorted(shares, (np.arange(_MOST_GUESSES) + 0.5) / _MOST_GUESSES), return_counts=True
    )
    trend, distances = with_constant((sites.centres - middle) / extent), cdist(nodes, sites.centres)
    offsets = np.moveaxis(nodes[:, None] - sites.centres, -1, 0)
    times, gradients, squares = np.zeros(len(nodes)), np.zeros((len(nodes), 2)), np.zeros((len(nodes), 2, 2))
    for guess, weight in zip((guesses[pick] for pick in picks), counts / _MOST_GUESSES, strict=True):
        whiten, scaled = guess.field.vectors / np.sqrt(guess.spectrum), distances / guess.field.range
        design, data = whiten.T @ trend, whiten.T @ noise.means
        inverse = np.linalg.inv(design.T @ design)
        coefficients = inverse @ design.T @ data
        left, slope_variance = data - design @ coefficients, guess.share / (3 * guess.field.range**2)
        slopes = -slope_variance * (offsets * (1 + scaled) * np.exp(-scaled)) @ whiten
        gradient = (slopes @ left).T + coefficients[1:] / extent
        unfitted = np.eye(3)[1:, None] / extent - slopes @ design
        covariance = slope_variance * np.eye(2) - np.einsum("anm,bnm->nab", slopes, slopes)
        covariance += np.einsum("ani,ij,bnj->nab", unfitted, inverse, unfitted)
        times += weight * (
            with_constant((nodes - middle) / extent) @ coefficients + guess.share * smooth(scaled) @ (whiten @ left)
        )
        gradients += weight * gradient
        squares += weight * (guess.variance * covariance + gradient[:, :, None] * gradient[:, None])
    return times + level, gradients, squares - gradients[:, :, None] * gradients[:, None]

"""Kernels and distributed delays in the frame of a wave, where each is an integral along z.

A jump y takes from z + y, and a wait s from z - c s. What they act on is a polynomial through the Gauss points of each
element. It is integrated against the density exactly, between the breaks of both (product integration), so a kernel
may have kinks, and be far narrower or wider than the elements.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array, diags_array

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.operators.density import Atoms, Density, gauss_rule
from epifront.waves.solver.curve import Curve, element

# A part of a density is left out if it holds less than this, even when weighted for a tail or trough this many times
# as steep as the front itself.
_NEGLIGIBLE, _STEEPEST = 1e-14, 3.0
# What lies ahead of the mesh, by distance, for a unit value and for a unit slope at its start.
Continuation = Callable[[Array], tuple[Array, Array]]


class Integral(NamedTuple):
    """The weights of the Gauss points for each target; and, as a list, those of places ahead of the mesh."""

    within: csr_array
    targets: Array
    distances: Array
    weights: Array


@cache
def _to_series(degree: int) -> Array:
    """From the values at an element's Gauss points."""
    return np.linalg.inv(chebyshev.chebvander(2 * element(degree).gauss - 1, degree - 2))


@lru_cache(maxsize=64)
def _felt(density: Density, tilt: float) -> tuple[Array, Atoms]:
    """The panels that matter, and the atoms."""
    panels, (wide, atoms) = density.panels, density.resolved
    masses, lift = np.abs(panels.masses[wide]), tilt * np.maximum(-panels.lows, panels.highs)[wide]
    return wide[(np.log(masses + 1e-320) + lift > np.log(_NEGLIGIBLE)) & (masses > 1e-60)], atoms


def _nodes(density: Density, tilt: float, cuts: Array, count: int) -> list[tuple[Array, Array, Array]]:
    """The targets, nodes and weights of the stretches between the panels' ends and each target's `cuts`."""
    (felt, atoms), panels, rule = _felt(density, tilt), density.panels, gauss_rule(count)
    each = np.repeat(np.arange(len(cuts)), len(atoms.places))
    found = [(each, np.tile(atoms.places, len(cuts))[:, None], np.tile(atoms.weights, len(cuts))[:, None])]
    if felt.size:
        edges = np.union1d(panels.lows[felt], panels.highs[felt])
        edges = np.sort(np.hstack([cuts.clip(edges[0], edges[-1]), np.tile(edges, (len(cuts), 1))]), axis=1)
        targets, columns = np.nonzero(np.diff(edges, axis=1))
        lows, highs = edges[targets, columns], edges[targets, columns + 1]
        owners = felt[np.searchsorted(panels.lows[felt], lows, "right") - 1]
        nodes = lows[:, None] + (highs - lows)[:, None] * rule.places
        # Most stretches are whole panels, whose density at the nodes is the same for every target.
        starts, ends = panels.lows[felt, None], panels.highs[felt, None]
        heights = panels.at(felt, starts + (ends - starts) * rule.places)[np.searchsorted(felt, owners)]
        cut = (lows != panels.lows[owners]) | (highs != panels.highs[owners])
        heights[cut] = panels.at(owners[cut], nodes[cut].clip(max=panels.highs[owners[cut], None]))
        lengths = np.where(highs <= panels.highs[owners], highs - lows, 0.0)
        found.append((targets, nodes, heights * np.outer(lengths, rule.weights)))
    return found


def _moments(weights: Array, places: Array, count: int) -> Array:
    """For each row, the weighted sums of the first Chebyshev polynomials."""
    earlier, latest, ones, twice = weights, weights * places, np.ones(places.shape[1]), 2 * places
    sums = [earlier @ ones]
    for _ in range(count - 1):
        sums.append(latest @ ones)
        earlier, latest = latest, twice * latest - earlier
    return np.transpose(sums)


@lru_cache(maxsize=24)
def _integral(
    mesh: bytes, degree: int, at: bytes, density: Density, factor: float, tilt: float, growth: complex
) -> Integral:
    breaks, z = np.frombuffer(mesh), np.frombuffer(at)
    count, size = len(breaks) - 1, degree - 1
    rows, columns, entries, outside = [], [], [], []
    for targets, nodes, weights in _nodes(density, tilt, (breaks - z[:, None]) / factor, degree):
        weights = weights * np.exp(-growth * nodes) if growth else weights
        places = z[targets, None] + factor * nodes
        middles = places.mean(axis=1)
        ahead = middles < breaks[0]
        outside.append(
            (np.repeat(targets[ahead], nodes.shape[1]), places[ahead].ravel() - breaks[0], weights[ahead].ravel())
        )
        # Behind the mesh, the last value goes on.
        owners = np.searchsorted(breaks[1:-1], middles[~ahead])
        shares = ((places[~ahead] - breaks[owners, None]) / np.diff(breaks)[owners, None]).clip(0, 1)
        moments = _moments(weights[~ahead], 2 * shares - 1, size)
        rows.append(np.repeat(targets[~ahead], size))
        columns.append((size * owners[:, None] + np.arange(size)).ravel())
        entries.append((moments @ _to_series(degree)).ravel())
    within = csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape=(len(z), count * size)
    )
    return Integral(within, *map(np.concatenate, zip(*outside, strict=True)))


def weights_at(
    curve: Curve, z: Array, density: Density, factor: float, length: float, ahead: Continuation, growth: complex = 0.0
) -> csr_array:
    """For the mean of what lies at z + factor y, over y with this density, and weighted by exp(-growth y)."""
    factor = np.copysign(max(abs(factor), 1e-12 * length / density.width), factor)
    tilt, degree = float(f"{_STEEPEST * abs(factor) / length:.1g}"), curve.element.degree
    integral = _integral(curve.breaks.tobytes(), degree, z.tobytes(), density, factor, tilt, growth)
    size, series = degree - 1, _to_series(degree)
    start = chebyshev.chebval(-1.0, series), chebyshev.chebval(-1.0, chebyshev.chebder(series, scl=2 / curve.widths[0]))
    first = np.zeros((len(z), size), dtype=integral.weights.dtype)
    for shape, row in zip(ahead(integral.distances), start, strict=True):
        sums = np.zeros(len(z), dtype=first.dtype)
        np.add.at(sums, integral.targets, integral.weights * shape)
        first += np.outer(sums, row)
    rows, columns = np.nonzero(first)
    return integral.within + csr_array((first[rows, columns], (rows, columns)), shape=integral.within.shape)


def convolved(
    numerics: Numerics,
    rest: Array,
    variables: Array,
    sides: Array | None,
    weights: Callable[[int], csr_array],
    changes: Callable[[int], csr_array] | None = None,
    earlier: Array | None = None,
) -> tuple[Array, Array, list[csr_array]]:
    """The variables with a row added for each convolution; what each acts on, less its value at the state `rest`; and,
    given the derivatives of each variable, theirs too. `weights` gives the matrix of a distribution.

    The departures at `earlier` places are known and fixed, and take the first columns of that matrix.
    """
    first, count = len(variables), len(numerics.system.convolutions)
    variables = np.vstack([variables, np.zeros((count, variables.shape[1]))])
    departures, known, weights = np.zeros((count, variables.shape[1])), list[csr_array](), cache(weights)
    earlier = np.zeros((count, 0)) if earlier is None else earlier
    for k, (at_rest, (_, distribution, argument)) in enumerate(
        zip(resting(numerics, rest), numerics.system.convolutions, strict=True)
    ):
        values = numerics.evaluate([argument], variables, sides)[0]
        if not np.isfinite(values).all():
            values = numerics.evaluate([argument], np.maximum(variables, 0), sides)[0]
        departures[k] = values - at_rest
        variables[first + k] = at_rest + (weights(distribution) @ np.r_[earlier[k], departures[k]]).real
        if changes is not None:
            partials = np.nan_to_num(numerics.jacobian(variables, sides, [argument])[0], posinf=0, neginf=0)
            used = np.flatnonzero(partials.any(axis=1)).tolist() or [0]
            inner = [diags_array(partials[j]) @ (changes(j) if j < first else known[j - first]) for j in used]
            own = weights(distribution)[:, earlier.shape[1] :] if earlier.size else weights(distribution)
            known.append(own @ sum(inner[1:], inner[0]))
    return variables, departures, known


def resting(numerics: Numerics, state: Array) -> Array:
    """The convolutions at a uniform state."""
    variables = np.r_[state[numerics.sources], np.zeros(len(numerics.system.convolutions))]
    for k, convolution in enumerate(numerics.system.convolutions, start=len(numerics.sources)):
        variables[k] = numerics.evaluate([convolution.argument], variables)[0]
    return variables[len(numerics.sources) :]

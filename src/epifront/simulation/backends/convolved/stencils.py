"""A kernel as weights on a grid, with the weight of no displacement in the middle.

The weights integrate the kernel against a quintic through the field. So the order in space is six, whether the kernel
has a kink, a jump or a pole, or is narrower than a cell. What lies beyond `most` cells is missing from their sum.
"""

import math
from functools import lru_cache

import numpy as np

from epifront.arrays import Array
from epifront.codegen.plane_densities import PlaneDensity
from epifront.operators.density import Atoms, Density, gauss_rule
from epifront.operators.panels import resolved

_NEIGHBOURS, MARGIN = np.arange(-2, 4), 3
# Nodes for each piece of a line. In the plane a piece of a ray is so many cells long, which puts two nodes in each.
_NODES, _CELLS_PER_PIECE = 8, 4
# The fewest rays. The corners of a square kernel then cost it 1e-5.
_FEWEST_RAYS = 512
# Nodes crowd at a rim or a pole. Those within this share of their ring's radius are taken together.
_SAME_RADIUS = 1e-5
_POINTS_AT_ONCE = 100_000


def _interpolating(places: Array, reach: int) -> tuple[Array, Array]:
    """For places in cells from the middle: the six entries around each, and their shares."""
    places = np.where(np.abs(places - places.round()) < 1e-9, places.round(), places)
    below = np.floor(places)
    gaps = [places - below - node for node in _NEIGHBOURS]
    shares = [
        math.prod(gap / (node - other) for gap, other in zip(gaps, _NEIGHBOURS, strict=True) if other != node)
        for node in _NEIGHBOURS
    ]
    return below.astype(int) + _NEIGHBOURS[:, None] + reach, np.array(shares)


def _trimmed(weights: Array) -> Array:
    margins = [
        int(min(used.min(), size - 1 - used.max())) for used, size in zip(weights.nonzero(), weights.shape, strict=True)
    ]
    return weights[tuple(slice(margin, size - margin) for margin, size in zip(margins, weights.shape, strict=True))]


def reach_of(density: Density, depth: float) -> float:
    """The distance at which it has fallen by exp(-depth)."""
    places, weights = density.nodes
    exponential = [depth / abs(limit) for limit in density.limits if abs(limit) > 0]
    felt = np.abs(places[weights > math.exp(-depth) * weights.max()]).max()
    # The last node lies a little inside the end of a kernel that stops.
    return float(max([1.05 * felt, *exponential]))


@lru_cache(maxsize=32)
def line_stencil(density: Density, spacing: float, depth: float, most: int) -> Array:
    cells, panels, rule = math.ceil(min(reach_of(density, depth) / spacing, most)), density.panels, gauss_rule(_NODES)
    nodes = spacing * np.arange(-cells, cells + 1)
    edges = np.unique(np.r_[nodes, panels.lows, panels.highs].clip(nodes[0], nodes[-1]))
    places = (edges[:-1, None] + np.diff(edges)[:, None] * rule.places).ravel()
    masses = density.at(places) * np.outer(np.diff(edges), rule.weights).ravel()
    near = np.abs(density.atoms.places) <= nodes[-1] * (1 + 1e-9)
    entries, shares = _interpolating(np.r_[places, density.atoms.places[near]] / spacing, cells + MARGIN)
    shares *= np.r_[masses, density.atoms.weights[near]]
    weights: Array = np.bincount(entries.ravel(), shares.ravel(), 2 * (cells + MARGIN) + 1)
    if density.even:
        weights = (weights + weights[::-1]) / 2
    return _trimmed(weights / weights.sum() if cells < most else weights) if weights.any() else np.zeros(1)


def _ring(density: PlaneDensity, edges: Array, rays: int) -> Atoms:
    """Points between the first and the last of these radii, as complex numbers, and their masses."""
    turns, rule = np.exp(2j * np.pi * (np.arange(rays) + 0.5) / rays), gauss_rule(_NODES)
    count = 1 if density.is_round else rays

    def along_rays(ray: Array, radii: Array) -> Array:
        return radii * density.at(radii * turns[ray].real, radii * turns[ray].imag)

    owners = np.repeat(np.arange(count), len(edges) - 1)
    panels = resolved(along_rays, owners, np.tile(edges[:-1], count), np.tile(edges[1:], count), np.inf)
    widths = (panels.highs - panels.lows)[:, None]
    radii = panels.lows[:, None] + widths * rule.places
    masses = panels.at(np.arange(len(radii)), radii) * widths * rule.weights / rays
    points = radii * turns[panels.owners, None]
    if density.is_round:
        bins = np.unique(np.round(radii.ravel() / edges[-1] / _SAME_RADIUS), return_inverse=True)[1]
        sizes = np.abs(masses.ravel()) + 1e-300
        points = np.outer(turns, np.bincount(bins, sizes * radii.ravel()) / np.bincount(bins, sizes))
        masses = np.broadcast_to(np.bincount(bins, masses.ravel()), points.shape)
    return Atoms(points[masses != 0], masses[masses != 0])


def plane_stencil(density: PlaneDensity, spacings: tuple[float, float], depth: float, most: int) -> Array:
    """By row and column. It is integrated along rays, which find a rim or a pole at the centre."""
    cell, furthest = min(spacings), max(reach_of(marginal, depth) for marginal in density.marginals) * density.slack
    radius = min(furthest, most * cell)
    reach = math.ceil(radius / cell) + MARGIN
    weights, total, inner = np.zeros((2 * reach + 1) ** 2), 0.0, 0.0

    def add(points: Array, masses: Array) -> None:
        for first in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            rows, down = _interpolating(points[part].imag / spacings[1], reach)
            columns, across = _interpolating(points[part].real / spacings[0], reach)
            entries, shares = rows[:, None] * (2 * reach + 1) + columns, down[:, None] * (across * masses[part])
            lowest = entries[0, 0].min()
            sums = np.bincount(entries.ravel() - lowest, shares.ravel())
            weights[lowest : lowest + len(sums)] += sums

    if density.atoms.weights.size:
        add(*(part[np.abs(density.atoms.places) <= radius] for part in density.atoms))
        total, inner = 1.0, furthest
    while inner < furthest:
        outer = min(2 * inner or min(cell, density.marginals[0].width), radius if inner < radius else furthest)
        if outer <= radius:
            pieces, rays = math.ceil((outer - inner) / cell / _CELLS_PER_PIECE), 4 * math.ceil(np.pi * outer / cell)
            add(*(ring := _ring(density, np.linspace(inner, outer, pieces + 1), max(rays, _FEWEST_RAYS))))
        else:
            ring = _ring(density, np.array([inner, outer]), _FEWEST_RAYS)
        total, inner = total + ring.weights.sum(), outer
    return _trimmed(weights.reshape(2 * reach + 1, -1) / total) if weights.any() else np.zeros((1, 1))

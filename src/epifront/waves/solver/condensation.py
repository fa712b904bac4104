"""Newton's equations for a wave of many compartments, by static condensation.

Without delays, the equations inside an element reach no further than that element. They are solved there in terms of
two ports for each compartment: its value where the wave flows in, and its slope where that flows out. What is left is a
narrow band in the ports alone (de Boor and Weiss 1980). Each element has its own copy of the speed and of the
switches' places, which keeps those within the band.

Inside an element, only a core of compartments that cuts every cycle needs dense factors. The others follow one after
another, so a chain of stages costs the square of its length and not the cube.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.local.graphs import cut_cycles
from epifront.waves.solver.curve import Element
from epifront.waves.solver.factors import band_factors
from epifront.waves.solver.linearised import Linearised
from epifront.waves.solver.setting import NoSolution

# Elements are taken together until their work arrays hold about so many numbers.
_NUMBERS_AT_ONCE = 500_000


class Balances(NamedTuple):
    """The derivatives of the equations at the Gauss points.

    `coupling` is by equation, compartment, element and point, and acts on the value at that point. `movement` is by
    compartment, element, point and node, and acts on the same compartment.
    """

    coupling: Array
    movement: Array


@cache
def _to_nodes(element: Element) -> Array:
    """From the values at the Gauss points, followed by the two ports."""
    return np.linalg.inv(np.vstack([element.at_gauss[0], element.at_ends[0][0], element.at_ends[1][1]]))


class _Interiors:
    """Of some elements. Arrays are by compartment, element, Gauss point and right-hand side."""

    def __init__(self, balances: Balances, borders: Array, scales: Array, element: Element, links: Array) -> None:
        (size, count, points, _), self._coupling = balances.movement.shape, balances.coupling
        self._to_nodes, self._borders, (self._core, self._rest) = _to_nodes(element), borders, cut_cycles(links)
        self._needs = [np.flatnonzero(row & (np.arange(size) != index)) for index, row in enumerate(links)]
        own, self._by_ports = np.split(balances.movement @ self._to_nodes, [points], axis=-1)
        own += np.einsum("iiep->iep", self._coupling)[..., None] * np.eye(points)
        try:
            self._inverses = np.linalg.inv(own[self._rest])
        except np.linalg.LinAlgError:
            raise NoSolution("the equations are singular") from None
        if not (core := self._core):
            return
        self._core_rows = self._coupling[core].transpose(2, 3, 0, 1).copy()
        self._core_rows[:, :, range(len(core)), core] = 0
        width = len(core) * points
        values = np.zeros((size, count, points, width))
        values[core] = np.eye(width).reshape(len(core), 1, points, width)
        self._follow(values, None)
        matrices = self._gains_of_core(values).reshape(count, len(core), points, len(core), points)
        for place, index in enumerate(core):
            matrices[:, place, :, place] += own[index]
        # As for the band, the transpose of the matrix in units of the scales.
        self._units = scales[:, core].repeat(points, axis=1)
        self._factors = [
            lapack.dgetrf((matrix * units).T, overwrite_a=True)[:2]
            for matrix, units in zip(matrices.reshape(count, width, width), self._units, strict=True)
        ]

    def _follow(self, values: Array, right: Array | None) -> None:
        """Fills in the compartments outside the core."""
        for index, inverse in zip(self._rest, self._inverses, strict=True):
            left = np.zeros(values.shape[1:]) if right is None else right[index].copy()
            for other in self._needs[index]:
                left -= self._coupling[index, other, ..., None] * values[other]
            np.matmul(inverse, left, out=values[index])

    def _gains_of_core(self, values: Array) -> Array:
        """From other compartments, by element, equation and right-hand side."""
        gains = self._core_rows @ values.transpose(1, 2, 0, 3)
        return gains.transpose(0, 2, 1, 3).reshape(len(gains), -1, values.shape[-1])

    def _at_gauss(self, right: Array) -> Array:
        values = np.zeros(right.shape)
        self._follow(values, right)
        if core := self._core:
            _, count, points, sides = right.shape
            left = right[core].swapaxes(0, 1).reshape(count, -1, sides) - self._gains_of_core(values)
            found = [lapack.dgetrs(*factors, own, trans=1)[0] for factors, own in zip(self._factors, left, strict=True)]
            values[core] = (self._units[..., None] * found).reshape(count, len(core), points, sides).swapaxes(0, 1)
            self._follow(values, right)
        return values

    def solution(self, right: Array | float, ports: Array) -> Array:
        """By element: its nodes' values, and then its copies of the other unknowns. The last of `ports` are those."""
        size, count, sides = len(self._by_ports), len(ports), ports.shape[-1]
        own, copies = ports[:, : 2 * size].reshape(count, size, 2, sides).swapaxes(0, 1), ports[:, 2 * size :]
        left = right - self._by_ports @ own
        if copies.size:
            left -= self._borders @ copies
        values = self._to_nodes @ np.concatenate([self._at_gauss(left), own], axis=2)
        return np.concatenate([values.transpose(1, 2, 0, 3).reshape(count, -1, sides), copies], axis=1)


class Condensed:
    """A solver. The `others` follow the balances, and `borders` has a row of derivatives for each further unknown.

    `scales` are by element and compartment, and `border_sizes` are those of the further unknowns.
    """

    def __init__(
        self,
        balances: Balances,
        others: Linearised,
        borders: Array,
        element: Element,
        scales: Array,
        border_sizes: Array,
    ) -> None:
        size, count, points, _ = self._shape = balances.movement.shape
        if len(others.value) != size * (count + 1) + len(borders):
            raise NoSolution("the conditions at the ends do not match the freedom of the equations")
        inside, outside = np.split(borders, [size * count * points], axis=1)
        inside = inside.T.reshape(size, count, points, len(borders))
        links, self._width = np.asarray(balances.coupling.any(axis=(2, 3))), 2 * size + len(borders)
        step = 1 + _NUMBERS_AT_ONCE // (size * points * max(self._width, points * len(cut_cycles(links)[0])))
        self._parts = [
            (
                part,
                _Interiors(
                    Balances(balances.coupling[:, :, part], balances.movement[:, part]),
                    inside[:, part],
                    scales[part],
                    element,
                    links,
                ),
            )
            for part in (slice(start, min(start + step, count)) for start in range(0, count, step))
        ]
        rows, elements, places, weights = self._by_elements(others, outside)
        # Each piece is what one equation reads in one element.
        total, self._local = count * self._width, (element.degree + 1) * size + len(borders)
        pieces, piece = np.unique(elements * total + rows, return_inverse=True)
        self._elements, self._rows = np.divmod(pieces, total)
        self._reads = csr_array((weights, (piece, elements * self._local + places)), (len(pieces), count * self._local))
        centres = np.bincount(self._rows, self._elements, total) / np.bincount(self._rows, minlength=total).clip(1)
        self._order = np.argsort(centres, kind="stable")
        sizes = np.hstack([scales.repeat(2, axis=1), np.tile(border_sizes, (count, 1))])
        by_ports, ranks = self._by_ports() * sizes[self._elements], np.argsort(self._order)[self._rows, None]
        if not np.isfinite(by_ports.sum()):
            raise NoSolution("the equations are undefined along the way")
        offsets = self._width * self._elements[:, None] - ranks + np.arange(self._width)
        self._solve = band_factors(ranks, offsets, by_ports, sizes.ravel())

    def _by_elements(self, others: Linearised, by_borders: Array) -> list[Array]:
        """The rows, elements, places in them and weights: of the other equations, and of those that join elements."""
        size, count, _, nodes = self._shape
        per_element, extra = (nodes - 1) * size, np.arange(len(by_borders))
        elements = np.minimum(others.columns // per_element, count - 1)
        entries: list[tuple] = [(others.rows, elements, others.columns - elements * per_element, others.weights)]
        homes = np.zeros(len(others.value), dtype=int)
        homes[others.rows] = elements
        entries.append((np.arange(len(homes)), homes, nodes * size + extra[:, None], by_borders))
        starts, ends = (np.append(first + np.arange(size), nodes * size + extra) for first in (0, per_element))
        joints = np.arange(count - 1)[:, None]
        rows = len(homes) + joints * len(ends) + np.arange(len(ends))
        entries += [(rows, joints, ends, 1.0), (rows, joints + 1, starts, -1.0)]
        spread = (np.broadcast_arrays(*entry) for entry in entries)
        return [np.concatenate(parts, axis=None) for parts in zip(*spread, strict=True)]

    def _by_ports(self) -> Array:
        """How each piece changes with the ports of its element."""
        found = []
        for part, interiors in self._parts:
            each = np.broadcast_to(np.eye(self._width), (part.stop - part.start, self._width, self._width))
            first, last = np.searchsorted(self._elements, [part.start, part.stop])
            reads = self._reads[first:last, part.start * self._local : part.stop * self._local]
            found.append(reads @ interiors.solution(0.0, each).reshape(-1, self._width))
        return np.vstack(found)

    def _solution(self, inside: Array, ports: Array) -> Array:
        return np.vstack([interiors.solution(inside[:, part], ports[part]) for part, interiors in self._parts])[..., 0]

    def __call__(self, right: Array) -> Array:
        size, count, points, nodes = self._shape
        inside, outside = np.split(right, [size * count * points])
        inside = inside.reshape(size, count, points, 1)
        without_ports = self._solution(inside, np.zeros((count, self._width, 1)))
        left = -np.bincount(self._rows, self._reads @ without_ports.ravel(), len(self._order))
        left[: len(outside)] += outside
        found = self._solution(inside, self._solve(left[self._order]).reshape(count, -1, 1))
        return np.append(found[:, : (nodes - 1) * size], found[-1, (nodes - 1) * size :])

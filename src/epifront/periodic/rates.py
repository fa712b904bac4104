"""The rates of a run at one time: each instant unknown and channel in turn, and then the compartments."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from epifront.arrays import Array
from epifront.codegen.vectorised import stacked
from epifront.model.scope import T
from epifront.operators.density import gauss_rule
from epifront.periodic.equations import Equations, Formulas, Space, Values
from epifront.periodic.mesh import Element

# As a share of a compartment's size, for differences.
_NUDGE = 1e-7


class Layout(NamedTuple):
    """A node is coupled by fluxes to those within `band` of it. The `local` space has no other coupling by them."""

    space: Space
    local: Space
    band: int
    element: Element | None


class Rates:
    """`changing` are the compartments whose rates are wanted."""

    def __init__(self, equations: Equations, layout: Layout, changing: Array) -> None:
        self._equations, self._layout, self.changing = equations, layout, changing
        self.band = min((layout.band + 1), len(layout.space.places)) * len(changing) - 1
        movement = equations.numerics.system.movement
        self._move_apart = equations.numerics.transport.is_linear and all(
            e.table != "cross_diffusion" for e in movement
        )
        self._moves_steadily = equations.numerics.transport.is_linear and not any(e.expression.has(T) for e in movement)
        self._by_movement: Array | None = None

    def filled(self, values: Values, t: float, order: list[int]) -> Values:
        """With the entries `order` worked out. A delay that is among them reads the present."""
        equations = self._equations
        for index in order:
            if index < equations.size:
                values[index] = self._evaluated(equations.rows.each[index], values, t)[0]
            elif (channel := equations.channels[index - equations.size]).displacement:
                values[index] = self._layout.space.convolved(channel, values[channel.source])
            else:
                values[index] = values[channel.source]
        return values

    def _evaluated(self, formulas: Formulas, values: Values, t: float) -> Array:
        places = self._layout.space.places
        found = stacked(self._equations.evaluate(formulas.function, values, t, places), places.shape)
        if self._layout.element and self._equations.rows.switches[formulas]:
            self._project_cut_elements(formulas, values, t, found)
        return found

    def _project_cut_elements(self, formulas: Formulas, values: Values, t: float, found: Array) -> None:
        """Where a switch flips inside an element, put the nearest polynomial, integrated on each side of that."""
        element, places, equations = self._layout.element, self._layout.space.places, self._equations
        switches = equations.rows.switches[formulas]
        assert element and switches
        tests = stacked(equations.evaluate(switches, values, t, places), places.shape)
        series = tests.reshape(len(tests), -1, element.size) @ element.to_series.T
        may_flip, rule = np.abs(series[..., 0]) < np.abs(series[..., 1:]).sum(axis=-1), gauss_rule(element.size)
        for cut in np.flatnonzero(may_flip.any(axis=0)):
            roots = np.concatenate([legendre.legroots(one) for one in series[may_flip[:, cut], cut]])
            ends = np.unique(np.r_[0.0, (roots[(roots.imag == 0) & (np.abs(roots) < 1)].real + 1) / 2, 1.0])
            basis = element.basis((ends[:-1, None] + np.outer(np.diff(ends), rule.places)).ravel())
            nodes = slice(cut * element.size, (cut + 1) * element.size)
            within = [None if value is None else basis @ value[nodes] for value in values]
            exact = stacked(equations.evaluate(formulas.function, within, t, basis @ places[nodes]), (len(basis),))
            found[:, nodes] = exact * np.outer(np.diff(ends), rule.weights).ravel() @ basis / element.weights

    def at(self, values: Values, densities: Array, t: float) -> Array:
        rates = self._evaluated(self._equations.rows.rates, values, t)
        if self._equations.rows.fluxes:
            rates += self._equations.moved(densities, t, self._layout.space)[: len(rates)]
        return rates[self.changing]

    def jacobian(self, values: Values, densities: Array, t: float, sizes: Array) -> Array:
        """In LAPACK's banded form, for the unknowns node by node. Kernels and delays are left out, which only slows
        the iteration that uses it.
        """
        equations, changing, count = self._equations, self.changing, len(self.changing)
        if self._by_movement is None or not self._moves_steadily:
            self._by_movement = self._movement(densities, t, sizes)
        packed, nudges, values = self._by_movement.copy(), _NUDGE * sizes[changing], list(values)
        for k, index in enumerate(changing):
            values[index] = densities[index] + nudges[k] * (np.arange(count + 1) == k)[:, None]
        found = equations.evaluate(equations.rows.rates.function, values, t, self._layout.space.places)
        rates = stacked([found[index] for index in changing], (count + 1, densities.shape[1]))
        rows, columns = np.indices((count, count))
        packed[self.band + rows - columns, :, columns] += (rates[:, :-1] - rates[:, -1:]) / nudges[:, None]
        return np.nan_to_num(packed, copy=False).reshape(len(packed), -1)

    def _movement(self, densities: Array, t: float, sizes: Array) -> Array:
        """By diagonal, node and compartment. Nodes that are far apart are nudged at once."""
        changing, count, nodes = self.changing, len(self.changing), np.arange(densities.shape[1])
        packed = np.zeros((2 * self.band + 1, len(nodes), count))
        if not self._equations.rows.fluxes:
            return packed
        reach = min(self._layout.band, len(nodes) - 1)
        colours, offsets = min(2 * reach + 1, len(nodes)), np.arange(-reach, reach + 1)[:, None]
        pattern, rows = nodes % colours == np.arange(colours + 1)[:, None], nodes + offsets
        inside = (rows >= 0) & (rows < len(nodes))
        for group in [np.arange(count)] if self._move_apart else np.arange(count)[:, None]:
            nudged = np.repeat(densities[:, None], colours + 1, axis=1)
            nudged[changing[group]] += _NUDGE * sizes[changing[group], None, None] * pattern
            gains = self._equations.moved(nudged, t, self._layout.local)[changing]
            changes = (gains[:, :-1] - gains[:, -1:])[:, nodes % colours, rows.clip(0, len(nodes) - 1)] * inside
            for row, change in enumerate(changes):
                column = row if self._move_apart else group[0]
                diagonals = self.band + offsets[:, 0] * count + row - column
                packed[diagonals, :, column] = change / (_NUDGE * sizes[changing[column]])
        return packed

"""One period in time by one in space, and the equations on it.

Time is stepped by Radau collocation. States are arrays by compartment, time and place.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.codegen.vectorised import stacked
from epifront.periodic.cell import Cell
from epifront.periodic.equations import Channel, Equations, Formulas, Values
from epifront.periodic.mesh import Element, Mesh, Stencil, extent

# An infected compartment that is absent is given this trace, which puts every switch on the side of a small outbreak.
TRACE = 1e-200
# A slope that is only there because of that trace is below this.
VANISHING = 1e-100


class Slopes(NamedTuple):
    """By time and place. Of the rows by the unknowns and the channels; of the fluxes by the densities and drops."""

    rows: dict[tuple[int, int], Array]
    fluxes: dict[tuple[int, int], Array]


class Torus:
    """Where nothing varies in time, any period serves, and `is_steady` says so."""

    def __init__(self, time: Mesh, cell: Cell, neglected: float, is_steady: bool) -> None:
        self.time, self.cell, self.is_steady, self._neglected = time, cell, is_steady, neglected
        # A step's last node may lie on a jump in the rates, and must see those of its own side.
        early = 1e-11 * time.period if time.element.size > 1 else 0.0
        self.shape, self.times = (len(time.nodes), len(cell.places)), time.nodes[:, None] - early
        self._pasts: dict[Channel, Stencil] = {}

    @cached_property
    def derivative(self) -> Array:
        """For each step, by its own nodes and by the last one before them and then those."""
        within = Element(np.r_[0.0, self.time.element.shares]).derivative[1:]
        return within / self.time.widths[:, None, None]

    def past(self, channel: Channel) -> Stencil:
        key = channel._replace(source=0)
        if key not in self._pasts:
            if channel.wait:
                low, high = extent(channel.wait, self._neglected)
                self._pasts[key] = self.time.convolving(channel.wait, max(low, 0.0), high)
            else:
                self._pasts[key] = self.time.shifting(channel.lag)
        return self._pasts[key]

    def mean(self, state: Array) -> Array:
        return state @ self.cell.weights @ self.time.weights / self.time.period

    def sampled(self, state: Array, times: Array, places: Array) -> Array:
        state = self.cell.mesh.sampled(state, places) if self.cell.mesh else np.repeat(state, len(places), axis=-1)
        return self.time.sampled(state.swapaxes(-1, -2), times).swapaxes(-1, -2)

    def completed(self, equations: Equations, state: Array) -> Values:
        """A state that repeats, with the other unknowns and the channels."""
        values = [*state, *[None] * (equations.size - len(state) + len(equations.channels))]
        for index in equations.order(past_is_known=False):
            if index < equations.size:
                values[index] = self._at_nodes(equations, equations.rows.each[index], values)[0]
            elif (channel := equations.channels[index - equations.size]).displacement:
                values[index] = self.cell.convolved(channel, values[channel.source])
            else:
                values[index] = self.past(channel).folded @ values[channel.source]
        return values

    def _at_nodes(self, equations: Equations, formulas: Formulas, values: Values) -> Array:
        return stacked(equations.evaluate(formulas.function, values, self.times, self.cell.places), self.shape)

    def residual(self, equations: Equations, values: Values) -> Array:
        """What each row gives, less the rate or the value that its unknown has."""
        residual, unknowns = self._at_nodes(equations, equations.rows.all, values), np.array(values[: equations.size])
        if equations.rows.fluxes and self.cell.mesh:
            count = equations.compartments
            residual[:count] += equations.moved(unknowns[:count], self.times, self.cell)
        steps = unknowns.reshape(equations.size, len(self.derivative), -1, self.shape[1])
        rates = self.derivative[..., 1:] @ (steps - np.roll(steps[:, :, -1:], 1, axis=1))
        return residual - np.where(equations.instant[:, None, None], unknowns, rates.reshape(unknowns.shape))

    def slopes(self, equations: Equations, values: Values) -> Slopes:
        def of(formulas: Formulas | None) -> dict[tuple[int, int], Array]:
            if not formulas:
                return {}
            entries, function = formulas.partials
            found = stacked(equations.evaluate(function, values, self.times, self.cell.places, drops), self.shape)
            return {entry: slope for entry, slope in zip(entries, found, strict=True) if abs(slope).max() > VANISHING}

        drops = self.cell.drops(np.array(values[: equations.compartments]))
        return Slopes(of(equations.rows.all), of(equations.rows.fluxes))

"""The full equations stepped through time, on a cell or on a stretch of cells."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre
from scipy.integrate import LSODA

from epifront.arrays import Array
from epifront.codegen.vectorised import stacked
from epifront.errors import ConvergenceError
from epifront.operators.density import gauss_rule
from epifront.periodic.equations import Equations, Formulas, Space, Values
from epifront.periodic.mesh import Element
from epifront.periodic.past import Past
from epifront.periodic.periods import Period

# As a share of a compartment's size, for differences.
_NUDGE = 1e-7
# Older releases want a banded Jacobian with empty rows below it, and later ones refuse that.
_PADS_BANDS = np.lib.NumpyVersion(scipy.__version__) < "1.16.0"


class Accuracy(NamedTuple):
    """Of each step; the most time between kept states of the past; and the share of a density that is left out."""

    tolerance: float
    spacing: float
    neglected: float


class Layout(NamedTuple):
    """A node is coupled by fluxes to those within `band` of it. The `local` space has no other coupling by them."""

    space: Space
    local: Space
    band: int
    element: Element | None


class March:
    """`start` gives the densities, by compartment and place, at any time up to `time`."""

    def __init__(
        self,
        equations: Equations,
        seasons: Period | None,
        layout: Layout,
        start: Callable[[float], Array],
        time: float,
        accuracy: Accuracy,
    ) -> None:
        self._equations, self._seasons, self._layout, self._accuracy = equations, seasons, layout, accuracy
        self.time, self.densities, self.evaluations = time, start(time), 0
        self.by_generations = bool(equations.numerics.system.next)
        self._order, self._changing = equations.order(past_is_known=True), int((~equations.instant).sum())
        self._solver: LSODA | None = None
        channels = {k: c for k, c in enumerate(equations.channels, start=equations.size) if c.looks_back}
        spacings = [accuracy.spacing, *((c.lag or _spread(c.wait)) / 4 for c in channels.values())]
        self.past = None
        if channels:
            spacing, order = 1.0 if self.by_generations else min(spacings), equations.order(past_is_known=False)
            self.past = Past(channels, time, spacing, accuracy.neglected, lambda t: self._filled(start(t), t, order))

    def _filled(self, densities: Array, t: float, order: list[int], known: Values | None = None) -> Values:
        """With the rest of `order` worked out. A delay that is among them reads the present."""
        equations, count = self._equations, self._equations.compartments
        values = [*densities, *(known[count:] if known else [None] * (len(equations.rows.symbols) - count))]
        for index in order:
            if index < equations.size:
                values[index] = self._evaluated(equations.rows.each[index], values, t, densities.shape[1:])[0]
            elif (channel := equations.channels[index - equations.size]).displacement:
                values[index] = self._layout.space.convolved(channel, values[channel.source])
            else:
                values[index] = values[channel.source]
        return values

    def _completed(self, densities: Array, t: float) -> Values:
        known: Values = [None] * len(self._equations.rows.symbols)
        if self.past:
            self.past.read(known, t)
        return self._filled(densities, t, self._order, known)

    def _evaluated(self, formulas: Formulas, values: Values, t: float, shape: tuple[int, ...]) -> Array:
        found = stacked(self._equations.evaluate(formulas.function, values, t, self._layout.space.places), shape)
        if self._layout.element and len(shape) == 1 and self._equations.rows.switches[formulas]:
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

    def _rates(self, values: Values, densities: Array, t: float, space: Space) -> Array:
        equations, count = self._equations, self._changing
        rates = self._evaluated(equations.rows.rates, values, t, densities.shape[1:])
        if equations.rows.fluxes:
            densities = densities if count == len(densities) else stacked(values[: len(densities)], rates.shape[1:])
            rates += equations.moved(densities, t, space)[:count]
        return rates

    def _unpacked(self, vector: Array) -> Array:
        """The solver holds the compartments that change, node by node."""
        if self._changing == len(self.densities):
            return vector.reshape(-1, self._changing).T
        return np.vstack([vector.reshape(-1, self._changing).T, self.densities[self._changing :]])

    def _jacobian(self, t: float, vector: Array, sizes: Array, band: int) -> Array:
        """By differences, many columns at once. Kernels and delays are left out, which only slows the iteration."""
        count, colours = self._changing, min(2 * band + 1, len(vector))
        nudges, columns = _NUDGE * np.tile(sizes[:count], len(vector) // count), np.arange(len(vector))
        vectors = np.tile(vector, (colours + 1, 1))
        vectors[columns % colours, columns] += nudges
        densities = vectors.reshape(colours + 1, -1, count).transpose(2, 0, 1)
        values = self._completed(self._unpacked(vector), t)
        values[:count] = densities
        densities = stacked(values[: len(self.densities)], densities.shape[1:])
        rates = self._rates(values, densities, t, self._layout.local).transpose(1, 2, 0).reshape(colours + 1, -1)
        rows = columns + np.arange(-band, band + 1)[:, None]
        changes = (rates[:-1] - rates[-1])[columns % colours, rows.clip(0, len(vector) - 1)]
        packed = np.nan_to_num(changes / nudges) * ((rows >= 0) & (rows < len(vector)))
        return np.vstack([packed, np.zeros((band, len(vector)))]) if _PADS_BANDS else packed

    def steps(self, until: float, sizes: Array, floors: Array) -> Iterator[None]:
        """It pauses after each step. Densities need no relative accuracy below `floors`, by compartment and place."""
        while self.time < until:
            if not self._changing:
                self._step_instants()
                yield None
                continue
            solver = self._solver = self._started(min(until, self._next_break()), sizes, floors)
            while solver.status == "running":
                with warnings.catch_warnings(action="ignore"):
                    solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    raise ConvergenceError("the time steps failed")
                self.time, self.densities = solver.t, self._unpacked(solver.y)
                while self.past and self.past.time + self.past.spacing <= self.time:
                    self.past.keep(lambda t: self._completed(self._interpolated(t), t))
                if self._changing < len(self.densities):
                    self.densities = self.at(self.time)
                yield None

    def _step_instants(self) -> None:
        self.time += self.past.spacing if self.past else 1.0
        values = self._completed(self.densities, self.time)
        if self.past:
            self.past.keep(lambda t: values if self.by_generations else self._completed(self.densities, t))
        self.densities, self.evaluations = np.array(values[: len(self.densities)]), self.evaluations + 1
        if not np.isfinite(self.densities).all():
            raise ConvergenceError("a density has no finite value")

    def _interpolated(self, time: float) -> Array:
        assert self._solver
        return self._unpacked(self._solver.dense_output()(time))

    def at(self, time: float) -> Array:
        """Within the last step."""
        if not self._solver:
            return self.densities
        densities = self._interpolated(time)
        if self._changing == len(densities):
            return densities
        return np.array(self._completed(densities, time)[: len(densities)])

    def _next_break(self) -> float:
        if not (self._seasons and self._seasons.breaks.size):
            return np.inf
        length, breaks = self._seasons.length, self._seasons.breaks
        return float((breaks + length * np.floor((self.time - breaks) / length + 1e-10) + length).min())

    def _started(self, end: float, sizes: Array, floors: Array) -> LSODA:
        # At a break, the rates are those of this side.
        margin, tolerance, space = 1e-12 * max(abs(end), end - self.time), self._accuracy.tolerance, self._layout.space
        first, last = self.time + margin, end - margin
        vector = self.densities[: self._changing].T.ravel()
        band = min((self._layout.band + 1) * self._changing, len(vector)) - 1

        def rates(t: float, vector: Array) -> Array:
            t, densities, self.evaluations = min(max(t, first), last), self._unpacked(vector), self.evaluations + 1
            return self._rates(self._completed(densities, t), densities, t, space).T.ravel()

        longest = [
            self._seasons.detail / 4 if self._seasons else np.inf,
            self.past.longest_step if self.past else np.inf,
        ]
        return LSODA(
            rates,
            self.time,
            vector,
            end,
            first_step=None if end - self.time > 1e3 * margin else end - self.time,
            max_step=min(longest),
            rtol=tolerance,
            atol=tolerance * floors[: self._changing].T.ravel(),
            jac=lambda t, vector: self._jacobian(min(max(t, first), last), vector, sizes, band),
            lband=band,
            uband=band,
        )


def _spread(density: Any) -> float:
    """The time within which most waits end, which is what the past must resolve."""
    return float(density.quantile(0.8))

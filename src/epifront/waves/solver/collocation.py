"""The discrete equations: Gauss collocation on each element, joints between elements, switches, ends and phase."""

from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.convolution import convolved
from epifront.waves.solver.frame import gains, growth_allowed
from epifront.waves.solver.joints import joints
from epifront.waves.solver.linearised import (
    Linearised,
    added,
    constant,
    from_matrix,
    from_stencils,
    sampled,
    stacked,
    summed,
)
from epifront.waves.solver.reactions import HELD, reactions
from epifront.waves.solver.wave import DiscreteWave


class Collocation:
    """Without `derive`, only the values are sure to be complete."""

    def __init__(self, wave: DiscreteWave, derive: bool) -> None:
        self.wave, self.curve, self.numerics, self.derive = wave, wave.curve, wave.setting.numerics, derive
        self.lags = self._lags(self.curve.gauss)
        self.shape, self.sides = self.curve.shape_at_gauss(), wave.pieces.at(self.curve.gauss)
        variables = np.vstack([self.shape[0], *(lag.value for lag in self.lags)])
        self.plain_values, self.convolutions = variables, list[Linearised]()
        if self.numerics.system.convolutions:
            plain = (lambda index: self.variables[index].block(self.curve.values.size)) if derive else None
            weights = wave.weights_at(self.curve.gauss)
            variables, _, changes = convolved(
                self.numerics, wave.setting.ahead, variables, self.sides, weights, plain, wave.earlier_departures
            )
            self.convolutions = [from_matrix(change) for change in changes]
        self.rates, self.jacobian = reactions(wave.setting, variables, self.sides, derive)
        if wave.setting.is_sharp:
            allowed = growth_allowed(wave.setting, self.curve.gauss)
            self.rates, self.jacobian = self.rates * allowed, self.jacobian * (allowed[:, None] if derive else 1)

    def _lags(self, z: Array) -> list[Linearised]:
        lags = []
        for source, operator in zip(
            self.numerics.sources[self.numerics.size :], self.numerics.direct_memory, strict=True
        ):
            parts = [self.looked_up(z - self.wave.speed * ago, source).times(w) for ago, w in operator.quadrature()]
            lags.append(added(parts))
        return lags

    def looked_up(self, z: Array, compartment: int) -> Linearised:
        wave, curve = self.wave, self.curve
        first, last = np.searchsorted(z, curve.breaks[[0, -1]])
        parts = [sampled(curve, z[first:last], compartment)]
        if first:
            parts.insert(0, wave.ahead.beyond(curve, wave.speed, z[:first], compartment))
        if last < len(z):
            parts.append(wave.behind.beyond(curve, wave.speed, z[last:], compartment))
        return stacked(parts)

    @cached_property
    def _nodes(self) -> Array:
        return np.repeat(self.curve.members, len(self.curve.element.gauss), axis=0)

    def _basis(self, order: int) -> Array:
        basis = self.curve.element.at_gauss[order] / self.curve.widths[:, None, None] ** order
        return basis.reshape(self._nodes.shape)

    @cached_property
    def variables(self) -> list[Linearised]:
        """The compartments and the delayed terms at the Gauss points."""
        return [
            from_stencils(self.curve, self._nodes, self._basis(0), i) for i in range(self.numerics.size)
        ] + self.lags

    def _balances(self) -> list[Linearised]:
        """flux' - c U' + f at the Gauss points, one compartment after another."""
        moved, partials = gains(self.wave.setting, self.shape, self.sides, self.derive)
        passing, variables = (
            self.wave.speed * self.numerics.inertia,
            [*self.variables, *self.convolutions] if self.derive else [],
        )
        values = moved - passing[:, None] * self.shape[1] + self.rates
        if not self.derive:
            return [constant(values.ravel())]
        bases = [self._basis(order) for order in range(3)]
        stencils = [{index: -passing[index] * bases[1]} for index in range(len(values))]
        for row, column, order, partial in partials:
            stencils[row][column] = stencils[row].get(column, 0.0) + np.reshape(partial, (-1, 1)) * bases[order]
        balances = []
        for value, stencil, jacobian in zip(values, stencils, self.jacobian, strict=True):
            parts = [from_stencils(self.curve, self._nodes, weights, column) for column, weights in stencil.items()]
            parts += [variables[k].times(jacobian[k]) for k in np.flatnonzero(jacobian.any(axis=1))]
            balances.append(summed(value, parts))
        return balances

    @cached_property
    def switch_terms(self) -> tuple[Array, list[Linearised], Array]:
        """At each switch's place: its test, the variables, and the test's derivative by each of them."""
        pieces, count = self.wave.pieces, np.arange(len(self.wave.pieces.places))
        present = [sampled(self.curve, pieces.places, i) for i in range(self.numerics.size)]
        variables = present + self._lags(pieces.places)
        state, sides = np.array([v.value for v in variables]), np.where(pieces.sides == HELD, 0, pieces.sides)[1:].T
        gradients = self.numerics.switch_gradients(state, sides)[pieces.triggers, :, count]
        return self.numerics.switches(state, sides)[pieces.triggers, count], variables, gradients.T

    def _switches(self) -> Linearised:
        """Each test is zero where it changes side. Beside a held stretch, this makes the slope vanish too."""
        if not self.wave.pieces.places.size:
            return constant(np.zeros(0))
        tests, variables, gradients = self.switch_terms
        return summed(tests, [variable.times(slope) for variable, slope in zip(variables, gradients, strict=True)])

    def interior(self, moving: Array | None = None) -> list[Linearised]:
        diffuses = self.numerics.diffuses if moving is None else moving
        return [*self._balances(), *joints(self.wave, diffuses), self._switches()]

    def equations(self, moving: Array | None = None) -> Linearised:
        """`moving` keeps the form of the joints while a diffusion rate leaves zero."""
        wave = self.wave
        ends = [end.conditions(self.curve, wave.speed) for end in (wave.ahead, wave.behind)]
        pins = ([] if wave.level is None else [(0.0, wave.level)]) + ([wave.pin] if wave.pin else [])
        phase = [sampled(self.curve, place, wave.setting.lead).minus(value) for place, value in pins]
        equations = stacked([*self.interior(moving), *ends, *phase])
        return equations.without(wave.setting.lead * len(self.curve.gauss)) if wave.ahead.frees_the_lead else equations

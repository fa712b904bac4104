"""The discrete equations: Gauss collocation on each element, joints between elements, switches, ends and phase."""

from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.codegen.transport import Partial
from epifront.waves.solver.condensation import Balances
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
        variables = np.vstack([self.shape[0], *(lag.value for lag in self.lags)]) if self.lags else self.shape[0]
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

    @cached_property
    def _movement(self) -> tuple[Array, list[Partial]]:
        """flux' - c U', and its partial derivatives."""
        moved, partials = gains(self.wave.setting, self.shape, self.sides, self.derive)
        passing = self.wave.speed * self.numerics.inertia
        carried = [Partial(i, i, 1, -speed) for i, speed in enumerate(passing.tolist())] if self.derive else []
        return moved - passing[:, None] * self.shape[1], partials + carried

    @property
    def imbalances(self) -> Array:
        """flux' - c U' + f at the Gauss points, one compartment after another."""
        return (self._movement[0] + self.rates).ravel()

    def _balances(self) -> Linearised:
        partials, size, count = self._movement[1], self.numerics.size, len(self.curve.gauss)
        values = self.imbalances
        if not self.derive:
            return constant(values)
        acts, bases = np.asarray(self.jacobian.any(axis=2)), [self._basis(order) for order in range(3)]
        for partial in partials:
            acts[partial[:2]] = True
        rows, columns = np.nonzero(acts[:, :size])
        weights, pairs = self.jacobian[rows, columns][..., None] * bases[0], np.zeros((size, size), dtype=int)
        pairs[rows, columns] = np.arange(len(rows))
        for row, column, order, value in partials:
            weights[pairs[row, column]] += np.reshape(value, (-1, 1)) * bases[order]
        by_row = (count * rows[:, None] + np.arange(count)).repeat(self._nodes.shape[1])
        parts = [Linearised(values, by_row, (size * self._nodes + columns[:, None, None]).ravel(), weights.ravel())]
        for variable, own in enumerate([*self.lags, *self.convolutions], start=size):
            for row in np.flatnonzero(acts[:, variable]).tolist():
                parts.append(own.times(self.jacobian[row, variable])._replace(rows=count * row + own.rows))
        return parts[0] if len(parts) == 1 else summed(values, parts)

    @property
    def stays_within_elements(self) -> bool:
        """Whether each balance reads other compartments at its own point only, and the wave passes them all."""
        if self.lags or self.numerics.is_nonlocal or self.wave.speed <= self.wave.setting.velocities.max():
            return False
        return self.numerics.transport.is_linear and all(row == column for row, column, *_ in self._movement[1])

    def balances_by_element(self) -> Balances:
        size, count = self.numerics.size, len(self.curve.widths)
        movement, bases = np.zeros((size, *self._nodes.shape)), [self._basis(order) for order in range(3)]
        for row, _, order, value in self._movement[1]:
            movement[row] += np.reshape(value, (-1, 1)) * bases[order]
        return Balances(
            self.jacobian.reshape(size, size, count, -1), movement.reshape(size, count, -1, movement.shape[-1])
        )

    @property
    def switch_sides(self) -> Array:
        sides = self.wave.pieces.sides[1:].T
        return np.where(sides == HELD, 0, sides)

    @cached_property
    def switch_terms(self) -> tuple[Array, list[Linearised], Array]:
        """At each switch's place: its test, the variables, and the test's derivative by each of them."""
        pieces, count = self.wave.pieces, np.arange(len(self.wave.pieces.places))
        present = [sampled(self.curve, pieces.places, i) for i in range(self.numerics.size)]
        variables = present + self._lags(pieces.places)
        state, sides = np.array([v.value for v in variables]), self.switch_sides
        gradients = self.numerics.switch_gradients(state, sides)[pieces.triggers, :, count]
        return self.numerics.switches(state, sides)[pieces.triggers, count], variables, gradients.T

    def _switches(self) -> Linearised:
        """Each test is zero where it changes side. Beside a held stretch, this makes the slope vanish too."""
        if not self.wave.pieces.places.size:
            return constant(np.zeros(0))
        if not self.derive:
            places, triggers = self.wave.pieces.places, self.wave.pieces.triggers
            state = np.vstack([self.curve(places).T, *(lag.value for lag in self._lags(places))])
            return constant(self.numerics.switches(state, self.switch_sides)[triggers, np.arange(len(places))])
        tests, variables, gradients = self.switch_terms
        return summed(tests, [variable.times(slope) for variable, slope in zip(variables, gradients, strict=True)])

    def _joins(self, moving: Array | None) -> list[Linearised]:
        return [*joints(self.wave, self.numerics.diffuses if moving is None else moving, self.derive), self._switches()]

    def interior(self) -> list[Linearised]:
        return [self._balances(), *self._joins(None)]

    def conditions(self, moving: Array | None = None) -> list[Linearised]:
        """All but the balances. `moving` keeps the form of the joints while a diffusion rate leaves zero."""
        wave = self.wave
        ends = [end.conditions(self.curve, wave.speed) for end in (wave.ahead, wave.behind)]
        pins = ([] if wave.level is None else [(0.0, wave.level)]) + ([wave.pin] if wave.pin else [])
        if not pins:
            return [*self._joins(moving), *ends]
        (places, levels), lead = np.array(pins).T, wave.setting.lead
        phase = sampled(self.curve, places, lead) if self.derive else constant(self.curve(places)[:, lead])
        return [*self._joins(moving), *ends, phase.minus(levels)]

    def equations(self, moving: Array | None = None) -> Linearised:
        wave, parts = self.wave, [self._balances(), *self.conditions(moving)]
        equations = stacked(parts) if self.derive else constant(np.concatenate([part.value for part in parts]))
        return equations.without(wave.setting.lead * len(self.curve.gauss)) if wave.ahead.frees_the_lead else equations

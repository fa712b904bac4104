"""The equations T(lambda) v = 0 for a disturbance exp(lambda t) v(z) of a wave.

T(0) is Newton's matrix for the wave, with the places of the switches as unknowns. That takes in what a jump or a
free boundary does when it moves. A moving mesh carries its values along, so the disturbance at a fixed place is the
change in a value less U' times the displacement.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.convolution import convolved
from epifront.waves.solver.ends import AHEAD, BEHIND, End, Projection
from epifront.waves.solver.factors import factorised
from epifront.waves.solver.linearised import Linearised, constant, from_matrix, stacked, summed
from epifront.waves.solver.newton import bordered, units
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.tails import far_field, projection
from epifront.waves.solver.wave import DiscreteWave


class Pencil:
    """T = interior - lambda mass + sum of delayed (exp(-lambda tau) - 1), followed by the conditions at the ends."""

    def __init__(self, wave: DiscreteWave) -> None:
        # A strain that is absent from the wave may still invade it.
        setting = replace(wave.setting, absent=np.zeros_like(wave.setting.absent))
        self.wave = wave = replace(wave, setting=setting, free_speed=False, least_speed=None)
        self.ends = [self._end(wave.ahead, AHEAD), self._end(wave.behind, BEHIND)]
        self.units, self._equations = units(wave), Collocation(wave, derive=True)
        self._interior = bordered(wave, stacked(self._equations.interior()), _interior_values, central=True)
        numerics, gauss = setting.numerics, wave.curve.gauss
        moving, sides = np.outer(numerics.inertia, np.ones(len(gauss))), wave.pieces.at(gauss)
        for switch, index in setting.holders.items():
            moving[index, sides[switch] == HELD] = 0
        present = self._equations.variables[: numerics.size]
        self.mass = stacked([self._at_fixed_places(v, gauss, i).times(moving[i]) for i, v in enumerate(present)])
        self.delayed = [
            (ago, self._delayed(variable, ago).times(weight))
            for variable, operator in enumerate(numerics.direct_memory, numerics.size)
            for ago, weight in operator.quadrature()
            if ago
        ]

        self.has_waits = numerics.has_waits
        self._latest: tuple[complex | None, csr_array] = None, csr_array((1, 1))
        self._convolved = lru_cache(4)(self._convolutions)

    def _convolutions(self, growth: complex) -> Linearised:
        """The part of T that goes through convolutions, which see a disturbance as it was when it was smaller."""
        wave, equations, numerics = self.wave, self._equations, self.wave.setting.numerics
        gauss, plain = wave.curve.gauss, []
        for variable, source, ago in zip(
            equations.variables, numerics.sources, np.r_[np.zeros(numerics.size), numerics.fixed_delays], strict=True
        ):
            sample = self._at_fixed_places(variable, gauss - wave.speed * ago, source)
            plain.append(sample.times(np.exp(-growth * ago)).block(len(self.units)))
        weights = wave.weights_at(gauss, growth if growth.imag else growth.real)
        changes = convolved(
            numerics, wave.setting.ahead, equations.plain_values, equations.sides, weights, plain.__getitem__
        )[2]
        changes = [from_matrix(change) for change in changes]
        rows = [zip(changes, jacobian[len(plain) :], strict=True) for jacobian in equations.jacobian]
        return stacked([summed(gauss, [c.times(factor) for c, factor in row if factor.any()]) for row in rows])

    def _end(self, end: End, side: int) -> End:
        return (
            projection(far_field(self.wave.setting, end.far.state, end.far.sides), side)
            if isinstance(end, Projection)
            else end
        )

    def _at_fixed_places(self, sample: Linearised, z: Array, compartment: int) -> Linearised:
        curve, places = self.wave.curve, self.wave.pieces.places
        slopes, parts = curve(z, 1)[:, compartment], [sample]
        for k, peak in enumerate(np.eye(len(places))):
            shifts = self.wave.shifts(z, peak)
            parts.append(Linearised(z, np.arange(len(z)), np.full(len(z), curve.values.size + k), -slopes * shifts))
        return summed(sample.value, parts)

    def _delayed(self, variable: int, delay: float) -> Linearised:
        wave, equations = self.wave, self._equations
        source, shift, places = wave.setting.numerics.sources[variable], wave.speed * delay, wave.pieces.places

        def earlier(z: Array) -> Linearised:
            return self._at_fixed_places(equations.looked_up(z - shift, source), z - shift, source)

        past = earlier(wave.curve.gauss)
        parts = [past.times(row) for row in equations.jacobian[:, variable]]
        parts.append(constant(np.zeros(len(self._interior.value) - equations.rates.size - len(places))))
        if places.size:
            parts.append(earlier(places).times(equations.switch_terms[2][variable]))
        return stacked(parts)

    def at(self, growth: complex) -> Linearised:
        terms = [
            (1 + 0j, self._interior),
            (-growth, self.mass),
            *((np.expm1(-growth * tau), part) for tau, part in self.delayed),
        ]
        if self.has_waits:
            terms += [(1, self._convolved(growth)), (-1, self._convolved(0.0))]
        interior = summed(
            self._interior.value, [part._replace(weights=factor * part.weights) for factor, part in terms]
        )
        return stacked([interior, self._conditions(growth)])

    def solver(self, growth: complex) -> Callable[[Array], Array]:
        """Given a real number, and not a complex one, it takes and gives real vectors."""
        equations = self.at(complex(growth))
        if isinstance(growth, float):
            equations = equations._replace(weights=equations.weights.real)
        return factorised(equations, self.units)

    @cached_property
    def matrices(self) -> list[csr_array]:
        """The mass, and then each delayed part."""
        return [part.matrix(len(self.units)) for part in (self.mass, *(part for _, part in self.delayed))]

    def slope(self, growth: complex, vector: Array) -> Array:
        """dT/dlambda times a vector."""
        mass, *delayed = self.matrices
        result, nudge = -(mass @ vector).astype(complex), 1e-6 / self.wave.setting.time
        for (delay, _), matrix in zip(self.delayed, delayed, strict=True):
            result -= delay * np.exp(-growth * delay) * (matrix @ vector)
        if self.has_waits:
            result += self._change_of_convolutions(growth) @ vector
        for sign, ends in ((1, self._conditions(growth + nudge)), (-1, self._conditions(growth))):
            np.add.at(result, len(self._interior.value) + ends.rows, sign * ends.weights * vector[ends.columns] / nudge)
        return result

    def _change_of_convolutions(self, growth: complex) -> csr_array:
        if self._latest[0] != growth:
            nudge = 1e-6 / self.wave.setting.time
            after, before = (self._convolved(at).matrix(len(self.units)) for at in (growth + nudge, growth))
            self._latest = growth, (after - before) / nudge
        return self._latest[1]

    def _conditions(self, growth: complex) -> Linearised:
        return stacked([end.conditions(self.wave.curve, self.wave.speed, growth) for end in self.ends])


def _interior_values(wave: DiscreteWave) -> Array:
    return stacked(Collocation(wave, derive=False).interior()).value

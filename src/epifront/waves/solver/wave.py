"""A wave, or a guess at one, together with the conditions that it must meet."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.waves.solver.convolution import convolved, resting, weights_at
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import End, Given, Projection
from epifront.waves.solver.pieces import Pieces, find_pieces
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.setting import Setting
from epifront.waves.solver.tails import NonlocalTail

DEEPEST_TROUGH = 1e-30
DEEPEST_TAIL = 1e-80


@dataclass(frozen=True)
class DiscreteWave:
    """The phase condition is that the lead compartment has `level` at z = 0.

    With `free_speed` the speed is an unknown. If it must exceed `least_speed`, the unknown is the square root of the
    excess, in which the steep tail is smooth. A `pin`, a place and a value of the lead compartment, picks one wave of
    a family in place of its speed.
    """

    setting: Setting
    curve: Curve
    speed: float
    pieces: Pieces
    ahead: End
    behind: End
    level: float | None
    free_speed: bool = False
    least_speed: float | None = None
    pin: tuple[float, float] | None = None

    @cached_property
    def variables(self) -> Array:
        """At the nodes. Convolutions are left out unless a switch needs them."""
        if not self.setting.numerics.conditions:
            return variables_at(self.setting, self.curve, self.speed, self.curve.nodes)
        return self.exact_variables(self.curve.nodes)

    def exact_variables(self, z: Array) -> Array:
        """The compartments, the delayed terms and the convolutions."""
        setting, numerics = self.setting, self.setting.numerics
        if not numerics.system.convolutions:
            return variables_at(setting, self.curve, self.speed, z)
        at_z = variables_at(setting, self.curve, self.speed, z)
        weights, parts = self.weights_at(z), zip(numerics.system.convolutions, self.departures, strict=True)
        found = np.array([weights(convolution.distribution) @ departure for convolution, departure in parts])
        return np.vstack([at_z, resting(numerics, setting.ahead)[:, None] + found])

    @cached_property
    def departures(self) -> Array:
        """What each convolution acts on, less its value ahead, at the Gauss points of all that it can read."""
        setting, gauss = self.setting, self.curve.gauss
        if not setting.numerics.system.convolutions:
            return self.earlier_departures
        variables, earlier = variables_at(setting, self.curve, self.speed, gauss), self.earlier_departures
        sides, weights = self.pieces.at(gauss), self.weights_at(gauss)
        return np.c_[earlier, convolved(setting.numerics, setting.ahead, variables, sides, weights, None, earlier)[1]]

    @property
    def earlier_departures(self) -> Array:
        if isinstance(self.ahead, Given):
            return self.ahead.departures
        return np.zeros((len(self.setting.numerics.system.convolutions), 0))

    def weights_at(self, z: Array, growth: complex = 0.0) -> Callable[[int], csr_array]:
        """Of the Gauss points in each of the model's distributions, for the wave or a disturbance that grows."""

        def weights(index: int) -> csr_array:
            curve, tail = self.curve, self.ahead
            if isinstance(tail, Given):
                curve, tail = tail.earlier.then(curve), tail.tail
            assert isinstance(tail, NonlocalTail)
            operator, ahead = self.setting.numerics.distributions[index], partial(tail.continuation, self.speed)
            factor, rate = (-self.speed, growth) if operator.waits else (1.0, 0.0)
            return weights_at(curve, z, operator.density, factor, self.setting.length, ahead, rate)

        return weights

    def with_pieces(self, pieces: Pieces) -> "DiscreteWave":
        """On a mesh that has a break at each change."""
        breaks, widths = self.curve.breaks, self.curve.widths
        if np.isin(pieces.places, breaks).all():
            return replace(self, pieces=pieces)
        room = 0.3 * np.minimum(np.r_[0.0, widths], np.r_[widths, 0.0])
        keep = np.abs(breaks[:, None] - pieces.places).min(axis=1) >= room
        return replace(self, pieces=pieces, curve=self.curve.on(np.union1d(breaks[keep], pieces.places)))

    def shifts(self, z: Array, changes: Array) -> Array:
        """How far the mesh moves at z if the switches move so far. The ends stay, and so does a sharp edge."""
        fixed = [*self.curve.breaks[[0, -1]], 0.0] if self.setting.is_sharp else self.curve.breaks[[0, -1]]
        anchors, moves = np.r_[self.pieces.places, fixed], np.r_[changes, np.zeros(len(fixed))]
        order = np.argsort(anchors)
        return np.interp(z, anchors[order], moves[order])

    def located(self, kinks: bool) -> "DiscreteWave":
        pieces = find_pieces(self.setting, self.curve.nodes, self.variables, 1e-9, self.pieces)
        return self.with_pieces(pieces if kinks else pieces.jumps_only(self.setting))

    def part(self, first: int, last: int | None = None) -> "DiscreteWave":
        curve = self.curve.part(first, last)
        return replace(self, curve=curve, pieces=self.pieces.between(*curve.breaks[[0, -1]]))

    @cached_property
    def scales(self) -> Array:
        """What errors are measured against, by element and compartment.

        Infection that will grow again is followed in relative terms: in the tail ahead, and in troughs of the wake.
        """
        setting, values = self.setting, self.curve.by_element
        sizes, heights, is_ahead = setting.sizes, np.abs(values).max(axis=1), self.curve.breaks[:-1, None] < 0
        tracked = setting.dynamics.free.infected & ~setting.absent & (HELD not in self.pieces.sides)
        # A strain that is not in the wave has no troughs, even when a disturbance may bring it.
        tracked = tracked & (heights.max(axis=0) > DEEPEST_TROUGH**0.5 * sizes)
        if setting.numerics.system.convolutions:
            # An integral is taken as a departure from its value ahead, whose rounding hides a deep trough.
            tracked = tracked & (setting.ahead == 0)
        if isinstance(self.behind, Projection):
            tracked = tracked & (self.behind.far.state > 0)
        wake = heights + sizes * np.where(tracked, 1e-5 * DEEPEST_TROUGH, 1e-4)
        rise = np.abs(setting.rise(values)).max(axis=1, keepdims=True) / sizes[setting.lead]
        tail = np.abs(values - setting.ahead).max(axis=1) + sizes * (rise + 1e-20 * DEEPEST_TAIL)
        if setting.is_sharp:
            # The layer at the edge is as high as the level that pins it.
            layer = sizes * (self.level or sizes[setting.lead]) / sizes[setting.lead]
            tail = tail + layer
            wake = np.where(self.curve.breaks[:-1, None] < setting.length, np.minimum(wake, heights + layer), wake)
        elif not setting.unstable:
            tail = tail + sizes * setting.threshold
        scales = np.minimum(sizes, np.where(is_ahead, tail, wake))
        return np.maximum(scales, 1e-4 * heights)

    @cached_property
    def node_scales(self) -> Array:
        return np.vstack([np.repeat(self.scales, self.curve.element.degree, axis=0), self.scales[-1:]])

    @property
    def is_overtaken(self) -> bool:
        """Whether something drifts into the front from behind, so that its speed depends on the whole wake."""
        numerics = self.setting.numerics
        return not numerics.is_even and bool(numerics.transport.velocities(self.curve.values[-1]).max() > self.speed)

    def is_positive(self, slack: float = 1e-6) -> bool:
        return bool((self.curve.by_element.min(axis=1) >= -slack * self.scales).all())


def variables_at(setting: Setting, curve: Curve, speed: float, z: Array) -> Array:
    numerics = setting.numerics
    lags = [
        sum(weight * curve(z - speed * ago)[:, source] for ago, weight in operator.quadrature())
        for source, operator in zip(numerics.sources[numerics.size :], numerics.direct_memory, strict=True)
    ]
    return np.vstack([curve(z).T, *lags])

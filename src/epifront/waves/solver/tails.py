"""The ends of a wave with kernels or distributed delays.

Near a state at rest there are then infinitely many modes exp(nu z). Only the leading ones shape the tail ahead, so it
is continued beyond the mesh by those, and the rest are left to the mesh, where they die away. Behind, the wave is
followed until it is flat.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.local.characteristic import LinearSystem
from epifront.local.stability import leading_mode
from epifront.waves.solver.convolution import resting
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import AHEAD, Projection
from epifront.waves.solver.farfield import FarField
from epifront.waves.solver.linearised import Linearised, added, at_end, extrapolated, sampled, stacked
from epifront.waves.solver.setting import NoSolution, Setting

# In units of the front's own steepness: where real roots are sought, and from where Newton's method seeks the others.
_REAL = np.geomspace(1e-5, 300, 60)
_ALL_BUT_A_POWER = 3e-4
# A mode outlasts a delay if it fades by less than this within the longest wait.
_OUTLASTS = 0.5
_SEEDS = np.outer(np.geomspace(0.01, 3, 6), np.exp(1j * np.array([0.0, 0.7, 1.35]))).ravel()


class LeadingModes(FarField):
    """It has the blocks of the compartments alone, and finds roots by their characteristic matrices."""

    def __init__(self, setting: Setting, state: Array, sides: Array) -> None:
        self._linearise(setting, state, sides)
        size, self.past = len(state), None
        self.origins, self.times = np.arange(size), np.zeros(size)
        self._drift = self.system.of_order(1)
        self._find_blocks(self.system.links, self.origins)
        self.parts = [self.system.part(block) for block in self.blocks]
        self.real_roots, self.leading = cache(self._real_roots), cache(self._leading)

    def __reduce__(self) -> tuple:
        return LeadingModes, (self.setting, self.state, self.sides)

    def surplus(self, speed: float) -> Array:
        """Whether each block keeps a wake from settling: it grows, or looks so far that its tail is a power."""
        slowest = np.array([abs(self.leading(label, speed, -1)) for label in range(len(self.parts))])
        # Slow births make as shallow a tail, but one that outlasts every wait, and so is exponential.
        waits = [[density.panels.highs[-1] for op, _ in part.memory for density in op.waits] for part in self.parts]
        is_remembered = slowest * abs(speed) * [max(ends, default=0.0) for ends in waits] > _OUTLASTS
        is_power = is_remembered & (slowest * self.setting.length < _ALL_BUT_A_POWER)
        kernels = [[density for op, _ in part.kernels for density in op.displacements] for part in self.parts]
        is_power |= [not all(density.limits[0] < 0 for density in own) for own in kernels]
        return (self.grows | is_power).astype(int)

    def may_be_in_a_continuum(self, speed: float) -> bool:
        return True

    @cached_property
    def grows(self) -> Array:
        return np.array([leading_mode(part).root.real > 1e-9 / self.setting.time for part in self.parts])

    def _real_roots(self, label: int, speed: float, sign: int) -> Array:
        """The real rates nu of this sign, from the shallowest."""
        part, edge = self.parts[label], self.setting.edge
        grid = _REAL / self.setting.length
        if sign > 0:
            grid = np.r_[grid[grid < part.steepest], [part.steepest * (1 - 1e-12)] if part.steepest < grid[-1] else []]
        if sign > 0 and edge and self.blocks[label][0] in edge.members and self.state is self.setting.ahead:
            if not edge.drag and abs(edge.share(speed) - 1) < 1e-13:
                return np.full(2, edge.exponent.real)
            # This parts the two roots. A dragged edge has the shallow one itself, where no change of sign would show.
            grid = np.union1d(grid, edge.exponent.real * (1 + 1e-6 if edge.drag else 1))

        def determinant(rates: Array) -> Array:
            signs, logarithms = np.linalg.slogdet(part.characteristic(speed * sign * rates, sign * rates))
            return np.asarray(signs * np.exp(logarithms.clip(max=300) / len(part)))

        values = determinant(grid)
        crossings = np.flatnonzero(values[:-1] * values[1:] < 0)[:3]
        options = {"xtol": 1e-300, "rtol": 1e-15, "disp": False}
        return sign * np.array(
            [
                scipy.optimize.brentq(lambda r: determinant(np.array([r]))[0], *grid[k : k + 2], **options)
                for k in crossings
            ]
        )

    def _leading(self, label: int, speed: float, sign: int) -> complex:
        """Of all roots of this sign, real or not, the one that decays most slowly."""
        roots = [*self.real_roots(label, speed, sign)]
        if not self.parts[label].cooperative:
            roots += list(_newton(self.parts[label], speed, sign * _SEEDS / self.setting.length))
        roots = [root for root in roots if sign * root.real > _REAL[0] / self.setting.length]
        return complex(min(roots, key=lambda root: abs(root.real), default=np.inf))

    def front_rates(self, speed: float) -> tuple[complex, complex]:
        """The shallow and the steep rate of the lead's tail ahead. At a stable state there is only the steep one."""
        label, edge, usual = self.block_of(self.setting.lead), self.setting.edge, 3 / self.setting.length
        roots = self.real_roots(label, speed, 1)
        if not edge:
            return 0.0, roots[-1 if self.setting.unstable and len(roots) == 2 else 0] if len(roots) else usual
        shallow, steep = (
            roots[roots <= edge.exponent.real * (1 + 1e-9)],
            roots[roots >= edge.exponent.real * (1 - 1e-9)],
        )
        if edge.drag and len(roots):
            return roots[0], roots[1] if len(roots) > 1 else max(usual, 2 * roots[0])
        if len(shallow):
            return shallow[-1], steep[0] if len(steep) else max(usual, 2 * shallow[-1])
        seed = edge.exponent.real * (1 + 1j * np.sqrt(2 * abs(1 - edge.share(speed))))
        if not (found := _newton(self.parts[label], speed, np.array([seed]))).size:
            raise NoSolution("no exponential tail has this speed")
        return found[0], found[0].conjugate()


def _newton(part: LinearSystem, speed: float, rates: Array) -> Array:
    """On the determinant, from each of these. Only those that settle are given."""
    step = rates
    for _ in range(30):
        by_growth, by_decay = part.derivatives(speed * rates, rates)
        matrices = np.nan_to_num(part.characteristic(speed * rates, rates)) + 1e-300 * np.eye(len(part))
        try:
            step = 1 / np.trace(np.linalg.solve(matrices, speed * by_growth + by_decay), axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            return rates[np.abs(step) < 1e-6 * np.abs(rates)]
        step = np.nan_to_num(step, nan=1.0)
        rates = rates - step * np.minimum(1, 0.5 * np.abs(rates / step))
        if (np.abs(step) < 1e-12 * np.abs(rates)).all():
            break
    return rates[np.abs(step) < 1e-9 * np.abs(rates)]


@dataclass(frozen=True)
class NonlocalTail(Projection):
    """With any `extra`, the tail ahead has the shallow rate as well as the steep one."""

    far: LeadingModes

    @property
    def frees_the_lead(self) -> bool:
        return bool(np.any(self.extra))

    def moved_to(self, far: FarField) -> "NonlocalTail":
        assert isinstance(far, LeadingModes)
        return NonlocalTail(far, self.side, self.extra)

    def slowest(self, speed: float) -> Array:
        far, sign = self.far, 1 if self.side == AHEAD else -1
        roots = np.array([far.leading(label, speed, sign) for label in range(len(far.blocks))])
        if self.side == AHEAD and far.setting.unstable:
            # Other strains that grow are too slow to be here, and have only their steep tails.
            for label in np.flatnonzero(far.grows).tolist():
                roots[label] = [np.inf, *far.real_roots(label, speed, 1)[1:2]][-1]
            roots[far.block_of(far.setting.lead)] = far.front_rates(speed)[not self.frees_the_lead] or np.inf
        return roots

    def is_algebraic(self, speed: float, compartment: int) -> bool:
        return self.side == AHEAD and self.frees_the_lead and not self.far.front_rates(speed)[0]

    def continuation(self, speed: float, distances: Array) -> tuple[Array, Array]:
        """The tail beyond the mesh, for a unit value and for a unit slope at its end."""
        shallow, steep = self.far.front_rates(speed)
        if not self.frees_the_lead:
            return np.exp(steep.real * distances), np.zeros(len(distances))
        gap = steep - shallow
        between = (
            np.expm1(gap * distances) / gap
            if np.imag(gap)
            else distances * scipy.special.exprel(np.real(gap) * distances)
        )
        rising = np.exp(shallow * distances) * between
        return (np.exp(shallow * distances) - shallow * rising).real, rising.real

    def conditions(self, curve: Curve, speed: float, growth: complex = 0.0) -> Linearised:
        far, numerics = self.far, self.far.setting.numerics
        overtakes = numerics.transport.velocities(far.state) > speed
        bound = np.flatnonzero((numerics.diffuses | (overtakes != (self.side == AHEAD))) & (numerics.inertia > 0))
        level, slope, curvature = (at_end(curve, self.side, bound, order) for order in range(3))
        if self.side != AHEAD:
            return slope.minus(far.counter_slopes(speed)[bound])
        shallow, steep = far.front_rates(speed)
        if np.imag(steep) and not self.frees_the_lead:
            raise NoSolution("the tail oscillates, and cannot be split into a steep and a shallow part")
        # Hosts that move can have a slower tail of their own.
        own = [self._own_rate(far.block_of(index), speed) for index in bound.tolist()]
        leading, level = shallow if self.frees_the_lead else steep, level.minus(far.state[bound])
        first = np.array([rate if rate < np.real(leading) else leading for rate in own])
        parts = [slope, level.times(-first.real)]
        if self.frees_the_lead:
            parts = [curvature, slope.times(-(first + steep).real), level.times((first * steep).real)]
        return stacked(
            [added(parts), *(extrapolated(curve, AHEAD, index, slice(1)) for index in numerics.system.instant)]
        )

    def is_outreached(self, speed: float) -> bool:
        """Whether a kernel seeds the lead from the bulk, if only by a nonlinear term, beyond the reach of its tail."""
        setting, system = self.far.setting, self.far.setting.numerics.system
        state = np.r_[setting.ahead[setting.numerics.sources], resting(setting.numerics, setting.ahead)]
        gains = setting.numerics.jacobian(state)[
            self.far.blocks[self.far.block_of(setting.lead)], -len(system.convolutions) :
        ]
        used = [convolution for convolution, column in zip(system.convolutions, gains.T, strict=False) if column.any()]
        rate = np.real(self.far.front_rates(speed)[not self.frees_the_lead])
        return any(setting.numerics.distributions[c.distribution].steepest < rate * (1 - 1e-9) for c in used)

    def _own_rate(self, label: int, speed: float) -> float:
        far = self.far
        is_host = not far.setting.dynamics.free.infected[far.blocks[label]].any()
        return min(far.real_roots(label, speed, 1), default=np.inf) if is_host and far.parts[label].moves else np.inf

    def beyond(self, curve: Curve, speed: float, z: Array, compartment: int) -> Linearised:
        if self.side != AHEAD:
            return sampled(curve, z, compartment)
        rest, (by_value, by_slope) = self.far.state[compartment], self.continuation(speed, z - curve.breaks[0])
        value, slope = (sampled(curve, z, compartment, order) for order in (0, 1))
        return added([value.minus(rest).times(by_value), slope.times(by_slope)]).minus(-rest)


def far_field(setting: Setting, state: Array, sides: Array) -> FarField:
    return (LeadingModes if setting.numerics.is_nonlocal else FarField)(setting, state, sides)


def projection(far: FarField, side: int, extra: Array | int = 0) -> Projection:
    return NonlocalTail(far, side, extra) if isinstance(far, LeadingModes) else Projection(far, side, extra)

"""The linear speed of a periodic model: the least of lambda(nu)/nu, where lambda is the leading Floquet exponent of a
tail exp(-nu x) (Gartner and Freidlin 1979; Weinberger 2002). One block may drag another, as in `local.spreading`.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.edges import Drag
from epifront.local.feeding import feeds
from epifront.local.spreading import rising_root
from epifront.operators.density import Density
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.resolution import Level, Settled

_STRIDE, _MOST_STRIDES = 0.5, 30
# Of its peak: how far below zero the shape of a tail may be, by the error of a coarse mesh.
_UNDERSHOOT = 0.02
_LEAST_DRAG = 1e-8
# Meshes that serve one decay rate are trusted up to this multiple of it.
_TRUSTED = 1.7


@dataclass(frozen=True)
class PeriodicEdge:
    speed: float
    error: float
    decay: float
    tail: "PeriodicTail"
    drag: Drag | None = None

    @property
    def members(self) -> tuple[int, ...]:
        return tuple(self.tail.compartments.tolist())


class PeriodicTail:
    """The exponential tails of one block."""

    def __init__(self, dynamics: PeriodicDynamics, members: Array, at_rest: Settled) -> None:
        self.dynamics, self.members, self.at_rest = dynamics, members, at_rest
        self.compartments = members[members < dynamics.numerics.size]
        if abs(at_rest.value) < 10 * at_rest.error:
            self.at_rest = dynamics.settled(members, 0.0, start=at_rest.level)
        if self.at_rest.error > max(abs(self.at_rest.value), dynamics.rough_aim * dynamics.rate):
            raise ConvergenceError(
                "the rates change too much within a period for its growth to be found. Use simulate."
            )
        self.grows = self.at_rest.value > self.at_rest.error
        self._averaged = dynamics.averaged.free.linearisation.system.part(self.compartments)
        self.level = self.fine_level = Level()
        self._resolved = 0.0

    @cached_property
    def kernels(self) -> list[Density]:
        """Those by which anything infected reaches it."""
        dynamics, size = self.dynamics, self.dynamics.equations.size
        columns = {column for row, column in dynamics.slopes(Level()).rows if row in self.members and column >= size}
        channels = (dynamics.equations.channels[column - size] for column in sorted(columns))
        return [channel.displacement for channel in channels if channel.displacement]

    @cached_property
    def steepest(self) -> float:
        return float(np.min([np.inf, *(density.limits[1] for density in self.kernels)]))

    @cached_property
    def spreads(self) -> bool:
        """Whether it has exponential tails, and is not just carried along."""
        return bool(self._averaged.without_drift.moves or np.ptp(self._averaged.velocities))

    @property
    def drifts(self) -> bool:
        return bool(self.dynamics.resolution.carried[self.compartments].any())

    def reach(self, time: float) -> float:
        return float(
            self._averaged.without_drift.reaches(time).max(initial=0) + np.ptp(self._averaged.velocities) * time
        )

    def growth(self, decay: float) -> float:
        if decay > _TRUSTED * self._resolved:
            self.resolve(decay)
        return self.dynamics.exponent(self.members, decay, self.level)

    def resolve(self, decay: float) -> None:
        """Make the meshes fine enough for a search near this decay rate."""
        self._resolved = max(self._resolved, decay)
        self.level = self.dynamics.settled(self.members, decay, self.dynamics.rough_aim, self.level).level

    @cached_property
    def own(self) -> PeriodicEdge | None:
        if not (self.grows and self.spreads and self.steepest > 0):
            return None
        widest = max((np.abs(density.nodes.places).max() for density in self.kernels), default=0.0)
        decay = min(1 / self.reach(1 / self.at_rest.value), self.steepest / 2, 100 / widest if widest else np.inf)
        self.resolve(decay)
        searched = None
        while searched != self.level:
            searched, decay = self.level, self._least(decay)
            self.resolve(decay)
        self._require_positive(decay)
        growth = self.dynamics.settled(self.members, decay, start=self.level)
        self.fine_level = growth.level
        quadrature = sum(density.error(decay) for density in self.kernels) * self.dynamics.rate
        misplaced = (4 * self.dynamics.rough_aim) ** 2 * (abs(growth.value) + self.at_rest.value)
        if decay > self.steepest * (1 - 10 * self.dynamics.rough_aim):
            misplaced = 10 * self.dynamics.rough_aim * (abs(growth.value) + self.at_rest.value)
        return PeriodicEdge(growth.value / decay, (growth.error + quadrature + misplaced) / decay, decay, self)

    def _least(self, guess: float) -> float:
        def speed(place: float) -> float:
            return self.growth(decay := guess * float(np.exp(place))) / decay

        place, limit = 0.0, np.log(self.steepest / guess)
        for _ in range(_MOST_STRIDES):
            low, high = place - _STRIDE, min(place + _STRIDE, (place + limit) / 2)
            if speed(high) < speed(place) and limit - high > self.dynamics.rough_aim:
                place = high
            elif speed(low) < speed(place):
                place = low
            elif speed(high) <= speed(place):
                return guess * float(np.exp(high))
            else:
                # Shifted by one, since the tolerance is relative.
                bracket, options = (1 + low - place, 1, 1 + high - place), {"xtol": self.dynamics.rough_aim}
                found = scipy.optimize.minimize_scalar(lambda s: speed(s - 1 + place), bracket=bracket, options=options)  # noqa: B023
                return guess * float(np.exp(found.x - 1 + place))
        raise ConvergenceError(
            f"the leading edge is ever slower the steeper it is, and comes to about {speed(place):.4g}. So it is when "
            "each generation goes as far as its kernel reaches, or a gap cannot be crossed. Use simulate."
        )

    def _require_positive(self, decay: float) -> None:
        """Otherwise the least over real decay rates need not be the speed."""
        period_map = self.dynamics.period_map(self.members, decay, self.level)
        mode, torus = period_map.modes()[0], self.dynamics.resolution.torus(self.level)
        shape = period_map.course(mode)[0][:, : len(self.compartments)]
        turned = abs(mode.exponent.imag) * torus.time.period
        if turned > 1e-6 or (shape.min(axis=(0, 2)) < -_UNDERSHOOT * np.abs(shape).max(axis=(0, 2))).any():
            gap = "If nothing can cross a part of the habitat, it is blocked there. " if torus.cell.mesh else ""
            raise ConvergenceError(
                f"no leading edge was found that stays positive, so the speed is not known. {gap}Use simulate."
            )

    @cached_property
    def unaided(self) -> float:
        """Its speed by itself, if it grows."""
        if self.own or not self.drifts:
            return self.own.speed if self.own else 0.0
        if self.dynamics.periods.space:
            raise ConvergenceError(
                "infection is only carried through the patches, with no exponential edge. Use simulate."
            )
        return float(self._averaged.velocities.max())

    def shallow(self, speed: float) -> float:
        """The lower decay rate at which a block that grows keeps this speed."""
        if not self.own:
            return self.at_rest.value / (speed - self.unaided) if speed > self.unaided else np.inf
        double = self.own.decay
        if self.growth(double) >= speed * double:
            return double
        low = double * min(0.5, self.at_rest.value / (2 * abs(speed) * double + self.at_rest.value))
        while self.growth(low) < speed * low:
            low /= 4
        return float(
            scipy.optimize.brentq(lambda decay: self.growth(decay) - speed * decay, low, double, xtol=1e-11 * low)
        )

    def steep(self, speed: float, most: float) -> float:
        """The higher one, or for a block that fades the only one. Infinite if that is above `most`."""
        least = self.own.decay if self.own else 1e-6 * most
        high = min(most, self.steepest * (1 - 1e-3))
        if not self.spreads or high <= least:
            return np.inf if most <= self.steepest else self.steepest
        if self.growth(least) >= speed * least:
            return least
        top = min(1.5 * least if self.own else high / 4, high)
        while self.growth(top) < speed * top:
            if top == high:
                return np.inf if most <= self.steepest else self.steepest
            least, top = top, min(2 * top, high)
        return float(
            scipy.optimize.brentq(lambda decay: self.growth(decay) - speed * decay, least, top, xtol=1e-9 * top)
        )

    def curvature(self, decay: float) -> float:
        """Half that of its growth rate, which is the rate at which the tail's shape diffuses."""
        step = min(0.05 * decay, (self.steepest - decay) / 4)
        return (self.growth(decay + step) - 2 * self.growth(decay) + self.growth(decay - step)) / (2 * step**2)

    def swing(self, decay: float) -> float:
        """How far a mark on the tail runs to and fro against the tail's own level, through the seasons."""
        if not self.dynamics.periods.time:
            return 0.0
        sizes, nearby = [], decay * (1 - 1e-3)
        self.growth(decay)
        for rate in (decay, nearby):
            period_map = self.dynamics.period_map(self.members, rate, self.level)
            if not (modes := period_map.modes()):
                return 0.0
            edges = self.dynamics.resolution.torus(self.level).time.edges
            sizes.append(period_map.course(modes[0])[1] - modes[0].exponent.real * edges[1:])
        return float(np.ptp((sizes[0] - sizes[1]) / (decay - nearby) - sizes[0] / decay))


class PeriodicInvasion:
    """Of the disease-free state by all the infected together."""

    def __init__(self, dynamics: PeriodicDynamics) -> None:
        self.tails = [PeriodicTail(dynamics, *pair) for pair in zip(dynamics.blocks, dynamics.growths, strict=True)]
        free, groups = dynamics.averaged.free, [tail.compartments for tail in self.tails]
        self._feeds = feeds(dynamics.averaged.numerics, free.state, free.linearisation, groups)
        self._dynamics = dynamics

    def _upstream(self, label: int) -> list[int]:
        found = [label]
        for target in found:
            found += sorted({k for feed in self._feeds if feed.target == target for k, _ in feed.powers} - set(found))
        return found

    def _arrivals(self, label: int) -> list[Density]:
        """The kernels by which a block is reached, which may act on an expression in another."""
        averaged = self._dynamics.averaged.free.linearisation.system
        rows, columns = self.tails[label].compartments, np.flatnonzero(self._dynamics.infected)
        return [d for op, matrix in averaged.kernels if matrix[np.ix_(rows, columns)].any() for d in op.displacements]

    @cached_property
    def fat_tails(self) -> list[tuple[float, Density]]:
        """The growth rate of each block that grows, with each kernel that seeds it and has no exponential moment."""
        return [
            (tail.at_rest.value, density)
            for label, tail in enumerate(self.tails)
            for source in (self._upstream(label) if tail.grows else ())
            for density in self._arrivals(source)
            if not density.limits[1] > 0
        ]

    def _source_decay(self, label: int, speed: float, most: float) -> float:
        upstream = self._upstream(label)
        decays = {k: np.inf if k == label else self.tails[k].steep(speed, most) for k in upstream}
        for k in upstream:
            decays[k] = min([decays[k], *(density.limits[1] for density in self._arrivals(k))])
        for _ in upstream:
            for feed in self._feeds:
                if feed.target in decays:
                    decays[feed.target] = min(decays[feed.target], sum(power * decays[k] for k, power in feed.powers))
        return decays[label]

    def _dragged(self, label: int, least: float, scale: float) -> PeriodicEdge | None:
        """None unless its sources drive the block faster than `least`."""
        tail, sources = self.tails[label], [self.tails[k] for k in self._upstream(label)[1:]]

        def surplus(gain: float) -> float:
            if (shallow := tail.shallow(least + gain)) == np.inf:
                return -1.0
            return min(self._source_decay(label, least + gain, 2 * shallow) / shallow - 1, 1.0)

        if not (tail.grows and sources) or surplus(_LEAST_DRAG * scale) >= 0:
            return None
        involved = [other for other in (tail, *sources) if other.spreads]
        for _ in range(2):
            gain = rising_root(lambda gain: surplus(max(gain, _LEAST_DRAG * scale)), 0.05 * scale, 1e-10)
            decay, errors = tail.shallow(least + gain), []
            levels = [other.level for other in involved]
            for other in involved:
                if decay < other.steepest:
                    _, error, other.level = self._dynamics.settled(other.members, decay, start=other.level)
                    errors.append(error)
            if levels == [other.level for other in involved]:
                break
        drag = Drag(tail.unaided, tuple(sorted(int(index) for other in sources for index in other.compartments)))
        return PeriodicEdge(least + gain, 4 * sum(errors) / decay + _LEAST_DRAG * scale, decay, tail, drag)

    @cached_property
    def edge(self) -> PeriodicEdge | None:
        """The fastest, if any block grows and spreads."""
        if self.fat_tails or not (growing := [tail for tail in self.tails if tail.grows]):
            return None
        edges = [tail.own for tail in growing if tail.own]
        scale = max(
            other.reach(1 / tail.at_rest.value) * tail.at_rest.value for tail in growing for other in self.tails
        )
        least = max(tail.unaided for tail in growing)
        edges += filter(None, (self._dragged(label, least, scale) for label in range(len(self.tails)) if scale))
        fastest = max(edges, key=lambda edge: edge.speed, default=None)
        return fastest if fastest and fastest.speed >= least else None


invasion_of = lru_cache(maxsize=16)(PeriodicInvasion)

"""The leading edges of all the blocks that invade one state, where one may drag another along.

At a speed c, a block's tail exp(-nu (x - c t)) keeps up only if nu lies between two rates, the shallow and the steep
one. Left to itself the tail is steep. A source with a tail that is shallower than the shallow rate drives the block
faster than c, so the speed is the least at which no source does. A source may be a block upstream (anomalous spreading:
Weinberger, Lewis and Li 2007; Biggins 2012), or what the block has grown to ahead of an earlier front (nonlocal
pulling: Girardin and Lam 2019).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.characteristic import LinearSystem
from epifront.local.edges import Drag, Edge, own_edge
from epifront.local.feeding import feeds
from epifront.local.linearisation import Linearisation
from epifront.local.stability import leading_mode
from epifront.operators.base import Memory

# Dragging by less than this share of the speed is within the error of the unaided speed.
_LEAST_DRAG = 1e-11
# Decay rates and speeds are sought within this many factors of e of a first guess.
_SEARCH_RANGE = 60
# Beside a double root, decay rates differ by the square root of the least drag. Within this they count as equal.
_TIE = 2e-5


@dataclass(frozen=True)
class Forerunner:
    """An earlier front. Seen from it, each compartment fades like exp(-fading t); infinite if it plays no part."""

    speed: float
    fading: Array


def rising_root(function: Callable[[float], float], guess: float, tolerance: float = 1e-15) -> float:
    """The positive root of a function that is negative below it. Zero or infinite if it is out of range."""
    low = high = centre = np.log(guess)
    while function(np.exp(low)) > 0:
        low, high = low - 1, low
        if low < centre - _SEARCH_RANGE:
            return 0.0
    while function(np.exp(high)) <= 0:
        low, high = high, high + 1
        if high > centre + _SEARCH_RANGE:
            return np.inf
    return float(scipy.optimize.brentq(function, np.exp(low), np.exp(high), xtol=1e-300, rtol=tolerance, disp=False))


def _highest(function: Callable[[float], float], guess: float) -> tuple[float, float]:
    """The place and the height of the top of a function that has one hump over the positive numbers."""
    place = guess
    for factor in (2.0, 0.5):
        for _ in range(_SEARCH_RANGE):
            if function(factor * place) <= function(place):
                break
            place *= factor
    span, options = (place / 2, 2 * place), {"xatol": 1e-8 * place}
    top = scipy.optimize.minimize_scalar(lambda decay: -function(decay), bounds=span, method="bounded", options=options)
    return float(top.x), -float(top.fun)


class Tail:
    """The exponential tails of one irreducible block."""

    def __init__(self, members: Array, block: LinearSystem) -> None:
        self.members, self.block, self.own = members, block, own_edge(members, block)
        self.moves = block.moves

    @cached_property
    def grows(self) -> bool:
        return leading_mode(self.block).grows and not (self.own and self.own.oscillates)

    def growth(self, decay: float) -> float:
        return self.block.rightmost(decay).real

    def decay_of(self, speed: float) -> float:
        """A first guess at the decay rate of what travels at this speed."""
        if not self.moves:
            return np.inf
        spread, relative = self.block.of_order(2).max(), np.abs(speed - self.block.velocities).max()
        time = 1 / (self.block.couplings.max() or 1.0)
        return relative / (2 * spread) if spread and relative else 1 / self.block.reaches(time).max()

    @property
    def unaided(self) -> float:
        """Its speed by itself, if it grows."""
        return self.own.speed if self.own else float(self.block.velocities.max())

    def shallow(self, speed: float) -> float:
        """For a block that grows, at no less than its own speed."""
        if not self.own:
            if speed <= self.unaided:
                return np.inf
            guess = self.growth(0.0) / (speed - self.unaided)
            return rising_root(lambda decay: speed * decay - self.growth(decay), guess) if self.moves else guess
        double = self.own.exponent.real
        return rising_root(lambda decay: 1.0 if decay > double else speed * decay - self.growth(decay), double)

    def steep(self, speed: float) -> float:
        if not self.moves:
            return np.inf
        double = self.own.exponent.real if self.own else 0.0
        guess = double or 2 * self.decay_of(speed)
        return rising_root(lambda decay: -1.0 if decay < double else self.growth(decay) - speed * decay, guess)

    def fading(self, speed: float) -> tuple[float, float]:
        """The decay rate of what travels at this speed, and how fast that fades."""
        return _highest(lambda decay: speed * decay - self.growth(decay), self.decay_of(speed))

    def behind(self, speed: float, fading: float) -> float:
        """The decay rate behind an earlier front at which it fades so fast; infinite if that leaves no mark."""
        if not (self.moves and 0 <= fading < np.inf) or self.growth(0.0) + fading <= 0:
            return np.inf
        top, unaided = self.fading(speed)
        if unaided <= fading:
            return np.inf
        return rising_root(lambda decay: 1.0 if decay > top else speed * decay - self.growth(decay) - fading, top)


def _with_followed(among: Array, system: LinearSystem) -> Array:
    """A flux that does not vanish with its own compartment ties that to the others, however faint it is."""
    if not any(matrix[among][:, ~among].any() for _, matrix in system.movement):
        return among
    tied = [members for members, _ in system.blocks if among[members].any()]
    return np.isin(np.arange(len(among)), np.concatenate(tied))


class Invasion:
    """Of a state by the compartments `among`, all introduced together."""

    def __init__(
        self,
        numerics: Numerics,
        state: Array,
        linearisation: Linearisation,
        among: Array,
        forerunner: Forerunner | None = None,
    ) -> None:
        indices, system = linearisation.moving(_with_followed(among, linearisation.system))
        self.tails = [Tail(indices[members], block) for members, block in system.blocks] if len(system) else []
        self._size, self._forerunner = numerics.size, forerunner
        self._system, self._indices = system, indices
        self._feeds = feeds(numerics, state, linearisation, [tail.members for tail in self.tails])

    def _upstream(self, label: int, linear: bool = False) -> list[int]:
        """The block, and then all that feed it, directly or not."""
        found = [label]
        for target in found:
            feeding = [feed for feed in self._feeds if feed.target == target and (feed.is_linear or not linear)]
            found += sorted({source for feed in feeding for source, _ in feed.powers}.difference(found))
        return found

    @cached_property
    def _inherited(self) -> Array:
        """For each block, the decay rate that it has from the open ground ahead of the forerunner."""
        decays, first = np.full(len(self.tails), np.inf), self._forerunner
        for label, tail in enumerate(self.tails) if first else ():
            assert first
            fading = min(first.fading[self.tails[k].members].min() for k in self._upstream(label, linear=True))
            decays[label] = tail.behind(first.speed, fading)
        # Whatever a kernel brings has a tail that is no steeper than its own.
        for label, operator in self._arrivals:
            decays[label] = min(decays[label], operator.steepest)
        return decays

    @cached_property
    def _arrivals(self) -> list[tuple[int, Memory]]:
        """Each block, with each kernel by which something reaches it."""
        rows = [np.isin(self._indices, tail.members) for tail in self.tails]
        return [(k, op) for op, matrix in self._system.kernels for k, own in enumerate(rows) if matrix[own].any()]

    @cached_property
    def fat_tails(self) -> list[tuple["Tail", Memory]]:
        """Each block that grows, with each kernel that seeds it and has no exponential moment, or cannot be judged."""
        fat = [(label, operator) for label, operator in self._arrivals if not operator.steepest > 0]
        return [
            (tail, operator)
            for source, operator in fat
            for label, tail in enumerate(self.tails)
            if source in self._upstream(label, linear=True) and leading_mode(tail.block).grows
        ]

    def _source_decay(self, label: int, speed: float) -> float:
        """The decay rate of the shallowest source of a block, in the frame of this speed."""
        upstream = self._upstream(label)
        decays = {k: min(self.tails[k].steep(speed), self._inherited[k]) for k in upstream[1:]}
        decays[label] = self._inherited[label]
        for _ in upstream:
            for feed in self._feeds:
                if feed.target in decays:
                    supplied = sum(power * decays[source] for source, power in feed.powers)
                    decays[feed.target] = min(decays[feed.target], supplied)
        return decays[label]

    @cached_property
    def edges(self) -> list[Edge]:
        """One for each block that spreads."""
        if self.fat_tails:
            return []
        found = (self._dragged(label) or tail.own for label, tail in enumerate(self.tails))
        return [edge for edge in found if edge]

    def _dragged(self, label: int) -> Edge | None:
        """None unless the block outruns both its own speed and those of all its sources."""
        tail, sources = self.tails[label], [self.tails[k] for k in self._upstream(label)[1:]]
        if not (sources or self._inherited[label] < tail.block.steepest) or not tail.grows:
            return None
        # Speeds are taken from that of its slowest drift, so that they are positive.
        frame, rate = float(tail.block.velocities.min()), tail.growth(0.0)
        unaided = [tail.unaided, *(other.own.speed for other in sources if other.own)]
        least = (max(unaided) - frame) * (1 + _LEAST_DRAG)

        def surplus(speed: float) -> float:
            if speed < least or (shallow := tail.shallow(frame + speed)) == np.inf:
                return -1.0
            return min(self._source_decay(label, frame + speed) / shallow - 1, 1.0)

        guess = least or rate * max(other.block.reaches(1 / rate).max(initial=0) for other in (tail, *sources))
        # In a tie with a faster source, the block still gains on that, by a logarithm of time.
        may_tie = not tail.own or tail.own.speed - frame < least * (1 - _TIE)
        margin = surplus(least) if least else -1.0
        if not guess or margin >= _TIE * may_tie:
            return None
        relative = rising_root(surplus, guess) if margin < 0 else least
        speed, decay = frame + relative, tail.shallow(frame + relative)
        if not tail.own and speed - tail.unaided < _TIE * guess:
            return None
        # A dragged source moves as fast as this, and is then the edge.
        if any(self._outruns(k, speed - _LEAST_DRAG * relative) for k in self._upstream(label, linear=True)[1:]):
            return None
        noise = max(other.block.root_error(other.growth(decay), decay) for other in (tail, *sources))
        by_itself = self._inherited[label] <= decay * (1 + 1e-9)
        drag = Drag(
            tail.unaided, () if by_itself else tuple(sorted(int(index) for other in sources for index in other.members))
        )
        members = tuple(tail.members.tolist())
        return Edge(speed, noise / decay + 2 * _LEAST_DRAG * relative, decay, speed * decay, tail.block, members, drag)

    @cached_property
    def carried(self) -> float | None:
        """The speed of the fastest block that grows with no exponential edge: 0 if it does not move at all."""
        return max((tail.unaided for tail in self.tails if not tail.own and tail.grows), default=None)

    def _outruns(self, label: int, speed: float) -> bool:
        return self.tails[label].grows and self._source_decay(label, speed) < self.tails[label].shallow(speed)

    def forerunner(self, speed: float, left_behind: Array) -> Forerunner:
        """A front of this speed into the state, as those compartments see it that it leaves behind."""
        fading = np.full(self._size, np.inf)
        for label, tail in enumerate(self.tails):
            upstream = self._upstream(label, linear=True)
            if left_behind[tail.members].all() and any(self.tails[k].moves for k in upstream):
                fading[tail.members] = self._fading(upstream, speed)
        return Forerunner(speed, fading)

    def _fading(self, chain: list[int], speed: float) -> float:
        def fading(decay: float) -> float:
            return speed * decay - max(self.tails[k].growth(decay) for k in chain)

        top, most = _highest(fading, min(self.tails[k].decay_of(speed) for k in chain))
        steepest = self._inherited[chain].min()
        return most if top <= steepest else fading(steepest)

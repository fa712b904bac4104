"""The scales of a periodic front, and from them its start and the window of each run."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.local.scales import model_scales
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.edges import PeriodicTail
from epifront.periodic.march import Accuracy
from epifront.waves.periodic.run import Setting, Start


class Refinement(NamedTuple):
    """Nodes in an element, and parts of its first width; the window in lengths; states kept of the past in one time."""

    nodes: int
    parts: float
    ahead: float
    behind: float
    tolerance: float
    kept: int
    # As a share of the speed: an error that it does not exceed where the front is resolved.
    error: float


COARSE = Refinement(5, 1, 9, 6, 3e-6, 6, 5e-4)
FINER = (
    Refinement(7, 1, 13, 9, 3e-8, 12, 1e-5),
    Refinement(8, 1.15, 16, 12, 6e-9, 17, 1e-6),
    Refinement(8, 1.7, 21, 16, 1e-9, 28, 3e-7),
    Refinement(8, 2.6, 27, 21, 1e-10, 48, 1e-7),
    Refinement(8, 5, 30, 24, 1e-10, 90, 1e-7),
)
# In lengths of the front: the first width of elements, and the furthest that diffusion is taken to be felt.
_WIDTH, _FURTHEST = 3.0, 5.0
# Speeds are relative to no less than this share of the front's length over its time.
SLOWEST = 1e-2


class Plan:
    """For the front that the compartments of these `tails` lead, from a region with the densities `seed`.

    It is about `length` wide and changes in about `time`. `edge` is its own leading edge, if it has one.
    """

    def __init__(self, dynamics: PeriodicDynamics, tails: list[PeriodicTail], seed: Array) -> None:
        self.dynamics, self.tails, self._seed = dynamics, tails, seed
        self.edge = tails[0].own if len(tails) == 1 else None
        scales = model_scales(dynamics.averaged)
        self.sizes, self.length, self.time = np.maximum(scales.densities, seed), scales.length, scales.time
        if dynamics.periods.generations:
            widths = [channel.displacement.width for channel in dynamics.equations.channels if channel.displacement]
            self.length, self.time = max(widths) * max(1.0, scales.time / 2) ** 0.5, max(1.0, scales.time)
        if edge := self.edge:
            self.length = min(self.length, 1 / edge.decay)
            self.time = min(self.time, max(1 / edge.tail.at_rest.value, float(dynamics.periods.generations)))
        self.width = _WIDTH * self.length

    @cached_property
    def spread(self) -> float:
        """The rate at which the shape of the leading edge diffuses."""
        assert self.edge
        return self.edge.tail.curvature(self.edge.decay)

    @cached_property
    def speed(self) -> float:
        """About its own, for someone who drifts with it."""
        if edge := self.edge:
            return max(2 * self.spread * edge.decay, edge.tail.at_rest.value / edge.decay)
        return self.length / self.time

    @cached_property
    def evening(self) -> float:
        """The time in which the shape of a pulled tail evens out across the coarse window."""
        assert self.edge
        return (COARSE.ahead * (1 / self.edge.decay + self.length / 4)) ** 2 / (np.pi**2 * self.spread)

    def size_of(self, speed: float) -> float:
        """That to which its error is relative."""
        return max(abs(speed), SLOWEST * self.length / self.time)

    def has_linear_tail(self, decay: float) -> bool:
        return bool(self.edge and decay == self.edge.decay)

    def setting(self, refinement: Refinement, decay: float, speed: float) -> Setting:
        periods, lattice = self.dynamics.periods, self.dynamics.lattice
        length = 1 / decay if self.has_linear_tail(decay) else max(self.length, 1 / decay / 1.5)
        felt_ahead, felt_behind = np.clip(self._felt(speed), length, _FURTHEST * length)
        swings = (tail.swing(min(decay, 0.9 * tail.steepest)) for tail in self.tails if tail.spreads)
        ahead = refinement.ahead * max(1 / decay, 0.7 * felt_ahead) + max(swings, default=0.0)
        return Setting(
            lead=np.concatenate([tail.members for tail in self.tails]),
            decay=decay,
            amplified=self.edge.decay if self.edge else 0.0,
            length=length,
            time=self.time,
            ahead=ahead + abs(speed) if periods.generations else ahead,
            behind=refinement.behind * felt_behind,
            width=lattice or self.width / refinement.parts,
            nodes=1 if lattice else refinement.nodes,
            accuracy=self._accuracy(refinement),
        )

    def _felt(self, speed: float) -> tuple[float, float]:
        """What diffuses quickly is felt from further off: about so far ahead of the front, and behind it."""
        averaged = self.dynamics.averaged
        states = np.transpose([averaged.free.state, self._seed])
        rates = averaged.numerics.transport.of_order(2, states).diagonal(axis1=1, axis2=2)[:, ~averaged.counters]
        distances = rates.max(axis=1) / max(abs(speed), self.length / self.time)
        return 0.5 * distances[0], 0.8 * distances.max()

    def _accuracy(self, refinement: Refinement) -> Accuracy:
        tolerance, quickest = refinement.tolerance, self.time
        if seasons := self.dynamics.periods.time:
            # The errors of steps add up, and short seasons need many.
            tolerance *= float(np.clip(seasons.length / self.time / 2, 0.03, 1))
            quickest = min(quickest, seasons.detail / 2)
        return Accuracy(tolerance, quickest, refinement.kept, refinement.tolerance / 30)

    def start(self, decay: float, speed: float) -> Start:
        """A smooth step from the seed to the disease-free state, which has been moving at this speed."""
        dynamics, at_rest = self.dynamics, self.dynamics.averaged.free.state
        steepness = np.full(len(at_rest), max(decay, 1 / self.length))
        steepness[np.concatenate([tail.compartments for tail in self.tails])] = decay

        def densities(time: float, places: Array) -> Array:
            free = dynamics.free_state.at(np.array([time]), places)[:, 0]
            kept = self._seed / np.where(at_rest > 0, at_rest, 1.0)
            behind = np.where(at_rest[:, None] > 0, free * kept[:, None], self._seed[:, None])
            share = np.exp(-np.logaddexp(0.0, np.outer(steepness, places - speed * time)))
            if cohorts := [cohort.index for cohort in dynamics.averaged.cohorts]:
                # What leaves after a fixed time must match its own past, and does if both are empty.
                share[[index for index in cohorts if not dynamics.infected[index]]] = 0.0
                share *= time >= 0
            state = free + share * (behind - free)
            for total, members in dynamics.averaged.totals.items():
                state[total] = state[members].sum(axis=0)
            return state

        return Start(0.0, 0.0, densities)

"""What the linear theory says of a run beforehand. It gives scales, and never the speed that is measured."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.local.scales import model_scales, state_scales
from epifront.periodic.edges import PeriodicEdge
from epifront.simulation.drift_scales import common_scales, drift_speed
from epifront.simulation.options import Options
from epifront.simulation.repeating.repetition import Repetition
from epifront.simulation.repeating.scales import repeating_scales

# A season that draws on more of the leading edge than this power of e would feel where a growing line cuts it off.
_SHALLOW_SWING = 80.0
# No shorter period, in the model's time, comes near that.
_LONG_PERIOD = 20.0


class Outlook:
    """`pulled`: the least trace of infection grows where the environment is typical. It `has_tail` if that
    gives a front an exponential leading `edge`. One that `is_sharp` has no infection at all beyond its edge.

    `drift` is about how fast drift carries an outbreak. Where rates repeat, `decays` are those of both edges.
    `peaks` are the highest densities that are given.
    """

    def __init__(
        self,
        numerics: Numerics,
        dynamics: LocalDynamics | None,
        repetition: Repetition | None,
        options: Options,
        peaks: Array,
        infected: Array,
        is_even: bool,
    ) -> None:
        self._repetition, typical = repetition, dynamics.numerics if dynamics else numerics
        scales = model_scales(dynamics) if dynamics else state_scales(numerics, peaks)
        self.drift = float(np.abs(typical.transport.velocities(peaks)).max())
        if dynamics and not is_even:
            turns = (90, 180, 270) if options.sides else (180,)
            bearings = [dynamics, *(dynamics.turned(turn) for turn in turns)]
            scales, self.drift = common_scales(bearings), drift_speed(bearings)
        self.scales = replace(scales, densities=np.maximum(scales.densities, peaks))
        self.pulled, self.has_tail = scales.unstable, bool(scales.edge)
        self.edge: Edge | PeriodicEdge | None = scales.edge
        self.decays: tuple[float | None, float | None] = None, None
        if repetition:
            self._over_a_period(repetition, dynamics, is_even)
        self.is_sharp = self._diffuses_only_when_present(typical, infected)
        if self.is_sharp:
            # Ahead of a sharp edge there is no trace of infection that could grow, or make the front lag.
            self.scales = replace(self.scales, unstable=False)
        if options.extinction:
            self._forget_the_edge()

    def _over_a_period(self, repetition: Repetition, averaged: LocalDynamics | None, is_even: bool) -> None:
        self.edge = ahead = repetition.edge()
        back = ahead if is_even else repetition.edge(180)
        self.scales = repeating_scales(repetition, averaged, self.scales, [edge for edge in (ahead, back) if edge])
        self.decays = ahead.decay if ahead else None, back.decay if back else None
        if repetition.dynamics():
            self.pulled, self.has_tail = self.scales.unstable, bool(ahead or back)

    def _diffuses_only_when_present(self, numerics: Numerics, infected: Array) -> bool:
        densities = self.scales.densities
        states = np.transpose([np.where(infected, 0.0, densities), densities / 2])
        ahead, within = numerics.transport.of_order(2, states).diagonal(axis1=1, axis2=2)[:, infected]
        return not (self.has_tail or ahead.any()) and bool(within.any())

    def _forget_the_edge(self) -> None:
        self.scales, self.edge, self.decays = replace(self.scales, edge=None), None, (None, None)

    def allow_for_anything(self) -> None:
        """With other rates or other hosts than those of the disease-free state, its leading edge says nothing."""
        self._forget_the_edge()
        self.scales = replace(self.scales, unstable=True)

    @cached_property
    def needs_deep_tail(self) -> bool:
        return bool(self.edge and self.edge.drag) or self.seasonal_swing > _SHALLOW_SWING

    @cached_property
    def seasonal_swing(self) -> float:
        """As a power of e, how far down the leading edge one season draws."""
        period = self._repetition and self._repetition.period
        if not (isinstance(self.edge, PeriodicEdge) and period and period > _LONG_PERIOD * self.scales.time):
            return 0.0
        return self.edge.tail.swing(self.edge.decay) * self.edge.decay

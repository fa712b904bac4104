"""Whether a periodic front is pulled or pushed, and the speed of one that is not pulled.

Beyond the window the tail is made to fall exactly as the linear edge's does. At the border between pulled and pushed
that is the true tail, so in the window a pulled front is then slower than the linear speed and a pushed one faster,
by a margin that a coarse run can show. A pushed or bistable front is then given its own, steeper tail, and refined.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.scales import model_scales
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.edges import PeriodicTail, invasion_of
from epifront.periodic.march import Accuracy
from epifront.periodic.period_map import PeriodMap
from epifront.periodic.torus import Torus
from epifront.waves.periodic.mean_speed import Extinct, Measured, measured
from epifront.waves.periodic.run import Budget, OutOfWork, Run, Setting, Start, Unbounded


class _Stage(NamedTuple):
    """Nodes in an element, and parts of its first width; the window in lengths; states kept of the past in one time."""

    nodes: int
    parts: float
    ahead: float
    behind: float
    tolerance: float
    kept: int
    # As a share of the speed: an error that the stage does not exceed where the front is resolved.
    error: float


_STAGES = (
    _Stage(5, 1, 9, 6, 3e-6, 6, 5e-4),
    _Stage(7, 1, 13, 9, 3e-8, 12, 1e-5),
    _Stage(8, 1.15, 16, 12, 6e-9, 17, 1e-6),
    _Stage(8, 1.7, 21, 16, 1e-9, 28, 3e-7),
    _Stage(8, 2.6, 27, 21, 1e-10, 48, 1e-7),
    _Stage(8, 5, 30, 24, 1e-10, 90, 1e-7),
)
AIM, BRIEF_AIM = 1e-6, 1e-4
# In lengths of the front: the first width of elements, and the steepest tail that is imposed.
_WIDTH, _STEEPEST = 3.0, 3.0
# The highest polynomial in an element may have this share of a compartment's peak, at the first stage.
_RESOLVED, _MOST_HALVINGS = 0.04, 3
# A leading edge that is this much shallower than the front is wide hints at a pushed front, which is tried first.
_SHALLOW = 0.3
# Speeds are relative to no less than this share of the front's length over its time.
_SLOWEST = 1e-2
# What is left of a transient has been seen to be twice its estimate.
_CAUTION = 3.0
# A pulled front's profile shows so many times the wake that its speed needs.
_WAKE = 2.0


@dataclass(frozen=True)
class Found:
    """The last `run` has the speed `measured`. If the front `is_pulled`, that is below its true one, and the
    `search` can make that good.
    """

    run: Run
    measured: Measured
    error: float
    is_pulled: bool = False
    search: "Search | None" = None


class Search:
    """For the front that the compartments of these `tails` lead, from a region with the densities `seed`."""

    def __init__(
        self, dynamics: PeriodicDynamics, tails: list[PeriodicTail], seed: Array, budget: Budget, aim: float
    ) -> None:
        self._dynamics, self._tails, self._seed, self._budget, self._aim = dynamics, tails, seed, budget, aim
        self._edge = tails[0].own if len(tails) == 1 else None
        scales = model_scales(dynamics.averaged)
        self._sizes, self._length, self._time = np.maximum(scales.densities, seed), scales.length, scales.time
        if dynamics.periods.generations:
            widths = [c.displacement.width for c in dynamics.equations.channels if c.displacement]
            self._length, self._time = max(widths) * max(1.0, scales.time / 2) ** 0.5, max(1.0, scales.time)
        if edge := self._edge:
            self._length = min(self._length, 1 / edge.decay)
            self._time = min(self._time, max(1 / edge.tail.at_rest.value, float(dynamics.periods.generations)))
        self._width = _WIDTH * self._length
        fastest = invasion_of(dynamics).edge
        self._linear_speed = fastest.speed if fastest else -np.inf

    @cached_property
    def _scale(self) -> float:
        """Of speeds, for someone who drifts with the front."""
        if edge := self._edge:
            return max(2 * edge.tail.curvature(edge.decay) * edge.decay, edge.tail.at_rest.value / edge.decay)
        return self._length / self._time

    @cached_property
    def _evening(self) -> float:
        """The time in which the shape of a pulled tail evens out across the first window."""
        assert self._edge
        reach = _STAGES[0].ahead * (1 / self._edge.decay + self._length / 4)
        return reach**2 / (np.pi**2 * self._edge.tail.curvature(self._edge.decay))

    def _size_of(self, speed: float) -> float:
        return max(abs(speed), _SLOWEST * self._length / self._time)

    def _setting(self, stage: _Stage, decay: float, speed: float) -> Setting:
        dynamics, length = self._dynamics, max(self._length, 1 / decay / 1.5)
        if self._edge and decay == self._edge.decay:
            length = 1 / decay
        # What diffuses quickly is felt from further off.
        states = np.transpose([dynamics.averaged.free.state, self._seed])
        rates = dynamics.averaged.numerics.transport.of_order(2, states).diagonal(axis1=1, axis2=2)
        spreads = rates[:, ~dynamics.averaged.counters].max(axis=1) / max(abs(speed), self._length / self._time)
        far, back = np.clip([0.5 * spreads[0], 0.8 * spreads.max()], length, 5 * length)
        ahead = stage.ahead * max(1 / decay, far * 0.7) + abs(speed) * dynamics.periods.generations
        ahead += (
            max(tail.swing(min(decay, 0.9 * tail.steepest)) for tail in self._tails if tail.spreads)
            if any(t.spreads for t in self._tails)
            else 0.0
        )
        seasons = dynamics.periods.time
        quickest = min(self._time, seasons.detail / 2 if seasons else np.inf)
        lead = np.concatenate([tail.members for tail in self._tails])
        # The errors of steps add up, and short seasons need many.
        tolerance = stage.tolerance * (float(np.clip(seasons.length / self._time / 2, 0.03, 1)) if seasons else 1.0)
        accuracy = Accuracy(tolerance, quickest, stage.kept, stage.tolerance / 30)
        return Setting(
            lead,
            decay,
            self._edge.decay if self._edge else 0.0,
            length,
            self._time,
            ahead,
            stage.behind * back,
            self._width / stage.parts,
            stage.nodes,
            accuracy,
        )

    def _seeded(self, decay: float, speed: float) -> Start:
        dynamics, at_rest = self._dynamics, self._dynamics.averaged.free.state
        steepness = np.full(len(at_rest), max(decay, 1 / self._length))
        steepness[np.concatenate([tail.compartments for tail in self._tails])] = decay

        def start(time: float, places: Array) -> Array:
            free = dynamics.free_state.at(np.array([time]), places)[:, 0]
            kept = self._seed / np.where(at_rest > 0, at_rest, 1.0)
            behind = np.where(at_rest[:, None] > 0, free * kept[:, None], self._seed[:, None])
            share = np.exp(-np.logaddexp(0.0, np.outer(steepness, places - speed * time)))
            if cohorts := [cohort.index for cohort in dynamics.averaged.cohorts]:
                # What leaves after a fixed time must match its own past, and does if both are empty.
                share[[index for index in cohorts if not dynamics.infected[index]]] = 0.0
                share *= time >= 0
            densities = free + share * (behind - free)
            for total, members in dynamics.averaged.totals.items():
                densities[total] = densities[members].sum(axis=0)
            return densities

        return Start(0.0, 0.0, start)

    def _first(self, decay: float, speed: float) -> Found:
        """From the seed, on a mesh that is halved until it resolves the front."""
        for halvings in range(_MOST_HALVINGS + 1):
            setting, is_last = self._setting(_STAGES[0], decay, speed), halvings == _MOST_HALVINGS
            run = Run(self._dynamics, setting, self._sizes, self._seeded(decay, speed), self._budget)

            def is_rough(so_far: Measured, run: Run = run, is_last: bool = is_last) -> bool:
                return not is_last and run.roughness > _RESOLVED and so_far.duration > 10 * self._time

            try:
                if is_last or self._misjudged(run) < 2 * _STAGES[0].error * self._scale:
                    found = measured(run, lambda so_far: is_rough(so_far) or self._is_enough(run, _STAGES[0], so_far))  # noqa: B023
                    if not is_rough(found):
                        return Found(run, found, found.error + _STAGES[0].error * self._scale + self._misjudged(run))
            except ConvergenceError as error:
                # An outbreak that explodes or dies out may be the mesh's doing, and is believed the second time.
                if is_last or isinstance(error, OutOfWork) or (halvings and isinstance(error, Unbounded | Extinct)):
                    raise
            self._width = run.window.mesh.widths.max() / 2
        raise AssertionError

    def _misjudged(self, run: Run) -> float:
        """By how much the window's mesh is wrong about the linear speed in a patchy habitat."""
        dynamics, edge = self._dynamics, self._edge
        if not (edge and dynamics.periods.space and run.setting.decay == edge.decay):
            return 0.0
        fine = dynamics.resolution.torus(edge.tail.level)
        torus = Torus(fine.time, run.window.cell, run.setting.accuracy.neglected, fine.is_steady)
        state = dynamics.with_trace(dynamics.free_state._replace(state=dynamics.free_state.on(torus)))
        slopes = torus.slopes(dynamics.equations, torus.completed(dynamics.equations, state))
        mode = PeriodMap(torus, dynamics.equations, slopes, edge.tail.members, edge.decay).modes()[0]
        return abs(mode.exponent.real / edge.decay - edge.speed)

    def _is_enough(self, run: Run, stage: _Stage, so_far: Measured) -> bool:
        edge, is_first = self._edge, stage is _STAGES[0]
        aim = max(self._aim / 12, stage.error / 100 if not is_first else 4 * stage.error) * self._size_of(so_far.speed)
        if not (edge and run.setting.decay == edge.decay):
            if edge and not is_first:
                # Until its tail fits its speed, it will be run again.
                aim = max(aim, self._mismatch(Found(run, so_far, 0.0), self._sensitivity(Found(run, so_far, 0.0))) / 30)
            least = (12 if is_first else 6) * self._time
            if edge and not is_first:
                # The nearer the linear speed, the more slowly its tail settles.
                least = max(least, min(self._evening, 2 / (max(so_far.speed - edge.speed, 1e-300) * edge.decay)))
            if so_far.is_noisy and so_far.duration >= 4 * least:
                # The mesh shakes it, and a finer one does better than a longer run.
                return True
            return so_far.error <= aim and so_far.duration >= least
        gain = so_far.speed - edge.speed
        if gain > 0.05 * self._scale:
            return so_far.error < gain / 20 and so_far.duration >= 12 * self._time
        return so_far.duration >= 1.5 * self._evening and so_far.error < max(
            abs(gain) / 3, stage.error * self._scale / 3
        )

    def _next(self, last: Found, stage: _Stage, decay: float) -> Found:
        run, speed = last.run, last.measured.speed
        setting = self._setting(stage, decay, speed)
        run = Run(self._dynamics, setting, self._sizes, run.as_start(decay), self._budget)
        found = measured(run, lambda so_far: self._is_enough(run, stage, so_far))
        return Found(run, found, found.error + stage.error * self._scale + self._misjudged(run))

    def front(self, known: float) -> Found:
        """One that is no faster than the speed already `known` is not refined."""
        edge, steep = self._edge, min(1 / self._length, 0.8 * min(tail.steepest for tail in self._tails))
        if not edge or edge.decay < _SHALLOW * steep:
            found = self._first(steep, 0.0)
            if not edge or found.measured.speed > edge.speed + 10 * found.error:
                return self._refined(found, known)
        found = self._first(edge.decay, edge.speed)
        for stage in _STAGES[1:]:
            gain = found.measured.speed - edge.speed
            if gain > found.error + found.measured.error:
                return self._refined(found, known)
            # Near the border, a pushed front gains only the square of what the window shows.
            nearness = (abs(gain) + 2 * found.error) / self._scale * found.run.setting.ahead * edge.decay
            if -gain > found.error + found.measured.error or nearness**2 < self._aim / 4:
                return replace(found, is_pulled=True, search=self)
            found = self._next(found, stage, edge.decay)
        raise ConvergenceError("it is too near the border between pulled and pushed")

    def at_linear_speed(self, found: Found) -> Found:
        """A pulled front again, for its profile: with a longer wake, and the tail that lets it keep its true speed."""
        edge = self._edge
        assert edge
        lag = max(edge.speed - found.measured.speed, 0.0)
        # Held back, its tail is exp(-decay x) times a quarter of a sine; free, times a straight line.
        wavenumber, setting = np.sqrt(edge.decay * lag / edge.tail.curvature(edge.decay)), found.run.setting
        behind = _WAKE * setting.behind + found.run.window.mesh.period + edge.tail.swing(edge.decay)
        setting = replace(setting, decay=max(edge.decay - 2 / np.pi * wavenumber, 0.7 * edge.decay), behind=behind)
        seasons, least = self._dynamics.periods.time, max(0.6 * found.measured.duration, 1.5 * behind / self._scale)
        try:
            run = Run(self._dynamics, setting, self._sizes, found.run.as_start(), self._budget)
            if seasons and lag < 4 * _STAGES[0].error * self._scale and seasons.length * self._scale > behind:
                # It is hardly held back, and one season fills the longer wake.
                end = run.march.time + seasons.length
                next(None for _ in run.steps() if run.march.time >= end)
                return replace(found, run=run)
            aim = lag / 5 + 1e-4 * self._scale
            return replace(found, run=run, measured=measured(run, lambda m: m.duration >= least and m.error < aim))
        except ConvergenceError:
            return found

    def _steep(self, speed: float) -> float:
        most = _STEEPEST / self._length
        decays = [min(tail.steep(speed, most), 0.98 * tail.steepest) for tail in self._tails]
        return max(min(*decays, most), 0.2 / self._length if not self._edge else 0.0)

    def _refined(self, found: Found, known: float) -> Found:
        if self._edge and found.measured.speed < self._edge.speed + 0.1 * self._scale:
            # One that is only just pushed feels every error in its tail.
            self._edge.tail.level = max(self._edge.tail.level, self._edge.tail.fine_level)
        for stage in _STAGES[1:]:
            is_known = stage is _STAGES[1] and abs(found.measured.speed - known) <= 3 * found.error
            if is_known or found.measured.speed + 3 * found.error < max(known, self._linear_speed):
                break
            try:
                finer = self._with_own_tail(found, stage)
            except OutOfWork:
                break
            is_blocked = found.measured.is_blocked and finer.measured.is_blocked
            error = 0.0 if is_blocked else finer.error + abs(finer.measured.speed - found.measured.speed)
            error += 0.0 if is_blocked else 5 * stage.tolerance * self._scale
            found = replace(finer, error=error)
            if error <= self._aim * self._size_of(found.measured.speed) or self._budget.left < 0:
                break
        return found

    def _with_own_tail(self, found: Found, stage: _Stage) -> Found:
        """Its tail depends on its speed; and if it is only just pushed, its speed on the tail that it is given."""
        slope = self._sensitivity(found)
        for attempt in range(8):
            decay, last = self._consistent_decay(found, slope), found
            found = self._next(found, stage, decay)
            slope = self._sensitivity(found)
            if attempt and decay != last.run.setting.decay:
                seen = (found.measured.speed - last.measured.speed) / (decay - last.run.setting.decay)
                slope = float(np.clip(seen, 3 * slope, slope / 3))
            mismatch = self._mismatch(found, slope)
            if mismatch < self._aim / 8 * self._size_of(found.measured.speed):
                break
        return replace(found, error=_CAUTION * found.measured.error + mismatch)

    def _mismatch(self, found: Found, slope: float) -> float:
        """By how much its speed may be off for the tail that it was given."""
        return 2 * abs(slope * (self._consistent_decay(found, slope) - found.run.setting.decay))

    def _sensitivity(self, found: Found) -> float:
        """Of the speed to the decay rate at the window's end, as the linear equations have it."""
        if not (edge := self._edge):
            return 0.0
        setting, spread = found.run.setting, edge.tail.curvature(edge.decay)
        # The two decay rates that this speed allows are about this far apart.
        gap = 2 * np.sqrt(max(found.measured.speed - edge.speed, 1e-12 * self._scale) * edge.decay / spread)
        gap = min(gap, max(2 * (setting.decay - edge.decay), edge.decay / 2))
        return -spread / edge.decay * gap / np.expm1(min(gap * (setting.ahead + 1.5 * setting.length), 600))

    def _consistent_decay(self, found: Found, slope: float) -> float:
        """That of the tail which has the speed that the window would give with it."""
        edge, speed, given = self._edge, found.measured.speed, found.run.setting.decay
        if not edge:
            return self._steep(speed)
        # Just above the linear one, which stands for a front that is not known to be pushed.
        low, high = edge.decay * (1 + 1e-9), min(_STEEPEST / self._length, 0.98 * edge.tail.steepest)
        if given > low and abs(step := edge.tail.growth(given) / given - speed) < 0.05 * (speed - edge.speed):
            # One step of Newton's method needs no new Floquet exponents, and this is asked often.
            nearby = given * (1 - 1e-4)
            rise = (edge.tail.growth(given) / given - edge.tail.growth(nearby) / nearby) / (given - nearby)
            return float(np.clip(given - step / (rise - slope), low, high))

        def excess(decay: float) -> float:
            return edge.tail.growth(decay) / decay - speed - slope * (decay - given)

        top = low
        while excess(top) < 0 and top < high:
            low, top = top, min(1.3 * top, high)
        return float(brentq(excess, low, top, xtol=1e-5 * top)) if excess(low) < 0 < excess(top) else top

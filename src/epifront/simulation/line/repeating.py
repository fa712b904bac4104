"""A pass on a line where the rates repeat. Besides its snapshots it keeps what a speed by whole periods needs."""

from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.simulation.backend import Plan
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.line.recording import LineRecording
from epifront.simulation.problem import Problem
from epifront.simulation.repeating.cells import CellLog, sliding_means, window_of
from epifront.simulation.repeating.clock import periods_in, snapshot_times
from epifront.simulation.repeating.following import gauged, window_along
from epifront.simulation.repeating.gauges import FEWEST_MARKS
from epifront.simulation.tracking import positions_at_share

# Beyond this many, every other is dropped.
_MOST_STROBES = 256
# Means over cells are noted at most so often in the model's time.
_NOTES_IN_UNIT_TIME = 10


class RepeatingRecording(LineRecording):
    """Its strobes are the states at the start and after whole periods, `_stride` of them apart.

    It gives up if the `first` duration takes more than `most_work`.
    """

    def __init__(self, problem: Problem, plan: Plan, first: float, count: int, growing: bool, most_work: float) -> None:
        super().__init__(problem, plan, first, count, growing)
        assert problem.repetition
        self._repetition, self._stride = problem.repetition, 1
        self._first, self._most_work = first, most_work
        self._strobes = list[tuple[LineGrid, Array]]()
        cell = self._repetition.cell
        self._log = CellLog(window_of(cell, problem.scales.length)) if cell else None
        self._observe()

    def _schedule(self, until: float) -> Array:
        options, repetition = self.problem.options, self._repetition
        if self.problem.is_open_ended or (options.snapshots and not repetition.generations):
            return super()._schedule(until)
        return snapshot_times(repetition, until, options.snapshots, self._count)

    def _observe(self) -> None:
        backend, time, period = self.driver.backend, self.control.time, self._repetition.period
        if self.control.work > self._most_work and time < self._first:
            raise ConvergenceError(
                f"a speed by whole periods needs a run to t = {self._first:.4g}, and the limit on work is reached by "
                f"t = {time:.4g}. Give an --until, or a --spacing, which lifts that limit."
            )
        if period:
            if (count := periods_in(time, period)) is None:
                return
            if count == self._stride * len(self._strobes):
                self._strobes.append((backend.grid, backend.state.copy()))
            if len(self._strobes) > _MOST_STROBES:
                self._strobes, self._stride = self._strobes[::2], 2 * self._stride
        log = self._log
        if log and (not log.times or time >= log.times[-1] + self.problem.scales.time / _NOTES_IN_UNIT_TIME):
            log.add(time, backend.grid.x, backend.state[self.problem.infected, 0].T)

    def _follow(self) -> None:
        problem, period, cell = self.problem, self._repetition.period, self._repetition.cell
        if (period and len(self._strobes) < FEWEST_MARKS) or any(problem.accelerates):
            super()._follow()
            return
        times, fields = self.times, self.fields
        if period:
            times = period * self._stride * np.arange(len(self._strobes))
            fields = self._on_final_grid(self._strobes)
        record = self._log.record if self._log else None
        x, infected, gauge = gauged(problem, times, self.grid.x, fields[..., problem.infected], cell, record)
        self._find_tracks(times, x, infected, fields[-1], gauge)
        self.peaks = fields[..., problem.infected].max(axis=1)
        if period:
            self._place_at_snapshots()

    def _place_at_snapshots(self) -> None:
        """Between whole periods, the front is where infection has the same share of its peak."""
        x, infected = self.grid.x, self.fields[..., self.problem.infected]
        if window := window_along(self.problem, x, self._repetition.cell):
            x, infected = sliding_means(x, infected, window)
        self.track, self.opposite = (
            replace(track, positions=positions_at_share(x, infected, track)) for track in (self.track, self.opposite)
        )

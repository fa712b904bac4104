"""A pass on a line. Its snapshots stay in memory, and it can be run on to a later time."""

from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, remedy
from epifront.simulation.backend import Plan
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.driver import Driver
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.line.growth import make_room, padding
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.recording import Recording
from epifront.simulation.speed_fit import MeasuredSpeed, mean_speed
from epifront.simulation.tracking import Gauge, both_ways, preferred, rightwards

# Values in all snapshots: 2 GB.
MOST_KEPT = 250_000_000
# The fit of a lagging front needs about this many positions, so no run keeps fewer.
FRAMES = 100


def too_many_snapshots(problem: Problem) -> str:
    fewer = {"snapshots": "fewer --snapshots"} if (problem.options.snapshots or 0) > FRAMES else {}
    return (
        f"the snapshots would need over 2 GB. {remedy(**fewer, size='a smaller --size', spacing='a wider --spacing')}"
    )


class LineRecording(Recording):
    """The first run takes `count` snapshots after the start, and later ones up to twice that.

    `fields` is by time, node and compartment, all on a `grid` that covers every snapshot.
    `track` follows the front towards +x through it, and `opposite` the one towards -x. `peaks` are those of the
    infected, at the times from which the speed is told.
    """

    def __init__(self, problem: Problem, plan: Plan, first: float, count: int, growing: bool) -> None:
        super().__init__(problem, plan, Checkpoints(None, ""))
        self._interval, self._count, self._frames = first / count, count, list[tuple[LineGrid, Array]]()
        self._start(Driver(plan.backend(problem, plan), make_room if growing else None))

    @property
    def weights(self) -> Array:
        """The quadrature on `grid`. Only a line with open ends drops nodes, and all of those weigh the same."""
        weights = self.driver.backend.weights
        return weights if len(weights) == len(self.grid) else np.full(len(self.grid), self.grid.spacing)

    @property
    def spread(self) -> MeasuredSpeed | None:
        """The speed at which the outbreak widens to each side, whatever carries it along."""
        speed, opposite = self.track.speed, self.opposite.speed
        if self.problem.sides_are_alike or not (speed and opposite):
            return speed
        return mean_speed(speed, opposite)

    def arrival(self) -> Array:
        arrival, peak = self.driver.backend.maps
        return np.where(peak < self.problem.arrival_level, np.nan, arrival)

    def _keep(self, state: Array) -> None:
        if len(self.times) * state.size > MOST_KEPT:
            raise ConvergenceError(too_many_snapshots(self.problem))
        self._frames.append((self.driver.backend.grid, state.copy()))

    def run_to(self, until: float, progress: Progress | None) -> None:
        self.times = self._schedule(until)
        self.kept = len(self._frames)
        self._take_snapshots(f"spacing {self.plan.grid.spacing:.3g}", progress)
        grids = [grid for grid, _ in self._frames]
        self.grid = replace(grids[-1], first=min(g.first for g in grids), last=max(g.last for g in grids))
        if len(self.times) * len(self.grid) * self.problem.numerics.size > MOST_KEPT:
            raise ConvergenceError(too_many_snapshots(self.problem))
        self.fields = self._on_final_grid(self._frames)
        self.peaks = self.fields[..., self.problem.infected].max(axis=1)
        self._follow()

    def _schedule(self, until: float) -> Array:
        """`until` is a whole number of intervals, even once snapshots have been thinned."""
        while until > (2 * self._count + 0.5) * self._interval:
            self._frames, self._interval = self._frames[::2], 2 * self._interval
        return np.linspace(0, until, round(until / self._interval) + 1)

    def _follow(self) -> None:
        self._find_tracks(self.times, self.grid.x, self.fields[..., self.problem.infected], self.fields[-1], Gauge())

    def _find_tracks(self, times: Array, x: Array, infected: Array, last: Array, gauge: Gauge) -> None:
        """`last` has every compartment at the last of these times."""
        problem, scales, cornered = self.problem, self.problem.scales, not self.problem.numerics.transport.is_linear
        hosts = None if problem.varies_in_space else last[:, ~problem.infected]
        if self.grid.folded:
            self.track = self.opposite = rightwards(times, x, infected, scales, hosts, cornered, gauge)
            return
        self.track, self.opposite = both_ways(times, x, infected, scales, hosts, cornered, problem.accelerates, gauge)
        self.track = preferred(self.track, self.opposite) if problem.sides_are_alike else self.track

    def _on_final_grid(self, frames: list[tuple[LineGrid, Array]]) -> Array:
        """By time, node and compartment."""
        final, fields = self.grid, []
        for grid, state in frames:
            pad = padding(self.problem, grid, state, grid.first - final.first, final.last - grid.last)
            fields.append(pad(state, slice(None))[:, 0].T)
        return np.array(fields)

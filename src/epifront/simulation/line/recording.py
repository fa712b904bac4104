"""A pass on a line. Its snapshots stay in memory, and it can be run on to a later time."""

from dataclasses import replace

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.simulation.backend import Plan
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.driver import Driver
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.line.growth import make_room, padding
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.recording import Recording
from epifront.simulation.speed_fit import MeasuredSpeed, mean_speed
from epifront.simulation.tracking import both_ways, preferred, rightwards

# Values in all snapshots: 2 GB.
MOST_KEPT = 250_000_000
TOO_MANY_SNAPSHOTS = (
    "the snapshots would need over 2 GB. Give fewer --snapshots, a smaller --size or a wider --spacing."
)


class LineRecording(Recording):
    """The first run takes `count` snapshots after the start, and later ones up to twice that.

    `fields` is by time, node and compartment, all on a `grid` that covers every snapshot.
    `track` follows the front towards +x through it, and `opposite` the one towards -x.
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
        if self.problem.is_even or not (speed and opposite):
            return speed
        return mean_speed(speed, opposite)

    def arrival(self) -> Array:
        arrival, peak = self.driver.backend.maps
        return np.where(peak < self.problem.arrival_level, np.nan, arrival)

    def _keep(self, state: Array) -> None:
        if len(self.times) * state.size > MOST_KEPT:
            raise ConvergenceError(TOO_MANY_SNAPSHOTS)
        self._frames.append((self.driver.backend.grid, state.copy()))

    def run_to(self, until: float, progress: Progress | None) -> None:
        """`until` is a whole number of intervals, even once snapshots have been thinned."""
        while until > (2 * self._count + 0.5) * self._interval:
            self._frames, self._interval = self._frames[::2], 2 * self._interval
        self.times, self.kept = np.linspace(0, until, round(until / self._interval) + 1), len(self._frames)
        self._take_snapshots(f"spacing {self.plan.grid.spacing:.3g}", progress)
        problem, grids = self.problem, [grid for grid, _ in self._frames]
        self.grid = final = replace(grids[-1], first=min(g.first for g in grids), last=max(g.last for g in grids))
        if len(self.times) * len(final) * problem.numerics.size > MOST_KEPT:
            raise ConvergenceError(TOO_MANY_SNAPSHOTS)
        self.fields = np.array([self._on_final_grid(*frame)[:, 0].T for frame in self._frames])
        hosts = None if problem.varies_in_space else self.fields[-1][:, ~problem.infected]
        infected, cornered = self.fields[..., problem.infected], not problem.numerics.transport.is_linear
        if final.folded:
            self.track = self.opposite = rightwards(self.times, final.x, infected, problem.scales, hosts, cornered)
        else:
            self.track, self.opposite = both_ways(
                self.times, final.x, infected, problem.scales, hosts, cornered, problem.accelerates
            )
            self.track = preferred(self.track, self.opposite) if problem.is_even else self.track

    def _on_final_grid(self, grid: LineGrid, state: Array) -> Array:
        return padding(self.problem, state, grid.first - self.grid.first, self.grid.last - grid.last)(
            state, slice(None)
        )

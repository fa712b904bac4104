"""A pass on a line. Its snapshots stay in memory, and it can be run on to a later time."""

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
from epifront.simulation.tracking import track

# Values in all snapshots: 2 GB.
MOST_KEPT = 250_000_000
TOO_MANY_SNAPSHOTS = (
    "the snapshots would need over 2 GB. Give fewer --snapshots, a smaller --size or a wider --spacing."
)


class LineRecording(Recording):
    """The first run takes `count` snapshots after the start, and later ones up to twice that.

    `fields` is by time, node and compartment, all on the final `grid`. `track` follows the front through it.
    """

    def __init__(self, problem: Problem, plan: Plan, first: float, count: int, growing: bool) -> None:
        super().__init__(problem, plan, Checkpoints(None, ""))
        self._interval, self._count, self._frames = first / count, count, list[tuple[LineGrid, Array]]()
        self._start(Driver(plan.backend(problem, plan), make_room if growing else None))

    @property
    def grid(self) -> LineGrid:
        return self.driver.backend.grid

    def arrival(self) -> Array:
        arrival, peak = self.driver.backend.maps
        return np.where(peak < self.problem.arrival_level, np.nan, arrival)

    def _keep(self, state: Array) -> None:
        if len(self.times) * state.size > MOST_KEPT:
            raise ConvergenceError(TOO_MANY_SNAPSHOTS)
        self._frames.append((self.grid, state.copy()))

    def run_to(self, until: float, progress: Progress | None) -> None:
        """`until` is a whole number of intervals, even once snapshots have been thinned."""
        while until > (2 * self._count + 0.5) * self._interval:
            self._frames, self._interval = self._frames[::2], 2 * self._interval
        self.times, self.kept = np.linspace(0, until, round(until / self._interval) + 1), len(self._frames)
        self._take_snapshots(f"spacing {self.grid.spacing:.3g}", progress)
        problem, final = self.problem, self.grid
        self.fields = np.array([self._on_final_grid(*frame)[:, 0].T for frame in self._frames])
        hosts = None if problem.varies_in_space else self.fields[-1][:, ~problem.infected]
        self.track = track(
            self.times, final.x, self.fields[..., problem.infected], not final.first, problem.scales, hosts
        )

    def _on_final_grid(self, grid: LineGrid, state: Array) -> Array:
        return padding(self.problem, state, grid.first - self.grid.first, self.grid.last - grid.last)(
            state, slice(None)
        )

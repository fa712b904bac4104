"""A pass in the plane. It keeps snapshots, and samples lines through the outbreak for the speed."""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backend import Control, Plan
from epifront.simulation.checkpoints import Checkpoints, Saved
from epifront.simulation.driver import Driver
from epifront.simulation.frames import Frames, FramesInMemory
from epifront.simulation.memory import available_memory
from epifront.simulation.plane.transects import Transects, centre_of, strobe_period
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress
from epifront.simulation.recording import Recording
from epifront.simulation.repeating.clock import periods_in, snapshot_times

SNAPSHOTS = 20
_SAMPLES = 120
_MOST_BYTES_IN_MEMORY, _SHARE_OF_MEMORY = 200e6, 0.05


class PlaneRecording(Recording):
    """Its frames hold each snapshot's compartments in turn, and then the maps of arrival and peak.

    `rough` marks the cells that a given jump runs through.
    """

    def __init__(self, problem: Problem, plan: Plan, checkpoints: Checkpoints) -> None:
        super().__init__(problem, plan, checkpoints)
        self._written = 0
        self.sample_times, self.samples = list[float](), list[Array]()

    def run_to(self, until: float, progress: Progress | None) -> None:
        """The whole pass, or whatever its checkpoint has left of it."""
        problem, plan = self.problem, self.plan
        self.times = snapshot_times(problem.repetition, until, problem.options.snapshots, SNAPSHOTS)
        self.frames = self._frames(len(self.times) * problem.numerics.size + 2)
        saved = self.checkpoints.load(plan.name, self.frames) if isinstance(self.frames, Frames) else None
        if saved:
            self._restore(saved)
            if "state" not in saved[1]:
                return
        backend = plan.backend(problem, plan)
        self._start(Driver(backend), saved)
        if not saved:
            infection = (plan.grid.whole(backend.state[index]) for index in np.flatnonzero(problem.infected))
            self.transects = Transects(plan, centre_of(plan.grid, max(infection, key=np.max)), problem)
            self._observe()
        self._rough, saved = backend.sampler.rough, None
        self._take_snapshots(f"{plan.grid.shape[1]} x {plan.grid.shape[0]} cells", progress)
        backend.settle()
        arrival, peak = backend.maps
        arrival[peak < problem.arrival_level] = np.nan
        self._keep(backend.maps)
        if self.checkpoints.folder:
            self.checkpoints.save(self.plan.name, *self._saved())
        # The next pass needs its memory.
        del self.driver

    def _frames(self, count: int) -> Frames | FramesInMemory:
        shape, room = self.plan.computed.shape, min(_MOST_BYTES_IN_MEMORY, _SHARE_OF_MEMORY * available_memory())
        if not self.checkpoints.folder and 8 * count * self.plan.computed.cells <= room:
            return FramesInMemory(shape, count)
        return self.checkpoints.frames(self.plan.name, shape)

    def _observe(self) -> None:
        time, duration = self.control.time, self.problem.duration
        is_due = not self.samples or time * _SAMPLES // duration > self.sample_times[-1] * _SAMPLES // duration
        if period := strobe_period(self.problem):
            is_due = is_due and periods_in(time, period) is not None
        if is_due:
            self.sample_times.append(time)
            self.samples.append(self.transects.sample(self.driver.backend.state))

    def _keep(self, state: Array) -> None:
        self.frames.write(self._written, np.ascontiguousarray(state))
        self._written += len(state)

    def _saved(self) -> Saved:
        self.frames.flush()
        facts = super()._saved()[0] | {"fields": self._written, "centre": self.transects.centre}
        return facts, {
            "sample_times": np.array(self.sample_times),
            "samples": np.array(self.samples),
            "rough": self._rough,
        }

    def _restore(self, saved: Saved) -> None:
        facts, arrays = saved
        self.control, self._written, self._rough = Control(**facts["control"]), facts["fields"], arrays["rough"]
        self.kept = self._written // self.problem.numerics.size
        self.sample_times, self.samples = arrays["sample_times"].tolist(), list(arrays["samples"])
        self.transects = Transects(self.plan, tuple(facts["centre"]), self.problem)

    @property
    def rough(self) -> Array:
        return self.plan.grid.whole(self._rough)

    def field(self, snapshot: int, compartment: int) -> Array:
        return self.plan.grid.whole(self.frames.read(snapshot * self.problem.numerics.size + compartment))

    def arrival(self) -> Array:
        return self.field(len(self.times), 0)

    def peak(self) -> Array:
        return self.field(len(self.times), 1)

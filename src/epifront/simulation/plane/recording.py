"""One pass over a problem on one grid: snapshots to disk, samples for the speed, and checkpoints."""

from dataclasses import asdict, dataclass
from time import monotonic
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.simulation.plane.blocks import tables
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.plane.integrator import Control, PlaneIntegrator
from epifront.simulation.plane.problem import PlaneProblem
from epifront.simulation.plane.resources import Resources
from epifront.simulation.plane.store import Frames, Store
from epifront.simulation.plane.transects import Transects, centre_of
from epifront.simulation.progress import Progress

SNAPSHOTS = 20
_SAMPLES = 120


@dataclass(frozen=True)
class Plan:
    """A grid, the tolerance of a step on it, and whether its stencil is of twelfth order."""

    grid: PlaneGrid
    tolerance: float
    high_order: bool

    @property
    def name(self) -> str:
        return f"{self.grid.shape[1]}x{self.grid.shape[0]}-order-{12 if self.high_order else 4}"

    def resources(self, problem: PlaneProblem) -> Resources:
        return Resources(problem, problem.kernels_for(self.high_order), self.grid, self.tolerance)


@dataclass(frozen=True)
class Recording:
    """A finished pass. Its file holds each snapshot's compartments in turn, and then the maps of arrival and peak."""

    plan: Plan
    times: Array
    frames: Frames
    control: Control
    transects: Transects
    sample_times: Array
    samples: Array
    rough: Array

    def field(self, snapshot: int, compartment: int) -> Array:
        return self.plan.grid.whole(self.frames.read(snapshot * len(self.control.peaks) + compartment))

    def arrival(self) -> Array:
        return self.field(len(self.times), tables.ARRIVAL)

    def peak(self) -> Array:
        return self.field(len(self.times), tables.PEAK)


def snapshot_times(problem: PlaneProblem) -> Array:
    return np.linspace(0, problem.duration, (problem.options.snapshots or SNAPSHOTS) + 1)


def record(problem: PlaneProblem, plan: Plan, store: Store, progress: Progress | None = None) -> Recording:
    """Run a pass, or whatever its checkpoint has left of it."""
    computed = problem.computed(plan.grid)
    frames, times = store.frames(plan.name, computed.shape), snapshot_times(problem)
    saved = store.load(plan.name, frames)
    if not saved or "state" in saved[1]:
        run = _Pass(problem, plan, store, frames)
        if saved:
            run.restore(*saved)
        else:
            run.begin()
        del saved
        saved = run.finish(times, progress)
    facts, arrays = saved
    transects = Transects(plan.grid, tuple(facts["centre"]), problem)
    sampled = arrays["sample_times"], arrays["samples"], plan.grid.whole(arrays["rough"])
    return Recording(plan, times, frames, Control(**facts["control"]), transects, *sampled)


class _Pass:
    def __init__(self, problem: PlaneProblem, plan: Plan, store: Store, frames: Frames) -> None:
        self.problem, self.plan, self.store, self.frames = problem, plan, store, frames
        self.integrator = PlaneIntegrator(problem, plan.grid, plan.tolerance, plan.high_order, plan.resources(problem))
        self.sweeper, self.fields = self.integrator.sweeper, 0
        self.sample_times: list[float] = []
        self.samples: list[Array] = []

    def begin(self) -> None:
        self.integrator.begin()
        grid = self.plan.grid
        fields = (grid.whole(self.sweeper.state[index]) for index in np.flatnonzero(self.problem.infected))
        self.transects = Transects(grid, centre_of(grid, max(fields, key=np.max)), self.problem)
        self._sample()
        self._write(self.sweeper.state)

    def _sample(self) -> None:
        self.sample_times.append(self.integrator.control.time)
        self.samples.append(self.transects.sample(self.sweeper.state))

    def _write(self, fields: Array) -> None:
        self.frames.write(self.fields, fields)
        self.fields += len(fields)

    def finish(self, times: Array, progress: Progress | None) -> tuple[dict[str, Any], dict[str, Array]]:
        control, (rows, columns), duration = self.integrator.control, self.plan.grid.shape, self.problem.duration
        due = monotonic() + self.store.interval
        for target in times[self.fields // len(control.peaks) :].tolist():
            while control.time < target * (1 - 1e-12):
                if self.store.folder and monotonic() >= due:
                    due = self._checkpoint()
                self.integrator.step(target)
                if control.time * _SAMPLES // duration > self.sample_times[-1] * _SAMPLES // duration:
                    self._sample()
                if progress and control.steps % 8 == 0:
                    progress(f"{columns} x {rows} cells, to t = {duration:g}", control.time / duration)
            self._write(self.sweeper.state)
        self.sweeper.settle()
        maps = self.sweeper.maps
        maps[tables.ARRIVAL][maps[tables.PEAK] < self.problem.arrival_level] = np.nan
        self._write(maps)
        return self._save({}, {})

    def _save(self, facts: dict[str, Any], arrays: dict[str, Array]) -> tuple[dict[str, Any], dict[str, Array]]:
        facts |= {"control": asdict(self.integrator.control), "fields": self.fields, "centre": self.transects.centre}
        arrays |= {"sample_times": np.array(self.sample_times), "samples": np.array(self.samples)}
        arrays["rough"] = self.integrator.medium.rough
        if self.store.folder:
            self.frames.flush()
            self.store.save(self.plan.name, facts, arrays)
        return facts, arrays

    def _checkpoint(self) -> float:
        """Returns when the next is due: late enough that they take at most a tenth of the time."""
        sweeper, past, started = self.sweeper, self.integrator.past, monotonic()
        sweeper.settle()
        arrays = {name: getattr(sweeper, name) for name in _SWEEPER} | {
            f"past{k}": s for k, s in enumerate(past.states)
        }
        self._save({"past_times": past.times, "past_pieces": past.pieces, "awake": int(sweeper.awake)}, arrays)
        return monotonic() + max(self.store.interval, 10 * (monotonic() - started))

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        integrator, sweeper, past = self.integrator, self.sweeper, self.integrator.past
        integrator.control, self.fields, sweeper.awake = Control(**facts["control"]), facts["fields"], facts["awake"]
        for name in _SWEEPER:
            getattr(sweeper, name)[:] = arrays.pop(name)
        sweeper.spare[:] = sweeper.state
        sweeper.fixed, integrator.medium.rough = integrator.medium.layers(integrator.control.time), arrays["rough"]
        past.times, past.pieces = facts["past_times"], facts["past_pieces"]
        past.states = [arrays[f"past{k}"] for k in range(len(past.times))]
        self.sample_times, self.samples = arrays["sample_times"].tolist(), list(arrays["samples"])
        self.transects = Transects(self.plan.grid, tuple(facts["centre"]), self.problem)


_SWEEPER = ("state", "maps", "tiles", "limits", "clock", "everywhere")

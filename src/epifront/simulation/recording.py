"""One pass over a problem on one grid: its snapshots, and its checkpoints."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from time import monotonic

from epifront.arrays import Array
from epifront.simulation.backend import Control, Plan
from epifront.simulation.checkpoints import Checkpoints, Saved
from epifront.simulation.driver import Driver
from epifront.simulation.environment import SAME_TIME
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress

_STEPS_PER_REPORT = 8
# Checkpoints are at least this many times as far apart as one takes.
_RUNNING_PER_SAVING = 10


class Recording(ABC):
    """Each domain keeps snapshots in its own way. Of those at `times`, the first `kept` have been taken."""

    driver: Driver
    control: Control
    times: Array

    def __init__(self, problem: Problem, plan: Plan, checkpoints: Checkpoints) -> None:
        self.problem, self.plan, self.checkpoints, self.kept = problem, plan, checkpoints, 0

    @abstractmethod
    def run_to(self, until: float, progress: Progress | None) -> None: ...

    @abstractmethod
    def _keep(self, state: Array) -> None:
        """The next snapshot."""

    def _observe(self) -> None:  # noqa: B027
        """After each step."""

    def _saved(self) -> Saved:
        return {"control": asdict(self.control)}, {}

    def _start(self, driver: Driver, saved: Saved | None = None) -> None:
        self.driver, backend = driver, driver.backend
        if saved:
            backend.control = self.control
            backend.restore(*saved)
        else:
            self.control = backend.control
            driver.begin()

    def _take_snapshots(self, label: str, progress: Progress | None) -> None:
        driver, backend, control, until = self.driver, self.driver.backend, self.control, float(self.times[-1])
        driver.head_for(until)
        due = monotonic() + self.checkpoints.interval
        for target in self.times[self.kept :].tolist():
            while control.time < target * (1 - SAME_TIME):
                if self.checkpoints.folder and monotonic() >= due:
                    due = self._checkpoint()
                driver.step(until if backend.interpolates else target)
                self._observe()
                if progress and control.steps % _STEPS_PER_REPORT == 0:
                    progress(f"{label}, to t = {until:g}", control.time / until)
            self._keep(backend.between(target) if control.time > target * (1 + SAME_TIME) else backend.state)
            self.kept += 1

    def _checkpoint(self) -> float:
        """Returns when the next is due."""
        started, (facts, arrays), (own_facts, own_arrays) = monotonic(), self.driver.backend.saved(), self._saved()
        self.checkpoints.save(self.plan.name, facts | own_facts, arrays | own_arrays)
        return monotonic() + max(self.checkpoints.interval, _RUNNING_PER_SAVING * (monotonic() - started))

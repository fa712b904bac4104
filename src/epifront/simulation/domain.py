"""What a line and the plane each tell the refinement and the dataset, whichever backend steps them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from epifront.arrays import Array
from epifront.simulation.acceleration import Growth
from epifront.simulation.backend import Backend, Plan
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.grid import Grid
from epifront.simulation.labels import Labels
from epifront.simulation.problem import Problem
from epifront.simulation.recording import Recording
from epifront.simulation.speed_fit import MeasuredSpeed

# Below this, a step's error is its rounding.
TIGHTEST_STEP = 1e-13
# A field or a total that has all but died out is judged against this share of its greatest.
FADED = 1e-3

R = TypeVar("R", bound=Recording)


def arrival_change(coarse: Array, fine: Array, end: float, compared: Array | bool = True) -> float:
    """The difference in arrival time that 95% of the cells reached stay within; not arriving counts as the end."""
    reached = (np.isfinite(fine) | np.isfinite(coarse)) & compared
    changes = np.abs(np.nan_to_num(fine[reached], nan=end) - np.nan_to_num(coarse[reached], nan=end))
    return float(np.quantile(changes, 0.95)) if changes.size else 0.0


class Speeds(NamedTuple):
    """`unmeasured`: a front should have a speed here, and has none. `remedy` would bring a speed's error to `target`.

    `excess` is the error that a finer grid could cure, over what is allowed. With drift, `spread` is the mean of the
    overall speed and the `opposite` one. A front that accelerates has a `growth` in place of a speed.
    `marks` are the times and positions, whole periods apart, from which the overall speed and the opposite one come.
    """

    overall: MeasuredSpeed | None
    spreads: bool
    unmeasured: bool
    target: float
    remedy: str
    excess: float = 0.0
    by_direction: Mapping[str, MeasuredSpeed] = {}
    opposite: MeasuredSpeed | None = None
    spread: MeasuredSpeed | None = None
    growth: Growth | None = None
    marks: Mapping[str, tuple[Array, Array]] = {}


class RunArrays(NamedTuple):
    """A run's arrays for its dataset: each compartment's snapshots, and the `maps` of arrival and peak, if any."""

    dimensions: tuple[str, ...]
    snapshots: list[Any]
    maps: list[Array]
    coordinates: dict[str, Any]
    attributes: dict[str, Any]


class Domain(ABC, Generic[R]):
    """`coarsest` is the spacing that plans are measured from.

    An `open_ended` run exists to measure the speed, and its `duration` grows until that is known.
    """

    # A blow-up counts once two grids agree on its time, or this many show it.
    blow_up_grids: ClassVar[int]
    coarsest: float
    open_ended = False

    def __init__(self, problem: Problem, backend: type[Backend], checkpoints: Checkpoints) -> None:
        self.problem, self.backend, self.checkpoints = problem, backend, checkpoints
        self.duration, self.resolution = problem.duration, backend.resolution(problem)

    def _plan(self, grid: Grid, computed: Grid, fineness: float | None = None) -> Plan:
        """Steps tighten with the grid, so that their error falls at least as fast as its own."""
        fineness = fineness or grid.spacing / self.coarsest
        tolerance = max(self.resolution.tolerance * fineness**self.resolution.power, TIGHTEST_STEP)
        return Plan(self.backend, grid, computed, tolerance, fineness)

    @abstractmethod
    def first_plan(self) -> Plan: ...

    @abstractmethod
    def following(self, plan: Plan) -> Plan:
        """The one to compare it with."""

    @abstractmethod
    def finer(self, fine: R, excess: float, order: float) -> Plan | None:
        """The next, for an error that is `excess` times too large. None if it would be too much work."""

    def shortage(self, plan: Plan) -> str | None:
        """Why a pass would not fit, if it would not."""
        return plan.backend.shortage(self.problem, plan)

    @abstractmethod
    def recording(self, plan: Plan) -> R: ...

    def may_be_too_coarse(self, plan: Plan) -> bool:
        """Whether a scheme that finds itself unsuited on this first grid deserves a finer one."""
        return False

    def lengthen(self, recording: R) -> bool:
        """Raise the `duration` if this recording shows it to be too short."""
        return False

    @abstractmethod
    def changes(self, coarse: R, fine: R) -> tuple[float, float]:
        """How far the fields are apart, relative to their peaks, and their `arrival_change`."""

    @abstractmethod
    def speeds(self, coarse: R, fine: R, share: float) -> Speeds:
        """A difference between the two, times `share`, estimates the error of `fine`."""

    def extents(self, coarse: R, fine: R, share: float) -> tuple[dict[str, float], dict[str, Any]]:
        """The relative errors of the area reached and of the totals, if it has them, and attributes with more."""
        return {}, {}

    @abstractmethod
    def layout(self, fine: R, speeds: Speeds, labels: Labels) -> RunArrays: ...

"""What a scheme must do to be driven, refined, recorded and checkpointed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.simulation.checkpoints import Saved
from epifront.simulation.history import History, Pad, Segment
from epifront.simulation.problem import Problem
from epifront.simulation.sampling import Sampler


class Unsuited(Exception):
    """The scheme cannot follow this solution, and the next backend must take over."""


class Resolution(NamedTuple):
    """The coarsest useful `spacing`, in widths of the front, and a step's `tolerance` there.

    That tolerance falls as this `power` of the spacing. The first grid in the plane is finer by `head_start`.
    """

    spacing: float
    tolerance: float
    power: float
    head_start: float = 1.0


class Orders(NamedTuple):
    """Of convergence: what is assumed after two grids, and the range in which a measured one is believed."""

    expected: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Plan:
    """One pass, on a grid of the domain's own kind. Symmetry may leave only a part of it to be `computed`.

    `fineness` is the spacing over the coarsest useful one. A lattice keeps its spacing, and only its steps tighten.
    """

    backend: type["Backend"]
    grid: Any
    computed: Any
    tolerance: float
    fineness: float = 1.0

    @property
    def name(self) -> str:
        name = f"{self.grid.shape[1]}x{self.grid.shape[0]}-{self.backend.name}"
        return f"{name}-{self.fineness:.4g}" if self.grid.lattice else name


@dataclass
class Control:
    """What the driver and the backend both go by. A checkpoint holds it.

    `wanted` is the step that accuracy allows, and `stable` the longest explicit one, or 0 when that is due for review.
    The backend counts its `work`, in about microseconds but alike on every machine, and notes if steps were `stiff`.
    `driven_negative` says when and where each equation first took from an empty compartment.
    """

    wanted: float
    peaks: list[float] = field(default_factory=list)
    highest_ever: list[float] = field(default_factory=list)
    time: float = 0.0
    steps: int = 0
    work: float = 0.0
    stable: float = 0.0
    stiff: bool = False
    driven_negative: dict[str, str] = field(default_factory=dict)


class Attempt(NamedTuple):
    """A step's `error` over the tolerance, the `exponent` of its effect on the next, and each compartment's extremes.

    If the scheme has them: its dense output, and the compartment and the cell where the error is `worst`.
    """

    error: float
    exponent: float
    peaks: list[float]
    lowest: list[float]
    segment: Segment | None = None
    worst: tuple[int, int] | None = None


class Backend(ABC):
    """The densities on one grid, and steps in time from them. For each step the driver calls `prepare`, then
    `longest_step` and `attempt` until the error passes, and then `accept`.

    `order` is that in space, and `first_step` a share of the model's time. One that `interpolates` has dense output,
    so that its steps need not land on snapshots. A new backend sets `state` and `history`, and is listed in
    `backends_for`. On a line it also has `weights`, the quadrature whose totals it conserves.
    """

    name: ClassVar[str]
    order: ClassVar[int]
    first_step: ClassVar[float]
    interpolates = False
    # Whether its own loops keep `maps`. If not, the driver does.
    keeps_maps: ClassVar[bool] = False

    # By compartment and then in the grid's shape. `maps` holds when infection arrived at each cell, and its peak.
    state: Array
    maps: Array
    history: History
    weights: Array
    # The least width over which a jump is spread, as a share of its condition's size.
    softness = 0.0

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.grid, self.tolerance = problem, plan.computed, plan.tolerance
        self.control = Control(self.first_step * min(problem.scales.time, problem.duration))
        self.sampler = Sampler(problem, self.grid)
        if not self.keeps_maps:
            self.maps = np.zeros((2, *self.grid.shape))

    @classmethod
    @abstractmethod
    def resolution(cls, problem: Problem) -> Resolution: ...

    @classmethod
    @abstractmethod
    def orders(cls, problem: Problem, control: Control) -> Orders: ...

    @classmethod
    def shortage(cls, problem: Problem, plan: Plan) -> str | None:
        """Why a pass would not fit in memory, if it would not."""
        return None

    @classmethod
    def unseen_error(cls, problem: Problem, plan: Plan) -> float:
        """A relative error in the rates that two grids may share, so that comparing them does not show it."""
        return 0.0

    @classmethod
    def locking_error(cls, plan: Plan, speed: float) -> float:
        """How far off a speed may be if it has locked on to the grid, which it can do alike on two."""
        return 0.0

    def begin(self) -> None:
        """Take up the past, once the start is complete."""
        self.history.begin(self.state)

    def pass_break(self) -> None:  # noqa: B027
        """A step has landed where the equations or their past may jump."""

    @abstractmethod
    def refresh(self) -> None:
        """Take up the state and the environment afresh: at the start, and after an introduction or an intervention."""

    @abstractmethod
    def prepare(self, left: float) -> None:
        """Before a step of at most `left`. Set `control.stable` if it is 0."""

    @abstractmethod
    def longest_step(self) -> float:
        """Settle on a method for the next attempt, and give its limit."""

    @abstractmethod
    def attempt(self, step: float) -> Attempt:
        """From `control.time`, leaving the state as it is."""

    @abstractmethod
    def accept(self, attempt: Attempt, at_stop: bool) -> dict[int, str]:
        """Make the last attempt the state. Returns the compartments that it drained below zero, and where if known."""

    def settle(self) -> None:  # noqa: B027
        """Finish what a step has put off, before `state` is changed or `maps` are read."""

    def before_breakdown(self) -> None:  # noqa: B027
        """No step succeeds. Raise `Unsuited` if the scheme is to blame, and not the model."""

    def between(self, time: float) -> Array:
        """The state within the last step, for a backend that `interpolates`."""
        raise NotImplementedError

    def widen(self, left: int, right: int, pad: Pad) -> None:
        """Move to a line with so many more nodes at each end, or fewer."""
        self.grid, self.state = self.grid.extended(left, right), pad(self.state, slice(None))
        self.maps = self.maps.take(np.arange(-left, self.maps.shape[-1] + right), axis=-1, mode="clip")
        self.history.widen(self.grid, pad)

    def saved(self) -> Saved:
        """All that the next steps depend on, besides `control`."""
        self.settle()
        facts, arrays = self.history.saved()
        return facts, arrays | {"state": self.state, "maps": self.maps}

    def restore(self, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.state[:], self.maps[:] = arrays.pop("state"), arrays.pop("maps")
        self.history.restore(facts, arrays)
        self.sampler.rough = arrays["rough"]

"""What varies with place and time besides the model's equations. Here nothing does; a scenario has its own."""

from typing import Any

import sympy as sp

from epifront.arrays import Array
from epifront.codegen.face_fluxes import Slot
from epifront.model.model import Model, system_of
from epifront.model.system import ModelEntry
from epifront.simulation.grid import Grid
from epifront.simulation.paths import Faces, along_paths

# Times that differ by less than this share are the same but for rounding.
SAME_TIME = 1e-12


def is_now(time: Any, date: float) -> Any:
    """For one time or an array of them. Stops that are the same time are merged, so an event's can be a little off."""
    return abs(time - date) <= 10 * SAME_TIME * date


class Environment:
    """`varying` parameters and the diffusion of `patchy` compartments change with place, and perhaps at `times`.

    Interventions stand in for the `replaceable` entries of movement. It `turns` if north is not everywhere along y.
    """

    varying: tuple[int, ...] = ()
    patchy: tuple[int, ...] = ()
    times: tuple[float, ...] = ()
    replaceable: tuple[Slot, ...] = ()
    # The entries of movement that it changes in any way.
    changed_movement: frozenset[Slot] = frozenset()
    masked = introduces = populates = from_scenario = turns = False
    # The smallest feature that a grid must see, and what tells this environment from any other.
    detail = float("inf")
    fingerprint = ""

    def __init__(self, model: Model) -> None:
        # With typical values in place of those that vary; it sets the scales.
        self.model, self.warnings = model, list[str]()

    @property
    def uniform(self) -> bool:
        return not (self.varying or self.changed_movement or self.times or self.masked or self.populates)

    @property
    def movement(self) -> tuple[ModelEntry, ...]:
        """The entries before any intervention. They may hold symbols that only `on_paths` can read."""
        return system_of(self.model).movement

    def where(self, x: float, y: float) -> str:
        return f"x = {x:.4g}, y = {y:.4g}"

    def habitat(self, grid: Grid) -> Array | None:
        return None

    def parameters(self, grid: Grid, time: float | None) -> dict[int, Array]:
        """The varying ones from `time` on, or before any intervention if that is None."""
        return {}

    def faces(self, grid: Grid, compartment: int | None, time: float) -> tuple[Array, Array]:
        """Diffusion rates between columns and between rows, edges included. For None: 1 if open, 0 if closed."""
        raise NotImplementedError

    def on_paths(self, grid: Grid, expression: sp.Expr, time: float) -> Faces:
        """A part of the `movement` that depends on place alone, from `time` on."""
        return along_paths(self.model, expression, grid)

    def replacement(self, grid: Grid, slot: Slot, time: float) -> tuple[Faces, Faces]:
        """The share of each path along which an entry is replaced from `time` on, and the value there."""
        raise NotImplementedError

    def directions(self, grid: Grid) -> list[Faces]:
        """How far across each face a unit step to the east leads, and one to the north."""
        raise NotImplementedError

    def populate(self, grid: Grid, state: Array) -> None:
        """Set the densities before any introduction."""

    def act(self, grid: Grid, time: float, state: Array, outbreak: Array, length: float) -> None:
        """Introduce and intervene. By default an introduction has the densities `outbreak` over some `length`s."""

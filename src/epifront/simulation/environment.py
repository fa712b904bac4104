"""What varies with place and time besides the model's equations. Here nothing does; a scenario has its own."""

from typing import Any

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.simulation.grid import Grid

# Times that differ by less than this share are the same but for rounding.
SAME_TIME = 1e-12


def is_now(time: Any, date: float) -> Any:
    """For one time or an array of them. Stops that are the same time are merged, so an event's can be a little off."""
    return abs(time - date) <= 10 * SAME_TIME * date


class Environment:
    """`varying` parameters and the diffusion of `patchy` compartments change with place, and perhaps at `times`."""

    varying: tuple[int, ...] = ()
    patchy: tuple[int, ...] = ()
    times: tuple[float, ...] = ()
    masked = introduces = populates = from_scenario = False
    # The smallest feature that a grid must see, and what tells this environment from any other.
    detail = float("inf")
    fingerprint = ""

    def __init__(self, model: Model) -> None:
        # With typical values in place of those that vary; it sets the scales.
        self.model, self.warnings = model, list[str]()

    @property
    def uniform(self) -> bool:
        return not (self.varying or self.patchy or self.times or self.masked or self.populates)

    def habitat(self, grid: Grid) -> Array | None:
        return None

    def parameters(self, grid: Grid, time: float | None) -> dict[int, Array]:
        """The varying ones from `time` on, or before any intervention if that is None."""
        return {}

    def faces(self, grid: Grid, compartment: int | None, time: float) -> tuple[Array, Array]:
        """Diffusion rates between columns and between rows, edges included. For None: 1 if open, 0 if closed."""
        raise NotImplementedError

    def populate(self, grid: Grid, state: Array) -> None:
        """Set the densities before any introduction."""

    def act(self, grid: Grid, time: float, state: Array, outbreak: Array, length: float) -> None:
        """Introduce and intervene. By default an introduction has the densities `outbreak` over some `length`s."""

"""What a run takes from a model's periods, and from the linear theory over one of them."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import ConvergenceError, EpifrontError, InputError
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing, origin_of, system_of, value_in
from epifront.model.scope import T, X, Y
from epifront.periodic.cycles import Cycle
from epifront.periodic.dynamics import PeriodicDynamics, periodic_dynamics
from epifront.periodic.edges import PeriodicEdge, invasion_of
from epifront.periodic.forcing import forcing_of
from epifront.periodic.periods import Periods, outside_waves, periods_of

# After so many periods, rates come back to within this share if the period is written to ten digits.
_MOST_PERIODS, _REPEATS = 1000, 1e-5
_SAMPLES = 500


class Repetition:
    """Time repeats with the `period`, which for generations is at least 1, and the habitat with the `cell`.

    `periods` is None only for generations whose rates do not repeat. `averaged` then is the model itself.
    """

    def __init__(self, model: Model, periods: Periods | None) -> None:
        self.model, self.periods, self.generations = model, periods, bool(model.next)
        self.seasons, self.patches = (periods.time, periods.space) if periods else (None, None)
        self.period = self.seasons.length if self.seasons else 1.0 if self.generations else None
        self.cell = self.patches.length if self.patches else None
        self.averaged = periods.averaged if periods else model

    def is_symmetric(self, about: float | None = None) -> bool:
        return not self.periods or self.periods.is_symmetric(about)

    @property
    def lengths(self) -> dict[str, float]:
        return {name: length for name, length in (("t", self.period), ("x", self.cell)) if length}

    def dynamics(self, turn: float = 0.0) -> PeriodicDynamics | None:
        """Along the line, or so many degrees from it. None where the linear theory has no answer."""
        if not self.periods:
            return None
        bearing = bearing_of(self.model)
        if self.patches and bearing != DEFAULT_BEARING:
            # A line takes x along its bearing, whereas the theory leaves the patches where they are.
            if any(entry.table == "velocity" for entry in system_of(self.model).movement):
                return None
            bearing = DEFAULT_BEARING
        with suppress(EpifrontError):
            dynamics = periodic_dynamics(facing(self.model, bearing + turn))
            return dynamics if dynamics.growth else None
        return None

    def edge(self, turn: float = 0.0) -> PeriodicEdge | None:
        with suppress(ConvergenceError):
            if (dynamics := self.dynamics(turn)) and dynamics.is_linear_when_rare:
                return invasion_of(dynamics).edge
        return None

    @cached_property
    def free(self) -> Cycle | None:
        """The disease-free state through the seasons and the habitat."""
        with suppress(ConvergenceError):
            return dynamics.free_state if (dynamics := self.dynamics()) else None
        return None

    def hosts_at_start(self, places: Array) -> Array:
        """That state at t = 0, by compartment and place."""
        assert self.free
        return self.free.at(np.zeros(1), places)[:, 0].clip(0)

    @cached_property
    def mean_hosts_at_start(self) -> Array | None:
        if not self.free:
            return None
        hosts = self.hosts_at_start(self.free.torus.cell.places)
        return hosts[:, 0] + (hosts - hosts[:, :1]) @ self.free.torus.cell.weights


def repetition_of(model: Model) -> Repetition | None:
    """None if the rates are steady, or vary without repeating. It refuses a period that is wrong."""
    if system_of(model).is_autonomous:
        return None
    try:
        return Repetition(model, periods_of(model))
    except InputError as refusal:
        _require_given_periods(model, refusal)
    return Repetition(model, None) if model.next else None


def _require_given_periods(model: Model, refusal: InputError) -> None:
    """The rates may repeat in one coordinate as is said, and not in another."""
    system, parts = system_of(model), [part.expression for part in forcing_of(model).parts]
    lengths = {name: value_in(model, length) for name, length in system.periods.items()}
    function, random = ArrayFunction(parts, (system.parameters, (T, X, Y))), np.random.default_rng(0)
    for name, length in lengths.items():
        # Near and far, to see a trend or a single event.
        places = length * random.uniform(0, 1, (3, _SAMPLES)) * np.geomspace(1, _MOST_PERIODS, _SAMPLES)
        places[0] = places[0].round() if model.next else places[0]
        shifted = places.copy()
        shifted["tx".index(name)] += length * random.integers(1, _MOST_PERIODS, _SAMPLES)
        here, later = (function.array((_SAMPLES,), list(model.parameters.values()), at) for at in (places, shifted))
        if (np.abs(later - here) > _REPEATS * np.abs(here).max(axis=1, keepdims=True)).any():
            if _only_waves(model):
                raise refusal
            message = f"the rates do not repeat every {length:.12g}. To simulate them as they are, leave this out."
            raise origin_of(model).error("period", name, message)


def _only_waves(model: Model) -> bool:
    """Then the other commands' refusal is of the period, and names the right one."""
    parts = (part.expression for part in forcing_of(model).parts)
    return not any(part.has(Y) or outside_waves(part, T) or outside_waves(part, X) for part in parts)

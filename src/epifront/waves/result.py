"""A selected front as a result."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from epifront.display import Plotted
from epifront.errors import ConvergenceError, InputError
from epifront.model.model import DEFAULT_BEARING
from epifront.serial import serial_and_silent
from epifront.waves.connection import Connection
from epifront.waves.long_jumps import Acceleration
from epifront.waves.periodic.profile import PeriodicWave
from epifront.waves.periodic.recording import Course
from epifront.waves.pinned import Pinned
from epifront.waves.profile import Wave, described
from epifront.waves.selection import in_full

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Verification:
    """`agrees` allows for both errors. It is None if there is a front but the two speeds cannot be compared.

    With drift the opposite speed is compared too, and must not disagree.
    """

    simulated_speed: float | None
    simulated_speed_error: float | None
    agrees: bool | None
    simulated_opposite_speed: float | None = None
    simulated_opposite_speed_error: float | None = None
    opposite_agrees: bool | None = None


@dataclass(frozen=True)
class Front(Plotted):
    """A positive speed means that `behind` invades `ahead`.

    `kind` is "pulled", "pushed", "bistable", "pinned", "trailing" (the back of a pulse that drift carries off),
    "accelerating" (with no speed, but an `acceleration`) or "none".
    It is None where selection could not be settled; `speed` is then
    the best `lower_bound` known. `linear_speed` and `decay_rate` are those of the leading edge alone. A front is not
    `steady` if the wave of this speed was found to be unstable. `fronts` lists all that were found, this one first.

    The front advances along `bearing`, and the one that faces the other way has `opposite_speed`. An outbreak is
    `washed_away` if it grows, but drift carries all of it off from where it began. A `sharp` front has no infection at
    all beyond its edge.

    With a `period` in t or x, speeds and the states at the ends are means. The speed is then also given
    `through_period`, and for the model with each rate at its mean as `averaged_speed`. Patches can leave it "pinned".
    """

    speed: float | None
    speed_error: float | None
    kind: str | None
    lower_bound: bool
    linear_speed: float | None
    linear_speed_error: float | None
    decay_rate: float | None
    ahead: dict[str, float]
    behind: dict[str, float] | None
    needs_large_introduction: bool
    notes: list[str]
    steady: bool = True
    fronts: list["Front"] = field(default_factory=list)
    verification: Verification | None = None
    bearing: float = DEFAULT_BEARING
    opposite_speed: float | None = None
    opposite_speed_error: float | None = None
    opposite_kind: str | None = None
    washed_away: bool = False
    sharp: bool = False
    acceleration: Acceleration | None = None
    period: dict[str, float] | None = None
    through_period: Course | None = None
    averaged_speed: float | None = None
    averaged_kind: str | None = None
    _periodic: PeriodicWave | None = field(default=None, repr=False, compare=False)
    _connection: Connection | None = field(default=None, repr=False, compare=False)
    _pinned: Pinned | None = field(default=None, repr=False, compare=False)
    _opposite: "Front | None" = field(default=None, repr=False, compare=False)

    @cached_property
    def wave(self) -> Wave:
        """The profile with the facts about its shape."""
        if self._periodic:
            return self._periodic
        if self._pinned:
            return self._pinned.wave
        with serial_and_silent():
            return described(solved_connection(self).solution)

    @property
    def profile(self) -> "xr.Dataset":
        return self.wave.profile


def connection_of(front: Front) -> Connection | None:
    """Its wave may be only a sketch."""
    return front._connection


def solved_connection(front: Front) -> Connection:
    if front._connection is None:
        raise (InputError if front.kind else ConvergenceError)(f"there is no profile. {front.notes[0]}")
    return in_full(front._connection)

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
    """What `find_front` finds. ``plot(ax)`` draws its profile.

    With seasons or patches, speeds and states are means over a period.

    Attributes
    ----------
    speed, speed_error : float or None
        Negative if infection retreats, and None without a front.
    kind : str or None
        "pulled", "pushed", "bistable", "pinned", "trailing" (the back of a pulse that drift carries off),
        "accelerating" or "none". None if the solver cannot tell which front forms.
    lower_bound : bool
        Whether `speed` is only a lower bound.
    linear_speed, linear_speed_error, decay_rate : float or None
        Those of the leading edge alone.
    ahead, behind : dict
        The states that it joins. `behind` is None if the wake was not followed to a lasting state.
    needs_large_introduction : bool
        Whether a small one dies out, or forms a slower front.
    notes : list of str
        What sets the speed, and what else to know.
    steady : bool
        False if the wave of this speed was found to be unstable, as when a front pulsates.
    fronts : list of Front
        All that were found, this one first.
    verification : object or None
        With ``verify=True``: the `simulated_speed`, its error, and whether it `agrees`.
    bearing : float
        Where it heads.
    opposite_speed, opposite_speed_error, opposite_kind
        Those of the front that faces the other way.
    washed_away : bool
        Whether the outbreak grows, but drift carries all of it off from where it began.
    sharp : bool
        Whether there is no infection at all beyond its edge.
    acceleration : object or None
        If it accelerates: the `law` of its position, with a `rate` or a `power`.
    period, through_period
        With seasons or patches: the periods in t and x, and the front's `places` and `speeds` at its `times`.
    averaged_speed, averaged_kind
        With each rate that repeats at its mean.

    Examples
    --------
    >>> import epifront as ef
    >>> front = ef.find_front("fisher-kpp")
    >>> front.ahead, front.behind, front.profile["u"].dims
    ({'u': 0.0}, {'u': 1.0}, ('z',))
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
        """Each compartment along z, the distance behind the front."""
        return self.wave.profile


def connection_of(front: Front) -> Connection | None:
    """Its wave may be only a sketch."""
    return front._connection


def solved_connection(front: Front) -> Connection:
    if front._connection is None:
        raise (InputError if front.kind else ConvergenceError)(f"there is no profile. {front.notes[0]}")
    return in_full(front._connection)

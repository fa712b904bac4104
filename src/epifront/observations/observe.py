"""`observe`: the speed and direction of a real front, from dated places."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from epifront.arrays import Array
from epifront.display import Plotted
from epifront.errors import InputError, worded
from epifront.observations.caveats import (
    Caveat,
    Topic,
    acceleration_caveat,
    front_caveats,
    lopsided_caveat,
    table_caveats,
)
from epifront.observations.layout import Layout
from epifront.observations.lopsided import lopsided
from epifront.observations.noise import Sites
from epifront.observations.records import Records, frontier, read_records
from epifront.observations.regressions import Interval, Plane, Radial, best_origin, plane_fit, radial_fit, spans_a_plane
from epifront.observations.speed_change import SpeedChange, speed_change
from epifront.observations.surface import local_speeds
from epifront.observations.verdict import Basis, fits_much_better, judged
from epifront.serial import serial_and_silent

if TYPE_CHECKING:
    import xarray as xr


class Evidence(NamedTuple):
    records: Records
    sites: Sites
    origin: Array
    caveats: list[Caveat]


@dataclass(frozen=True)
class Observation(Plotted):
    """What `observe` finds. ``plot(ax)`` draws the records. Intervals are of 95%.

    Attributes
    ----------
    front : bool
        Whether time clearly rises with place.
    speed, speed_interval
        The one speed that the records support, or None if they show no front.
    basis : str or None
        What it comes from: "plane", "radial" or "frontier".
    explained : float
        The share of the variance in time that this explains.
    frontier : Observation or None
        If the table holds later cases too, what is found from the earliest alone.
    accelerating : bool
        Whether the front gains more speed than a steady one does while it is young. `speed` is then only a mean.
    acceleration : object or None
        The `inner_speed`, the `outer_speed` and their `ratio`.
    plane : object or None
        The `speed` and `bearing` of a straight front. None if the places lie on a line.
    radial : object
        The regressions of distance and time on each other, with the `origin` and the `start`.
    units : dict
        Those of length and time.
    rows : dict
        How many were read and used, and why any were left out.
    warnings, notes : list of str
        What to doubt, and what was assumed.

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> seen = ef.observe(records)
    >>> seen.front, seen.rows["used"], seen.units
    (True, 49, {'length': 'km', 'time': 'month'})
    """

    front: bool
    speed: float | None = field(kw_only=True)
    speed_interval: Interval | None = field(kw_only=True)
    basis: str | None = field(kw_only=True)
    explained: float = field(kw_only=True)
    frontier: "Observation | None" = field(kw_only=True, default=None)
    accelerating: bool = field(kw_only=True, default=False)
    acceleration: SpeedChange | None = field(kw_only=True, default=None)
    plane: Plane | None
    radial: Radial
    units: dict[str, str | None]
    rows: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    _evidence: Evidence = field(repr=False, compare=False)

    @cached_property
    def local(self) -> "xr.Dataset | None":
        """The map of local speed and bearing, each with its 95% interval."""
        with serial_and_silent():
            return local_speeds(self._evidence.records, self._evidence.sites) if self.plane else None


def evidence_of(seen: Observation) -> Evidence:
    return seen._evidence


def observe(table: Any, *, origin: Any = None, **layout: Any) -> Observation:
    """Measure the speed of an outbreak from records of where and when it arrived, with no model.

    Parameters
    ----------
    table : str, path, DataFrame or dict
        A CSV, TSV or xlsx file, or its columns by name.
    origin : pair of float, optional
        Where it began, as (latitude, longitude) or (x, y). By default it is estimated.
    **layout
        How to read the table. What is left out is found from the table itself.

        - `time`, `x`, `y`, `longitude`, `latitude`, `distance`: the names of those columns.
        - `cases`: a column of counts or results, in which a zero or a negative is no arrival; or "none".
        - `only`: the rows to keep, as in ``{"host": ["fox", "badger"]}`` or ``"host=fox"``.
        - `places`: a table of coordinates by name, for records that have none.
        - `all_cases`: True keeps only the cases that extend the infected area, which is their convex hull or all
          within `reach` of one. False takes every row as a first arrival.
        - `before_present`: times run backwards.
        - `day_first`, `year_first`, `weeks` ("iso" or "cdc"), `decimal` ("point" or "comma"), `encoding`, `sheet`.
        - `length_unit`, `time_unit`: those of the numbers; for degrees and dates, those of the results.

    Returns
    -------
    Observation

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> seen = ef.observe(records)
    >>> round(seen.speed, 1), seen.basis
    (4.0, 'radial')
    """
    options = Layout.of(layout)
    records = read_records(table, options)
    return observed(records, options, records.frame.origin(origin))


def observed(records: Records, layout: Layout, given: Array | None) -> Observation:
    seen = _regressed(records, layout, given)
    # The outermost cases of pure scatter also seem to advance, so they cannot be what shows that there is a front.
    if seen.speed is None or not any(caveat.topic is Topic.LATE_CASES for caveat in evidence_of(seen).caveats):
        return seen
    try:
        outer = _regressed(frontier(records, None), replace(layout, all_cases=True), given)
    except InputError:
        return seen
    if outer.speed is None or outer.speed > seen.speed or not fits_much_better(outer.explained, seen.explained):
        return seen
    outer.notes.append(
        worded(
            f"The table seems to list later cases too, so only the {outer.rows['used']:,} that extend the infected "
            "area give the speed, as with --all-cases. To use every row, give --first-arrivals."
        )
    )
    # The regressions on every row stay for comparison, while the map and what is saved follow the speed.
    return replace(
        outer, basis=Basis.FRONTIER.value, frontier=outer, plane=seen.plane, radial=seen.radial, rows=seen.rows
    )


def _regressed(records: Records, layout: Layout, given: Array | None) -> Observation:
    with serial_and_silent():
        sites, origin = Sites(records.points), best_origin(records) if given is None else given
        plane, tilt = plane_fit(records, sites) if spans_a_plane(records.points) else (None, 0.0)
        radial, rise = radial_fit(records, sites, origin, given is None)
    verdict = judged(records, plane, tilt, radial, rise, given is not None)
    caveats = [
        *front_caveats(records, layout, verdict, plane, radial),
        *table_caveats(records, layout, origin, given is not None),
    ]
    change, accelerating = None, False
    with serial_and_silent():
        if verdict.basis:
            straight = plane if verdict.basis is Basis.PLANE else None
            change, accelerating = speed_change(records, sites, origin, given is None, straight)
        if accelerating:
            caveats.append(acceleration_caveat())
        if plane and verdict.basis is Basis.RADIAL and (skew := lopsided(records, sites, radial, origin)):
            caveats.append(lopsided_caveat(skew))
    return Observation(
        front=verdict.basis is not None,
        speed=verdict.speed,
        speed_interval=verdict.interval,
        basis=verdict.basis.value if verdict.basis else None,
        explained=verdict.explained,
        accelerating=accelerating,
        acceleration=change,
        plane=plane,
        radial=radial,
        units={"length": records.length_unit, "time": records.clock.unit},
        rows=records.account(),
        warnings=[worded(caveat.text) for caveat in caveats],
        notes=list(map(worded, records.table.notes)),
        _evidence=Evidence(records, sites, origin, caveats),
    )

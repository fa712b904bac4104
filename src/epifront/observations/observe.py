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
    """`speed` is the one that the data support, or None if they show no `front`. Its `basis` is "plane" or "radial";
    or "frontier" if the table holds later cases too, and `frontier` is then what is found from the earliest alone.

    `acceleration` compares the speeds further in and further out. The front is `accelerating` if it clearly gains more
    than a steady one does while it is young; `speed` is then only a mean.

    Speeds are in the table's `units`. `plane` is None if the places lie on a line. `rows` accounts for every row.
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
    """`table` is a CSV, TSV or xlsx file, a DataFrame or a dict of columns. `origin` is (latitude, longitude) or
    (x, y).

    The other arguments say how to read it:

    - the columns `time`, `x`, `y`, `longitude`, `latitude` and `distance`, and `cases` for counts or results;
    - `only`, such as {"host": ["fox", "badger"]} or "host=fox", and `places`, a table of coordinates by name;
    - `before_present`, `all_cases` (False takes every row as a first arrival) and `reach`;
    - `day_first`, `year_first`, `weeks` ("iso" or "cdc"), `decimal`, `encoding` and `sheet`;
    - `length_unit` and `time_unit`.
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

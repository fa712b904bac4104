"""`observe`: the speed and direction of a real front, from dated places."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.arrays import Array
from epifront.observations.layout import Layout
from epifront.observations.noise import Sites
from epifront.observations.records import Records, read_records
from epifront.observations.regressions import Plane, Radial, best_origin, plane_fit, radial_fit, spans_a_plane
from epifront.observations.surface import local_speeds
from epifront.shown import Plotted
from epifront.waves.selection import quietly

if TYPE_CHECKING:
    import xarray as xr

# In standard deviations. Each is passed by about one table of pure scatter in a hundred.
_CLEAR_PLANE, _CLEAR_FROM_GIVEN, _CLEAR_FROM_ESTIMATED = 3.2, 2.5, 4.2
_LEAST_EXPLAINED = 0.05


@dataclass(frozen=True)
class Observation(Plotted):
    """Speeds are in the table's `units`. `plane` is None if the places lie on a line. `rows` accounts for every row."""

    front: bool
    plane: Plane | None
    radial: Radial
    units: dict[str, str | None]
    rows: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    _records: Records = field(repr=False, compare=False)
    _sites: Sites = field(repr=False, compare=False)
    _origin: Array = field(repr=False, compare=False)

    @cached_property
    def local(self) -> "xr.Dataset | None":
        """The map of local speed and bearing, each with its 95% interval."""
        with quietly():
            return local_speeds(self._records, self._sites) if self.plane else None


def observe(table: Any, *, origin: Any = None, **layout: Any) -> Observation:
    """`table` is a CSV, TSV or xlsx file, a DataFrame or a dict of columns. `origin` is (latitude, longitude) or (x,
    y).

    The other arguments say how to read it: the columns `time`, `x`, `y`, `longitude`, `latitude` and `distance`;
    `before_present`, `all_cases`, `reach`, `day_first`, `decimal`, `encoding`, `sheet`, `length_unit` and `time_unit`.
    """
    options = Layout.of(layout)
    records = read_records(table, options)
    return observed(records, options, records.frame.origin(origin))


def observed(records: Records, layout: Layout, given: Array | None) -> Observation:
    with quietly():
        sites, origin = Sites(records.points), best_origin(records) if given is None else given
        plane, tilt = plane_fit(records, sites) if spans_a_plane(records.points) else (None, 0.0)
        radial, rise = radial_fit(records, sites, origin, given is None)
    straight = bool(plane and tilt > _CLEAR_PLANE and plane.explained > _LEAST_EXPLAINED)
    circular = rise > (_CLEAR_FROM_GIVEN if given is not None else _CLEAR_FROM_ESTIMATED)
    # Scatter that is smooth over the whole region can make the speed vague, and still leave a plain front.
    evident = len(records.times) >= 20 and radial.explained > 0.5 and radial.time_on_distance > 0
    front = straight or evident or (circular and radial.explained > _LEAST_EXPLAINED)
    warnings = list(_warnings(records, layout, plane, radial, front, straight))
    if strays := _strays(records):
        lines = ", ".join(map(str, strays[:5])) + ", ..." * (len(strays) > 5)
        warnings.append(
            f"Line {lines}: the time or the place is far from all the others, and sways every fit. Check it."
        )
    if not (layout.all_cases or layout.reach) and _has_late_cases(records, origin):
        warnings.append("Some places have both early and late times. If the table lists all cases, give --all-cases.")
    if given is None and radial.origin_margin and front and radial.origin_margin > records.extent / 2:
        warnings.append("The front is too straight to show its origin. Trust the plane, or give --origin.")
    if given is not None and records.frame.kind != "distance" and _is_remote(records, given):
        form = "LAT,LON" if records.frame.kind == "globe" else "X,Y"
        warnings.append(f"The origin is far from all the places. Check that it is {form}.")
    units = {"length": records.length_unit, "time": records.clock.unit}
    return Observation(
        front, plane, radial, units, records.account(), warnings, records.table.notes, records, sites, origin
    )


def _strays(records: Records) -> list[int]:
    """The lines of rows far outside the middle 90% of the times or the coordinates."""
    values = np.column_stack([records.points, records.times])
    low, high = np.quantile(values, [0.05, 0.95], axis=0, method="nearest")
    far = (np.abs(values - (low + high) / 2) > 4 * (high - low)) & (high > low)
    return [records.table.lines[row] for row in records.rows[far.any(axis=1)].tolist()]


def _is_remote(records: Records, origin: Array) -> bool:
    return bool(records.frame.distances(records.points, origin).min() > 3 * records.extent)


def _warnings(
    records: Records, layout: Layout, plane: Plane | None, radial: Radial, front: bool, straight: bool
) -> Iterator[str]:
    if not front:
        yield "The data show no front: time does not clearly rise with place, so these speeds mean little."
    if radial.time_on_distance_interval[1] < 0 and not records.clock.is_date:
        remedy = "leave out" if layout.before_present else "give"
        yield f"Times fall away from the origin. Check it, or {remedy} --before-present."
    if plane and front and (not straight or 1 - radial.explained < 0.6 * (1 - plane.explained)):
        yield "The front is curved, so the plane overstates its speed. Use the radial speeds, or the local ones."
    if (
        records.frame.kind == "globe"
        and (stretch := (np.linalg.norm(records.points, axis=1).max() / records.frame.radius) ** 2 / 6) > 0.02
    ):
        yield (
            f"The region is large: the plane and the map stretch lengths by up to {stretch:.0%}. "
            "Radial distances are true."
        )


def _has_late_cases(records: Records, origin: Array) -> bool:
    """Where infection lingers, places near the origin have every time, and those far off only the late ones."""
    distances = records.frame.distances(records.points, origin)
    order = np.argsort(distances)
    near, _, far = (
        np.std(records.times[part] - np.polyval(np.polyfit(distances[part], records.times[part], 1), distances[part]))
        if np.ptp(distances[part]) > 1e-6 * distances.max()
        else 0.0
        for part in np.array_split(order, 3)
    )
    twins = 1 - len(np.unique(records.points, axis=0)) / len(order)
    return bool(len(order) > 60 and (twins > 0.5 or near > max(1.4 * far, 0.5 * float(np.std(records.times)))))

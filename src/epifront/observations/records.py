"""Dated places from a user's table. Every row is either used, or left out for a reason that is kept."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.observations import columns
from epifront.observations.clock import Clock, read_clock, read_times
from epifront.observations.extension import extending
from epifront.observations.first_cases import backlog, first_cases, place_labels
from epifront.observations.frame import EARTH_KILOMETRES, Frame
from epifront.observations.layout import Layout
from epifront.observations.outcomes import leave_out_negatives, read_outcomes
from epifront.observations.places import LARGEST, Places, leave_out_faulty, named_places, own_places
from epifront.observations.selection import selected_rows
from epifront.observations.spare_columns import spare_column_advice
from epifront.observations.wide import Series, read_series
from epifront.tables.placeholders import are_placeholders
from epifront.tables.table import Omission, Table, folded
from epifront.units import conversion

FEWEST_PLACES = 8
_MOST_LINES_LISTED = 20
# With as many rows for each place, a table is one of repeated reports rather than a list of cases.
_REPEATED_REPORTS = 2


@dataclass(frozen=True)
class Records:
    """`rows` are those of the table that `points` and `times` come from. Its `spare` columns were not read."""

    table: Table
    frame: Frame
    clock: Clock
    length_unit: str | None
    rows: Array
    points: Array
    times: Array
    columns: list[str] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)

    @property
    def extent(self) -> float:
        return float(np.hypot(*np.ptp(self.points, axis=0)))

    def advice_on_columns(self) -> str:
        """What to try if no front shows."""
        return spare_column_advice(self.table.part(self.rows.tolist()), self.spare)

    def account(self) -> dict[str, Any]:
        table = self.table
        left = [
            {
                "reason": why,
                "kind": table.omissions[why].value,
                "count": len(lines),
                "lines": lines[:_MOST_LINES_LISTED],
            }
            for why, lines in table.left_out.items()
        ]
        read = len(self.rows) + sum(map(len, table.left_out.values()))
        found = {"read": read, "used": len(self.rows), "left_out": left, "columns": self.columns}
        return found | {"other_lines": table.other_lines}


class Arrivals(NamedTuple):
    """Rows of a table, with their times in the clock's unit, and the columns that those were read from."""

    rows: Array
    times: Array
    clock: Clock
    columns: list[str]


def read_records(source: Any, layout: Layout) -> Records:
    whole = layout.open(source)
    selected = selected_rows(whole, layout.only)
    table = whole.part(selected)
    places = own_places(table, vars(layout), layout.decimal) if layout.places is None else named_places(table, layout)
    series = read_series(table, layout, places.indices)
    found = _from_series(table, places, series, layout) if series else _from_rows(table, places, layout)
    _check_count(table, len(found.rows))
    length, coordinates = _length_unit(table, places, layout), places.coordinates[found.rows]
    frame = Frame.around(places.kind, coordinates, EARTH_KILOMETRES * (conversion("length", "km", length) or 1.0))
    points, names = frame.points(coordinates), [*places.axes, *found.columns]
    taken = {*places.indices, *(series.indices if series else ())}
    spare = [index for index, header in enumerate(table.header) if index not in taken and header not in found.columns]
    rows = np.array(selected)[found.rows]
    records = Records(whole, frame, found.clock, length, rows, points, found.times, names, spare)
    if places.kind == "plane" and not length and _may_be_degrees(points):
        table.notes.append(f"If {names[0]} and {names[1]} are degrees, give --lon '{names[0]}' --lat '{names[1]}'.")
    if not records.extent or not np.ptp(records.times):
        raise InputError(
            f"{table.name}: every row has the same {'time' if records.extent else 'place'}. Check {names}."
        )
    return frontier(records, layout.reach) if layout.all_cases or layout.reach else records


def _from_rows(table: Table, places: Places, layout: Layout) -> Arrivals:
    """Of a table with a row for each report."""
    index, read = read_times(table, layout, places.indices)
    clock = read_clock(table, table.header[index], read, layout)
    times, has_time = read.values / clock.scale, np.abs(read.values) < LARGEST
    is_placeholder = are_placeholders(read.values, read.is_date)
    known = np.flatnonzero(places.usable & has_time & ~is_placeholder)
    labels = place_labels(places.coordinates[known])
    places_recur = len(known) >= _REPEATED_REPORTS * len(np.unique(labels))
    outcomes = read_outcomes(table, layout.cases, [*places.indices, index], places_recur)
    is_case = np.ones(len(times), dtype=bool)
    if outcomes:
        leave_out_negatives(table, outcomes)
        is_case = outcomes.cases > 0
    places.leave_out(table, is_case)
    usable = is_case & places.usable
    for time in np.unique(times[usable & is_placeholder]).tolist():
        shown = clock.shown(time) if read.is_date else f"{time * clock.scale:.0f}"
        reason = f"'{table.header[index]}' is {shown}, a placeholder for an unknown time"
        _leave_out(table, np.flatnonzero(usable & (times == time)), Omission.MISSING, reason)
    usable &= ~is_placeholder
    leave_out_faulty(table, usable, index, ~has_time, "is not a date" if read.is_date else "is not a number")
    _check_unreadable(table, int(usable.sum()))
    names = [table.header[index], *([table.header[outcomes.index]] if outcomes else [])]
    # Equal distances from the origin need not be one place.
    is_list = not outcomes and layout.places is None
    if is_list or (places.kind == "distance" and not places_recur):
        return Arrivals(np.flatnonzero(usable), times[usable], clock, names)
    counts = outcomes.cases[known] if outcomes else np.ones(len(known))
    first = np.sort(known[first_cases(table, labels, times[known], counts)])
    later = np.setdiff1d(np.flatnonzero(usable), first)
    _leave_out(table, later, Omission.NOT_FIRST, "it is not the first case at its place")
    return _without_backlog(table, Arrivals(first, times[first], clock, names), times[known])


def _from_series(table: Table, places: Places, series: Series, layout: Layout) -> Arrivals:
    """Of a table with a column for each date."""
    clock = read_clock(table, series.heading, series.times, layout)
    dates, has_case = series.times.values / clock.scale, (series.counts > 0).sum(axis=1) > 0
    _leave_out(table, np.flatnonzero(~has_case), Omission.NEGATIVE, "it has no case on any date")
    places.leave_out(table, has_case)
    usable = np.flatnonzero(has_case & places.usable)
    _check_unreadable(table, len(usable))
    entries, steps = np.nonzero(np.isfinite(series.counts[usable]))
    first = np.sort(first_cases(table, entries, dates[steps], series.counts[usable[entries], steps]))
    rows, times = usable[entries[first]], dates[steps[first]]
    _leave_out(table, np.setdiff1d(usable, rows), Omission.NEGATIVE, "its total goes back to zero")
    if places.kind != "distance":
        first = np.sort(first_cases(table, place_labels(places.coordinates[rows]), times, np.ones(len(rows))))
        _leave_out(table, np.delete(rows, first), Omission.NOT_FIRST, "it is not the first case at its place")
        rows, times = rows[first], times[first]
    return _without_backlog(table, Arrivals(rows, times, clock, [series.name]), dates)


def _without_backlog(table: Table, found: Arrivals, dates: Array) -> Arrivals:
    is_early = backlog(found.times, dates) if len(dates) else np.zeros(0, dtype=bool)
    reason = "it has cases from the first date, so they may have come at any time before"
    _leave_out(table, found.rows[is_early], Omission.NOT_FIRST, reason)
    return found._replace(rows=found.rows[~is_early], times=found.times[~is_early])


def _leave_out(table: Table, rows: Array, kind: Omission, reason: str) -> None:
    table.leave_out([table.lines[row] for row in rows.tolist()], kind, reason)


def _may_be_degrees(points: Array) -> bool:
    """Within the globe's range, and far from zero for their spread."""
    return bool((np.abs(points) <= [180, 90]).all() and np.ptp(points[:, 1]) < np.abs(points[:, 1]).min())


def read_places(source: Any, like: Records, layout: Layout) -> tuple[Table, Array, Array]:
    """Places without times, in the frame of some records: the table, its usable rows and their points.

    Every row is a place, whatever it found. Without coordinates of its own, it is looked up as the records are.
    """
    table = layout.open_other(source)
    roles = dict(zip(columns.AXES[like.frame.kind], like.columns, strict=False))
    known = {role: name for role, name in roles.items() if folded(name) in map(folded, table.header)}
    if layout.places is not None and not (known or columns.kinds_present(table)):
        places = named_places(table, layout)
    else:
        places = own_places(table, known, layout.decimal)
    if places.kind != like.frame.kind:
        raise InputError(f"{table.name}: give its places as the records do, by {' and '.join(roles)}.")
    places.leave_out(table, np.arange(len(table.rows)))
    coordinates = places.coordinates[places.usable] * (
        conversion("length", places.stated_unit(), like.length_unit) or 1
    )
    return table, np.flatnonzero(places.usable), like.frame.points(coordinates)


def _check_unreadable(table: Table, count: int) -> None:
    """If most rows cannot be read, the columns are probably not what they were taken for."""
    unreadable = (lines for reason, lines in table.left_out.items() if table.omissions[reason] is Omission.UNREADABLE)
    if count >= FEWEST_PLACES and sum(map(len, unreadable)) > count:
        raise _too_few(table, count, "That is too few to trust.")


def _check_count(table: Table, count: int) -> None:
    if count < FEWEST_PLACES:
        raise _too_few(table, count, f"At least {FEWEST_PLACES} are needed.")


def _too_few(table: Table, count: int, need: str) -> InputError:
    lost, kinds = sum(map(len, table.left_out.values())), set(table.omissions.values())
    why = "".join(f"; in {len(lines):,}, from line {lines[0]}, {reason}" for reason, lines in table.left_out.items())
    message = f"{table.name}: {count:,} of {count + lost:,} rows can be used{why}. {need}"
    if kinds & {Omission.UNREADABLE, Omission.MISSING}:
        message += " Check the columns, or name them with --time, --x and the like."
    if Omission.NEGATIVE in kinds:
        message += " Check the column of --cases; or give --cases none, and choose the rows with --only."
    return InputError(message)


def _length_unit(table: Table, places: Places, layout: Layout) -> str | None:
    if places.kind == "globe":
        return columns.convertible_unit("length", layout.length_unit or "km")
    return columns.given_unit("length", layout.length_unit, places.stated_unit(), table)


def frontier(records: Records, reach: float | None) -> Records:
    """The cases that extend the infected area, with an account of their own."""
    kept, old = extending(records.points, records.times, records.frame.kind == "distance", reach), records.table
    if not np.ptp(records.times[kept]):
        advice = records.advice_on_columns() or "If some rows found nothing, remove them, or give --cases COLUMN."
        raise InputError(
            f"{old.name}: the rows of the first date already span the whole area, so no later case extends it. {advice}"
        )
    if kept.sum() < FEWEST_PLACES:
        raise InputError(
            f"{old.name}: only {kept.sum()} cases extend the infected area, so no front shows. "
            "If each row is a first arrival, leave out --all-cases; or give a smaller --reach. "
            f"{records.advice_on_columns()}".strip()
        )
    table = replace(old, left_out=dict(old.left_out), omissions=dict(old.omissions), notes=list(old.notes))
    _leave_out(table, records.rows[~kept], Omission.NOT_FIRST, "it lies within the area already infected")
    return replace(
        records, table=table, rows=records.rows[kept], points=records.points[kept], times=records.times[kept]
    )

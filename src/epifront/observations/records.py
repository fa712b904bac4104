"""Dated places from a user's table. Every row is either used, or left out for a reason that is kept."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.observations import columns
from epifront.observations.clock import Clock, read_clock, read_times
from epifront.observations.extension import extending
from epifront.observations.frame import EARTH_KILOMETRES, Frame
from epifront.observations.layout import Layout
from epifront.tables.numbers import number_columns
from epifront.tables.table import Table, folded, read_table
from epifront.units import conversion

FEWEST_PLACES = 8
_LARGEST = 1e30
_ANGLE = re.compile(
    r"([NSEW]?)\s*([-−+]?[\d.,]+)\s*[°º]?\s*(?:([\d.,]+)\s*['′’]\s*)?(?:([\d.,]+)\s*(?:[\"″”]|'')\s*)?([NSEW]?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Records:
    """`rows` are those of the table that `points` and `times` come from."""

    table: Table
    frame: Frame
    clock: Clock
    length_unit: str | None
    rows: Array
    points: Array
    times: Array
    columns: list[str] = field(default_factory=list)

    @property
    def extent(self) -> float:
        return float(np.hypot(*np.ptp(self.points, axis=0)))

    def account(self) -> dict[str, Any]:
        left = [{"reason": why, "count": len(lines), "lines": lines[:20]} for why, lines in self.table.left_out.items()]
        read = len(self.rows) + sum(map(len, self.table.left_out.values()))
        return {"read": read, "used": len(self.rows), "left_out": left, "columns": self.columns}


def _open(source: Any, layout: Layout) -> Table:
    typed = {folded(name) for role in columns.OPTIONS if (name := getattr(layout, role))}

    def is_wanted(header: str) -> bool:
        return folded(header) in typed or columns.is_recognised(header)

    return read_table(source, is_wanted, encoding=layout.encoding, sheet=layout.sheet)


def read_records(source: Any, layout: Layout) -> Records:
    table = _open(source, layout)
    kind, indices = columns.place_columns(table, vars(layout))
    index, times, is_date = read_times(table, layout, indices)
    coordinates, usable = _coordinates(table, kind, indices, layout.decimal)
    _leave_out(table, usable, index, ~(np.abs(times) < _LARGEST), "is not a date" if is_date else "is not a number")
    _check_count(table, usable)
    length, clock = _length_unit(table, kind, indices, layout), read_clock(table, index, is_date, layout)
    radius = EARTH_KILOMETRES * (conversion("length", "km", length) or 1.0)
    frame, rows = Frame.around(kind, coordinates[usable], radius), np.flatnonzero(usable)
    points, names = frame.points(coordinates[rows]), [table.header[k] for k in (*indices, index)]
    records = Records(table, frame, clock, length, rows, points, times[rows] / clock.scale, names)
    if kind == "plane" and not length and _may_be_degrees(points):
        table.notes.append(f"If {names[0]} and {names[1]} are degrees, give --lon {names[0]} --lat {names[1]}.")
    if not records.extent or not np.ptp(records.times):
        raise InputError(
            f"{table.name}: every row has the same {'time' if records.extent else 'place'}. Check {names}."
        )
    return _frontier(records, layout.reach) if layout.all_cases or layout.reach else records


def _may_be_degrees(points: Array) -> bool:
    """Within the globe's range, and far from zero for their spread."""
    return bool((np.abs(points) <= [180, 90]).all() and np.ptp(points[:, 1]) < np.abs(points[:, 1]).min())


def read_places(source: Any, like: Records, layout: Layout) -> tuple[Table, Array, Array]:
    """Places without times, in the frame of some records: the table, its usable rows and their points."""
    table = _open(source, replace(layout, sheet=None))
    roles = dict(zip(columns.AXES[like.frame.kind], like.columns, strict=False))
    known = {role: name for role, name in roles.items() if folded(name) in map(folded, table.header)}
    kind, indices = columns.place_columns(table, known)
    if kind != like.frame.kind:
        raise InputError(f"{table.name}: give its places as the records do, by {' and '.join(roles)}.")
    coordinates, usable = _coordinates(table, kind, indices, layout.decimal)
    unit = columns.unit_in(table.header[indices[0]], "length") if kind != "globe" else None
    coordinates *= conversion("length", unit, like.length_unit) or 1.0
    return table, np.flatnonzero(usable), like.frame.points(coordinates[usable])


def _leave_out(table: Table, usable: Array, index: int, faulty: Array, fault: str) -> None:
    for row in np.flatnonzero(usable & faulty).tolist():
        cell = table.rows[row][index] if index < len(table.rows[row]) else ""
        reason = "is empty" if cell is None or str(cell).lower() in ("", "nan", "nat", "na", "n/a", "<na>") else fault
        table.left_out.setdefault(f"'{table.header[index]}' {reason}", []).append(table.lines[row])
    usable &= ~faulty


def _check_count(table: Table, usable: Array) -> None:
    count, lost = int(usable.sum()), sum(map(len, table.left_out.values()))
    unreadable = sum(len(lines) for reason, lines in table.left_out.items() if not reason.endswith("is empty"))
    if count < FEWEST_PLACES or unreadable > count:
        why = "".join(
            f"; in {len(lines):,}, from line {lines[0]}, {reason}" for reason, lines in table.left_out.items()
        )
        need = f"At least {FEWEST_PLACES} are needed." if count < FEWEST_PLACES else "That is too few to trust."
        raise InputError(
            f"{table.name}: {count:,} of {count + lost:,} rows can be used{why}. {need}"
            + " Check the columns, or name them with --time, --x and the like." * bool(lost)
        )


def _coordinates(table: Table, kind: str, indices: list[int], decimal: str | None) -> tuple[Array, Array]:
    cells = [[_degrees(c) if kind == "globe" and isinstance(c, str) else c for c in table.column(k)] for k in indices]
    # No angle has thousands, so 5,623 is plain.
    values = number_columns(table, indices, decimal, cells, small=kind == "globe")
    usable = np.ones(len(table.rows), dtype=bool)
    for index, column, side in (
        zip(indices, values, ("W|[Ww]est", "S|[Ss]outh"), strict=False) if kind == "globe" else ()
    ):
        if re.search(rf"(?<![A-Za-z/])({side})(?![A-Za-z/])", table.header[index]) and not (column < 0).any():
            table.notes.append(f"By its header, '{table.header[index]}' counts to the {side[0]}, and is made negative.")
            column *= -1
    for index, column, limit in zip(indices, values, (360, 90) if kind == "globe" else (_LARGEST,) * 2, strict=False):
        _leave_out(table, usable, index, np.isnan(column), "is not a number")
        _leave_out(table, usable, index, np.abs(column) > limit, f"is beyond {limit:g}")
    if kind == "distance":
        _leave_out(table, usable, indices[0], values[0] < 0, "is negative")
    if kind == "globe" and usable.any() and np.median(np.hypot(*values)[usable]) > 10:
        _leave_out(table, usable, indices[0], (values[0] == 0) & (values[1] == 0), "and the latitude are both 0")
    return np.column_stack(values), usable


def _degrees(cell: str) -> str | float:
    """With a compass letter, or with minutes and seconds."""
    if (cell[-1:].isdigit() and not cell[0].isalpha()) or not (match := _ANGLE.fullmatch(cell)):
        return cell
    try:
        parts = [float((part or "0").replace(",", ".").replace("−", "-")) for part in match.groups()[1:4]]
    except ValueError:
        return cell
    negative = match[2][0] in "-−" or (match[1] or match[5]).upper() in ("S", "W")
    return (abs(parts[0]) + parts[1] / 60 + parts[2] / 3600) * (-1 if negative else 1)


def _length_unit(table: Table, kind: str, indices: list[int], layout: Layout) -> str | None:
    if kind == "globe":
        return columns.convertible_unit("length", layout.length_unit or "km")
    stated = {columns.unit_in(table.header[index], "length") for index in indices} - {None}
    if len(stated) > 1:
        raise InputError(f"{table.name}: x and y are in different units. Put them in one.")
    return columns.given_unit("length", layout.length_unit, stated.pop() if stated else None, table)


def _frontier(records: Records, reach: float | None) -> Records:
    kept = extending(records.points, records.times, records.frame.kind == "distance", reach)
    if lines := [records.table.lines[row] for row in records.rows[~kept].tolist()]:
        records.table.left_out["it lies within the area already infected"] = lines
    if kept.sum() < FEWEST_PLACES or not np.ptp(records.times[kept]):
        raise InputError(
            f"{records.table.name}: only {kept.sum()} cases extend the infected area, so no front shows. "
            "If each row is a first arrival, leave out --all-cases; or give a smaller --reach."
        )
    return replace(records, rows=records.rows[kept], points=records.points[kept], times=records.times[kept])

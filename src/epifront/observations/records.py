"""Dated places from a user's table. Every row is either used, or left out for a reason that is kept."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError, suggestion
from epifront.observations import columns
from epifront.observations.extension import extending
from epifront.observations.frame import EARTH_KILOMETRES, Frame
from epifront.tables.dates import as_date, single_time, time_column
from epifront.tables.numbers import number_columns
from epifront.tables.table import Table, folded, read_table
from epifront.units import SIZES, conversion, known_unit

FEWEST_PLACES = 8
_LARGEST = 1e30
_ANGLE = re.compile(
    r"([NSEW]?)\s*([-−+]?[\d.,]+)\s*[°º]?\s*(?:([\d.,]+)\s*['′’]\s*)?(?:([\d.,]+)\s*(?:[\"″”]|'')\s*)?([NSEW]?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """What a user may say about a table. Columns are by name, and are found if left out."""

    time: str | None = None
    x: str | None = None
    y: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    distance: str | None = None
    before_present: bool = False
    all_cases: bool = False
    reach: float | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    length_unit: str | None = None
    time_unit: str | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Layout":
        for name in options.keys() - vars(cls()).keys():
            raise InputError(f"a table has no option {name!r}. {suggestion(name, vars(cls()))}")
        layout = cls(**options)
        if layout.reach is not None and not (isinstance(layout.reach, int | float) and 0 < layout.reach < np.inf):
            raise InputError(f"--reach must be a positive distance, not {layout.reach!r}.")
        return layout


@dataclass(frozen=True)
class Clock:
    """Our times rise, in `unit`. The table's are `scale` times those; if they are dates, in days since 1970."""

    unit: str | None
    scale: float
    is_date: bool

    def shown(self, time: float) -> float | str | None:
        return as_date(time * self.scale) if self.is_date else float(time * self.scale)

    def read(self, option: str, given: Any, day_first: bool | None) -> float:
        return single_time(option, given, self.is_date, day_first) / self.scale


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
    index, times, is_date = _times(table, layout, indices)
    coordinates, usable = _coordinates(table, kind, indices, layout.decimal)
    _leave_out(table, usable, index, ~(np.abs(times) < _LARGEST), "is not a date" if is_date else "is not a number")
    _check_count(table, usable)
    length, clock = _length_unit(table, kind, indices, layout), _clock(table, index, is_date, layout)
    radius = EARTH_KILOMETRES * (conversion("length", "km", length) or 1.0)
    frame, rows = Frame.around(kind, coordinates[usable], radius), np.flatnonzero(usable)
    points, names = frame.points(coordinates[rows]), [table.header[k] for k in (*indices, index)]
    records = Records(table, frame, clock, length, rows, points, times[rows] / clock.scale, names)
    if not records.extent or not np.ptp(records.times):
        raise InputError(
            f"{table.name}: every row has the same {'time' if records.extent else 'place'}. Check {names}."
        )
    return _frontier(records, layout.reach) if layout.all_cases or layout.reach else records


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


def _times(table: Table, layout: Layout, places: list[int]) -> tuple[int, Array, bool]:
    def read(index: int) -> tuple[int, Array, bool]:
        numbers = number_columns(table, [index], layout.decimal, witnesses=places)[0]
        return index, *time_column(table, index, layout.day_first, numbers)

    if layout.time:
        return read(table.index(layout.time, "--time"))
    found = [index for index in columns.candidates(table, "time") if index not in places]
    parts = {folded(table.header[index]): index for index in found}
    if {"year", "month"} <= parts.keys() <= {"year", "month", "day"}:
        return _joined(table, [parts[name] for name in ("year", "month", "day") if name in parts])
    readings = [reading for reading in map(read, found) if len(found) == 1 or np.isfinite(reading[1]).any()]
    readings.sort(key=lambda reading: not reading[2])
    if len(readings) == 1:
        return readings[0]
    if not readings or not all(_agree(readings[0][1], other) for _, other, _ in readings[1:]):
        raise columns.ambiguous(table, "time", [index for index, *_ in readings])
    table.notes.append(f"Times are from '{table.header[readings[0][0]]}'. The other columns of times agree with it.")
    return readings[0]


def _agree(one: Array, other: Array) -> bool:
    both = np.isfinite(one) & np.isfinite(other)
    return bool(
        both.sum() > 2
        and np.ptp(one[both])
        and np.ptp(other[both])
        and np.corrcoef(one[both], other[both])[0, 1] > 1 - 1e-6
    )


def _joined(table: Table, indices: list[int]) -> tuple[int, Array, bool]:
    """A date in separate columns."""
    texts = [
        ["-".join(str(cell).removesuffix(".0") for cell in row)]
        for row in zip(*map(table.column, indices), strict=True)
    ]
    table.notes.append(f"Dates are put together from {', '.join(table.header[k] for k in indices)}.")
    dates = Table(table.name, ["date"], list(texts), table.lines)
    return indices[0], *time_column(dates, 0, None, np.full(len(texts), np.nan))


def _length_unit(table: Table, kind: str, indices: list[int], layout: Layout) -> str | None:
    if kind == "globe":
        return _convertible("length", layout.length_unit or "km")
    stated = {columns.unit_in(table.header[index], "length") for index in indices} - {None}
    if len(stated) > 1:
        raise InputError(f"{table.name}: x and y are in different units. Put them in one.")
    return _unit("length", layout.length_unit, stated.pop() if stated else None, table)


def _clock(table: Table, index: int, is_date: bool, layout: Layout) -> Clock:
    if is_date:
        if layout.before_present:
            raise InputError(
                f"--before-present: '{table.header[index]}' holds dates, which run forwards. Leave it out."
            )
        unit = _convertible("time", layout.time_unit or "day")
        return Clock(unit, SIZES["time"][unit], True)
    named = _unit("time", layout.time_unit, columns.unit_in(table.header[index], "time"), table)
    return Clock(named or "year", -1.0, False) if layout.before_present else Clock(named, 1.0, False)


def _convertible(dimension: str, typed: str) -> str:
    if not (unit := known_unit(dimension, typed)):
        raise InputError(
            f"--{dimension}-unit {typed[:40]}: it cannot be converted. {suggestion(typed, SIZES[dimension])}"
        )
    return unit


def _unit(dimension: str, typed: str | None, stated: str | None, table: Table) -> str | None:
    unit = (known_unit(dimension, typed) or typed) if typed else stated
    if stated and unit != stated:
        table.notes.append(
            f"The header suggests that {dimension}s are in {stated}. They are taken to be in {unit}, as asked."
        )
    return unit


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

"""The times in a table of records: their column, their unit and their direction."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.observations import columns
from epifront.observations.layout import Layout
from epifront.tables.dates import as_date, looks_like_dates, single_time, time_column
from epifront.tables.numbers import number_columns
from epifront.tables.table import Table
from epifront.units import SIZES, known_unit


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


def read_times(table: Table, layout: Layout, places: list[int]) -> tuple[int, Array, bool]:
    def read(index: int) -> tuple[int, Array, bool]:
        numbers = number_columns(table, [index], layout.decimal, witnesses=places)[0]
        return index, *time_column(table, index, layout.day_first, numbers)

    if layout.time:
        return read(table.index(layout.time, "--time"))
    named = columns.candidates(table, "time")
    first = Table(table.name, table.header, table.rows[:50], table.lines)
    found = [
        k for k in range(len(table.header)) if k not in places and (k in named or looks_like_dates(first.column(k)))
    ]
    parts = {known_unit("time", table.header[index]): index for index in found}
    for form in (("year", "month", "day"), ("year", "month"), ("year", "week")):
        if parts.keys() == set(form):
            return _joined(table, [parts[name] for name in form], "-W" if "week" in form else "-")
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


def _joined(table: Table, indices: list[int], joint: str) -> tuple[int, Array, bool]:
    """A date in separate columns."""
    texts = [
        [joint.join(str(cell).removesuffix(".0") for cell in row)]
        for row in zip(*map(table.column, indices), strict=True)
    ]
    table.notes.append(f"Dates are put together from {', '.join(table.header[k] for k in indices)}.")
    dates = Table(table.name, ["date"], list(texts), table.lines)
    return indices[0], *time_column(dates, 0, None, np.full(len(texts), np.nan))


def read_clock(table: Table, index: int, is_date: bool, layout: Layout) -> Clock:
    if is_date:
        if layout.before_present:
            raise InputError(
                f"--before-present: '{table.header[index]}' holds dates, which run forwards. Leave it out."
            )
        unit = columns.convertible_unit("time", layout.time_unit or "day")
        return Clock(unit, SIZES["time"][unit], True)
    if not layout.before_present and {"bp", "age", "ago"}.intersection(
        re.findall(r"[a-z]+", table.header[index].lower())
    ):
        table.notes.append(
            f"Times in '{table.header[index]}' are taken to run forwards. For ages, give --before-present."
        )
    named = columns.given_unit("time", layout.time_unit, columns.unit_in(table.header[index], "time"), table)
    return Clock(named or "year", -1.0, False) if layout.before_present else Clock(named, 1.0, False)

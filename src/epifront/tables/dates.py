"""A column of times: numbers as they stand, or dates as days since 1970."""

import datetime as dt
import math
import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.tables.numbers import number_columns
from epifront.tables.table import Table, folded

_EPOCH = dt.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30).toordinal() - _EPOCH
_CLOCK = re.compile(
    r"(?:[T_]|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*(?:(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?)$",
    re.IGNORECASE,
)
_THREE = re.compile(r"(\d{1,4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,4})\.?")
_MONTH = re.compile(r"(\d{4})[-/.](\d{1,2})|(\d{1,2})[-/](\d{4})")
_WEEK = re.compile(r"(\d{4})[- ]?W(\d{1,2})(?:-?([1-7]))?", re.IGNORECASE)


def as_date(days: float) -> str | None:
    try:
        return dt.date.fromordinal(math.floor(days + 0.5) + _EPOCH).isoformat()
    except (ValueError, OverflowError):
        return None


def looks_like_dates(cells: list[Any]) -> bool:
    found = [cell for cell in cells if cell != ""]
    texts = (_split(cell)[0] if isinstance(cell, str) else cell for cell in found)
    dated = sum(
        isinstance(c, dt.date) or (isinstance(c, str) and math.isfinite(_day(c, True)) and len(c) > 7) for c in texts
    )
    return 2 * dated > len(found)


def time_column(table: Table, index: int, day_first: bool | None, numbers: Array) -> tuple[Array, bool]:
    """NaN where a cell is no time; and whether they are dates. `numbers` is the column read as numbers."""
    cells, known = table.column(index), numbers[np.isfinite(numbers)]
    if 2 * len(known) <= sum(cell != "" and cell is not None and cell == cell for cell in cells):
        return _dates(table, index, cells, day_first), True
    if not known.size:
        return numbers, False
    if (known % 1 == 0).all() and (known >= 1e7).all() and (known < 3e7).all():
        texts = [f"{n // 10000:.0f}-{n // 100 % 100:.0f}-{n % 100:.0f}" for n in numbers.tolist()]
        if 2 * np.isfinite(days := _dates(table, index, texts, None)).sum() > len(known):
            return days, True
    years, parts = np.divmod(known, 100)
    if (known % 1 == 0).all() and ((years >= 1800) & (years <= 2100) & (parts >= 1) & (parts <= 53)).all():
        in_weeks = bool(parts.max() > 12 or re.search("week|wk", table.header[index], re.IGNORECASE))
        table.notes.append(f"Codes such as {known[0]:.0f} are taken as a year and a {'week' if in_weeks else 'month'}.")
        return _dates(
            table, index, [f"{n // 100:.0f}-{'W' * in_weeks}{n % 100:.0f}" for n in numbers.tolist()], None
        ), True
    if "date" in folded(table.header[index]).split() and (known > 10_000).all() and (known < 80_000).all():
        table.notes.append(f"The numbers in '{table.header[index]}' are taken as a spreadsheet's dates.")
        return numbers + _SPREADSHEET_EPOCH, True
    return numbers, False


def single_time(option: str, given: Any, is_date: bool, day_first: bool | None) -> float:
    table = Table(option, [option], [[given]], [1])
    values, found_date = time_column(table, 0, day_first, number_columns(table, [0], "point")[0])
    if np.isnan(values[0]) or found_date != is_date:
        raise InputError(
            f"{option} {given}: give {'a date, such as 2020-03-31' if is_date else 'a number'}, as in the table."
        )
    return float(values[0])


def _dates(table: Table, index: int, cells: list[Any], day_first: bool | None) -> Array:
    parts = [_split(cell) if isinstance(cell, str) else ("", _native(cell)) for cell in cells]
    day_first = _order(table, index, [day for day, _ in parts]) if day_first is None else day_first
    if any(_THREE.fullmatch(day) for day, _ in parts) and any(isinstance(cell, dt.date) for cell in cells):
        table.notes.append(
            f"'{table.header[index]}' mixes date cells with dates as text. A spreadsheet that converts only some "
            "often swaps their day and month: check them."
        )
    read = cache(lambda text: _day(text, bool(day_first)) if text else 0.0)
    return np.array([read(day) + clock for day, clock in parts], dtype=float)


def _native(cell: Any) -> float:
    if isinstance(cell, np.datetime64):
        return float((cell - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
    if not isinstance(cell, dt.date) or cell != cell:
        return math.nan
    if not isinstance(cell, dt.datetime):
        return cell.toordinal() - _EPOCH
    seconds = 3600 * cell.hour + 60 * cell.minute + cell.second - (cell.utcoffset() or dt.timedelta()).total_seconds()
    return cell.toordinal() - _EPOCH + seconds / 86400


def _split(cell: str) -> tuple[str, float]:
    """The date's text, and the time of day in days."""
    if not cell.isascii():
        cell = re.sub("[年月년월–−]", "-", re.sub("[日일]", "", unicodedata.normalize("NFKC", cell)))
    text = cell.strip().lstrip("'")
    if ":" not in text or not (clock := _CLOCK.search(text)):
        return text, 0.0 if text else math.nan
    hour, minute, second, half, sign, hours, minutes = clock.groups()
    hour = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    zone = (-1 if sign == "-" else 1) * (int(hours or 0) + int(minutes or 0) / 60)
    return text[: clock.start()], (
        hour - zone + int(minute) / 60 + float((second or "0").replace(",", ".")) / 3600
    ) / 24


def _order(table: Table, index: int, texts: list[str]) -> bool:
    """Whether the day comes first, from the dates that can be read only one way."""
    rows: dict[str, int] = {}
    for row, text in {text: (row, text) for row, text in reversed(list(enumerate(texts)))}.values():
        if (match := _THREE.fullmatch(text)) and len(match[1]) <= 2 and (a := int(match[1])) != (b := int(match[2])):
            kind = "either" if max(a, b) <= 12 else "neither" if min(a, b) > 12 else "day" if a > 12 else "month"
            rows[kind] = min(rows.get(kind, row), row)
    remedy = "Give --day-first or --month-first."
    if "day" in rows and "month" in rows:
        other = f"{texts[rows['month']]} on line {table.lines[rows['month']]}"
        raise table.error(
            rows["day"], index, f"{texts[rows['day']]} has the day first, and {other} the month. {remedy}"
        )
    if "either" in rows and not {"day", "month"} & rows.keys():
        message = f"{texts[rows['either']]} may have the day or the month first, and no row settles it."
        raise table.error(rows["either"], index, f"{message} {remedy}")
    return "month" not in rows


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _day(text: str, day_first: bool) -> float:
    """A month or a week without a day stands for its middle."""
    try:
        if match := _THREE.fullmatch(text):
            first, second, third = match.groups()
            if len(first) > 2:
                date = dt.date(int(first), int(second), int(third))
            else:
                date = dt.date(_year(third), *map(int, (second, first) if day_first else (first, second)))
        elif match := _MONTH.fullmatch(text):
            date = dt.date(int(match[1] or match[4]), int(match[2] or match[3]), 15)
        elif match := _WEEK.fullmatch(text):
            date = dt.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 4))
        else:
            date = _worded(text)
    except (ValueError, OverflowError):
        return math.nan
    return date.toordinal() - _EPOCH


def _worded(text: str) -> dt.date:
    from dateutil.parser import parse

    if len(text) > 60 or not re.search("[A-Za-z]{3}", text):
        raise ValueError(text)
    # A spreadsheet shows a month as Mar-19.
    text = re.sub(r"^([A-Za-z]+)-(\d\d)$", lambda match: f"{match[1]} {_year(match[2])}", text)
    one, other = (
        parse(text, dayfirst=True, ignoretz=True, default=dt.datetime(*d, 15)) for d in ((2000, 1), (2001, 3))
    )
    if one != other:
        raise ValueError(text)
    return one.date()

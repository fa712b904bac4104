"""The ways in which one date is written, and its number of days since 1970."""

import datetime as dt
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

EPOCH = dt.date(1970, 1, 1).toordinal()
# POSIX reads the years 69 to 99 as 1969 to 1999, and the rest as from 2000.
FIRST_SHORT_YEAR = 1969
# A number such as 201508 or 2015.08 may be a date only in these years.
CODED_YEARS = (1800, 2100)
PARTS_IN_A_YEAR = {"week": 53, "month": 12}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])(?:st|nd|rd|th)?"
_YEARLESS = re.compile(rf"X?{_DAY}[-/. ]*{_MONTH}|{_MONTH}(?:[-/ ]*{_DAY})?|{_DAY}[-/]{_DAY}|{_DAY}\.{_DAY}\.", re.I)
THREE_NUMBERS = re.compile(r"(\d{1,4})[-/. ]+(\d{1,2})[-/. ]+(\d{1,4})\.?")
SHORT_WORDED = re.compile(r"(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d\d)")
YEAR_AND_PART = re.compile(r"(?P<year>\d{4})[-/._ ](?P<part>\d{1,2})|(?P<part2>\d{1,2})[-/](?P<year2>\d{4})")
_WEEK_WORD = r"(?:[EKC]?W|wk|(?:epi ?)?week|SE)[-_. ]*"
_WEEK = re.compile(rf"(\d{{4}})[-_/, ]*{_WEEK_WORD}(\d{{1,2}})(?:-?([1-7]))?", re.IGNORECASE)
_WEEK_FIRST = re.compile(rf"{_WEEK_WORD}(\d{{1,2}})[-_/, ]+(\d{{4}})", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:[T_]|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*(?:(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?)$",
    re.IGNORECASE,
)
_ISO_RANGE = re.compile(r"(\d{4}-[^/]+|\d{8}|\d{4}(?=/\d{4}$))/([^/]+)")
_WORDED_RANGE = re.compile(r"\s+(?:to|[-–])\s+|--")
_DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(\d+)H)?")
_DURATION_DAYS = (365.25, 30.4375, 7, 1, 1 / 24)

Moment = tuple[str, float]


@dataclass(frozen=True)
class DateStyle:
    """How to read the dates of a column. Years of two digits lie in the century from `first_year`."""

    day_first: bool = True
    year_first: bool = False
    weeks: str = "iso"
    first_year: int = FIRST_SHORT_YEAR

    def year(self, digits: str) -> int:
        if len(digits) == 1:
            raise ValueError(digits)
        return int(digits) if len(digits) > 2 else self.first_year + (int(digits) - self.first_year) % 100


DAY_FIRST, MONTH_FIRST, YEAR_FIRST = DateStyle(), DateStyle(day_first=False), DateStyle(year_first=True)


def as_date(days: float) -> str | None:
    try:
        return dt.date.fromordinal(math.floor(days + 0.5) + EPOCH).isoformat()
    except (ValueError, OverflowError):
        return None


def is_date(cell: Any) -> bool:
    """Whether it can be read as one in any way."""
    if not isinstance(cell, str):
        return math.isfinite(native_day(cell))
    return all(any(reads(text, way) for way in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)) for text, _ in moments(cell))


def lacks_year(text: str) -> bool:
    """Whether it may be a day or a month with no year, as 01-Sep, Sep 1, 1/9 and September are."""
    return bool(_YEARLESS.fullmatch(text))


def reads(text: str, reading: DateStyle) -> bool:
    return math.isfinite(day_number(text, reading))


def native_day(cell: Any) -> float:
    """Of a date that is no text, as a spreadsheet or a DataFrame holds it."""
    if isinstance(cell, np.datetime64):
        return float((cell - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))
    if not isinstance(cell, dt.date) or cell != cell:
        return math.nan
    if not isinstance(cell, dt.datetime):
        return cell.toordinal() - EPOCH
    seconds = 3600 * cell.hour + 60 * cell.minute + cell.second - (cell.utcoffset() or dt.timedelta()).total_seconds()
    return cell.toordinal() - EPOCH + seconds / 86400


def moments(cell: str) -> list[Moment]:
    """One, or the two ends of a range: each the text of a date, and the days to add to it."""
    if not cell.isascii():
        cell = re.sub("[年月년월–−]", "-", re.sub("[日일]", "", unicodedata.normalize("NFKC", cell)))
    text = cell.strip().lstrip("'")
    if match := _ISO_RANGE.fullmatch(text):
        return _iso_range(match[1], match[2])
    if len(ends := _WORDED_RANGE.split(text)) == 2 and all(len(end) > 5 for end in ends):
        return [_moment(end) for end in ends]
    return [_moment(text)]


def _iso_range(start: str, end: str) -> list[Moment]:
    """ISO 8601 lets the end be a duration, or leave out what it shares with the start: 2014-03-04/06."""
    if len(start) == 4:
        return [(f"{start}-01-01", 0.0), (f"{end}-12-31", 0.0)]
    if start.isdigit():
        start, end = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in (start, end))
    first = _moment(start)
    if duration := _DURATION.fullmatch(end):
        days = sum(int(count or 0) * size for count, size in zip(duration.groups(), _DURATION_DAYS, strict=True))
        return [first, (first[0], first[1] + days)]
    if re.match(r"T?\d\d:", end):
        return [first, _moment(f"{first[0]}T{end.removeprefix('T')}")]
    text, clock = _moment(end)
    if not re.match(r"\d{4}", text):
        own = text.split("-")
        text = "-".join(first[0].split("-")[: -len(own)] + own)
    return [first, (text, clock)]


def _moment(text: str) -> Moment:
    if ":" not in text or not (clock := _CLOCK.search(text)):
        return text, 0.0
    hour, minute, second, half, sign, hours, minutes = clock.groups()
    hour = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    zone = (-1 if sign == "-" else 1) * (int(hours or 0) + int(minutes or 0) / 60)
    seconds = float((second or "0").replace(",", "."))
    return text[: clock.start()], (hour - zone + int(minute) / 60 + seconds / 3600) / 24


def year_and_part(text: str) -> tuple[int, int] | None:
    """Of 2019-03 or 03/2019, where the part may be a month or a week."""
    match = YEAR_AND_PART.fullmatch(text)
    return (int(match["year"] or match["year2"]), int(match["part"] or match["part2"])) if match else None


def year_and_week(text: str) -> tuple[int, int] | None:
    """Of a week that is marked as one, and has no day."""
    if match := _WEEK_FIRST.fullmatch(text):
        return int(match[2]), int(match[1])
    match = _WEEK.fullmatch(text)
    return (int(match[1]), int(match[2])) if match and not match[3] else None


def middle_of_week(year: int, week: int, system: str) -> dt.date:
    """Week 1 holds 4 January in both systems. ISO weeks start on Monday, and those of the CDC (MMWR) on Sunday."""
    fourth = dt.date(year, 1, 4)
    days_into_week = fourth.weekday() if system == "iso" else fourth.isoweekday() % 7
    middle = fourth + dt.timedelta(7 * (week - 1) + 3 - days_into_week)
    if middle.year != year:
        raise ValueError(f"{year} has no week {week}")
    return middle


def day_number(text: str, reading: DateStyle) -> float:
    """NaN if it is no date. A month or a week without a day stands for its middle."""
    try:
        return _date(text, reading).toordinal() - EPOCH
    except (ValueError, OverflowError):
        return math.nan


def _date(text: str, reading: DateStyle) -> dt.date:
    if match := THREE_NUMBERS.fullmatch(text):
        first, second, third = match.groups()
        if len(first) > 2 or (reading.year_first and len(third) <= 2):
            return dt.date(reading.year(first), int(second), int(third))
        day, month = (first, second) if reading.day_first else (second, first)
        return dt.date(reading.year(third), int(month), int(day))
    if month_of_year := year_and_part(text):
        return dt.date(*month_of_year, 15)
    if week := year_and_week(text):
        return middle_of_week(*week, reading.weeks)
    if match := _WEEK.fullmatch(text):
        return dt.date.fromisocalendar(*map(int, match.groups()))
    return _worded(text, reading)


def _worded(text: str, reading: DateStyle) -> dt.date:
    if len(text) > 60 or not (re.search("[A-Za-z]{3}", text) and re.search(r"\d", text)):
        raise ValueError(text)
    from dateutil.parser import parse

    if match := SHORT_WORDED.fullmatch(text):
        day, year = (match[3], match[1]) if reading.year_first else (match[1], match[3])
        text = f"{day} {match[2]} {reading.year(year)}"
    # A spreadsheet shows a month as Mar-19.
    text = re.sub(r"^([A-Za-z]+)-(\d\d)$", lambda match: f"{match[1]} {reading.year(match[2])}", text)
    one, other = (
        parse(text, dayfirst=True, ignoretz=True, default=dt.datetime(*d, 15)) for d in ((2000, 1), (2001, 3))
    )
    if one != other:
        raise ValueError(text)
    return one.date()

"""What the dates of a column leave open: the order of day, month and year, the century, and the system of weeks.

Each is settled by the user or by the column as a whole. What is inferred is noted, and what cannot be is asked.
"""

import re
from dataclasses import dataclass, replace

from epifront.errors import InputError
from epifront.tables import date_forms as forms
from epifront.tables.date_forms import DAY_FIRST, FIRST_SHORT_YEAR, MONTH_FIRST, YEAR_FIRST, DateStyle, reads
from epifront.tables.table import Table

WEEK_SYSTEMS = {"iso": "ISO weeks, from Monday", "cdc": "CDC (MMWR) weeks, from Sunday"}
# A few impossible dates are slips of typing. More than this share rule a reading out.
MOST_SLIPS = 0.1
# Days of the month spread over at least so many values, while the years of an outbreak seldom do.
_SPREAD_OF_DAYS = 20
WEEK_HEADER = re.compile(r"week|wk|woche|semana|semaine|mmwr|\bkw\b", re.IGNORECASE)
_CDC_HEADER = re.compile(r"mmwr|cdc|epi", re.IGNORECASE)
_ISO_HEADER = re.compile(r"(?<![a-z])iso", re.IGNORECASE)


@dataclass(frozen=True)
class Conventions:
    """What the user has said."""

    day_first: bool | None = None
    year_first: bool = False
    weeks: str | None = None
    time_unit: str | None = None


@dataclass(frozen=True)
class DateColumn:
    """`rows` has the text of each distinct date, with the first row that holds it."""

    table: Table
    index: int
    rows: dict[str, int]

    def error(self, text: str, message: str) -> InputError:
        return self.table.error(self.rows[text], self.index, message)


def settled(column: DateColumn, given: Conventions) -> DateStyle:
    short = _short_dates(column)
    year_first = given.year_first or (given.day_first is None and bool(short) and _is_year_first(column, short))
    day_first = given.day_first
    if day_first is None:
        day_first = _is_day_first(column, [text for text in column.rows if not (year_first and text in short)], short)
    years = {ends[0] if year_first else ends[1] for ends in short.values()}
    reading = DateStyle(day_first, year_first, _week_system(column, given.weeks), _first_year(years))
    if example := next((text for text in short if reads(text, reading)), None):
        is_given = given.year_first or given.day_first is not None
        remedy = "" if is_given else " If not, give --year-first, --day-first or --month-first."
        date = forms.as_date(forms.day_number(example, reading))
        column.table.notes.append(f"Years have two digits: {example} is taken as {date}.{remedy}")
    return reading


def _short_dates(column: DateColumn) -> dict[str, tuple[int, int]]:
    """Those with no year of four digits, each with its first and its last number."""
    matches = (forms.THREE_NUMBERS.fullmatch(text) or forms.SHORT_WORDED.fullmatch(text) for text in column.rows)
    return {
        match[0]: (int(match[1]), int(match[3]))
        for match in matches
        if match and len(match[1]) <= 2 and len(match[3]) <= 2
        if any(reads(match[0], way) for way in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST))
    }


def _is_year_first(column: DateColumn, short: dict[str, tuple[int, int]]) -> bool:
    def fits(reading: DateStyle) -> bool:
        return sum(not reads(text, reading) for text in short) <= MOST_SLIPS * len(short)

    if not fits(YEAR_FIRST):
        return False
    if not (fits(DAY_FIRST) or fits(MONTH_FIRST)):
        return True
    firsts, lasts = (set(numbers) for numbers in zip(*short.values(), strict=True))
    if _are_days(firsts, lasts):
        return False
    # Spreadsheets and databases write 14-Mar-15 with the day first, so only the dates themselves cast doubt on that.
    if all(forms.SHORT_WORDED.fullmatch(text) for text in short) and not _are_days(lasts, firsts):
        return False
    year_last = DAY_FIRST if fits(DAY_FIRST) else MONTH_FIRST
    for text in short:
        one, other = (forms.as_date(forms.day_number(text, way)) for way in (YEAR_FIRST, year_last))
        if one and other and one != other:
            remedy = "Give --year-first, --day-first or --month-first."
            raise column.error(text, f"{text} may be {one} or {other}, and no row settles it. {remedy}")
    return False


def _are_days(numbers: set[int], others: set[int]) -> bool:
    """Whether these spread as days of the month do, while the others keep together as years do."""
    spread = max(numbers) - min(numbers)
    # Monthly records over many years are dated the 1st or the 15th.
    may_be_monthly = others in ({1}, {15}) and max(numbers) < 28
    return spread >= _SPREAD_OF_DAYS and 2 * (max(others) - min(others)) <= spread and not may_be_monthly


def _is_day_first(column: DateColumn, texts: list[str], short: dict[str, tuple[int, int]]) -> bool:
    """From the dates that can be read only one way."""
    examples: dict[str, str] = {}
    for text in texts:
        match = forms.THREE_NUMBERS.fullmatch(text)
        if match and len(match[1]) <= 2 and (a := int(match[1])) != (b := int(match[2])):
            kind = "either" if max(a, b) <= 12 else "neither" if min(a, b) > 12 else "day" if a > 12 else "month"
            examples.setdefault(kind, text)
    remedy = "Give --day-first or --month-first" + (", or else --year-first." if short else ".")
    if "day" in examples and "month" in examples:
        other = f"{examples['month']} on line {column.table.lines[column.rows[examples['month']]]}"
        raise column.error(examples["day"], f"{examples['day']} has the day first, and {other} the month. {remedy}")
    if examples.keys() - {"neither"} == {"either"}:
        text = examples["either"]
        raise column.error(text, f"{text} may have the day or the month first, and no row settles it. {remedy}")
    return "month" not in examples


def _first_year(years: set[int]) -> int:
    """The usual century, unless it would tear apart a run of years such as 65 to 75."""
    ordered = sorted(years)
    gaps = {year: (year - before) % 100 for before, year in zip(ordered[-1:] + ordered, ordered, strict=False)}
    start = 1900 + max(gaps, key=gaps.__getitem__, default=0)
    return start if years and start < FIRST_SHORT_YEAR <= 1900 + ordered[-1] else FIRST_SHORT_YEAR


def _week_system(column: DateColumn, given: str | None) -> str:
    """A week 53 that only one system has outweighs the header, and the header outweighs the default."""
    table, header = column.table, column.table.header[column.index]
    if not (weeks := [text for text in column.rows if forms.year_and_week(text)]):
        return given or "iso"
    iso, cdc = ({text: forms.day_number(text, replace(DAY_FIRST, weeks=s)) for text in weeks} for s in WEEK_SYSTEMS)
    only = {
        "iso": [text for text in weeks if forms.as_date(iso[text]) and not forms.as_date(cdc[text])],
        "cdc": [text for text in weeks if forms.as_date(cdc[text]) and not forms.as_date(iso[text])],
    }
    if given:
        other = "cdc" if given == "iso" else "iso"
        for text in only[other][:1]:
            table.warnings.append(f"{text} exists only in {WEEK_SYSTEMS[other]}, and is left out. Check --weeks.")
        return given
    if only["iso"] and only["cdc"]:
        message = f"{only['iso'][0]} is only an ISO week, and {only['cdc'][0]} only a CDC week."
        raise column.error(only["iso"][0], f"{message} Give --weeks iso or --weeks cdc.")
    for system, texts in only.items():
        if texts:
            table.notes.append(f"These are {WEEK_SYSTEMS[system]}, since only they have {texts[0]}.")
            return system
    system = "cdc" if _CDC_HEADER.search(header) and not _ISO_HEADER.search(header) else "iso"
    assumed = f"Weeks are taken as {WEEK_SYSTEMS[system]}. If not, give --weeks {'iso' if system == 'cdc' else 'cdc'}."
    shifts = {iso[text] - cdc[text] for text in weeks if forms.as_date(iso[text])}
    if len(shifts) > 1 and not re.search("mmwr|cdc|iso", header, re.IGNORECASE):
        table.warnings.append(f"{assumed} In these years the two differ by a week, which changes the speed.")
    else:
        table.notes.append(assumed)
    return system

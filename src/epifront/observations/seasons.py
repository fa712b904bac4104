"""Weeks or months beside a season such as 2014/15, in which they start again at New Year."""

import re
from typing import Any

import numpy as np

from epifront.errors import InputError
from epifront.tables.date_forms import MONTHS, PARTS_IN_A_YEAR, DateStyle
from epifront.tables.table import Table, header_words, is_blank

_HEADERS = {"season", "saison", "temporada", "winter", "year"}
_SEASON = re.compile(r"(\d{4}|\d\d) ?[-/–_] ?(\d{4}|\d\d)")
# A season that spans New Year starts between April and November.
_FIRST_PARTS = {"week": range(14, 46), "month": range(4, 12)}
# The break between seasons is plain if it is at least this long, and over twice as long as any other that it might be.
_SHORTEST_BREAK = {"week": 3, "month": 1}


def season_column(table: Table) -> int | None:
    for index, header in enumerate(table.header):
        if _HEADERS.intersection(header_words(header)):
            cells = [str(cell) for cell in table.column(index) if not is_blank(cell)]
            if 2 * sum(_first_year(cell) is not None for cell in cells) > len(cells):
                return index
    return None


def calendar_dates(table: Table, season: int, index: int, part: str) -> list[str] | None:
    """Such as 2015-W08, from the weeks or months at `index`. None unless those are numbered within a year."""
    cells = table.column(index)
    numbers = {cell: _number(str(cell), part) for cell in set(cells) if not is_blank(cell)}
    present = {number for number in numbers.values() if number}
    if 2 * sum(map(bool, numbers.values())) <= len(numbers) or _counts_on(cells, part):
        return None
    if (first := _first_part(sorted(present), part)) is None:
        raise InputError(
            f"{table.name}: the {part}s in '{table.header[index]}' start again within a season of "
            f"'{table.header[season]}', and no break shows with which {part} a season begins. Put the calendar year in "
            f"place of the season. If the {part}s count from the season's start, remove that column."
        )
    if first > PARTS_IN_A_YEAR[part]:
        rule = f"Every {part} is taken to be in its season's second year."
    else:
        rule = f"A season is taken to start with {part} {first}, so lower numbers are in its second year."
    table.notes.append(f"Dates are put together from {table.header[season]}, {table.header[index]}. {rule}")
    joint, years = "-W" if part == "week" else "-", map(_first_year, map(str, table.column(season)))
    return [
        f"{year + (number < first)}{joint}{number:02}" if year and number else ""
        for year, number in zip(years, map(numbers.get, cells), strict=True)
    ]


def _first_year(text: str) -> int | None:
    match = _SEASON.fullmatch(text)
    return DateStyle().year(match[1]) if match and (int(match[2]) - int(match[1])) % 100 == 1 else None


def _number(text: str, part: str) -> int | None:
    if part == "month" and text[:3].lower() in MONTHS:
        return MONTHS.index(text[:3].lower()) + 1
    match = re.fullmatch(r"[A-Za-z ]*(\d\d?)(\.0)?", text)
    return int(match[1]) if match and 1 <= int(match[1]) <= PARTS_IN_A_YEAR[part] else None


def _counts_on(cells: list[Any], part: str) -> bool:
    """Whether they run on past the year's end, as 52, 53, 54, 55."""
    texts, most = {str(cell).removesuffix(".0") for cell in set(cells)}, PARTS_IN_A_YEAR[part]
    return sum(str(number) in texts for number in range(most + 1, 2 * most)) > 1


def _first_part(present: list[int], part: str) -> int | None:
    """The one after the break between seasons, or one past the year's end if all come after New Year."""
    most, starts = PARTS_IN_A_YEAR[part], _FIRST_PARTS[part]
    ends = np.array([present[-1] - most, *present, present[0] + most])
    before, after = ends[:-1], ends[1:]
    possible = np.flatnonzero((after >= starts[0]) & (before < starts[-1]))
    # The break that holds New Year is listed at both ends, and counts once.
    breaks = {int(after[k]) % most: (int(after[k] - before[k]) - 1, int(after[k])) for k in possible[::-1]}
    (longest, first), *others = sorted(breaks.values(), reverse=True)
    is_plain = longest >= _SHORTEST_BREAK[part] and all(longest > 2 * length for length, _ in others)
    return first if is_plain else None

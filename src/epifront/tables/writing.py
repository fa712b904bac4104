"""Writing rows as CSV or xlsx, so that no spreadsheet runs a user's text."""

import csv
import math
from collections.abc import Iterable, Sequence
from typing import Any

from epifront.files import PathLike, check_suffix, replacing

TABLE_SUFFIXES = (".csv", ".xlsx")


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """None, and a number that is not finite, leave their cell empty."""
    cleaned = ([None if isinstance(c, float) and not math.isfinite(c) else c for c in row] for row in rows)
    is_workbook = check_suffix(path, *TABLE_SUFFIXES) == ".xlsx"
    with replacing(path) as scratch:
        if is_workbook:
            return _workbook(header, cleaned).save(scratch)
        with scratch.open("w", encoding="utf-8", newline="") as stream:
            table = csv.writer(stream, lineterminator="\n")
            table.writerow(map(_as_text, header))
            return table.writerows(map(_as_text, row) for row in cleaned)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    if isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell


def _workbook(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def typed(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        cell.data_type = "s"
        return cell

    sheet.append(list(map(typed, header)))
    for row in rows:
        sheet.append(list(map(typed, row)))
    return book

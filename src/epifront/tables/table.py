"""A table of cells with named columns, from CSV, TSV or xlsx."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from epifront.errors import InputError, suggestion
from epifront.files import PathLike
from epifront.tables.cells import MOST_ROWS, Row, file_rows

_ROWS_ABOVE_HEADER = 60


def folded(header: str) -> str:
    """Without case, accents, punctuation or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", re.sub(r"[(\[].*", "", header)).casefold()
    return " ".join(re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c))))


@dataclass
class Table:
    """`lines` are the rows' numbers in the file. `left_out` holds those of the rows not used, by reason."""

    name: str
    header: list[str]
    rows: list[Sequence[Any]]
    lines: list[int]
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)

    def column(self, index: int) -> list[Any]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def index(self, typed: str, option: str) -> int:
        """The column that a user names, in any letter case."""
        for key in (str, str.casefold, folded):
            matches = [k for k, header in enumerate(self.header) if key(header) == key(typed.strip()) != ""]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.name}: several columns are called '{typed}'. Rename all but one.")
        raise InputError(f"{option}: {self.name} has no column '{typed}'. {suggestion(typed, self.header)}")

    def error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}, column '{self.header[column]}': {message}")


def read_table(
    source: PathLike | Mapping[str, Iterable[Any]] | Any,
    is_wanted: Callable[[str], bool],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """`source` is a file, or columns by name such as a DataFrame. The header is the row with most wanted names."""
    if hasattr(source, "items"):
        return _from_columns({str(name): list(column) for name, column in source.items()})
    if not isinstance(source, str | Path) and not hasattr(source, "__fspath__"):
        raise InputError("a table is the name of a file, a DataFrame, or a dict of columns.")
    rows, notes = file_rows(Path(source), is_wanted, encoding, sheet)
    if not rows:
        raise InputError(f"{source}: it is empty. Give a table with a header row and a row for each record.")
    top = _header_row(rows, is_wanted)
    header = [str(cell).strip() for cell in rows[top].cells]
    table = Table(str(source), header, [], [], notes)
    if top:
        notes.append(f"The header is on line {rows[top].line}, and what is above it is taken as a title.")
    for line, cells in rows[top + 1 :]:
        if any(cell != "" for cell in cells[len(header) :]):
            table.left_out.setdefault("it has more cells than the header", []).append(line)
        elif cells == rows[top].cells:
            table.left_out.setdefault("it repeats the header", []).append(line)
        else:
            table.rows.append(cells)
            table.lines.append(line)
    return table


def _from_columns(columns: dict[str, list[Any]]) -> Table:
    if len(lengths := {len(column) for column in columns.values()}) != 1:
        raise InputError("the table needs columns, all of one length.")
    if (count := lengths.pop()) > MOST_ROWS:
        raise InputError(f"the table has {count:,} rows; the limit is {MOST_ROWS:,}. Use fewer.")
    return Table("the table", list(columns), list(zip(*columns.values(), strict=True)), list(range(1, count + 1)))


def _header_row(rows: list[Row], is_wanted: Callable[[str], bool]) -> int:
    filled = [[cell for cell in row.cells if cell != ""] for row in rows[: 4 * _ROWS_ABOVE_HEADER]]
    usual = Counter(map(len, reversed(filled))).most_common(1)[0][0]

    def merit(index: int) -> tuple[bool, int]:
        words = [cell for cell in filled[index] if isinstance(cell, str) and not re.match(r"[-+−.,]?\d", cell)]
        return 2 * len(words) > usual, sum(map(is_wanted, words))

    return max(range(min(len(rows), _ROWS_ABOVE_HEADER)), key=merit)

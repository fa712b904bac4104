"""Columns of numbers, with decimal points or commas and with marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.tables.table import Table

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def tidied(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return _SPACED.sub("", cell.strip().lstrip("'").removeprefix('="').removesuffix('"'))


def as_number(cell: Any) -> Any:
    """A negative number is written back as one, and is not marked as text like a formula."""
    if isinstance(cell, str) and cell.startswith("-") and _PLAIN.fullmatch(text := cell.replace(",", ".")):
        return cell if _GROUPED[","].fullmatch(cell) else float(text)
    return cell


def _parsed(text: str, mark: str) -> float:
    whole, _, fraction = text.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    text = f"{whole}.{fraction}" if fraction else whole
    return float(text) if _OTHER[mark] not in whole and _PLAIN.fullmatch(text) else math.nan


def _evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks with which alone some cell makes sense."""
    found = set[str]()
    for text in texts:
        if "," in text or ("." in text and "." not in found):
            readable = [mark for mark in ".," if not math.isnan(_parsed(text, mark))]
            found.update(readable if len(readable) == 1 else ())
    return found


def number_columns(
    table: Table,
    indices: Sequence[int],
    decimal: str | None,
    cells: Sequence[Sequence[Any]] | None = None,
    *,
    witnesses: Sequence[int] = (),
    small: bool = False,
    remedy: str = "Give --decimal comma or --decimal point.",
) -> list[Array]:
    """NaN where a cell is no number. `cells` stand in for the columns' own. They and the `witnesses` settle each
    other's decimal mark. Numbers that are known to be `small` have no thousands.
    """
    if decimal is not None and decimal not in _MARKS:
        raise InputError(f"--decimal is point or comma, not {decimal!r}.")
    columns = [
        [tidied(cell) if isinstance(cell, str) else cell for cell in column]
        for column in cells or map(table.column, indices)
    ]
    evident = [_evident_marks(cell for cell in column if isinstance(cell, str)) for column in columns]
    elsewhere = set().union(*evident)
    if not (elsewhere or decimal):
        elsewhere = _evident_marks(tidied(c) for k in witnesses for c in table.column(k)[:1000] if isinstance(c, str))
    found = []
    for index, column, own in zip(indices, columns, evident, strict=True):
        marks = {_MARKS[decimal]} if decimal else own or elsewhere
        if small:
            column, marks = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in column], {"."}
        if len(marks) != 1:
            _refuse_ambiguity(table, index, column, ".," if own else ",", remedy)
        order = sorted(marks, reverse=True) or ["."]
        found.append(np.array([_value(cell, order) for cell in column], dtype=float))
    return [np.where(np.isfinite(values), values, np.nan) for values in found]


def _refuse_ambiguity(table: Table, index: int, column: Sequence[Any], marks: str, remedy: str) -> None:
    for row, cell in enumerate(column):
        for mark in marks if isinstance(cell, str) else ():
            if cell.count(mark) == 1 and _GROUPED[mark].fullmatch(cell):
                message = f"{cell} may be {_parsed(cell, mark):g} or {cell.replace(mark, '')}."
                raise table.error(row, index, f"{message} {remedy}")


def _value(cell: Any, marks: Sequence[str]) -> float:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real) and not isinstance(cell, bool) else math.nan
    value = _parsed(cell, marks[0])
    return _parsed(cell, marks[-1]) if math.isnan(value) else value

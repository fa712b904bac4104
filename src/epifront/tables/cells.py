"""From the bytes of a file to rows of cells, whatever its encoding and separator."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from epifront.errors import InputError, suggestion
from epifront.files import marked_encoding

MOST_ROWS = 1_000_000
_MOST_BYTES = 200_000_000
_MOST_COLUMNS = 1000
_SEPARATORS = "\t;|,"
_AS_CSV = "Save it as CSV or xlsx."


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]


def file_rows(
    path: Path, is_wanted: Callable[[str], bool], encoding: str | None, sheet: str | None
) -> tuple[list[Row], list[str]]:
    """The rows that are not empty, and what had to be assumed to read them."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it ({getattr(error, 'strerror', error)}). Give a table file.") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MOST_BYTES // 10**6} MB. Remove unused columns or rows.")
    if data.startswith(b"PK\3\4"):
        return _workbook_rows(path, data, is_wanted, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError(f"{path}: this is an old or protected workbook, an archive or a PDF. {_AS_CSV}")
    text, notes = _decoded(path, data, encoding)
    try:
        return _kept(path, _text_rows(text)), notes
    except csv.Error as error:
        raise InputError(f"{path}: it is not a table ({error}). Look for a quote that is never closed.") from None


def _kept(path: Path, rows: Iterable[Row]) -> list[Row]:
    kept = list(islice((row for row in rows if any(cell != "" for cell in row.cells)), MOST_ROWS + 2))
    if len(kept) > MOST_ROWS + 1:
        raise InputError(f"{path}: it has over the limit of {MOST_ROWS:,} rows. Use fewer.")
    return kept


def _decoded(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    notes = []
    try:
        text = data.decode(encoding or marked_encoding(data))
    except (LookupError, UnicodeError):
        if encoding:
            raise InputError(f"{path}: it cannot be read as {encoding}. Try another --encoding.") from None
        encoding = _code_page(data)
        text = data.decode(encoding, "replace")
        notes.append(f"The file is not UTF-8, and was read as {encoding}. If names look wrong, give --encoding.")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0")), notes


def _code_page(data: bytes) -> str:
    """Digits are the same in all of them. A few accents among Latin letters are too little for a detector."""
    if re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        foreign = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
        if best := from_bytes(foreign).best():
            return best.encoding
    return "cp1252"


def _text_rows(text: str) -> Iterator[Row]:
    stated = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    separator = stated[1] if stated else _separator(text)
    if separator == " ":
        text = re.sub(r"[ \t]+(?=\n|$)", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t", strict=False)
    line = 1
    for cells in reader:
        if reader.line_num - line > 20:
            raise csv.Error(f"a cell that starts on line {line} runs on for {reader.line_num - line} lines")
        if not (stated and line == 1):
            yield Row(line, [cell.strip(" \t\n\xa0\u200b\ufeff") for cell in cells])
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that splits most lines alike. Decimal commas split the data alike too, but not the header."""
    lines = [line for line in text[:200_000].split("\n")[:300] if line.strip()]

    def regularity(separator: str) -> int:
        widths = Counter(len(cells) for cells in csv.reader(lines, delimiter=separator, skipinitialspace=False))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=regularity)
    if 2 * regularity(best) >= len(lines):
        return best
    return " " if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines) else "\t"


def _workbook_rows(
    path: Path, data: bytes, is_wanted: Callable[[str], bool], sheet: str | None
) -> tuple[list[Row], list[str]]:
    import openpyxl

    def rows(name: str, last: int | None = None) -> Iterator[Row]:
        book[name].reset_dimensions()
        for line, cells in enumerate(islice(book[name].iter_rows(values_only=True), last), start=1):
            cleaned = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in cells]
            yield Row(line, cleaned[:_MOST_COLUMNS])

    def merit(name: str) -> int:
        return max((sum(is_wanted(str(cell)) for cell in row.cells) for row in rows(name, 60)), default=-1)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 3 * _MOST_BYTES:
                raise InputError(f"{path}: it unpacks to over the limit of {3 * _MOST_BYTES // 10**6} MB. Use CSV.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            names = [page.title for page in book.worksheets]
            if sheet is not None and sheet not in names:
                raise InputError(f"--sheet: {path} has no sheet '{sheet}'. {suggestion(sheet, names)}")
            chosen = sheet or max(names, key=merit)
            notes = [f"Of {len(names)} sheets, '{chosen}' was read. For another, give --sheet."]
            return _kept(path, rows(chosen)), notes * (len(names) > 1 and not sheet)
    except InputError:
        raise
    except Exception as error:
        # A damaged archive or sheet can fail in any way at all.
        raise InputError(f"{path}: it is not a readable xlsx workbook ({error!s:.80}). {_AS_CSV}") from None

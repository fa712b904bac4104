"""From the bytes of a file to TOML tables, however an editor or a paste has marked them."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from epifront.errors import InputError, suggestion
from epifront.files import marked_encoding
from epifront.model import limits
from epifront.model.latex_slips import latex_remedy
from epifront.model.notation import rate_of
from epifront.model.origin import Origin

_HEADER = re.compile(r"""\s*\[(\[?)\s*["']?([\w-]+)["']?\s*\]""")
_ENTRY = re.compile(r"""\s*("[^"]*"|'[^']*'|[^\s=#"'\[][^=#]*)\s*=(.*)""")
_COMMENT = re.compile(r"[^#]*#(.*)")
_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_KEY_PARTS = 8


def read_document(file: str, kind: str, builtin: Iterable[str]) -> str:
    """`kind` names what the file should hold, and `builtin` those that need no file."""
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{file}: no such file, and no built-in {kind} of that name. {suggestion(file, builtin)}"
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{file}: cannot read it ({reason}). Give a {kind} file or a built-in name.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{file}: larger than the limit of {limits.FILE_BYTES:,} bytes. Is it a {kind} file?")
    return decode(data, file)


def decode(data: bytes, file: str) -> str:
    try:
        text = data.decode(marked_encoding(data))
    except UnicodeDecodeError as error:
        # A legacy code page does not say which one it is, and a guess could change a name or a sign.
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{file}, line {line}: the text is not UTF-8 or UTF-16. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def read_tables(text: str, file: str) -> tuple[dict[str, Any], Origin]:
    lines = text.split("\n")
    for number, line in _outside_long_strings(lines):
        lines[number - 1] = _as_toml(line)
    origin = Origin(file, _entry_lines(lines, file))
    try:
        return tomllib.loads("\n".join(lines)), origin
    except RecursionError:
        raise InputError(f"{file}: brackets nest beyond the limit. A model file needs no nested lists.") from None
    except ValueError as error:
        raise _syntax_error(str(error), lines, origin) from None


def _outside_long_strings(lines: list[str]) -> Iterator[tuple[int, str]]:
    inside = False
    for number, line in enumerate(lines, start=1):
        if not inside:
            yield number, line
        if inside or not line.lstrip().startswith("#"):
            inside ^= (line.count('"""') + line.count("'''")) % 2 == 1


def _as_toml(line: str) -> str:
    """Quote what TOML refuses but a reader would not: Greek keys and pasted numbers such as −2×10⁻³."""
    if line.isascii() and not ((entry := _ENTRY.match(line)) and rate_of(entry[1])):
        return line
    line = re.sub(r"[^\S\t]|[\u200b\ufeff]", " ", line)
    if '"' not in line.partition("=")[2]:
        line = line.translate(_STRAIGHT_QUOTES)
    if not (entry := _ENTRY.match(line)):
        return line
    key, value = entry[1].strip(), entry[2].strip()
    if (rate_of(key) or not key.isascii()) and key[0] not in "\"'":
        key = f'"{key}"'
    bare = value.partition("#")[0].strip()
    if not bare.isascii() and bare[0] not in "\"'[{":
        value = f'"{bare}" {value.removeprefix(bare)}'
    return f"{key} = {value}"


def _unquoted(key: str) -> str:
    return key[1:-1] if key[0] in "\"'" else key


def comments(text: str, origin: Origin, table: str) -> dict[str, str]:
    """What follows each entry of a table on its line."""
    lines, found = text.split("\n"), {}
    for (title, key), number in origin.lines.items():
        if title == table and (comment := _COMMENT.match(lines[number - 1])):
            found[key] = comment[1].strip("# \t")
    return found


def _entry_lines(lines: list[str], file: str) -> dict[tuple[str, str], int]:
    found, table, repeats = {}, "", Counter[str]()
    for number, line in _outside_long_strings(lines):
        entry = _ENTRY.match(line)
        key = _unquoted(entry[1].strip()) if entry else line.partition("#")[0] * line.lstrip().startswith("[")
        if key.count(".") > _KEY_PARTS:
            raise InputError(f"{file}, line {number}: tables nest beyond the limit. Use plain names, without dots.")
        if header := _HEADER.match(line):
            # The members of a list of tables are numbered.
            repeats[header[2]] += 1
            table = f"{header[2]} {repeats[header[2]]}" if header[1] else header[2]
            found["", table] = number
        elif entry:
            found[table, key] = number
    return found


def _syntax_error(reason: str, lines: list[str], origin: Origin) -> InputError:
    located = re.search(r"at line (\d+)", reason)
    number = int(located[1]) if located else len(lines)
    line = lines[number - 1].strip()
    if "overwrite" in reason or "twice" in reason:
        message = "this is given twice. Remove one."
    elif command := re.search(r"\\([A-Za-z]{2,})", line.partition("#")[0]):
        message = latex_remedy(command[1])
    elif re.search(r"=\s*-?\d+,\d", line):
        message = "write decimals with a point and no thousands separator, as in 0.5."
    else:
        message = (
            f"not valid TOML ({reason.partition(' (at ')[0][:80].lower()}). "
            'Write name = 0.5 for a number, and name = "a*b" in quotes for anything else.'
        )
    message += f"\n    {ascii(line[:80])[1:-1] if not line.isprintable() else line[:80]}"
    entry = next((entry for entry, at in origin.lines.items() if at == number), None)
    return origin.error(*entry, message) if entry else InputError(f"{origin.file}, line {number}: {message}")

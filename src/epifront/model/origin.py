"""Where each entry of a model came from, so that an error can point at it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from epifront.errors import InputError
from epifront.model.tokens import ExpressionError

_EXCERPT = 40


@dataclass(frozen=True)
class Origin:
    """`lines` maps (table, key) to a line of `file`; the top level is the table "".

    `notes` say what reading it lost.
    """

    file: str = ""
    lines: Mapping[tuple[str, str], int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def error(self, table: str, key: str, message: str) -> InputError:
        line = self.lines.get((table, key)) or self.lines.get(("", table))
        entry = f"[{table}] {key[:80]}".strip() if table else key[:80]
        place = [self.file, f"line {line}" if line else "", entry]
        return InputError(f"{', '.join(filter(None, place))}: {message}")

    def with_lines(self, lines: Mapping[tuple[str, str], int]) -> "Origin":
        return self if lines == self.lines else replace(self, lines=lines)

    def without(self, entry: str) -> "Origin":
        """The origin once a table or top-level key has been overridden from outside the file."""
        return replace(self, lines={k: line for k, line in self.lines.items() if entry != (k[0] or k[1])})

    @contextmanager
    def reading(self, table: str, key: str, text: str) -> Iterator[None]:
        try:
            yield
        except ExpressionError as error:
            raise self.error(table, key, f"{error}{_pointer(text, error.column)}") from None


def _pointer(text: str, column: int | None) -> str:
    if column is None:
        return ""
    start = max(0, column - _EXCERPT)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : column + _EXCERPT])
    return f"\n    {excerpt}\n    {' ' * (column - start)}^"

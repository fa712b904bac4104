"""Finished points, kept as they arrive: a line of JSON that names the model, and then one for each chunk."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from epifront.errors import InputError, worded
from epifront.files import PathLike, check_writable, locked
from epifront.model.model import Model, entries_of
from epifront.studies.sweeps.evaluation import Point, Row
from epifront.studies.sweeps.study import Study
from epifront.version import __version__, computed_by, other_releases

FORMAT, FORMAT_VERSION = "epifront sweep store", 1
_START = json.dumps({"format": FORMAT})[:-1].encode()


def _identity(model: Model) -> dict[str, Any]:
    """Titles, and the order of the tables, change no result."""
    return {key: value for key, value in entries_of(model).items() if key not in ("name", "description")}


class SweepStore:
    """`rows` holds what is known, by point. Without a file, nothing outlasts the process."""

    def __init__(self, study: Study, file: IO[bytes] | None = None, path: PathLike = "") -> None:
        self.study, self._file, self._path, self._key = study, file, path, study.key
        self.rows: dict[Point, Row] = {}
        self._computed_by: dict[Point, str] = {}

    def warning(self, points: Sequence[Point]) -> str:
        """What to say if another release computed some of these points; otherwise nothing."""
        versions = [
            version for point in points if (version := self._computed_by.get(point, __version__)) != __version__
        ]
        if not versions:
            return ""
        return worded(
            f"{len(versions):,} of the {len(points):,} points come from {self._path}, where {other_releases(versions)} "
            "computed them, so they may hold errors that this one does not make. To compute them again, pass --fresh."
        )

    def add(self, points: Sequence[Point], rows: Sequence[Row], lasting: bool = True) -> None:
        self.rows.update(zip(points, rows, strict=True))
        if lasting:
            self._append({"study": self._key, "epifront_version": __version__, "points": points, "rows": rows})

    def _append(self, record: dict[str, Any]) -> None:
        if self._file:
            try:
                left = memoryview(json.dumps(record, allow_nan=False).encode() + b"\n")
                while left:
                    left = left[self._file.write(left) :]
                os.fsync(self._file.fileno())
            except OSError as error:
                raise InputError(
                    f"cannot add to {self._path}: {error.strerror}. Free space and run the same command again."
                ) from None

    def read(self, fresh: bool) -> None:
        """A line that a crash has cut short is dropped, and its points are computed again."""
        assert self._file
        # Through the locked descriptor, since Windows lets no other read the file.
        with open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(0)
            first, whole = lines.readline(20_000_000), 0
            if not _START.startswith(first[: len(_START)]):
                raise InputError(f"{self._path} is not the store of a sweep. Give another --store.")
            if first.endswith(b"\n") and not fresh:
                self._check(first)
                whole = len(first)
                for line in lines:
                    whole += len(line) if line.endswith(b"\n") else 0
                    self._take(line)
        self._file.truncate(whole)
        if not whole:
            self._append({"format": FORMAT, "format_version": FORMAT_VERSION, "model": _identity(self.study.model)})

    def _check(self, line: bytes) -> None:
        remedy = "Give another --store or output, or pass --fresh to discard its points."
        try:
            header = json.loads(line)
            version, stored = header["format_version"], dict(header["model"])
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self._path} is damaged. {remedy}") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self._path}: this release reads store format {FORMAT_VERSION}, not {version}. Upgrade.")
        identity = _identity(self.study.model)
        for title in identity | stored:
            if (other := stored.get(title)) != (own := identity.get(title)):
                keys = (
                    [k for k in own | other if own.get(k) != other.get(k)] if type(other) is type(own) is dict else []
                )
                place = f"[{title}] {', '.join(keys[:5])}".strip()
                raise InputError(f"{self._path} was made from another model: {place} differs. {remedy}")

    def _take(self, line: bytes) -> None:
        try:
            chunk = json.loads(line)
            if chunk["study"] == self._key and line.endswith(b"\n"):
                rows = dict(zip(map(tuple, chunk["points"]), map(dict, chunk["rows"]), strict=True))
                self.rows |= rows
                self._computed_by |= dict.fromkeys(rows, computed_by(chunk))
        except (ValueError, LookupError, TypeError):
            return


@contextmanager
def opened(path: PathLike | None, study: Study, fresh: bool) -> Iterator[SweepStore]:
    if path is None:
        yield SweepStore(study)
        return
    try:
        file = check_writable(path).open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"cannot keep points in {path}: {error.strerror}. Give another --store.") from None
    with file, locked(file, f"another sweep is using {path}. Wait for it, or stop it."):
        store = SweepStore(study, file, path)
        store.read(fresh)
        yield store

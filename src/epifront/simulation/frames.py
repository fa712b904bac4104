"""Where a pass keeps its snapshots as they come."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError


class Frames:
    """Fields of one shape in a plain file, by number. Without a path the file vanishes with this object."""

    def __init__(self, shape: tuple[int, int], path: Path | None) -> None:
        self.shape, self._bytes, self._lock = shape, 8 * shape[0] * shape[1], threading.Lock()
        self._place = path or Path(tempfile.gettempdir())
        with self._reporting():
            if path:
                path.touch()
            self._file = path.open("r+b", buffering=0) if path else tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return os.fstat(self._file.fileno()).st_size // self._bytes

    def __deepcopy__(self, memo: Any) -> "Frames":
        return self

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except OSError as error:
            raise InputError(
                f"cannot keep the snapshots in {self._place}: {error.strerror}. Free "
                "space and run the same command again."
            ) from None

    def write(self, first: int, fields: Array) -> None:
        with self._reporting():
            self._file.seek(first * self._bytes)
            left = fields.data.cast("B")
            while left:
                left = left[self._file.write(left) :]

    def read(self, number: int) -> Array:
        with self._reporting():
            self._file.seek(number * self._bytes)
            return np.fromfile(self._file, count=self._bytes // 8).reshape(self.shape)

    def flush(self) -> None:
        with self._reporting():
            os.fsync(self._file.fileno())


class FramesInMemory:
    """For so many fields. It spares a short run the time of writing them to a file."""

    def __init__(self, shape: tuple[int, int], count: int) -> None:
        self._fields = np.empty((count, *shape))

    def write(self, first: int, fields: Array) -> None:
        self._fields[first : first + len(fields)] = fields

    def read(self, number: int) -> Array:
        return self._fields[number].copy()

    def flush(self) -> None:
        pass

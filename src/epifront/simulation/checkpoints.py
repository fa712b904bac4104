"""A run's checkpoints."""

import hashlib
import json
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError, OlderResultsWarning
from epifront.files import PathLike, locked, replacing
from epifront.simulation.frames import Frames
from epifront.version import __version__, computed_by, other_releases

CHECKPOINT_VERSION = 2
SECONDS_BETWEEN_CHECKPOINTS = 20.0

# Facts that JSON can hold, and arrays.
Saved = tuple[dict[str, Any], dict[str, Array]]


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.0f} GB" if count >= 1e11 else f"{count / 1e9:.2g} GB"


class Checkpoints:
    """With a `parent` folder, each different run has its own folder in it, and each of its passes two files."""

    def __init__(self, parent: PathLike | None, identity: str) -> None:
        self.interval = SECONDS_BETWEEN_CHECKPOINTS
        self.folder = Path(parent, f"run-{hashlib.sha256(identity.encode()).hexdigest()[:16]}") if parent else None
        self.resumed = False
        self._begun_by_others: dict[str, str] = {}

    @contextmanager
    def opened(self) -> Iterator[None]:
        if not self.folder:
            yield
            return
        try:
            self.folder.parent.mkdir(exist_ok=True)
            self.folder.mkdir(exist_ok=True)
            lock = (self.folder / "lock").open("a")
        except OSError as error:
            raise InputError(
                f"cannot keep checkpoints in {self.folder.parent}: {error.strerror}. Give another folder."
            ) from None
        empty = False
        try:
            with lock, locked(lock, f"the same run is already using {self.folder}. Wait for it, or stop it."):
                try:
                    for unfinished in self.folder.glob(".epifront-*.tmp"):
                        unfinished.unlink()
                    yield
                finally:
                    empty = not any(self.folder.glob("*.npz"))
        finally:
            # Windows cannot remove the lock's file while it is open.
            if empty:
                discard(self.folder)

    @property
    def warnings(self) -> list[str]:
        """What to say if another release computed some of what was resumed."""
        if not self._begun_by_others:
            return []
        return [
            f"This run goes on from a checkpoint of {other_releases(self._begun_by_others.values())}, so it may hold "
            f"errors that this one does not make. To compute it again, delete {self.folder}."
        ]

    @property
    def disk(self) -> Path:
        return self.folder or Path(tempfile.gettempdir())

    @property
    def passes(self) -> list[str]:
        """The names of those that have a checkpoint."""
        return [path.stem for path in self.folder.glob("*.npz")] if self.folder else []

    def frames(self, name: str, shape: tuple[int, int]) -> Frames:
        return Frames(shape, self.folder and self.folder / f"{name}.f8")

    def held(self, name: str) -> int:
        return sum(path.stat().st_size for path in self.folder.glob(f"{name}.f8")) if self.folder else 0

    def save(self, name: str, facts: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """The last checkpoint stays whole until this one is."""
        if self.folder:
            # A pass keeps the version that began it, since all that follows rests on that state.
            version = self._begun_by_others.get(name, __version__)
            text = json.dumps({**facts, "format_version": CHECKPOINT_VERSION, "epifront_version": version})
            with replacing(self.folder / f"{name}.npz") as scratch, scratch.open("wb") as stream:
                np.savez(stream, facts=np.array(text), **arrays)  # type: ignore[arg-type]

    def load(self, name: str, frames: Frames) -> Saved | None:
        if not self.folder or not (path := self.folder / f"{name}.npz").exists():
            return None
        damaged = InputError(f"the checkpoint {path} is damaged. Delete {self.folder} to start again.")
        try:
            with np.load(path) as stored:
                arrays = dict(stored)
            facts = json.loads(str(arrays.pop("facts")))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise damaged from None
        if (version := facts.get("format_version")) == 1:
            _upgrade_format_1(facts)
        elif version != CHECKPOINT_VERSION:
            raise InputError(
                f"{path}: this release reads checkpoint format {CHECKPOINT_VERSION}, not {version}. Upgrade epifront."
            )
        if len(frames) < facts["fields"]:
            raise damaged
        self.resumed = True
        if (release := computed_by(facts)) != __version__:
            told = bool(self._begun_by_others)
            self._begun_by_others[name] = release
            if not told:
                warnings.warn(self.warnings[0], OlderResultsWarning, stacklevel=1)
        return facts, arrays


def _upgrade_format_1(facts: dict[str, Any]) -> None:
    """It had the tiles' own facts among the driver's, and counted work in values stepped, 50 to a microsecond."""
    control = facts["control"]
    facts |= {name: control.pop(name) for name in ("piece", "implicit_steps", "next_trial", "reference")}
    control["work"] /= 50
    control["driven_negative"] = {name: f"t = {time:.4g}" for name, time in control["driven_negative"].items()}


def discard(folder: Path) -> None:
    """Remove one run's checkpoints, and the folder around them if that is then empty."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()

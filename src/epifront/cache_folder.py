"""The folder for what is slow to make and can be made again. It has a size limit, and may be deleted at any time."""

import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs

from epifront.errors import InputError
from epifront.files import replacing

# Room for the loops of several hundred models.
_DEFAULT_MEGABYTES = 500
# Compiled code, which earlier releases called a kernel, the points of sweeps that were stopped, and coasts. The
# folder may hold other things, which are not ours to remove.
_ENTRY = re.compile(r"epifront_(compiled|kernel)_[0-9a-f]{32}|sweep-[0-9a-f]{20}\.store|coast-[0-9a-f]{32}")


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The entry of this name, which is made if it is missing or damaged. The name must tell all that it depends on."""
    assert _ENTRY.fullmatch(name)
    limit, root = size_limit(), next(cache_roots(), None)
    if root is None:
        return make()
    path = root / name
    with suppress(OSError, zlib.error):
        os.utime(path)
        return zlib.decompress(path.read_bytes())
    made = make()
    with suppress(InputError), replacing(path) as scratch:
        scratch.write_bytes(zlib.compress(made, 1))
    evict(root, limit, keep=path)
    return made


def size_limit() -> float:
    chosen = os.environ.get("EPIFRONT_CACHE_MB") or _DEFAULT_MEGABYTES
    with suppress(ValueError):
        if float(chosen) > 0:
            return float(chosen) * 1e6
    raise InputError(f"EPIFRONT_CACHE_MB is {chosen!r}. Set it to a positive number, or unset it.")


def evict(root: Path, limit: float, keep: Path) -> None:
    """Remove the entries that have gone unused for longest, until the rest fit in `limit` bytes."""
    entries = []
    for entry in root.iterdir():
        # Another process may be removing the same ones.
        with suppress(OSError):
            if _ENTRY.fullmatch(entry.name):
                size = sum(file.stat().st_size for file in (entry, *entry.rglob("*")) if file.is_file())
                entries.append((entry.stat().st_mtime, size, entry))
    total = sum(size for _, size, _ in entries)
    for _, size, entry in sorted(entries):
        if total > limit and entry != keep:
            total -= size
            with suppress(OSError):
                if entry.is_dir():
                    shutil.rmtree(entry)
                else:
                    entry.unlink()


def cache_roots() -> Iterator[Path]:
    """Folders that we can write to, best first."""
    chosen = os.environ.get("EPIFRONT_CACHE_DIR") or platformdirs.user_cache_dir("epifront")
    user = os.getuid() if hasattr(os, "getuid") else None
    for shared in (False, True):
        try:
            root = Path(tempfile.gettempdir(), f"epifront-{user or 0}") if shared else Path(chosen).absolute()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = root.lstat()
        except OSError:
            continue
        # The cache holds code, so in a shared place it must be a folder that only we can write to.
        private = user is None or (status.st_uid == user and not status.st_mode & 0o022)
        if os.access(root, os.W_OK) and (private or not shared):
            yield root

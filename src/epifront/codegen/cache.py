"""Compiling generated source with Numba, and keeping the machine code on disk.

Each source has a folder named by a hash of all that the machine code depends on, and each function has one
signature. Two processes can then only ever write the same content, which Numba does by atomic rename.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import FunctionType, ModuleType

import platformdirs

from epifront.errors import InputError
from epifront.files import write_text

_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
_lock = threading.Lock()
# Room for the loops of several hundred models.
_DEFAULT_MEGABYTES = 500
# Compiled code, which earlier releases called a kernel, and the points of sweeps that were stopped. The folder may
# hold other things, which are not ours to remove.
_ENTRY = re.compile(r"epifront_(compiled|kernel)_[0-9a-f]{32}|sweep-[0-9a-f]{20}\.store")


def compiled(source: str, signatures: Mapping[str, str], by_address: bool = False) -> ModuleType:
    """A module in which the functions named in `signatures` are compiled, and the rest inlined into them.

    With `by_address` they are C functions, for other compiled code to call through their `address`.
    """
    name = f"epifront_compiled_{_fingerprint(source, signatures)}"
    with _lock:
        if name not in sys.modules:
            try:
                _load(name, source, signatures, by_address)
            except BaseException:
                sys.modules.pop(name, None)
                raise
        return sys.modules[name]


def is_compiled(source: str, signatures: Mapping[str, str]) -> bool:
    """Whether `compiled` is likely to find it ready."""
    name = f"epifront_compiled_{_fingerprint(source, signatures)}"
    return name in sys.modules or any((root / name).is_dir() for root in islice(cache_roots(), 1))


def _fingerprint(source: str, signatures: Mapping[str, str]) -> str:
    import llvmlite.binding as llvm
    import numba

    processor = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    everything = (source, sorted(signatures.items()), _OPTIONS, numba.__version__, sys.version, processor)
    return hashlib.sha256(repr(everything).encode()).hexdigest()[:32]


def _load(name: str, source: str, signatures: Mapping[str, str], by_address: bool) -> None:
    limit = _size_limit()
    for root in cache_roots():
        path = root / name / "loops.py"
        for _ in range(2):
            try:
                path.parent.mkdir(exist_ok=True)
                if is_new := not path.exists():
                    write_text(path, source)
                # The folder's time tells its last use. That of the source must stay, or Numba compiles it again.
                with suppress(OSError):
                    os.utime(path.parent)
                _compile(name, source, signatures, by_address, path)
                if is_new:
                    _evict(root, limit, keep=path.parent)
                return None
            except (OSError, InputError):
                break
            except Exception:
                # A damaged entry fails in any of pickle's many ways; a true fault recurs without the cache.
                shutil.rmtree(path.parent, ignore_errors=True)
    return _compile(name, source, signatures, by_address, None)


def _size_limit() -> float:
    chosen = os.environ.get("EPIFRONT_CACHE_MB") or _DEFAULT_MEGABYTES
    with suppress(ValueError):
        if float(chosen) > 0:
            return float(chosen) * 1e6
    raise InputError(f"EPIFRONT_CACHE_MB is {chosen!r}. Set it to a positive number, or unset it.")


def _evict(root: Path, limit: float, keep: Path) -> None:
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


def _compile(name: str, source: str, signatures: Mapping[str, str], by_address: bool, path: Path | None) -> None:
    import numba

    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path or f"<{name}>")
    namespace = vars(module)
    exec(compile(source, module.__file__, "exec"), namespace)
    for key, function in list(namespace.items()):
        if isinstance(function, FunctionType) and function.__module__ == name and key not in signatures:
            namespace[key] = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
                function
            )
    for key, signature in signatures.items():
        compiler = numba.cfunc if by_address else partial(numba.njit, no_cfunc_wrapper=True)
        namespace[key] = compiler(signature, cache=path is not None, **_OPTIONS)(namespace[key])

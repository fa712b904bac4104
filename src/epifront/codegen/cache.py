"""Compiling generated source with Numba, and keeping the machine code on disk.

Each source has a folder named by a hash of all that the machine code depends on, and each function has one
signature. Two processes can then only ever write the same content, which Numba does by atomic rename.
"""

import hashlib
import os
import shutil
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import FunctionType, ModuleType

from epifront.cache_folder import cache_roots, evict, size_limit
from epifront.errors import InputError
from epifront.files import write_text

_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
_lock = threading.Lock()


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
    limit = size_limit()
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
                    evict(root, limit, keep=path.parent)
                return None
            except (OSError, InputError):
                break
            except Exception:
                # A damaged entry fails in any of pickle's many ways; a true fault recurs without the cache.
                shutil.rmtree(path.parent, ignore_errors=True)
    return _compile(name, source, signatures, by_address, None)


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

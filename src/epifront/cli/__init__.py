"""The `epifront` command: a thin layer over the library."""

import atexit
import gc
import io
import os
import sys
import warnings
from contextlib import suppress

from epifront.errors import EpifrontError, InputError, ModelWarning, out_of_memory
from epifront.extras import without_dask

NO_CONVERGENCE, BAD_INPUT = 1, 2


def main() -> None:
    # The matrices are small, so BLAS threads only wait on each other. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports create half a million objects that never become garbage. Scanning them even once costs 0.2 s.
    gc.set_threshold(1_000_000, 20, 50)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from epifront.cli import commands, data_commands, explore_command, simulate_command, study_commands, wave_commands  # noqa: F401
    from epifront.cli.app import app

    try:
        with warnings.catch_warnings(), without_dask():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = _warn
            app(prog_name="epifront")
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except EpifrontError as error:
        _fail(str(error), NO_CONVERGENCE)
    except MemoryError:
        _fail(out_of_memory(), NO_CONVERGENCE)
    except Exception as error:
        if os.environ.get("EPIFRONT_DEBUG"):
            raise
        _fail(
            f"an internal fault ({type(error).__name__}: {error}). Set EPIFRONT_DEBUG=1 and report it.", NO_CONVERGENCE
        )


def _warn(message: Warning | str, *_: object, **__: object) -> None:
    with suppress(OSError):
        print(f"epifront: warning: {message}", file=sys.stderr)


def _fail(message: str, status: int) -> None:
    with suppress(OSError):
        print(f"epifront: {message}", file=sys.stderr)
    sys.exit(status)

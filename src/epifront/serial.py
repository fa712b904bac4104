"""The setting in which solvers run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_and_silent() -> Iterator[None]:
    """A trial step may overflow and be rejected. The matrices are small, so threads only wait on each other."""
    with np.errstate(all="ignore"), _threads().limit(limits=1):
        yield

"""The benchmark problem, and how every solver's worker is driven. It needs NumPy alone.

    S' = A - d S - lambda S I + lap S,   I' = lambda S I - d I - min(r I, k) + lap I

A worker reads lines of JSON: first the reference, and then jobs, each of which it answers with one line.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

PARAMETERS = {"A": 2.8, "d": 0.02, "lambda": 0.001, "r": 0.01, "k": 1.0}
SUSCEPTIBLE, UNTIL, SEED = 140.0, 250.0, "20*exp(-(x^2+y^2)/50)"
ACTIVE_STEP = 0.5

Job = dict[str, Any]
# It resets the state, and returns what is timed; that in turn returns a way to get I at the end.
Solver = Callable[[], Callable[[], Callable[[], np.ndarray]]]


def radii(size: float, cells: int) -> np.ndarray:
    x = (np.arange(cells) - (cells - 1) / 2) * size / cells
    return np.hypot(x, x[:, None])


def seed(size: float, cells: int, active: bool = False) -> np.ndarray:
    """With `active`, every cell is infected and out of balance."""
    return 20 * np.exp(-(radii(size, cells) ** 2) / 50) + active * (30 + 10 * np.cos(radii(size, cells) / 20))


def serve(prepare: Callable[[Job], Solver], import_seconds: float) -> None:
    """A job's first run is part of its set-up. Its time is the best of the further runs that fit in `patience`."""
    radius, truth = np.array(json.loads(input()))
    ready: dict[str, tuple[Solver, Job]] = {}
    for line in sys.stdin:
        job, started = json.loads(line), time.perf_counter()
        if line not in ready:
            solver = prepare(job)
            field = solver()()()
            first = time.perf_counter() - started
            error = (
                np.abs(field - np.interp(radii(job["size"], len(field)), radius, truth, right=0)).max() / truth.max()
            )
            ready[line] = (
                solver,
                {"error": float(np.nan_to_num(error, nan=1e9)), "first": first, "import": import_seconds},
            )
        (solver, facts), times = ready[line], list[float]()
        while sum(times) < job.get("patience", 0.15):
            run, started = solver(), time.perf_counter()
            run()
            times.append(time.perf_counter() - started)
        print(json.dumps(facts | {"seconds": min(times)}), flush=True)

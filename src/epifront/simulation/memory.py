"""Whether a run fits in memory, said before it starts."""

import math
import os
from contextlib import suppress

import psutil

from epifront.errors import InputError, remedy
from epifront.machine import cgroup_memory_left
from epifront.simulation.backend import Plan
from epifront.simulation.checkpoints import gigabytes
from epifront.simulation.grid import Grid
from epifront.simulation.problem import Problem


def available_memory() -> float:
    if chosen := os.environ.get("EPIFRONT_MEMORY_GB"):
        with suppress(ValueError):
            if float(chosen) > 0:
                return float(chosen) * 1e9
        raise InputError(f"EPIFRONT_MEMORY_GB is {chosen!r}. Set it to a positive number, or unset it.")
    process, limits = psutil.Process(), [float(psutil.virtual_memory().available), cgroup_memory_left()]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - process.memory_info().vms)
    return min(limits)


def sampled_history_bytes(problem: Problem, plan: Plan) -> float:
    states = problem.delays.max(initial=0) / (problem.scales.time * plan.tolerance**0.25 / 2) + 12
    return 8.0 * math.prod(plan.computed.shape) * states * len(problem.remembered)


def smaller_run() -> str:
    return remedy(size="a smaller --size or region", spacing="a wider --spacing", tolerance="a looser --tolerance")


def memory_shortage(grid: Grid, needed: float, history: float, free: float) -> str | None:
    """`history` is the part of what is `needed` that a delay takes."""
    if needed <= free:
        return None
    share = f", {gigabytes(history)} of it for the delay's history" if history else ""
    return (
        f"a grid of {grid.shape[1]:,} x {grid.shape[0]:,} cells needs about {gigabytes(needed)} of memory{share}; "
        f"{gigabytes(free)} is free. {smaller_run()}"
    )

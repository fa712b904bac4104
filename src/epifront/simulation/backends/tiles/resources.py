"""Whether a run fits in memory, said before it starts."""

import os
from contextlib import suppress

import psutil

from epifront.codegen.tile_loops import TileLoops
from epifront.errors import InputError
from epifront.machine import cgroup_memory_left
from epifront.simulation.backend import Plan
from epifront.simulation.backends.tiles.tile_set import buffer_sizes, thread_count
from epifront.simulation.checkpoints import gigabytes
from epifront.simulation.problem import Problem

_REMEDY = "Give a smaller --size or region, a wider --spacing or a looser --tolerance."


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


class Resources:
    """What one pass needs. Implicit steps need more, and are used only if that fits too."""

    def __init__(self, problem: Problem, loops: TileLoops, plan: Plan) -> None:
        cells, self.grid = plan.computed.cells, plan.grid
        layers = loops.stencil.layers + len(loops.rates.fields)
        # Building an environment's layers takes some temporary ones.
        setting_up = 1 if problem.environment.uniform else 8 + 2 * len(problem.environment.varying)
        states = problem.delays.max(initial=0) / (problem.scales.time * plan.tolerance**0.25 / 2) + 12
        self.history, buffers = (
            8.0 * cells * states * len(problem.remembered),
            thread_count() * sum(buffer_sizes(loops)),
        )
        self.memory = 8.0 * (cells * (2 * problem.numerics.size + 2 + layers + setting_up) + buffers) + self.history
        self.spare = available_memory() - self.memory

    def shortage(self) -> str | None:
        if self.spare >= 0:
            return None
        share = f", {gigabytes(self.history)} of it for the delay's history" if self.history else ""
        return (
            f"a grid of {self.grid.shape[1]:,} x {self.grid.shape[0]:,} cells needs about {gigabytes(self.memory)} of "
            f"memory{share}; {gigabytes(self.memory + self.spare)} is free. {_REMEDY}"
        )

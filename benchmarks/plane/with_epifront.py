"""The outbreak in epifront: on one given grid, as the peers run it, or through `simulate` with its error estimate."""

import os
import time
from typing import Any

import outbreak

os.environ["OPENBLAS_NUM_THREADS"] = "1"
_STARTED = time.perf_counter()
import epifront as ef  # noqa: E402
from epifront.simulation.backend import Plan  # noqa: E402
from epifront.simulation.backends.tiles.backend import SmoothTiles, Tiles  # noqa: E402
from epifront.simulation.driver import Driver  # noqa: E402
from epifront.simulation.environment import Environment  # noqa: E402
from epifront.simulation.options import check_options  # noqa: E402
from epifront.simulation.plane import domain  # noqa: E402
from epifront.simulation.plane.grid import PlaneGrid  # noqa: E402
from epifront.simulation.problem import Problem  # noqa: E402

_IMPORT_SECONDS = time.perf_counter() - _STARTED
MODEL = ef.load("treatment-sir").with_parameters(outbreak.PARAMETERS)
# The peers compute the whole plane, so epifront must not fold this round outbreak into a quarter.
domain.is_mirrored = lambda problem: False


def _whole_command(job: outbreak.Job) -> outbreak.Solver:
    def run() -> Any:
        options = {"until": outbreak.UNTIL, "initial": {"I": outbreak.SEED}, "tolerance": job["tolerance"]}
        result = ef.simulate(MODEL, size=(job["size"],) * 2, snapshots=1, **options)
        return lambda: result["I"][-1].values

    return lambda: run


def prepare(job: outbreak.Job) -> outbreak.Solver:
    os.environ["EPIFRONT_THREADS"] = str(job["threads"])
    if "cells" not in job:
        return _whole_command(job)
    size, active = (job["size"],) * 2, job.get("active", False)
    problem = Problem(
        Environment(MODEL), check_options(MODEL, size=size, until=outbreak.UNTIL, initial={"I": outbreak.SEED})
    )
    grid = PlaneGrid(size, (job["cells"],) * 2, "no-flux")
    plan = Plan(SmoothTiles if job["order"] == 12 else Tiles, grid, grid, job.get("tolerance", 1e-2))

    def reset() -> Any:
        driver = Driver(plan.backend(problem, plan))
        control, tile_set = driver.backend.control, driver.backend.tile_set
        if active:
            tile_set.state[1] = outbreak.seed(job["size"], job["cells"], active)
        driver.begin()
        driver.head_for(outbreak.UNTIL)
        # The peers' arrays are in use before their clock starts too.
        tile_set.spare[:] = tile_set.state
        for _ in range(active):
            driver.step(outbreak.ACTIVE_STEP / 10)

        def run() -> Any:
            last = control.steps + job["steps"] if active else -1
            while control.time < outbreak.UNTIL and control.steps != last:
                driver.step(outbreak.UNTIL)
            assert not active or tile_set.awake == tile_set.tiles[0].size
            assert tile_set.state[1].shape == plan.grid.shape
            return lambda: tile_set.state[1]

        return run

    return reset


if __name__ == "__main__":
    outbreak.serve(prepare, _IMPORT_SECONDS)

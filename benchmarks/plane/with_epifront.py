"""The problems in epifront: the whole of `simulate`, from the formulas to the dataset with its error estimate.

It is given no grid, step or tolerance.
"""

import os
from functools import cache
from typing import Any

import numpy as np
from problems import PROBLEMS, coastline
from serving import Job, serve

import epifront as ef


@cache
def arguments(name: str) -> tuple[ef.Model, dict[str, Any]]:
    problem = PROBLEMS[name]
    model = ef.Model(problem.rates, infected=["I"], parameters={"K": 1}, diffusion=problem.diffusion)
    # The peers too keep only the end.
    options = {"size": problem.sides, "until": problem.until, "snapshots": 1, "initial": {"I": problem.start["I"]}}
    if problem.boundary == "coast":
        options["scenario"] = {"habitat": coastline(problem), "parameters": {"K": problem.capacity}}
    elif problem.boundary == "periodic":
        options["boundary"] = "periodic"
    return model, options


@cache
def _warm_up(name: str) -> None:
    """Imports and compilation are not timed for any solver."""
    model, options = arguments(name)
    ef.simulate(model, **options | {"until": options["until"] / 100})


def prepare(job: Job) -> Any:
    os.environ["EPIFRONT_THREADS"] = str(job["threads"])
    model, options = arguments(job["problem"])
    _warm_up(job["problem"])

    def run() -> tuple[np.ndarray, Job]:
        found = ef.simulate(model, **options)
        return found["I"][-1].values, {"stated": found.field_error, "spacing": found.spacing, "steps": int(found.steps)}

    return run


if __name__ == "__main__":
    serve(prepare)

"""The problems in Devito: one operator for the whole time loop.

It evolves S less its resting value, so that Devito's zero halo serves as a far boundary and costs nothing.
"""

import os
from functools import cache
from typing import Any

import coast
import numpy as np
from problems import PROBLEMS, Problem
from serving import Job, serve

os.environ["DEVITO_LOGGING"] = "ERROR"
import devito

# Each stage: where it goes, whose rate it takes and by what share of the step, and the states that it sums.
STEPPERS = {
    "heun": [("a", "u", 1, {"u": 1}), ("u", "a", 1 / 2, {"u": 1 / 2, "a": 1 / 2})],
    "rk3": [
        ("a", "u", 1, {"u": 1}),
        ("b", "a", 1 / 4, {"u": 3 / 4, "a": 1 / 4}),
        ("u", "b", 2 / 3, {"u": 1 / 3, "b": 2 / 3}),
    ],
    "rk4": [
        ("a", "u", 1 / 2, {"u": 1}),
        ("b", "a", 1 / 2, {"u": 1}),
        ("c", "b", 1, {"u": 1}),
        ("u", "c", 1 / 6, {"u": -1 / 3, "a": 1 / 3, "b": 2 / 3, "c": 1 / 3}),
    ],
    "merson": [
        ("a", "u", 1 / 3, {"u": 1}),
        ("b", "a", 1 / 6, {"u": 1 / 2, "a": 1 / 2}),
        ("c", "b", 3 / 8, {"u": 5 / 8, "a": 3 / 8}),
        ("b", "c", 2, {"u": 2, "a": 3, "c": -4}),
        ("u", "b", 1 / 6, {"u": -1 / 6, "a": -1 / 2, "c": 4 / 3, "b": 1 / 3}),
    ],
}


def _fields(problem: Problem, shape: tuple[int, int], order: int) -> dict[str, Any]:
    extent = tuple(side - side / count for side, count in zip(problem.sides[::-1], shape, strict=True))
    grid = devito.Grid(shape, extent=extent, dtype=np.float64)
    names = [f"{stage}{name}" for stage in "uabc" for name in "SI"]
    fields = {name: devito.TimeFunction(name=name, grid=grid, space_order=order, time_order=0) for name in names}
    if problem.boundary == "coast":
        names = ["K", "thinness", *(f"link{axis}{k}" for axis in range(2) for k in range(order // 2))]
        fields |= {name: devito.Function(name=name, grid=grid, space_order=order) for name in names}
    return fields


def _laplacian(u: Any, fields: dict[str, Any], is_cut: bool) -> Any:
    if "K" not in fields:
        return u.laplace
    terms = []
    for axis, along in enumerate(u.grid.dimensions):
        for k in range(u.space_order // 2):
            link, apart = fields[f"link{axis}{k}"], (k + 1) * along.spacing
            terms += [link * (u.shift(along, apart) - u), link.shift(along, -apart) * (u.shift(along, -apart) - u)]
    return sum(terms) * (fields["thinness"] if is_cut else 1)


def _wrapped(u: Any) -> list[Any]:
    """Equations that fill the halo from the opposite edge."""
    t, (x, y), equations = u.grid.stepping_dim, u.grid.dimensions, []
    for along, at in ((x, lambda index: u[t, index, y]), (y, lambda index: u[t, x, index])):
        for k in range(u.space_order // 2):
            equations.append(devito.Eq(at(-1 - k), at(along.symbolic_max - k)))
            equations.append(devito.Eq(at(along.symbolic_max + 1 + k), at(k)))
    return equations


@cache
def _operator(name: str, order: int, stepper: str, threads: int, blocking: bool, is_cut: bool) -> Any:
    problem, equations = PROBLEMS[name], []
    fields, step = _fields(problem, (100, 100), order), devito.Constant(name="step", dtype=np.float64)
    for out, now, share, sums in STEPPERS[stepper]:
        values = {"S": fields[f"{now}S"] + problem.rest, "I": fields[f"{now}I"], "K": fields.get("K")}
        if problem.boundary == "periodic":
            equations += [equation for moving in problem.diffusion for equation in _wrapped(fields[now + moving])]
        for compartment, formula in problem.rates.items():
            rate = eval(formula, values | {"min": devito.Min})
            if diffusion := problem.diffusion.get(compartment):
                rate += diffusion * _laplacian(fields[now + compartment], fields, is_cut)
            summed = sum(weight * fields[stage + compartment] for stage, weight in sums.items())
            equations.append(devito.Eq(fields[out + compartment], summed + share * step * rate))
    options = {"openmp": threads > 1} | ({"blockinner": True, "blockrelax": True} if blocking else {})
    return devito.Operator(equations, opt=("advanced", options))


def _fill(problem: Problem, fields: dict[str, Any], job: Job) -> np.ndarray:
    """Returns where there is land."""
    shape, land = fields["uI"].grid.shape, np.array(True)
    if problem.boundary == "coast":
        shares, faces = (coast.cut_cells if job.get("cut") else coast.staircase)(problem, shape)
        land, spacings = shares > 0, np.divide(problem.sides[::-1], shape)
        fields["K"].data[:] = land * problem.field("K", shape)
        fields["thinness"].data[:] = land / np.where(land, shares, 1)
        for axis, spacing in enumerate(spacings):
            for k, link in enumerate(coast.links(faces[axis], axis, job["order"])):
                fields[f"link{axis}{k}"].data[:] = link / spacing**2
    fields["uS"].data[0] = land * problem.field(problem.start["S"], shape) - problem.rest
    fields["uI"].data[0] = land * problem.field(problem.start["I"], shape)
    return land


def prepare(job: Job) -> Any:
    problem, threads, blocks = PROBLEMS[job["problem"]], job.get("threads", 1), job.get("blocks")
    operator = _operator(job["problem"], job["order"], job["stepper"], threads, bool(blocks), job.get("cut", False))
    fields = _fields(problem, problem.shape(job["spacing"]), job["order"])
    land, used = _fill(problem, fields, job), {parameter.name for parameter in operator.parameters}
    blocks = blocks and np.minimum(blocks, fields["uI"].grid.shape).tolist()
    given = {name: field for name, field in fields.items() if name in used}
    given |= {"step": problem.until / job["steps"], "time_M": job.get("stop_after", job["steps"]) - 1}
    given |= {"nthreads": threads} if threads > 1 else {}
    given |= {name: blocks[name[0] == "y"] for name in used if name.endswith("_blk0_size") and blocks}
    # Devito takes milliseconds to bind arguments on each apply(), so that is left out of its time.
    arguments = operator.arguments(**given)
    function, values = operator.cfunction, [arguments[parameter.name] for parameter in operator.parameters]

    def run() -> tuple[np.ndarray, Job]:
        function(*values)
        return np.where(land, fields["uI"].data[0], np.nan), {}

    return run


if __name__ == "__main__":
    serve(prepare)

"""The outbreak in Devito: one operator for the whole time loop.

It evolves S less its resting value, so that Devito's zero halo serves as the boundary and costs nothing.
"""

import os
import time
from functools import cache
from typing import Any

import numpy as np
import outbreak

os.environ["DEVITO_LOGGING"] = "ERROR"
_STARTED = time.perf_counter()
import devito  # noqa: E402

_IMPORT_SECONDS = time.perf_counter() - _STARTED


def _fields(size: float, cells: int, order: int, precision: str) -> dict[str, Any]:
    grid = devito.Grid((cells, cells), extent=(size - size / cells,) * 2, dtype=np.dtype(precision).type)
    names = [f"{kind}{compartment}" for kind in "uabc" for compartment in "si"]
    return {name: devito.TimeFunction(name=name, grid=grid, space_order=order, time_order=0) for name in names}


def _rates(s: Any, i: Any) -> list[Any]:
    p = outbreak.PARAMETERS
    infection = p["lambda"] * (s + outbreak.SUSCEPTIBLE) * i
    return [s.laplace - p["d"] * s - infection, i.laplace + infection - p["d"] * i - devito.Min(p["r"] * i, p["k"])]


@cache
def _operator(order: int, precision: str, stepper: str, threads: int, blocking: bool) -> Any:
    fields = _fields(400.0, 100, order, precision)
    u, a, b, c = ([fields[f"{kind}s"], fields[f"{kind}i"]] for kind in "uabc")
    step = devito.Constant(name="step", dtype=np.dtype(precision).type)
    # Each stage: where it goes, whose rate it takes and by what share of the step, and the states that it sums.
    stages = {
        "rk4": [
            (a, u, 1 / 2, [(1, u)]),
            (b, a, 1 / 2, [(1, u)]),
            (c, b, 1, [(1, u)]),
            (u, c, 1 / 6, [(-1 / 3, u), (1 / 3, a), (2 / 3, b), (1 / 3, c)]),
        ],
        "merson": [
            (a, u, 1 / 3, [(1, u)]),
            (b, a, 1 / 6, [(1 / 2, u), (1 / 2, a)]),
            (c, b, 3 / 8, [(5 / 8, u), (3 / 8, a)]),
            (b, c, 2, [(2, u), (3, a), (-4, c)]),
            (u, b, 1 / 6, [(-1 / 6, u), (-1 / 2, a), (4 / 3, c), (1 / 3, b)]),
        ],
    }[stepper]
    equations = [
        devito.Eq(out[k], sum(weight * state[k] for weight, state in sums) + share * step * rate)
        for out, now, share, sums in stages
        for k, rate in enumerate(_rates(*now))
    ]
    options = {"openmp": threads > 1} | ({"blockinner": True, "blockrelax": True} if blocking else {})
    return devito.Operator(equations, opt=("advanced", options))


def prepare(job: outbreak.Job) -> outbreak.Solver:
    size, cells, steps, blocks = job["size"], job["cells"], job["steps"], job.get("blocks")
    operator = _operator(job["order"], job["precision"], job["stepper"], job["threads"], bool(blocks))
    fields, seed = (
        _fields(size, cells, job["order"], job["precision"]),
        outbreak.seed(size, cells, job.get("active", False)),
    )
    given = fields | {
        "step": (outbreak.ACTIVE_STEP if job.get("active") else outbreak.UNTIL / steps),
        "time_M": steps - 1,
    }
    given |= {"nthreads": job["threads"]} if job["threads"] > 1 else {}
    for parameter in operator.parameters if blocks else ():
        if parameter.name.endswith("_blk0_size"):
            given[parameter.name] = blocks[parameter.name[0] == "y"]
    # Devito takes milliseconds to bind arguments on each apply(), so that is left out of its time.
    arguments = operator.arguments(**given)
    function, values = operator.cfunction, [arguments[parameter.name] for parameter in operator.parameters]

    def run() -> Any:
        function(*values)
        return lambda: np.array(fields["ui"].data[0], dtype=float)

    def reset() -> Any:
        fields["us"].data[:], fields["ui"].data[0] = 0.0, seed
        return run

    return reset


if __name__ == "__main__":
    outbreak.serve(prepare, _IMPORT_SECONDS)

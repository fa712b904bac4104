"""Explicit Runge-Kutta methods, each the cheapest for some ratio of what accuracy and stability allow.

The first is Merson's. The others of order four are stabilised as ROCK4 is, so that their reach along the negative axis
grows as the square of their stages. Those of order five take far longer steps on a smooth solution. All but Merson's
damp every fast mode by half, which keeps ripples from running ahead of a pulled front. In each, the last stage but one
is of order three and gives the error. `benchmarks/runge_kutta_search.py` finds their weights.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from epifront.arrays import Array


@dataclass(frozen=True, eq=False)
class Method:
    """Stage j + 1 is `weights[j]` times: the start, the stages `sources[j]`, stage j, and its rate times the step.

    It is stable while the step times the fastest decay is within `reach`. `error_scale` times the gap between the last
    two stages is the error that is held to the tolerance, and at equal error steps are `stride` times Merson's.
    """

    weights: Array
    sources: Array
    order: int
    reach: float
    error_scale: float
    stride: float

    @property
    def stages(self) -> int:
        return len(self.weights)

    @cached_property
    def times(self) -> Array:
        """Of the start and of each stage but the last, as shares of the step."""
        times = np.zeros(self.stages + 1)
        for j, (weights, sources) in enumerate(zip(self.weights, self.sources, strict=True)):
            times[j + 1] = weights @ [0.0, *times[sources], times[j], 1.0]
        return times[:-1].clip(0, 1)


MERSON = Method(
    np.array(
        [
            [1, 0, 0, 0, 1 / 3],
            [1 / 2, 0, 0, 1 / 2, 1 / 6],
            [5 / 8, 0, 3 / 8, 0, 3 / 8],
            [2, 3, 0, -4, 2],
            [-1 / 6, -1 / 2, 4 / 3, 1 / 3, 1 / 6],
        ]
    ),
    np.array([[0, 0], [1, 1], [2, 1], [1, 3], [1, 3]]),
    order=4,
    reach=3.3,
    error_scale=0.4,
    stride=1.0,
)


@cache
def explicit_methods() -> tuple[Method, ...]:
    table = json.loads(files(__package__).joinpath("explicit_methods.json").read_text("utf-8"))
    return MERSON, *(Method(**one | {name: np.array(one[name]) for name in ("weights", "sources")}) for one in table)

"""How the cost of a front grows with the compartments, and that of its sensitivities with the parameters.

Each model has a process of its own, in which a small one has been solved first. Times are processor seconds.
"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from large_models import ages, chain

import epifront as ef
from epifront.studies.sensitivity import sensitivity_of


def cost(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and the process's peak memory so far in MB."""
    start = time.process_time()
    work()
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def costs(make: Callable[[], ef.Model]) -> list[tuple[float, float]]:
    """Of the front, then of its sensitivities, and then of its profile."""
    ef.sensitivity(chain(4))
    model, fronts = make(), []
    steps = (
        lambda: fronts.append(ef.find_front(model)),
        lambda: sensitivity_of(model, fronts[0]),
        lambda: fronts[0].wave,
    )
    return [cost(step) for step in steps]


def main() -> None:
    models = {f"a chain of {size}": partial(chain, size) for size in (10, 20, 50, 100)}
    models |= {f"48 in age groups, {4 + named} parameters": partial(ages, 12, named) for named in (6, 144)}
    print(f"{'':36}{'front':>20}{'sensitivities':>20}{'profile':>20}")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, found in zip(models, pool.map(costs, models.values()), strict=True):
            print(f"{name:36}" + "".join(f"{seconds:10.2f} s {memory:4.0f} MB" for seconds, memory in found))


if __name__ == "__main__":
    main()

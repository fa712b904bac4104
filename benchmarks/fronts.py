"""What seasons and kernels cost, as ratios in one run: processor seconds in a warm process.

    python benchmarks/fronts.py [--count 15]

Each seasonal model of the survey is timed beside its own averaged model. Models with kernels are timed beside as many
diffusive ones. A model is new to the process each time, so no result is reused.
"""

import argparse
import time
from itertools import count, islice

import numpy as np
from random_kernels import random_nonlocal_model
from random_models import random_model
from random_periods import random_periodic_model

import epifront as ef
from epifront.model.model import with_entries
from epifront.periodic.periods import periods_of


def seconds(solver, model: ef.Model) -> float:
    fresh, start = with_entries(model, name=f"timed at {time.time()}"), time.process_time()
    solver(fresh)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=15)
    number, bluetongue = parser.parse_args().count, ef.load("seasonal-bluetongue")
    for name in ("seasonal-bluetongue", "seir", "kendall"):
        ef.find_front(ef.load(name))
    anew, changed = [], []
    for bite in np.linspace(0.18, 0.25, 9):
        model, start = bluetongue.with_parameters(bite=bite), time.process_time()
        ef.linear_speed(model)
        changed.append(time.process_time() - start)
        anew.append(seconds(ef.linear_speed, model))
    print(f"seasonal linear speed: {np.median(changed):.3f} s; {np.median(anew):.3f} s for new equations")

    drawn = (random_periodic_model(seed) for seed in count())
    seasonal = list(islice((model for model, features in drawn if "seasons" in features), number))
    times = np.array(
        [[seconds(ef.find_front, one) for one in (model, periods_of(model).averaged)] for model in seasonal]
    )
    ratios = times[:, 0] / times[:, 1]
    print(f"with seasons over without, in order: {np.sort(ratios).round(1)}; median {np.median(ratios):.1f}")

    times = np.array(
        [
            [seconds(ef.find_front, family(seed)[0]) for family in (random_nonlocal_model, random_model)]
            for seed in range(number)
        ]
    )
    kernels, diffusion = np.median(times, axis=0)
    print(
        f"median front: {kernels:.2f} s with kernels, {diffusion:.2f} s with diffusion; ratio {kernels / diffusion:.1f}"
    )


if __name__ == "__main__":
    main()

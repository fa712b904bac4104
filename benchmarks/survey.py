"""A seeded survey of `find_front` on models of random structure, checked against simulation.

The simulation is that of `speed --verify`. It is not told the computed speed, and its error comes from the run alone.
"""

import argparse
import math
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np
from random_kernels import random_nonlocal_model
from random_models import random_model
from random_movement import random_moving_model
from random_periods import random_periodic_model

import epifront as ef
from epifront.simulation.line import domain as line_domain
from epifront.waves.verification import compared, verifying_run

# Five times the usual error makes the runs several times shorter, and still shows a speed that is 1% off.
SIMULATED_TO = 5e-3
# In the simulator's own count of microseconds. The second grid always runs, and takes about six times the first.
WORK_FOR_DURATION, WORK_FOR_GRIDS = 1e6, 3e6
# A steady front that so short a run cannot measure, as after a long transient, is run again with this much more.
MORE_WORK = 3
SETTLED_TO = 1e-6
FAMILIES = {
    "diffusion": random_model,
    "movement": random_moving_model,
    "kernels": random_nonlocal_model,
    "periodic": random_periodic_model,
}


@dataclass
class Outcome:
    seed: int
    features: set[str]
    kind: str = "unsettled"
    seconds: float = math.nan
    verdict: str = "not simulated"
    gap: float = math.nan
    remark: str = ""


def kind_of(front) -> str:
    if not front.kind or (front.speed and (front.speed_error or math.inf) > SETTLED_TO * abs(front.speed)):
        return "unsettled"
    if front.speed is not None and not front.opposite_kind and not front.needs_large_introduction:
        return "unsettled"
    if not front.steady:
        return "unsteady"
    if "anomalous" in front.notes[0]:
        return "anomalous"
    return "retreating" if (front.speed or 0) < 0 else front.kind


def simulated(model: ef.Model, front, outcome: Outcome, work: float = WORK_FOR_DURATION) -> None:
    limits = {"SPEED_TARGET": SIMULATED_TO, "_WORK_FOR_DURATION": work, "_WORK_BY_DEFAULT": WORK_FOR_GRIDS}
    try:
        with patch.multiple(line_domain, **limits):
            run = verifying_run(model, front)
    except ef.ConvergenceError as error:
        outcome.verdict, outcome.remark = "not measured", str(error)
        return
    check = compared(front, run)
    if check.agrees is None and check.simulated_speed is None and front.steady and work == WORK_FOR_DURATION:
        simulated(model, front, outcome, MORE_WORK * work)
        return
    outcome.verdict = {True: "agrees", False: "DISAGREES", None: "not measured"}[check.agrees]
    is_near = abs((check.simulated_speed or math.inf) - (front.speed or 0)) <= (check.simulated_speed_error or 0)
    if check.agrees is None and is_near and front.steady:
        outcome.verdict = "agrees, with an error over 1%"
    if check.agrees and front.speed and check.simulated_speed:
        outcome.gap = abs(check.simulated_speed / front.speed - 1)
    if not check.agrees:
        outcome.remark = f"computed {front.speed}, simulated {check.simulated_speed} ± {check.simulated_speed_error}"


def surveyed(seed: int, simulate: bool, family: str = "diffusion") -> Outcome:
    model, features = FAMILIES[family](seed)
    outcome, start = Outcome(seed, features), time.process_time()
    try:
        front = ef.find_front(model)
    except ef.EpifrontError as error:
        outcome.remark = str(error)
        return outcome
    outcome.kind, outcome.seconds = kind_of(front), time.process_time() - start
    if outcome.kind == "unsettled":
        outcome.remark = " ".join(front.notes)
    elif simulate:
        simulated(model, front, outcome)
    return outcome


def summarise(outcomes: list[Outcome]) -> None:
    settled = [outcome for outcome in outcomes if outcome.kind != "unsettled"]
    print(f"settled {len(settled)} of {len(outcomes)}: {dict(Counter(outcome.kind for outcome in settled))}")
    print(f"ingredients: {dict(sorted(Counter(name for o in outcomes for name in o.features).items()))}")
    seconds = [outcome.seconds for outcome in settled if outcome.kind != "none"]
    print(
        "processor seconds for a front: median {:.2f}, 90% {:.2f}, most {:.1f}".format(
            *np.quantile(seconds, [0.5, 0.9, 1])
        )
    )
    print(f"simulation: {dict(Counter(outcome.verdict for outcome in settled))}")
    if gaps := [outcome.gap for outcome in settled if not math.isnan(outcome.gap)]:
        print(f"relative gap where it agrees: median {np.median(gaps):.1e}, most {max(gaps):.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--no-simulation", action="store_true")
    parser.set_defaults(family="diffusion")
    additions = {
        "movement": "drift, crowding or taxis",
        "kernels": "a kernel or a distributed delay",
        "periodic": "seasons, patches or generations",
    }
    for family, added in additions.items():
        parser.add_argument(f"--{family}", action="store_const", dest="family", const=family, help=f"add {added}")
    options, outcomes = parser.parse_args(), []
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor() as pool:
        for outcome in pool.map(partial(surveyed, simulate=not options.no_simulation, family=options.family), seeds):
            outcomes.append(outcome)
            if outcome.remark:
                print(f"  seed {outcome.seed}: {outcome.kind}, {outcome.verdict}: {outcome.remark}", flush=True)
    summarise(outcomes)


if __name__ == "__main__":
    main()

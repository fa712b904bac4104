"""A seeded survey of `find_front`: how often it succeeds unaided, how long it takes, and whether simulation agrees.

Each parameter is within a factor of 5 of a centre, and the units of density, time and length change by up to 1e6.
The centres are the built-in models. Most of those are pulled, so --hard centres on pushed and bistable fronts.
"""

import argparse
import statistics
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from disguise import disguised

import epifront as ef

HARD = [
    ("treatment-sir", {"r": 0.1, "k": 0.2}),
    ("treatment-sir", {"r": 0.15, "k": 0.3}),
    ("treatment-sir-removed", {"r": 0.1, "k": 0.8}),
    ("treatment-sir", {"r": 0.4, "k": 1.05}),
    ("constant-treatment-sir", {"m": 0.1}),
    ("fisher-kpp", {"a": 2.0}),
]


def drawn(index: int, hard: bool) -> tuple[str, ef.Model]:
    centres = HARD if hard else [(name, {}) for name in ef.builtin_models()]
    (name, changes), random = centres[index % len(centres)], np.random.default_rng([index, hard])
    model = ef.load(name).with_parameters(changes)
    model = model.with_parameters({key: value * 5 ** random.uniform(-1, 1) for key, value in model.parameters.items()})
    return name, disguised(model, *(10 ** random.uniform(-6, 6, 3)).tolist())


def timed(index: int, hard: bool) -> tuple[str, float]:
    """The kind of front, or "unsolved"; and the seconds taken, equilibria and code generation included."""
    model, start = drawn(index, hard)[1], time.perf_counter()
    try:
        front = ef.find_front(model)
    except ef.ConvergenceError:
        return "unsolved", time.perf_counter() - start
    precise = front.speed is None or (front.speed_error or np.inf) <= 1e-6 * abs(front.speed)
    kind = "retreating" if (front.speed or 0) < 0 else front.kind
    return kind if front.kind and precise else "unsolved", time.perf_counter() - start


def verified(index: int, hard: bool) -> tuple[str, float | None]:
    """The verdict of a simulation, and its relative distance from the computed speed."""
    name, model = drawn(index, hard)
    try:
        front = ef.find_front(model, verify=True)
        check = front.verification
        verdict = {True: "agrees", False: "DISAGREES", None: "not measured"}[check.agrees]
    except ef.BlowUpError:
        return "blows up, and has no front" if ef.find_front(model).kind == "none" else "DISAGREES", None
    except ef.ConvergenceError as error:
        print(f"  set {index} ({name}): {error}", flush=True)
        return "not measured", None
    if verdict != "agrees":
        print(f"  set {index} ({name}): {verdict}: {front.kind} at {front.speed}; {check}", flush=True)
    return verdict, abs(check.simulated_speed / front.speed - 1) if front.speed and check.simulated_speed else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--hard", action="store_true")
    parser.add_argument("--no-simulation", action="store_true")
    options = parser.parse_args()
    sets, hard = range(options.count), [options.hard] * options.count
    timed(options.count, options.hard)
    kinds, seconds = zip(*map(timed, sets, hard), strict=True)
    unsolved = [index for index in sets if kinds[index] == "unsolved"]
    print(f"solved {len(sets) - len(unsolved)} of {len(sets)}; unsolved sets: {unsolved}; {dict(Counter(kinds))}")
    with_front = [taken for kind, taken in zip(kinds, seconds, strict=True) if kind != "none"]
    median = statistics.median(with_front)
    print(
        f"seconds for a front: median {median:.2f}, 90% {np.quantile(with_front, 0.9):.2f}, most {max(seconds):.2f}",
        flush=True,
    )
    if not options.no_simulation:
        with ProcessPoolExecutor() as pool:
            verdicts, gaps = zip(*pool.map(verified, sets, hard), strict=True)
        gaps = [gap for gap in gaps if gap is not None]
        print(
            f"simulation: {dict(Counter(verdicts))}; relative gap: median {np.median(gaps):.1e}, most {max(gaps):.1e}"
        )


if __name__ == "__main__":
    main()

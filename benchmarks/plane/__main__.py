"""Three problems in the plane: the whole of `simulate` against one run of Devito and of py-pde, at equal error.

Run: python benchmarks/plane
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import settings
from problems import PROBLEMS
from serving import Job
from truth import Truth
from workers import HERE, Worker, peers_python

# Time as a power of the error, where a peer's runs do not lie on both sides of it. Steps are of order four, and a
# five-point Laplacian of order two in each of two directions, with steps that shorten as the square of the spacing.
_POWERS = {"five-point": -2.0, "spectral": -0.25, "Devito": -0.25}
# No time is extrapolated by more than this factor, so the ratio is then only a bound.
_FURTHEST = 100
_TRIAL_STEPS = 40


def race(entries: list[tuple[Worker, Job]], rounds: int, truth: Truth | None = None) -> list[Job]:
    """The best time of each, and its error. They take turns, so that a busy spell falls on all alike."""
    runs = zip(*([worker(job) for worker, job in entries] for _ in range(rounds)), strict=True)
    best = [min(tries, key=lambda run: run[0]["seconds"]) for tries in runs]
    return [result | ({"error": truth.error(field)} if truth else {}) for result, field in best]


def show(result: Job) -> None:
    chosen = {key: value for key, value in result.items() if key not in ("solver", "problem", "seconds", "error")}
    words = ", ".join(
        f"{key} {value:.3g}" if type(value) is float else f"{key} {value}" for key, value in chosen.items()
    )
    print(f"  {result['solver']:9}{result['seconds']:7.2f} s  error {result['error']:.1e}  {words}", flush=True)


def ratio(peer: list[Job], own: Job) -> float:
    """The peer's time at our error, between its runs on logarithmic scales, over our time."""
    errors, times = np.log(sorted((result["error"], result["seconds"]) for result in peer)).T
    wanted, name = np.log(own["error"]), peer[0]["solver"]
    beyond = wanted - np.clip(wanted, errors[0], errors[-1])
    extrapolated = _POWERS[peer[0].get("stencil", name)] * beyond
    found = np.exp(np.interp(wanted, errors, times) + min(extrapolated, np.log(_FURTHEST))) / own["seconds"]
    least = "at least " if extrapolated > np.log(_FURTHEST) else ""
    how = ", whose time is extrapolated" if beyond else ""
    print(f"  {least}{found:,.2f} times as fast as {name}{how}", flush=True)
    return float(found)


def best_layout(devito: Worker, job: Job) -> Job:
    trials = race([(devito, job | layout | {"stop_after": _TRIAL_STEPS}) for layout in settings.DEVITO_LAYOUTS], 3)
    return settings.DEVITO_LAYOUTS[int(np.argmin([trial["seconds"] for trial in trials]))]


def compare(name: str, workers: dict[str, Worker], arguments: argparse.Namespace) -> dict[str, float]:
    truth, ratios = Truth(name, workers["Devito"], arguments.peers), {}
    print(f"\n{name}: the reference is within {truth.doubt:.0e} of a coarser one", flush=True)
    entries = [(workers["epifront"], {"problem": name, "threads": threads}) for threads in (1, 2)]
    if "Devito" in arguments.against:
        layout = best_layout(workers["Devito"], settings.devito(name)[0])
        entries += [(workers["Devito"], job | layout) for job in settings.devito(name)]
    results = race(entries, arguments.rounds, truth)
    if "py-pde" in arguments.against:
        results += race([(workers["py-pde"], settings.py_pde(name))], 1, truth)
    for result in results:
        show(result)
    own = min(results[:2], key=lambda result: result["seconds"])
    for peer in arguments.against:
        ratios[peer] = ratio([result for result in results if result["solver"] == peer], own)
    return ratios


def threads(ours: Worker, name: str) -> None:
    """Two processes that share nothing show what the machine's second core is worth just now."""
    job, twin = {"problem": name, "threads": 1}, Worker("epifront", Path(sys.executable))
    one, two = (result["seconds"] for result in race([(twin, job), (ours, job | {"threads": 2})], 2))
    with ThreadPoolExecutor(2) as pool:
        both = sum(pool.map(lambda worker: one / race([(worker, job)], 2)[0]["seconds"], (ours, twin)))
    print(f"\nOn the {name}, two threads gain {one / two:.2f} times, and two separate processes {both:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", type=Path, default=HERE / ".peers", help="their environment, which keeps the references"
    )
    parser.add_argument("--only", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--against", nargs="*", choices=["Devito", "py-pde"], default=["Devito", "py-pde"])
    parser.add_argument("--rounds", type=int, default=2, help="of which each solver's best counts")
    arguments = parser.parse_args()
    python = peers_python(arguments.peers)
    workers = {name: Worker(name, python) for name in {"Devito", *arguments.against}}
    workers["epifront"] = Worker("epifront", Path(sys.executable))
    ratios = [compare(name, workers, arguments) for name in arguments.only]
    for peer in arguments.against:
        print(f"\nGeometric mean against {peer}: {geometric_mean(one[peer] for one in ratios):,.2f} times", end="")
    if "wake" in arguments.only and "Devito" in arguments.against:
        threads(workers["epifront"], "wake")
    print()


main()

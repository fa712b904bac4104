"""Whole commands, timed from outside: --help, and a report on each built-in model with a cold and a warm cache.

Each time is also given as a ratio to importing the libraries that a report needs, measured in the same run.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import epifront as ef

EPIFRONT = [sys.executable, "-m", "epifront"]
IMPORTS = [sys.executable, "-c", "import matplotlib.figure, numba, scipy.optimize, sympy, xarray"]


def seconds(command: list[str], cache: Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"EPIFRONT_CACHE_DIR": str(cache)})
    return time.perf_counter() - start


def contents(cache: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.is_file()}


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        imports = statistics.median(seconds(IMPORTS, folder) for _ in range(3))
        usage = statistics.median(seconds([*EPIFRONT, "--help"], folder) for _ in range(9))
        print(f"imports alone {imports:.2f} s; --help {usage:.2f} s ({usage / imports:.2f} x)\n")
        print(f"{'report':32}{'cold':>16}{'warm':>16}   compiled for a new parameter")
        for name in names:
            cache = folder / name
            report = [*EPIFRONT, "report", name, "-o", str(folder / "report.html")]
            cold, warm, before = seconds(report, cache), seconds(report, cache), contents(cache)
            parameter, value = next(iter(ef.load(name).parameters.items()))
            seconds([*report, "--set", f"{parameter}={1.1 * value}"], cache)
            times = "".join(f"{f'{t:.1f} s ({t / imports:.1f} x)':>16}" for t in (cold, warm))
            print(f"{name:32}{times}   {len(contents(cache).items() - before.items())} files", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(ef.builtin_models()))

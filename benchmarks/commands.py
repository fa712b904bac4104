"""Whole commands, timed from outside, as a user waits for them. It takes about two minutes.

Each time is also given as a ratio to importing the libraries that a report needs, measured in the same run.
The reports share a cache of compiled code that starts empty, so only the first finds nothing in it.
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
AGE_GROUPS = 5


def age_structured(groups: int) -> str:
    """SEIR with births in each group. Contacts fall off with the difference in age."""
    ages = range(groups)
    lines = [f"infected = {[f'{stage}{k}' for k in ages for stage in 'EI']}", "[parameters]"]
    lines += ["beta = 0.25", "sigma = 0.2", "gamma = 0.15", "mu = 0.001", "D = 1", "[definitions]"]
    for k in ages:
        contacts = " + ".join(f"I{j}/N{j}/{1 + abs(j - k)}" for j in ages)
        lines += [f'N{k} = "S{k} + E{k} + I{k} + R{k}"', f'F{k} = "beta*({contacts})"']
    lines.append("[equations]")
    for k in ages:
        lines += [f'S{k} = "mu*(100 - S{k}) - F{k}*S{k}"', f'E{k} = "F{k}*S{k} - (sigma + mu)*E{k}"']
        lines += [f'I{k} = "sigma*E{k} - (gamma + mu)*I{k}"', f'R{k} = "gamma*I{k} - mu*R{k}"']
    return "\n".join([*lines, "[diffusion]", *(f'{stage}{k} = "D"' for k in ages for stage in "SEIR")])


def has_diffusion_alone(name: str) -> bool:
    model = ef.load(name)
    has_more = model.kernels or model.delays or model.velocity or model.cross_diffusion or model.next or model.period
    return not has_more and all(text in model.parameters for text in model.diffusion.values())


def seconds(command: list[str], cache: Path, **settings: str) -> float:
    """It runs in the folder that holds the cache."""
    start, environment = time.perf_counter(), os.environ | {"EPIFRONT_CACHE_DIR": str(cache)} | settings
    subprocess.run(command, check=True, capture_output=True, cwd=cache.parent, env=environment)
    return time.perf_counter() - start


class Stopwatch:
    def __init__(self, folder: Path) -> None:
        self.cache = folder / "cache"
        self.imports = statistics.median(seconds(IMPORTS, self.cache) for _ in range(3))

    def entries(self) -> int:
        return len(list(self.cache.glob("*")))

    def show(self, command: str, runs: int = 1, remark: str = "", **settings: str) -> None:
        before = self.entries()
        median = statistics.median(seconds([*EPIFRONT, *command.split()], self.cache, **settings) for _ in range(runs))
        label = f"{command}, {remark}" if remark else command
        print(f"{label:48}{median:6.2f} s {median / self.imports:6.2f} x {self.entries() - before:5}", flush=True)


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        watch = Stopwatch(Path(scratch))
        Path(scratch, "ages.toml").write_text(age_structured(AGE_GROUPS), encoding="utf-8")
        print(f"imports alone {watch.imports:.2f} s. The last column counts what was compiled.\n")
        watch.show("--help", 5)
        watch.show("speed seir", 3)
        watch.show("speed ages.toml", 3)
        watch.show("report seir", remark="with an empty cache")
        watch.show("report seir", 3)
        watch.show("report seir", 3, "in one process", EPIFRONT_THREADS="1")
        for name in ("ages.toml", *names):
            watch.show(f"report {name}", remark="new")


if __name__ == "__main__":
    main(sys.argv[1:] or [name for name in ef.builtin_models() if name != "seir" and has_diffusion_alone(name)])

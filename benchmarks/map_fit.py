"""A fit on a map, as a whole command, beside the same by another version. Run: python benchmarks/map_fit.py

The records are the arrivals of fox rabies at 80 places in southern Britain, from a finer grid and with some scatter.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyproj
from release import PROJECT, RELEASE, released_source

import epifront as ef

TRUE_DIFFUSION, PLACES, SCATTER = 200, 80, 0.1
SCENARIO = """
region = [-5.8, 49.9, 1.9, 53.5]
habitat = "land"
extinction = 1e-5

[parameters]
K = "1.9 - 0.5*tanh((lat - 54)/2)"

[[introductions]]
at = [-1.40, 50.95]
radius = 10
"""
FIT = "fit fox-rabies records.csv --scenario map.toml --method arrivals --free D,origin --set D=140 --time-unit year"


def write_inputs(folder: Path) -> None:
    (folder / "map.toml").write_text(SCENARIO)
    run = ef.simulate(ef.load("fox-rabies"), scenario=folder / "map.toml", until=4, spacing=1.2, snapshots=1)
    random, times = np.random.default_rng(0), run["arrival_time"].values
    rows, columns = random.choice(np.argwhere(times > 0.3), PLACES, replace=False).T
    to_degrees = pyproj.Transformer.from_crs(run["crs"].attrs["crs_wkt"], "OGC:CRS84", always_xy=True)
    places = to_degrees.transform(run["x"].values[columns], run["y"].values[rows])
    table = np.c_[*places, times[rows, columns] + random.normal(0, SCATTER, PLACES)]
    np.savetxt(folder / "records.csv", table, delimiter=",", header="lon,lat,t", comments="")


def timed(source: Path, folder: Path) -> float:
    def command(words: str) -> str:
        done = subprocess.run(
            [sys.executable, "-m", "epifront", *words.split()],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(source)},
            capture_output=True,
            text=True,
        )
        return done.stdout if done.returncode == 0 else sys.exit(done.stderr)

    # Compilation is not timed.
    command("simulate fox-rabies --scenario map.toml --until 0.1 --spacing 8")
    started = time.perf_counter()
    estimate = json.loads(command(f"{FIT} --json"))["estimates"]["D"]
    seconds, (low, high) = time.perf_counter() - started, estimate["interval"]
    print(f"{seconds:6.1f} s  D = {estimate['value']:.1f} ({low:.1f} to {high:.1f}), truly {TRUE_DIFFUSION}  {source}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help=f"another version's src folder; by default that of {RELEASE}")
    other = parser.parse_args().against
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(folder := Path(scratch))
        before, now = (
            timed(source.resolve(), folder) for source in (other or released_source(folder), PROJECT / "src")
        )
    print(f"{before / now:.1f} times as quick")


if __name__ == "__main__":
    main()

"""The median time of `find_front` in a warm process, beside that of the first release, on models with diffusion alone.

The two versions take each model in turn. A model counts if neither fails on it or finds that it has no front.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from disguise import disguised
from random_models import random_model
from release import PROJECT, released_source

import epifront as ef

# Processor seconds, well above both medians.
PATIENCE = 1.2


class Late(BaseException):
    pass


def give_up(*_: object) -> None:
    raise Late


def serve() -> None:
    """Each line of input is a model, and is answered by its time."""
    signal.signal(signal.SIGPROF, give_up)
    for name in ("seir", "delayed-sir", "constant-treatment-sir"):
        ef.find_front(ef.load(name))
    for line in sys.stdin:
        model, start = ef.loads(json.loads(line)), time.process_time()
        try:
            signal.setitimer(signal.ITIMER_PROF, PATIENCE)
            counts = ef.find_front(model).kind not in (None, "none")
        except (Late, Exception) as error:
            counts = isinstance(error, Late)
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(time.process_time() - start if counts else "nan", flush=True)


def varied_built_ins(count: int) -> Iterator[ef.Model]:
    """Each parameter within a factor of 5 of its own value, in random units."""
    models = [model for model in map(ef.load, ef.builtin_models()) if model.to_toml().startswith("format = 1")]
    for index in range(count):
        model, random = models[index % len(models)], np.random.default_rng(index)
        values = {name: value * 5 ** random.uniform(-1, 1) for name, value in model.parameters.items()}
        yield disguised(model.with_parameters(values), *(10 ** random.uniform(-6, 6, 3)).tolist())


def seconds(worker: subprocess.Popen, model: ef.Model) -> float:
    print(json.dumps(model.to_toml()), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=72)
    count = parser.parse_args().count
    families = {
        "built-in models, varied": varied_built_ins(count),
        "the survey": (random_model(k)[0] for k in range(count)),
    }
    with tempfile.TemporaryDirectory() as scratch:
        workers = [
            subprocess.Popen(
                [sys.executable, __file__, "--serve"],
                env=os.environ | {"PYTHONPATH": str(source)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
            for source in (released_source(Path(scratch)), PROJECT / "src")
        ]
        for name, models in families.items():
            times = np.array([[seconds(worker, model) for worker in workers] for model in models])
            before, now = np.median(counted := times[np.isfinite(times).all(axis=1)], axis=0)
            print(f"{name}: {len(counted)} fronts, median {before:.3f} s then, {now:.3f} s now: {before / now:.1f} x")
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()

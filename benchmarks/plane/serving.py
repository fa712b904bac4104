"""A solver's side of the benchmark. It reads jobs as lines of JSON, and answers each with one line."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Job = dict[str, Any]
# It sets a job up and compiles it, and returns what is timed. That returns I at the end, and other facts.
Solver = Callable[[Job], Callable[[], tuple[np.ndarray, Job]]]


def serve(prepare: Solver) -> None:
    for line in sys.stdin:
        job = json.loads(line)
        run, started = prepare(job), time.perf_counter()
        field, facts = run()
        seconds = time.perf_counter() - started
        np.save(job["file"], field)
        print(json.dumps(facts | {"seconds": seconds}), flush=True)

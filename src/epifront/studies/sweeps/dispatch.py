"""Cutting a sweep into chunks, and seeing that every one is computed although workers die."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from epifront.errors import ConvergenceError, EpifrontError, offer
from epifront.studies.answers import may_repeat
from epifront.studies.sweeps.design import Design
from epifront.studies.sweeps.evaluation import Point, evaluate, evaluate_remotely
from epifront.studies.sweeps.pools import Pool, cluster_pool, core_count, local_pool
from epifront.studies.sweeps.store import SweepStore
from epifront.studies.sweeps.study import FRONT, Study

_WORTH_A_POOL_SECONDS = 6.0
_CRASHED = "its worker died each time, perhaps for lack of memory. Run the sweep again to retry it."
Chunk = list[Point]


def chunks(design: Design, points: list[Point], study: Study) -> Iterator[Chunk]:
    """They do not depend on the workers, and so neither do the results. Each takes a second or so."""
    line = len(design.axes[-1]) if study.continues else len(points)
    most = 1 if "simulation" in study.quantities else 17 if study.continues else 4 if study.wants(FRONT) else 500
    if may_repeat(study.model):
        most = min(most, 1 if study.wants(FRONT) else 16)
    size = math.ceil(line / math.ceil(line / most))
    for start in range(0, len(points), line):
        yield from (points[first : min(first + size, start + line)] for first in range(start, start + line, size))


def compute(
    waiting: deque[Chunk], store: SweepStore, workers: int | None, scheduler: str | None, report: Callable[[str], None]
) -> None:
    """Unless told otherwise it starts here, and goes to other processes once those are worth their start-up."""
    if not scheduler and (workers or core_count()) == 1:
        workers = 1
    started, done = time.monotonic(), 0
    while waiting and not scheduler and workers in (None, 1):
        each = (time.monotonic() - started) / done if done else float("simulation" in store.study.quantities)
        if workers is None and len(waiting) > 1 and each * len(waiting) > _WORTH_A_POOL_SECONDS:
            break
        store.add(waiting[0], evaluate(store.study, waiting[0]))
        waiting.popleft()
        done += 1
        report("")
    if waiting:
        with cluster_pool(scheduler) if scheduler else local_pool(workers or min(core_count(), len(waiting))) as pool:
            _farm(waiting, store, pool, report)


def _farm(waiting: deque[Chunk], store: SweepStore, pool: Pool, report: Callable[[str], None]) -> None:
    """A crash takes innocent chunks with it, so each suspect runs again alone, and is split if it crashes again."""
    running, suspects, alone = dict[Future, Chunk](), deque[Chunk](), None
    try:
        while waiting or running or suspects:
            size = pool.size()
            if suspects and not running:
                alone = suspects.popleft()
                running[pool.executor().submit(evaluate_remotely, store.study, alone, offer())] = alone
            while waiting and not suspects and alone is None and len(running) < 3 * size + 1:
                try:
                    running[pool.executor().submit(evaluate_remotely, store.study, waiting[0], offer())] = waiting[0]
                except pool.crashes:
                    break
                waiting.popleft()
            wait(running, timeout=1.0, return_when=FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                chunk = running.pop(future)
                try:
                    store.add(chunk, future.result())
                except pool.crashes:
                    if chunk is alone and len(chunk) == 1:
                        store.add(chunk, [{"failure": _CRASHED}], lasting=False)
                    else:
                        suspects.extend([[point] for point in chunk] if chunk is alone else [chunk])
                alone = None if chunk is alone else alone
            report("" if size else "waiting for a worker; ")
    except EpifrontError:
        raise
    except Exception as error:
        raise ConvergenceError(
            f"the workers were lost, or cannot run epifront ({error!r:.200}). A cluster needs the same environment on "
            "the scheduler and on every worker. Points in the store are kept: run the same command again."
        ) from None

"""A second process, which does a command's longest jobs while the first gets on with the rest.

It is started afresh and never forked, which is safe on every system. Should it fail in any way, the jobs are done
in the first process after all. So it changes no result.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import IO, Any

from epifront.errors import EpifrontError, offer, offering
from epifront.machine import usable_cores
from epifront.simulation.progress import Progress

# It can be pickled, and so can its result.
Job = Callable[[Progress | None], Any]
# Gives a job in place of each, with the same result. They must be called in order, though any may be left out.
Delegate = Callable[[list[Job]], list[Job]]

# With our own search path, since the folder that it starts in may hold anything.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
_SECONDS_BETWEEN_REPORTS = 0.2
_PROGRESS, _RESULT, _REFUSAL = range(3)


def in_this_process(jobs: list[Job]) -> list[Job]:
    return jobs


@contextmanager
def second_process(*modules: str) -> Iterator[Delegate]:
    """It imports these `modules` while it waits for its one list of jobs, and ends with the context."""
    process = None
    if usable_cores() > 1 and os.environ.get("EPIFRONT_THREADS") != "1" and sys.executable:
        words, pipe = [sys.executable, "-c", _PROGRAM, ",".join(modules), *map(str, sys.path)], subprocess.PIPE
        with suppress(OSError):
            process = subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    if not (process and process.stdin and process.stdout):
        yield in_this_process
        return
    with process.stdout:
        try:
            yield _Line(process.stdin, process.stdout).delegate
        finally:
            process.kill()
            process.wait()
            with suppress(OSError):
                process.stdin.close()


class _Line:
    """The first process's end of the pipes."""

    def __init__(self, requests: IO[bytes], answers: IO[bytes]) -> None:
        self._requests, self._answers, self._answered, self._is_broken = requests, answers, 0, False

    def delegate(self, jobs: list[Job]) -> list[Job]:
        # A full pipe would hold us up until the other has finished its imports.
        threading.Thread(target=self._send, args=(pickle.dumps((offer(), jobs)),), daemon=True).start()
        return [partial(self._result, number, job) for number, job in enumerate(jobs)]

    def _send(self, request: bytes) -> None:
        with suppress(OSError, ValueError):
            self._requests.write(request)
            self._requests.flush()

    def _result(self, number: int, job: Job, progress: Progress | None) -> Any:
        while self._answered <= number and not self._is_broken:
            try:
                kind, content = pickle.load(self._answers)
            except (EOFError, OSError, pickle.UnpicklingError):
                self._is_broken = True
                break
            if kind == _PROGRESS:
                if progress:
                    progress(*content)
                continue
            self._answered += 1
            if self._answered > number and kind == _REFUSAL:
                raise content
            if self._answered > number:
                return content
        return job(progress)


def serve(modules: str) -> None:
    """The second process. Any error that is not one of ours ends it, and the first process then meets that itself."""
    # As for the command itself, which says why.
    gc.set_threshold(1_000_000, 20, 50)
    # Nothing that a library prints may get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for module in filter(None, modules.split(",")):
        import_module(module)
    offered, jobs = pickle.load(sys.stdin.buffer)
    # The answers wait here until they are asked for, while the next job goes on.
    waiting, reported = queue.SimpleQueue[tuple[int, Any] | None](), 0.0
    (sender := threading.Thread(target=_pass_on, args=(waiting, answers), daemon=True)).start()

    def progress(description: str, done: float) -> None:
        nonlocal reported
        if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
            reported = time.monotonic()
            waiting.put((_PROGRESS, (description, done)))

    from threadpoolctl import threadpool_limits

    with offering(offered), threadpool_limits(1):
        for job in jobs:
            try:
                waiting.put((_RESULT, job(progress)))
            except EpifrontError as error:
                waiting.put((_REFUSAL, error))
    waiting.put(None)
    sender.join()


def _pass_on(waiting: "queue.SimpleQueue[tuple[int, Any] | None]", answers: IO[bytes]) -> None:
    """Ends the process, also if the pipe breaks because the first one has been killed."""
    try:
        while message := waiting.get():
            pickle.dump(message, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    finally:
        os._exit(0)

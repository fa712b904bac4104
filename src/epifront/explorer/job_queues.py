"""Each kind of work has its own process, so a slow one holds up no other. Only the newest request is worked on."""

import asyncio
import gc
import json
import multiprocessing
import os
import signal
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

Request = dict[str, Any]


class JobLimits(NamedTuple):
    """In seconds: for any job, and for one that has been replaced to end by itself. Then its process is killed."""

    job: float
    grace: float
    is_urgent: bool


LIMITS = {
    "linear": JobLimits(20, 0.7, True),
    "front": JobLimits(60, 1.0, True),
    "search": JobLimits(60, 0.5, False),
    "picture": JobLimits(120, 3.0, False),
    "file": JobLimits(300, 0.0, False),
}


@cache
def _context() -> Any:
    """A server that has the library loaded forks a new worker in milliseconds."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["epifront.explorer.jobs"])
    return context


def warm_up() -> None:
    process = _context().Process(target=os.getpid, daemon=True)
    process.start()
    process.join()


def _work(name: str, connection: Any, wanted: Any) -> None:
    from epifront.explorer.jobs import Worker

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()
    if not LIMITS[name].is_urgent and hasattr(os, "nice"):
        os.nice(5)
    worker, alarm = Worker(), getattr(signal, "alarm", lambda _: None)
    with suppress(EOFError, OSError):
        while request := connection.recv():
            # If the server has been killed, nothing else would end this job.
            alarm(int(LIMITS[name].job) + 10)
            for answer in worker.answers(name, request, lambda own=request["id"]: wanted.value != own):  # type: ignore[misc]
                connection.send(json.dumps({"lane": name, "id": request["id"]} | answer))
            alarm(0)
            connection.send(None)


class JobQueue:
    def __init__(self, name: str, send: Callable[[str], Awaitable[None]]) -> None:
        self.name, self.limits, self._send = name, LIMITS[name], send
        self._next: Request | None = None
        self._asked, self._replaced_at = asyncio.Event(), 0.0
        self._wanted = _context().RawValue("q", 0)
        self._process: Any = None
        self._connection: Any = None

    def ask(self, request: Request) -> None:
        """One that says `stop` asks for nothing more, and ends what is running."""
        if not self._asked.is_set():
            self._replaced_at = time.monotonic()
        if request.get("stop") == "now":
            self._replaced_at -= self.limits.grace
        self._next, self._wanted.value = request, request["id"]
        self._asked.set()

    async def run(self) -> None:
        try:
            while await self._asked.wait():
                self._asked.clear()
                if (request := self._next) and not request.get("stop"):
                    problem = await self._answer(request)
                    ending = {"kind": "error", "message": problem} if problem else {"kind": "done"}
                    await self._send(json.dumps({"lane": self.name, "id": request["id"]} | ending))
        finally:
            self._kill()

    async def _answer(self, request: Request) -> str | None:
        """What went wrong, if the worker could not say so itself."""
        if not self._process:
            self._connection, theirs = _context().Pipe()
            self._process = _context().Process(target=_work, args=(self.name, theirs, self._wanted), daemon=True)
            self._process.start()
            theirs.close()
        started, connection = time.monotonic(), self._connection
        try:
            connection.send(request)
            while True:
                if await asyncio.to_thread(connection.poll, 0.05):
                    if (answer := await asyncio.to_thread(connection.recv)) is None:
                        return None
                    await self._send(answer)
                elif self._asked.is_set() and time.monotonic() - self._replaced_at > self.limits.grace:
                    self._kill()
                    return None
                elif time.monotonic() - started > self.limits.job:
                    self._kill()
                    return f"This was stopped after {self.limits.job:g} s. The command line has no such limit."
        except (EOFError, OSError):
            self._kill()
            return "The computation ended abruptly, perhaps for lack of memory. Try other values."

    def _kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()
        self._process = None

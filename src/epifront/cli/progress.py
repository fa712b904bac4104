"""What a command is doing, on standard error, once it proves long.

A command names each `stage` as it begins it. A thread shows the latest, so that even a solver that reports nothing
is seen to be at work. A share is shown only where the work has counted one.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from epifront.simulation.progress import Progress

_QUIET_SECONDS = 1.8
_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_FRAMES = 5.0, 0.2


class _State(NamedTuple):
    text: str
    done: float | None = None


class _Display:
    def __init__(self) -> None:
        self.state, self._began, self._ended = _State("Starting"), time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ended.set()
        self._thread.join()

    def _show(self) -> None:
        if self._ended.wait(_QUIET_SECONDS) or not sys.stderr:
            return
        # Standard error may have been closed, which is no reason to stop the work.
        with suppress(OSError, ValueError):
            if sys.stderr.isatty():
                self._redraw()
            self._write_lines()

    def _elapsed(self) -> str:
        minutes, seconds = divmod(round(time.monotonic() - self._began), 60)
        return f"{minutes}:{seconds:02}"

    def _write_lines(self) -> None:
        """For a log, or a terminal that cannot redraw."""
        while not self._ended.is_set():
            text, done = self.state
            sys.stderr.write(f"[{self._elapsed()}] {text}{'' if done is None else f': {done:.0%}'}\n")
            sys.stderr.flush()
            self._ended.wait(_SECONDS_BETWEEN_LINES)

    def _redraw(self) -> None:
        from rich import progress as bars
        from rich.console import Console

        if not (console := Console(stderr=True)).is_interactive:
            return
        words, clock = bars.TextColumn("{task.description}", markup=False), bars.TextColumn("{task.fields[elapsed]}")
        columns = words, bars.BarColumn(), bars.TaskProgressColumn(), clock
        with bars.Progress(*columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False) as bar:
            while not self._ended.is_set():
                text, done = self.state
                # A task cannot go back to having no total, so each frame has its own.
                task = bar.add_task(text, total=done if done is None else 1, elapsed=self._elapsed(), visible=False)
                bar.update(task, completed=done, visible=True, refresh=True)
                self._ended.wait(_SECONDS_BETWEEN_FRAMES)
                bar.remove_task(task)


_display: _Display | None = None


@contextmanager
def showing_progress() -> Iterator[None]:
    global _display
    _display = _Display()
    try:
        yield
    finally:
        end_progress()


def end_progress() -> None:
    """Before anything is printed, which the bar would draw over."""
    if _display:
        _display.end()


def stage(activity: str, counted: bool = True) -> Progress:
    """Begin it. Work that is not `counted` has no known end, and the share that it reports is only a guess."""

    def report(description: str, done: float) -> None:
        _set(_State(f"{activity}, {description}", min(done, 0.99) if counted else None))

    _set(_State(activity))
    return report


def _set(state: _State) -> None:
    if _display:
        _display.state = state

"""A progress bar on standard error, which appears only once a run proves long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 1.5
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(activity: str = "Simulating") -> Iterator[Callable[[str, float], None]]:
    """In a log, which cannot redraw, the bar is a line every few seconds."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task, shown = bar.add_task(""), time.monotonic()

    def update(description: str, done: float) -> None:
        nonlocal shown
        waited = time.monotonic() - shown
        if console.is_terminal and waited > _QUIET_SECONDS:
            bar.update(task, description=f"{activity}, {description}", total=1, completed=min(done, 0.999))
            bar.start()
        elif waited > _SECONDS_BETWEEN_LINES:
            shown += waited
            print(f"{activity} [{'#' * int(20 * done):<20}] {done:4.0%}  {description}", file=sys.stderr)

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()

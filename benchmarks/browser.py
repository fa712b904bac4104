"""The explorer as a real command, and a real browser to open it."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def explorer(*arguments: str) -> Iterator[tuple[str, subprocess.Popen]]:
    command = [sys.executable, "-m", "epifront", "explore", *arguments, "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield json.loads(server.stdout.readline())["url"], server
        finally:
            server.terminate()


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


def settle(page: Page) -> None:
    """Wait until every part shows the present state."""
    page.wait_for_selector("#stop", state="hidden", timeout=120_000)
    page.wait_for_selector(".stale", state="detached", timeout=120_000, strict=False)

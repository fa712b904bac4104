"""The source of the first release, for benchmarks that compare with it."""

import subprocess
from pathlib import Path

RELEASE, PROJECT = "88d2a58", Path(__file__).resolve().parents[1]


def released_source(folder: Path) -> Path:
    """Unpacked there from the project's history."""
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=PROJECT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder / "src"

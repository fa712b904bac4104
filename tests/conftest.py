import os
import subprocess
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("EPIFRONT_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot warns of too many, in whichever test happens to open the twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the epifront command in a scratch folder, and in this process, since imports would take most of the time."""
    from epifront.cli import main, progress

    # What a command prints must not depend on how busy the machine is.
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 3600)

    def run(*arguments):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.chdir(tmp_path)
            patch.setattr(sys, "argv", ["epifront", *map(str, arguments)])
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return run

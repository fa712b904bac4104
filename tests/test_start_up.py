"""A command loads only the libraries that it uses, since a short one spends most of its time on imports."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
from epifront.cli import main, progress
progress._QUIET_SECONDS = 3600
try:
    main()
except SystemExit as end:
    assert not end.code
print(*sys.modules)
"""
FOR_FIGURES = {"matplotlib", "PIL"}
FOR_RUNS = {"numba", "psutil", "epifront.simulation.driver", "epifront.simulation.backends"}
FOR_FILES = {"xarray", "pandas", "netCDF4", "openpyxl", "libsbml"}
SELDOM_USED = {"jinja2", "rich", "scipy.integrate", "scipy.ndimage", "scipy.signal", "scipy.stats", "loky"}


def loaded(*arguments):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *map(str, arguments)], text=True)
    return set(printed.splitlines()[-1].split())


def test_a_plain_speed_loads_nothing_heavy():
    modules = loaded("speed", "fisher-kpp")
    assert "sympy" in modules
    unused = FOR_FIGURES | FOR_RUNS | FOR_FILES | SELDOM_USED | {"scipy.interpolate", "scipy.optimize"}
    assert modules & unused == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "unused"),
    [
        ("speed seir", FOR_FIGURES | FOR_RUNS | FOR_FILES | SELDOM_USED),
        ("analyze seir --json", FOR_FIGURES | FOR_RUNS | FOR_FILES | SELDOM_USED),
        ("bifurcation fisher-kpp --vary r=1:2", FOR_FIGURES | FOR_RUNS | FOR_FILES),
        ("sweep fisher-kpp --vary r=1,2 --workers 1", FOR_FIGURES | {"numba", "scipy.stats", "loky", "dask"}),
        ("simulate fisher-kpp --until 1", FOR_FIGURES | {"scipy.stats", "epifront.waves.front"}),
    ],
)
def test_other_commands_load_only_what_they_use(words, unused):
    assert loaded(*words.split()) & unused == set()

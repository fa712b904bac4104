"""A command loads only the libraries that it uses, since a short one spends most of its time on imports."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
from epifront.cli import main
try:
    main()
except SystemExit as end:
    assert not end.code
print(*sys.modules)
"""
FOR_FIGURES = {"matplotlib", "PIL", "jinja2"}
FOR_RUNS = {"numba", "psutil", "epifront.simulation.driver", "epifront.simulation.backends"}
FOR_FILES = {"xarray", "pandas", "netCDF4", "openpyxl", "libsbml"}
SELDOM_USED = {"scipy.integrate", "scipy.ndimage", "scipy.signal", "scipy.stats", "loky"}


def loaded(*arguments):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *map(str, arguments)], text=True)
    return set(printed.splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [("speed", "seir"), ("analyze", "seir", "--json")])
def test_a_plain_answer_loads_nothing_heavy(arguments):
    modules = loaded(*arguments)
    assert "sympy" in modules
    assert modules & (FOR_FIGURES | FOR_RUNS | FOR_FILES | SELDOM_USED) == set()

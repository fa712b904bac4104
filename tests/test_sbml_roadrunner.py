"""Conversions of random SBML files against libroadrunner, which shares only the parser with ours."""

import numpy as np
import pytest
from sbml_files import RandomSbml
from scipy.integrate import solve_ivp

import epifront as ef
from epifront.codegen.numerics import Numerics
from epifront.model.model import system_of, value_in
from epifront.model.sbml.conversion import Conversion
from epifront.model.sbml.document import read_document

roadrunner = pytest.importorskip("roadrunner")

TIMES = np.linspace(0, 1, 5)


def reference(sbml, keys):
    """The values of the symbols `keys` at TIMES, and their rates of change at the first."""
    sbml.write_fractions_as_decimals()
    runner = roadrunner.RoadRunner(sbml.text())
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    species = {key: sbml.model.getSpecies(key) for key in keys}
    runner.selections = [
        f"[{key}]" if own and not own.getHasOnlySubstanceUnits() else key for key, own in species.items()
    ]
    trajectory = np.array(runner.simulate(0, TIMES[-1], len(TIMES)))
    # Differences of a short run, since its own rates are amounts for some species and concentrations for others.
    runner.resetAll()
    step = 1e-5
    early = np.array(runner.simulate(0, 2 * step, 3))
    return trajectory, (4 * early[1] - 3 * early[0] - early[2]) / (2 * step)


def compare(seed):
    sbml = RandomSbml(seed)
    found = Conversion(read_document(sbml.text().encode(), "random.xml")[0], "random.xml")
    model = ef.Model(**found.entries()[0], infected="s0")
    keys = {name: key for key, name in found.names.items()}
    trajectory, rates = reference(sbml, [keys[name] for name in model.compartments])

    start, numerics = np.array([found.starts[name].number for name in model.compartments]), Numerics(model)
    assert start == pytest.approx(trajectory[0], rel=1e-10)
    formulas = [system_of(model).scope.read_given(found.starts[name].formula.text) for name in model.compartments]
    assert [value_in(model, formula) for formula in formulas] == pytest.approx(trajectory[0], rel=1e-10)
    assert numerics.rates(start) == pytest.approx(rates, rel=1e-4, abs=1e-5)
    run = solve_ivp(lambda t, u: numerics.rates(u, t=t), (0, TIMES[-1]), start, t_eval=TIMES, rtol=1e-10, atol=1e-12)
    assert run.y.transpose() == pytest.approx(trajectory, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 3, 5, 7])
def test_a_file_of_each_level_starts_and_runs_as_in_libroadrunner(seed):
    compare(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 110))
def test_many_files_start_and_run_as_in_libroadrunner(seed):
    compare(seed)

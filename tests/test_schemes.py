"""Orders of convergence of the grid and of the steps, each with the other's error out of the way."""

import numpy as np
import pytest
from models import scalar

from epifront.simulation.backend import Plan
from epifront.simulation.backends.line.backend import CompactLine
from epifront.simulation.backends.line.explicit import REACHES
from epifront.simulation.backends.line.methods import IMPLICIT
from epifront.simulation.driver import Driver
from epifront.simulation.environment import Environment
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.options import Options
from epifront.simulation.problem import Problem


def integrator(model, grid, start, tolerance=1e-12, **options):
    problem = Problem(Environment(model), Options(size=2, initial={"u": 1}, **options))
    run = CompactLine(problem, Plan(CompactLine, grid, grid, tolerance))
    run.state[:] = start
    Driver(run).begin()
    return run


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


# Each source makes the profile a steady state. None is symmetric about an end, which would hide a poor closure.
@pytest.mark.parametrize(
    ("boundary", "source", "profile"),
    [
        ("no-flux", "2 + x^3/3 - 3*x + (1 + pi^2)*cos(pi*x)/9", lambda x: 2 + x**3 / 3 - x + np.cos(np.pi * x) / 9),
        ("zero", "(2 + 4*x)*exp(x)", lambda x: (1 - x**2) * np.exp(x)),
        ("periodic", "2 + (1 + pi^2)*sin(pi*x)", lambda x: 2 + np.sin(np.pi * x)),
    ],
)
def test_fourth_order_in_space(boundary, source, profile):
    errors = []
    for cells in (16, 32, 64):
        grid = LineGrid(1 / cells, -cells, cells - (boundary == "periodic"), boundary)
        run = integrator(scalar(f"{source} - u"), grid, profile(grid.x), 1e-9)
        (driver := Driver(run)).head_for(30.0)
        while run.control.time < 30:
            driver.step(30.0)
        errors.append(np.abs(run.state[0, 0] - profile(grid.x)).max())
    assert orders(errors).min() > 3.8


@pytest.mark.parametrize("method", [IMPLICIT, *REACHES])
@pytest.mark.parametrize("rate", ["u*(1 - u) + sin(3*t)^2", "u*(1 - u(t - 0.5))"])
@pytest.mark.parametrize("boundary", ["no-flux", "zero", "periodic"])
def test_fourth_order_in_time(method, rate, boundary):
    grid = LineGrid(0.25, -8, 8, boundary)

    def after(steps, method):
        run = integrator(scalar(rate, diffusion=0.02), grid, 0.5 * np.cos(np.pi * grid.x / 4).round(15))
        run.choice.costs[method] = 0.0
        for k in range(steps):
            run.control.time, run.choice.method = 2 * k / steps, method
            attempt = run.attempt(2 / steps)
            run.state += attempt.segment.terms[1]
            run.history.add(2 * (k + 1) / steps, run.state, attempt.segment, 0.0)
        return run.state

    reference = after(512, min(REACHES) if method == IMPLICIT else IMPLICIT)
    assert orders([np.abs(after(steps, method) - reference).max() for steps in (16, 32, 64)]).min() > 3.6

"""The course of an outbreak that is the same everywhere, delays and jumps included."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.model.model import Model, with_entries
from epifront.simulation.backend import Plan
from epifront.simulation.backends.line.backend import CompactLine
from epifront.simulation.driver import Driver
from epifront.simulation.environment import Environment
from epifront.simulation.introduction import Patch
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.options import Options
from epifront.simulation.problem import Problem

_MOST_STEPS = 400


def orbits(model: Model, starts: list[Array], until: float) -> list[Array]:
    """For drawing: the states passed from each start, by point and compartment. A long orbit is cut short."""
    if Numerics(model).other_movement:
        model = with_entries(model, diffusion={}, velocity={}, cross_diffusion={})
    problem, paths = Problem(Environment(model), Options(until=until)), []
    grid = LineGrid(problem.scales.length, 0, 7, "periodic")
    for start in starts:
        if problem.dynamics and problem.dynamics.cohorts:
            # The start is then the past, and a compartment that is left after a fixed time holds what that put in it.
            problem = Problem(problem.environment, problem.options, Patch(start - problem.dynamics.free.state))
            start = problem.initial.at(np.zeros(1))[0]
        backend, points = CompactLine(problem, Plan(CompactLine, grid, grid, tolerance=1e-4, fineness=0.5)), [start]
        backend.state[:], driver, control = start[:, None, None], Driver(backend), backend.control
        driver.begin()
        driver.head_for(until)
        while (earlier := control.time) < until and control.steps < _MOST_STEPS:
            driver.step(until)
            points += [backend.between(time)[:, 0, 0] for time in np.linspace(earlier, control.time, 4)[1:]]
        paths.append(np.array(points))
    return paths

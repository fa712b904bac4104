"""The course of an outbreak that is the same everywhere, delays and jumps included."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.model.model import Model, with_entries
from epifront.simulation.backend import Backend, Plan
from epifront.simulation.backends.convolved.backend import Convolved
from epifront.simulation.backends.generations.backend import Generations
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
    if not model.next and (Numerics(model).other_movement or Numerics(model).is_nonlocal):
        model = with_entries(model, diffusion={}, velocity={}, cross_diffusion={})
    until = max(round(until), 1) if model.next else until
    problem, paths = Problem(Environment(model), Options(until=until)), []
    grid = LineGrid(problem.scales.length, 0, 7, "periodic")
    scheme: type[Backend] = Convolved if problem.numerics.is_nonlocal else CompactLine
    scheme = Generations if model.next else scheme
    for start in starts:
        if problem.dynamics and problem.dynamics.cohorts:
            # The start is then the past, and a compartment that is left after a fixed time holds what that put in it.
            problem = Problem(problem.environment, problem.options, Patch(start - problem.dynamics.free.state))
            start = problem.initial.at(np.zeros(1))[0]
        backend, points = scheme(problem, Plan(scheme, grid, grid, tolerance=1e-4, fineness=0.5)), []
        backend.state[:], driver, control = start[:, None, None], Driver(backend), backend.control
        driver.begin()
        points.append(backend.state[:, 0, 0].copy())
        driver.head_for(until)
        while (earlier := control.time) < until and control.steps < _MOST_STEPS:
            driver.step(until)
            if model.next:
                points.append(backend.state[:, 0, 0])
            else:
                points += [backend.between(time)[:, 0, 0] for time in np.linspace(earlier, control.time, 4)[1:]]
        paths.append(np.array(points))
    return paths

"""A guess at the leading front from a simulation, for when the quick one in a moving frame does not settle."""

import numpy as np
from scipy.interpolate import CubicSpline

from epifront.errors import EpifrontError
from epifront.local.dynamics import LocalDynamics
from epifront.simulation.backends import backends_for
from epifront.simulation.environment import Environment
from epifront.simulation.options import Options
from epifront.simulation.problem import Problem
from epifront.simulation.solving import first_grid
from epifront.waves.connection import Unsolved
from epifront.waves.solver.guess import Guess

# Beyond this error, the run shows no steady front.
_VAGUE = 0.1
# Of the speed on the first grid, which is the only one.
_GRID_ERROR = 0.02
# The guess is sampled this much more finely than the run, and keeps this share of the way back to its centre.
_FINENESS, _WAKE = 3, 0.5
_MOST_WAKE_LENGTHS = 60


def simulated_guess(dynamics: LocalDynamics) -> Guess | None:
    """With z = 0 at the place that the run tracks. None if no introduction spreads."""
    try:
        problem = Problem(Environment(dynamics.numerics.model), Options())
        recording = first_grid(problem, backends_for(problem)[-1], None).coarsest
    except EpifrontError as error:
        raise Unsolved(str(error), np.nan) from None
    found = recording.track
    if not (found.speed or found.spreads):
        return None
    if not found.speed:
        raise Unsolved("it does not settle to a steady shape, and may pulsate", np.nan)
    spread = recording.spread or found.speed
    if spread.error > _VAGUE * abs(spread.value):
        raise Unsolved("it does not advance steadily", *found.speed)
    grid, position, speed = recording.grid, found.positions[-1], found.speed.value
    # Drift may have carried the whole outbreak away from where it began.
    other_edge = recording.opposite.positions[-1]
    centre = 0.0 if problem.is_even else (position + other_edge) / 2 if np.isfinite(other_edge) else -np.inf
    wake = _MOST_WAKE_LENGTHS * problem.scales.length + 2 * abs(speed) * dynamics.numerics.longest_memory
    wake = min(wake, _WAKE * (position - centre), position - grid.x[0])
    step = grid.spacing / _FINENESS
    z = step * np.arange(np.ceil((position - grid.x[-1]) / step), wake / step)
    values = CubicSpline(grid.x, recording.fields[-1])(position - z)
    return Guess(z, np.maximum(values, 0), speed, error=found.speed.error + _GRID_ERROR * abs(spread.value))

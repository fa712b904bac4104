"""Two steps, each of which gives the new densities and an estimate of their error.

The explicit one is Ketcheson's SSPRK(10,4). It is a mean of Euler steps a sixth as long, and so keeps what they keep:
no negative density and no ringing. The implicit one is a W-method, whose matrix need only be near the Jacobian. It has
the reactions and the fluxes between nearest neighbours, solved along rows and then along columns.
"""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends import w_method
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.backends.general.flow import shared_loops
from epifront.simulation.backends.general.line_solver import LineSolver

# Of each stage: its time in sixths of the step, and its weight less that in an embedded method of third order.
_SIXTHS = (0, 1, 2, 3, 4, 2, 3, 4, 5, 6)
_ERROR_WEIGHTS = (-0.1, 0.1, 0.1, -0.2, 0.1, 0.1, -0.1, 0.1, -0.2, 0.1)


def explicit(equations: Equations, time: float, nodes: Array, step: float) -> tuple[Array, Array]:
    stage, rates, error, euler = nodes.copy(), np.empty_like(nodes), np.zeros_like(nodes), shared_loops().euler
    flat, flat_rates, flat_error = stage.ravel(), rates.ravel(), error.ravel()
    for k, (sixths, weight) in enumerate(zip(_SIXTHS, _ERROR_WEIGHTS, strict=True)):
        if k == 5:
            halfway = stage - nodes
            stage -= 0.6 * halfway
        equations.rates(time + sixths * step / 6, stage, rates)
        euler(flat, flat_rates, step / 6, flat_error, weight * step)
    # As a change, so that what is at rest stays so to the last bit.
    return nodes + 0.6 * (stage - nodes + 0.6 * halfway), error


def implicit(equations: Equations, time: float, nodes: Array, step: float) -> tuple[Array, Array]:
    scaled, stages = w_method.GAMMA * step, np.zeros((4, *nodes.shape))
    solvers = [
        LineSolver(equations, found, scaled, None if found.axis.number else equations.reaction_jacobian(time, nodes))
        for found in equations.flow.linearised(time, equations.piece, nodes)
    ]

    def combined(weights: Array) -> Array:
        return (weights @ stages[: len(weights)].reshape(len(weights), nodes.size)).reshape(nodes.shape)

    for k, stage in enumerate(stages):
        equations.rates(time + w_method.TIMES[k] * step, nodes + combined(w_method.STATES[k, :k]), stage)
        stage *= scaled
        stage += combined(w_method.CARRIED[k, :k])
        for solver in solvers:
            solver.solve(stage)
    return nodes + combined(w_method.CHANGE), combined(w_method.ERROR)

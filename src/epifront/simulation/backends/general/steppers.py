"""Three steps, each of which gives the new densities and an estimate of their error.

The explicit one is Ketcheson's SSPRK(10,4). It is a mean of Euler steps a sixth as long, and so keeps what they keep:
no negative density and no ringing. The implicit one is a W-method, whose matrix need only be near the Jacobian. It has
the reactions and the fluxes between nearest neighbours, solved along rows and then along columns.
Where nothing flows, Cash and Karp's explicit pair has order five for six stages.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends import w_method
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.backends.general.flow import shared_loops
from epifront.simulation.backends.general.line_solver import LineSolver

# Of each stage: its time in sixths of the step, and its weight less that in an embedded method of third order.
_SIXTHS = (0, 1, 2, 3, 4, 2, 3, 4, 5, 6)
_ERROR_WEIGHTS = (-0.1, 0.1, 0.1, -0.2, 0.1, 0.1, -0.1, 0.1, -0.2, 0.1)
_CASH_KARP = [
    np.array(row)
    for row in (
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [3 / 10, -9 / 10, 6 / 5],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    )
]
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_FOURTH = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])

Solvers = list[Callable[[Array], None]]


def fifth_order(equations: Equations, time: float, values: Array, step: float, work: Array) -> tuple[Array, Array]:
    """For flat values. `work` has seven rows like them, and the last becomes the error."""
    rates, stage, combine = work[:6], work[6], shared_loops().combine
    for k, weights in enumerate(_CASH_KARP):
        combine(stage, values, 1.0, step * weights, rates)
        equations.rates(time + weights.sum() * step, stage, rates[k])
    after = np.empty_like(values)
    combine(after, values, 1.0, step * _FIFTH, rates)
    combine(stage, values, 0.0, step * (_FIFTH - _FOURTH), rates)
    return after, stage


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


def line_solvers(equations: Equations, time: float, nodes: Array, scaled: float) -> Solvers:
    return [
        LineSolver(
            equations, found, scaled, None if found.axis.number else equations.reaction_jacobian(time, nodes)
        ).solve
        for found in equations.flow.linearised(time, equations.piece, nodes)
    ]


def implicit(
    equations: Equations, time: float, nodes: Array, step: float, solvers: Callable[..., Solvers] | None = None
) -> tuple[Array, Array]:
    scaled, stages = w_method.GAMMA * step, np.zeros((4, *nodes.shape))
    factors = (solvers or partial(line_solvers, equations))(time, nodes, scaled)

    def combined(weights: Array) -> Array:
        return (weights @ stages[: len(weights)].reshape(len(weights), nodes.size)).reshape(nodes.shape)

    for k, stage in enumerate(stages):
        equations.rates(time + w_method.TIMES[k] * step, nodes + combined(w_method.STATES[k, :k]), stage)
        stage *= scaled
        stage += combined(w_method.CARRIED[k, :k])
        for solve in factors:
            solve(stage)
    return nodes + combined(w_method.CHANGE), combined(w_method.ERROR)

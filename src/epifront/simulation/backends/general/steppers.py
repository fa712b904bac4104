"""Two steps, each of which gives the new densities and an estimate of their error.

The explicit one is Ketcheson's SSPRK(10,4). It is a mean of Euler steps a sixth as long, and so keeps what they keep:
no negative density and no ringing. The implicit one is a W-method, whose matrix need only be near the Jacobian. It has
the reactions and the fluxes between nearest neighbours, solved along rows and then along columns.
"""

from collections.abc import Callable

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backends import w_method
from epifront.simulation.backends.general.equations import Equations
from epifront.simulation.backends.general.flow import Linearised, shared_loops
from epifront.simulation.backends.general.loops import GHOSTS
from epifront.simulation.backends.line.block_loops import DIAGONAL, FAR_LOWER, FAR_UPPER, LOWER, UPPER
from epifront.simulation.backends.line.steppers import loops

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
        _solver(equations, found, scaled, None if found.axis.number else equations.reaction_jacobian(time, nodes))
        for found in equations.flow.linearised(time, equations.piece, nodes)
    ]

    def combined(weights: Array) -> Array:
        return (weights @ stages[: len(weights)].reshape(len(weights), nodes.size)).reshape(nodes.shape)

    for k, stage in enumerate(stages):
        equations.rates(time + w_method.TIMES[k] * step, nodes + combined(w_method.STATES[k, :k]), stage)
        stage *= scaled
        stage += combined(w_method.CARRIED[k, :k])
        for solve in solvers:
            solve(stage)
    return nodes + combined(w_method.CHANGE), combined(w_method.ERROR)


def _solver(equations: Equations, found: Linearised, step: float, reactions: Array | None) -> Callable[[Array], None]:
    """For 1 - step J along one axis. All its lines, end to end, make one block tridiagonal matrix."""
    axis, (size, lines, _), shape = found.axis, found.densities.shape, equations.grid.shape
    blocks, far = np.zeros((5, lines, axis.count, size, size)), np.full((lines, axis.count), -1)

    def by_line(values: Array) -> Array:
        cells = values.reshape(*shape, size)
        return cells.swapaxes(0, 1) if axis.number else cells

    weights = np.full((lines * axis.count, size), -step)
    weights.ravel()[equations.frozen] = 0.0
    weights = by_line(weights)
    if reactions is not None:
        blocks[DIAGONAL] = weights[..., None] * reactions[:, equations.loops.entries].reshape(blocks.shape[1:])
    for row, column in dict.fromkeys([*found.velocities, *found.diffusion]):
        drift = np.nan_to_num(found.velocities.get((row, column), 0.0), posinf=0.0, neginf=0.0) / 2
        spread = found.diffusion.get((row, column), np.zeros((1, axis.count + 1))) / axis.spacing
        if row == column:
            spread[:, [0, -1]] *= 1 + axis.extra[row]
            # Upwind wherever drift beats diffusion within a cell.
            spread = np.maximum(spread, np.abs(drift))
        by_before, by_after = axis.areas[row] * (drift + spread), axis.areas[row] * (drift - spread)
        weight, entries = weights[..., row] * axis.per_volume, blocks[..., row, column]
        lower, upper = weight * by_before[:, :-1], -weight * by_after[:, 1:]
        entries[DIAGONAL] += weight * (by_after[:, :-1] - by_before[:, 1:])
        entries[LOWER, :, :-1], entries[UPPER, :, :-1] = lower[:, 1:], upper[:, :-1]
        if axis.periodic:
            entries[FAR_UPPER, :, 0], entries[FAR_LOWER, :, 0] = lower[:, 0], upper[:, -1]
        else:
            entries[DIAGONAL, :, 0] += axis.factors[column, GHOSTS - 1] * lower[:, 0]
            entries[DIAGONAL, :, -1] += axis.factors[column, GHOSTS] * upper[:, -1]
    blocks[DIAGONAL] += np.eye(size)
    if axis.periodic:
        far[:, :-2] = axis.count * np.arange(1, lines + 1)[:, None] - 1
    matrix, far_nodes, work = blocks.reshape(5, -1, size, size), far.ravel(), np.zeros(size)
    block_loops = loops(size, "factor", "solve")
    block_loops.factor(matrix, far_nodes, work)

    def solve(stage: Array) -> None:
        ordered = np.ascontiguousarray(by_line(stage))
        block_loops.solve(matrix, far_nodes, ordered.reshape(-1, size), work)
        by_line(stage)[:] = ordered

    return solve

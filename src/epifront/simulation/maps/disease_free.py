"""The disease-free state of each cell, where the parameters differ from cell to cell."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import Model, system_of
from epifront.model.system import derivatives

_STEPS = 300


def local_rest(model: Model, parameters: list[float | Array], state: Array, unknown: list[int], time: float) -> Array:
    """Relax the `unknown` rows of `state` (by compartment and cell) as if each cell were alone and free of infection.

    Steps are implicit and lengthen, so they end as Newton's, but are cut so as never to halve or double a density.
    Returns the cells that have come to rest.
    """
    system = system_of(model)
    rates = [system.at_rest(system.rates[index]) for index in unknown]
    entries = derivatives(rates, [system.states[index] for index in unknown])
    every = [entries.get((i, k), sp.S.Zero) for i in range(len(unknown)) for k in range(len(unknown))]
    function = ArrayFunction([*rates, *every], (system.parameters, system.states))
    busy, steps, typical = np.arange(state.shape[1]), np.full(state.shape[1], 0.1 * time), state[unknown].max()
    for _ in range(_STEPS):
        here, given = state[:, busy], [value[busy] if isinstance(value, np.ndarray) else value for value in parameters]
        values = np.nan_to_num(function.array(busy.shape, given, here))
        rate, jacobian = values[: len(unknown)].T, values[len(unknown) :].T.reshape(len(busy), len(unknown), -1)
        densities = here[unknown].T
        matrix = np.eye(len(unknown)) / steps[busy, None, None] - jacobian
        with np.errstate(all="ignore"):
            # A step past a pole of growth would run backwards in time.
            forwards = np.linalg.det(matrix) > 0
            matrix[~forwards] = np.eye(len(unknown))
            change = np.linalg.solve(matrix, rate[..., None])[..., 0]
            sizes = densities + 1e-12 * typical
            taken = forwards & ((change < sizes + typical * (densities == 0)) & (change > -0.6 * sizes)).all(axis=1)
        state[np.ix_(unknown, busy[taken])] = np.maximum(densities + change, 0)[taken].T
        settled = taken & (np.abs(change) <= 1e-13 * sizes + 1e-18 * typical).all(axis=1) & (steps[busy] > 1e3 * time)
        steps[busy] = np.minimum(steps[busy] * np.where(taken, 3.0, 0.3), 1e6 * time)
        if not (busy := busy[~(settled | ~rate.any(axis=1))]).size:
            break
    return ~np.isin(np.arange(state.shape[1]), busy)

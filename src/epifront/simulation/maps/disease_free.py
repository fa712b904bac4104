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
    rested, typical = np.zeros(state.shape[1], dtype=bool), state[unknown].max()
    # What follows is kept only for the cells that are still busy.
    busy, here, steps = np.arange(state.shape[1]), state.copy(), np.full(state.shape[1], 0.1 * time)
    for _ in range(_STEPS):
        values, densities = np.nan_to_num(function.array(busy.shape, parameters, here), copy=False), here[unknown]
        rate, jacobian = values[: len(unknown)], values[len(unknown) :].reshape(len(unknown), len(unknown), -1)
        with np.errstate(all="ignore"):
            change, forwards = _implicit_step(np.eye(len(unknown))[..., None] / steps - jacobian, rate)
            sizes = densities + 1e-12 * typical
            taken = forwards & ((change < sizes + typical * (densities == 0)) & (change > -0.6 * sizes)).all(axis=0)
            here[unknown] = np.where(taken, np.maximum(densities + change, 0), densities)
        settled = taken & (np.abs(change) <= 1e-13 * sizes + 1e-18 * typical).all(axis=0) & (steps > 1e3 * time)
        steps = np.minimum(steps * np.where(taken, 3.0, 0.3), 1e6 * time)
        if (done := settled | ~rate.any(axis=0)).any():
            state[:, busy[done]], rested[busy[done]] = here[:, done], True
            busy, here, steps = busy[~done], here[:, ~done], steps[~done]
            parameters = [value[~done] if isinstance(value, np.ndarray) else value for value in parameters]
        if not busy.size:
            break
    state[:, busy] = here
    return rested


def _implicit_step(matrices: Array, rates: Array) -> tuple[Array, Array]:
    """The change in each cell, along the last axis, and whether it runs forwards. Past a pole of growth it does not."""
    if len(rates) == 1:
        return rates / matrices[0], matrices[0, 0] > 0
    matrices = np.moveaxis(matrices, -1, 0)
    forwards = np.linalg.det(matrices) > 0
    matrices[~forwards] = np.eye(len(rates))
    return np.linalg.solve(matrices, rates.T[..., None])[..., 0].T, forwards

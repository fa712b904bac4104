"""The parameters of drift and cross diffusion, for which zero and negative values are ordinary ones."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.dynamics import local_dynamics
from epifront.local.scales import model_scales, typical
from epifront.model.model import Model, facing, system_of

SIGNED_TABLES = ("velocity", "cross_diffusion")
_STEP = 1e-6


def parameters_in(model: Model, *tables: str) -> list[str]:
    """Those that these tables of movement use."""
    system = system_of(model)
    used = set().union(*(entry.expression.free_symbols for entry in system.movement if entry.table in tables))
    return [name for name, symbol in zip(model.parameters, system.parameters, strict=True) if symbol in used]


def signed_parameters(model: Model) -> list[str]:
    """Those that nothing else uses."""
    system = system_of(model)
    others = [e for table in system.entries.values() for e in table.values()] + [lag.delay for lag in system.lags]
    symbols = dict(zip(model.parameters, system.parameters, strict=True))
    return [name for name in parameters_in(model, *SIGNED_TABLES) if not any(e.has(symbols[name]) for e in others)]


def signed_units(model: Model, speed: float | None = None) -> dict[str, float]:
    """For each, a change that alters a front markedly, or 0 if it has no effect at these values.

    That is one which adds `speed` to a velocity, or as much cross diffusion as it takes to make a front so fast.
    """
    if not (names := signed_parameters(model)):
        return {}
    scales, state = model_scales(local_dynamics(model)), typical(local_dynamics(model))
    speed, ratios = speed or scales.length / scales.time, scales.densities / scales.densities[:, None]

    def movement(name: str, change: float) -> Array:
        changed = model.with_parameters({name: model.parameters[name] + change})
        east, north = (Numerics(facing(changed, bearing)).transport for bearing in (90, 0))
        diffusion = east.of_order(2, state) / (speed * scales.time)
        return np.array([east.of_order(1, state), north.of_order(1, state), diffusion]) * ratios / speed

    def unit(name: str) -> float:
        here, step = movement(name, 0.0), _STEP * (abs(model.parameters[name]) or 1.0)
        slopes = (movement(name, step) - here) / step
        if not 0 < (slope := float(np.abs(slopes).max())) < np.inf:
            return 0.0
        is_linear = np.allclose(movement(name, 1 / slope) - here, slopes / slope, atol=1e-3)
        # An angle, say, can do no more than turn the wind that there is.
        return 1 / slope if is_linear else min(1.0, float(np.abs(here[:, slopes.any(axis=0)][:2]).max()) or 1.0) / slope

    return {name: unit(name) for name in names}

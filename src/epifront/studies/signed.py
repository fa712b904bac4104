"""The parameters for which zero and negative values are ordinary: of drift, cross diffusion and a kernel's offset."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.dynamics import local_dynamics
from epifront.local.kernel_shapes import kernel_formulas
from epifront.local.scales import model_scales, typical
from epifront.model.model import Model, facing, system_of, value_in
from epifront.model.scope import X, Y
from epifront.studies.answers import averaged_form

SIGNED_TABLES = ("velocity", "cross_diffusion")
_STEP = 1e-6
# Moving a kernel by this share of its width alters a front markedly.
_MARKED_OFFSET = 0.3


def parameters_in(model: Model, *tables: str) -> list[str]:
    """Those that these tables of movement use."""
    system = system_of(model)
    used = set().union(*(entry.expression.free_symbols for entry in system.movement if entry.table in tables))
    return [name for name, symbol in zip(model.parameters, system.parameters, strict=True) if symbol in used]


def _displaced(formula: sp.Expr) -> list[sp.Expr]:
    """The sums such as x - m in a kernel."""
    sums = (part for part in formula.atoms(sp.Add) if part.has(X, Y))
    return [part for part in sums if part.diff(X).is_Number and part.diff(Y).is_Number]


def offset_parameters(model: Model) -> list[str]:
    """Those that displace a kernel."""
    used = set().union(*(part.free_symbols for formula in kernel_formulas(model) for part in _displaced(formula)))
    return [name for name, symbol in zip(model.parameters, system_of(model).parameters, strict=True) if symbol in used]


def drift_parameters(model: Model) -> list[str]:
    return list(dict.fromkeys([*parameters_in(model, "velocity"), *offset_parameters(model)]))


def signed_parameters(model: Model) -> list[str]:
    """Those that nothing else uses."""
    system = system_of(model)
    others = [e for table in system.entries.values() for e in table.values()] + [lag.delay for lag in system.lags]
    for entry in system.distributions:
        others += [argument.xreplace(dict.fromkeys(_displaced(argument), X)) for argument in entry.arguments]
    symbols = dict(zip(model.parameters, system.parameters, strict=True))
    names = dict.fromkeys([*parameters_in(model, *SIGNED_TABLES), *offset_parameters(model)])
    return [name for name in names if not any(e.has(symbols[name]) for e in others)]


def _offset_unit(model: Model, name: str) -> float:
    numerics = Numerics(model)
    symbol, units = numerics.system.parameters[list(model.parameters).index(name)], []
    for entry, operator in zip(numerics.system.distributions, numerics.distributions, strict=True):
        slopes = [abs(value_in(model, part.diff(symbol))) for part in _displaced(entry.arguments[0])]
        if any(slopes):
            units.append(_MARKED_OFFSET * operator.density.width / max(slopes))
    return min(units, default=0.0)


def _typical_form(model: Model) -> Model:
    """Rates that do not repeat have no mean, and are taken as they start."""
    try:
        return averaged_form(model)
    except InputError:
        return model


def signed_units(model: Model, speed: float | None = None) -> dict[str, float]:
    """For each, a change that alters a front markedly, or 0 if it has no effect at these values.

    That is one which adds `speed` to a velocity, or as much cross diffusion as it takes to make a front so fast.
    """
    if not (names := signed_parameters(model)):
        return {}
    dynamics = local_dynamics(_typical_form(model))
    scales, state = model_scales(dynamics), typical(dynamics)
    speed, ratios = speed or scales.length / scales.time, scales.densities / scales.densities[:, None]

    def movement(name: str, change: float) -> Array:
        changed = _typical_form(model.with_parameters({name: model.parameters[name] + change}))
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

    moving = parameters_in(model, *SIGNED_TABLES)
    return {name: unit(name) if name in moving else _offset_unit(model, name) for name in names}

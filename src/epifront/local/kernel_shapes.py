"""Whether the direction matters to a model, at its own values or at those that a study may move to."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.codegen.densities import DensityFormula
from epifront.model.model import Model, bearing_of, origin_of, system_of
from epifront.model.scope import Y
from epifront.model.tokens import ExpressionError

# Each parameter is moved by another multiple of this, so that a kernel is not even or round by coincidence.
_NUDGE = 0.013
_ANGLES = np.radians([0.0, 37.0, 90.0, 143.0, 180.0, 251.0])


class _Shape(NamedTuple):
    in_plane: bool
    is_even: bool
    is_round: bool


def kernel_formulas(model: Model) -> list[sp.Expr]:
    """Of the kernels in use. The named ones are all even."""
    system = system_of(model)
    used = (system.distributions[k] for k in sorted({c.distribution for c in system.convolutions}))
    return [entry.arguments[0] for entry in used if not (entry.family or entry.is_delay)]


@lru_cache(maxsize=64)
def _shapes(model: Model) -> list[_Shape]:
    own = dict(zip(system_of(model).parameters, model.parameters.values(), strict=True))
    nudged = {symbol: value + _NUDGE * k * (value or 1.0) for k, (symbol, value) in enumerate(own.items(), 1)}
    found = []
    for formula in kernel_formulas(model):
        for values in (own, nudged):
            # A fault in the kernel is reported by the solver that needs it.
            with suppress(ExpressionError):
                kernel = DensityFormula(formula, {s: v for s, v in values.items() if formula.has(s)}, (1.0, 0.0))
                found.append(_Shape(formula.has(Y), kernel.even, _is_round(kernel) if formula.has(Y) else kernel.even))
    return found


def _is_round(kernel: DensityFormula) -> bool:
    radii = kernel.scale * np.geomspace(0.03, 30, 14)
    rays = kernel(np.outer(np.cos(_ANGLES), radii), np.outer(np.sin(_ANGLES), radii))
    return bool(np.allclose(rays, rays[0], rtol=1e-9, atol=1e-200))


def may_drift(model: Model) -> bool:
    """Whether opposite fronts can differ: by a velocity, or by a kernel that is not even."""
    return bool(model.velocity) or not all(shape.is_even for shape in _shapes(model))


def has_directed_kernel(model: Model) -> bool:
    """One that is not even, or is longer one way than another."""
    return not all(shape.is_round for shape in _shapes(model))


def depends_on_bearing(model: Model) -> bool:
    return bool(model.velocity) or has_directed_kernel(model)


def has_two_bearings(model: Model) -> bool:
    """A kernel in x alone that is not even knows only east and west, and a lattice's fronts are those of a line."""
    return bool(_lattices(model)) or any(not (shape.in_plane or shape.is_even) for shape in _shapes(model))


def _lattices(model: Model) -> list[str]:
    return [entry.name for entry in system_of(model).distributions if entry.family == "neighbours"]


def require_known_bearing(model: Model) -> None:
    if bearing_of(model) % 180 != 90 and (names := _lattices(model)):
        reason = "the front of a lattice has only the bearings 90 and 270. Simulate it in the plane."
        raise origin_of(model).error("kernels", names[0], reason)


def has_outline(model: Model) -> bool:
    """Whether an outbreak in the plane has a shape other than a circle."""
    return depends_on_bearing(model) and not has_two_bearings(model)

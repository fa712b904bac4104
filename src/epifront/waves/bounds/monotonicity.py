"""The sign of each coupling between the two bounds, and the constants beta that make f + beta u increasing."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.model.printing import as_text

_SAMPLES = 6000


def slopes_between(numerics: Numerics, bounds: Array) -> Array:
    """The Jacobian at corners and inner points of the boxes `bounds`, which is by side, variable and box."""
    random = np.random.default_rng(0)
    upper, lower = bounds[..., np.linspace(0, bounds.shape[-1] - 1, _SAMPLES).round().astype(int)]
    shares = random.random(upper.shape)
    shares = np.where(random.random(_SAMPLES) < 0.7, shares.round(), shares)
    return np.nan_to_num(
        numerics.jacobian(np.where(shares == 1, upper, lower + shares * (upper - lower))), posinf=0, neginf=0
    )


def variable_names(numerics: Numerics) -> list[str]:
    return [as_text(numerics.system, variable) for variable in numerics.system.variables]


def sign_pattern(numerics: Numerics, jacobian: Array) -> Array:
    """By equation and variable: 1 if it rises with it, -1 if it falls, and 0 if neither or for its own compartment."""
    noise = 1e-12 * np.quantile(np.abs(jacobian), 0.5, axis=2, keepdims=True)
    rises, falls = np.max(jacobian > noise, axis=2), np.max(jacobian < -noise, axis=2)
    others = np.eye(len(jacobian), jacobian.shape[1]) == 0
    for row, column in np.argwhere(rises & falls & others)[:1]:
        raise InputError(
            "the terms are not quasi-monotone: between the bounds, the rate of "
            f"{numerics.model.compartments[row]} both "
            f"rises and falls with {variable_names(numerics)[column]}. The method needs one "
            "sign; use profile instead."
        )
    return (rises.astype(int) - falls) * others


def betas(jacobian: Array) -> Array:
    return np.maximum(-np.array([jacobian[i, i].min() for i in range(len(jacobian))]), 0.0)


def crossed(signs: Array, variables: Array, side: int) -> Array:
    """The arguments of one equation for one side: that side, but the other for a variable that it falls with."""
    return np.where(signs[:, None] < 0, variables[1 - side], variables[side])

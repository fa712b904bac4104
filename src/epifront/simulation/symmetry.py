"""Whether a run is its own mirror image along each axis, so that half a line or a quarter of the plane will do."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.model.scope import X, Y
from epifront.model.switches import rewrite_switches
from epifront.simulation.problem import Problem

_MAGNITUDE = sp.Function("magnitude")


def is_mirrored(problem: Problem, places: Array | None = None) -> bool:
    """The rates, the movement and the start must all treat both sides alike.

    A line is cheap to sample at `places`, which also finds a symmetry that the expressions do not show.
    """
    if problem.environment.introduces or problem.options.boundary == "periodic":
        return False
    repetition = problem.repetition
    has_even_patches = places is not None and problem.goes_on_alike and repetition and repetition.is_symmetric(0.0)
    if not problem.is_even or (problem.varies_in_space and not has_even_patches):
        return False
    if places is not None:
        return bool(np.array_equal(problem.initial.at(places), problem.initial.at(-places)))
    formulas = [problem.numerics.system.distributions[kernel].arguments[0] for kernel in problem.kernels.densities]
    expressions = [*problem.given, *(formula for formula in formulas if formula.has(Y))]
    return all(_even(e).xreplace({axis: -axis}) == _even(e) for e in expressions for axis in (X, Y))


def _even(expression: sp.Expr) -> sp.Expr:
    """With abs(g) as a function of g^2."""
    return rewrite_switches(expression, lambda s, g, a, b: _MAGNITUDE(g**2) if (a, b) == (g, -g) else s.func(g, a, b))

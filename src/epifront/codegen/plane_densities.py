"""A kernel's density in the plane."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
import sympy as sp
from numpy.polynomial import chebyshev

from epifront.arrays import Array
from epifront.codegen.densities import DensityFormula, density_of
from epifront.model import algebra
from epifront.model.distributions import Distribution
from epifront.model.scope import Y
from epifront.model.tokens import ExpressionError
from epifront.operators.density import Atoms, Density, gauss_rule
from epifront.operators.families import NO_ATOMS
from epifront.operators.panels import resolved

# A round kernel with less negative mass than this has it from rounding.
_NEGATIVE_MASS = 1e-6


class PlaneDensity(NamedTuple):
    """`at(x, y)` need not integrate to 1. The places of `atoms` are complex. `marginals` are along x, and along y."""

    at: Callable[[Array, Array], Array]
    marginals: tuple[Density, ...]
    is_round: bool = True
    atoms: Atoms = NO_ATOMS

    @property
    def slack(self) -> float:
        """How much further it may reach along a diagonal than along an axis."""
        return 1.0 if self.is_round else 2**0.5


def plane_density(kernel: Distribution, values: dict[sp.Symbol, float]) -> PlaneDensity:
    """One given for a line becomes the round kernel with that marginal. Raises ExpressionError if there is none."""
    marginal, first = density_of(kernel, values, (1.0, 0.0)), kernel.arguments[0]
    if first.has(Y):
        return PlaneDensity(
            DensityFormula(first, values, (1.0, 0.0)), (marginal, density_of(kernel, values, (0.0, 1.0))), False
        )
    size = algebra.value(first, values) if kernel.family else np.nan
    if kernel.family == "neighbours":
        return PlaneDensity(np.hypot, (marginal,), atoms=Atoms(size * np.array([1, 1j, -1, -1j]), np.full(4, 0.25)))
    closed_forms: dict[str | None, Callable[[Array], Array]] = {
        "laplace": lambda r: scipy.special.k0(r / size),
        "uniform": lambda r: (r < size) / np.sqrt(np.maximum((size - r) * (size + r), 1e-16 * size**2)),
    }
    radial = closed_forms.get(kernel.family) or _round_density(marginal)
    return PlaneDensity(lambda x, y: radial(np.hypot(x, y)), (marginal,))


@lru_cache(maxsize=16)
def _round_density(marginal: Density) -> Callable[[Array], Array]:
    """By Abel's inversion: the mass beyond a radius r is the integral of the marginal at hypot(r, s) over all s."""
    furthest, rule = marginal.panels.highs[-1], gauss_rule(14)
    doublings = marginal.width * 2.0 ** np.arange(-16, np.log2(furthest / marginal.width))
    edges = np.unique(np.r_[0.0, doublings, marginal.panels.highs].clip(0))

    def beyond(radius: float) -> float:
        ends = np.sqrt(np.r_[0.0, edges[edges > radius] ** 2 - radius**2])
        places = ends[:-1, None] + np.diff(ends)[:, None] * rule.places
        return float(2 * np.diff(ends) @ marginal.at(np.hypot(radius, places)) @ rule.weights)

    pieces = np.r_[0.0, doublings[doublings >= marginal.width], furthest]
    owners = np.zeros(len(pieces) - 1, dtype=int)
    outside = resolved(lambda _, radii: np.vectorize(beyond)(radii), owners, pieces[:-1], pieces[1:], np.inf)
    slopes = chebyshev.chebder(outside.series, axis=1) * 2 / (outside.highs - outside.lows)[:, None]
    rings = outside._replace(series=-np.pad(slopes, [(0, 0), (0, 1)]))
    if rings.masses.clip(max=0).sum() < -_NEGATIVE_MASS:
        raise ExpressionError(
            "no round kernel has this marginal, so it says nothing of the plane. Write it in x and y."
        )
    return lambda radii: rings.anywhere(radii) / radii

"""What a model's kernels mean for a run, on whichever grid. Those that a run cannot take are refused by name."""

import math

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.codegen.plane_densities import PlaneDensity, plane_density
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics
from epifront.model.model import origin_of
from epifront.model.system import Convolution
from epifront.simulation.boundaries import held_values
from epifront.simulation.options import Options
from epifront.simulation.plane.grid import FEWEST_CELLS


class Kernels:
    """`densities` are those in use along the bearing, and `in_plane` those there that are not Gaussian, by number.

    `lattice` is the distance between sites, if nothing `flows` and all jumps are hops between them.
    """

    def __init__(self, numerics: Numerics, options: Options, flows: bool) -> None:
        self._system, model = numerics.system, numerics.model
        uses = [c for c in self._system.convolutions if not self._system.distributions[c.distribution].is_delay]
        self.densities = {c.distribution: numerics.distributions[c.distribution].density for c in uses}
        self.lattice, self._held = None if flows else numerics.lattice_spacing, held_values(model, options.boundary)
        self.in_plane: dict[int, PlaneDensity] = {}
        for use in uses:
            entry = self._system.distributions[use.distribution]
            if reason := self._refusal(use, options, model.compartments):
                raise origin_of(model).error(entry.table, entry.name, reason)
            if options.sides and entry.family != "gaussian":
                values = dict(zip(self._system.parameters, model.parameters.values(), strict=True))
                with origin_of(model).reading(entry.table, entry.name, ""):
                    self.in_plane[use.distribution] = plane_density(entry, values)
        if self.lattice and options.spacing and not math.isclose(options.spacing, self.lattice):
            raise InputError(f"the sites of this lattice are {self.lattice:g} apart. Leave out --spacing.")

    def _refusal(self, use: Convolution, options: Options, names: tuple[str, ...]) -> str | None:
        if options.radial:
            return "a disc cannot take a kernel. Give --size LX,LY in place of --radial."
        for index in self._system.mentioned(self._unwrapped(use.argument)):
            if self._held.get(index):
                return f"this acts on {names[index]}, so no value can be held for that. Use no-flux or zero."
        return None

    def _unwrapped(self, expression: sp.Expr) -> sp.Expr:
        """As it is where all is uniform and at rest."""
        for symbol, _, argument in reversed(self._system.convolutions):
            expression = expression.xreplace({symbol: argument})
        return expression

    def is_lost(self, use: Convolution) -> bool:
        """Whether what it carries past an edge or off the habitat is lost."""
        return bool(self._held.keys() & self._system.mentioned(self._unwrapped(use.argument)))

    def carries_infection(self, use: Convolution, infected: Array) -> bool:
        return bool(self._system.without(self._unwrapped(use.argument), np.flatnonzero(infected).tolist()) == 0)

    @property
    def are_fat(self) -> bool:
        """Whether some tail is fatter than any exponential, or may be."""
        return not all(density.limits[0] < 0 < density.limits[1] for density in self.densities.values())

    @property
    def are_unjudged(self) -> bool:
        return any(np.isnan(density.limits).any() for density in self.densities.values())

    def distance(self, rarity: float) -> float:
        """How far the longest jumps go, if only this share goes further."""
        ends = (abs(d.quantile(share)) for d in self.densities.values() for share in (rarity, 1 - rarity))
        return max(ends, default=0.0)

    def rarity(self, distance: float) -> float:
        """The share of jumps that go further than this."""
        return max(float(d.nodes.weights[np.abs(d.nodes.places) > distance].sum()) for d in self.densities.values())

    def accelerate(self, dynamics: LocalDynamics) -> bool:
        """Whether a front along the bearing gains speed for ever."""
        tails = dynamics.invasion.fat_tails if self.densities else []
        return any(density.limits[1] == 0 for _, operator in tails for density in operator.displacements)


def require_sites(count: int, spacing: float) -> None:
    if count < FEWEST_CELLS:
        least = FEWEST_CELLS * spacing
        raise InputError(f"a lattice needs {FEWEST_CELLS} sites along each side. Give a --size of {least:g} or more.")

"""The introductions that a run starts from when none is given."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.local.analysis import large_outbreak_reason
from epifront.local.cohorts import content_after
from epifront.local.dynamics import LocalDynamics
from epifront.model.algebra import substituted
from epifront.model.model import Model
from epifront.model.switches import Switch
from epifront.simulation.fields import Fields
from epifront.simulation.repeating.cohorts import rates_in_place_of_means

# In lengths of the model. A retreating front needs a wide region to retreat across.
_PATCH, _REGIONS = 8.0, (100.0, 600.0)
_SHOULDER = 3.0


@dataclass(frozen=True)
class Patch:
    """A flat `change` to the disease-free state, over so many `lengths` to each side."""

    change: Array
    lengths: float = _PATCH

    @property
    def is_region(self) -> bool:
        return self.lengths > _PATCH

    @property
    def is_wide_region(self) -> bool:
        return self.lengths > _REGIONS[0]


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def outbreak_patch(dynamics: LocalDynamics) -> Patch:
    """At outbreak level, so it starts most fronts that need a large introduction too."""
    return Patch(np.array([rounded(extra) for extra in dynamics.large_introduction]))


def endemic_regions(dynamics: LocalDynamics) -> list[Patch]:
    """For when that one shrinks away."""
    return [
        Patch(dynamics.established - dynamics.free.state, lengths)
        for lengths in _REGIONS
        if dynamics.established is not None
    ]


def replacements(dynamics: LocalDynamics) -> list[Patch]:
    """Of the hosts by the infected, in a patch and then over a region."""
    if dynamics.replacement is None or not large_outbreak_reason(dynamics):
        return []
    return [Patch(dynamics.replacement - dynamics.free.state, lengths) for lengths in (_PATCH, _REGIONS[0])]


def patch_texts(
    dynamics: LocalDynamics, patch: Patch, rest: Array, distance: str, length: float, span: tuple[float, float]
) -> dict[str, str]:
    """`rest` is the disease-free state at the start, and `span` the least and the most of the patch's half width."""
    half_width = min(max(patch.lengths * length, span[0]), span[1])
    shoulder = min(_SHOULDER * length, half_width)
    shape = f"exp(-(max({distance} - {rounded(half_width):g}, 0)/{rounded(shoulder):g})^4)"
    # It takes the same share of the hosts in any season.
    free = dynamics.free.state
    change = patch.change * np.divide(rest, free, out=np.ones_like(rest), where=(patch.change < 0) & (free > 0))
    for total, members in dynamics.totals.items():
        # Else the total could run out while some of its members are left.
        change[total] = change[members].sum()
    parts = zip(dynamics.numerics.model.compartments, rest.tolist(), change.tolist(), strict=True)
    return {name: (f"{base!r} + " if base else "") + f"{extra:.15g}*{shape}" for name, base, extra in parts if extra}


def cohort_contents(model: Model, dynamics: LocalDynamics, history: dict[int, sp.Expr]) -> dict[int, sp.Expr]:
    """What a history that is constant in time has put in each compartment that is left after a fixed time.

    `dynamics` may be those of the averaged model.
    """
    numerics, contents = dynamics.numerics, {}
    densities = {numerics.system.states[index]: expression for index, expression in history.items()}
    for cohort in dynamics.cohorts:
        rates = {} if numerics.model == model else rates_in_place_of_means(model, numerics.model, cohort)
        contents[cohort.index] = substituted(content_after(numerics, dynamics.free, cohort), densities | rates)
    return contents


def mismatched_cohorts(dynamics: LocalDynamics, initial: Fields, history: Fields, places: Array) -> list[str]:
    """Warnings of a start that differs from that content. The difference lingers, and can swamp an outbreak."""
    model, warnings = initial.model, []
    contents = cohort_contents(model, dynamics, initial.expressions | history.expressions)
    for index, content in contents.items():
        start, due = (
            Fields(model, "initial", {0: initial.expressions[index], 1: Switch(content, content, 0)}).at(places).T
        )
        if np.abs(start - due).max() > 1e-3 * max(start.max(), due.max()):
            warnings.append(
                f"{model.compartments[index]} is left after a fixed time, so it should start with what its past has "
                f"put in it: at most {due.max():.4g}, not {start.max():.4g}. The difference distorts the run. "
                "Make --history and --initial agree, or leave both out."
            )
    return warnings

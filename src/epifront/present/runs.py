"""The simulations behind a report. They need no figures, so that a second process can do them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.arrays import Array
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import DEFAULT_BEARING, Model, facing
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.present.periodic.kinds import has_patches
from epifront.simulation.progress import Progress

if TYPE_CHECKING:
    import xarray as xr

# An orbit is followed for so many of the model's own times.
_ORBIT_DURATION = 150


def run_on_a_line(model: Model, options: Mapping[str, Any], progress: Progress | None) -> "xr.Dataset":
    from epifront.simulation.run import simulate

    # A line along another bearing would take the patches with it.
    return simulate(facing(model, DEFAULT_BEARING) if has_patches(model) else model, progress=progress, **options)


def portrait_orbits(model: Model, progress: Progress | None = None) -> list[Array]:
    """The last is from a small introduction. A periodic model, or one with a single compartment, is shown without."""
    if is_periodic(model) or len(model.compartments) == 1:
        return []
    from epifront.simulation.well_mixed import orbits

    dynamics = local_dynamics(steady_form(model))
    starts = [dynamics.free.state + share * dynamics.large_introduction for share in (0.3, 1.2, 0.002)]
    if dynamics.established is not None:
        starts.insert(0, dynamics.established * np.where(dynamics.free.infected, 0.15, 0.6))
    starts = [with_true_totals(dynamics, start) for start in starts]
    return orbits(dynamics.numerics.model, starts, _ORBIT_DURATION * model_scales(dynamics).time)


def with_true_totals(dynamics: LocalDynamics, state: Array) -> Array:
    """In a closed population the infected are taken from the others."""
    for law, total in zip(dynamics.balance.laws, dynamics.balance.totals, strict=True):
        others = (law > 0) & ~dynamics.free.infected
        if (law >= 0).all() and (stock := law[others] @ state[others]) > 0:
            state = np.where(others, state * max(0.0, 1 + (total - law @ state) / stock), state)
    return state

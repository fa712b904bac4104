"""The simulations behind a report.

A second process can do them, and needs neither Matplotlib nor xarray for that. The first then needs no simulator.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import DEFAULT_BEARING, Model, facing
from epifront.model.scope import Y
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.present.periodic.kinds import has_patches
from epifront.present.second_process import Delegate, Job, in_this_process
from epifront.simulation.fields import read_fields
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.options import Options, check_options
from epifront.simulation.progress import Progress

if TYPE_CHECKING:
    import xarray as xr

    from epifront.simulation.contents import RunContents

# An orbit is followed for so many of the model's own times.
_ORBIT_DURATION = 150
_START_IN_THE_PLANE = "The model's [initial] depends on y, so this run on a line does not use it."


class Runs:
    """They may be going on elsewhere from now on, so ask for each as late as can be, and for the `orbits` first."""

    def __init__(self, model: Model, simulation: Mapping[str, Any], delegate: Delegate = in_this_process) -> None:
        self._skips_start = any(start.has(Y) for start in read_fields(model, "initial", model.initial).values())
        own, given = {} if self._skips_start else model.initial, initial_entries(model, simulation.get("initial"))
        self.model, self.options = model, check_options(model, **{**simulation, "initial": {**own, **given}})
        self.are_default = replace(self.options, initial=given).are_default
        if self.options.sides or self.options.radial:
            raise InputError(
                "a report simulates on a line. Give one length as the size, or use simulate for the plane."
            )
        # A line along another bearing would take the patches with it.
        self._line = facing(model, DEFAULT_BEARING) if has_patches(model) else model
        jobs: list[Job] = [partial(portrait_orbits, model), partial(_on_a_line, self._line, self.options)]
        self._orbits, self._contents = delegate(jobs)

    def orbits(self) -> list[Array]:
        return self._orbits(None)

    def on_a_line(self, progress: Progress | None) -> "xr.Dataset":
        """What `simulate` gives."""
        from epifront.simulation.dataset import dataset_of, labelled

        run = labelled(dataset_of(self._line, self._contents(progress)))
        if self._skips_start:
            run.attrs["warnings"] = f"{_START_IN_THE_PLANE}\n{run.attrs['warnings']}".strip()
        return run


def _on_a_line(model: Model, options: Options, progress: Progress | None) -> "RunContents":
    from epifront.simulation.checkpoints import Checkpoints
    from epifront.simulation.contents import run_contents
    from epifront.simulation.environment import Environment
    from epifront.simulation.problem import Problem
    from epifront.simulation.solving import solve

    return run_contents(solve(Problem(Environment(model), options), Checkpoints(None, ""), progress), [])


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

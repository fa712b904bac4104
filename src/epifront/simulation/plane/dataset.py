"""A run in the plane as an xarray Dataset, whose snapshots stay on disk if they are large."""

import json
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epifront.arrays import Array
from epifront.simulation.labels import Labels, run_attributes
from epifront.simulation.plane.problem import PlaneProblem
from epifront.simulation.plane.recording import Recording
from epifront.simulation.plane.refinement import Solution
from epifront.simulation.plane.speeds import Speeds

_BYTES_IN_MEMORY = 64e6


class _Snapshots(BackendArray):
    def __init__(self, recording: Recording, compartment: int, habitat: Array | None) -> None:
        self.recording, self.compartment, self.habitat = recording, compartment, habitat
        self.shape, self.dtype = (len(recording.times), *recording.plan.grid.shape), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * 3),)

    def __deepcopy__(self, memo: Any) -> "_Snapshots":
        return self

    def _read(self, key: tuple[Any, ...]) -> Array:
        out = np.empty(np.broadcast_to(0.0, self.shape)[key].shape)
        for place, snapshot in np.ndenumerate(np.arange(self.shape[0])[key[0]]):
            field = self.recording.field(int(snapshot), self.compartment)
            out[place] = _on_habitat(np.maximum(field, 0.0, out=field), self.habitat)[key[1:]]
        return out


def _on_habitat(field: Array, habitat: Array | None) -> Array:
    if habitat is not None:
        field[~habitat] = np.nan
    return field


def plane_dataset(problem: PlaneProblem, solution: Solution) -> xr.Dataset:
    fine, grid, labels = solution.fine, solution.fine.plan.grid, Labels(problem.model)
    habitat, speeds, level = problem.terrain.habitat(grid), Speeds(problem, solution), problem.arrival_level
    variables: dict[str, Any] = {
        name: (("t", "y", "x"), indexing.LazilyIndexedArray(_Snapshots(fine, index, habitat)))
        for index, name in enumerate(problem.model.compartments)
    }
    arrival, peak = fine.arrival(), _on_habitat(fine.peak(), habitat)
    variables[labels.unused("arrival_time")] = (
        ("y", "x"),
        arrival,
        labels(f"time at which infection reaches {level:g}", "time"),
    )
    variables[labels.unused("peak")] = ("y", "x"), peak, labels("highest density of infection")
    coordinates = {
        "t": ("t", fine.times, labels("time", "time")),
        "y": ("y", grid.y, labels("y", "length")),
        "x": ("x", grid.x, labels("x", "length")),
    }
    spreads = speeds.spreads or np.count_nonzero(arrival > problem.duration / 2) > np.count_nonzero(arrival == 0) > 0
    warnings = _warnings(problem, solution, speeds, bool(np.nanmax(peak) > 0))
    attributes = run_attributes(
        problem, speeds.overall, bool(spreads), solution.field_error, solution.converged, warnings
    ) | {
        "geometry": "plane",
        "size": np.array(problem.sides),
        "spacing": grid.spacing,
        "steps": fine.control.steps,
        "front_speeds": json.dumps({name: speed._asdict() for name, speed in speeds.by_direction.items()}),
        "arrival_level": level,
        "arrival_error": solution.arrival_error,
        "extinction": problem.options.extinction or 0.0,
    }
    run = xr.Dataset(variables, coordinates, attributes)
    return run.load() if run.nbytes < _BYTES_IN_MEMORY else run


def _warnings(problem: PlaneProblem, solution: Solution, speeds: Speeds, infected: bool) -> list[str]:
    warnings, speed = [*problem.warnings, *solution.warnings], speeds.overall
    for name, time in solution.fine.control.driven_negative.items():
        warnings.append(
            f"The equation for {name} takes from it when it is empty (by t = {time:.4g}), and it was held at zero. "
            f"Make the loss vanish with {name}, or check the history."
        )
    if not solution.converged:
        known = f"the fields are known only to {solution.field_error:.2g} of their peaks"
        known += f", and arrival times to {solution.arrival_error:.2g}," * (not problem.terrain.uniform)
        remedy = "a smaller --spacing" if problem.options.spacing else "a --tolerance, which allows a longer run"
        remedy = (
            "a --spacing, which lifts the limit on work"
            if problem.options.tolerance and not problem.options.spacing
            else remedy
        )
        warnings.append(
            f"Not converged: {known} at a spacing of "
            f"{solution.fine.plan.grid.spacing:.3g}. Give {remedy}; or a shorter --until."
        )
    if speed and speed.error > 0.01 * abs(speed.value):
        warnings.append(
            "The front's speed is not settled to 1%. Try a larger --size and a longer --until, or --radial."
        )
    if not speed and speeds.spreads and problem.terrain.uniform:
        warnings.append("Infection spreads, but no steady speed could be measured. Try a larger --size, or --radial.")
    if not infected:
        warnings.append("There is no infection anywhere. Check --initial against --size.")
    return warnings

"""A run on a line or a disc as an xarray Dataset."""

import json

import numpy as np
import xarray as xr

from epifront.arrays import Array
from epifront.display import with_accessor
from epifront.simulation.cf import with_cf_labels
from epifront.simulation.labels import Labels, run_attributes
from epifront.simulation.problem import Problem
from epifront.simulation.refinement import Solution
from epifront.simulation.trust import TRUSTED_SPEED


def _whole_line(solution: Solution) -> tuple[Array, Array, Array]:
    grid, fields = solution.recording.integrator.grid, solution.fields
    if grid.radial or not solution.recording.domain.mirrored:
        return grid.x, grid.weights, fields
    weights = np.r_[grid.weights[:0:-1], 2 * grid.weights[0], grid.weights[1:]]
    return np.r_[-grid.x[:0:-1], grid.x], weights, np.concatenate([fields[:, :0:-1], fields], axis=1)


def _verdicts(solution: Solution) -> dict[str, str]:
    """Which outputs can be trusted, with the relative errors and the limits behind that, as in the plane."""
    accuracy = {"fields": {"error": solution.field_error, "limit": solution.field_limit}}
    if solution.relative_speed_error is not None:
        accuracy["speed"] = {"error": solution.relative_speed_error, "limit": TRUSTED_SPEED}
    trusted = {output: bool(found["error"] <= found["limit"]) for output, found in accuracy.items()}
    return {"refined_for": solution.refined_for, "trusted": json.dumps(trusted), "accuracy": json.dumps(accuracy)}


def line_dataset(problem: Problem, solution: Solution) -> xr.Dataset:
    integrator, speed, radial = solution.recording.integrator, solution.speed, problem.options.radial
    (x, weights, fields), labels = _whole_line(solution), Labels(problem.model)
    coordinates = {
        "t": ("t", solution.recording.times, labels("time", "time")),
        "x": ("x", x, labels("distance from the centre" if radial else "position", "length")),
        labels.unused("weight"): ("x", weights, labels("quadrature weight", "" if radial else "length")),
        labels.unused("front_position"): ("t", solution.track.positions, labels("front position", "length")),
    }
    spreads = solution.track.spreads or bool(speed and speed.value > speed.error)
    attributes = run_attributes(problem, speed, spreads, solution.field_error, solution.fields_good, solution.warnings)
    attributes |= {
        "geometry": "radial" if radial else "line",
        "size": float(problem.options.size or (2 * x[-1] if radial else weights.sum())),
        "spacing": integrator.grid.spacing,
        "steps": integrator.steps,
    } | _verdicts(solution)
    variables = {name: (("t", "x"), fields[..., i]) for i, name in enumerate(problem.model.compartments)}
    return with_accessor(with_cf_labels(xr.Dataset(variables, coordinates, attributes)))

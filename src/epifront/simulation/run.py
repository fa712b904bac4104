"""`simulate`: the model on a line, as an xarray Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.model.model import Expressions, Model
from epifront.model.provenance import provenance
from epifront.simulation.fields import read_fields
from epifront.simulation.problem import Options, Problem
from epifront.simulation.progress import Progress
from epifront.simulation.refinement import Solution, solve
from epifront.simulation.storage import FORMAT, FORMAT_VERSION


def simulate(
    model: Model,
    *,
    size: float | tuple[float, ...] | None = None,
    until: float | None = None,
    initial: Expressions | None = None,
    history: Expressions | None = None,
    boundary: str = "no-flux",
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Solve du/dt = f(u) + D u_xx on a line of length `size` centred on 0.

    `initial` and `history` give compartments as expressions in x (and, for the history, t <= 0). `tolerance` is
    the error in the fields relative to each one's peak. What is left out follows from the model's own scales.
    `progress` is called with a description and the fraction done.

    The result has a variable on (t, x) for each compartment. Its attributes include `front_speed` and
    `front_speed_error` (NaN without a front), `field_error`, `converged` and `warnings`.
    """
    options = check_options(
        model, size=size, until=until, initial=initial, history=history, boundary=boundary, tolerance=tolerance
    )
    # The matrices are tiny, and threads only wait on each other.
    with threadpool_limits(1):
        problem, solution = solve(Problem(model, options), progress)
    return _dataset(problem, solution)


def check_options(model: Model, *, size: Any = None, progress: Progress | None = None, **others: Any) -> Options:
    """Refuse wrong options before any work is done."""
    if isinstance(size, tuple | list):
        if len(size) != 1:
            raise InputError("this release simulates on a line only. Give one length as the size.")
        (size,) = size
    options = Options(size=size, **others)
    read_fields(model, "initial", options.initial)
    read_fields(model, "history", options.history)
    return options


def _whole_line(solution: Solution) -> tuple[Array, Array, Array]:
    grid, fields = solution.recording.integrator.grid, solution.fields
    if not solution.recording.domain.mirrored:
        return grid.x, grid.weights, fields
    weights = np.r_[grid.weights[:0:-1], 2 * grid.weights[0], grid.weights[1:]]
    return np.r_[-grid.x[:0:-1], grid.x], weights, np.concatenate([fields[:, :0:-1], fields], axis=1)


def _dataset(problem: Problem, solution: Solution) -> xr.Dataset:
    model, integrator, speed = problem.model, solution.recording.integrator, solution.speed
    x, weights, fields = _whole_line(solution)

    def labelled(name: str, unit: str) -> dict[str, str]:
        return {"long_name": name} | ({"units": model.units[unit]} if model.units.get(unit) else {})

    coordinates = {
        "t": ("t", solution.recording.times, labelled("time", "time")),
        "x": ("x", x, labelled("position", "length")),
        _unused("weight", model): ("x", weights, labelled("quadrature weight", "length")),
        _unused("front_position", model): ("t", solution.track.positions, labelled("front position", "length")),
    }
    attributes = provenance(model, FORMAT, FORMAT_VERSION) | {
        "infected": ", ".join(np.array(model.compartments)[problem.infected]),
        "initial": json.dumps(problem.initial_texts),
        "history": json.dumps({name: str(text) for name, text in (problem.options.history or {}).items()}),
        "boundary": problem.options.boundary,
        "size": float(weights.sum() if not problem.options.size else problem.options.size),
        "spacing": integrator.grid.spacing,
        "steps": integrator.steps,
        "front_speed": speed.value if speed else np.nan,
        "front_speed_error": speed.error if speed else np.nan,
        "spreads": int(solution.track.spreads or bool(speed and speed.value > speed.error)),
        "field_error": solution.field_error,
        "converged": int(solution.tolerance_met),
        "warnings": "\n".join(solution.warnings),
    }
    variables = {name: (("t", "x"), fields[..., i]) for i, name in enumerate(model.compartments)}
    return xr.Dataset(variables, coordinates, attributes)


def _unused(name: str, model: Model) -> str:
    return _unused(f"{name}_", model) if name in model.compartments else name


def coordinate(run: xr.Dataset, name: str) -> Array:
    """`weight` or `front_position`, which gain underscores if a compartment has the name."""
    return next(run.coords[key].values for key in run.coords if str(key).rstrip("_") == name)


def final_state(run: xr.Dataset) -> dict[str, dict[str, float]]:
    """The least, the greatest and the total of each compartment at the end."""
    last = {str(name): field.values[-1] for name, field in run.data_vars.items()}
    return {
        "min": {name: max(0.0, -_peak(-values)) for name, values in last.items()},
        "max": {name: _peak(values) for name, values in last.items()},
        "total": {name: float(values @ coordinate(run, "weight")) for name, values in last.items()},
    }


def _peak(values: Array) -> float:
    """The maximum, taken between the nodes where the field is smooth enough to tell."""
    node = int(values.argmax())
    near = values[max(node - 2, 0) : node + 3] - values[node]
    if len(near) == 5 and np.abs(np.diff(near, 3)).max() < 0.5 * abs(np.diff(near, 2)[1]):
        quartic = np.polynomial.Polynomial.fit(np.arange(-2, 3), near, 4)
        return float(values[node] + quartic(np.linspace(-1, 1, 2001)).max())
    return float(values[node])

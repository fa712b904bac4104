"""What a scenario adds to a finished run: its place on the globe, arrivals at named places, and what to beware of."""

import json
import math
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.dataset import run_dataset
from epifront.simulation.labels import Labels, compartments
from epifront.simulation.maps.caveats import caveats, unresolved
from epifront.simulation.maps.environment import MapEnvironment
from epifront.simulation.maps.events import nearest_cell
from epifront.simulation.maps.projection import Projection
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.problem import Problem
from epifront.simulation.refinement import Solution


def scenario_dataset(solution: Solution) -> xr.Dataset:
    problem, environment = solution.domain.problem, solution.domain.problem.environment
    assert isinstance(environment, MapEnvironment)
    run = run_dataset(solution, list(unresolved(environment, problem, solution.fine)))
    scenario, grid, names = environment.parsed.scenario, solution.fine.plan.grid, problem.model.compartments
    warnings = run.attrs["warnings"].splitlines() + list(caveats(environment, problem, solution.fine))
    outlines = [
        {"name": act.name, "start": act.start, "rings": _rings(act.area, grid.spacing / 4)}
        for act in environment.interventions
    ]
    initial = {names[index]: str(formula.entry.value) for index, formula in environment.parsed.initial.items()}
    run.attrs |= {
        "title": scenario["name"].label(run.attrs["title"]),
        "scenario": json.dumps(scenario.tables, default=str),
        "model": environment.parsed.model.to_toml(),
        "parameters": json.dumps(dict(environment.parsed.model.parameters)),
        "initial": json.dumps(problem.initial_texts | initial),
        "places": json.dumps(_places(environment, problem, solution)),
        "interventions": json.dumps(outlines),
        "introductions": json.dumps([event.place for event in environment.introductions]),
        "warnings": "\n".join(warnings),
    }
    if projection := environment.geography.projection:
        run.attrs |= {"geometry": "map", "distortion": environment.distortion, "Conventions": "CF-1.8"}
        _georeference(run, projection, Labels(problem.model))
    return run


def _rings(area: shapely.Geometry, tolerance: float) -> list[list[list[float]]]:
    lines = shapely.get_parts(area.simplify(tolerance).boundary)
    return [shapely.get_coordinates(line).tolist() for line in lines]


def _georeference(run: xr.Dataset, projection: Projection, labels: Labels) -> None:
    for name in compartments(run):
        run[labels.unused(f"final_{name}")] = run[name][-1].drop_vars("t").assign_attrs(labels(f"{name} at the end"))
    for variable in run.data_vars.values():
        variable.attrs["grid_mapping"] = labels.unused("crs")
    for axis in "xy":
        run[axis].attrs |= {
            "standard_name": f"projection_{axis}_coordinate",
            "units": projection.unit,
            "axis": axis.upper(),
        }
    wkt = projection.crs.to_wkt()
    run[labels.unused("crs")] = xr.DataArray(np.int32(0), attrs=projection.crs.to_cf() | {"spatial_ref": wkt})


def _places(environment: MapEnvironment, problem: Problem, solution: Solution) -> list[dict[str, Any]]:
    """The error is the larger of that at the place and that around it, since two grids can agree there by chance."""
    passes = [(r.plan.grid, environment.habitat(r.plan.grid), r.arrival()) for r in (solution.fine, solution.coarse)]
    around, found = solution.coarse.plan.grid.spacing * np.array([[0, 0], [2, 0], [-2, 0], [0, 2], [0, -2]]), []
    for name, (place, fault) in environment.places.items():
        arrival = error = None
        if not fault:
            fine, coarse = (np.array([_time_at(*one, *point) for point in place + around]) for one in passes)
            if not np.isnan(fine[0]):
                changes = np.abs(fine - coarse)
                changes[0] = abs(fine[0] - np.nan_to_num(coarse[0], nan=problem.duration))
                step = problem.duration / solution.fine.control.steps
                arrival, error = float(fine[0]), float(2 * solution.share * np.nanmax(changes) + 0.05 * step)
            elif not np.isnan(coarse[0]):
                error = float(problem.duration - coarse[0])
        at = environment.parsed.scenario["places"][name].point()
        found.append(
            {
                "name": name,
                "at": at,
                "x": place[0] if not fault else None,
                "y": place[1] if not fault else None,
                "arrival": arrival,
                "arrival_error": error,
            }
        )
    return found


def _time_at(grid: PlaneGrid, habitat: Array | None, arrival: Array, x: float, y: float) -> float:
    place = [[(y - grid.y[0]) / grid.spacings[1]], [(x - grid.x[0]) / grid.spacings[0]]]
    between = float(ndimage.map_coordinates(arrival, place, order=1, mode="nearest")[0])
    return float(arrival[nearest_cell(grid, habitat, x, y)]) if math.isnan(between) else between

"""What a scenario adds to a finished run: its place on the globe, arrivals at named places, and what to beware of."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epifront.errors import worded
from epifront.simulation.dataset import run_dataset
from epifront.simulation.labels import Labels, compartments
from epifront.simulation.maps.environment import ScenarioEnvironment
from epifront.simulation.problem import Problem
from epifront.simulation.refinement import RefinedRun

if TYPE_CHECKING:
    from epifront.simulation.maps.projection import MapProjection


def scenario_dataset(environment: ScenarioEnvironment, solution: RefinedRun) -> xr.Dataset:
    problem, fine = solution.domain.problem, solution.fine
    if not problem.options.sides:
        return _described(environment, solution, [], [])
    # Only the plane needs the geo extra.
    from epifront.simulation.maps.caveats import unresolved
    from epifront.simulation.maps.map_environment import MapEnvironment

    assert isinstance(environment, MapEnvironment)
    run = _described(environment, solution, *unresolved(environment, problem, fine))
    if projection := environment.geography.projection:
        run.attrs |= {"geometry": "map", "distortion": environment.distortion, "Conventions": "CF-1.8"}
        _georeference(run, projection, Labels(problem.model))
    return run


def _described(
    environment: ScenarioEnvironment, solution: RefinedRun, unresolved: list[str], cut_off: list[str]
) -> xr.Dataset:
    run, problem, parsed = run_dataset(solution, unresolved), solution.domain.problem, environment.parsed
    outlines = [
        {"name": act.name, "start": act.start} | act.outline(run.attrs["spacing"]) for act in environment.interventions
    ]
    initial = {problem.model.compartments[index]: str(formula.entry.value) for index, formula in parsed.initial.items()}
    run.attrs |= {
        "title": parsed.scenario["name"].label(run.attrs["title"]),
        "scenario": json.dumps(parsed.scenario.tables, default=str),
        "model": parsed.model.to_toml(),
        "parameters": json.dumps(dict(parsed.model.parameters)),
        "initial": json.dumps(problem.initial_texts | initial),
        "places": json.dumps(_places(environment, problem, solution)),
        "interventions": json.dumps(outlines),
        "introductions": json.dumps([event.place for event in environment.introductions]),
        "warnings": worded("\n".join([*run.attrs["warnings"].splitlines(), *cut_off, *_caveats(environment, problem)])),
    }
    return run


def _caveats(environment: ScenarioEnvironment, problem: Problem) -> Iterator[str]:
    for name, (_, fault) in environment.places.items():
        if fault:
            remedy = environment.remedy(environment.parsed.scenario["places"][name])
            yield f"{name} is {fault}, so it has no arrival time. {remedy}"
    if environment.interventions and problem.outlook.pulled and not problem.options.extinction:
        yield (
            "There is no extinction threshold, so a barrier that lets any trace through only delays the front: "
            "the trace grows on the far side. Give --extinction to let a barrier stop it."
        )
    if late := [time for time in environment.starts if time >= problem.duration]:
        yield f"What starts at t = {min(late):g} comes too late: the run ends at {problem.duration:g}."
    for number, event in enumerate(environment.introductions, start=1):
        for act in environment.interventions:
            gap, reach = act.distance(event.place), event.reach(problem.scales.length)
            if not event.radius and act.holds(event.start) and 0 < gap < reach:
                yield (
                    f"Introduction {number} has the default radius, {reach:.3g}, which reaches "
                    f"{act.name} at a distance of {gap:.3g}. Give it a smaller radius to keep it clear."
                )


def _georeference(run: xr.Dataset, projection: "MapProjection", labels: Labels) -> None:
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


def _places(environment: ScenarioEnvironment, problem: Problem, solution: RefinedRun) -> list[dict[str, Any]]:
    """The error is the larger of that at the place and that around it, since two grids can agree there by chance."""
    passes = [(r.plan.grid, r.arrival()) for r in (solution.fine, solution.coarse)]
    around, found = solution.coarse.plan.grid.spacing * np.array([[0, 0], [2, 0], [-2, 0], [0, 2], [0, -2]]), []
    for name, (place, fault) in environment.places.items():
        arrival = error = None
        if not fault:
            fine, coarse = (environment.value_at(*one, place + around) for one in passes)
            if not np.isnan(fine[0]):
                changes = np.abs(fine - coarse)
                changes[0] = abs(fine[0] - np.nan_to_num(coarse[0], nan=problem.duration))
                step = problem.duration / solution.fine.control.steps
                arrival, error = float(fine[0]), float(2 * solution.share * np.nanmax(changes) + 0.05 * step)
            elif not np.isnan(coarse[0]):
                error = float(problem.duration - coarse[0])
        at = environment.point(environment.parsed.scenario["places"][name])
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

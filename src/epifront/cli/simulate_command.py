"""The command `simulate`, with its scenarios, outputs and checkpoints."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from epifront.cli import options as opt
from epifront.cli.app import command, show
from epifront.cli.progress import end_progress, stage
from epifront.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from epifront.simulation.maps.scenario import Scenario

_RUN_SUFFIXES = (".nc", ".nc4")
_OUTPUTS = (
    "May be repeated. .nc: the run; .csv: arrivals at places. In the plane also .png, .svg, .pdf: isochrones; "
    ".gif: an animation; .tif: maps for a GIS."
)


@command
def simulate(
    source: Annotated[str, Argument(metavar="MODEL", help="A model, or a scenario that names its model.")],
    changes: opt.ModelChanges,
    outputs: Annotated[list[Path] | None, opt.output("FILE", _OUTPUTS)] = None,
    size: Annotated[
        str | None, Option("--size", metavar="L or LX,LY", help="A line, or a rectangle, centred on 0.")
    ] = None,
    radial: Annotated[bool, Option("--radial", help="A round outbreak, on a disc whose diameter is --size.")] = False,
    scenario_file: Annotated[
        str | None, Option("--scenario", metavar="FILE", help="A map or events, and any of these options.")
    ] = None,
    habitat: Annotated[
        str | None,
        Option("--habitat", metavar="FILE", help="GeoJSON, .gpkg, .shp or .tif, in place of the scenario's."),
    ] = None,
    until: opt.Until = None,
    initial: opt.Initial = None,
    history: opt.History = None,
    boundary: Annotated[str | None, Option("--boundary", metavar="KIND", help=opt.BOUNDARY_HELP)] = None,
    bearing: Annotated[
        float | None, Option(metavar="DEGREES", help="Direction of a line, clockwise from north. Default 90: along x.")
    ] = None,
    tolerance: opt.Tolerance = None,
    spacing: Annotated[float | None, Option(metavar="H", help="Fix the width of the cells.")] = None,
    snapshots: Annotated[int | None, Option(metavar="N", help="How many to keep after the start.")] = None,
    extinction: Annotated[float | None, Option(metavar="DENSITY", help="Infection below this dies out.")] = None,
    arrival: Annotated[float | None, Option(metavar="DENSITY", help="Infection has arrived at this.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FOLDER", help="In the plane: where to resume from. By default beside the output.")
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Simulate on a line, a disc, the plane or a map.

    Options left out follow from the model's own scales. With no --initial, a patch of infection is introduced.
    A run in the plane that writes a file keeps checkpoints: if it is stopped, give the same command again.
    """
    from epifront.simulation.maps.scenario import model_and_scenario

    model_source, scenario = model_and_scenario(source, scenario_file or None)
    model = changes.applied(model_source)
    if habitat and not scenario:
        raise InputError("--habitat stands in for a scenario's. Give a scenario with a region too.")
    options = opt.simulation_options(size, until, initial, history, boundary, tolerance)
    options |= {
        "radial": radial,
        "spacing": spacing,
        "snapshots": snapshots,
        "extinction": extinction,
        "arrival": arrival,
        "bearing": bearing,
    }
    scenario = scenario and scenario.overridden(opt.assignments("--set", changes.settings), habitat)
    geometry, outputs = _geometry(options["size"], scenario), outputs or []
    for output in outputs:
        _check_output(output, model_source, geometry, scenario)
    folder = checkpoint or (Path(f"{outputs[0]}.checkpoint") if outputs and geometry != "line" else None)
    from epifront.present.map_files import save_map
    from epifront.present.records import run_record
    from epifront.present.run_text import run_text
    from epifront.simulation.run import simulate as run_simulation
    from epifront.simulation.storage import save_run

    try:
        progress = stage("Simulating")
        run = run_simulation(model, progress=progress, scenario=scenario, checkpoint=folder, **options)
    except KeyboardInterrupt:
        if folder and folder.exists():
            end_progress()
            print(f"epifront: stopped. The same command goes on from the checkpoint in {folder}.", file=sys.stderr)
        raise
    for output in outputs:
        stage(f"Writing {output}")
        (save_run if output.suffix.lower() in _RUN_SUFFIXES else save_map)(run, output)
    record = run_record(run)
    if folder and not checkpoint:
        from epifront.simulation.checkpoints import discard

        discard(run.encoding["checkpoint"])
    model = model.with_parameters(json.loads(run.attrs["parameters"]))
    show(model, as_json, record, lambda: run_text(model, record))
    if (wanted := tolerance or (scenario and scenario["tolerance"].value)) and not record["converged"]:
        raise ConvergenceError(
            f"the error reached is {record['field_error']:.2g}, not {wanted:g}. "
            "Try a looser --tolerance, a shorter --until or a smaller --size."
        )


def _geometry(size: Any, scenario: "Scenario | None") -> str:
    if scenario and scenario.region:
        return "map"
    size = size or (scenario and scenario["size"].value)
    return "plane" if isinstance(size, list | tuple) and len(size) == 2 else "line"


def _check_output(output: Path, source: str, geometry: str, scenario: "Scenario | None") -> None:
    from epifront.present.map_files import MAP_SUFFIXES, check_map_output

    opt.check_output(
        output,
        [source],
        *_RUN_SUFFIXES,
        *(MAP_SUFFIXES if geometry != "line" or output.suffix.lower() in MAP_SUFFIXES else ()),
    )
    if scenario and output.exists() and any(output.samefile(path) for path in scenario.files()):
        raise InputError(f"{output} is one of the scenario's inputs. Give another name for the output.")
    if output.suffix.lower() not in _RUN_SUFFIXES:
        check_map_output(output, geometry, bool(scenario and scenario["places"].value))

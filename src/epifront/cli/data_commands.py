"""The commands for outbreak records."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epifront.cli import options as opt
from epifront.cli.app import command, say, show
from epifront.cli.progress import stage
from epifront.errors import ConvergenceError


def _column(flag: str, what: str) -> Any:
    return Option(flag, metavar="COLUMN", help=f"The column of {what}, if its header does not show it.")


@dataclass(frozen=True)
class RecordOptions:
    table: Annotated[Path, Argument(metavar="TABLE", help="Dated places, as CSV, TSV or xlsx.")]
    origin: Annotated[str | None, Option(metavar="LAT,LON or X,Y", help="Where it began; by default estimated.")] = None
    time: Annotated[str | None, _column("--time", "dates or times")] = None
    x: Annotated[str | None, _column("--x", "x")] = None
    y: Annotated[str | None, _column("--y", "y")] = None
    longitude: Annotated[str | None, _column("--lon", "longitudes")] = None
    latitude: Annotated[str | None, _column("--lat", "latitudes")] = None
    distance: Annotated[str | None, _column("--distance", "distances from the origin")] = None
    cases: Annotated[
        str | None, Option(metavar="COLUMN", help="Counts or results: a zero or a negative is no arrival. Or none.")
    ] = None
    only: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep these rows; may be repeated.")] = None
    places: Annotated[Path | None, Option(metavar="FILE", help="Coordinates by place name.")] = None
    before_present: Annotated[bool, Option("--before-present", help="Times run backwards.")] = False
    all_cases: Annotated[
        bool | None,
        Option("--all-cases/--first-arrivals", help="Keep only the cases that extend the infected area, or every row."),
    ] = None
    reach: Annotated[float | None, Option(metavar="DISTANCE", help="That area is all within this of a case.")] = None
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 03/04/2020.")] = None
    year_first: Annotated[bool, Option("--year-first", help="Read 14-03-15 as 15 March 2014.")] = False
    weeks: Annotated[str | None, Option(metavar="iso or cdc", help="The system in which weeks are numbered.")] = None
    decimal: Annotated[str | None, Option(metavar="point or comma", help="How to read 1,234.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook.")] = None
    length_unit: Annotated[str | None, Option(metavar="UNIT", help="Of x and y, such as km.")] = None
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="Of the times; for dates, of the results.")] = None


@command
def observe(
    records: RecordOptions,
    outputs: Annotated[
        list[Path] | None, opt.output("FILE", "May be repeated. A figure; the rows as .csv or .xlsx; the map as .nc.")
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """The speed and direction of a real front, from dated places."""
    stage("Measuring the front in the records")
    from epifront.present.observation_files import OBSERVATION_SUFFIXES, save_observation

    for output in outputs or []:
        opt.check_output(output, [records.table, records.places], *OBSERVATION_SUFFIXES)
    from epifront.observations.observe import observe as measure
    from epifront.present.observation_text import observation_record, observation_text

    seen = measure(**vars(records))
    for output in outputs or []:
        stage(f"Writing {output}")
        save_observation(seen, output)
    say(json.dumps(observation_record(seen), indent=2) if as_json else observation_text(seen))


@command
def fit(
    source: opt.ModelSource,
    records: RecordOptions,
    free: Annotated[list[str], Option(metavar="D,beta", help="The parameters to fit.")],
    outputs: Annotated[
        list[Path] | None,
        opt.output("FILE", "May be repeated. The model as .toml; a figure; a table as .csv or .xlsx."),
    ] = None,
    method: Annotated[str, Option(metavar="arrivals or speed", help="By simulation, or quickly.")] = "arrivals",
    start: Annotated[str | None, Option(metavar="TIME", help="When it began; by default fitted.")] = None,
    scenario: Annotated[str | None, Option(metavar="FILE", help="A map to simulate on.")] = None,
    initial: opt.Initial = None,
    arrival: Annotated[float | None, Option(metavar="DENSITY", help="Infection has arrived at this.")] = None,
    predict: Annotated[
        Path | None, Option(metavar="TABLE", help="New places, at which to predict the arrival.")
    ] = None,
    bearing: Annotated[
        float | None, Option(metavar="DEGREES", help="With --method speed: fit one straight front that heads this way.")
    ] = None,
    against: Annotated[
        str | None, Option(metavar="diffusion or MODEL", help="Fit this rival too, and say which the records favour.")
    ] = None,
    against_free: Annotated[
        list[str] | None, Option(metavar="D,beta", help="The rival's parameters to fit; by default those of --free.")
    ] = None,
    same_units: Annotated[bool, Option("--same-units", help="Take unknown units to be the same in both.")] = False,
    as_json: opt.AsJson = False,
) -> None:
    """Calibrate a model to dated places."""
    model = source.load()
    from epifront.observations.fitting.fit import fit as calibrate
    from epifront.present.observation_files import FIT_SUFFIXES, save_fit
    from epifront.present.observation_text import fit_text

    for output in outputs or []:
        opt.check_output(
            output, [source.file, records.table, records.places, predict, scenario, against], *FIT_SUFFIXES
        )
    options: dict[str, Any] = {"free": free, "method": method, "start": start, "predict": predict, "arrival": arrival}
    options |= {"scenario": source.scenario(scenario), "initial": opt.assignments("--initial", initial)}
    options |= {"against": against, "against_free": against_free}
    progress = stage("Fitting", counted=False)
    result = calibrate(model, same_units=same_units, bearing=bearing, progress=progress, **options, **vars(records))
    for output in outputs or []:
        stage(f"Writing {output}")
        save_fit(result, output)
    show(result.model, as_json, result, lambda: fit_text(result))
    if not result.converged:
        raise ConvergenceError("the fit has not settled. Free fewer parameters, or give --origin.")

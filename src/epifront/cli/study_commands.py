"""The commands that vary parameters."""

import hashlib
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from epifront.cli import options as opt
from epifront.cli.app import command, show
from epifront.cli.progress import end_progress, stage
from epifront.errors import InputError
from epifront.files import FIGURE_SUFFIXES

if TYPE_CHECKING:
    from epifront.model.model import Model

Range = Annotated[list[str], Option("--vary", metavar="NAME=LO:HI", help="The parameter, and its range.")]
_VARY = (
    "May be repeated. LO:HI:COUNT, with :log if wanted; a list such as 1,2,5; or a distribution: uniform(low,high), "
    "loguniform(low,high), normal(mean,sd), lognormal(median,sd_of_log), triangular(low,mode,high), "
    "gamma(shape,scale), beta(a,b)."
)
_QUANTITIES = "Of R0, linear_speed, speed, kind, peak, width and simulation. By default the first four."


@command
def threshold(
    source: opt.DirectedSource,
    vary: Range,
    where: Annotated[
        str,
        Option(
            metavar="WHAT", help="speed=V (0 halts the front), R0=V, fold, pushed, unstable, pinned or accelerating."
        ),
    ],
    as_json: opt.AsJson = False,
) -> None:
    """The value of a parameter that would halt the front, or change its nature."""
    model = source.load()
    from epifront.present.study_text import threshold_text
    from epifront.studies.threshold import threshold as find_threshold

    progress = stage("Searching for the threshold", counted=False)
    result = find_threshold(model, vary=_varied(vary), where=where, progress=progress)
    show(model, as_json, result, lambda: threshold_text(model, result))


@command
def bifurcation(
    source: opt.DirectedSource,
    vary: Range,
    outputs: Annotated[list[Path] | None, opt.output("FILE", "May be repeated: .png, .svg, .pdf, .csv, .xlsx.")] = None,
    fronts: Annotated[bool, Option("--fronts", help="Continue the fronts too.")] = False,
    shown: Annotated[str | None, Option("--show", metavar="NAME", help="The compartment to draw.")] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Equilibria and fronts along a parameter, with their special points."""
    model = source.load()
    from epifront.present.study_files import BIFURCATION_SUFFIXES, save_bifurcation
    from epifront.present.study_text import bifurcation_text, shown_compartment
    from epifront.studies.bifurcation import bifurcation as find_branches

    shown = shown_compartment(model, shown)
    for output in outputs or []:
        opt.check_output(output, [source.file], *BIFURCATION_SUFFIXES)
    progress = stage("Following the branches", counted=False)
    result = find_branches(model, vary=_varied(vary), fronts=fronts, progress=progress)
    for output in outputs or []:
        stage(f"Writing {output}")
        save_bifurcation(result, output, shown)
    show(model, as_json, result, lambda: bifurcation_text(model, result))


@command
def sweep(
    source: opt.DirectedSource,
    vary: Annotated[list[str] | None, Option("--vary", metavar="NAME=VALUES", help=_VARY)] = None,
    table: Annotated[Path | None, Option(metavar="FILE", help="Points in rows, and parameters in columns.")] = None,
    quantities: Annotated[list[str] | None, Option("--quantity", metavar="A,B", help=_QUANTITIES)] = None,
    outputs: Annotated[
        list[Path] | None, opt.output("FILE", "May be repeated: .csv, .xlsx, .nc, .png, .svg, .pdf.")
    ] = None,
    samples: Annotated[int | None, Option(metavar="N", help="Draws: N(d + 2) points for d parameters.")] = None,
    seed: Annotated[int, Option(metavar="N", help="For the draws.")] = 0,
    exhaustive: Annotated[bool, Option("--exhaustive", help="Start no front from its neighbour's.")] = False,
    store: Annotated[Path | None, Option(metavar="FILE", help="For finished points; by default beside -o.")] = None,
    fresh: Annotated[bool, Option("--fresh", help="Discard what the store holds.")] = False,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    size: Annotated[str | None, Option("--size", metavar="L or LX,LY", help="As for simulate, like the next.")] = None,
    radial: Annotated[bool, Option("--radial", help="A round outbreak.")] = False,
    scenario: Annotated[str | None, Option(metavar="FILE", help="A map.")] = None,
    until: opt.Until = None,
    initial: opt.Initial = None,
    history: opt.History = None,
    boundary: Annotated[str | None, Option(metavar="KIND", help=opt.BOUNDARY_HELP)] = None,
    tolerance: opt.Tolerance = None,
    spacing: Annotated[float | None, Option(metavar="H", help="In the plane: the width of the cells.")] = None,
    as_json: opt.AsJson = False,
) -> None:
    """The same questions at many parameter values. If it is stopped, give the same command again."""
    model, outputs = source.load(), outputs or []
    from epifront.present.study_files import save_sweep
    from epifront.present.study_text import sweep_record, sweep_text
    from epifront.studies.sweeps.sweep import sweep as run_sweep

    simulation = opt.simulation_options(size, until, initial, history, boundary, tolerance)
    simulation |= {"radial": radial, "spacing": spacing, "scenario": source.scenario(scenario)}
    request: dict[str, Any] = {
        "vary": _varied(vary),
        "table": table,
        "quantities": quantities,
        "samples": samples,
        "seed": seed,
    }
    request |= {"simulation": simulation, "exhaustive": exhaustive}
    _check_sweep_outputs(model, source.file, outputs, store, request)
    kept = store or (Path(f"{outputs[0]}.store") if outputs else _passing_store(model, request))
    try:
        progress = stage("Sweeping")
        result = run_sweep(
            model, store=kept, fresh=fresh, workers=workers, scheduler=scheduler, progress=progress, **request
        )
    except KeyboardInterrupt:
        end_progress()
        print("epifront: stopped. The same command goes on from the points that are finished.", file=sys.stderr)
        raise
    for output in outputs:
        stage(f"Writing {output}")
        save_sweep(result, output)
    show(model, as_json, sweep_record(result) if as_json else {}, lambda: sweep_text(model, result))
    if kept and not (store or outputs):
        kept.unlink(missing_ok=True)


def _varied(vary: list[str] | None) -> dict[str, str]:
    found = opt.assignments("--vary", vary)
    if len(found) < len(vary or ()):
        raise InputError("--vary: a parameter is given twice. Remove one.")
    return found


def _check_sweep_outputs(
    model: "Model", source: str, outputs: list[Path], store: Path | None, request: dict[str, Any]
) -> None:
    from epifront.present.study_files import SWEEP_SUFFIXES

    for output in outputs:
        opt.check_output(output, [source], *SWEEP_SUFFIXES)
        if any(other and other.resolve() == output.resolve() for other in (request["table"], store)):
            raise InputError(f"{output} is the sweep's table or its store. Give another name for the output.")
        if output.suffix.lower() in FIGURE_SUFFIXES:
            from epifront.present.sweep_figures import check_drawable
            from epifront.studies.sweeps.design import design

            plan = design(model, request["vary"], request["table"], request["samples"], request["seed"], 8)
            check_drawable(sum(len(set(values)) > 1 for values in plan.points.T), plan.kind == "draws")


def _passing_store(model: "Model", request: dict[str, Any]) -> Path | None:
    """With no output to stand beside, the points wait in the cache until the sweep is done."""
    from epifront.cache_folder import cache_roots
    from epifront.model.model import DEFAULT_BEARING, bearing_of, plain_toml

    turned = [] if bearing_of(model) == DEFAULT_BEARING else [bearing_of(model)]
    digest = hashlib.sha256(json.dumps([plain_toml(model), request, *turned], default=str).encode()).hexdigest()
    return next((folder / f"sweep-{digest[:20]}.store" for folder in cache_roots()), None)

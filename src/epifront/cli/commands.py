"""The commands. Each imports what it needs, so that --help and errors in options come at once."""

import json
from pathlib import Path
from typing import Annotated

import typer

from epifront.cli import options as opt
from epifront.cli.app import command, say, show
from epifront.cli.progress import stage
from epifront.errors import InputError


@command
def report(
    source: opt.DirectedSource,
    output: Annotated[Path | None, opt.output("FILE.html", "Where to write it; by default the model's name.")] = None,
    size: opt.Size = None,
    until: opt.Until = None,
    initial: opt.Initial = None,
    history: opt.History = None,
    boundary: opt.Boundary = "no-flux",
    tolerance: opt.Tolerance = None,
    as_json: opt.AsJson = False,
) -> None:
    """Write one page that says whether it spreads, and how fast."""
    from epifront.present.second_process import second_process

    with second_process("epifront.present.runs", "epifront.simulation.solving", "numba") as delegate:
        model = source.load()
        simulation = opt.simulation_options(size, until, initial, history, boundary, tolerance)
        output = output or Path(f"{Path(source.file).stem}.html")
        opt.check_output(output, [source.file], ".html", ".htm")
        from epifront.present.runs import Runs

        # The runs begin before the rest is imported.
        runs = Runs(model, simulation, delegate)
        from epifront.present.answer import answer, answer_text
        from epifront.present.records import findings_record
        from epifront.present.report import write_report

        findings = write_report(runs, output, stage)
    if findings.analysis is None and findings.run is None:
        raise findings.failures["simulation"]
    record = {"report": str(output), "answer": answer(findings).headline} | findings_record(findings)
    show(model, as_json, record, lambda: answer_text(findings, ("Report", str(output))))


@command
def analyze(
    source: opt.ModelSource,
    as_json: opt.AsJson = False,
) -> None:
    """Equilibria, their stability, R0 and the growth rate."""
    model = source.load()
    from epifront.periodic.analysis import analyze as run_analysis
    from epifront.present.text import analysis_text

    stage("Finding the equilibria and their stability")
    analysis = run_analysis(model)
    show(model, as_json, analysis, lambda: analysis_text(model, analysis))


@command
def reproduce(
    output: Annotated[Path, opt.output("FOLDER", "Where to write the page, the figures and their data.")],
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]", help="treatment-sir, relapse-seir, saturated-sirs or delayed-sir; by default all."
        ),
    ] = None,
    settings: opt.Settings = None,
    as_json: opt.AsJson = False,
) -> None:
    """Recompute the four papers, and compare with what they print."""
    from epifront.papers.replication import reproduce as run_papers
    from epifront.papers.replication import summary

    progress = stage("Reproducing")
    record = run_papers(output, paper=paper, parameters=opt.assignments("--set", settings), progress=progress)
    say(json.dumps(record, indent=2) if as_json else summary(record, output))


@command
def models(
    changes: opt.ModelChanges,
    source: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Print this model's file, or convert SBML.")
    ] = None,
    output: Annotated[Path | None, opt.output("FILE.toml", "Write it to a new file instead.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: opt.AsJson = False,
) -> None:
    """List the built-in models, or write one out to start from."""
    from epifront.files import write_text
    from epifront.model.catalogue import builtin_models
    from epifront.simulation.maps.scenario import builtin_scenarios

    titles, scenarios = builtin_models(), builtin_scenarios()
    if source is None:
        if output or changes != opt.ModelChanges():
            raise InputError("name the model to write, as in: epifront models seir -o mine.toml")
        listing = [{"name": name, "title": title} for name, title in titles.items()]
        lines = [f"{name:<{max(map(len, titles))}}  {title}" for name, title in titles.items()]
        hint = f"\nScenarios, for simulate: {', '.join(scenarios)}"
        hint += "\nWrite one out to edit with: epifront models NAME -o mine.toml"
        say(
            json.dumps({"models": listing, "scenarios": list(scenarios)}, indent=2)
            if as_json
            else "\n".join([*lines, hint])
        )
        return
    text = scenarios[source] if source in scenarios and changes == opt.ModelChanges() else changes.text(source)
    if output:
        if output.exists() and not force:
            raise InputError(f"{output} already exists. Give another name, or pass --force to replace it.")
        write_text(output, text.replace(f" {source}.toml", f" {output.name}", 1))
    record = {"name": source, "text": text, "file": output and str(output)}
    say(json.dumps(record, indent=2) if as_json else f"Wrote {output}" if output else text.rstrip())

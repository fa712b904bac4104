"""`report`: one self-contained page that says whether the disease spreads, and how fast."""

import json
from collections.abc import Callable
from typing import Any

import xarray as xr
from jinja2 import Template
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.files import PathLike, check_suffix, check_writable, write_text
from epifront.local.dynamics import local_dynamics
from epifront.model.model import Model, facing, system_of
from epifront.periodic.dynamics import steady_form
from epifront.present import latex, mathml, numbers, run_figures, study_text, text, wave_figures, wave_text
from epifront.present.answer import answer, simulated_speed
from epifront.present.dispersion import dispersion_panels
from epifront.present.distribution_figures import distribution_panels
from epifront.present.findings import Findings, analysed
from epifront.present.outline_figure import outline_figure
from epifront.present.pages import page_environment
from epifront.present.panels import flat_figure, panels_figure, wide_figure
from epifront.present.periodic import analysis_text, front_text, kinds, words
from epifront.present.periodic.dispersion import periodic_edge_panel
from epifront.present.periodic.forcing import forcing_panels
from epifront.present.periodic.front_figures import course_panels
from epifront.present.periodic.states import TITLES, compartments_in_states, states_kind, states_panel, states_panels
from epifront.present.phase import phase_panel
from epifront.present.runs import Runs
from epifront.present.sensitivity_figures import effects, sensitivity_figure
from epifront.present.style import data_uri, left_out, styled
from epifront.simulation.progress import Stages
from epifront.sources import ModelLike, as_model
from epifront.version import __version__
from epifront.waves.periodic.profile import PeriodicWave
from epifront.waves.verification import verifying_run

Drawings = dict[str, Callable[[], Figure]]


def report(model: ModelLike, path: PathLike, *, bearing: float | None = None, **simulation: Any) -> Findings:
    """Write one HTML page that says whether the disease spreads, how fast, and what would slow it.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    path : str or path
        The page, whose name ends in .html.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.
    **simulation
        Arguments of `simulate` for the run on a line, such as `size`, `until` and `initial`.

    Returns
    -------
    Findings
        A part that cannot be computed is explained on the page, and listed in its `failures`.

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.report("fisher-kpp", "report.html")
    >>> found.front.kind, found.failures
    ('pulled', {})
    """
    model = as_model(model)
    check_suffix(path, ".html", ".htm")
    check_writable(path)
    progress = simulation.pop("progress", None)
    return write_report(Runs(facing(model, bearing), simulation), path, lambda _: progress)


def write_report(runs: Runs, path: PathLike, stage: Stages) -> Findings:
    def orbits() -> list[Array]:
        stage("Simulating the well-mixed model")
        found = runs.orbits()
        stage("Drawing the figures")
        return found

    def final_run() -> xr.Dataset:
        run, front = runs.on_a_line(progress := stage("Simulating")), findings.front
        return verifying_run(runs.model, front, progress, run) if front and runs.are_default else run

    with threadpool_limits(1):
        findings = analysed(runs.model, stage)
        stage("Drawing the figures")
        figures, template = _figures(findings, _analysis_drawings(findings, orbits)), _template(runs.model)
        findings.run = findings.attempt("simulation", final_run)
        stage("Drawing the simulation")
        figures |= _figures(findings, _run_drawings(findings))
    stage("Writing the page")
    write_text(path, _page(template, findings, figures))
    return findings


def drawings(findings: Findings) -> Drawings:
    """The figures that these findings allow, by name."""
    found = _analysis_drawings(findings, lambda: None) | _run_drawings(findings)
    # The report lays these bars out itself, so that descriptions wrap.
    if (slopes := findings.sensitivity) and (slopes.speed, slopes.R0) != (None, None):
        found["sensitivity_figure"] = lambda: sensitivity_figure(findings.model, slopes)
    return found


def _analysis_drawings(findings: Findings, orbits: Callable[[], list[Array] | None]) -> Drawings:
    model, analysis = findings.model, findings.analysis
    drawings: Drawings = {}
    if model.kernels or model.delays:
        drawings["distributions"] = lambda: panels_figure(distribution_panels(Numerics(model)))
    if wave := findings.wave:
        drawings["profile"] = lambda: wave_figures.profile_figure(model, wave.profile)
    if (outline := findings.outline) and outline.x:
        drawings["outline_figure"] = lambda: outline_figure(model, outline)
    if spectrum := findings.spectrum:
        drawings["spectrum_figure"] = lambda: wave_figures.spectrum_figure(model, spectrum)
    if kinds.periods_in(model):
        drawings |= _periodic_drawings(findings)
    elif analysis:
        dynamics = local_dynamics(steady_form(model))
        drawings["phase"] = lambda: wide_figure(phase_panel(dynamics, analysis, orbits()))
        drawings["dispersion"] = lambda: panels_figure(dispersion_panels(dynamics, analysis))
    return drawings


def _run_drawings(findings: Findings) -> Drawings:
    model, run = findings.model, findings.run
    if run is None:
        return {}
    # The figures of a run compare the speeds of its own leading side.
    linear, front = (None, None) if findings.is_opposite_in_run else (findings.linear, findings.front)
    least = linear.speed if linear else None
    drawings: Drawings = {
        "snapshots": lambda: run_figures.snapshots(model, run),
        "space_time": lambda: run_figures.space_time(model, run, least),
    }
    if "acceleration" in run.attrs:
        drawings["position"] = lambda: run_figures.position_history(model, run)
    if simulated_speed(findings):
        true = front.speed if front and front.kind in ("pushed", "bistable") else None
        speeds = {label: speed for label, speed in (("linear speed", least), ("computed front", true)) if speed}
        drawings["speed"] = lambda: run_figures.speed_history(model, run, speeds)
    return drawings


def _periodic_drawings(findings: Findings) -> Drawings:
    model, analysis, wave = findings.model, findings.analysis, findings.wave
    drawings: Drawings = {}
    if rates := forcing_panels(model):
        drawings["forcing"] = lambda: flat_figure(rates)
    if isinstance(wave, PeriodicWave) and kinds.shown_course(wave.through_period):
        averaged = findings.front.averaged_speed if findings.front else None
        drawings["course"] = lambda: panels_figure(course_panels(model, wave, averaged, analysis))
    if analysis and kinds.is_averaged(model):
        drawings["states"] = lambda: flat_figure(states_panels(model, analysis))
    elif analysis:
        drawings["states"] = lambda: wide_figure(states_panel(model, analysis))
    if findings.linear and findings.linear.decay_rate:
        drawings["dispersion"] = lambda: wide_figure(periodic_edge_panel(model))
    return drawings


def _figures(findings: Findings, chosen: Drawings) -> dict[str, str | None]:
    def drawn(name: str, draw: Callable[[], Figure]) -> str | None:
        return findings.attempt(name, lambda: data_uri(draw()))

    with styled():
        return {name: drawn(name, draw) for name, draw in chosen.items()}


def _template(model: Model) -> Template:
    environment = page_environment()
    environment.filters |= {"number": numbers.number, "root": numbers.root, "state": numbers.state}
    environment.filters |= {"math": mathml.expression, "from_json": json.loads}
    environment.filters["prose"] = lambda text: mathml.prose(text, ["R0", *model.compartments])
    # Compiled now, while the run goes on, rather than when the page includes them.
    for part in ("equations.html", "report-sensitivity.html", "report.css"):
        environment.get_template(part)
    return environment.get_template("report.html")


def _page(template: Template, findings: Findings, figures: dict[str, str | None]) -> str:
    return template.render(
        vars(findings),
        answer=answer(findings),
        measured=simulated_speed(findings),
        figures=figures,
        halved=findings.run is not None and run_figures.is_shown_halved(findings.run),
        units=numbers.Units(findings.model),
        effects=effects(findings.sensitivity) if findings.sensitivity else None,
        has_close_up=bool(
            findings.wave
            and not kinds.periods_in(findings.model)
            and wave_figures.close_up(findings.model, findings.wave.profile)
        ),
        latex=latex.equations(findings.model),
        left_out=left_out,
        compartments_in_states=compartments_in_states,
        with_error=numbers.with_error,
        periods=(periods := kinds.periods_in(findings.model)),
        is_averaged=kinds.is_averaged(findings.model),
        has_sides=kinds.has_sides(findings.model),
        is_made_steady=bool(findings.analysis and not periods and not system_of(findings.model).is_autonomous),
        states_kind=states_kind(findings.model) if periods and findings.analysis else None,
        states_titles=TITLES,
        periodic_analysis=analysis_text,
        periodic_front=front_text,
        words=words,
        mathml=mathml,
        study_text=study_text,
        text=text,
        wave_text=wave_text,
        version=__version__,
    )

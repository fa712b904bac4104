"""Models as typeset equations, and results as short tables and as plots."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from epifront.display import model_of
from epifront.errors import InputError
from epifront.local.analysis import Analysis
from epifront.model.model import Model
from epifront.observations.fitting.result import Fit
from epifront.observations.observe import Observation
from epifront.present import (
    bounds_figures,
    bounds_text,
    mathml,
    observation_figures,
    observation_text,
    run_text,
    study_figures,
    study_text,
    text,
    wave_figures,
    wave_text,
)
from epifront.present.answer import answer_text
from epifront.present.findings import Findings
from epifront.present.local_figures import analysis_panel, linear_panel
from epifront.present.pages import page_environment
from epifront.present.panels import plot_panel
from epifront.present.records import run_record
from epifront.present.run_figures import plot_run
from epifront.present.sensitivity_figures import plot_sensitivity
from epifront.present.sweep_figures import plot_sweep
from epifront.simulation.cf import as_computed
from epifront.sources import loads
from epifront.studies.bifurcation import Bifurcation
from epifront.studies.sensitivity import Sensitivity
from epifront.studies.threshold import Threshold
from epifront.waves.bounds.result import Bounds
from epifront.waves.linear import LinearSpeed
from epifront.waves.orbit import Orbit
from epifront.waves.periodic.profile import PeriodicWave
from epifront.waves.profile import Wave
from epifront.waves.result import Front
from epifront.waves.spectrum import Spectrum

# By the result's class, or a Dataset's format. Each takes the model and the result.
_TEXTS: dict[type | str, Callable[[Any, Any], text.Page]] = {
    Analysis: text.analysis_text,
    LinearSpeed: wave_text.linear_text,
    Front: wave_text.front_text,
    Wave: wave_text.wave_text,
    PeriodicWave: wave_text.wave_text,
    Orbit: wave_text.orbit_text,
    Spectrum: wave_text.spectrum_text,
    Bounds: bounds_text.bounds_text,
    Findings: lambda _, findings: answer_text(findings),
    Sensitivity: study_text.sensitivity_text,
    Threshold: study_text.threshold_text,
    Bifurcation: study_text.bifurcation_text,
    Observation: lambda _, seen: observation_text.observation_text(seen),
    Fit: lambda _, fit: observation_text.fit_text(fit),
    "epifront run": lambda model, run: run_text.run_text(model, run_record(run)),
    "epifront sweep": study_text.sweep_text,
}
_PLOTS: dict[type | str, Callable[..., Axes]] = {
    Analysis: lambda model, analysis, axes: plot_panel(analysis_panel(model, analysis), axes),
    LinearSpeed: lambda model, _, axes: plot_panel(linear_panel(model), axes),
    Front: lambda model, front, axes: wave_figures.plot_profile(model, front.profile, axes),
    Wave: lambda model, wave, axes: wave_figures.plot_profile(model, wave.profile, axes),
    PeriodicWave: lambda model, wave, axes: wave_figures.plot_profile(model, wave.profile, axes),
    Orbit: lambda model, orbit, axes: wave_figures.plot_profile(model, orbit.profile, axes),
    Spectrum: wave_figures.plot_spectrum,
    Bounds: bounds_figures.plot_bounds,
    Findings: lambda _, found, axes: plot(found.wave or found.analysis or found.run.epifront, axes),
    Sensitivity: plot_sensitivity,
    Threshold: study_figures.plot_threshold,
    Bifurcation: study_figures.plot_bifurcation,
    Observation: lambda _, seen, axes: observation_figures.plot_observation(seen, axes),
    Fit: lambda _, fit, axes: observation_figures.plot_residuals(fit, axes),
    "epifront run": plot_run,
    "epifront profile": wave_figures.plot_profile,
    "epifront sweep": lambda _, *given, **options: plot_sweep(*given, **options),
}


def _parts(result: Any) -> tuple[type | str, Any, Any]:
    """Its kind, its model, and the result itself."""
    if not hasattr(result, "dataset"):
        return type(result), model_of(result), result
    if result.dataset.attrs.get("format") not in _PLOTS:
        raise InputError("this Dataset is not a run, a profile or a sweep from epifront. Plot one of its variables.")
    if any(variable.dtype.kind in "mM" for variable in result.dataset.variables.values()):
        raise InputError("xarray has turned this Dataset's times into durations. Open it with decode_timedelta=False.")
    kind, model, dataset = result.dataset.attrs["format"], loads(result.dataset.attrs["model"]), result.dataset
    if kind == "epifront run" and not {"t", "x", *model.compartments} <= {*dataset.dims, *dataset.data_vars}:
        raise InputError("this is only a part of a run. Use the whole, or xarray's own plot of one variable.")
    return kind, model, as_computed(dataset.copy())


def as_html(result: Any) -> str:
    environment = page_environment()
    if isinstance(result, Model):
        return environment.get_template("notebook-model.html").render(model=result, mathml=mathml)
    kind, model, result = _parts(result)
    if kind not in _TEXTS:
        return str(result._repr_html_())
    return environment.get_template("notebook-result.html").render(page=_TEXTS[kind](model, result))


def plot(result: Any, axes: Axes | None, *args: Any, **options: Any) -> Axes:
    kind, model, result = _parts(result)
    return _PLOTS[kind](model, result, axes, *args, **options)

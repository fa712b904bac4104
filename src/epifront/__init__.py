"""Will this disease spread through space, and how fast?

The names in `__all__` are the public interface. They load on first use, so that `epifront --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epifront.accessor import add_accessor_to_xarray as _add_accessor_to_xarray
from epifront.display import present_with as _present_with
from epifront.errors import BlowUpError, ConvergenceError, EpifrontError, InputError, ModelWarning, OlderResultsWarning
from epifront.version import __version__

if TYPE_CHECKING:
    from epifront.local.analysis import Analysis, Equilibrium
    from epifront.model.catalogue import builtin_models
    from epifront.model.model import Model
    from epifront.observations.fitting.fit import fit
    from epifront.observations.fitting.result import Fit
    from epifront.observations.observe import Observation, observe
    from epifront.papers.replication import reproduce
    from epifront.periodic.analysis import analyze
    from epifront.present.findings import Findings
    from epifront.present.map_files import save_map
    from epifront.present.observation_files import save_fit, save_observation
    from epifront.present.report import report
    from epifront.present.study_files import save_bifurcation, save_sweep
    from epifront.simulation.run import simulate
    from epifront.simulation.storage import open_run, save_run
    from epifront.sources import load, loads
    from epifront.studies.bifurcation import Bifurcation, bifurcation
    from epifront.studies.sensitivity import Sensitivity, sensitivity
    from epifront.studies.sweeps.dataset import open_sweep
    from epifront.studies.sweeps.sweep import sweep
    from epifront.studies.threshold import Threshold, threshold
    from epifront.waves.bounds.result import Bounds, bounds
    from epifront.waves.front import find_front
    from epifront.waves.heteroclinic import find_wave
    from epifront.waves.linear import LinearSpeed, linear_speed
    from epifront.waves.orbit import Orbit, shoot_wave
    from epifront.waves.profile import Wave
    from epifront.waves.result import Front
    from epifront.waves.spectrum import Spectrum, spectrum
    from epifront.waves.storage import save_profile

_HOMES = {
    "Analysis": "local.analysis",
    "Bifurcation": "studies.bifurcation",
    "Bounds": "waves.bounds.result",
    "Equilibrium": "local.analysis",
    "Findings": "present.findings",
    "Fit": "observations.fitting.result",
    "Front": "waves.result",
    "LinearSpeed": "waves.linear",
    "Model": "model.model",
    "Observation": "observations.observe",
    "Orbit": "waves.orbit",
    "Sensitivity": "studies.sensitivity",
    "Spectrum": "waves.spectrum",
    "Threshold": "studies.threshold",
    "Wave": "waves.profile",
    "analyze": "periodic.analysis",
    "bifurcation": "studies.bifurcation",
    "bounds": "waves.bounds.result",
    "builtin_models": "model.catalogue",
    "find_front": "waves.front",
    "find_wave": "waves.heteroclinic",
    "fit": "observations.fitting.fit",
    "linear_speed": "waves.linear",
    "load": "sources",
    "loads": "sources",
    "observe": "observations.observe",
    "open_run": "simulation.storage",
    "open_sweep": "studies.sweeps.dataset",
    "report": "present.report",
    "reproduce": "papers.replication",
    "save_bifurcation": "present.study_files",
    "save_fit": "present.observation_files",
    "save_map": "present.map_files",
    "save_observation": "present.observation_files",
    "save_profile": "waves.storage",
    "save_run": "simulation.storage",
    "save_sweep": "present.study_files",
    "sensitivity": "studies.sensitivity",
    "shoot_wave": "waves.orbit",
    "simulate": "simulation.run",
    "spectrum": "waves.spectrum",
    "sweep": "studies.sweeps.sweep",
    "threshold": "studies.threshold",
}

__all__ = [
    "Analysis",
    "Bifurcation",
    "BlowUpError",
    "Bounds",
    "ConvergenceError",
    "EpifrontError",
    "Equilibrium",
    "Findings",
    "Fit",
    "Front",
    "InputError",
    "LinearSpeed",
    "Model",
    "ModelWarning",
    "Observation",
    "OlderResultsWarning",
    "Orbit",
    "Sensitivity",
    "Spectrum",
    "Threshold",
    "Wave",
    "__version__",
    "analyze",
    "bifurcation",
    "bounds",
    "builtin_models",
    "find_front",
    "find_wave",
    "fit",
    "linear_speed",
    "load",
    "loads",
    "observe",
    "open_run",
    "open_sweep",
    "report",
    "reproduce",
    "save_bifurcation",
    "save_fit",
    "save_map",
    "save_observation",
    "save_profile",
    "save_run",
    "save_sweep",
    "sensitivity",
    "shoot_wave",
    "simulate",
    "spectrum",
    "sweep",
    "threshold",
]


_present_with(lambda: import_module("epifront.present.notebook"))
_add_accessor_to_xarray()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epifront' has no attribute {name!r}")
    return getattr(import_module(f"epifront.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

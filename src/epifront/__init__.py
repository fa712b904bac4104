"""Will this disease spread through space, and how fast?

The names in `__all__` are the public interface. They load on first use, so that `epifront --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epifront.errors import BlowUpError, ConvergenceError, EpifrontError, InputError
from epifront.version import __version__

if TYPE_CHECKING:
    from epifront.local.analysis import analyze
    from epifront.model.catalogue import builtin_models
    from epifront.model.loading import load
    from epifront.model.model import Model
    from epifront.present.report import report
    from epifront.simulation.run import simulate
    from epifront.simulation.storage import open_run, save_run
    from epifront.waves.linear import linear_speed

_HOMES = {
    "Model": "model.model",
    "analyze": "local.analysis",
    "builtin_models": "model.catalogue",
    "linear_speed": "waves.linear",
    "load": "model.loading",
    "open_run": "simulation.storage",
    "report": "present.report",
    "save_run": "simulation.storage",
    "simulate": "simulation.run",
}

__all__ = [
    "BlowUpError",
    "ConvergenceError",
    "EpifrontError",
    "InputError",
    "Model",
    "__version__",
    "analyze",
    "builtin_models",
    "linear_speed",
    "load",
    "open_run",
    "report",
    "save_run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epifront' has no attribute {name!r}")
    return getattr(import_module(f"epifront.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

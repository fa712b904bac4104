"""Everything a report needs, each part computed on its own so that one failure leaves the rest."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import xarray as xr

from epifront.errors import EpifrontError
from epifront.local.analysis import Analysis, analyze
from epifront.model.model import Model
from epifront.simulation.run import check_options, simulate
from epifront.waves.linear import LinearSpeed, linear_speed

Result = TypeVar("Result")


@dataclass
class Findings:
    """A part that could not be computed is None, and `failures` holds its error by the part's name."""

    model: Model
    analysis: Analysis | None = None
    linear: LinearSpeed | None = None
    run: xr.Dataset | None = None
    failures: dict[str, EpifrontError] = field(default_factory=dict)

    def attempt(self, part: str, compute: Callable[[], Result]) -> Result | None:
        try:
            return compute()
        except EpifrontError as error:
            self.failures[part] = error
        except Exception as error:
            self.failures[part] = EpifrontError(
                f"an internal fault ({type(error).__name__}: {error}). Please report it."
            )
        return None


def gather(model: Model, **simulation: Any) -> Findings:
    check_options(model, **simulation)
    findings = Findings(model)
    findings.analysis = findings.attempt("analysis", lambda: analyze(model))
    findings.linear = findings.attempt("linear", lambda: linear_speed(model))
    findings.run = findings.attempt("simulation", lambda: simulate(model, **simulation))
    return findings

"""Results as strict JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.local.analysis import large_outbreak_reason, named_state
from epifront.local.landscape import landscape
from epifront.model.model import Model
from epifront.waves.linear import LinearSpeed

if TYPE_CHECKING:
    import xarray as xr

    from epifront.present.findings import Findings


def plain_data(value: Any) -> Any:
    """Only what JSON holds: a number that is not finite becomes null, and a complex one a pair."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain_data(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.generic | np.ndarray):
        return plain_data(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, complex):
        return plain_data({"real": value.real, "imag": value.imag})
    return None if isinstance(value, float) and not math.isfinite(value) else value


def model_record(model: Model) -> dict[str, Any]:
    return {"model": model.name, "parameters": model.parameters, "units": model.units}


def speed_record(model: Model, linear: LinearSpeed) -> dict[str, Any]:
    land = landscape(model)
    risk = None if linear.speed else large_outbreak_reason(land)
    no_front = (
        not linear.speed and not land.free.linearisation.explosive and not (risk and land.numerics.diffusion.any())
    )
    if linear.speed:
        note = "This is the linear speed, a lower bound: the true front may be faster. Use simulate to measure it."
    else:
        note = f"There is no linear spreading: {linear.reason}."
        note += f" But {risk}. Use simulate to look for a front." if risk and not no_front else ""
    return {
        "speed": linear.speed or None,
        "speed_error": None,
        "kind": "none" if no_front else None,
        "lower_bound": bool(linear.speed),
        "linear_speed": linear.speed,
        "linear_speed_error": linear.error,
        "decay_rate": linear.decay_rate,
        "ahead": named_state(land, land.free.state),
        "behind": None,
        "fronts": [],
        "notes": [note, *land.free.warnings],
    }


def run_record(run: "xr.Dataset") -> dict[str, Any]:
    from epifront.simulation.run import final_state

    facts = ("front_speed", "front_speed_error", "field_error", "size", "spacing", "steps", "boundary")
    return {name: run.attrs[name] for name in facts} | {
        "until": run["t"].values[-1],
        "initial": json.loads(run.attrs["initial"]),
        "converged": bool(run.attrs["converged"]),
        "final": final_state(run),
        "warnings": run.attrs["warnings"].splitlines(),
    }


def findings_record(findings: "Findings") -> dict[str, Any]:
    """The records of the other commands, each null if its part failed."""
    return {
        "analysis": findings.analysis,
        "speed": findings.linear and speed_record(findings.model, findings.linear),
        "simulation": None if findings.run is None else run_record(findings.run),
        "failures": {part: str(error) for part, error in findings.failures.items()},
    }

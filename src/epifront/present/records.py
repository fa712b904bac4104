"""Results as strict JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.model.model import Model

if TYPE_CHECKING:
    import xarray as xr

    from epifront.present.findings import Findings
    from epifront.waves.result import Front


def plain_data(value: Any) -> Any:
    """Only what JSON holds: a number that is not finite becomes null, and a complex one a pair."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain_data(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.name[0] != "_"
        }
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


def front_record(front: "Front") -> dict[str, Any]:
    record = plain_data(front)
    for listed in record["fronts"]:
        for key in ("fronts", "verification", "opposite_speed", "opposite_speed_error", "opposite_kind", "washed_away"):
            del listed[key]
    return record


def run_record(run: "xr.Dataset") -> dict[str, Any]:
    from epifront.simulation.final_state import final_state
    from epifront.simulation.trust import trust_record

    facts = ("front_speed", "front_speed_error", "field_error", "size", "spacing", "steps", "boundary")
    return (
        {name: run.attrs[name] for name in facts}
        | {
            "geometry": run.attrs["geometry"],
            # Runs of the first release have none of these.
            "opposite_front_speed": run.attrs.get("opposite_front_speed", float("nan")),
            "opposite_front_speed_error": run.attrs.get("opposite_front_speed_error", float("nan")),
            "bearing": run.attrs.get("bearing"),
            "drifts": bool(run.attrs.get("drifts")),
            "stands_still": bool(run.attrs.get("stands_still")),
            "accelerates": bool(run.attrs.get("accelerates")),
            "acceleration": json.loads(run.attrs.get("acceleration", "null")),
            "until": run["t"].values[-1],
            "initial": json.loads(run.attrs["initial"]),
            "converged": bool(run.attrs["converged"]),
            "final": final_state(run),
            "warnings": run.attrs["warnings"].splitlines(),
        }
        | trust_record(run)
        | (_plane_record(run) if "y" in run.dims else {})
    )


def _plane_record(run: "xr.Dataset") -> dict[str, Any]:
    from epifront.simulation.labels import named

    return {name: run.attrs[name] for name in ("arrival_level", "arrival_error")} | {
        "size": run.attrs["size"].tolist(),
        "front_speeds": json.loads(run.attrs["front_speeds"]),
        "reached": float(named(run, "arrival_time").count() / named(run, "peak").count()),
        "places": json.loads(run.attrs.get("places", "[]")),
        "distortion": run.attrs.get("distortion"),
        "resumed": run.encoding.get("resumed", False),
    }


def findings_record(findings: "Findings") -> dict[str, Any]:
    """The records of the other commands, each null if its part failed."""
    return {
        "analysis": findings.analysis,
        "speed": findings.front and front_record(findings.front),
        "profile": findings.wave,
        "spectrum": findings.spectrum,
        "sensitivity": findings.sensitivity,
        "outline": findings.outline,
        "simulation": None if findings.run is None else run_record(findings.run),
        "failures": {part: str(error) for part, error in findings.failures.items()},
    }

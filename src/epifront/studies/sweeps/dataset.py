"""A finished sweep as an xarray Dataset, and what its attributes say about its variables."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from epifront.accessor import with_accessor
from epifront.arrays import Array
from epifront.files import PathLike
from epifront.local.kernel_shapes import depends_on_bearing, may_drift
from epifront.model.model import DEFAULT_BEARING
from epifront.model.provenance import provenance
from epifront.simulation.cf import with_cf_labels
from epifront.simulation.storage import open_stored
from epifront.studies.sweeps.design import Design
from epifront.studies.sweeps.evaluation import Row
from epifront.studies.sweeps.study import Study, arrival_column

FORMAT, FORMAT_VERSION = "epifront sweep", 1
TEXTS = ("kind", "regime", "failure")
# Where there is no front, these count as 0. Each has a flag for where it is missing because the front accelerates.
FRONT_SPEEDS = {"speed": "accelerates", "opposite_speed": "opposite_accelerates", "linear_speed": "accelerates"}
FLAGS = tuple(dict.fromkeys(FRONT_SPEEDS.values()))
_SPEEDS = (*FRONT_SPEEDS, "simulated_speed", "opposite_simulated_speed")


def _columns(study: Study, rows: list[Row]) -> list[str]:
    paired = [quantity for quantity in study.quantities if quantity not in ("kind", "simulation")]
    if "speed" in paired and may_drift(study.model):
        paired.insert(paired.index("speed") + 1, "opposite_speed")
    if "simulation" in study.quantities:
        paired.append("simulated_speed")
    names = [name for quantity in paired for name in (quantity, f"{quantity}_error")]
    if "kind" in study.quantities:
        names += ["kind", "regime"]
    names += [flag for flag in FLAGS if any(flag in row for row in rows)]
    others = dict.fromkeys(name for row in rows for name in row) if "simulation" in study.quantities else {}
    places = study.simulation.get("scenario", {}).get("places", {})
    arrivals = [name for arrival in map(arrival_column, places) for name in (arrival, f"{arrival}_error")]
    rest = [name for name in others if name not in (*names, *arrivals, "failure")]
    return [*dict.fromkeys([*names, *rest, *arrivals]), "failure"]


def _units(study: Study, column: str) -> dict[str, str]:
    length, time, name = *map(study.model.units.get, ("length", "time")), column.removesuffix("_error")
    unit = f"{length}/{time}" if name in _SPEEDS and length and time else length if name == "width" else None
    unit = time if name == "until" or name.startswith("arrival_") else unit
    return {"units": unit} if unit else {}


def sweep_dataset(study: Study, design: Design, rows: list[Row]) -> xr.Dataset:
    """A name of ours gains underscores if a varied parameter has it."""

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in design.names else name

    values = {
        name: np.array([row.get(name, "") for row in rows], dtype=object)
        if name in TEXTS
        else np.array([row.get(name, 0.0 if name in FLAGS else np.nan) for row in rows], dtype=float)
        for name in _columns(study, rows)
    }
    coordinates: dict[str, Any]
    if design.kind == "grid":
        dims, coordinates = design.names, dict(zip(design.names, design.axes, strict=True))
    else:
        dims = [unused("point")]
        coordinates = {name: (dims, column) for name, column in zip(design.names, design.points.T, strict=True)}
    shape = [len(axis) for axis in design.axes] or [len(rows)]
    variables = {unused(name): (dims, column.reshape(shape), _units(study, name)) for name, column in values.items()}
    notes, summary = list(design.notes), {}
    if design.kind == "draws":
        summary = _summary(design, values, notes)
    attributes = provenance(study.model, FORMAT, FORMAT_VERSION) | {
        "design": design.kind,
        "varied": json.dumps(design.names),
        "columns": json.dumps({name: unused(name) for name in values}),
        "simulation": json.dumps(dict(study.simulation), default=str),
        "samples": design.samples,
        "intervals": json.dumps(summary.get("intervals", {})),
        "sobol": json.dumps(summary.get("sobol", {})),
        "notes": "\n".join(notes),
    }
    if depends_on_bearing(study.model) or study.bearing != DEFAULT_BEARING:
        attributes["bearing"] = study.bearing
    return with_accessor(with_cf_labels(xr.Dataset(variables, coordinates, attributes)))


def _summary(design: Design, columns: dict[str, Array], notes: list[str]) -> dict[str, Any]:
    from epifront.studies.sweeps.uncertainty import interval, sobol

    found: dict[str, Any] = {"intervals": {}, "sobol": {}}
    for name, values in columns.items():
        if name in (*TEXTS, *FLAGS, "until") or name.endswith("_error"):
            continue
        endless = columns.get(FRONT_SPEEDS.get(name, ""), np.zeros(len(values))) > 0
        if share := endless[: 2 * design.samples].mean():
            notes.append(f"In {share:.1%} of the draws the front accelerates, beyond any {name.replace('_', ' ')}.")
        if name in FRONT_SPEEDS and (still := np.isnan(values) & (columns["failure"] == "") & ~endless).any():
            values = np.where(still, 0.0, values)
            share = still[: 2 * design.samples].mean()
            notes.append(f"In {share:.1%} of the draws there is no {name.replace('_', ' ')}, which counts as 0.")
        found["intervals"][name], found["sobol"][name] = (span := interval(design, values)), sobol(design, values)
        if span and span["missing"]:
            notes.append(f"The figures for {name} leave out the {span['missing']:.1%} of draws that have none.")
    return found


def column(sweep: xr.Dataset, name: str) -> xr.DataArray | None:
    columns = json.loads(sweep.attrs["columns"])
    return sweep[columns[name]] if columns.get(name) in sweep else None


def table_of(sweep: xr.Dataset) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The header, and a row for each point."""
    names = [*json.loads(sweep.attrs["varied"]), *map(str, sweep.data_vars)]
    like = sweep[names[-1]]
    arrays = (sweep[name].broadcast_like(like).transpose(*like.dims).values.ravel().tolist() for name in names)
    return names, zip(*arrays, strict=True)


def open_sweep(path: PathLike) -> xr.Dataset:
    """Read a sweep that was saved as netCDF.

    Parameters
    ----------
    path : str or path
        A file from `save_sweep`, or from the command.

    Returns
    -------
    xarray.Dataset
        As `sweep` gave it.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_sweep(ef.sweep("fisher-kpp", vary={"D": [1, 4]}, quantities="linear_speed"), "sweep.nc")
    >>> ef.open_sweep("sweep.nc")["linear_speed"].values.round(6).tolist()
    [2.0, 4.0]
    """
    return open_stored(path, FORMAT, FORMAT_VERSION, "sweep")

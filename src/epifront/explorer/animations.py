"""A simulation for the page to play: its frames as bytes, and what it shows of a barrier or a belt."""

import base64
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.explorer import crossing, profiles
from epifront.explorer.run_options import Plan, run_of
from epifront.model.model import Model
from epifront.present.numbers import Units
from epifront.present.periodic.forcing import patch_bands
from epifront.present.periodic.kinds import has_patches
from epifront.simulation.progress import Progress

_POINTS = 400


def film(model: Model, plan: Plan, progress: Progress) -> dict[str, Any]:
    """Each field is by frame and then place, in 65,535ths of its `top`; in the plane in 255ths.

    Where several compartments are infected, their total is a field too: the first in the plane, and the last on a line.
    """
    run, units = run_of(model, plan.options, progress), Units(model)
    verdict = crossing.verdict(model, run, plan.options)._asdict() if "scenario" in plan.options else None
    if in_plane := "y" in run.dims:
        run = run.isel(y=slice(None, None, -1))
    else:
        run = run.interp(x=np.linspace(float(run["x"][0]), float(run["x"][-1]), _POINTS))
    infected, fields = run.attrs["infected"].split(", "), []
    for name, (color, style) in zip(profiles.drawn_compartments(model), profiles.pens(), strict=False):
        field: dict[str, Any] = {
            "name": name,
            "color": color,
            "style": style,
            "infected": name in infected,
            "total": False,
        }
        field |= _encoded(run[name].values, in_plane)
        fields.append(field | {"label": profiles.legend_entry(model, name, field["top"])})
    if len(infected) > 1:
        total = {"name": " + ".join(infected[:4]), "infected": True, "total": True}
        fields.append(total | _encoded(crossing.infection_in(run), in_plane))
    if in_plane:
        fields.sort(key=lambda field: not (field["total"] or [field["name"]] == infected))
    return {
        "plane": in_plane,
        "times": run["t"].values,
        "size": np.max(run.attrs["size"]),
        "bearing": plan.options.get("bearing"),
        "bands": patch_bands(model, float(run["x"][0]), float(run["x"][-1])) if has_patches(model) else [],
        "columns": run.sizes["x"],
        "fields": fields,
        "units": {"length": units.length, "time": units.time},
        "error": run.attrs["field_error"],
        "measures": plan.measures,
        "verdict": verdict,
        "remarks": profiles.left_out(model),
        "warnings": run.attrs["warnings"].splitlines(),
    }


def _encoded(values: Array, in_plane: bool) -> dict[str, Any]:
    # The burst that follows a large introduction would otherwise wash out the front.
    top = max(values[len(values) // 10 :].max(), 0.1 * values.max(), 0.0)
    shares = np.clip(values / (top or 1.0), 0, 1)
    levels = (shares * 255).round().astype("u1") if in_plane else (shares * 65535).round().astype("<u2")
    return {"top": top, "clipped": values.max() > 1.01 * top, "data": base64.b64encode(levels.tobytes()).decode()}

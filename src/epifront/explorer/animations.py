"""A simulation for the page to play: its options, and its frames as bytes."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

import epifront as ef
from epifront.errors import InputError
from epifront.local.dynamics import local_dynamics
from epifront.local.kernel_shapes import depends_on_bearing, has_two_bearings
from epifront.local.scales import introduction_radius, model_scales
from epifront.model.model import DEFAULT_BEARING, bearing_of, facing
from epifront.present.numbers import Units
from epifront.present.style import PALETTE, shown_compartments
from epifront.simulation.progress import Progress
from epifront.studies.linear_readings import folds_to_jump

MOST_CLICKS = 12
_FOLDS_TO_FILL = 3
_LINE_WIDTHS, _PLANE_WIDTHS, _CELLS, _FRAMES, _POINTS = 240, 130, 161, 60, 400


def options(model: ef.Model, request: Mapping[str, Any]) -> dict[str, Any]:
    """For `simulate`. Each of the request's `clicks`, in shares of the domain from its centre, is an introduction."""
    dynamics, in_plane, clicks = local_dynamics(model), bool(request["plane"]), request["clicks"] or [[0, 0]]
    if len(clicks) > MOST_CLICKS:
        raise InputError(f"the explorer takes up to {MOST_CLICKS} introductions. Clear them to start again.")
    scales, radius = model_scales(dynamics), _rounded(introduction_radius(dynamics))
    size = _rounded(scales.length * (_PLANE_WIDTHS if in_plane else _LINE_WIDTHS))
    patches = []
    for click in clicks:
        x, y = (_rounded(size * min(max(float(share), -0.5), 0.5), 3) for share in click)
        squared = " + ".join(
            f"({axis} {'-+'[at < 0]} {abs(at):g})^2" for axis, at in (("x", x), ("y", y))[: 1 + in_plane]
        )
        patches.append(f"exp(-(({squared})/{radius:g}^2)^2)")
    densities = zip(model.compartments, dynamics.large_introduction.tolist(), strict=True)
    initial = {name: f"{density:.3g}*({' + '.join(patches)})" for name, density in densities if density}
    bearings = (
        range(0, 360, 90) if in_plane and not has_two_bearings(model) else (bearing_of(model), bearing_of(model) + 180)
    )
    turned = (
        [model_scales(local_dynamics(facing(model, b))) for b in bearings] if depends_on_bearing(model) else [scales]
    )
    speed = max(scales.length / scales.time, *(one.edge.speed if one.edge else 0.0 for one in turned))
    until = _rounded(min(0.55 * size / speed, scales.time * (folds_to_jump(dynamics, size / 2) + _FOLDS_TO_FILL)))
    if in_plane:
        return {
            "size": (size, size),
            "until": until,
            "initial": initial,
            "spacing": size / _CELLS,
            "snapshots": _FRAMES,
        }
    along = {"bearing": bearing_of(model)} if depends_on_bearing(model) else {}
    return {"size": size, "until": until, "initial": initial, "tolerance": 0.01} | along


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def run_of(model: ef.Model, options: Mapping[str, Any], progress: Progress | None = None) -> Any:
    """A line has the bearing among its options, and the plane has none."""
    return ef.simulate(facing(model, DEFAULT_BEARING), progress=progress, **options)


def film(model: ef.Model, options: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
    """Each field is by frame and then place, in 65,535ths of its `top`; in the plane in 255ths."""
    run, units = run_of(model, options, progress), Units(model)
    if in_plane := "y" in run.dims:
        infected = run.attrs["infected"].split(", ")
        fields = {" + ".join(infected[:4]): np.sum([run[name].values[:, ::-1] for name in infected], axis=0)}
    else:
        run = run.interp(x=np.linspace(float(run["x"][0]), float(run["x"][-1]), _POINTS))
        fields = {name: run[name].values for name in shown_compartments(model)}
    shown = []
    for (name, values), color in zip(fields.items(), PALETTE, strict=False):
        # The burst that follows a large introduction would otherwise wash out the front.
        top = max(values[len(values) // 10 :].max(), 0.1 * values.max()) or 1.0
        levels = (
            (np.clip(values / top, 0, 1) * (255 if in_plane else 65535)).round().astype("u1" if in_plane else "<u2")
        )
        shown.append({"name": name, "color": color, "top": top, "data": base64.b64encode(levels.tobytes()).decode()})
    return {
        "plane": in_plane,
        "times": run["t"].values,
        "size": np.max(run.attrs["size"]),
        "bearing": options.get("bearing"),
        "columns": run.sizes["x"],
        "fields": shown,
        "units": {"length": units.length, "time": units.time},
        "error": run.attrs["field_error"],
    }

"""A simulation for the page to play: its options, and its frames as bytes."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import epifront as ef
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.kernel_shapes import depends_on_bearing, has_two_bearings
from epifront.local.scales import Scales, introduction_radius, model_scales
from epifront.model.model import DEFAULT_BEARING, bearing_of, facing
from epifront.present.numbers import Units
from epifront.present.periodic.forcing import patch_bands
from epifront.present.periodic.kinds import has_patches
from epifront.present.style import PALETTE, shown_compartments
from epifront.simulation.progress import Progress
from epifront.simulation.repeating.clock import in_whole_periods
from epifront.simulation.repeating.repetition import repetition_of
from epifront.simulation.repeating.scales import repeating_scales
from epifront.studies.linear_readings import folds_to_jump

MOST_CLICKS = 12
_FOLDS_TO_FILL = 3
_LINE_WIDTHS, _PLANE_WIDTHS, _CELLS, _FRAMES, _POINTS = 240, 130, 161, 60, 400
# An outbreak is followed over this share of the domain. A line grows, up to a limit, to show so many periods.
_CROSSED, _FEWEST_PERIODS, _MOST_GROWTH = 0.55, 2, 4


class _Sizing(NamedTuple):
    """`dynamics` are those of the averaged model, where rates repeat. `speed` is about that of the fastest edge."""

    dynamics: LocalDynamics
    scales: Scales
    radius: float
    speed: float


def _sizing(model: ef.Model, in_plane: bool) -> _Sizing:
    own = bearing_of(model)
    is_free = in_plane and not (has_two_bearings(model) or has_patches(model))
    bearings = (range(0, 360, 90) if is_free else (own, own + 180)) if depends_on_bearing(model) else (own,)
    if repetition := repetition_of(model):
        dynamics = local_dynamics(repetition.averaged)
        edges = [edge for bearing in bearings if (edge := repetition.edge(bearing - own))]
        scales = repeating_scales(repetition, dynamics, model_scales(dynamics), edges)
        radius = introduction_radius(dynamics) * scales.length / model_scales(dynamics).length
        speeds = [edge.speed for edge in edges]
    else:
        dynamics = local_dynamics(model)
        scales, radius = model_scales(dynamics), introduction_radius(dynamics)
        turned = (model_scales(local_dynamics(facing(model, bearing))) for bearing in bearings)
        speeds = [one.edge.speed for one in turned if one.edge]
    return _Sizing(dynamics, scales, _rounded(radius), max([scales.length / scales.time, *speeds]))


def options(model: ef.Model, request: Mapping[str, Any]) -> dict[str, Any]:
    """For `simulate`. Each of the request's `clicks`, in shares of the domain from its centre, is an introduction."""
    in_plane, clicks = bool(request["plane"]), request["clicks"] or [[0, 0]]
    if len(clicks) > MOST_CLICKS:
        raise InputError(f"the explorer takes up to {MOST_CLICKS} introductions. Clear them to start again.")
    # A line through patches shows both of their fronts as it is, and a bearing would turn the patches with it.
    model = facing(model, DEFAULT_BEARING) if has_patches(model) else model
    (dynamics, scales, radius, speed), repetition = _sizing(model, in_plane), repetition_of(model)
    size = scales.length * (_PLANE_WIDTHS if in_plane else _LINE_WIDTHS)
    if repetition and repetition.period and not in_plane:
        size = np.clip(_FEWEST_PERIODS * repetition.period * speed / _CROSSED, size, _MOST_GROWTH * size)
    size, bumps = _rounded(size), []
    for click in clicks:
        x, y = (_rounded(size * min(max(float(share), -0.5), 0.5), 3) for share in click)
        squared = " + ".join(
            f"({axis} {'-+'[at < 0]} {abs(at):g})^2" for axis, at in (("x", x), ("y", y))[: 1 + in_plane]
        )
        bumps.append(f"exp(-(({squared})/{radius:g}^2)^2)")
    densities = zip(model.compartments, dynamics.large_introduction.tolist(), strict=True)
    initial = {name: f"{density:.3g}*({' + '.join(bumps)})" for name, density in densities if density}
    until = _rounded(min(_CROSSED * size / speed, scales.time * (folds_to_jump(dynamics, size / 2) + _FOLDS_TO_FILL)))
    until = in_whole_periods(repetition, until) if repetition else until
    if in_plane:
        return {
            "size": (size, size),
            "until": until,
            "initial": initial,
            "spacing": size / _CELLS,
            "snapshots": _FRAMES,
        }
    along = {"bearing": bearing_of(model)} if depends_on_bearing(model) and not has_patches(model) else {}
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
        "bands": patch_bands(model, float(run["x"][0]), float(run["x"][-1])) if has_patches(model) else [],
        "columns": run.sizes["x"],
        "fields": shown,
        "units": {"length": units.length, "time": units.time},
        "error": run.attrs["field_error"],
    }

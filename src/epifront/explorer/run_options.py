"""What the page asks to see, as options for `simulate`. The page's run and the downloaded script share them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import epifront as ef
from epifront.errors import InputError
from epifront.explorer import measures, own_start
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.kernel_shapes import depends_on_bearing, has_two_bearings
from epifront.local.scales import Scales, introduction_radius, model_scales
from epifront.model.model import DEFAULT_BEARING, bearing_of, facing
from epifront.present.periodic.kinds import has_patches
from epifront.simulation.options import positive
from epifront.simulation.progress import Progress
from epifront.simulation.repeating.clock import in_whole_periods
from epifront.simulation.repeating.repetition import repetition_of
from epifront.simulation.repeating.scales import repeating_scales
from epifront.simulation.start import dynamics_for
from epifront.studies.linear_readings import folds_to_jump

MOST_CLICKS = 12
_FOLDS_TO_FILL = 3
_LINE_WIDTHS, _PLANE_WIDTHS, _CELLS, _FRAMES = 240, 130, 161, 60
# An outbreak is followed over this share of the domain. A line grows, up to a limit, to show so many periods.
_CROSSED, _FEWEST_PERIODS, _MOST_GROWTH = 0.55, 2, 4
# A run with something drawn in it lasts so much longer, so that a front which is only delayed has time to show it.
_LONGER_IF_DRAWN = 2
# A scenario's patch of this radius is about as large as a bump of radius 1.
_PATCH_RADIUS = 1.4


class Plan(NamedTuple):
    """`options` are for `simulate`. `measures` are the settings of what is drawn, with the defaults filled in."""

    options: dict[str, Any]
    measures: measures.Measures


class _Sizing(NamedTuple):
    """`dynamics` are those of the averaged model, where rates repeat. `speed` is about that of the fastest edge."""

    dynamics: LocalDynamics
    scales: Scales
    radius: float
    speed: float


def _dynamics(model: ef.Model) -> LocalDynamics:
    """As in a run, the model's own start stands in for a disease-free state that it leaves open."""
    found = dynamics_for(model, own_start.peaks(model)) if model.initial else None
    return found or local_dynamics(model)


def _sizing(model: ef.Model, in_plane: bool) -> _Sizing:
    own = bearing_of(model)
    is_free = in_plane and not (has_two_bearings(model) or has_patches(model))
    bearings = (range(0, 360, 90) if is_free else (own, own + 180)) if depends_on_bearing(model) else (own,)
    if repetition := repetition_of(model):
        dynamics = _dynamics(repetition.averaged)
        edges = [edge for bearing in bearings if (edge := repetition.edge(bearing - own))]
        scales = repeating_scales(repetition, dynamics, model_scales(dynamics), edges)
        radius = introduction_radius(dynamics) * scales.length / model_scales(dynamics).length
        speeds = [edge.speed for edge in edges]
    else:
        dynamics = _dynamics(model)
        scales, radius = model_scales(dynamics), introduction_radius(dynamics)
        turned = (model_scales(_dynamics(facing(model, bearing))) for bearing in bearings)
        speeds = [one.edge.speed for one in turned if one.edge]
    return _Sizing(dynamics, scales, _rounded(radius), max([scales.length / scales.time, *speeds]))


def plan(model: ef.Model, request: Mapping[str, Any]) -> Plan:
    """Each of the request's `clicks`, in shares of the domain from its centre, is an introduction.

    It may also give the `size`, `until` and `extinction`, and `strokes` that are drawn with their `measures`.
    """
    in_plane, strokes = bool(request["plane"]), request.get("strokes") or []
    # A line through patches shows both of their fronts as it is, and a bearing would turn the patches with it.
    model = facing(model, DEFAULT_BEARING) if has_patches(model) else model
    sizing = _sizing(model, in_plane)
    size = _given(request, "size") or _size(model, sizing, in_plane)
    until = _given(request, "until") or _duration(model, sizing, size, _LONGER_IF_DRAWN if strokes else 1)
    options: dict[str, Any] = {"size": (size, size) if in_plane else size, "until": until}
    places = _places(request["clicks"] or ([] if own_start.infects(model) else [[0, 0]]), size, in_plane)
    chosen = measures.settings(model, sizing.dynamics, request.get("measures") or {}, size)
    if strokes:
        options |= _scenario(model, sizing, places, measures.interventions(model, chosen, strokes, in_plane))
    elif places:
        options["initial"] = _bumps(model, sizing, places)
    if extinction := _given(request, "extinction"):
        options["extinction"] = extinction
    if in_plane:
        return Plan(options | {"spacing": size / _CELLS, "snapshots": _FRAMES}, chosen)
    if not strokes:
        # A scenario's grid is refined for its arrival times instead.
        options["tolerance"] = 0.01
    if depends_on_bearing(model) and not has_patches(model):
        options["bearing"] = bearing_of(model)
    return Plan(options, chosen)


def _given(request: Mapping[str, Any], name: str) -> float | None:
    return None if request.get(name) is None else positive(name, request[name])


def _size(model: ef.Model, sizing: _Sizing, in_plane: bool) -> float:
    size, repetition = sizing.scales.length * (_PLANE_WIDTHS if in_plane else _LINE_WIDTHS), repetition_of(model)
    if repetition and repetition.period and not in_plane:
        size = np.clip(_FEWEST_PERIODS * repetition.period * sizing.speed / _CROSSED, size, _MOST_GROWTH * size)
    return _rounded(own_start.size_to_show(model, size, in_plane))


def _duration(model: ef.Model, sizing: _Sizing, size: float, stretch: float) -> float:
    leaping = sizing.scales.time * (folds_to_jump(sizing.dynamics, size / 2) + _FOLDS_TO_FILL)
    until, repetition = _rounded(stretch * min(_CROSSED * size / sizing.speed, leaping)), repetition_of(model)
    return in_whole_periods(repetition, until) if repetition else until


def _places(clicks: list[list[float]], size: float, in_plane: bool) -> list[list[float]]:
    if len(clicks) > MOST_CLICKS:
        raise InputError(f"the explorer takes up to {MOST_CLICKS} introductions. Clear them to start again.")
    axes = 2 if in_plane else 1
    return [[_rounded(size * min(max(float(share), -0.5), 0.5), 3) for share in click[:axes]] for click in clicks]


def _outbreak(model: ef.Model, sizing: _Sizing) -> dict[str, float]:
    densities = zip(model.compartments, sizing.dynamics.large_introduction.tolist(), strict=True)
    return {name: _rounded(density, 3) for name, density in densities if density}


def _bumps(model: ef.Model, sizing: _Sizing, places: list[list[float]]) -> dict[str, str]:
    bumps = []
    for place in places:
        offsets = (f"({axis} {'+' if at < 0 else '-'} {abs(at):g})^2" for axis, at in zip("xy", place, strict=False))
        bumps.append(f"exp(-(({' + '.join(offsets)})/{sizing.radius:g}^2)^2)")
    return {name: f"{density:g}*({' + '.join(bumps)})" for name, density in _outbreak(model, sizing).items()}


def _scenario(
    model: ef.Model, sizing: _Sizing, places: list[list[float]], interventions: list[dict[str, Any]]
) -> dict[str, Any]:
    """A bump's tail would seed the far side of a barrier, and a scenario's patch has none."""
    if not places:
        return {"scenario": {"interventions": interventions}}
    patch = {"radius": _rounded(_PATCH_RADIUS * sizing.radius), "densities": (outbreak := _outbreak(model, sizing))}
    introductions = [{"at": place if len(place) > 1 else place[0]} | patch for place in places]
    hosts = {name: text for name, text in model.initial.items() if name not in outbreak}
    scenario = {"introductions": introductions, "interventions": interventions}
    return {"scenario": scenario} | ({"initial": hosts} if hosts else {})


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def run_of(model: ef.Model, options: Mapping[str, Any], progress: Progress | None = None) -> Any:
    """A line has the bearing among its options, and the plane has none."""
    return ef.simulate(facing(model, DEFAULT_BEARING), progress=progress, **options)

"""Simulated arrival times at any places: from an outbreak in the open plane, or from one on a map."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import cosdg, sindg

from epifront.arrays import Array
from epifront.errors import ConvergenceError, InputError
from epifront.extras import require
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.scales import introduction_radius, model_scales
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing, without_start
from epifront.observations.fitting import drifting
from epifront.observations.fitting.front_path import front_path, infection_in, round_path, time_of_radius
from epifront.observations.fitting.scaling import Scaling
from epifront.observations.records import Records
from epifront.simulation.environment import Environment
from epifront.simulation.maps.preparation import prepare
from epifront.simulation.maps.scenario import Scenario
from epifront.simulation.options import check_options
from epifront.simulation.plane.arrival_map import ArrivalMap, arrival_map
from epifront.simulation.problem import Problem
from epifront.studies.answers import averaged_form, season_length
from epifront.studies.linear_readings import accelerates, folds_to_jump

# The time from the start until infection arrives at some points, given the origin; all in the table's units.
Arrivals = Callable[[Array, Array], Array]
_SIMULATED_WIDTHS = 120
# An accelerating front is simulated all the way, on a line that also holds its tail as far again and more.
_MOST_WIDTHS, _ROOM_FOR_THE_TAIL = 3000, 2.5
_SNAPSHOTS_ON_A_LINE, _SNAPSHOTS_IN_A_PERIOD, _MOST_KEPT = 200, 80, 2000
# With kernels an outbreak starts so many widths of the narrowest in radius, or of this share of the front if more.
_RADIUS_IN_WIDTHS, _SMALLEST_START = 3, 0.1
_ARRIVAL_SHARE = 0.01
# On a map: the spacing in widths of the front, unless the scenario gives one, and a finer grid's share of that.
_SPACING_IN_WIDTHS, _FINER = 0.75, 2 / 3


@dataclass(frozen=True)
class Outbreaks:
    """`points` are all the places that matter. A `finer` outbreak shows the error of an ordinary one.

    If it may drift, `drifting_model` is the model at its first values. One with kernels `needs_plane` unless its
    leading edge carries it at a steady pace, and so does one with drift and seasons.
    """

    records: Records
    scaling: Scaling
    points: Array
    initial: Mapping[str, Any]
    level: float | None
    scenario: Scenario | None
    drifting_model: Model | None = None
    needs_plane: bool = False
    # The last map in each unit of length, whose geography the next can share.
    maps: dict[str | None, Environment] = field(default_factory=dict)

    @property
    def on_grid(self) -> bool:
        """In the open, an outbreak is round unless drift carries some compartments faster than others."""
        is_sheared = self.drifting_model and drifting.shared_velocity(self.drifting_model) is None
        return bool(self.scenario or is_sheared or self.needs_plane)

    def run(self, model: Model, speed: float, origin: Array, like: Model, finer: bool = False) -> Arrivals:
        """A map's grid is the scenario's, or that for the model it is `like`, so that runs can be differenced.

        `speed` is that along the model's bearing.
        """
        reach = self.records.frame.distances(self.points, origin).max() * self.scaling.length
        if self.scenario:
            spacing = self.scenario["spacing"].number(_SPACING_IN_WIDTHS * front_width(like), positive=True)
            return self._on_map(self.scenario, model, speed, origin, reach, spacing * (_FINER if finer else 1))
        frame, scaling = self.records.frame, self.scaling
        if self.drifting_model or self.needs_plane:
            if self.needs_plane or (velocity := drifting.shared_velocity(model)) is None:
                times = self._in_plane(
                    model, speed, origin, _SPACING_IN_WIDTHS * front_width(like) * (_FINER if finer else 1)
                )
            else:
                calm = _unturned(drifting.without_drift(self.drifting_model or model)).with_parameters(model.parameters)
                speed -= velocity @ [sindg(bearing_of(model)), cosdg(bearing_of(model))]
                times = drifting.carried(
                    self._round(calm, float(speed), reach, finer), velocity, front_width(calm), reach
                )
            return lambda points, origin: times((points - origin) * scaling.length) / scaling.time
        times = (self._from_a_line if model.kernels else self._round)(model, speed, reach, finer)
        return lambda points, origin: times(frame.distances(points, origin) * scaling.length) / scaling.time

    def check_origin(self, origin: Array) -> None:
        """For one that is given. The option has latitude first, unlike a scenario."""
        if self.scenario and self.scenario.region:
            at, bounds = self.records.frame.coordinates(origin[None]), _bounds(self.scenario)
            if _outside(at, bounds)[0] and not _outside(at[:, ::-1], bounds)[0]:
                raise InputError(
                    "--origin is outside the scenario's map, and seems to have longitude first. "
                    f"Write LAT,LON, which is {at[0, 0]:g},{at[0, 1]:g}."
                )

    def _introduction(self, model: Model) -> tuple[Mapping[str, Any], float]:
        """The start, in the distance x from the origin, and the density that counts as an arrival."""
        dynamics = _averaged(model)
        shape = f"max(1 - (x/{_radius(model)!r})^4, 0)^3"
        densities = zip(model.compartments, dynamics.large_introduction.tolist(), strict=True)
        seed = {name: f"{density!r}*{shape}" for name, density in densities if density}
        return self.initial or seed, self.level or _ARRIVAL_SHARE * dynamics.large_introduction.sum()

    def _in_plane(self, model: Model, speed: float, origin: Array, spacing: float) -> Callable[[Array], Array]:
        """The times at offsets from the origin."""
        offsets, (initial, level) = (self.points - origin) * self.scaling.length, self._introduction(model)
        sides, start = drifting.rectangle(offsets, front_width(model), spacing)
        until = self._duration(model, speed, float(np.linalg.norm(offsets, axis=1).max()))
        options: dict[str, Any] = {"size": sides, "until": until, "spacing": spacing, "snapshots": 1, "arrival": level}
        checked = check_options(model := _unturned(model), initial=drifting.around(initial, start), **options)
        times = _arrival_times(arrival_map(Problem(Environment(model), checked)), speed)
        return lambda offsets: times(*(offsets + start).T)

    def _duration(self, model: Model, speed: float, reach: float) -> float:
        travel = max(_time_to(reach, model, speed), np.ptp(self.records.times) * self.scaling.time)
        travel += season_length(model)
        # A front that accelerates has no lag to allow for.
        return 1.3 * travel + (3 if accelerates(_averaged(model)) else 15) * front_width(model) / speed

    def _round(self, model: Model, speed: float, reach: float, finer: bool) -> Callable[[Array], Array]:
        """Beyond the distance simulated the front keeps to its known law, R = c t - k log t."""
        width, (initial, level) = front_width(model), self._introduction(model)
        far = min(max(1.2 * reach, 20 * width), _SIMULATED_WIDTHS * width * (2 if finer else 1))
        enough = 0.7 * far
        if period := season_length(model):
            # That law has no spurts, so the run goes all the way.
            far = max(enough := 1.2 * reach, 10 * width) + speed * period
            _require_within_reach(reach, width, "a seasonal front")
        options: dict[str, Any] = {"initial": initial, "radial": True, "tolerance": 1e-3 if finer else 1e-2}
        for stretch in (1.0, 2.0, 4.0):
            span = far * stretch + 20 * width
            if period:
                options["snapshots"] = min(math.ceil(_SNAPSHOTS_IN_A_PERIOD * (span / speed / period + 1)), _MOST_KEPT)
            run = _simulate(model, size=2 * (span + 40 * width), until=span / speed, **options)
            times, radii = front_path(run["t"].values, run["x"].values, infection_in(run), level)
            if len(times) > 20 and radii[-1] > enough:
                return time_of_radius(times, radii, speed)
        raise _no_spread(level)

    def _from_a_line(self, model: Model, speed: float, reach: float, finer: bool) -> Callable[[Array], Array]:
        """A round outbreak with kernels. In the plane each run would take hundreds of times as long."""
        dynamics, width, (initial, level) = _averaged(model), front_width(model), self._introduction(model)
        far, time = max(1.2 * reach, 10 * width), model_scales(dynamics).time
        if not (is_fat := accelerates(dynamics)):
            far = min(far, _SIMULATED_WIDTHS * width * (2 if finer else 1))
        else:
            _require_within_reach(reach, width, "an accelerating front")
        size = 2 * (_ROOM_FOR_THE_TAIL * far if is_fat else 1.2 * far + 20 * width)
        # Only the leading edge matters, so the grid is not refined for the wake.
        spacing = _SPACING_IN_WIDTHS * _radius(model) / _RADIUS_IN_WIDTHS / (2 if finer else 1)
        options: dict[str, Any] = {"size": size, "spacing": spacing}
        options |= {"initial": drifting.along_x(initial), "snapshots": _SNAPSHOTS_ON_A_LINE * (1 + finer)}
        for stretch in (1.0, 2.0, 4.0):
            until = stretch * (_time_to(far, model, speed) + 5 * time)
            run = _simulate(_unturned(model), until=until, **options)
            times, radii = round_path(run, level, 1 / time)
            # Further out the transform lacks the tail that it needs.
            kept = np.searchsorted(radii, far) + 1
            if len(times[:kept]) > 10 and radii[-1] > 0.85 * far:
                return time_of_radius(times[:kept], radii[:kept], math.inf if is_fat else speed)
        raise _no_spread(level)

    def _on_map(
        self, scenario: Scenario, model: Model, speed: float, origin: Array, reach: float, spacing: float
    ) -> Arrivals:
        frame, scaling, tables = self.records.frame, self.scaling, dict(scenario.tables)
        first, *others = tables.get("introductions") or [{}]
        first = {"radius": _radius(model), **first}
        at = frame.coordinates(origin[None])[0] * (scaling.length if frame.kind == "plane" else 1)
        tables |= {"introductions": [{**first, "at": at.tolist(), "start": 0}, *others], "places": {}}
        until = self._duration(model, speed, reach)
        level = self.level or tables.get("arrival") or _ARRIVAL_SHARE * _averaged(model).large_introduction.sum()
        options: dict[str, Any] = {"until": until, "spacing": spacing, "arrival": level, "initial": self.initial}
        unit = model.units.get("length")
        environment, options = prepare(
            without_start(_unturned(model)), replace(scenario, tables=tables), options, self.maps.get(unit)
        )
        self.maps[unit] = environment

        def placed(points: Array) -> Array:
            axes = frame.coordinates(points).T
            return _projected(environment, axes) if frame.kind == "globe" else axes * scaling.length

        # A fit to spurts also asks for times on the way to the places.
        watched = None if season_length(model) else placed(self.points).T
        times = _arrival_times(
            arrival_map(Problem(environment, check_options(environment.model, **options)), watched), speed
        )
        return lambda points, _: times(*placed(points)) / scaling.time


def require_spread(ages: Array) -> None:
    """Of the arrivals at the places of the records."""
    if not np.ptp(ages):
        raise InputError(
            "the model's front is so wide that all the places lie within its introduction. Check the units and the "
            "rates, or give a smaller --initial."
        )


def _require_within_reach(reach: float, width: float, what: str) -> None:
    if 1.2 * reach > _MOST_WIDTHS * width:
        raise InputError(
            f"the places lie up to {reach / width:,.0f} widths of the kernel or the front from the origin, and {what} "
            f"is simulated to {_MOST_WIDTHS / 1.2:,.0f}. Check the units, or widen movement with --set."
        )


def _simulate(model: Model, **options: Any) -> Any:
    """A fit on a map needs no dataset, and so is spared importing xarray."""
    from epifront.simulation.run import simulate

    return simulate(without_start(model), **options)


def _averaged(model: Model) -> LocalDynamics:
    """For scales, which seasons change little."""
    return local_dynamics(averaged_form(model))


def _no_spread(level: float) -> ConvergenceError:
    return ConvergenceError(
        f"the simulated outbreak does not spread at the level {level:.3g}. "
        "Give a larger --initial, or a lower --arrival."
    )


def _time_to(distance: float, model: Model, speed: float) -> float:
    dynamics = _averaged(model)
    return min(distance / speed, folds_to_jump(dynamics, distance) * model_scales(dynamics).time)


def _radius(model: Model) -> float:
    """Of the introduction. Rare jumps make a front wide, but an outbreak starts as small as the common ones."""
    dynamics = _averaged(model)
    widths = [density.width for operator in dynamics.numerics.memory for density in operator.displacements]
    if widths and (dynamics.edge or dynamics.invasion.fat_tails):
        return _RADIUS_IN_WIDTHS * float(np.clip(min(widths), _SMALLEST_START * front_width(model), front_width(model)))
    return introduction_radius(dynamics)


def _unturned(model: Model) -> Model:
    return facing(model, DEFAULT_BEARING)


def _arrival_times(found: ArrivalMap, speed: float) -> Callable[[Array, Array], Array]:
    """At any x and y of a run in the plane."""
    arrival, x, y = found.times, found.grid.x, found.grid.y
    if not np.nanmax(arrival, initial=0) > 0:
        raise ConvergenceError("the simulated outbreak does not spread. Give its introduction a larger radius.")
    # A place at sea takes the nearest shore's time. On land not yet reached, the front is taken to go straight on.
    gaps, nearest = ndimage.distance_transform_edt(np.isnan(arrival), (y[1] - y[0], x[1] - x[0]), return_indices=True)
    late = np.isnan(arrival) & found.habitat
    filled = np.where(late, found.end, arrival[tuple(nearest)]) + gaps / speed

    def times(east: Array, north: Array) -> Array:
        cells = [(north - y[0]) / (y[1] - y[0]), (east - x[0]) / (x[1] - x[0])]
        return ndimage.map_coordinates(filled, cells, order=1, mode="nearest")

    return times


def check_map(scenario: Scenario, records: Records, scaling: Scaling, points: Array) -> None:
    if not (scenario.region or scenario["size"]):
        raise scenario["region"].error(
            "a fit on a map needs a region, or a size. For the open plane, give no scenario."
        )
    if records.frame.kind != (kind := "globe" if scenario.region else "plane"):
        axes = "longitude and latitude" if kind == "globe" else "x and y"
        raise InputError(f"this scenario needs places by {axes}. Give those, or fit without it.")
    coordinates, remedy = records.frame.coordinates(points), "Enlarge the map, or remove them."
    if kind == "plane":
        outside = (np.abs(coordinates * scaling.length) > np.divide(scenario["size"].value, 2)).any(axis=1)
    else:
        outside = _outside(coordinates, bounds := _bounds(scenario))
        if not _outside(coordinates[outside, ::-1], bounds).any():
            remedy = (
                "They would be inside with latitude and longitude exchanged. Check the table's columns, "
                "and that a region is [west, south, east, north]."
            )
        if not outside.any():
            _check_introduction(scenario, bounds)
    if outside.any():
        raise InputError(
            f"the place at {', '.join(f'{v:g}' for v in coordinates[outside][0])} is outside the scenario's map "
            f"({outside.sum():,} in all, of the records and those to predict). {remedy}"
        )


def _check_introduction(scenario: Scenario, bounds: tuple[float, ...]) -> None:
    """The first is read as the origin before any simulation could say that it is the wrong way round."""
    from epifront.simulation.maps.projection import wrong_order

    for entry in scenario.listed("introductions")[:1]:
        at = np.array([entry["at"].point()])
        if _outside(at, bounds)[0] and not _outside(at[:, ::-1], bounds)[0]:
            raise entry["at"].error(f"this point is outside the region. {wrong_order(*at[0])}")


def _bounds(scenario: Scenario) -> tuple[float, ...]:
    require("geo", "a scenario with a map")
    from epifront.simulation.maps.region import region_bounds

    return region_bounds(scenario)


def _outside(coordinates: Array, bounds: tuple[float, ...]) -> Array:
    (longitudes, latitudes), (west, south, east, north) = coordinates.T, bounds
    return ((longitudes - west) % 360 > (east - west) % 360) | (latitudes < south) | (latitudes > north)


def _projected(environment: Environment, degrees: Array) -> Array:
    from epifront.simulation.maps.map_environment import MapEnvironment

    assert isinstance(environment, MapEnvironment) and environment.geography.projection
    return np.array(environment.geography.projection.projected(*degrees))


def front_width(model: Model) -> float:
    return float(model_scales(_averaged(model)).length)

"""`fit`: a model's parameters from dated places."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError, InputError, suggestion, worded
from epifront.model.model import Expressions, bearing_of, facing
from epifront.observations.caveats import Topic
from epifront.observations.fitting.by_arrivals import by_arrivals
from epifront.observations.fitting.by_outline import by_outline
from epifront.observations.fitting.by_seasons import by_seasons
from epifront.observations.fitting.by_speed import by_speed
from epifront.observations.fitting.calibration import Calibration
from epifront.observations.fitting.comparison import compared
from epifront.observations.fitting.drifting import along_x, without_drift
from epifront.observations.fitting.free import Free, read_free
from epifront.observations.fitting.kernels import check_kernels, far_tail_warnings
from epifront.observations.fitting.outbreaks import Outbreaks, check_map
from epifront.observations.fitting.periods import check_periods
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Estimates, Fit, FitDetails, FittedValues, held_out_errors
from epifront.observations.fitting.rivals import diffusion_like, read_rival
from epifront.observations.fitting.scaling import Scaling, scaling
from epifront.observations.layout import Layout
from epifront.observations.observe import evidence_of, observed
from epifront.observations.records import Records, read_places, read_records
from epifront.periodic.dynamics import is_periodic
from epifront.serial import serial_and_silent
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.maps.scenario import Scenario, read_scenario
from epifront.simulation.options import check_options, positive
from epifront.simulation.progress import Progress
from epifront.sources import ModelLike, as_model
from epifront.studies.answers import answers_of, season_length
from epifront.studies.signed import signed_parameters
from epifront.tables.table import Table
from epifront.waves.outline import outline

METHODS = ("arrivals", "speed")
_NEVER = {"arrival": None, "interval": (None, None)}


def fit(
    model: ModelLike,
    table: Any,
    *,
    free: Sequence[str] | str,
    method: str = "arrivals",
    origin: Any = None,
    start: Any = None,
    scenario: Any = None,
    initial: Expressions | None = None,
    arrival: float | None = None,
    predict: Any = None,
    same_units: bool = False,
    progress: Progress | None = None,
    bearing: float | None = None,
    against: Any = None,
    against_free: Sequence[str] | str | None = None,
    **layout: Any,
) -> Fit:
    """Estimate parameters from the places and times at which an outbreak arrived.

    Drift makes the outbreak lopsided, and both methods fit that shape. With seasons, the model's t is 0 on 1 January of
    the first record's year; or for times that are not of the calendar, where they are 0. Patches and generations are
    fitted only by their mean speed.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    table : str, path, DataFrame or dict
        The records, as for `observe`.
    free : list of str, or str
        The parameters to estimate. Each starts from the model's value.
    method : {"arrivals", "speed"}, default "arrivals"
        Match simulated arrival times, or quickly the speed of the front.
    origin : pair of float, optional
        Where the outbreak began, as (latitude, longitude) or (x, y). It is fitted unless it is given and not `free`.
    start : float, date or str, optional
        When it began; likewise.
    scenario : str, path or dict, optional
        A map on which to simulate. Otherwise the habitat is uniform.
    initial : dict, optional
        The introduction, as expressions in x and y from the origin.
    arrival : float, optional
        The density of infection that counts as having arrived.
    predict : str, path, DataFrame or dict, optional
        New places, at which to predict the arrival.
    same_units : bool, default False
        Take units that are unknown to be the same in the model and the table.
    progress : callable, optional
        Called now and then with a description and the fraction done.
    bearing : float, optional
        With ``method="speed"``, fit one straight front that heads this way, in degrees clockwise from north.
    against : Model, str or path, optional
        A rival that is fitted too, to see which the records favour: "diffusion", or another model.
    against_free : list of str, or str, optional
        The rival's free parameters. By default those of `free` that it has.
    **layout
        How to read the table, as for `observe`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> model = ef.Model({"u": "u*(1 - u)"}, parameters={"D": 1}, diffusion={"u": "D"})
    >>> fitted = ef.fit(model, records, free=["D"], method="speed", same_units=True)
    >>> low, high = fitted.speed.interval
    >>> low < 4 < high
    True
    """
    model = as_model(model)
    if method not in METHODS:
        raise InputError(f"--method {str(method)[:40]}: there is no such method. {suggestion(str(method), METHODS)}")
    if not all(isinstance(entry, str) for entry in initial_entries(model, initial).values()):
        raise InputError("a fit moves its start with the origin, so it takes no array or function. Give expressions.")
    if method == "speed" and (scenario is not None or initial or arrival or start is not None):
        raise InputError(
            "a fit to the speed simulates nothing. Leave out --scenario, --initial, --arrival and --start."
        )
    if method != "speed" and bearing is not None:
        raise InputError("--bearing is for a straight front, and arrivals are simulated all round. Add --method speed.")
    (parameters, placement), options = read_free(facing(model, bearing), free), Layout.of(layout)
    # Rates that vary and do not repeat are refused before a table is read.
    answers_of(parameters.model)
    rival = read_rival(against, against_free, parameters, on_map=scenario is not None)
    records = read_records(table, options)
    rival_units = scaling(rival.model, records, same_units) if rival else None
    units, scenario = (
        scaling(model, records, same_units),
        scenario and read_scenario(scenario).overridden(parameters.names, None),
    )
    asked, rows, new = (
        read_places(predict, records, options) if predict is not None else (None, np.zeros(0), np.zeros((0, 2)))
    )
    given = records.frame.origin(origin)
    if scenario:
        check_map(scenario, records, units, np.vstack([records.points, new]))
        given = _introduced(scenario, records, units) if given is None else given
    elif model.kernels:
        check_options(model, size=1.0, initial=along_x(initial or {}))
    else:
        check_options(without_drift(model), size=1.0, radial=True, initial=initial)
    date = None if start is None else records.clock.read("--start", start, options)
    is_free = (given is None or "origin" in placement) and records.frame.kind != "distance"
    seen = observed(records, options, None if is_free else given)
    seen = seen.frontier or seen
    problem = FitProblem(parameters, units, seen, evidence_of(seen).origin if given is None else given, is_free)
    level, places = None if arrival is None else positive("arrival", arrival), np.vstack([problem.records.points, new])
    outbreaks = Outbreaks(problem.records, units, places, initial or {}, level, scenario)
    way = _Method(method, bearing, outbreaks, date, date is None or "start" in placement, progress)
    with serial_and_silent():
        problem, comparison = way.prepared(problem), None
        found = way.estimates(problem)
        errors, held_out = held_out_errors(found._calibration)
        if against is not None:
            is_alike = rival is not None and rival.model.compartments == model.compartments
            rival = rival or diffusion_like(found._model, problem.measured()[0], parameters.drifts and bearing is None)
            other = way.of_rival(replace(problem, free=rival, units=rival_units or units), is_alike)
            in_the_open = not scenario and (bearing is not None or not (parameters.drifts or rival.drifts))
            comparison = compared(problem, found, other, errors["model"]["held_out"], in_the_open)
        ever_faster = bool(model.kernels) and answers_of(found._model).accelerates
        found.warnings.extend(far_tail_warnings(found._model) if model.kernels else ())
        predictions = list(
            _predictions(found._calibration, new, [asked.lines[int(row)] for row in rows] if asked else [])
        )
        if predictions and (missed := _passed_by(found, problem, new)):
            predictions = [row | _NEVER if k in missed else row for k, row in enumerate(predictions)]
            found.warnings.append(
                f"The outbreak is washed away, and passes by {len(missed):,} of the places to predict."
            )
    ignored = [Topic.SHAPE, Topic.DIRECTION] if parameters.drifts and bearing is None else [Topic.SHAPE]
    if (model.kernels or season_length(model)) and method == "arrivals":
        ignored.append(Topic.ACCELERATION)
    found = replace(found, _model=facing(found._model, bearing_of(model)))
    found.warnings[:0] = [
        *(caveat.text for caveat in evidence_of(seen).caveats if caveat.topic not in ignored),
        *_warnings(found, problem.free, errors, asked),
    ]
    found.notes[:0] = [*seen.notes, *(asked.notes if asked else ()), *units.notes]
    for advice in (found.warnings, found.notes):
        advice[:] = map(worded, advice)
    return Fit(
        **{field.name: getattr(found, field.name) for field in fields(FittedValues)},
        method=method,
        converged=found._calibration.converged,
        errors=errors,
        predictions=predictions,
        table_units=seen.units,
        observed=seen,
        accelerating=ever_faster,
        comparison=comparison,
        _residuals=found._calibration.residuals,
        _details=FitDetails(found._calibration.values[-3:-1], held_out, asked),
    )


@dataclass(frozen=True)
class _Method:
    """A way of fitting with its options, which a model and its rival share."""

    name: str
    bearing: float | None
    outbreaks: Outbreaks
    start: float | None
    start_is_free: bool
    progress: Progress | None

    def prepared(self, problem: FitProblem) -> FitProblem:
        check_periods(problem, self.name, self.bearing)
        check_kernels(problem, self.name, self.bearing)
        return _for_movement(problem, self.bearing)

    def estimates(self, problem: FitProblem) -> Estimates:
        """A periodic front is slow to find. If it is pulled at first and at last, its edge serves in between."""
        free = problem.free
        if is_periodic(free.model) and answers_of(free.model).front().kind == "pulled":
            found = self._estimates(replace(problem, free=replace(free, by_edge=True)))
            if self.name != "speed" or answers_of(found._model).front().kind == "pulled":
                return found
        return self._estimates(problem)

    def _estimates(self, problem: FitProblem) -> Estimates:
        free = problem.free
        if self.name == "speed":
            return by_speed(problem) if not free.drifts or self.bearing is not None else _with_drift(problem)
        outbreaks = replace(self.outbreaks, scaling=problem.units, drifting_model=free.model if free.drifts else None)
        way = by_seasons if season_length(free.model) else by_arrivals
        return way(problem, outbreaks, self.start, self.start_is_free, self.progress)

    def of_rival(self, problem: FitProblem, is_alike: bool) -> Estimates:
        """The introduction and the level of arrival are in the model's compartments, which only some rivals have."""
        way = self
        if not is_alike:
            way = replace(self, outbreaks=replace(self.outbreaks, initial={}, level=None), start_is_free=True)
        try:
            return way.estimates(way.prepared(problem))
        except EpifrontError as error:
            kind = InputError if isinstance(error, InputError) else ConvergenceError
            raise kind(f"the rival cannot be fitted: {error}") from None


def _for_movement(problem: FitProblem, bearing: float | None) -> FitProblem:
    free = problem.free
    if free.drifts and problem.seen.plane is None and bearing is None:
        raise InputError(
            "a [velocity] or a kernel makes the speed depend on the direction, and places along a line show only one. "
            "Give places by x and y; or for a straight front, --method speed with its --bearing."
        )
    if not set(free.names) & set(signed_parameters(free.model)):
        return problem
    return replace(problem, free=free.in_units_of(problem.measured()[0]))


def _with_drift(problem: FitProblem) -> Estimates:
    """A straight front shows one speed, which can fix one parameter."""
    if problem.straight and len(problem.free.names) == 1:
        return by_speed(replace(problem, free=problem.free.along(problem.straight.bearing)))
    return by_outline(problem)


def _passed_by(found: Estimates, problem: FitProblem, points: Array) -> set[int]:
    """The places outside the wedge that an outbreak sweeps as it is washed away.

    Its introduction and its faint edge reach a little further, but only early on.
    """
    if not found.opposite_speed or (found.opposite_speed.value or 0) >= 0:
        return set()
    shape, origin = outline(found._model), found._calibration.values[-3:-1]

    def turns(offsets: Array) -> Array:
        return (np.degrees(np.arctan2(*offsets.T)) - (found.bearing or 0) + 180) % 360 - 180

    edges, asked = turns(np.column_stack([shape.x, shape.y])), turns(points - origin)
    latest = problem.records.times.max()
    is_late = found._calibration.model(found._calibration.values, points) > latest
    return set(np.flatnonzero(is_late & ((asked < edges.min(initial=0)) | (asked > edges.max(initial=0)))).tolist())


def _introduced(scenario: Scenario, records: Records, units: Scaling) -> Array | None:
    for entry in scenario.listed("introductions")[:1]:
        return records.frame.points(
            np.array([entry["at"].point()]) / (units.length if records.frame.kind == "plane" else 1)
        )[0]
    return None


def _predictions(found: Calibration, points: Array, lines: list[int]) -> Iterator[dict[str, Any]]:
    frame, shown = found.records.frame, found.records.clock.shown
    for line, point, time, earliest, latest in (
        zip(lines, points, *found.forecast(points), strict=True) if lines else ()
    ):
        interval = shown(earliest), shown(latest)
        yield {"line": line} | frame.named(point) | {"arrival": shown(time), "interval": interval}


def _warnings(found: Estimates, free: Free, errors: dict[str, dict[str, float]], asked: Table | None) -> Iterator[str]:
    if vague := [name for name, estimate in found.estimates.items() if not estimate.interval]:
        if len(vague) > 1:
            yield (
                f"The data cannot tell {', '.join(vague[:-1])} and {vague[-1]} apart: "
                "other values fit as well as those "
                "shown. A speed fixes only a combination of diffusion and growth. Fix all but one from other evidence."
            )
        else:
            yield (
                f"The data do not determine {vague[0]}{'' if vague[0] in free.units else ' to within a factor of 5'}: "
                "other values fit as well as the one shown."
            )
    if errors["model"]["held_out"] > 1.15 * errors["plane"]["held_out"]:
        yield "On places held out, the model does worse than a plane. Check the origin, and the map of residuals."
    for reason, lines in asked.left_out.items() if asked else ():
        yield f"{len(lines):,} of the places to predict, from line {lines[0]}, are left out: {reason}."
    yield from asked.warnings if asked else ()

"""`threshold`: the value of a parameter at which something changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from epifront.display import Plotted, with_model
from epifront.errors import ConvergenceError, EpifrontError, InputError, suggestion, worded
from epifront.model import entries
from epifront.model.model import DEFAULT_BEARING, bearing_of, facing
from epifront.model.tokens import ExpressionError
from epifront.serial import serial_and_silent
from epifront.simulation.progress import Progress
from epifront.sources import ModelLike, as_model
from epifront.studies.answers import answers_of, may_repeat
from epifront.studies.axis import Axis, single_axis
from epifront.studies.crossings import Crossing, Reading, Scan
from epifront.studies.cycle_branches import CycleBranches
from epifront.studies.equilibrium_branches import FOLDS, Equilibria, SpecialPoint
from epifront.studies.front_branches import Fronts
from epifront.studies.front_events import FrontEvents
from epifront.studies.periodic_fronts import PeriodicFronts

_QUESTIONS = ("speed=V", "R0=V", "fold", "pushed", "unstable", "pinned", "accelerating")
# The questions that are about a front, and so have a bearing.
OF_FRONTS = ("speed", "pushed", "pinned", "accelerating")
# The values at which R0 is read, and the share of the range to which a crossing is narrowed.
_R0_SCAN, _PERIODIC_R0_SCAN = (65, 1e-13), (17, 1e-9)
Found = tuple[list[SpecialPoint], str, list[str]]


@dataclass(frozen=True)
class Threshold(Plotted):
    """What `threshold` finds. ``plot(ax)`` draws the curve that it lies on.

    Attributes
    ----------
    value, error : float or None
        The lowest crossing in the range, or None if there is none.
    parameter, range, where
        What was asked.
    crossings : list
        All of them, rising. Each has its `kind`, `value`, `error`, `description`, `state` and `speed`.
    notes : list of str
        They say if the range holds none, or several.
    bearing : float
        Where the front heads.

    Examples
    --------
    >>> import epifront as ef
    >>> found = ef.threshold("treatment-sir", vary={"r": (0.01, 0.1)}, where="R0=1")
    >>> found.value, found.crossings
    (None, [])
    """

    value: float | None
    error: float | None
    parameter: str
    range: tuple[float, float]
    where: str
    crossings: list[SpecialPoint]
    notes: list[str]
    bearing: float = DEFAULT_BEARING


def threshold(
    model: ModelLike,
    *,
    vary: Mapping[str, Any],
    where: str,
    progress: Progress | None = None,
    bearing: float | None = None,
) -> Threshold:
    """Find the value of a parameter at which the front halts, R0 is 1, or another change takes place.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    vary : dict
        One parameter and its range: ``{"k": (0.6, 1.3)}``, or as text, ``{"k": "LO:HI:COUNT:log"}``. COUNT, the number
        of values scanned, and ``log`` are optional.
    where : str
        "speed=V" or "R0=V", with a number for V; "fold", where two endemic states meet; "unstable", where one loses
        its stability to perturbations of any wavelength; or where the front turns "pushed", "pinned" or "accelerating".
    progress : callable, optional
        Called now and then with a description and the fraction done.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Threshold

    Examples
    --------
    >>> import epifront as ef
    >>> round(ef.threshold("treatment-sir", vary={"r": (0.05, 0.2)}, where="R0=1").value, 6)
    0.12
    """
    model = facing(as_model(model), bearing)
    axis, (question, target) = single_axis(model, vary), _question(where)
    with serial_and_silent():
        if question == "R0":
            points, instead, notes = _reproduction(axis, target)
        elif question in ("fold", "unstable"):
            points, instead, notes = _equilibria(axis, question)
        elif may_repeat(model):
            points, instead, notes = _periodic_fronts(axis, question, target, progress)
        else:
            points, instead, notes = _fronts(axis, question, target, progress)
    span = f"{axis.name} from {axis.low:g} to {axis.high:g}"
    if not points:
        notes.insert(0, f"The range holds none. At the values scanned, for {span}, {instead}.")
        notes.insert(
            1, worded(f"A window far narrower than the range can be missed; --vary {axis.name}=LO:HI:200 looks closer.")
        )
    elif len(points) > 1:
        notes.insert(0, f"The range holds {len(points)}. The value is the lowest; narrow the range to pick another.")
    value, error = (points[0].value, points[0].error) if points else (None, None)
    asked = f"{question}={target:.12g}" if question in ("speed", "R0") else question
    return with_model(
        Threshold(value, error, axis.name, (axis.low, axis.high), asked, points, notes, bearing_of(model)), model
    )


def _question(where: str) -> tuple[str, float]:
    typed, sign, text = (part.strip() for part in str(where).partition("="))
    forms = {form.partition("=")[0].lower(): form for form in _QUESTIONS}
    if not (form := forms.get(typed.lower())):
        raise InputError(f"--where {str(where)[:80]}: there is no such threshold. {suggestion(typed, _QUESTIONS)}")
    if bool(sign) != ("=" in form) or bool(sign) != bool(text):
        raise InputError(
            f"--where {where[:80]}: write --where {form}" + (", with a number for V." if "=" in form else "")
        )
    try:
        return form.partition("=")[0], entries.constant(text) if text else 0.0
    except ExpressionError as error:
        raise InputError(f"--where {where[:80]}: {error}") from None


def _reproduction(axis: Axis, target: float) -> Found:
    def reading(place: float) -> Reading:
        try:
            value, error, _ = answers_of(axis.at(place), shared=False).number
        except EpifrontError:
            return Reading(math.nan)
        return Reading(math.nan) if value is None else Reading(value - target, error or 0.0)

    count, precision = _PERIODIC_R0_SCAN if may_repeat(axis.model) else _R0_SCAN
    scan = Scan(reading, axis.places(count), precision)
    if (gaps := list(scan.gaps())) == [(0, 1)]:
        raise InputError(answers_of(axis.at(0.5)).number.reason)
    if all(abs(value) <= error for value, error in scan.readings.values()):
        return [], f"R0 is {target:g} throughout", []
    scan.look_beside_gaps()
    scan.look_for_pairs()
    values = [value + target for value, _ in scan.readings.values() if not math.isnan(value)]
    notes = [f"R0 has no meaning {axis.between(*gap)}." for gap in scan.gaps()] if gaps else []

    def point(crossing: Crossing, words: str) -> SpecialPoint:
        words = f"{words} {target:g} at {axis.side(crossing.rises)}."
        return SpecialPoint("R0", axis.value(crossing.place), axis.width(crossing.place, crossing.error), words)

    ends = _plateau_ends(scan)
    points = [point(replace(end, error=end.error + 1e-11), "R0 stays at") for end in ends]
    for crossing in scan.crossings():
        if not (ends and _is_zero(scan, crossing.place, 1e-6)):
            points.append(point(crossing, "R0 jumps, and is above" if crossing.jumps else "R0 is above"))
    return sorted(points, key=lambda point: point.value), _stays("R0", values), notes


def _is_zero(scan: Scan, place: float, within: float = 0.0) -> bool:
    places = {min(max(place + side * within, 0.0), 1.0) for side in (-1, 1)}
    return any(abs(scan(near)) <= scan.readings[near].error for near in places)


def _plateau_ends(scan: Scan) -> list[Crossing]:
    """Of the stretches over which the target is met, as when another strain sets R0."""
    places = sorted(scan.readings)
    if not any(b - a > 1e-3 and _is_zero(scan, a) and _is_zero(scan, b) for a, b in pairwise(places)):
        return []
    return Scan(lambda place: Reading(math.inf if _is_zero(scan, place) else -math.inf), places, 1e-12).crossings()


def _stays(name: str, values: list[float]) -> str:
    low, high = f"{min(values):.4g}", f"{max(values):.4g}"
    return f"{name} stays at {low}" if low == high else f"{name} stays between {low} and {high}"


def _equilibria(axis: Axis, question: str) -> Found:
    found = CycleBranches(axis) if may_repeat(axis.model) else Equilibria(axis, with_stability=question == "unstable")
    endemic = [branch for branch in found.branches if branch.kind == "endemic"]
    others = [f"{point.kind} at {point.value:.7g}" for point in found.points if point.kind != "switch"]
    if not endemic:
        instead = "there is no endemic state"
    elif question == "fold":
        instead = "no branch of endemic states turns back"
    elif any(any(branch.stable) for branch in endemic):
        instead = "no stable endemic state turns unstable"
    else:
        instead = "every endemic state is unstable"
    points = [p for p in found.points if p.kind in FOLDS] if question == "fold" else found.limits
    if others:
        instead += f" (other special points: {', '.join(others[:6])})"
    return sorted(points, key=lambda point: point.value), instead, found.notes


def _events(events: FrontEvents | PeriodicFronts, question: str, target: float) -> list[SpecialPoint]:
    if question in ("pinned", "accelerating"):
        return events.turning(question)
    return events.at_speed(target) if question == "speed" else events.turning_pushed()


def _periodic_fronts(axis: Axis, question: str, target: float, progress: Progress | None) -> Found:
    fronts = PeriodicFronts(axis, progress)
    if points := _events(fronts, question, target):
        return points, "", fronts.notes
    if question == "speed":
        return points, fronts.beside_speed(target), fronts.notes
    return points, fronts.kinds_seen(question), fronts.notes


def _fronts(axis: Axis, question: str, target: float, progress: Progress | None) -> Found:
    fronts = Fronts(axis, progress)
    events = FrontEvents(fronts)
    points = _events(events, question, target)
    best = [fronts.fastest(place) for place in fronts.places]
    known = [(pair[0].wave.speed, pair[0].kind) for pair in best if pair]
    known += [(edge.speed or 0.0, str(edge.kind)) for edge in map(fronts.bare_edge, fronts.places) if edge]
    without_wave = {"pinned": 0.0, "accelerating": math.inf}
    known += [
        (without_wave[kind], kind) for kind in map(fronts.kind_found, fronts.places) if kind and kind in without_wave
    ]
    if not (known or points) and events.notes:
        raise ConvergenceError(" ".join(events.notes))
    if not known:
        return points, "there is no front", events.notes
    kinds = " or ".join(dict.fromkeys(kind for _, kind in known))
    instead, speeds = f"the front is {kinds}", [speed for speed, _ in known if speed < math.inf]
    if question == "speed" and speeds:
        instead = _stays("the speed", speeds) + (", or the front accelerates" if len(speeds) < len(known) else "")
    return points, instead + (" where there is one" if len(known) < len(best) else ""), events.notes

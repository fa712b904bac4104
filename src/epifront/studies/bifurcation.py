"""`bifurcation`: equilibria and fronts continued in one parameter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from epifront.display import Plotted
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing
from epifront.serial import serial_and_silent
from epifront.simulation.progress import Progress
from epifront.sources import ModelLike, as_model
from epifront.studies.answers import may_repeat
from epifront.studies.axis import Axis, single_axis
from epifront.studies.crossings import beside
from epifront.studies.cycle_branches import CycleBranches
from epifront.studies.equilibrium_branches import Branch, Equilibria, SpecialPoint
from epifront.studies.front_branches import Fronts, is_same
from epifront.studies.front_events import FrontEvents
from epifront.studies.kind_changes import KindChange
from epifront.studies.periodic_fronts import PeriodicFronts
from epifront.waves.connection import Connection
from epifront.waves.result import Front

# The values at which a periodic front is sought, and the share of the range from the onset of growth to one more.
_PERIODIC_SPEEDS, _NEAR_ONSET = 17, 0.01


@dataclass(frozen=True)
class SpeedBranch:
    """One front that leaves the disease-free state, by rising value of the parameter.

    An `unstable_twin` is the other half of a fold, which no outbreak follows.
    """

    values: list[float]
    speed: list[float]
    speed_error: list[float]
    kind: list[str]
    linear_speed: list[float | None]
    unstable_twin: bool = False


@dataclass(frozen=True)
class Bifurcation(Plotted):
    """What `bifurcation` finds. ``plot(ax, show)`` draws a compartment, or with ``show="speed"`` the fronts.

    Attributes
    ----------
    parameter, range, logarithmic
        What was varied, and how.
    branches : list
        Of equilibria. Each has its `kind`, and lists of `values`, `states` by compartment and `stable`.
    points : list
        Their folds and other special points, each with its `kind`, `value`, `error` and `state`.
    fronts : list
        With ``fronts=True``: branches with lists of `values`, `speed`, `speed_error`, `kind` and `linear_speed`.
    front_points : list
        Where the fastest front halts, jumps, or changes its kind.
    notes : list of str
        What else to know.
    bearing : float
        Where the fronts head.
    accelerating : list
        The ends of each stretch on which the front accelerates, and so has no speed.

    Examples
    --------
    >>> import epifront as ef
    >>> diagram = ef.bifurcation("treatment-sir", vary={"r": (0.05, 0.2)})
    >>> sorted({branch.kind for branch in diagram.branches})
    ['disease-free', 'endemic']
    """

    parameter: str
    range: tuple[float, float]
    logarithmic: bool
    branches: list[Branch]
    points: list[SpecialPoint]
    fronts: list[SpeedBranch]
    front_points: list[SpecialPoint]
    notes: list[str]
    _model: Model = field(repr=False, compare=False)
    bearing: float = DEFAULT_BEARING
    accelerating: list[tuple[float, float]] = field(default_factory=list)


def bifurcation(
    model: ModelLike,
    *,
    vary: Mapping[str, Any],
    fronts: bool = False,
    progress: Progress | None = None,
    bearing: float | None = None,
) -> Bifurcation:
    """Follow the equilibria, and if asked the fronts, as one parameter changes.

    Stability is to perturbations of every wavelength and direction. With seasons, patches or generations, the
    equilibria are the states that repeat, and speeds are means.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or the path of a TOML or SBML file.
    vary : dict
        One parameter and its range: ``{"k": (0.6, 1.3)}``, or as text, ``{"k": "LO:HI:COUNT:log"}``. COUNT, the number
        of values scanned, and ``log`` are optional.
    fronts : bool, default False
        Also follow the fronts that invade the disease-free state.
    progress : callable, optional
        Called now and then with a description and the fraction done.
    bearing : float, optional
        Where a straight front heads, in degrees clockwise from north (+y). By default 90, towards +x.

    Returns
    -------
    Bifurcation

    Examples
    --------
    >>> import epifront as ef
    >>> diagram = ef.bifurcation("treatment-sir", vary={"r": (0.05, 0.2)})
    >>> [round(point.value, 4) for point in diagram.points if point.kind == "transcritical"]
    [0.12]
    """
    model = facing(as_model(model), bearing)
    axis, speeds, events = single_axis(model, vary), list[SpeedBranch](), list[SpecialPoint]()
    notes, accelerating = list[str](), list[tuple[float, float]]()
    with serial_and_silent():
        found = CycleBranches(axis) if may_repeat(model) else Equilibria(axis)
        if fronts and may_repeat(model):
            speeds, events, accelerating, notes = _periodic_fronts(axis, progress)
        elif fronts:
            finder = FrontEvents(Fronts(axis, progress))
            events, notes = finder.at_speed(0.0) + finder.turning_pushed(), finder.notes
            changes = finder.turning("pinned") + finder.turning("accelerating")
            events = [event for event in events if not any(event.value == c.value for c in changes)] + changes
            accelerating = _stretches(axis, finder.changes.accelerating, finder.fronts.accelerates(0.0))
            pinned = _stretches(axis, finder.changes.pinned, finder.fronts.is_pinned(0.0))
            twins = [_speeds(axis, twin, unstable_twin=True) for twin in finder.folds.twins()]
            events = sorted(events + finder.folds.points, key=lambda point: point.value)
            known = [branch.known for branch in finder.fronts.branches]
            speeds = [_speeds(axis, branch) for branch in (_joined(known) if pinned else known)]
            speeds += [*_bare_edges(finder.fronts), *twins]
            speeds += [SpeedBranch([*ends], [0.0] * 2, [0.0] * 2, ["pinned"] * 2, [None] * 2) for ends in pinned]
    span = axis.low, axis.high
    return Bifurcation(
        axis.name,
        span,
        axis.logarithmic,
        found.branches,
        found.points,
        speeds,
        events,
        found.notes + notes,
        model,
        bearing_of(model),
        accelerating,
    )


def _periodic_fronts(
    axis: Axis, progress: Progress | None
) -> tuple[list[SpeedBranch], list[SpecialPoint], list[tuple[float, float]], list[str]]:
    """The fastest at each value; the special points; where it accelerates; and notes."""
    fronts, branches = PeriodicFronts(axis, progress), []
    speeding, pinning = fronts.turning("accelerating"), fronts.turning("pinned")
    halts = [
        halt
        for halt in fronts.at_speed(0.0)
        if not any(abs(halt.value - change.value) <= halt.error + change.error for change in speeding + pinning)
    ]
    events = sorted(halts + fronts.turning_pushed() + speeding + pinning, key=lambda point: point.value)
    for place in axis.places(_PERIODIC_SPEEDS):
        fronts.front(place)
    # A pulled front is drawn on to near where it ends.
    for onset in fronts.onsets:
        fronts.front(beside(onset, _NEAR_ONSET))

    def travelling(place: float) -> Front | None:
        return front if (front := fronts.front(place)) and front.kind and front.speed is not None else None

    for has_speed, stretch in groupby(sorted(fronts.found), lambda place: bool(travelling(place))):
        each = {axis.value(place): front for place in stretch if (front := travelling(place))}
        if has_speed:
            speeds, errors = [f.speed or 0.0 for f in each.values()], [f.speed_error or 0.0 for f in each.values()]
            kinds, linear = [str(f.kind) for f in each.values()], [f.linear_speed for f in each.values()]
            branches.append(SpeedBranch(list(each), speeds, errors, kinds, linear))
    ends = [point.value for point in speeding] + [axis.high]
    ends = [axis.low, *ends] if fronts.kind(0.0) == "accelerating" else ends
    return branches, events, list(zip(ends[::2], ends[1::2], strict=False)), fronts.notes


def _joined(branches: list[dict[float, Connection]]) -> list[dict[float, Connection]]:
    """Near pinning, a front that is found afresh gets further than one that is carried there, and is the same."""
    joined: list[dict[float, Connection]] = []
    for branch in branches:
        for other in joined:
            if any(is_same(branch[place], other[place]) for place in branch.keys() & other.keys()):
                other |= branch
                break
        else:
            joined.append(dict(branch))
    return joined


def _stretches(axis: Axis, changes: list[KindChange], holds_at_first: bool) -> list[tuple[float, float]]:
    ends = [axis.value(change.crossing.place) for change in changes]
    ends = [axis.low, *ends, axis.high] if holds_at_first else [*ends, axis.high]
    return list(zip(ends[::2], ends[1::2], strict=False))


def _bare_edges(fronts: Fronts) -> Iterator[SpeedBranch]:
    """The stretches on which drift leaves an edge with a speed, but no wave."""

    def kind_at(place: float) -> str | None:
        return edge.kind if (edge := fronts.bare_edge(place)) else None

    for kind, stretch in groupby(sorted({*fronts.places, *fronts.searched}), kind_at):
        edges = {place: edge for place in stretch if (edge := fronts.bare_edge(place))}
        if kind:
            speeds, errors = [e.speed or 0.0 for e in edges.values()], [e.speed_error or 0.0 for e in edges.values()]
            linear = [edge.linear_speed for edge in edges.values()]
            yield SpeedBranch(list(map(fronts.axis.value, edges)), speeds, errors, [kind] * len(edges), linear)


def _speeds(axis: Axis, known: dict[float, Connection], unstable_twin: bool = False) -> SpeedBranch:
    places = sorted(known)
    fronts = [known[place] for place in places]
    return SpeedBranch(
        [axis.value(place) for place in places],
        [front.wave.speed for front in fronts],
        [front.solution.speed_error for front in fronts],
        [front.kind for front in fronts],
        [edge.speed if (edge := front.wave.setting.edge) else None for front in fronts],
        unstable_twin,
    )

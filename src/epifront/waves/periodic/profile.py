"""A periodic front's shape and speed through one period."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.model.model import bearing_of
from epifront.periodic.cycles import Cycle
from epifront.waves.dataset import profile_dataset
from epifront.waves.periodic.run import Snapshot
from epifront.waves.periodic.selection import Found
from epifront.waves.profile import Wave

if TYPE_CHECKING:
    import xarray as xr

_PHASES, _POINTS, _POINTS_PER_NODE = 24, 500, 12


@dataclass(frozen=True)
class Course:
    """The front's `speeds` between each of the `times` and the next, and its `places` then, along the bearing.

    Its place is where infection falls to half of the least height that it has in the period. So where infection fades
    with the season, the front retreats. With patches alone, the times span its passage over one period of them.
    """

    times: list[float]
    places: list[float]
    speeds: list[float]
    error: float


@dataclass(frozen=True, kw_only=True)
class PeriodicWave(Wave):
    """U(t, z) through one period, which lasts for `duration`.

    `ahead`, `behind` and `width` are means over it, and `error` is relative to each compartment's peak. In a patchy
    habitat, the distance along the bearing is `origin` + speed t - z. Turns, tails and switches are not listed.
    """

    period: dict[str, float] | None
    duration: float
    origin: float
    through_period: Course | None
    _t: Array = field(repr=False, compare=False)

    @cached_property
    def profile(self) -> "xr.Dataset":
        facts = {
            name: getattr(self, name) for name in ("speed", "speed_error", "duration", "error", "origin", "bearing")
        }
        facts |= {f"period_{axis}": length for axis, length in (self.period or {}).items()}
        facts |= {"positive": int(self.positive), "notes": "\n".join(self.notes)}
        return profile_dataset(self._model, self._z, self._values, facts, times=self._t)


class Recording(NamedTuple):
    """Snapshots through two periods, at `phases` intervals in each. Those `shown` span one from its start."""

    found: Found
    snapshots: list[Snapshot]
    phases: int
    shown: slice

    def at(self, snapshot: Snapshot, places: Array) -> Array:
        return self.found.run.window.sampled(snapshot.densities, places - snapshot.offset)


def recorded(found: Found) -> Recording:
    run, speed, periods = found.run, found.measured.speed, found.run.dynamics.periods
    phases, duration = _PHASES, periods.time.length if periods.time else run.setting.time
    if periods.generations:
        duration = periods.time.length if periods.time else 1.0
        phases = int(duration)
    elif not periods.time and periods.space and speed:
        duration = periods.space.length / abs(speed)
    start, first = run.march.time, phases
    if periods.time or periods.generations:
        passed = int(np.ceil(start / duration * phases + 1e-9))
        start, first = passed * duration / phases, -passed % phases
    times, snapshots = start + duration / phases * np.arange(2 * phases + 1), list[Snapshot]()
    run.lift_limit()
    for _ in run.steps():
        snapshots += [
            run.snapshot(time) for time in times[len(snapshots) :] if time <= run.march.time + 1e-9 * duration
        ]
        if len(snapshots) == len(times):
            break
    return Recording(found, snapshots, phases, slice(first, first + phases + 1))


def _places(recording: Recording) -> Array:
    """The front's, at each snapshot: the back of the window, and the length of the ground that it has taken."""
    run = recording.found.run
    mesh, lead = run.window.mesh, run.lead
    edges = mesh.edges[0] + np.linspace(0, run.window.count * mesh.period, _POINTS_PER_NODE * len(run.window.places))
    middles, envelopes = (edges[:-1] + edges[1:]) / 2, []
    columns, weights = mesh.reading(middles)
    for snapshot in recording.snapshots:
        rise = ((1 / run.sizes[lead]) @ snapshot.densities[lead])[columns]
        envelopes.append(np.maximum.accumulate((rise * weights).sum(axis=1)[::-1])[::-1])
    level = min(snapshot.height for snapshot in recording.snapshots) / 2
    taken = np.minimum(np.array(envelopes) / level, 1.0).sum(axis=1) * (edges[1] - edges[0])
    # A tail that is still above the level at the window's end goes on beyond it.
    beyond = np.log(np.maximum(np.array(envelopes)[:, -1] / level, 1.0)) / run.setting.decay
    return edges[0] + np.array([snapshot.offset for snapshot in recording.snapshots]) + taken + beyond


def wave_of(recording: Recording, speed: float, speed_error: float, behind: dict[str, float] | None) -> PeriodicWave:
    found, phases, snapshots = recording.found, recording.phases, recording.snapshots
    run, own = found.run, found.measured.speed
    dynamics, setting, periods = run.dynamics, run.setting, run.dynamics.periods
    times, places = np.array([snapshot.time for snapshot in snapshots]), _places(recording)
    duration, last = times[phases] - times[0], recording.shown
    times = times - times[last.start]
    # The window holds a pulled front back a little. That is made good, and counts as error.
    lag = abs(speed - own)
    in_frame = places[last] - own * times[last]
    origin = float(in_frame.mean())
    # Behind the window there are only copies of its last cell, which are no part of the front.
    back = run.window.places[0] + (np.array([one.offset for one in snapshots]) - own * times)[last].max()
    z = origin - np.linspace(in_frame.max() + setting.ahead * 0.7, max(in_frame.min() - setting.behind, back), _POINTS)
    shapes = np.array([recording.at(one, origin + own * time - z) for one, time in zip(snapshots, times, strict=True)])
    peaks = np.abs(shapes).max(axis=(0, 2))
    change = np.abs(shapes[:phases] - shapes[phases:-1])[..., z < setting.behind / 2].max(axis=(0, 2))
    repeats = not (periods.space and (periods.time or periods.generations)) or not speed
    felt = (peaks > 1e-6 * run.sizes) & ~dynamics.averaged.counters
    error = (
        run.roughness + 3 * lag * setting.time / setting.length + repeats * (change[felt] / peaks[felt]).max(initial=0)
    )
    notes = (
        []
        if repeats
        else ["It meets the patches differently each time, so its shape does not repeat. This is one period."]
    )
    course = None
    if periods.time or (periods.space and speed):
        stretch = own / speed if not (periods.time or periods.generations) else 1.0
        shown = times[last] * stretch
        track = (
            in_frame
            + speed * shown
            - (origin // periods.space.length * periods.space.length if periods.space else in_frame[0])
        )
        speeds = np.diff(places) / np.diff(times)
        doubt = np.abs(speeds[:phases] - speeds[phases:]).max() + 3 * lag * np.abs(speeds).max() / max(
            abs(own), lag, 1e-300
        )
        course = Course(
            shown.tolist(), track.tolist(), (np.diff(track) / np.diff(shown)).tolist(), float(doubt + speed_error)
        )
    values, names = shapes[last].clip(0), dynamics.model.compartments
    return PeriodicWave(
        speed=speed,
        speed_error=speed_error,
        period=dict(periods.lengths) or None,
        duration=course.times[-1] if course else float(duration),
        ahead=dict(zip(names, dynamics.free_state.mean.tolist(), strict=True)),
        behind=behind,
        positive=bool((shapes.min(axis=(0, 2)) >= -(1e-3 + error) * peaks)[felt].all()),
        min=dict(zip(names, values.min(axis=(0, 2)).tolist(), strict=True)),
        max=dict(zip(names, values.max(axis=(0, 2)).tolist(), strict=True)),
        monotone=dict(zip(names, _are_monotone(values, (error + 1e-6) * peaks).tolist(), strict=True)),
        humps={},
        dips={},
        tails={"ahead": None, "behind": None},
        manifolds={"ahead": None, "behind": None},
        switches=[],
        width=_width(np.einsum("k,tkz->tz", 1 / run.sizes[run.lead], values[:, run.lead]), z),
        residual=np.nan,
        error=float(error),
        origin=origin % periods.space.length if periods.space else 0.0,
        bearing=bearing_of(dynamics.model),
        through_period=course,
        notes=notes,
        _model=dynamics.model,
        _t=np.array(course.times) if course else times[last],
        _z=z,
        _values=values.transpose(0, 2, 1),
    )


def _are_monotone(values: Array, noise: Array) -> Array:
    """By compartment, at every time."""
    falls, rises = (np.maximum.accumulate(side * values, axis=2) - side * values for side in (1, -1))
    return (np.minimum(falls.max(axis=2), rises.max(axis=2)) <= noise).all(axis=0)


def _width(rises: Array, z: Array) -> float:
    envelopes = np.maximum.accumulate(rises, axis=1)
    return float(np.mean([np.diff(np.interp([0.1 * one[-1], 0.9 * one[-1]], one, z)) for one in envelopes]))


def wake_of(recording: Recording) -> Cycle:
    """What the back of the window holds through the last period, as a guess at the state behind."""
    run, phases = recording.found.run, recording.phases
    dynamics, last = run.dynamics, recording.snapshots[recording.shown]
    torus = dynamics.resolution.torus(dynamics.level)
    places = torus.cell.places if torus.cell.mesh else run.window.places[:1]
    values = np.array([run.window.sampled(snapshot.densities, places) for snapshot in last])
    if not dynamics.periods.time:
        return Cycle(torus, np.repeat(values[-1][:, None], torus.shape[0], axis=1))
    phase = (torus.time.nodes / torus.time.period % 1) * phases
    before = phase.astype(int).clip(0, phases - 1)
    share = (phase - before)[:, None, None]
    return Cycle(torus, ((1 - share) * values[before] + share * values[before + 1]).swapaxes(0, 1).clip(0))

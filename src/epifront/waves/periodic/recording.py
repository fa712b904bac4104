"""A settled front through two more periods: where it is, how fast it goes, and what it leaves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.periodic.cycles import Cycle
from epifront.waves.periodic.run import Snapshot
from epifront.waves.periodic.selection import Found

_PHASES, _POINTS_PER_NODE = 24, 12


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


class Recording(NamedTuple):
    """Snapshots through two periods, at `phases` intervals in each. Those `shown` span one from its start."""

    found: Found
    snapshots: list[Snapshot]
    phases: int
    shown: slice

    @property
    def times(self) -> Array:
        """From the start of the period that is shown."""
        times = np.array([snapshot.time for snapshot in self.snapshots])
        return times - times[self.shown.start]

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


def places_of(recording: Recording) -> Array:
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


def course_of(recording: Recording, places: Array, speed: float, speed_error: float) -> Course | None:
    """`speed` is the true one. A pulled front's lag in the window is made good, and counts as error."""
    periods, own, phases = recording.found.run.dynamics.periods, recording.found.measured.speed, recording.phases
    if not (periods.time or (periods.space and speed)):
        return None
    times, track = recording.times[recording.shown], places[recording.shown]
    if periods.time or periods.generations:
        track = track + (speed - own) * times
    else:
        times = times * own / speed
    track = track - (track[0] // periods.space.length * periods.space.length if periods.space else track[0])
    speeds, lag = np.diff(places) / np.diff(recording.times), abs(speed - own) + recording.found.measured.error / 3
    error = np.abs(speeds[:phases] - speeds[phases:]).max() + speed_error
    error += 3 * lag * np.abs(speeds).max() / max(abs(own), lag, 1e-300)
    return Course(times.tolist(), track.tolist(), (np.diff(track) / np.diff(times)).tolist(), float(error))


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

"""A periodic front's shape through one period."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epifront.arrays import Array
from epifront.model.model import bearing_of
from epifront.waves.dataset import profile_dataset
from epifront.waves.periodic.recording import Course, Recording, course_of, places_of
from epifront.waves.profile import Wave

if TYPE_CHECKING:
    import xarray as xr

_POINTS = 500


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


def wave_of(recording: Recording, speed: float, speed_error: float, behind: dict[str, float] | None) -> PeriodicWave:
    run, own, phases, last = recording.found.run, recording.found.measured.speed, recording.phases, recording.shown
    dynamics, setting, periods = run.dynamics, run.setting, run.dynamics.periods
    times, places, snapshots = recording.times, places_of(recording), recording.snapshots
    in_frame = (places - own * times)[last]
    origin = float(in_frame.mean())
    # Behind the window there are only copies of its last cell, which are no part of the front.
    back = run.window.places[0] + (np.array([one.offset for one in snapshots]) - own * times)[last].max()
    z = origin - np.linspace(in_frame.max() + setting.ahead * 0.7, max(in_frame.min() - setting.behind, back), _POINTS)
    shapes = np.array([recording.at(one, origin + own * time - z) for one, time in zip(snapshots, times, strict=True)])
    peaks = np.abs(shapes).max(axis=(0, 2))
    felt = (peaks > 1e-6 * run.sizes) & ~dynamics.averaged.counters
    error, notes = (
        run.roughness + (3 * abs(speed - own) + recording.found.measured.error) * setting.time / setting.length,
        [],
    )
    if dynamics.cell_length and (periods.time or periods.generations) and speed:
        what = "sites" if dynamics.lattice else "patches"
        notes.append(f"It meets the {what} differently each time, so its shape does not repeat. This is one period.")
    else:
        change = np.abs(shapes[:phases] - shapes[phases:-1])[..., z < setting.behind / 2].max(axis=(0, 2))
        error += (change[felt] / peaks[felt]).max(initial=0)
    course = course_of(recording, places, speed, speed_error)
    values, names = shapes[last].clip(0), dynamics.model.compartments
    return PeriodicWave(
        speed=speed,
        speed_error=speed_error,
        period=dict(periods.lengths) or None,
        duration=course.times[-1] if course else float(times[last][-1]),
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

"""A front on a coarse mesh, and where that mesh is too coarse."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.setting import Setting

_SAMPLES_PER_CELL = 8


@dataclass(frozen=True)
class Guess:
    """One that has not `settled` was still changing, as a front that pulsates does. `error` is the speed's."""

    z: Array
    values: Array
    speed: float
    settled: bool = True
    error: float | None = None

    def __call__(self, z: Array) -> Array:
        """By monotone cubics (Fritsch and Butland 1984). To import SciPy's takes longer than to find most fronts."""
        cell = self.z[1:-1].searchsorted(z)
        width = (self.z[cell + 1] - self.z[cell])[:, None]
        share = ((z - self.z[cell])[:, None] / width).clip(0, 1)
        start, end, slopes = self.values[cell], self.values[cell + 1], self._slopes()
        bend = (1 - share) * (slopes[cell] * width - (end - start)) - share * (slopes[cell + 1] * width - (end - start))
        return (1 - share) * start + share * end + share * (1 - share) * bend

    def _slopes(self) -> Array:
        """Weighted harmonic means of those on either side, and zero at a peak."""
        widths = np.diff(self.z)[:, None]
        secants, weight = np.diff(self.values, axis=0) / widths, (1 + widths[1:] / (widths[:-1] + widths[1:])) / 3
        with np.errstate(all="ignore"):
            means = 1 / (weight / secants[:-1] + (1 - weight) / secants[1:])
        is_monotone = np.sign(secants[:-1]) * np.sign(secants[1:]) > 0
        return np.vstack([secants[:1], np.where(is_monotone, means, 0.0), secants[-1:]])


def graded(start: float, cap: float, length: float, beyond: float = 0.0) -> Array:
    """Distances whose spacing grows slowly, up to `cap`, as far as `length`; and then quickly, as far as `beyond`."""
    places, width = [0.0], start
    while places[-1] < max(length, beyond):
        places.append(places[-1] + width)
        width = min(1.04 * width, max(cap, start)) if places[-1] < length else 1.25 * width
    return np.array(places)


def too_coarse(setting: Setting, z: Array, values: Array) -> Array:
    """The cells that hide a burst of growth, or over which a part of the tail that matters falls too steeply."""
    numerics, rise = setting.numerics, setting.rise(values)
    shares = np.linspace(0, 1, _SAMPLES_PER_CELL + 1)[:, None]
    states = values[:-1].T[:, None] + shares * np.diff(values, axis=0).T[:, None]
    sides = numerics.sides(states[:, :1]) * setting.jumps[:, None, None]
    rates = np.nan_to_num(numerics.rates(states, sides))
    steep = (rise[1:] > 2.5 * rise[:-1]) & (rise[1:] > 0.02 * setting.threshold * rise.max()) & (z[1:] <= 0)
    for index in _one_of_each_strain(setting, values):
        own = rates[index]
        # With the past taken for the present, a flow and its delayed copy cancel, and leave only rounding.
        largest = max(np.abs(own).max(), 1e-6 * setting.sizes[index] / setting.time)
        steep |= np.abs(own - own[0] - shares * (own[-1] - own[0])).max(axis=0) > 0.1 * largest
    return np.convolve(steep, np.ones(5), "same") > 0


def _one_of_each_strain(setting: Setting, values: Array) -> list[int]:
    """A strain that does not lead may still be the one that pushes, and be far narrower."""
    others = [tail.members for tail in setting.dynamics.invasion.tails if setting.lead not in tail.members]
    present = [int(members[0]) for members in others if values[:, members[0]].max() > 1e-3 * setting.sizes[members[0]]]
    return [setting.lead, *present]

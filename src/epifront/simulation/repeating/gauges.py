"""Speeds by whole periods. Seen once a period, or once a cell, a pulsating front moves like a steady one."""

from dataclasses import dataclass, replace

import numpy as np

from epifront.arrays import Array
from epifront.local.scales import Scales
from epifront.simulation.repeating.cells import CellRecord
from epifront.simulation.speed_fit import MeasuredSpeed, speed_from_marks, without_ripple
from epifront.simulation.tracking import Gauge, Reading

# The start and three periods: enough for two speeds, with the first period left out.
FEWEST_MARKS = 4
# Without passages, a front must cross so many cells for its slope to be a mean over them.
_FEWEST_CELLS = 6
# A front has come to rest if it moves less than this share of its width in the last third of the record.
_AT_REST = 1e-3

Decays = tuple[float | None, float | None]


@dataclass(frozen=True)
class ByPeriods(Gauge):
    """For positions at whole periods. `decays` are those of the leading edges to each side, if they are known.

    A front in the plane or on a disc may be `curved`, which slows it by about its diffusion over its radius.
    """

    decays: Decays = (None, None)
    curved: bool = False
    fewest = FEWEST_MARKS

    def mirrored(self) -> "ByPeriods":
        return replace(self, decays=self.decays[::-1])

    def width(self, scales: Scales) -> float:
        return 1 / self.decays[0] if self.decays[0] else scales.length

    def read(self, times: Array, positions: Array, scales: Scales, weights: Array, level: float) -> Reading:
        has_tail = bool(self.decays[0]) and not self.curved
        radius = max(abs(positions[-1] - positions[np.isfinite(positions).argmax()]), scales.length)
        slowing = scales.length**2 / scales.time / radius if self.curved else 0.0
        speed = speed_from_marks(times, positions, self.width(scales), scales.unstable, has_tail, slowing)
        return Reading(speed, (times, positions))


@dataclass(frozen=True, kw_only=True)
class ByCells(ByPeriods):
    """For the positions of means over whole cells. What `leaks` gets through any strip in the end."""

    period: float | None
    cell: float
    record: CellRecord
    leaks: bool
    # The front's slope changes as it crosses each cell.
    steepening = (0.3, 4.0)

    def mirrored(self) -> "ByCells":
        return replace(self, decays=self.decays[::-1], record=self.record.mirrored())

    def ripple(self, scales: Scales) -> float:
        return 2 * self.cell / self.width(scales)

    def read(self, times: Array, positions: Array, scales: Scales, weights: Array, level: float) -> Reading:
        late = positions[times >= 0.3 * times[-1]]
        if np.isnan(late).any():
            return Reading(None)
        if (stir := np.ptp(positions[times >= 0.66 * times[-1]])) < _AT_REST * scales.length and not self.leaks:
            return Reading(MeasuredSpeed(0.0, 3 * float(stir) / times[-1]), (times, positions), is_blocked=True)
        passed, places = self._passages(times[-1], positions[np.isfinite(positions)], weights, level)
        if len(passed) >= FEWEST_MARKS:
            places = without_ripple(passed, places, self.period, None) if self.period else places
            return super().read(passed, places, scales, weights, level)
        if abs(late[-1] - late[0]) > _FEWEST_CELLS * self.cell:
            return super().read(times, without_ripple(times, positions, None, self.cell), scales, weights, level)
        # Its speed within a cell or two says little of its mean.
        return Reading(None)

    def _passages(self, end: float, positions: Array, weights: Array, level: float) -> tuple[Array, Array]:
        """None if the front has stalled since, or if it passes more than a window between two records."""
        times, places = self.record.passages(weights, level, (positions[0], positions[-1]))
        times, places = times[times <= end], places[times <= end]
        gaps = np.diff(times)[len(times) // 3 :]
        between_records = np.diff(self.record.times)[len(self.record.times) // 3 :].mean()
        is_sound = gaps.size and gaps.min() > between_records and end - times[-1] < 2 * gaps.max()
        return (times, places) if is_sound else (times[:0], places[:0])

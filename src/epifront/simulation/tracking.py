"""Following the leading front through a run's snapshots."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.local.scales import Scales
from epifront.simulation.acceleration import Growth, growth_of
from epifront.simulation.leading_tail import fastest_growing_ray, undisturbed_level
from epifront.simulation.speed_fit import MeasuredSpeed, asymptotic_speed

# An end of the line disturbs the front once infection there passes this share of the peak.
_CLEAR_OF_THE_END = 1e-5
# A front clearly moves if the error of its travel is below this share of it.
_CLEAR_TRAVEL = 0.3
# A rise starts at a corner if three nodes before it there is only this share of it. It is then followed further up.
_CORNER, _BELOW_THE_TOP = 0.01, 0.6
# An accelerating front is followed at this share of its peak. Beyond this share of the way, the end disturbs it.
_ACCELERATING_LEVEL, _CLEAR_SHARE = 0.1, 0.6


class Reading(NamedTuple):
    """`marks` are times and positions whole periods apart, if it comes from those. Patches may have blocked it."""

    speed: MeasuredSpeed | None
    marks: tuple[Array, Array] | None = None
    is_blocked: bool = False


@dataclass(frozen=True)
class Gauge:
    """How the positions of a front that faces +x become a speed. This one is for steady rates."""

    # The fits of the speed use parts of the record, and need several positions in each.
    fewest: ClassVar[int] = 16
    # From the first half of the record to the second, a diffusing cloud flattens by more than the first of these.
    # A front that steepens by more than the second is still forming.
    steepening: ClassVar[tuple[float, float]] = (0.75, 2.0)

    def mirrored(self) -> "Gauge":
        return self

    def width(self, scales: Scales) -> float:
        """Over which the leading edge decays."""
        return 1 / scales.edge.exponent.real if scales.edge else scales.length

    def ripple(self, scales: Scales) -> float:
        """How far the habitat may change the logarithm of that edge."""
        return 0.0

    def read(self, times: Array, positions: Array, scales: Scales, weights: Array, level: float) -> Reading:
        """The front is where the sum of the infected, with these `weights`, has this `level`."""
        return Reading(asymptotic_speed(times, positions, self.width(scales), scales.unstable))


@dataclass(frozen=True)
class Track:
    """`positions` is NaN where there is no front. `speed` is positive when infection advances.

    A front that accelerates has none, but may have a `growth`. It faces this `side`, and lies where infection
    has this `share` of its peak. `marks` and `is_blocked` are as in a `Reading`.
    """

    positions: Array
    speed: MeasuredSpeed | None = None
    reached_the_end: bool = False
    spreads: bool = False
    growth: Growth | None = None
    side: int = 1
    share: float = np.nan
    marks: tuple[Array, Array] | None = None
    is_blocked: bool = False


def both_ways(
    times: Array,
    x: Array,
    infected: Array,
    scales: Scales,
    hosts: Array | None = None,
    cornered: bool = False,
    accelerates: tuple[bool, bool] = (False, False),
    gauge: Gauge = Gauge(),
) -> tuple[Track, Track]:
    """The front towards +x, and the one towards -x."""
    behind = -x[::-1], infected[:, ::-1], None if hosts is None else hosts[::-1], gauge.mirrored()
    right, left = (
        _accelerating(times, places, fields)
        if gains
        else rightwards(times, places, fields, scales, others, cornered, by)
        for (places, fields, others, by), gains in zip(((x, infected, hosts, gauge), behind), accelerates, strict=True)
    )
    return right, replace(
        left, positions=-left.positions, side=-1, marks=left.marks and (left.marks[0], -left.marks[1])
    )


def positions_at_share(x: Array, infected: Array, track: Track) -> Array:
    """Of the same front in other snapshots."""
    side, infection = track.side, infected @ _weights(infected)
    places = side * x[::side]
    return side * np.array([_crossing(places, one[::side], track.share * one.max() or np.nan) for one in infection])


def _accelerating(times: Array, x: Array, infected: Array) -> Track:
    """Its distance is from the centre of the first infection, and is followed until it nears the end."""
    infection = infected @ _weights(infected)
    peaks = infection.max(axis=1)
    if not peaks[-1] > 0:
        return Track(np.full(len(times), np.nan))
    first = infection[np.flatnonzero(peaks)[0]]
    centre, level = float(first @ x / first.sum()), _ACCELERATING_LEVEL * peaks[len(peaks) // 2 :].max()
    positions = np.array([_crossing(x, profile, level) for profile in infection])
    is_near = (positions - centre > _CLEAR_SHARE * (x[-1] - centre)) | (infection[:, -3:].max(axis=1) > level)
    count = int(is_near.argmax()) if is_near.any() else len(times)
    growth = growth_of(times[:count], positions[:count] - centre)
    return Track(positions, None, bool(is_near.any()), bool(growth or is_near.any()), growth)


def preferred(right: Track, left: Track) -> Track:
    """Without drift, a front that faces left has the speed that it would have facing right."""
    return left if (left.speed or left.growth) and not (right.speed or right.growth) else right


def rightwards(
    times: Array, x: Array, infected: Array, scales: Scales, hosts: Array | None, cornered: bool, gauge: Gauge
) -> Track:
    """`infected` is by time, node and compartment, and `hosts` are the others at the end.

    A front may be `cornered`, with its steepest rise at its very edge, if diffusion depends on the densities.
    """
    width, weights = gauge.width(scales), _weights(infected)
    infection = infected @ weights
    nowhere = np.full(len(times), np.nan)
    peaks, ends = infection.max(axis=1), infection[:, -5:].max(axis=1)
    touched = np.flatnonzero(ends > _CLEAR_OF_THE_END * peaks)
    count = int(touched[0]) if touched.size else len(times)
    if count < 2 or peaks[count - 1] == 0:
        return Track(nowhere, reached_the_end=count < len(times))
    # An outbreak that is still growing, or that comes and goes with the seasons, must reach the level throughout.
    lowest = peaks[count // 5 : count].min()
    level = _steepest_level(infection[count - 1], cornered)
    level = level if lowest > 1.2 * level or lowest == 0 else lowest / 2
    positions = np.array([_crossing(x, profile, level) for profile in infection])
    found = Track(positions, reached_the_end=bool(touched.size), share=level / peaks[count - 1])
    if count < gauge.fewest:
        return replace(found, reached_the_end=True)
    times, infection = times[:count], infection[:count]
    speed, marks, is_blocked = gauge.read(times, positions[:count], scales, weights, level)
    if speed is None or not _keeps_its_shape(
        x, infection, positions[:count], level, speed.error * times[-1], speed.value * times[-1], gauge
    ):
        advanced = positions[count - 1] - positions[count // 2] > 2 * width
        return replace(found, spreads=bool(advanced and peaks[count - 1] > 0.8 * peaks[count // 2]))
    if peaks[count - 1] > 8 * level and lowest > 4 * level:
        # A taller front that is gaining on the leading one will set the speed in the end.
        higher = np.array([_crossing(x, profile, peaks[count - 1] / 2) for profile in infection])
        second = gauge.read(times, higher, replace(scales, unstable=True), weights, peaks[count - 1] / 2).speed
        if second and second.value - 2 * second.error > speed.value + speed.error:
            speed = MeasuredSpeed(second.value, second.value - speed.value)
    # An edge that drift washes back has a growing tail too, but over hosts that the outbreak has already drawn down.
    if scales.unstable and (speed.value > 0 or scales.edge):
        coming = fastest_growing_ray(
            times, x, infected[:count], positions[count - 1], speed.value, gauge.ripple(scales)
        )
        has_stopped_gaining = _late_slope(times, positions[:count]) > speed.value - speed.error
        if hosts is not None and has_stopped_gaining and speed.value > 0 and not touched.size:
            faint = undisturbed_level(infection[-1], hosts) or level
            places = np.array([_crossing(x, np.log(profile + 1e-300), np.log(faint)) for profile in infection])
            coming = np.fmax(coming, _late_slope(times, places)) if faint < level else coming
        speed = MeasuredSpeed(speed.value, max(speed.error, float(coming) - speed.value))
    return replace(found, speed=speed, marks=marks, is_blocked=is_blocked)


def _weights(infected: Array) -> Array:
    """Each compartment counts relative to its own height, and for less as far as it has died out."""
    heights = infected[len(infected) // 4 :].max(axis=(0, 1))
    inverse = np.divide(1, heights, out=np.zeros_like(heights), where=heights > 1e-290)
    left = infected[-1].max(axis=0) * inverse
    return inverse * (left / left.max() if left.any() else 1.0)


def _late_slope(times: Array, positions: Array) -> float:
    start = min(len(times) * 3 // 4, len(times) - 2)
    return float((positions[-1] - positions[start]) / (times[-1] - times[start]))


def _steepest_level(profile: Array, cornered: bool) -> float:
    """The height at which the outermost rise is steepest; a staged invasion has several rises."""
    inwards = profile[::-1]
    rises = np.diff(inwards) * (inwards[1:] > 1e-4 * inwards.max())
    steepest = np.maximum.accumulate(rises)
    eased = np.flatnonzero((rises < steepest / 2) & (inwards[1:] > 1e-3 * inwards.max()))
    node = int(rises[: eased[0] if eased.size else None].argmax())
    if cornered and inwards[max(node - 3, 0)] < _CORNER * inwards[node + 1]:
        # A curve through the corner would make the position jitter as the edge passes each node.
        return float(min(inwards[node + 1 : node + 5].max(), _BELOW_THE_TOP * inwards[node:].max()))
    return float(inwards[node : node + 2].mean())


def _crossing(x: Array, profile: Array, level: float) -> float:
    above = np.flatnonzero(profile >= level)
    if not above.size or not 2 <= above[-1] < len(x) - 3:
        return np.nan
    node = above[-1]
    curve = _QUINTIC @ (profile[node - 2 : node + 4] - level)
    linear = fraction = (profile[node] - level) / (profile[node] - profile[node + 1])
    for _ in range(3):
        powers = fraction ** np.arange(6)
        slope = curve[1:] @ (np.arange(1, 6) * powers[:-1])
        fraction = fraction - curve @ powers / slope if slope < 0 else linear
    return float(x[node] + (x[1] - x[0]) * (fraction if 0 <= fraction <= 1 else linear))


_QUINTIC = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))


def _keeps_its_shape(
    x: Array, infection: Array, positions: Array, level: float, uncertainty: float, travel: float, gauge: Gauge
) -> bool:
    """A front, unlike a diffusing cloud, neither flattens nor fades; and it clearly moves or clearly stands."""
    slopes = []
    for profile, position in zip(infection, positions, strict=True):
        node = np.searchsorted(x, position).clip(1, len(x) - 1)
        slopes.append(profile[node - 1] - profile[node])
    half = len(slopes) // 2
    earlier, later = np.mean(slopes[half // 2 : half]), np.mean(slopes[-half // 2 :])
    width = level / max(later, 1e-300) * (x[1] - x[0])
    return bool(
        gauge.steepening[0] * earlier < later < gauge.steepening[1] * earlier
        and (uncertainty < _CLEAR_TRAVEL * abs(travel) or uncertainty + abs(travel) < width)
    )

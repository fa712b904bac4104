"""Following the leading front through a run's snapshots."""

from dataclasses import dataclass, replace

import numpy as np

from epifront.arrays import Array
from epifront.local.scales import Scales
from epifront.simulation.acceleration import Growth, growth_of
from epifront.simulation.leading_tail import fastest_growing_ray, undisturbed_level
from epifront.simulation.speed_fit import MeasuredSpeed, asymptotic_speed

# An end of the line disturbs the front once infection there passes this share of the peak.
_CLEAR_OF_THE_END = 1e-5
# The fits of the speed use parts of the record, and need several positions in each.
_FEWEST_SAMPLES = 16
# From the first half of the record to the second, a diffusing cloud flattens by more than the first of these.
# A front that steepens by more than the second is still forming.
_LEAST_STEEPENING, _MOST_STEEPENING = 0.75, 2.0
# A front clearly moves if the error of its travel is below this share of it.
_CLEAR_TRAVEL = 0.3
# A rise starts at a corner if three nodes before it there is only this share of it. It is then followed further up.
_CORNER, _BELOW_THE_TOP = 0.01, 0.6
# An accelerating front is followed at this share of its peak. Beyond this share of the way, the end disturbs it.
_ACCELERATING_LEVEL, _CLEAR_SHARE = 0.1, 0.6


@dataclass(frozen=True)
class Track:
    """`positions` is NaN where there is no front. `speed` is positive when infection advances.

    A front that accelerates has none, but may have a `growth`.
    """

    positions: Array
    speed: MeasuredSpeed | None = None
    reached_the_end: bool = False
    spreads: bool = False
    growth: Growth | None = None


def both_ways(
    times: Array,
    x: Array,
    infected: Array,
    scales: Scales,
    hosts: Array | None = None,
    cornered: bool = False,
    accelerates: tuple[bool, bool] = (False, False),
) -> tuple[Track, Track]:
    """The front towards +x, and the one towards -x."""
    views = (x, infected, hosts), (-x[::-1], infected[:, ::-1], None if hosts is None else hosts[::-1])
    right, left = (
        _accelerating(times, places, fields) if gains else rightwards(times, places, fields, scales, others, cornered)
        for (places, fields, others), gains in zip(views, accelerates, strict=True)
    )
    return right, replace(left, positions=-left.positions)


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
    times: Array, x: Array, infected: Array, scales: Scales, hosts: Array | None, cornered: bool = False
) -> Track:
    """`infected` is by time, node and compartment, and `hosts` are the others at the end.

    A front may be `cornered`, with its steepest rise at its very edge, if diffusion depends on the densities.
    """
    width = 1 / scales.edge.exponent.real if scales.edge else scales.length
    infection = infected @ _weights(infected)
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
    if count < _FEWEST_SAMPLES:
        return Track(positions, reached_the_end=True)
    times, infection = times[:count], infection[:count]
    speed = asymptotic_speed(times, positions[:count], width, scales.unstable)
    if speed is None or not _keeps_its_shape(
        x, infection, positions[:count], level, speed.error * times[-1], speed.value * times[-1]
    ):
        advanced = positions[count - 1] - positions[count // 2] > 2 * width
        return Track(positions, None, bool(touched.size), bool(advanced and peaks[count - 1] > 0.8 * peaks[count // 2]))
    if peaks[count - 1] > 8 * level and lowest > 4 * level:
        # A taller front that is gaining on the leading one will set the speed in the end.
        second = asymptotic_speed(
            times, np.array([_crossing(x, profile, peaks[count - 1] / 2) for profile in infection]), width
        )
        if second and second.value - 2 * second.error > speed.value + speed.error:
            speed = MeasuredSpeed(second.value, second.value - speed.value)
    # An edge that drift washes back has a growing tail too, but over hosts that the outbreak has already drawn down.
    if scales.unstable and (speed.value > 0 or scales.edge):
        coming = fastest_growing_ray(times, x, infected[:count], positions[count - 1], speed.value)
        has_stopped_gaining = _late_slope(times, positions[:count]) > speed.value - speed.error
        if hosts is not None and has_stopped_gaining and speed.value > 0 and not touched.size:
            faint = undisturbed_level(infection[-1], hosts) or level
            places = np.array([_crossing(x, np.log(profile + 1e-300), np.log(faint)) for profile in infection])
            coming = np.fmax(coming, _late_slope(times, places)) if faint < level else coming
        speed = MeasuredSpeed(speed.value, max(speed.error, float(coming) - speed.value))
    return Track(positions, speed, bool(touched.size))


def _weights(infected: Array) -> Array:
    """Each compartment counts relative to its own height, and for less as far as it has died out."""
    heights = infected[len(infected) // 4 :].max(axis=(0, 1))
    inverse = np.divide(1, heights, out=np.zeros_like(heights), where=heights > 1e-290)
    left = infected[-1].max(axis=0) * inverse
    return inverse * (left / left.max() if left.any() else 1.0)


def _late_slope(times: Array, positions: Array) -> float:
    start = len(times) * 3 // 4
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
    x: Array, infection: Array, positions: Array, level: float, uncertainty: float, travel: float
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
        _LEAST_STEEPENING * earlier < later < _MOST_STEEPENING * earlier
        and (uncertainty < _CLEAR_TRAVEL * abs(travel) or uncertainty + abs(travel) < width)
    )

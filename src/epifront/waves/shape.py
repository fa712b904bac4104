"""What a wave looks like: its extremes, humps and dips, its tails, and its width."""

import math
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.ends import End, Projection
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.solver.farfield import FarField

_SAMPLES_PER_ELEMENT = 32
_MOST_TURNS = 20
_MOST_PAST_VALUES = 400


def places(solution: Solution) -> Array:
    curve = solution.wave.curve
    z = np.append(curve.within(np.arange(_SAMPLES_PER_ELEMENT) / _SAMPLES_PER_ELEMENT), curve.breaks[-1])
    return z[z <= solution.trusted]


def first_passage(solution: Solution, share: float) -> float:
    """Where the lead compartment first makes this share of its greatest rise."""
    wave, z = solution.wave, places(solution)
    setting, rise = wave.setting, wave.setting.rise(wave.curve(z))
    height = rise.max()
    if isinstance(wave.behind, Projection):
        height = max(height, float(setting.rise(wave.behind.far.state)))
    after = max(1, int((rise >= share * height).argmax()))
    place = z[after : after + 1]
    for _ in range(4):
        slope = setting.direction * wave.curve(place, 1)[:, setting.lead]
        place = (place - (setting.rise(wave.curve(place)) - share * height) / slope).clip(z[after - 1], z[after])
    return float(place[0])


def turns(curve: Curve, z: Array, least: float) -> list[tuple[float, float, bool]]:
    """For one compartment: the place and value of each turn that stands out by `least`, and whether it is a peak."""
    values = curve(z)[:, 0]
    rising = np.diff(values) > 0
    found, extreme, direction = [], 0, 0.0
    for node in [*np.flatnonzero(np.diff(rising)) + 1, len(z) - 1]:
        change = values[node] - values[extreme]
        if change * direction > 0:
            extreme = node
        elif abs(change) > least:
            if direction:
                found.append((extreme, direction > 0))
            extreme, direction = node, np.sign(change)
    return [(*_vertex(curve, z[node - 1 : node + 2]), bool(is_peak)) for node, is_peak in found]


def _vertex(curve: Curve, bracket: Array) -> tuple[float, float]:
    place = bracket[1:2]
    for _ in range(3):
        step = np.nan_to_num(curve(place, 1)[:, 0] / curve(place, 2)[:, 0])
        place = (place - step).clip(bracket[0], bracket[-1])
    return float(place[0]), float(curve(place)[0, 0])


def outline(solution: Solution, behind: Array | None, origin: float) -> dict[str, dict[str, Any]]:
    """`min`, `max`, `monotone`, `humps` and `dips` by compartment. The states at the ends count among the extremes."""
    wave, z = solution.wave, places(solution)
    values, table = wave.curve(z), {key: dict[str, Any]() for key in ("min", "max", "monotone", "humps", "dips")}
    settles = behind is not None and isinstance(wave.behind, Projection)
    for index, name in enumerate(wave.setting.numerics.model.compartments):
        column = values[:, index]
        noise = 10 * solution.error * np.ptp(column) + 1e-12 * np.abs(column).max()
        found = turns(Curve(wave.curve.breaks, wave.curve.values[:, [index]]), z, noise)
        limits = [wave.setting.ahead[index], behind[index] if behind is not None and settles else column[-1]]
        reached = [*limits, *(value for _, value, _ in found)]
        table["min"][name] = 0.0 if -noise < min(reached) < 0 else float(min(reached))
        table["max"][name], table["monotone"][name] = float(max(reached)), not found
        for key, is_peak in (("humps", True), ("dips", False)):
            chosen = [{"z": place - origin, "value": value} for place, value, peak in found if peak == is_peak]
            table[key][name] = chosen[:_MOST_TURNS]
    return table


def slowest_mode(end: End, speed: float, lead: int) -> complex | None:
    """The root that governs the lead compartment's tail; None if there is no exponential tail."""
    if not isinstance(end, Projection) or end.far.pinned[lead] or end.is_algebraic(speed, lead):
        return None
    far, roots = end.far, end.slowest(speed)
    # A block made of past values alone only carries them along, and its roots are those of its nodes.
    real = [k for k, block in enumerate(far.blocks) if far.times[block[0]] == 0 and far.depends[lead, block[0]]]
    root = min((roots[k] for k in real if not far.pinned[far.blocks[k][0]]), key=lambda root: abs(root.real))
    # Rounding splits the double root of a pulled front.
    return complex(root.real, abs(root.imag) * (abs(root.imag) > 1e-5 * abs(root))) if np.isfinite(root) else None


def manifolds(far: FarField, speed: float) -> dict[str, float]:
    """Dimensions as z increases, in the space of U and U'. With a delay one of them is infinite."""
    counts = _count_roots(far, speed)
    # Strong delayed feedback has more roots on the finite side than the wave's own nodes of the past can hold.
    while far.past and (nodes := 2 * len(far.past.times)) * len(far.system.remembered) <= _MOST_PAST_VALUES:
        far, fewer = FarField(far.setting, far.state, far.sides, nodes), counts
        if (counts := _count_roots(far, speed)) == fewer:
            break
    return counts


def _count_roots(far: FarField, speed: float) -> dict[str, float]:
    pairs = zip(far.blocks, far.roots(speed), strict=True)
    roots = np.array([root.real for block, roots in pairs if not far.pinned[far.origins[block[0]]] for root in roots])
    signs = np.sign(roots) * (np.abs(roots) > far.negligible)
    counts: dict[str, float] = {
        key: int((signs == s).sum()) for key, s in (("stable", -1), ("unstable", 1), ("centre", 0))
    }
    return counts | ({"unstable" if speed < 0 else "stable": math.inf} if far.past else {})

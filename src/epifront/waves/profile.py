"""A travelling wave as a result: its profile, and the facts about its shape."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.local.dynamics import LocalDynamics
from epifront.local.stability import stability
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of
from epifront.waves import shape
from epifront.waves.dataset import Sampled
from epifront.waves.solver.end_state import emptied, state_behind, still_counting
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.error_estimate import Solution
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.tails import far_field
from epifront.waves.solver.wake import has_died_out


@dataclass(frozen=True)
class Wave(Sampled):
    """A travelling wave U(z), with z = x + speed t. ``profile`` is U as an xarray Dataset, and ``plot(ax)`` draws it.

    It runs from `ahead` at z = -infinity to `behind`, and has made half its rise at z = 0. With drift, x is the
    distance against the bearing. With seasons, patches or generations it is U(t, z) through one period, and also has
    that period's `duration`.

    Attributes
    ----------
    speed, speed_error : float
        Positive if `behind` invades `ahead`.
    ahead, behind : dict
        The states that it joins. `behind` is None if the wake was not followed to a lasting state.
    positive : bool
        Whether no density falls below zero.
    min, max, monotone, humps, dips : dict
        By compartment. Each hump and dip has its `z` and `value`.
    tails, manifolds : dict
        For each end: how the wave nears it, and the dimensions of its stable, unstable and centre manifolds.
    switches : list of float
        Where a kink or a jump in the rates changes side.
    width : float
        The distance from a tenth to nine tenths of the rise.
    residual, error : float
        Relative to the largest term of each equation, and to each compartment's range.
    notes : list of str
        What else to know.
    bearing : float
        Where it heads.
    sharp_edge : float or None
        The z ahead of which there is no infection at all.

    Examples
    --------
    >>> import epifront as ef
    >>> wave = ef.find_front("fisher-kpp").wave
    >>> round(float(wave.profile["u"].interp(z=0)), 3)
    0.5
    """

    speed: float
    speed_error: float
    ahead: dict[str, float]
    behind: dict[str, float] | None
    positive: bool
    min: dict[str, float]
    max: dict[str, float]
    monotone: dict[str, bool]
    humps: dict[str, list[dict[str, float]]]
    dips: dict[str, list[dict[str, float]]]
    tails: dict[str, dict[str, Any] | None]
    manifolds: dict[str, dict[str, float] | None]
    switches: list[float]
    width: float
    residual: float
    error: float
    notes: list[str]
    bearing: float = DEFAULT_BEARING
    sharp_edge: float | None = None


def named(dynamics: LocalDynamics, state: Array | None) -> dict[str, float] | None:
    return None if state is None else dict(zip(dynamics.numerics.model.compartments, state.tolist(), strict=True))


def limit_behind(solution: Solution) -> Array | None:
    """A compartment that only counts, and keeps counting, is infinite."""
    dynamics, state = solution.wave.setting.dynamics, solution.behind
    if state is None:
        return None
    gains = still_counting(dynamics, state)
    return np.where(gains != 0, np.copysign(math.inf, gains), state)


def wake_notes(solution: Solution) -> list[str]:
    wave, notes, state = solution.wave, [], solution.behind
    dynamics = wave.setting.dynamics
    instability = None
    if wave.setting.is_sharp and not wave.setting.edge:
        notes.append("Its edge is sharp: infection does not diffuse where it is absent, and there is none beyond that.")
    if (uncounted := dynamics.counters & wave.setting.absent).any() and not dynamics.numerics.is_even:
        names = ", ".join(np.array(dynamics.numerics.model.compartments)[uncounted])
        notes.append(f"{names} only keeps a count, and is left at zero in this profile.")
    if HELD in wave.pieces.sides[-1] and state is not None and state[dynamics.free.infected].any():
        notes.append("Behind the front, a jump in the rates holds infection at its threshold.")
    elif state is not None and state[dynamics.free.infected].any():
        verdict = stability(dynamics.numerics, state)
        instability = verdict.instability if verdict.fastest and verdict.fastest.grows else None
    if instability:
        fate = {"Hopf": "oscillates", "uniform": "does not stay there"}.get(instability, "breaks into patterns")
        notes.append(f"The state behind is unstable ({instability}), so the wake {fate}.")
    if not solution.settles and (empty := emptied(wave)) is not None:
        lost = ", ".join(np.array(dynamics.numerics.model.compartments)[(empty == 0) & (wave.setting.ahead > 0)])
        notes.append(f"The wave wipes out {lost} and then infection. Any {lost} that got past it could return.")
    elif not solution.settles:
        reason = "Infection falls below 1e-30 of its peak in the wake, where a real population would lose it"
        reason = reason if has_died_out(wave) else "The wake has not settled where it was last followed"
        notes.append(f"{reason}. The profile stops before it reaches a state at rest.")
    return notes


def described(solution: Solution, least_positive_speed: float = -math.inf) -> Wave:
    """Below `least_positive_speed` the tail turns negative, though perhaps beyond the interval."""
    wave, origin, behind = solution.wave, shape.first_passage(solution, 0.5), limit_behind(solution)
    setting, dynamics, z = wave.setting, wave.setting.dynamics, np.union1d(shape.places(solution), origin)
    positive = solution.is_positive() and bool(wave.speed >= least_positive_speed or setting.ahead[setting.lead] > 0)
    tails, manifolds = dict[str, Any](), dict[str, Any]()
    for name, end, state in (("ahead", wave.ahead, setting.ahead), ("behind", wave.behind, state_behind(wave))):
        root = shape.slowest_mode(end, wave.speed, setting.lead)
        period = 2 * math.pi / root.imag if root and root.imag else None
        tails[name] = root and {"decay_rate": abs(root.real), "oscillates": bool(period), "wavelength": period}
        far = end.far if isinstance(end, Projection) else None
        far = far or (None if state is None else far_field(setting, state, np.zeros(len(setting.jumps))))
        manifolds[name] = shape.manifolds(far, wave.speed) if far and not dynamics.numerics.is_nonlocal else None
    values, notes = wave.curve(z), wake_notes(solution)
    if not positive:
        beyond = ", far ahead where they are too small to see" if solution.is_positive(1e-3) else ""
        notes.insert(0, f"Densities go below zero at this speed{beyond}, so no outbreak has this shape.")
    # A total that never changes would otherwise show its rounding as a shape.
    values = np.where(np.ptp(values, axis=0) < 1e-10 * setting.ahead, setting.ahead, values)
    return Wave(
        speed=wave.speed,
        speed_error=solution.speed_error,
        ahead=named(dynamics, setting.ahead) or {},
        behind=named(dynamics, behind),
        positive=positive,
        tails=tails,
        manifolds=manifolds,
        switches=(wave.pieces.places - origin).tolist(),
        width=shape.first_passage(solution, 0.9) - shape.first_passage(solution, 0.1),
        residual=solution.residual,
        error=solution.error,
        bearing=bearing_of(dynamics.numerics.model),
        sharp_edge=-origin if setting.is_sharp and not setting.edge else None,
        notes=notes,
        _model=dynamics.numerics.model,
        _z=z - origin,
        _values=np.maximum(values, 0) if positive else values,
        **shape.outline(solution, behind, origin),
    )


def mirrored(wave: Wave, model: Model) -> Wave:
    """The same wave seen from the other side: z and the speed change sign, and the ends change places."""
    ends = {"ahead": "behind", "behind": "ahead"}
    flipped = {"stable": "unstable", "unstable": "stable", "centre": "centre"}

    def turned(table: dict[str, list[dict[str, float]]]) -> dict[str, list[dict[str, float]]]:
        return {name: [turn | {"z": -turn["z"]} for turn in reversed(turns)] for name, turns in table.items()}

    counts = {end: wave.manifolds[other] for end, other in ends.items()}
    return replace(
        wave,
        speed=-wave.speed,
        ahead=wave.behind or {},
        behind=wave.ahead,
        humps=turned(wave.humps),
        dips=turned(wave.dips),
        tails={end: wave.tails[other] for end, other in ends.items()},
        manifolds={end: count and {key: count[flipped[key]] for key in count} for end, count in counts.items()},
        switches=[-place for place in reversed(wave.switches)],
        bearing=bearing_of(model),
        _model=model,
        sharp_edge=wave.sharp_edge and -wave.sharp_edge,
        _z=-wave._z[::-1],
        _values=wave._values[::-1],
    )

"""The free parameters, as shifts from their first values, and what the front's speed alone says of them."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError, InputError
from epifront.local.directions import is_directed
from epifront.local.kernel_shapes import has_directed_kernel
from epifront.local.scales import model_scales
from epifront.model import entries
from epifront.model.model import Model, facing
from epifront.model.tokens import ExpressionError
from epifront.studies.answers import PeriodicAnswers, answers_of, may_repeat
from epifront.studies.sensitivity import quick_speed_differences
from epifront.studies.signed import SIGNED_TABLES, drift_parameters, parameters_in, signed_parameters, signed_units
from epifront.waves.front import front_along
from epifront.waves.result import Front, connection_of

MOST_FREE = 12
PLACEMENT = ("origin", "start")


@dataclass(frozen=True)
class Free:
    """A shift is the logarithm of a factor; or for a parameter that may change its sign, a number of its `units`.

    `by_edge`: a periodic front is taken to be pulled wherever it has a leading edge.
    """

    model: Model
    names: list[str]
    units: dict[str, float] = field(default_factory=dict)
    by_edge: bool = False

    @property
    def is_signed(self) -> Array:
        return np.array([name in self.units for name in self.names])

    @property
    def drifts(self) -> bool:
        """Or is otherwise faster one way than another."""
        is_driven = bool(set(self.names) & set(drift_parameters(self.model)))
        return is_driven or is_directed(self.model)

    def along(self, bearing: float | None) -> "Free":
        return replace(self, model=facing(self.model, bearing))

    def in_units_of(self, speed: float) -> "Free":
        """Half of the speed that was observed is a marked change of a velocity."""
        units = {name: unit for name, unit in signed_units(self.model, speed / 2).items() if name in self.names}
        for name in (name for name, unit in units.items() if not unit):
            raise InputError(
                f"--free: {name} has no effect on movement at the model's values, as an angle has none without a wind. "
                "Start the parameters beside it with --set."
            )
        return replace(self, units=units)

    def calm(self, shifts: Array) -> Array:
        """With the free parts of velocities, and the offsets of kernels, at zero."""
        winds = set(drift_parameters(self.model)) & self.units.keys()
        pairs = zip(self.names, shifts, strict=True)
        return np.array([-self.model.parameters[n] / self.units[n] if n in winds else shift for n, shift in pairs])

    def at(self, shifts: Array) -> Model:
        return self.model.with_parameters(dict(zip(self.names, self.values(shifts).tolist(), strict=True)))

    def values(self, shifts: Array) -> Array:
        first, units = np.array([(self.model.parameters[name], self.units.get(name, 1.0)) for name in self.names]).T
        return np.where(self.is_signed, first + units * shifts, first * np.exp(np.where(self.is_signed, 0, shifts)))

    def any_front(self, shifts: Array, near: Front | None = None) -> Front:
        model = self.at(shifts)
        if self.by_edge and (edge := answers_of(model).edge).decay_rate:
            return Front(
                edge.speed, edge.error, "pulled", False, edge.speed, edge.error, edge.decay_rate, {}, None, False, []
            )
        return front_along(model, near, brief=True)

    def front(self, shifts: Array) -> Front:
        """One that advances."""
        front = self.any_front(shifts)
        if not (front.speed and front.speed > 0):
            raise ConvergenceError(f"no front advances at these values. {''.join(front.notes[:1])}".strip())
        return front

    def accelerates(self, shifts: Array) -> bool:
        return bool(self.model.kernels) and answers_of(self.at(shifts)).accelerates

    def slopes(self, shifts: Array, front: Front) -> Array:
        """Of the speed, by each shift."""
        differences = quick_speed_differences(answers_of(self.at(shifts)), front)
        step, steps = differences.step, differences.step * np.eye(len(shifts))

        def speeds(each: Any) -> list[float]:
            return [differences.responses[0](answers_of(self.at(near), shared=False), False) for near in each]

        if has_directed_kernel(self.model):
            # Each value takes a new integral over the plane, so these differences are one-sided.
            here, *forth = speeds((shifts, *(shifts + steps)))
            return np.subtract(forth, here) / step
        return np.subtract(speeds(shifts + steps), speeds(shifts - steps)) / (2 * step)

    def elasticities(self, shifts: Array, front: Front) -> Array:
        return self.slopes(shifts, front) / (front.speed or 0)


def lag_length(front: Front, model: Model) -> float:
    """A young round front is behind by this times log t: 2/nu if it is pulled, and otherwise D/c."""
    if front.decay_rate and front.kind in ("pulled", None):
        return 2 / front.decay_rate
    if isinstance(answers := answers_of(model), PeriodicAnswers) and front.speed:
        scales = model_scales(answers.averaged)
        return scales.length**2 / scales.time / abs(front.speed)
    if not (connection := connection_of(front)):
        return 0.0
    wave, setting = connection.wave, connection.wave.setting
    rates = setting.numerics.transport.of_order(2, wave.curve.values.T).diagonal(axis1=1, axis2=2)
    # Drift can hold a front still, and does not make it lag more for that.
    speed = abs(wave.speed) if setting.numerics.is_even else max(abs(wave.speed - setting.frame), setting.speed_scale)
    lag = float(rates[:, setting.dynamics.free.infected].max() / speed)
    # Jumps act on a curved front as diffusion would that made it as wide.
    return max(lag, setting.length) if setting.numerics.model.kernels else lag


def read_free(model: Model, given: Any) -> tuple[Free, set[str]]:
    """With those of origin and start that are named too."""
    parts = [given] if isinstance(given, str) else given or ()
    typed = list(dict.fromkeys(name.strip() for part in parts for name in str(part).split(",") if name.strip()))
    placement = {name for name in typed if name in PLACEMENT and name not in model.parameters}
    try:
        names = [entries.known_name(name, model.parameters, "parameter") for name in typed if name not in placement]
    except ExpressionError as error:
        raise InputError(f"--free: {error}") from None
    if not 0 < len(names) <= MOST_FREE:
        raise InputError(f"--free: name from 1 to {MOST_FREE} parameters, as in --free D,beta.")
    for name in names:
        if not model.parameters[name] and name not in signed_parameters(model):
            raise InputError(f"--free: {name} is 0, and a fit changes it by factors. Start it with --set {name}=VALUE.")
    return Free(model, list(dict.fromkeys(names))), placement


def spreading_start(free: Free) -> Array:
    """The model's own values; or if it does not spread there, the nearest along one parameter at which it does."""
    ways = np.eye(len(free.names))
    for shifts in (0 * ways[0], *(size * way for size in (0.7, -0.7, 2, -2, 5, -5) for way in ways)):
        try:
            free.front(shifts)
        except ConvergenceError:
            continue
        except InputError:
            if not shifts.any():
                raise
            continue
        return shifts
    raise InputError(
        "no front advances at or near the model's values, so there is nothing to fit. Change them with --set."
    )


def scaled_start(free: Free, speed: float) -> Array:
    """With drift: the other parameters, changed so that in calm air the front would have about this speed."""
    shifts, names = np.zeros(len(free.names)), [name for name in free.names if name not in free.units]
    if names:
        others = Free(free.at(free.calm(shifts)), names, by_edge=free.by_edge)
        with suppress(EpifrontError):
            shifts[~free.is_signed] = spreading_start(others)
            shifts[~free.is_signed] = matching(others, shifts[~free.is_signed], speed)
    return shifts


def _off_the_plateau(free: Free, shifts: Array, front: Front) -> tuple[Array, Front] | None:
    """Crowding or cross diffusion does nothing to a front's speed until it is strong enough to push it."""
    moving = set() if front.kind != "pulled" else set(parameters_in(free.model, "diffusion", *SIGNED_TABLES))
    ways = [way for name, way in zip(free.names, np.eye(len(shifts)), strict=True) if name in moving]
    for trial in (shifts + size * way for size in (1, -1, 2, -2, 4, -4, 8, -8) for way in ways):
        with suppress(EpifrontError):
            if (other := free.front(trial)).kind == "pushed":
                return trial, other
    return None


def _noise(free: Free, front: Front) -> float:
    """Relative. A periodic front's speed is not smooth in the parameters below its error."""
    return (front.speed_error or 0.0) / (front.speed or 1.0) if may_repeat(free.model) else 0.0


def matching(free: Free, shifts: Array, speed: float) -> Array:
    """The values with this speed, reached from `shifts` by the shortest way. Newton's method, in logarithms."""
    front = free.front(shifts)
    for _ in range(60):
        if abs(gap := math.log(speed / (front.speed or 0))) < 1e-7 + _noise(free, front):
            return shifts
        elasticities = free.elasticities(shifts, front)
        if np.abs(shifts).max() > 60:
            break
        if not np.linalg.norm(elasticities) > 1e-4:
            if gap < 0 or not (found := _off_the_plateau(free, shifts, front)):
                break
            shifts, front = found
            continue
        step = gap * elasticities / (elasticities @ elasticities)
        for share in min(1.0, 3 / np.abs(step).max()) * 0.5 ** np.arange(12):
            try:
                trial = free.front(shifts + share * step)
            except EpifrontError:
                continue
            if abs(math.log(speed / (trial.speed or 0))) < abs(gap):
                shifts, front = shifts + share * step, trial
                break
        else:
            break
    raise ConvergenceError(
        f"no value of {' and '.join(free.names)} gives the speed {speed:.4g}: the nearest found is {front.speed:.4g}. "
        "Free another parameter, such as a diffusion rate, or check the units."
    )

"""The free parameters, as logarithms of their change, and what the front's speed alone says of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.errors import ConvergenceError, EpifrontError, InputError
from epifront.local.dynamics import local_dynamics
from epifront.model import entries
from epifront.model.model import Model
from epifront.model.tokens import ExpressionError
from epifront.studies.sensitivity import speed_elasticities
from epifront.waves.front import fastest_front
from epifront.waves.result import Front

MOST_FREE = 12
PLACEMENT = ("origin", "start")


@dataclass(frozen=True)
class Free:
    model: Model
    names: list[str]

    def at(self, logs: Array) -> Model:
        return self.model.with_parameters(dict(zip(self.names, self.values(logs).tolist(), strict=True)))

    def values(self, logs: Array) -> Array:
        return np.array([self.model.parameters[name] for name in self.names]) * np.exp(logs)

    def front(self, logs: Array) -> Front:
        """One that advances."""
        front = fastest_front(local_dynamics(self.at(logs)), brief=True)
        if not (front.speed and front.speed > 0):
            raise ConvergenceError(f"no front advances at these values. {front.notes[0]}")
        return front

    def elasticities(self, logs: Array, front: Front) -> Array:
        return np.array(speed_elasticities(self.at(logs), front, self.names))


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
        if not model.parameters[name]:
            raise InputError(f"--free: {name} is 0, and a fit changes it by factors. Start it with --set {name}=VALUE.")
    return Free(model, list(dict.fromkeys(names))), placement


def spreading_start(free: Free) -> Array:
    """The model's own values; or if it does not spread there, the nearest along one parameter at which it does."""
    ways = np.eye(len(free.names))
    for logs in (0 * ways[0], *(size * way for size in (0.7, -0.7, 2, -2, 5, -5) for way in ways)):
        try:
            free.front(logs)
        except ConvergenceError:
            continue
        except InputError:
            if not logs.any():
                raise
            continue
        return logs
    raise InputError(
        "no front advances at or near the model's values, so there is nothing to fit. Change them with --set."
    )


def matching(free: Free, logs: Array, speed: float) -> Array:
    """The values with this speed, reached from `logs` by the smallest factors. Newton's method, in logarithms."""
    front = free.front(logs)
    for _ in range(60):
        if abs(gap := math.log(speed / (front.speed or 0))) < 1e-7:
            return logs
        elasticities = free.elasticities(logs, front)
        if not np.linalg.norm(elasticities) > 1e-4 or np.abs(logs).max() > 60:
            break
        step = gap * elasticities / (elasticities @ elasticities)
        for share in min(1.0, 3 / np.abs(step).max()) * 0.5 ** np.arange(12):
            try:
                trial = free.front(logs + share * step)
            except EpifrontError:
                continue
            if abs(math.log(speed / (trial.speed or 0))) < abs(gap):
                logs, front = logs + share * step, trial
                break
        else:
            break
    raise ConvergenceError(
        f"no value of {' and '.join(free.names)} gives the speed {speed:.4g}: the nearest found is {front.speed:.4g}. "
        "Free another parameter, such as a diffusion rate, or check the units."
    )

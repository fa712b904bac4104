"""What drift makes depend on the direction in the plane: the ripples that grow fastest, and the slowest edge."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.dynamics import local_dynamics
from epifront.local.kernel_shapes import has_directed_kernel, has_two_bearings
from epifront.local.stability import Stability, stability
from epifront.model.model import DEFAULT_BEARING, Model, facing

# In degrees: the spacing of the bearings that are tried, and how well the best is then located.
_SPACING, _LOCATED = 22.5, 1e-3


@lru_cache(maxsize=64)
def has_drift(model: Model) -> bool:
    """In any direction, by a velocity or by a kernel that is not even."""
    return bool(model.velocity or model.kernels) and not all(Numerics(facing(model, b)).is_even for b in (90, 0))


def is_directed(model: Model) -> bool:
    """Whether the bearing matters at these values. `depends_on_bearing` also counts a velocity that is now zero."""
    return has_drift(model) or has_directed_kernel(model)


def _lowest(model: Model, function: Callable[[float], float], turn: float) -> float:
    """The bearing at which a function of period `turn` is least. Of equals, the default one."""
    if has_two_bearings(model):
        return min(np.arange(DEFAULT_BEARING, turn, 180).tolist(), key=function)
    bearings = DEFAULT_BEARING + np.arange(0, turn, _SPACING)
    values = np.array([function(bearing) for bearing in bearings])
    noise = 1e-9 * np.abs(values).max()
    best = int((values <= values.min() + noise).argmax())
    if np.ptp(values) <= noise:
        return DEFAULT_BEARING
    span = bearings[best] - _SPACING, bearings[best] + _SPACING
    found = scipy.optimize.minimize_scalar(function, bounds=span, method="bounded", options={"xatol": _LOCATED})
    return float(found.x if found.fun < values[best] - noise else bearings[best]) % turn


def least_stable(numerics: Numerics, state: Array) -> tuple[Stability, float | None]:
    """Over ripples that run in every direction; and the bearing of the fastest, if that matters."""
    if not is_directed(numerics.model):
        return stability(numerics, state), None

    def along(bearing: float) -> Stability:
        return stability(Numerics(facing(numerics.model, bearing)), state)

    bearing = _lowest(numerics.model, lambda bearing: -mode.root.real if (mode := along(bearing).fastest) else 0.0, 180)
    verdict = along(bearing)
    return verdict, bearing if verdict.fastest and verdict.fastest.wavenumber else None


def washed_back(model: Model) -> tuple[float, float] | None:
    """The bearing and the linear speed of the edge that retreats fastest, if a small outbreak grows and one does."""
    if not has_drift(model) or local_dynamics(model).linear_speed is None:
        return None

    def speed(bearing: float) -> float:
        return local_dynamics(facing(model, bearing)).linear_speed or 0.0

    bearing = _lowest(model, speed, 360)
    edge = local_dynamics(facing(model, bearing)).edge
    return (bearing, speed(bearing)) if speed(bearing) < -(edge.error if edge else 0.0) else None

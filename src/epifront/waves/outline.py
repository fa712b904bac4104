"""The shape that an outbreak takes in the plane: the envelope of its straight fronts (the Wulff shape).

After a time t it fills the points x with  x . n <= c(n) t  for every direction n. So its speed along a ray is less than
that of the straight front with the same bearing, except where the two are at right angles.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.dynamics import local_dynamics
from epifront.model.model import Model, facing
from epifront.periodic.dynamics import is_periodic, steady_form
from epifront.waves.front import front_along
from epifront.waves.linear import linear_speed
from epifront.waves.result import Front
from epifront.waves.selection import leaves_a_mark

_FRONTS, _DIRECTIONS = 24, 360


@dataclass(frozen=True)
class Outline:
    """`x` and `y` go once round it, in distance per unit of time, to within `error`. They are empty if it shrinks.

    The straight fronts have these `speeds` along these `bearings`; an edge over used hosts has its linear speed.
    So has each of the kind "linear", for which no front was sought.
    """

    bearings: list[float]
    speeds: list[float]
    kinds: list[str]
    x: list[float]
    y: list[float]
    error: float


def edges_suffice(model: Model, front: Front) -> bool:
    """Periodic fronts take seconds each. Where two opposite ones are pulled, the outline is that of linear speeds."""
    return is_periodic(model) and front.kind == front.opposite_kind == "pulled"


def outline(model: Model, of_edges: bool = False) -> Outline:
    """That `of_edges` is drawn by the linear speeds, and so is the least that an outbreak fills."""
    model = model if is_periodic(model) else steady_form(model)
    bearings, near = np.linspace(0, 360, _FRONTS + 1), None
    speeds, kinds = [], []
    for bearing in bearings[:-1]:
        if of_edges and (linear := linear_speed(model, bearing=bearing).speed) is not None:
            speeds.append(linear)
            kinds.append("linear")
            continue
        near = front_along(facing(model, bearing), near, brief=True)
        speeds.append(_speed(facing(model, bearing), near, bearing))
        kinds.append(near.kind or "")
    closed, directions = np.r_[speeds, speeds[0]], np.linspace(0, 360, _DIRECTIONS, endpoint=False)
    support, coarse = (
        scipy.interpolate.CubicSpline(bearings[::k], closed[::k], bc_type="periodic")(directions) for k in (1, 2)
    )
    error = float(np.abs(support - coarse).max() + 1e-4 * np.abs(speeds).max())
    # A little slack gives an outline of no width, as from drift alone, an inside.
    x, y = _envelope(directions, support + error / 2).T
    return Outline(bearings[:-1].tolist(), speeds, kinds, x.tolist(), y.tolist(), error)


def _speed(model: Model, front: Front, bearing: float) -> float:
    if front.kind == "none" and not local_dynamics(model).numerics.moves.any():
        return 0.0
    if not is_periodic(model) and leaves_a_mark(local_dynamics(model)) and front.linear_speed is not None:
        return front.linear_speed
    if front.speed is None or front.lower_bound:
        raise ConvergenceError(
            f"the front along the bearing {bearing:g} has no settled speed. Use simulate --size L,L."
        )
    return front.speed


def _envelope(bearings: Array, speeds: Array) -> Array:
    normals, scale = (
        np.column_stack([scipy.special.sindg(bearings), scipy.special.cosdg(bearings)]),
        np.abs(speeds).max() or 1.0,
    )
    widest = scipy.optimize.linprog(
        [0, 0, -1], np.column_stack([normals, np.ones(len(speeds))]), speeds / scale, bounds=(None, None)
    )
    centre, radius = widest.x[:2], widest.x[2]
    if radius <= 0:
        return np.zeros((0, 2))
    corners = scipy.spatial.HalfspaceIntersection(np.column_stack([normals, -speeds / scale]), centre).intersections
    order = np.argsort(np.arctan2(*(corners - centre).T))
    return scale * corners[np.r_[order, order[0]]]

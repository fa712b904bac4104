"""Arrival times of an outbreak that drift carries over the open plane, from a round one or from a grid."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.model.model import Model, facing, system_of, with_entries

# Beyond this, a fit's dozens of simulations would take hours.
MOST_CELLS = 250_000
_RADII, _ROWS_AT_ONCE = 400, 4000
# Where the rim only grazes a place, or passes it by, the time would hang on the last digit of the wind. So the rim is
# taken to close any gap at this share of its speed in calm air.
_CREEP = 0.1


def shared_velocity(model: Model) -> Array | None:
    """Its parts to the east and north, if all compartments have the same constant one."""
    system = system_of(model)
    entries = [entry for entry in system.movement if entry.table == "velocity"]
    own = {frozenset((e.place[1], e.expression) for e in entries if e.place[0] == k) for k in range(len(system.states))}
    if len(own) > 1 or not all(system.is_constant(entry.expression) for entry in entries):
        return None
    # A delayed density is that at the same place, and not in the same air.
    if system.lags:
        return None
    nothing = np.zeros(len(system.states))
    return np.array([Numerics(facing(model, bearing)).transport.velocities(nothing)[0] for bearing in (90, 0)])


@lru_cache(maxsize=4)
def without_drift(model: Model) -> Model:
    return with_entries(model, velocity={}) if model.velocity else model


def carried(time_at: Callable[[Array], Array], velocity: Array, width: float, reach: float) -> Callable[[Array], Array]:
    """The times at offsets from the origin, for a round outbreak whose centre moves. `time_at` is by its radius."""
    radii = np.r_[0.0, np.geomspace(0.1 * width, 30 * (reach + width), _RADII)]
    times = time_at(radii)
    centres, creep = np.outer(times, velocity), _CREEP * radii[-1] / times[-1]

    def first_times(offsets: Array) -> Array:
        outside = np.linalg.norm(offsets[:, None] - centres, axis=2) - radii
        each, first = np.arange(len(offsets)), np.maximum((outside <= 0).argmax(axis=1), 1)
        before, after = outside[each, first - 1].clip(min=0), outside[each, first]
        reached = times[first - 1] + np.diff(times)[first - 1] * before / np.maximum(before - after, 1e-300)
        grazed = (times + outside.clip(min=0) / creep).min(axis=1)
        return np.where((outside <= 0).any(axis=1), np.minimum(reached, grazed), grazed)

    return lambda offsets: np.concatenate(
        [first_times(part) for part in np.array_split(offsets, len(offsets) // _ROWS_AT_ONCE + 1)]
    )


def rectangle(offsets: Array, width: float, spacing: float) -> tuple[tuple[float, ...], Array]:
    """Sides that hold these places, with room for the origin to move; and where the origin then lies."""
    low, high = np.minimum(offsets.min(axis=0), 0), np.maximum(offsets.max(axis=0), 0)
    # An odd number of cells, and an origin in the middle of one, so that runs with other sides can be compared.
    cells = 2 * np.ceil((0.55 * (high - low) + 12 * width) / spacing) + 1
    if cells.prod() > MOST_CELLS:
        raise InputError(
            f"this outbreak must be simulated in the plane, which would take {cells.prod():,.0f} cells; "
            f"the limit is {MOST_CELLS:,}. Use --method speed, which is accurate where the front is so narrow."
        )
    return tuple((cells * spacing).tolist()), -spacing * np.round((low + high) / 2 / spacing)


def along_x(initial: Mapping[str, Any]) -> dict[str, str]:
    """A round start, for a line through its middle."""
    return {name: re.sub(r"\by\b", "(0)", str(text)) for name, text in initial.items()}


def around(initial: Mapping[str, Any], origin: Array) -> dict[str, str]:
    """A start for the plane that is round, as in a radial run: it is read along the x axis, and turned."""
    x, y = origin.tolist()
    moved = {"x": f"sqrt((x - ({x!r}))^2 + (y - ({y!r}))^2)", "y": "(0)"}
    return {name: re.sub(r"\b[xy]\b", lambda axis: moved[axis[0]], str(text)) for name, text in initial.items()}

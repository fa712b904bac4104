"""Arrival times in the plane from a single pass, for a caller that makes many and estimates their error itself."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from epifront.arrays import Array
from epifront.errors import InputError
from epifront.simulation.backend import Backend
from epifront.simulation.checkpoints import Checkpoints
from epifront.simulation.driver import Driver
from epifront.simulation.environment import SAME_TIME
from epifront.simulation.plane.domain import PlaneDomain
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.problem import Problem
from epifront.simulation.solving import by_best_backend


class ArrivalMap(NamedTuple):
    """`times` are NaN off the `habitat`, and where infection had not arrived by the `end`."""

    grid: PlaneGrid
    times: Array
    habitat: Array
    end: float


def arrival_map(problem: Problem, places: Array | None = None) -> ArrivalMap:
    """On the grid that `simulate` ends on at the given spacing. It stops once all `places`, by x and y, are reached."""

    def passed(kind: type[Backend]) -> ArrivalMap:
        domain = PlaneDomain(problem, kind, Checkpoints(None, ""))
        plan, until = domain.following(domain.first_plan()), problem.duration
        if shortage := kind.shortage(problem, plan):
            raise InputError(shortage)
        driver, habitat = Driver(backend := kind(problem, plan)), problem.environment.habitat(plan.grid)
        habitat = np.ones(plan.grid.shape, dtype=bool) if habitat is None else habitat
        watched = None if places is None or plan.computed.folded else _cells_around(plan.grid, habitat, places)
        driver.begin()
        driver.head_for(until)
        while backend.control.time < until * (1 - SAME_TIME):
            driver.step(until)
            if watched and backend.maps[1][watched].min() >= problem.arrival_level and backend.maps[0][watched].any():
                break
        backend.settle()
        times, peak = map(plan.grid.whole, backend.maps)
        times[(peak < problem.arrival_level) | ~habitat] = np.nan
        return ArrivalMap(plan.grid, times, habitat, backend.control.time)

    return by_best_backend(problem, passed)


def _cells_around(grid: PlaneGrid, habitat: Array, places: Array) -> tuple[Array, ...]:
    """The rows and columns of the four around each place, or for one at sea of the nearest on the habitat."""
    corners = np.floor((places - [grid.x[0], grid.y[0]]) / grid.spacings)[:, ::-1] + [
        [[0, 0]],
        [[0, 1]],
        [[1, 0]],
        [[1, 1]],
    ]
    rows, columns = np.unique(corners.reshape(-1, 2).clip(0, np.subtract(grid.shape, 1)).astype(int), axis=0).T
    if habitat[rows, columns].all():
        return rows, columns
    nearest = ndimage.distance_transform_edt(~habitat, grid.spacings[::-1], return_distances=False, return_indices=True)
    return tuple(nearest[:, rows, columns])

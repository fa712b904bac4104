"""The errors of the area that a run in the plane has reached, and of its totals."""

import json
from typing import Any

import numpy as np
from scipy import ndimage

from epifront.arrays import Array
from epifront.simulation.domain import FADED
from epifront.simulation.plane.grid import Transfer
from epifront.simulation.plane.recording import PlaneRecording

# Two grids can agree by chance at one time, so they are compared over this last part of the run.
_LAST_PART = 0.15
# Beside a coast errors fall only in proportion to the spacing, which is half as fast as the fields' are taken to.
_SAFETY = 2.0
# Errors of either sign largely cancel in a total, but this share of them is not counted on to.
_UNCANCELLED = 0.5


def extent_errors(
    coarse: PlaneRecording, fine: PlaneRecording, share: float
) -> tuple[dict[str, float], dict[str, Any]]:
    reached, reached_error = _reached(coarse, fine, share)
    errors, sizes = _totals(coarse, fine, share)
    relative = {
        "area_reached": reached_error / max(reached, reached_error) if reached_error else 0.0,
        "totals": float((errors / np.where(sizes > 0, sizes, np.inf)).max()),
    }
    by_name = dict(zip(fine.problem.model.compartments, errors.tolist(), strict=True))
    return relative, {"reached_error": reached_error, "total_errors": json.dumps(by_name)}


def _habitat(recording: PlaneRecording) -> Array:
    habitat = recording.problem.environment.habitat(recording.plan.grid)
    return np.ones(recording.plan.grid.shape, dtype=bool) if habitat is None else habitat


def _reached(coarse: PlaneRecording, fine: PlaneRecording, share: float) -> tuple[float, float]:
    """The share of the habitat that infection has reached by the end, and its error."""
    times = fine.problem.duration * np.linspace(1 - _LAST_PART, 1, 31)

    def shares(recording: PlaneRecording) -> Array:
        arrivals = np.sort(recording.arrival()[_habitat(recording)])
        return np.searchsorted(arrivals, times, side="right") / len(arrivals)

    shares_fine, shares_coarse, habitat = shares(fine), shares(coarse), _habitat(fine)
    # Whole cells are counted, at any order of the scheme, and each on the rim may fall either way.
    inside = np.isfinite(fine.arrival()) & habitat
    rim = np.count_nonzero(inside & ndimage.binary_dilation(habitat & ~inside))
    counting = np.sqrt(rim) / np.count_nonzero(habitat)
    return float(shares_fine[-1]), float(max(_SAFETY * share, 1) * np.abs(shares_fine - shares_coarse).max() + counting)


def _totals(coarse: PlaneRecording, fine: PlaneRecording, share: float) -> tuple[Array, Array]:
    """The error of each compartment's final total, and the size that it is judged against."""
    late = fine.times >= (1 - _LAST_PART - 1e-9) * fine.problem.duration
    # Before that, a few snapshots show well enough how great a total has been.
    snapshots = np.flatnonzero(late | (np.arange(len(late)) % max(len(late) // 5, 1) == 0)).tolist()

    def totals(recording: PlaneRecording) -> Array:
        habitat, cell = _habitat(recording), np.prod(recording.plan.grid.spacings)
        sums = [
            [recording.field(snapshot, index).clip(0).sum(where=habitat) for index in range(fine.problem.numerics.size)]
            for snapshot in snapshots
        ]
        return cell * np.array(sums)

    totals_fine, totals_coarse = totals(fine), totals(coarse)
    sizes = np.maximum(np.maximum(totals_fine, totals_coarse), FADED * totals_fine.max(axis=0))
    changes = np.abs(totals_fine - totals_coarse) / np.where(sizes > 0, sizes, np.inf)
    relative = _SAFETY * share * changes[late[snapshots]].max(axis=0) + fine.plan.tolerance
    return relative * sizes[-1] + _uncancelled(coarse, fine, share), sizes[-1]


def _uncancelled(coarse: PlaneRecording, fine: PlaneRecording, share: float) -> Array:
    """What remains of each final total's error even if the two grids' totals agree."""
    last = len(fine.times) - 1
    habitat = _habitat(fine)
    transfer = Transfer(fine.plan.grid, coarse.plan.grid, min(fine.plan.backend.order, 8))
    inland = ~transfer.touches(~habitat) & _habitat(coarse)
    coast = habitat & ~ndimage.binary_erosion(habitat) if fine.problem.environment.masked else ~habitat
    errors = []
    for index in range(fine.problem.numerics.size):
        field = fine.field(last, index)
        change = np.abs(transfer(field) - coarse.field(last, index))
        local = change.sum(where=inland) * np.prod(coarse.plan.grid.spacings)
        # A cell on the coast is counted whole or not at all.
        staircase = np.linalg.norm(field[coast]) * np.prod(fine.plan.grid.spacings)
        errors.append(_UNCANCELLED * share * local + _SAFETY * staircase)
    return np.array(errors)

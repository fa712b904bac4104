"""Converged solutions that owe nothing to epifront, and the error of a run against them.

They are Devito's, on far finer grids and steps than it races with, and on the island with cut cells.
"""

import hashlib
from pathlib import Path

import numpy as np
from problems import PROBLEMS
from scipy import fft, ndimage
from serving import Job
from workers import Worker

# The reference, and a coarser one whose gap from it bounds its error.
REFERENCES = {
    "outbreak": [{"order": 24, "spacing": 2.6, "steps": 2400}, {"order": 24, "spacing": 3.0, "steps": 1600}],
    "coast": [
        {"order": 8, "spacing": 0.45, "steps": 2450, "cut": True},
        {"order": 8, "spacing": 0.6, "steps": 1450, "cut": True},
    ],
    "wake": [{"order": 24, "spacing": 1.05, "steps": 2400}, {"order": 24, "spacing": 1.2, "steps": 1600}],
}
# As in epifront's own estimate, the worst cells of a map are left out.
_QUANTILE_ON_A_MAP = 0.99


class Truth:
    """Its fields are kept in a `folder`. `doubt` is the error of the coarser one."""

    def __init__(self, name: str, devito: Worker, folder: Path) -> None:
        self.problem = PROBLEMS[name]
        jobs = [{"problem": name, "stepper": "merson"} | job for job in REFERENCES[name]]
        self.field, coarser = (self._kept(job, devito, folder) for job in jobs)
        self.doubt = self.error(coarser)

    def _kept(self, job: Job, devito: Worker, folder: Path) -> np.ndarray:
        file = folder / f"reference-{hashlib.sha256(repr((self.problem, job)).encode()).hexdigest()[:12]}.npy"
        if not file.exists():
            np.save(file, devito(job)[1])
        return np.load(file)

    def error(self, field: np.ndarray) -> float:
        """The largest in I at a run's own cells, over the peak of I."""
        if self.problem.boundary != "coast":
            gap = np.abs(field - _resampled(_resampled(self.field, len(field)).T, field.shape[1]).T).max()
        elif np.isfinite(field).any():
            gap = np.nanquantile(np.abs(field - self._on_land(field.shape)), _QUANTILE_ON_A_MAP)
        else:
            gap = np.inf
        return float(np.nan_to_num(gap / np.nanmax(self.field), nan=np.inf, posinf=np.inf))

    def _on_land(self, shape: tuple[int, ...]) -> np.ndarray:
        nearest = ndimage.distance_transform_edt(np.isnan(self.field), return_distances=False, return_indices=True)
        return ndimage.zoom(
            self.field[tuple(nearest)], np.divide(shape, self.field.shape), mode="nearest", grid_mode=True
        )


def _resampled(field: np.ndarray, rows: int) -> np.ndarray:
    """By its Fourier series along the columns, at the centres of so many cells."""
    have = len(field)
    places = (np.arange(rows) + 0.5) / rows - 0.5 / have
    return (np.exp(2j * np.pi * np.outer(places, fft.fftfreq(have, 1 / have))) @ fft.fft(field, axis=0)).real / have

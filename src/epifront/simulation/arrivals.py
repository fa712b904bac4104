"""When infection arrives at each cell, and how high it gets, for a backend whose own loops do not tell."""

from itertools import pairwise

import numpy as np

from epifront.arrays import Array
from epifront.simulation.backend import Backend

# Dense output is read this many times in a step, which makes the error of interpolating small beside the step's own.
_READINGS = 4


def infection(backend: Backend, state: Array) -> Array:
    first, *others = (state[index] for index in np.flatnonzero(backend.problem.infected))
    return sum(others, first.copy())


def note_arrivals(backend: Backend, earlier: float, before: Array) -> None:
    """Bring the maps up to now, from the infection `before` at an `earlier` time. It rises exponentially between."""
    (arrival, peak), level, now = backend.maps, backend.problem.arrival_level, backend.control.time
    times = np.linspace(earlier, now, 1 + (_READINGS if backend.interpolates and earlier < now else 1))
    for start, end in pairwise(times.tolist()):
        after = infection(backend, backend.between(end) if end < now else backend.state)
        if (arrives := (peak < level) & (after >= level)).any():
            low, high = np.log(before[arrives].clip(1e-300)), np.log(after[arrives])
            arrival[arrives] = end - (end - start) * (high - np.log(level)) / (high - low)
        np.maximum(peak, before := after, out=peak)

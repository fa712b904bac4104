"""The peak of infection in a front, and its width, for a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.endemic import endemic_cycles
from epifront.studies.answers import Answers, PeriodicAnswers
from epifront.waves.profile import Wave

# The samples in each period of the state behind a front.
_SAMPLES = 400


def shape_of(answers: Answers, wave: Wave) -> dict[str, float]:
    """With their errors. With seasons or patches, the peak is the highest through the period."""
    infected, shortfall = answers.model.infected, 0.0
    if isinstance(answers, PeriodicAnswers):
        peak, missed = _highest(np.sum([wave.profile[name].values for name in infected], axis=0))
        # The profile may end before it has come up to the state behind.
        if wave.behind and (behind := _peak_behind(answers.dynamics, wave.behind))[0] > peak:
            shortfall, (peak, missed) = 1 - peak / behind[0], behind
    elif len(infected) == 1:
        peak, missed = wave.max[infected[0]], 0.0
    else:
        peak = _peak_of_sum(wave.profile, infected)
        missed = 1e-5 * peak
    shape = {"peak": peak, "peak_error": peak * wave.error + missed}
    return shape | {"width": wave.width, "width_error": wave.width * (20 * wave.error + 3 * shortfall)}


def _highest(samples: Array) -> tuple[float, float]:
    """With what may lie between them, even at a corner."""
    top = np.unravel_index(samples.argmax(), samples.shape)
    around = samples[tuple(slice(max(int(index) - 1, 0), int(index) + 2) for index in top)]
    return float(samples[top]), float(np.ptp(around)) / 2


def _peak_behind(dynamics: PeriodicDynamics, means: dict[str, float]) -> tuple[float, float]:
    model, periods = dynamics.model, dynamics.periods
    infected, wanted = np.isin(model.compartments, model.infected), np.array(list(means.values()))
    times, places = (np.linspace(0, p.length, _SAMPLES) if p else np.zeros(1) for p in (periods.time, periods.space))
    for refined in endemic_cycles(dynamics):
        if np.allclose(refined.cycle.mean[infected], wanted[infected], rtol=1e-3, atol=0):
            return _highest(refined.cycle.at(times, places)[infected].sum(axis=0))
    return float(wanted[infected].sum()), 0.0


def _peak_of_sum(profile: Any, names: Sequence[str]) -> float:
    from scipy.interpolate import CubicSpline

    z, total = profile[next(iter(profile.dims))].values, np.sum([profile[name].values for name in names], axis=0)
    top = int(total.argmax())
    return float(CubicSpline(z, total)(np.linspace(z[max(top - 1, 0)], z[min(top + 1, len(z) - 1)], 201)).max())

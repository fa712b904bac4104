"""Which of two fitted models the records favour.

Neither need be a case of the other, so each is tested against the other in turn (Davidson and MacKinnon's P test): its
residuals are regressed on the difference of the two fits, beside all that its own unknowns could mend. The slope's
error allows for correlated scatter.
"""

import math

import numpy as np

from epifront.arrays import Array
from epifront.errors import worded
from epifront.observations.fitting.calibration import Calibration
from epifront.observations.fitting.problem import FitProblem
from epifront.observations.fitting.result import Comparison, Estimates, held_out_errors
from epifront.observations.regressions import Linear

# In standard deviations. It is high since the test is too ready to reject a model when the other has more unknowns.
_CLEAR = 3.0
# Fits differ only if they do by this many times their simulations' errors.
_BEYOND_NUMERICS = 2.0
# Across so many bands of distance, a young pulled front speeds up by no more than this factor.
_BANDS, _STEADY_GAIN = 8, 1.5


def compared(problem: FitProblem, model: Estimates, rival: Estimates, held_out: float, in_the_open: bool) -> Comparison:
    """`held_out` is the model's error. Only `in_the_open`, and without drift, is a steady speed all that there is."""
    own, other = model._calibration, rival._calibration
    floor = _BEYOND_NUMERICS * math.hypot(model.simulation_error or 0, rival.simulation_error or 0)
    misfits = {"model": _misfit(own, other, floor), "rival": _misfit(other, own, floor)}
    errors = {"model": held_out, "rival": held_out_errors(other)[0]["model"]["held_out"]}
    better, worse = sorted(errors, key=lambda name: errors[name])
    favours = None
    if in_the_open and all(_is_steady(found) for found in (own, other)):
        reason = "Both fits keep a steady speed, which long jumps and diffusion can give alike."
        if problem.seen.accelerating:
            reason += " " + worded("Yet the records accelerate: try --method arrivals, with a longer-tailed kernel.")
    elif not (own.converged and other.converged):
        reason = f"The fit of the {'rival' if own.converged else 'model'} has not settled."
    elif max(misfits.values()) < _CLEAR:
        reason = "The two fits differ by no more than the scatter, or the simulations' errors, could explain."
    elif misfits[worse] < max(_CLEAR, misfits[better]):
        reason = "The one that fits better predicts the districts held out no better."
    else:
        favours, reason = better, f"The {worse} misses a pattern that the {better} has, and predicts less well."
        if misfits[better] > _CLEAR:
            reason += f" But the {better} misses something too, so neither is the whole truth."
    return Comparison(rival._model.name, favours, reason, misfits, errors, rival.estimates)


def _fitted(found: Calibration) -> Array:
    return found.records.times - found.residuals


def _misfit(tested: Calibration, other: Calibration, floor: float) -> float:
    """How far the records lean from one fit towards the other, in standard deviations."""
    left, sizes, _ = np.linalg.svd(tested.jacobian(tested.records.points), full_matrices=False)
    mendable, difference = left[:, sizes > tested.scatter], _fitted(other) - _fitted(tested)
    difference = difference - mendable @ (mendable.T @ difference)
    if np.sqrt(np.mean(difference**2)) <= floor + 1e-6 * np.std(tested.records.times):
        return 0.0
    fit = Linear(tested.sites, np.column_stack([difference, mendable]), tested.residuals)
    return float(fit.coefficients[0] / math.sqrt(fit.covariance[0, 0]))


def _is_steady(found: Calibration) -> bool:
    """Whether the fitted front nowhere gains more speed than it could by losing its lag."""
    distances = found.records.frame.distances(found.records.points, found.values[-3:-1])
    order, ends = np.argsort(distances), np.linspace(distances.min(), distances.max(), _BANDS + 1)
    crossings = np.diff(np.interp(ends, distances[order], _fitted(found)[order]))
    return bool((np.maximum.accumulate(crossings) <= _STEADY_GAIN * crossings).all())

"""A fitted model as a result: estimates with intervals, errors on places held out, and predictions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.display import Plotted
from epifront.model.model import Model
from epifront.observations.fitting.calibration import Calibration
from epifront.observations.noise import WIDTH, blocks
from epifront.observations.observe import Observation
from epifront.observations.regressions import Interval, with_constant
from epifront.tables.table import Table

# A parameter is not determined if its interval reaches beyond this factor either way; or a velocity, beyond
# about the speed observed.
VAGUE = math.log(5)
_FOLDS, _BLOCKS = 5, 10


@dataclass(frozen=True)
class Estimate:
    """`interval` is of 95%, and None if the data do not determine the value, or if it was given."""

    value: Any
    interval: tuple[Any, Any] | None


@dataclass(frozen=True)
class Combination:
    """The product of parameters to these `powers`, which the data fix although they do not fix each."""

    powers: dict[str, float]
    value: float
    interval: Interval


@dataclass(frozen=True)
class Comparison:
    """The records favour the "model" or the "rival"; or `favours` is None if they cannot tell. `reason` says why.

    For each of the two, `misfit` is how far the records lean from it towards the other, in standard deviations, and
    `held_out` its error on districts held out. `estimates` are the rival's.
    """

    rival: str
    favours: str | None
    reason: str
    misfit: dict[str, float]
    held_out: dict[str, float]
    estimates: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True)
class FittedValues:
    """`estimates` and `speed` are in the model's units. `origin_margin` is how far the origin may be off.

    With drift, `speed` is that of the straight front along `bearing`, and `opposite_speed` that of the other way.
    """

    estimates: dict[str, Estimate]
    combinations: list[Combination]
    speed: Estimate
    bearing: float | None = None
    opposite_speed: Estimate | None = None
    origin: dict[str, float] | None
    origin_margin: float | None
    start: Estimate | None = None
    simulation_error: float | None = None
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    _model: Model = field(repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Estimates(FittedValues):
    """What a method of fitting hands back. The calibration holds its simulations, which a result does not keep."""

    _calibration: Calibration = field(repr=False, compare=False)


class FitDetails(NamedTuple):
    """`held_out` has the time predicted for each row without its district, and `asked` the places to predict."""

    origin: Array
    held_out: Array
    asked: Table | None


@dataclass(frozen=True, kw_only=True)
class Fit(FittedValues, Plotted):
    """What `fit` finds. ``plot(ax)`` draws the residuals.

    Each estimate has a `value` and a 95% `interval`, which is None if the records do not determine it.

    Attributes
    ----------
    estimates : dict
        Of the free parameters, in the model's units.
    combinations : list
        Products of parameters that the records fix, although they do not fix each.
    speed
        An estimate of the front's speed, in the model's units. With drift it is that along `bearing`, and there is an
        `opposite_speed`.
    origin, origin_margin, start
        Where the outbreak began, how far off that may be, and an estimate of when.
    simulation_error : float or None
        The numerical error of the simulated times.
    warnings, notes : list of str
        What to doubt, and what was assumed.
    method : str
        "arrivals" or "speed".
    converged : bool
        Whether the search settled.
    errors : dict
        Root mean squares of the times, `fitted` and `held_out`, for the `model` and for the `plane`.
    predictions : list of dict
        For each new place, its `arrival` and `interval`.
    table_units : dict
        The units of places and times.
    observed : Observation
        What `observe` finds.
    accelerating : bool
        Whether the fitted front accelerates, and so has no speed.
    comparison : object or None
        With a rival: which the records favour, as `favours`, and the `reason`.

    Examples
    --------
    >>> import math
    >>> import epifront as ef
    >>> places = [(x, y) for x in range(-60, 61, 20) for y in range(-60, 61, 20)]
    >>> records = {"x (km)": [x for x, y in places], "y (km)": [y for x, y in places]}
    >>> records["time (month)"] = [math.hypot(x, y) / 4 + 0.2 * math.sin(x + 2 * y) for x, y in places]
    >>> model = ef.Model({"u": "u*(1 - u)"}, parameters={"D": 1}, diffusion={"u": "D"})
    >>> fitted = ef.fit(model, records, free=["D"], method="speed", same_units=True)
    >>> fitted.model.parameters["D"] == fitted.estimates["D"].value
    True
    """

    method: str
    converged: bool
    errors: dict[str, dict[str, float]]
    predictions: list[dict[str, Any]]
    table_units: dict[str, str | None]
    observed: Observation
    accelerating: bool = False
    comparison: Comparison | None = None
    _residuals: Array = field(repr=False, compare=False)
    _details: FitDetails = field(repr=False, compare=False)

    @property
    def model(self) -> Model:
        """With the fitted values."""
        return self._model

    @property
    def residuals(self) -> Array:
        """Observed less fitted time, for each row that was used."""
        return self._residuals


def details_of(fit: Fit) -> FitDetails:
    return fit._details


def around(value: float, deviation: float) -> Interval:
    """From the standard deviation of its logarithm."""
    low, high = sorted(value * math.exp(sign * min(WIDTH * deviation, 50)) for sign in (-1, 1))
    return low, high


def combinations(names: list[str], values: Array, covariance: Array) -> Iterator[Combination]:
    """Among parameters that are not determined one by one."""
    variances, directions = np.linalg.eigh(covariance)
    for direction in directions.T[WIDTH * np.sqrt(np.abs(variances)) < VAGUE / 2]:
        powers = np.round(direction / direction[np.abs(direction).argmax()], 2) + 0.0
        value, used = float(np.prod(np.abs(values) ** powers)), np.flatnonzero(powers)
        deviation = math.sqrt(max(powers @ covariance @ powers, 0))
        yield Combination({names[k]: float(powers[k]) for k in used}, value, around(value, deviation))


def plane_times(points: Array, times: Array, rows: Array | slice) -> Array:
    design = with_constant(points - points.mean(axis=0))
    return design @ np.linalg.lstsq(design[rows], times[rows], rcond=None)[0]


def held_out_errors(found: Calibration) -> tuple[dict[str, dict[str, float]], Array]:
    """Whole districts are held out, since a place next to a fitted one would flatter the fit."""
    points, times = found.records.points, found.records.times
    folds, held = blocks(points, min(_BLOCKS, len(times))) % _FOLDS, np.empty((2, len(times)))
    for fold in range(_FOLDS):
        out, rest = folds == fold, np.flatnonzero(folds != fold)
        rest = rest[:: len(rest) // 5000 + 1]
        held[:, out] = found.model(found.solved(rest).values, points[out]), plane_times(points, times, rest)[out]
    fitted = times - found.residuals, plane_times(points, times, slice(None))
    table = {
        name: {"fitted": _size(times - own), "held_out": _size(times - unseen)}
        for name, own, unseen in zip(("model", "plane"), fitted, held, strict=True)
    }
    return table, held[0]


def _size(residuals: Array) -> float:
    return float(np.sqrt(np.mean(residuals**2)))

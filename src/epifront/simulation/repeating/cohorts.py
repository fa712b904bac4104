"""What a past with seasons or patches has put in a compartment that is left after a fixed time."""

import numpy as np
import sympy as sp

from epifront.codegen.vectorised import ArrayFunction
from epifront.local.cohorts import Cohort
from epifront.local.incidence import terms_of
from epifront.model.model import Model, system_of, value_in
from epifront.model.scope import T, X
from epifront.periodic.forcing import forcing_of

# Points in a delay: where the mean is a number, and where it is an expression in x.
_POINTS, _POINTS_WITH_X = 4096, 8


def rates_in_place_of_means(model: Model, averaged: Model, cohort: Cohort) -> dict[sp.Symbol, sp.Expr]:
    """For the averaged model's extra parameters. A rate of leaving is its mean over the time that the past lasts."""
    system, found = system_of(averaged), {}
    terms = list(terms_of(system, system.rates[cohort.index]))
    for mean, part in zip(system.parameters[len(model.parameters) :], forcing_of(model).parts, strict=False):
        lags = [lag for lag in system.lags if any(term.has(mean) and term.has(lag.symbol) for term in terms)]
        delay = min(filter(None, (value_in(averaged, lag.delay) for lag in lags)), default=0.0)
        found[mean] = _mean_over(model, part.expression, delay, cohort.mortality)
    return found


def _mean_over(model: Model, rate: sp.Expr, delay: float, mortality: float) -> sp.Expr:
    if not (delay and rate.has(T)):
        return rate.xreplace({T: sp.S.Zero})
    count = _POINTS_WITH_X if rate.has(X) else _POINTS
    times = delay * (np.arange(count) + 0.5) / count
    # Those that leave later have more deaths before them.
    weights = np.exp(mortality * (times - delay))
    weights /= weights.sum()
    if rate.has(X):
        return sp.Add(*(w * rate.xreplace({T: sp.Float(t)}) for w, t in zip(weights.tolist(), times, strict=True)))
    function = ArrayFunction([rate], (system_of(model).parameters, (T,)))
    return sp.Float(function.array(times.shape, list(model.parameters.values()), (times,))[0] @ weights)

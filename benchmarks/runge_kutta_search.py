"""Finds the plane's explicit Runge-Kutta methods, and writes their table. It takes a few minutes.

A stage sums the start, a few stages before it, and one rate. Among the methods that damp every fast mode by half, it
looks for small leading errors, and for stages that amplify neither their own errors nor those of a stiff compartment
that follows a slow one.
"""

import json
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rooted_trees import ORDERS, defects, through_stages, tree_weights
from scipy.optimize import least_squares, minimize

from epifront.simulation.backends.tiles import explicit_methods


class Aim(NamedTuple):
    """`sources` is how many earlier stages each may sum, and `accuracy` weighs the leading errors."""

    stages: int
    order: int
    reach: float
    sources: int
    accuracy: float


AIMS = [Aim(6, 4, 7.5, 2, 30), Aim(7, 4, 11.0, 2, 30), Aim(8, 4, 15.0, 2, 30), Aim(10, 4, 24.0, 2, 30)]
AIMS += [Aim(7, 5, 5.5, 4, 1500), Aim(8, 5, 7.5, 4, 1500)]
DAMPING, STARTS = 0.5, 12
# The last stage but one must be this far from order four, or it might agree with the last and show no error.
LEAST_DEFECT = 0.003
# In units of the time in which the solution changes.
TYPICAL_STEP = 0.7


def sources_of(aim):
    """The stages just before the latest. One that would be the start or earlier is not used, and is the latest."""
    own = np.arange(aim.stages)[:, None]
    sources = own - np.arange(aim.sources, 0, -1)
    return np.where(sources > 0, sources, own)


def free_weights(aim):
    """Of the start, the sources and the rate. That of the latest stage makes the states' weights sum to 1."""
    own = np.arange(aim.stages)[:, None]
    return np.c_[own > 0, sources_of(aim) < own, own >= 0]


def weights_of(unknowns, aim):
    weights = np.zeros((len(unknowns), aim.stages, aim.sources + 2), unknowns.dtype)
    weights[:, free_weights(aim)] = unknowns
    return np.insert(weights, -1, 1 - weights[..., :-1].sum(axis=-1), axis=-1)


def leading_errors(stage, order):
    return (defects(stage) * TYPICAL_STEP ** (ORDERS - 5.0))[:, (order < ORDERS) & (order + 2 >= ORDERS)]


def amplifications(weights, sources, z):
    """Of an error in each stage's rate, by the end of the step."""
    found = np.zeros((len(sources) + 1, len(weights), len(z)), weights.dtype)
    found[-1] = 1
    for j in reversed(range(len(sources))):
        _, *of_sources, of_now, of_rate = weights[:, j].T[..., None]
        for source, weight in zip((*sources[j], j), (*of_sources, of_now + of_rate * z), strict=True):
            found[source] += weight * found[j + 1]
    return found[1:] * weights[..., -1].T[..., None]


def assessed(unknowns, aim):
    """For each row of unknowns: what should be small, what must be zero, and what must not be negative."""
    weights, sources = weights_of(unknowns, aim), sources_of(aim)
    z = -aim.reach * (1 - np.cos(np.linspace(0, np.pi, 6 * aim.stages + 1)[1:])) / 2
    trees = tree_weights(weights, sources)
    times, last, embedded = [stage[:, :1] for stage in trees], defects(trees[-1]), defects(trees[-2])
    growth = through_stages(weights, sources, np.ones(len(z)), lambda _, y: z * y)
    # Prothero and Robinson's test: y follows t^2/2 at the rate z.
    following = through_stages(weights, sources, 0 * z, lambda j, y: z * (y - times[j] ** 2 / 2) + times[j])
    over_z = [2 * (y - np.where(np.abs(y.real) > 1, np.sign(y.real), y)) for y in growth[1:-1]]
    over_z += [*(0.15 * amplifications(weights, sources, z)), 3 * (following[-1] - 0.5), following[-2] - 0.5]
    errors = aim.accuracy * leading_errors(trees[-1], aim.order)
    bound, inner = np.maximum(DAMPING, 1.02 * np.exp(z)), np.hstack(times[1:-2])
    is_telling = -100 * (embedded[:, ORDERS == 4][:, -1:] + LEAST_DEFECT)
    return (
        np.c_[errors, np.hstack(over_z) / np.sqrt(len(z)), 0.01 * unknowns],
        np.c_[last[:, aim.order >= ORDERS], embedded[:, ORDERS <= 3]],
        np.c_[bound - growth[-1], bound + growth[-1], inner, 1 - inner, is_telling],
    )


def with_jacobians(function):
    """Of a function that gives several arrays for a batch of unknowns. They come from complex steps."""

    @lru_cache(maxsize=1)
    def both(unknowns):
        parts = function(np.array(unknowns) + 1e-30j * np.eye(len(unknowns)))
        return [(part[0].real.copy(), np.ascontiguousarray(part.imag.T) * 1e30) for part in parts]

    return lambda part, derivative: lambda unknowns: both(tuple(unknowns))[part][derivative]


def roughly_fitted(unknowns, aim):
    """With penalties in place of the constraints, which copes with a poor start."""

    def penalised(batch):
        small, zero, positive = assessed(batch, aim)
        return [np.c_[small, aim.accuracy * zero, np.where(positive.real < 0, positive, 0)]]

    pick = with_jacobians(penalised)
    return least_squares(pick(0, 0), unknowns, pick(0, 1), method="lm", max_nfev=80)


def fitted(unknowns, aim):
    """The order conditions are ill-conditioned, so Newton's method finishes them. Returns the cost too."""
    pick = with_jacobians(lambda batch: assessed(batch, aim))

    def cost(unknowns):
        return (small := pick(0, 0)(unknowns)) @ small / 2, small @ pick(0, 1)(unknowns)

    constraints = [{"type": kind, "fun": pick(k, 0), "jac": pick(k, 1)} for k, kind in ((1, "eq"), (2, "ineq"))]
    options = {"maxiter": 250, "ftol": 1e-12}
    unknowns = minimize(cost, unknowns, jac=True, method="SLSQP", constraints=constraints, options=options).x
    for _ in range(20):
        unknowns = unknowns - np.linalg.lstsq(pick(1, 1)(unknowns), pick(1, 0)(unknowns))[0]
    is_feasible = np.abs(pick(1, 0)(unknowns)).max() < 1e-14 and pick(2, 0)(unknowns).min() > -0.05
    return cost(unknowns)[0] if is_feasible else np.inf, unknowns


def error_sizes(weights, sources, order):
    """Of the leading errors, and of those of order four by which they are estimated."""
    *_, embedded, last = tree_weights(weights, sources)
    return np.array([np.linalg.norm(leading_errors(last, order)), np.linalg.norm(defects(embedded)[:, ORDERS == 4])])


def designed(aim):
    random, free = np.random.default_rng(aim.stages), free_weights(aim)
    guesses = random.normal(0, 0.2, (STARTS, *free.shape))
    guesses[..., -1] = random.uniform(0.5, 3, (STARTS, aim.stages)) / aim.reach
    rough = sorted((roughly_fitted(guess[free], aim) for guess in guesses), key=lambda found: found.cost)
    cost, unknowns = min((fitted(found.x, aim) for found in rough[:3]), key=lambda found: found[0])
    if cost == np.inf:
        raise SystemExit(f"No method was found for {aim}. Try more starts, or a shorter reach.")
    weights, sources, merson = weights_of(unknowns[None], aim), sources_of(aim), explicit_methods.MERSON
    # A tolerance then gives about the true error that it gives with Merson's method.
    error, estimate = error_sizes(weights, sources, aim.order) / error_sizes(merson.weights[None], merson.sources, 4)
    found = {"order": aim.order, "reach": aim.reach, "error_scale": round(merson.error_scale * error / estimate, 3)}
    found["stride"] = round(error**-0.25, 2)
    return found | {"sources": sources.tolist(), "weights": weights[0].tolist()}


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(designed(aim)) for aim in AIMS)
    Path(explicit_methods.__file__).with_suffix(".json").write_text(f"[\n{lines}\n]\n")

"""Explicit Runge-Kutta methods of order four, from Kutta's 3/8 rule to ones that diffusion holds back far less.

The longer ones are built as Abdulle's ROCK4 (Fourth order Chebyshev methods with recurrence relation, 2002). Their
first stages follow the recurrence of orthogonal polynomials, which damps rough waves. Four more restore the order.
The stable step then grows as the square of the number of stages.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from epifront.arrays import Array

# By number of stages, the decay rate times the step up to which a method is stable. It is some way short of the most
# that so many stages can reach, which widens the stable region enough for reactions that oscillate.
REACHES = {4: 2.7, 5: 5.0, 7: 13.0, 8: 18.0, 10: 29.0, 13: 52.0}

_FINISHING_STAGES = 4
_THREE_EIGHTHS = np.array([[1 / 3, 0, 0, 0], [-1 / 3, 1, 0, 0], [1, -1, 1, 0], [1 / 8, 3 / 8, 3 / 8, 1 / 8]])
# The estimated error of a step of du/dt = u, over the fourth power of the step.
_ESTIMATE = 1 / 72
_QUADRATURE_POINTS, _ROUNDS, _NEWTON_STEPS = 64, 60, 12


class ExplicitMethod(NamedTuple):
    """Each row of `recurrence` weighs the latest state, the one before and step * rate into the next state.

    From the last of those, each row of `finish` weighs the rates since into a state, and its last row gives the
    result. `error` weighs the same rates and that of the result. `times` has a share of the step for every rate.
    """

    recurrence: Array
    finish: Array
    error: Array
    times: list[float]


@cache
def explicit_method(stages: int) -> ExplicitMethod:
    recurrence = _recurrence(stages - _FINISHING_STAGES, REACHES[stages])
    finish = _finish(recurrence)
    tableau = butcher_tableau(recurrence, finish)
    times, last = tableau.sum(axis=1), slice(len(recurrence), None)
    # The estimate vanishes on every term up to the third order.
    terms = np.array([times**0, times, times**2, tableau @ times, tableau @ tableau @ times])
    error = np.linalg.solve(terms[:, last], [0, 0, 0, 0, _ESTIMATE])
    return ExplicitMethod(recurrence, finish, error, times.tolist())


def butcher_tableau(recurrence: Array, finish: Array) -> Array:
    """The weight of each rate in each state. The last state is the result."""
    count = len(recurrence)
    tableau = np.zeros((count + len(finish) + 1,) * 2, dtype=finish.dtype)
    for k, (latest, earlier, rate) in enumerate(recurrence):
        tableau[k + 1] = latest * tableau[k] + earlier * tableau[max(k - 1, 0)]
        tableau[k + 1, k] = rate
    tableau[count + 1 :] = tableau[count]
    tableau[count + 1 :, count:-1] = finish
    return tableau


def _recurrence(count: int, reach: float) -> Array:
    """A step multiplies a mode by P(z) w(z), where the quartic w makes that exp(z) to the fourth order.

    The product ripples evenly over [-reach, 0] if P is orthogonal there for Chebyshev's weight times w^2. So each is
    found from the other in turn.
    """
    z = -reach * (1 + np.cos(np.pi * (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS)) / 2
    exponential = np.array([1 / math.factorial(power) for power in range(5)])
    times_z, quartic, rows = np.eye(5, k=-1), exponential, np.zeros((count, 3))
    for _ in range(_ROUNDS):
        weight = np.polyval(quartic[::-1], z) ** 2
        # Stieltjes's procedure, on the values of each polynomial and on the first terms of its series.
        earlier = latest = np.ones_like(z)
        earlier_series = series = np.eye(5)[0]
        for k in range(count):
            centre = weight @ (z * latest**2) / (weight @ latest**2)
            overlap = weight @ (z * latest * earlier) / (weight @ earlier**2) if k else 0.0
            rows[k] = a, b, c = np.array([centre, overlap, -1.0]) / (centre + overlap)
            earlier, latest = latest, (a + c * z) * latest + b * earlier
            earlier_series, series = series, a * series + c * times_z @ series + b * earlier_series
        product = sum(term * np.linalg.matrix_power(times_z, power) for power, term in enumerate(series))
        quartic = np.linalg.solve(product, exponential)
    return rows


def order_defects(tableau: Array) -> Array:
    """By how much the result misses each of the eight conditions for order four."""
    a, weights, c = tableau, tableau[-1], tableau.sum(axis=1)
    terms = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    return terms @ weights - 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])


def _finish(recurrence: Array) -> Array:
    """By Newton's method, from the 3/8 rule over what is left of the step. Derivatives are by a complex step."""
    left = 1 - butcher_tableau(recurrence, _THREE_EIGHTHS)[len(recurrence)].sum()
    finish, tiny = left * _THREE_EIGHTHS, 1e-30
    directions = np.eye(finish.size).reshape(-1, *finish.shape)[np.tri(len(finish), dtype=bool).ravel()]
    for _ in range(_NEWTON_STEPS):
        moved = np.array([order_defects(butcher_tableau(recurrence, finish + 1j * tiny * d)) for d in directions])
        finish = finish - np.tensordot(np.linalg.lstsq(moved.imag.T / tiny, moved[0].real)[0], directions, 1)
    return finish

"""Round epidemics with kernels, by a plain method in the plane that shares nothing with epifront's own."""

from functools import cache

import numpy as np
import synthetic
from scipy import fft

import epifront as ef

_SIR = {
    "infected": "I",
    "disease_free": {"S": 1},
    "units": {"length": "km", "time": "month"},
}
SEED, LEVEL = {"I": "0.2*exp(-(x^2 + y^2)/18)"}, 0.002


def _epidemic(contact: str, kernels: dict[str, str], **parameters: float) -> ef.Model:
    equations = {"S": f"-S*({contact})", "I": f"S*({contact}) - 0.5*I"}
    return ef.Model(equations, parameters=parameters, kernels=kernels, **_SIR)


def _normal(squares, sd):
    return np.exp(-squares / (2 * sd**2)) / sd**2


# Each model, with the round kernel that has its marginal, in the square of the distance.
CASES = {
    "normal": (_epidemic("J(I)", {"J": "gaussian(b)"}, b=3), lambda squares: _normal(squares, 3)),
    "rare jumps": (
        _epidemic("(1 - p)*J(I) + p*far(I)", {"J": "gaussian(1.5)", "far": "gaussian(b)"}, b=25, p=0.002),
        lambda squares: 0.998 * _normal(squares, 1.5) + 0.002 * _normal(squares, 25),
    ),
    "fat tail": (_epidemic("J(I)", {"J": "(1 + (x/b)^2)^-2"}, b=2), lambda squares: (1 + squares / 4) ** -2.5),
}


@cache
def true_arrivals(case: str, cells: int = 384, spacing: float = 1.25, step: float = 0.25):
    """The classical Runge-Kutta method, with the FFT on a torus. The run is too short for rounding to grow."""
    x = spacing * (np.arange(cells) - cells // 2)
    squares = x[:, None] ** 2 + x**2
    kernel = CASES[case][1](squares)
    symbol = fft.rfft2(fft.ifftshift(kernel / kernel.sum()))

    def rates(state):
        new = state[0] * fft.irfft2(symbol * fft.rfft2(state[1]))
        return np.array([-new, new - 0.5 * state[1]])

    state, ray = np.array([np.ones(squares.shape), 0.2 * np.exp(-squares / 18)]), np.flatnonzero((x >= 0) & (x < 145))
    logs = [np.log(np.maximum(state[1, cells // 2, ray], 1e-30) / LEVEL)]
    while np.max(logs, axis=0).min() < 0:
        first = rates(state)
        second = rates(state + step / 2 * first)
        third = rates(state + step / 2 * second)
        state = state + step / 6 * (first + 2 * second + 2 * third + rates(state + step * third))
        logs.append(np.log(np.maximum(state[1, cells // 2, ray], 1e-30) / LEVEL))
    rising = np.maximum.accumulate(logs).T
    along = [np.interp(0, row[: row.argmax() + 1], step * np.arange(row.argmax() + 1)) for row in rising]
    return lambda points: synthetic.START + np.interp(np.linalg.norm(points - synthetic.ORIGIN, axis=1), x[ray], along)


def records(case: str, seed: int, size: float = 0.7):
    random = np.random.default_rng(seed)
    points = synthetic.places(random)
    return synthetic.table(points, true_arrivals(case)(points) + synthetic.scatter(random, points, size, 15))

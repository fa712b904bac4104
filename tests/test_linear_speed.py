import math

import numpy as np
import pytest
from models import scalar
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

import epifront as ef


@pytest.mark.parametrize(
    ("name", "parameters", "speed"),
    [
        ("treatment-sir", {}, 2 * math.sqrt(0.119)),
        ("closed-sir", {}, 2 * math.sqrt(0.6)),
        ("saturated-sirs", {"dR": 2}, 2 * math.sqrt(0.04 * 0.98)),
        ("relapse-seir", {}, 0.0794628236937),
        ("relapse-seir", {"d3": 0.04}, 0.115337601506),
        ("relapse-seir", {"tau": 0}, 0.106413380641),
        ("delayed-sir", {"tau": 5}, 0.173281840902),
        ("seir", {}, 0.598897890469),
        ("fox-rabies", {}, 48.9883017719),
    ],
)
def test_known_speeds(name, parameters, speed):
    result = ef.linear_speed(ef.load(name).with_parameters(parameters))
    assert result.speed == pytest.approx(speed, rel=1e-11)
    assert result.error < 1e-11 * speed


@pytest.mark.parametrize(("now", "late"), [(-1, 3), (2, -0.5)])
def test_a_delay_of_either_sign_against_lambert_w(now, late):
    def speed(decay):
        instant = now + decay**2
        return (instant + lambertw(late * math.exp(-instant)).real) / decay

    best = minimize_scalar(speed, bounds=(0.1, 5), method="bounded", options={"xatol": 1e-10})
    result = ef.linear_speed(scalar(f"{now}*u + {late}*u(t - 1) - u^2"))
    assert (result.speed, result.decay_rate) == (pytest.approx(best.fun, rel=1e-11), pytest.approx(best.x, rel=1e-6))


def linear_pair(matrix, diffusion):
    (a, b), (c, d) = matrix
    equations = {"u": f"{a}*u + {b}*v", "v": f"{c}*u + {d}*v"}
    return ef.Model(equations, infected=["u", "v"], diffusion=dict(zip("uv", diffusion, strict=True)))


def test_a_rotating_edge_moves_as_its_envelope():
    assert ef.linear_speed(linear_pair([[1, -3], [3, 1]], [2, 2])).speed == pytest.approx(2 * math.sqrt(2), rel=1e-9)


def test_a_patterned_edge_against_the_fourier_integral():
    matrix, diffusion = np.array([[1.0, -2.0], [2.0, -3.0]]), np.array([1.0, 30.0])
    result = ef.linear_speed(linear_pair(matrix, diffusion))
    assert result.wavenumber > 0
    # On the ray x = c t the solution's envelope must fall as 1/sqrt(t), and not exponentially.
    exponents = result.decay_rate + 1j * np.linspace(0, 3, 6001)
    growth = np.linalg.eigvals(matrix + exponents[:, None, None] ** 2 * np.diag(diffusion))
    on_ray = growth - result.speed * exponents[:, None]
    early, late = (abs(np.exp(on_ray * t).sum()) * math.sqrt(t) for t in (200, 800))
    assert late == pytest.approx(early, rel=0.02)


def test_the_faster_of_two_strains_leads():
    equations = {"S": "1 - S - S*(2*A + 5*B)", "A": "2*S*A - A", "B": "5*S*B - B"}
    model = ef.Model(equations, infected=["A", "B"], diffusion={"A": 9, "B": 1})
    assert ef.linear_speed(model).speed == pytest.approx(6)


def test_no_growth_and_no_movement_are_answers():
    assert ef.linear_speed(ef.load("saturated-sirs").with_parameters(N=0.5)).speed is None
    assert ef.linear_speed(ef.load("constant-treatment-sir")).speed is None
    assert ef.linear_speed(ef.load("treatment-sir").with_parameters(Di=0)).speed == 0

"""Studies of models with seasons, patches or generations, against closed forms and second methods."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import epifront as ef

CONTROL = "step(cos(2*pi*(t - middle)/365) - cos(pi*days/365))"
STRIP = "step(cos(2*pi*x/spacing) - cos(pi*width/spacing))"


def controlled(**values):
    """One equation in time has the speed of its mean: 2 sqrt(D (beta - gamma - cull days/365))."""
    parameters = {"beta": 0.06, "gamma": 0.04, "cull": 0.05, "days": 60, "middle": 200, "D": 2} | values
    equations = {"I": f"beta*I*(1 - I) - gamma*I - cull*{CONTROL}*I"}
    return ef.Model(equations, parameters=parameters, diffusion={"I": "D"})


def strips(**values):
    parameters = {"r": 1, "death": 2, "spacing": 4, "width": 1, "D": 1} | values
    return ef.Model({"u": f"u*(r - (r + death)*{STRIP} - u)"}, parameters=parameters, diffusion={"u": "D"})


def strips_speed(r, death, spacing, width, D):
    """By the dispersion relation of Shigesada, Kawasaki and Teramoto (1986)."""

    def speed(growth):
        good, bad = np.sqrt(complex(growth - r) / D), np.sqrt(complex(growth + death) / D)
        a, b = good * (spacing - width), bad * width
        trace = (np.cosh(a) * np.cosh(b) + (good / bad + bad / good) / 2 * np.sinh(a) * np.sinh(b)).real
        return growth * spacing / math.acosh(trace) if trace > 1 else 1e3 - growth

    return minimize_scalar(speed, bounds=(0, 4 * r), method="bounded", options={"xatol": 1e-9}).fun


def seasonal_allee(**values):
    """Its front is Nagumo's at every moment, with the mean speed sqrt(D/2) (1 - 2 a)."""
    parameters = {"a": 0.3, "b": 0.25, "T": 10, "D": 1} | values
    return ef.Model({"u": "u*(1 - u)*(u - a - b*sin(2*pi*t/T))"}, parameters=parameters, diffusion={"u": "D"})


def generations(**values):
    """Its speed is sd sqrt(2 log R)."""
    parameters = {"R": 2, "sd": 1} | values
    return ef.Model(next={"u": "J(R*u/(1 + u))"}, kernels={"J": "gaussian(sd)"}, parameters=parameters)


def has_slopes(slopes, errors, within, **truth):
    for name, slope in truth.items():
        assert abs(slopes[name] - slope) <= errors[name] + 1e-9 < within * (abs(slope) or 1), name


def test_sensitivity_to_the_length_of_a_season():
    found, growth, removal = ef.sensitivity(controlled()), 0.02 - 0.05 * 60 / 365, 0.04 + 0.05 * 60 / 365
    by_growth = math.sqrt(2 / growth)
    has_slopes(found.derivative, found.derivative_error, 1e-3, beta=by_growth, days=-by_growth * 0.05 / 365, middle=0)
    by_days = -0.06 / removal**2 * 0.05 / 365
    has_slopes(found.R0_derivative, found.R0_derivative_error, 1e-4, beta=1 / removal, days=by_days, D=0)


def test_sensitivity_to_the_width_and_the_period_of_strips():
    found, values = ef.sensitivity(strips()), dict(strips().parameters)
    truth = {
        name: (strips_speed(**values | {name: value + 1e-4}) - strips_speed(**values | {name: value - 1e-4})) / 2e-4
        for name, value in values.items()
    }
    has_slopes(found.derivative, found.derivative_error, 1e-3, **truth)


def test_sensitivity_in_generations():
    found = ef.sensitivity(generations())
    assert found.elasticity == pytest.approx({"R": 0.5 / math.log(2), "sd": 1}, rel=1e-5)
    assert found.R0_elasticity == pytest.approx({"R": 1, "sd": 0}, rel=1e-5)


def test_sensitivity_of_a_bistable_front_in_seasons():
    found = ef.sensitivity(seasonal_allee())
    has_slopes(found.derivative, found.derivative_error, 2e-3, a=-math.sqrt(2), D=0.1 * math.sqrt(2), b=0, T=0)


@pytest.mark.slow
def test_sensitivity_of_a_pushed_front_in_patches_follows_the_scaling_of_lengths():
    equations = {"u": "u*(1 - u)*(1 + 2*sin(2*pi*x/L) + 5*u)"}
    found = ef.sensitivity(ef.Model(equations, parameters={"L": 8, "D": 1}, diffusion={"u": "D"}))
    assert abs(found.elasticity["L"]) > 0.01
    assert found.elasticity["L"] + 2 * found.elasticity["D"] == pytest.approx(1, abs=1e-3)


def test_sensitivity_where_the_seasons_have_no_strength():
    found = ef.sensitivity(controlled(cull=0))
    has_slopes(found.derivative, found.derivative_error, 1e-3, beta=10, cull=-10 * 60 / 365, days=0)
    found = ef.sensitivity(strips(width=0))
    assert found.derivative["r"] == pytest.approx(1)
    assert found.derivative["width"] is None
    assert "width" in found.notes[0]

"""Studies of models with seasons, patches or generations, against closed forms and second methods."""

import math

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import brentq, minimize_scalar

import epifront as ef
from epifront.errors import InputError
from epifront.present.study_files import save_bifurcation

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
    assert ef.sensitivity(ef.load("allee-generations")).elasticity["b"] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_sensitivity_of_a_bistable_front_in_seasons():
    found = ef.sensitivity(seasonal_allee())
    has_slopes(found.derivative, found.derivative_error, 2e-3, a=-math.sqrt(2), D=0.1 * math.sqrt(2), b=0, T=0)


@pytest.mark.slow
def test_sensitivity_of_a_pushed_front_in_seasons():
    """A factor on all the rates only changes the clock, and so leaves the speed sqrt(k/2) + sqrt(2/k)."""
    pace = "(1 + 0.8*sin(2*pi*t/3))"
    found = ef.sensitivity(ef.Model({"u": f"{pace}*u*(1 - u)*(1 + k*u)"}, parameters={"k": 8}, diffusion={"u": pace}))
    has_slopes(found.derivative, found.derivative_error, 1e-2, k=3 / 32)


def test_sensitivity_where_the_seasons_have_no_strength():
    found = ef.sensitivity(controlled(cull=0))
    has_slopes(found.derivative, found.derivative_error, 1e-3, beta=10, cull=-10 * 60 / 365, days=0)
    found = ef.sensitivity(strips(width=0))
    assert found.derivative["r"] == pytest.approx(1)
    assert found.derivative["width"] is None
    assert "width" in found.notes[0]


def is_found(found, truth, within, kind):
    (point,) = found.crossings
    assert point.kind == kind
    assert abs(point.value - truth) <= point.error + 1e-9 * abs(truth) < within


@pytest.mark.parametrize(
    ("where", "days", "kind"), [("speed=0", 146, "halt"), ("R0=1", 146, "R0"), ("speed=0.2", 109.5, "speed")]
)
def test_how_long_a_season_of_control_must_be(where, days, kind):
    is_found(ef.threshold(controlled(), vary={"days": (0, 365)}, where=where), days, 1e-5, kind)


def test_how_wide_a_strip_without_hosts_halts_a_pulled_front():
    """There the good stretch just sustains a steady pattern: tan((spacing - width)/2) = sqrt(2) tanh(width/sqrt(2))."""
    truth = brentq(lambda width: math.tan(2 - width / 2) - 2**0.5 * math.tanh(width / 2**0.5), 1, 4)
    is_found(ef.threshold(strips(), vary={"width": (0, 4)}, where="speed=0"), truth, 1e-6, "halt")


@pytest.mark.slow
def test_how_wide_a_strip_blocks_a_bistable_front():
    """The narrowest gap across which a straight line joins two standing solutions (Lewis and Keener 2000)."""

    def potential(u):
        return -(u**4) / 4 + 1.25 * u**3 / 3 - u**2 / 8

    def gap(low):
        high = brentq(lambda u: potential(u) - potential(1) - potential(low), 0.25, 1)
        return (high - low) / math.sqrt(-2 * potential(low))

    truth = minimize_scalar(gap, bounds=(0.25, 0.39), method="bounded").fun
    equations = {"u": f"u*(1 - u)*(u - 0.25)*(1 - {STRIP})"}
    model = ef.Model(equations, parameters={"spacing": 40, "width": 1}, diffusion={"u": 1})
    found = ef.threshold(model, vary={"width": (0, 16, 2)}, where="speed=0")
    is_found(found, truth, 0.01, "halt")
    assert "pinned" in found.crossings[0].description


@pytest.mark.slow
def test_a_bistable_front_turns_round():
    found = ef.threshold(seasonal_allee(), vary={"a": (0.4, 0.65, 2)}, where="speed=0")
    is_found(found, 0.5, 1e-3, "halt")
    assert "retreats" in found.crossings[0].description


@pytest.mark.slow
def test_a_front_that_turns_bistable_does_not_halt_where_growth_ends():
    model = ef.Model(next={"u": "J((r*u + 4*u^2)/(1 + u^2))"}, kernels={"J": "gaussian(1)"}, parameters={"r": 1})
    found = ef.threshold(model, vary={"r": (0.5, 1.5, 3)}, where="speed=0")
    assert found.value is None
    assert "the front advances" in found.notes[0]


@pytest.mark.slow
def test_the_seasonal_wind_that_washes_a_front_back():
    equations, wind = {"u": "u*(1 + sin(2*pi*t) - u)"}, {"u": "w*(1 + cos(2*pi*t))"}
    model = ef.Model(equations, parameters={"w": 1}, diffusion={"u": 1}, velocity=wind)
    found = ef.threshold(model, vary={"w": (0, 3.3)}, where="speed=0", bearing=270)
    is_found(found, 2, 1e-6, "halt")
    assert "washes" in found.crossings[0].description


@pytest.mark.slow
def test_where_a_seasonal_front_turns_pushed():
    """A factor on all the rates only changes the clock, and so leaves the border of Hadeler and Rothe at 2."""
    pace = "(1 + 0.8*sin(2*pi*t/3))"
    model = ef.Model({"u": f"{pace}*u*(1 - u)*(1 + k*u)"}, parameters={"k": 1}, diffusion={"u": pace})
    is_found(ef.threshold(model, vary={"k": (0, 5, 2)}, where="pushed"), 2, 0.2, "pulled to pushed")


def test_studies_refuse_a_period_that_a_parameter_makes_wrong():
    model = ef.Model({"u": "u*(1 + sin(w*t) - u)"}, parameters={"w": 1}, diffusion={"u": 1}, period={"t": "2*pi"})
    with pytest.raises(InputError, match="do not repeat"):
        ef.threshold(model, vary={"w": (1, 1.5)}, where="R0=1")
    found = ef.sweep(model, vary={"w": [1, 1.5]}, quantities="linear_speed", workers=1)
    assert found.linear_speed[0] == pytest.approx(2)
    assert "do not repeat" in found.failure[1].item()


def test_a_sweep_through_seasons_of_no_strength(tmp_path):
    options = {"vary": {"cull": [0, 0.05, 0.2]}, "workers": 1, "store": tmp_path / "store"}
    found = ef.sweep(controlled(), quantities="R0,linear_speed,speed,peak", **options)
    removal = 0.04 + found.cull.values * 60 / 365
    assert found.R0.values == pytest.approx(0.06 / removal, rel=1e-8)
    assert found.speed.values[:2] == pytest.approx(2 * np.sqrt(2 * (0.06 - removal[:2])), rel=1e-8)
    assert list(found.regime.values) == ["pulled", "pulled", "no spread"]
    assert found.peak[0] == pytest.approx(1 / 3, rel=1e-4)
    assert 0.3 < found.peak[1] < 1 / 3
    assert ef.sweep(controlled(), quantities="R0,linear_speed,speed,peak", **options).encoding["resumed"] == 3


def test_a_sweep_does_not_take_generations_for_rates():
    model = ef.Model(
        next={"I": "beta*I*(1 - I) + 0.5*I(t - 1)"}, parameters={"beta": 1}, new_infections={"I": "beta*I"}
    )
    assert ef.sweep(model, vary={"beta": "1:2:5"}, quantities="R0").R0.values == pytest.approx(np.linspace(2, 4, 5))
    found = ef.sweep(generations(), vary={"R": "2:6:5"}, quantities="linear_speed", workers=1)
    assert found.linear_speed.values == pytest.approx(np.sqrt(2 * np.log(found.R.values)), rel=1e-8)


def test_the_fold_and_the_doubling_of_generations():
    found = ef.bifurcation(ef.load("allee-generations"), vary={"R": (1.5, 4, 5)})
    (fold,) = found.points
    assert abs(fold.value - 2) <= fold.error < 1e-3
    for branch, side in zip(found.branches[1:], (1, -1), strict=True):
        R = np.array(branch.values)
        assert branch.states["u"] == pytest.approx((R + side * np.sqrt(R**2 - 4)) / 2, abs=0.05)
        assert set(branch.stable) == {side > 0}
    ricker = ef.Model(next={"u": "u*exp(r*(1 - u))"}, parameters={"r": 1})
    is_found(ef.threshold(ricker, vary={"r": (1, 2.6, 4)}, where="unstable"), 2, 1e-4, "period-doubling")


def test_the_mean_and_the_range_of_a_cycle(tmp_path):
    """With steady crowding the mean density is the mean rate of growth, and 1/u has a linear equation."""
    model = ef.Model({"u": "u*(r + sin(t) - u)"}, parameters={"r": 1}, diffusion={"u": 1})
    found = ef.bifurcation(model, vary={"r": (-0.3, 1, 4)})
    (onset,), endemic = found.points, found.branches[1]
    assert (onset.kind, onset.value) == ("transcritical", pytest.approx(0, abs=1e-8))
    assert endemic.states["u"] == pytest.approx(endemic.values, abs=1e-7)
    t, ago = np.linspace(0, 2 * np.pi, 400)[:, None], np.linspace(0, 30, 6001)
    cycle = 1 / trapezoid(np.exp(np.cos(t) - np.cos(t - ago) - ago), ago)
    assert (endemic.min["u"][-1], endemic.max["u"][-1]) == pytest.approx((cycle.min(), cycle.max()), rel=1e-3)
    save_bifurcation(found, tmp_path / "cycle.csv")
    assert (tmp_path / "cycle.csv").read_text().splitlines()[0].endswith("min(u),max(u)")

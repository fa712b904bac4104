import math

import numpy as np
import pytest
from disguise import disguised
from models import mckean, scalar

import epifront as ef
from epifront.waves.bounds.iteration import integral_operator

FISHER = ef.load("fisher-kpp")
TEXTBOOK = {"upper": {"u": "min(exp(z/2), 1)"}, "lower": {"u": "max(exp(z/2) - 2*exp(z), 0)"}}


@pytest.mark.parametrize("diffusion", [0, 0.7])
def test_the_operator_inverts_its_equation_to_fourth_order(diffusion):
    def error(count):
        z = np.linspace(-12, 12, count)
        exact = np.exp(-(z**2))
        source = (3 - 2 * 1.5 * z - diffusion * (4 * z**2 - 2)) * exact
        return np.abs(integral_operator(source, 3, 1.5, diffusion, z[1] - z[0], 0.0, None) - exact).max()

    assert math.log2(error(401) / error(801)) == pytest.approx(4, abs=0.2)


def test_the_textbook_pair_passes_and_closes_on_the_profile():
    result = ef.bounds(FISHER, speed=2.5, **TEXTBOOK)
    assert (result.valid, result.iteration.closes, result.beta) == (True, True, {"u": pytest.approx(1)})
    assert result.corners == pytest.approx([-math.log(4), 0], abs=1e-12)
    assert "not a proof" in result.notes[0]


def test_the_iteration_closes_on_the_closed_form_and_never_turns_back():
    result = ef.bounds(FISHER, speed=5 / math.sqrt(6))
    data = result.profile
    amplitude = float(data.u_upper[0] * np.exp(-2 * data.z[0] / math.sqrt(6)))
    exact = (1 + np.exp(-data.z / math.sqrt(6)) / math.sqrt(amplitude)) ** -2
    assert float(abs(data.u_upper_last - exact).max()) < 1e-2
    assert float(abs(data.u_lower_last - data.u_wave).max()) < 1e-4
    steps = np.diff(list(result._sequences.history.values()), axis=0)
    assert steps[:, 0].max() < 1e-4 and steps[:, 1].min() > -1e-4


@pytest.mark.parametrize(
    ("side", "text", "condition", "start", "end"),
    [
        ("lower", "max(exp(z/2) - exp(z), 0)", "inequality", -math.inf, 2 * math.log(1 - math.sqrt(0.5))),
        ("lower", "max(exp(z/2) - 1.999*exp(z), 0)", "inequality", -math.inf, 2 * math.log(5e-4 / 4)),
        ("upper", "min(exp(z/2), 0.5)", "inequality", 2 * math.log(0.5), math.inf),
        ("upper", "min(max(exp(z/2), 3*exp(z)), 1)", "corner", -2 * math.log(3), -2 * math.log(3)),
        ("upper", "if(z < -1, exp(z/2), 1)", "continuity", -1, -1),
        ("upper", "1", "limit", -math.inf, -math.inf),
    ],
)
def test_a_failure_is_shown_where_it_lies(side, text, condition, start, end):
    (failure,) = ef.bounds(FISHER, speed=2.5, **TEXTBOOK | {side: {"u": text}}).failures
    assert (failure.side, failure.condition, failure.end) == (side, condition, pytest.approx(end, abs=0.02, rel=0.003))
    assert failure.start == pytest.approx(start, abs=0.02)


def test_functions_in_the_wrong_order_are_caught():
    result = ef.bounds(FISHER, speed=2.5, upper={"u": "min(0.1*exp(z/2), 1)"}, lower=TEXTBOOK["lower"])
    assert [failure.condition for failure in result.failures] == ["order"]
    assert result.iteration.closes is False


@pytest.mark.parametrize(
    ("name", "speed", "signs", "closes"),
    [
        ("host-vector", 0.9, {"H": {"V": 1}, "V": {"H": 1}}, True),
        ("saturated-sirs", 0.5, {"I": {"R": -1}, "R": {"I": 1}}, True),
        ("delayed-sir", 0.5, {"S": {"I(t - tau)": -1}, "I": {"S": 1, "I(t - tau)": 1}, "R": {"I": 1}}, True),
        ("closed-sir", 2, {"S": {"I": -1}, "I": {"S": 1}, "R": {"I": 1}}, None),
    ],
)
def test_a_built_pair_passes_and_holds_the_profile(name, speed, signs, closes):
    result = ef.bounds(ef.load(name), speed=speed)
    assert (result.valid, result.signs, result.iteration.closes, result.bounded) == (True, signs, closes, bool(closes))
    assert result.iteration.profile_outside < 1e-4
    assert ef.bounds(ef.load(name), speed=speed, upper=result.upper, lower=result.lower).valid


def test_units_change_nothing():
    model = ef.load("saturated-sirs")
    plain, other = ef.bounds(model, speed=0.5), ef.bounds(disguised(model, 1e6, 1e-4, 1e3), speed=0.5e7)
    assert (other.valid, other.iteration.closes) == (True, True)
    assert other.beta["ξ0"] * 1e-4 == pytest.approx(plain.beta["I"], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (FISHER, {"speed": 1.9}, "above the linear one"),
        (FISHER, {"speed": -1}, "positive"),
        (FISHER, {"speed": 3, "upper": {"u": "1"}}, "`lower`: nothing is given for u"),
        (FISHER, {"speed": 3, "upper": {"u": "log(z)"}, "lower": {"u": 0}}, "no finite value"),
        (FISHER, {"speed": 3, "upper": {"u": "u"}, "lower": {"u": 0}}, "compartment"),
        (mckean(0.25), {"speed": 1}, "continuous rates"),
        (scalar("6*u(t - 1)*exp(-u(t - 1)) - u"), {"speed": 3}, "not quasi-monotone"),
    ],
    ids=range(7),
)
def test_what_the_method_cannot_take_is_refused(model, options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.bounds(model, **options)

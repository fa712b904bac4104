import math

import pytest
from models import scalar, treatment

import epifront as ef


@pytest.mark.parametrize(
    ("name", "value", "formula"),
    [
        ("treatment-sir", 20 / 3, "A*lambda/(d*(d + r))"),
        ("closed-sir", 2.5, "beta*N/gamma"),
        ("saturated-sirs", 2.4, "a*N/(d + gamma)"),
        ("relapse-seir", 3.0362514098, "beta*(mu + delta)*exp(-mu*tau)/(mu*(mu + gamma + delta))"),
        ("fox-rabies", 2.00772200772, "K*beta*sigma/((a + sigma)*(a + alpha))"),
        ("host-vector", math.sqrt(4.32), "sqrt(a^2*b*c*m/(r*mu))"),
    ],
)
def test_textbook_values_and_formulas(name, value, formula):
    analysis = ef.analyze(ef.load(name))
    assert (analysis.R0, analysis.R0_formula) == (pytest.approx(value, rel=1e-10), formula)


@pytest.mark.parametrize(
    "rate", ["b*u*(1 - u) - 2*u", "u*(b*(1 - u) - 2)", "b*u/(1 + u) - u - u", "-(2*u - b*u*(1 - u))"]
)
def test_the_way_a_rate_is_written_does_not_matter(rate):
    assert pytest.approx(1.5) == ef.analyze(scalar(rate, b=3)).R0


def test_a_factored_equation_is_split():
    model = ef.Model({"S": "1 - S - 3*S*I", "I": "I*(3*S - 2 - 0.5*S)"}, infected=["I"])
    assert ef.analyze(model).growth_rate == pytest.approx(0.5)
    model = ef.Model(
        {"S": "1 - S - b*S*I", "I": "I*(b*S - g - m*S)"}, infected="I", parameters={"b": 3, "g": 2, "m": 0.5}
    )
    assert ef.analyze(model).new_infections == {"I": "b*S*I"}


def test_relapse_makes_the_recovered_infected():
    analysis = ef.analyze(ef.load("relapse-seir"))
    assert analysis.infected == ["I", "R"]
    assert analysis.growth_rate == pytest.approx(0.195213640605, rel=1e-10)


def test_no_meaning_is_null_until_the_split_is_given():
    analysis = ef.analyze(scalar("3*u - 2*u - u^2"))
    assert analysis.R0 is None
    assert "new_infections" in analysis.warnings[0]
    assert pytest.approx(1.5) == ef.analyze(ef.Model({"u": "3*u - 2*u - u^2"}, new_infections={"u": "3*u"})).R0


def test_an_infinite_slope_has_no_r0():
    analysis = ef.analyze(scalar("sqrt(u) - u"))
    assert (analysis.R0, analysis.growth_rate, analysis.equilibria[0].stable) == (None, None, False)


def test_below_one_is_not_always_safe():
    closed = {"S": "-S*I", "I": "S*I - 0.2*I - min(I, 0.01)", "R": "0.2*I + min(I, 0.01)"}
    for model in (treatment(r=0.15, k=0.3), ef.Model(closed, infected=["I"], disease_free={"S": 1})):
        analysis = ef.analyze(model)
        assert analysis.R0 < 1
        assert "does not mean safety" in analysis.warnings[0]
    assert ef.analyze(ef.load("saturated-sirs").with_parameters(N=0.5)).warnings == []
    assert not any("safety" in w for w in ef.analyze(ef.load("closed-sir").with_parameters(N=1e5)).warnings)

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import scalar

import epifront as ef
from epifront.codegen.numerics import Numerics
from epifront.model import limits


def rate(text, u=0.7, **parameters):
    return Numerics(scalar(text, **parameters)).rates(np.array([u]))[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u^2", -0.49),
        ("2^3^2", 512),
        ("2**-1*u", 0.35),
        ("1/2/4*u", 0.0875),
        ("1 - 2 - u", -1.7),
        ("exp(u) + log(u) + sqrt(u)", math.exp(0.7) + math.log(0.7) + math.sqrt(0.7)),
        ("sin(pi*u)*cos(u)*tanh(u)", math.sin(math.pi * 0.7) * math.cos(0.7) * math.tanh(0.7)),
        ("abs(0.2 - u) + min(u, 1, 0.6) + max(u, 0.1)", 1.8),
        ("step(u - 0.7) + 2*step(u)", 2),
        ("if(u < 0.7, 1, 2) + if(u <= 0.7, 10, 20) + if(u > 0.7, 100, 200) + if(u ≥ 0.7, 1000, 2000)", 1212),
        ("2×u² − 3·u⁻¹ + 1.5×10⁻³", 0.98 - 3 / 0.7 + 0.0015),
        ("u(t)", 0.7),
    ],
)
def test_expressions_have_their_usual_value(text, value):
    assert rate(text) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize("name", ["I", "S", "E", "N", "O", "Q", "beta", "gamma", "lambda", "β", "β₁", "p0", "exp"])
def test_names_are_ordinary_and_print_as_typed(name):
    model = ef.Model({"u": f"{name}*u*(1 - u) - u"}, parameters={name: 3})
    analysis = ef.analyze(model)
    assert (analysis.R0, analysis.R0_formula) == (pytest.approx(3), name)


def test_micro_sign_and_greek_mu_are_one_name():
    assert rate("\u00b5*u", **{"\u03bc": 2}) == 1.4


def test_jacobian_matches_differences_with_delays_and_switches():
    model = ef.Model(
        {"S": "1 - S*force(t - 1) - min(S, 0.3)^1.5", "I": "if(I < S, S(t - 2)*force, tanh(I)) - abs(I - 1)*I(t - 1)"},
        definitions={"force": "I/N", "N": "S + I"},
        infected=["I"],
    )
    numerics = Numerics(model)
    assert sorted(numerics.delays) == [1, 1, 2]
    for state in np.random.default_rng(1).uniform(0.1, 2, (10, 5)):
        steps = 1e-6 * np.eye(5)
        differences = (numerics.rates(state[:, None] + steps) - numerics.rates(state[:, None] - steps)) / 2e-6
        np.testing.assert_allclose(numerics.jacobian(state), differences, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2u", "2*u"),
        ("beta u", "beta*u"),
        ("betau", "beta*u"),
        ("beta(1 - u)", "beta*("),
        ("bta*u", "Did you mean 'beta'"),
        ("ln(u)", "log"),
        ("(u + 1", "never closed"),
        ("u + 1)", "closes nothing"),
        ("0,5*u", "point"),
        ("u*", "expected"),
        ("", "empty"),
        ("u(t + 1)", "delay is negative"),
        ("u(t - u)", "constant"),
        ("if(u, 1, 0)", "comparison"),
        ("u/0", "no finite"),
        ("u/(beta - 2)", "no finite"),
        ("sqrt(-1)*u", "no finite"),
        ("9^9^9^9*u", "too large"),
        ("((2*u)^90)^90", "overflow"),
        ("(u^90)^90", "limit"),
        ("__import__('os').getpid()", "no meaning"),
        ("u.real", "no meaning"),
        ("(" * 31 + "u" + ")" * 31, "limit"),
        ("-" * 5000 + "u", "limit"),
        ("u+" * 6000 + "u", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expressions_name_the_entry_and_a_remedy(text, words):
    with pytest.raises(ef.InputError, match=r"\[equations\] u") as error:
        scalar(text, beta=2)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"definitions": {"a": "b", "b": "c + 1", "c": "a"}}, "a -> b -> c -> a"),
        ({"diffusion": {"u": -1}}, "diffusion rate is negative"),
        ({"disease_free": {"u": "u"}}, "constant"),
        ({"diffusion": {"U": 1}}, "Did you mean 'u'"),
        ({"parameters": {"t": 1}}, "reserved"),
        ({"parameters": {"u": 1}}, "already"),
        ({"parameters": {"a": math.nan}}, "finite"),
        ({"parameters": {"a": True}}, "number"),
        ({"parameters": {"a": "2*b"}}, "definitions"),
        ({"units": {"lenght": "km"}}, "Did you mean 'length'"),
        ({"infected": ["v"]}, "no compartment 'v'"),
        ({"definitions": {"a0": "u"} | {f"a{k + 1}": f"a{k}*sin(a{k})" for k in range(60)}}, "limit"),
        ({"definitions": {"a0": "u"} | {f"a{k + 1}": f"sin(a{k})" for k in range(400)}}, "limit"),
    ],
)
def test_bad_tables_are_refused(arguments, words):
    with pytest.raises(ef.InputError) as error:
        ef.Model({"u": "-u"}, **arguments)
    assert words in str(error.value)


def test_compartments_up_to_the_limit_and_no_more():
    most = limits.ENTRIES["equations"]
    assert len(ef.Model({f"u{k}": f"-u{k}" for k in range(most)}, infected=["u0"]).compartments) == most >= 50
    with pytest.raises(ef.InputError, match="limit"):
        ef.Model({f"u{k}": "0" for k in range(most + 1)}, infected=["u0"])


def test_nesting_at_the_limit_can_be_analysed():
    depth = limits.NESTING - 2
    model = scalar("2*" + "tanh(" * depth + "u" + ")" * depth + " - u")
    assert ef.linear_speed(model).speed == pytest.approx(2)


def test_models_are_immutable_values():
    model = ef.load("treatment-sir")
    changed = model.with_parameters({"lambda": "1/500"}, r=0.1)
    assert (changed.parameters["lambda"], changed.parameters["r"], model.parameters["r"]) == (0.002, 0.1, 0.001)
    assert pickle.loads(pickle.dumps(changed)) == changed != model
    with pytest.raises(AttributeError):
        model.name = "other"
    with pytest.raises(TypeError):
        model.parameters["r"] = 1
    with pytest.raises(ef.InputError, match="delay"):
        ef.load("relapse-seir").with_parameters(tau=-1)


PIECES = [*"ua+-*/^(),<² .", "t", "0", "1e308", "2.5", "99", "exp(", "log(", "sqrt(", "min(", "if(", "step(", "u(t-"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.text(max_size=12)))
def test_any_text_gives_a_model_or_a_clear_error(text):
    try:
        model = scalar(text, a=0.5)
    except ef.InputError as error:
        assert "[equations] u" in str(error)
    else:
        numerics = Numerics(model)
        assert numerics.jacobian(np.ones(1)).shape == (1, len(numerics.sources))

import json
import math

import pytest
from disguise import disguised
from models import mckean, nagumo, scalar, treatment

import epifront as ef


@pytest.mark.parametrize(
    ("model", "name", "exact"),
    [
        (ef.load("fisher-kpp").with_parameters(a=8), "a", 1 / 8 - 1 / 32),
        (ef.load("fisher-kpp").with_parameters(a=2.01), "a", 0.01 / (2 * 2.01) ** 1.5),
        (nagumo(0.2), "a", -math.sqrt(2)),
        (mckean(0.3), "a", -0.5 / 0.21**1.5),
        (scalar("u(t - tau)*(1 - u)", tau=0), "tau", -2),
    ],
)
def test_derivatives_match_closed_forms_within_their_errors(model, name, exact):
    found = ef.sensitivity(model)
    assert abs(found.derivative[name] - exact) <= found.derivative_error[name] < 1e-5


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (treatment(r=0.1, k=0.2), "k"),
        (treatment(r=0.4, k=1.05), "A"),
        (ef.load("constant-treatment-sir"), "m"),
        (ef.load("relapse-seir"), "tau"),
        (scalar("u(t - tau)*(1 - u)*(1 + 8*u)", tau=0.3), "tau"),
    ],
)
@pytest.mark.slow
def test_derivatives_match_solving_again(model, name):
    value = model.parameters[name]
    speeds = [ef.find_front(model.with_parameters({name: value * (1 + k * 1e-4)})).speed for k in (-2, -1, 1, 2)]
    slope = (speeds[0] - 8 * speeds[1] + 8 * speeds[2] - speeds[3]) / (12e-4 * value)
    assert ef.sensitivity(model).derivative[name] == pytest.approx(slope, rel=1e-6)


def test_elasticities_obey_the_scaling_laws_in_any_units():
    model = treatment(r=0.1, k=0.2)
    found = ef.sensitivity(model).elasticity
    assert found["Ds"] + found["Di"] == pytest.approx(0.5, abs=1e-7)
    assert found["A"] + found["k"] == pytest.approx(found["lambda"], abs=1e-7)
    assert ef.sensitivity(disguised(model, 1e6, 1e-3, 1e2)).elasticity == pytest.approx(found, abs=1e-6)


def test_a_parameter_at_zero_can_close_a_loop():
    found = ef.sensitivity(ef.load("relapse-seir").with_parameters(delta=0, beta=1))
    assert found.R0_derivative["delta"] == pytest.approx(found.R0 * 0.5 / (0.1 * 0.6), rel=1e-6)
    assert (found.R0_elasticity["tau"], found.elasticity["delta"]) == (pytest.approx(-0.075), 0)


def test_a_kink_has_no_derivative_and_no_front_has_none():
    found = ef.sensitivity(scalar("min(a, b)*u*(1 - u)", a=1, b=1))
    assert found.derivative == {"a": None, "b": None} and "not smooth" in found.notes[0]
    equations = {"S": "1 - S*(1 + I + J)", "I": "b*S*I - I", "J": "3*S*J - J"}
    tied = ef.Model(equations, infected=["I", "J"], parameters={"b": 2}, diffusion={"I": 2, "J": 1})
    assert ef.sensitivity(tied).derivative == {"b": None}
    found = ef.sensitivity(ef.load("saturated-sirs").with_parameters(N=0.5))
    assert (found.elasticity["N"], found.R0_elasticity["N"]) == (None, pytest.approx(1))


def test_the_command_ranks_them(command):
    result = json.loads(command("speed", "fisher-kpp", "--sensitivity", "--json").stdout)
    assert (result["kind"], result["elasticity"]) == ("pulled", pytest.approx({"r": 0.5, "a": 0, "D": 0.5}))
    text = command("speed", "relapse-seir", "--sensitivity").stdout
    assert text.index("\nbeta ") < text.index("\ntau ") < text.index("\nd1 ")

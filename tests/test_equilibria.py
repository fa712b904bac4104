import math

import numpy as np
import pytest
from disguise import disguised
from models import hutchinson, scalar, treatment, turing
from scipy.special import lambertw

import epifront as ef
from epifront.local import equilibria
from epifront.local.dynamics import LocalDynamics
from epifront.local.polynomials import OutOfReach


def listed(model, name):
    return [(e.state[name], e.stable) for e in ef.analyze(model).equilibria]


def near(*pairs, rel=1e-9):
    return [(pytest.approx(value, rel=rel, abs=0), stable) for value, stable in pairs]


def test_four_equilibria_on_two_pieces():
    model = treatment(A=0.916, r=0.035, k=0.35, **{"lambda": 0.003})
    assert listed(model, "I") == near((0, False), (9.98787878788, True), (10.239075885, False), (11.3942574484, True))
    assert ef.analyze(model).complete


def test_a_pair_just_past_its_fold_is_found():
    model = scalar("u*(1e-12 - (u - 1)^2)")
    assert listed(model, "u") == near((0, True), (1 - 1e-6, False), (1 + 1e-6, True), rel=1e-12)


def test_constant_removal_stabilises_the_disease_free_state():
    analysis = ef.analyze(ef.load("constant-treatment-sir"))
    assert [e.stable for e in analysis.equilibria] == [True, False, True]
    assert (analysis.R0, analysis.growth_rate) == (pytest.approx(2.5), None)


@pytest.mark.parametrize("name", ef.builtin_models())
def test_numerical_search_agrees_with_exact_elimination(name, monkeypatch):
    model = ef.load(name)
    factors = 3 ** np.random.default_rng(len(name)).uniform(-1, 1, len(model.parameters))
    model = model.with_parameters({key: v * f for (key, v), f in zip(model.parameters.items(), factors, strict=True)})
    exact = LocalDynamics(model)
    assert exact.search.complete

    def refuse(*_):
        raise OutOfReach

    monkeypatch.setattr(equilibria, "positive_solutions", refuse)
    numerical = LocalDynamics(model)
    assert not numerical.search.complete
    np.testing.assert_allclose(numerical.states, exact.states, rtol=1e-9)


def test_transcendental_roots_are_found_and_not_called_complete():
    model = scalar("5*u^2*exp(-u) - u")
    low, high = (-lambertw(-0.2, branch).real for branch in (0, -1))
    assert listed(model, "u") == near((0, True), (low, False), (high, True))
    assert not ef.analyze(model).complete


def test_no_phantom_endemic_state_at_the_threshold():
    model = ef.Model({"S": "1 - S - S*I*exp(-I)", "I": "S*I*exp(-I) - I"}, infected=["I"])
    assert listed(model, "I") == [(0, True)]


def test_a_zero_root_is_settled_by_the_nonlinear_terms():
    assert listed(scalar("u^2*(1 - u)"), "u") == [(0, False), (1, True)]


def test_closed_population_keeps_its_total():
    equations = {"S": "w*R - 3*S*I/(S + I + R)", "I": "3*S*I/(S + I + R) - I", "R": "I - w*R"}
    model = ef.Model(equations, infected=["I"], parameters={"w": 0.5}, disease_free={"S": 900}, diffusion={"I": 1})
    assert listed(model, "I") == near((0, False), (200, True))


def test_a_continuum_is_named_not_listed():
    analysis = ef.analyze(ef.load("closed-sir"))
    assert [e.state for e in analysis.equilibria] == [{"S": 1e6, "I": 0, "R": 0}]
    assert "continuum" in analysis.warnings[0]


def test_a_counter_does_not_hide_the_endemic_state():
    model = ef.Model({"S": "1 - S - 2*S*I", "I": "2*S*I - I", "cases": "2*S*I"}, infected=["I"])
    assert ef.analyze(model).equilibria[1].state == {"S": 0.5, "I": 0.5, "cases": math.inf}


def test_free_and_impossible_disease_free_values_are_refused():
    with pytest.raises(ef.InputError, match=r"disease_free.*leave S free"):
        ef.analyze(ef.Model({"S": "-S*I", "I": "S*I - I"}, infected=["I"]))
    with pytest.raises(ef.InputError, match="not at rest"):
        ef.analyze(ef.load("treatment-sir", disease_free={"S": 3}))
    with pytest.raises(ef.InputError, match="no disease-free state"):
        ef.analyze(scalar("1 - u"))
    with pytest.raises(ef.InputError, match="depends on t"):
        ef.analyze(scalar("u*tanh(t)"))


def test_the_disease_free_state_is_the_one_stable_without_infection():
    assert ef.analyze(ef.load("fox-rabies")).disease_free == {"S": 2, "E": 0, "I": 0}


@pytest.mark.parametrize("tau", [0.2, 1.5, 1.6, 30])
def test_delayed_logistic_roots_are_lambert_w(tau):
    endemic = ef.analyze(hutchinson(tau)).equilibria[1]
    assert endemic.roots[0] == pytest.approx(lambertw(-tau) / tau, rel=1e-10)
    assert endemic.instability == ("Hopf" if tau > math.pi / 2 else None)


def test_turing_mode_matches_a_scan():
    endemic = ef.analyze(turing()).equilibria[2]
    S, I = endemic.state.values()
    jacobian, waves = np.array([[-1 - I**2, -2 * S * I], [I**2, 2 * S * I - 0.45]]), np.linspace(0, 1, 20001)
    growth = np.linalg.eigvals(jacobian - waves[:, None, None] ** 2 * np.diag([500, 1])).real.max(axis=1)
    assert (endemic.instability, endemic.stable_well_mixed) == ("Turing", True)
    assert endemic.growth_rate == pytest.approx(growth.max(), rel=1e-7)
    assert endemic.wavenumber == pytest.approx(waves[growth.argmax()], abs=1e-4)


def test_a_running_total_does_not_unsettle_an_endemic_state():
    model = ef.Model({"S": "1 - S - 3*S*I", "I": "3*S*I - I", "C": "3*S*I"}, infected=["I"], diffusion={"I": 1})
    assert [e.stable for e in ef.analyze(model).equilibria] == [False, True]


def test_a_very_short_delay_changes_no_verdict():
    assert [e.stable for e in ef.analyze(ef.load("relapse-seir").with_parameters(tau=1e-7)).equilibria] == [False, True]


@pytest.mark.parametrize("name", ef.builtin_models())
def test_units_names_and_order_change_nothing(name):
    model = ef.load(name)
    density, time, length = (10 ** np.random.default_rng(len(name)).uniform(-9, 9, 3)).tolist()
    time = 1.0 if model.next else time
    other = disguised(model, density, time, length)
    plain, scaled = ef.analyze(model), ef.analyze(other)
    assert (plain.R0 and pytest.approx(plain.R0, rel=1e-9)) == scaled.R0
    assert [e.stable for e in scaled.equilibria] == [e.stable for e in plain.equilibria]
    for before, after in zip(plain.equilibria, scaled.equilibria, strict=True):
        renamed = np.array([after.state[f"ξ{k}"] for k in range(len(before.state))])
        np.testing.assert_allclose(renamed / density, [*before.state.values()], 1e-9)
    speed = ef.linear_speed(model).speed
    assert ef.linear_speed(other).speed == (speed and pytest.approx(speed * length / time, rel=1e-9, abs=0))


def test_fifty_compartments():
    stages = 48
    equations = {"S": "1 - S - 4*S*I", "E0": "4*S*I - 100*E0"}
    equations |= {f"E{k}": f"99*E{k - 1} - 100*E{k}" for k in range(1, stages)} | {"I": f"99*E{stages - 1} - I"}
    analysis = ef.analyze(ef.Model(equations, infected=["I"], diffusion={"I": 1}))
    assert pytest.approx(4 * 0.99**stages) == analysis.R0
    assert analysis.equilibria[1].state["S"] == pytest.approx(1 / analysis.R0)
    assert len(analysis.infected) == stages + 1

"""What makes large models quick: condensed elements, profiles left until they are wanted, and adjoint gradients."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import sympy as sp
from large_models import ages, chain, contacts
from models import treatment
from scipy.optimize import fsolve

import epifront as ef
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.local.faces import possible_supports
from epifront.model.algebra import derivative
from epifront.model.model import system_of
from epifront.serial import serial_and_silent
from epifront.studies import responses
from epifront.waves import connection
from epifront.waves.result import connection_of
from epifront.waves.solver import condensation, newton
from epifront.waves.solver.setting import NoSolution

sensitivities = import_module("epifront.studies.sensitivity")


def growth_of_ages(groups, sigma=0.2, gamma=0.15, mu=0.001):
    radius = np.linalg.eigvalsh(contacts(groups)).max()
    return (np.sqrt((sigma - gamma) ** 2 + 4 * sigma * radius) - sigma - gamma) / 2 - mu


def split_nagumo(classes, **parameters):
    """Classes that turn into one another in a ring. Their total obeys Nagumo's equation."""
    names = [f"u{k}" for k in range(classes)]
    equations = {
        name: f"r*{name}*(1 - u)*(u - a) + m*({k or classes}*{names[k - 1]} - {k + 1}*{name})"
        for k, name in enumerate(names)
    }
    values = {"r": 2.0, "a": 0.2, "m": 0.3, "D": 1.5} | parameters
    everywhere = dict.fromkeys(names, "D")
    return ef.Model(
        equations, infected=names, parameters=values, definitions={"u": " + ".join(names)}, diffusion=everywhere
    )


@pytest.mark.parametrize("model", [ages(3), chain(9), split_nagumo(4), treatment(r=0.4, k=0.6, Ds=0)], ids=range(4))
@pytest.mark.parametrize("numbers_at_once", [10**6, 3000])
def test_condensed_elements_undo_a_known_change(model, numbers_at_once, monkeypatch):
    wave = connection_of(ef.find_front(model)).wave
    monkeypatch.setattr(newton, "_LEAST_TO_CONDENSE", 0)
    monkeypatch.setattr(condensation, "_NUMBERS_AT_ONCE", numbers_at_once)
    sizes = newton.units(wave)
    change = 1e-6 * sizes * np.random.default_rng(0).uniform(-1, 1, len(sizes))
    with serial_and_silent():
        solve = newton.linearised(wave, central=True)[1]
        gap = newton.residual(newton.moved(wave, change)) - newton.residual(newton.moved(wave, -change))
        assert isinstance(solve, condensation.Condensed)
        assert solve(gap / 2) / sizes == pytest.approx(change / sizes, abs=1e-9)


def test_a_bistable_front_of_many_classes_has_the_speed_and_derivatives_of_their_total():
    found, exact = ef.sensitivity(split_nagumo(6)), np.sqrt(2 * 2.0 * 1.5) * 0.3
    assert found.speed == pytest.approx(exact, rel=1e-8)
    for name, slope in {"r": exact / 4, "D": exact / 3, "a": -exact / 0.3, "m": 0}.items():
        assert abs(found.derivative[name] - slope) <= found.derivative_error[name] < 1e-6


def test_a_profile_left_until_it_is_wanted_is_complete_and_ends_where_the_front_said():
    front = ef.find_front(ages(3))
    assert connection_of(front).solution.sketch
    assert front.speed == pytest.approx(2 * np.sqrt(growth_of_ages(3)), rel=1e-11)
    assert (front.wave.error < 1e-7, front.wave.residual < 1e-5, front.wave.notes) == (True, True, [])
    assert {name: float(front.profile[name][-1]) for name in front.behind} == pytest.approx(front.behind, rel=1e-5)


def test_the_final_sizes_of_a_closed_population_are_not_sketched():
    model = ages(3, births=0.0)
    still = ef.Model(
        model.equations,
        infected=model.infected,
        parameters=model.parameters,
        definitions=dict(model.definitions) | {f"N{i}": 100 for i in range(3)},
        diffusion=dict.fromkeys(model.infected, "D"),
        disease_free=model.disease_free,
    )
    left = fsolve(lambda s: np.log(s) + contacts(3) @ (1 - s) / 0.15, np.full(3, 0.05), xtol=1e-13)
    assert [ef.find_front(still).behind[f"S{i}"] for i in range(3)] == pytest.approx(100 * left, rel=1e-7)


@pytest.mark.parametrize("susceptibles", ["as a compartment", "as the rest of a total"])
def test_a_trough_in_which_infection_would_be_lost_is_still_found(susceptibles):
    equations = {"I": "4*S*I - (0.5 + mu)*I", "R": "0.5*I - mu*R"}
    if susceptibles == "as a compartment":
        tables = {"equations": equations | {"S": "mu*(1 - S) - 4*S*I"}}
    else:
        tables = {"equations": equations | {"N": "mu*(1 - N)"}, "definitions": {"S": "N - I - R"}}
    model = ef.Model(**tables, infected=["I"], parameters={"mu": 2e-4}, diffusion=dict.fromkeys(tables["equations"], 1))
    assert any("falls below 1e-30" in note for note in ef.find_front(model).notes)
    assert not any("1e-30" in note for note in ef.find_front(model.with_parameters(mu=0.02)).notes)


@pytest.mark.parametrize("transmission", [2, 2.2])
def test_hosts_that_an_outbreak_takes_below_their_allee_threshold_are_wiped_out(transmission):
    equations = {"S": "0.05*(S^6/(0.3^6 + S^6) - S) - b*S*I", "I": "b*S*I - I"}
    front = ef.find_front(ef.Model(equations, infected=["I"], parameters={"b": transmission}, diffusion={"I": 1}))
    assert front.behind == front.wave.behind == {"S": 0, "I": 0}


def test_a_sketch_that_cannot_be_refined_is_sought_again(monkeypatch):
    front = ef.find_front(chain(4).with_parameters(beta=0.0051))
    assert connection_of(front).solution.sketch

    def fail(_):
        raise NoSolution("it was made to fail")

    monkeypatch.setattr(connection.Connection, "refined", property(fail))
    assert front.wave.error < 1e-7
    slower = replace(connection_of(front).solution, wave=replace(connection_of(front).wave, speed=front.speed / 2))
    with pytest.raises(ef.ConvergenceError, match=r"could not be refined.*simulate"):
        _ = replace(front, _connection=connection.Connection(slower, "pulled")).wave


def test_more_parameters_take_no_more_nearby_models(monkeypatch):
    made, make = [], sensitivities.answers_of
    monkeypatch.setattr(sensitivities, "answers_of", lambda *given, **named: made.append(1) or make(*given, **named))
    counts = []
    for named in (1, 9):
        made.clear()
        found = ef.sensitivity(ages(3, named))
        counts.append(len(made))
    assert counts[0] == counts[1]
    # The contacts are symmetric, so each one's share in their largest eigenvalue is a product of its vector.
    radius, vector = (part[..., -1] for part in np.linalg.eigh(contacts(3)))
    shares = contacts(3) * np.outer(vector, vector) / radius
    assert np.array([[found.R0_elasticity[f"c{i}_{j}"] for j in range(3)] for i in range(3)]) == pytest.approx(shares)
    growth, step = growth_of_ages(3), 1e-6
    slope = (growth_of_ages(3, sigma=0.2 + step) - growth_of_ages(3, sigma=0.2 - step)) / (2 * step)
    assert found.derivative["sigma"] == pytest.approx(slope / np.sqrt(growth), rel=1e-8)


def test_a_wrong_gradient_is_not_believed(monkeypatch):
    right, gradient = ef.sensitivity(ages(2)), responses.of_linear_speed
    monkeypatch.setattr(responses, "of_linear_speed", lambda *given: gradient(*given) * np.r_[1.00001, np.ones(7)])
    assert ef.sensitivity(ages(2)).derivative == pytest.approx(right.derivative, rel=1e-7)


def test_faces_that_only_drain_are_left_out():
    balance = local_dynamics(ages(2)).balance
    assert [len(face) for face in possible_supports(balance, np.zeros(0), 256)[0]] == [2, 8]


@pytest.mark.parametrize("births", ["2*S*exp(-1e9*S)", "2*S/(1 + (1e9*S)^8)", "S*(2 - 1e9*S)", "2*S - S*tanh(1e9*S)*2"])
def test_a_gain_that_vanishes_at_ordinary_densities_is_still_a_gain(births):
    model = ef.Model({"S": f"{births} - S - S*I", "I": "S*I - I"}, infected=["I"])
    assert 1e-10 < LocalDynamics(model).free.state[0] < 2e-9


def test_derivatives_are_those_of_sympy():
    text = "b*S^p*I/(1 + a*I^2)/(S + I) - min(I, a)*sqrt(S) + exp(-a*I)*log(1 + S*I) - a^I"
    system = system_of(ef.Model({"S": "1 - S", "I": text}, infected=["I"], parameters={"a": 1, "b": 1, "p": 1}))
    symbols = [*system.states, *system.parameters]
    for values in np.random.default_rng(0).uniform(0.1, 2, (4, len(symbols))):
        point = dict(zip(symbols, map(sp.Float, values), strict=True))
        for symbol in symbols:
            ours, theirs = derivative(system.rates[1], symbol), system.rates[1].diff(symbol)
            assert float(ours.xreplace(point)) == pytest.approx(float(theirs.xreplace(point)), rel=1e-12)

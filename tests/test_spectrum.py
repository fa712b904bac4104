import math

import numpy as np
import pytest
from disguise import disguised
from models import hutchinson, mckean, nagumo, scalar, treatment, turing

import epifront as ef

PUSHED = ef.load("fisher-kpp").with_parameters(a=8)


@pytest.mark.parametrize(("a", "others"), [(0.4, [-0.36]), (0.34, [-0.3366]), (0.25, [])])
def test_nagumo_eigenvalues_and_no_artefacts(a, others):
    result = ef.spectrum(nagumo(a))
    assert (np.abs(np.array(result.eigenvalues) - [0, *others]) <= result.errors).all()
    assert (result.stable, result.essential_edge) == (True, pytest.approx(-a))


@pytest.mark.parametrize(
    "model",
    [
        PUSHED,
        mckean(0.25),
        treatment(r=0.1, k=0.2),
        treatment(r=0.4, k=1.05, Ds=0),
        ef.load("constant-treatment-sir-removed"),
        scalar("u*(1 - u)*(u(t - 1) - 0.3)"),
        scalar("step(u(t - 1) - 0.7) - u"),
    ],
    ids=range(7),
)
def test_shifting_the_wave_gives_the_eigenvalue_zero(model):
    result = ef.spectrum(model)
    assert result.stable
    assert abs(result.translation) <= result.errors[0] < 1e-6


def test_eigenvalues_of_a_delayed_jump_solve_its_evans_function():
    result = ef.spectrum(scalar("step(u(t - 0.5) - 0.25) - u"))
    speed = result.speed

    def response(growth):
        root = np.sqrt(speed**2 + 4 * (1 + growth))
        return np.exp(-0.5 * growth - 0.5 * speed * (speed + root) / 2) / root

    assert any(value.imag for value in result.eigenvalues)
    for value in result.eigenvalues:
        assert response(value) == pytest.approx(response(0), rel=1e-6)


def test_a_front_into_an_unstable_state_needs_a_weight():
    pulled, pushed = ef.spectrum(ef.load("fisher-kpp")), ef.spectrum(PUSHED)
    assert (pulled.stable, pulled.marginal, pulled.weight, pulled.eigenvalues) == (True, True, pytest.approx(1), [])
    assert (pushed.marginal, pushed.weight, pushed.essential_edge) == (False, *map(pytest.approx, (1.25, -0.5625)))
    behind = next(curve for curve in pushed.essential if curve["end"] == "behind")
    np.testing.assert_allclose(behind["real"], -9 - (behind["imag"] / 2.5) ** 2, rtol=1e-8)


def test_a_long_delay_does_not_unsettle_a_monotone_pulled_front():
    model = scalar("2*u(t - 10)/(1 + u(t - 10)) - u")
    result = ef.spectrum(model)
    assert (result.stable, result.weight) == (True, pytest.approx(ef.linear_speed(model).decay_rate, rel=1e-5))


def test_waves_below_the_selected_speed_are_unstable():
    assert ef.spectrum(ef.load("fisher-kpp"), speed=1).essential_edge == pytest.approx(0.75)
    between = ef.spectrum(PUSHED, speed=2.2)
    assert not between.stable
    assert between.eigenvalues[0].real > 0 > between.essential_edge


@pytest.mark.parametrize("model", [hutchinson(1.6), turing()], ids=range(2))
def test_an_unstable_state_behind_makes_the_wake_unstable(model):
    result = ef.spectrum(model)
    assert (result.stable, "wake" in result.verdict) == (False, True)
    assert result.essential_edge == pytest.approx(ef.analyze(model).equilibria[-1].growth_rate)


def test_units_change_nothing():
    model = treatment(r=0.4, k=1.05)
    plain, other = ef.spectrum(model), ef.spectrum(disguised(model, 1e-5, 1e4, 1e-3))
    np.testing.assert_allclose(1e4 * np.array(other.eigenvalues), plain.eigenvalues, atol=2e-7)


@pytest.mark.parametrize("rate", ["u*(1 - u)*(u - 0.5)", "u*(1 - u)*(0.7*u + 0.3*u(t - 1) - 0.5)"])
@pytest.mark.slow
def test_a_perturbed_profile_relaxes_in_simulation_at_the_predicted_rate(rate):
    model = scalar(rate)
    result = ef.spectrum(model)
    assert result.relaxation_rate == -result.eigenvalues[1].real
    # Both waves stand still with the same profile, and this disturbance is too symmetric to shift it.
    run = ef.simulate(model, size=80, until=24, initial={"u": "1/(1 + exp(0.99*x/sqrt(2)))"}, tolerance=1e-7)
    gap = (
        (run.u - 1 / (1 + np.exp(run.x / math.sqrt(2)))) * np.tanh(run.x / math.sqrt(8)) / np.cosh(run.x / math.sqrt(8))
    )
    size = np.log(abs((gap * run.weight).sum("x").values))
    assert -np.polyfit(run.t[50:], size[50:], 1)[0] == pytest.approx(result.relaxation_rate, rel=5e-3)

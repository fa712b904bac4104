import math

import numpy as np
import pytest
from disguise import disguised
from models import closed, hutchinson, mckean, nagumo, scalar, treatment, two_strains
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import lambertw

import epifront as ef
from epifront.waves import selection
from epifront.waves.connection import Unsolved


def fisher(a):
    return ef.load("fisher-kpp").with_parameters(a=a)


def pushed_speed(a):
    return math.sqrt(a / 2) + math.sqrt(2 / a)


@pytest.mark.parametrize(
    ("model", "speed", "kind"),
    [
        (fisher(0), 2, "pulled"),
        (fisher(1.999), 2, "pulled"),
        (fisher(2.001), pushed_speed(2.001), "pushed"),
        (fisher(1e4), pushed_speed(1e4), "pushed"),
        (scalar("u^2*(1 - u)"), math.sqrt(0.5), "pushed"),
        (nagumo(0.25), 0.5 / math.sqrt(2), "bistable"),
        (nagumo(0.7), -0.4 / math.sqrt(2), "bistable"),
        (mckean(0.25), 2 / math.sqrt(3), "bistable"),
        (mckean(0.9), -8 / 3, "bistable"),
        (scalar("step(u - 0.2)*(1 - u)"), 0.8 / math.sqrt(0.2), "bistable"),
        pytest.param(mckean(0.001), 0.998 / math.sqrt(0.000999), "bistable", marks=pytest.mark.slow),
        (scalar("min(u, 1 - u)"), 2, "pulled"),
        (scalar("u - 3*u*step(u - 0.5)"), 2, "pulled"),
        (treatment(Ds=1e4), 2 * math.sqrt(0.119), "pulled"),
    ],
    ids=range(14),
)
def test_speed_and_kind_against_closed_forms(model, speed, kind):
    front = ef.find_front(model)
    assert front.kind == kind
    assert abs(front.speed - speed) <= front.speed_error <= 1e-6 * abs(speed)


@pytest.mark.parametrize(
    ("model", "speed", "kind"),
    [
        (treatment(r=0.1, k=0.2), 0.4834118343, "pushed"),
        (treatment(r=0.15, k=0.3), 0.4344056031, "bistable"),
        (treatment(r=0.4, k=1.05), -0.0459578089, "bistable"),
        (ef.load("constant-treatment-sir-removed"), 0.2046796811, "bistable"),
    ],
    ids=range(4),
)
def test_treatment_fronts_against_an_independent_collocation(model, speed, kind):
    front = ef.find_front(model)
    assert (front.speed, front.kind) == (pytest.approx(speed, abs=2e-10), kind)


@pytest.mark.parametrize("removal", [1e-5, 0.1, 0.22])
def test_a_free_boundary_against_shooting(removal):
    top = (1 + math.sqrt(1 - 4 * removal)) / 2

    def overshoot(speed):
        def turns(_, y):
            return min(y[1] + 1e-30, top - y[0])

        turns.terminal = True
        rates = lambda _, y: [y[1], speed * y[1] - y[0] * (1 - y[0]) + removal]  # noqa: E731
        end = solve_ivp(rates, (0, 500), [0, 0], "DOP853", events=turns, rtol=1e-12, atol=1e-18).y[:, -1]
        return end[0] - top + end[1]

    front = ef.find_front(scalar("u*(1 - u) - m*step(u)", m=removal))
    assert front.speed == pytest.approx(brentq(overshoot, -1, 2, xtol=1e-11), abs=1e-8)


def test_a_delayed_jump_against_its_closed_form():
    def excess(speed):
        ahead, behind = (speed + math.hypot(speed, 2)) / 2, (speed - math.hypot(speed, 2)) / 2
        return -behind / (ahead - behind) * math.exp(-ahead * speed * 0.5) - 0.25

    front = ef.find_front(scalar("step(u(t - 0.5) - 0.25) - u"))
    assert abs(front.speed - brentq(excess, 0, 2, xtol=1e-14)) <= front.speed_error


def test_the_final_size_is_found_as_an_unknown():
    behind = ef.find_front(ef.load("closed-sir")).behind
    left = -1e6 * lambertw(-2.5 * math.exp(-2.5)).real / 2.5
    assert behind == pytest.approx({"S": left, "I": 0, "R": 1e6 - left}, rel=1e-8)


def test_coexisting_fronts_say_which_needs_a_large_introduction():
    fast, slow, _ = ef.find_front(treatment(r=0.1, k=0.8)).fronts
    assert (fast.kind, fast.speed, fast.needs_large_introduction) == ("pushed", pytest.approx(0.296961364), True)
    assert (slow.kind, slow.behind["S"], slow.needs_large_introduction) == ("pulled", pytest.approx(120), False)


@pytest.mark.slow
def test_a_staged_invasion():
    first, second = ef.find_front(treatment(r=0.1, k=0.9)).fronts
    assert (first.kind, first.behind) == ("pulled", second.ahead)
    assert (second.speed, second.needs_large_introduction) == (pytest.approx(0.207, abs=5e-4), True)


def test_the_more_mobile_strain_leads_though_it_loses():
    front = ef.find_front(two_strains())
    assert (front.speed, front.behind["I1"]) == (pytest.approx(2), 0)
    assert front.fronts[-1].speed == pytest.approx(2 * math.sqrt(0.2))


def test_overwhelmed_treatment_in_a_closed_population_against_simulation():
    front = ef.find_front(closed("0.2*I + min(0.7*I, 0.005)"), verify=True)
    assert [other.kind for other in front.fronts] == ["pushed", "pulled"]
    assert front.verification.agrees
    assert front.verification.simulated_speed == pytest.approx(front.speed, rel=1e-3)


@pytest.mark.parametrize(("order", "steady"), [(7, True), (9, False)])
def test_a_front_that_pulsates_is_not_given_as_steady(order, steady):
    equations = {"S": f"-S*I^{order}", "I": f"S*I^{order}"}
    front = ef.find_front(ef.Model(equations, infected=["I"], diffusion={"I": 1}, disease_free={"S": 1}))
    assert (front.steady, "pulsates" in " ".join(front.notes)) == (steady, not steady)
    assert front.wave.tails["behind"]["decay_rate"] == pytest.approx(1 / front.speed)


@pytest.mark.parametrize("tau", [1.6, 5])
def test_an_unstable_wake_keeps_its_speed_and_says_so(tau):
    front = ef.find_front(hutchinson(tau))
    assert (front.speed, front.kind, front.behind) == (pytest.approx(2), "pulled", {"u": 1})
    assert "wake oscillates" in " ".join(front.notes)


@pytest.mark.parametrize("model", [treatment(r=0.12, k=100), treatment(Di=0), treatment(r=0.4, k=5)], ids=range(3))
def test_no_front_is_an_answer(model):
    front = ef.find_front(model)
    assert (front.kind, front.speed, front.fronts) == ("none", None, [])
    with pytest.raises(ef.InputError, match="no front"):
        front.plot()


def test_unsettled_selection_gives_a_bound_and_says_so(monkeypatch):
    def fail(setting, seed):
        raise Unsolved("it was made to fail", 0.3, 0.04)

    monkeypatch.setattr(selection, "any_front", fail)
    monkeypatch.setattr("epifront.waves.simulated.simulated_guess", lambda dynamics: fail(None, None))
    front = ef.find_front(scalar("4*u*(1 - u)"))
    assert (front.speed, front.speed_error, front.kind, front.lower_bound) == (pytest.approx(4), None, None, True)
    assert "only a lower bound" in front.notes[0]
    with pytest.raises(ef.ConvergenceError, match="simulate"):
        ef.find_front(nagumo(0.31))


BUILT_IN = [*map(ef.load, ef.builtin_models())]
STEADY = [model for model in BUILT_IN if not (model.period or model.next)]


@pytest.mark.parametrize(
    "model",
    [pytest.param(m, marks=[pytest.mark.slow] * (len(m.compartments) > 1)) for m in BUILT_IN if m not in STEADY],
)
def test_units_names_and_order_change_a_periodic_front_only_within_its_errors(model):
    density, time, length = (10 ** np.random.default_rng(len(model.name)).uniform(-6, 6, 3)).tolist()
    time = 1.0 if model.next else time
    plain, other = ef.find_front(model), ef.find_front(disguised(model, density, time, length))
    assert (other.kind, other.speed * time / length) == (
        plain.kind,
        pytest.approx(plain.speed, abs=2 * plain.speed_error),
    )
    peaks = np.array([other.wave.max[f"ξ{k}"] for k in range(len(model.compartments))]) / density
    np.testing.assert_allclose(peaks, [*plain.wave.max.values()], rtol=plain.wave.error + other.wave.error)


@pytest.mark.parametrize(
    "model",
    [*STEADY, treatment(r=0.1, k=0.2), treatment(r=0.4, k=1.05, Ds=0)],
    ids=range(len(STEADY) + 2),
)
def test_units_names_and_order_change_nothing(model):
    density, time, length = (10 ** np.random.default_rng(len(model.name)).uniform(-6, 6, 3)).tolist()
    plain, other = ef.find_front(model), ef.find_front(disguised(model, density, time, length))
    assert (other.kind, other.speed * time / length) == (plain.kind, pytest.approx(plain.speed, rel=1e-8))
    assert other.wave.positive and other.wave.residual < 1e-5
    peaks = np.array([other.wave.max[f"ξ{k}"] for k in range(len(model.compartments))]) / density
    np.testing.assert_allclose(peaks, [*plain.wave.max.values()], rtol=1e-7)

import json
import math

import numpy as np
import pytest
from disguise import disguised
from models import hutchinson, mckean, nagumo, scalar, treatment, two_strains
from scipy.integrate import solve_ivp
from scipy.special import erfc

import epifront as ef
from epifront.simulation.final_state import final_state


def assert_speed(run, truth):
    assert abs(run.front_speed - truth) <= run.front_speed_error <= 1e-3 * abs(truth)
    assert min(float(field.min()) for field in run.data_vars.values()) >= 0


@pytest.mark.parametrize(
    ("model", "speed"),
    [
        (ef.load("fisher-kpp"), 2),
        (ef.load("fisher-kpp").with_parameters(a=1.8), 2),
        (ef.load("fisher-kpp").with_parameters(a=2.2), math.sqrt(1.1) + math.sqrt(1 / 1.1)),
        (nagumo(0.25), 0.5 / math.sqrt(2)),
        (nagumo(0.7), -0.4 / math.sqrt(2)),
        (mckean(0.25), 2 / math.sqrt(3)),
        (scalar("if(u > 0, u*(1 - u), 0)"), 2),
        (treatment(r=0.1, k=0.2), 0.4834118343),
        (ef.load("constant-treatment-sir"), 0.2046796811),
        (ef.load("relapse-seir"), 0.0794628236937),
        (ef.load("fox-rabies"), 48.9883017719),
        (disguised(ef.load("closed-sir"), 1e-9, 1e5, 1e-4), 2e-9 * math.sqrt(0.6)),
    ],
    ids=range(12),
)
def test_front_speed_with_no_options(model, speed):
    assert_speed(ef.simulate(model), speed)


def test_a_short_run_owns_up_to_its_error():
    run = ef.simulate(ef.load("fisher-kpp"), size=100, until=15, initial={"u": "step(1 - abs(x))"})
    assert 2e-3 < abs(run.front_speed - 2) < run.front_speed_error < 0.2
    assert "not settled" in run.warnings


@pytest.mark.slow
def test_a_run_for_the_speed_says_when_its_fields_cannot_be_trusted():
    model = hutchinson(3)
    run = ef.simulate(model)
    assert run.field_error > 0.05 and not run.converged
    assert json.loads(run.trusted) == {"fields": False, "speed": True} and "speed alone" in run.warnings
    assert json.loads(ef.simulate(model, until=1).trusted)["fields"]


@pytest.mark.slow
def test_every_strain_is_introduced():
    assert_speed(ef.simulate(two_strains()), 2)


def test_a_front_is_measured_while_its_outbreak_still_grows():
    run = ef.simulate(ef.load("closed-sir"), initial={"I": "1000*exp(-x^2)"}, until=130, tolerance=0.1)
    assert abs(run.front_speed - 2 * math.sqrt(0.6)) < run.front_speed_error < 0.2


@pytest.mark.parametrize("model", [scalar("0*u"), scalar("-u")])
def test_a_cloud_is_no_front(model):
    assert math.isnan(ef.simulate(model, initial={"u": "exp(-x^2)"}, until=50).front_speed)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_tolerance_is_met_on_an_exact_travelling_wave(tolerance):
    run = ef.simulate(nagumo(0.25), initial={"u": "1/(1 + exp(x/sqrt(2)))"}, until=20, tolerance=tolerance)
    exact = 1 / (1 + np.exp(((run.x - run.t * 0.5 / math.sqrt(2)) / math.sqrt(2)).clip(max=700)))
    assert float(abs(run.u - exact).max()) <= run.field_error <= tolerance


def test_a_jump_in_the_initial_state_keeps_its_place():
    run = ef.simulate(scalar("0*u"), size=20, initial={"u": "step(0.123 - x)"}, until=1, tolerance=1e-3)
    assert np.abs(run.u[-1] - erfc((run.x - 0.123) / 2) / 2).max() <= run.field_error <= 1e-3


@pytest.mark.parametrize(
    ("boundary", "mode", "mean"), [("zero", "cos(x)", 0), ("no-flux", "1 + sin(x)", 1), ("periodic", "1 + sin(2*x)", 1)]
)
def test_each_boundary_has_its_own_slowest_mode(boundary, mode, mean):
    run = ef.simulate(scalar("0*u"), size=math.pi, boundary=boundary, initial={"u": mode}, until=0.5, tolerance=1e-6)
    decay = math.exp(-2 if boundary == "periodic" else -0.5)
    assert final_state(run)["max"]["u"] == pytest.approx(mean + decay, rel=1e-6)


def test_stiff_reactions_against_radau():
    model = ef.Model({"u": "u*(1 - v)", "v": "1e9*(u - v)"}, infected=["u", "v"], diffusion={"u": 1e-3, "v": 1e6})
    run = ef.simulate(model, size=10, initial={"u": 0.01, "v": 1}, until=8, tolerance=1e-6)
    rates = lambda _, y: [y[0] * (1 - y[1]), 1e9 * (y[0] - y[1])]  # noqa: E731
    exact = solve_ivp(rates, (0, 8), [0.01, 1], "Radau", t_eval=run.t.values, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(run.u.values[:, 3], exact.y[0], rtol=1e-6)
    assert run.steps < 2000


def test_very_unequal_diffusion_does_not_crawl():
    options = {"size": 400, "until": 200, "initial": {"I": "exp(-x^2/50)"}}
    assert ef.simulate(treatment(Ds=1e8), **options).steps < 3 * ef.simulate(treatment(), **options).steps


@pytest.mark.parametrize(
    ("history", "exact"), [(None, 3.5), ({"u": 0}, 2), ({"u": "1 + t"}, 8 / 3), ({"u": "step(t + 0.3)"}, 2.345)]
)
def test_delay_by_the_method_of_steps(history, exact):
    run = ef.simulate(scalar("u(t - tau)", tau=1), size=5, until=2, initial={"u": 1}, history=history)
    assert float(run.u[-1, 0]) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("tau", [0, 1e-6, 0.02])
def test_a_short_delay_does_not_limit_the_step(tau):
    run = ef.simulate(scalar("u(t - tau)", tau=tau), size=5, until=10, initial={"u": 1}, tolerance=1e-5)
    growth = math.log(run.u[-1, 0] / run.u[50, 0]) / 5
    assert growth == pytest.approx(math.exp(-growth * tau), rel=1e-5)
    assert run.steps < 2000


@pytest.mark.parametrize(
    "source", ["10*step(t - 50)*step(50.1 - t)", "if(abs(t - 50) < 1e-5, 5e4, 0)", "100*exp(-pi*(100*(t - 37))^2)"]
)
def test_a_short_source_is_not_skipped(source):
    run = ef.simulate(scalar(source), size=10, initial={"u": 0}, until=100, tolerance=1e-5)
    assert float(run.u[-1].max()) == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_a_closed_total_is_conserved_through_jumps_and_empty_land(boundary):
    removal = "0.1*I + 0.01*step(I)"
    equations = {"S": "-S*I/(S + I + R)", "I": f"S*I/(S + I + R) - ({removal})", "R": removal}
    model = ef.Model(equations, infected=["I"], diffusion={"I": 1, "R": 0.1})
    initial = {"S": "step(x + 12)", "I": "step(1 - abs(x - 5))"}
    run = ef.simulate(model, size=40, until=20, initial=initial, boundary=boundary, tolerance=0.05)
    totals = ((run.S + run.I + run.R) * run.weight).sum("x")
    np.testing.assert_allclose(totals, totals[0], rtol=1e-11)
    assert min(float(field.min()) for field in run.data_vars.values()) >= 0


def test_rounding_starts_no_outbreak():
    uneven = {"S": "140*(1 + 0.3*sin(x/7))"}
    assert float(ef.simulate(treatment(), size=200, until=2000, initial=uneven).I.max()) == 0
    run = ef.simulate(treatment(), size=2000, until=600, initial=uneven | {"I": "exp(-x^2/50)"}, tolerance=0.05)
    assert float(run.I[-1].where(abs(run.x) > 700).max()) < 1e-40


def test_a_trace_of_infection_grows_at_its_true_rate():
    run = ef.simulate(ef.load("fisher-kpp"), size=10, until=100, initial={"u": 1e-60})
    assert float(run.u[-1, 0]) == pytest.approx(1e-60 * math.exp(100), rel=1e-3, abs=0)


def test_a_threshold_policy_holds_infection_at_the_threshold():
    run = ef.simulate(scalar("u - 3*u*step(u - 0.5)"), size=10, until=30, initial={"u": 0.1})
    assert float(run.u[-1, 0]) == pytest.approx(0.5, rel=1e-3)


def test_an_equation_that_goes_negative_is_held_and_reported():
    run = ef.simulate(scalar("-1"), size=10, until=2, initial={"u": 1})
    assert float(run.u[-1].max()) == 0
    assert "held at zero" in run.warnings


def test_blow_up_has_a_time_and_a_place():
    with pytest.raises(ef.BlowUpError) as error:
        ef.simulate(scalar("u^2", diffusion=0), size=20, until=5, initial={"u": "2*exp(-(x - 3)^2)"})
    assert (error.value.time, error.value.place) == (pytest.approx(0.5, rel=0.01), pytest.approx(3, abs=0.1))


def test_an_undefined_rate_is_not_called_blow_up():
    with pytest.raises(ef.ConvergenceError, match="root or logarithm"):
        ef.simulate(scalar("1 + sqrt(1 - u)"), size=10, until=5, initial={"u": 0})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": -1}, "positive"),
        ({"size": 1e12}, "limit"),
        ({"until": math.nan}, "positive"),
        ({"boundary": "noflux"}, "no-flux"),
        ({"tolerance": 1e-20}, "between"),
        ({"initial": {"i": "1"}}, "Did you mean 'I'"),
        ({"initial": {"I": "sin(x)"}}, "negative"),
        ({"initial": {"I": "S/2"}}, "compartment"),
        ({"initial": {"I": "y"}}, "no y"),
        ({"history": {"I": "1"}}, "looks back"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(treatment(), **options)


def test_a_saved_run_carries_its_model(tmp_path):
    model = ef.Model({"β": "r*β*(1 - β)"}, parameters={"r": 2}, diffusion={"β": 1}, units={"time": "days"})
    run = ef.simulate(model, size=20, until=2)
    ef.save_run(run, tmp_path / "run.nc")
    again = ef.open_run(tmp_path / "run.nc")
    (tmp_path / "model.toml").write_text(again.attrs["model"], encoding="utf-8")
    assert again.identical(run)
    assert ef.load(tmp_path / "model.toml") == model
    assert (again.format_version, json.loads(again.parameters)) == (1, {"r": 2})


def test_a_failed_save_keeps_the_old_file(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("old")
    with pytest.raises(TypeError):
        ef.save_run(ef.simulate(ef.load("fisher-kpp"), size=20, until=1).assign_attrs(bad=object()), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]

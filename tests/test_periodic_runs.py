"""Runs with seasons, patches and generations, against closed forms and loops that share nothing with the simulator."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import epifront as ef
from epifront.codegen.cancellation import LIBRARY, without_cancellation
from epifront.codegen.vectorised import ArrayFunction
from epifront.present import run_figures
from epifront.simulation.line import domain as line_domain
from epifront.simulation.recording import Recording
from epifront.simulation.speed_fit import speed_from_marks, without_ripple
from epifront.simulation.well_mixed import orbits
from epifront.waves.verification import compared

SEASONAL_ALLEE = "u*(1 - u)*(u - 0.3 - 0.25*sin(2*pi*t/10))"
BUMP = {"u": "exp(-x^2)"}


def scalar(rate, diffusion=1, **tables):
    return ef.Model(equations={"u": rate}, diffusion={"u": diffusion}, **tables)


def breeding(formula="J(2*u/(1 + u))", kernel="gaussian(1)", **tables):
    return ef.Model(next={"u": formula} if isinstance(formula, str) else formula, kernels={"J": kernel}, **tables)


def assert_speed(run, truth, key="front_speed"):
    assert abs(run.attrs[key] - truth) <= run.attrs[f"{key}_error"] <= 1e-3 * abs(truth)


def cosine_habitat_speed(mean, amplitude, cell):
    """For u_t = u_xx + (mean + amplitude cos(2 pi x/cell)) u, by Hill's matrix."""
    waves, coupling = 2j * np.pi * np.arange(-20, 21) / cell, amplitude / 2 * (np.eye(41, k=1) + np.eye(41, k=-1))

    def speed(decay):
        return (np.linalg.eigvals(np.diag((waves - decay) ** 2) + coupling).real.max() + mean) / decay

    return minimize_scalar(speed, bounds=(0.2, 3), method="bounded").fun


def test_a_seasonal_bistable_front_moves_at_its_mean_speed():
    run = ef.simulate(scalar(SEASONAL_ALLEE))
    assert_speed(run, math.sqrt(2) * 0.2)
    times = np.array(json.loads(run.attrs["marks"])["front"][0])
    assert times / 10 == pytest.approx(np.arange(len(times)))
    assert math.log2(10 / run.t.values[1]) % 1 == pytest.approx(0)


def test_a_pulled_front_in_patches_of_no_mean_growth():
    run = ef.simulate(scalar("u*(2*cos(2*pi*x/5) - u)"))
    assert_speed(run, cosine_habitat_speed(0, 2, 5))
    assert np.diff(json.loads(run.attrs["marks"])["front"][1]) == pytest.approx(5)


def test_patches_block_a_front_and_verify_agrees():
    model = scalar("u*(1 - u)*(u - 0.4 - a*cos(2*pi*x/25))", parameters={"a": 0.35})
    blocked, passing = ef.simulate(model), ef.simulate(model.with_parameters({"a": 0.03}))
    assert blocked.attrs["stands_still"] and not passing.attrs["stands_still"]
    assert passing.attrs["front_speed"] == pytest.approx(math.sqrt(2) * 0.1, rel=0.05)
    front = ef.find_front(model)
    assert (front.kind, compared(front, blocked).agrees, compared(front, passing).agrees) == ("pinned", True, False)


def test_hosts_start_on_their_seasonal_cycle():
    equations = {"S": "1 + sin(t) - S - 3*S*I", "I": "3*S*I - I"}
    run = ef.simulate(ef.Model(equations=equations, diffusion={"I": 1}, infected="I"), until=4 * math.pi)
    t = run.t.values
    assert run.S[:, -1].values == pytest.approx(1 + (np.sin(t) - np.cos(t)) / 2, abs=1e-4)


def test_land_that_the_line_gains_has_the_hosts_of_its_habitat():
    equations = {"S": "0.01*(1 + 0.5*sin(x) - S) - 3*S*I", "I": "3*S*I - I"}
    run = ef.simulate(ef.Model(equations=equations, diffusion={"I": 1}, infected="I"), until=30)
    ahead = run.sel(x=slice(run.front_position.values[-1] + 30, None))
    assert run.x[-1] > 200
    assert ahead.S[-1].values == pytest.approx(1 + 0.5 * np.sin(ahead.x.values), abs=1e-5)
    assert ahead.S[0].values == pytest.approx(1 + 0.5 * np.sin(ahead.x.values), abs=1e-5)


def test_a_fixed_period_starts_with_what_the_past_seasons_put_in_it():
    """Any other content would stay for ever, since nothing else leaves E."""
    now, then = "(3 + 2*sin(t))*S*I", "(3 + 2*sin(t - 1))*S(t - 1)*I(t - 1)"
    equations = {"S": f"-{now}", "E": f"{now} - {then}", "I": f"{then} - I"}
    model = ef.Model(equations=equations, diffusion={"I": 1}, disease_free={"S": 1}, infected=["E", "I"])
    centre = ef.simulate(model, until=8 * math.pi, size=40).sel(x=0)
    assert abs(centre.E[-1]) < 1e-3 * centre.E[0]


@pytest.mark.parametrize(
    ("rate", "message"),
    [("u*(1 + sin(t) - u)", "They repeat every 6.283"), ("u*(1 + sin(2*pi*t/5) - step(t - 40) - u)", "leave this out")],
)
def test_a_wrong_period_is_refused(rate, message):
    with pytest.raises(ef.InputError, match=message):
        ef.simulate(scalar(rate, period={"t": 5}))


def test_a_run_within_one_season_does_not_pass_for_the_mean():
    model = scalar("u*(1 - u)*(u - 0.3 - 0.1*tanh(50*cos(2*pi*t/1000)))")
    run = ef.simulate(model, until=150)
    assert run.attrs["front_speed"] == pytest.approx(math.sqrt(2) * 0.1, rel=0.01)
    assert "too few periods" in run.attrs["warnings"]


def test_periods_too_long_for_the_limit_on_work_are_refused(monkeypatch):
    monkeypatch.setattr(line_domain, "_WORK_BY_DEFAULT", 1e3)
    with pytest.raises(ef.ConvergenceError, match="whole periods"):
        ef.simulate(scalar(SEASONAL_ALLEE))


@pytest.mark.parametrize("count", [3, 4, 8, 16, 64])
@pytest.mark.parametrize("lag", [0, 0.5, 1])
def test_the_error_of_a_speed_from_few_marks_covers_any_lag(count, lag):
    times = np.linspace(0, 300, count + 1)
    positions = 2 * times - lag * (1.5 * np.log(times + 1) + 5 / np.sqrt(times + 1))
    speed = speed_from_marks(times, positions, 1.0, may_lag=True, has_tail=True)
    assert abs(speed.value - 2) <= speed.error < (1e-3 if count >= 16 and lag == 1 else 0.02)


def test_the_ripple_of_the_cells_is_taken_off():
    times = np.arange(101.0)
    rippled = 1.37 * times + 0.4 * np.sin(2 * np.pi * 1.37 * times / 5)
    assert without_ripple(times, rippled, None, 5.0)[20:] == pytest.approx(1.37 * times[20:], abs=2e-3)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (breeding(), math.sqrt(2 * math.log(2))),
        (breeding("J(step(u - 0.2))", "laplace(0.5)"), 0.5 * math.log(2.5)),
        # Its wake is chaotic.
        (breeding("J(u*exp(2.8*(1 - u)))"), math.sqrt(5.6)),
        # As written, this would be rounded to zero far out in the leading edge.
        (breeding("J(1 - exp(-3*u))"), math.sqrt(2 * math.log(3))),
        # Good years and bad ones multiply.
        (breeding("J((2 + 1.2*cos(pi*t))*u/(1 + u))"), math.sqrt(math.log(3.2 * 0.8))),
    ],
)
def test_speeds_in_generations(model, truth):
    run = ef.simulate(model)
    assert_speed(run, truth)
    assert not (run.t.values % 1).any()


def test_generations_match_a_plain_loop():
    formula = "J((1.5 + 0.1*t + 0.5*sin(x))*u/(1 + u)) + 0.3*u(t - 2)"
    run = ef.simulate(breeding(formula), size=60, until=6, initial=BUMP, history={"u": "-t*exp(-x^2)"}, tolerance=1e-6)
    x = np.linspace(-30, 30, 1201)
    kernel = np.exp(-((x[:, None] - x) ** 2) / 2) * (x[1] - x[0]) / math.sqrt(2 * math.pi)
    past = [2 * np.exp(-(x**2)), np.exp(-(x**2)), np.exp(-(x**2))]
    for t in range(6):
        past.append(kernel @ ((1.5 + 0.1 * t + 0.5 * np.sin(x)) * past[-1] / (1 + past[-1])) + 0.3 * past[-3])
    assert run.t.values.tolist() == list(range(7))
    assert run.u[-1].interp(x=x, method="cubic").values == pytest.approx(past[-1], abs=2e-5)


@pytest.mark.parametrize(("boundary", "is_kept"), [("no-flux", True), ("periodic", True), ("zero", False)])
def test_what_a_generation_carries_past_an_end(boundary, is_kept):
    model = breeding("J(u)", "laplace(2)", disease_free={"u": 0})
    run = ef.simulate(model, size=10, until=5, initial=BUMP, boundary=boundary)
    totals = run.u.values @ run.weight.values
    assert totals[-1] == pytest.approx(totals[0], rel=1e-9) if is_kept else totals[-1] < 0.8 * totals[0]


def test_generations_in_the_plane_spread_like_a_gaussian_and_resume(tmp_path):
    model = breeding("J(1.5*u) + 0*u(t - 1)", disease_free={"u": 0})
    options = {"size": (40, 36), "until": 6, "initial": {"u": "exp(-(x^2 + y^2)/2)"}, "checkpoint": tmp_path}
    run = ef.simulate(model, **options)
    exact = 1.5**6 / 7 * np.exp(-(run.x.values**2 + run.y.values[:, None] ** 2) / 14)
    assert run.u[-1].values == pytest.approx(exact, abs=1e-5)
    # Rounding would leave 1e-16 in the corner.
    assert run.u[-1, 0, 0] == pytest.approx(exact[0, 0], rel=10, abs=0)
    again = ef.simulate(model, **options)
    assert again.encoding["resumed"] and again.u.equals(run.u)


def test_an_interrupted_run_in_generations_goes_on_with_its_past(tmp_path, monkeypatch):
    model, options = breeding("J(u/(1 + u)) + 0.6*u(t - 2)"), {"size": (30, 30), "until": 12}
    whole, save = ef.simulate(model, **options), Recording._checkpoint

    def interrupted(self):
        save(self)
        if self.control.time == 5:
            raise KeyboardInterrupt
        return 0.0

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("epifront.simulation.checkpoints.SECONDS_BETWEEN_CHECKPOINTS", 0.0)
        patch.setattr(Recording, "_checkpoint", interrupted)
        ef.simulate(model, checkpoint=tmp_path, **options)
    resumed = ef.simulate(model, checkpoint=tmp_path, **options)
    assert resumed.encoding["resumed"] and resumed.u.equals(whole.u)


def test_events_fall_on_generations():
    model = breeding("J(R*u)", parameters={"R": 2}, disease_free={"u": 0})
    act = {"interval": [-50, 50], "start": 2, "end": 4, "parameters": {"R": 0.5}, "densities": {"u": "0.1*u"}}
    scenario = {"size": 100, "until": 5, "initial": BUMP, "interventions": [act]}
    run = ef.simulate(model, scenario=scenario)
    totals = run.u.values @ run.weight.values
    assert totals / totals[0] == pytest.approx([1, 2, 0.4, 0.2, 0.1, 0.2], rel=1e-6)
    for change, message in (({"start": 1.5}, "whole number"), ({"diffusion": {"u": 1}}, "only by its kernels")):
        with pytest.raises(ef.InputError, match=message):
            ef.simulate(model, scenario=scenario | {"interventions": [act | change]})
    with pytest.raises(ef.InputError, match="whole number of generations"):
        ef.simulate(model, until=2.5)


def test_a_threshold_of_extinction_sets_the_speed_of_generations():
    """What lands is then a Laplace tail that breeds only above 0.2, whose speed is known."""
    run = ef.simulate(breeding("J(min(1000*u, 1))", "laplace(0.5)"), extinction=0.2)
    assert_speed(run, 0.5 * math.log(2.5))


def test_a_front_that_locks_on_to_the_grid_is_not_believed():
    """A ramp much narrower than a cell acts as the step at 0.2 does."""
    run = ef.simulate(breeding("J(min(max(1e6*(u - 0.2), 0), 1))", "laplace(0.5)"), spacing=0.0442)
    assert abs(run.attrs["front_speed"] - 0.5 * math.log(2.5)) <= run.attrs["front_speed_error"]


def test_generations_keep_to_the_habitat_of_a_map():
    pytest.importorskip("shapely")
    land = [[-20, -8], [20, -8], [20, 8], [-20, 8]]
    scenario = {"size": [50, 30], "until": 8, "habitat": land, "initial": {"u": "exp(-x^2 - y^2)"}}
    run = ef.simulate(breeding("J(u)", "gaussian(2)", disease_free={"u": 0}), scenario=scenario, spacing=0.5)
    totals = run.u.sum(["x", "y"]).values
    assert totals == pytest.approx(totals[0], rel=1e-8)
    assert run.u[-1].sel(x=0, y=12, method="nearest").isnull()


def test_a_well_mixed_orbit_in_generations_is_the_map():
    (path,) = orbits(breeding("J(u*exp(2.5*(1 - u)))"), [np.array([0.3])], 5)
    assert len(path) == 6
    assert path[1:, 0] == pytest.approx(path[:-1, 0] * np.exp(2.5 * (1 - path[:-1, 0])))


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("s*(1 - exp(-2*u))", 6),
        ("s - s*exp(-u)", 3),
        ("1 - (1 + u/2)**-3.5", 1.75),
        ("1 - 0.5**u", math.log(2)),
        ("log(1 + u)", 1),
    ],
)
def test_a_trace_survives_cancellation(text, slope):
    symbols, expression = sp.symbols("s u"), sp.sympify(text)
    function = ArrayFunction([without_cancellation(expression, symbols)], [symbols])
    faint, plain = function.array((2,), (3.0, np.array([1e-60, 0.7])), library=LIBRARY)[0]
    assert faint / 1e-60 == pytest.approx(slope)
    assert plain == pytest.approx(float(expression.subs({"s": 3, "u": 0.7})))


def test_verify_tells_a_wrong_speed_in_generations():
    model = ef.load("allee-generations")
    front, run = ef.find_front(model, verify=True), ef.simulate(model)
    assert front.verification.agrees
    assert compared(replace(front, speed=1.002 * front.speed), run).agrees is False
    steps = run_figures.speed_history(model, run, {}).axes[0].patches[0].get_data()
    assert np.diff(steps.edges) == pytest.approx(1)
    assert steps.values[-1] == pytest.approx(front.speed, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "truth"),
    [
        # Infection fades by 1e-9 each winter.
        ("u*(0.5 + 8*sin(2*pi*t/10) - u)", math.sqrt(2)),
        ("u*(1 + 3*sin(2*pi*t/0.05) - u)", 2),
        ("u*(1 + 1.5*cos(2*pi*t/100) - u)", 2),
        ("u*(3*step(sin(t)) - 0.5 - u)", 2),
        ("u*(1 - u)*(1 + 0.8*sin(2*pi*t/3) + 8*u)", 2.5),
        ("u*(0.2 + 1.5*cos(2*pi*x/40) - u)", cosine_habitat_speed(0.2, 1.5, 40)),
        # Seasons that add alike to every place change nothing but the level.
        ("u*(1 + 2*cos(2*pi*x/5) + sin(2*t) - u)", cosine_habitat_speed(1, 2, 5)),
    ],
)
def test_speeds_by_whole_periods(rate, truth):
    assert_speed(ef.simulate(scalar(rate)), truth)


@pytest.mark.slow
def test_strips_that_differ_in_growth_and_in_movement():
    model = scalar("u*(1.5*good - 0.5 - u)", "0.25 + 0.75*good", definitions={"good": "step(sin(pi*x/2))"})
    assert_speed(ef.simulate(model), 0.730582762151)


@pytest.mark.slow
def test_a_seasonal_wind_adds_its_mean_to_one_edge_and_takes_it_from_the_other():
    run = ef.simulate(scalar("u*(1 + sin(t) - u)", velocity={"u": "0.5 + 2*cos(t)"}))
    assert_speed(run, 2.5)
    assert_speed(run, 1.5, "opposite_front_speed")


@pytest.mark.slow
@pytest.mark.parametrize("bearing", [90, 270])
def test_verify_in_lopsided_patches(bearing):
    model = scalar("u*(1 - u)*(u - 0.3 - 0.2*sin(x/2) - 0.15*sin(x))")
    front = ef.find_front(model, verify=True, bearing=bearing)
    assert front.verification.agrees
    assert abs(front.verification.simulated_opposite_speed / front.speed - 1) > 0.005


@pytest.mark.slow
def test_speeds_in_the_plane_are_by_whole_periods():
    run = ef.simulate(breeding("J((2 + 1.2*cos(pi*t))*u/(1 + u))"), size=(240, 240), until=80)
    assert abs(run.attrs["front_speed"] - math.sqrt(math.log(2.56))) < run.attrs["front_speed_error"] < 0.01
    assert np.diff(json.loads(run.attrs["marks"])["front"][0]) == pytest.approx(2)

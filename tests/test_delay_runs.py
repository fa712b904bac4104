"""Runs with distributed delays and renewals, against chains of compartments and closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from test_kernel_runs import some_slow

import epifront as ef
from epifront.simulation.well_mixed import orbits

DELAYS = {
    "gamma(2.5, 0.4)": stats.gamma(2.5, scale=0.4),
    "gamma(0.4, 2)": stats.gamma(0.4, scale=2),
    "uniform(0.5, 1.5)": stats.uniform(0.5, 1),
    "lognormal(1, 0.6)": stats.lognorm(0.6),
    "step(2 - t)*t": stats.triang(1, scale=2),
}
RENEWAL = {"equations": {"S": "-cases"}, "infected": "cases", "disease_free": {"S": 1}}


def test_a_whole_shape_is_its_chain_of_compartments():
    options = {"size": 20, "until": 4, "spacing": 0.05}
    start, births = "exp(-x^2)", "exp(-x^2)/(1 + exp(-x^2))"
    tables = {"kernels": {"J": "gaussian(1)"}, "infected": "u"}
    delayed = ef.Model({"u": "2*J(g(u/(1 + u))) - u"}, delays={"g": "gamma(2, 0.5)"}, **tables)
    chain = ef.Model({"u": "2*J(b) - u", "a": "2*(u/(1 + u) - a)", "b": "2*(a - b)"}, **tables)
    run = ef.simulate(delayed, initial={"u": start}, **options)
    exact = ef.simulate(chain, initial={"u": start, "a": births, "b": births}, **options)
    assert abs(run.u - exact.u).max() < 1e-8


@pytest.mark.parametrize("delay", some_slow(DELAYS, 1))
def test_a_history_that_grows_at_the_euler_lotka_rate_goes_on_so(delay):
    rate = optimize.brentq(lambda r: 2 * DELAYS[delay].expect(lambda s: np.exp(-r * s)) - 1 - r, 0, 2, xtol=1e-13)
    model = ef.Model({"u": "2*g(u) - u"}, delays={"g": delay})
    run = ef.simulate(model, size=1, until=5, initial={"u": 1}, history={"u": f"exp({rate!r}*t)"}, tolerance=1e-4)
    assert abs(run.u[:, 0] / np.exp(rate * run.t) - 1).max() <= run.attrs["field_error"] <= 1e-4


@pytest.mark.parametrize("delay", some_slow(DELAYS, 1))
def test_a_past_that_stops_at_once_drains_by_the_survival_function(delay):
    model = ef.Model({"u": "0", "out": "g(u)"}, delays={"g": delay}, infected="u")
    run = ef.simulate(model, size=1, until=3, initial={"u": 0, "out": 0}, history={"u": 1}, snapshots=6)
    exact = np.array([integrate.quad(DELAYS[delay].sf, 0, t)[0] for t in run.t.values])
    assert (abs(run.out[:, 0] - exact)[1:] / exact[1:]).max() <= run.attrs["field_error"]


@pytest.mark.slow
def test_a_renewal_is_a_variable_and_has_its_speed_and_final_size():
    run = ef.simulate(ef.load("renewal"))
    assert abs(run.attrs["front_speed"] - 0.305507920843) <= run.attrs["front_speed_error"] < 3e-4
    assert float(run.S[-1].sel(x=0.5 * float(run.front_position[-1]), method="nearest")) == pytest.approx(
        0.203188, abs=1e-4
    )
    assert run.cases.min() >= 0 and run.cases[-1].max() > 0.01 and run.attrs["converged"]


def test_a_renewal_with_an_exponential_interval_is_sir():
    model = ef.Model(
        definitions={"cases": "2*S*J(g(cases))"}, delays={"g": "gamma(1, 2)"}, kernels={"J": "gaussian(1)"}, **RENEWAL
    )
    options = {"size": 30, "until": 10, "spacing": 0.1}
    run = ef.simulate(model, initial={"cases": "0.05*exp(-x^2)"}, **options)
    assert abs(run.S - ef.simulate(ef.load("kendall"), initial={"I": "0.1*exp(-x^2)"}, **options).S).max() < 1e-6


def test_a_renewal_with_a_fixed_interval_goes_by_generations():
    model = ef.Model({"total": "cases"}, definitions={"cases": "1.5*cases(t - 1)"}, infected="cases")
    run = ef.simulate(model, size=1, until=7.5, initial={"cases": 1, "total": 0}, snapshots=1)
    assert float(run.cases[-1, 0]) == pytest.approx(1.5**8, rel=1e-9)
    assert float(run.total[-1, 0]) == pytest.approx(3 * (1.5**7 - 1) + 1.5**8 / 2, rel=1e-9)


@pytest.mark.slow
def test_a_later_introduction_of_a_renewal_starts_the_same_outbreak():
    scenario = {"size": 30, "spacing": 0.2, "snapshots": 1}
    now, later = (
        ef.simulate(ef.load("renewal"), scenario=scenario | {"until": 20 + t, "introductions": [{"at": 0, "start": t}]})
        for t in (0, 5)
    )
    assert abs(now.S[-1] - later.S[-1]).max() < 1e-4 and now.S[-1].min() < 0.5


@pytest.mark.slow
def test_a_renewal_below_the_extinction_threshold_dies_out():
    options = {"size": 30, "until": 60, "initial": {"cases": "1e-5*exp(-x^2)"}}
    kept, lost = (ef.simulate(ef.load("renewal"), extinction=level, **options).S[-1].min() for level in (1e-9, 1e-3))
    assert kept < 0.95 and lost == 1


@pytest.mark.parametrize("delay", ["gamma(3, 1)", "lognormal(2.5, 0.4)"])
@pytest.mark.slow
def test_a_period_with_a_distribution_starts_consistently(delay):
    """Any mismatch would stay in I for ever, after the outbreak has burnt out."""
    tables = {"definitions": {"F": "S*J(I)"}, "delays": {"g": delay}, "kernels": {"J": "gaussian(2)"}}
    model = ef.Model({"S": "-F", "I": "F - g(F)"}, infected="I", disease_free={"S": 1}, **tables)
    run = ef.simulate(model, size=40, until=80)
    assert run.I[-1].max() < 1e-4 * run.I.max() and "takes from" not in run.attrs["warnings"]


def test_the_well_mixed_course_uses_the_true_equations():
    """Near a uniform state g(u^2) is g(u)^2, but not along an orbit."""
    model = ef.Model({"u": "2*g(u^2) - 2*u^3 - 0.2*u"}, delays={"g": "gamma(1, 3)"})
    exact = integrate.solve_ivp(
        lambda t, y: [2 * y[1] - 2 * y[0] ** 3 - 0.2 * y[0], (y[0] ** 2 - y[1]) / 3], (0, 3), [3, 9], rtol=1e-9
    )
    assert orbits(model, [np.array([3.0])], 3)[0][-1, 0] == pytest.approx(exact.y[0, -1], rel=1e-4)


@pytest.mark.slow
def test_a_disc_takes_a_distributed_delay():
    model = ef.Model({"u": "2*g(u/(1 + u)) - u"}, delays={"g": "gamma(2.5, 0.4)"}, diffusion={"u": 1})
    options = {"until": 2, "initial": {"u": "exp(-(x^2 + y^2)/4)"}, "snapshots": 1}
    disc, plane = ef.simulate(model, size=20, radial=True, **options), ef.simulate(model, size=(20, 20), **options)
    assert float(disc.u[-1].max()) == pytest.approx(float(plane.u[-1].max()), rel=1e-3)

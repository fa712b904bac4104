"""Seasons, patches and generations: periods, R0, cycles and linear speeds, against other methods."""

import math

import numpy as np
import pytest
from disguise import disguised
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.special import i0e

import epifront as ef


def scalar(rate, diffusion=1, **tables):
    return ef.Model({"u": rate}, diffusion={"u": diffusion}, **tables)


def seir(amplitude=0.8, **tables):
    equations = {"S": "0.1*(1 - S) - beta*S*I", "E": "beta*S*I - E", "I": "E - I"}
    definitions, parameters = {"beta": "2*(1 + a*cos(2*pi*t/6))"}, {"a": amplitude}
    tables = {"period": {"t": 6}, "diffusion": {"I": 1}} | tables
    return ef.Model(equations, infected="E,I", definitions=definitions, parameters=parameters, **tables)


def least_speed(growth, most=6):
    found = minimize_scalar(lambda nu: growth(nu) / nu, bounds=(0.05, most), method="bounded", options={"xatol": 1e-7})
    return found.fun


def floquet(matrix, period):
    size = len(matrix(0))
    run = solve_ivp(
        lambda t, y: (matrix(t) @ y.reshape(size, size)).ravel(),
        (0, period),
        np.eye(size).ravel(),
        "DOP853",
        rtol=1e-12,
        atol=1e-14,
    )
    return math.log(np.abs(np.linalg.eigvals(run.y[:, -1].reshape(size, size))).max()) / period


def assert_speed(model, expected, within=1e-8):
    found = ef.linear_speed(model)
    assert found.error <= within * abs(expected)
    assert abs(found.speed - expected) <= found.error + 1e-10 * abs(expected)


def test_seasonal_seir_against_its_monodromy_matrix():
    def growth(nu, number=1):
        return floquet(
            lambda t: np.array([[-1, 2 * (1 + 0.8 * math.cos(math.pi * t / 3)) / number], [1, nu**2 - 1]]), 6
        )

    assert_speed(seir(), least_speed(growth, 2))
    found = ef.analyze(seir())
    assert pytest.approx(brentq(lambda number: growth(0, number), 1, 3, xtol=1e-12), rel=1e-9) == found.R0
    assert (found.growth_rate, found.averaged_R0) == pytest.approx((growth(0), 2), rel=1e-9)
    # It grows at once where beta is above 1.
    half = 3 / math.pi * math.acos(-0.5 / 0.8)
    assert found.growing_seasons == [pytest.approx((6 - half, 6 + half), abs=1e-7)]


def test_the_endemic_cycle_is_where_a_long_run_ends():
    def rates(t, y):
        new = 2 * (1 + 0.8 * math.cos(math.pi * t / 3)) * y[0] * y[2]
        return [0.1 * (1 - y[0]) - new, new - y[1], y[1] - y[2]]

    endemic = ef.analyze(seir()).equilibria[1]
    times = 300 + np.array(endemic.course["t"])
    run = solve_ivp(rates, (0, times[-1]), [0.5, 0.05, 0.05], "DOP853", times, rtol=1e-11, atol=1e-13)
    assert endemic.stable and endemic.relative_error < 1e-5
    assert np.abs(run.y[2] - endemic.course["I"]).max() <= (endemic.relative_error + 1e-8) * endemic.max["I"]


def test_a_rate_that_is_only_a_transition_is_no_new_infection():
    equations = {"S": "1 - S - b*S*I", "I": "b*S*I - g*I"}
    definitions = {"b": "3*(1 + cos(t))", "g": "2 + 1.5*sin(t)"}
    assert pytest.approx(1.5, rel=1e-9) == ef.analyze(ef.Model(equations, infected="I", definitions=definitions)).R0


def test_hosts_that_follow_the_seasons():
    equations = {"S": "1 + 0.9*cos(t) - S - (2 + cos(t))*S*I", "I": "(2 + cos(t))*S*I - I"}
    found = ef.analyze(ef.Model(equations, infected="I"))
    free = found.equilibria[0].course
    assert free["S"] == pytest.approx(1 + 0.45 * (np.cos(free["t"]) + np.sin(free["t"])), abs=1e-8)
    assert pytest.approx(2 + 0.45 / 2, rel=1e-9) == found.R0


def test_hosts_that_only_the_good_patches_keep():
    """Their mean growth is negative, so the averaged model has none."""
    equations = {"S": "S*(2*cos(x) - 0.1 - S) - 5*S*I", "I": "5*S*I - I"}
    found = ef.analyze(ef.Model(equations, infected="I", diffusion={"S": 0.2, "I": 0.2}))
    assert found.equilibria[0].max["S"] > 1 and found.R0 > 4


def test_a_season_of_control_that_starts_and_stops():
    window = "step(cos(2*pi*(t - 200)/365) - cos(pi*days/365))"
    for days in (0.01, 73):
        model = scalar(f"u*(0.1 - 0.3*{window} - u)", parameters={"days": days})
        assert_speed(model, 2 * math.sqrt(0.1 - 0.3 * days / 365))
    assert ef.analyze(model).growing_seasons == [pytest.approx((236.5, 528.5))]


def test_a_winter_in_which_infection_falls_beyond_the_range_of_numbers():
    assert_speed(scalar("u*(1 + 30*sin(t/20) - u)"), 2)


def test_a_delay_of_one_whole_period():
    model = scalar("(2 + 1.5*sin(2*pi*t))*u(t - 1) - u - u^2")
    assert_speed(model, least_speed(lambda nu: brentq(lambda g: 2 * math.exp(-g) - 1 + nu**2 - g, 0, 50, xtol=1e-14)))


def test_a_gamma_delay_agrees_with_its_chain():
    new, tables = "2*(1 + 0.8*cos(t))*I*(1 - I)", {"infected": "I", "diffusion": {"I": 1}}
    delayed = ef.Model({"I": f"g({new}) - I"}, delays={"g": "gamma(2, 0.5)"}, **tables)
    chain = ef.Model({"A": f"{new} - 2*A", "B": "2*A - 2*B", "I": "2*B - I"}, **tables)
    assert_speed(delayed, ef.linear_speed(chain).speed)
    assert pytest.approx(ef.analyze(chain).R0, rel=1e-8) == ef.analyze(delayed).R0


def test_a_fixed_infectious_period_with_seasons_of_no_strength_in_effect():
    """With a period of one whole season, R0 is the mean transmission times that."""
    definitions = {"new": "(2 + cos(2*pi*t))*S*I"}
    equations = {"S": "0.1*(1 - S) - new", "I": "new - new(t - 1)"}
    assert pytest.approx(2, rel=1e-6) == ef.analyze(ef.Model(equations, infected="I", definitions=definitions)).R0


def test_a_seasonal_wind_adds_its_mean():
    model = scalar("u*(1 - u)", velocity={"u": "0.5 + 3*sin(t)"})
    assert_speed(model, 2.5)
    assert ef.linear_speed(model, bearing=270).speed == pytest.approx(1.5, rel=1e-9)


def test_strips_against_their_dispersion_relation():
    """Shigesada, Kawasaki and Teramoto (1986)."""
    model = ef.load("habitat-strips")

    def decay(growth):
        (q1, w1, d1), (q2, w2, d2) = (np.sqrt(complex(growth - 2)), 5, 1), (np.sqrt(2 * (growth + 1)), 3, 0.5)
        ratio = d1 * q1 / (d2 * q2)
        trace = np.cosh(q1 * w1) * np.cosh(q2 * w2) + (ratio + 1 / ratio) / 2 * np.sinh(q1 * w1) * np.sinh(q2 * w2)
        return np.arccosh(trace.real) / 8

    assert_speed(model, minimize_scalar(lambda g: g / decay(g), bounds=(2.01, 5), options={"xatol": 1e-8}).fun)


def hill(nu, local, spread):
    """The matrix on Fourier modes of period 2 pi, for a factor 1 + cos(x) and an operator with this symbol."""
    waves = np.arange(-30, 31)
    habitat = np.eye(61) + (np.eye(61, k=1) + np.eye(61, k=-1)) / 2
    return local(habitat, np.diag(spread(nu - 1j * waves)))


@pytest.mark.parametrize(
    ("rate", "local"),
    [
        ("2*(1 + cos(x))*J(u)", lambda b, j: 2 * b @ j),
        ("2*J((1 + cos(x))*u) + cos(x)*u", lambda b, j: 2 * j @ b + b - np.eye(61)),
    ],
)
def test_a_kernel_in_patches_against_fourier_modes(rate, local):
    def growth(nu):
        return np.linalg.eigvals(hill(nu, local, lambda k: 1 / (1 - (k / 2) ** 2))).real.max() - 1

    assert_speed(ef.Model({"u": f"{rate} - u - u^2"}, kernels={"J": "laplace(0.5)"}), least_speed(growth, 1.99), 1e-7)


def test_generations_in_patches_against_fourier_modes():
    def growth(nu):
        return math.log(np.abs(np.linalg.eigvals(hill(nu, lambda b, j: 2 * j @ b, lambda k: np.exp(k**2 / 2)))).max())

    model = ef.Model(next={"u": "J(2*(1 + cos(x))*u/(1 + u))"}, kernels={"J": "gaussian(1)"})
    assert_speed(model, least_speed(growth), 1e-7)
    assert pytest.approx(math.exp(growth(0)), rel=1e-8) == ef.analyze(model).R0


def test_habitat_that_travels_is_habitat_at_rest_in_a_wind():
    """Seasons and patches together."""
    moving, windy = scalar("u*(0.5 + 2*cos(x - t) - u)"), scalar("u*(0.5 + 2*cos(x) - u)", velocity={"u": -1})
    assert_speed(moving, ef.linear_speed(windy).speed + 1, 1e-6)


def test_generations_with_good_and_bad_years_and_with_a_seed_bank():
    kernels = {"J": "gaussian(1)"}
    years = ef.Model(next={"u": "J((2.5 + 2*cos(pi*t))*u/(1 + u))"}, kernels=kernels)
    assert_speed(years, math.sqrt(2 * math.log(1.5)))
    found = ef.analyze(years)
    assert (found.R0, found.period, found.growing_seasons) == (pytest.approx(1.5), {"t": 2}, [(0, 1)])
    bank = ef.Model(next={"u": "J((u + 0.5*u(t - 1))/(1 + u))"}, kernels=kernels)
    assert_speed(bank, least_speed(lambda nu: math.log(max(np.roots([math.exp(-(nu**2) / 2), -1, -0.5])))))


def test_survivors_of_a_generation_are_no_new_infections():
    steps = {"S": "0.9*S*exp(-I) + 0.1", "I": "J(0.9*S*(1 - exp(-I)) + 0.6*I)"}
    assert pytest.approx(0.9 / 0.4) == ef.analyze(ef.Model(next=steps, infected="I", kernels={"J": "laplace(1)"})).R0


@pytest.mark.parametrize(("r", "instability"), [(1.9, None), (2.1, "period-doubling")])
def test_stability_in_generations_is_not_that_of_a_rate(r, instability):
    endemic = ef.analyze(ef.Model(next={"u": f"u*exp({r}*(1 - u))"})).equilibria[1]
    assert (endemic.instability, endemic.growth_rate) == (instability, pytest.approx(math.log(abs(1 - r))))


def test_measles_turns_biennial():
    def annual(amplitude):
        new = f"1241*(1 + {amplitude}*cos(2*pi*t))*S*I"
        equations = {"S": f"0.02*(1 - S) - {new}", "E": f"{new} - 45.645*E", "I": "45.625*E - 73.02*I"}
        return ef.analyze(ef.Model(equations, infected="E,I")).equilibria[-1]

    assert (annual(0.02).instability, annual(0.2).instability) == (None, "period-doubling")


def test_one_strain_drags_another_through_the_seasons():
    equations = {"u": "u*(1 + 0.9*sin(t) - u - v)", "v": "v*(10 + 5*cos(t))*(1 - u - v) + 0.01*u"}
    assert_speed(ef.Model(equations, infected="u,v", diffusion={"u": 1, "v": 0.1}), 11 / math.sqrt(10), 1e-7)


def test_a_fat_tail_accelerates_at_the_mean_growth_rate():
    front = ef.find_front(ef.Model({"u": "(2 + sin(t))*J(u)*(1 - u) - u"}, kernels={"J": "1/(1 + x^2)^2"}))
    assert (front.kind, front.acceleration.rate) == ("accelerating", pytest.approx(1 / 4, rel=1e-6))


def test_no_strength_gives_the_steady_answer_and_so_does_almost_none():
    steady = ef.Model({"S": "0.1*(1 - S) - 2*S*I", "E": "2*S*I - E", "I": "E - I"}, infected="E,I", diffusion={"I": 1})
    for amplitude in (0, 1e-9):
        assert ef.linear_speed(seir(amplitude)).speed == pytest.approx(ef.linear_speed(steady).speed, rel=1e-10)
        assert pytest.approx(2, rel=1e-10) == ef.analyze(seir(amplitude)).R0
    assert ef.find_front(seir(0)).speed == pytest.approx(ef.find_front(steady).speed, rel=1e-12)


@pytest.mark.parametrize("name", ["seasonal-bluetongue", "habitat-strips"])
def test_units_names_and_order_change_nothing(name):
    model = ef.load(name)
    assert ef.linear_speed(disguised(model, 1e7, 1e-5, 1e3)).speed == pytest.approx(
        1e8 * ef.linear_speed(model).speed, rel=1e-8
    )


def test_the_averaged_model_has_the_mean_of_each_rate():
    mean = quad(lambda t: math.exp(math.cos(t)), 0, math.pi)[0] / math.pi
    front = ef.find_front(scalar("if(sin(t) > 0, 3*u, -u)*(1 - u) - u^2", "exp(cos(t))"))
    assert (front.averaged_speed, front.averaged_kind) == (pytest.approx(2 * math.sqrt(mean)), "pulled")


def test_a_missing_period_is_found_and_said():
    found = ef.analyze(scalar("u*(1 + cos(2*pi*t/2) + sin(2*pi*t/3) - u)"))
    assert found.period == {"t": pytest.approx(6)} and any("repeat every 6 in t" in text for text in found.warnings)
    assert ef.analyze(scalar("u*(1 + cos(pi*t)^2 - u)", period={"t": 1})).growth_rate == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: seir(period={"t": 5}), r"\[period\] t: the rates do not repeat every 5. They repeat every 6"),
        (lambda: scalar("u*(1 + sin(6.283*t) - u)", period={"t": 1}), "They repeat every 1.00002"),
        (lambda: scalar("u*(1 + sin(t) + sin(sqrt(2)*t) - u)"), r"write its period under \[period\]"),
        (lambda: scalar("u*(if(t < 100, 2, 1) - u)", period={"t": 365}), "does not repeat.*step\\(cos"),
        (lambda: scalar("u*(1 + cos(y) - u)"), "depends on y"),
        (lambda: scalar("u*(sqrt(cos(t)) - u)"), "no finite value at t"),
        (lambda: seir(period={"t": -1}), "positive"),
        (lambda: seir(period={"y": 1}), "repeat in t and in x"),
        (lambda: seir(period={"t": "I"}), "must be a constant"),
        (lambda: ef.Model({"v": "-v"}, next={"u": "u"}), "one of the two"),
        (lambda: ef.Model(next={"u": "u"}, diffusion={"u": 1}), "Move by a kernel"),
        (lambda: ef.Model(next={"u": "u(t - 0.5)"}), "whole number of generations"),
        (lambda: ef.Model(next={"u": "u"}, period={"t": 2.5}), "whole number of generations"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(ef.InputError, match=words):
        ef.analyze(build())


def test_what_has_no_meaning_for_a_period_is_refused_by_name():
    for ask in (ef.spectrum, lambda model: ef.find_wave(model, speed=3), lambda model: ef.bounds(model, speed=3)):
        with pytest.raises(ef.InputError, match="depends on t"):
            ask(seir())
        with pytest.raises(ef.InputError, match="generations"):
            ask(ef.load("allee-generations"))
    with pytest.raises(ef.InputError, match="bearings 90 and 270"):
        ef.find_front(ef.load("habitat-strips"), bearing=45)


@pytest.mark.parametrize("name", ["habitat-strips", "allee-generations"])
def test_files_with_the_new_tables_are_format_2_and_read_back(name):
    model = ef.load(name)
    assert model.to_toml().startswith("format = 2") and ef.loads(model.to_toml()) == model


@pytest.mark.parametrize("sharpness", [2e5, 1e11])
def test_a_narrow_smooth_pulse_is_not_missed(sharpness):
    height = 0.005 * math.sqrt(math.pi * sharpness)
    model = scalar(f"0.02*u*(1 - u) - {height}*exp(-{sharpness}*sin(pi*(t - 100.3)/365)^2)*u", period={"t": 365})
    assert_speed(model, 2 * math.sqrt(0.02 - height * i0e(sharpness / 2)), 1e-6)


def test_diffusion_that_turns_negative_is_refused():
    with pytest.raises(ef.InputError, match=r"\[diffusion\] u: the diffusion rate falls to -0.5"):
        ef.linear_speed(scalar("u*(1 - u)", "1 + 1.5*cos(t)"))

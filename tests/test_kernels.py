"""Kernels, distributed delays and renewal equations, against closed forms and their equivalent local models."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar
from scipy.special import iv

import epifront as ef
from epifront.local.dynamics import local_dynamics
from epifront.present.wave_figures import in_view
from epifront.waves.pinned import pinned_front

SIS = "2*(1 - u)*J(u) - u"
ALLEE = "-u + g(3*u^2/(1 + u^2))"


def single(rate, kernel=None, delay=None, diffusion=0):
    tables = {"kernels": {"J": kernel} if kernel else {}, "delays": {"g": delay} if delay else {}}
    return ef.Model({"u": rate}, diffusion={"u": diffusion}, **tables)


def least(speed, highest):
    return minimize_scalar(speed, bounds=(1e-3, highest), options={"xatol": 1e-11}).fun


@pytest.mark.parametrize(
    ("kernel", "transform", "highest"),
    [
        ("gaussian(2)", lambda nu: math.exp(2 * nu * nu), 3),
        ("laplace(0.5)", lambda nu: 1 / (1 - nu * nu / 4), 1.99),
        ("uniform(3)", lambda nu: math.sinh(3 * nu) / (3 * nu), 3),
        ("neighbours(1)", math.cosh, 5),
        ("max(1 - abs(x), 0)", lambda nu: 2 * (math.cosh(nu) - 1) / nu**2, 9),
        ("exp(-(x - 1)^2)", lambda nu: math.exp(nu + nu * nu / 4), 3),
        ("step(x)*exp(-x)", lambda nu: 1 / (1 - nu), 0.99),
        ("step(1 - x^2 - y^2)", lambda nu: 2 * iv(1, nu) / nu, 9),
    ],
)
def test_the_linear_speed_of_any_kernel(kernel, transform, highest):
    linear = ef.linear_speed(single(SIS, kernel))
    assert abs(linear.speed - least(lambda nu: (2 * transform(nu) - 1) / nu, highest)) < linear.error + 1e-12 < 1e-8


def test_a_kernel_that_is_not_even_has_a_direction():
    front = ef.find_front(single(SIS, "step(x)*exp(-x)"))
    assert (front.speed, front.opposite_speed) == pytest.approx((3 + 8**0.5, 8**0.5 - 3))
    assert (front.kind, front.opposite_kind, front.washed_away) == ("pulled", "pulled", True)
    northwards = ef.linear_speed(single(SIS, "exp(-x^2 - (y - 1)^2)"), bearing=0)
    assert northwards.speed == pytest.approx(ef.linear_speed(single(SIS, "exp(-(x - 1)^2)")).speed, rel=1e-9)
    with pytest.raises(ef.InputError, match="Write it in x and y"):
        ef.linear_speed(single(SIS, "exp(-(x - 1)^2)"), bearing=0)


@pytest.mark.parametrize(
    ("delay", "density"),
    [
        ("gamma(0.3, 3)", lambda s: s**-0.7 * math.exp(-s / 3)),
        ("uniform(0.5, 1.5)", lambda s: 0.5 < s < 1.5),
        ("lognormal(1, 0.5)", lambda s: math.exp(-2 * math.log(s) ** 2) / s),
        ("1/(1 + t)^3", lambda s: (1 + s) ** -3),
    ],
)
def test_the_growth_and_linear_speed_of_any_delay(delay, density):
    def integral(growth):
        parts = zip((0, 0.5, 1.5), (0.5, 1.5, np.inf), strict=True)
        return sum(quad(lambda s: density(s) * math.exp(-growth * s), *part, epsrel=1e-11)[0] for part in parts)

    model, whole = single("-u + 2*g(u/(1 + u))", delay=delay, diffusion=1), integral(0)

    # For each growth rate, the decay rate follows at once.
    def decay_squared(growth):
        return growth + 1 - 2 * integral(growth) / whole

    at_rest = brentq(decay_squared, 0.01, 1, xtol=1e-13)
    truth = minimize_scalar(lambda g: g / math.sqrt(decay_squared(g)), bounds=(1.01 * at_rest, 4)).fun
    assert ef.linear_speed(model).speed == pytest.approx(truth, rel=1e-8)
    assert ef.analyze(model).growth_rate == pytest.approx(at_rest, rel=1e-8)


def test_a_whole_number_gamma_delay_is_a_chain_of_compartments():
    stages = {"u": "-u + b", "a": "2*(3*u^2/(1 + u^2) - a)", "b": "2*(a - b)"}
    chain, model = ef.Model(stages, infected="u", diffusion={"u": 1}), single(ALLEE, None, "gamma(2, 0.5)", 1)
    assert ef.find_front(model).speed == pytest.approx(ef.find_front(chain).speed, rel=1e-9)
    assert ef.find_front(model).wave.width == pytest.approx(ef.find_front(chain).wave.width, rel=1e-8)
    for own, other in zip(*(ef.analyze(m).equilibria[1:] for m in (model, chain)), strict=True):
        assert own.growth_rate == pytest.approx(other.growth_rate, rel=1e-9)


def test_a_pushed_front_with_a_laplace_kernel_against_its_differential_equation():
    front = ef.find_front(single("2*(1 - u)*(1 + 6*u)*J(u) - u", "laplace(1)"))
    # w = J(u) solves w - w'' = u, which a quick compartment follows to first order in its time.
    speeds = [
        ef.find_front(
            ef.Model({"u": "2*(1 - u)*(1 + 6*u)*w - u", "w": f"{rate}*(u - w)"}, infected="u", diffusion={"w": rate})
        ).speed
        for rate in (1e5, 2e5)
    ]
    assert (front.kind, front.speed) == ("pushed", pytest.approx(2 * speeds[1] - speeds[0], rel=1e-7))


@pytest.mark.parametrize(
    ("rate", "kernel", "speed"),
    [
        ("J(u) - u + u*(1 - u)*(u - 0.25)", "gaussian(2)", 0.46651165),
        ("J(u) - u + u*(1 - u)*(u - 0.75)", "gaussian(2)", -0.46651165),
        ("J(u) - u + u*(1 - u)*(u - 0.25)", "neighbours(1)", 0.244507056468),
        # Amari's field: (1 - 2 theta)/(2 theta).
        ("-u + J(step(u - 0.25))", "laplace(1)", 1.0),
    ],
)
def test_bistable_fronts(rate, kernel, speed):
    front = ef.find_front(single(rate, kernel))
    assert (front.kind, front.speed) == ("bistable", pytest.approx(speed, abs=2e-8))


def test_a_lattice_has_one_shift_among_its_eigenvalues():
    found = ef.spectrum(single("J(u) - u + u*(1 - u)*(u - 0.25)", "neighbours(1)"))
    assert (found.stable, found.eigenvalues, found.relaxation_rate) == (True, [found.translation], pytest.approx(0.25))


@pytest.mark.parametrize(("strength", "kind"), [(3, "bistable"), (12, "pinned")])
def test_a_front_on_a_lattice_is_pinned_when_its_equations_stand_still(strength, kind):
    def rates(_, u):
        return np.convolve(np.pad(u, 1, "edge"), [0.5, -1, 0.5], "valid") + strength * u * (1 - u) * (u - 0.4)

    totals = solve_ivp(rates, (0, 100), np.repeat([1.0, 0.0], [10, 50]), t_eval=[50, 100], rtol=1e-7).y.sum(axis=0)
    model = single(f"J(u) - u + {strength}*u*(1 - u)*(u - 0.4)", "neighbours(1)")
    front = ef.find_front(model)
    assert (front.kind, front.speed) == (kind, pytest.approx(np.diff(totals)[0] / 50, abs=3e-3))
    assert ef.spectrum(model).stable and front.profile["u"].max() == pytest.approx(1)


def test_a_continuous_kernel_pins_a_front_by_a_jump():
    wave = ef.find_wave(single("J(u) - u + 40*u*(1 - u)*(u - 0.4)", "laplace(1)"))
    assert wave.speed == 0 and np.diff(wave.profile["u"]).max() > 0.9


def matching_at_a_jump(rate):
    """For a Laplace kernel v = J(u) obeys v'' = v - u. Its two slopes, compared at the highest v with a jump."""
    level = np.polynomial.Polynomial([0, 0.4 + rate, -1.4, 1]) / rate
    fold = level.deriv().roots().min()
    energy = ((level - np.polynomial.Polynomial([0, 1])) * level.deriv()).integ()
    return energy(fold) - energy((level - level(fold)).roots().real.max()) + energy(1)


@pytest.mark.parametrize(("rate", "is_pinned"), [(0.1, True), (0.105, False)])
def test_pinning_is_judged_close_to_its_onset(rate, is_pinned):
    assert (matching_at_a_jump(rate) > 0) == is_pinned
    model = single(f"{rate}*(J(u) - u) + u*(1 - u)*(u - 0.4)", "laplace(1)")
    assert bool(pinned_front(local_dynamics(model))) == is_pinned


def test_a_pinned_lattice_is_drawn_with_sites_on_both_sides():
    model = single("J(u) - u + 200*u*(1 - u)*(u - 0.4)", "neighbours(1)")
    start, end = in_view(model, ef.find_front(model).profile)
    assert start <= -4 and end >= 3


def test_a_fat_kernel_with_no_weight_plays_no_part():
    tables = {"kernels": {"J": "1/(1 + x^2)"}, "diffusion": {"u": 1}, "parameters": {"w": 0}}
    front = ef.find_front(ef.Model({"u": "u*(1 - u)*(1 + 8*u) + w*(J(u) - u)"}, **tables))
    assert (front.kind, front.speed) == ("pushed", pytest.approx(2.5, rel=1e-8))


def test_a_tail_that_is_fat_only_backwards_leaves_the_front_pulled():
    def moment(nu):
        behind = quad(lambda x: math.exp(-nu * x) / (1 + x * x) ** 2, 0, np.inf)[0]
        return behind + quad(lambda x: math.exp(nu * x - x * x), 0, 20)[0]

    front = ef.find_front(single("u*(1 - u) + J(u) - u", "step(x)*exp(-x^2) + step(-x)/(1 + x^2)^2"))
    assert (front.kind, front.opposite_kind) == ("pulled", "accelerating")
    assert front.speed == pytest.approx(least(lambda nu: moment(nu) / moment(0) / nu, 4), rel=1e-7)


def test_a_wake_with_slow_births_is_followed_to_rest():
    equations = {"S": "1e-5*(1 - S) - 2*S*J(I) + I", "I": "2*S*J(I) - I - 2e-4*I"}
    front = ef.find_front(ef.Model(equations, kernels={"J": "gaussian(1)"}, infected="I"))
    assert not any("has not settled" in note for note in front.notes)
    assert front.profile["I"][-1] == pytest.approx(1e-5 * (1 - 1.0002 / 2) / 2e-4, rel=1e-4)


def test_the_renewal_equation():
    model = ef.load("renewal")
    analysis, front = ef.analyze(model), ef.find_front(model)
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2, (2**0.4 - 1) / 2))
    assert front.speed == pytest.approx(least(lambda nu: ((2 * math.exp(nu * nu / 2)) ** 0.4 - 1) / 2 / nu, 3))
    assert front.behind["S"] == pytest.approx(brentq(lambda s: 2 * (s - 1) - math.log(s), 0.01, 0.9), rel=1e-8)
    assert pickle.loads(pickle.dumps(front)).wave.max == front.wave.max
    assert model == ef.loads(model.to_toml()) and model.compartments == ("S", "cases")


def test_a_renewal_with_an_exponential_interval_is_kendalls_epidemic():
    renewal = ef.find_front(ef.load("renewal").with_parameters(shape=1, interval=2))
    kendall = ef.find_front(ef.load("kendall"))
    assert renewal.speed == pytest.approx(kendall.speed, rel=1e-10)
    steepest = -kendall.speed * np.gradient(kendall.profile["S"], kendall.profile["z"]).min()
    assert renewal.wave.max["cases"] == pytest.approx(steepest, rel=1e-3)


def test_an_infectious_period_with_a_distribution_has_its_mean_in_r0():
    equations = {"S": "-2*S*I", "I": "2*S*I - g(2*S*I)"}
    model = ef.Model(equations, infected="I", delays={"g": "gamma(2.5, 0.6)"}, disease_free={"S": 1})
    growth = brentq(lambda r: 2 * (1 - (1 + 0.6 * r) ** -2.5) - r, 0.1, 3)
    assert (ef.analyze(model).R0, ef.analyze(model).growth_rate) == pytest.approx((3, growth))


def test_a_kernel_makes_patterns():
    endemic = ef.analyze(single("u*(1 - J(u))", "uniform(1)", diffusion=0.005)).equilibria[1]
    top = minimize_scalar(lambda k: 0.005 * k * k + math.sin(k) / k, bounds=(3, 6), options={"xatol": 1e-9})
    assert (endemic.instability, endemic.growth_rate) == ("Turing", pytest.approx(-top.fun))


@pytest.mark.parametrize(
    ("kernel", "law", "rate", "power"),
    [("1/(1 + x^2)^2", "exponential", 0.25, None), ("exp(-sqrt(abs(x)))", "power", None, 2)],
)
def test_a_fat_tail_has_no_speed(kernel, law, rate, power):
    front = ef.find_front(single(SIS, kernel))
    assert (front.kind, front.speed, front.linear_speed, front.acceleration.law) == ("accelerating", None, None, law)
    assert (front.acceleration.rate, front.acceleration.power) == (pytest.approx(rate), pytest.approx(power))


def test_tails_that_cannot_be_judged_or_fixed_are_named():
    unknown = ef.find_front(single(SIS, "exp(-abs(x)*(2 + sin(x)))"))
    assert (unknown.kind, unknown.speed) == (None, None) and "cannot be judged" in unknown.notes[0]
    assert "rests on the far tail of lift" in ef.find_front(ef.load("crop-long-jumps")).notes[1]
    assert len(ef.find_front(ef.load("kendall")).notes) == 1


def test_a_kernel_that_seeds_a_strain_gives_it_its_own_tail():
    equations = {"a": "-a", "b": "b*(1 - b) + J(a)"}
    model = ef.Model(equations, infected="a,b", kernels={"J": "laplace(4)"}, diffusion={"b": 1})
    assert ef.linear_speed(model).speed == pytest.approx(4 + 1 / 4)


@pytest.mark.parametrize(
    ("table", "entry", "words"),
    [
        ("kernels", "gaussian(-1)", "cannot be normalised"),
        ("kernels", "exp(-x^2)*cos(x)", "cannot be negative"),
        ("kernels", "1/(1 + abs(x))", "cannot be normalised"),
        ("kernels", "exp(x)", "cannot be normalised"),
        ("kernels", "gaussian(u)", "parameters alone"),
        ("kernels", "gausian(1)", "Did you mean 'gaussian'"),
        ("kernels", "gaussian(1) + laplace(2)", "must stand alone"),
        ("delays", "uniform(-1, 1)", "looks into the future"),
        ("delays", "gaussian(1)", "look into the future"),
        ("delays", "exp(-x)", "a formula in parameters and the time since"),
        ("delays", "gamma(2)", "gamma(shape, scale)"),
    ],
)
def test_a_bad_density_is_refused_at_its_line(table, entry, words):
    with pytest.raises(ef.InputError, match=rf"line 4, \[{table}\] J") as refusal:
        ef.analyze(ef.loads(f'[equations]\nu = "{SIS}"\n[{table}]\nJ = "{entry}"'))
    assert words in str(refusal.value)


def test_limits_and_what_cannot_take_a_kernel():
    with pytest.raises(ef.InputError, match="nest beyond the limit of 4"):
        single("J(J(J(J(J(u))))) - u", "gaussian(1)")
    with pytest.raises(ef.InputError, match="13 kernels; the limit is 12"):
        ef.Model({"u": "u"}, kernels={f"J{k}": "gaussian(1)" for k in range(13)})
    with pytest.raises(ef.InputError, match="its own present value"):
        ef.Model(
            {"S": "-a"},
            infected="a",
            definitions={"a": "J(a) + g(a)"},
            kernels={"J": "laplace(1)"},
            delays={"g": "gamma(1, 1)"},
        )
    with pytest.raises(ef.InputError, match=r"\[kernels\] J: bounds"):
        ef.bounds(single(SIS, "gaussian(1)"), speed=9)
    with pytest.raises(ef.InputError, match=r"\[kernels\] J: a solution from a given point"):
        ef.shoot_wave(single(SIS, "gaussian(1)"), speed=9, start={"u": 0.1})


def test_a_power_law_with_a_far_cut_off_has_its_linear_speed():
    def transform(nu):
        return quad(lambda x: math.cosh(nu * x) / (1 + x * x), 0, 5000, points=[1, 10, 100], limit=200)[0]

    found = ef.linear_speed(single("J(u) - u^2", "step(5000 - abs(x))/(1 + x^2)"))
    assert found.speed == pytest.approx(least(lambda nu: transform(nu) / transform(0) / nu, 0.004), rel=1e-7)


def test_a_kernel_that_all_but_removes_a_delayed_term_from_short_waves():
    front = ef.find_front(single("8*J(u(t - 1)*exp(-u(t - 1))) - u", "gaussian(1)", diffusion=1))

    def speed(nu):
        return brentq(lambda growth: nu * nu - 1 + 8 * math.exp(nu * nu / 2 - growth) - growth, 0, 30) / nu

    assert (front.kind, front.speed) == ("pulled", pytest.approx(least(speed, 3), rel=1e-9))


def test_what_could_mislead_is_said():
    assert "integrates to 0.5" in ef.analyze(single("2*g(u) - u - u^2", delay="exp(-2*t)")).warnings[0]
    assert "no equation uses it" in ef.analyze(single("u - u^2", "gaussian(1)")).warnings[0]
    lattice = single(SIS, "neighbours(1)")
    assert "for a line" in ef.analyze(lattice).warnings[0]
    with pytest.raises(ef.InputError, match="only the bearings 90 and 270"):
        ef.linear_speed(lattice, bearing=45)
    with pytest.raises(ef.InputError, match="no mean"):
        ef.analyze(single("2*g(u) - u - u^2", delay="1/(1 + t)^1.5"))
    with pytest.raises(ef.InputError, match="its own present value"):
        ef.Model({"S": "-c"}, definitions={"c": "2*S*J(c)"}, kernels={"J": "gaussian(1)"}, infected="c")


def test_a_strain_that_diffuses_is_dragged_by_one_that_hops():
    model = ef.Model(
        {"u": "J(u) - u + 0.1*u*(1 - u)", "w": "0.01*u + 0.4*w*(1 - w)"},
        infected=["u", "w"],
        kernels={"J": "neighbours(4)"},
        diffusion={"w": 1},
    )
    # Its shallow tail is the steep one of its source.
    decay = brentq(lambda nu: math.cosh(4 * nu) - 0.9 - nu * nu - 0.4, 0.01, 1)
    front = ef.find_front(model)
    assert (front.kind, front.speed) == ("pulled", pytest.approx(decay + 0.4 / decay, rel=1e-9))

import csv
import math

import matplotlib.figure
import numpy as np
import pytest
import xarray as xr
from models import mckean, nagumo, scalar, treatment

import epifront as ef

THREE_STATES = treatment(A=0.916, r=0.035, k=0.35, **{"lambda": 0.003})
BETWEEN = {"ahead": {"I": 10.24}, "behind": {"I": 11.39}}


def test_fisher_profile_against_its_closed_form():
    wave = ef.find_wave(ef.load("fisher-kpp"), speed=5 / math.sqrt(6))
    exact = (1 + (math.sqrt(2) - 1) * np.exp(-wave.profile.z / math.sqrt(6))) ** -2
    assert float(abs(wave.profile.u - exact).max()) <= wave.error <= 1e-8
    assert wave.manifolds == {
        "ahead": {"stable": 0, "unstable": 2, "centre": 0},
        "behind": {"stable": 1, "unstable": 1, "centre": 0},
    }
    assert wave.tails["ahead"]["decay_rate"] == pytest.approx(2 / math.sqrt(6))


def test_nagumo_profile_and_width():
    wave = ef.find_front(nagumo(0.7)).wave
    assert float(abs(wave.profile.u - (1 + np.tanh(wave.profile.z / math.sqrt(8))) / 2).max()) <= wave.error
    assert wave.width == pytest.approx(math.sqrt(2) * math.log(81))


def test_a_jump_costs_no_accuracy():
    wave = ef.find_wave(mckean(0.25))
    z, rise, fall = wave.profile.z.values - wave.switches[0], math.sqrt(3), -1 / math.sqrt(3)
    exact = np.where(z < 0, np.exp(rise * z.clip(max=0)) / 4, 1 - 0.75 * np.exp(fall * z.clip(min=0)))
    assert np.abs(wave.profile.u - exact).max() < 1e-9


def test_infection_is_zero_beyond_a_free_boundary_and_rises_as_a_parabola():
    wave = ef.find_wave(ef.load("constant-treatment-sir"))
    z, infected = wave.profile.z.values - wave.switches[0], wave.profile.I.values
    near = np.flatnonzero(z > 1e-3)[0]
    assert infected[z <= 0].max() < 1e-12
    assert infected[near] == pytest.approx(0.02 * z[near] ** 2 / 2, rel=0.2 * z[near])


def test_immobile_hosts_keep_their_first_integral():
    profile = ef.find_wave(ef.load("closed-sir"), speed=3).profile
    np.testing.assert_allclose(np.log(profile.S / 1e6), -2.5e-6 * profile.R, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "options", "highest", "monotone"),
    [
        (treatment(), {"speed": 0.9899}, 115.35162, False),
        (THREE_STATES, {"speed": 0.1277} | BETWEEN, 11.3942574, True),
        (ef.load("relapse-seir"), {"speed": 0.08}, 0.3393752, True),
        (ef.load("relapse-seir").with_parameters(d1=0.04), {"speed": 0.08}, 0.3504203, False),
    ],
    ids=range(4),
)
def test_humps_against_extrapolated_finite_differences(model, options, highest, monotone):
    wave = ef.find_wave(model, **options)
    assert (wave.max["I"], wave.monotone["I"], wave.positive) == (pytest.approx(highest, rel=3e-7), monotone, True)
    assert bool(wave.humps["I"]) != monotone


@pytest.mark.parametrize(
    ("model", "speed", "oscillates"),
    [(treatment(), 0.1099, True), (treatment(), 0.6898, True), (treatment(r=0.1, k=0.2), 0.4834, False)],
    ids=range(3),
)
def test_below_the_minimal_speed_the_wave_is_not_positive(model, speed, oscillates):
    wave = ef.find_wave(model, speed=speed)
    assert (wave.positive, wave.tails["ahead"]["oscillates"]) == (False, oscillates)


def test_without_linear_growth_a_faster_wave_has_an_algebraic_tail():
    wave = ef.find_wave(scalar("u^2*(1 - u)"), speed=1.5)
    assert (wave.positive, wave.tails["ahead"]) == (True, None)
    assert float((wave.profile.u * wave.profile.z)[0]) == pytest.approx(-1.5, rel=0.01)


def test_a_slow_wave_between_endemic_states_oscillates_and_then_ends():
    wave = ef.find_wave(THREE_STATES, speed=0.04, **BETWEEN)
    assert (wave.positive, wave.min["I"]) == (True, pytest.approx(10.08306, rel=1e-6))
    with pytest.raises(ef.ConvergenceError, match=r"to about 0\.028"):
        ef.find_wave(THREE_STATES, speed=0.0176, **BETWEEN)


@pytest.mark.parametrize(
    ("ahead", "behind", "speed"), [(0.25, 1, 1.25), (1, 0.25, -1.25), (1, 0, -0.5), (0.25, 0, math.sqrt(1.5))]
)
def test_any_two_equilibria_in_either_order(ahead, behind, speed):
    wave = ef.find_wave(nagumo(0.25), ahead={"u": ahead}, behind={"u": behind})
    assert wave.speed == pytest.approx(speed / math.sqrt(2))
    assert wave.profile.u.values[[0, -1]] == pytest.approx([ahead, behind], abs=1e-5)


@pytest.mark.parametrize("a", [0.1, 0.3, 0.33, 0.34])
def test_a_front_into_an_endemic_saddle_turns_from_pushed_to_pulled(a):
    wave = ef.find_wave(nagumo(a), ahead={"u": a}, behind={"u": 1})
    exact = (1 + a) / math.sqrt(2) if a < 1 / 3 else 2 * math.sqrt(a * (1 - a))
    assert abs(wave.speed - exact) <= wave.speed_error < 1e-6 * exact


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"speed": 1}, "only one speed, 0.35355"),
        ({"speed": math.nan}, "finite"),
        ({"ahead": {"v": 1}}, "no compartment 'v'"),
        ({"ahead": {"u": 0.9}, "behind": {"u": 1}}, "both pick"),
    ],
)
def test_impossible_requests_are_refused(options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.find_wave(nagumo(0.25), **options)


def test_the_initial_value_problem_of_constant_removal():
    model = ef.load("constant-treatment-sir").with_parameters(A=0.916, m=0.11)
    orbit = ef.shoot_wave(model, speed=-0.6, start={"I": 0}, until=100)
    assert orbit.final == pytest.approx({"S": 163.64894, "I": 0.875033}, rel=1e-6)
    assert (orbit.max["I"], orbit.peak_at["I"]) == (pytest.approx(3.161759), pytest.approx(40.157, abs=1e-3))


def test_the_initial_value_problem_locates_a_switch():
    start = {"start": {"u": 0.01}, "slopes": {"u": 0.01 * math.sqrt(3)}}
    orbit = ef.shoot_wave(mckean(0.25), speed=2 / math.sqrt(3), until=4, **start)
    crossing = math.log(25) / math.sqrt(3)
    assert orbit.switches == pytest.approx([crossing], rel=1e-10)
    assert orbit.final["u"] == pytest.approx(1 - 0.75 * math.exp((crossing - 4) / math.sqrt(3)), rel=1e-9)


def test_the_initial_value_problem_with_a_delay():
    orbit = ef.shoot_wave(scalar("u(t - 1)", diffusion=0), speed=2, start={"u": 1}, until=4)
    assert orbit.final["u"] == pytest.approx(3.5, rel=1e-10)


def test_a_profile_is_saved_in_full_and_drawn(tmp_path):
    model = ef.Model({"z": "z*(1 - z)"}, diffusion={"z": 1})
    front = ef.find_front(model)
    for name in ("wave.csv", "wave.nc"):
        ef.save_profile(front.profile, tmp_path / name)
    header, *rows = csv.reader((tmp_path / "wave.csv").read_text().splitlines())
    assert (header, [float(row[1]) for row in rows]) == (["z_", "z"], front.profile["z"].values.tolist())
    assert xr.load_dataset(tmp_path / "wave.nc").identical(front.profile)
    axes = matplotlib.figure.Figure().subplots()
    assert front.plot(axes) is axes
    assert axes.lines[0].get_ydata().max() == pytest.approx(1, abs=1e-5)

"""Extinction, arrival times, spacing, snapshots and scenarios on a line."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import epifront as ef
from epifront.simulation.final_state import final_state

FISHER = ef.load("fisher-kpp")
GROWTH = ef.Model(parameters={"r": 1, "D": 1}, equations={"u": "r*u"}, diffusion={"u": "D"}, infected=["u"])
BUMP = {"u": "exp(-x^2/4)"}


def growing_bump(x, t):
    return np.exp(t - x**2 / (4 * (1 + t))) / np.sqrt(1 + t)


def arrival_of_bump(x, level):
    return brentq(lambda t: growing_bump(x, t) - level, 0, 50)


def speed_with_extinction(threshold):
    """By shooting from the endemic state, with the rate that the manual gives."""

    def rate(u):
        s = np.clip((u - threshold) / (threshold / 2), -1, 1)
        alive = 0.5 + s * (15 - 10 * s**2 + 3 * s**4) / 16
        return alive * u * (1 - u) - (1 - alive) * u

    def miss(c):
        def steepness(u, p):
            return -c - rate(u) / p

        start = -1e-6 * (math.sqrt(c**2 + 4) - c) / 2
        slope = solve_ivp(steepness, [1 - 1e-6, threshold / 2], [start], rtol=1e-9, atol=1e-14).y[0, -1]
        return slope / (threshold / 2) + (c + math.sqrt(c**2 + 4)) / 2

    return brentq(miss, 1, 1.99, xtol=1e-7)


def test_extinction_slows_a_front_to_the_speed_of_its_travelling_wave():
    run = ef.simulate(FISHER, extinction=1e-3)
    assert abs(run.front_speed - speed_with_extinction(1e-3)) < run.front_speed_error < 4e-3


def test_infection_below_the_threshold_fades():
    run = ef.simulate(FISHER, size=10, until=2, initial={"u": 1e-4}, extinction=1e-3, tolerance=1e-6)
    assert run.u[-1].values == pytest.approx(1e-4 * math.exp(-2), rel=1e-5)


@pytest.mark.parametrize("size", [None, 60])
def test_arrival_times_and_peaks_are_those_of_the_closed_form(size):
    run = ef.simulate(GROWTH, size=size, until=4, initial=BUMP, arrival=2)
    reached = run.arrival_time.dropna("x")
    errors = np.abs(reached.values - [arrival_of_bump(x, 2) for x in reached.x.values])
    assert np.quantile(errors, 0.95) < run.arrival_error < 0.01 and json.loads(run.trusted)["arrival_times"]
    assert reached.x[-1] == -reached.x[0] and growing_bump(reached.x[-1] + run.spacing, 4) < 2
    assert run.peak.values == pytest.approx(growing_bump(run.x.values, 4), abs=0.03)


def test_a_given_spacing_is_kept_and_its_error_is_true():
    for options in ({"size": 60, "spacing": 0.75}, {"size": 60, "spacing": 0.1}, {"spacing": 0.2}):
        run = ef.simulate(GROWTH, until=2, initial=BUMP, **options)
        exact = growing_bump(run.x, run.t)
        assert np.diff(run.x) == pytest.approx(options["spacing"])
        assert (abs(run.u - exact).max("x") / exact.max("x")).max() < run.field_error < options["spacing"] ** 4 / 5


@pytest.mark.parametrize("count", [1, 7, 130])
def test_snapshots_are_as_many_as_asked(count):
    run = ef.simulate(GROWTH, until=2, initial=BUMP, snapshots=count)
    assert run.t.values == pytest.approx(np.linspace(0, 2, count + 1))
    assert abs(run.u - growing_bump(run.x, run.t)).max() < 5e-3


def test_few_snapshots_still_give_the_speed():
    run = ef.simulate(FISHER, snapshots=3)
    assert run.t.values == pytest.approx(np.linspace(0, run.t.values[-1], 4))
    assert abs(run.front_speed - 2) < run.front_speed_error < 2e-3


def test_a_parameter_that_varies_with_place_traps_the_ground_state():
    scenario = {"size": 16, "until": 2, "parameters": {"r": "2 - x^2"}, "initial": {"u": "exp(-x^2/2)"}}
    run = ef.simulate(GROWTH, scenario=scenario, tolerance=1e-5)
    assert abs(run.u - np.exp(run.t - run.x**2 / 2)).max() < 1e-5 * math.exp(2)


def test_hosts_and_the_past_follow_a_varying_parameter():
    model = ef.Model(
        parameters={"K": 1}, equations={"S": "S*(1 - S/K)", "I": "I(t - 1)"}, diffusion={"I": 0}, infected=["I"]
    )
    scenario = {
        "size": 10,
        "until": 1,
        "parameters": {"K": "2 + sin(x)"},
        "initial": {"I": "K"},
        "history": {"I": "3*K"},
    }
    run = ef.simulate(model, scenario=scenario)
    assert run.S[-1].values == pytest.approx(2 + np.sin(run.x.values))
    assert run.I[-1].values == pytest.approx(4 * (2 + np.sin(run.x.values)))


@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_events_change_the_total_by_what_they_should(boundary):
    scenario = {
        "size": 40,
        "until": 3,
        "parameters": {"r": 0},
        "introductions": [
            {"at": -5, "radius": 2, "densities": {"u": 3}},
            {"at": [8], "radius": 1, "start": 2.5, "densities": {"u": 1}},
        ],
        "interventions": [
            {"interval": [-5, 99], "start": 0.5, "densities": {"u": "0.2*u"}},
            {"interval": [-20, 20], "start": 1, "end": 2, "parameters": {"r": 0.7}},
        ],
    }
    run, unit = (
        ef.simulate(GROWTH, scenario=scenario, boundary=boundary, tolerance=1e-3),
        quad(lambda s: (1 - s**4) ** 3, -1, 1)[0],
    )
    assert final_state(run)["total"]["u"] == pytest.approx(unit * (6 * 0.6 * math.exp(0.7) + 1), rel=1e-3)


def test_a_belt_delays_a_front_and_with_extinction_stops_it():
    belt = {"interval": [0, 15], "parameters": {"r": -1}}
    scenario = {"size": 80, "until": 45, "introductions": [{"at": -25}], "interventions": [belt], "places": {"far": 30}}
    leaky, tight = (ef.simulate(FISHER, scenario=scenario, extinction=level) for level in (None, 1e-4))
    assert 25 < json.loads(leaky.places)[0]["arrival"] < 45 and "no extinction threshold" in leaky.warnings
    assert json.loads(tight.places)[0]["arrival"] is None


def test_the_command_dates_arrivals_at_places(command, tmp_path):
    (tmp_path / "m.toml").write_text(GROWTH.to_toml())
    (tmp_path / "s.toml").write_text(
        'model = "m.toml"\nsize = 60\nuntil = 4\n[initial]\nu = "exp(-x^2/4)"\n[places]\nmill = -5.3\nabroad = 31\n'
    )
    words = ["simulate", "s.toml", "--arrival", "2", "--snapshots", "4", "--spacing", "0.1"]
    record = json.loads(command(*words, "--json", "-o", "run.nc", "-o", "places.csv").stdout)
    mill, abroad = record["places"]
    assert abs(mill["arrival"] - arrival_of_bump(5.3, 2)) < mill["arrival_error"] < 0.01
    assert abroad["arrival"] is None and "abroad is off the line" in " ".join(record["warnings"])
    assert (tmp_path / "places.csv").read_text(encoding="utf-8-sig").startswith("place,x,arrival,arrival_error")
    run = ef.open_run(tmp_path / "run.nc")
    assert run.sizes["t"] == 5 and run.arrival_time.dims == ("x",) and run.epifront.plot().has_data()
    assert "mill" in command(*words).stdout


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"habitat": "land"}, "habitat.*a line has no map"),
        ({"parameters": {"r": "y"}}, "has no y"),
        ({"introductions": [{"at": [1, 2]}]}, "one number"),
        ({"introductions": [{"at": 11}]}, "off the line. Give an x from -10 to 10"),
        ({"interventions": [{"polygon": [[0, 0], [1, 0], [1, 1]], "parameters": {"r": 0}}]}, "polygon.*give interval"),
        ({"interventions": [{"interval": [3, 1], "parameters": {"r": 0}}]}, "covers nothing"),
        ({"size": [9, 9], "interventions": [{"interval": [1, 3], "parameters": {"r": 0}}]}, "is for a line"),
        ({"size": None, "places": {"a": 1}}, "needs a size"),
        ({"spacing": 1e-9}, "wider `spacing`"),
        ({"spacing": 1e-4, "snapshots": 10_000}, "fewer `snapshots`"),
    ],
)
def test_what_a_line_cannot_take_is_refused_by_name(scenario, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(GROWTH, scenario={"size": 20} | scenario)

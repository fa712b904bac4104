"""Fits of models with seasons, patches or generations, to records from a small simulation of our own."""

import datetime as dt
import math
from functools import cache

import numpy as np
import pytest

import epifront as ef
from epifront.errors import InputError
from epifront.observations.fitting.front_path import front_path, time_of_radius
from epifront.observations.fitting.periods import LateStart

UNITS = {"length": "km", "time": "day"}
TRUTH = {"beta": 0.05, "season": 0.6, "D": 1.0}
NEW_YEAR, FIRST_DAY = dt.date(2006, 1, 1), 130


def seasonal(**values):
    """Transmission peaks in mid-July, and infection declines through the winter."""
    equations = {"I": "beta*(1 + season*cos(2*pi*(t - 195)/365))*I*(1 - I) - 0.03*I"}
    return ef.Model(equations, parameters=TRUTH | values, diffusion={"I": "D"}, period={"t": 365}, units=UNITS)


@cache
def arrival_days():
    """By distance, from explicit steps on rings. The start is not the one that a fit assumes."""
    width, step = 1.0, 0.125
    edges = np.arange(0, 480 + width, width)
    radii = (edges[:-1] + edges[1:]) / 2
    density, days, flux = 0.3 * (radii < 12), np.full(len(radii), np.nan), np.zeros(len(edges))

    def rates(t, density):
        flux[1:-1] = TRUTH["D"] * edges[1:-1] * np.diff(density) / width
        beta = TRUTH["beta"] * (1 + TRUTH["season"] * math.cos(2 * math.pi * (t - 195) / 365))
        return np.diff(flux) / (radii * width) + beta * density * (1 - density) - 0.03 * density

    for t in np.arange(FIRST_DAY, FIRST_DAY + 4 * 365, step):
        days[np.isnan(days) & (density >= 0.004)] = t
        density = density + step * rates(t + step / 2, density + step / 2 * rates(t, density))
    return radii, days


def records(seed=0, count=150, reach=290, in_time=8.0, in_distance=5.0):
    random, (radii, days) = np.random.default_rng(seed), arrival_days()
    distances, angles = random.uniform(25, reach, count), random.uniform(0, 2 * np.pi, count)
    reached = days[np.searchsorted(radii, distances + random.normal(0, in_distance, count) - 0.5)]
    dates = [NEW_YEAR + dt.timedelta(round(day)) for day in reached + random.normal(0, in_time, count)]
    return {
        "x (km)": 40 + distances * np.sin(angles),
        "y (km)": distances * np.cos(angles) - 25,
        "date": list(map(str, dates)),
    }


def covers(found, name, truth, within):
    low, high = found.estimates[name].interval
    assert truth * (1 - within) < low < truth < high < truth * (1 + within)


@pytest.mark.slow
def test_the_strength_of_the_seasons_is_found_from_the_spurts_alone():
    """One equation has the same mean speed whatever its seasons."""
    asked = {"x (km)": np.arange(80.0, 200.0), "y (km)": np.full(120, -25.0)}
    known = {"start": "2006-05-11", "initial": {"I": "0.3*step(12 - abs(x))"}, "arrival": 0.004}
    found = ef.fit(seasonal(season=0.45), records(count=80, reach=170), free="season", predict=asked, **known)
    covers(found, "season", TRUTH["season"], 0.25)
    assert "t is 0 on 1 January 2006" in " ".join(found.notes)
    days = np.array([(dt.date.fromisoformat(row["arrival"]) - NEW_YEAR).days for row in found.predictions])
    assert np.median(np.abs(days - np.interp(asked["x (km)"] - 40, *arrival_days()))) < 6
    in_winter = np.abs((days + 167) % 365 - 182) < 365 / 8
    assert in_winter.mean() < 0.1
    assert found.errors["model"]["held_out"] < 0.4 * found.errors["plane"]["held_out"]


@pytest.mark.slow
def test_transmission_and_seasons_are_found_together_from_decimal_years():
    table = records(1)
    days = [(dt.date.fromisoformat(date) - NEW_YEAR).days for date in table.pop("date")]
    found = ef.fit(
        seasonal(season=0.35, beta=0.06), table | {"year": 2006 + np.divide(days, 365.25)}, free="season,beta"
    )
    covers(found, "season", TRUTH["season"], 0.2)
    covers(found, "beta", TRUTH["beta"], 0.05)


@pytest.mark.slow
def test_a_wind_is_found_through_the_seasons():
    spacing, step, wind, random = 2.0, 0.5, 0.08, np.random.default_rng(0)
    x, y = np.meshgrid(np.arange(-160, 260, spacing), np.arange(-210, 210, spacing), indexing="ij")
    density, days = 0.3 * (np.hypot(x, y) < 12), np.full(x.shape, np.nan)

    def rates(t, u):
        west, east, south, north = (np.roll(u, way, axis) for axis in (0, 1) for way in (1, -1))
        beta = TRUTH["beta"] * (1 + TRUTH["season"] * math.cos(2 * math.pi * (t - 195) / 365))
        moved = (west + east + south + north - 4 * u) / spacing**2 - wind * (east - west) / (2 * spacing)
        return moved + beta * u * (1 - u) - 0.03 * u

    for t in np.arange(FIRST_DAY, 680, step):
        days[np.isnan(days) & (density >= 0.004)] = t
        density = density + step * rates(t + step / 2, density + step / 2 * rates(t, density))
    chosen = random.choice(np.flatnonzero(days > FIRST_DAY + 10), 120)
    dates = [str(NEW_YEAR + dt.timedelta(round(day))) for day in days.flat[chosen] + random.normal(0, 10, 120)]
    calm = seasonal()
    model = ef.Model(
        calm.equations, parameters=TRUTH | {"w": 0}, diffusion=calm.diffusion, velocity={"I": "w"}, units=UNITS
    )
    covers(ef.fit(model, {"x (km)": x.flat[chosen], "y (km)": y.flat[chosen], "date": dates}, free="w"), "w", wind, 0.3)


def test_a_late_start_moves_the_seasons_and_not_the_delays():
    model = ef.Model(
        {"I": "b(t - 2)*I(t - 2)*(1 - I) - I"},
        definitions={"b": "2 + cos(2*pi*t/start_of_run)"},
        parameters={"start_of_run": 10},
        diffusion={"I": "1 + step(sin(2*pi*t/start_of_run))"},
    )
    late = LateStart(model).at(model, 3.0)
    assert ef.linear_speed(late).speed == pytest.approx(ef.linear_speed(model).speed, rel=1e-7)
    own, moved = (
        np.array(ef.analyze(one).equilibria[-1].course["I"]) for one in (model, LateStart(model).at(model, 2.5))
    )
    assert moved[:-12] == pytest.approx(own[12:], rel=1e-5)


def test_no_place_is_reached_while_the_front_retreats():
    times, radii = np.arange(0, 30, 0.05), np.arange(0, 60, 0.1)
    infection = np.exp(-np.subtract.outer(radii, 5 + times + 2 * np.sin(times)).T.clip(-5, 25))
    reached = time_of_radius(*front_path(times, radii, infection, 1.0), 1.0)(np.linspace(6, 30, 20_000))
    assert np.mean(1 + 2 * np.cos(reached) < 0) < 1e-3


def line(speed, length, whole=False):
    distances = np.linspace(0.1 * length, length, 60)
    times = distances / speed + np.random.default_rng(0).normal(0, 0.003 * length / speed, 60)
    return {"distance (km)": distances, "time (years)": np.ceil(times) if whole else times}


def test_generations_and_patches_are_fitted_by_their_mean_speed():
    yearly = {"length": "km", "time": "year"}
    model = ef.Model(next={"u": "J(2*u/(1 + u))"}, kernels={"J": "gaussian(sd)"}, parameters={"sd": 1}, units=yearly)
    table = line(3 * math.sqrt(2 * math.log(2)), 400, whole=True)
    covers(ef.fit(model, table, free="sd", method="speed"), "sd", 3, 0.15)
    with pytest.raises(InputError, match=r"generations.*method=.speed"):
        ef.fit(model, table, free="sd")
    strips = ef.load("habitat-strips")
    table = line(ef.linear_speed(strips.with_parameters(width=4.5)).speed, 800)
    covers(ef.fit(strips, table, free="width", method="speed"), "width", 4.5, 0.1)
    with pytest.raises(InputError, match="patches"):
        ef.fit(strips, table, free="width")


def test_records_that_cannot_show_what_is_fitted_are_refused():
    table = records()
    years = {"year": [int(date[:4]) for date in table["date"]]}
    with pytest.raises(InputError, match="too coarse"):
        ef.fit(seasonal(), {name: table[name] for name in ("x (km)", "y (km)")} | years, free="beta")
    with pytest.raises(InputError, match="no mean speed"):
        ef.fit(seasonal(), records(reach=60, in_distance=0), free="beta", method="speed")
    with pytest.raises(InputError, match="does not repeat"):
        ef.fit(ef.Model({"I": "r*t*I*(1 - I)"}, parameters={"r": 1}, diffusion={"I": 1}), table, free="r")


def test_a_mean_speed_over_few_seasons_is_in_doubt():
    found = ef.fit(seasonal(beta=0.07), records(), free="beta", method="speed")
    covers(found, "beta", TRUTH["beta"], 0.7)
    assert any("periods of the seasons" in warning for warning in found.warnings)

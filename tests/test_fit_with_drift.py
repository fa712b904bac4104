"""Fits and observations of outbreaks that a wind carries, or that crowding drives."""

import json
import math

import numpy as np
import pytest
import synthetic
from synthetic import LEVEL, MODEL, ORIGIN, START, UNITS

import epifront as ef

pytestmark = pytest.mark.slow

WIND = np.array([-1.2, 1.6])


def windy(velocity=("wx", "wy"), **values):
    parameters = dict(MODEL.parameters) | (values or {"wx": 0, "wy": 0})
    return ef.Model(
        MODEL.equations, parameters=parameters, diffusion=MODEL.diffusion, velocity={"u": velocity}, units=MODEL.units
    )


def blown(wind, noise=0.3, count=80, seed=0):
    """Places on the rim of an outbreak in calm air, moved with the wind. Only an advancing rim is a first arrival."""
    random = np.random.default_rng(seed)
    angles, radii = random.uniform(0, 2 * np.pi, 3 * count), random.uniform(25, 140, 3 * count)
    normals = np.column_stack([np.sin(angles), np.cos(angles)])
    times = synthetic.true_arrivals()(ORIGIN + radii[:, None] * normals)
    kept = np.flatnonzero(normals @ wind > -3)[:count]
    points = ORIGIN + radii[:, None] * normals + np.outer(times - START, wind)
    return synthetic.table(points[kept], times[kept] + random.normal(0, noise, len(kept)))


def recovers(found, within, **truths):
    for name, truth in truths.items():
        low, high = found.estimates[name].interval
        assert low <= truth <= high and high - low < within * abs(truth), name


def test_the_outline_gives_the_wind_and_the_diffusion_rate():
    found = ef.fit(windy(wx=1, wy=-1).with_parameters(D=1), blown(WIND), free="D,wx,wy", method="speed", **UNITS)
    recovers(found, 0.4, D=8, wx=WIND[0], wy=WIND[1])
    assert found.converged and not found.warnings and abs(found.bearing - 323) < 4
    assert found.speed.interval[0] < 6 < found.speed.interval[1]
    assert found.opposite_speed.interval[0] < 2 < found.opposite_speed.interval[1]
    assert found.model == windy().with_parameters(found.model.parameters)


def test_simulated_arrivals_give_them_more_closely():
    found = ef.fit(windy(), blown(WIND), free="D,wx,wy", initial={"u": "exp(-x^2/50)"}, arrival=LEVEL, **UNITS)
    recovers(found, 0.15, D=8, wx=WIND[0], wy=WIND[1])
    assert found.start.interval[0] < START < found.start.interval[1]
    assert np.linalg.norm(list(found.origin.values()) - ORIGIN) < found.origin_margin < 3


def test_a_wind_that_carries_only_the_spores():
    model = ef.Model(
        {"I": "3*P*(1 - I) - I", "P": "2*I - 2*P"},
        infected="I,P",
        parameters={"D": 1, "wx": 0.8, "wy": -0.5},
        diffusion={"P": "D"},
        velocity={"P": ["wx", "wy"]},
    )
    seed, random = {"I": "0.5*exp(-(x^2 + y^2)/4)"}, np.random.default_rng(0)
    run = ef.simulate(model, size=(70, 70), until=25, initial=seed, arrival=0.01, spacing=0.2, snapshots=1)
    points = random.uniform([-12, -22], [25, 13], (70, 2))
    times = [float(run["arrival_time"].interp(x=x, y=y)) for x, y in points] + random.normal(0, 0.2, 70)
    first, table = model.with_parameters(D=2, wx=0, wy=0), synthetic.table(points, times)
    for options in ({"method": "speed"}, {"initial": seed, "arrival": 0.01}):
        recovers(ef.fit(first, table, free="D,wx,wy", same_units=True, **options), 0.8, D=1, wx=0.8, wy=-0.5)


def test_a_wind_by_its_size_and_angle_washes_the_outbreak_past_some_places():
    model = windy(["w*sin(angle*pi/180)", "w*cos(angle*pi/180)"], w=1, angle=0)
    places = {"x": [300.0, -200.0], "y": [300.0, -100.0]}
    found = ef.fit(model, blown(np.array([4.8, 3.6])), free="D,w,angle", method="speed", predict=places, **UNITS)
    recovers(found, 0.5, D=8, w=6, angle=53.13)
    assert [row["arrival"] is None for row in found.predictions] == [False, True]


def test_a_straight_front_is_matched_along_its_bearing(command, tmp_path):
    points = synthetic.places(np.random.default_rng(0), 60)
    table = synthetic.table(points, -points[:, 0] / 5 + np.random.default_rng(1).normal(0, 0.3, 60))
    found, plane = ef.fit(windy(), table, free="wx", method="speed", **UNITS), ef.observe(table).plane
    assert found.bearing == plane.bearing
    assert 4 + found.estimates["wx"].value * math.sin(math.radians(plane.bearing)) == pytest.approx(plane.speed)
    recovers(found, 0.3, wx=-1)
    (tmp_path / "m.toml").write_text(windy().to_toml())
    rows = (f"{x},{y},{t}\n" for x, y, t in zip(*table.values(), strict=True))
    (tmp_path / "t.csv").write_text("x,y,t\n" + "".join(rows))
    arguments = "fit", "m.toml", "t.csv", "--free", "wx", "--same-units", "--bearing", "90"
    assert "Add --method speed" in command(*arguments).stderr
    wrong = json.loads(command(*arguments, "--method", "speed", "--json").stdout)
    assert wrong["estimates"]["wx"]["value"] == pytest.approx(plane.speed - 4)
    assert "heads along the bearing 270" in wrong["warnings"][0]


def test_distances_alone_cannot_show_a_wind():
    table = {"distance": np.arange(20.0), "t": np.arange(20) / 4 + np.random.default_rng(0).normal(0, 0.1, 20)}
    with pytest.raises(ef.InputError, match=r"\[velocity\].*`bearing`"):
        ef.fit(windy(), table, free="wx", **UNITS)


def test_crowding_is_fitted_to_a_speed():
    model = ef.Model({"u": "u*(1 - u)"}, parameters={"k": 1}, diffusion={"u": "1 + k*u"})
    points = synthetic.places(np.random.default_rng(0), 60)
    table = synthetic.table(points, points[:, 0] / 3 + np.random.default_rng(1).normal(0, 0.3, 60))
    found = ef.fit(model, table, free="k", method="speed", same_units=True)
    k = found.estimates["k"].value
    assert (k / 2) ** 0.5 + (2 / k) ** 0.5 == pytest.approx(found.speed.value, rel=1e-6)


def test_cross_diffusion_is_fitted_from_zero():
    model = ef.Model(
        {"S": "0.2*(1 - S) - 2*S*I", "I": "2*S*I - I"},
        infected="I",
        parameters={"chi": 0},
        diffusion={"I": 1, "S": 0.5},
        cross_diffusion={"I.S": "chi*I"},
    )
    points, speed = synthetic.places(np.random.default_rng(0), 60), ef.find_front(model.with_parameters(chi=-12)).speed
    table = synthetic.table(points, points[:, 0] / speed + np.random.default_rng(1).normal(0, 0.3, 60))
    recovers(ef.fit(model, table, free="chi", method="speed", same_units=True), 0.3, chi=-12)


def test_observe_says_when_an_outbreak_is_lopsided():
    assert "fastest along the bearing 32" in ef.observe(blown(WIND)).warnings[-1]
    assert "fastest" not in " ".join(ef.observe(blown(0 * WIND)).warnings)

import csv
import json

import numpy as np
import pytest
import synthetic
from models import scalar
from synthetic import LEVEL, MODEL, ORIGIN, SEED, START, UNITS

import epifront as ef

RANDOM = np.random.default_rng(0)
POINTS = synthetic.places(RANDOM, 60)
STRAIGHT = synthetic.table(POINTS, POINTS @ [0.15, 0.2] + RANDOM.normal(0, 1, 60))


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def test_a_speed_fixes_one_parameter_in_the_models_own_units():
    plane = ef.observe(STRAIGHT).plane
    found = ef.fit(MODEL, STRAIGHT, free="D", method="speed", length_unit="m", time_unit="days")
    exact = [(speed * 30.4375 / 1000) ** 2 / 2 for speed in (plane.speed, *plane.speed_interval)]
    assert (found.estimates["D"].value, *found.estimates["D"].interval) == pytest.approx(exact, rel=1e-6)
    assert found.errors["model"] == pytest.approx(found.errors["plane"], rel=0.01)


def test_a_speed_cannot_tell_diffusion_from_growth():
    found = ef.fit(MODEL, STRAIGHT, free="D,r", method="speed", **UNITS)
    (product,) = found.combinations
    assert product.powers == {"D": 1, "r": 1} and holds(product, 4) and "cannot tell D and r apart" in found.warnings[0]
    assert found.errors["model"]["held_out"] > found.errors["model"]["fitted"]
    assert found.estimates["D"].interval is None


def test_the_speed_of_a_bistable_front_is_matched_too():
    model = scalar("u*(1 - u)*(u - a)", 100, a=0.6)
    found = ef.fit(model, STRAIGHT, free="a", method="speed", same_units=True)
    assert 200**0.5 * (0.5 - found.model.parameters["a"]) == pytest.approx(found.speed.value, rel=1e-6)


@pytest.fixture(scope="module")
def truth():
    return synthetic.true_arrivals()


@pytest.mark.slow
def test_precise_arrivals_give_both_parameters_the_origin_and_the_start(truth):
    table = synthetic.table(POINTS, truth(POINTS) + np.random.default_rng(1).normal(0, 0.02, 60))
    found = ef.fit(MODEL.with_parameters(D=20, r=0.3), table, free="D,r", initial=SEED, arrival=LEVEL, **UNITS)
    assert holds(found.estimates["D"], 8) and holds(found.estimates["r"], 0.5) and holds(found.start, START)
    assert found.estimates["D"].value == pytest.approx(8, rel=0.1)
    assert np.linalg.norm(list(found.origin.values()) - ORIGIN) < found.origin_margin < 0.2
    assert found.errors["model"]["held_out"] < 0.05 < 1 < found.errors["plane"]["held_out"]


def test_the_command_writes_the_model_and_predicts(command, tmp_path, truth):
    times = truth(POINTS) + np.random.default_rng(2).normal(0, 1, 60)
    dates = np.datetime64("2020-01-01") + (times * 30.4375).astype(int)
    rows = (f"{x * 1000:.0f},{y * 1000:.0f},{date}\n" for (x, y), date in zip(POINTS, dates, strict=True))
    (tmp_path / "cases.csv").write_text("x (m),y (m),date\n" + "".join(rows))
    (tmp_path / "new.csv").write_text("name,x (km),y (km)\n@far,160,40\nlost,,\n")
    (tmp_path / "model.toml").write_text(MODEL.with_parameters(D=1).to_toml())
    options = ["--free", "D", "--origin", "30000,40000", "--predict", "new.csv", "--json"]
    done = command("fit", "model.toml", "cases.csv", *options, "-o", "fitted.toml", "-o", "new2.csv", "-o", "fit.svg")
    result = json.loads(done.stdout)
    assert ef.load(tmp_path / "fitted.toml").parameters["D"] == result["estimates"]["D"]["value"]
    assert result["estimates"]["D"]["value"] == pytest.approx(8, rel=0.15)
    far, lost = csv.DictReader((tmp_path / "new2.csv").open())
    due = np.datetime64("2020-01-01") + np.timedelta64(int(truth(np.array([[160, 40]]))[0] * 30.4375), "D")
    assert far["earliest"] < str(due) < far["latest"] and far["name"] == "'@far" and "empty" in lost["left_out"]


def test_on_a_map_the_way_round_a_bay_is_fitted():
    bay = [[-30, -20], [30, -20], [30, 20], [5, 20], [5, -8], [-5, -8], [-5, 20], [-30, 20]]
    scenario = {"size": [60, 40], "habitat": bay, "introductions": [{"at": [-20, 10], "radius": 6}]}
    model = MODEL.with_parameters(D=2)
    arrival = ef.simulate(model, scenario=scenario, until=60, spacing=0.6, arrival=0.01)["arrival_time"]
    points = np.random.default_rng(0).uniform([-28, -18], [28, 18], (70, 2))
    times = np.array([arrival.interp(x=x, y=y) for x, y in points])
    table = synthetic.table(points[np.isfinite(times)], times[np.isfinite(times)])
    found = ef.fit(model.with_parameters(D=5), table, free="D", scenario=scenario, start=0, **UNITS)
    assert holds(found.estimates["D"], 2) and found.estimates["D"].value == pytest.approx(2, rel=0.05)
    assert found.errors["model"]["held_out"] < 0.2 * found.errors["plane"]["held_out"]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (MODEL, {"free": "D"}, "unit of length is unknown.*`length_unit`"),
        (ef.load("fisher-kpp"), {"free": "D"} | UNITS, "model has no unit of length"),
        (MODEL, {"free": "D", "length_unit": "league", "time_unit": "day"}, "cannot be converted"),
        (MODEL, {"free": "d"} | UNITS, "Did you mean 'D'"),
        (MODEL.with_parameters(D=0), {"free": "D"} | UNITS, r"with_parameters\(D="),
        (MODEL.with_parameters(r=-1), {"free": "D"} | UNITS, "no front advances"),
        (MODEL, {"free": "D", "start": "2020-01-01"} | UNITS, "give a number"),
    ],
)
def test_a_wrong_fit_is_refused(model, options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.fit(model, STRAIGHT, **options)

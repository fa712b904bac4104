"""Fits of kernels and delays, and whether records favour long jumps over diffusion."""

import json
import math
import pickle

import long_jumps
import numpy as np
import pytest
import synthetic
from long_jumps import CASES, LEVEL, SEED
from outbreak_tables import write
from synthetic import UNITS

import epifront as ef
from epifront.present.observation_text import fit_text

pytestmark = pytest.mark.slow

POINTS = synthetic.places(RANDOM := np.random.default_rng(0), 60)
STRAIGHT = synthetic.table(POINTS, POINTS @ [0.15, 0.2] + RANDOM.normal(0, 1, 60))
QUICKLY = {"method": "speed", "same_units": True}


def dispersing(kernel, **parameters):
    return ef.Model({"u": "J(u) - u^2"}, parameters=parameters, kernels={"J": kernel})


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def test_a_speed_fixes_the_width_of_a_kernel():
    found, plane = ef.fit(dispersing("gaussian(b)", b=1), STRAIGHT, free="b", **QUICKLY), ef.observe(STRAIGHT).plane
    exact = np.divide([plane.speed, *plane.speed_interval], math.exp(0.5))
    assert (found.estimates["b"].value, *found.estimates["b"].interval) == pytest.approx(exact, rel=1e-6)


def test_a_speed_fixes_only_the_ratio_of_distance_to_generation_time():
    (ratio,) = ef.fit(ef.load("renewal"), STRAIGHT, free="sd,interval", **QUICKLY).combinations
    assert ratio.powers["sd"] == -ratio.powers["interval"]


def test_the_offset_of_a_kernel_may_start_at_zero_and_turn_negative():
    found = ef.fit(dispersing("exp(-(x - m)^2/18)", m=0), STRAIGHT, free="m", bearing=90, **QUICKLY)
    m, nu = found.estimates["m"].value, np.linspace(0.1, 1, 20001)
    assert m < 0 and (np.exp(m * nu + 4.5 * nu**2) / nu).min() == pytest.approx(found.speed.value, rel=1e-6)


def test_a_steady_speed_cannot_tell_jumps_from_diffusion(command, tmp_path):
    rows = np.column_stack(list(STRAIGHT.values()))
    table = write(tmp_path, ["x,y,t", *(",".join(map(str, row)) for row in rows)])
    options = "--method", "speed", "--same-units", "--free", "sd", "--json"
    found = json.loads(
        command("fit", "kendall", table, *options, "--against", "fisher-kpp", "--against-free", "D").stdout
    )
    assert found["comparison"]["favours"] is None and "steady speed" in found["comparison"]["reason"]
    assert found["comparison"]["estimates"]["D"]["value"] == pytest.approx(found["speed"]["value"] ** 2 / 4)


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        ("1/(1 + (x/b)^2)", {}, r"\[kernels\] J.*accelerates.*method=.arrivals"),
        ("neighbours(b)", {}, r"\[kernels\] J.*along a line"),
        ("exp(-(x - b)^2)", {}, "bearing=90 or 270"),
        ("gaussian(b)", {"against": "fisher-kpp"}, "`against_free`"),
        ("gaussian(b)", {"against_free": "D"}, "against=.FILE"),
        ("gaussian(b)", {"against": "fisher-kpp", "against_free": "b"}, "rival.*no parameter 'b'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_remedy(kernel, options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.fit(dispersing(kernel, b=1), STRAIGHT, free="b", **QUICKLY, **options)


@pytest.mark.parametrize(
    ("case", "start", "favours"),
    [("normal", {"b": 1}, None), ("fat tail", {"b": 1}, "model"), ("rare jumps", {"b": 15, "p": 0.01}, "model")],
)
def test_arrivals_give_the_kernel_and_favour_long_jumps_only_where_there_are_some(case, start, favours):
    model, table = CASES[case][0], long_jumps.records(case, 0)
    options = {"free": list(start), "against": "diffusion", "initial": SEED, "arrival": LEVEL}
    found = pickle.loads(pickle.dumps(ef.fit(model.with_parameters(start), table, **options, **UNITS)))
    assert all(holds(found.estimates[name], model.parameters[name]) for name in start)
    assert found.comparison.favours == favours and found.accelerating == (case == "fat tail")
    assert ("favour this model" if favours else "cannot tell") in str(fit_text(found))


def test_a_steady_front_favours_diffusion_over_a_fat_tail():
    found = ef.fit(CASES["fat tail"][0], long_jumps.records("normal", 1), free="b", against="diffusion", **UNITS)
    assert found.comparison.favours == "rival"


def test_a_kernel_is_fitted_on_a_map():
    """The introduction is not the true one, which on so small a map costs some percent."""
    points = np.random.default_rng(0).uniform(-30, 30, (60, 2))
    times = long_jumps.true_arrivals("normal")(points + synthetic.ORIGIN) + np.random.default_rng(1).normal(0, 0.3, 60)
    options = {"free": "b", "origin": (0, 0), "scenario": {"size": [80, 80], "spacing": 2}}
    found = ef.fit(CASES["normal"][0].with_parameters(b=2.6), synthetic.table(points, times), **options, **UNITS)
    assert found.estimates["b"].value == pytest.approx(3, rel=0.07)

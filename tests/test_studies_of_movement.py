"""Sensitivities, thresholds, bifurcations and sweeps with drift, crowding and cross diffusion, against closed forms."""

import csv
import json
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import epifront as ef

pytestmark = pytest.mark.slow

RIVER = ef.Model(
    {"u": "u*(r - u)"},
    parameters={"r": 1, "D": 1, "v": 3, "w": 0},
    diffusion={"u": "D"},
    velocity={"u": ["v", "w"]},
)
CROWDED = ef.Model({"u": "u*(1 - u)"}, parameters={"d": 0.2, "k": 1}, diffusion={"u": "d + k*u"})
BURGERS = ef.Model({"u": "u*(1 - u)"}, parameters={"b": 4}, diffusion={"u": 1}, velocity={"u": "b*u/2"})
CLOSED = ef.Model(
    {"S": "-2*S*I", "I": "2*S*I - I"},
    infected="I",
    parameters={"v": 3},
    disease_free={"S": 1},
    diffusion={"I": 1},
    velocity={"I": "v"},
)
MUTUAL = ef.Model(
    {"S": "1 - S - 2*S*I", "I": "2*S*I - I"},
    infected="I",
    parameters={"a": 1},
    diffusion={"S": 1, "I": 1},
    cross_diffusion={"S.I": "a*S", "I.S": "a*I"},
)


def has_slopes(found, **truths):
    for name, truth in truths.items():
        assert abs(found.derivative[name] - truth) <= found.derivative_error[name] + 1e-9 < 1e-3


@pytest.mark.parametrize(("v", "bearing"), [(3, 270), (-1, 90), (0, 30), (2, 270)])
def test_sensitivity_in_a_current(v, bearing):
    found, angle = ef.sensitivity(RIVER.with_parameters(v=v), bearing=bearing), math.radians(bearing)
    has_slopes(found, r=1, D=1, v=math.sin(angle), w=math.cos(angle))
    assert found.bearing == bearing and (found.elasticity["r"] is None) == (v == 2)


@pytest.mark.parametrize("d", [0, 0.005, 0.2])
def test_sensitivity_with_crowding(d):
    # The speed is sqrt(k/2) + d sqrt(2/k).
    has_slopes(ef.sensitivity(CROWDED.with_parameters(d=d)), d=2**0.5, k=(0.5 - d) / 2**0.5)


def test_sensitivity_of_a_front_pushed_by_drift_and_of_an_edge_with_no_wave():
    has_slopes(ef.sensitivity(BURGERS), b=0.5 - 2 / 16)
    has_slopes(ef.sensitivity(CLOSED, bearing=270), v=-1)
    deadly = ef.Model(
        {"S": "-b*S*I", "I": "b*S*I - I"},
        infected="I",
        parameters={"b": 2},
        disease_free={"S": 1},
        diffusion={"I": 1},
        velocity={"I": 3},
    )
    # The back of the pulse moves at -(3 + 2 sqrt(b - 1)), and so against its own linear speed.
    has_slopes(ef.sensitivity(deadly, bearing=270), b=-1)


@pytest.mark.parametrize(
    ("model", "vary", "where", "bearing", "truth", "kind"),
    [
        (RIVER, {"v": (-3, 1.1)}, "speed=0", 90, -2, "halt"),
        (RIVER, {"v": (0, 5)}, "speed=-1", 270, 3, "speed"),
        (RIVER.with_parameters(v=0.2), {"r": (-1, 1.05)}, "speed=0", 270, 0.01, "halt"),
        (RIVER, {"r": (-1, 1.05)}, "speed=1", 90, 0, "jump in speed"),
        (CLOSED, {"v": (0.5, 4)}, "speed=0", 270, 2, "jump in speed"),
        (BURGERS, {"b": (-1, 4)}, "pushed", 90, 2, "pulled to pushed"),
        (CROWDED, {"d": (0, 1.1)}, "pushed", 90, 0.5, "pulled to pushed"),
        (CROWDED.with_parameters(d=0), {"k": "1:4:4"}, "speed=1.1", 90, 2.42, "speed"),
    ],
)
def test_thresholds(model, vary, where, bearing, truth, kind):
    found = ef.threshold(model, vary=vary, where=where, bearing=bearing)
    assert abs(found.value - truth) <= found.error < 2e-4
    assert ([point.kind for point in found.crossings], found.bearing, found.notes) == ([kind], bearing, [])


def test_a_diagram_goes_on_where_the_edge_has_no_wave(tmp_path):
    found = ef.bifurcation(CLOSED, vary={"v": "0:3.5:6"}, fronts=True, bearing=270)
    values, speeds = (np.concatenate([getattr(front, key) for front in found.fronts]) for key in ("values", "speed"))
    # Past the wind that holds it still, the edge is the back of the pulse that moves at 2 + v.
    assert speeds == pytest.approx(np.where(values > 2, -2, 2) - values) and (min(values), max(values)) == (0, 3.5)
    ef.save_bifurcation(found, tmp_path / "rows.csv")
    assert (tmp_path / "rows.csv").read_text(encoding="utf-8-sig").splitlines()[1].endswith(",270.0")


def test_a_diagram_reaches_the_sharp_edge():
    (front,) = ef.bifurcation(CROWDED, vary={"d": "0:0.4:9"}, fronts=True).fronts
    assert front.values[0] == 0 and front.speed == pytest.approx((1 + 2 * np.array(front.values)) / 2**0.5)


def test_the_wind_that_halts_a_vector_is_that_which_outruns_its_own_diffusion():
    # A standing edge has growth zero, so the midges' D nu^2 - w nu must be minus the loss at which R0 would be 1.
    loss = brentq(lambda extra: 8 * 0.0125 * 0.1 / (0.05 * (0.25 + extra) * (0.15 + extra)) - 1, 0, 1)
    found = ef.threshold(ef.load("windborne-vector"), vary={"wx": (0, 4)}, where="speed=0", bearing=270)
    assert found.value == pytest.approx(2 * math.sqrt(2 * loss), rel=1e-9)


def test_a_flow_instability_is_found_whichever_way_the_water_runs():
    model = ef.Model(
        {"W": "a - W - W*n^2", "n": "W*n^2 - m*n"},
        infected="n",
        parameters={"a": 1.0, "m": 0.45, "v": 10},
        diffusion={"n": 1},
        velocity={"W": [0, "v"]},
    )
    n, k = (1 + (1 - 4 * 0.45**2) ** 0.5) / 0.9, np.linspace(0.01, 1, 4000)

    def growth(v):
        matrices = [[-1 - n * n - 1j * k * v, -0.9 + 0 * k], [n * n + 0 * k, 0.45 - k * k]]
        return np.linalg.eigvals(np.moveaxis(matrices, -1, 0)).real.max()

    (point,) = ef.threshold(model, vary={"v": (1, 60)}, where="unstable").crossings
    assert point.kind == "flow" and point.value == pytest.approx(brentq(growth, 1, 60), rel=1e-5)


def test_ill_posed_values_are_named_and_never_given_a_speed():
    # At the endemic state, S = I = 1/2, the diffusion matrix has the eigenvalue 1 - a/2.
    found = ef.bifurcation(MUTUAL, vary={"a": (0, 3)})
    assert "ill-posed for a from 2" in found.notes[0]
    points = ef.sweep(MUTUAL, vary={"a": [0, 0.5, 2.5]}, quantities="speed", workers=1)
    assert points.speed.values == pytest.approx([2, 2, math.nan], nan_ok=True)
    assert "ill-posed" in points.failure.values[2]
    falling = CROWDED.with_parameters(d=-1)
    linear = ef.sweep(falling, vary={"d": "-1:0.25:11"}, quantities="linear_speed", workers=1)
    assert ["ill-posed" in failure for failure in linear.failure.values] == [d < 0 for d in linear.d.values]


def test_many_linear_speeds_at_once_follow_the_bearing():
    found = ef.sweep(RIVER, vary={"v": "-5:5:21", "w": [-1, 0, 2]}, quantities="linear_speed", bearing=200, workers=1)
    truth = 2 + found.v * math.sin(math.radians(200)) + found.w * math.cos(math.radians(200))
    assert abs(found.linear_speed - truth).max(skipna=False) < 1e-12


def test_a_sweep_keeps_bearings_apart(command, tmp_path):
    (file := tmp_path / "river.toml").write_text(RIVER.to_toml())

    def swept(bearing):
        arguments = "--vary", "v=-3:3:4", "--bearing", str(bearing), "-o", str(tmp_path / "v.csv"), "--workers", "1"
        return json.loads(command("sweep", str(file), *arguments, "-o", str(tmp_path / "v.nc"), "--json").stdout)

    for bearing, sign, resumed in ((90, 1, 0), (270, -1, 0), (90, 1, 4)):
        found = swept(bearing)
        assert (found["bearing"], found["resumed"], ef.open_sweep(tmp_path / "v.nc").bearing) == (
            bearing,
            resumed,
            bearing,
        )
        for row in found["rows"]:
            assert (row["speed"], row["opposite_speed"]) == pytest.approx((2 + sign * row["v"], 2 - sign * row["v"]))
    with (tmp_path / "v.csv").open(encoding="utf-8-sig") as table:
        assert float(next(csv.DictReader(table))["bearing"]) == 90
    still = ef.Model(RIVER.equations, parameters=RIVER.parameters, diffusion=RIVER.diffusion)
    with pytest.raises(ef.InputError, match=r"\[velocity\] differs"):
        ef.sweep(still, vary={"v": "-3:3:4"}, store=tmp_path / "v.csv.store")


def test_a_swept_simulation_runs_along_the_bearing():
    found = ef.sweep(RIVER, vary={"v": [1]}, simulation={"size": 300, "until": 40}, bearing=270, workers=1)
    assert (found.simulated_speed.item(), found.opposite_simulated_speed.item()) == pytest.approx((1, 3), abs=0.03)
    with pytest.raises(ef.InputError, match="`bearing`"):
        ef.sweep(RIVER, vary={"v": [1]}, simulation={"size": (30, 30)}, bearing=270)


def test_workers_receive_the_bearing():
    found = ef.sweep(RIVER, vary={"v": [1, 3]}, quantities="speed", bearing=270, workers=2)
    assert found.speed.values == pytest.approx([1, -1])

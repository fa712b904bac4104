import csv
import json

import numpy as np
import pytest
from disguise import disguised
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import epifront as ef


def two_contacts(surplus=None):
    """Infection needs two contacts. With a `surplus`, single contacts also outweigh recovery by that much."""
    incidence = "S*I^2" if surplus is None else f"S*I*(I + k + {surplus})"
    equations = {"S": f"-{incidence}", "I": f"{incidence} - k*I"}
    return ef.Model(equations, infected=["I"], parameters={"k": 0.03}, diffusion={"I": 1}, disease_free={"S": 1})


def recovery_with_speed(speed, surplus=None):
    """By shooting along the steep tail. Behind the front, the mode that grows again must vanish."""

    def miss(k):
        single = 0 if surplus is None else k + surplus

        def rates(_, y):
            hosts, infected, rise = y
            incidence = hosts * infected * (infected + single)
            return -incidence / speed, rise, speed * rise - incidence + k * infected

        def escapes(_, y):
            return y[1] * (2 - y[1])

        escapes.terminal = True
        decay, start = (speed + np.sqrt(speed**2 + 4 * (k - single))) / 2, 1e-6
        tail = [1 - single * start / (speed * decay), start, decay * start]
        path = solve_ivp(rates, (0, 1000), tail, "DOP853", events=escapes, rtol=1e-11, atol=1e-17)
        return path.y[2, -1] * np.exp(-decay * path.t[-1])

    return brentq(miss, 0.005, 0.15, xtol=1e-12)


def fold_by_shooting(surplus=None):
    found = minimize_scalar(lambda speed: -recovery_with_speed(speed, surplus), bounds=(0.3, 0.5))
    return -found.fun, found.x


@pytest.mark.slow
def test_a_bistable_front_is_followed_round_its_fold(command, tmp_path):
    (tmp_path / "m.toml").write_text(two_contacts().to_toml())
    options = ["--vary", "k=0.06:0.075:4", "--fronts", "--json", "-o", "d.csv", "-o", "d.svg"]
    found, (value, speed) = json.loads(command("bifurcation", "m.toml", *options).stdout), fold_by_shooting()
    assert sorted(point["kind"] for point in found["front_points"]) == ["front fold", "jump in speed"]
    for point in found["front_points"]:
        assert abs(point["value"] - value) <= point["error"] < 1e-6
        assert point["speed"] == pytest.approx(speed, rel=1e-4)
    (twin,) = (front for front in found["fronts"] if front["unstable_twin"])
    assert twin["values"][0] == 0.06 and twin["speed"][0] < 0.7 * speed
    slower, faster = (recovery_with_speed(twin["speed"][0] + side * twin["speed_error"][0]) for side in (-1, 1))
    assert slower < 0.06 < faster
    rows = [row for row in csv.DictReader((tmp_path / "d.csv").open()) if row["branch"].startswith("front")]
    assert sum(bool(row["stable"]) for row in rows) == len(twin["values"])
    assert "unstable twin" in (tmp_path / "d.svg").read_text()


@pytest.mark.slow
def test_a_pushed_front_folds_above_the_pulled_one_in_any_units():
    found = ef.bifurcation(disguised(two_contacts(0.002), 1e5, 1e-2, 1e3), vary={"k": "0.08:0.12:5"}, fronts=True)
    (fold,) = (point for point in found.front_points if point.kind == "front fold")
    assert abs(fold.value - fold_by_shooting(0.002)[0]) <= fold.error < 1e-7


@pytest.mark.slow
def test_a_front_carried_over_many_values_keeps_its_wake_and_ends_at_its_fold():
    (found,) = ef.threshold(two_contacts(), vary={"k": (0.02, 0.09)}, where="speed=0").crossings
    assert abs(found.value - fold_by_shooting()[0]) <= found.error < 1e-6

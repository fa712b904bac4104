import csv
import json
import math

import numpy as np
import pytest
from disguise import disguised
from models import hutchinson, mckean, scalar, treatment

import epifront as ef

FISHER, RELAPSE = ef.load("fisher-kpp"), ef.load("relapse-seir")
FOLD = (math.sqrt(2.8) - 0.02 / math.sqrt(0.001)) ** 2


@pytest.mark.parametrize(
    ("model", "vary", "where", "exact", "kind"),
    [
        (treatment(r=0.4), {"k": (0.6, 1.3)}, "fold", FOLD, "fold"),
        (disguised(treatment(r=0.4), 1e7, 1e-4, 1e3), {"k": "1.3:0.001"}, "fold", FOLD, "fold"),
        (RELAPSE, {"tau": (1, 20)}, "R0=1", 10 * math.log(36 / 11), "R0"),
        (RELAPSE, {"tau": "1:20:9"}, "speed=0", 10 * math.log(36 / 11), "halt"),
        (FISHER, {"a": "0.5:6:9"}, "pushed", 2, "pulled to pushed"),
        (FISHER.with_parameters(a=8), {"D": "0:4:9"}, "speed=3", 1.44, "speed"),
        (mckean(0.2), {"a": "0.1:0.8:9"}, "speed=0", 0.5, "halt"),
        (hutchinson(1), {"tau": (1, 2)}, "unstable", math.pi / 2, "Hopf"),
    ],
)
def test_thresholds_match_closed_forms_within_their_errors(model, vary, where, exact, kind):
    (found,) = ef.threshold(model, vary=vary, where=where).crossings
    assert found.kind == kind
    assert abs(found.value - exact) <= found.error < (1e-4 if where == "pushed" else 1e-7)


@pytest.mark.slow
def test_the_capacity_that_halts_a_front_is_below_the_one_that_ends_the_endemic_state(command):
    done = command(
        "threshold", "treatment-sir", "--set", "r=0.4", "--vary", "k=0.6:1.3", "--where", "speed=0", "--json"
    )
    value = json.loads(done.stdout)["value"]
    assert value == pytest.approx(1.0299572355, abs=1e-8) and value < FOLD
    assert ef.find_front(treatment(r=0.4, k=(value + FOLD) / 2)).speed < 0


def test_the_turing_threshold_matches_its_formula():
    equations = {"S": "2 - S - S*I^2", "I": "S*I^2 - 0.45*I"}
    model = ef.Model(equations, infected=["I"], parameters={"D": 1}, diffusion={"S": "D", "I": 1})
    square = max(np.roots([0.45, -2, 0.45])) ** 2
    root = max(np.roots([0.45, -2 * math.sqrt(0.45 * (square - 1)), -(1 + square)]))
    (found,) = ef.threshold(model, vary={"D": (1, 500)}, where="unstable").crossings
    assert (found.kind, found.value) == ("Turing", pytest.approx(root**2, rel=1e-9))


def test_none_and_several_are_said():
    model = ef.Model({"I": "(2 - 100*(p - 0.51)^2)*I*S - I", "S": "1 - S"}, infected=["I"], parameters={"p": 0.5})
    found = ef.threshold(model, vary={"p": (0.4, 0.6)}, where="R0=1.99999")
    assert [c.value for c in found.crossings] == pytest.approx([0.51 - 1e-7**0.5, 0.51 + 1e-7**0.5])
    assert (found.value, "holds 2" in found.notes[0]) == (found.crossings[0].value, True)
    found = ef.threshold(model, vary={"p": (0.4, 0.6)}, where="R0=3")
    assert (found.value, found.crossings) == (None, []) and "R0 stays between 0.79 and 2" in found.notes[0]


def test_a_narrow_window_of_spread_and_a_plateau_of_r0():
    window = scalar("(2*exp(-((T - 25.3)/0.3)^2) - 1 - u)*u", T=0)
    found = ef.threshold(window, vary={"T": "0:40:9"}, where="speed=0")
    assert [c.value for c in found.crossings] == pytest.approx(25.3 + 0.3 * np.log(2) ** 0.5 * np.array([-1, 1]))
    equations = {"S": "1 - S", "I": "b*S*I - I", "J": "3*S*J - J"}
    strains = ef.Model(equations, infected=["I", "J"], parameters={"b": 1})
    (found,) = ef.threshold(strains, vary={"b": (0.5, 5)}, where="R0=3").crossings
    assert abs(found.value - 3) <= found.error < 1e-9 and "stays at 3" in found.description


def test_a_range_that_starts_on_a_threshold_invents_nothing():
    model = scalar("b*u*(1 - u) - u", b=2)
    assert ef.threshold(model, vary={"b": "1:3:5"}, where="pushed").value is None
    (found,) = ef.threshold(FISHER, vary={"D": "0:2:5"}, where="speed=0").crossings
    assert found.kind == "halt" and found.value <= 1.01 * found.error


def test_a_front_that_ends_at_a_positive_speed_is_a_jump():
    model = scalar("u*(1 - u)*(u - 0.2) - step(p - 0.37)*u", p=0)
    (found,) = ef.threshold(model, vary={"p": "0:1:9"}, where="speed=0").crossings
    assert found.kind == "jump in speed" and abs(found.value - 0.37) <= found.error < 1e-4


@pytest.mark.slow
def test_the_backward_bifurcation_runs_through_a_fold_and_a_kink(command, tmp_path):
    options = ["--set", "r=0.15", "--set", "k=0.3", "--vary", "lambda=0.0002:0.0016", "--fronts", "--json"]
    found = json.loads(command("bifurcation", "treatment-sir", *options, "-o", "d.svg", "-o", "d.csv").stdout)
    exact = {"fold": 0.02**2 / (2.8**0.5 - 0.3**0.5) ** 2, "transcritical": 0.17 / 140, "fold on a switch": 0.17 / 123}
    assert {point["kind"]: point["value"] for point in found["points"]} == pytest.approx(exact, rel=1e-10)
    (free, endemic), (front, *_) = found["branches"], found["fronts"]
    for value, level, stable in list(zip(endemic["values"], endemic["states"]["I"], endemic["stable"], strict=True))[
        5::9
    ]:
        if value == pytest.approx(exact["fold"], rel=1e-6):
            continue
        states = ef.analyze(treatment(r=0.15, k=0.3).with_parameters({"lambda": value})).equilibria
        assert [e.stable for e in states if e.state["I"] == pytest.approx(level, rel=1e-5, abs=0)] == [stable]
    assert free["stable"] == [value < exact["transcritical"] for value in free["values"]]
    alone = ef.find_front(treatment(r=0.15, k=0.3).with_parameters({"lambda": front["values"][-7]}))
    assert abs(alone.speed - front["speed"][-7]) <= front["speed_error"][-7] < 1e-6
    assert "fold on a switch" in (tmp_path / "d.svg").read_text()
    assert sum(row["branch"] == "special" for row in csv.DictReader((tmp_path / "d.csv").open())) == 4


def test_a_closed_loop_is_followed_once_round():
    found = ef.bifurcation(scalar("u*(1 - (u - 2)^2 - p^2)", p=0), vary={"p": (-2, 2)})
    assert [(point.kind, round(point.value, 9)) for point in found.points] == [("fold", -1), ("fold", 1)]
    assert len(found.branches) == 2


@pytest.mark.slow
def test_a_closed_population_keeps_the_total_of_its_disease_free_state():
    equations = {"S": "0.3*R - S*I", "I": "S*I - I", "R": "I - 0.3*R"}
    model = ef.Model(equations, infected=["I"], parameters={"N": 2}, diffusion={"I": 1}, disease_free={"S": "N"})
    found = ef.bifurcation(model, vary={"N": "0.5:3:5"})
    assert [(point.kind, point.value) for point in found.points] == [("transcritical", pytest.approx(1))]
    assert np.sum(list(found.branches[1].states.values()), axis=0) == pytest.approx(found.branches[1].values)


@pytest.mark.parametrize(
    ("vary", "where", "words"),
    [
        ({"kk": (1, 2)}, "fold", "Did you mean 'k'"),
        ({"k": "1"}, "fold", "LO:HI"),
        ({"k": (1, 1)}, "fold", "no width"),
        ({"k": "0:1:log"}, "fold", "must be positive"),
        ({"Di": (-1, 1)}, "fold", "negative"),
        ({"k": (1, 2), "r": (1, 2)}, "fold", "exactly one"),
        ({"k": (1, 2)}, "speed", "with a number"),
        ({"k": (1, 2)}, "folds", "Did you mean 'fold'"),
    ],
)
def test_a_wrong_question_is_refused(vary, where, words):
    with pytest.raises(ef.InputError, match=words):
        ef.threshold(treatment(), vary=vary, where=where)

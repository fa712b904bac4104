"""The plane and the disc, against closed forms and against each other."""

import json
import math
import pickle

import numpy as np
import pytest
from models import scalar
from scipy.interpolate import CubicSpline
from scipy.special import j0, jn_zeros

import epifront as ef
from epifront.simulation.backend import Plan
from epifront.simulation.backends.line.stencil import CompactStencil
from epifront.simulation.backends.tiles.backend import SmoothTiles, Tiles
from epifront.simulation.backends.tiles.partition import blocks
from epifront.simulation.driver import Driver
from epifront.simulation.environment import Environment
from epifront.simulation.final_state import final_state
from epifront.simulation.line.grid import LineGrid
from epifront.simulation.options import check_options
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.problem import Problem
from epifront.simulation.symmetry import is_mirrored

FISHER = ef.Model({"u": "r*u*(1 - u)"}, parameters={"r": 1}, diffusion={"u": 1})
HEAT = FISHER.with_parameters(r=0)
SIR = ef.Model(
    {"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"},
    infected=["I"],
    parameters={"b": 3, "g": 1, "D": 0.2},
    diffusion={"S": "D", "I": 1},
    disease_free={"S": 1},
)
BUMP = "exp(-(x^2 + y^2)/4)"


def integrator(model, shape, tolerance=1e-9, high_order=True, symmetry=False, **options):
    problem = Problem(Environment(model), check_options(model, **options))
    grid = PlaneGrid(problem.options.sides, shape, problem.options.boundary)
    backend = SmoothTiles if high_order else Tiles
    run = backend(problem, Plan(backend, grid, grid.quarter if symmetry else grid, tolerance))
    Driver(run).begin()
    return run


def finished(run, skipping=True):
    run.limits.restless, driver = not skipping, Driver(run)
    driver.head_for(run.problem.duration)
    while run.control.time < run.problem.duration:
        driver.step(run.problem.duration)
    run.tile_set.settle()
    return run.tile_set.state


def fixed_steps(run, count, method):
    for k in range(count):
        getattr(run.steppers, method)(k * run.problem.duration / count, run.problem.duration / count)
        run.tile_set.accept(False)
        run.tile_set.wake_all()
    return run.tile_set.state


@pytest.mark.parametrize(("high_order", "order"), [(True, 12), (False, 4)])
def test_order_in_space(high_order, order):
    errors = []
    for cells in (17, 25):
        wave = {"u": "2 + cos(3*x)*cos(2*y)"}
        run = integrator(HEAT, (cells, cells), 1e-12, high_order, size=(2 * math.pi,) * 2, initial=wave, until=0.05)
        exact = 2 + np.cos(3 * run.grid.x) * np.cos(2 * run.grid.y[:, None]) * math.exp(-13 * 0.05)
        errors.append(np.abs(finished(run)[0] - exact).max())
    assert math.log(errors[0] / errors[1]) / math.log(25 / 17) == pytest.approx(order, rel=0.1)


@pytest.mark.parametrize(("method", "order"), [("explicit", 4), ("implicit", 3)])
@pytest.mark.parametrize("boundary", ["no-flux", "zero", "periodic"])
def test_order_in_time(method, order, boundary):
    options = {
        "size": (20, 20),
        "initial": {"I": "0.3*exp(-((x - 6)^2 + (y + 5)^2)/9)"},
        "until": 1,
        "boundary": boundary,
    }
    a, b, c = (fixed_steps(integrator(SIR, (15, 15), **options), count, method) for count in (40, 80, 160))
    assert math.log2(np.abs(a - b).max() / np.abs(b - c).max()) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(
    ("boundary", "mode", "rate"),
    [("no-flux", "1 + sin(x)*cos(y)", 2), ("zero", "cos(x)*cos(y/2)", 1.25), ("periodic", "1 + sin(2*x + y)", 5)],
)
def test_each_boundary_has_its_own_modes(boundary, mode, rate):
    run = ef.simulate(
        HEAT, size=(math.pi, 2 * math.pi), boundary=boundary, initial={"u": mode}, until=0.4, tolerance=1e-6
    )
    level = float(boundary != "zero")
    error = np.abs(run.u[-1] - level - (run.u[0] - level) * math.exp(-rate * 0.4)).max()
    assert error < run.field_error * run.u[-1].max() < 2e-6


@pytest.mark.parametrize(("high_order", "boundary"), [(True, "zero"), (False, "no-flux"), (True, "periodic")])
def test_blocks_and_threads_leave_no_seam(high_order, boundary, monkeypatch):
    """A grid of several blocks each way, and the same grid turned on its side."""
    states, field = [], "0.2 + 0.1*sin({}/7 + 1)*cos({}/5)"
    for threads, shape, axes in (("1", (347, 269), "xy"), ("3", (347, 269), "xy"), ("2", (269, 347), "yx")):
        monkeypatch.setenv("EPIFRONT_THREADS", threads)
        options = {"size": shape[::-1], "initial": {"I": field.format(*axes)}, "until": 0.3, "boundary": boundary}
        states.append(fixed_steps(integrator(SIR, shape, high_order=high_order, **options), 3, "explicit"))
    assert np.array_equal(states[0], states[1])
    np.testing.assert_allclose(states[0], states[2].transpose(0, 2, 1), atol=1e-14)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_quarter_gives_what_the_whole_plane_gives(method):
    options = {"size": (12, 12), "initial": {"I": "exp(-x^2/9 - y^2/4)"}, "until": 1, "boundary": "zero"}
    whole, quarter = (fixed_steps(integrator(SIR, (21, 21), symmetry=s, **options), 40, method) for s in (False, True))
    np.testing.assert_allclose(quarter, whole[:, 10:, 10:], atol=1e-13)


@pytest.mark.parametrize(
    ("seed", "symmetric"), [(BUMP, True), ("step(2 - abs(x))", True), ("step(x)", False), ("(x + y)^2", False)]
)
def test_symmetry_is_only_used_where_it_holds(seed, symmetric):
    problem = Problem(Environment(FISHER), check_options(FISHER, size=(9, 9), initial={"u": seed}))
    assert is_mirrored(problem) == symmetric


def test_skipping_tiles_saves_work_and_leaves_the_front_in_place():
    options = {"size": (700, 700), "initial": {"u": "exp(-((x - 90)^2 + y^2)/9)"}, "until": 25}
    skipped, full = (integrator(FISHER, (501, 501), 1e-5, **options) for _ in range(2))
    assert np.abs(finished(skipped) - finished(full, skipping=False)).max() < 1e-8
    assert skipped.control.work < 0.1 * full.control.work


def test_fronts_stay_round_and_reach_their_speed():
    run = ef.simulate(FISHER, size=(360, 360), until=80, initial={"u": BUMP}, snapshots=1)
    speeds = [speed["value"] for speed in json.loads(run.front_speeds).values()]
    assert len(speeds) == 3 and np.ptp(speeds) < 1e-3 * 2
    assert abs(run.front_speed - 2) < run.front_speed_error < 0.02
    radius, arrival = np.hypot(run.y, run.x).values, run.arrival_time.values
    ring = np.abs(radius - 120) < 5
    assert np.ptp(arrival[ring] - np.polyval(np.polyfit(radius[ring], arrival[ring], 2), radius[ring])) < 1e-3 * 60


def test_a_slanting_front_does_not_claim_the_speed_along_an_axis():
    bistable = ef.Model({"u": "u*(1 - u)*(u - 0.2)"}, diffusion={"u": 1})
    run = ef.simulate(
        bistable, size=(200, 200), until=50, initial={"u": "1/(1 + exp((2*x + y)/10^0.5))"}, tolerance=0.01
    )
    assert abs(run.front_speed - 0.6 / math.sqrt(2)) < run.front_speed_error < 0.04


DELAYED = scalar("u(t - tau)*(1 - u)", tau=2)
STIFF = ef.Model(
    {"S": "-3*S*I", "E": "3*S*I - 1e5*E", "I": "1e5*E - I"},
    infected=["E", "I"],
    diffusion={"I": 1},
    disease_free={"S": 1},
)
AGAINST_THE_DISC = {
    "delay with a history": (DELAYED, {"initial": {"u": BUMP}, "history": {"u": f"step(t + 1)*exp(t)*{BUMP}"}}),
    "delay shorter than a step": (DELAYED.with_parameters(tau=0.003), {"initial": {"u": BUMP}}),
    "jump": (scalar("step(u - 0.25) - u"), {"initial": {"u": "exp(-(x^2 + y^2)/30)"}, "tolerance": 0.02}),
    "pulse": (scalar(f"u*(1 - u) + 10*step(t - 1)*step(1.01 - t)*{BUMP}"), {"initial": {"u": 0}}),
    "patch": (
        scalar("if(x^2 + y^2 < 30, 1, -0.2)*u - u^2"),
        {"initial": {"u": "step(9 - x^2 - y^2)"}, "tolerance": 0.01},
    ),
    "stiff reactions": (STIFF, {"initial": {"I": f"0.1*{BUMP}"}, "until": 2.5, "tolerance": 0.01}),
    "stiff diffusion": (SIR.with_parameters(D=3000), {"initial": {"I": BUMP, "S": 1}, "until": 0.01, "size": 60}),
}


@pytest.mark.parametrize("case", AGAINST_THE_DISC)
def test_the_stated_error_covers_the_gap_to_a_radial_run(case):
    model, options = AGAINST_THE_DISC[case]
    options = {"until": 4, "size": 40, "tolerance": 1e-3} | options
    size, tolerance = options.pop("size"), options.pop("tolerance")
    plane = ef.simulate(model, size=(size, size), tolerance=tolerance, **options)
    disc = ef.simulate(model, size=size * 2 / math.sqrt(math.pi), radial=True, tolerance=tolerance / 10, **options)
    radius = np.hypot(plane.y, plane.x).values
    assert plane.converged and plane.steps < 3000
    for name in model.compartments:
        gap = np.abs(plane[name][-1].values - CubicSpline(disc.x, disc[name][-1])(radius))[radius < 0.3 * size].max()
        assert gap < (plane.field_error + disc.field_error) * disc[name][-1].max()


def test_a_rate_that_rises_from_nothing_is_not_slept_through():
    model = ef.Model({"u": "exp(-(t - 8)^2)*u"}, diffusion={"u": 0.01})
    run = ef.simulate(model, size=(2, 2), until=16, initial={"u": 1}, tolerance=1e-5)
    assert run["u"][-1].values == pytest.approx(np.exp(np.sqrt(np.pi)), rel=1e-5)


def test_a_closed_population_keeps_its_total():
    run = ef.simulate(SIR, size=(30, 30), until=6, initial={"I": "step(4 - (x - 9)^2 - y^2)"}, tolerance=0.05)
    totals = (run.S + run.I + run.R).mean(("x", "y")).values * 900
    assert totals[0] == pytest.approx(900 + 4 * math.pi, rel=1e-5)
    np.testing.assert_allclose(totals, totals[0], rtol=1e-12)


def test_blow_up_names_its_place():
    with pytest.raises(ef.BlowUpError) as caught:
        ef.simulate(
            FISHER.with_parameters(r=-100), size=(9, 9), until=1, initial={"u": "2*exp(-(x - 2)^2 - (y + 1)^2)"}
        )
    assert (caught.value.place, caught.value.y) == pytest.approx((2, -1), abs=0.1)
    assert caught.value.time == pytest.approx(math.log(2) / 100, rel=0.05)


def test_large_snapshots_stay_on_disk_and_still_behave(tmp_path, monkeypatch):
    options = {"size": (20, 20), "until": 1, "initial": {"u": BUMP}, "snapshots": 4}
    small = ef.simulate(FISHER, **options)
    monkeypatch.setattr("epifront.simulation.dataset._BYTES_IN_MEMORY", 0)
    large = ef.simulate(FISHER, **options)
    assert not large.u.variable._in_memory
    assert large.u[::-2, 3, [1, 5]].equals(small.u[::-2, 3, [1, 5]])
    ef.save_run(large, tmp_path / "run.nc")
    for copy in (ef.open_run(tmp_path / "run.nc"), large.copy(deep=True), pickle.loads(pickle.dumps(large))):
        assert copy.u.equals(small.u) and copy.arrival_time.equals(small.arrival_time)


def test_the_disc_is_of_fourth_order_and_conserves():
    errors = []
    for count in (20, 40):
        grid = LineGrid(jn_zeros(1, 2)[1] / count, 0, count, "no-flux", radial=True)
        (columns, mass, second), field = (stencil := CompactStencil(grid)).rows, j0(grid.x)
        matrices = np.zeros((2, count + 1, count + 1))
        np.add.at(matrices, (slice(None), np.arange(count + 1)[:, None], columns), np.array([mass, second]))
        laplacian = np.linalg.solve(*matrices)
        errors.append(np.abs(np.linalg.solve(np.eye(count + 1) - laplacian, 2 * field) - field).max())
        assert np.abs(stencil.weights @ laplacian).max() < 1e-9 and stencil.weights.min() > 0
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_a_disc_below_the_critical_radius_loses_its_outbreak():
    run = ef.simulate(FISHER, size=4, radial=True, boundary="zero", initial={"u": 1e-6}, until=8, tolerance=1e-4)
    assert math.log(run.u[-1, 0] / run.u[50, 0]) / 4 == pytest.approx(1 - jn_zeros(0, 1)[0] ** 2 / 4, rel=1e-3)


def test_a_radial_run_measures_the_speed_and_the_total():
    run = ef.simulate(FISHER, radial=True)
    assert abs(run.front_speed - 2) < run.front_speed_error < 2e-3
    total = final_state(ef.simulate(HEAT, radial=True, size=30, initial={"u": BUMP}, until=2, tolerance=1e-5))["total"][
        "u"
    ]
    assert total == pytest.approx(4 * math.pi, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": (1e7, 1e7)}, "GB of memory"),
        ({"size": (1, 2, 3)}, "two for the plane"),
        ({"size": (9, -1)}, "positive"),
        ({"size": (9, 9), "radial": True}, "diameter"),
        ({"size": (9, 9), "snapshots": 0}, "whole number"),
        ({"size": (9, 9), "initial": {"u": "y"}}, "not negative"),
        ({"radial": True, "initial": {"u": "exp(-x^2 - 2*y^2)"}}, "not round"),
        ({"initial": {"u": BUMP}}, "a line has no y"),
        ({"checkpoint": "folder"}, "plane"),
    ],
)
def test_wrong_options_are_refused(options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(FISHER, **options)


def test_threads_share_an_outbreak_in_a_corner_evenly():
    awake = np.zeros((90, 54), dtype=np.uint8)
    awake[2:30, 3:20] = 1
    found, cover = blocks(awake, (715, 430), tallest=336, rim=7.0, threads=2), np.zeros((715, 430))
    for top, bottom, left, right in found:
        cover[top:bottom, left:right] += 1
    assert (cover == 1).all() and (found[:, 1] - found[:, 0]).max() <= 336
    shares = [awake[top // 8 : bottom // 8, left // 8 : right // 8].sum() for top, bottom, left, right in found]
    assert shares[0] == shares[1] == awake.sum() / 2


@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_blocks_that_follow_the_outbreak_change_nothing(boundary, monkeypatch):
    states, start = [], {"I": "0.3*exp(-((x + 110)^2 + (y + 90)^2)/60)"}
    for threads in ("1", "3"):
        monkeypatch.setenv("EPIFRONT_THREADS", threads)
        options = {"size": (340, 300), "initial": start, "until": 12, "boundary": boundary}
        states.append(finished(integrator(SIR, (301, 341), 1e-3, **options)))
    assert np.array_equal(*states)


def test_infection_that_dies_out_costs_few_steps_and_can_come_again():
    model = ef.Model(
        {"S": "S*(1 - S) - b*S*I", "I": "b*S*I - I"}, infected="I", parameters={"b": 0.5}, diffusion={"I": 9}
    )
    seeds = [{"at": [0, 0], "radius": 5, "start": time} for time in (0, 100)]
    options = {"size": (30, 30), "spacing": 1, "extinction": 1e-4, "snapshots": 1}
    first = ef.simulate(model, until=2, scenario={"introductions": seeds[:1]}, **options)
    second = ef.simulate(model, until=102, scenario={"introductions": seeds}, **options)
    assert float(second.I[-1].sum()) == pytest.approx(float(first.I[-1].sum()), rel=1e-3)
    # Diffusion alone would hold a step below 0.25.
    assert second.steps < 102 / 0.25


def test_snapshots_are_the_same_in_memory_and_on_disk(tmp_path):
    options = {"size": (20, 16), "until": 1, "initial": {"u": "exp(-(x - 2)^2 - y^2)"}}
    assert ef.simulate(FISHER, **options).equals(ef.simulate(FISHER, checkpoint=tmp_path / "kept", **options))

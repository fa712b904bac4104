"""The plane's explicit methods, its generated loops, and the errors that it states with long steps."""

import math

import numpy as np
import pytest
from models import scalar
from rooted_trees import ORDERS, defects, through_stages, tree_weights
from scipy.interpolate import CubicSpline
from test_plane import BUMP, FISHER, HEAT, SIR, finished

import epifront as ef
from epifront.simulation.backend import Plan
from epifront.simulation.backends.tiles.backend import SixthOrderTiles, SmoothTiles, Tiles
from epifront.simulation.backends.tiles.explicit_methods import MERSON, explicit_methods
from epifront.simulation.backends.tiles.kinks import Kinks
from epifront.simulation.driver import Driver
from epifront.simulation.maps.preparation import prepare
from epifront.simulation.options import check_options
from epifront.simulation.plane.arrival_map import arrival_map
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.problem import Problem

each_method = pytest.mark.parametrize("method", explicit_methods(), ids=lambda one: f"{one.stages}-{one.order}")


def problem_of(model, scenario=None, **options):
    environment, options = prepare(model, scenario or {}, options)
    return Problem(environment, check_options(environment.model, **options))


def begun(kind, model, shape, tolerance=1e-9, **options):
    problem = problem_of(model, **options)
    grid = PlaneGrid(problem.options.sides, shape, problem.options.boundary)
    Driver(run := kind(problem, Plan(kind, grid, grid, tolerance))).begin()
    return run


def stepped(run, count, method):
    step = run.problem.duration / count
    for k in range(count):
        run.steppers.explicit(k * step, step, method)
        run.tile_set.accept(False)
    return run.tile_set.state


def circle(radius):
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    return (radius * np.c_[np.cos(angles), np.sin(angles)]).tolist()


@each_method
def test_each_method_meets_its_order_conditions_and_damps_fast_modes(method):
    *_, embedded, last = map(defects, tree_weights(method.weights[None], method.sources))
    assert np.abs(last[:, method.order >= ORDERS]).max() < 1e-14 > np.abs(embedded[:, ORDERS <= 3]).max()
    z = np.linspace(-method.reach, -1, 500)
    growth = through_stages(method.weights[None], method.sources, np.ones(500), lambda _, y: z * y)[-1]
    assert np.abs(growth).max() < (0.7 if method is MERSON else 0.55)


@each_method
def test_each_method_has_its_order_in_the_loops(method):
    model, options = (
        scalar("u*(1 - u) + sin(2*t)^2", 0.3),
        {"size": (20, 20), "initial": {"u": f"1 + {BUMP}"}, "until": 2},
    )
    a, b, c = (stepped(begun(SixthOrderTiles, model, (15, 15), **options), n, method) for n in (24, 48, 96))
    assert math.log2(np.abs(a - b).max() / np.abs(b - c).max()) == pytest.approx(method.order, abs=0.4)


@pytest.mark.parametrize("kind", [Tiles, SixthOrderTiles, SmoothTiles])
@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_the_longest_methods_leave_no_seam_between_blocks(kind, boundary, monkeypatch):
    states, field = [], "0.2 + 0.1*sin({}/7 + 1)*cos({}/5)"
    for threads, shape, axes in (("1", (531, 331), "xy"), ("3", (531, 331), "xy"), ("2", (331, 531), "yx")):
        monkeypatch.setenv("EPIFRONT_THREADS", threads)
        run = begun(kind, SIR, shape, size=shape[::-1], initial={"I": field.format(*axes)}, until=1, boundary=boundary)
        states.append(stepped(run, 2, max(run.tile_set.layout.methods, key=lambda method: method.stages)))
    assert np.array_equal(states[0], states[1])
    np.testing.assert_allclose(states[0], states[2].transpose(0, 2, 1), atol=1e-13)


@pytest.mark.parametrize("scenario", [None, {"habitat": circle(9)}])
def test_the_sixth_order_holds_with_and_without_weights(scenario):
    """The circle holds the whole square."""
    errors, wave = [], {"u": "2 + cos(3*x)*cos(2*y)"}
    for cells in (17, 25):
        options = {"size": (2 * math.pi,) * 2, "initial": wave, "until": 0.05, "scenario": scenario}
        run = begun(SixthOrderTiles, HEAT, (cells, cells), 1e-12, **options)
        exact = 2 + np.cos(3 * run.grid.x) * np.cos(2 * run.grid.y[:, None]) * math.exp(-13 * 0.05)
        errors.append(np.abs(finished(run)[0] - exact).max())
    assert math.log(errors[0] / errors[1]) / math.log(25 / 17) == pytest.approx(6, rel=0.1)


def test_the_sixth_order_keeps_totals_on_a_coast_and_passes_nothing_over_a_strait():
    lands = [[-9, -9], [9, -9], [9, 9], [0.3, 9], [0.3, -8.99], [0.2, -8.99], [0.2, 9], [-7, 9]]
    scenario = {"size": [20, 20], "habitat": lands, "introductions": [{"at": [-3, 2], "radius": 3}]}
    run = begun(SixthOrderTiles, HEAT, (31, 31), 1e-5, scenario=scenario, until=5)
    total, state = run.state.sum(), finished(run)[0]
    assert state.sum() == pytest.approx(total, rel=1e-6) and not state[:, run.grid.x > 0.3].any()


def test_the_loops_give_every_function_its_meaning():
    rate = "exp(-u) + log(1 + u) + sqrt(u) + sin(u)*cos(t + u) + tanh(u) + u^1.7 + 1/(1 + u)^3 + min(u, 1) + abs(u - 2)"
    start = {"u": "max(x + y, 0)"}
    run = begun(Tiles, scalar(f"{rate} + u/u^0.5", 0), (13, 13), size=(3, 3), initial=start, until=1e-7)
    before = run.state.copy()
    expected = run.problem.numerics.rates(before.reshape(1, -1), t=0.0).ravel()
    np.testing.assert_allclose((stepped(run, 1, MERSON) - before).ravel() / 1e-7, expected, rtol=1e-3)


def test_long_stable_steps_leave_a_pulled_front_in_place_and_seed_nothing_ahead():
    options = {"size": (160, 4), "initial": {"u": "exp(-(x + 75)^2)"}, "until": 50}
    long, short = (begun(Tiles, FISHER, (13, 533), tolerance, **options) for tolerance in (1e-4, 1e-8))
    short.tile_set.layout.methods = [MERSON]
    u, exact = finished(long)[0, 6], finished(short)[0, 6]
    assert long.control.steps < 0.2 * short.control.steps and exact[-60] < 1e-20
    np.testing.assert_allclose(u[exact > 1e-5], exact[exact > 1e-5], rtol=0.1)
    assert (u[:-60] <= 1.1 * exact[:-60]).all()
    assert np.abs(u - exact).max() < 3e-3


@pytest.mark.parametrize(
    ("rate", "highest", "absent"), [("min(u, 2)", 1.8, True), ("min(u, 2)", 2, False), ("min(u^2, 2)", 0.1, False)]
)
def test_a_switch_counts_as_absent_only_if_it_is_out_of_reach(rate, highest, absent):
    problem = problem_of(scalar(f"3*u*(1 - u) - {rate}"), size=(9, 9), initial={"u": BUMP})
    assert Kinks(problem).are_absent([highest]) == absent


def test_ripples_on_a_coarse_first_grid_call_for_a_finer_one_and_not_for_a_lower_order(tmp_path):
    options = {"size": (700, 30), "initial": {"u": "exp(-(x + 340)^2/30)"}, "until": 250, "snapshots": 1}
    run = ef.simulate(FISHER, tolerance=0.05, checkpoint=tmp_path, **options)
    cells = sorted(int(path.stem.split("x")[0]) for path in tmp_path.glob("*/*-order-12.npz"))
    assert run.converged and cells[0] > 700 / 1.3 and not list(tmp_path.glob("*/*-order-4.npz"))


def test_a_single_pass_gives_the_arrivals_of_simulate_and_stops_at_the_last_place():
    scenario = {"size": [40, 40], "habitat": circle(18), "introductions": [{"at": [-9, 2], "radius": 3}]}
    options = {"scenario": scenario, "until": 20, "spacing": 0.7, "snapshots": 1}
    found = arrival_map(problem_of(FISHER, **options), np.array([[0.0, 0.0], [-19.0, 9.0]]))
    reached, whole = np.isfinite(found.times), ef.simulate(FISHER, **options).arrival_time.values
    assert (
        found.end < 6 and reached[found.grid.cell_at(0.3, 0.3)] and np.array_equal(found.times[reached], whole[reached])
    )


LATENT = ef.Model(
    {"S": "-3*S*I", "E": "3*S*I - s*E", "I": "s*E - I"},
    infected=["E", "I"],
    parameters={"s": 60},
    diffusion={"I": 1},
    disease_free={"S": 1},
)
SEEDED = {"initial": {"I": f"0.1*{BUMP}"}}
BELT = {"start": 1, "parameters": {"r": -0.5}}
# Each is round, so that the solver for a disc, which shares no scheme with the plane's, gives the truth.
ROUND = {
    "a coast": (FISHER, {"initial": {"u": BUMP}, "until": 8}, {"habitat": circle(14)}, {"size": 28}),
    "uneven growth": (
        FISHER,
        {"initial": {"u": BUMP}},
        {"parameters": {"r": "1 + 0.5*cos((x^2 + y^2)/30)"}},
        {"scenario": {"parameters": {"r": "1 + 0.5*cos(x^2/30)"}}},
    ),
    "stiff on a coast": (LATENT, SEEDED, {"habitat": circle(14)}, {"size": 28}),
    "very stiff on a coast": (
        LATENT.with_parameters(s=3e4),
        SEEDED | {"until": 3},
        {"habitat": circle(9)},
        {"size": 18},
    ),
    "a delay on a coast": (
        scalar("u(t - 1)*(1 - u)"),
        {"initial": {"u": BUMP}, "until": 12},
        {"habitat": circle(14)},
        {"size": 28},
    ),
    "extinction": (LATENT.with_parameters(s=5), SEEDED | {"extinction": 1e-4, "until": 9}, {}, None),
    "a high threshold": (FISHER, {"initial": {"u": BUMP}, "extinction": 0.02, "until": 9}, {}, None),
    "a jump": (scalar("step(u - 0.2) - u"), {"initial": {"u": "exp(-(x^2 + y^2)/30)"}}, {}, None),
    "a belt": (
        FISHER,
        {"initial": {"u": BUMP}, "until": 10, "extinction": 1e-6},
        {"interventions": [BELT | {"line": [*circle(10), [10, 0]], "width": 4}]},
        {"scenario": {"interventions": [BELT | {"interval": [8, 12]}]}},
    ),
    "a cull": (
        SIR,
        SEEDED,
        {"interventions": [{"start": 1, "densities": {"S": "0.5*S"}, "polygon": circle(10)}]},
        {"scenario": {"interventions": [{"start": 1, "densities": {"S": "0.5*S"}, "interval": [0, 10]}]}},
    ),
}


@pytest.mark.parametrize("spacing", [None, pytest.param(0.25, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "case",
    [name if name in ("a coast", "a high threshold") else pytest.param(name, marks=pytest.mark.slow) for name in ROUND],
)
def test_the_stated_errors_cover_the_gap_to_a_radial_run(case, spacing):
    model, options, scenario, on_disc = ROUND[case]
    options = {"until": 5, "arrival": 0.05, "snapshots": 4} | options
    tolerance = None if spacing else 0.03
    plane = ef.simulate(model, size=(44, 44), scenario=scenario, spacing=spacing, tolerance=tolerance, **options)
    disc = ef.simulate(model, radial=True, spacing=0.04, **options | {"size": 60} | (on_disc or {"scenario": scenario}))
    radius = np.hypot(plane.y, plane.x).values
    inland = radius < min(float(disc.x[-1]) - 3 * plane.spacing, 19)
    for name in model.compartments:
        gap = np.abs(plane[name][-1].values - CubicSpline(disc.x, disc[name][-1])(radius))[inland]
        assert np.quantile(gap, 0.99) < (plane.field_error + disc.field_error) * disc[name][-1].max()
    late = np.abs(plane.arrival_time.values - np.interp(radius, disc.x, disc.arrival_time))[inland]
    assert np.nanquantile(late, 0.95) < plane.arrival_error + disc.arrival_error

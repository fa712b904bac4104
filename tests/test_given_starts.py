"""Initial densities as arrays and functions, against exact solutions of the heat equation."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.special import erf

import epifront as ef
from epifront.present.runs import Runs

FISHER = ef.Model({"u": "r*u*(1 - u)"}, parameters={"r": 1}, diffusion={"u": 1})
HEAT = FISHER.with_parameters(r=0)
SIR = ef.load("closed-sir")
X, Y = np.linspace(-15, 15, 301), np.linspace(-12, 12, 193)


def bump(x, t=0.0):
    return np.exp(-(x**2) / (1 + 4 * t)) / math.sqrt(1 + 4 * t)


def block(x, low, high, t):
    return (erf((x - low) / math.sqrt(4 * t)) - erf((x - high) / math.sqrt(4 * t))) / 2


def assert_honest(run, exact):
    error = float(np.abs(run.u[-1] - exact).max() / exact.max())
    assert error <= run.field_error < 2e-3


@pytest.mark.parametrize(
    "start",
    [
        {"u": lambda x: bump(x - 2)},
        {"u": lambda x: math.exp(-((x - 2) ** 2))},
        {"u": bump(X - 2)},
        {"u": bump(X - 2).tolist()},
        {"u": xr.DataArray(bump(X[:50:-1] - 2), {"x": X[:50:-1]})},
        {"u": xr.DataArray(bump(X - 2), {"x": X}).to_series()},
        bump(X - 2),
    ],
)
def test_each_form_on_a_line(start):
    run = ef.simulate(HEAT, size=30, until=1, initial=start)
    assert_honest(run, bump(run.x - 2, 1))


@pytest.mark.parametrize(
    "start",
    [
        lambda x, y: bump(x - 2) * bump(y + 3),
        np.outer(bump(Y + 3), bump(X - 2)),
        xr.DataArray(np.outer(bump(X - 2), bump(Y + 3)), {"x": X, "y": Y}),
        xr.DataArray(np.outer(bump(X[70:] - 2), bump(Y + 3)), {"X": X[70:], "Y": Y}),
    ],
)
def test_each_form_in_the_plane(start):
    run = ef.simulate(HEAT, size=(30, 24), until=1, initial={"u": start})
    assert_honest(run, bump(run.y + 3, 1) * bump(run.x - 2, 1))


@pytest.mark.parametrize("start", [bump, bump(X[150:])])
def test_a_disc_is_given_from_its_centre(start):
    run = ef.simulate(HEAT, size=30, radial=True, until=1, initial={"u": start})
    assert_honest(run, bump(run.x, 1) / math.sqrt(5))


@pytest.mark.parametrize("edge", [1.0, 1.37])
def test_the_jumps_of_a_function_keep_their_places(edge):
    start = {"u": lambda x: 0.5 + (abs(x) < edge) + 0.1 * (0.3 < x < 5.1)}
    run = ef.simulate(HEAT, size=30, until=1, initial=start, spacing=0.1)
    # A jump that was moved to the nearest node would be off by a hundredth.
    assert np.abs(run.u[-1] - 0.5 - block(run.x, -edge, edge, 1) - 0.1 * block(run.x, 0.3, 5.1, 1)).max() < 5e-4


def test_jumps_in_the_plane():
    start = {"u": lambda x, y: np.where((np.abs(x - 1) < 2.3) & (np.abs(y) < 1.7), 1.0, 0.2)}
    run = ef.simulate(HEAT, size=(24, 20), until=1, initial=start, spacing=0.2)
    assert np.abs(run.u[-1] - 0.2 - 0.8 * block(run.y, -1.7, 1.7, 1) * block(run.x, -1.3, 3.3, 1)).max() < 5e-4


def test_a_run_goes_on_from_the_end_of_another():
    options = {"size": 200, "initial": {"I": "0.1*exp(-x^2)"}, "tolerance": 1e-4}
    whole, half = (ef.simulate(SIR, until=until, **options) for until in (20, 10))
    rest = ef.simulate(SIR, until=10, **options | {"initial": half.isel(t=-1)})
    assert float(rest.R[-1].dot(rest.weight)) == pytest.approx(float(whole.R[-1].dot(whole.weight)), rel=1e-3)


def test_a_function_needs_no_size_and_gives_the_speed():
    run = ef.simulate(FISHER, initial={"u": lambda x: max(0, 1 - abs(x - 1))})
    assert abs(run.front_speed - 2) <= run.front_speed_error < 0.01


def test_a_run_on_an_island_goes_on_although_its_sea_has_no_values():
    options = {"size": (20, 20), "scenario": {"habitat": [[-8, -8], [8, -6], [0, 9]]}, "spacing": 0.25, "until": 1}
    first = ef.simulate(HEAT, initial={"u": "exp(-x^2 - y^2)"}, **options)
    second = ef.simulate(HEAT, initial=first.isel(t=-1), **options)
    assert float(second.u[-1].sum()) == pytest.approx(float(first.u[-1].sum()), rel=1e-6)


def test_a_store_tells_one_array_from_another(tmp_path):
    def total(height):
        simulation = {"size": 30, "until": 1, "initial": {"u": height * bump(np.linspace(-15, 15, 2001))}}
        return ef.sweep(HEAT, vary={"r": [0]}, simulation=simulation, store=tmp_path / "kept").final_total_u.item()

    assert total(1) == pytest.approx(math.sqrt(math.pi), rel=1e-3)
    assert total(2) == pytest.approx(2 * math.sqrt(math.pi), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"I": [0, 1, 0]}}, "Give `size`, which it then spans"),
        ({"initial": {"I": [0, -1, 0]}, "size": 10}, "is -1 at x = 0"),
        ({"initial": {"I": [0, math.nan, 0]}, "size": 10}, "is nan at x = 0"),
        ({"initial": {"I": np.ones((3, 3))}, "size": 10}, r"shape \(3, 3\).* one dimension"),
        ({"initial": {"I": [1, 2]}, "size": (10, 10)}, "rows for y and columns for x"),
        ({"initial": {"I": ["a", "b"]}, "size": 10}, "an array of numbers"),
        ({"initial": {"I": xr.DataArray(np.ones(11), {"x": np.arange(11.0)})}, "size": 10}, "Centre the coordinates"),
        ({"initial": {"I": xr.DataArray(bump(X[150:]), {"x": X[150:]})}, "size": 30}, "for a disc radial=True"),
        ({"initial": {"I": xr.DataArray(np.eye(2), {"lat": [50, 52], "lon": [-2, 0]})}, "size": (9, 9)}, "GeoTIFF"),
        ({"initial": {"I": xr.DataArray(np.eye(2), {"x": [0, 1]}, ("y", "x"))}, "size": (9, 9)}, "coordinate for y"),
        ({"initial": {"I": lambda x, y: x * y}, "size": 10}, "must take x alone"),
        ({"initial": {"I": lambda x: x}, "size": 10}, "the density is -"),
        ({"initial": {"I": lambda x: np.random.default_rng().random(x.shape)}, "size": 10}, "as an array"),
        ({"initial": np.ones(5), "size": 10}, "say whose density"),
    ],
)
def test_a_start_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.simulate(SIR, until=1, **options)


def test_a_fit_refuses_a_function_by_name():
    with pytest.raises(ef.InputError, match="takes no array or function"):
        ef.fit(FISHER, "records.csv", free="r", initial={"u": bump})


def test_a_report_starts_from_the_models_own_start():
    def run(start):
        model = ef.Model({"u": "u*(1 - u)"}, diffusion={"u": 1}, initial={"u": start})
        return Runs(model, {"size": 20, "until": 0.1}).on_a_line(None)

    assert float(run("0.3*exp(-(x - 4)^2)").u[0].idxmax("x")) == pytest.approx(4, abs=0.2)
    assert "depends on y" in run("exp(-x^2 - y^2)").warnings

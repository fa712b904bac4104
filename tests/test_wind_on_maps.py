"""Wind in scenarios: from rasters, through the projection, and at coasts and barriers."""

import numpy as np
import pyproj
import pytest
from gis import HEAT, REGION, SEED, box, geotiff, places

import epifront as ef
from epifront.simulation.maps.scenario import read_scenario

STRIP = {"size": [20, 4], "until": 4, "spacing": 0.25, "snapshots": 2, "initial": {"u": "step(1 - abs(x + 4))"}}
FENCE = {"line": [[0.03, -9], [0.03, 9]], "width": 0.01}


def centre(field):
    return [float((field * field[axis]).sum() / field.sum()) for axis in "xy"]


def test_a_wind_from_rasters_blows_east_and_north(tmp_path):
    east, north = (geotiff(tmp_path / f"{k}.tif", np.full((10, 20), value)) for k, value in enumerate((-3.0, 2.0)))
    scenario = {"region": REGION, "velocity": {"u": [east, north]}, "introductions": [SEED | {"radius": 6}]}
    scenario |= {"places": {"downwind": [9.84, 60.054], "upwind": [10.16, 59.946]}, "arrival": 0.1}
    run = ef.simulate(HEAT, scenario=scenario, until=3, spacing=1, snapshots=1)
    assert np.subtract(centre(run.u[-1]), centre(run.u[0])) == pytest.approx([-9, 6], abs=0.03)
    assert places(run)["downwind"]["arrival"] < 3 and places(run)["upwind"]["arrival"] is None
    assert [path.name for path in read_scenario(scenario).files()] == ["0.tif", "1.tif"]


def test_a_south_wind_follows_the_meridian_where_that_is_slanted_on_the_map():
    scenario = {
        "region": [-30, 55, 30, 75],
        "velocity": {"u": [0, 100]},
        "introductions": [{"at": [22, 60], "radius": 200}],
    }
    run = ef.simulate(HEAT, scenario=scenario, until=6, spacing=40, snapshots=1)
    to_degrees = pyproj.Transformer.from_crs(run.crs.crs_wkt, "OGC:CRS84", always_xy=True)
    assert to_degrees.transform(*centre(run.u[-1])) == pytest.approx((22, 65.385), abs=0.08)


def test_wind_piles_things_up_at_a_coast_and_at_the_edge():
    for habitat, shore in (({"habitat": box(-9, -9, 3, 9)}, 3), ({}, 10)):
        run = ef.simulate(HEAT, scenario=STRIP | habitat | {"velocity": {"u": 10}})
        np.testing.assert_allclose(run.u.sum(("x", "y")), run.u[0].sum(), rtol=1e-12)
        assert centre(run.u[-1])[0] == pytest.approx(shore, abs=0.35) and run.u.min() >= 0


@pytest.mark.parametrize("diffusion", ["D", "D + u"])
def test_wind_crosses_a_fence_unless_that_stops_it_too(diffusion):
    model = ef.Model({"u": "0"}, parameters={"D": 0.2, "w": 2}, diffusion={"u": diffusion}, velocity={"u": "w"})

    def share_beyond(**changes):
        last = ef.simulate(model, scenario=STRIP | {"interventions": [FENCE | {"diffusion": {"u": 0}} | changes]}).u[-1]
        return float(last.where(last.x > 0.1).sum() / last.sum())

    assert share_beyond() > 0.9
    assert share_beyond(velocity={"u": 0}) == share_beyond(parameters={"w": 0}) == 0


def test_an_intervention_brings_a_wind_for_a_while():
    gale = {"polygon": box(-99, -99, 99, 99), "start": 1, "end": 3, "velocity": {"u": 2}}
    run = ef.simulate(HEAT.with_parameters(D=0.1), scenario=STRIP | {"interventions": [gale]})
    assert centre(run.u[-1])[0] - centre(run.u[0])[0] == pytest.approx(4, abs=0.01)


def test_a_parameter_that_varies_inside_cross_diffusion():
    def run(strength, **scenario):
        tables = {"diffusion": {"u": 0.3}, "cross_diffusion": {"u.S": f"-{strength}*u"}, "parameters": {"chi": 0}}
        model, start = ef.Model({"S": "0", "u": "0"}, infected="u", **tables), {"S": "x + 10", "u": "exp(-x^2)"}
        return ef.simulate(model, scenario=scenario | {"size": 20, "until": 2, "spacing": 0.1, "initial": start}).u[-1]

    written = run("max(x, 0)/2")
    assert np.abs(run("chi", parameters={"chi": "max(x, 0)/2"}) - written).max() < 1e-4 < written.sel(x=4)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"velocity": {"u": [1, 2, 3]}}, "a pair for east and north"),
        ({"velocity": {"u": "log(x)"}}, r"\[velocity\] u: .*must be finite"),
        ({"size": 20, "radial": True, "velocity": {"u": "x"}}, "no outbreak stays round"),
        ({"size": 20, "velocity": {"u": "y"}}, "has no y"),
    ],
)
def test_bad_winds(entries, words):
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(HEAT, scenario=STRIP | entries)

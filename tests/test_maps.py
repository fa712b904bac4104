"""Scenarios: coasts, rasters, interventions, and outputs that a GIS places correctly."""

import csv
import json
import math

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from gis import FISHER, HEAT, REGION, SEED, box, geojson, geotiff, places
from PIL import Image
from rasterio.transform import from_origin
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import expm_multiply
from scipy.spatial import KDTree
from scipy.special import erf

import epifront as ef
from epifront.simulation.maps import land as land_mask
from epifront.simulation.maps.geography import Geography
from epifront.simulation.maps.scenario import read_scenario


def finite_volumes(land, rate, start, time):
    """The heat equation on the same cells, solved exactly in time. Neighbours exchange only over land."""
    x, y = (axis[start.notnull().values] for axis in np.meshgrid(start.x, start.y))
    spacing, centres = float(start.x[1] - start.x[0]), np.c_[x, y]
    pairs = KDTree(centres).query_pairs(1.01 * spacing, output_type="ndarray")
    one, other = pairs[shapely.covers(land, shapely.linestrings(centres[pairs]))].T
    conductances = 2 / (1 / rate(x, y)[one] + 1 / rate(x, y)[other]) / spacing**2
    links = sparse.csr_array((conductances, (one, other)), shape=(len(x), len(x)))
    return expm_multiply(-time * laplacian(links + links.T), start.values[start.notnull().values])


def test_nothing_is_lost_on_a_ragged_coast_where_diffusion_varies():
    random, angles = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 150, endpoint=False)
    radii = random.uniform(4, 10, len(angles))
    coast = np.c_[radii * np.cos(angles), radii * np.sin(angles)]
    scenario = {"habitat": coast.tolist(), "diffusion": {"u": "exp(2*sin(x)*cos(y)) * if(x > 1, 0.05, 1)"}}
    run = ef.simulate(HEAT, size=(22, 22), scenario=scenario, initial={"u": "step(y - 2)"}, until=20, spacing=0.4)
    # A density that dipped below zero would be held at zero, and show here as a gain.
    totals = run.u.sum(("x", "y")).values
    np.testing.assert_allclose(totals, totals[0], rtol=1e-12)
    on_land = shapely.contains_xy(land := shapely.Polygon(coast), *np.meshgrid(run.x, run.y))
    assert (run.u.notnull() == on_land).all()

    def rate(x, y):
        return np.exp(2 * np.sin(x) * np.cos(y)) * np.where(x > 1, 0.05, 1)

    # The two schemes differ at second order in the spacing. A rate that is wrong by a tenth would give 7e-3.
    gaps = np.abs(run.u[-1].values[on_land] - finite_volumes(land, rate, run.u[0], 20))
    assert gaps.mean() < 3e-3


@pytest.mark.parametrize("strait", [0.5, 0.01])
def test_nothing_crosses_a_strait_of_one_cell_or_less(tmp_path, strait):
    habitat = geojson(tmp_path / "land.json", box(-11, -6, 1.25, 6), box(1.25 + strait, -6, 11, 6))
    scenario = {"habitat": habitat, "introductions": [{"at": [0.5, 0], "radius": 3}]}
    run = ef.simulate(FISHER, size=(20.5, 10.5), scenario=scenario, until=60, spacing=0.5)
    assert run.peak.sel(x=slice(1.3, None)).max() == 0
    assert run.u[-1].sel(x=slice(None, 1.2)).min() > 0.999


def test_smoothly_varying_diffusion_converges_at_second_order():
    """With D = s^2 on 1 < s < 3, the slowest mode is a wave in log(s)."""
    k, errors = math.pi / math.log(3), []
    start = {"u": f"2 + (cos({k}*log(x + 2)) + sin({k}*log(x + 2))/{2 * k})/sqrt(x + 2)"}
    for cells in (21, 41):
        run = ef.simulate(
            HEAT, size=(2, 2), scenario={"diffusion": {"u": "(x + 2)^2"}}, initial=start, until=0.1, spacing=2 / cells
        )
        errors.append(float(np.abs(run.u[-1] - 2 - (run.u[0] - 2) * math.exp(-0.1 * (k**2 + 0.25))).max()))
    assert math.log(errors[0] / errors[1]) / math.log(41 / 21) == pytest.approx(2, abs=0.2)


def test_flux_is_continuous_where_diffusion_jumps():
    slow = {"polygon": box(0.13, -9, 99, 9), "diffusion": {"u": 0.04}}
    options = {"size": (30, 2), "initial": {"u": "step(0.13 - x)"}, "until": 4, "spacing": 0.05}
    run = ef.simulate(HEAT, scenario={"interventions": [slow]}, **options)
    z, contact = run.x.values - 0.13, 1 / 1.2
    exact = np.where(z < 0, contact - (1 - contact) * erf(z / 4), contact * (1 - erf(z / 0.8)))
    assert np.abs(run.u[-1, 0] - exact).max() < min(run.field_error, 5e-3)


BELT = {"polygon": box(10, -9, 22, 9), "parameters": {"r": -1}}
STRIP = {"size": [80, 3], "until": 60, "spacing": 0.25, "initial": {"u": "step(-30 - x)"}, "places": {"far": [35, 0]}}


def test_a_belt_only_delays_a_pulled_front_unless_infection_can_die_out():
    free = ef.simulate(FISHER, scenario=STRIP)
    delayed = ef.simulate(FISHER, scenario=STRIP | {"interventions": [BELT]})
    assert places(delayed)["far"]["arrival"] > places(free)["far"]["arrival"] + 3
    assert "only delays" in delayed.warnings
    stopped = ef.simulate(FISHER, scenario=STRIP | {"interventions": [BELT]}, extinction=1e-3)
    assert places(stopped)["far"]["arrival"] is None and "only delays" not in stopped.warnings
    lifted = ef.simulate(FISHER, scenario=STRIP | {"interventions": [BELT | {"end": 40}]}, extinction=1e-3)
    assert places(lifted)["far"]["arrival"] > 40


def test_a_river_narrower_than_a_cell_stops_the_front_only_once_it_is_there():
    river = {"line": [[0.1, -9], [0.3, 9]], "width": 0.001, "diffusion": {"u": 0}}
    arrivals = [
        places(ef.simulate(FISHER, scenario=STRIP | {"interventions": [river | {"start": start}]}))["far"]["arrival"]
        for start in (0, 20)
    ]
    assert arrivals[0] is None and arrivals[1] < 40


@pytest.mark.parametrize("place", [0.0, 0.2])
def test_a_thin_river_delays_the_front_alike_through_centres_and_between_them(place):
    # The time is from finite volumes on a line, with 1,200 cells and the resistance on one face.
    river = {"line": [[place, -6], [place, 6]], "width": 1e-4, "diffusion": {"u": 2e-7}}
    scenario = {"size": [60, 3], "initial": {"u": "exp(-(x + 30)^2)"}, "places": {"far": [20, 0]}}
    run = ef.simulate(FISHER, scenario=scenario | {"interventions": [river]}, until=30, spacing=0.4)
    assert places(run)["far"]["arrival"] == pytest.approx(27.653, abs=0.03)
    assert "narrower" not in run.warnings


@pytest.mark.parametrize(("rate", "words"), [(1e-4, "early by up to 4.1"), (20, "travel along it is lost")])
def test_what_a_thin_strip_loses_is_said(rate, words):
    strip = {"line": [[1, -9], [1, 9]], "width": 0.05, "diffusion": {"u": rate}}
    assert words in ef.simulate(FISHER, scenario={"interventions": [strip]}, size=(9, 9), until=1, spacing=0.5).warnings


def test_an_introduction_does_not_reach_across_a_fence():
    fence = {"line": [[1, -9], [1, 9]], "width": 0.01, "diffusion": {"u": 0}}
    scenario = {"size": [16, 16], "introductions": [{"at": [0, 0]}], "interventions": [fence]}
    run = ef.simulate(FISHER, scenario=scenario, until=2, spacing=0.6)
    assert run["u"].sel(x=slice(1.5, None)).max() == 0 and "default radius, 6," in run.warnings


@pytest.mark.parametrize("lowest", [0.0, 1e-3])
def test_a_line_of_pixels_holds_if_it_stops_movement_and_is_named_if_it_is_averaged_away(tmp_path, lowest):
    rates = np.ones((20, 800))
    rates[:, 440] = lowest
    scenario = {"region": REGION, "introductions": [SEED], "diffusion": {"u": geotiff(tmp_path / "d.tif", rates)}}
    run = ef.simulate(FISHER, scenario=scenario, until=8, spacing=1)
    leaks = bool(run["u"].sel(x=slice(7, None)).max() > 0)
    assert leaks == ("A barrier so narrow is lost" in run.warnings) == bool(lowest)


def test_a_cull_takes_its_share_at_its_time():
    cull = {"polygon": box(-1.13, -0.77, 2.21, 1.9), "start": 0.55, "densities": {"u": "0.25*u"}}
    run = ef.simulate(
        HEAT, size=(10, 10), initial={"u": 1}, until=1, snapshots=10, spacing=0.2, scenario={"interventions": [cull]}
    )
    expected = np.where(run.t < 0.55, 100, 100 - 0.75 * 3.34 * 2.67)
    np.testing.assert_allclose(100 * run.u.mean(("x", "y")), expected, rtol=1e-4)


@pytest.fixture(scope="module")
def county():
    named = {"north": [10, 60.15], "east": [10.3, 60], "=sea()": [12, 60]}
    scenario = {"name": "Costs $5 or $6", "region": REGION, "introductions": [SEED], "places": named, "until": 10}
    return ef.simulate(FISHER, scenario=scenario, snapshots=3, tolerance=0.01)


def test_distances_on_a_map_are_those_on_the_globe(county):
    start = json.loads(county.initial) | {"u": "max(1 - (x/3)^4, 0)^3"}
    disc = ef.simulate(FISHER, radial=True, size=90, until=10, initial=start, tolerance=1e-5)
    for name in ("north", "east"):
        place = places(county)[name]
        distance = pyproj.Geod(ellps="WGS84").inv(*SEED["at"], *place["at"])[2] / 1000
        course = disc.u.interp(x=distance, method="cubic").values[20:]
        exact = np.interp(math.log(county.arrival_level), np.log(course), disc.t[20:])
        assert abs(place["arrival"] - exact) < place["arrival_error"] < 0.05
    assert 0 < county.distortion < 1e-5 and "outside the region" in county.warnings


def test_a_gis_finds_each_place_where_it_is(county, tmp_path):
    ef.save_map(county, tmp_path / "maps.tif")
    ef.save_run(county, tmp_path / "run.nc")
    for source in (tmp_path / "maps.tif", f"netcdf:{tmp_path / 'run.nc'}:arrival_time"):
        with rasterio.open(source) as raster:
            to_map = pyproj.Transformer.from_crs("EPSG:4326", raster.crs.to_wkt(), always_xy=True).transform
            for place in (places(county)["north"], places(county)["east"]):
                assert to_map(*place["at"]) == pytest.approx((place["x"], place["y"]), abs=1e-6)
                expected = county.arrival_time.sel(x=place["x"], y=place["y"], method="nearest")
                assert next(raster.sample([to_map(*place["at"])]))[0] == expected
    with rasterio.open(tmp_path / "maps.tif") as raster:
        assert raster.descriptions == ("arrival_time", "peak", "final_u") and math.isnan(raster.nodata)


def test_figures_films_and_tables_keep_text_as_text(county, tmp_path):
    for name in ("map.svg", "film.gif", "places.csv"):
        ef.save_map(county, tmp_path / name)
    assert all(text in (tmp_path / "map.svg").read_text() for text in ("Costs $5 or $6", "10 km", "north"))
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 4
    rows = list(csv.DictReader((tmp_path / "places.csv").read_text().splitlines()))
    assert [row["place"] for row in rows] == ["north", "east", "'=sea()"]
    assert float(rows[0]["arrival"]) == places(county)["north"]["arrival"]


def test_rasters_give_each_cell_its_own_hosts_and_no_data_is_no_habitat(tmp_path):
    model = ef.Model(
        {"S": "S*(1 - S/K) - S*I", "I": "S*I - I"},
        infected=["I"],
        parameters={"K": 2},
        diffusion={"I": 1},
        units={"length": "km"},
    )
    values = np.where(np.arange(200) < 105, 3.0, 0.5) * np.ones((100, 1))
    values[:, 75] = -9999
    scenario = {
        "region": REGION,
        "parameters": {"K": geotiff(tmp_path / "k.tif", values)},
        "introductions": [SEED | {"at": [9.9, 60]}],
    }
    run = ef.simulate(model, scenario=scenario, until=12, spacing=0.7).sel(y=0, method="nearest")
    np.testing.assert_allclose(run.S[0].sel(x=[-20, 0, 20], method="nearest"), [3, 3, 0.5], rtol=1e-12)
    assert run.peak.sel(x=slice(None, -14.2)).max() == 0 and run.peak.sel(x=-12, method="nearest") > 0.1
    assert run.arrival_time.sel(x=slice(12, None)).isnull().all() and "no data" in run.warnings


def test_a_raster_in_another_projection_lands_in_the_right_place(tmp_path):
    east, north = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(10.2, 60.1)
    lake = np.ones((500, 500))
    lake[240:260, 240:260] = 0
    habitat = geotiff(tmp_path / "utm.tif", lake, from_origin(east - 5e4, north + 5e4, 200, 200), "EPSG:32632")
    scenario = {"region": REGION, "habitat": habitat, "introductions": [SEED], "places": {"lake": [10.2, 60.1]}}
    assert (
        "lake is 2 km from the nearest habitat" in ef.simulate(FISHER, scenario=scenario, until=0.1, spacing=1).warnings
    )


def test_a_region_may_cross_the_date_line(tmp_path):
    habitat = geojson(tmp_path / "island.json", box(179.9, -17.1, 180, -16.9), box(-180, -17.1, -179.9, -16.9))
    scenario = {"region": [179.8, -17.2, -179.8, -16.8], "habitat": habitat, "places": {"east": [-179.95, -17]}}
    run = ef.simulate(FISHER, scenario=scenario | {"introductions": [{"at": [179.95, -17]}]}, until=8, spacing=0.7)
    assert 1 < places(run)["east"]["arrival"] < 5
    cull = {"polygon": box(179.95, -18, -179.95, -16), "densities": {"u": 0}}
    run = ef.simulate(HEAT, scenario=scenario | {"interventions": [cull]}, initial={"u": 1}, until=0.01, spacing=0.7)
    assert run["u"][0].sel(x=[-8, 0, 8], y=0, method="nearest").values == pytest.approx([1, 0, 1])


@pytest.mark.slow
def test_the_example_runs_from_the_command_and_its_belt_holds(command, tmp_path):
    done = command(
        "simulate", "fox-rabies-britain", "--spacing", 4, "--until", 8, "--set", "D=300", "-o", "a.png", "--json"
    )
    record = json.loads(done.stdout)
    arrivals = {place["name"]: place["arrival"] for place in record["places"]}
    assert arrivals["London"] < arrivals["Birmingham"] < arrivals["Sheffield"] and arrivals["York"] is None
    assert record["distortion"] == pytest.approx(1e-3, rel=0.2) and [p.name for p in tmp_path.iterdir()] == ["a.png"]


def test_a_scenario_holds_the_options_of_a_line_too():
    options = {"size": 30, "until": 2, "initial": {"u": "exp(-x^2)"}}
    run = ef.simulate(FISHER, scenario=options | {"parameters": {"r": "2*r"}, "until": 9}, until=2)
    assert run.u.equals(ef.simulate(FISHER.with_parameters(r=2), **options).u)


HEAD = "region = [9.5, 59.8, 10.5, 60.2]\n"
SEEDED = f"{HEAD}[[introductions]]\nat = [10, 60]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("regoin = 1", "line 1, regoin: .*Did you mean 'region'"),
        ("format = 3", "scenario formats up to 2"),
        ("until = -1", "line 1, until: .*positive"),
        ("region = [9.5, 60.2, 10.5, 59.8]", "south below north"),
        (HEAD, "nothing brings the infection"),
        (f"{HEAD}size = [9, 9]", "a region sets the size"),
        (f'{HEAD}habitat = "none.geojson"', "line 2, habitat: there is no file"),
        (f'{HEAD}habitat = "s.toml"', "is not GeoJSON"),
        (f"{SEEDED}[[introductions]]\nat = [60, 10]", r"line 5, \[introductions 2\] at: .*outside the region"),
        (f"{SEEDED}until = 3", "above the first"),
        (f'{SEEDED}[parameters]\nD = "lat - 60"', r"line 5, \[parameters\] D: this is -.* at longitude"),
        (f'{SEEDED}[parameters]\nr = "u"', "cannot depend on a compartment"),
        (f'{SEEDED}[parameters]\nr = "__import__(1)"', r"line 5, \[parameters\] r"),
        (
            f"{SEEDED}[[interventions]]\npolygon = [[0, 0], [1, 0], [1, 1]]\nparameters = {{ r = 0 }}",
            "covers no habitat",
        ),
        (f"{SEEDED}[[interventions]]\nparameters = {{ R = 0 }}", r"line 5, \[interventions 1\] parameters.R"),
    ],
)
def test_a_wrong_scenario_is_refused_at_its_line(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ef.InputError, match=words):
        ef.simulate(FISHER, scenario=tmp_path / "s.toml")


def test_without_the_extra_the_install_command_is_given(monkeypatch):
    monkeypatch.setattr("epifront.extras.find_spec", lambda name: None)
    with pytest.raises(ef.InputError, match=r"pip install 'epifront\[geo\]'"):
        ef.simulate(FISHER, scenario={"region": REGION})


def test_a_coast_is_traced_once_for_each_region_and_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIFRONT_CACHE_DIR", str(tmp_path))
    traced, trace = [], land_mask._traced
    monkeypatch.setattr(land_mask, "_traced", lambda projection: traced.append(projection) or trace(projection))

    def area(west):
        scenario = read_scenario({"region": [west, 78, 25, 80.5], "habitat": "land"})
        return Geography(scenario, FISHER, None).area.area

    whole = area(10)
    assert area(10) == whole and len(traced) == 1
    (entry,) = tmp_path.glob("coast-*")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert area(10) == whole and len(traced) == 2
    assert area(17) < 0.7 * whole

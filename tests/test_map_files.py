"""GIS files as people bring them: sidecars, seams, layers, other coordinate systems, and counts per pixel."""

import json
import zipfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from gis import FISHER, HEAT, REGION, SEED, box, geojson, geotiff, places, vectors
from rasterio.transform import Affine, from_origin

import epifront as ef
from epifront.observations.fitting import outbreaks
from epifront.simulation.maps.overlay import walkable_pieces
from epifront.simulation.maps.preparation import prepare
from epifront.simulation.maps.scenario import read_scenario
from epifront.simulation.plane.grid import PlaneGrid

ISLAND = shapely.Polygon([(9.7, 59.9), (10.3, 59.88), (10.2, 60.12), (9.8, 60.1)], [box(10.1, 60.0, 10.15, 60.05)])
FIJI = [179, -18, -179, -16]


def laid(scenario, cells=60):
    """The environment, and a grid on it, with nothing simulated."""
    environment = prepare(HEAT, {"initial": {"u": 1}} | scenario, {})[0]
    return environment, PlaneGrid.with_spacing(
        environment.geography.sides, max(environment.geography.sides) / cells, "no-flux"
    )


def start(environment, grid):
    state = np.zeros((1, *grid.shape))
    environment.populate(grid, state)
    return state[0]


def pieces(environment, grid):
    overlay = environment.geography.overlay(grid)
    return len(np.unique(walkable_pieces(overlay.open_faces, slice(None), slice(None))[overlay.centres]))


def in_system(shape, crs):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shapely.segmentize(shape, 0.01), lambda points: np.column_stack(to_crs(*points.T)))


def on_the_globe(shape):
    """Its area in km^2."""
    return sum(
        sign * abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(ring, 0.01))[0]) / 1e6
        for sign, ring in ((1, shape.exterior), *((-1, hole) for hole in shape.interiors))
    )


def with_sidecars(folder, scale):
    """A plain TIFF: its place is in a world file, and its system, scale and no-data value in GDAL's metadata."""
    values = np.full((10, 20), 4.0)
    values[:, 12] = 255
    path = geotiff(folder / "Growth.v2.tif", values, PROFILE="BASELINE", TFW="YES")
    (folder / "Growth.v2.tfw").rename(folder / "Growth.v2.TFW")
    band = f'<PAMRasterBand band="1"><NoDataValue>255</NoDataValue><Scale>{scale}</Scale></PAMRasterBand>'
    Path(f"{path}.aux.xml").write_text(f"<PAMDataset><SRS>EPSG:4326</SRS>{band}</PAMDataset>")
    return path


def test_a_sweep_takes_the_sidecars_along_and_notices_when_one_changes(tmp_path):
    coast = vectors(tmp_path / "coast.shp", in_system(ISLAND, 32632), crs="EPSG:32632")
    options = {"until": 1, "spacing": 2, "initial": {"u": 0.01}}
    for scale in (0.25, 0.5):
        scenario = {"region": REGION, "habitat": {"file": coast, "layer": "coast"}}
        scenario["parameters"] = {"r": with_sidecars(tmp_path, scale)}
        request = {"simulation": options | {"scenario": scenario}, "store": tmp_path / "store", "workers": 1}
        swept = ef.sweep(FISHER, vary={"D": [1]}, **request)
        run = ef.simulate(FISHER, scenario=scenario, checkpoint=tmp_path / "kept", **options)
        logistic = 1 / (1 + 99 * np.exp(-4 * scale))
        assert swept.final_max_u.item() == pytest.approx(logistic, rel=1e-3) == float(run.u[-1].max())
        assert swept.final_total_u.item() == pytest.approx(float(run.u[-1].fillna(0).mean()) * np.prod(run.size))


def test_a_tiff_is_placed_by_its_world_file_and_prj(tmp_path):
    path = geotiff(tmp_path / "k.tif", np.ones((4, 4)), PROFILE="BASELINE", TFW="YES")
    Path(f"{path}.aux.xml").unlink()
    with pytest.raises(ef.InputError, match=r"which coordinate system.*\.prj"):
        laid({"region": path})
    assert laid({"region": {"file": path, "crs": 4326}})[0].geography.projection.bounds == (9, 59.5, 11, 60.5)
    (tmp_path / "k.prj").write_text(pyproj.CRS(4326).to_wkt("WKT1_ESRI"))
    assert laid({"region": path})[0].geography.projection.bounds == (9, 59.5, 11, 60.5)


def test_only_what_names_a_map_is_taken_for_a_file(tmp_path):
    for name in ("land", "r", "belt", "zone.json"):
        (tmp_path / name).touch()
    text = 'habitat = "land"\n[parameters]\nD = "r"\n[[interventions]]\nname = "belt"\npolygon = "zone.json"'
    (tmp_path / "s.toml").write_text(text)
    assert read_scenario(tmp_path / "s.toml").files() == [tmp_path / "zone.json"]


@pytest.mark.parametrize(
    ("first", "width", "columns", "middle"),
    [(0, 0.25, 1440, 0), (-0.125, 0.25, 1441, 0), (-180, 0.25, 1440, 180), (0, 0.25, 1440, 180), (0, 0.33333, 1080, 0)],
)
def test_cells_on_the_seam_of_a_raster_in_degrees_get_their_own_pixels(tmp_path, first, width, columns, middle):
    def truth(longitude):
        return 2 + np.cos(np.radians(longitude - middle)) + np.sin(np.radians(longitude - middle))

    values = truth(first + width * (np.arange(columns) + 0.5)) * np.ones((40, 1))
    path = geotiff(tmp_path / "world.tif", values, from_origin(first, 55, width, 0.25))
    environment, grid = laid({"region": [middle - 3, 48, (middle + 182) % 360 - 180, 52], "initial": {"u": path}})
    longitudes = environment.geography.projection.degrees(*np.meshgrid(grid.x, grid.y))[0]
    assert np.abs(start(environment, grid) - truth(longitudes))[environment.inside(grid)].max() < 0.004
    assert pieces(environment, grid) == 1 and not environment.warnings


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:6933"])
def test_cells_on_the_edge_of_a_projected_world_get_their_own_pixels(tmp_path, crs):
    edge = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(180, 0)[0]
    values = (2 - np.cos(np.radians(np.arange(-179.875, 180, 0.25)))) * np.ones((40, 1))
    path = geotiff(tmp_path / "world.tif", values, from_origin(-edge, -1e6, edge / 720, 5e4), crs)
    environment, grid = laid({"region": FIJI, "initial": {"u": path}})
    assert start(environment, grid)[environment.inside(grid)] == pytest.approx(3, abs=1e-3)
    assert pieces(environment, grid) == 1 and not environment.warnings
    with pytest.raises(ef.InputError, match="counts cannot be summed across"):
        laid({"region": FIJI, "initial": {"u": {"file": path, "counts": True}}})


CUT = [box(179.2, -17.5, 180, -16.5), box(-180, -17.23, -178.1, -16.71)]
OUTLINES = {
    "cut": CUT,
    "cut just short": [box(179.2, -17.5, 179.9993, -16.5), CUT[1]],
    "0 to 360": [CUT[0], box(180, -17.23, 181.9, -16.71)],
    "stepping over": [box(179.2, -17.5, 179.9, -16.5), CUT[0], box(179.9, -17.23, -178.1, -16.71)],
}


@pytest.mark.parametrize("kind", [*OUTLINES, "Mercator"])
def test_a_region_cut_at_the_antimeridian_is_one_piece(tmp_path, kind):
    if kind == "Mercator":
        path = vectors(tmp_path / "a.gpkg", *(in_system(shapely.Polygon(ring), 3857) for ring in CUT), crs="EPSG:3857")
    else:
        path = geojson(tmp_path / "a.json", *OUTLINES[kind])
    environment, grid = laid({"region": path})
    assert environment.geography.projection.bounds == pytest.approx((179.2, -17.5, 181.9, -16.5))
    assert environment.geography.area.area == pytest.approx(
        sum(on_the_globe(shapely.Polygon(ring)) for ring in CUT), rel=1e-5
    )
    assert pieces(environment, grid) == 1


def test_a_region_cut_at_greenwich_is_one_piece(tmp_path):
    environment, grid = laid({"region": geojson(tmp_path / "a.json", box(358, 50, 360, 51), box(0, 50.2, 1, 50.7))})
    assert environment.geography.projection.bounds == (-2, 50, 1, 51) and pieces(environment, grid) == 1


def test_neighbouring_districts_leave_no_wall_between_them(tmp_path):
    districts = box(0, 52, 8, 55), *(box(k + 0.1 * k**0.5, 55, k + 0.6, 57) for k in range(8)), box(0.31, 50, 0.7, 52)
    assert pieces(*laid({"region": [-1, 49, 9, 59], "habitat": geojson(tmp_path / "a.json", *districts)})) == 1


def zipped(folder):
    vectors(folder / "île.shp", in_system(ISLAND, 3035), crs="EPSG:3035")
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for part in folder.glob("île.*"):
            archive.write(part, f"export/{part.name}")
            archive.writestr(f"__MACOSX/export/._{part.name}", "")
    return str(folder / "a.zip")


def in_capitals(folder):
    vectors(folder / "a.shp", in_system(ISLAND, 32632), crs="EPSG:32632")
    for part in list(folder.glob("a.*")):
        part.rename(part.with_name(f"My map #1{part.suffix.upper()}"))
    return str(folder / "My map #1.SHP")


def among_layers(folder):
    vectors(folder / "a.gpkg", shapely.Point(10, 60), layer="towns")
    vectors(folder / "a.gpkg", shapely.LineString([(10, 59), (10, 61)]), layer="rivers")
    return vectors(folder / "a.gpkg", shapely.force_3d(ISLAND), layer="land")


def named_layer(folder):
    vectors(folder / "a.gpkg", shapely.box(9, 59, 11, 61), layer="county")
    return {"file": vectors(folder / "a.gpkg", in_system(ISLAND, 4807), crs="EPSG:4807", layer="land"), "layer": "land"}


def without_prj(folder):
    vectors(folder / "a.shp", in_system(ISLAND, 32632), crs="EPSG:32632")
    (folder / "a.prj").unlink()
    return {"file": str(folder / "a.shp"), "crs": "EPSG:32632"}


@pytest.mark.parametrize("write", [zipped, in_capitals, among_layers, named_layer, without_prj])
def test_shapefiles_and_geopackages_give_the_same_land_as_geojson(tmp_path, write):
    (tmp_path / "a.json").write_text(shapely.to_geojson(ISLAND))
    expected, entry = laid({"region": REGION, "habitat": str(tmp_path / "a.json")})[0].geography.area, write(tmp_path)
    assert laid({"region": REGION, "habitat": entry})[0].geography.area.symmetric_difference(expected).area < 1e-2
    assert laid({"region": entry})[0].geography.area.area == pytest.approx(on_the_globe(ISLAND), rel=1e-5)


def test_a_river_is_the_layer_of_lines(tmp_path):
    river = {"line": among_layers(tmp_path), "width": 2, "diffusion": {"u": 0}}
    area = laid({"region": REGION, "interventions": [river]})[0].interventions[0].area
    assert area.bounds[::2] == pytest.approx((-1, 1))


def test_a_shapefile_in_degrees_needs_no_prj_but_says_so(tmp_path):
    path = vectors(tmp_path / "a.shp", ISLAND)
    (tmp_path / "a.prj").unlink()
    (warning,) = laid({"region": path})[0].warnings
    assert "taken to be longitude and latitude" in warning


def test_without_pyogrio_the_install_command_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr("epifront.simulation.maps.vectors.find_spec", lambda name: None)
    with pytest.raises(ef.InputError, match=r"needs pyogrio.*epifront\[geo\]"):
        laid({"region": vectors(tmp_path / "a.shp", ISLAND)})


def damaged(folder, suffix, change):
    path = vectors(folder / "a.shp", ISLAND, shapely.box(9, 59, 9.6, 60))
    part = Path(path).with_suffix(suffix)
    part.write_bytes(change(part.read_bytes())) if change else part.unlink()
    return path


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda folder: named_layer(folder)["file"], 'several layers: county, land.*layer = "county"'),
        (lambda folder: named_layer(folder) | {"layer": "lands"}, "no layer 'lands'. Did you mean 'land'"),
        (lambda folder: named_layer(folder) | {"counts": True}, "no such entry"),
        (lambda folder: {"file": among_layers(folder), "layer": "towns"}, "holds no polygon"),
        (lambda folder: without_prj(folder)["file"], "which coordinate system"),
        (lambda folder: without_prj(folder) | {"crs": "UTM?"}, "no known coordinate system"),
        (lambda folder: damaged(folder, ".shx", None), r"lacks its \.shx"),
        (lambda folder: damaged(folder, ".shp", lambda data: data[:-20]), "cut short"),
        (lambda folder: damaged(folder, ".shp", lambda data: b"<OGRVRTDataSource/>"), "is not a shapefile"),
        (lambda folder: damaged(folder, ".cpg", None).replace(".shp", ".dbf"), r"the part that ends in \.shp"),
        (lambda folder: {"layer": "land"}, "name the file"),
    ],
)
def test_a_wrong_vector_file_is_refused_with_its_remedy(tmp_path, write, words):
    with pytest.raises(ef.InputError, match=words):
        laid({"region": REGION, "habitat": write(tmp_path)})


def test_a_raster_gives_the_region_where_it_has_data(tmp_path, command):
    values = np.full((50, 80), -9999.0)
    values[10:40, 20:60] = 0.5
    geotiff(tmp_path / "r.tif", values, from_origin(520e3, 6680e3, 1000, 1000), "EPSG:32632")
    for scenario in ({"region": str(tmp_path / "r.tif")}, {"parameters": {"r": str(tmp_path / "r.tif")}}):
        environment = laid(scenario)[0]
        # UTM's scale is 0.9996 on its meridian, and 0.99964 at 60 km from it.
        assert environment.geography.area.area == pytest.approx(1200 / 0.99964**2, rel=3e-5)
        assert max(environment.geography.sides) < 42 and not environment.warnings
    (tmp_path / "s.toml").write_text('model = "fisher-kpp"\n[initial]\nu = "r.tif"')
    done = command("simulate", "s.toml", "--until", 0.1, "--spacing", 2, "-o", "out.tif", "--json")
    assert json.loads(done.stdout)["geometry"] == "map"


def test_a_raster_of_the_world_gives_a_region_only_if_its_data_lie_together(tmp_path):
    values, world = np.full((180, 360), -9999.0), from_origin(-180, 90, 1, 1)
    values[105:108, [-2, -1, 0]] = 1
    environment, grid = laid({"region": geotiff(tmp_path / "fiji.tif", values, world)})
    assert environment.geography.projection.bounds == (178, -18, 181, -15) and pieces(environment, grid) == 1
    with pytest.raises(ef.InputError, match=r"spans .* degrees.*Give region = \["):
        laid({"habitat": geotiff(tmp_path / "world.tif", np.ones((180, 360)), world)})


def total(environment, grid):
    return start(environment, grid).sum() * np.prod(grid.spacings)


@pytest.mark.parametrize(
    ("crs", "transform", "shape"),
    [
        ("EPSG:4326", from_origin(5, 62, 1, 0.5), (7, 9)),
        ("EPSG:4326", Affine(0.02, 0, 179, 0, 0.01, -17), (90, 110)),
        ("EPSG:3035", from_origin(5.6e6, 4.6e6, 1000, 1000), (120, 100)),
        ("ESRI:54009", from_origin(1e7, 4e6, 5000, 5000), (30, 40)),
    ],
)
def test_counts_keep_their_total_on_any_grid(tmp_path, crs, transform, shape):
    random = np.random.default_rng(0)
    counts = random.lognormal(3, 2, shape).round() * (random.random(shape) < 0.5)
    counts[: shape[0] // 3, : shape[1] // 2] = -9999
    scenario = {"initial": {"u": {"file": geotiff(tmp_path / "n.tif", counts, transform, crs), "counts": True}}}
    for cells in (17, 70):
        assert total(*laid(scenario, cells)) == pytest.approx(counts.clip(0).sum(), rel=2e-4)


def test_counts_become_the_density_that_they_were_made_from(tmp_path):
    edges = np.linspace(62, 58, 81)
    areas = [on_the_globe(shapely.box(0, south, 0.1, north)) for north, south in pairwise(edges)]
    path = geotiff(tmp_path / "n.tif", 7 * np.outer(areas, np.ones(3600)), from_origin(0, 62, 0.1, 0.05))
    people = {"file": path, "counts": True}
    environment, grid = laid({"region": [-3, 59, 2, 61], "rasters": {"people": people}, "initial": {"u": "people"}})
    density = start(environment, grid)
    assert density[8:-8, 8:-8] == pytest.approx(7, rel=1e-3)
    assert density[environment.inside(grid)] == pytest.approx(7, rel=0.15)
    assert total(environment, grid) == pytest.approx(7 * on_the_globe(shapely.box(-3, 59, 2, 61)), rel=1e-5)


def test_a_town_on_the_coast_keeps_its_people_and_those_at_sea_are_named(tmp_path):
    counts = np.full((1000, 2000), -9999.0)
    counts[500, 1199], counts[500, 800], counts[500, 1400] = 900, 50, 50
    people = {"file": geotiff(tmp_path / "n.tif", counts), "counts": True, "missing": 0}
    for cells in (20, 31, 44):
        environment, grid = laid({"region": REGION, "habitat": box(9, 59, 10.2, 61), "initial": {"u": people}}, cells)
        held, distance = start(environment, grid) * np.prod(grid.spacings), np.hypot(grid.x - 11.1, grid.y[:, None])
        assert held[distance < 2 * grid.spacing].sum() == pytest.approx(900) and held.sum() == pytest.approx(950)
        assert np.count_nonzero(held) <= 4
    assert environment.warnings == [
        "n.tif counts 1000 in the region. Of those, 5.0% are off the habitat, and are left out."
    ]


def test_a_negative_count_is_refused(tmp_path):
    with pytest.raises(ef.InputError, match=r"count of -200.*no-data"):
        laid({"initial": {"u": {"file": geotiff(tmp_path / "n.tif", np.full((2, 2), -200.0)), "counts": True}}})


def flipped(points):
    return [point[::-1] for point in points]


CULL = {"densities": {"u": 0}}


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"introductions": [{"at": [60, 10]}]}, r"outside the region.*latitude first.*\[10, 60\]"),
        ({"region": [130, 30, 140, 40], "places": {"a": [35, 135]}}, r"latitude first.*\[135, 35\]"),
        ({"region": [30, 130, 40, 140]}, r"latitude before longitude.*\[130, 30, 140, 40\]"),
        (
            {"region": [0, 0, 20, 20], "habitat": box(0, 10, 10, 20), "introductions": [{"at": [15, 5]}]},
            r"from the nearest habitat.*latitude first.*\[5, 15\]",
        ),
        ({"habitat": flipped(box(*REGION))}, "no habitat.*latitude first"),
        ({"habitat": flipped(box(130, 30, 140, 40))}, "140 is no latitude.*latitude first"),
        ({"interventions": [CULL | {"polygon": flipped(box(*REGION))}]}, "no habitat.*latitude first"),
        ({"interventions": [CULL | {"line": [[59, 10], [61, 10]], "width": 1}]}, "no habitat.*latitude first"),
        ({"introductions": [{"at": [12, 60]}]}, r"outside the region\. Move it"),
        ({"interventions": [CULL | {"polygon": box(0, 0, 1, 1)}]}, r"no habitat\. Check its points"),
    ],
)
def test_latitude_first_is_told_so_and_nothing_else_is(scenario, words):
    with pytest.raises(ef.InputError, match=words):
        laid({"region": REGION} | scenario)


def test_a_place_or_a_region_with_latitude_first_is_told_so(tmp_path):
    scenario = {"region": REGION, "introductions": [SEED], "places": {"farm": [60.1, 10.2]}}
    run = ef.simulate(FISHER, scenario=scenario, until=0.1, spacing=2)
    assert places(run)["farm"]["arrival"] is None and "which is [10.2, 60.1]" in run.warnings
    with pytest.raises(ef.InputError, match=r"latitude first.*\[9.5, 59.8, 10.5, 60.2\]"):
        laid({"region": [59.8, 9.5, 60.2, 10.5], "habitat": geotiff(tmp_path / "a.tif", np.ones((2, 2)))})


def records(path, header="lon,lat"):
    longitudes, latitudes = np.random.default_rng(0).uniform([9.7, 59.85], [10.3, 60.15], (40, 2)).T
    times = np.hypot(55.8 * (longitudes - 10), 111.4 * (latitudes - 60)) / 4
    np.savetxt(path, np.c_[longitudes, latitudes, times], delimiter=",", header=f"{header},time", comments="")
    return path


@pytest.mark.parametrize(
    ("header", "changes", "origin", "words"),
    [
        ("lat,lon", {}, None, "latitude and longitude exchanged"),
        ("lon,lat", {}, "10,60", "`origin`.*LAT,LON, which is 60,10"),
        ("lon,lat", {"introductions": [{"at": [60, 10]}]}, None, r"latitude first.*\[10, 60\]"),
        ("lon,lat", {"region": "west.json"}, None, "outside the scenario's map.*Enlarge"),
    ],
)
def test_a_fit_checks_its_places_against_the_map(tmp_path, monkeypatch, header, changes, origin, words):
    monkeypatch.chdir(tmp_path)
    geojson(tmp_path / "west.json", box(9.5, 59.8, 10.1, 60.2))
    table, scenario = records(tmp_path / "a.csv", header), {"region": REGION} | changes
    with pytest.raises(ef.InputError, match=words):
        ef.fit(FISHER, table, free="D", scenario=scenario, origin=origin, time_unit="year")


def test_a_fit_keeps_the_scenarios_grid_in_every_run_but_the_finer_one(tmp_path, monkeypatch):
    grids = []

    arrival_map = outbreaks.arrival_map

    def watched(problem, places):
        grids.append(problem.options.spacing)
        return arrival_map(problem, places)

    monkeypatch.setattr(outbreaks, "arrival_map", watched)
    scenario = {"region": REGION, "introductions": [SEED], "spacing": 2}
    ef.fit(FISHER.with_parameters(D=4), records(tmp_path / "a.csv"), free="D", scenario=scenario, time_unit="year")
    assert len(grids) > 3 and len(set(grids[:-1])) == 1 and grids[0] / grids[-1] == pytest.approx(1.5), grids

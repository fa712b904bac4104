"""Real work for each dependency. `make test-versions` runs this at their lowest and newest versions."""

import json
import pickle
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import rasterio
import shapely
from PIL import Image
from rasterio.transform import Affine
from test_progress import Screen
from websockets.sync.client import connect

import epifront as ef
from epifront.cli import progress

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
FISHER = ef.Model(
    {"u": "r*u*(1 - u)"}, parameters={"r": 1, "D": 1}, diffusion={"u": "D"}, units={"length": "km", "time": "year"}
)


def answer(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_report_on_a_pushed_front(command, tmp_path):
    """typer, sympy, mpmath, NumPy, SciPy, Numba, platformdirs, threadpoolctl, tomli-w, Matplotlib and Jinja."""
    found = answer(command("report", "fisher-kpp", "--set", "a=8", "-o", "report.html", "--json"))
    assert found["failures"] == {} and found["speed"]["speed"] == pytest.approx(2.5, rel=1e-6)
    assert found["simulation"]["front_speed"] == pytest.approx(2.5, rel=0.01)
    assert "pushed" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_help_and_a_wrong_option(command):
    """typer, with whichever click it brings."""
    assert "--verify" in command("speed", "--help").stdout
    assert command("simulate", "fisher-kpp", "--until", "soon").returncode == 2


def test_a_progress_bar(monkeypatch):
    """rich."""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=True))
    monkeypatch.setenv("TERM", "xterm")
    with progress.showing_progress():
        progress.stage("Simulating")("the first grid", 0.5)
        assert screen.shows("50%")


def test_sbml_and_a_delay():
    """libsbml, and the roots of a characteristic equation."""
    with pytest.warns(ef.ModelWarning):
        model = ef.load(EXAMPLES / "sir.xml")
    assert pytest.approx(3.96) == ef.analyze(model).R0
    assert ef.linear_speed(ef.load("relapse-seir")).speed == pytest.approx(0.0794628, rel=1e-6)


def test_records_in_a_code_page_and_in_a_workbook(tmp_path):
    """charset-normalizer, dateutil and openpyxl."""
    x, y = np.random.default_rng(0).integers(0, 100, (2, 30))
    dates = (np.datetime64("2021-01-01") + 2 * x + y % 2).tolist()
    rows = [f"Château-Gontier près de l'église;{a};{b};{date:%d %B %Y}" for a, b, date in zip(x, y, dates, strict=True)]
    (tmp_path / "cases.csv").write_text("\n".join(["place;x (km);y (km);date", *rows]), encoding="cp1252")
    ef.save_observation(ef.observe(tmp_path / "cases.csv"), tmp_path / "cases.xlsx")
    assert openpyxl.load_workbook(tmp_path / "cases.xlsx").active.max_row == 31
    book = openpyxl.Workbook()
    for row in [("x (km)", "y (km)", "date"), *zip(x.tolist(), y.tolist(), dates, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    for name in ("cases.csv", "book.xlsx"):
        assert ef.observe(tmp_path / name).plane.speed == pytest.approx(0.5, rel=0.02)


def test_a_map_from_a_coast_a_geopackage_and_a_raster(tmp_path, monkeypatch):
    """shapely, pyproj, pyogrio, rasterio, the land mask, contourpy, Pillow, psutil, netCDF4 and xarray."""
    monkeypatch.setattr("epifront.simulation.dataset._BYTES_IN_MEMORY", 0)
    belt = np.array([shapely.box(-1.2, 50.5, -1.1, 50.9).wkb], dtype=object)
    pyogrio.raw.write(str(tmp_path / "belt.gpkg"), belt, [], [], geometry_type="Polygon", crs="EPSG:4326")
    layout = {"height": 10, "width": 10, "count": 1, "dtype": "float64", "crs": "EPSG:4326"}
    with rasterio.open(tmp_path / "r.tif", "w", transform=Affine(0.1, 0, -1.8, 0, -0.1, 51.2), **layout) as raster:
        raster.write(np.full((10, 10), 4.0), 1)
    scenario = {
        "region": [-1.6, 50.55, -1.05, 50.72],
        "habitat": "land",
        "parameters": {"r": str(tmp_path / "r.tif")},
        "introductions": [{"at": [-1.3, 50.66], "radius": 2}],
        "interventions": [{"polygon": str(tmp_path / "belt.gpkg"), "parameters": {"r": 0}}],
        "places": {"west": [-1.4, 50.68]},
    }
    run = ef.simulate(FISHER, scenario=scenario, until=3, spacing=0.4, snapshots=2)
    # Seven kilometres at a little under 4 km a year, from a patch of radius 2; the sea is no habitat.
    assert 0.8 < json.loads(run.places)[0]["arrival"] < 2 and 0.2 < run.peak.isnull().mean() < 0.8
    ef.save_run(run, tmp_path / "run.nc")
    for copy in (ef.open_run(tmp_path / "run.nc"), pickle.loads(pickle.dumps(run)), run.copy(deep=True)):
        assert copy.identical(run) and copy.u[1, ::2, 3].equals(run.u[1, ::2, 3])
    for name in ("map.tif", "map.png", "film.gif"):
        ef.save_map(run, tmp_path / name)
    with rasterio.open(tmp_path / "map.tif") as raster, Image.open(tmp_path / "film.gif") as film:
        assert np.nanmax(raster.read(1)) == run.arrival_time.max() and film.n_frames == 3


def test_a_sweep_on_local_workers_and_on_a_cluster(tmp_path):
    """loky, portalocker and distributed."""
    from distributed import LocalCluster

    options, exact = {"vary": {"r": [1, 4], "D": [1, 9]}}, np.array([[2, 6], [4, 12]])
    found = ef.sweep(FISHER, workers=2, store=tmp_path / "points.store", **options)
    assert found.speed.values == pytest.approx(exact)
    for name in ("sweep.nc", "sweep.png"):
        ef.save_sweep(found, tmp_path / name)
    assert ef.open_sweep(tmp_path / "sweep.nc").identical(found)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        assert ef.sweep(FISHER, scheduler=cluster.scheduler_address, **options).speed.values == pytest.approx(exact)


def test_the_explorer_serves_its_page_and_answers():
    """Starlette, uvicorn and websockets."""
    words = [sys.executable, "-m", "epifront", "explore", "fisher-kpp", "--no-browser", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = json.loads(server.stdout.readline())["url"]
            with build_opener(ProxyHandler({})).open(f"{url}app.js", timeout=60) as script:
                assert script.headers.get_content_type() == "text/javascript"
            request = {"lane": "file", "id": 1, "what": "model", "text": FISHER.to_toml(), "values": {"r": 2}}
            with (
                socket.create_connection(("127.0.0.1", urlsplit(url).port)) as link,
                connect(f"ws{url[4:]}work", sock=link) as page,
            ):
                page.send(json.dumps(request))
                assert json.loads(page.recv(timeout=120))["kind"] == "file"
        finally:
            server.terminate()

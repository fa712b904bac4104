import csv
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from manual import blocks, commands
from models import scalar, treatment

import epifront as ef
from epifront.local.dynamics import LocalDynamics
from epifront.studies.sweeps import dispatch, evaluation, pools
from epifront.studies.sweeps.fronts import spread_of, spreads_along
from epifront.waves.front import fastest_front

FISHER = ef.load("fisher-kpp")
PUSHING = {"D": "1:2:6", "a": "0:8:5"}


def test_a_grid_gives_the_exact_speeds_and_kinds():
    found = ef.sweep(FISHER, vary={"D": "0.1:10:2:log", "a": np.linspace(0.5, 8, 11)}, workers=1)
    exact = np.sqrt(found.D) * xr.where(found.a < 2, 2, np.sqrt(found.a / 2) + np.sqrt(2 / found.a))
    assert (abs(found.speed - exact) <= found.speed_error).all() and found.speed_error.max() < 1e-5
    assert found.regime.values.tolist() == [["pulled"] * 3 + ["pushed"] * 8] * 2


def test_carried_fronts_are_those_that_a_search_finds():
    options = {"vary": {"r": [0.01, 0.4], "k": "0.9:1.11:8"}, "workers": 1}
    quick, thorough = ef.sweep(treatment(), **options), ef.sweep(treatment(), exhaustive=True, **options)
    assert quick.regime.equals(thorough.regime)
    assert set(quick.regime.values.flat) == {"pulled", "bistable", "retreating", "no spread"}
    assert not (abs(quick.speed - thorough.speed) > quick.speed_error + thorough.speed_error).any()


@pytest.mark.parametrize("name", ["relapse-seir", "fox-rabies", "closed-sir", "host-vector", "treatment-sir"])
def test_many_at_once_agree_with_one_at_a_time(name, monkeypatch):
    model, random = ef.load(name), np.random.default_rng(1)
    table = {key: value * np.exp(random.uniform(-1, 1, 12)) for key, value in model.parameters.items()}
    # What the vectorised solver declines goes to the general one, which would then be compared with itself.
    general, declined = evaluation._linear, []
    monkeypatch.setattr(evaluation, "_linear", lambda *given: declined.append(given) or general(*given))
    found = ef.sweep(model, table=table, quantities="R0,linear_speed", workers=1)
    assert len(declined) <= 4 and found.R0.count() == 12 and found.linear_speed.count() > len(declined)
    for index in range(12):
        alone = model.with_parameters({key: values[index] for key, values in table.items()})
        expected = [ef.analyze(alone).R0, ef.linear_speed(alone).speed or np.nan]
        assert [found.R0[index].item(), found.linear_speed[index].item()] == pytest.approx(
            expected, rel=1e-10, nan_ok=True
        )


def test_hosts_with_two_stable_states_are_left_to_the_general_solver():
    equations = {"S": "-S*(S - 1)*(S - 2)*(S - 3)*(S - K)", "I": "S*I - I"}
    model = ef.Model(equations, infected=["I"], parameters={"K": 4}, diffusion={"I": 1})
    found = ef.sweep(model, vary={"K": [0.5, 1.5, 2.5, 4, 5]}, quantities="R0")
    assert found.R0.values == pytest.approx([3, 3, 3, 4, 5])


def test_peak_and_width_of_an_exact_front():
    found = ef.sweep(scalar("u*(1 - u)*(u - a)", a=0.2), vary={"a": [0.1, 0.7]}, quantities=["peak", "width"])
    assert found.peak.values == pytest.approx(1) and found.regime.values.tolist() == ["bistable", "retreating"]
    assert (abs(found.width - np.sqrt(8) * np.log(9)) <= found.width_error).all()


def test_a_simulation_for_each_point_with_a_scenario_whose_files_travel(tmp_path):
    ring = [[-5, -5], [5, -5], [5, 0], [-5, 0], [-5, -5]]
    (tmp_path / "half.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    scenario = {"size": [10, 10], "habitat": str(tmp_path / "half.json"), "initial": {"u": 0.001}, "arrival": 0.5}
    options = {"scenario": scenario | {"places": {"the farm": [1, -2]}}, "until": 8}
    found = ef.sweep(FISHER, vary={"r": [0.5, 2]}, simulation=options, workers=1)
    assert found.arrival_the_farm.values == pytest.approx([np.nan, np.log(999) / 2], rel=1e-3, nan_ok=True)


def test_sobol_indices_and_intervals_match_the_exact_ones():
    # The speed is a + 2 b, whose variance is one fifth from a.
    model = scalar("(a + 2*b)^2/4*u*(1 - u)", a=1, b=1, c=1)
    vary = {"a": "normal(5, 0.1)", "b": "normal(5, 0.1)", "c": "uniform(0, 1)"}
    found = ef.sweep(model, vary=vary, quantities="linear_speed", samples=500, workers=1)
    indices, span = (json.loads(found.attrs[key])["linear_speed"] for key in ("sobol", "intervals"))
    for table in ("first", "total"):
        assert indices[table] == pytest.approx({"a": 0.2, "b": 0.8, "c": 0}, abs=0.02)
    assert abs(span["high"] - 15 - 1.96 * 0.05**0.5) < span["high_error"] < 0.06
    assert "raised to 512" in found.attrs["notes"]


def test_the_command_records_failures_and_writes_every_format(command, tmp_path):
    (tmp_path / "points.csv").write_text("Scenarios\n\nd;R;label\n1;0,25;a\n-1;1;b\n4;1;c\n", encoding="utf-16")
    outputs = ["-o", "s.nc", "-o", "s.csv", "-o", "s.xlsx", "-o", "s.svg"]
    result = json.loads(command("sweep", "fisher-kpp", "--table", "points.csv", *outputs, "--json").stdout)
    assert [row["speed"] for row in result["rows"]] == [pytest.approx(1), None, pytest.approx(4)]
    assert result["failed"] == 1 and "negative" in result["rows"][1]["failure"]
    assert [row["regime"] for row in csv.DictReader((tmp_path / "s.csv").open())] == ["pulled", "", "pulled"]
    assert ef.open_sweep(tmp_path / "s.nc").failure.values[1] == result["rows"][1]["failure"]
    assert "3 were in the store" in command("sweep", "fisher-kpp", "--table", "points.csv", *outputs).stdout


def test_a_parameter_may_have_the_name_of_a_quantity():
    model = ef.Model({"S": "1 - S", "I": "R0*S*I - I"}, infected=["I"], parameters={"R0": 2}, diffusion={"I": 1})
    found = ef.sweep(model, vary={"R0": "1:3:5"}, quantities="R0")
    assert found.R0_.values == pytest.approx(found.R0.values)


def test_a_sweep_resumes_from_a_torn_store_and_refuses_another_model(tmp_path):
    def stop(_, done):
        if done > 0.4:
            raise KeyboardInterrupt

    options = {"vary": {"r": "1:2:1500"}, "quantities": "linear_speed", "store": tmp_path / "store", "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        ef.sweep(FISHER, progress=stop, **options)
    os.truncate(tmp_path / "store", (tmp_path / "store").stat().st_size - 20)
    found = ef.sweep(FISHER, **options)
    assert found.encoding["resumed"] == 500 and found.equals(ef.sweep(FISHER, **options | {"store": None}))
    kept = (tmp_path / "store").read_bytes()
    with pytest.raises(ef.InputError, match=r"another model: \[parameters\] D differs"):
        ef.sweep(FISHER.with_parameters(D=2), **options)
    assert (tmp_path / "store").read_bytes() == kept
    assert ef.sweep(FISHER.with_parameters(D=2), fresh=True, **options).encoding["resumed"] == 0
    (tmp_path / "store").write_text("my notes")
    with pytest.raises(ef.InputError, match="not the store"):
        ef.sweep(FISHER, fresh=True, **options)


@pytest.fixture(scope="module")
def undisturbed():
    return ef.sweep(FISHER, vary=PUSHING, workers=1)


def killing(find_victim):
    victims = []

    def progress(_, done):
        if 0 < done < 0.7 and not victims:
            victims.append(find_victim())
            victims[0].kill()

    return progress, victims


@pytest.mark.slow
def test_a_local_worker_is_killed_and_nothing_is_lost(undisturbed):
    progress, victims = killing(
        lambda: next(p for p in psutil.Process().children() if "LokyProcess" in str(p.cmdline()))
    )
    assert ef.sweep(FISHER, vary=PUSHING, workers=2, progress=progress).equals(undisturbed) and victims


def test_a_point_that_always_kills_its_worker_fails_alone(monkeypatch, tmp_path):
    def crashing(study, points, offered):
        if (1.5,) in points:
            raise SystemError
        return [{"linear_speed": 1.0}] * len(points)

    executor = ThreadPoolExecutor(2)
    monkeypatch.setattr(dispatch, "evaluate_remotely", crashing)
    monkeypatch.setattr(
        dispatch, "local_pool", lambda _: nullcontext(pools.Pool(lambda: executor, lambda: 2, (SystemError,)))
    )
    options = {"vary": {"r": "1:2:5"}, "quantities": "linear_speed", "store": tmp_path / "store"}
    assert ["died" in text for text in ef.sweep(FISHER, workers=2, **options).failure.values] == [0, 0, 1, 0, 0]
    assert ef.sweep(FISHER, workers=1, **options).encoding["resumed"] == 4


@pytest.mark.slow
def test_the_manuals_cluster_loses_a_worker_and_no_point(undisturbed, tmp_path, command):
    from distributed import Client

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    page = (Path(__file__).parents[1] / "docs" / "clusters.md").read_text(encoding="utf-8")
    page = page.replace("10.0.0.1", "127.0.0.1").replace("8786", port).replace("--nworkers 16", "--no-nanny")
    _, scheduler, worker, sweep = commands(next(text for kind, text in blocks(page) if kind == "sh"))

    def start(folder, arguments):
        (tmp_path / folder).mkdir()
        arguments = [sys.executable, "-m", *arguments, "--dashboard-address", "127.0.0.1:0"]
        process = stack.enter_context(subprocess.Popen(arguments, cwd=tmp_path / folder, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        start("scheduler", scheduler)
        workers = [start(name, worker) for name in "ab"]
        with Client(address := f"tcp://127.0.0.1:{port}", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        progress, victims = killing(lambda: workers[0])
        assert ef.sweep(FISHER, vary=PUSHING, scheduler=address, progress=progress).equals(undisturbed) and victims
        assert command(*sweep[1:]).returncode == 0
    assert ef.open_sweep(tmp_path / "map.nc").equals(undisturbed)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either vary="),
        ({"vary": {"r": "1:2"}}, "how many points"),
        ({"vary": {"r": "1:2:2000", "D": "1:2:2000"}}, "the limit is 1,000,000"),
        ({"vary": {"r": "uniform(2, 1)"}}, r"uniform\(low, high\)"),
        ({"vary": {"r": "gauss(1, 1)"}}, "no distribution"),
        ({"vary": {"r": "normal(1, 1)", "D": "1:2:3"}}, "one kind"),
        ({"vary": {"r": [1]}, "quantities": "sped"}, "Did you mean 'speed'"),
        ({"vary": {"r": [1]}, "simulation": {"until": -1}}, "positive"),
        ({"vary": {"r": [1]}, "workers": 0}, "`workers`"),
        ({"table": {"r": [1, "high"]}}, "line 2, column 'r'"),
    ],
)
def test_a_wrong_sweep_is_refused(options, words):
    with pytest.raises(ef.InputError, match=words):
        ef.sweep(FISHER, **options)


@pytest.mark.parametrize("faster", [range(4, 20), range(7, 9)])
def test_a_carried_front_gives_way_to_a_faster_one_that_a_search_finds(faster):
    """At some points, searches are shown a model that moves twice as fast."""
    values, asked = np.linspace(3, 6, 20), []
    each = [LocalDynamics(FISHER.with_parameters(a=a)) for a in values]

    def search(index):
        asked.append(index)
        return spread_of(ef.find_front(FISHER.with_parameters(a=values[index], D=4 if index in faster else 1)))

    speeds = [spread.speed for spread in spreads_along(each, search)]
    exact = (np.sqrt(values / 2) + np.sqrt(2 / values)) * np.where(np.isin(np.arange(20), faster), 2, 1)
    assert speeds == pytest.approx(exact, rel=1e-6) and len(asked) == len(set(asked))


def test_a_line_is_searched_at_every_eighth_point_however_uneven_its_steps():
    values, asked = 3 + np.cumsum(np.random.default_rng(0).uniform(0, 0.7, 19) ** 2), []
    each = [LocalDynamics(FISHER.with_parameters(a=a)) for a in values]
    found = spreads_along(each, lambda index: asked.append(index) or spread_of(fastest_front(each[index], True)))
    assert asked == [0, 8, 16, 18]
    exact = np.sqrt(values / 2) + np.sqrt(2 / values)
    assert all(abs(spread.speed - speed) <= spread.error for spread, speed in zip(found, exact, strict=True))

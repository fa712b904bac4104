"""Files that earlier releases wrote. They are never written again: a new format version adds new ones."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import epifront as ef

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def afresh(monkeypatch):
    """A run with the scheme that the stored checkpoints began with, and which goes on from them."""

    def run(model, scenario):
        monkeypatch.setattr("epifront.simulation.backends.tiles.backend.SixthOrderTiles.suits", lambda problem: False)
        return ef.simulate(model, scenario=scenario)

    return run


def test_a_model_a_run_and_a_profile_of_format_1():
    model, run = ef.load(STORED / "model-1.toml"), ef.open_run(STORED / "run-1.nc")
    assert ef.loads(run.attrs["model"]) == model and run.epifront.plot().has_data()
    assert xr.load_dataset(STORED / "profile-1.nc").attrs["speed"] == pytest.approx(ef.linear_speed(model).speed)


def test_a_profile_of_format_2_has_times_and_places():
    profile = xr.load_dataset(STORED / "profile-2.nc")
    model = ef.loads(profile.attrs["model"])
    assert profile.format_version == 2 and profile.speed == pytest.approx(ef.linear_speed(model).speed)
    assert profile["I"].dims == profile["x"].dims == ("t", "z")
    assert profile["x"][-1, 0] - profile["x"][0, 0] == pytest.approx(profile.period_x)
    assert profile.epifront.plot().has_data()


def test_a_map_with_arrivals_but_no_verdicts_is_drawn_as_older_releases_wrote_it():
    run = ef.simulate(ef.load(STORED / "model-1.toml"), scenario=STORED / "scenario-1.toml")
    del run.attrs["trusted"], run.attrs["accuracy"]
    assert "arrival_level" in run.attrs and run.epifront.plot().has_data()


def test_a_sweep_and_its_store_of_format_1(tmp_path):
    shutil.copy(STORED / "sweep-1.store", tmp_path)
    options = {"vary": {"r": [1, 4]}, "store": tmp_path / "sweep-1.store"}
    with pytest.warns(ef.OlderResultsWarning, match=r"2 of the 2 points .* an older epifront \(0\.1\.0.* fresh=True"):
        resumed = ef.sweep(ef.load(STORED / "model-1.toml"), **options)
    assert resumed.encoding["resumed"] == 2 and resumed.equals(ef.open_sweep(STORED / "sweep-1.nc"))


def test_a_scenario_resumes_from_a_checkpoint_of_format_1(tmp_path, afresh):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "kept")
    model, scenario = ef.load(STORED / "model-1.toml"), STORED / "scenario-1.toml"
    with pytest.warns(ef.OlderResultsWarning, match=r"an older epifront \(0\.1\.0.* delete .*run-9f7d9fb1ab6c9eaf"):
        resumed = ef.simulate(model, scenario=scenario, checkpoint=tmp_path / "kept")
    fresh = afresh(model, scenario)
    assert "an older epifront" in resumed.warnings and "older" not in fresh.warnings
    assert resumed.encoding["resumed"] and json.loads(resumed.places)[0]["arrival"]
    xr.testing.assert_allclose(resumed, fresh, atol=1e-3)


@pytest.mark.filterwarnings("ignore::epifront.OlderResultsWarning")
def test_a_scenario_resumes_from_a_checkpoint_of_format_2(tmp_path, afresh):
    shutil.copytree(STORED / "checkpoint-2", tmp_path / "kept")
    model, scenario = ef.load(STORED / "model-1.toml"), STORED / "scenario-1.toml"
    resumed = ef.simulate(model, scenario=scenario, checkpoint=tmp_path / "kept")
    assert resumed.encoding["resumed"]
    xr.testing.assert_allclose(resumed, afresh(model, scenario), atol=1e-3)


def test_the_commands_say_that_a_store_or_a_checkpoint_is_older(command, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    # The name under which the released command, as against `simulate` in Python, keeps this run.
    next(tmp_path.glob("checkpoint-1/run-*")).rename(tmp_path / "checkpoint-1" / "run-04e875bcbc91703f")
    for words in (
        "sweep model-1.toml --vary r=1,4 --store sweep-1.store",
        "simulate model-1.toml --scenario scenario-1.toml --checkpoint checkpoint-1",
    ):
        assert "an older epifront (0.1.0;" in " ".join(command(*words.split()).stdout.split())
        assert "an older epifront (0.1.0;" in json.loads(command(*words.split(), "--json").stdout)["warnings"][0]


def test_only_the_older_points_that_a_sweep_uses_are_told_and_fresh_replaces_them(tmp_path):
    store = shutil.copy(STORED / "sweep-1.store", tmp_path)

    def warning(values, **options):
        found = ef.sweep(ef.load(STORED / "model-1.toml"), vary={"r": values}, store=store, workers=1, **options)
        return found.warnings

    with pytest.warns(ef.OlderResultsWarning):
        # Adding points of this release does not make the others new.
        assert [warning([1, 4, 9])[:17] for _ in range(2)] == ["2 of the 3 points"] * 2
    assert [warning([9]), warning([1], fresh=True), warning([1])] == [""] * 3

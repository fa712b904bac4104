"""Files that earlier releases wrote. They are never written again: a new format version adds new ones."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import epifront as ef

STORED = Path(__file__).parent / "stored"


def test_a_model_a_run_and_a_profile_of_format_1():
    model, run = ef.load(STORED / "model-1.toml"), ef.open_run(STORED / "run-1.nc")
    assert ef.loads(run.attrs["model"]) == model and run.epifront.plot().has_data()
    assert xr.load_dataset(STORED / "profile-1.nc").attrs["speed"] == pytest.approx(ef.linear_speed(model).speed)


def test_a_sweep_and_its_store_of_format_1(tmp_path):
    shutil.copy(STORED / "sweep-1.store", tmp_path)
    options = {"vary": {"r": [1, 4]}, "store": tmp_path / "sweep-1.store"}
    resumed = ef.sweep(ef.load(STORED / "model-1.toml"), **options)
    assert resumed.encoding["resumed"] == 2 and resumed.equals(ef.open_sweep(STORED / "sweep-1.nc"))


def test_a_scenario_resumes_from_a_checkpoint_of_format_1(tmp_path):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "kept")
    model, scenario = ef.load(STORED / "model-1.toml"), STORED / "scenario-1.toml"
    resumed, fresh = (ef.simulate(model, scenario=scenario, checkpoint=folder) for folder in (tmp_path / "kept", None))
    assert resumed.encoding["resumed"] and json.loads(resumed.places)[0]["arrival"]
    xr.testing.assert_allclose(resumed, fresh, atol=1e-3)

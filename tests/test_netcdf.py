"""The rules of CF-1.8 that xarray breaks unless it is told, in every kind of file that we write."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import epifront as ef


def fisher(length="km", time="year"):
    units = {"length": length, "time": time}
    return ef.Model({"u": "r*u*(1 - u)"}, parameters={"r": 1, "D": 1}, diffusion={"u": "D"}, units=units)


def observed():
    longitude, latitude, scatter = np.random.default_rng(0).uniform([5, 50, 0], [8, 52, 5], (40, 3)).T
    dates = np.datetime64("2020-01-01") + (100 * longitude + scatter).astype(int)
    return ef.observe({"longitude": longitude, "latitude": latitude, "date": dates.astype(str)})


ODD = fisher("patch widths", "generation")
MAP = {"region": [5, 50, 5.2, 50.1], "introductions": [{"at": [5.1, 50.05]}]}
# Each kind with how it is made, saved, and opened again.
KINDS = {
    "line": (lambda: ef.simulate(ODD, size=20, until=1), ef.save_run, ef.open_run),
    "plane": (lambda: ef.simulate(ODD, size=(9, 8), until=1, snapshots=2), ef.save_run, ef.open_run),
    "map": (lambda: ef.simulate(fisher(), scenario=MAP, until=1, snapshots=2, spacing=1), ef.save_run, ef.open_run),
    "profile": (lambda: ef.find_wave(fisher()).profile, ef.save_profile, xr.load_dataset),
    "profile in patches": (lambda: ef.find_wave(ef.load("habitat-strips")).profile, ef.save_profile, xr.load_dataset),
    "profile in generations": (lambda: ef.find_wave(ef.load("allee-generations")).profile, ef.save_profile, None),
    "sweep": (
        lambda: ef.sweep(fisher("KM", "yrs"), vary={"r": [1, 9, 4], "D": [2, 1]}, quantities="linear_speed", workers=1),
        ef.save_sweep,
        ef.open_sweep,
    ),
    "local speeds": (observed, ef.save_observation, None),
}
UDUNITS = {"km", "year", "km/year", "km/day", "degree", "degrees_east", "degrees_north", "days since 1970-01-01"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_follows_cf_and_opens_as_it_was_computed(tmp_path, kind):
    make, save, reopen = KINDS[kind]
    save(result := make(), path := tmp_path / "result.nc")
    with netCDF4.Dataset(path) as file:
        assert file.Conventions == "CF-1.8" and file.title and file.history
        for holder in (file, *file.variables.values()):
            assert not any(np.asarray(holder.getncattr(key)).dtype == np.int64 for key in holder.ncattrs())
        for name, variable in file.variables.items():
            assert {"long_name", "standard_name", "grid_mapping_name"} & set(variable.ncattrs()), name
            assert getattr(variable, "units", "km") in UDUNITS and variable.dtype != np.int64, name
            if name in file.dimensions:
                assert "_FillValue" not in variable.ncattrs(), name
                assert set(np.sign(np.diff(variable[:]))) in ({1}, {-1}), name
    assert reopen is None or reopen(path).identical(result)


def test_other_programs_find_a_sweep_in_the_order_that_was_asked_for(tmp_path):
    ef.save_sweep(KINDS["sweep"][0](), tmp_path / "sweep.nc")
    raw = xr.load_dataset(tmp_path / "sweep.nc").sel(D=1)
    assert raw.r.values.tolist() == [1, 9, 4] and raw.linear_speed.values == pytest.approx([2, 6, 4])
    assert raw.linear_speed.units == "km/year"

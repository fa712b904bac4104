"""Runs as netCDF files that carry their model, parameters and format version."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epifront.accessor import with_accessor
from epifront.errors import InputError
from epifront.files import PathLike, replacing
from epifront.simulation.cf import as_computed, as_stored

FORMAT = "epifront run"
FORMAT_VERSION = 1
_COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1}
_BYTES_IN_MEMORY = 2e9


def save_run(run: xr.Dataset, path: PathLike) -> None:
    """Write a simulation as netCDF, with its model.

    Parameters
    ----------
    run : xarray.Dataset
        From `simulate`.
    path : str or path
        A file that is there already is replaced only once the new one is whole.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_run(ef.simulate("fisher-kpp", size=40, until=5), "run.nc")
    """
    write_netcdf(run, path)


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Snapshots of the plane go one at a time, so that they need never all be in memory."""
    dataset = as_stored(dataset)
    snapshots = [name for name, variable in dataset.data_vars.items() if variable.dims == ("t", "y", "x")]
    rest = dataset.drop_vars(snapshots)
    encoding = {
        name: _COMPRESSION for name, variable in rest.data_vars.items() if variable.ndim and variable.dtype.kind == "f"
    }
    # CF allows no missing value in a coordinate, nor the attribute that would mark one.
    encoding |= {name: {"_FillValue": None} for name in rest.dims if name in rest.coords}
    with replacing(path) as scratch:
        try:
            rest.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
            if snapshots:
                _append(dataset[snapshots], scratch)
        except RuntimeError as error:
            # The netCDF library reports a full disk this way.
            raise OSError(str(error)) from None


def _append(snapshots: xr.Dataset, path: Path) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        for name, field in snapshots.data_vars.items():
            chunks = (1, *(min(count, 512) for count in field.shape[1:]))
            variable = file.createVariable(
                str(name), "f8", ("t", "y", "x"), fill_value=np.nan, chunksizes=chunks, **_COMPRESSION
            )
            variable.set_var_chunk_cache(2**22)
            variable.setncatts(field.attrs)
            for index in range(len(field)):
                variable[index] = field[index].values


def open_run(path: PathLike) -> xr.Dataset:
    """Read a simulation that was saved as netCDF.

    Parameters
    ----------
    path : str or path
        A file from `save_run`, or from the command.

    Returns
    -------
    xarray.Dataset
        As `simulate` gave it; in memory, unless it is over 2 GB. Its attribute `model` is the text of a model file.

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_run(ef.simulate("fisher-kpp", size=40, until=5), "run.nc")
    >>> ef.loads(ef.open_run("run.nc").attrs["model"]).compartments
    ('u',)
    """
    return open_stored(path, FORMAT, FORMAT_VERSION, "simulate")


def open_stored(path: PathLike, format_name: str, version: int, command: str) -> xr.Dataset:
    try:
        found = xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
        if found.nbytes < _BYTES_IN_MEMORY:
            with found:
                found.load()
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it as netCDF ({reason}). Give a file written by {command}.") from None
    if found.attrs.get("format") != format_name:
        raise InputError(f"{path}: this is not an {format_name}. Open it with xarray instead.")
    if (stored := found.attrs.get("format_version")) != version:
        kind = format_name.removeprefix("epifront ")
        raise InputError(f"{path}: this release reads {kind} format {version}, not {stored}. Upgrade epifront.")
    return with_accessor(as_computed(found))

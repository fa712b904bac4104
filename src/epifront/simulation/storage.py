"""Runs as netCDF files that carry their model, parameters and format version."""

import xarray as xr

from epifront.errors import InputError
from epifront.files import PathLike, replacing

FORMAT = "epifront run"
FORMAT_VERSION = 1


def save_run(run: xr.Dataset, path: PathLike) -> None:
    """Write a run; an existing file is replaced only once the new one is whole."""
    write_netcdf(run, path)


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    encoding = {name: {"zlib": True, "complevel": 1} for name in dataset.data_vars}
    with replacing(path) as scratch:
        try:
            dataset.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:
            # The netCDF library reports a full disk this way.
            raise OSError(str(error)) from None


def open_run(path: PathLike) -> xr.Dataset:
    """Read a run back into memory. Its attribute `model` is the text of a model file."""
    try:
        run = xr.load_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it as netCDF ({reason}). Give a file written by simulate.") from None
    if run.attrs.get("format") != FORMAT:
        raise InputError(f"{path}: this is not an epifront run. Open it with xarray instead.")
    if run.attrs.get("format_version") != FORMAT_VERSION:
        found = run.attrs.get("format_version")
        raise InputError(f"{path}: this release reads run format {FORMAT_VERSION}, not {found}. Upgrade epifront.")
    return run

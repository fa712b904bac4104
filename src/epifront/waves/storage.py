"""Profiles as CSV or netCDF files."""

import csv
from typing import Any

import xarray as xr

from epifront.files import PathLike, check_suffix, replacing
from epifront.simulation.storage import write_netcdf


def save_profile(profile: Any, path: PathLike) -> None:
    """Write the profile of a wave.

    Parameters
    ----------
    profile : Front, Wave, Orbit, Bounds or xarray.Dataset
        One of those results, or its `profile`.
    path : str or path
        Its ending picks a column for each coordinate and compartment (.csv), or netCDF with the model as well (.nc).

    Examples
    --------
    >>> import epifront as ef
    >>> ef.save_profile(ef.find_front("fisher-kpp"), "wave.csv")
    """
    profile = profile if isinstance(profile, xr.Dataset) else profile.profile
    if check_suffix(path, ".csv", ".nc") == ".nc":
        return write_netcdf(profile, path)
    names = [*dict.fromkeys([*profile.dims, *profile.coords]), *profile.data_vars]
    columns = [
        column.transpose(*profile.dims).values.ravel() for column in xr.broadcast(*(profile[name] for name in names))
    ]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        # Names are letters, digits and underscores, so a spreadsheet cannot take one for a formula.
        writer = csv.writer(file)
        writer.writerow(names)
        return writer.writerows(zip(*(column.tolist() for column in columns), strict=True))

"""A wave's profile as an xarray Dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.arrays import Array
from epifront.model.model import Model
from epifront.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "epifront profile"
FORMAT_VERSION = 1


def profile_dataset(
    model: Model, z: Array, values: Array, attributes: Mapping[str, Any], names: Sequence[str] = ()
) -> "xr.Dataset":
    """One variable for each compartment on the dimension z, which gains an underscore if a compartment has the name."""
    import xarray as xr

    dimension = "z"
    while dimension in model.compartments:
        dimension += "_"
    labels = {"long_name": "x + c t"} | ({"units": model.units["length"]} if model.units.get("length") else {})
    provenance = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "epifront_version": __version__,
        "title": model.name,
        "model": model.to_toml(),
        "parameters": json.dumps(dict(model.parameters)),
    }
    variables = {name: (dimension, np.array(values[:, i])) for i, name in enumerate(names or model.compartments)}
    return xr.Dataset(variables, {dimension: (dimension, z, labels)}, provenance | dict(attributes))

"""A wave's profile as an xarray Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epifront.accessor import with_accessor
from epifront.arrays import Array
from epifront.display import Plotted
from epifront.model.model import Model, bearing_of
from epifront.model.provenance import provenance
from epifront.periodic.periods import periods_of
from epifront.simulation.cf import with_cf_labels

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "epifront profile"
# Version 2 added the dimension t. A profile without it is still written as version 1.
FORMAT_VERSION = 2


def profile_dataset(
    model: Model,
    z: Array,
    values: Array,
    attributes: Mapping[str, Any],
    names: Sequence[str] = (),
    times: Array | None = None,
) -> "xr.Dataset":
    """One variable for each compartment on the dimension z, which gains an underscore if a compartment has the name.

    With `times`, the values have a first axis for those. In a patchy habitat, x then says where each point lies.
    """
    import xarray as xr

    dimension = "z"
    while dimension in model.compartments:
        dimension += "_"
    length = {"units": model.units["length"]} if model.units.get("length") else {}
    meaning = "x + c t" if times is None else "distance behind a point that moves at the mean speed"
    axes: dict[str, Any] = {dimension: (dimension, z, {"long_name": meaning} | length)}
    if times is not None:
        unit = model.units.get("time") or ("generation" if model.next else None)
        axes = {"t": ("t", times, {"long_name": "time within the period"} | ({"units": unit} if unit else {}))} | axes
    variables = {name: (tuple(axes), np.array(values[..., i])) for i, name in enumerate(names or model.compartments)}
    if times is not None and periods_of(model).space:
        along = attributes["origin"] + attributes["speed"] * times[:, None] - z
        places = along if bearing_of(model) < 180 else -along
        axes["x"] = (tuple(axes), places, {"long_name": "place in the habitat"} | length)
    facts = provenance(model, FORMAT, 1 if times is None else FORMAT_VERSION) | dict(attributes)
    return with_accessor(with_cf_labels(xr.Dataset(variables, axes, facts)))


@dataclass(frozen=True, kw_only=True)
class Sampled(Plotted):
    """A result that holds a solution of the wave equations. Its numbers become the profile's attributes."""

    _model: Model = field(repr=False, compare=False)
    _z: Array = field(repr=False, compare=False)
    _values: Array = field(repr=False, compare=False)

    @cached_property
    def profile(self) -> "xr.Dataset":
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        facts = {name: value * 1 for name, value in entries.items() if isinstance(value, int | float)}
        return profile_dataset(self._model, self._z, self._values, facts | {"notes": "\n".join(entries["notes"])})

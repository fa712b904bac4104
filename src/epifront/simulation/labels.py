"""The names, units and attributes that every saved run has."""

import json
from typing import TYPE_CHECKING, Any

from epifront.model.model import Model

if TYPE_CHECKING:
    import xarray as xr


class Labels:
    def __init__(self, model: Model) -> None:
        self.model = model

    def __call__(self, name: str, unit: str = "") -> dict[str, Any]:
        return {"long_name": name} | ({"units": self.model.units[unit]} if self.model.units.get(unit) else {})

    def unused(self, name: str) -> str:
        """A name of ours gains underscores if a compartment has it."""
        return self.unused(f"{name}_") if name in self.model.compartments else name


def compartments(run: "xr.Dataset") -> list[str]:
    return list(json.loads(run.attrs["initial"]))


def named(run: "xr.Dataset", name: str) -> "xr.DataArray":
    """One of our own variables, whatever underscores it has gained."""
    return named(run, f"{name}_") if name in compartments(run) else run[name]

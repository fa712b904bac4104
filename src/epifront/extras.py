"""Optional dependencies, and how to get them."""

import sys
from importlib.util import find_spec

from epifront.errors import InputError

_MODULES = {
    "geo": ("shapely", "pyproj", "rasterio", "global_land_mask"),
    "cluster": ("distributed",),
    "sbml": ("libsbml",),
    "explorer": ("starlette", "uvicorn", "websockets"),
}


def require(extra: str, purpose: str, *more: str) -> None:
    """`more` are modules of the extra that only this purpose needs."""
    if extra == "cluster" and "dask" in sys.modules and sys.modules["dask"] is None:
        del sys.modules["dask"]
    if missing := [name for name in (*_MODULES[extra], *more) if find_spec(name) is None]:
        raise InputError(f"{purpose} needs {', '.join(missing)}. Install with: pip install 'epifront[{extra}]'")


def hide_cluster_extra() -> None:
    """Until it is required. xarray loads Dask whenever that is installed, which costs a command 0.2 s."""
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]

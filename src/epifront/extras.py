"""Optional dependencies, and how to get them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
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
    if extra == "cluster":
        _show_dask()
    if missing := [name for name in (*_MODULES[extra], *more) if find_spec(name) is None]:
        raise InputError(f"{purpose} needs {', '.join(missing)}. Install with: pip install 'epifront[{extra}]'")


@contextmanager
def without_dask() -> Iterator[None]:
    """Unless a cluster is required. xarray loads Dask whenever that is installed, which costs a command 0.2 s."""
    # Once loaded, xarray remembers that it has seen Dask.
    if "xarray" not in sys.modules:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        _show_dask()


def _show_dask() -> None:
    if sys.modules.get("dask") is None:
        sys.modules.pop("dask", None)

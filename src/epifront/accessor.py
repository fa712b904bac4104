"""`dataset.epifront`: the table and the figure of a run, a profile or a sweep."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from epifront.display import Plotted

if TYPE_CHECKING:
    import xarray as xr


def with_accessor(dataset: "xr.Dataset") -> "xr.Dataset":
    """Datasets have a `plot` of their own, so ours is `run.epifront.plot()`."""
    dataset.encoding["epifront"] = _Registration()
    return dataset


def add_accessor_to_xarray() -> None:
    """Now if xarray is loaded, and otherwise when it is. Loading it here would slow every command."""
    if "xarray" in sys.modules:
        _Registration()
    else:
        sys.meta_path.insert(0, _WatchForXarray())


class _WatchForXarray:
    """A finder of modules that leaves the finding to the others, and only adds a step to the loading of xarray."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _WatchForXarray))
        spec = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec and spec.loader:
            spec.loader = _ThenRegister(spec.loader)  # type: ignore[assignment]
        return spec


class _ThenRegister:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _Registration()


class _Registration:
    """Tells xarray of the accessor: here, and again in any process that unpickles a Dataset which holds this."""

    def __init__(self) -> None:
        import xarray as xr

        if not hasattr(xr.Dataset, "epifront"):
            xr.register_dataset_accessor("epifront")(_Accessor)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Registration, ()


class _Accessor(Plotted):
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset

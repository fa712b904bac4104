"""A scenario file, read and checked for its form. What its entries mean depends on the model, and comes later."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import files
from numbers import Real
from pathlib import Path
from typing import Any

from epifront.errors import InputError, suggestion
from epifront.files import PathLike
from epifront.model import entries
from epifront.model.catalogue import builtin_names
from epifront.model.document import read_document, read_tables
from epifront.model.origin import Origin
from epifront.model.sbml.document import is_xml
from epifront.simulation.maps.sidecars import sidecars

# Format 2 added velocities, and boundaries by compartment.
FORMAT_VERSION = 2
OPTIONS = ("size", "until", "boundary", "tolerance", "radial", "spacing", "snapshots", "extinction", "arrival")
_TABLES = ("rasters", "parameters", "diffusion", "velocity", "initial", "history", "places")
_AREAS = ("polygon", "line", "width", "interval")
_LISTS = {
    "introductions": ("name", "at", "radius", "start", "densities"),
    "interventions": ("name", "start", "end", *_AREAS, "parameters", "diffusion", "velocity", "densities"),
}
_TOP_LEVEL = ("format", "name", "model", "region", "habitat", *OPTIONS, *_TABLES, *_LISTS)
_FIELDS = ("rasters", "parameters", "diffusion", "velocity", "initial", "densities")
_MOST_ITEMS = 1000
_BUILTIN = files("epifront.simulation.maps") / "builtin"


@dataclass(frozen=True)
class Entry:
    """A value with its place in the file, so that whatever reads it can say where it is wrong."""

    value: Any
    origin: Origin
    table: str
    key: str

    def error(self, message: str) -> InputError:
        return self.origin.error(self.table, self.key, message)

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Entry":
        value = self.value.get(key) if self else None
        if self.table and self.key:
            line = self.origin.lines.get((self.table, self.key), 0)
            origin = Origin(self.origin.file, {("", self.table): line} if line else self.origin.lines)
            return Entry(value, origin, self.table, f"{self.key}.{key}")
        return Entry(value, self.origin, self.table or self.key, key)

    def items(self) -> list[tuple[str, "Entry"]]:
        if self and not isinstance(self.value, Mapping):
            raise self.error("this must be a table of 'name = value' entries.")
        if len(self.value or ()) > _MOST_ITEMS:
            raise self.error(f"more than the limit of {_MOST_ITEMS:,} entries. Use fewer.")
        return [(str(key), self[key]) for key in self.value or ()]

    def parts(self) -> list["Entry"]:
        """Each item of a list, or else the value itself."""
        return [replace(self, value=item) for item in self.value] if isinstance(self.value, list | tuple) else [self]

    def only(self, keys: Collection[str]) -> None:
        for key, entry in self.items():
            if key not in keys:
                slipped = key in _TOP_LEVEL and self.table
                remedy = "Move it above the first [table]." if slipped else suggestion(key, keys)
                raise entry.error(f"there is no such entry here. {remedy}")

    def number(self, default: float, positive: bool = False) -> float:
        if not self:
            return default
        if not (_is_number(self.value) and (self.value > 0 if positive else self.value >= 0)):
            raise self.error(
                f"give {'a positive number' if positive else 'a number that is not negative'}, not {self.value!r:.40}."
            )
        return float(self.value)

    def point(self, value: Any = None) -> tuple[float, float]:
        value = self.value if value is None else value
        if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_number, value))):
            raise self.error("write a point as [longitude, latitude], or as [x, y] where there is no region.")
        return float(value[0]), float(value[1])

    def numbers(self, count: int, advice: str) -> tuple[float, ...]:
        values = self.value if isinstance(self.value, list | tuple) else [self.value]
        if not (len(values) == count and all(map(_is_number, values))):
            raise self.error(advice)
        return tuple(map(float, values))

    def label(self, default: str) -> str:
        with self.origin.reading(self.table, self.key, ""):
            return entries.label(self.value) if self else default


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e300 and math.isfinite(value)  # type: ignore[operator]


@dataclass(frozen=True)
class Scenario:
    """Files that it names are relative to `folder`."""

    tables: Mapping[str, Any]
    origin: Origin = field(default_factory=Origin)
    folder: Path = Path()

    def __post_init__(self) -> None:
        if (version := self.tables.get("format", 1)) not in range(1, FORMAT_VERSION + 1):
            raise self["format"].error(
                f"this release reads scenario formats up to {FORMAT_VERSION}, not {version!r}. Upgrade epifront."
            )
        Entry(self.tables, self.origin, "", "").only(_TOP_LEVEL)
        for table in _TABLES:
            self[table].items()
        for name, keys in _LISTS.items():
            for item in self.listed(name):
                item.only(keys)

    def __getitem__(self, key: str) -> Entry:
        return Entry(self.tables.get(key), self.origin, "", key)

    @property
    def region(self) -> Entry:
        """Where neither a region nor a size is given, the first raster gives the region."""
        if self["region"] or self["size"]:
            return self["region"]
        fields = [entry for table in _FIELDS for _, whole in self[table].items() for entry in whole.parts()]
        return next((entry for entry in (self["habitat"], *fields) if is_raster(entry.value)), self["region"])

    def listed(self, name: str) -> list[Entry]:
        items = self.tables.get(name, [])
        if not isinstance(items, list | tuple) or len(items) > _MOST_ITEMS:
            raise self[name].error(f"head each of these with [[{name}]], in double brackets; at most {_MOST_ITEMS:,}.")
        return [Entry(item, self.origin, f"{name} {k}", "") for k, item in enumerate(items, start=1)]

    def path(self, entry: Entry) -> Path:
        """A file on this machine; nothing is ever fetched."""
        path = self.folder / Path(file_name(entry.value) or "").expanduser()
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on some bad names)
            raise entry.error(f"there is no file {path}. Paths start from the scenario's own folder.")
        return path.absolute()

    def renamed(self, new_name: Callable[[Path], str]) -> dict[str, Any]:
        """The tables, with a new name for each map file in them. An expression or a label is never taken for one."""

        def visit(value: Any, key: str, table: str) -> Any:
            if isinstance(value, list | tuple):
                return [visit(item, "", table if table == "velocity" else key) for item in value]
            if is_raster(value) if table in _FIELDS else key in ("region", "habitat", "polygon", "line"):
                name = file_name(value) if value != "land" or key != "habitat" else None
                if name and os.path.isfile(path := self.folder / Path(name).expanduser()):  # noqa: PTH113
                    return {**value, "file": new_name(path)} if isinstance(value, Mapping) else new_name(path)
            if isinstance(value, Mapping):
                return {inner: visit(item, inner, key) for inner, item in value.items()}
            return value

        return {key: visit(value, key, "") for key, value in self.tables.items()}

    def files(self) -> list[Path]:
        """Its model's file, its map files, and their sidecars."""
        found: list[Path] = []

        def note(path: Path) -> str:
            found.extend([path, *sidecars(path)])
            return path.name

        self.renamed(note)
        model = self.folder / (file_name(self["model"].value) or "")
        return [*found, model] if os.path.isfile(model) else found  # noqa: PTH113

    def overridden(self, parameters: Collection[str], habitat: str | None) -> "Scenario":
        """Values set from outside win, except where the scenario builds on them, as in K = "K*cover"."""
        kept = {
            name: value
            for name, value in self.tables.get("parameters", {}).items()
            if name not in parameters or (name in re.findall(r"\w+", str(value)) and not is_raster(value))
        }
        tables, origin = {**self.tables, "parameters": kept}, self.origin
        if habitat:
            tables["habitat"] = habitat if habitat == "land" else str(Path(habitat).absolute())
            origin = origin.without("habitat")
        return replace(self, tables=tables, origin=origin)


def file_name(value: Any) -> str | None:
    """A file is given by its name, or by a table with the entry `file`."""
    name = value.get("file") if isinstance(value, Mapping) else value
    return os.fspath(name) if isinstance(name, str | os.PathLike) else None


def is_raster(value: Any) -> bool:
    return (file_name(value) or "").lower().endswith((".tif", ".tiff"))


def builtin_scenarios() -> dict[str, str]:
    """The text of each, by name."""
    return {entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8") for entry in _BUILTIN.iterdir()}


def read_scenario(source: PathLike | Mapping[str, Any] | Scenario) -> Scenario:
    if isinstance(source, Scenario | Mapping):
        return source if isinstance(source, Scenario) else Scenario(source)
    file, builtin = os.fspath(source), builtin_scenarios()
    text = builtin[file] if file in builtin and not Path(file).is_file() else read_document(file, "scenario", builtin)
    return Scenario(*read_tables(text, file), Path(file).parent)


def names_its_model(source: str) -> bool:
    """Whether a command's MODEL is in fact a scenario."""
    if not (os.path.isfile(source) and os.access(source, os.R_OK)):  # noqa: PTH113
        return source in builtin_scenarios()
    with Path(source).open("rb") as stream:
        if is_xml(stream.read(400)):
            return False
    tables = read_tables(read_document(source, "model", ()), source)[0]
    return "equations" not in tables and bool({"model", "region", *_LISTS} & tables.keys())


def model_and_scenario(source: str, scenario: Any) -> tuple[str, Scenario | None]:
    """A scenario that names its model can stand for both."""
    if not names_its_model(source):
        return source, None if scenario is None else read_scenario(scenario)
    if scenario is not None:
        raise InputError(f"{source} is a scenario already. Give a model with --scenario, or the scenario alone.")
    entry = (found := read_scenario(source))["model"]
    if not isinstance(entry.value, str):
        raise entry.error('name the model, as in model = "seir", or give a model and this file as its --scenario.')
    is_builtin = entry.value in builtin_names() and not (found.folder / entry.value).is_file()
    return entry.value if is_builtin else str(found.path(entry)), found

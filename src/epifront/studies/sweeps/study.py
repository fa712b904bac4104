"""What a sweep computes at each point, in a form that can be sent to another machine."""

import hashlib
import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

from epifront.errors import InputError, suggestion
from epifront.model.model import DEFAULT_BEARING, Model, bearing_of, facing
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.maps.scenario import OPTIONS, Scenario, read_scenario
from epifront.simulation.maps.sidecars import sidecars
from epifront.simulation.options import check_options
from epifront.sources import loads
from epifront.studies.answers import answers_of
from epifront.version import __version__

LINEAR = ("R0", "linear_speed")
FRONT = ("speed", "kind")
SHAPE = ("peak", "width")
QUANTITIES = (*LINEAR, *FRONT, *SHAPE, "simulation")
_SIMULATION = (*(name for name in OPTIONS if name != "snapshots"), "initial", "history", "scenario")


@dataclass(frozen=True)
class Study:
    """`files` are a scenario's, with sidecars. With `continues`, neighbours on a grid start from each other's front."""

    model_text: str
    names: tuple[str, ...]
    quantities: tuple[str, ...]
    simulation: Mapping[str, Any]
    files: Mapping[str, bytes]
    continues: bool
    version: str = __version__
    bearing: float = DEFAULT_BEARING

    @property
    def model(self) -> Model:
        return facing(_model(self.model_text), self.bearing)

    def wants(self, quantities: Sequence[str]) -> bool:
        return any(quantity in self.quantities for quantity in quantities)

    @property
    def key(self) -> str:
        """What tells its results from those of another study of the same model."""
        files = {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        facts: list[Any] = [self.names, self.quantities, self.simulation, files, self.continues]
        # Stores from before there were bearings have the default one.
        if self.bearing != DEFAULT_BEARING:
            facts.append(self.bearing)
        return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:16]

    @contextmanager
    def simulation_options(self) -> Iterator[dict[str, Any]]:
        """With the scenario's files in a folder on this machine."""
        if "scenario" not in self.simulation:
            yield dict(self.simulation)
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.files.items():
                Path(folder, name).parent.mkdir(exist_ok=True)
                Path(folder, name).write_bytes(content)
            yield {**self.simulation, "scenario": Scenario(self.simulation["scenario"], folder=Path(folder))}


def arrival_column(place: str) -> str:
    return "arrival_" + "".join(letter if letter.isalnum() else "_" for letter in place)


# One model for all chunks, so that they share its generated code.
_model = lru_cache(maxsize=8)(loads)


def study(
    model: Model, names: Sequence[str], quantities: tuple[str, ...], simulation: Mapping[str, Any], continues: bool
) -> Study:
    """What would fail at every point is refused here."""
    if quantities != ("simulation",):
        answers_of(model)
    options, files = dict(simulation), dict[str, bytes]()
    if "simulation" in quantities:
        from epifront.simulation.maps.preparation import prepare

        given, there, has_sea = {name: value for name, value in options.items() if name != "scenario"}, model, False
        if "scenario" in options:
            scenario = read_scenario(options["scenario"]).overridden(names, None)
            terrain, given = prepare(model, scenario, given)
            options["scenario"], there = _packed(scenario, files), terrain.model
            has_sea = terrain.masked
        checked = check_options(there, has_sea=has_sea, **given)
        if "initial" in options and checked.initial:
            # An array or a function must be known by its values, in a store's key and on other machines.
            own = initial_entries(model, options["initial"])
            if not all(isinstance(entry, str) for entry in own.values()):
                options["initial"] = {name: checked.initial[name] for name in own}
        if bearing_of(model) != DEFAULT_BEARING and (checked.sides or checked.radial):
            raise InputError("--bearing is the direction of a line. Simulate on one, or leave it out.")
    return Study(model.to_toml(), tuple(names), quantities, options, files, continues, bearing=bearing_of(model))


def _packed(scenario: Scenario, files: dict[str, bytes]) -> dict[str, Any]:
    """The scenario's tables, with the files that they name moved into `files`, sidecars and all."""
    numbers = count()

    def pack(path: Path) -> str:
        stem, beside = f"file{next(numbers)}", sidecars(path)
        # Sidecars and a shapefile's layer go by the file's name, so those keep theirs, in a folder of their own.
        names = {part: f"{stem}/{part.name}" for part in (path, *beside)} if beside else {path: stem + path.suffix}
        files.update({name: part.read_bytes() for part, name in names.items()})
        return names[path]

    return {key: value for key, value in scenario.renamed(pack).items() if (key, type(value)) != ("model", str)}


def _is_left_out(option: Any) -> bool:
    return option is None or option is False or (isinstance(option, dict) and not option)


def read_request(quantities: Any, simulation: Mapping[str, Any] | None) -> tuple[tuple[str, ...], dict[str, Any]]:
    options = {name: value for name, value in (simulation or {}).items() if not _is_left_out(value)}
    for name in options.keys() - set(_SIMULATION):
        raise InputError(f"a sweep's simulation has no option {name!r}. {suggestion(name, _SIMULATION)}")
    if not quantities:
        return ("simulation",) if options else (*LINEAR, *FRONT), options
    parts = [quantities] if isinstance(quantities, str) else quantities
    typed = [name.strip() for part in parts for name in str(part).split(",")]
    known = {quantity.lower(): quantity for quantity in QUANTITIES} | {"regime": "kind", "opposite_speed": "speed"}
    for name in typed:
        if name.lower().replace("-", "_") not in known:
            raise InputError(f"--quantity {name[:80]}: a sweep has no such quantity. {suggestion(name, QUANTITIES)}")
    chosen = {known[name.lower().replace("-", "_")] for name in typed}
    if options and "simulation" not in chosen:
        raise InputError(f"--{next(iter(options))} is for a simulation. Add --quantity simulation, or leave it out.")
    # The kind comes with the speed at no cost, and says why a speed is missing.
    chosen |= set(FRONT) if chosen & {*FRONT, *SHAPE} else set()
    return tuple(quantity for quantity in QUANTITIES if quantity in chosen), options

"""A scenario's expressions: in the model's parameters, the coordinates and the rasters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from epifront.codegen.face_fluxes import Slot
from epifront.model import entries
from epifront.model.model import Model, system_of
from epifront.model.scope import RESERVED, T, X, Y
from epifront.model.tokens import is_name, name_key
from epifront.simulation.maps.scenario import Entry, Scenario, is_raster

LONGITUDE, LATITUDE = sp.symbols("longitude latitude")


@dataclass(frozen=True)
class Formula:
    expression: sp.Expr
    entry: Entry


class ScenarioFormulas:
    """`rasters` holds the file behind each raster that a formula has used."""

    def __init__(self, scenario: Scenario, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self._names = {"lon": LONGITUDE, "lat": LATITUDE} if scenario.region else {}
        self._files: dict[sp.Symbol, Entry] = {}
        self.rasters: dict[sp.Symbol, Entry] = {}
        taken = {*map(name_key, (*model.compartments, *model.parameters, *model.definitions)), *RESERVED}
        for name, entry in scenario["rasters"].items():
            if not is_name(name) or name_key(name) in taken | self._names.keys():
                raise entry.error("a raster needs a name of letters and digits that the model does not use.")
            if not is_raster(entry.value):
                raise entry.error('give a GeoTIFF file, as in "woods.tif" or { file = "people.tif", counts = true }.')
            self._names[name_key(name)] = self._symbol(entry)

    def _symbol(self, entry: Entry) -> sp.Symbol:
        self._files[symbol := sp.Symbol(f"raster{len(self._files)}")] = entry
        return symbol

    def _read(self, entry: Entry, with_compartments: bool) -> sp.Expr:
        if is_raster(entry.value):
            return self._symbol(entry)
        with entry.origin.reading(entry.table, entry.key, entry.value if isinstance(entry.value, str) else ""):
            allowed = [*self._names.values(), *(self.system.states if with_compartments else ())]
            return self.system.scope.read_given(entries.expression_text(entry.value), self._names, allowed)

    def table(
        self, table: Entry, names: Sequence[str], what: str, with_compartments: bool = False
    ) -> dict[int, Formula]:
        """By the index in `names`, in the order written."""
        return {
            self._index(name, entry, names, what): self._formula(entry, with_compartments)
            for name, entry in table.items()
        }

    def velocities(self, table: Entry) -> dict[Slot, Formula]:
        """Both parts of each. One value alone is towards the east."""
        found: dict[Slot, Formula] = {}
        for name, entry in table.items():
            index, parts = self._index(name, entry, self.model.compartments, "compartment"), entry.parts()
            if isinstance(entry.value, list | tuple) and len(parts) != 2:
                raise entry.error(
                    'give one velocity towards the east, or a pair for east and north, as in ["u.tif", "v.tif"].'
                )
            for axis, part in enumerate([*parts, replace(entry, value=0)][:2]):
                found["velocity", (index, axis)] = self._formula(part, False)
        return found

    def _index(self, name: str, entry: Entry, names: Sequence[str], what: str) -> int:
        with entry.origin.reading(entry.table, entry.key, ""):
            return names.index(entries.known_name(name, names, what))

    def _formula(self, entry: Entry, with_compartments: bool) -> Formula:
        expression = self._read(entry, with_compartments)
        if expression.has(T):
            raise entry.error("this cannot depend on t. Use an intervention, or write t in the model's equations.")
        self.rasters |= {symbol: file for symbol, file in self._files.items() if expression.has(symbol)}
        return Formula(expression, entry)

    def depends_on_place(self, expression: sp.Expr) -> bool:
        return expression.has(X, Y) or self.needs_map(expression)

    def needs_map(self, expression: sp.Expr) -> bool:
        return expression.has(LONGITUDE, LATITUDE, *self._files)

"""A scenario's expressions: in the model's parameters, the coordinates and the rasters."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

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
        found = {}
        for name, entry in table.items():
            with entry.origin.reading(entry.table, entry.key, ""):
                index = names.index(entries.known_name(name, names, what))
            expression = self._read(entry, with_compartments)
            if expression.has(T):
                raise entry.error("this cannot depend on t. Use an intervention, or write t in the model's equations.")
            self.rasters |= {symbol: file for symbol, file in self._files.items() if expression.has(symbol)}
            found[index] = Formula(expression, entry)
        return found

    def depends_on_place(self, expression: sp.Expr) -> bool:
        return expression.has(X, Y) or self.needs_map(expression)

    def needs_map(self, expression: sp.Expr) -> bool:
        return expression.has(LONGITUDE, LATITUDE, *self._files)

"""A scenario as an environment: its habitat, fields and events on any grid."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import InputError
from epifront.local.dynamics import local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import system_of
from epifront.simulation.environment import Environment, is_now
from epifront.simulation.grid import bands
from epifront.simulation.maps.disease_free import local_rest
from epifront.simulation.maps.events import Intervention, Introduction
from epifront.simulation.maps.formulas import LATITUDE, LONGITUDE, Formula
from epifront.simulation.maps.geography import Geography
from epifront.simulation.maps.overlay import Overlay, on_faces
from epifront.simulation.maps.parsed import ParsedScenario, with_diffusion
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.sampling import cell_values

_SURVEY_CELLS = 200

Values = dict[sp.Symbol, float | Array]


class MapEnvironment(Environment):
    """`given` are the compartments whose start is given as an option."""

    def __init__(self, parsed: ParsedScenario, sides: tuple[float, float] | None, given: set[int]) -> None:
        super().__init__(parsed.model)
        self.parsed, self.system, self._given = parsed, system_of(parsed.model), given | parsed.initial.keys()
        scenario, model, formulas = parsed.scenario, parsed.model, parsed.formulas
        self.geography = geography = Geography(scenario, model, sides)
        self.interventions = [
            Intervention(entry, model, formulas, geography) for entry in scenario.listed("interventions")
        ]
        self.rasters = {symbol: geography.use_raster(entry) for symbol, entry in formulas.rasters.items()}
        self.introductions = [
            Introduction(entry, model, formulas, geography) for entry in scenario.listed("introductions")
        ]
        self.rasters |= {
            s: geography.use_raster(entry) for s, entry in formulas.rasters.items() if s not in self.rasters
        }
        self.places = {name: geography.locate(entry) for name, entry in scenario["places"].items()}
        if geography.projection and not (self.introductions or self._given):
            raise scenario["introductions"].error(
                "nothing brings the infection. Add [[introductions]] with at = [longitude, latitude]."
            )
        self.masked, self.introduces, self.populates = (
            geography.area is not None,
            bool(self.introductions),
            bool(parsed.initial),
        )
        self._find_what_varies()
        self.detail = min((introduction.radius / 5 or np.inf for introduction in self.introductions), default=np.inf)
        self.fingerprint = json.dumps([scenario.tables, [_digest(path) for path in geography.files]], default=str)
        self.distortion = geography.distortion() if geography.projection else 0.0
        geography.account_for_counts()
        self.warnings = list(dict.fromkeys(geography.warnings))
        self._survey()

    def _find_what_varies(self) -> None:
        parsed, system = self.parsed, self.system
        changed = parsed.parameters | {
            k: formula for act in self.interventions for k, formula in act.parameters.items()
        }
        for index, formula in changed.items():
            if any(lag.delay.has(system.parameters[index]) for lag in system.lags):
                raise formula.entry.error("a delay must be the same everywhere. Give it one number.")
        self._changed, self.varying = changed, tuple(sorted(changed))
        symbols = [system.parameters[index] for index in self.varying]
        patchy = {index for index, rate in system.entries["diffusion"].items() if rate.has(*symbols)}
        self.patchy = tuple(sorted(patchy.union(parsed.diffusion, *(act.diffusion for act in self.interventions))))
        self.starts = {act.start for act in self.interventions} | {event.start for event in self.introductions}
        self.times = tuple(sorted((self.starts | {act.end for act in self.interventions}) - {0.0, np.inf}))

    def _survey(self) -> None:
        """Check every field on a coarse grid, and give the model their medians, from which its scales follow."""
        parsed, model = self.parsed, self.parsed.model
        grid = PlaneGrid.with_spacing(self.geography.sides, max(self.geography.sides) / _SURVEY_CELLS, "no-flux")
        inside, values = self.inside(grid), self.values(grid, None)
        if not inside.any():
            raise parsed.scenario["habitat"].error(
                "the habitat is a speck in the region. Give a region that fits it closer."
            )
        for time in (0.0, *self.times):
            self.values(grid, time)
        rates = {model.compartments[i]: self.rate(grid, i, values)[inside] for i in parsed.diffusion}
        for index in set(self.patchy) - parsed.diffusion.keys():
            self.rate(grid, index, values)
        model = with_diffusion(
            model, {name: float(np.median(r[r > 0])) if r.any() else 0.0 for name, r in rates.items()}
        )
        medians = {
            list(model.parameters)[k]: np.median(np.asarray(values[self.system.parameters[k]])[inside])
            for k in parsed.parameters
        }
        self.model = model.with_parameters({name: float(value) for name, value in medians.items()})
        self.typical_initial = {
            model.compartments[i]: float(self._field(f, grid, values, 0).max()) for i, f in parsed.initial.items()
        }

    def inside(self, grid: PlaneGrid) -> Array:
        return np.ones(grid.shape, dtype=bool) if (habitat := self.habitat(grid)) is None else habitat

    def habitat(self, grid: PlaneGrid) -> Array | None:
        return overlay.centres if (overlay := self.geography.overlay(grid)) else None

    def _field(
        self, formula: Formula, grid: PlaneGrid, values: Mapping, least: float = -np.inf, where: Array | None = None
    ) -> Array:
        """Zero off the habitat, and outside `where` if that is given."""
        expression, field = formula.expression, np.empty(grid.shape)
        known = {symbol: raster.on(grid) for symbol, raster in self.rasters.items() if expression.has(symbol)}
        if self.geography.projection and expression.has(LONGITUDE, LATITUDE):
            known |= dict(
                zip((LONGITUDE, LATITUDE), self.geography.projection.degrees(*np.meshgrid(grid.x, grid.y)), strict=True)
            )
        cell_values([expression], {**known, **values}, grid, [field])
        field[~(self.inside(grid) if where is None else self.inside(grid) & where)] = 0.0
        for row, column in np.argwhere(~(np.isfinite(field) & (field >= least)))[:1]:
            hint = " If that value stands for no data, set it as the raster's no-data value."
            wanted = "finite and not negative" if least == 0 else "finite"
            raise formula.entry.error(
                f"this is {field[row, column]:g} at {self.geography.where(grid.x[column], grid.y[row])}. "
                f"It must be {wanted}.{hint if expression.has(*self.rasters) else ''}"
            )
        return field

    def _applied(self, act: Intervention, grid: PlaneGrid, values: Values, where: Array | None = None) -> Values:
        """The parameters inside an intervention's area."""
        return {self.system.parameters[k]: self._field(f, grid, values, where=where) for k, f in act.parameters.items()}

    def values(self, grid: PlaneGrid, time: float | None) -> Values:
        values: Values = dict(zip(self.system.parameters, self.parsed.model.parameters.values(), strict=True))
        for index, formula in self.parsed.parameters.items():
            values[self.system.parameters[index]] = self._field(formula, grid, values)
        for act in self.interventions:
            if act.parameters and time is not None and act.holds(time):
                share = act.overlay(grid).shares()
                for symbol, inside in self._applied(act, grid, values, share > 0).items():
                    values[symbol] = (1 - share) * values[symbol] + share * inside
        self._check_constants(grid, values)
        return values

    def _check_constants(self, grid: PlaneGrid, values: Values) -> None:
        """As for a model: a carrying capacity of zero would otherwise read as no limit at all."""
        divisors = {power.base for rate in self.system.rates for power in rate.atoms(sp.Pow) if power.exp.is_negative}
        for index, formula in self._changed.items():
            symbol = self.system.parameters[index]
            if symbol in divisors and (zeros := np.argwhere(self.inside(grid) & (values[symbol] == 0))).size:
                row, column = zeros[0]
                raise formula.entry.error(
                    f"this is 0 at {self.geography.where(grid.x[column], grid.y[row])}, and the equations divide by "
                    "it. Keep it positive, as in max(0.001, ...), or leave such places out of the habitat."
                )

    def parameters(self, grid: PlaneGrid, time: float | None) -> dict[int, Array]:
        values = self.values(grid, time)
        return {index: np.broadcast_to(values[self.system.parameters[index]], grid.shape) for index in self.varying}

    def rate_formula(self, compartment: int) -> Formula:
        if formula := self.parsed.diffusion.get(compartment):
            return formula
        expression = self.system.entries["diffusion"].get(compartment, sp.S.Zero)
        cause = next((f for k, f in self._changed.items() if expression.has(self.system.parameters[k])), None)
        return Formula(expression, cause.entry if cause else self.parsed.scenario["diffusion"])

    def rate(self, grid: PlaneGrid, compartment: int, values: Values) -> Array:
        return self._field(self.rate_formula(compartment), grid, values, 0)

    def rate_within(self, act: Intervention, grid: PlaneGrid, compartment: int, values: Values) -> Array | None:
        """None if the intervention leaves it alone."""
        values = values | (inside := self._applied(act, grid, values, self._around(act, grid)))
        formula = act.diffusion.get(compartment) or self.rate_formula(compartment)
        if compartment in act.diffusion or formula.expression.has(*inside):
            return self._field(formula, grid, values, 0, self._around(act, grid))
        return None

    def _around(self, act: Intervention, grid: PlaneGrid) -> Array:
        return (overlay := act.overlay(grid)).centres | overlay.near

    def rate_in_rasters(self, compartment: int) -> sp.Expr:
        """The diffusion rate with the scenario's parameters written out."""
        expression = self.rate_formula(compartment).expression
        for index, formula in reversed(self.parsed.parameters.items()):
            expression = expression.xreplace({self.system.parameters[index]: formula.expression})
        return expression

    def faces(self, grid: PlaneGrid, compartment: int | None, time: float) -> tuple[Array, Array]:
        """Resistances add along the path between two centres, so that flux is continuous where the rate jumps."""
        overlay, periodic = self.geography.overlay(grid), grid.boundary == "periodic"

        def between(rates: Array) -> list[Array]:
            return [_in_series(before, after, 0.5) for before, after in on_faces(rates, periodic)]

        if compartment is None:
            faces = between(np.ones(grid.shape))
        else:
            values = self.values(grid, None)
            rates = self.rate(grid, compartment, values)
            faces = between(rates)
            for symbol, raster in self.rasters.items():
                if self.rate_in_rasters(compartment).xreplace({symbol: sp.S.Zero}) == 0:
                    faces = list(map(np.multiply, faces, Overlay(raster.zeros, grid).clear_faces()))
            for act in (act for act in self.interventions if act.holds(time) and (act.parameters or act.diffusion)):
                if (changed := self.rate_within(act, grid, compartment, values)) is not None:
                    faces = list(map(_in_series, faces, between(changed), act.overlay(grid).path_shares()))
                share = act.overlay(grid).shares()
                inside = self._applied(act, grid, values, share > 0)
                values |= {symbol: (1 - share) * values[symbol] + share * field for symbol, field in inside.items()}
        across, along = (
            rates * is_open for rates, is_open in zip(faces, overlay.open_faces if overlay else (1, 1), strict=True)
        )
        return across, along

    def populate(self, grid: PlaneGrid, state: Array) -> None:
        values = self.values(grid, None)
        if self.parsed.parameters:
            self._rest(grid, values, state)
        for index, formula in self.parsed.initial.items():
            state[index] = self._field(formula, grid, values, 0)

    def _rest(self, grid: PlaneGrid, values: Values, state: Array) -> None:
        """Hosts that are not given start at each cell's own disease-free density."""
        try:
            dynamics = local_dynamics(self.model)
            free, time = dynamics.free, model_scales(dynamics).time
        except InputError:
            return
        stated, inside = self.system.entries["disease_free"], self.inside(grid)
        unknown = [index for index in np.flatnonzero(~free.infected).tolist() if index not in stated]
        for band in bands(grid):
            here, rest = inside[band], np.repeat(free.state[:, None], inside[band].sum(), axis=1)
            local = [value[band][here] if isinstance(value, np.ndarray) else value for value in values.values()]
            rest[list(stated)] = ArrayFunction(list(stated.values()), [self.system.parameters]).array(
                rest.shape[1:], local
            )
            if (
                unknown
                and rest.size
                and not (local_rest(self.model, local, rest, unknown, time).all() or self._given >= set(unknown))
            ):
                raise self.parsed.scenario["parameters"].error(
                    "with these, some places have no disease-free state. Give the hosts' densities under [initial]."
                )
            for index in set(np.flatnonzero(~free.infected).tolist()) - self._given:
                # What a default introduction has added stays on top.
                state[index, band][here] = np.maximum(state[index, band][here] - free.state[index] + rest[index], 0)

    def act(self, grid: PlaneGrid, time: float, state: Array, outbreak: Array, length: float) -> None:
        introductions = [event for event in self.introductions if is_now(time, event.start)]
        culls = [act for act in self.interventions if act.densities and is_now(time, act.start)]
        values = self.values(grid, time) if culls or any(event.densities for event in introductions) else {}
        for act in culls:
            share, now = act.overlay(grid).shares(), values | dict(zip(self.system.states, state, strict=True))
            changed = {index: self._field(formula, grid, now, 0, share > 0) for index, formula in act.densities.items()}
            for index, field in changed.items():
                state[index] += share * (field - state[index])
        for event in introductions:
            carriers = set(self.patchy).intersection(event.densities or np.flatnonzero(outbreak).tolist())
            fences = [[rates > 0 for rates in self.faces(grid, index, time)] for index in carriers]
            window, profile = event.patch(grid, self.geography.overlay(grid), fences, length)
            densities = {
                index: self._field(formula, grid, values, 0)[window] for index, formula in event.densities.items()
            }
            for index, density in (densities or dict(enumerate(outbreak))).items():
                state[index][window] += density * profile


def _in_series(first: Array, second: Array, share: float | Array) -> Array:
    """The rate of a path that has `share` of its length at the second rate."""
    total = share * first + (1 - share) * second
    mixed = np.divide(first * second, total, out=np.zeros_like(total), where=total > 0)
    return np.where(share == 0, first, np.where(share == 1, second, mixed))


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

"""A scenario as an environment: its fields and events on any grid, of a line or of the plane."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.face_fluxes import Slot
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import InputError
from epifront.local.dynamics import local_dynamics
from epifront.local.scales import model_scales
from epifront.model.model import system_of
from epifront.model.scope import T, X, Y
from epifront.model.system import ModelEntry
from epifront.simulation.environment import Environment, is_now
from epifront.simulation.grid import Grid, bands
from epifront.simulation.maps.disease_free import local_rest
from epifront.simulation.maps.events import Intervention, Introduction
from epifront.simulation.maps.formulas import Formula
from epifront.simulation.maps.parsed import ParsedScenario, with_diffusion, with_velocity
from epifront.simulation.maps.scenario import Entry
from epifront.simulation.paths import Faces, along_paths, between, in_series
from epifront.simulation.repeating.repetition import repetition_of
from epifront.simulation.sampling import Values, cell_values

# Enough for the medians from which the scales follow.
SURVEY_CELLS = 200


class ScenarioEnvironment(Environment, ABC):
    """`given` are the compartments whose start is given as an option.

    A line or a map reads the events, and then calls `_find_what_varies` and `_survey`.
    """

    from_scenario = True
    interventions: Sequence[Intervention]
    introductions: list[Introduction]

    def __init__(self, parsed: ParsedScenario, given: set[int]) -> None:
        super().__init__(parsed.model)
        self.parsed, self.system, self._given = parsed, system_of(parsed.model), given | parsed.initial.keys()

    @abstractmethod
    def point(self, entry: Entry) -> tuple[float, ...]:
        """As it is written."""

    @abstractmethod
    def locate(self, entry: Entry) -> tuple[tuple[float, float], str]:
        """A point's x and y, and why it is off the habitat if it is."""

    @abstractmethod
    def remedy(self, entry: Entry) -> str:
        """For a point that is off the habitat."""

    @abstractmethod
    def value_at(self, grid: Grid, field: Array, points: Array) -> Array: ...

    @abstractmethod
    def _patch(self, event: Introduction, grid: Grid, time: float, outbreak: Array, length: float) -> tuple[Any, Array]:
        """A window of the grid, and the introduction's profile in it."""

    def _map_values(self, expression: sp.Expr, grid: Grid) -> Values:
        """The rasters and the coordinates on the globe that an expression uses."""
        return {}

    def _read_introductions(self) -> None:
        self.introductions = []
        for entry in self.parsed.scenario.listed("introductions"):
            place, fault = self.locate(entry["at"])
            if fault:
                raise entry["at"].error(f"this point is {fault}. {self.remedy(entry['at'])}")
            self.introductions.append(Introduction(entry, self.parsed, place))

    def _find_what_varies(self) -> None:
        parsed, system = self.parsed, self.system
        self.places = {name: self.locate(entry) for name, entry in parsed.scenario["places"].items()}
        self.introduces, self.populates = bool(self.introductions), bool(parsed.initial)
        self.detail = min((event.radius / 5 or np.inf for event in self.introductions), default=np.inf)
        changed = parsed.parameters | {
            k: formula for act in self.interventions for k, formula in act.parameters.items()
        }
        for index, formula in changed.items():
            if any(lag.delay.has(system.parameters[index]) for lag in system.lags):
                raise formula.entry.error("a delay must be the same everywhere. Give it one number.")
            for entry in system.distributions:
                if any(argument.has(system.parameters[index]) for argument in entry.arguments):
                    raise formula.entry.error(
                        f"{entry.name} in [{entry.table}] uses this, and must be the same everywhere and always. "
                        "Give it one number; or name two, and let their shares vary."
                    )
        self._changed, self.varying = changed, tuple(sorted(changed))
        symbols = [system.parameters[index] for index in self.varying]
        self.replaceable = tuple(sorted({slot for act in self.interventions for slot in act.movement}))
        entries = {(entry.table, entry.place): entry.expression for entry in self.movement}
        uneven = {slot for slot, expression in entries.items() if expression.has(*symbols)}
        self.changed_movement = frozenset(uneven.union(parsed.movement, self.replaceable))
        rates = {place[0]: entries[table, place] for table, place in self.changed_movement if table == "diffusion"}
        self.patchy = tuple(sorted(index for index, rate in rates.items() if not rate.has(T, *system.states)))
        self.starts = {act.start for act in self.interventions} | {event.start for event in self.introductions}
        self.times = tuple(sorted((self.starts | {act.end for act in self.interventions}) - {0.0, np.inf}))

    @property
    def movement(self) -> tuple[ModelEntry, ...]:
        """An entry that only an intervention gives is zero elsewhere."""
        own = {(entry.table, entry.place): entry for entry in self.system.movement}
        given = {slot: sp.S.Zero for slot in self.replaceable if slot not in own}
        given |= {slot: formula.expression for slot, formula in self.parsed.movement.items()}
        names = self.parsed.model.compartments
        return tuple(
            (own | {slot: ModelEntry(slot[0], names[slot[1][0]], slot[1], e) for slot, e in given.items()}).values()
        )

    def _survey(self, grid: Grid) -> None:
        """Check every field on a coarse grid, and give the model their medians, from which its scales follow."""
        parsed, model = self.parsed, self.parsed.model
        inside, values = self.inside(grid), self.values(grid, None)
        for time in (0.0, *self.times):
            self.values(grid, time)
        rates = {model.compartments[i]: self.rate(grid, i, values)[inside] for i in parsed.diffusion}
        for index in set(self.patchy) - parsed.diffusion.keys():
            self.rate(grid, index, values)
        model = with_diffusion(
            model, {name: float(np.median(r[r > 0])) if r.any() else 0.0 for name, r in rates.items()}
        )
        winds = {slot: self._field(formula, grid, values)[inside] for slot, formula in parsed.velocity.items()}
        model = with_velocity(model, {slot: float(np.median(wind)) for slot, wind in winds.items()})
        medians = {
            list(model.parameters)[k]: np.median(np.asarray(values[self.system.parameters[k]])[inside])
            for k in parsed.parameters
        }
        self.model = model.with_parameters({name: float(value) for name, value in medians.items()})
        self.typical_initial = {
            model.compartments[i]: float(self._field(f, grid, values, 0).max()) for i, f in parsed.initial.items()
        }

    def inside(self, grid: Grid) -> Array:
        return np.ones(grid.shape, dtype=bool) if (habitat := self.habitat(grid)) is None else habitat

    def _field(
        self, formula: Formula, grid: Grid, values: Mapping, least: float = -np.inf, where: Array | None = None
    ) -> Array:
        """Zero off the habitat, and outside `where` if that is given."""
        expression, field = formula.expression, np.empty(grid.shape)
        known = self._map_values(expression, grid)
        cell_values([expression], {**known, **values}, grid, [field])
        field[~(self.inside(grid) if where is None else self.inside(grid) & where)] = 0.0
        for row, column in np.argwhere(~(np.isfinite(field) & (field >= least)))[:1]:
            hint = " If that value stands for no data, set it as the raster's no-data value."
            wanted = "finite and not negative" if least == 0 else "finite"
            raise formula.entry.error(
                f"this is {field[row, column]:g} at {self.where(grid.x[column], grid.y[row])}. "
                f"It must be {wanted}.{hint if expression.has(*self.parsed.formulas.rasters) else ''}"
            )
        return field

    def _applied(self, act: Intervention, grid: Grid, values: Values, where: Array | None = None) -> Values:
        """The parameters inside an intervention's area."""
        return {self.system.parameters[k]: self._field(f, grid, values, where=where) for k, f in act.parameters.items()}

    def values(self, grid: Grid, time: float | None) -> Values:
        values: Values = dict(zip(self.system.parameters, self.parsed.model.parameters.values(), strict=True))
        for index, formula in self.parsed.parameters.items():
            values[self.system.parameters[index]] = self._field(formula, grid, values)
        for act in self.interventions:
            if act.parameters and time is not None and act.holds(time):
                share = act.shares(grid)
                for symbol, inside in self._applied(act, grid, values, share > 0).items():
                    values[symbol] = (1 - share) * values[symbol] + share * inside
        self._check_constants(grid, values)
        return values

    def _check_constants(self, grid: Grid, values: Values) -> None:
        """As for a model: a carrying capacity of zero would otherwise read as no limit at all."""
        divisors = {power.base for rate in self.system.rates for power in rate.atoms(sp.Pow) if power.exp.is_negative}
        for index, formula in self._changed.items():
            symbol = self.system.parameters[index]
            if symbol in divisors and (zeros := np.argwhere(self.inside(grid) & (values[symbol] == 0))).size:
                row, column = zeros[0]
                raise formula.entry.error(
                    f"this is 0 at {self.where(grid.x[column], grid.y[row])}, and the equations divide by "
                    "it. Keep it positive, as in max(0.001, ...), or leave such places out of the habitat."
                )

    def parameters(self, grid: Grid, time: float | None) -> dict[int, Array]:
        values = self.values(grid, time)
        return {index: np.broadcast_to(values[self.system.parameters[index]], grid.shape) for index in self.varying}

    def rate_formula(self, compartment: int) -> Formula:
        if formula := self.parsed.diffusion.get(compartment):
            return formula
        return self._blamed(self.system.entries["diffusion"].get(compartment, sp.S.Zero))

    def _blamed(self, expression: sp.Expr) -> Formula:
        """With the entry of the scenario that makes it vary."""
        causes = [formula for formula in self.parsed.movement.values() if formula.expression == expression]
        causes += [formula for k, formula in self._changed.items() if expression.has(self.system.parameters[k])]
        return Formula(expression, causes[0].entry if causes else self.parsed.scenario["diffusion"])

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        """With the scenario's formulas in place of its parameters."""
        for index, formula in reversed(self.parsed.parameters.items()):
            expression = expression.xreplace({self.system.parameters[index]: formula.expression})
        return expression

    def _in_force(self, grid: Grid, time: float) -> Iterator[tuple[Intervention, Values]]:
        """Each intervention that may change movement at this time, and the parameters that it starts from."""
        values = self.values(grid, None)
        for act in (act for act in self.interventions if act.holds(time) and (act.parameters or act.movement)):
            yield act, values
            share = act.shares(grid)
            inside = self._applied(act, grid, values, share > 0)
            values = values | {symbol: (1 - share) * values[symbol] + share * field for symbol, field in inside.items()}

    def _without_gaps(self, grid: Grid, formula: Formula, faces: Faces) -> Faces:
        """Closed where a path crosses a pixel that makes the formula zero."""
        return faces

    def on_paths(self, grid: Grid, expression: sp.Expr, time: float) -> Faces:
        formula, whole = self._blamed(expression), self.written_out(expression)
        if whole.free_symbols <= {X, Y, *self.system.parameters}:
            faces = along_paths(self.parsed.model, whole, grid)
        else:
            faces = self._without_gaps(
                grid, formula, between(self._field(formula, grid, self.values(grid, None)), grid)
            )
        for act, values in self._in_force(grid, time):
            if expression.has(*(inside := self._applied(act, grid, values, act.around(grid)))):
                changed = self._field(formula, grid, values | inside, where=act.around(grid))
                faces = list(map(in_series, faces, between(changed, grid), act.path_shares(grid)))
        return faces

    def replacement(self, grid: Grid, slot: Slot, time: float) -> tuple[Faces, Faces]:
        shares, found = between(np.zeros(grid.shape), grid), between(np.zeros(grid.shape), grid)
        for act, values in self._in_force(grid, time):
            if formula := act.movement.get(slot):
                inside, least = (
                    self._applied(act, grid, values, act.around(grid)),
                    0 if slot[0] == "diffusion" else -np.inf,
                )
                given = between(self._field(formula, grid, values | inside, least, act.around(grid)), grid)
                for axis, share in enumerate(act.path_shares(grid)):
                    shares[axis] += share * (1 - shares[axis])
                    found[axis] = in_series(found[axis], given[axis], share / np.where(share > 0, shares[axis], 1.0))
        return shares, found

    def rate(self, grid: Grid, compartment: int, values: Values) -> Array:
        return self._field(self.rate_formula(compartment), grid, values, 0)

    def populate(self, grid: Grid, state: Array) -> None:
        values = self.values(grid, None)
        if self.parsed.parameters:
            self._rest(grid, values, state)
        for index, formula in self.parsed.initial.items():
            state[index] = self._field(formula, grid, values, 0)

    def _rest(self, grid: Grid, values: Values, state: Array) -> None:
        """Hosts that are not given start at each cell's own disease-free density."""
        try:
            dynamics = local_dynamics(self.model)
            free, time = dynamics.free, model_scales(dynamics).time
        except InputError:
            return
        stated, inside = self.system.entries["disease_free"], self.inside(grid)
        # Hosts that follow the seasons are everywhere as far from rest as they are at the typical values.
        repetition = repetition_of(self.model)
        start = repetition.mean_hosts_at_start if repetition else None
        start = free.state if start is None else start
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
                share = start[index] / free.state[index] if free.state[index] else 1.0
                change = share * (rest[index] - free.state[index])
                state[index, band][here] = np.maximum(state[index, band][here] + change, 0)

    def act(self, grid: Grid, time: float, state: Array, outbreak: Array, length: float) -> None:
        introductions = [event for event in self.introductions if is_now(time, event.start)]
        culls = [act for act in self.interventions if act.densities and is_now(time, act.start)]
        values = self.values(grid, time) if culls or any(event.densities for event in introductions) else {}
        for act in culls:
            share, now = act.shares(grid), values | dict(zip(self.system.states, state, strict=True))
            changed = {index: self._field(formula, grid, now, 0, share > 0) for index, formula in act.densities.items()}
            for index, field in changed.items():
                state[index] += share * (field - state[index])
        for event in introductions:
            window, profile = self._patch(event, grid, time, outbreak, length)
            densities = {
                index: self._field(formula, grid, values, 0)[window] for index, formula in event.densities.items()
            }
            for index, density in (densities or dict(enumerate(outbreak))).items():
                state[index][window] += density * profile

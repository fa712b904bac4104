"""A model and a user's options, checked and completed into a problem that can be solved on any grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.kernels import ModelKernels, model_kernels
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError, suggestion
from epifront.local.conservation import conservation_laws
from epifront.local.landscape import Landscape, landscape
from epifront.model import algebra
from epifront.model.model import Expressions, Model
from epifront.model.printing import as_text
from epifront.model.scope import T, X, Y
from epifront.model.switches import Switch, conditions
from epifront.simulation.fields import Fields, read_fields
from epifront.simulation.grid import BOUNDARIES
from epifront.simulation.jumps import Jumps
from epifront.simulation.scales import Scales, model_scales, state_scales

TIGHTEST_TOLERANCE = 1e-10
PATCH_LENGTHS = 8.0


@dataclass(frozen=True)
class Options:
    size: float | None = None
    until: float | None = None
    initial: Expressions | None = None
    history: Expressions | None = None
    boundary: str = "no-flux"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        for name in ("size", "until", "tolerance"):
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and 0 < value < math.inf):
                raise InputError(f"{name} must be one positive number, not {value!r}.")
        if self.tolerance is not None and not TIGHTEST_TOLERANCE <= self.tolerance < 1:
            raise InputError(f"tolerance is a relative error between {TIGHTEST_TOLERANCE:g} and 1. Try 1e-4.")
        if self.boundary not in BOUNDARIES:
            raise InputError(f"unknown boundary {self.boundary!r}. {suggestion(str(self.boundary), BOUNDARIES)}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


class Problem:
    """`patch` is the half-width of the default introduction, in units of the model's length."""

    def __init__(self, model: Model, options: Options, patch: float = PATCH_LENGTHS) -> None:
        self.model, self.options, self.numerics = model, options, Numerics(model)
        for name, rate in zip(model.compartments, model._system.rates, strict=True):
            if rate.has(Y):
                raise model._origin.error("equations", name, "a line has no y. Write it in x alone.")
        given = read_fields(model, "initial", options.initial)
        self.history = Fields(model, "history", read_fields(model, "history", options.history))
        for index in self.history.expressions.keys() - set(self.numerics.sources[self.numerics.size :]):
            raise InputError(f"[history] {model.compartments[index]}: no equation looks back at it. Use --initial.")
        self.warnings: list[str] = []
        self.land = self._landscape(given)
        self.infected = self.land.free.infected if self.land else np.isin(model.compartments, model.infected)
        self.scales = self._scales(given)
        defaults = dict(enumerate(map(algebra.number, self.land.free.state.tolist()))) if self.land else {}
        if self.land and not given and not self.history.expressions:
            defaults |= self._introduction(self.land, patch)
        self.initial = Fields(model, "initial", {i: given.get(i, defaults.get(i, sp.S.Zero)) for i in range(self.numerics.size)})
        self._warn_of_uneven_rest(given)

    def _peaks(self, given: dict[int, sp.Expr]) -> dict[int, float]:
        distances = np.geomspace(1e-9, 1, 500) * (self.options.size or 2e3) / 2
        values = Fields(self.model, "initial", given).at(np.r_[-distances, 0.0, distances])
        return dict(zip(given, values.max(axis=0).tolist(), strict=True))

    def _landscape(self, given: dict[int, sp.Expr]) -> Landscape | None:
        """Initial densities stand in for a disease-free state that the model leaves open or lacks."""
        land = landscape(self.model)
        try:
            return land if land.free else None
        except InputError:
            if not given:
                raise
        land = Landscape(self.model, self._peaks(given))
        try:
            return land if land.free else None
        except InputError:
            named = np.isin(self.model.compartments, self.model.infected)
            if not all(index in given or named[index] for index in range(self.numerics.size)):
                raise
        return None

    def _scales(self, given: dict[int, sp.Expr]) -> Scales:
        peaks = np.zeros(self.numerics.size)
        peaks[list(given)] = list(self._peaks(given).values())
        scales = model_scales(self.land) if self.land else state_scales(self.numerics, peaks)
        # Other uninfected densities than the disease-free ones may well let infection grow.
        return Scales(
            np.maximum(scales.densities, peaks), scales.length, scales.time, scales.unstable or (peaks * ~self.infected).any()
        )

    def _introduction(self, land: Landscape, patch: float) -> dict[int, sp.Expr]:
        """A flat patch at outbreak level, large enough to start any front that a large introduction can."""
        half_width = min(patch * self.scales.length, (self.options.size or math.inf) / 20)
        half_width, edge = _rounded(half_width), _rounded(min(3 * self.scales.length, half_width))
        shape = self.model._system.scope.read_given(f"exp(-(max(abs(x) - {half_width!r}, 0)/{edge!r})^4)")
        self.introduction = f"exp(-(max(abs(x) - {half_width:g}, 0)/{edge:g})^4)"
        return {int(i): sp.Float(_rounded(land.large_introduction[i])) * shape for i in np.flatnonzero(self.infected)}

    def _warn_of_uneven_rest(self, given: dict[int, sp.Expr]) -> None:
        if self.land and X in self.model._system.coordinates:
            places = np.linspace(-0.5, 0.5, 101) * (self.options.size or 100 * self.scales.length)
            state = np.tile(self.land.free.state[:, None], len(places))
            uneven = np.ptp(self.numerics.rates(state, x=places), axis=1) > 0
            for index in set(np.flatnonzero(uneven & (self.land.free.state > 0))) - given.keys():
                self.warnings.append(
                    f"{self.model.compartments[index]} starts everywhere at its disease-free value for x = 0, which is "
                    "not at rest elsewhere. Give --initial to change that."
                )

    def described(self, fields: Fields) -> dict[str, str]:
        texts = {self.model.compartments[i]: as_text(self.model._system, e) for i, e in fields.expressions.items()}
        given = self.options.initial if fields is self.initial else self.options.history
        if hasattr(self, "introduction") and fields is self.initial:
            peaks = self.initial.at(np.zeros(1))[0]
            given = {self.model.compartments[i]: f"{peaks[i]:g}*{self.introduction}" for i in np.flatnonzero(self.infected)}
        return texts | {name: str(text) for name, text in (given or {}).items() if name in texts}

    @cached_property
    def kernels(self) -> ModelKernels:
        return model_kernels(self.model._system)

    @cached_property
    def delays(self) -> Array:
        return np.array([self.model._value(delay) for delay in self.kernels.delays], dtype=float)

    @cached_property
    def jumps(self) -> Jumps:
        extent = (self.options.size or 100 * self.scales.length) / 2
        return Jumps(self.numerics, self.kernels.jumps, self.scales.densities, extent, self.first_duration)

    @cached_property
    def laws(self) -> Array:
        """The conserved totals that are sums of populations."""
        laws = conservation_laws(self.model, range(self.numerics.size))
        return np.ascontiguousarray(laws[(laws >= 0).all(axis=1)])

    @cached_property
    def smooth(self) -> bool:
        given = [*self.model._system.rates, *([] if hasattr(self, "introduction") else self.initial.expressions.values())]
        return not any(expression.has(Switch) for expression in given) and self.options.boundary != "zero"

    @cached_property
    def first_duration(self) -> float:
        """Long enough for a front to form, for delays to act and for every dated event to have happened."""
        if self.options.until:
            return self.options.until
        model, events = self.model, [0.0]
        for condition in conditions(model._system.rates):
            if condition.has(T) and model._system.is_constant(condition.diff(T)):
                events.append(self._event(condition))
        longest_delay = self.numerics.delays.max(initial=0)
        return _rounded(max(40 * self.scales.time, 8 * longest_delay, 2 * float(np.nanmax(events))))

    def _event(self, condition: sp.Expr) -> float:
        start = condition.xreplace({T: sp.S.Zero})
        return self.model._value(-start / condition.diff(T)) if self.model._system.is_constant(start) else 0.0


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")

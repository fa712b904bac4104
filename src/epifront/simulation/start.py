"""Where a run starts from: what is given, or else the disease-free state with an introduction."""

import math

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.dynamics import LocalDynamics, local_dynamics
from epifront.model.model import Model, system_of
from epifront.model.printing import as_text
from epifront.model.scope import T, X, Y
from epifront.model.switches import Switch
from epifront.simulation.environment import Environment
from epifront.simulation.fields import Fields, read_fields
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.introduction import Patch, cohort_contents, mismatched_cohorts, outbreak_patch, patch_texts
from epifront.simulation.options import Options
from epifront.simulation.repeating.repetition import Repetition


def probes_for(options: Options) -> dict[str, Array]:
    """Places at which to look over what is given, before there is a grid."""
    if options.sides:
        axes = np.meshgrid(*(np.linspace(-0.5, 0.5, 401) * side for side in options.sides))
        return dict(zip("xy", map(np.ravel, axes), strict=True))
    distances = np.geomspace(1e-9, 1, 500) * (options.size or 2e3) / 2
    return {"x": np.r_[0.0, distances, [] if options.radial else -distances]}


def dynamics_for(model: Model, peaks: dict[int, float]) -> LocalDynamics | None:
    """The `peaks` of initial densities stand in for a disease-free state that the model leaves open or lacks."""
    dynamics = local_dynamics(model)
    try:
        return dynamics if dynamics.free else None
    except InputError:
        if not peaks:
            raise
    dynamics = LocalDynamics(model, peaks)
    try:
        return dynamics if dynamics.free else None
    except InputError:
        if not all(index in peaks or name in model.infected for index, name in enumerate(model.compartments)):
            raise
    return None


class Start:
    """The `initial` densities and the `history`, with their texts. It `introduces` infection if nothing else does."""

    def __init__(self, environment: Environment, options: Options) -> None:
        self._model, self._options, self._is_introduced = environment.model, options, environment.introduces
        model, system = self._model, system_of(self._model)
        self.given = read_fields(model, "initial", options.initial)
        self.history = Fields(model, "history", read_fields(model, "history", options.history))
        self.history_texts = {name: str(text) for name, text in (options.history or {}).items()}
        self._remembered = {lag.compartment for lag in system.lags if system.looks_back(lag)}
        for index in self.history.expressions.keys() - self._remembered:
            raise InputError(f"[history] {model.compartments[index]}: no equation looks back at it. Use --initial.")
        self.warnings: list[str] = []

    def complete(
        self, dynamics: LocalDynamics | None, length: float, patch: Patch | None, repetition: Repetition | None
    ) -> None:
        """`length` is the width of a front, and a `patch` takes the place of the default introduction."""
        model, options = self._model, self._options
        self.introduces = bool(dynamics) and not (self.given or self.history.expressions or self._is_introduced)
        rest = dynamics.free.state if dynamics else np.zeros(len(model.compartments))
        repeating = repetition.mean_hosts_at_start if repetition and dynamics else None
        rest = rest if repeating is None else repeating
        self.initial_texts: dict[str, str] = dict(zip(model.compartments, map(repr, rest.tolist()), strict=True))
        if dynamics and self.introduces:
            widest = min(options.sides or [options.size or math.inf]) / 20
            distance = "sqrt(x^2 + y^2)" if options.sides else "abs(x)"
            # A narrower one might lie wholly in poor habitat.
            span = (repetition and repetition.cell) or 0.0, widest
            self.initial_texts |= patch_texts(dynamics, patch or outbreak_patch(dynamics), rest, distance, length, span)
        self.initial = Fields(model, "initial", read_fields(model, "initial", self.initial_texts) | self.given)
        self.initial_texts |= {name: str(entry) for name, entry in initial_entries(model, options.initial).items()}
        if dynamics and dynamics.cohorts:
            self._fill_cohorts(dynamics)
        if dynamics and repeating is None and {X, Y} & set(system_of(model).coordinates):
            self._warn_of_uneven_rest(Numerics(model), rest, length)

    def _fill_cohorts(self, dynamics: LocalDynamics) -> None:
        """The default introduction becomes the past, and each cohort starts with what that has put in it."""
        model, start = self._model, self.initial.expressions
        if self.introduces:
            contents = {i: Switch(e, e, 0) for i, e in cohort_contents(model, dynamics, start).items()}
            contents |= {i: sp.Add(*((start | contents)[k] for k in members)) for i, members in dynamics.totals.items()}
            self.history = Fields(model, "history", {i: start[i] for i in contents if i in self._remembered})
            self.history_texts = self._texts(self.history.expressions)
            self.initial = Fields(model, "initial", start | contents)
            self.initial_texts |= self._texts(contents)
        elif self._is_introduced:
            names = ", ".join(model.compartments[cohort.index] for cohort in dynamics.cohorts)
            self.warnings.append(
                f"{names} is left a fixed time after it is entered, and what an introduction adds to it never leaves. "
                "Keep introductions small."
            )
        elif not any(expression.has(T) for expression in self.history.expressions.values()):
            reach = np.geomspace(1e-6, 1, 200) * (self._options.size or 2e3) / 2
            self.warnings += mismatched_cohorts(dynamics, self.initial, self.history, np.r_[-reach, 0.0, reach])

    def _texts(self, expressions: dict[int, sp.Expr]) -> dict[str, str]:
        return {self._model.compartments[i]: as_text(system_of(self._model), e) for i, e in expressions.items()}

    def _warn_of_uneven_rest(self, numerics: Numerics, rest: Array, length: float) -> None:
        places = np.linspace(-0.5, 0.5, 101) * (self._options.size or 100 * length)
        rates = numerics.rates(np.tile(rest[:, None], len(places)), x=places, y=places if self._options.sides else 0.0)
        for index in set(np.flatnonzero((np.ptp(rates, axis=1) > 0) & (rest > 0))) - self.given.keys():
            self.warnings.append(
                f"{self._model.compartments[index]} starts everywhere at its disease-free value for x = 0, which is "
                "not at rest elsewhere. Give --initial to change that."
            )

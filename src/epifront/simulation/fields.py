"""Initial densities and histories: the user's expressions, on a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import InputError
from epifront.model import entries
from epifront.model.model import Model, system_of
from epifront.model.origin import Origin
from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump
from epifront.simulation.given.density import GivenDensity
from epifront.simulation.given.reading import initial_entries
from epifront.simulation.landmarks import landmarks
from epifront.simulation.line.grid import LineGrid


def read_fields(model: Model, option: str, given: Mapping[str, Any] | None) -> dict[int, sp.Expr]:
    """Expressions in x, y, t and the parameters, by compartment."""
    origin, fields, names = Origin(), {}, model.compartments
    is_initial = option == "initial"
    table = initial_entries(model, given) if is_initial else entries.by_compartment(option, given, names, origin)
    for name, entry in table.items():
        if isinstance(entry, GivenDensity):
            fields[names.index(name)] = entry.expression
            continue
        with origin.reading(option, name, entry):
            expression = system_of(model).scope.read_given(entry)
        fields[names.index(name)] = expression.xreplace({T: sp.S.Zero} if is_initial else {})
    return fields


class Fields:
    """Given functions of x, y and t for some of the compartments.

    `parameters` stand in for the model's own, and may have a value for each place.
    """

    def __init__(
        self, model: Model, option: str, expressions: Mapping[int, sp.Expr], parameters: list | None = None
    ) -> None:
        self.model, self.option, self.expressions = model, option, dict(expressions)
        groups = (system_of(model).parameters, (T, X, Y))
        self._values = ArrayFunction(list(expressions.values()), groups)
        self._rates = ArrayFunction([expression.diff(T) for expression in expressions.values()], groups)
        self._parameters = parameters or np.array(list(model.parameters.values()))

    def at(self, x: Array, t: float = 0.0, y: Array | float = 0.0) -> Array:
        """One column for each compartment given."""
        values = self._values.array(x.shape, self._parameters, (t, x, y)).T
        rounding = 1e-12 * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0, initial=0)
        for node, column in np.argwhere(~np.isfinite(values) | (values < -rounding))[:1]:
            where = f"x = {x[node]:g}" + (f", y = {y[node]:g}" if isinstance(y, np.ndarray) else "")
            raise self.refusal(list(self.expressions)[column], values[node, column], where, t)
        return np.maximum(values, 0.0)

    def refusal(self, compartment: int, value: float, where: str, t: float) -> InputError:
        when = f", t = {t:g}" if t else ""
        return InputError(
            f"[{self.option}] {self.model.compartments[compartment]}: the density is {value:g} at {where}{when}. "
            "It must be finite and not negative; max(0, ...) may help."
        )

    def rate(self, x: Array, t: float, y: Array | float = 0.0) -> Array:
        return np.nan_to_num(self._rates.array(x.shape, self._parameters, (t, x, y)).T, posinf=0, neginf=0)

    def on(self, grid: LineGrid) -> Array:
        """Values at the nodes. A jump is shared between the two nodes around it, so that it keeps its place."""
        values = self.at(grid.x)
        if grid.lattice:
            return values
        jumping = [expression for expression in self.expressions.values() if expression.has(Jump)]
        span, epsilon = (grid.x[0], grid.x[-1]), 1e-7 * grid.spacing
        edges = landmarks(self.model, jumping, X, span, np.zeros(1)).switches
        edges = edges[
            (edges > span[0] + epsilon) & (edges < span[1] - epsilon) & (np.diff(edges, prepend=-np.inf) > epsilon)
        ]
        for edge in edges:
            on_edge = np.abs(grid.x - edge) < epsilon
            values[on_edge] = self.at(np.array([edge + epsilon]))
        for edge in edges:
            near = np.flatnonzero(np.abs(grid.x - edge) < grid.spacing)
            distance = (grid.x[near] - edge) / grid.spacing
            share = np.where(grid.x[near] - edge > -epsilon, -1, 1) * (1 - np.abs(distance)) ** 2 / 2
            values[near] += share[:, None] * np.diff(self.at(edge + np.array([-epsilon, epsilon])), axis=0)
        return np.maximum(values, 0.0)

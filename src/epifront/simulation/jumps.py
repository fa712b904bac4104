"""Spreading each jump in the rates over about one cell.

A jump taken node by node makes a front stick to the grid and the steps collapse. The spread shrinks with
the grid, so its effect is part of the measured error.
"""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.codegen.stepping import exact_parts, read_values
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.scope import T, X, Y
from epifront.model.switches import Switch, rewrite_switches
from epifront.simulation.grid import Grid
from epifront.simulation.landmarks import last_point_off

# Random states, enough to fall on both sides of any condition that a run is likely to cross.
_SAMPLES = 400


class Jumps:
    """Classifies each jump once, from random non-negative states. Those that depend on densities `move`."""

    def __init__(self, numerics: Numerics, jumps: list[sp.Expr], scales: Array, extent: float, duration: float) -> None:
        self.numerics, self._scales, self._jumps = numerics, scales[numerics.sources, None], jumps
        self._tests = self._function(jumps)
        self.on_state = np.array([g.has(*read_values(numerics.system)) for g in jumps], dtype=bool)
        random = np.random.default_rng(0)
        shape = (len(numerics.sources), _SAMPLES)
        sizes = 10 ** (random.uniform(-3, 3, shape) * random.random(_SAMPLES))
        present = (random.random(shape) < 0.7) & (np.arange(_SAMPLES) > 0)
        where = random.uniform([[0.0], [-extent]], [[duration], [extent]], (2, _SAMPLES))
        self._points = np.vstack([self._scales * sizes * present, where])
        for convolution in numerics.system.convolutions if jumps else ():
            # It takes the values that its argument does elsewhere.
            elsewhere = np.nan_to_num(self._at(self._function([convolution.argument]), self._points))
            elsewhere[:, 1:] = elsewhere[:, :0:-1]
            self._points = np.vstack([self._points[:-2], elsewhere, where])
            self._scales = np.vstack([self._scales, np.median(np.abs(elsewhere)) or 1.0])
        values = np.nan_to_num(self._conditions(self._points))
        lowest, highest = values.min(axis=1), values.max(axis=1)
        # step(I) never sees a negative I: its ramp must start at zero, and no other may reach past a face.
        self.one_sided = (lowest == 0) & self.on_state
        self.widest = np.where(self.on_state, np.minimum(-lowest, highest).clip(0), np.inf)
        self.widest[self.one_sided | (highest < 0)] = np.inf
        self.real = np.array(
            [not self.on_state[k] or self._is_discontinuous(k, values[k]) for k in range(len(jumps))], dtype=bool
        )
        self.any, self.move = bool(self.real.any()), bool((self.real & self.on_state).any())

    def _function(self, expressions: list[sp.Expr]) -> ArrayFunction:
        system = self.numerics.system
        return ArrayFunction(expressions, (read_values(system), system.parameters, (T, X, Y)))

    def _at(self, function: ArrayFunction, points: Array) -> Array:
        return function.array(points.shape[1:], points[:-2], self.numerics.parameters, (*points[-2:], 0.0))

    def _conditions(self, points: Array) -> Array:
        return self._at(self._tests, points)

    def _piece(self, k: int, is_on: bool) -> ArrayFunction:
        """The equations with one switch held."""

        def held(switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
            if switch.args[0] == self._jumps[k]:
                return above if is_on else below
            return Switch(condition, above, below)

        return self._function([rewrite_switches(part, held) for part in exact_parts(self.numerics.system)])

    def typical_sizes(self) -> Array:
        """How large each condition gets at densities up to the scales."""
        points = self._points.copy()
        points[:-2] = np.minimum(points[:-2], self._scales)
        return np.abs(np.nan_to_num(self._conditions(points))).max(axis=1)

    def _is_discontinuous(self, k: int, values: Array) -> bool:
        """if() often joins pieces that meet, and spreading those would cut off the leading edge."""
        count = min((values > 0).sum(), (values <= 0).sum())
        if count == 0:
            return True
        start, beyond = self._points[:, values > 0][:, :count], self._points[:, values <= 0][:, :count]
        off = last_point_off(lambda points: self._conditions(points)[k], start, beyond)
        sides = self._piece(k, True), self._piece(k, False)
        pieces = [self._at(side, points) for points in (off, start) for side in sides]
        with np.errstate(invalid="ignore"):
            return bool(
                (np.abs(pieces[0] - pieces[1]) > 1e-6 * np.abs(pieces[2] - pieces[3]) + 1e-9 * np.abs(pieces[0])).any()
            )

    def bounds(self, softness: float, sizes: Array) -> tuple[Array, Array, Array]:
        """A jump's width is its condition's change across a cell, held between the first two, times the third."""
        least = softness * sizes * self.on_state
        most = np.where(self.one_sided, least, self.widest.clip(max=1e300)) * self.real
        return np.minimum(least, most), most, np.where(self.one_sided, -1.0, 1.0)

    def widths(self, variables: Array, t: float, grid: Grid, softness: float, reach: Array) -> Array:
        """For each cell and jump. `reach` is the largest size each condition has had, and is updated."""
        place = t, grid.places["x"], grid.places.get("y", 0.0)
        values = self._tests.array(variables.shape[1:], variables, self.numerics.parameters, place)
        np.fmax(reach, np.abs(values).max(axis=1), out=reach)
        across_a_cell = change_across_cells(values.reshape(-1, *grid.shape), grid)
        least, most, sign = self.bounds(softness, reach)
        return np.ascontiguousarray(sign * np.fmin(np.maximum(across_a_cell.reshape(values.shape).T, least), most))


def change_across_cells(fields: Array, grid: Grid) -> Array:
    """By field, row and column. The sites of a lattice have no width."""
    if grid.lattice:
        return np.zeros_like(fields)
    change = _change_along_rows(fields)
    return np.hypot(change, _change_along_rows(fields.swapaxes(1, 2)).swapaxes(1, 2)) if grid.shape[0] > 1 else change


def _change_along_rows(values: Array) -> Array:
    steps = np.abs(np.diff(values))
    return np.concatenate([steps[..., :1], (steps[..., 1:] + steps[..., :-1]) / 2, steps[..., -1:]], axis=-1)

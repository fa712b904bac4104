"""Spreading each jump in the rates over about one cell.

A jump taken node by node makes a front stick to the grid and the steps collapse. The spread shrinks with
the grid, so its effect is part of the measured error.
"""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.simulation.grid import Grid
from epifront.simulation.landmarks import last_point_off

# Random states, enough to fall on both sides of any condition that a run is likely to cross.
_SAMPLES = 400


class Jumps:
    """Classifies each jump once, from random non-negative states."""

    def __init__(self, numerics: Numerics, jumps: list[sp.Expr], scales: Array, extent: float, duration: float) -> None:
        self.numerics, self._scales = numerics, scales[numerics.sources, None]
        self.indices = [numerics.conditions.index(condition) for condition in jumps]
        self.on_state = np.array([g.has(*numerics.system.variables) for g in jumps], dtype=bool)
        random = np.random.default_rng(0)
        shape = (len(numerics.sources), _SAMPLES)
        sizes = 10 ** (random.uniform(-3, 3, shape) * random.random(_SAMPLES))
        present = (random.random(shape) < 0.7) & (np.arange(_SAMPLES) > 0)
        where = random.uniform([[0.0], [-extent]], [[duration], [extent]], (2, _SAMPLES))
        self._points = np.vstack([self._scales * sizes * present, where])
        values = np.nan_to_num(self._conditions(self._points))
        lowest, highest = values.min(axis=1), values.max(axis=1)
        # step(I) never sees a negative I: its ramp must start at zero, and no other may reach past a face.
        self.one_sided = (lowest == 0) & self.on_state
        self.widest = np.where(self.on_state, np.minimum(-lowest, highest).clip(0), np.inf)
        self.widest[self.one_sided | (highest < 0)] = np.inf
        self.real = np.array(
            [not self.on_state[k] or self._is_discontinuous(k, values[k]) for k in range(len(jumps))], dtype=bool
        )
        self.any = bool(self.real.any())

    def _conditions(self, points: Array) -> Array:
        return self.numerics.switches(points[:-2], t=points[-2], x=points[-1])[self.indices]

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
        pieces = []
        for side, points in ((1, off), (-1, off), (1, start), (-1, start)):
            sides = side * (np.arange(len(self.numerics.conditions)) == self.indices[k])
            pieces.append(self.numerics.rates(points[:-2], sides, t=points[-2], x=points[-1]))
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
        values = self.numerics.switches(variables, t=t, **grid.places)[self.indices]
        np.fmax(reach, np.abs(values).max(axis=1), out=reach)
        across_a_cell = _change_along_rows(values.reshape(-1, *grid.shape))
        if grid.shape[0] > 1:
            down = _change_along_rows(values.reshape(-1, *grid.shape).swapaxes(1, 2)).swapaxes(1, 2)
            across_a_cell = np.hypot(across_a_cell, down)
        least, most, sign = self.bounds(softness, reach)
        return np.ascontiguousarray(sign * np.fmin(np.maximum(across_a_cell.reshape(values.shape).T, least), most))


def _change_along_rows(values: Array) -> Array:
    steps = np.abs(np.diff(values))
    return np.concatenate([steps[..., :1], (steps[..., 1:] + steps[..., :-1]) / 2, steps[..., -1:]], axis=-1)

"""A problem in the plane: its scales, its first grid, and its kernels."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.plane_kernels import PlaneKernels, Stencil, plane_kernels, plane_rates
from epifront.codegen.plane_rates import PlaneRates
from epifront.codegen.vectorised import ArrayFunction
from epifront.local.scales import Scales, model_scales
from epifront.model.model import system_of
from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump, rewrite_switches
from epifront.simulation.fields import Fields
from epifront.simulation.landmarks import given_parts, landmarks
from epifront.simulation.options import Options
from epifront.simulation.plane.grid import PlaneGrid
from epifront.simulation.plane.terrain import Terrain
from epifront.simulation.problem import Problem

_MAGNITUDE = sp.Function("magnitude")
_PROBES = 401
_ARRIVAL_SHARE = 0.01
# A small seed is not worth more cells along a side than this on the first grid; finer grids follow if it matters.
_MOST_CELLS_FOR_DETAIL = 500


def _even(expression: sp.Expr) -> sp.Expr:
    """With abs(g) as a function of g^2."""
    return rewrite_switches(expression, lambda s, g, a, b: _MAGNITUDE(g**2) if (a, b) == (g, -g) else s.func(g, a, b))


class PlaneProblem(Problem):
    """`pulled`: the least trace of infection grows where the terrain is typical."""

    pulled: bool
    _distance = "sqrt(x^2 + y^2)"

    def __init__(self, terrain: Terrain, options: Options) -> None:
        assert options.sides
        self.terrain, self.sides = terrain, options.sides
        super().__init__(terrain.model, options, introduced=terrain.introduces)
        self.warnings += terrain.warnings

    @property
    def varies_in_space(self) -> bool:
        return super().varies_in_space or not self.terrain.uniform

    @property
    def refined_for(self) -> str:
        """The output that decides how fine the grid must be."""
        return "fields" if self.options.tolerance or self.terrain.uniform else "arrival_times"

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        x, y = np.meshgrid(*(np.linspace(-0.5, 0.5, _PROBES) * side for side in self.sides))
        return x.ravel(), y.ravel()

    def _peaks(self, given: dict[int, sp.Expr]) -> dict[int, float]:
        values = Fields(self.model, "initial", given).at(self._probes[0], y=self._probes[1])
        return dict(zip(given, values.max(axis=0).tolist(), strict=True))

    def _scales(self, given: dict[int, sp.Expr]) -> Scales:
        scales = super()._scales(given)
        self.pulled = not self.dynamics or model_scales(self.dynamics).unstable
        return replace(scales, edge=None) if self.options.extinction else scales

    @cached_property
    def rates(self) -> PlaneRates:
        system = system_of(self.model)
        varying = tuple(system.parameters[index] for index in self.terrain.varying)
        return plane_rates(
            system, varying, tuple(np.flatnonzero(self.infected & bool(self.options.extinction)).tolist())
        )

    @property
    def _jump_conditions(self) -> list[sp.Expr]:
        return self.rates.jumps

    @cached_property
    def drained(self) -> Array:
        """The compartments whose equations can take from them when they are empty."""
        random, sources = np.random.default_rng(0), self.numerics.sources
        states = self.scales.densities[sources, None] * 10 ** random.uniform(-3, 1, (len(sources), 400))
        states *= random.random(states.shape) < 0.6
        x, y = random.uniform(-0.5, 0.5, (2, 400)) * np.array(self.sides)[:, None]
        rates = self.numerics.rates(states, t=random.uniform(0, self.duration, 400), x=x, y=y)
        return ((rates < -1e-12 * np.abs(rates).max(axis=1, keepdims=True)) & (states[: len(rates)] == 0)).any(axis=1)

    @cached_property
    def suits_high_order(self) -> bool:
        """Wide stencils ring beside a jump, and cannot be kept from going below zero."""
        given = [*self.initial.expressions.values(), *self.history.expressions.values()]
        rough = self.jumps.any or self.options.extinction or any(expression.has(Jump) for expression in given)
        return not (rough or self.varies_in_space or self.terrain.introduces or self.drained.any())

    @cached_property
    def symmetric(self) -> bool:
        """Whether mirrors in both axes leave the problem as it is, so that a quarter of it will do."""
        given = [*self.initial.expressions.values(), *self.history.expressions.values()]
        if self.varies_in_space or self.terrain.introduces or self.options.boundary == "periodic":
            return False
        return all(_even(e).xreplace({axis: -axis}) == _even(e) for e in given for axis in (X, Y))

    def computed(self, grid: PlaneGrid) -> PlaneGrid:
        return grid.quarter if self.symmetric else grid

    def kernels_for(self, high_order: bool) -> PlaneKernels:
        patchy, moving = self.terrain.patchy, system_of(self.model).entries["diffusion"]
        groups = [i if i in patchy else -1 if i in moving else None for i in range(self.numerics.size)]
        distinct = sorted({group for group in groups if group is not None})
        links = tuple(None if group is None else 4 * distinct.index(group) for group in groups)
        square = high_order and self.sides[0] == self.sides[1]
        return plane_kernels(self.rates, Stencil(high_order, bool(patchy) or self.terrain.masked, links, square))

    @cached_property
    def duration(self) -> float:
        """By default, about as long as a front stays clear of the edge, or takes to cross a map."""
        scales = self.scales
        if self.options.until or T in system_of(self.model).coordinates:
            return self.first_duration
        speed = max(2 * scales.length / scales.time, scales.edge.speed if scales.edge else 0.0)
        distance = max(self.sides) if self.terrain.introduces else 0.4 * min(self.sides)
        return float(f"{max(distance / speed, 4 * scales.time, 1.2 * max(self.terrain.times, default=0)):.2g}")

    @cached_property
    def outbreak(self) -> Array:
        return self.dynamics.large_introduction if self.dynamics else self.scales.densities * self.infected

    @cached_property
    def arrival_level(self) -> float:
        level = float(f"{_ARRIVAL_SHARE * self.outbreak.sum():.2g}")
        return self.options.arrival or max(level, 2 * (self.options.extinction or 0.0))

    @cached_property
    def detail(self) -> float:
        """The width of the narrowest feature of what is given, seen along both axes through its extremes."""
        system, found = system_of(self.model), self.terrain.detail
        given = [*self.initial.expressions.values(), *self.history.expressions.values(), *system.rates]
        times = np.linspace(0, self.duration, 5)
        for part in dict.fromkeys(p for e in given for axis in (X, Y) for p in given_parts(self.model, e, axis)):
            function = ArrayFunction([part], (system.parameters, (T, X, Y)))
            values = function.array(self._probes[0].shape, self.numerics.parameters, (times[2], *self._probes))[0]
            unusual = np.nan_to_num(np.abs(values - np.median(values)))
            marked = np.flatnonzero(unusual == unusual.max())
            x, y = (sp.Float(axis[marked[len(marked) // 2]]) for axis in self._probes)
            for line, side in zip((part.xreplace({Y: y}), part.xreplace({X: x, Y: X})), self.sides, strict=True):
                found = min(found, landmarks(self.model, [line], X, (-side / 2, side / 2), times, 2**13).shortest)
        return max(found, math.sqrt(self.sides[0] * self.sides[1]) / _MOST_CELLS_FOR_DETAIL / 2)

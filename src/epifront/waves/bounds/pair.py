"""An upper and a lower function of z for each compartment, with exact derivatives."""

from functools import cached_property

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.codegen.vectorised import ArrayFunction
from epifront.errors import InputError
from epifront.model import entries
from epifront.model.model import Expressions, system_of
from epifront.model.origin import Origin
from epifront.model.scope import T, X, Y
from epifront.model.switches import conditions

SIDES = ("upper", "lower")
UPPER, LOWER = range(2)
_FARTHEST = 2000.0


class Pair:
    """Values are by side, compartment and place. `length` is about the width of the front."""

    def __init__(self, numerics: Numerics, speed: float, length: float, upper: Expressions, lower: Expressions) -> None:
        self.numerics, self.speed, self.length = numerics, speed, length
        model, origin, expressions = numerics.model, Origin(), []
        self.texts = [
            entries.by_compartment(side, given, model.compartments, origin)
            for side, given in zip(SIDES, (upper, lower), strict=True)
        ]
        for side, texts in zip(SIDES, self.texts, strict=True):
            if missing := [name for name in model.compartments if name not in texts]:
                raise InputError(
                    f"--{side}: nothing is given for {', '.join(missing)}. Give each "
                    "compartment both functions of z, or none."
                )
            for name in model.compartments:
                with origin.reading(side, name, texts[name]):
                    expressions.append(system_of(model).scope.read_given(texts[name], {"z": X, "c": sp.Float(speed)}))
                if expressions[-1].has(T, Y):
                    raise origin.error(side, name, "a wave is a function of z alone. Write z for x + c t.")
        groups = (numerics.system.parameters, (X,))
        self._orders = [
            ArrayFunction([e.diff(X, order) if order else e for e in expressions], groups) for order in range(3)
        ]
        self._tests = ArrayFunction(conditions(expressions), groups)

    def __call__(self, z: Array, order: int = 0) -> Array:
        return self._orders[order].array(z.shape, self.numerics.parameters, (z,)).reshape(2, self.numerics.size, -1)

    def variables(self, z: Array) -> Array:
        """The compartments, and then the delayed terms."""
        numerics = self.numerics
        lags = zip(numerics.sources[numerics.size :], numerics.delays, strict=True)
        return np.concatenate([self(z), *(self(z - self.speed * delay)[:, [source]] for source, delay in lags)], axis=1)

    @cached_property
    def _far_and_near(self) -> Array:
        """Out to where an unbounded function nears overflow, or a tail nears underflow."""
        z = self.length * np.sinh(np.linspace(-1, 1, 6001) * np.arcsinh(_FARTHEST))
        values = np.abs(self.variables(z))
        undefined = ~np.isfinite(values[:, : self.numerics.size]) & (np.abs(z) < 10 * self.length)
        for side, index, node in np.argwhere(undefined)[:1]:
            name = self.numerics.model.compartments[index]
            raise InputError(f"[{SIDES[side]}] {name}: it has no finite value at z = {z[node]:.4g}. Check its formula.")
        extreme = (~(values < 1e60) | ((values > 0) & (values < 1e-120))).any(axis=(0, 1)) & (np.abs(z) > self.length)
        return z[(z > z[extreme & (z < 0)].max(initial=-np.inf)) & (z < z[extreme & (z > 0)].min(initial=np.inf))]

    @cached_property
    def corners(self) -> Array:
        """Where any of the functions changes from one formula to another."""

        def is_on(z: Array) -> Array:
            return self._tests.array(z.shape, self.numerics.parameters, (z,)) > 0

        z = self._far_and_near
        tests, nodes = np.nonzero(np.diff(on := is_on(z)))
        before, after, count = z[nodes], z[nodes + 1], np.arange(len(nodes))
        for _ in range(60):
            middle = (before + after) / 2
            same = is_on(middle)[tests, count] == on[tests, nodes]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        places = np.sort(after)
        return places[np.diff(places, prepend=-np.inf) > 1e-8 * self.length]

    @cached_property
    def places(self) -> Array:
        """Where the inequalities are checked: far out, and closely on both sides of each corner and its echoes."""
        marks = np.add.outer(self.corners, np.r_[0.0, self.speed * self.numerics.delays]).ravel()
        near = self.length * np.geomspace(1e-7, 10, 120)
        z = np.union1d(self._far_and_near, np.add.outer(marks, np.r_[-near, near]))
        inside = (z >= self._far_and_near[0]) & (z <= self._far_and_near[-1])
        return z[inside & (np.abs(z[:, None] - marks).min(axis=1, initial=np.inf) > 5e-8 * self.length)]

"""Whether a run stays clear of its equations' switches, so that it is as smooth as if they had none."""

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.model.model import system_of, value_in
from epifront.model.switches import conditions
from epifront.simulation.landmarks import equation_parts
from epifront.simulation.problem import Problem

# A density may rise this far above its highest value at any cell and step.
_OVERSHOOT = 1.05


class Kinks:
    """Only a switch that is linear in the densities, such as a capacity for treatment, can be shown not to act."""

    def __init__(self, problem: Problem) -> None:
        system, self._is_smooth = system_of(problem.model), problem.smooth
        self._table: Array | None = None
        start = [] if problem.introduces else list(problem.initial.expressions.values())
        if problem.options.extinction or conditions(start) or problem.options.boundary == "zero":
            return
        absent = dict.fromkeys(system.states, sp.S.Zero)
        rows = [[g.xreplace(absent), *map(g.diff, system.states)] for g in conditions(equation_parts(problem.model))]
        if not rows:
            self._is_smooth = True
        elif not problem.environment.varying and all(system.is_constant(entry) for row in rows for entry in row):
            self._table = np.array([[value_in(problem.model, entry) for entry in row] for row in rows])

    def are_absent(self, highest: list[float]) -> bool:
        """With each density anywhere from zero to its `highest`."""
        if self._is_smooth or self._table is None:
            return self._is_smooth
        at_zero, changes = self._table[:, 0], self._table[:, 1:] * highest * _OVERSHOOT
        least, most = at_zero + changes.clip(max=0).sum(axis=1), at_zero + changes.clip(0).sum(axis=1)
        return bool(((least > 0) | (most < 0)).all())

"""Whether a run's infection stays at or below its linear rates. By the comparison principle it is then pulled."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.vectorised import stacked
from epifront.periodic.cycles import Cycle
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.equations import Values
from epifront.periodic.torus import VANISHING

# As a share of a row's gains: the excess that the run's own errors can explain.
_NOISE = 1e-4


class Tangent:
    """For the unknowns `lead`. It `holds` until a state has been seen to exceed it."""

    def __init__(self, dynamics: PeriodicDynamics, lead: Array) -> None:
        equations, free, movement = dynamics.equations, dynamics.free_state, dynamics.numerics.system.movement
        self._equations, self._lead = equations, lead.tolist()
        self._free = Cycle(free.torus, np.array(free.torus.completed(equations, dynamics.with_trace(free))))
        self._sources = [*range(equations.size), *(channel.source for channel in equations.channels)]
        self.holds = dynamics.numerics.transport.is_linear and all(
            entry.table != "cross_diffusion" for entry in movement
        )

    def check(self, values: Values, t: float, places: Array) -> None:
        equations, (entries, function) = self._equations, self._equations.rows.all.partials
        values = [np.maximum(value, 0.0) for value in values]
        slopes = equations.evaluate(function, self._free.at(np.array([t]), places)[:, 0], t, places)
        linear, gains = np.zeros((2, equations.size, len(places)))
        for (row, column), slope in zip(entries, slopes, strict=True):
            if row in self._lead and self._sources[column] in self._lead:
                # The principle needs each to feed the others, and its own past.
                self.holds &= row == column or bool(np.min(slope) >= -VANISHING)
                linear[row] += slope * values[column]
                gains[row] += np.abs(slope) * values[column]
        actual = stacked(equations.evaluate(equations.rows.all.function, values, t, places), places.shape)
        self.holds &= bool((actual - linear <= _NOISE * gains + 1e-300)[self._lead].all())

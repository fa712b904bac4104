"""One pass over a problem at one resolution, with snapshots at evenly spaced times."""

import numpy as np

from epifront.arrays import Array
from epifront.simulation.domain import Domain, padded
from epifront.simulation.integrator import Integrator
from epifront.simulation.problem import Problem
from epifront.simulation.progress import Progress

FRAMES = 100
# The tolerance of a step on the first grid and its gain per level. Nodes cross a jump between positive
# densities one by one, and the errors of those crossings all point the same way.
_STEP_TOLERANCES = {"smooth": (6e-4, 16), "edge": (1e-3, 6), "crossed": (1e-4, 8)}
_COARSEST_SOFTNESS = 4e-4


class Recording:
    """Each level halves the spacing, and tightens the steps so that their error falls as fast."""

    def __init__(self, problem: Problem, domain: Domain, level: int, interval: float) -> None:
        self.domain, self.level, self.interval = domain, level, interval
        grid = domain.grid
        for _ in range(level):
            grid = grid.refined()
        jumps = problem.jumps
        kind = "crossed" if (jumps.real & ~jumps.one_sided).any() else "edge" if jumps.any else "smooth"
        tolerance, gain = _STEP_TOLERANCES[kind]
        tolerance = max(1e-13, min(tolerance, 100 * (problem.options.tolerance or 1)) / gain**level)
        self.integrator = Integrator(
            problem, domain, grid, tolerance, _COARSEST_SOFTNESS / 4**level, problem.initial.on(grid)
        )
        self._frames = [(grid, self.integrator.state.copy())]

    def run_to(self, until: float, progress: Progress | None) -> None:
        """`until` is a whole number of intervals, even once snapshots have been thinned."""
        while until > (2 * FRAMES + 0.5) * self.interval:
            self._frames, self.interval = self._frames[::2], 2 * self.interval
        integrator, last = self.integrator, round(until / self.interval)
        for segment in integrator.advance(until):
            while len(self._frames) < last and (time := len(self._frames) * self.interval) <= integrator.time:
                self._frames.append((integrator.grid, integrator.repaired(segment.value(time))))
            if progress and integrator.steps % 16 == 0:
                progress(f"grid {self.level + 1}, to t = {until:g}", integrator.time / until)
        if len(self._frames) == last:
            self._frames.append((integrator.grid, integrator.state.copy()))

    @property
    def times(self) -> Array:
        return np.linspace(0, self.integrator.time, len(self._frames))

    def fields(self) -> Array:
        """By time, node and compartment, all on the final grid."""
        final = self.integrator.grid
        return np.array(
            [
                padded(state, grid.first - final.first, final.last - grid.last, self.domain.continuation(state))
                for grid, state in self._frames
            ]
        )

"""A pushed or bistable front again at nearby parameters, on the same mesh, so that its speeds can be differenced."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epifront.errors import ConvergenceError
from epifront.periodic.dynamics import PeriodicDynamics
from epifront.periodic.edges import invasion_of
from epifront.periodic.periods import Period
from epifront.waves.periodic.introductions import searched
from epifront.waves.periodic.plan import FINER, Plan, Refinement
from epifront.waves.periodic.run import Budget, Run, Setting, Start
from epifront.waves.periodic.selection import AIM, BRIEF_AIM, Found, Search

# In rough seconds, for each.
_WORK = 10.0


class _SameWindow(Plan):
    def __init__(self, dynamics: PeriodicDynamics, like: Run) -> None:
        self._like = like.setting
        tails = [tail for tail in invasion_of(dynamics).tails if np.isin(tail.members, like.setting.lead).any()]
        super().__init__(dynamics, tails, like.sizes)

    def setting(self, refinement: Refinement, decay: float, speed: float) -> Setting:
        return replace(self._like, decay=decay)


def _rerun(dynamics: PeriodicDynamics, like: Found) -> Found:
    """It starts at the same phase of the seasons and of the habitat, whose periods may have changed."""
    old, periods, budget = like.run, dynamics.periods, Budget(_WORK)
    later = 1.0 if periods.generations else _ratio(periods.time, old.dynamics.periods.time)
    wider, start = _ratio(periods.space, old.dynamics.periods.space), old.as_start()

    def stretched(function: Callable) -> Callable:
        return lambda time, places: function(time / later, places / wider)

    assert start.recalled
    start = Start(start.time * later, start.place * wider, stretched(start.densities), stretched(start.recalled))
    run = Run(dynamics, old.setting, old.sizes, start, budget)
    return Search(_SameWindow(dynamics, old), budget, AIM).with_own_tail(replace(like, run=run), FINER[0])


def _ratio(new: Period | None, old: Period | None) -> float:
    return new.length / old.length if new and old else 1.0


class NearbyFronts:
    """Of the fastest front of these `dynamics`. Its own `speed` on the mesh that all share is settled to `error`."""

    def __init__(self, dynamics: PeriodicDynamics) -> None:
        found, _ = searched(dynamics, BRIEF_AIM)
        if not found:
            raise ConvergenceError("the front could not be found again")
        self._found = _rerun(dynamics, found[0])
        self.speed, self.error = self._found.speed, self._found.error

    def speed_at(self, near: PeriodicDynamics) -> float:
        speed, edge = _rerun(near, self._found).speed, invasion_of(near).edge
        return max(speed, edge.speed) if edge else speed

"""Where a pushed or bistable front meets its unstable twin and both vanish, and those twins."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from epifront.continuation import AXIS_LENGTH
from epifront.errors import EpifrontError
from epifront.studies.equilibrium_branches import SpecialPoint
from epifront.studies.front_branches import FrontBranch, Fronts
from epifront.waves.connection import Connection
from epifront.waves.folds import FrontPoint, onwards
from epifront.waves.profile import named
from epifront.waves.warm_start import setting_in, transplanted

# A front this share of the axis before its end is surely on the near side of a fold.
_CLEAR = 1e-3
# A pushed front that turns pulled with this share of its speed still to lose has not slowed to the linear speed.
_ABRUPT = 1e-3


class FrontFolds:
    """A branch is extended as far as each fold that is found."""

    def __init__(self, fronts: Fronts) -> None:
        self.fronts, self.points = fronts, list[SpecialPoint]()
        self._beyond = dict[tuple[FrontBranch, int], tuple[FrontPoint, Iterator[FrontPoint]]]()
        self._tried = set[tuple[FrontBranch, float]]()

    def after(self, branch: FrontBranch, end: float, side: int) -> FrontPoint | None:
        """The fold a little beyond `end`, if there is one."""
        if (branch, side) not in self._beyond and (branch, side * end) not in self._tried:
            self._tried.add((branch, side * end))
            with suppress(EpifrontError, np.linalg.LinAlgError):
                self._approach(branch, end, side)
        return found[0] if (found := self._beyond.get((branch, side))) else None

    def twins(self) -> Iterator[dict[float, Connection]]:
        """Each has its fronts by place, up to any second fold. The folds are added to `points`."""
        for branch in self.fronts.branches:
            for end, side in list(_abrupt_ends(branch)):
                self.after(branch, end, side)
        for (_, side), (fold, way) in self._beyond.items():
            if self._mark(fold, side):
                twin = {fold.place: fold.front}
                for point in way:
                    twin[point.place] = point.front
                    if point.fold_error:
                        self._mark(point, -side)
                        break
                yield twin

    def _approach(self, branch: FrontBranch, end: float, side: int) -> None:
        wave, onward = branch.known[end].wave, [p for p in self.fronts.places[::side] if side * (p - end) > 0]
        if any(map(self.fronts.is_pinned, onward[:2])):
            return
        if end == branch.end(side):
            # This raises if the state behind is gone just beyond, which explains the end without a fold.
            transplanted(wave, setting_in(wave.setting, self.fronts.dynamics(branch.limits[side])))
        free = {place: front for place, front in branch.known.items() if front.wave.free_speed}
        start = min((p for p in free if side * (end - p) > _CLEAR), key=lambda p: abs(end - p), default=end)
        # The branch then spans half as much in speed as the axis does.
        unit = 2 * (np.ptp([front.wave.speed for front in free.values()]) or wave.setting.speed_scale) / AXIS_LENGTH
        way, approach = onwards(FrontPoint(start, free[start]), side, self.fronts.dynamics, unit), {}
        for point in way:
            approach[point.place] = point.front
            if point.fold_error:
                # What was taken for the pulled front short of the fold was a fall from this one.
                stale = [p for p in branch.known if side * end < side * p <= side * point.place]
                branch.known = {p: front for p, front in branch.known.items() if p not in stale} | approach
                self._beyond[branch, side] = point, way
            if point.fold_error or side * (point.place - end) > self.fronts.step / 2:
                break

    def _mark(self, fold: FrontPoint, side: int) -> bool:
        """False if it is known already."""
        axis, wave = self.fronts.axis, fold.front.wave
        value, error = axis.value(fold.place), axis.width(fold.place, fold.fold_error)
        if any(abs(known.value - value) <= known.error + error for known in self.points):
            return False
        words = f"A {fold.front.kind} front meets its unstable twin, and both exist only at {axis.side(side < 0)}."
        state = named(wave.setting.dynamics, fold.front.behind)
        self.points.append(SpecialPoint("front fold", value, error, words, state, wave.speed))
        return True


def _abrupt_ends(branch: FrontBranch) -> Iterator[tuple[float, int]]:
    """The last place of each stretch with a free speed that may end in a fold, and the side on which it ends."""
    for side in (-1, 1):
        places = sorted(branch.known, reverse=side < 0)
        for place, following in pairwise(places):
            wave, edge = branch.known[place].wave, branch.known[place].wave.setting.edge
            turns_pulled = wave.free_speed and not branch.known[following].wave.free_speed
            if turns_pulled and edge and edge.share(wave.speed) > 1 + _ABRUPT:
                yield place, side
        if side in branch.limits and branch.known[places[-1]].wave.free_speed:
            yield places[-1], side

"""The states that repeat with the seasons, the patches or the generations, along an axis, with their special points.

Each cycle starts the next. Where a branch can be followed no further, its mirror image about the end is a guess at the
other half of a fold.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from epifront.arrays import Array
from epifront.continuation import StepControl, towards
from epifront.errors import ConvergenceError, EpifrontError
from epifront.local.analysis import Equilibrium
from epifront.model.model import DEFAULT_BEARING, facing
from epifront.periodic.analysis import as_equilibrium, refined_free
from epifront.periodic.cycles import Cycle
from epifront.periodic.dynamics import NEUTRAL, PeriodicDynamics
from epifront.periodic.endemic import Refined, cycle_near, endemic_cycles
from epifront.periodic.torus import Torus
from epifront.studies.answers import PeriodicAnswers
from epifront.studies.axis import Axis
from epifront.studies.crossings import Reading, Scan
from epifront.studies.equilibrium_branches import Branch, SpecialPoint

_POINTS, _SEED_EVERY = 17, 4
# As shares of the axis: the shortest step, the precision of a change of stability, and how far back a fold is rounded.
_SHORTEST, _PRECISION, _ROUNDED_AT = 2e-4, 1e-6, 2e-3
# Relative to the infection: two cycles are the same within this, and a step that changes more has left its branch.
_SAME, _LONGEST_LEAP = 1e-3, 0.25
# An end with less than this share of its branch's most infection has faded away.
_FADED = 0.05
Cycles = dict[float, Refined]


class CycleBranches:
    """With the same results as `Equilibria`. States are means over the period."""

    def __init__(self, axis: Axis) -> None:
        self.axis = axis = replace(axis, model=facing(axis.model, DEFAULT_BEARING))
        self.branches, self.notes = list[Branch](), list[str]()
        self.points, self.limits = list[SpecialPoint](), list[SpecialPoint]()
        self._dynamics = cache(lambda place: PeriodicDynamics(axis.at(place)))
        self._places, self._traced = axis.places(_POINTS), list[Cycles]()
        self._infected = self._dynamics(0.5).infected
        self._disease_free()
        seeds, failures = [], {}
        for place in sorted({*self._places[::_SEED_EVERY], 1.0}):
            try:
                seeds += [(place, cycle) for cycle in endemic_cycles(self._dynamics(place))]
            except EpifrontError as error:
                failures[place] = error
        if failures:
            where = axis.between(min(failures), max(failures))
            self.notes.append(f"No endemic states could be sought {where}: {failures[max(failures)]}")
        self._most = max((self._level(cycle) for _, cycle in seeds), default=0.0)
        for place, cycle in sorted(seeds, key=lambda seed: -self._level(seed[1])):
            self._trace(place, cycle)
        self.points.sort(key=lambda point: point.value)
        if self._dynamics(0.5).periods.lengths:
            self.notes.append("States are means over the period.")
        self.notes.append("Only states that repeat once in each period are followed, from a search that can miss one.")

    def _level(self, refined: Refined) -> float:
        return float(refined.cycle.mean[self._infected].sum())

    def _are_same(self, one: Refined, other: Refined) -> bool:
        gap = np.abs(one.cycle.mean - other.cycle.mean)[self._infected].sum()
        return bool(gap <= (_SAME + one.error + other.error) * self._level(one))

    def _is_traced(self, place: float, cycle: Refined) -> bool:
        return any(place in known and self._are_same(cycle, known[place]) for known in self._traced)

    def _mark(self, kind: str, place: float, uncertainty: float, words: str, state: Equilibrium) -> SpecialPoint:
        value, error = self.axis.value(place), self.axis.width(place, uncertainty)
        self.points.append(SpecialPoint(kind, value, error, words, _plain(state.state)))
        return self.points[-1]

    def _add_branch(self, kind: str, states: dict[float, Equilibrium]) -> None:
        def by_name(rows: list[dict[str, float]]) -> dict[str, list[float]]:
            return {name: [_plain(row)[name] for row in rows] for name in rows[0]}

        each = [states[place] for place in sorted(states)]
        stable = [state.stable for state in each], [state.stable_well_mixed for state in each]
        branch = Branch(kind, [*map(self.axis.value, sorted(states))], by_name([s.state for s in each]), *stable)
        if any(state.min for state in each):
            least, most = by_name([s.min or s.state for s in each]), by_name([s.max or s.state for s in each])
            branch = replace(branch, min=least, max=most)
        self.branches.append(branch)

    def _free(self, place: float) -> Equilibrium:
        return as_equilibrium(self._dynamics(place), refined_free(self._dynamics(place)))

    def _disease_free(self) -> None:
        def growth(place: float) -> Reading:
            try:
                return PeriodicAnswers(self.axis.at(place), self._dynamics(place)).growth
            except EpifrontError:
                return Reading(math.nan)

        scan, places, states = Scan(growth, self._places, 1e-9), set(self._places), {}
        scan.look_for_pairs()
        self._onsets = scan.crossings()
        for onset in self._onsets:
            words = f"A small introduction grows at {self.axis.side(onset.rises)}."
            self._mark(
                "jump" if onset.jumps else "transcritical", onset.place, onset.error, words, self._free(onset.place)
            )
            places |= _both_sides(onset.place)
        for place in places:
            with suppress(EpifrontError):
                states[place] = self._free(place)
        if not states:
            self._free(0.5)
        self._add_branch("disease-free", states)

    def _near(self, guess: Cycle, place: float) -> Refined:
        dynamics = self._dynamics(place)
        torus = dynamics.resolution.torus(dynamics.growth.level)
        found = cycle_near(dynamics, Cycle(torus, _stretched(guess, torus).clip(0)))
        if not found or abs(self._level(found) - guess.mean[self._infected].sum()) > _LONGEST_LEAP * self._most:
            raise ConvergenceError("the cycle is lost")
        return found

    def _followed(self, known: Cycles, side: int) -> bool:
        """It adds to the branch, and says whether that goes on to the end of the axis, or into one already traced."""

        def solve(last: Refined, place: float) -> Refined:
            known[place] = self._near(last.cycle, place)
            self._most = max(self._most, self._level(known[place]))
            return known[place]

        here = max(known) if side > 0 else min(known)
        for place in [place for place in self._places[::side] if (place - here) * side > 0]:
            here, last = towards(place, here, known[here], solve, StepControl(abs(place - here), _SHORTEST))
            if here != place:
                return False
            if self._is_traced(place, last):
                break
        return True

    def _trace(
        self, place: float, cycle: Refined, sides: tuple[int, ...] = (1, -1), fold: Cycles | None = None
    ) -> None:
        """The twin beyond a `fold` leaves it to one side."""
        if self._is_traced(place, cycle):
            return
        known = {place: cycle}
        stops = [side for side in sides if not self._followed(known, side)]
        self._traced.append(known)
        states = {place: as_equilibrium(self._dynamics(place), cycle) for place, cycle in known.items()}
        self._mark_instabilities(known, states)
        # It is drawn up to the fold, with its own stability.
        for end, last in (fold or {}).items():
            at_end, own = as_equilibrium(self._dynamics(end), last), states[place]
            states[end] = replace(own, state=at_end.state, min=at_end.min, max=at_end.max)
        self._add_branch("endemic", states)
        for side in stops:
            self._mark_end(known, side, states)

    def _mark_end(self, known: Cycles, side: int, states: dict[float, Equilibrium]) -> None:
        end = max(known) if side > 0 else min(known)
        has_faded = self._level(known[end]) < _FADED * self._most
        if has_faded and any(abs(onset.place - end) < _ROUNDED_AT for onset in self._onsets):
            return
        earlier = min(max(end - side * _ROUNDED_AT, min(known)), max(known))
        with suppress(EpifrontError):
            last, before = known[end].cycle, self._near(known[end].cycle, earlier)
            twin = self._near(Cycle(last.torus, 2 * last.state - _stretched(before.cycle, last.torus)), earlier)
            levels = [self._level(cycle) for cycle in (before, known[end], twin)]
            if not self._are_same(before, twin) and (levels[0] - levels[1]) * (levels[1] - levels[2]) > 0:
                parabola = np.polyfit(np.subtract(levels, levels[1]), [earlier, end, earlier], 2)
                tip = float(np.polyval(parabola, -parabola[1] / (2 * parabola[0])))
                if not any(abs(p.value - self.axis.value(tip)) < 3 * p.error for p in self.points if p.kind == "fold"):
                    words = f"Two endemic states meet, and exist at {self.axis.side(side < 0)}."
                    self._mark("fold", tip, abs(tip - end) + _SHORTEST / 4, words, states[end])
                    self._trace(earlier, twin, (-side,), {end: known[end]})
                return
        self.notes.append(f"A branch could be followed no further {self.axis.between(end, end)}.")

    def _mark_instabilities(self, known: Cycles, states: dict[float, Equilibrium]) -> None:
        def reading(place: float) -> Reading:
            dynamics = self._dynamics(place)
            if place not in states:
                try:
                    known[place] = self._near(known[min(known, key=lambda p: abs(p - place))].cycle, place)
                except EpifrontError:
                    return Reading(math.nan)
                states[place] = as_equilibrium(dynamics, known[place])
            state = states[place]
            if state.growth_rate is None and not state.stable:
                return Reading(math.nan)
            # A conserved total leaves an exponent at zero, and then only the verdict gives a sign.
            if state.growth_rate is None or (state.stable and state.growth_rate > -NEUTRAL * dynamics.rate):
                return Reading(-math.inf)
            return Reading(state.growth_rate, (state.growth_rate_error or 0.0) + NEUTRAL * dynamics.rate)

        scan = Scan(reading, sorted(known), _PRECISION)
        for crossing in [scan.narrowed(*bracket) for bracket in scan.brackets()]:
            beyond = min((p for p in scan.readings if scan(p) > 0), key=lambda p: abs(p - crossing.place))
            kind = (states[beyond].instability or "uniform").replace("uniform", "branch point")
            words = f"At {self.axis.side(crossing.rises)} the endemic state {_FATES.get(kind, _GIVES_WAY)}."
            self.limits.append(self._mark(kind, crossing.place, crossing.error, words, states[beyond]))


_GIVES_WAY = "is unstable, and gives way to another"
_FATES = {
    "period-doubling": "gives way to one that takes two periods to repeat",
    "Hopf": "oscillates with a period of its own",
    "Turing": "breaks into a pattern",
    "Turing-Hopf": "breaks into a pattern, which oscillates",
}


def _plain(state: dict[str, float]) -> dict[str, float]:
    """A compartment that keeps counting has no value."""
    return {name: value if math.isfinite(value) else math.nan for name, value in state.items()}


def _both_sides(place: float) -> set[float]:
    return {min(max(place + side * _SHORTEST, 0.0), 1.0) for side in (-1, 1)}


def _stretched(cycle: Cycle, torus: Torus) -> Array:
    """Its state at the same phases of other periods."""
    own = cycle.torus
    wider = own.cell.mesh.period / torus.cell.mesh.period if own.cell.mesh and torus.cell.mesh else 1.0
    return cycle.at(torus.time.nodes * own.time.period / torus.time.period, torus.cell.places * wider)

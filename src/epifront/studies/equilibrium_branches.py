"""All the equilibria along an axis: their branches, their stability, and the special points on them."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import groupby, pairwise

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.continuation import AXIS_LENGTH, Arc, Lost, place_of
from epifront.errors import EpifrontError
from epifront.local.dynamics import LocalDynamics
from epifront.local.stability import Stability
from epifront.studies.arclength import Balances, Piece, Walk, passes
from epifront.studies.axis import Axis
from epifront.studies.crossings import Reading, Scan
from epifront.studies.linear_readings import growth_reading
from epifront.studies.verdicts import ILL_POSED, StabilityVerdicts

_SEEDS = 17
# Stability is judged this far to either side of a special point, where its sign is clear of rounding.
_INSIDE = 1e-5
FOLDS = ("fold", "fold on a switch")


@dataclass(frozen=True)
class SpecialPoint:
    """`state` is the equilibrium there, or for a front the state behind it. A front's point has its `speed`."""

    kind: str
    value: float
    error: float
    description: str
    state: dict[str, float] | None = None
    speed: float | None = None
    _leaves_upwards: bool | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Branch:
    """Equilibria in their order along the curve. `kind` is "disease-free" or "endemic".

    With seasons or patches the `states` are means over the period, and `min` and `max` are their range.
    """

    kind: str
    values: list[float]
    states: dict[str, list[float]]
    stable: list[bool]
    stable_well_mixed: list[bool]
    min: dict[str, list[float]] | None = None
    max: dict[str, list[float]] | None = None


@dataclass(frozen=True)
class _Node:
    place: float
    state: Array
    verdict: Stability | None


@dataclass
class Equilibria:
    """`limits` holds those special points at which a stable endemic state stops being stable."""

    axis: Axis
    with_stability: bool = True
    branches: list[Branch] = field(default_factory=list)
    points: list[SpecialPoint] = field(default_factory=list)
    limits: list[SpecialPoint] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        axis, self._arcs = self.axis, list[Arc[Piece]]()
        self.dynamics = cache(lambda place: LocalDynamics(axis.at(place)))
        self._verdict = StabilityVerdicts(axis)
        # Off the round numbers, at which a seed is likely to sit on a special point.
        places = axis.places(_SEEDS)
        places[1:-1] = [place + 0.0137 / len(places) for place in places[1:-1]]
        each_dynamics = self._usable(places)
        self._balances = Balances(axis, list(each_dynamics.values()))
        self._sizes = np.max([state for dynamics in each_dynamics.values() for state in dynamics.states], axis=0)
        for place in sorted(each_dynamics, key=lambda place: place in (0, 1)):
            for state in each_dynamics[place].endemic:
                self._trace(place, state)
        self._disease_free()
        self.notes += self._verdict.notes()
        self.points.sort(key=lambda point: point.value)
        if not all(dynamics.search.complete for dynamics in each_dynamics.values()):
            self.notes.append("Branches start from a numerical search for equilibria, which can miss one.")

    def _usable(self, places: list[float]) -> dict[float, LocalDynamics]:
        found, failures = {}, {}
        for place in places:
            try:
                if self.dynamics(place).states:
                    found[place] = self.dynamics(place)
            except EpifrontError as error:
                failures[place] = error
        if not found:
            raise failures[places[len(places) // 2]]
        if failures:
            where = self.axis.between(min(failures), max(failures))
            self.notes.append(f"No equilibria could be sought {where}: {failures[max(failures)]}")
        return found

    def _named(self, state: Array) -> dict[str, float]:
        state = np.where(self.dynamics(0.5).counters, math.nan, state)
        return dict(zip(self.axis.model.compartments, state.tolist(), strict=True))

    def _mark(self, kind: str, place: float, uncertainty: float, state: Array, description: str) -> SpecialPoint:
        value, error = self.axis.value(place), self.axis.width(place, uncertainty)
        self.points.append(SpecialPoint(kind, value, error, description, self._named(state)))
        return self.points[-1]

    def _add_branch(self, kind: str, nodes: list[_Node]) -> None:
        states = [self._named(node.state) for node in nodes]
        self.branches.append(
            Branch(
                kind,
                [self.axis.value(min(max(node.place, 0.0), 1.0)) for node in nodes],
                {name: [state[name] for state in states] for name in states[0]},
                [bool(node.verdict and node.verdict.stable) for node in nodes],
                [bool(node.verdict and node.verdict.stable_well_mixed) for node in nodes],
            )
        )

    def _disease_free(self) -> None:
        scan = Scan(lambda place: growth_reading(self.dynamics(place)), self.axis.places(49), 1e-13)
        places, breaks = set(scan.readings), list[float]()
        for crossing in scan.crossings():
            value, state = self.axis.value(crossing.place), self.dynamics(crossing.place).free.state
            words = f"A small introduction grows at {self.axis.side(crossing.rises)}."
            for point in self.points:
                meets = point.kind == "branch point" and abs(point.value - value) <= point.error
                if meets and not any((point.state or {})[name] for name in self.axis.model.infected):
                    backward = point._leaves_upwards != crossing.rises
                    words += f" The endemic branch leaves {'backwards' if backward else 'forwards'}."
                    self.points = [other for other in self.points if other is not point]
            if crossing.jumps:
                words = f"The disease-free state, or its growth, jumps. {words}"
                breaks.append(crossing.place)
            self._mark("jump" if crossing.jumps else "transcritical", crossing.place, crossing.error, state, words)
            places |= {min(max(crossing.place + side * _INSIDE, 0.0), 1.0) for side in (-1, 1)}
        nodes = []
        for place in sorted(places) if self.with_stability else ():
            with suppress(EpifrontError):
                state = self.dynamics(place).free.state
                nodes.append(_Node(place, state, self._verdict(place, self.dynamics(place).numerics, state)))
        for _, stretch in groupby(nodes, lambda node: bisect(breaks, node.place)):
            self._add_branch("disease-free", list(stretch))
        self.branches.sort(key=lambda branch: branch.kind)

    def _trace(self, place: float, state: Array) -> None:
        balance = self._balances.usual
        support = balance.support(state)
        point = np.append(np.log(state[support]), place * AXIS_LENGTH)
        if any(np.array_equal(arc.piece.support, support) and passes(arc, point) for arc in self._arcs):
            return
        if place in (0, 1) and any(abs(place_of(arc.end) - place) < 1e-6 for arc in self._arcs):
            # At an end, a rate of zero can empty a compartment: the same branch, on a smaller face.
            ends = (arc.piece.state(arc.end) for arc in self._arcs)
            if any(np.allclose(end[balance.rows], state[balance.rows], 1e-4, 1e-6 * state.max()) for end in ends):
                return
        piece = Piece(self._balances, support, self.dynamics(place).balance.numerics.sides(state))
        halves: list[list[_Node]] = []
        for sign in (1, -1):
            try:
                walk = Walk(piece, point, sign * piece.tangent(point, np.eye(len(point))[-1]), self._sizes)
            except Lost:
                return
            self._arcs += (arcs := list(walk))
            halves.append(list(self._nodes(arcs)))
            self._mark_end(walk)
            if walk.fate == "closed":
                break
        if nodes := [*(halves[1][::-1] if halves[1:] else []), *halves[0]]:
            self._add_branch("endemic", nodes)

    def _mark_end(self, walk: Walk) -> None:
        place, state = place_of(walk.point), walk.piece.state(walk.point)
        if walk.fate == "vanishes":
            gone = walk.piece.support[walk.direction[:-1] < -0.05]
            state[gone], names = 0.0, ", ".join(np.array(self.axis.model.compartments)[gone])
            words = f"A branch with {names} present leaves towards {self.axis.side(walk.direction[-1] < 0)}."
            self._mark("branch point", place, 10 * abs(walk.direction[-1]) + 1e-10, state, words)
            self.points[-1] = replace(self.points[-1], _leaves_upwards=bool(walk.direction[-1] < 0))
        elif walk.fate == "jump":
            self._mark("jump", place, 1e-12, state, "The branch ends at a jump in the rates.")
        elif walk.fate in ("lost", "unbounded"):
            fate = "grows without bound" if walk.fate == "unbounded" else "could be followed no further"
            self.notes.append(f"A branch {fate} {self.axis.between(place, place)}.")

    def _node(self, arc: Arc[Piece], share: float) -> _Node:
        point = arc.at(share)
        state, verdict = arc.piece.state(point), None
        if self.with_stability and self._balances.are_integrals:
            verdict = self._verdict(place_of(point), Numerics(self.axis.at(place_of(point))), state)
        elif self.with_stability:
            verdict = self._verdict(place_of(point), arc.piece.balance(point).numerics, state, arc.piece.sides)
        return _Node(place_of(point), state, verdict)

    def _nodes(self, arcs: list[Arc[Piece]]) -> Iterator[_Node]:
        """Special points are marked on the way, and each has a node on either side."""
        last = None
        for before, arc in pairwise([None, *arcs]):
            assert arc
            node = cache(partial(self._node, arc))
            first = last if last and before and not before.ends_on_switch else node(0.0)
            if before and before.ends_on_switch and last:
                self._mark_switch(before, arc, last, first)
            shares = self._mark_fold(arc)
            if first.verdict and (end := node(1.0).verdict):
                for test in (_overall, _well_mixed):
                    if (test(first.verdict).value > 0) != (test(end).value > 0):
                        shares += self._mark_instability(arc, node, test, bool(shares))
            if first is not last:
                yield first
            yield from (node(min(max(share + side * _INSIDE, 0), 1)) for share in sorted(shares) for side in (-1, 1))
            yield (last := node(1.0))

    def _mark_fold(self, arc: Arc[Piece]) -> list[float]:
        if (share := arc.fold()) is None:
            return []
        point = arc.at(share)
        words = f"Two equilibria meet, and exist at {self.axis.side(arc.direction[-1] < 0)}."
        self._mark("fold", place_of(point), _uncertainty(arc, point), arc.piece.state(point), words)
        return [share]

    def _mark_switch(self, before: Arc[Piece], arc: Arc[Piece], one: _Node, other: _Node) -> None:
        if (before.end_direction[-1] > 0) != (arc.direction[-1] > 0):
            side = self.axis.side(arc.direction[-1] > 0)
            kind, words = FOLDS[1], f"Two equilibria meet at a kink, and exist at {side}."
        else:
            kind, words = "switch", "The equilibrium crosses a kink in the rates."
        changes = False
        if (
            kind == "switch"
            and one.verdict
            and other.verdict
            and (changes := one.verdict.stable != other.verdict.stable)
        ):
            side = self.axis.side(one.verdict.stable == (arc.direction[-1] > 0))
            words += f" It is unstable ({one.verdict.instability or other.verdict.instability}) at {side}."
        marked = self._mark(kind, one.place, _uncertainty(arc, arc.start) + 1e-12, one.state, words)
        if changes:
            self.limits.append(marked)

    def _mark_instability(
        self, arc: Arc[Piece], node: Callable[[float], _Node], test: Callable[[Stability], Reading], folds: bool
    ) -> list[float]:
        def verdict(share: float) -> Stability:
            return node(share).verdict  # type: ignore[return-value]

        scan = Scan(lambda share: test(verdict(share)), (0.0, 1.0), 1e-10)
        crossing = scan.narrowed(0.0, 1.0)
        beyond = verdict(min(max(crossing.place + (1 if crossing.rises else -1) * 1e-4, 0), 1))
        is_whole = len(arc.piece.support) == len(self._balances.usual.unknowns)
        exchange = "branch point" if is_whole else "invasion"
        kind = (beyond.instability or "uniform").replace("uniform", exchange)
        point, chord = arc.at(crossing.place), abs(arc.end[-1] - arc.start[-1]) / AXIS_LENGTH
        value, close = self.axis.value(place_of(point)), self.axis.width(place_of(point), 1e-6 * chord)
        if (kind == exchange and folds) or any(p.kind == kind and abs(p.value - value) <= close for p in self.points):
            return []
        above = crossing.rises == (arc.piece.tangent(point, arc.direction)[-1] > 0)
        words = f"At {self.axis.side(above)} the endemic state {_fate(kind, beyond)}."
        marked = self._mark(
            kind, place_of(point), 2 * chord * crossing.error + _uncertainty(arc, point), arc.piece.state(point), words
        )
        if test is _overall:
            self.limits.append(marked)
        return [crossing.place]


def _uncertainty(arc: Arc[Piece], point: Array) -> float:
    """How far along the axis the residual and rounding could move the branch."""
    residual, matrix = arc.piece.linearised(point)
    weakest = np.linalg.svd(matrix, compute_uv=False)[len(point) - 2]
    return float((np.abs(residual).max() + 1e-14) / max(weakest, 1e-12) / AXIS_LENGTH)


def _overall(verdict: Stability) -> Reading:
    """A conserved total leaves a root at zero, and then only the verdict gives a sign."""
    mode = verdict.fastest
    if mode is None or (abs(mode.root.real) <= mode.error and abs(mode.root) <= mode.error and not mode.wavenumber):
        return Reading(-math.inf if verdict.stable else math.inf)
    return Reading(mode.root.real, mode.error)


def _well_mixed(verdict: Stability) -> Reading:
    mode = verdict.fastest
    return _overall(
        replace(
            verdict,
            stable=verdict.stable_well_mixed,
            fastest=replace(mode, wavenumber=0.0, root=verdict.roots[0]) if mode and verdict.roots else None,
        )
    )


def _fate(kind: str, verdict: Stability) -> str:
    if kind == ILL_POSED:
        return "is ill-posed: the finer a ripple on it, the faster it grows"
    mode = verdict.fastest
    frequency = abs(verdict.roots[0].imag if kind == "Hopf" else mode.root.imag if mode else 0)
    period = f" with a period of {2 * math.pi / frequency:.4g}" if frequency else ""
    if kind in ("Turing", "Turing-Hopf", "flow") and mode and mode.wavenumber:
        pattern = f"breaks into a pattern of wavelength {2 * math.pi / mode.wavenumber:.4g}"
        return pattern + {"Turing-Hopf": f", which oscillates{period}", "flow": ", which drift drives"}.get(kind, "")
    return f"oscillates{period}" if kind == "Hopf" else "is unstable, and gives way to another"

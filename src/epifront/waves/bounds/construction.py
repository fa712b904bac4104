"""Building a piecewise-exponential pair for a speed above the linear one.

Ahead, infection is held between v exp(nu z) +- q w exp(nu2 z), where nu is the shallow root of the leading edge and
nu2 a little steeper; every other compartment between its disease-free value +- p exp(alpha z). Behind, constants take
over, from a box that the crossed equations do not leave. Each p and q grows until its inequality holds.
"""

import numpy as np
from scipy.optimize import brentq

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import InputError
from epifront.local.characteristic import LinearSystem
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.waves.bounds.inequalities import Failure, failures
from epifront.waves.bounds.monotonicity import crossed, sign_pattern, slopes_between
from epifront.waves.bounds.pair import LOWER, SIDES, UPPER, Pair

_UNBOUNDED = 1e7
_MOST_SWEEPS = 150
_MOST_ROUNDS = 40
_STEPS = np.r_[1.0, 1 + np.geomspace(1e-3, 1e3, 600)]


def invariant_box(numerics: Numerics, box: Array) -> Array:
    """Widens `box`, by side and compartment, until no crossed rate leads out. An upper side may become infinite."""
    ceiling, box = _UNBOUNDED * box[UPPER], box.copy()
    for sweep in range(_MOST_SWEEPS):
        before, signs = box.copy(), sign_pattern(numerics, slopes_between(numerics, box[:, numerics.sources, None]))
        for side, index in np.ndindex(2, numerics.size):
            # A box that creeps outwards for long is hurried along.
            steps = np.r_[1.0, _STEPS[1:][_STEPS[1:] > 1 + 1e-3 * 1.1 ** max(sweep - 60, 0)]]
            trials = np.minimum(box[side, index] * steps, ceiling[index]) if side == UPPER else box[side, index] / steps
            state = np.repeat(crossed(signs[index], box[:, numerics.sources, None], side), len(trials), axis=1)
            own = (numerics.sources == index) & (signs[index] >= 0)
            state[own] = trials
            gain, loss = (flow[index] for flow in numerics.flows(state))
            holds = (gain - loss) * (1 - 2 * side) <= 1e-13 * (gain + loss)
            box[side, index] = trials[holds.argmax() if holds.any() else -1]
        box[LOWER] *= box[LOWER] > 1e-4 * ceiling / _UNBOUNDED
        if np.array_equal(box, before):
            break
    box[UPPER, box[UPPER] > 1e-3 * ceiling] = np.inf
    return box


class Construction:
    """`extremes` are the highest and lowest values of the wave itself, by side and compartment."""

    def __init__(self, dynamics: LocalDynamics, edge: Edge, speed: float, extremes: Array) -> None:
        if not edge.block.cooperative:
            raise InputError(
                "even when infection is rare, an infected class or a delayed outflow holds it back, "
                "so no pair can be built. Give one."
            )
        self.numerics, self.speed, self.ahead, self.members = (
            dynamics.numerics,
            speed,
            dynamics.free.state,
            list(edge.members),
        )
        model = dynamics.numerics.model
        self._place = "x" if "z" in (*model.compartments, *model.parameters, *model.definitions) else "z"
        self._system = dynamics.free.linearisation.system
        self._infection = self._system.part(np.array(self.members))
        self.decay, self._steep = (self._root(edge.exponent.real, factor) for factor in (0.5, 2.0))
        self.box, self.sizes = invariant_box(self.numerics, extremes), np.ptp(extremes, axis=0)

    def _root(self, middle: float, factor: float) -> float:
        def excess(decay: float) -> float:
            return self._infection.rightmost(decay).real - self.speed * decay

        end = middle * factor
        while excess(end) < 0:
            end *= factor
        return float(brentq(excess, middle, end, xtol=1e-300, rtol=1e-15))

    def _mode(self, decay: float) -> Array:
        """The positive eigenvector of the wave equations at this decay rate, no larger than the wave."""
        values, vectors = np.linalg.eig(self._infection.matrix(self.speed * decay, decay).real)
        mode = np.abs(vectors[:, values.real.argmax()])
        tightest = int((mode / self.sizes[self.members]).argmax())
        return mode / mode[tightest] * float(f"{self.sizes[self.members[tightest]]:.2g}")

    def _passive_decay(self) -> float:
        """As steep as the infection if the other compartments can follow it, and else as steep as they can."""
        others = self._system.part(np.setdiff1d(np.flatnonzero(self.sizes), self.members))
        now = np.where(np.eye(len(others), dtype=bool), others.now, np.abs(others.now))
        worst, decay = LinearSystem(now, others.changed(np.abs).memory, others.movement), self.decay
        while len(others) and worst.rightmost(decay).real > 0.9 * self.speed * decay and decay > 1e-3 * self.decay:
            decay *= 0.8
        return decay

    def _texts(self, strengths: Array, passive: float, second: float) -> list[dict[str, str]]:
        shallow, steeper, texts = self._mode(self.decay), self._mode(second), [dict[str, str]() for _ in SIDES]
        for side, index in np.ndindex(strengths.shape):
            if index in self.members:
                k = self.members.index(index)
                base, size, rate = f"{float(shallow[k])!r}*exp({self.decay!r}*z)", steeper[k], second
            else:
                base, size, rate = f"{self.ahead[index]:.15g}", self.sizes[index] or self.sizes.max(), passive
            strength = strengths[side, index]
            change = f" {'+-'[side]} {strength * size:.4g}*exp({rate!r}*z)" if strength else ""
            limit = self.box[side, index]
            capped = np.isfinite(limit) and (change or index in self.members)
            text = f"{('min', 'max')[side]}({base}{change}, {limit:.15g})" if capped else base + change
            text = text.replace("*z)", f"*{self._place})").replace("(0 + ", "(").removeprefix("0 + ")
            texts[side][self.numerics.model.compartments[index]] = text
        return texts

    def pair(self) -> Pair:
        """One that passes; or, if none is found, the one with the fewest failures."""
        passive, names, tried = self._passive_decay(), self.numerics.model.compartments, list[tuple[int, Pair]]()
        for share in (1.0, 0.4):
            second = self.decay + share * min(passive, (self._steep - self.decay) / 2)
            strengths = np.zeros((2, len(names)))
            strengths[LOWER, self.members] = 0.5
            for _ in range(_MOST_ROUNDS):
                pair = Pair(self.numerics, self.speed, 1 / self.decay, *self._texts(strengths, passive, second))
                if not (found := self._failures(pair)):
                    return pair
                tried.append((len(found), pair))
                # The hosts' bounds come first, since what the infected need depends on them.
                wrong = {(SIDES.index(f.side), names.index(f.compartment)) for f in found}
                hosts = {(side, index) for side, index in wrong if index not in self.members}
                for side, index in hosts or {(side, self.members[0]) for side, _ in wrong}:
                    strengths[side, self.members if index in self.members else index] = max(
                        1.7 * strengths[side, index], 0.2
                    )
        return min(tried, key=lambda entry: entry[0])[1]

    def _failures(self, pair: Pair) -> list[Failure]:
        signs = sign_pattern(self.numerics, slopes_between(self.numerics, pair.variables(pair.places)))
        return failures(pair, signs, self.ahead)

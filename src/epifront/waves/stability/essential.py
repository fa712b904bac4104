"""The essential spectrum: ripples on the state at either end, seen from the frame of the wave.

A ripple exp(lambda t + nu z) with nu = weight + i k has lambda = growth(nu) - c nu. A front into an unstable state
can only be stable to disturbances that fall off like exp(weight z) ahead of it, which it outruns.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.local.characteristic import LinearSystem
from epifront.local.linearisation import linearise
from epifront.local.stability import fastest_mode, wavenumbers
from epifront.waves.solver.farfield import FarField
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.setting import Setting

_MOST_BRANCHES = 3
_POINTS = 40
# The logarithm of the largest weight, in units of the front's own steepness.
_STEEPEST = 20


@dataclass(frozen=True)
class Border:
    """The curves of one irreducible block. `rightmost` is the largest real part on them."""

    end: str
    members: Array
    block: LinearSystem
    weight: float
    rightmost: float
    error: float

    def curves(self, speed: float, length: float) -> list[Array]:
        """The rightmost branches, for wavenumbers of both signs."""
        waves, rows = 3 * np.linspace(0, 1, _POINTS) ** 1.5 / length, list[Array]()
        count = min(len(self.block) + (bool(self.block.delayed) and not self.block.waits), _MOST_BRANCHES)
        for exponent in self.weight + 1j * waves:
            roots = self.block.roots(exponent, count)
            if self.block.is_real(exponent):
                roots = np.r_[roots, roots[roots.imag != 0].conj()]
            roots = np.resize(roots[np.argsort(-roots.real)], count)
            rows.append(
                roots[scipy.optimize.linear_sum_assignment(np.abs(rows[-1][:, None] - roots))[1]] if rows else roots
            )
        halves = (np.array(rows) - speed * (self.weight + 1j * waves[:, None])).T
        # With a delay, another branch can take a place among the rightmost ones.
        leaps = np.abs(np.diff(np.array(rows).T.imag)) * self.block.span > 2
        pieces = [
            piece for half, at in zip(halves, leaps, strict=True) for piece in np.split(half, np.flatnonzero(at) + 1)
        ]
        return [curve for piece in pieces for curve in (piece, piece.conj())]


def borders(setting: Setting, end: str, state: Array, sides: Array, speed: float) -> list[Border]:
    """Compartments that only count feed nothing back, and those that a jump holds cannot ripple."""
    indices, system = linearise(setting.numerics, state).moving(~setting.dynamics.counters)
    if HELD in sides:
        far = FarField(replace(setting, absent=np.zeros_like(setting.absent)), state, sides)
        indices = np.flatnonzero(~setting.dynamics.counters & ~far.pinned)
        system = far.system.part(indices)
    found = []
    for members, block in system.blocks if len(system) else ():
        mode, weight = fastest_mode(block), 0.0
        rightmost, error = mode.root.real, mode.error
        neutral_infection = mode.root.real >= -mode.error and setting.dynamics.free.infected[indices[members]].any()
        if end == "ahead" and speed > block.velocities.min() and (mode.grows or neutral_infection):
            weight, rightmost = _best_weight(block, speed, setting.length)
            edge = setting.edge
            if edge and edge.drag and edge.speed == speed and setting.lead in indices[members]:
                # What drags the block is no steeper than this, so neither are its disturbances.
                weight, rightmost = edge.exponent.real, 0.0
            error = block.root_error(block.rightmost(weight), weight) + 1e-9 * (speed - block.velocities.min()) * weight
        found.append(Border(end, indices[members], block, weight, rightmost, error))
    return found


def _best_weight(block: LinearSystem, speed: float, length: float) -> tuple[float, float]:
    """The weight that moves the curves furthest to the left, and where they then reach."""
    waves = np.zeros(1) if block.cooperative else wavenumbers(block)[::2]

    def reach(log_weight: float) -> float:
        weight = np.exp(log_weight)
        return max(block.rightmost(complex(weight, k)).real for k in waves) - speed * weight

    # It is convex in the weight. A block that does not move gains from any weight, and is given no more than it needs.
    passing, diffusion = speed - block.velocities.min(), block.of_order(2).diagonal().max()
    lowest = np.log(1e-4 * passing / max(diffusion, passing * length))
    highest, steepest = (
        min(-np.log(length), np.log(block.steepest) - 0.5),
        min(_STEEPEST - np.log(length), np.log(block.steepest) - 0.5),
    )
    while reach(highest + 0.499) < reach(highest) and (block.without_drift.moves or reach(highest) > -passing / length):
        if highest >= steepest:
            break
        highest = min(highest + 0.5, steepest)
    span = lowest, highest + 0.5
    best = scipy.optimize.minimize_scalar(reach, bounds=span, method="bounded", options={"xatol": 1e-8})
    return float(np.exp(best.x)), float(best.fun)

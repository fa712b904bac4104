"""The linear spreading speed.

A leading edge exp(lambda t - nu x) moves at Re lambda / Re nu. The one that a localised introduction selects is
a saddle point, d lambda / d nu = c = Re lambda / Re nu, through which the Fourier integral must pass: a pinched
double root. In a cooperative block nu is real and this is the minimum of lambda(nu)/nu.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.local.characteristic import LinearSystem
from epifront.local.minimal_speed import slowest_edges
from epifront.local.stability import fastest_mode, wavenumbers


@dataclass(frozen=True)
class Drag:
    """Why a block outruns the speed that it has `unaided`.

    It is fed by the faint tail of the compartments `sources`; or, if there are none, by its own tail, which grows
    faster ahead of an earlier front.
    """

    unaided: float
    sources: tuple[int, ...]


@dataclass(frozen=True)
class Edge:
    speed: float
    error: float
    exponent: complex
    growth: complex
    block: LinearSystem = field(repr=False)
    members: tuple[int, ...] = ()
    drag: Drag | None = None

    @cached_property
    def rate(self) -> float:
        """How fast the edge grows for someone who drifts with it. Without drift, that is the real part of `growth`."""
        block = self.block
        if not block.drifts:
            return self.growth.real
        (left, right), decay = block.modes(self.growth, self.exponent), self.exponent
        carried = left @ block.of_order(1) @ right / (left @ block.derivatives(self.growth, decay)[0] @ right)
        if not all(operator.even for operator, _ in block.kernels):
            carried = block.velocities[-1]
        # Drift that differs between compartments spreads them too, and with no diffusion it is all of the speed.
        return max((self.growth - carried * decay).real, 2 * fastest_mode(block).root.real)

    @property
    def relative_speed(self) -> float:
        """Positive, and the same in any frame: the scale against which speeds are compared."""
        return self.rate / self.exponent.real

    def share(self, speed: float) -> float:
        """A speed over this one, both seen by someone who drifts with the edge."""
        return 1 + (speed - self.speed) / self.relative_speed

    def at_share(self, share: float) -> float:
        return self.speed + (share - 1) * self.relative_speed

    @property
    def oscillates(self) -> bool:
        return abs(self.exponent.imag) > 1e-6 * abs(self.exponent)


def fastest(edges: Iterable[Edge]) -> Edge | None:
    return max(edges, key=lambda edge: edge.speed, default=None)


def own_edge(members: Array, block: LinearSystem) -> Edge | None:
    """Of an irreducible block, since a passive compartment that diffuses fast would mislead the whole Jacobian.

    None if it does not grow, or has no exponential edge since it is only carried along.
    """
    spreads = (block.without_drift.moves or np.ptp(block.velocities)) and block.steepest > 0
    if not (spreads and (mode := fastest_mode(block)).grows):
        return None
    edge = _cooperative_edge(block, mode.root.real) if block.cooperative else _pinched_edge(block, mode.root.real)
    return replace(edge, members=tuple(members.tolist())) if edge else None


def _edge(block: LinearSystem, growth: complex, exponent: complex) -> Edge:
    speed = growth.real / exponent.real
    # The speed is stationary at the saddle, so a misplaced exponent enters only squared.
    misplaced = abs(block.group_velocity(growth, exponent) - speed) ** 2 / abs(speed - block.velocities.min())
    if exponent.real > block.steepest * (1 - 1e-9):
        # A kernel whose transform is finite at its limit can have the least speed there, and no saddle.
        misplaced = 1e-9 * abs(speed)
    error = (block.root_error(growth, exponent) + _quadrature_error(block, growth, exponent)) / exponent.real
    return Edge(speed, error + misplaced, exponent, growth, block)


def _quadrature_error(block: LinearSystem, growth: complex, exponent: complex) -> float:
    """In the growth rate, from the transforms that have no closed form."""
    if not (block.kernels or block.waits):
        return 0.0
    (left, right), error = block.modes(growth, exponent), 0.0
    for operator, matrix in block.memory:
        shares = [d.error(exponent) for d in operator.displacements] + [d.error(-growth) for d in operator.waits]
        error += sum(shares) * abs(operator.symbol(growth, exponent) * left @ matrix @ right)
    return float(error / abs(left @ block.derivatives(growth, exponent)[0] @ right))


def _cooperative_edge(block: LinearSystem, growth_rate: float) -> Edge | None:
    guess = 1 / (block.reaches(1 / growth_rate).max() + np.ptp(block.velocities) / growth_rate)
    found = slowest_edges(block.changed(lambda matrix: matrix[None]), np.array([growth_rate]), np.array([guess]))
    return _edge(block, float(found.growth[0]), float(found.decay[0])) if np.isfinite(found.decay[0]) else None


@lru_cache(maxsize=16)
def _pinched_edge(block: LinearSystem, growth_rate: float) -> Edge:
    """For any block. The lowest ridge of Re lambda / Re nu bounds the speed, and is the answer if it is a saddle."""
    waves = wavenumbers(block)
    if block.delayed:
        waves = waves[waves * block.reaches(1 / (30 * block.couplings.max())).max() < 1][::2]

    def heights(decay: float) -> Array:
        return np.array([block.rightmost(complex(decay, k)).real for k in waves]) / decay

    def ridge(log_decay: float) -> tuple[float, float]:
        decay = float(np.exp(log_decay))
        values = heights(decay)
        top = int(values.argmax())
        if top in (0, len(waves) - 1):
            return float(values[top]), float(waves[top])
        peak = scipy.optimize.minimize_scalar(
            lambda k: -block.rightmost(complex(decay, k)).real / decay,
            bounds=waves[[top - 1, top + 1]],
            method="bounded",
            options={"xatol": 1e-5 * waves[top]},
        )
        return -peak.fun, peak.x

    quickest = max(block.couplings.max(), growth_rate)
    furthest = block.reaches(1e3 / growth_rate).max() + 30 * np.ptp(block.velocities) / growth_rate
    span = -np.log([furthest, block.reaches(1e-2 / quickest).min()])
    span = np.minimum(span, np.log(block.steepest) - np.array([3, 1e-6]))
    lowest = scipy.optimize.minimize_scalar(
        lambda s: ridge(s)[0], bounds=span, method="bounded", options={"xatol": 1e-4}
    )
    bound, wave = ridge(lowest.x)
    decay = float(np.exp(lowest.x))
    edge = _saddle(block, complex(decay, wave), block.rightmost(complex(decay, wave)))
    slack = 1e-5 * (bound - block.velocities.min())
    if edge and abs(edge.speed - bound) < slack:
        return edge
    seeds = [complex(decay * a, k) for a in (0.3, 1, 3) for k in waves[:: max(1, len(waves) // 12)]]
    saddles = [_saddle(block, seed, growth) for seed in seeds for growth in block.roots(seed, 2)]
    candidates = [s for s in saddles if s and s.speed <= bound + slack]
    for candidate in sorted(candidates, key=lambda s: -s.speed):
        if _is_pinched(block, candidate):
            return candidate
    raise ConvergenceError(
        f"no pinched double root was found for the linear speed, which is at most {bound:.6g}. "
        "Use simulate to measure it."
    )


def _saddle(block: LinearSystem, seed: complex, growth: complex) -> Edge | None:
    branch, carried = [growth], block.velocities.min()
    scale = abs(growth - carried * seed)

    def exponent_at(point: Array) -> complex:
        return abs(seed) * complex(*point)

    def mismatch(point: Array) -> list[float]:
        exponent = exponent_at(point)
        refined = block.refine(branch[-1], exponent) if exponent.real > 0 else None
        if refined is None:
            return [1e6, 1e6]
        branch.append(refined)
        gap = (block.group_velocity(refined, exponent) * exponent.real - refined.real) / scale
        return [gap.real, gap.imag]

    with np.errstate(all="ignore"):
        point = scipy.optimize.root(
            mismatch, [seed.real / abs(seed), seed.imag / abs(seed)], tol=1e-13, options={"maxfev": 80}
        ).x
        gap, own = np.linalg.norm(mismatch(point)), branch[-1] - carried * exponent_at(point)
        if not gap < 1e-8 * abs(own) / scale or own.real <= 0:
            return None
    return _edge(block, branch[-1], exponent_at(point))


def _is_pinched(block: LinearSystem, edge: Edge) -> bool:
    """Whether the two spatial roots that meet here go to opposite half planes as the growth rate rises."""
    still = edge.growth - edge.speed * edge.exponent
    scale, ends = abs(edge.growth - edge.block.velocities.min() * edge.exponent), []
    for sign in (1, -1):
        exponent = edge.exponent
        for rise in np.geomspace(1e-6 * scale, 1e4 * max(scale, block.couplings.max()), 250):
            if exponent == edge.exponent:
                nearby = edge.exponent * (1 + 1e-4)
                velocity = block.group_velocity(block.refine(edge.growth, nearby) or edge.growth, nearby)
                exponent += sign * np.sqrt(2 * rise * (nearby - edge.exponent) / (velocity - edge.speed))
            for _ in range(6):
                growth = still + rise * (1 + 0.01j) + edge.speed * exponent
                if -growth.real * block.span > 300:
                    break
                by_growth, by_decay = block.derivatives(growth, exponent)
                matrix, change = block.characteristic(growth, exponent), edge.speed * by_growth + by_decay
                try:
                    exponent -= 1 / np.trace(np.linalg.solve(matrix, change))
                except np.linalg.LinAlgError:
                    break
        ends.append(exponent.real)
    return ends[0] * ends[1] < 0

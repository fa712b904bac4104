"""Positive solutions on one face by Levenberg-Marquardt from many starts, in logarithms.

log(gain/loss) is close to linear in the logarithms of the densities, so starts many decades away converge.
"""

import numpy as np

from epifront.arrays import Array
from epifront.local.balance import BALANCED, Balance

SAME = 1e-6
_DIFFERENCE = 1e-7
_LONGEST_STEP = 4.0
_ENOUGH = 40


def numerical_solutions(balance: Balance, sides: Array, support: Array, hint: Array) -> list[Array]:
    """`hint` is a state whose positive entries suggest the order of magnitude."""
    random = np.random.default_rng(0)
    size = len(support)
    count = int(np.clip(800 // size, 16, 120))
    typical = np.log(np.where(hint > 0, hint, hint.max() or 1.0))[support, None]
    shared = random.uniform(-1, 1, count) * random.choice([3, 25], count)
    starts = typical + shared + random.uniform(-1, 1, (size, count)) * random.choice([2, 6, 20], count)
    found: list[Array] = []
    for _ in range(4):
        before = len(found)
        for root in _descend(balance, sides, support, starts).T:
            if len(found) < _ENOUGH and not any(np.abs(root - known).max() < 10 * SAME for known in found):
                found.append(root)
        if len(found) in (before, _ENOUGH):
            break
        # Solutions come in pairs that part at a fold, so look again at every distance from those known.
        spread = 10 ** random.uniform(-2.5, 1, count)
        starts = np.array(found)[random.integers(len(found), size=count)].T + spread * random.normal(size=(size, count))
    return [balance.polish(_states(balance, support, root), sides) for root in found]


def _states(balance: Balance, support: Array, logs: Array) -> Array:
    states = np.broadcast_to(balance.base, (*logs.shape[:0:-1], len(balance.base))).T.copy()
    states[support] = np.exp(logs)
    return states


def _descend(balance: Balance, sides: Array, support: Array, logs: Array) -> Array:
    size = len(support)
    probes = np.hstack([np.zeros((size, 1)), _DIFFERENCE * np.eye(size)])[:, :, None]

    def linearise(points: Array) -> tuple[Array, Array]:
        nearby = (points[:, None, :] + probes).reshape(size, -1)
        values = balance.imbalance(_states(balance, support, nearby), sides).reshape(-1, size + 1, points.shape[1]).T
        return values[:, 0], (values[:, 1:] - values[:, :1]) / _DIFFERENCE

    with np.errstate(all="ignore"):
        residual, slopes = linearise(logs)
        damping, logs = np.full(logs.shape[1], 1e-4), logs.copy()
        active = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2)))
        for _ in range(80):
            unsolved = np.abs(residual[active]).max(axis=1, initial=0) > 1e-14
            active = active[unsolved & (damping[active] < 1e3) & (np.abs(logs[:, active]).max(axis=0) < 120)]
            if not active.size:
                break
            trial = logs[:, active] + _step(residual[active], slopes[active], damping[active]).T
            new_residual, new_slopes = linearise(trial)
            better = (new_residual**2).sum(axis=1) < (residual[active] ** 2).sum(axis=1)
            better &= np.isfinite(new_slopes).all(axis=(1, 2))
            moved = active[better]
            logs[:, moved], residual[moved], slopes[moved] = trial[:, better], new_residual[better], new_slopes[better]
            damping[active] = np.where(better, damping[active] / 30, np.maximum(30 * damping[active], 1e-8))
        return logs[:, np.abs(residual).max(axis=1, initial=0) < BALANCED / 1000]


def _step(residual: Array, slopes: Array, damping: Array) -> Array:
    normal = slopes @ slopes.transpose(0, 2, 1)
    diagonal = np.einsum("sii->si", normal)
    diagonal += 1e-14 * diagonal + damping[:, None] + 1e-30
    step = -np.linalg.solve(normal, slopes @ residual[:, :, None])[:, :, 0]
    return step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)

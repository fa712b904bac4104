"""Positive solutions on one face by Levenberg-Marquardt from many starts, in logarithms.

log(gain/loss) is close to linear in the logarithms of the densities, so starts many decades away converge.
"""

import numpy as np

from epifront.arrays import Array
from epifront.local.balance import BALANCED, Balance
from epifront.local.root_finding import Newton

SAME = 1e-6
_DIFFERENCE = 1e-7
_DESCENT = Newton(
    tolerance=1e-13, residual=BALANCED / 1000, longest_step=4.0, most_steps=80, damping=1e-4, furthest=120
)
# So many roots are a sample of a continuum.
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
        for root in _descend(balance, sides, support, starts):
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

    def equations(points: Array, _: Array) -> tuple[Array, Array]:
        nearby = (points.T[:, None, :] + probes).reshape(size, -1)
        values = balance.imbalance(_states(balance, support, nearby), sides).reshape(-1, size + 1, len(points)).T
        return values[:, 0], (values[:, 1:] - values[:, :1]).mT / _DIFFERENCE

    with np.errstate(all="ignore"):
        points, found = _DESCENT.roots(equations, logs.T)
    return points[found]

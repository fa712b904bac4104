"""A front that stands still on an even grid. Without diffusion it can, by a jump between neighbouring places."""

from functools import lru_cache

import numpy as np

from epifront.arrays import Array
from epifront.operators.density import Atoms, Density, gauss_rule
from epifront.operators.distributed_delay import DistributedDelay
from epifront.operators.kernel import Kernel
from epifront.waves.solver.relaxation import Relaxation
from epifront.waves.solver.setting import Setting

_MOST_STEPS = 60


@lru_cache(maxsize=12)
def _on_grid(density: Density, spacing: float, reach: int) -> Atoms:
    """Each jump is shared between the two nearest nodes, cell by cell, so that a step is felt smoothly."""
    nodes, rule = spacing * np.arange(-reach, reach + 1), gauss_rule(6)
    edges = np.unique(np.r_[nodes, density.panels.lows, density.panels.highs])
    places = (edges[:-1, None] + np.diff(edges)[:, None] * rule.places).ravel()
    masses = np.r_[density.at(places) * np.outer(np.diff(edges), rule.weights).ravel(), density.atoms.weights]
    cells = np.interp(np.r_[places, density.atoms.places], nodes, np.arange(len(nodes)))
    below = cells.astype(int).clip(max=len(nodes) - 2)
    weights = np.bincount(np.r_[below, below + 1], np.r_[masses * (below + 1 - cells), masses * (cells - below)])
    felt = weights > 1e-13
    return Atoms(nodes[: len(felt)][felt], weights[felt] / weights[felt].sum())


class Standing(Relaxation):
    """From a step at z = 0, with `count` cells on each side."""

    def __init__(self, setting: Setting, seed: Array, spacing: float, count: int) -> None:
        self.setting, self.numerics, self.speed, self.width = setting, setting.numerics, 0.0, setting.length
        self._spacing = spacing
        z = spacing * (np.arange(-count, count) + 0.5)
        self._use(z, np.where(z[:, None] < 0, setting.ahead, seed))

    def _acceleration(self, change: Array, for_speed: Array) -> float:
        return 0.0

    def _atoms(self, operator: Kernel | DistributedDelay) -> Atoms:
        return (
            Atoms(np.zeros(1), np.ones(1)) if operator.waits else _on_grid(operator.density, self._spacing, len(self.z))
        )

    def settles(self) -> bool:
        """False if the step gives way, and starts to travel."""
        setting, step = self.setting, 0.2 * self.setting.time
        for _ in range(_MOST_STEPS):
            change = self._change(step, setting.sizes)[0]
            if (size := np.nan_to_num(np.abs(change / setting.sizes).max(), nan=10.0)) < 0.2:
                self.values = self.values + change
                if size < 1e-11 and step > 100 * setting.time:
                    return True
                rise = setting.rise(self.values)
                if abs(self.z[(rise > rise.max() / 2).argmax()]) > max(setting.length, 1.6 * (self.z[1] - self.z[0])):
                    return False
            step *= np.clip(0.1 / max(size, 1e-9), 0.2, 4)
        return False

    def jacobian(self) -> Array:
        """Of the rates by the values, with the past as the present."""
        matrix = np.zeros((self.values.size,) * 2)
        for rows, columns, weights in (*self._reactions(np.inf).entries, *self._movement().entries):
            np.add.at(matrix, (rows.ravel(), columns.ravel()), weights.ravel())
        return matrix

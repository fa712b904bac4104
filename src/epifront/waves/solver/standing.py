"""A front that stands still on an even grid. Without diffusion it can, by a jump between neighbouring places."""

import numpy as np

from epifront.arrays import Array
from epifront.operators.density import Atoms, Density
from epifront.waves.solver.relaxation import Relaxation
from epifront.waves.solver.setting import Setting

_MOST_STEPS = 60


class Standing(Relaxation):
    """From a step at z = 0, with `count` cells on each side."""

    def __init__(self, setting: Setting, seed: Array, spacing: float, count: int) -> None:
        self.setting, self.numerics, self.speed, self.width = setting, setting.numerics, 0.0, setting.length
        z = spacing * (np.arange(-count, count) + 0.5)
        self._use(z, np.where(z[:, None] < 0, setting.ahead, seed))

    def _held(self, index: Array) -> int:
        return index.size

    def _atoms(self, density: Density) -> Atoms:
        return Atoms(*(part[density.nodes.weights > 1e-13] for part in density.nodes))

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
        index = np.arange(self.values.size).reshape(self.values.shape)
        matrix = np.zeros((index.size, index.size + 1))
        for rows, columns, weights in (*self._reactions(index, np.inf)[1], *self._movement(index)[1]):
            np.add.at(matrix, (rows, columns), weights)
        return matrix[:, :-1]

"""Which sets of compartments can be the positive ones at an equilibrium."""

import numpy as np

from epifront.arrays import Array
from epifront.codegen.flows import SIGNS
from epifront.local.balance import Balance


def possible_supports(balance: Balance, sides: Array, most: int) -> tuple[list[Array], bool]:
    """Supports that no inflow rules out, smallest and largest first, and whether those are all of them.

    An empty compartment that is fed and loses nothing cannot be at rest. That leaves a handful of
    the 2^n faces of the non-negative orthant.
    """
    size, unknown = balance.numerics.size, np.isin(np.arange(balance.numerics.size), balance.unknowns)
    samples = np.exp(np.random.default_rng(0).uniform(-12, 12, (size, 1, 4)))
    losses = balance.numerics.flows((samples * (1 - np.eye(size))[:, :, None]).reshape(size, -1), sides)[1]
    loses_nothing_when_empty = (np.einsum("iis->is", losses.reshape(size, size, -1)) == 0).all(axis=1)

    def closure(present: Array) -> Array:
        while True:
            states = np.where(present[:, :, None], samples, balance.base[:, None, None])
            gains = balance.numerics.flows(states.reshape(size, -1), sides)[0].reshape(states.shape)
            grown = present | ((gains > 0).all(axis=2) & (loses_nothing_when_empty & unknown)[:, None])
            if (grown == present).all():
                return present
            present = grown

    faces = [closure(np.zeros((size, 1), dtype=bool))[:, 0], unknown]
    seen = {face.tobytes(): face for face in faces}
    for face in faces:
        if len(seen) > most:
            break
        for larger in closure(face[:, None] | np.eye(size, dtype=bool)[:, unknown & ~face]).T:
            if larger.tobytes() not in seen:
                seen[larger.tobytes()] = larger
                faces.append(larger)
    found = np.array(list(seen.values())[:most])
    return [np.flatnonzero(face) for face in found[~_drains(balance, sides, found.T)]], len(seen) <= most


def _drains(balance: Balance, sides: Array, faces: Array) -> Array:
    """For each column, whether some compartment is sure to lose and has nothing to gain from."""
    if not sides.all():
        return np.zeros(faces.shape[1], dtype=bool)
    gain, loss = balance.numerics.flows(1.0 * (faces | (balance.base[:, None] != 0)), sides, SIGNS)
    return np.asarray(((gain == 0) & (loss > 0))[balance.rows].any(axis=0))

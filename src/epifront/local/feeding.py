"""Which absent compartments give rise to which others, far ahead of a front where all are faint."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.linearisation import Linearisation

# Two traces of a compartment, from which the power of it in a gain is read.
_TRACES = (1e-20, 1e-30)


@dataclass(frozen=True)
class Feed:
    """Block `target` gains a product of other blocks, each to its power. Mutation is one block to the power 1."""

    target: int
    powers: tuple[tuple[int, float], ...]

    @property
    def is_linear(self) -> bool:
        return len(self.powers) == 1 and self.powers[0][1] == 1


def feeds(numerics: Numerics, state: Array, linearisation: Linearisation, blocks: list[Array]) -> set[Feed]:
    """Among the blocks that are absent from the state: linear gains, and those in one or two compartments."""
    owner = np.full(numerics.size, -1)
    for label, members in enumerate(blocks):
        if not state[members].any():
            owner[members] = label
    if len(set(owner[owner >= 0])) < 2:
        return set()
    from_outside = (owner[:, None] != owner) & (owner[:, None] >= 0) & (owner >= 0)
    linear = linearisation.system.links
    found = {Feed(int(owner[i]), ((int(owner[j]), 1.0),)) for i, j in np.argwhere(from_outside & linear)}
    for other in np.flatnonzero(owner >= 0):
        states = state[:, None] + np.outer(np.arange(numerics.size) == other, _TRACES)
        jacobian = numerics.undelayed(numerics.jacobian(states, linearisation.sides))
        products = (
            from_outside & from_outside[:, [other]] & ~linear & ((jacobian > 0) & (jacobian < np.inf)).all(axis=2)
        )
        for i, j in np.argwhere(products):
            power = np.log(jacobian[i, j, 0] / jacobian[i, j, 1]) / np.log(_TRACES[0] / _TRACES[1])
            found.add(Feed(int(owner[i]), ((int(owner[j]), 1.0), (int(owner[other]), round(float(power), 9)))))
    return found

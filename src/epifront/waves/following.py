"""What a front means for the strains that it leaves behind, and so for the fronts that follow it."""

from dataclasses import replace

import numpy as np

from epifront.local.spreading import Forerunner, Tail
from epifront.waves.connection import Connection
from epifront.waves.solver.setting import edge_ahead, invasion_of

_PLACES = 200


def as_forerunner(front: Connection, earlier: Forerunner | None) -> Forerunner | None:
    """None unless it advances and leaves some infected compartment out. `earlier` is the front that it follows."""
    setting, behind = front.wave.setting, front.behind
    if behind is None or front.wave.speed <= setting.frame:
        return None
    left_behind = setting.dynamics.free.infected & (setting.ahead == 0) & (behind == 0)
    if not left_behind.any():
        return None
    invasion = invasion_of(setting.dynamics, setting.ahead, setting.absent, earlier)
    return invasion.forerunner(front.wave.speed, left_behind)


def may_ride(second: Connection, first: Connection, forerunner: Forerunner) -> bool:
    """Whether the second strain grows so well within the first front that this could pull it along faster still.

    Its speed allows for its growth on either side of that front, but not for a hump in between.
    """
    setting, edge, speed = second.wave.setting, second.wave.setting.edge, forerunner.speed
    if not (edge and edge.block.moves):
        return False
    members = np.array(edge.members)
    decay = Tail(members, edge.block).fading(speed)[0]
    states = first.wave.variables[:, :: 1 + len(first.wave.curve.nodes) // _PLACES]
    growth = np.array(setting.dynamics.growth_at(states, members, decay))
    sides = max(growth[0], edge.block.slow_growth(decay))
    if growth.max() <= sides + 1e-4 * edge.rate:
        return False
    fading = forerunner.fading.copy()
    fading[members] = max(0.0, min(fading[members].min(), speed * decay - growth.max()))
    at_most = edge_ahead(setting.dynamics, setting.ahead, setting.absent, replace(forerunner, fading=fading))
    return bool(at_most and at_most.share(second.wave.speed) < 1 - 1e-6)

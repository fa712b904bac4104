"""Where a wake must end, if that is plain without following it."""

import numpy as np

from epifront.arrays import Array
from epifront.waves.solver.end_state import still_counting
from epifront.waves.solver.reactions import HELD
from epifront.waves.solver.setting import Setting
from epifront.waves.solver.tails import far_field
from epifront.waves.solver.wave import DEEPEST_TROUGH, DiscreteWave

# The depth of the first trough is estimated to within about half of its logarithm.
_SHALLOW_TROUGH = DEEPEST_TROUGH**0.5
# Hosts that can die out are slow to recover from below this share of their number ahead.
_FEWEST_HOSTS = 0.1
# The first outbreak uses few more hosts once it is below this share of its peak, or so many times its final level.
_SPENT, _NEAR_ITS_LEVEL = 0.1, 3.0
# The least share of their linear rate at which hosts must truly recover.
_SLOWEST_RECOVERY = 0.5
_MOST_DOUBLINGS = 30


def only_destination(wave: DiscreteWave) -> Array | None:
    """The one state that can lie behind a leading front, if it attracts the wake and no trough on the way is deep."""
    setting, dynamics, numerics = wave.setting, wave.setting.dynamics, wave.setting.numerics
    is_plain = numerics.is_even and numerics.transport.is_linear and HELD not in wave.pieces.sides
    if setting.ahead is not dynamics.free.state or not is_plain or dynamics.search.families:
        return None
    states = [state for state in dynamics.endemic if not state[setting.absent].any()]
    if len(states) != 1 or not any(states[0] is state for state in dynamics.lasting):
        return None
    if any(dynamics.lasts(state) for state in dynamics.states[1:] if not state[dynamics.free.infected].any()):
        return None
    can_vanish = (np.array(dynamics.states) == 0).any(axis=0) & (setting.ahead > 0)
    if (wave.curve.values < _FEWEST_HOSTS * setting.ahead)[:, can_vanish].any():
        return None
    # A count that comes to rest does so at a value that only the whole wake tells.
    if not still_counting(dynamics, states[0])[dynamics.counters].all() or not _has_shallow_trough(wave, states[0]):
        return None
    sides = np.zeros(len(numerics.conditions))
    return None if far_field(setting, states[0], sides).surplus(wave.speed).any() else states[0]


def _has_shallow_trough(wave: DiscreteWave, destination: Array) -> bool:
    """Infection fades until the hosts have recovered, which they are left to do as they would near their rest."""
    setting, dynamics, free, lead = wave.setting, wave.setting.dynamics, wave.setting.dynamics.free, wave.setting.lead
    end, members = wave.curve.values[-1], np.flatnonzero(free.infected & ~setting.absent)
    if not 0 < end[lead] < max(_SPENT * wave.curve.values[:, lead].max(), _NEAR_ITS_LEVEL * destination[lead]):
        return False
    hosts = np.flatnonzero(~free.infected & ~dynamics.counters)
    recovery = free.linearisation.system.part(hosts).matrix(0, 0) if hosts.size else np.zeros((0, 0))
    passing, time = np.linalg.inv(np.eye(len(hosts)) - setting.time * recovery), setting.time
    state, depth = np.where(free.infected, 0.0, end), np.log(end[lead] / setting.sizes[lead])
    growth = dynamics.growth_at(state[:, None], members)[0]
    # Where susceptibles are a total less the rest, to take the infected away adds to them, and flatters the growth.
    flattery = max(growth - wave.speed * wave.curve(wave.curve.breaks[-1:], 1)[0, lead] / end[lead], 0.0)
    growth -= flattery
    for _ in range(_MOST_DOUBLINGS):
        if growth > 0 or depth < np.log(_SHALLOW_TROUGH):
            break
        if not _recovers_as_near_rest(setting, state, hosts, recovery):
            return False
        state[hosts] = free.state[hosts] + passing @ (state - free.state)[hosts]
        earlier, growth = growth, dynamics.growth_at(state[:, None], members)[0] - flattery
        depth += time * (earlier + min(growth, 0.0)) / 2
        passing, time = passing @ passing, 2 * time
    return bool(growth > 0 and depth > np.log(_SHALLOW_TROUGH))


def _recovers_as_near_rest(setting: Setting, state: Array, hosts: Array, recovery: Array) -> bool:
    """Hosts with an Allee effect, for one, recover far more slowly than that, or not at all."""
    linear = recovery @ (state - setting.ahead)[hosts] / setting.sizes[hosts]
    true = setting.numerics.rates(state)[hosts] / setting.sizes[hosts]
    clear = np.abs(linear) > 1e-6 / setting.time
    return bool((true[clear] / linear[clear] > _SLOWEST_RECOVERY).all())

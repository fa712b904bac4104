"""The state at rest that the end of a wake is close to. In a closed population it is one of a continuum."""

import numpy as np

from epifront.arrays import Array
from epifront.local.balance import BALANCED
from epifront.local.dynamics import LocalDynamics
from epifront.local.root_finding import Newton
from epifront.waves.solver.ends import BEHIND, Projection
from epifront.waves.solver.reactions import reactions
from epifront.waves.solver.tails import far_field, projection
from epifront.waves.solver.wave import DiscreteWave

# In the units of `distance`, and as a share of a compartment's range.
_EMPTY, _UNRESOLVED = 1e-2, 1e-10
# What falls to this share of its value at the end of the wave is on its way to zero.
_VANISHED = 1e-9
_NEWTON = Newton(tolerance=1e-12, residual=1e-9, singular=1e-10)


def distance(wave: DiscreteWave, state: Array, stretch: float = 0.0) -> float:
    """How far the wave is from the state, over its last nodes or over a longer stretch."""
    sizes, z = wave.setting.sizes, wave.curve.nodes
    units = np.where(state > 0, np.minimum(sizes, state + 1e-4 * sizes), sizes) + 1e-6 * state
    gaps = np.abs(wave.curve.values[z >= min(z[-3], z[-1] - stretch)] - state) / units
    return float(gaps[:, ~wave.setting.dynamics.counters].max())


def swing(end: Projection, speed: float) -> float:
    """A quarter of the period of an oscillating tail, within which it can pass close to its state by chance."""
    slowest = min(end.slowest(speed), key=lambda root: abs(root.real))
    return float(np.pi / 2 / abs(slowest)) if abs(slowest.imag) > abs(slowest.real) else 0.0


def nearest_equilibrium(wave: DiscreteWave, listed: bool = True) -> Array | None:
    """By Newton steps of least size. Compartments that only count keep their last value.

    If it is `listed` among the equilibria, it gets their exact digits.
    """
    setting, end = wave.setting, wave.curve.values[-1]
    numerics, active = setting.numerics, np.flatnonzero(~setting.dynamics.counters)
    units = (np.abs(end) + 1e-14 * setting.sizes)[active]

    def state_at(point: Array) -> Array:
        state = end.copy()
        state[active] = np.where(np.abs(point) > _VANISHED, point * units, 0.0)
        return state

    def equations(point: Array) -> tuple[Array, Array]:
        state = state_at(point)
        rates, jacobians = reactions(setting, state[numerics.sources, None], wave.pieces.sides[-1:].T, derive=True)
        matrix = numerics.undelayed(jacobians[..., 0])
        if (resting := setting.dynamics.resting) is not numerics:
            rows = [cohort.index for cohort in setting.dynamics.cohorts]
            rates[rows, 0], matrix[rows] = resting.rates(state)[rows], resting.undelayed(resting.jacobian(state))[rows]
        matrix = matrix[np.ix_(active, active)] * units
        norms = np.abs(matrix).sum(axis=1) + 1e-300
        return rates[active, 0] / norms, matrix / norms[:, None]

    point = _NEWTON.root(equations, end[active] / units)
    if point is None or ((state := state_at(point)) < -_VANISHED * setting.sizes).any():
        return None
    state = np.maximum(state, 0)
    return _as_listed(wave, state, active) if listed else state


def _as_listed(wave: DiscreteWave, state: Array, active: Array) -> Array:
    for known in wave.setting.dynamics.states:
        if np.allclose(state[active], known[active], rtol=1e-7, atol=0):
            state[active] = known[active]
    return state


def still_counting(dynamics: LocalDynamics, state: Array) -> Array:
    """The net gain of each compartment that only counts, or zero where that is rounding."""
    if not dynamics.counters.any():
        return np.zeros(len(state))
    gain, loss = dynamics.numerics.flows(state)
    return np.where(dynamics.counters & (np.abs(gain - loss) > BALANCED * (gain + loss)), gain - loss, 0.0)


def is_listed(wave: DiscreteWave) -> bool:
    """Whether the state behind is an endemic one, all of whose digits are known however rough the wave is."""
    dynamics, state = wave.setting.dynamics, state_behind(wave)
    if state is None or not still_counting(dynamics, state)[dynamics.counters].all():
        return False
    return dynamics.is_endemic(state)


def projection_behind(wave: DiscreteWave, within: float, extinct: bool = False) -> Projection | None:
    """None unless the wake has come that close to a state which it can settle at."""
    state = nearest_equilibrium(wave)
    if state is None or distance(wave, state) > within or (extinct and state[wave.setting.lead]):
        return None
    end = projection(far_field(wave.setting, state, wave.pieces.sides[-1]), BEHIND)
    return None if end.far.surplus(wave.speed).any() or distance(wave, state, swing(end, wave.speed)) > within else end


def emptied(wave: DiscreteWave) -> Array | None:
    """The state with neither infection nor all its hosts that the wake fades into, if it does.

    Such a state is unstable, and its rates may be 0/0, so no tail is projected on it.
    """
    dynamics, (earlier, end) = wave.setting.dynamics, wave.curve(np.array([0.9, 1.0]) * wave.curve.breaks[-1])
    # In a closed population the empty state is one of a continuum, and is not listed.
    without_hosts = np.where(end < _EMPTY**2 * dynamics.free.state, 0.0, dynamics.free.state)
    is_new = (without_hosts != dynamics.free.state).any() and not dynamics.numerics.rates(without_hosts).any()
    for state in [*dynamics.states[1:], without_hosts] if is_new else dynamics.states[1:]:
        lost = (state == 0) & ~dynamics.counters
        fades = (end <= np.maximum(earlier, _UNRESOLVED * wave.setting.sizes))[lost].all()
        if lost[dynamics.free.infected].all() and distance(wave, state) < _EMPTY and fades:
            return np.where(dynamics.counters, end, state)
    return None


def state_behind(wave: DiscreteWave) -> Array | None:
    """Where the wake settles; or, if it was not followed that far, the endemic state that it swings about."""
    dynamics = wave.setting.dynamics
    if isinstance(wave.behind, Projection):
        state = nearest_equilibrium(wave)
        return wave.behind.far.state if state is None else state
    if (empty := emptied(wave)) is not None:
        return empty
    wake = wave.curve(np.linspace(0, wave.curve.breaks[-1], 200)).mean(axis=0)
    states = [state for state in dynamics.endemic if not state[wave.setting.absent].any()]
    states = [state for state in states if any(state is other for other in dynamics.lasting)] or states
    gaps = [(np.abs(state - wake) / wave.setting.sizes)[~dynamics.counters].sum() for state in states]
    return states[int(np.argmin(gaps))] if states else None

"""The model's own densities, length and time, from which a run's grid, domain and duration follow."""

from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError
from epifront.local.characteristic import LinearSystem
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.local.linearisation import linear_system, linearise
from epifront.local.stability import leading_mode

# Diffusion at the leading edge counts as vanishing below this share of that within the front. Fisher's front is then
# several times faster than its linear speed.
VANISHING = 0.02


@dataclass(frozen=True)
class Scales:
    """A front is about `length` wide and moves that far in `time`. `unstable`: a trace of infection may grow."""

    densities: Array
    length: float
    time: float
    unstable: bool
    edge: Edge | None = None


def model_scales(dynamics: LocalDynamics) -> Scales:
    free, numerics = dynamics.free, dynamics.numerics
    densities = np.max([*dynamics.states, dynamics.large_introduction], axis=0)
    infection = free.linearisation.moving(free.infected)[1]
    growth = leading_mode(infection)
    try:
        edge = dynamics.edge
    except ConvergenceError:
        edge = None
    rate = max(dynamics.nonlinear_growth, growth.root.real, edge.rate / 2 if edge else 0.0)
    if not rate > 1e-9 * infection.couplings.max(initial=0):
        systems = [linearise(numerics, state).system.part(np.flatnonzero(free.infected)) for state in dynamics.states]
        rate = max(_slowest_rate(system) for system in systems)
    rate = rate or _slowest_rate(free.linearisation.system) or 1.0
    unstable = growth.grows or bool(edge) or free.linearisation.explosive
    length = _reach(free.linearisation.system, np.flatnonzero(free.infected), 1 / rate)
    length = min(1 / abs(edge.exponent), length) if edge else length
    if not numerics.transport.is_linear:
        # Where diffusion all but vanishes with infection, the front is as wide as its bulk makes it.
        ahead, bulk = (_diffusion(numerics, state)[free.infected].max() for state in (free.state, typical(dynamics)))
        length = float(np.sqrt(bulk / rate)) if ahead < VANISHING * bulk else length
    return Scales(_filled(densities), length, 1 / rate, unstable, edge)


def typical(dynamics: LocalDynamics) -> Array:
    """A state within a front."""
    free = dynamics.free.state
    return (free + (free + dynamics.large_introduction if dynamics.established is None else dynamics.established)) / 2


def _diffusion(numerics: Numerics, state: Array) -> Array:
    return numerics.transport.of_order(2, state).diagonal()


def introduction_radius(dynamics: LocalDynamics) -> float:
    """Of a patch that starts a front: small if any will do."""
    return float(model_scales(dynamics).length) * (3 if dynamics.edge else 12)


def state_scales(numerics: Numerics, peaks: Array) -> Scales:
    """For a model with no disease-free state: the scales at the initial densities."""
    jacobian = np.nan_to_num(numerics.jacobian(peaks), posinf=0, neginf=0)
    system = linear_system(numerics, jacobian, peaks)
    time = 1 / (_slowest_rate(system) or 1.0)
    return Scales(_filled(peaks), _reach(system, np.arange(len(system)), time), time, True)


def _reach(system: LinearSystem, members: Array, time: float) -> float:
    """How far these compartments move; if they do not, any others; and else as if a diffusion rate were 1."""
    own = system.part(members)
    # Drift that all share moves a front, and does not widen it.
    choices = (own.without_drift, own, system.without_drift, system)
    return float(next((reach for part in choices if (reach := part.reaches(time).max(initial=0))), time**0.5))


def _filled(densities: Array) -> Array:
    return np.where(densities > 0, densities, densities.max() or 1.0)


def _slowest_rate(system: LinearSystem) -> float:
    rates = np.abs(system.slow_rates())
    rates = rates[rates > 1e-9 * system.couplings.diagonal().max(initial=0)]
    return float(rates.min() if rates.size else system.couplings.diagonal().max(initial=0))

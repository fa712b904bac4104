"""What stays fixed while one front is sought: the state ahead, its leading edge, and the scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.errors import ConvergenceError
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge, fastest
from epifront.local.linearisation import linearise
from epifront.local.scales import Scales
from epifront.local.spreading import Forerunner, Invasion
from epifront.local.stability import stability
from epifront.model.switches import Jump, conditions


class NoSolution(ConvergenceError):
    """One attempt has failed; another may succeed."""


@dataclass(frozen=True)
class Setting:
    """The front is followed by the compartment `lead`, which rises if `direction` is 1.

    `sizes` is how much each compartment changes across the front. `absent` ones are zero throughout. A `brief`
    search is for the speed and the kind alone, and does not follow the wake. A front with a sharp edge is solved with
    some `viscosity`, which is extra diffusion for each compartment, and nothing grows ahead of z = `cutoff`.
    One that `follows` another is listed beside the answer, and is worth less work. If it `may_sketch`, the profile is
    left until it is asked for, where the speed and the state behind are plain without it.
    """

    dynamics: LocalDynamics
    ahead: Array
    unstable: bool
    edge: Edge | None
    lead: int
    direction: float
    absent: Array
    sizes: Array
    length: float
    time: float
    brief: bool = False
    viscosity: Array | None = None
    cutoff: float = -np.inf
    follows: bool = False
    may_sketch: bool = False

    @property
    def numerics(self) -> Numerics:
        return self.dynamics.numerics

    @property
    def speed_scale(self) -> float:
        return self.length / self.time

    @property
    def is_sharp(self) -> bool:
        return self.viscosity is not None

    @property
    def follows_tail(self) -> bool:
        """Whether a faint tail ahead can grow into the front, and so is needed in relative terms."""
        return self.unstable and not self.is_sharp

    @cached_property
    def velocities(self) -> Array:
        """At which the compartments are carried, ahead of the front."""
        return self.numerics.transport.velocities(self.ahead)

    @cached_property
    def frame(self) -> float:
        """The speed of a front that gains no ground on the slowest drift of infection. Without drift it is 0."""
        slowest = float(self.velocities[self.dynamics.free.infected].min())
        return min(slowest, 0.0) if self.numerics.longest_memory else slowest

    @cached_property
    def jumps(self) -> Array:
        found = conditions(self.numerics.system.rates, Jump)
        return np.array([condition in found for condition in self.numerics.conditions], dtype=bool)

    @cached_property
    def holders(self) -> dict[int, int]:
        """The jumps that test one compartment alone, and so can hold it at a level; and that compartment."""
        system, found = self.numerics.system, {}
        for switch in np.flatnonzero(self.jumps).tolist():
            used = [k for k, variable in enumerate(system.variables) if self.numerics.conditions[switch].has(variable)]
            if len(used) == 1 and used[0] < self.numerics.size:
                found[switch] = used[0]
        return found

    @cached_property
    def threshold(self) -> float:
        """Below 1 if a jump is so small, or so close to the state ahead, that it acts far down in the tail."""
        numerics, shares = self.numerics, [1.0]
        for switch, index in self.holders.items():
            on, off = (numerics.rates(self.ahead, side * np.eye(len(self.jumps))[switch])[index] for side in (1, -1))
            distance = abs(numerics.switches(self.ahead)[switch] / numerics.switch_gradients(self.ahead)[switch, index])
            shares.append(20 * (distance or abs(on - off) * self.time or np.inf) / self.sizes[index])
        return float(min(shares))

    def rise(self, values: Array) -> Array:
        return self.direction * (values[..., self.lead] - self.ahead[self.lead])


def setting(
    dynamics: LocalDynamics,
    scales: Scales,
    ahead: Array,
    seed: Array,
    forerunner: Forerunner | None = None,
    outruns_drag: bool = False,
) -> Setting:
    """For a front that takes the state `ahead` towards the state `seed`, perhaps behind an earlier front.

    One that `outruns_drag` is pushed by a source faster than that source drags anything.
    """
    numerics = dynamics.numerics
    absent = stay_absent(numerics, (ahead == 0) & (seed == 0), scales.densities)
    edge = edge_ahead(dynamics, ahead, absent, forerunner)
    if edge:
        # A count that drifts in from behind has been growing for ever, and nothing depends on it.
        absent = absent | (dynamics.counters & (numerics.transport.velocities(ahead) > edge.speed))
    if edge and edge.drag and (outruns_drag or not seed[list(edge.members)].any()):
        edges = invasion_of(dynamics, ahead, absent, forerunner).edges
        edge = fastest(other for other in edges if not other.drag and not absent[list(other.members)].any())
    elif edge and edge.drag:
        # What drags the front falls ever further behind it.
        left_behind = np.isin(np.arange(numerics.size), edge.drag.sources)
        absent = stay_absent(numerics, absent | left_behind, scales.densities)
    change = np.abs(seed - ahead) / np.maximum(np.maximum(seed, ahead), 1e-300)
    leads = np.flatnonzero(
        dynamics.free.infected & (change > 0) if (dynamics.free.infected * change).any() else change > 0
    )
    if edge and np.isin(leads, edge.members).any():
        leads = np.intersect1d(leads, edge.members)
    named = numerics.named_infected
    lead = int(max(leads, key=lambda i: (round(change[i], 6), numerics.diffuses[i], named[i])))
    unstable = bool(edge) or not stability(numerics, ahead).stable_well_mixed
    sizes = np.where(change > 1e-9, np.abs(seed - ahead), 0.1 * scales.densities)
    direction = float(np.sign(seed[lead] - ahead[lead]))
    length = min(scales.length, 1 / abs(edge.exponent)) if edge else scales.length
    time = min(scales.time, 2 / edge.rate) if edge else scales.time
    return Setting(dynamics, ahead, unstable, edge, lead, direction, absent, sizes, length, time)


def invasion_of(dynamics: LocalDynamics, ahead: Array, absent: Array, forerunner: Forerunner | None) -> Invasion:
    if ahead is dynamics.free.state:
        return dynamics.invasion
    # Strains that are absent from this front may be on their way, and drag it.
    among = ~absent | (dynamics.free.infected & (forerunner is not None))
    return Invasion(dynamics.numerics, ahead, linearise(dynamics.numerics, ahead), among, forerunner)


def edge_ahead(
    dynamics: LocalDynamics, ahead: Array, absent: Array, forerunner: Forerunner | None = None
) -> Edge | None:
    edges = invasion_of(dynamics, ahead, absent, forerunner).edges
    return fastest(edge for edge in edges if not absent[list(edge.members)].any())


def stay_absent(numerics: Numerics, absent: Array, densities: Array) -> Array:
    """Those of the absent compartments that the others never feed, such as a strain that was not introduced."""
    if not absent.any():
        return absent
    trials = densities[:, None] * np.exp(np.random.default_rng(0).uniform(-6, 1, (numerics.size, 12)))
    while (fed := absent & (numerics.rates(trials * ~absent[:, None]) != 0).any(axis=1)).any():
        absent = absent & ~fed
    return absent

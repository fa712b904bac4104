"""The wave equations near a state at rest, as  Y' = M Y,  and the subspaces that a tail may lie in.

Y holds U, the delayed compartments at nodes of the past, and for those that diffuse U', or with cross diffusion their
flux in the units of U'. The past behaves as further compartments that do not move, so delays need no treatment of
their own.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from epifront.arrays import Array
from epifront.local.graphs import reachable, uncoupled_parts
from epifront.local.linearisation import linear_system, nudged, one_sided_jacobian
from epifront.local.past import Past
from epifront.waves.solver.reactions import HELD, reactions
from epifront.waves.solver.setting import NoSolution, Setting

# Diffusion that depends on densities has vanished if it is below this share of what shapes the front.
_VANISHED = 1e-10
# In units of the front's own steepness. Rounding moves a double root at zero by far less.
_ALL_BUT_NEUTRAL = 1e-4


class FarField:
    """`origins`, `times` and `is_slope` say what each entry of Y is. `blocks` are its irreducible parts.

    Counting each block's roots from the right, the first `steep(speed)` belong to modes that decay ahead under every
    fast enough growth. At a stable state these are the roots with a positive real part.
    """

    def __init__(self, setting: Setting, state: Array, sides: Array, past_nodes: int | None = None) -> None:
        self._latest: tuple[tuple[float, complex] | None, list[Array]] = None, []
        self._linearise(setting, state, sides)
        numerics, system = setting.numerics, self.system
        self.matrix, sources, times = system.now, np.arange(len(system)), np.zeros(len(system))
        self.past = Past(system.span, past_nodes or self._past_nodes()) if system.memory else None
        if self.past:
            self.matrix = system.generator(len(self.past.times) - 1)
            sources = np.r_[sources, np.tile(system.remembered, len(self.past.times) - 1)]
            times = np.r_[times, np.repeat(self.past.times[1:], len(system.remembered))]
        self._drift, self._diffusion = movement = np.zeros((2, len(sources), len(sources)))
        movement[:, : len(system), : len(system)] = system.of_order(1), system.of_order(2)
        self._diffuses = self._diffusion.diagonal() > 0
        if not numerics.transport.is_linear:
            self._diffuses &= self._diffusion.diagonal() > _VANISHED * setting.length * setting.speed_scale
        if setting.viscosity is not None and state is setting.ahead:
            self._diffuses[: len(system)] &= setting.viscosity == 0
        self.mobile = np.flatnonzero(self._diffuses)
        self.faded = np.flatnonzero(numerics.diffuses & ~self._diffuses[: len(system)])
        self._diffusion[self.faded, self.faded] = 0.0
        self.fluxes = self._diffusion[self.mobile] / self._diffusion.diagonal()[self.mobile, None]
        crossing = (self._drift != 0) | (self._diffusion != 0)
        self._is_crossed = np.count_nonzero(crossing) > np.count_nonzero(crossing.diagonal())
        self.origins, self.times = np.r_[sources, self.mobile], np.r_[times, np.zeros(len(self.mobile))]
        self.is_slope = np.arange(len(self.origins)) >= len(sources)
        owners = np.r_[np.arange(len(sources)), self.mobile]
        self._find_blocks((self.matrix != 0) | crossing, owners)

    def _linearise(self, setting: Setting, state: Array, sides: Array) -> None:
        self.setting, self.state, numerics = setting, state, setting.numerics
        self.sides = np.where(sides == 0, numerics.sides(nudged(numerics, state)), sides)
        self.pinned = setting.absent.copy()
        self.pinned[[index for switch, index in setting.holders.items() if self.sides[switch] == HELD]] = True
        rates, jacobian = (
            a[..., 0] for a in reactions(setting, state[numerics.sources, None], self.sides[:, None], True)
        )
        if HELD not in self.sides:
            exact = np.nan_to_num(one_sided_jacobian(numerics, state, self.sides), posinf=0, neginf=0)
            jacobian = np.where(self.pinned[:, None], jacobian, exact)
        self.counting = np.where(setting.dynamics.counters, rates, 0.0)
        self.system = linear_system(numerics, jacobian, state)

    def _find_blocks(self, links: Array, owners: Array) -> None:
        self.depends = reachable(links)[owners[:, None], owners]
        self._steep: dict[bytes, Array] = {}
        self._labels = np.unique((self.depends & self.depends.T).argmax(axis=1), return_inverse=True)[1]
        self.blocks = [np.flatnonzero(self._labels == label) for label in range(self._labels.max() + 1)]

    def _past_nodes(self) -> int:
        edge = self.setting.edge
        spans = self.system.span * max(2 / self.setting.time, abs(edge.growth) if edge else 0.0)
        return int(min(40, 4 + 8 * spans**0.3 + spans))

    @cached_property
    def groups(self) -> list[tuple[Array, Array]]:
        """Sets of blocks that are not coupled to others, and their entries. A block comes before those it needs."""
        firsts = np.array([block[0] for block in self.blocks])
        depends = self.depends[firsts[:, None], firsts]
        groups = [group[np.argsort(-depends[group].sum(axis=1), kind="stable")] for group in uncoupled_parts(depends)]
        return [(group, np.concatenate([self.blocks[k] for k in group])) for group in groups]

    def block_of(self, compartment: int) -> int:
        return int(self._labels[compartment])

    @cached_property
    def units(self) -> Array:
        """Typical sizes of the entries of Y."""
        rates = np.abs(self.matrix.diagonal()[self.mobile]) + 1 / self.setting.time
        steepness = np.sqrt(rates / self._diffusion.diagonal()[self.mobile])
        return self.setting.sizes[self.origins] * np.r_[np.ones(len(self.matrix)), steepness]

    @cached_property
    def unit_ratios(self) -> Array:
        """A matrix that acts on Y is multiplied by these to act on Y in those units."""
        return self.units / self.units[:, None]

    def flow(self, speed: float, growth: complex = 0.0) -> Array:
        """M in those units, for a disturbance that grows at the given rate in the frame of the wave."""
        size, mobile, passing = len(self.matrix), self.mobile, self._passing(speed)
        diffusion = self._diffusion.diagonal()[mobile]
        reaction, slopes = self.matrix - growth * np.eye(size), size + np.arange(len(mobile))
        flow = np.zeros((len(self.origins),) * 2, dtype=reaction.dtype)
        if self._is_crossed:
            return self._crossed_flow(reaction, passing) * self.depends * self.unit_ratios
        flow[:size, :size] = reaction / passing[:, None]
        flow[mobile], flow[mobile, slopes] = 0, 1
        flow[size:, :size], flow[slopes, slopes] = -reaction[mobile] / diffusion[:, None], passing[mobile] / diffusion
        return flow * self.unit_ratios

    def _crossed_flow(self, reaction: Array, passing: Array) -> Array:
        """From  diffusion U'' + carried U' + reaction U = 0,  where one compartment's movement depends on another."""
        mobile, still, diffusion = self.mobile, np.flatnonzero(~self._diffuses), self._diffusion
        carried = self._drift - np.diag(self._drift.diagonal() + passing)
        if (np.abs(np.linalg.eigvals(self.fluxes[:, mobile])) < _VANISHED).any():
            raise NoSolution("the diffusion matrix is singular, so the compartments can part with a jump")
        # Those that only follow others' gradients are of first order, once the others' equations are taken from theirs.
        shares = np.linalg.solve(diffusion[np.ix_(mobile, mobile)].T, diffusion[np.ix_(still, mobile)].T).T
        if not np.allclose(diffusion[still], shares @ diffusion[mobile], rtol=1e-9, atol=0):
            raise NoSolution("a compartment that does not diffuse both follows a gradient and is followed")
        lowered = np.eye(len(reaction))[still] - shares @ np.eye(len(reaction))[mobile]
        sources = block_diag(-lowered @ reaction, np.eye(len(mobile)))
        slopes = np.linalg.solve(np.vstack([lowered @ carried, self.fluxes]), sources)
        gains = carried[mobile] @ slopes + np.pad(reaction[mobile], ((0, 0), (0, len(mobile))))
        return np.vstack([slopes, -gains / diffusion.diagonal()[mobile, None]])

    def _passing(self, speed: float) -> Array:
        """The speed at which the wave passes each level, kept away from zero."""
        relative = speed - self._drift.diagonal()
        return np.copysign(np.maximum(np.abs(relative), 1e-9 * self.setting.speed_scale), relative)

    def overtakes(self, speed: float) -> Array:
        """The levels that do not diffuse and are carried faster than the wave, so that they flow in from behind."""
        return np.signbit(speed - self._drift.diagonal()) & ~self._diffuses

    def counter_slopes(self, speed: float) -> Array:
        return self.counting / self._passing(speed)[: len(self.counting)]

    def steep(self, speed: float) -> Array:
        if (key := (overtakes := self.overtakes(speed)).tobytes()) not in self._steep:
            self._steep[key] = np.bincount(self._labels, np.r_[overtakes, np.ones(len(self.mobile))]).astype(int)
        return self._steep[key]

    def roots(self, speed: float, growth: complex = 0.0) -> list[Array]:
        """The rates nu of the modes exp(nu z) of each block, from the right."""
        if self._latest[0] != (speed, growth):
            flow = self.flow(speed, growth)
            found = [np.linalg.eigvals(flow[block[:, None], block]).astype(complex) for block in self.blocks]
            self._latest = (speed, growth), [roots[np.argsort(-roots.real)] for roots in found]
        return self._latest[1]

    def may_be_in_a_continuum(self, speed: float) -> bool:
        """Along a continuum of states at rest, a mode neither grows nor decays."""
        return any((np.abs(roots) < _ALL_BUT_NEUTRAL / self.setting.length).any() for roots in self.roots(speed))

    @property
    def negligible(self) -> float:
        return 1e-9 / self.setting.length

    def surplus(self, speed: float) -> Array:
        """For each block, how many more modes decay ahead than at a stable state; neutral ones count as at that."""
        pairs = zip(self.roots(speed), self.steep(speed), strict=True)
        small = self.negligible
        return np.array([(r[k:].real > small).sum() - (r[:k].real < -small).sum() for r, k in pairs])

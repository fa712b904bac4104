"""The conditions at the ends of the interval, and what a delay finds when it looks beyond one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.waves.solver.curve import Curve
from epifront.waves.solver.farfield import FarField
from epifront.waves.solver.frame import negligible_diffusion
from epifront.waves.solver.linearised import Linearised, at_end, constant, highest_terms, mixed_at_end, sampled, stacked
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.subspaces import SchurForm, independent_rows, joined, schur_form

AHEAD, BEHIND = 0, -1


class End:
    @property
    def frees_the_lead(self) -> bool:
        """Whether the lead's first equation gives way to a further free amplitude in the tail."""
        return False

    def conditions(self, curve: Curve, speed: float, growth: complex = 0.0) -> Linearised:
        """Quantities that must vanish, for the wave or for a disturbance of it that grows at the given rate."""
        raise NotImplementedError

    def beyond(self, curve: Curve, speed: float, z: Array, compartment: int) -> Linearised:
        return sampled(curve, z, compartment)


@dataclass(frozen=True)
class Open(End):
    """The wake flows out, wherever it is going. The error dies away exponentially towards the front."""

    numerics: Numerics

    def conditions(self, curve: Curve, speed: float, growth: complex = 0.0) -> Linearised:
        if self.numerics.is_classical and speed > 0:
            return at_end(curve, BEHIND, np.flatnonzero(self.numerics.diffuses), 2)
        diffuses, velocities = self.numerics.diffuses, self.numerics.transport.velocities(curve.values[-1])
        weak, inflowing = np.zeros_like(diffuses), np.signbit(speed - velocities) & (self.numerics.inertia > 0)
        if not self.numerics.is_classical:
            weak = diffuses & negligible_diffusion(self.numerics, curve, speed)[0][-1]
        straight, level = np.flatnonzero(diffuses & ~weak), np.flatnonzero((weak | ~diffuses) & inflowing)
        parts = [at_end(curve, BEHIND, straight, 2), at_end(curve, BEHIND, level, 1)]
        return stacked([*parts, highest_terms(curve, BEHIND, np.flatnonzero(weak & ~inflowing))])


@dataclass(frozen=True)
class Given(End):
    """A stretch of the wake takes over from a curve that is already known.

    Convolutions also read that curve's own `tail`, and the `departures` of what they act on at its Gauss points.
    """

    earlier: Curve
    numerics: Numerics
    tail: End
    departures: Array

    def conditions(self, curve: Curve, speed: float, growth: complex = 0.0) -> Linearised:
        values = self.earlier.values[-1]
        # What only drifts, and faster than the wave, takes its values from behind.
        given = np.flatnonzero(self.numerics.diffuses | (self.numerics.transport.velocities(values) <= speed))
        return at_end(curve, AHEAD, given, 0).minus(values[given])

    def beyond(self, curve: Curve, speed: float, z: Array, compartment: int) -> Linearised:
        return constant(self.earlier(z)[:, compartment])


@dataclass(frozen=True)
class Projection(End):
    """The tail lies in the subspace of the permitted modes: ahead the steep ones, and behind the others.

    `extra` moves the divide by so many roots in each block; one more ahead admits the shallow tail of a pulled front.
    """

    far: FarField
    side: int
    extra: Array | int = 0
    _known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def moved_to(self, far: FarField) -> "Projection":
        """With the same free entries, so that the conditions vary smoothly from one far field to the other."""
        moved = Projection(far, self.side, self.extra)
        moved._known.update({key: free for key, free in self._known.items() if isinstance(key, bytes)})
        return moved

    def permitted(self, speed: float, growth: complex = 0.0) -> list[tuple[Array, Array]]:
        """Each block's roots, and which of them are permitted."""
        pairs = zip(self.far.roots(speed, growth), self.far.steep(speed) + self.extra, strict=True)
        return [(roots, (np.arange(len(roots)) < count) == (self.side == AHEAD)) for roots, count in pairs]

    def slowest(self, speed: float) -> Array:
        """For each block, the permitted root that decays most slowly; infinite if none decays."""
        decaying = [
            roots[wanted & (np.abs(roots.real) > self.far.negligible)] for roots, wanted in self.permitted(speed)
        ]
        return np.array([min(roots, key=lambda root: abs(root.real), default=np.inf) for roots in decaying])

    def reaching(self, speed: float) -> Array:
        """For each compartment, the most slowly decaying mode that reaches it; infinite if there is none."""
        far, firsts = self.far, [block[0] for block in self.far.blocks]
        slowest = np.where(far.pinned[far.origins[firsts]], np.inf, self.slowest(speed))
        found = (slowest[far.depends[index, firsts]] for index in range(len(far.state)))
        return np.array([min(roots, key=lambda root: abs(root.real)) for roots in found], dtype=complex)

    def is_algebraic(self, speed: float, compartment: int) -> bool:
        """Whether the tail ahead may hold a mode that neither grows nor decays."""
        roots, wanted = self.permitted(speed)[self.far.block_of(compartment)]
        return self.side == AHEAD and bool((np.abs(roots[wanted]) <= self.far.negligible).any())

    def _past_is_outside(self, speed: float) -> bool:
        return (self.side == AHEAD) != np.signbit(speed)

    def _forms(self, speed: float, flow: Array) -> list[SchurForm]:
        counts = zip(self.far.blocks, self.far.steep(speed) + self.extra, strict=True)
        return [schur_form(flow[block[:, None], block], count, self.side == AHEAD) for block, count in counts]

    def _free(self, speed: float) -> Array:
        """Which entries of Y determine the others. They are chosen once, so that the conditions vary smoothly."""
        if (key := self.far.overtakes(speed).tobytes()) not in self._known:
            far, free = self.far, np.zeros(len(self.far.times), dtype=bool)
            allowed = (far.times == 0) | (not self._past_is_outside(speed))
            for block, form in zip(far.blocks, self._forms(speed, far.flow(speed)), strict=True):
                free[block[independent_rows(form.subspace(), allowed[block])]] = True
            self._known[key] = free
        return self._known[key]

    def completion(self, speed: float, growth: complex = 0.0) -> Array:
        """The matrix that gives all of Y in the tail from its free entries."""
        if (speed, growth) not in self._known:
            far, free, flow = self.far, self._free(speed), self.far.flow(speed, growth)
            forms, matrix = self._forms(speed, flow), np.zeros(flow.shape, dtype=complex)
            # Parts that are not coupled at all may share a root that only one of them permits.
            for group, entries in far.groups:
                basis = joined(flow[entries[:, None], entries], [forms[k] for k in group]).subspace()
                chosen = free[entries]
                matrix[entries[:, None], entries[chosen]] = basis @ np.linalg.inv(basis[chosen])
            if (is_real := not isinstance(growth, complex)) and np.abs(matrix.imag).max() > 1e-5 * np.abs(matrix).max():
                raise NoSolution("the tail oscillates, and cannot be split into a steep and a shallow part")
            # Exact zeros keep the rounding of the susceptibles out of the far smaller infected.
            self._known[speed, growth] = (matrix.real if is_real else matrix) * far.depends / far.unit_ratios
        return self._known[speed, growth]

    def departure(self, curve: Curve, speed: float) -> Linearised:
        """Y at the end, less its value at rest."""
        far, end = self.far, curve.breaks[self.side]
        levels = ~far.is_slope
        if far.past:
            values = sampled(curve, end + speed * far.times[levels], far.origins[levels])
        else:
            values = at_end(curve, self.side, far.origins[levels], 0)
        slopes = at_end(curve, self.side, np.arange(len(far.state)), 1).minus(far.counter_slopes(speed))
        return stacked([values.minus(far.state[far.origins[levels]]), slopes.mixed(far.fluxes[:, : len(far.state)])])

    def conditions(self, curve: Curve, speed: float, growth: complex = 0.0) -> Linearised:
        far, bound = self.far, ~self._free(speed)
        if far.past and self._past_is_outside(speed):
            bound &= far.times == 0
        mismatch, size = (np.eye(len(bound)) - self.completion(speed, growth))[bound], len(far.state)
        if far.past:
            conditions = self.departure(curve, speed).mixed(mismatch * np.exp(growth * far.times))
        else:
            weights, rest = (
                (mismatch[:, :size], mismatch[:, size:] @ far.fluxes),
                (far.state, far.counter_slopes(speed)),
            )
            conditions = mixed_at_end(curve, self.side, weights, rest)
        if not far.faded.size:
            return conditions
        # Diffusion that vanishes at this state leaves the far field a condition short, where the compartment flows out.
        flows_out = far.overtakes(speed)[far.faded] == (self.side == AHEAD)
        return stacked([conditions, highest_terms(curve, self.side, far.faded[flows_out])])

    def beyond(self, curve: Curve, speed: float, z: Array, compartment: int) -> Linearised:
        far = self.far
        if not (far.past and compartment in far.system.remembered):
            return super().beyond(curve, speed, z, compartment)
        times = ((z - curve.breaks[self.side]) / speed).clip(far.past.times[-1], 0)
        history = self.completion(speed)[(far.origins == compartment) & ~far.is_slope]
        return self.departure(curve, speed).mixed(far.past.basis(times) @ history).minus(-far.state[compartment])

"""A first guess at a front: a coarse simulation in a frame that moves with it.

The speed of the frame is whatever holds the front in place. Steps are implicit and grow as the shape settles, so a
few dozen suffice. Like an outbreak, it settles on a stable front and shows which state is left behind.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from epifront.arrays import Array
from epifront.operators.density import Atoms
from epifront.operators.distributed_delay import DistributedDelay
from epifront.operators.kernel import Kernel
from epifront.waves.solver.convolution import convolved
from epifront.waves.solver.factors import solutions_by_node
from epifront.waves.solver.guess import Guess, graded, too_coarse
from epifront.waves.solver.linearised import Linearised
from epifront.waves.solver.reactions import attracted, offset
from epifront.waves.solver.setting import NoSolution, Setting, stay_absent
from epifront.waves.solver.smoothing import ramped

_MOST_STEPS = 200
# No front retreats while its leading edge advances. Where steps are costly, a frame that keeps doing so is given up.
_MOST_COSTLY_RETREATS = 30
_PIN = 0.25
# The largest change that a step aims at, as a share of each range. The first try is bolder.
_CHANGE, _BOLD_CHANGE = 0.2, 0.35
_UNBOUNDED = 1e9
_EDGE_LENGTHS = 12.0
_SHARP_WIDTH = 0.2
# A strain is absent below the first share of its range, and fades if a long step leaves less than the second.
_FAINT, _FADING = 1e-7, 0.5
_MOST_SPLITS = 12
_MOST_NODES = 1500

# Rows, columns and weights of a sparse matrix.
Entries = tuple[Array, Array, Array]


class _Terms(NamedTuple):
    """Gains by node and compartment, with their derivatives by the values and by the speed."""

    gains: Array
    entries: list[Entries]
    by_speed: Array


class _Faces(NamedTuple):
    """The nodes on either side of each face and the gap between them, and the width of each node's cell."""

    before: Array
    after: Array
    gaps: Array
    cells: Array

    @classmethod
    def of(cls, z: Array) -> "_Faces":
        nodes, gaps = np.arange(len(z)), np.pad(np.diff(z), 1, "edge")
        return cls(np.r_[0, nodes], np.r_[nodes, nodes[-1]], gaps, (gaps[:-1] + gaps[1:]) / 2)


class Unbounded(NoSolution):
    pass


def _widening(setting: Setting, seed: Array) -> float:
    """How much wider than its leading edge the bulk of a front is, where diffusion rises with density."""
    ahead, behind = (setting.numerics.transport.of_order(2, state).diagonal().max() for state in (setting.ahead, seed))
    return float(np.sqrt(max(behind / ahead, 1.0))) if ahead > 0 else 1.0


class Relaxation:
    """`reach` is how far the slowest tail extends; `fineness` divides the spacing; `wake` is in widths of the front."""

    def __init__(self, setting: Setting, seed: Array, reach: float, fineness: float, wake: float) -> None:
        self.setting, self.numerics, edge = setting, setting.numerics, setting.edge
        start, self.width = 0.2 * setting.length / fineness, 1 / edge.exponent.real if edge else 2 * setting.length
        self.speed = edge.speed if edge else setting.frame + 0.3 * setting.speed_scale
        self._aim = _BOLD_CHANGE if fineness == 1 and not setting.is_sharp else _CHANGE
        bulk = self.width * (1.0 if setting.is_sharp else _widening(setting, seed))
        self.wake, widest = wake * bulk, 0.6 * bulk / fineness
        if setting.is_sharp:
            # The mesh's own diffusion would drive a growing trace ahead, unless it is fine and short.
            start, self.width = start / 4, _SHARP_WIDTH * setting.length
        ahead = graded(start, 0.25 * self.width / fineness, _EDGE_LENGTHS * self.width, reach)
        behind = graded(start, widest, self.wake, 0.0 if edge and not self._feels_the_wake() else reach)
        z = np.r_[-ahead[:0:-1], behind]
        shape = 1 / (1 + (1 / _PIN - 1) * np.exp(-np.clip(z / setting.length, -300, 300)))
        self._use(z, setting.ahead + np.outer(shape, seed - setting.ahead))
        self.time = max(setting.time, 1 / edge.rate if edge else 0.0)

    def _feels_the_wake(self) -> bool:
        """Whether the front is so slow, or something drifts so fast, that what lies far behind it matters."""
        return bool(self.speed - self.setting.velocities.max() < 0.2 * self.setting.speed_scale)

    def _use(self, z: Array, values: Array) -> None:
        setting, self.z, self.centre = self.setting, z, int(np.searchsorted(z, 0.0))
        self._faces, self._index = _Faces.of(z), np.arange(values.size).reshape(values.shape)
        # Beyond the fine part of the mesh, a growing edge would run at the mesh's speed and not its own.
        growing = np.isin(np.arange(self.numerics.size), setting.edge.members if setting.edge else ())
        if setting.edge or setting.is_sharp:
            growing |= setting.dynamics.free.infected & (setting.ahead == 0)
        self.fixed = ((z[:, None] < -_EDGE_LENGTHS * self.width) & growing) | setting.absent | (z[:, None] == z[0])
        self._set(values)

    def _set(self, values: Array) -> None:
        """A dragged edge is held to its shallow tail far ahead, which is what drives it at its speed."""
        setting, edge = self.setting, self.setting.edge
        far = np.tile(setting.ahead, (len(self.z), 1))
        if edge and edge.drag:
            members = list(edge.members)
            far[:, members] += np.outer(np.exp(edge.exponent.real * self.z.clip(max=0)), values[self.centre, members])
        self.values = np.where(self.fixed, far, values)

    @property
    def left_behind(self) -> Array:
        """The strains that could not keep up with the front, and what they alone feed."""
        setting = self.setting
        faint = (setting.ahead == 0) & (self._heights(self.values) < _FAINT * setting.sizes)
        return stay_absent(self.numerics, faint | setting.absent, setting.sizes)

    def _heights(self, values: Array) -> Array:
        """Within the front."""
        return values[self.z < _EDGE_LENGTHS * self.width / 2].max(axis=0)

    def _still_fades(self, earlier: Array) -> bool:
        """A strain that falls behind soon changes too little to see, and must yet be followed until it is faint."""
        heights, setting = self._heights(self.values), self.setting
        is_left = (setting.ahead == 0) & (heights >= _FAINT * setting.sizes)
        return bool((heights < _FADING * self._heights(earlier))[is_left].any())

    def run(self) -> Guess | None:
        """None if infection dies out."""
        step = 0.2 * self.setting.time
        for splits in range(_MOST_SPLITS + 1):
            if (settled := self._settle(step)) is None:
                return None
            split = too_coarse(self.setting, self.z, self.values)
            if not (settled and split.any()) or splits == _MOST_SPLITS or len(self.z) > _MOST_NODES:
                break
            z, step = np.union1d(self.z, (self.z[:-1] + np.diff(self.z) / 2)[split]), self.setting.time
            self._use(z, Guess(self.z, self.values, self.speed)(z))
        keep = (self.z <= self.wake) | self._feels_the_wake()
        return Guess(self.z[keep], self.values[keep], self.speed, bool(settled))

    def _settle(self, step: float) -> bool | None:
        setting, retreats = self.setting, 0
        for _ in range(_MOST_STEPS):
            retreats += bool(setting.edge and self.speed < setting.frame < setting.edge.speed)
            if retreats > _MOST_COSTLY_RETREATS and self.numerics.is_nonlocal:
                break
            height, usual = setting.rise(self.values).max(), setting.sizes[setting.lead]
            if not height > (1e-12 if setting.unstable else 1e-3) * usual:
                return None
            if height > _UNBOUNDED * usual or (step < 1e-9 * setting.time and height > 2 * usual):
                raise Unbounded("infection grows without bound")
            self._recentre(height)
            sizes = np.abs(self.values - setting.ahead).max(axis=0)
            sizes = np.maximum(sizes, 0.3 * setting.sizes * min(1, height / usual))
            change, acceleration = self._change(step, sizes)
            following = self._caught(np.maximum(self.values + change, 0.05 * self.values))
            change = np.where(following > 0.05 * self.values, following - self.values, change)
            size = float(np.abs(change / sizes).max())
            if (size := 10.0 if math.isnan(size) else size) < 2 * self._aim:
                earlier, self.values, self.speed = self.values, following, self.speed + acceleration
                if size < 0.01 and step > 10 * self.time and not self._still_fades(earlier):
                    return True
            step = min(step * min(max(self._aim / max(size, 1e-9), 0.2), 2.5), 1e3 * self.time)
        return False

    def _caught(self, following: Array) -> Array:
        """A step that would leap over a threshold which attracts it stops there."""
        for switch, index in self.setting.holders.items():
            before, after = (offset(self.setting, switch, values.T)[0] for values in (self.values, following))
            leaps = (before * after < 0) & (np.abs(before) > 1e-3 * self.setting.sizes[index])
            following[:, index] -= np.where(leaps & attracted(self.setting, switch, following.T), after, 0)
        return following

    def _recentre(self, height: float) -> None:
        rise = self.setting.rise(self.values)
        if (
            not 0.4 * _PIN * height < rise[self.centre] < 2 * _PIN * height
            or rise[: self.centre].max() > 2 * _PIN * height
        ):
            shifted = Guess(self.z, self.values, self.speed)(self.z + self.z[(rise > _PIN * height).argmax()])
            self._set(shifted)

    def _change(self, step: float, sizes: Array) -> tuple[Array, float]:
        """One linearly implicit Euler step."""
        reactions, movement, index = self._reactions(step), self._movement(), self._index.ravel()
        free = ~self.fixed.ravel()
        lasting = np.where(self.fixed, 1.0, -self.numerics.inertia / step).ravel()
        rows, columns, weights = (
            np.concatenate([*parts, last], axis=None)
            for *parts, last in zip(*reactions.entries, *movement.entries, (index, index, lasting), strict=True)
        )
        weights[: -len(index)] *= free[rows[: -len(index)]]
        balance, by_speed = (
            np.where(free, (one + other).ravel(), 0.0)
            for one, other in ((reactions.gains, movement.gains), (reactions.by_speed, movement.by_speed))
        )
        try:
            equations, units = Linearised(balance, rows, columns, weights), np.tile(sizes, len(self.z))
            change, for_speed = -solutions_by_node(equations, units, len(sizes), np.array([balance, by_speed]))
        except NoSolution:
            return np.full(self.values.shape, np.nan), 0.0
        acceleration = self._acceleration(change, for_speed)
        return (change + acceleration * for_speed).reshape(self.values.shape) * ~self.fixed, acceleration

    def _acceleration(self, change: Array, for_speed: Array) -> float:
        """That which keeps the lead at the centre as it is."""
        held = self._index[self.centre, self.setting.lead]
        return float(-change[held] / for_speed[held])

    def _movement(self) -> _Terms:
        """Through the faces between nodes. The ends have no gradient."""
        (before, after, gaps, cells), values, size = self._faces, self.values.T, self.numerics.size
        first, second = values[:, before], values[:, after]
        middle, slope = (first + second) / 2, (second - first) / gaps
        flux, partials = self.numerics.transport.flux([middle, slope], derive=True)
        passing = self.speed * self.numerics.inertia[:, None]
        pairs = list(dict.fromkeys([*((i, i) for i in range(size)), *(partial[:2] for partial in partials)]))
        velocity, diffusion = by_order = np.zeros((2, len(pairs), len(gaps)))
        velocity[:size] = -passing
        for row, column, order, partial in partials:
            by_order[order, row if row == column else pairs.index((row, column))] += partial
        # Just enough extra diffusion to keep the scheme monotone; for what does not move, that is upwinding.
        extra = np.maximum(np.abs(velocity[:size]) * gaps / 2 - diffusion[:size], 0.0)
        if self.setting.viscosity is not None:
            extra = np.maximum(extra, self.setting.viscosity[:, None])
        diffusion[:size] += extra
        by_before, by_after = velocity / 2 - diffusion / gaps, velocity / 2 + diffusion / gaps
        rows, columns = (self._index.T[list(own)] for own in zip(*pairs, strict=True))
        entries = [
            (rows, columns[:, before[:-1]], -by_before[:, :-1] / cells),
            (rows, columns, (by_before[:, 1:] - by_after[:, :-1]) / cells),
            (rows, columns[:, after[1:]], by_after[:, 1:] / cells),
        ]
        through = flux + extra * slope - passing * middle
        gains, by_speed = ((at_faces[:, 1:] - at_faces[:, :-1]) / cells for at_faces in (through, -middle))
        return _Terms(gains.T, entries, by_speed.T * self.numerics.inertia)

    def _reactions(self, step: float) -> _Terms:
        numerics, index, nodes = self.numerics, self._index, np.arange(len(self.z))
        variables, changes = self._delayed()
        waits = [operator.mean_wait for operator in numerics.direct_memory]
        if numerics.system.convolutions:

            def plain(variable: int) -> csr_array:
                is_present = variable < numerics.size
                parts = [(nodes, index[:, variable], np.ones(len(nodes)))] if is_present else changes[variable]
                rows, columns, shares = map(np.concatenate, zip(*parts, strict=True))
                return csr_array((shares, (rows, columns)), shape=(len(nodes), index.size))

            variables, _, found = convolved(numerics, self.setting.ahead, variables, None, self._weights, plain)
            for variable, change in enumerate((change.tocoo() for change in found), start=len(numerics.sources)):
                changes[variable] = [(change.row, change.col, change.data)]
            symbols = [*numerics.system.variables[numerics.size :], *(c.symbol for c in numerics.system.convolutions)]
            for _, distribution, argument in numerics.system.convolutions:
                inner = (wait for wait, symbol in zip(waits, symbols, strict=False) if argument.has(symbol))
                waits.append(numerics.distributions[distribution].mean_wait + max(inner, default=0.0))
        rates, jacobian = ramped(self.setting, variables)
        for renewal in numerics.system.instant:
            # It has no rate of change. Here its past is given one, while it follows the present densities at once.
            jacobian[renewal, : numerics.size] *= 1 + self.setting.time / step
        acts, by_speed = np.asarray(jacobian.any(axis=2)), np.zeros(index.shape)
        rows, present = np.nonzero(acts[:, : numerics.size])
        entries = [(index.T[rows], index.T[present], jacobian[rows, present])]
        for lag, wait in enumerate(waits, start=numerics.size):
            rows = np.flatnonzero(acts[:, lag])
            for at, columns, share in changes[lag]:
                entries.append((index.T[rows][:, at], np.tile(columns, len(rows)), share * jacobian[rows, lag][:, at]))
            # A faster frame looks further ahead for the past.
            by_speed -= wait * (jacobian[:, lag] * self._slope(variables[lag])).T
        return _Terms(rates.T, entries, by_speed)

    def _delayed(self) -> tuple[Array, dict[int, list[Entries]]]:
        """The compartments and then the delayed terms; and how each of those changes, by linear interpolation."""
        numerics, nodes, delayed, changes = self.numerics, np.arange(len(self.z)), [], dict[int, list[Entries]]()
        for lag, operator in enumerate(numerics.direct_memory, start=numerics.size):
            own, changes[lag] = self._index[:, numerics.sources[lag]], []
            for ago, weight in operator.quadrature():
                place = np.interp(self.z - self.speed * ago, self.z, nodes)
                below = np.minimum(place.astype(int), len(nodes) - 2)
                changes[lag] += [(nodes, own[below], weight * (below + 1 - place))]
                changes[lag] += [(nodes, own[below + 1], weight * (place - below))]
            delayed.append(sum(share * self.values.ravel()[at] for _, at, share in changes[lag]))
        return np.vstack([self.values.T, *delayed]), changes

    def _slope(self, values: Array) -> Array:
        before, after = self._faces.before[:-1], self._faces.after[1:]
        return (values[after] - values[before]) / (self.z[after] - self.z[before])

    def _atoms(self, operator: Kernel | DistributedDelay) -> Atoms:
        return operator.density.coarse

    def _weights(self, distribution: int) -> csr_array:
        """Of the nodes in a convolution, by linear interpolation."""
        operator, count = self.numerics.distributions[distribution], len(self.z)
        shifts, shares = self._atoms(operator)
        places = np.interp(
            self.z[:, None] + (-self.speed if operator.waits else 1.0) * shifts, self.z, np.arange(count)
        )
        below, rows = places.astype(int).clip(0, count - 2), np.tile(np.repeat(np.arange(count), len(shifts)), 2)
        weights = np.r_[(shares * (below + 1 - places)).ravel(), (shares * (places - below)).ravel()]
        return csr_array((weights, (rows, np.r_[below.ravel(), below.ravel() + 1])), shape=(count, count))

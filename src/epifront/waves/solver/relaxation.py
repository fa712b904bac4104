"""A first guess at a front: a coarse simulation in a frame that moves with it.

The speed of the frame is whatever holds the front in place. Steps are implicit and grow as the shape settles, so a
few dozen suffice. Like an outbreak, it settles on a stable front and shows which state is left behind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from epifront.arrays import Array
from epifront.waves.solver.linearised import Linearised
from epifront.waves.solver.newton import factorised
from epifront.waves.solver.reactions import attracted, defined, offset, slopes_at, with_side
from epifront.waves.solver.setting import NoSolution, Setting

_MOST_STEPS = 200
_PIN = 0.25
_UNBOUNDED = 1e9
_EDGE_LENGTHS = 12.0
_RAMP_TIME, _RAMP_SHARE = 0.15, 0.03


class Unbounded(NoSolution):
    pass


@dataclass(frozen=True)
class Guess:
    z: Array
    values: Array
    speed: float

    def __call__(self, z: Array) -> Array:
        return PchipInterpolator(self.z, self.values)(z.clip(self.z[0], self.z[-1]))


def _graded(start: float, cap: float, length: float, beyond: float = 0.0) -> Array:
    """Distances whose spacing grows slowly, up to `cap`, as far as `length`; and then quickly, as far as `beyond`."""
    places, width = [0.0], start
    while places[-1] < max(length, beyond):
        places.append(places[-1] + width)
        width = min(1.04 * width, max(cap, start)) if places[-1] < length else 1.25 * width
    return np.array(places)


class Relaxation:
    """`reach` is how far the slowest tail extends; `fineness` divides the spacing."""

    def __init__(self, setting: Setting, seed: Array, reach: float, fineness: float) -> None:
        self.setting, self.numerics, edge = setting, setting.numerics, setting.edge
        start, width = 0.2 * setting.length / fineness, 1 / edge.exponent.real if edge else 2 * setting.length
        ahead = _graded(start, 0.25 * width / fineness, _EDGE_LENGTHS * width, reach)
        behind = _graded(start, 0.6 * width / fineness, 25 * width, 0.0 if edge else reach)
        self.z, self.centre = np.r_[-ahead[:0:-1], behind], len(ahead) - 1
        self.resolved = self.z <= 25 * width
        # Beyond the fine part of the mesh, a growing edge would run at the mesh's speed and not its own.
        cut = (self.z[:, None] < -_EDGE_LENGTHS * width) & (setting.land.free.infected & bool(edge))
        self.fixed = cut | setting.absent | (self.z[:, None] == self.z[0])
        shape = 1 / (1 + (1 / _PIN - 1) * np.exp(-np.clip(self.z / setting.length, -300, 300)))
        self.values = np.where(self.fixed, setting.ahead, setting.ahead + np.outer(shape, seed - setting.ahead))
        self.speed, self.width = edge.speed if edge else 0.3 * setting.pace, width
        self.time = max(setting.time, 1 / edge.growth.real if edge else 0.0)

    def run(self) -> Guess | None:
        """None if infection dies out."""
        setting, step = self.setting, 0.2 * self.setting.time
        for _ in range(_MOST_STEPS):
            height = setting.rise(self.values).max()
            if not height > (1e-12 if setting.unstable else 1e-3) * setting.sizes[setting.lead]:
                return None
            if height > _UNBOUNDED * setting.sizes[setting.lead] or step < 1e-9 * setting.time:
                raise Unbounded("infection grows without bound")
            self._recentre(height)
            sizes = np.abs(self.values - setting.ahead).max(axis=0)
            sizes = np.maximum(sizes, 0.3 * setting.sizes * min(1, height / setting.sizes[setting.lead]))
            change, acceleration = self._change(step, sizes)
            following = self._caught(np.maximum(self.values + change, 0.05 * self.values))
            size = np.nan_to_num(
                np.abs(np.where(following > 0.05 * self.values, following - self.values, change) / sizes).max(),
                nan=10.0,
            )
            if size < 0.4:
                self.values, self.speed = following, self.speed + acceleration
                if size < 0.01 and step > 10 * self.time:
                    break
            step = min(step * np.clip(0.2 / max(size, 1e-9), 0.2, 2.5), 1e3 * self.time)
        keep = self.resolved | (self.speed < 0.2 * setting.pace)
        return Guess(self.z[keep], self.values[keep], self.speed)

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
            self.values = np.where(self.fixed, self.setting.ahead, shifted)

    def _change(self, step: float, sizes: Array) -> tuple[Array, float]:
        """One linearly implicit Euler step."""
        (count, size), index = self.values.shape, np.arange(self.values.size).reshape(self.values.shape)
        gaps = np.diff(self.z)[:, None]
        # Just enough extra diffusion to keep the scheme monotone; for what does not move, that is upwinding.
        exchange = np.maximum(self.numerics.diffusion, abs(self.speed) * gaps / 2) / gaps
        cells, none = (np.r_[gaps, gaps[-1:]] + np.r_[gaps[:1], gaps]) / 2, np.zeros((1, size))
        left, right = np.r_[none, exchange + self.speed / 2] / cells, np.r_[exchange - self.speed / 2, none] / cells
        rises = np.diff(self.values, axis=0)
        rates, entries = self._reactions(index)
        balance = right * np.r_[rises, none] - left * np.r_[none, rises] + rates
        slope = (np.r_[rises, none] + np.r_[none, rises]) / (2 * cells)
        entries += [(index, index, -left - right - 1 / step), (index[1:], index[:-1], left[1:])]
        entries += [(index[:-1], index[1:], right[:-1]), (index, np.full_like(index, index.size), -slope)]
        rows, columns, weights = (
            np.concatenate([part.ravel() for part in parts]) for parts in zip(*entries, strict=True)
        )
        free, fixed = ~self.fixed.ravel()[rows], index[self.fixed]
        rows, columns = (
            np.r_[rows[free], fixed, index.size],
            np.r_[columns[free], fixed, index[self.centre, self.setting.lead]],
        )
        residual = np.append(np.where(self.fixed, 0, balance), 0.0)
        equations = Linearised(residual, rows, columns, np.r_[weights[free], np.ones(len(fixed) + 1)])
        try:
            change = -factorised(equations, np.r_[np.tile(sizes, count), self.setting.pace])(residual)
        except NoSolution:
            return np.full((count, size), np.nan), 0.0
        return change[:-1].reshape(count, size) * ~self.fixed, float(change[-1])

    def _reactions(self, index: Array) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """The rates by node, and their derivatives as rows, columns and weights."""
        numerics, nodes = self.numerics, np.arange(len(self.z))
        stencils = [[(nodes, np.ones(len(nodes)))]] * numerics.size
        for delay in numerics.delays:
            place = np.interp(self.z - self.speed * delay, self.z, nodes)
            below = place.astype(int).clip(0, len(nodes) - 2)
            stencils.append([(below, below + 1 - place), (below + 1, place - below)])
        pairs = list(zip(stencils, numerics.sources, strict=True))
        variables = np.array(
            [sum(share * self.values[at, source] for at, share in stencil) for stencil, source in pairs]
        )
        rates, slopes = _ramped(self.setting, variables)
        entries = [
            (index[:, row], index[at, pairs[column][1]], share * slopes[row, column])
            for row, column in zip(*np.nonzero(slopes.any(axis=2)), strict=True)
            for at, share in stencils[column]
        ]
        for lag, delay in enumerate(numerics.delays, start=numerics.size):
            # A faster frame looks further ahead for the past.
            shift = -delay * np.gradient(variables[lag], self.z)
            entries.append((index, np.full_like(index, index.size), (slopes[:, lag] * shift).T))
        return rates.T, entries


def _ramped(setting: Setting, variables: Array) -> tuple[Array, Array]:
    """The rates and their derivatives, with each jump spread out so that the front does not stick to the mesh."""
    numerics, following = setting.numerics, np.zeros((len(setting.jumps), variables.shape[1]))
    variables, rates = defined(setting, variables, following)
    slopes = slopes_at(setting, variables, following)
    for switch in np.flatnonzero(setting.jumps).tolist():
        test, gradient = numerics.switches(variables)[switch], numerics.switch_gradients(variables)[switch]
        on, off = (with_side(following, switch, side) for side in (1, -1))
        gap = np.nan_to_num(numerics.rates(variables, on) - numerics.rates(variables, off))
        if numerics.switches(setting.ahead)[switch] == 0:
            # The densities stay on one side of this threshold, so the ramp must too.
            pull = np.abs((gradient[: numerics.size] * gap).sum(axis=0))
            width = np.minimum(_RAMP_TIME * setting.time * pull, _RAMP_SHARE * np.abs(test).max()) + 1e-300
            position = test / width + (test.sum() < 0)
        else:
            width = 2 * np.abs(np.gradient(test)) + 1e-3 * np.ptp(test) + 1e-300
            position = test / width + 0.5
        excess = position.clip(0, 1) - (test > 0)
        rates = rates + excess * gap
        steepness = ((position >= 0) & (position <= 1) & (width > 1e-290)) / width
        slopes = slopes + excess * (slopes_at(setting, variables, on) - slopes_at(setting, variables, off))
        slopes = slopes + (steepness * gap)[:, None] * np.nan_to_num(gradient)
    return rates, slopes

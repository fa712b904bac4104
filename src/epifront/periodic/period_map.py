"""The linear map over one period, whose eigenvalues are the Floquet multipliers.

It takes the stretch of the past that the equations read to the same stretch one period later. Each step is solved in
turn, so a density keeps its relative accuracy however far it falls within the period.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from epifront.arrays import Array
from epifront.errors import ConvergenceError
from epifront.periodic.equations import Channel, Equations
from epifront.periodic.torus import Slopes, Torus

# A past of more numbers than this is left to Arnoldi's method.
_MOST_DENSE = 70
# Small steps are quickest inverted, all at once.
_MOST_INVERTED = 80
# Multipliers below this share of the largest are rounding.
_LOST = 1e-13
_LARGE = 1e50
# A conserved total has the multiplier 1, and this keeps Newton's method from moving it.
_NEUTRAL = 1e-8


class Mode(NamedTuple):
    """A Floquet exponent, and the past that grows by it."""

    exponent: complex
    past: Array


class _Memory(NamedTuple):
    source: int
    # By node and node read; and by node, row and place.
    weights: Array
    slopes: Array


def local_terms(torus: Torus, equations: Equations, slopes: Slopes, members: Array, decay: complex) -> tuple:
    """The rows of the `members` as a matrix at each time, and their slopes by each channel that looks back."""
    cell, (times, places), size = torus.cell, torus.shape, len(members)
    number, identity = {index: k for k, index in enumerate(members.tolist())}, np.eye(places)
    now = np.zeros((times, size, places, size, places), dtype=np.result_type(decay, float))
    by_channel: dict[Channel, Array] = {}
    for (row, column), slope in slopes.rows.items():
        channel = equations.channels[column - equations.size] if column >= equations.size else None
        source = channel.source if channel else column
        if row not in number or source not in number:
            continue
        if channel and channel.looks_back:
            by_channel.setdefault(channel, np.zeros((times, size, places)))[:, number[row]] += slope
        else:
            spread = cell.kernel(channel.displacement, decay) if channel and channel.displacement else identity
            now[:, number[row], :, number[source]] += slope[..., None] * spread
    gradient, divergence, jumps = cell.derivatives(decay)
    for (row, column), slope in slopes.fluxes.items():
        is_drop, source = divmod(column, equations.compartments)
        if row in number and source in number:
            now[:, number[row], :, number[source]] -= divergence @ (
                slope[..., None] * (-gradient if is_drop else identity)
            )
    for index, k in number.items():
        if equations.instant[index]:
            now[:, k, :, k] -= identity
        elif cell.carried[index]:
            now[:, k, :, k] -= cell.carried[index] * jumps
    return now, by_channel


def _frozen_growths(now: Array, torus: Torus, changing: Array) -> Array:
    """In each step, with the rates at their mean in it."""
    means = np.einsum("s,ksij->kij", torus.time.element.weights, now)
    own, instant = means[:, changing], means[:, ~changing]
    if instant.size:
        own = own[..., changing] - own[..., ~changing] @ np.linalg.solve(
            instant[..., ~changing], instant[..., changing]
        )
    return np.linalg.eigvals(np.nan_to_num(own)).real.max(axis=1)


class PeriodMap:
    """For small changes of the unknowns `members` that fall like exp(-decay x) from one cell to the next.

    Where there is no delay, the growth rate in each step is taken out, so that long steps can follow the rest.
    One that `is_forced` is for a `response`, and keeps it.
    """

    def __init__(
        self,
        torus: Torus,
        equations: Equations,
        slopes: Slopes,
        members: Array,
        decay: complex = 0.0,
        is_forced: bool = False,
    ) -> None:
        self._torus, self._inertia = torus, (~equations.instant[members]).astype(float)
        now, by_channel = local_terms(torus, equations, slopes, members, decay)
        self._type, (times, places), size = now.dtype, torus.shape, len(members)
        lengths, self._memories = self._inertia.astype(int), []
        for channel, by_past in by_channel.items():
            weights, source = torus.past(channel).matrix, members.tolist().index(channel.source)
            weights = weights[:, min(int(weights.any(axis=0).argmax()), weights.shape[1] - times) :]
            self._memories.append(_Memory(source, weights, by_past))
            lengths[source] = max(lengths[source], weights.shape[1] - times)
        self._length = max(int(lengths.max()), 1)
        self._kept = np.arange(self._length, 0, -1)[:, None] <= lengths
        self.size = int(self._kept.sum()) * places
        now, inertia = now.reshape(times, size * places, -1), np.repeat(self._inertia, places)
        growths = np.zeros(len(torus.time.widths))
        if inertia.any() and not (by_channel or torus.is_steady or is_forced):
            growths = _frozen_growths(now.reshape(len(growths), -1, *now.shape[1:]), torus, inertia > 0)
            now = now - np.multiply.outer(np.repeat(growths, torus.time.element.size), np.diag(inertia))
        self._taken_out = np.cumsum(growths * torus.time.widths)
        self._solvers = self._step_solvers(now)

    def _step_solvers(self, now: Array) -> list[Callable[[Array], Array]]:
        (times, places), derivative = self._torus.shape, self._torus.derivative
        (count, stages), width = derivative.shape[:2], now.shape[-1]
        steps = np.zeros((count, stages, width, stages, width), dtype=now.dtype)
        each_stage, each_row = np.arange(stages), np.arange(width)
        steps[:, :, each_row, :, each_row] = np.repeat(self._inertia, places)[:, None, None, None] * derivative[..., 1:]
        steps[:, each_stage, :, each_stage] -= now.reshape(count, stages, width, width).swapaxes(0, 1)
        for source, weights, slopes in self._memories:
            own = np.einsum("kakb->kab", weights[:, -times:].reshape(count, stages, count, stages))
            by_place = steps.reshape(count, stages, -1, places, stages, width)
            for place in range(places):
                here = slopes[..., place].reshape(count, stages, -1, 1)
                by_place[:, :, :, place, :, source * places + place] -= here * own[:, :, None]
        matrices = steps.reshape(count, stages * width, -1)
        try:
            if stages * width <= _MOST_INVERTED:
                return [inverse.dot for inverse in np.linalg.inv(matrices)]
            factors = (lu_factor(step.T, overwrite_a=True, check_finite=False) for step in matrices)
            return [partial(lu_solve, factor, trans=1, check_finite=False) for factor in factors]
        except np.linalg.LinAlgError:
            raise ConvergenceError("the linear equations over one period are singular. Use simulate.") from None

    def _stepped(self, pasts: Array, forcing: Array | None = None) -> tuple[Array, Array]:
        """Values by node, member, place and column of `pasts`, from its start on; and the log of each step's scale."""
        (times, places), derivative, length = self._torus.shape, self._torus.derivative, self._length
        stages, columns = derivative.shape[1], pasts.shape[1]
        values = np.zeros((length + times, len(self._inertia), places, columns), np.result_type(self._type, pasts))
        values[:length][self._kept] = pasts.reshape(self.size // places, places, columns)
        scales, by_last = (
            np.zeros(len(derivative)),
            -derivative[..., 0, None, None, None] * self._inertia[:, None, None],
        )
        for step, solver in enumerate(self._solvers):
            nodes, start = slice(step * stages, (step + 1) * stages), length + step * stages
            known = by_last[step] * values[start - 1]
            for source, weights, slopes in self._memories:
                read = weights.shape[1] - times + nodes.start
                seen = weights[nodes, :read] @ values[start - read : start, source].reshape(read, places * columns)
                known += slopes[nodes, ..., None] * seen.reshape(stages, 1, places, columns)
            if forcing is not None:
                known += forcing[nodes, ..., None]
            found = values[start : start + stages] = solver(known.reshape(-1, columns)).reshape(known.shape)
            height = np.abs(found[-1]).max()
            if forcing is None and (height > _LARGE or 0 < height < 1 / _LARGE):
                # Only what later steps still read is rescaled.
                values[start + stages - length : start + stages] /= height
                scales[step:] += np.log(height)
        return values, scales

    def _mapped(self, pasts: Array, forcing: Array | None = None) -> tuple[Array, float]:
        values, scales = self._stepped(pasts, forcing)
        return values[-self._length :][self._kept].reshape(self.size, pasts.shape[1]), float(scales[-1])

    def modes(self, count: int = 1) -> list[Mode]:
        """At least so many of those that grow fastest, if there are any, in order."""
        if not self.size:
            return []
        is_resolvent = self._torus.is_steady and self._torus.shape[0] == 1 and bool(self._inertia.any())
        try:
            multipliers, pasts, scale = self._eigenpairs(
                count, is_resolvent or self.size <= _MOST_DENSE * (1 if count == 1 else 4)
            )
        except (np.linalg.LinAlgError, ArpackError):
            raise ConvergenceError("the growth over one period could not be found. Use simulate.") from None
        found = np.flatnonzero(np.abs(multipliers) > _LOST * np.abs(multipliers).max())
        multipliers = multipliers[found].astype(complex)
        # One implicit Euler step has the multiplier 1/(1 - exponent*step), which can be undone exactly.
        exponents = (
            1 - 1 / multipliers if is_resolvent else np.log(multipliers) + scale + self._taken_out[-1]
        ) / self._torus.time.period
        # Generations that never mix have multipliers of equal size, of which the positive one comes first.
        order = np.argsort(1e-11 * np.abs(exponents.imag) - exponents.real)
        return [Mode(complex(exponents[k]), pasts[:, found[k]]) for k in order[: count + 1]]

    def _eigenpairs(self, count: int, is_dense: bool) -> tuple[Array, Array, float]:
        if is_dense:
            matrix, scale = self._mapped(np.eye(self.size))
            return *np.linalg.eig(matrix), scale
        start, scale = self._mapped(1 + 0.1 * np.random.default_rng(0).random((self.size, 1)))
        if not start.any():
            return np.zeros(1), start, 0.0

        def applied(past: Array) -> Array:
            later, own_scale = self._mapped(past.reshape(-1, 1))
            return later * np.exp(own_scale - scale)

        operator = LinearOperator((self.size, self.size), applied, dtype=self._type)
        return *eigs(
            operator,
            count + (count > 1),
            v0=start[:, 0],
            ncv=min(12 + 3 * count, self.size - 1),
            tol=1e-12,
            maxiter=200,
        ), scale

    def course(self, mode: Mode) -> tuple[Array, Array]:
        """Its shape at each node, by member and place; and the log of its size at the end of each step."""
        past = (mode.past / mode.past[np.abs(mode.past).argmax()]).real[:, None]
        stages = self._torus.derivative.shape[1]
        values, scales = self._stepped(past)
        values = values[self._length :, ..., 0].real
        values *= np.sign(values[-1].sum())
        if self._length > stages:
            # Later rescalings have reached back to earlier steps.
            scales = scales[np.minimum(np.arange(len(scales)) + (self._length - 1) // stages, len(scales) - 1)]
        return values, np.log(np.abs(values[stages - 1 :: stages]).sum(axis=(1, 2)) + 1e-300) + scales + self._taken_out

    def response(self, forcing: Array, sizes: Array) -> Array:
        """The change that repeats, for a forcing by node, member and place. `sizes` are of the state, likewise."""
        units = sizes[np.arange(-self._length, 0) % len(sizes)][self._kept].reshape(-1, 1)
        nothing = np.zeros((len(sizes), 1, 1))

        def gap(past: Array) -> Array:
            past = past.reshape(-1, 1)
            return (1 + _NEUTRAL) * past - self._mapped(units * past, nothing)[0] / units

        past = self._mapped(np.zeros((self.size, 1)), forcing)[0] / units
        if np.abs(past).max(initial=0) > 1e-14:
            operator = LinearOperator((self.size, self.size), gap, dtype=float)
            past = gmres(operator, past, rtol=1e-9, atol=1e-15, restart=min(self.size, 80), maxiter=3)[0]
        return self._stepped(units * past.reshape(-1, 1), forcing)[0][self._length :, ..., 0]

"""Isolated eigenvalues of a wave.

On a finite interval the essential spectrum breaks into a row of false eigenvalues. So candidates from Arnoldi's method
count only if they lie outside it, and if Newton's method confirms them with end conditions that are exact for each
lambda.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import get_blas_funcs

from epifront.arrays import Array
from epifront.local.past import Past
from epifront.waves.solver.ends import AHEAD, Projection
from epifront.waves.solver.setting import NoSolution
from epifront.waves.solver.tails import NonlocalTail
from epifront.waves.stability.essential import Border
from epifront.waves.stability.pencil import Pencil

# How far a candidate's spatial roots must be from the weight, in units of the front's own steepness.
CLEARANCE = 2e-3
_KRYLOV_SIZE = 50
# A candidate need only be near enough for inverse iteration to take over.
_RITZ_RESIDUAL = 0.03
_PAST_NODES = 10
_CONJUGATE_TRANSPOSE = 2
# If less than this share of a new vector is left by Gram-Schmidt, rounding matters and that is done again.
_LITTLE_LEFT = 0.3
# The last step of inverse iteration, whose square is about what is left; and an imaginary part that is only rounding.
SETTLED, ENOUGH_FOR_A_SIGN, _REAL = 1e-9, 1e-6, 1e-7
_MOST_CANDIDATES = 8
# Within so many lengths behind the front, a mode of it has at least this share of its height.
_FRONT_LENGTHS, _LEAST_AT_FRONT = 50, 1e-3
# In units of the front's own rate.
_SHIFTS = (0.03, 0.1 + 0.7j, 0.4 + 2.5j, 0.5, 4.0, 3 + 10j, 30.0)


def isolated_eigenvalues(pencil: Pencil, borders: list[Border], only_growing: bool = False) -> list[complex]:
    return sorted(one_by_one(pencil, borders, only_growing), key=lambda value: -value.real)


def one_by_one(pencil: Pencil, borders: list[Border], only_growing: bool, thorough: bool = True) -> Iterator[complex]:
    """Of a conjugate pair, the upper one. Those far to the left of the essential spectrum's edge decide nothing.

    Unless `thorough`, only the rightmost candidate near each shift is tried.
    """
    rate, found, tried = 1 / pencil.wave.setting.time, list[complex](), list[complex]()
    leftmost = 1e-4 * rate if only_growing else min(-rate, 3 * max((b.rightmost for b in borders), default=0.0))
    for shift in _SHIFTS[: 3 if only_growing else None]:
        pairs = sorted(_ritz_pairs(pencil, complex(shift * rate), leftmost), key=lambda pair: -pair[0].real)
        pairs = [(guess, vector) for guess, vector in pairs if guess.imag > -1e-3 * rate]
        outside = (pair for pair in pairs if is_isolated(pencil, borders, pair[0], -CLEARANCE))
        for guess, vector in islice(outside, _MOST_CANDIDATES if thorough else 1):
            if any(abs(guess - known) < 1e-4 * rate for known in found + tried):
                continue
            tried.append(guess)
            if abs(guess.imag) < _REAL * rate and pencil.has_waits:
                # Real arithmetic is several times quicker.
                guess, vector = complex(guess.real), (vector / vector[np.abs(vector / pencil.units).argmax()]).real
            value = polished(pencil, guess, vector, ENOUGH_FOR_A_SIGN if only_growing else SETTLED)
            if value is not None and is_isolated(pencil, borders, value, 1e-7):
                value = complex(value.real, abs(value.imag) if abs(value.imag) > 1e-7 * rate else 0.0)
                if all(abs(value - known) > 1e-6 * rate for known in found):
                    found.append(value)
                    yield value


def is_isolated(pencil: Pencil, borders: list[Border], growth: complex, slack: float) -> bool:
    """Whether at both ends the weight separates the permitted modes from the others."""
    wave = pencil.wave
    if -growth.real * wave.setting.numerics.longest_memory > 20:
        return False
    # On a lattice, each eigenvalue comes again whenever the wave has moved on by a site.
    if (spacing := wave.setting.numerics.lattice_spacing) and abs(growth.imag) * spacing > np.pi * abs(wave.speed):
        return False
    margin = slack / wave.setting.length
    for border in borders:
        end = pencil.ends[border.end == "behind"]
        if not isinstance(end, Projection) or isinstance(end, NonlocalTail):
            if growth.real < min(border.rightmost, 0) - slack / wave.setting.time:
                return False
            continue
        roots, wanted = end.permitted(wave.speed, growth)[end.far.block_of(border.members[0])]
        offsets = (roots.real - border.weight) * (1 if end.side == AHEAD else -1)
        if (np.where(wanted, offsets, -offsets) < -margin).any():
            return False
    return True


def _ritz_pairs(pencil: Pencil, shift: complex, leftmost: float) -> Iterator[tuple[complex, Array]]:
    """Those to the right of `leftmost`."""
    # Real arithmetic is several times quicker.
    operator, copies = _shifted_inverse(pencil, shift if shift.imag else shift.real)
    basis, hessenberg = _arnoldi(operator, copies * len(pencil.units))
    if not ((shift + 1 / np.linalg.eigvals(hessenberg[:-1])).real > leftmost).any():
        return
    values, vectors = np.linalg.eig(hessenberg[:-1])
    for value, vector in zip(values, vectors.T, strict=True):
        if abs(hessenberg[-1, -1] * vector[-1]) < _RITZ_RESIDUAL * abs(value) and (shift + 1 / value).real > leftmost:
            yield complex(shift + 1 / value), pencil.units * (basis[: len(pencil.units), :-1] @ vector)


def _arnoldi(operator: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """One pass: its basis and its matrix. SciPy's `eigs` gave the same eigenvalues, in a search 8% to 28% slower."""
    vector = operator(operator(np.random.default_rng(0).normal(size=size)))
    basis = np.zeros((size, _KRYLOV_SIZE + 1), dtype=vector.dtype, order="F")
    hessenberg = np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE), dtype=vector.dtype)
    product, norm = get_blas_funcs(("gemv", "nrm2"), (basis,))
    basis[:, 0] = vector / norm(vector)
    for k in range(_KRYLOV_SIZE):
        vector, known = operator(basis[:, k]), basis[:, : k + 1]
        for _ in range(2):
            parts = product(1.0, known, vector, trans=_CONJUGATE_TRANSPOSE)
            vector = product(-1.0, known, parts, 1.0, vector)
            hessenberg[: k + 1, k] += parts
            hessenberg[k + 1, k] = left = norm(vector)
            if left > _LITTLE_LEFT * norm(parts):
                break
        basis[:, k + 1] = vector / left
    return basis, hessenberg


def _shifted_inverse(pencil: Pencil, shift: complex) -> tuple[Callable[[Array], Array], int]:
    """An operator with eigenvalues 1/(lambda - shift), on the disturbance and on its copies at nodes of the past.

    It is real if the shift is.
    """
    solve, size, (mass, *delayed) = pencil.solver(shift), len(pencil.units), pencil.matrices
    if pencil.has_waits:
        # T is taken as linear in lambda, which gives guesses at the eigenvalues near the shift.
        kept = np.asarray if shift.imag else np.real
        return lambda vector: -solve(kept(pencil.slope(shift, pencil.units * vector + 0j))) / pencil.units, 1
    if not pencil.delayed:
        return lambda vector: solve(mass @ (pencil.units * vector)) / pencil.units, 1
    past = Past(max(delay for delay, _ in pencil.delayed), _PAST_NODES)
    integral = np.linalg.inv(past.derivative[1:, 1:])
    reads = [np.exp(-shift * delay) * past.basis(np.array([-delay]))[0, 1:] for delay, _ in pencil.delayed]

    def operator(vector: Array) -> Array:
        copies = vector.reshape(-1, size)
        earlier, right = integral @ copies[1:], mass @ (pencil.units * copies[0])
        for read, matrix in zip(reads, delayed, strict=True):
            right = right - matrix @ (pencil.units * (read @ earlier))
        now = solve(right) / pencil.units
        return np.vstack([now, now + earlier]).ravel()

    return operator, _PAST_NODES + 1


def _belongs_to_the_front(pencil: Pencil, vector: Array) -> bool:
    """Elements far longer than a delay have false modes, which grow along the wake instead of fading."""
    curve, setting = pencil.wave.curve, pencil.wave.setting
    heights = (np.abs(vector[: curve.values.size]).reshape(curve.values.shape) / setting.sizes).max(axis=1)
    return bool(heights[curve.nodes < _FRONT_LENGTHS * setting.length].max() > _LEAST_AT_FRONT * heights.max())


def polished(pencil: Pencil, growth: complex, vector: Array | None = None, within: float = SETTLED) -> complex | None:
    """Nonlinear inverse iteration; None if it does not settle."""
    rate, growth = 1 / pencil.wave.setting.time, complex(growth)
    allowed = 0.3 * max(rate, abs(growth))
    try:
        if vector is None:
            start = pencil.units * np.linspace(1, 2, len(pencil.units))
            vector = pencil.solver(growth + 1e-7 * rate)(pencil.matrices[0] @ start + 0j)
        for iteration in range(10):
            following, probe = pencil.solver(growth)(pencil.slope(growth, vector)), (vector / pencil.units**2).conj()
            step = complex((probe @ vector) / (probe @ following))
            growth, vector = growth - step, following * step
            if abs(step) < within * max(rate, abs(growth)):
                return growth if _belongs_to_the_front(pencil, vector) else None
            if not abs(step) < allowed:
                break
            allowed = 0.7 * abs(step) if iteration else allowed
    except (NoSolution, np.linalg.LinAlgError):
        pass
    return None

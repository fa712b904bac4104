"""The least of lambda(nu)/nu for cooperative blocks, for one set of parameters or for thousands at once.

Their growth rate lambda is a Perron root, and is convex in the decay rate nu. So  nu lambda' - lambda + lambda(0)
rises from zero, and the speed is least where it reaches lambda(0). For plain diffusion its logarithm is linear in that
of nu, which is why the secant method is applied to those.
"""

from typing import NamedTuple

import numpy as np

from epifront.arrays import Array
from epifront.local.characteristic import LinearSystem
from epifront.operators.base import Term
from epifront.operators.delay import Delay

ROUNDING = 100 * float(np.finfo(float).eps)
_MOST_STEPS = 80
# In the logarithm of the decay rate. Further above the first guess, rounding hides whether there is a least speed.
_LONGEST_STEP, _FURTHEST = 2.0, 20.0
_SAFE_EXPONENT = 100.0


class PerronRoots(NamedTuple):
    """For each set: lambda at the decay rate nu, its derivative by that, and its rounding error."""

    decay: Array
    growth: Array
    velocity: Array
    noise: Array


def perron(matrices: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eig(matrices)
    which, each = values.real.argmax(axis=1), np.arange(len(values))
    return values.real[each, which], np.abs(vectors[each, :, which])


def chosen(blocks: LinearSystem, sets: Array) -> LinearSystem:
    """Some of the sets."""
    memory = (Term(Delay(op.span[sets]) if np.ndim(op.span) else op, matrix[sets]) for op, matrix in blocks.memory)
    movement = (Term(op, matrix[sets]) for op, matrix in blocks.movement)
    return LinearSystem(blocks.now[sets], tuple(memory), tuple(movement), blocks.renewed)


def branch(blocks: LinearSystem, decay: Array, growth: Array) -> PerronRoots:
    """By Newton's method from this growth rate, which converges since the Perron root is convex in that too."""
    least = max((operator.least_growth for operator, _ in blocks.memory), default=-np.inf)
    for _ in range(_MOST_STEPS):
        matrices = np.nan_to_num(-blocks.characteristic(growth, decay), posinf=0, neginf=0)
        (root, right), left = perron(matrices), perron(matrices.transpose(0, 2, 1))[1]
        inertia, pull, size = (
            np.einsum("...i,...ij,...j->...", left, matrix, right)
            for matrix in (*blocks.derivatives(growth, decay), np.abs(matrices) + blocks.sizes)
        )
        overlap = np.einsum("si,si->s", left, right)
        step = root * overlap / inertia
        # From the right it overshoots, and must not pass the pole of a delay's transform.
        step = np.maximum(step, 0.9 * (least - growth))
        growth, noise = growth + step, ROUNDING * (size + np.abs(growth) * overlap) / inertia
        if not blocks.delayed or not (np.abs(step) > noise).any():
            return PerronRoots(decay, growth, -pull / inertia, noise)
    return PerronRoots(decay, growth, -pull / inertia, np.where(np.abs(step) > noise, np.nan, noise))


def slowest_edges(blocks: LinearSystem, at_rest: Array, guess: Array) -> PerronRoots:
    """`at_rest` is lambda(0) > 0, and `guess` a decay rate. NaN where the speed falls for ever as the edge steepens."""
    found, active = np.full((4, len(guess)), np.nan), np.arange(len(guess))
    low, high = np.full(len(guess), -np.inf), np.full(len(guess), np.log(blocks.steepest))
    # A kernel's symbol can rise as the exponential of the square of the decay rate.
    place, growth, longest = np.minimum(np.log(guess), high - 0.7), at_rest, 0.4 if blocks.kernels else _LONGEST_STEP
    # A far cut-off makes it rise at decay rates far below the guess, so the search starts where it cannot overflow.
    if extents := [max(d.nodes.places.max(), d.width) for op, _ in blocks.kernels for d in op.displacements]:
        place = np.minimum(place, np.log(_SAFE_EXPONENT / max(extents)))
    earlier = np.full((2, len(guess)), np.nan)
    for _ in range(_MOST_STEPS):
        here = branch(chosen(blocks, active), np.exp(place), growth)
        with np.errstate(all="ignore"):
            excess = np.log(np.maximum(1 + (here.decay * here.velocity - here.growth) / at_rest[active], 1e-3))
            slope = (excess - earlier[1]) / (place - earlier[0])
        step = np.clip(-excess / np.where(slope > 0, slope, 2.0), -_LONGEST_STEP, longest)
        low, high = np.where(excess < 0, place, low), np.where(excess < 0, high, place)
        done = np.abs(np.expm1(excess)) * at_rest[active] <= here.noise
        done |= np.minimum(np.abs(step), high - low) < 1e-14
        found[:, active[done]] = np.array(here)[:, done]
        following = place + step
        outside = ~done & ((following <= low) | (following >= high))
        following[outside] = (low[outside] + high[outside]) / 2
        growth = here.growth + here.velocity * (np.exp(following) - here.decay)
        if blocks.delayed:
            growth = np.maximum(growth, np.minimum(here.growth, 0.0))
        elif blocks.kernels:
            # One step is exact from anywhere, but from a huge guess it would be all rounding.
            growth = at_rest[active]
        going = ~done & (following < np.log(guess[active]) + _FURTHEST)
        if not going.any():
            break
        earlier = np.array([place, excess])[:, going]
        active = active[going]
        place, growth, low, high = (array[going] for array in (following, growth, low, high))
    return PerronRoots(*found)

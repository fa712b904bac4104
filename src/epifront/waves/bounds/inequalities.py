"""Checking a pair: the crossed differential inequalities, the corners, the order, and the limit ahead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epifront.arrays import Array
from epifront.waves.bounds.monotonicity import crossed
from epifront.waves.bounds.pair import LOWER, SIDES, UPPER, Pair

# Relative to the terms of the inequality at that place, so that it holds meaning far down a tail.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Failure:
    """`condition` is "inequality", "corner", "continuity", "order" or "limit". It fails between `start` and `end`.

    `excess` is the greatest amount by which it does, and `worst` is where.
    """

    compartment: str
    side: str
    condition: str
    start: float
    end: float
    worst: float
    excess: float


def failures(pair: Pair, signs: Array, ahead: Array) -> list[Failure]:
    return [*_inequalities(pair, signs), *_corners(pair), *_order(pair, ahead)]


def _stretches(pair: Pair, index: int, side: int, condition: str, excess: Array, noise: Array) -> Iterator[Failure]:
    z, name = pair.places, pair.numerics.model.compartments[index]
    for first, stop in np.flatnonzero(np.diff(np.r_[False, ~(excess <= noise), False])).reshape(-1, 2):
        worst = first + int(np.nan_to_num(excess[first:stop], nan=np.inf).argmax())
        # Far down a tail the excess sinks into rounding, without the condition ever holding clearly.
        start = z[first] if (excess[:first] < -noise[:first]).any() or (first and not noise[0]) else -np.inf
        end = z[stop - 1] if stop < len(z) else np.inf
        yield Failure(name, SIDES[side], condition, float(start), float(end), float(z[worst]), float(excess[worst]))


def _inequalities(pair: Pair, signs: Array) -> Iterator[Failure]:
    """D U'' - c U' + f is at most zero for the upper function and at least zero for the lower."""
    numerics, z = pair.numerics, pair.places
    variables, drift, spread = pair.variables(z), pair.speed * pair(z, 1), numerics.diffusion[:, None] * pair(z, 2)
    for side, index in np.ndindex(2, numerics.size):
        state = crossed(signs[index], variables, side)
        balance = spread[side, index] - drift[side, index] + numerics.rates(state)[index]
        terms = np.abs(spread[side, index]) + np.abs(drift[side, index]) + np.add(*numerics.flows(np.abs(state)))[index]
        yield from _stretches(pair, index, side, "inequality", balance * (1 - 2 * side), _ROUNDING * terms)


def _corners(pair: Pair) -> Iterator[Failure]:
    """Each function is continuous. If its compartment moves, an upper one bends down at a corner and a lower one up."""
    epsilon, names = 1e-9 * pair.length, pair.numerics.model.compartments
    for place in pair.corners.tolist():
        around = place + np.array([-epsilon, epsilon])
        values, slopes = pair(around), pair(around, 1)
        steepness, heights = np.abs(slopes).sum(axis=2), np.abs(values).sum(axis=2)
        for side, index in np.ndindex(2, len(names)):
            gap, kink = abs(np.diff(values[side, index])[0]), np.diff(slopes[side, index])[0] * (1 - 2 * side)
            if gap > 10 * epsilon * steepness[side, index] + 1e-10 * heights[side, index]:
                yield Failure(names[index], SIDES[side], "continuity", place, place, place, float(gap))
            elif pair.numerics.diffusion[index] and kink > 1e-6 * steepness[side, index]:
                yield Failure(names[index], SIDES[side], "corner", place, place, place, float(kink))


def _order(pair: Pair, ahead: Array) -> Iterator[Failure]:
    values, names = pair(pair.places), pair.numerics.model.compartments
    middle = pair(np.linspace(-5, 5, 11) * pair.length)
    for index, name in enumerate(names):
        upper, lower = values[UPPER, index], values[LOWER, index]
        yield from _stretches(pair, index, LOWER, "order", lower - upper, _ROUNDING * np.abs(upper))
        for side in (UPPER, LOWER):
            if (gap := abs(values[side, index, 0] - ahead[index])) > 1e-6 * np.abs(middle[:, index]).max():
                yield Failure(name, SIDES[side], "limit", -np.inf, -np.inf, float(pair.places[0]), float(gap))

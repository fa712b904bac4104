"""Where a given function of time or place switches or changes quickly, so that no step or grid skips it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.model import Model, system_of
from epifront.model.scope import T, X, Y
from epifront.model.switches import conditions

_SAMPLES = 2**17
_MARKS_PER_SWING = 4


class Landmarks(NamedTuple):
    """`switches` are exact. Between two `changes`, no part moves through more than a quarter of its range."""

    switches: Array
    changes: Array
    shortest: float


def equation_parts(model: Model) -> list[sp.Expr]:
    """The rates, and the entries of movement."""
    return [*system_of(model).rates, *(entry.expression for entry in system_of(model).movement)]


def given_parts(model: Model, expression: sp.Expr, coordinate: sp.Symbol) -> Iterator[sp.Expr]:
    """The largest parts that depend on the coordinate but not on any compartment."""
    if not expression.has(coordinate):
        return
    variables = system_of(model).variables
    if not expression.has(*variables):
        yield expression
        return
    args = list(expression.args)
    if expression.is_Mul or expression.is_Add:
        args = [arg for arg in args if arg.has(*variables)] + [
            expression.func(*(a for a in args if not a.has(*variables)))
        ]
    for arg in args:
        yield from given_parts(model, arg, coordinate)


def landmarks(
    model: Model,
    expressions: Sequence[sp.Expr],
    coordinate: sp.Symbol,
    span: tuple[float, float],
    across: Array,
    samples: int = _SAMPLES,
) -> Landmarks:
    """`across` samples the other coordinate, for parts that depend on both. y is zero."""
    other = X if coordinate == T else T
    expressions = [expression.xreplace({Y: sp.S.Zero}) for expression in expressions]
    parts = list(dict.fromkeys(part for e in expressions for part in given_parts(model, e, coordinate)))
    switches, changes, shortest = np.zeros(0), [np.zeros(0)], np.inf
    if not parts:
        return Landmarks(switches, changes[0], shortest)
    near_zero = np.geomspace(1e-9, 1e-2, 4000) * (span[1] - span[0])
    points = np.unique(np.r_[np.linspace(*span, samples + 1), near_zero, -near_zero].clip(*span))

    def sampler(expression: sp.Expr, at: float) -> Callable[[Array], Array]:
        function = ArrayFunction([expression], (system_of(model).parameters, (coordinate, other)))
        return lambda where: function.array(where.shape, np.array(list(model.parameters.values())), (where, at))[0]

    for condition in conditions(expressions):
        if condition.has(coordinate) and not condition.has(*system_of(model).variables):
            for at in across[: 1 if coordinate == X or not condition.has(other) else 0]:
                # Inner switches come first, and the kink of abs(t - 50) is where a narrow window around it shows.
                switches = np.union1d(switches, _sign_changes(sampler(condition, at), np.union1d(points, switches)))
    points = np.union1d(points, (switches[1:] + switches[:-1]) / 2)
    for part in parts:
        for at in across if part.has(other) else across[:1]:
            stride = 1 if not part.has(other) or len(across) == 1 else 4
            marks = _quarter_swings(sampler(part, at), points[::stride], switches)
            shortest = min(shortest, np.diff(marks).min(initial=np.inf))
            changes.append(marks)
    gaps = np.diff(switches)
    shortest = min(shortest, gaps[gaps > 1e-12 * (span[1] - span[0])].min(initial=np.inf) / 4)
    return Landmarks(switches, np.unique(np.concatenate(changes)), float(shortest))


def last_point_off(condition: Callable[[Array], Array], on: Array, off: Array) -> Array:
    """Between each pair of points, on the last axis, the one nearest the switch at which it is still off.

    This is bisection to the last bit, since a condition may itself jump or be flat. SciPy's `find_root` takes over
    ten times as long for that, and needs version 1.15.
    """
    for _ in range(60):
        middle = (on + off) / 2
        above = condition(middle) > 0
        on, off = np.where(above, middle, on), np.where(above, off, middle)
    return off


def _sign_changes(function: Callable[[Array], Array], points: Array) -> Array:
    on = function(points) > 0
    flips = np.flatnonzero(on[1:] != on[:-1])
    return last_point_off(function, points[flips + on[flips + 1]], points[flips + on[flips]])


def _quarter_swings(function: Callable[[Array], Array], points: Array, switches: Array) -> Array:
    values = np.nan_to_num(function(points), posinf=0, neginf=0)
    swing = np.ptp(values)
    if swing <= 1e-12 * np.abs(values).max():
        return np.zeros(0)
    moves = np.abs(np.diff(values))
    moves[np.searchsorted(switches, points[:-1], "left") != np.searchsorted(switches, points[1:], "right")] = 0
    travelled = np.floor(np.r_[0, np.cumsum(moves)] * _MARKS_PER_SWING / swing + 0.99)
    crossed = np.flatnonzero(np.diff(travelled))
    abrupt = crossed[np.diff(travelled)[crossed] > 1]
    return points[np.union1d(crossed + 1, abrupt)]

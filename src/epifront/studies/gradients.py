"""The derivatives of an answer by all the parameters at once, by the adjoint method.

Each answer solves some equations. One solution of their transpose gives the weight of each equation in the answer, and
what is left for a parameter is to evaluate the rates' derivatives by it. Parameters of delays and kernels act in other
ways too, and are not served. A result is NaN, or plainly wrong, where the rates are not smooth: callers check it.
"""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.numerics import Numerics
from epifront.local.dynamics import LocalDynamics
from epifront.local.edges import Edge
from epifront.local.incidence import delayed_outflows
from epifront.waves.solver.collocation import Collocation
from epifront.waves.solver.ends import Projection
from epifront.waves.solver.factors import adjoint_solution
from epifront.waves.solver.newton import bordered, residual, units
from epifront.waves.solver.wave import DiscreteWave

# The rates are exactly linear in so little infection, which makes them a directional derivative.
_TRACE = 1e-100


def _summed(
    numerics: Numerics, expressions: Sequence[sp.Expr], weights: Array, state: Array, sides: Array, *shape: Array
) -> Array:
    """The gradient of a sum of the expressions over some places. Both `weights` and `state` have a column for each."""
    rows, columns, values = numerics.by_parameters(expressions, state, sides, *shape)
    return np.bincount(columns, (weights[rows] * values).sum(axis=1), len(numerics.parameters))


def _by_state(dynamics: LocalDynamics, state: Array, sides: Array, weights: Array, given: dict[int, sp.Expr]) -> Array:
    """The gradient of this sum of the densities of a state at rest, some of which are `given` by expressions."""
    numerics, free = dynamics.numerics, np.flatnonzero((state > 0) & ~dynamics.counters)
    free, jacobian = free[~np.isin(free, list(given))], numerics.undelayed(numerics.jacobian(state, sides))
    matrix, adjoint = np.nan_to_num(jacobian[np.ix_(free, free)] * state[free]), np.zeros(numerics.size)
    if free.size:
        norms = np.abs(matrix).sum(axis=1) + 1e-300
        adjoint[free] = -np.linalg.lstsq((matrix / norms[:, None]).T, (weights * state)[free], rcond=1e-12)[0] / norms
    of_given = (weights + adjoint[free] @ np.nan_to_num(jacobian[free]))[list(given)]
    expressions = [*numerics.system.rates, *given.values()]
    return _summed(numerics, expressions, np.append(adjoint, of_given)[:, None], state[:, None], sides)


def _through_hosts(dynamics: LocalDynamics, weights: Array) -> Array:
    free, given = dynamics.free, dynamics.numerics.system.entries["disease_free"]
    return _by_state(dynamics, free.state, free.linearisation.sides, weights, given)


def _of_mode(dynamics: LocalDynamics, rates: Sequence[sp.Expr], left: Array, variables: Array) -> Array:
    """The gradient of left . J right, with the Jacobian of these rates. `variables` holds a trace of `right`."""
    numerics, sides = dynamics.numerics, dynamics.free.linearisation.sides
    by_hosts = left @ numerics.undelayed(np.nan_to_num(numerics.jacobian(variables, sides, list(rates))))
    own = _summed(numerics, rates, left[:, None], variables[:, None], sides)
    return (own + _through_hosts(dynamics, by_hosts * (dynamics.free.state > 0))) / _TRACE


def of_linear_speed(dynamics: LocalDynamics, edge: Edge, left: Array, right: Array) -> Array:
    """From the null vectors of a real edge, scaled so that they give the change in its growth rate."""
    numerics, state, decay = dynamics.numerics, dynamics.free.state, edge.exponent.real
    symbols = [*np.ones(numerics.size), *(np.real(op.symbol(edge.growth.real, decay)) for op in numerics.memory)]
    trace, sides = _TRACE * right, dynamics.free.linearisation.sides
    reactions = _of_mode(
        dynamics, numerics.system.rates, left, state[numerics.sources] + symbols * trace[numerics.sources]
    )
    shape, by_hosts = [part[:, None] for part in (state + trace, decay * trace, decay**2 * trace)], np.zeros(len(state))
    for row, column, order, value in numerics.transport.gain(shape, sides, derive=True)[1]:
        if order == 0 and state[column] > 0:
            by_hosts[column] += left[row] * np.sum(value)
    movement = _summed(numerics, numerics.transport.gains, left[:, None], shape[0], sides, *shape[1:])
    return (reactions + (movement + _through_hosts(dynamics, by_hosts)) / _TRACE) / decay


def of_reproduction_number(
    dynamics: LocalDynamics, number: float, new: dict[int, sp.Expr], left: Array, right: Array
) -> Array:
    """R0 V - F is singular, and V is F less the Jacobian. The null vectors are scaled so that left . V right = 1."""
    numerics, state = dynamics.numerics, dynamics.free.state + _TRACE * right
    outflows = delayed_outflows(numerics, dynamics.free, new)
    births = [new[index] + outflows[index] if index in new else sp.S.Zero for index in range(numerics.size)]
    of_births, of_all = (_of_mode(dynamics, rates, left, state) for rates in (births, numerics.system.rates))
    return number * of_all - (number - 1) * of_births


def of_wave_speed(wave: DiscreteWave) -> Array:
    """For a leading front whose speed is an unknown. It leaves out how the faint tails change their shape."""
    collocation, dynamics, numerics = Collocation(wave, derive=True), wave.setting.dynamics, wave.setting.numerics
    equations, sizes, last = collocation.equations(), units(wave), np.zeros(len(units(wave)))
    last[-1] = 1.0 if wave.least_speed is None else 2 * np.sqrt(wave.speed - wave.least_speed)
    weights = -adjoint_solution(bordered(wave, equations, residual, central=True), sizes, last)
    inside = weights[: collocation.rates.size].reshape(collocation.rates.shape) * ~wave.setting.absent[:, None]
    gradient = _summed(numerics, numerics.system.rates, inside, collocation.plain_values, collocation.sides)
    gradient += _summed(
        numerics, numerics.transport.gains, inside, collocation.shape[0], collocation.sides, *collocation.shape[1:]
    )
    start = sum(len(part.value) for part in collocation.interior())
    if count := len(wave.pieces.places):
        of_tests = np.zeros((len(numerics.conditions), count))
        of_tests[wave.pieces.triggers, np.arange(count)] = weights[start - count : start]
        at_switches = np.array([variable.value for variable in collocation.switch_terms[1]])
        gradient += _summed(numerics, numerics.conditions, of_tests, at_switches, collocation.switch_sides)
    for end in (wave.ahead, wave.behind):
        conditions = end.conditions(wave.curve, wave.speed)
        if isinstance(end, Projection):
            # To move the state at an end is to move the wave the other way.
            shares = weights[start + conditions.rows] * conditions.weights
            by_state = -np.bincount(conditions.columns % numerics.size, shares, numerics.size)
            is_ahead = end is wave.ahead
            gradient += (
                _through_hosts(dynamics, by_state)
                if is_ahead
                else _by_state(dynamics, end.far.state, end.far.sides, by_state, {})
            )
        start += len(conditions.value)
    return gradient

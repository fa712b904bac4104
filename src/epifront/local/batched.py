"""R0 and the linear speed for thousands of parameter sets at once.

It serves the sets that have the same structure as one reference, and that are plain enough for the answer to be
sure: one possible disease-free state, no jumps, and cooperative infection. The rest are left to the general solvers.
"""

import copy
from functools import cached_property

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.vectorised import STRICT, ArrayFunction
from epifront.local.characteristic import LinearSystem
from epifront.local.dynamics import LocalDynamics
from epifront.local.feeding import feeds
from epifront.local.incidence import nonlinear_terms
from epifront.local.minimal_speed import ROUNDING, branch, chosen, slowest_edges
from epifront.local.next_generation import next_generation, reproduction
from epifront.local.root_finding import Newton
from epifront.model.switches import Jump, Switch, conditions
from epifront.operators.base import Term
from epifront.operators.delay import Delay

_CLEAR = 1e-9


def _degree(expression: sp.Expr, variables: set[sp.Symbol]) -> float:
    """As a polynomial; infinite if it is none."""
    if expression.has(sp.nan, sp.zoo):
        return np.inf
    if expression.is_Symbol or not expression.free_symbols & variables:
        return float(expression in variables)
    degrees = [_degree(arg, variables) for arg in expression.args]
    if expression.is_Add or (isinstance(expression, Switch) and not degrees[0]):
        return max(degrees)
    if expression.is_Mul:
        return sum(degrees)
    whole = expression.is_Pow and expression.exp.is_Integer and expression.exp > 0
    return degrees[0] * int(expression.exp) if whole else np.inf


class Batch:
    """`parameters` has a column for each set. Results hold only where `served` is still true after asking for them."""

    def __init__(self, dynamics: LocalDynamics, parameters: Array) -> None:
        self.dynamics, self.system, self.count = dynamics, dynamics.numerics.system, parameters.shape[1]
        self.numerics = copy.copy(dynamics.numerics)
        self.numerics.parameters = parameters
        plain = not (
            self.numerics.is_nonlocal
            or not self.system.is_autonomous
            or conditions(self.system.rates, Jump)
            or dynamics.free.warnings
        )
        self.served = np.full(self.count, plain and self._logistic is not None)
        if self.served.any():
            self._linearise()

    def _constants(self, expressions: list[sp.Expr]) -> Array:
        function = ArrayFunction(expressions, [self.system.parameters])
        values = function.array((self.count,), self.numerics.parameters, library=STRICT)
        self.served &= np.isfinite(values).all(axis=0)
        return np.where(np.isfinite(values), values, 1.0)

    @cached_property
    def _hosts(self) -> list[int]:
        """The compartments whose disease-free density follows from the equations."""
        return [
            i for i in np.flatnonzero(self.dynamics.free.state).tolist() if i not in self.system.entries["disease_free"]
        ]

    @cached_property
    def _logistic(self) -> Array | None:
        """For each host, whether its rate is linear only per head. None if there could be several positive states."""
        system, model, state = self.system, self.dynamics.numerics.model, self.dynamics.free.state
        named = {s for s, name in zip(system.states, model.compartments, strict=True) if name in model.infected}
        empty = {system.states[i] for i in np.flatnonzero(state == 0)} - named
        hosts = {system.states[i] for i in self._hosts}

        def rate(index: int, absent: set[sp.Symbol]) -> sp.Expr:
            return system.without(system.rates[index], map(system.states.index, absent))

        if any(_degree(rate(system.states.index(s), named), empty | hosts) > 1 for s in empty):
            return None
        if any(rate(system.states.index(s), named | empty) != 0 for s in empty):
            return None
        degrees = np.array([_degree(rate(i, named | empty), hosts) for i in self._hosts])
        vanishes = np.array([rate(i, named | empty | {system.states[i]}) == 0 for i in self._hosts], dtype=bool)
        return vanishes if (degrees <= 1 + vanishes).all() else None

    def _disease_free(self) -> Array:
        numerics, hosts, given = self.numerics, self._hosts, self.system.entries["disease_free"]
        state = np.repeat(self.dynamics.free.state[:, None], self.count, axis=1)
        state[list(given)] = self._constants(list(given.values()))
        reference = self.dynamics.free.state[hosts]

        def equations(shares: Array, sets: Array) -> tuple[Array, Array]:
            """Per head where hosts are logistic, so that they are linear."""
            some, trial = copy.copy(numerics), state[:, sets]
            some.parameters, trial[hosts] = numerics.parameters[:, sets], (reference * shares).T
            rates, jacobian = some.rates(trial)[hosts].T, some.undelayed(some.jacobian(trial))[np.ix_(hosts, hosts)]
            with np.errstate(all="ignore"):
                per_head = np.eye(len(hosts)) * (self._logistic * rates / trial[hosts].T)[:, None]
                matrices = (np.moveaxis(jacobian, -1, 0) - per_head) * reference
                sizes = np.abs(matrices).sum(axis=2)
                return rates / sizes, matrices / sizes[..., None]

        if hosts:
            shares, found = Newton(1e-12, 1e-9, most_steps=4).roots(equations, np.ones((self.count, len(hosts))))
            self.served &= found
            state[hosts] = (reference * np.where(self.served[:, None], shares, 1.0)).T
        gain, loss = (flow[~self.dynamics.counters] for flow in numerics.flows(state))
        self.served &= (np.abs(gain - loss) <= 1e-12 * (gain + loss)).all(axis=0)
        self.served &= (np.sign(state) == np.sign(self.dynamics.free.state)[:, None]).all(axis=0)
        return state

    def _tame(self, matrices: Array) -> Array:
        """So that a set which is not served cannot stop the linear algebra for the others."""
        return np.where(self.served[:, None, None], matrices, np.eye(matrices.shape[-1]))

    def _linearise(self) -> None:
        numerics, system, free, reference = self.numerics, self.system, self.dynamics.free, self.dynamics.numerics
        self._constants([constant for constants in system.rate_constants for constant in constants])
        self.state = self._disease_free()
        self.inside = np.where(self.state == 0, np.where(free.infected, 1e-60, 1e-30)[:, None], self.state)
        self.sides = numerics.sides(self.inside)
        self.jacobian = numerics.jacobian(self.state, self.sides)
        pattern = reference.jacobian(free.state, free.linearisation.sides) != 0
        self.served &= (np.isfinite(self.jacobian) & ((self.jacobian != 0) == pattern[..., None])).all(axis=(0, 1))
        self.linear = self._linear_system()
        hosts = self.linear.part(np.flatnonzero(~free.infected))
        self.served &= not hosts.memory
        if len(hosts):
            roots = np.linalg.eigvals(self._tame(hosts.now))
            self.served &= roots.real.max(axis=1) <= ROUNDING * np.abs(roots).max(axis=1)

    def _linear_system(self) -> LinearSystem:
        size, sources = self.numerics.size, self.numerics.sources
        rows = np.moveaxis(np.where(self.served, self.jacobian, 0.0), -1, 0)
        delays = self._constants([lag.delay for lag in self.system.lags])
        self.served &= (delays >= 0).all(axis=0)
        memory = (
            Term(Delay(delay), rows[..., [lag]] * (np.arange(size) == sources[lag]))
            for lag, delay in enumerate(delays, start=size)
        )
        movement = self.numerics.transport.terms(self.state)
        # Cross diffusion can be ill-posed, which the general solvers look into.
        self.served &= not any(entry.table == "cross_diffusion" for entry in self.system.movement)
        for operator, matrices in movement:
            if not self.system.only_diffuses:
                # So can a negative rate, or hosts that carry one another.
                hosts = ~self.dynamics.free.infected
                self.served &= ~(matrices * np.outer(hosts, hosts) * (1 - np.eye(size))).any(axis=(1, 2))
                self.served &= operator.order != 2 or (matrices >= 0).all(axis=(1, 2))
            signs = np.sign(self.dynamics.free.linearisation.system.of_order(operator.order))
            self.served &= ((np.sign(matrices) == signs) & np.isfinite(matrices)).all(axis=(1, 2))
        return LinearSystem(rows[..., :size], tuple(memory), movement)

    def reproduction_numbers(self) -> tuple[Array, Array]:
        numerics, infected = self.numerics, np.flatnonzero(self.dynamics.free.infected)
        own = reproduction(self.dynamics.numerics, self.dynamics.free)
        if all(term == 0 for term in own.new_infections.values()):
            self.served &= not nonlinear_terms(self.system, infected.tolist())
            return np.full(self.count, np.nan), np.full(self.count, np.nan)
        if not self.system.entries["new_infections"]:
            terms = nonlinear_terms(self.system, infected.tolist())
            gains = np.array([term in sp.Add.make_args(own.new_infections[i]) for i, term in terms])
            values = numerics.evaluate([term for _, term in terms], np.where(self.state == 0, 1e-30, self.state))
            self.served &= ((values > 0) == gains[:, None]).all(axis=0)
        births = numerics.undelayed(numerics.jacobian(self.state, self.sides, list(own.new_infections.values())))
        births = np.moveaxis(births[:, infected], -1, 0)
        self.served &= (births >= 0).all(axis=(1, 2)) & np.isfinite(births).all(axis=(1, 2))
        infection = self.linear.part(infected)
        removal = births - infection.matrix(0.0, 0.0)
        # Only where nothing holds infection back is R0 sure to agree with the growth rate.
        self.served &= infection.cooperative & LinearSystem(-removal).cooperative
        found = next_generation(self._tame(births), self._tame(removal))
        self.served &= found.is_positive | ~found.declines
        return np.where(found.declines, found.radius, np.nan), np.where(found.declines, found.error, np.nan)

    def linear_speeds(self) -> tuple[Array, Array]:
        """NaN where a small introduction does not grow."""
        free = self.dynamics.free
        indices, infection = free.linearisation.moving(free.infected)
        self.served &= not any(
            matrix[:, free.infected][..., ~free.infected].any() for _, matrix in self.linear.movement
        )
        speeds, errors = np.full((2, self.count), np.nan)
        blocks = [indices[members] for members, _ in infection.blocks]
        fed = {feed.target for feed in feeds(self.dynamics.numerics, free.state, free.linearisation, blocks)}
        for label, members in enumerate(blocks):
            speed, error = self._block_speeds(members)
            if label in fed:
                # If it grows, it may be dragged faster than this.
                self.served &= np.isnan(speed)
            errors = np.where(speeds >= np.nan_to_num(speed, nan=-np.inf), errors, error)
            speeds = np.fmax(speeds, speed)
        return speeds, errors

    def _block_speeds(self, members: Array) -> tuple[Array, Array]:
        speeds, errors = np.full((2, self.count), np.nan)
        block = self.linear.part(members)
        self.served &= block.cooperative
        sets = np.flatnonzero(self.served)
        uniform = branch(chosen(block, sets), *np.zeros((2, len(sets))))
        self.served[sets] &= np.abs(uniform.growth) > uniform.noise / ROUNDING * _CLEAR
        grows = self.served[sets] & (uniform.growth > 0)
        sets, rates = sets[grows], uniform.growth[grows]
        if not block.movement:
            speeds[sets] = errors[sets] = 0.0
            return speeds, errors
        reaches = [op.reach(matrix[sets], 1 / rates[:, None, None]) for op, matrix in block.movement]
        edges = slowest_edges(chosen(block, sets), rates, 1 / np.max(reaches, axis=(0, 2, 3)))
        speeds[sets], errors[sets] = edges.growth / edges.decay, 2 * edges.noise / edges.decay
        self.served[sets] &= np.isfinite(errors[sets])
        return speeds, errors

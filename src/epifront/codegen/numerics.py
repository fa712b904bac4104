"""A model's rates and exact Jacobians as functions of arrays."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.densities import density_of
from epifront.codegen.flows import FLOWS, GainAndLoss, flow
from epifront.codegen.transport import Transport, TransportCode
from epifront.codegen.vectorised import STRICT, ArrayFunction, Library, stacked
from epifront.model.model import Model, bearing_of, origin_of, system_of, value_in
from epifront.model.scope import T, X, Y
from epifront.model.switches import Switch, conditions, rewrite_switches
from epifront.model.system import ModelEntry, System, derivatives
from epifront.operators.base import Memory, Term
from epifront.operators.delay import Delay
from epifront.operators.distributed_delay import DistributedDelay
from epifront.operators.kernel import Kernel
from epifront.operators.nested import Nested

Place = float | Array
_SAMPLES = 200
_FORCED = sp.Function("forced")


def _sine(degrees: float) -> float:
    """Exact at right angles, so that a wind across the bearing has no part along it."""
    half_turns = round(degrees / 180)
    return (-1) ** half_turns * math.sin(math.radians(degrees - 180 * half_turns)) + 0.0


class _Functions:
    """Generated once for a system, whatever its parameters' values."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.conditions = conditions(
            [*system.rates, *system.entries["new_infections"].values(), *(e.expression for e in system.movement)]
        )
        self.sides = {condition: sp.Symbol(f"side{k}") for k, condition in enumerate(self.conditions)}
        self.generate, self.differentiate = lru_cache(64)(self._generate), lru_cache(64)(self._differentiate)
        self.by_parameters = lru_cache(16)(self._by_parameters)
        self.rates, self.switches = self.generate(*system.rates), self.generate(*self.conditions)

    def _generate(self, *expressions: sp.Expr, quickly: bool = False) -> ArrayFunction:
        def forcible(switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
            # One that holds a convolution is not among the conditions, and follows the state.
            if switch.args[0] not in self.sides:
                return Switch(condition, above, below)
            return Switch(_FORCED(self.sides[switch.args[0]], condition), above, below)

        system, sides = self.system, list(self.sides.values())
        variables = (*system.variables, *(convolution.symbol for convolution in system.convolutions))
        groups = (
            variables,
            system.parameters,
            (T, X, Y, *system.direction),
            sides,
            system.drops,
            system.curvatures,
        )
        return ArrayFunction([rewrite_switches(expression, forcible) for expression in expressions], groups, quickly)

    def _differentiate(self, *expressions: sp.Expr) -> tuple[Array, ArrayFunction]:
        entries = derivatives(expressions, [*self.system.variables, *(c.symbol for c in self.system.convolutions)])
        return np.array(list(entries), dtype=int).reshape(-1, 2).T, self._generate(*entries.values(), quickly=True)

    def _by_parameters(self, *expressions: sp.Expr) -> tuple[Array, ArrayFunction]:
        entries = derivatives(expressions, self.system.parameters)
        return np.array(list(entries), dtype=int).reshape(-1, 2).T, self._generate(*entries.values(), quickly=True)

    @cached_property
    def exact_rates(self) -> ArrayFunction:
        return self._generate(*self.system.exact_rates)

    @cached_property
    def jacobian(self) -> tuple[Array, ArrayFunction]:
        return self.differentiate(*self.system.rates)

    @cached_property
    def transport(self) -> TransportCode:
        return TransportCode(self.system, partial(self._generate, quickly=True))

    @cached_property
    def switch_gradients(self) -> tuple[Array, ArrayFunction]:
        return self.differentiate(*self.conditions)


_functions = lru_cache(maxsize=64)(_Functions)


class Numerics:
    """States have one row per compartment, or one per compartment and then one per delayed term.

    With further rows, one for each convolution, the rates are exact; without, they are right only near uniform states.
    With the shorter form the past equals the present. `sides` holds +1 or -1 for each switch that is
    forced onto one smooth piece, and 0 for one that follows the state.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.size = len(model.compartments)
        self.parameters = np.array(list(model.parameters.values()))
        self.fixed_delays = np.array([value_in(model, lag.delay) for lag in self.system.lags])
        self.inertia = np.array([float(index not in self.system.instant) for index in range(self.size)])
        self.named_infected = np.array([name in model.infected for name in model.compartments])
        self.sources = np.array([*range(self.size), *(lag.compartment for lag in self.system.lags)])
        self.direction = _sine(bearing_of(model)), _sine(90 - bearing_of(model))
        self._functions = _functions(self.system)
        self.conditions = self._functions.conditions

    @cached_property
    def memory(self) -> list[Memory]:
        """The operator of each lag."""
        found: list[Memory] = []
        for lag, delay in zip(self.system.lags, self.fixed_delays.tolist(), strict=True):
            parts = [
                *([Delay(delay)] if delay or not lag.through else []),
                *(self.distributions[k] for k in lag.through),
            ]
            found.append(parts[0] if len(parts) == 1 else Nested(tuple(parts)))
        return found

    @cached_property
    def direct_memory(self) -> list[Memory]:
        """How each lag is read along a wave. Its kernels and distributed delays are left to the convolutions."""
        return [Delay(delay) for delay in self.fixed_delays.tolist()]

    @cached_property
    def distributions(self) -> list[Kernel | DistributedDelay]:
        found: list[Kernel | DistributedDelay] = []
        values = dict(zip(self.system.parameters, self.model.parameters.values(), strict=True))
        for entry in self.system.distributions:
            with origin_of(self.model).reading(entry.table, entry.name, ""):
                found.append(
                    (DistributedDelay if entry.is_delay else Kernel)(density_of(entry, values, self.direction))
                )
        return found

    @cached_property
    def is_nonlocal(self) -> bool:
        """Whether it has kernels, distributed delays or renewals."""
        return bool(self.system.convolutions or self.system.instant)

    @property
    def is_classical(self) -> bool:
        """Whether constant diffusion is all that moves it, and so is what sets the width of a front."""
        return self.system.only_diffuses and not self.is_nonlocal

    @cached_property
    def lattice_spacing(self) -> float | None:
        """If all movement is by hops between sites."""
        kernels = [density for operator in self.memory for density in operator.displacements]
        if not kernels or self.diffuses.any() or any(density.panels.lows.size for density in kernels):
            return None
        hops = np.abs(np.concatenate([density.atoms.places for density in kernels]))
        return float(hops.min()) if np.allclose(hops / hops.min(), np.round(hops / hops.min()), rtol=1e-9) else None

    def require_local(self, purpose: str, remedy: str) -> None:
        """For a method that takes none of those. It refuses them by name."""
        if self.is_nonlocal:
            used = [self.system.distributions[convolution.distribution][:2] for convolution in self.system.convolutions]
            table, name = used[0] if used else ("definitions", self.model.compartments[-1])
            message = f"{purpose} only for local rates and fixed delays, and cannot take this entry. {remedy}"
            raise origin_of(self.model).error(table, name, message)

    @property
    def delays(self) -> Array:
        self.require_local("this is computed", "Leave it out.")
        return self.fixed_delays

    @cached_property
    def longest_memory(self) -> float:
        return max((operator.span for operator in self.memory), default=0.0)

    @property
    def has_waits(self) -> bool:
        """Whether it has convolutions, and looks back in time."""
        return bool(self.system.convolutions and self.longest_memory)

    @property
    def transport(self) -> Transport:
        return Transport(self._functions.transport, self._groups)

    @cached_property
    def _sampled_movement(self) -> tuple[Term, ...]:
        """At densities, times and places of every size, to see what these parameters leave of it."""
        random, count = np.random.default_rng(0), 1 if self.system.only_diffuses else _SAMPLES
        states = np.exp(random.uniform(-1, 1, (self.size, count)) * np.linspace(1, 25, count))
        t, x, y = random.choice([-1, 1], (3, count)) * np.exp(random.uniform(-6, 9, (3, count)))
        transport = Transport(self._functions.transport, partial(self._groups, t=np.abs(t), x=x, y=y))
        return tuple(Term(op, (np.nan_to_num(matrix) != 0).any(axis=0)) for op, matrix in transport.terms(states))

    @cached_property
    def diffuses(self) -> Array:
        """The compartments whose equation is of second order in space."""
        own = [matrix.diagonal() for operator, matrix in self._sampled_movement if operator.order == 2]
        return np.any([np.zeros(self.size), *own], axis=0)

    @cached_property
    def has_flux(self) -> Array:
        """The compartments that diffuse or drift along the bearing."""
        return np.any([np.zeros(self.size), *(matrix.any(axis=1) for _, matrix in self._sampled_movement)], axis=0)

    @cached_property
    def moves(self) -> Array:
        """Along the bearing."""
        aside = [lag.symbol for lag, op in zip(self.system.lags, self.memory, strict=True) if op.displacements]
        jumps = [rate.has(*aside) for rate in self.system.rates] if aside else np.zeros(self.size)
        return np.any([jumps, *(matrix.any(axis=1) for _, matrix in self._sampled_movement)], axis=0)

    @cached_property
    def is_even(self) -> bool:
        """Whether every operator treats the bearing and its opposite alike."""
        used = [operator for operator, matrix in self._sampled_movement if matrix.any()]
        return all(operator.even for operator in (*used, *self.memory))

    @cached_property
    def other_movement(self) -> ModelEntry | None:
        """The first entry that is more than diffusion at a constant rate."""
        for entry in self.system.movement:
            is_constant = self.system.is_constant(entry.expression)
            if not is_constant or (entry.table != "diffusion" and value_in(self.model, entry.expression)):
                return entry
        return None

    def constant_diffusion(self, purpose: str, remedy: str) -> Array:
        """The rates, for a method that can take no other movement. It refuses any other by name."""
        if entry := self.other_movement:
            message = f"{purpose} only for diffusion at constant rates, and cannot take this entry. {remedy}"
            raise origin_of(self.model).error(entry.table, entry.key, message)
        return self.transport.of_order(2, np.zeros(self.size)).diagonal().copy()

    @cached_property
    def diffusion(self) -> Array:
        return self.constant_diffusion("this is computed", "Leave it out.")

    def __reduce__(self) -> tuple[type, tuple[Model], dict[str, Array]]:
        """Generated code cannot be pickled, but follows from the model."""
        return Numerics, (self.model,), {"parameters": self.parameters}

    def _groups(self, state: Array, sides: Array | None, t: Place = 0.0, x: Place = 0.0, y: Place = 0.0) -> tuple:
        variables = state if len(state) >= len(self.sources) else state[self.sources]
        return (
            variables,
            self.parameters,
            (t, x, y, *self.direction),
            np.zeros(len(self.conditions)) if sides is None else sides,
        )

    def rates(self, state: Array, sides: Array | None = None, **place: Place) -> Array:
        """`place` may give t, x and y, which are otherwise zero."""
        rates = self._functions.exact_rates if len(state) > len(self.sources) else self._functions.rates
        return rates.array(state.shape[1:], *self._groups(state, sides, **place))

    def switches(self, state: Array, sides: Array | None = None, **place: Place) -> Array:
        """The value of each switch's condition; the switch is on where that is positive."""
        return self._functions.switches.array(state.shape[1:], *self._groups(state, sides, **place))

    def sides(self, state: Array) -> Array:
        return np.where(self.switches(state) > 0, 1.0, -1.0)

    def flows(self, state: Array, sides: Array | None = None, library: Library = FLOWS) -> tuple[Array, Array]:
        """Gains and losses, both non-negative, whose difference is the rate at a non-negative state."""
        variables, *rest = self._groups(state, sides)
        rates = [
            flow(rate) for rate in self._functions.rates.values(library, [GainAndLoss(v) for v in variables], *rest)
        ]
        return stacked([r.gain for r in rates], state.shape[1:]), stacked([r.loss for r in rates], state.shape[1:])

    def jacobian(self, state: Array, sides: Array | None = None, of: list[sp.Expr] | None = None) -> Array:
        """Derivatives of the rates, or `of` other expressions, by each compartment and each delayed term."""
        of = list(self.system.exact_rates) if of is None and len(state) > len(self.sources) else of
        entries = self._functions.jacobian if of is None else self._functions.differentiate(*of)
        return self._matrix(entries, self.size if of is None else len(of), state, sides)

    def by_parameters(
        self, expressions: Sequence[sp.Expr], state: Array, sides: Array | None, *drops_and_curvatures: Array
    ) -> tuple[Array, Array, Array]:
        """The derivatives that are not zero: of which expression, by which parameter, and their values."""
        (rows, columns), function = self._functions.by_parameters(*expressions)
        return rows, columns, function.array(state.shape[1:], *self._groups(state, sides), *drops_and_curvatures)

    def switch_gradients(self, state: Array, sides: Array | None = None) -> Array:
        return self._matrix(self._functions.switch_gradients, len(self.conditions), state, sides)

    def _matrix(self, entries: tuple[Array, ArrayFunction], height: int, state: Array, sides: Array | None) -> Array:
        (rows, columns), function = entries
        matrix = np.zeros((height, max(len(self.sources), len(state)), *state.shape[1:]))
        matrix[rows, columns] = function.array(state.shape[1:], *self._groups(state, sides), library=STRICT)
        return matrix

    def evaluate(self, expressions: list[sp.Expr], state: Array, sides: Array | None = None) -> Array:
        return self._functions.generate(*expressions).array(state.shape[1:], *self._groups(state, sides))

    def undelayed(self, jacobian: Array) -> Array:
        """The Jacobian for changes so slow that the past equals the present."""
        total = jacobian[:, : self.size].copy()
        # Slopes of opposite sign can both be infinite.
        with np.errstate(invalid="ignore"):
            for column in range(self.size, len(self.sources)):
                total[:, self.sources[column]] += jacobian[:, column]
        return total

    def on_piece(self, expression: sp.Expr, sides: Array) -> sp.Expr:
        """The smooth expression that holds where every switch is on the given side."""
        on = dict(zip(self.conditions, sides > 0, strict=True))
        return rewrite_switches(expression, lambda switch, _, above, below: above if on[switch.args[0]] else below)

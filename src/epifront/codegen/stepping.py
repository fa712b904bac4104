"""A model's rates in the form that time steps need, on a line and in the plane alike."""

from collections.abc import Sequence

import sympy as sp

from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump, Switch, conditions, rewrite_switches
from epifront.model.system import System

T_PIECE = sp.Symbol("t_piece")
_RAMP_SLOPE = sp.Function("ramp_slope")


class ramp(sp.Function):
    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return _RAMP_SLOPE(*self.args) * self.args[0].diff(symbol)


class blend(sp.Function):
    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        share, above, below = self.args
        derivatives = above.diff(symbol), below.diff(symbol)
        within = derivatives[0] if derivatives[0] == derivatives[1] else blend(share, *derivatives)
        if not share.has(symbol):
            return within
        return within + Switch(_RAMP_SLOPE(*share.args), (above - below) * share.diff(symbol), 0)


def distinct_delays(system: System) -> list[sp.Expr]:
    return list(dict.fromkeys(lag.delay for lag in system.lags))


def read_values(system: System) -> tuple[sp.Symbol, ...]:
    """The compartments, their delayed values and the convolutions."""
    return (*system.variables, *(convolution.symbol for convolution in system.convolutions))


def exact_parts(system: System) -> list[sp.Expr]:
    """The rates, and the arguments of the convolutions."""
    return [*system.exact_rates, *(convolution.argument for convolution in system.convolutions)]


def spread_jumps(system: System, averaged: bool) -> list[sp.Expr]:
    """The conditions of the jumps to spread over a cell. Where cells are `averaged`, one that stays put needs none."""
    found = [g for g in conditions(exact_parts(system), Jump) if g.has(X, Y, *read_values(system))]
    return [g for g in found if g.has(T, *system.variables)] if averaged else found


def for_stepping(system: System, rate: sp.Expr, jumps: Sequence[sp.Expr]) -> sp.Expr:
    """Jump k is spread over `width<k>`, switches in time alone are read at `t_piece`, and delay g is `delay<g>`."""

    def soften(switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        if isinstance(switch, Jump) and switch.args[0] in jumps:
            return blend(ramp(condition, sp.Symbol(f"width{jumps.index(switch.args[0])}")), above, below)
        in_time_alone = not condition.has(X, Y, *read_values(system))
        return Switch(condition.xreplace({T: T_PIECE}) if in_time_alone else condition, above, below)

    # A stage may dip below zero, where a root or a logarithm has no value.
    clipped = {variable: Switch(-variable, 0, variable) for variable in read_values(system)}
    rate = rewrite_switches(rate, soften)
    fragile = rate.atoms(sp.log) | {power for power in rate.atoms(sp.Pow) if not power.exp.is_Integer}
    rate = rate.xreplace({part: part.xreplace(clipped) for part in fragile})
    # A delay of zero is the present, which the Jacobian must then include.
    delays = {delay: sp.Symbol(f"delay{g}") for g, delay in enumerate(distinct_delays(system))}
    return rate.xreplace(
        {lag.symbol: Switch(delays[lag.delay], lag.symbol, system.states[lag.compartment]) for lag in system.lags}
    )


def with_extinction(system: System, rates: list[sp.Expr], dying: Sequence[int]) -> list[sp.Expr]:
    """Where their sum is below `threshold`, the `dying` compartments cannot grow, and fade at the rate `fading`."""
    threshold, fading = sp.symbols("threshold fading")
    alive = ramp(sp.Add(*(system.states[index] for index in dying)) - threshold, threshold / 2)
    return [
        blend(alive, rate, Switch(rate, 0, rate) - fading * system.states[index]) if index in dying else rate
        for index, rate in enumerate(rates)
    ]


def renewed(system: System, index: int, value: sp.Expr, dying: Sequence[int]) -> sp.Expr:
    """A renewal that is among the `dying` is zero where it and the dying compartments stay below the threshold."""
    if index not in dying:
        return value
    threshold, others = sp.Symbol("threshold"), (system.states[k] for k in dying if k not in system.instant)
    return value * ramp(value + sp.Add(*others) - threshold, threshold / 2)

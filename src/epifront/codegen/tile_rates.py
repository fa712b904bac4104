"""A model's rates for the plane, with what depends on place alone taken out as fields."""

from collections.abc import Sequence

import sympy as sp

from epifront.codegen.place_fields import PlaceFields
from epifront.codegen.stepping import blend, for_stepping, spread_jumps, with_extinction
from epifront.model.scope import X, Y
from epifront.model.switches import Jump, Switch, rewrite_switches
from epifront.model.system import System

SPACINGS = sp.symbols("hx hy")


class TileRates:
    """`varying` are the parameters that change from place to place, and `dying` the compartments that may go extinct.

    `fields[k]` is the meaning of the symbol `field<k>` in `rates` and `widths`. A field is averaged over each cell,
    so a jump in place alone needs no spreading. `widths[k]` is the change of `jumps[k]` across a cell, in terms of
    the differences `dx<i>` and `dy<i>` of each compartment.
    """

    def __init__(self, system: System, varying: Sequence[sp.Symbol], dying: Sequence[int]) -> None:
        self.system, self._fields = system, PlaceFields({X, Y, *varying}, system.parameters)
        self.jumps = spread_jumps(system, averaged=True)
        rates = [
            self._fields.taken_out(rewrite_switches(for_stepping(system, rate, self.jumps), self._shared))
            for rate in system.rates
        ]
        self.rates = with_extinction(system, rates, dying)
        self.widths = [self._fields.taken_out(self._across_a_cell(jump)) for jump in self.jumps]
        self.fields = list(self._fields.symbols)

    def _shared(self, switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        """A cell that a fixed border runs through has its share of both sides."""
        if self._fields.is_fixed(condition):
            return (
                blend(Jump(condition, 1, 0), above, below)
                if not self._fields.is_fixed(switch)
                else Jump(condition, above, below)
            )
        return Switch(condition, above, below)

    def _across_a_cell(self, condition: sp.Expr) -> sp.Expr:
        """A delayed term is taken to be as steep as its compartment is now."""
        sources = [*range(len(self.system.states)), *(lag.compartment for lag in self.system.lags)]
        changes = []
        for axis, spacing in zip((X, Y), SPACINGS, strict=True):
            parts = zip(self.system.variables, sources, strict=True)
            change = sp.Add(*(condition.diff(variable) * sp.Symbol(f"d{axis}{i}") for variable, i in parts))
            changes.append(change + condition.diff(axis) * spacing)
        return sp.sqrt(changes[0] ** 2 + changes[1] ** 2)

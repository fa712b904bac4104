"""The formulas of one generation, on a grid. A cell that a jump runs through gets its share of each side."""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen.cancellation import LIBRARY, without_cancellation
from epifront.codegen.stepping import read_values, spread_jumps
from epifront.codegen.vectorised import ArrayFunction
from epifront.model.scope import T, X, Y
from epifront.model.switches import Jump, Switch, conditions, rewrite_switches
from epifront.model.system import System
from epifront.simulation.grid import Grid
from epifront.simulation.jumps import change_across_cells

# Each doubles the length of a formula. Any further ones are read at the nodes.
_MOST_JUMPS = 6


def share_above(condition: Array, grid: Grid, widest: float) -> Array:
    """Of a hat over each cell and its neighbours. Hats add up to 1, so a jump keeps its place between the nodes."""
    widths = np.minimum(change_across_cells(condition[None], grid)[0], widest)
    spread = np.abs(condition) < widths
    shares, offsets = (condition > 0).astype(float), condition[spread] / widths[spread]
    shares[spread] = 0.5 + offsets * (1 - np.abs(offsets) / 2)
    return shares


def _blended(expression: sp.Expr, shares: dict[sp.Expr, sp.Symbol], spare: int = _MOST_JUMPS) -> sp.Expr:
    """The mean of the whole formula over the two sides of each jump, the outermost first."""
    present = [condition for condition in conditions([expression], Jump) if condition in shares]
    if not (present and spare):
        return expression

    def on_side(is_above: bool) -> sp.Expr:
        def held(switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
            if switch.args[0] == present[-1]:
                return above if is_above else below
            return switch.func(condition, above, below)

        return _blended(rewrite_switches(expression, held), shares, spare - 1)

    share, above, below = shares[present[-1]], on_side(True), on_side(False)
    return Switch(share, Switch(1 - share, share * above + (1 - share) * below, above), below)


class Formula:
    """Of the densities, their past values and the convolutions; of the parameters; and of t, x and y."""

    def __init__(self, system: System, expressions: tuple[sp.Expr, ...]) -> None:
        jumps = spread_jumps(system, averaged=False)
        shares = sp.symbols(f"share:{len(jumps)}")

        groups = read_values(system), system.parameters, (T, X, Y)
        rewritten = [_blended(expression, dict(zip(jumps, shares, strict=True))) for expression in expressions]
        self._function = ArrayFunction([without_cancellation(e, groups[0]) for e in rewritten], (*groups, shares))
        self._conditions = {
            k: ArrayFunction([jump], groups) for k, jump in enumerate(jumps) if any(e.has(shares[k]) for e in rewritten)
        }

    def on(self, grid: Grid, groups: tuple[Any, ...], widest: Array) -> Array:
        """No jump is spread over more than `widest` of its condition."""
        shares = {
            k: share_above(condition.array(grid.shape, *groups)[0], grid, widest[k])
            for k, condition in self._conditions.items()
        }
        return self._function.array(grid.shape, *groups, shares, library=LIBRARY)


formula = lru_cache(maxsize=256)(Formula)

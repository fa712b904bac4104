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
from epifront.model.switches import Jump, Switch, rewrite_switches
from epifront.model.system import System
from epifront.simulation.grid import Grid
from epifront.simulation.jumps import change_across_cells


def share_above(condition: Array, grid: Grid, widest: float) -> Array:
    """Of a hat over each cell and its neighbours. Hats add up to 1, so a jump keeps its place between the nodes."""
    widths = np.minimum(change_across_cells(condition[None], grid)[0], widest)
    spread = np.abs(condition) < widths
    shares, offsets = (condition > 0).astype(float), condition[spread] / widths[spread]
    shares[spread] = 0.5 + offsets * (1 - np.abs(offsets) / 2)
    return shares


class Formula:
    """Of the densities, their past values and the convolutions; of the parameters; and of t, x and y."""

    def __init__(self, system: System, expressions: tuple[sp.Expr, ...]) -> None:
        jumps = spread_jumps(system, averaged=False)
        shares = sp.symbols(f"share:{len(jumps)}")

        def blended(switch: Switch, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
            if not (isinstance(switch, Jump) and switch.args[0] in jumps):
                return Switch(condition, above, below)
            share = shares[jumps.index(switch.args[0])]
            return Switch(share, Switch(1 - share, below + share * (above - below), above), below)

        groups = read_values(system), system.parameters, (T, X, Y)
        rewritten = [rewrite_switches(expression, blended) for expression in expressions]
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

"""Loops that evaluate a model's reactions and their derivatives at every node of a grid.

They depend only on the structure of the equations: parameter values are arguments.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from graphlib import TopologicalSorter

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen import tape_loops as op
from epifront.codegen.stepping import distinct_delays, for_stepping, renewed, spread_jumps, with_extinction
from epifront.codegen.tape import Instruction, Tape
from epifront.model.scope import T
from epifront.model.system import System, derivatives


class LineLoops:
    """Each loop takes `(t, t_piece, places, u, past, past_rates, delays, p, fields, widths, out)`.

    `past[g, node, r]` is compartment `remembered[r]` at the time `delays[g]` ago. Switches in time alone are
    read at `t_piece`, which lies inside the step. Each of `jumps` is spread over `widths[node, jump]`.
    `p` ends with the two numbers of extinction, and the parameters that are `varying` are in `fields[node]`.
    For the cells of a `plane`, y follows them there, and each convolution is in one of the further `columns`.

    `rates` gives the reactions. After `jacobian`, that matrix is `out[node, entries]`.
    `parts` has a loop for each convolution's argument and each renewal's value, to be called in `order`.
    """

    def __init__(
        self, system: System, varying: tuple[int, ...] = (), dying: tuple[int, ...] = (), plane: bool = False
    ) -> None:
        self.system, self.varying = system, varying
        self.delays = distinct_delays(system)
        self.reads_time = bool(self.delays) or T in system.coordinates
        self.remembered = sorted({lag.compartment for lag in system.lags})
        self.jumps = spread_jumps(system, averaged=False)
        self.columns = {c.symbol: len(varying) + plane + k for k, c in enumerate(system.convolutions)}
        self._inputs = self._readings(plane)
        rates = [for_stepping(system, rate, self.jumps) for rate in system.exact_rates]
        parts = {c.symbol: for_stepping(system, c.argument, self.jumps) for c in system.convolutions}
        parts |= {system.states[i]: renewed(system, i, rates[i] + system.states[i], dying) for i in system.instant}
        self.order = _order(system)
        rates = [sp.S.Zero if i in system.instant else r for i, r in enumerate(with_extinction(system, rates, dying))]
        self._rates, jacobian = rates, derivatives(rates, system.states)
        distinct = {entry: k for k, entry in enumerate(dict.fromkeys([sp.S.Zero, *jacobian.values()]))}
        self.distinct_entries = len(distinct)
        self.entries = np.zeros((len(rates), len(rates)), dtype=np.int64)
        for place, entry in jacobian.items():
            self.entries[place] = distinct[entry]
        self.rates = Tape(rates, self._inputs).loop()
        self.jacobian = Tape(list(distinct), self._inputs, finite=True).loop()
        self.parts = {symbol: Tape([part], self._inputs).loop() for symbol, part in parts.items()}

    @cached_property
    def by_time(self) -> Callable[..., None]:
        """The loop for the rates' derivative by time, at a fixed state."""
        lags, by_time = self.system.lags, [sp.S.Zero] * len(self._rates)
        speeds = [sp.S.One, *(sp.Symbol(f"{lag.symbol}_rate") for lag in lags)]
        for (row, column), entry in derivatives(self._rates, [T, *(lag.symbol for lag in lags)]).items():
            by_time[row] += entry * speeds[column]
        return Tape(by_time, self._inputs, finite=True).loop()

    def variables(self, nodes: Array, past: Array, delays: Array) -> Array:
        """By node, each compartment and then each delayed term."""
        rows = list(nodes.T)
        for lag in self.system.lags:
            group, column = self.delays.index(lag.delay), self.remembered.index(lag.compartment)
            rows.append(past[group, :, column] if delays[group] else rows[lag.compartment])
        return np.array(rows)

    def _readings(self, plane: bool) -> dict[str, Instruction | sp.Expr]:
        """Where each symbol's value is among the arguments."""
        system, count = self.system, len(self.system.parameters)
        places: dict[str, tuple[int, ...]] = {"t": (op.TIME,), "t_piece": (op.PIECE,), "x": (op.PLACE,)}
        places |= {f"p{k}": (op.PARAMETER, k) for k in range(count)}
        places |= {"threshold": (op.PARAMETER, count), "fading": (op.PARAMETER, count + 1)}
        places |= {f"delay{g}": (op.DELAY, g) for g in range(len(self.delays))}
        places |= {f"u{i}": (op.DENSITY, i) for i in range(len(system.states))}
        places |= {f"p{k}": (op.FIELD, column) for column, k in enumerate(self.varying)}
        places |= {symbol.name: (op.FIELD, column) for symbol, column in self.columns.items()}
        places |= {f"width{k}": (op.WIDTH, k) for k in range(len(self.jumps))}
        for lag in system.lags:
            index = self.remembered.index(lag.compartment), self.delays.index(lag.delay)
            places |= {f"{lag.symbol}": (op.PAST, *index), f"{lag.symbol}_rate": (op.PAST_RATE, *index)}
        readings = {name: Instruction(place[0], place=place[1:]) for name, place in places.items()}
        return readings | {"y": Instruction(op.FIELD, place=(len(self.varying),)) if plane else sp.S.Zero}


def _order(system: System) -> list[sp.Symbol]:
    """The kernels' convolutions and the renewals, each after those that it reads. A delay reads only the past."""
    reads = {c.symbol: c.argument for c in system.convolutions if not system.distributions[c.distribution].is_delay}
    reads |= {system.states[index]: system.exact_rates[index] + system.states[index] for index in system.instant}
    return list(
        TopologicalSorter({s: sorted(e.free_symbols & reads.keys(), key=str) for s, e in reads.items()}).static_order()
    )


line_loops = lru_cache(maxsize=64)(LineLoops)

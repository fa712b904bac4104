"""Compiled loops that evaluate a model's reactions and their derivatives at every node of a grid.

The source depends only on the structure of the equations: names and parameter values never enter it.
"""

import inspect
from functools import lru_cache
from graphlib import TopologicalSorter

import numpy as np
import sympy as sp

from epifront.arrays import Array
from epifront.codegen import scalar_library
from epifront.codegen.cache import compiled
from epifront.codegen.source import statements
from epifront.codegen.stepping import distinct_delays, for_stepping, renewed, spread_jumps, with_extinction
from epifront.model.scope import T
from epifront.model.system import System, derivatives

_INPUTS = "t, t_piece, places, u, past, past_rates, delays, p, fields, widths"
_INPUT_TYPES = "f8, f8, f8[::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1]"
_SIGNATURES = {
    "rates": f"void({_INPUT_TYPES}, f8[:, ::1])",
    "jacobian": f"void({_INPUT_TYPES}, f8[:, ::1], f8[:, ::1])",
}


class LineLoops:
    """`rates(..., out)` and `jacobian(..., values, by_time)`.

    `past[g, node, r]` is compartment `remembered[r]` at the time `delays[g]` ago. Switches in time alone are
    read at `t_piece`, which lies inside the step. Each of `jumps` is spread over `widths[node, jump]`. The
    Jacobian is `values[node, entries]`, and `by_time` is the rates' derivative by time at a fixed state.
    `p` ends with the two numbers of extinction, and the parameters that are `varying` are in `fields[node]`.
    For the cells of a `plane`, y follows them there, and each convolution is in one of the further `columns`.
    `parts` has a loop like `rates` for each convolution's argument and each renewal's value, to be called in `order`.
    """

    def __init__(
        self, system: System, varying: tuple[int, ...] = (), dying: tuple[int, ...] = (), plane: bool = False
    ) -> None:
        self.system, self.varying, self._y = system, varying, f"fields[j, {len(varying)}]" if plane else "0.0"
        self.delays = distinct_delays(system)
        self.remembered = sorted({lag.compartment for lag in system.lags})
        self.jumps = spread_jumps(system, averaged=False)
        self.columns = {c.symbol: len(varying) + plane + k for k, c in enumerate(system.convolutions)}
        rates = [for_stepping(system, rate, self.jumps) for rate in system.exact_rates]
        parts = {c.symbol: for_stepping(system, c.argument, self.jumps) for c in system.convolutions}
        parts |= {system.states[i]: renewed(system, i, rates[i] + system.states[i], dying) for i in system.instant}
        self.order = _order(system)
        rates = [sp.S.Zero if i in system.instant else r for i, r in enumerate(with_extinction(system, rates, dying))]
        jacobian = derivatives(rates, system.states)
        distinct = {entry: k for k, entry in enumerate(dict.fromkeys([sp.S.Zero, *jacobian.values()]))}
        self.distinct_entries = len(distinct)
        self.entries = np.zeros((len(rates), len(rates)), dtype=np.int64)
        for place, entry in jacobian.items():
            self.entries[place] = distinct[entry]
        by_time = [sp.S.Zero] * len(rates)
        speeds = [sp.S.One, *(sp.Symbol(f"{lag.symbol}_rate") for lag in system.lags)]
        for (row, column), entry in derivatives(rates, [T, *(lag.symbol for lag in system.lags)]).items():
            by_time[row] += entry * speeds[column]
        self.source = "\n\n".join(
            [
                inspect.getsource(scalar_library),
                self._loop("rates", {"out": rates}, "{}"),
                self._loop("jacobian", {"values": list(distinct), "by_time": by_time}, "finite({})"),
                *(self._loop(f"part_{symbol}", {"out": [part]}, "{}") for symbol, part in parts.items()),
            ]
        )
        module = compiled(self.source, _SIGNATURES | {f"part_{symbol}": _SIGNATURES["rates"] for symbol in parts})
        self.parts = {symbol: getattr(module, f"part_{symbol}") for symbol in parts}
        self.rates, self.jacobian = module.rates, module.jacobian

    def variables(self, nodes: Array, past: Array, delays: Array) -> Array:
        """By node, each compartment and then each delayed term."""
        rows = list(nodes.T)
        for lag in self.system.lags:
            group, column = self.delays.index(lag.delay), self.remembered.index(lag.compartment)
            rows.append(past[group, :, column] if delays[group] else rows[lag.compartment])
        return np.array(rows)

    def _loop(self, name: str, outputs: dict[str, list[sp.Expr]], wrap: str) -> str:
        expressions = [expression for group in outputs.values() for expression in group]
        used = {symbol.name for expression in expressions for symbol in expression.free_symbols}
        once = {f"p{k}": f"p[{k}]" for k in range(len(self.system.parameters)) if k not in self.varying}
        once |= {"threshold": "p[p.size - 2]", "fading": "p[p.size - 1]"}
        once |= {f"delay{g}": f"delays[{g}]" for g in range(len(self.delays))}
        each = {"x": "places[j]", "y": self._y} | {f"u{i}": f"u[j, {i}]" for i in range(len(self.system.states))}
        each |= {f"p{k}": f"fields[j, {column}]" for column, k in enumerate(self.varying)}
        each |= {symbol.name: f"fields[j, {column}]" for symbol, column in self.columns.items()}
        each |= {f"width{k}": f"widths[j, {k}]" for k in range(len(self.jumps))}
        for lag in self.system.lags:
            index = f"[{self.delays.index(lag.delay)}, j, {self.remembered.index(lag.compartment)}]"
            each |= {f"{lag.symbol}": f"past{index}", f"{lag.symbol}_rate": f"past_rates{index}"}
        shared, results = statements(expressions, scalar=True)
        targets = [f"{array}[j, {k}]" for array, group in outputs.items() for k in range(len(group))]
        body = [f"{symbol} = {read}" for symbol, read in each.items() if symbol in used] + shared
        body += [f"{target} = {wrap.format(result)}" for target, result in zip(targets, results, strict=True)]
        lines = [f"{symbol} = {read}" for symbol, read in once.items() if symbol in used]
        lines += ["for j in range(u.shape[0]):", *(f"    {line}" for line in body)]
        return "\n    ".join([f"def {name}({_INPUTS}, {', '.join(outputs)}):", *lines]) + "\n"


def _order(system: System) -> list[sp.Symbol]:
    """The kernels' convolutions and the renewals, each after those that it reads. A delay reads only the past."""
    reads = {c.symbol: c.argument for c in system.convolutions if not system.distributions[c.distribution].is_delay}
    reads |= {system.states[index]: system.exact_rates[index] + system.states[index] for index in system.instant}
    return list(
        TopologicalSorter({s: sorted(e.free_symbols & reads.keys(), key=str) for s, e in reads.items()}).static_order()
    )


line_loops = lru_cache(maxsize=64)(LineLoops)

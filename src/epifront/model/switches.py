"""One symbolic form for min, max, abs, step and if, so that solvers see pieces and nothing else."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import sympy as sp


class Switch(sp.Function):
    """Switch(g, a, b) is a where g > 0, else b. Its derivative is that of the piece in force."""

    nargs = 3

    @classmethod
    def eval(cls, condition: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        if condition.is_Number:
            return above if condition > 0 else below
        return above if above == below else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        condition, above, below = self.args
        return Switch(condition, above.diff(symbol), below.diff(symbol))


class Jump(Switch):
    """A switch from step() or if(): its two pieces need not meet."""


def conditions(expressions: Iterable[sp.Expr], kind: type[Switch] = Switch) -> list[sp.Expr]:
    """The distinct conditions, each after those nested inside it."""
    switches = (switch for expression in expressions for switch in _switches_in(expression))
    return list(dict.fromkeys(switch.args[0] for switch in switches if isinstance(switch, kind)))


@lru_cache(maxsize=20_000)
def _switches_in(expression: sp.Expr) -> tuple[Switch, ...]:
    inner = tuple(dict.fromkeys(switch for arg in expression.args for switch in _switches_in(arg)))
    return (*inner, expression) if isinstance(expression, Switch) else inner


def rewrite_switches(expression: sp.Expr, rewrite: Callable[..., sp.Expr]) -> sp.Expr:
    """Replace each switch by rewrite(switch, g, a, b), where g, a and b are already rewritten."""
    if not _switches_in(expression):
        return expression
    args = [rewrite_switches(arg, rewrite) for arg in expression.args]
    return rewrite(expression, *args) if isinstance(expression, Switch) else expression.func(*args)

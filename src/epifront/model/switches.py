"""One symbolic form for min, max, abs, step and if, so that solvers see pieces and nothing else."""

from collections.abc import Callable, Iterable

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
    nodes = (node for expression in expressions for node in sp.postorder_traversal(expression))
    return list(dict.fromkeys(node.args[0] for node in nodes if isinstance(node, kind)))


def rewrite_switches(expression: sp.Expr, rewrite: Callable[..., sp.Expr]) -> sp.Expr:
    """Replace each switch by rewrite(switch, g, a, b), where g, a and b are already rewritten."""
    if not expression.has(Switch):
        return expression
    args = [rewrite_switches(arg, rewrite) for arg in expression.args]
    return rewrite(expression, *args) if isinstance(expression, Switch) else expression.func(*args)

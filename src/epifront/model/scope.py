"""Resolving the names in parsed expressions. Symbols are numbered, so no user text reaches SymPy or generated code."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from epifront.errors import suggestion
from epifront.model import algebra, limits
from epifront.model.movement_terms import DERIVATIVES
from epifront.model.origin import Origin
from epifront.model.syntax import Node, parse
from epifront.model.tokens import ExpressionError, UnknownName, name_key

T, X, Y = sp.symbols("t x y")
RESERVED = {"t": T, "x": X, "y": Y, "pi": sp.Float(math.pi)}
_WHERE_DERIVATIVES_GO = (
    "A derivative is of a compartment, in [equations]: dS/dt as the name, and D*I_xx, D*laplace(I) or -v*I_x as a term."
)


class Scope:
    """Compartments are u0, u1, ..., parameters p0, p1, ..., and delayed compartments lag0, lag1, ...

    Each use of one of the `distributions`, which are kernels and distributed delays, is among the `convolutions`.
    """

    def __init__(
        self, compartments: Sequence[str], parameters: Sequence[str], distributions: Sequence[str] = ()
    ) -> None:
        self.states = tuple(sp.Symbol(f"u{i}") for i in range(len(compartments)))
        self.parameters = tuple(sp.Symbol(f"p{i}") for i in range(len(parameters)))
        self.names = dict(zip((*self.states, *self.parameters), (*compartments, *parameters), strict=True))
        self.lags: dict[tuple[int, sp.Expr, tuple[int, ...]], sp.Symbol] = {}
        self.convolutions: dict[sp.Symbol, tuple[int, sp.Expr]] = {}
        self._distributions = {name_key(name): index for index, name in enumerate(distributions)}
        self._typed = [*compartments, *parameters]
        self._meanings = RESERVED | {name_key(name): symbol for symbol, name in self.names.items()}
        self._extents: dict[str, tuple[int, int]] = {}

    def define(self, definitions: Mapping[str, str], origin: Origin) -> None:
        trees, typed = {}, {name_key(name): name for name in definitions}
        self._typed += definitions
        for key, name in typed.items():
            with origin.reading("definitions", name, definitions[name]):
                trees[key] = parse(definitions[name])
        uses = {key: [k for node in tree.walk() if (k := name_key(node.text)) in trees] for key, tree in trees.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = [typed[key] for key in reversed(error.args[1])]
            remedy = "Write one of them without the others, or look back at it through a delay."
            message = f"circular definitions: {' -> '.join(cycle)}. {remedy}"
            raise origin.error("definitions", cycle[0], message) from None
        spent = 0
        for key in order:
            with origin.reading("definitions", typed[key], definitions[typed[key]]):
                self._extents[key] = self.extent(trees[key], spent)
                spent += self._extents[key][0]
        for key in order:
            with origin.reading("definitions", typed[key], definitions[typed[key]]):
                self._meanings[key] = self.build(trees[key])

    def knows(self, key: str) -> bool:
        return key in self._meanings or key in self._distributions

    def read(self, text: str) -> sp.Expr:
        tree = parse(text)
        self.extent(tree)
        return self.build(tree)

    def read_given(
        self, text: str, extra: Mapping[str, sp.Expr] | None = None, allowed: Sequence[sp.Symbol] = ()
    ) -> sp.Expr:
        """An expression that may use parameters, definitions and coordinates, but no compartment.

        `extra` gives meanings to names that the model does not use itself, and `allowed` are further symbols.
        """
        scratch = copy.copy(self)
        scratch._typed = [*self._typed, *(extra or {})]
        scratch.convolutions = dict(self.convolutions)
        scratch.lags, scratch._meanings = dict(self.lags), {**(extra or {}), **self._meanings}
        expression = scratch.read(text)
        if expression.free_symbols - {*self.parameters, T, X, Y, *allowed}:
            raise ExpressionError("this cannot depend on a compartment. Write it with x, parameters and numbers.")
        return expression

    def extent(self, tree: Node, spent: int = 0) -> tuple[int, int]:
        """Size and depth with definitions written out; `spent` is the size of the expressions before this one."""
        size, depth = self._measure(tree)
        if spent + size > limits.EXPANDED_SIZE or depth > limits.EXPANDED_DEPTH:
            raise ExpressionError(
                f"with definitions written out, the model passes the limit of {limits.EXPANDED_SIZE:,} symbols or "
                f"{limits.EXPANDED_DEPTH} levels of nesting. Simplify it."
            )
        return size, depth

    def _measure(self, node: Node) -> tuple[int, int]:
        size, depth = self._extents.get(name_key(node.text), (1, 0))
        if not node.args:
            return size, depth
        sizes, depths = zip(*map(self._measure, node.args), strict=True)
        copies = {"abs": 3, "min": 2 * len(sizes), "max": 2 * len(sizes)}.get(node.text, 1)
        return size + copies * sum(sizes), max(depth, *depths) + (node.kind not in ("group", "negative"))

    def build(self, node: Node) -> sp.Expr:
        try:
            return algebra.checked(self._build(node))
        except ExpressionError as error:
            error.column = node.column if error.column is None else error.column
            raise

    def _build(self, node: Node) -> sp.Expr:
        if node.kind == "number":
            return algebra.number(float(node.text))
        if node.kind == "name":
            return self._meaning(node.text)
        if node.kind == "call":
            return self._call(node)
        args = [self.build(arg) for arg in node.args]
        match node.kind:
            case "sum":
                return sp.Add(*args)
            case "product":
                return sp.Mul(*args)
            case "negative":
                return -args[0]
            case "reciprocal":
                return algebra.power(args[0], sp.S.NegativeOne)
            case "power":
                return algebra.power(*args)
        return args[0]

    def _meaning(self, name: str) -> sp.Expr:
        if name_key(name) in self._meanings:
            return self._meanings[name_key(name)]
        if name in algebra.FUNCTIONS or name_key(name) in self._distributions:
            raise ExpressionError(f"{name} is a function. Write {name}(...).")
        if factors := self._run_together(name):
            raise UnknownName(f"unknown name '{name}'. To multiply, write {'*'.join(factors)}")
        if name == "e":
            raise UnknownName("unknown name 'e'. For a power of e, write exp(...); a new name belongs in [parameters].")
        if (
            name.endswith(("_xx", "_yy", "_xy", "_x", "_y", "_t"))
            or name.lower() in (*DERIVATIVES, "nabla")
            or name[0] == "Δ"
        ):
            raise UnknownName(f"unknown name '{name[:80]}'. {_WHERE_DERIVATIVES_GO}")
        hint = f" {suggestion(name, self._typed)}" if self._typed else ""
        raise UnknownName(f"unknown name '{name[:80]}'.{hint} A new name belongs in [parameters].")

    def _run_together(self, name: str) -> list[str]:
        """Known names that spell `name` when joined, as in betaSI."""
        factors = []
        while name:
            factors.append(max((known for known in self._typed if name.startswith(known)), key=len, default=""))
            if not factors[-1] or factors[-1] in factors[:-1]:
                return []
            name = name.removeprefix(factors[-1])
        return factors

    def _call(self, node: Node) -> sp.Expr:
        if name_key(node.text) in self._distributions:
            if len(node.args) != 1:
                raise ExpressionError(f"{node.text}() acts on one expression, as in {node.text}(I).")
            return self._convolved(self._distributions[name_key(node.text)], self.build(node.args[0]))
        known = name_key(node.text) in self._meanings
        if known and self._meaning(node.text).free_symbols - set(self.parameters):
            if (places := [arg.text for arg in node.args if arg.text in ("x", "y")]) not in ([], ["x"], ["x", "y"]):
                remedy = "For an integral over other places, give its density in [kernels] and write J(I)."
                raise ExpressionError(
                    f"{node.text} is taken at x, or at x, y, and not at {', '.join(places)}. {remedy}"
                )
            # S(x, t) is S, and I(x, t - tau) is I(t - tau).
            if not (times := tuple(arg for arg in node.args if arg.kind != "name" or arg.text not in ("x", "y"))):
                return self._meaning(node.text)
            if len(times) > 1 or (len(node.args) > 1 and not any(part.text == "t" for part in times[0].walk())):
                remedy = "To look elsewhere, give a density in [kernels] and write J(I); a delay is I(x, t - tau)."
                raise ExpressionError(f"{node.text} is taken here, and now or a fixed time ago. {remedy}")
            node = replace(node, args=times)
        mentions_time = any(part.kind == "name" and part.text == "t" for part in node.args[0].walk())
        if known and mentions_time and len(node.args) == 1:
            meaning = self._meaning(node.text)
            if meaning.free_symbols - set(self.parameters):
                return self._delayed(meaning, T - self.build(node.args[0]))
        if node.text == "if":
            if len(node.args) != 3:
                raise ExpressionError("if() takes three parts. Write if(a < b, then, else).")
            condition, *branches = node.args
            return algebra.choose(condition.text, *map(self.build, (*condition.args, *branches)))
        if node.text in algebra.FUNCTIONS:
            return algebra.apply(node.text, [self.build(arg) for arg in node.args])
        if known:
            raise ExpressionError(
                f"{node.text} is not a function. To multiply, write {node.text}*(...); a delay looks like I(t - tau)."
            )
        hint = "Write log, which is the natural logarithm." if node.text == "ln" else ""
        if node.text in ("mod", "floor", "frac"):
            hint = "For a part of each year, write step(cos(2*pi*(t - middle)/365) - cos(pi*days/365))."
        if node.text.lower() in (*DERIVATIVES, "derivative", "nabla", "d"):
            hint = _WHERE_DERIVATIVES_GO
        if node.text.lower() in ("int", "integral", "integrate", "conv", "convolve"):
            hint = "Give the integral's density in [kernels] or [delays], and write J(I)."
        hint = hint or suggestion(node.text, [*algebra.FUNCTIONS, *self._typed[: len(self.states)]])
        raise ExpressionError(f"unknown function '{node.text[:80]}'. {hint}")

    def _delayed(self, expression: sp.Expr, delay: sp.Expr) -> sp.Expr:
        if delay.free_symbols - set(self.parameters):
            raise ExpressionError("a delay is t minus a constant made of parameters. Write it like I(t - tau).")
        if delay == 0:
            return expression
        earlier = {s: self._lag(i, before + delay, ()) for s, (i, before, _) in self._variables_in(expression).items()}
        for symbol, (index, argument) in list(self.convolutions.items()):
            if expression.has(symbol):
                earlier[symbol] = self._convolved(index, self._delayed(argument, delay))
        return expression.xreplace(earlier | {T: T - delay})

    def _variables_in(self, expression: sp.Expr) -> dict[sp.Symbol, tuple[int, sp.Expr, tuple[int, ...]]]:
        keys = {state: (i, sp.S.Zero, ()) for i, state in enumerate(self.states)}
        used = expression.free_symbols
        return {s: key for s, key in (keys | {s: key for key, s in self.lags.items()}).items() if s in used}

    def _lag(self, *key: Any) -> sp.Symbol:
        if key not in self.lags and len(self.lags) == limits.DELAYED_TERMS:
            raise ExpressionError(f"more than the limit of {limits.DELAYED_TERMS} delayed terms. Use fewer.")
        return self.lags.setdefault(key, sp.Symbol(f"lag{len(self.lags)}"))

    def _convolved(self, distribution: int, argument: sp.Expr) -> sp.Expr:
        if not argument.free_symbols - set(self.parameters):
            return argument
        # A constant factor passes through, so that J(I) and J(2*I) are computed once.
        factor, argument = argument.as_independent(*(argument.free_symbols - set(self.parameters)), as_Add=False)
        known = {key: symbol for symbol, key in self.convolutions.items()}
        if (distribution, argument) not in known:
            if len(known) == limits.CONVOLUTIONS:
                raise ExpressionError(
                    f"more than the limit of {limits.CONVOLUTIONS} uses of kernels and delays. Use fewer."
                )
            if self._depth(argument) == limits.NESTED_CONVOLUTIONS:
                raise ExpressionError(
                    f"kernels and delays nest beyond the limit of {limits.NESTED_CONVOLUTIONS}. Use fewer."
                )
            known[distribution, argument] = sp.Symbol(f"convolved{len(known)}")
            self.convolutions[known[distribution, argument]] = distribution, argument
        return factor * known[distribution, argument]

    def _depth(self, expression: sp.Expr) -> int:
        inner = (self.convolutions[symbol][1] for symbol in expression.free_symbols & self.convolutions.keys())
        return max((1 + self._depth(argument) for argument in inner), default=0)

    def near_uniform(self, expression: sp.Expr) -> sp.Expr:
        """With each K(e(u)) as e(K u). At a uniform state, both have the same value and linearisation."""
        moved = {}
        for symbol in [symbol for symbol in self.convolutions if expression.has(symbol)]:
            index, argument = self.convolutions[symbol]
            argument = self.near_uniform(argument)
            inside = self._variables_in(argument).items()
            moved[symbol] = argument.xreplace(
                {s: self._lag(i, d, tuple(sorted((*k, index)))) for s, (i, d, k) in inside}
            )
        return expression.xreplace(moved)

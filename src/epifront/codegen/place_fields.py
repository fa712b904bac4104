"""Taking what depends on place alone out of an expression, so that it is computed once for a grid."""

from collections.abc import Iterable

import sympy as sp


class PlaceFields:
    """`symbols` maps each part that was taken out to the `field<k>` that stands for it."""

    def __init__(self, places: Iterable[sp.Symbol], parameters: Iterable[sp.Symbol]) -> None:
        self._places = set(places)
        self._constants = self._places | set(parameters)
        self.symbols: dict[sp.Expr, sp.Symbol] = {}

    def is_fixed(self, expression: sp.Expr) -> bool:
        return expression.free_symbols <= self._constants and bool(expression.free_symbols & self._places)

    def taken_out(self, expression: sp.Expr) -> sp.Expr:
        if not expression.free_symbols & self._places:
            return expression
        if self.is_fixed(expression):
            return self.symbols.setdefault(expression, sp.Symbol(f"field{len(self.symbols)}"))
        args = list(expression.args)
        if (expression.is_Add or expression.is_Mul) and (fixed := list(filter(self.is_fixed, args))):
            args = [expression.func(*fixed), *(arg for arg in args if arg not in fixed)]
        return expression.func(*map(self.taken_out, args))

"""Symbolic expressions back in the model language, with the user's names."""

from collections.abc import Mapping

import sympy as sp
from sympy.printing.str import StrPrinter

from epifront.model.switches import Jump, Switch
from epifront.model.system import System


class _Printer(StrPrinter):
    def __init__(self, names: Mapping[sp.Symbol, str]) -> None:
        super().__init__()
        self.names = dict(names)

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self.names.get(symbol, symbol.name)

    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.15g}"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Function) -> str:
        args = [self._print(arg) for arg in call.args]
        if isinstance(call, Switch) and not isinstance(call, Jump):
            test, above, below = call.args
            if test == below - above:
                return f"min({args[2]}, {args[1]})"
            if test == above - below or test == above == -below:
                return f"max({args[1]}, {args[2]})"
        return f"if({args[0]} > 0, {args[1]}, {args[2]})" if len(args) == 3 else f"{call.func.__name__}({args[0]})"

    def _print_Mul(self, product: sp.Mul) -> str:
        # Rates before compartments, as papers write them; SymPy would sort by the internal names.
        coefficient, factors = product.as_coeff_mul()
        if coefficient.is_Rational and coefficient < 0:
            return "-" + self.parenthesize(-product, 50, strict=True)
        factors = [factor for factor in factors if not (factor.is_Float and f"{float(factor):.15g}" == "1")]
        factors = sorted(factors, key=lambda f: (any(s.name[0] != "p" for s in f.free_symbols), f.sort_key()))
        above = [self.parenthesize(f, 50) for f in factors if not _is_divisor(f)]
        below = [self.parenthesize(1 / f, 50) for f in factors if _is_divisor(f)]
        above = [str(coefficient.p), *above] if coefficient.p != 1 or not above else above
        below = [str(coefficient.q), *below] if coefficient.q != 1 else below
        divisor = f"/({'*'.join(below)})" if len(below) > 1 else "".join(f"/{part}" for part in below)
        return "*".join(above) + divisor


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def as_text(system: System, expression: sp.Expr, names: Mapping[sp.Symbol, str] | None = None) -> str:
    """`names` are for symbols that the model does not have."""
    printer = _Printer({**system.scope.names, **(names or {})})
    for lag in system.lags:
        earlier = printer.parenthesize(lag.delay, 40)
        text = printer.names[system.states[lag.compartment]] + (f"(t - {earlier})" if lag.delay != 0 else "")
        for index in reversed(lag.through):
            text = f"{system.distributions[index].name}({text})"
        printer.names[lag.symbol] = text
    return str(printer.doprint(expression)).replace("**", "^")

"""Expressions as a list of instructions for one compiled loop, so that a new model has nothing to compile."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from epifront.codegen import scalar_library
from epifront.codegen import tape_loops as op
from epifront.codegen.cache import compiled
from epifront.codegen.source import REPEATED_PRODUCT
from epifront.model.switches import Switch

_FUNCTIONS = {"blend": op.BLEND, "ramp": op.RAMP, "ramp_slope": op.RAMP_SLOPE}
_FUNCTIONS |= {"exp": op.EXP, "log": op.LOG, "sin": op.SIN, "cos": op.COS, "tanh": op.TANH}


class Instruction(NamedTuple):
    """It reads the results of the earlier instructions numbered in `operands`, or else an input at this `place`."""

    kind: int
    operands: tuple[int, ...] = ()
    place: tuple[int, ...] = ()


@cache
def _player() -> Callable[..., None]:
    return compiled(inspect.getsource(scalar_library) + inspect.getsource(op), op.SIGNATURES).play


class Tape:
    """Expression k goes to column k of the output; if they must be `finite`, a value that is not becomes zero.

    `inputs` has by name the instruction that reads each symbol, or its value. A part that recurs is computed once.
    """

    def __init__(
        self, expressions: Sequence[sp.Expr], inputs: Mapping[str, Instruction | sp.Expr], finite: bool = False
    ) -> None:
        self._inputs, self._constants = inputs, list[float]()
        self._numbered, self._is_uniform, self._known = dict[Instruction, int](), list[bool](), dict[sp.Expr, int]()
        for column, expression in enumerate(expressions):
            result = self._apply(op.FINITE, self._value(expression)) if finite else self._value(expression)
            self._record(Instruction(op.STORE, (result,), (column,)))
        self.instructions, self._height = self._with_rows()

    def loop(self) -> Callable[..., None]:
        """It takes the arguments of `tape_loops.play` from `t` on."""
        return partial(_player(), self.instructions, sum(self._is_uniform), self._height, np.array(self._constants))

    def _record(self, instruction: Instruction) -> int:
        if instruction not in self._numbered:
            self._numbered[instruction] = len(self._numbered)
            self._is_uniform.append(
                instruction.kind < op.PLACE and all(self._is_uniform[operand] for operand in instruction.operands)
            )
        return self._numbered[instruction]

    def _apply(self, kind: int, *operands: int) -> int:
        return self._record(Instruction(kind, operands))

    def _value(self, expression: sp.Expr) -> int:
        if expression not in self._known:
            self._known[expression] = self._translated(expression)
        return self._known[expression]

    def _translated(self, expression: sp.Expr) -> int:
        if expression.is_Symbol:
            given = self._inputs[expression.name]
            return self._record(given) if isinstance(given, Instruction) else self._value(given)
        if expression.is_Atom:
            self._constants.append(float(expression))
            return self._record(Instruction(op.CONSTANT, place=(len(self._constants) - 1,)))
        if expression.is_Add:
            return self._sum(expression.args)
        if expression.is_Mul:
            return self._product(self._factors(expression))
        if expression.is_Pow:
            return self._power(self._value(expression.base), expression.exp)
        kind = op.SELECT if isinstance(expression, Switch) else _FUNCTIONS[expression.func.__name__]
        return self._apply(kind, *map(self._value, expression.args))

    def _product(self, factors: Sequence[int]) -> int:
        return reduce(partial(self._apply, op.MULTIPLY), factors)

    def _factors(self, term: sp.Expr) -> list[int]:
        """One or two. The uniform part stands alone, since terms often differ only in that."""
        factors = [self._value(factor) for factor in sp.Mul.make_args(term)]
        groups = [[factor for factor in factors if self._is_uniform[factor] == wanted] for wanted in (True, False)]
        return [self._product(group) for group in groups if group]

    def _sum(self, terms: Sequence[sp.Expr]) -> int:
        # Uniform terms come first, so that their sum is uniform too.
        first, *others = sorted(map(self._factors, terms), key=lambda f: (not self._is_uniform[f[-1]], len(f)))
        total = self._product(first)
        for factors in others:
            total = self._apply(op.ADD if len(factors) == 1 else op.MULTIPLY_ADD, *factors, total)
        return total

    def _power(self, base: int, exponent: sp.Expr) -> int:
        if exponent == sp.S.Half:
            return self._apply(op.SQRT, base)
        if not (exponent.is_Integer and 0 < abs(exponent) <= REPEATED_PRODUCT):
            return self._apply(op.POWER, base, self._value(exponent))
        return self._product([self._apply(op.INVERSE, base) if exponent < 0 else base] * abs(int(exponent)))

    def _with_rows(self) -> tuple[np.ndarray, int]:
        """The table that the loop reads, and the rows that it needs. A row is used again once it has been read."""
        ordered = sorted(self._numbered.items(), key=lambda item: not self._is_uniform[item[1]])
        last_reader = {operand: number for instruction, number in ordered for operand in instruction.operands}
        table, row_of, free, height = np.zeros((len(ordered), 5), np.uint32), dict[int, int](), list[int](), 0
        for line, (instruction, number) in zip(table, ordered, strict=True):
            if instruction.kind != op.STORE:
                row_of[number], height = (free.pop(), height) if free else (height, height + 1)
            entries = [
                instruction.kind,
                row_of.get(number, 0),
                *map(row_of.__getitem__, instruction.operands),
                *instruction.place,
            ]
            line[: len(entries)] = entries
            # Only now, since a loop whose result overwrites an operand is not vectorised.
            done = [operand for operand in dict.fromkeys(instruction.operands) if last_reader[operand] == number]
            free += [row_of[operand] for operand in done if not self._is_uniform[operand]]
        return table, height

"""Loops over a rectangle of cells, written a whole SIMD register at a time and compiled by LLVM.

A compiler left to vectorise by itself uses half of the widest registers, checks for overlap on every row, and gives up
at the first call of exp. These loops also compile in hundredths of a second, so they need no cache on disk.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir

_DOUBLE, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FUSED = ("contract",)


class CompiledLoop(NamedTuple):
    """The `address` of a C function, which is good for as long as its `engine` is kept."""

    address: int
    engine: Any


@dataclass(frozen=True, eq=False)
class Value:
    """A number or a truth value in each cell of a register, or one that is the same in all cells."""

    loop: "SimdLoop"
    code: Any

    @property
    def is_uniform(self) -> bool:
        return not isinstance(self.code.type, ir.VectorType)

    def __add__(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fadd(x, y, flags=_FUSED), self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fsub(x, y, flags=_FUSED), self, other)

    def __mul__(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fmul(x, y, flags=_FUSED), self, other)

    def __rsub__(self, other: float) -> "Value":
        return self.loop.constant(other) - self

    def __rtruediv__(self, other: float) -> "Value":
        return self.loop.emit(lambda b, x, y: b.fdiv(x, y), other, self)

    def __neg__(self) -> "Value":
        return self.loop.emit(lambda b, x: b.fneg(x), self)

    def __abs__(self) -> "Value":
        return self.loop.instruction("fabs", self)

    def __gt__(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fcmp_ordered(">", x, y), self, other)

    def __lt__(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fcmp_ordered("<", x, y), self, other)

    def equals(self, other: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y: b.fcmp_ordered("==", x, y), self, other)

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Value":
        return self.loop.emit(lambda b, x, y, z: b.select(x, y, z), self, if_true, if_false)

    __radd__, __rmul__ = __add__, __mul__


Operand = Value | float
# The doubles from one row to the next, and from one layer to the next. With None, they are arguments of the loop.
Strides = tuple[int, int] | None


class SimdLoop:
    """Builds  void loop(*buffers, numbers, *strides, rows, columns).

    The body is written once, by `load`, arithmetic and `store`, for `rows_at_once` rows. What is the same in every cell
    is computed before the loop. `rows` and `columns` must be positive multiples of that and of the register's width.
    """

    def __init__(self, buffers: Mapping[str, Strides], rows_at_once: int) -> None:
        self._module, self._width, self._rows_at_once = ir.Module(), register_width(), rows_at_once
        count, given = len(buffers), [name for name, strides in buffers.items() if not strides]
        kinds = [_DOUBLE.as_pointer()] * (count + 1) + [_INDEX] * (2 * len(given) + 2)
        self._function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), kinds), "loop")
        pointers, (self._numbers, *strides, self._rows, self._columns) = (
            self._function.args[:count],
            self._function.args[count:],
        )
        known = dict(buffers) | {name: tuple(strides[2 * k : 2 * k + 2]) for k, name in enumerate(given)}
        self._before, self._each_row, self._body = (ir.IRBuilder(self._function.append_basic_block()) for _ in range(3))
        self._row, self._column = self._each_row.phi(_INDEX), self._body.phi(_INDEX)
        self._buffers: dict[str, Any] = dict(zip(buffers, zip(pointers, known.values(), strict=True), strict=True))
        self._cells: dict[tuple, Any] = {}
        self._loaded: dict[tuple, Value] = {}
        self._spread: dict[Any, Any] = {}

    def constant(self, value: float) -> Value:
        return Value(self, ir.Constant(_DOUBLE, float(value)))

    def number(self, index: int) -> Value:
        return Value(self, self._before.load(self._before.gep(self._numbers, [_INDEX(index)])))

    def load(self, buffer: str, layer: int, row: int, column: int = 0) -> Value:
        if (place := (buffer, layer, row, column)) not in self._loaded:
            self._loaded[place] = Value(self, self._body.load(self._pointer(*place), align=8))
        return self._loaded[place]

    def store(self, buffer: str, layer: int, row: int, value: Value) -> None:
        self._body.store(self._in_register(value), self._pointer(buffer, layer, row, 0), align=8)

    def prefetch(self, buffer: str, layer: int, row: int) -> None:
        """Have these cells on their way to the second-level cache. Any address will do."""
        pointer = self._body.bitcast(self._pointer(buffer, layer, row, 0), ir.IntType(8).as_pointer())
        self._call(self._body, "llvm.prefetch.p0", [pointer, _LANE(0), _LANE(2), _LANE(1)], ir.VoidType())

    def _pointer(self, buffer: str, layer: int, row: int, column: int) -> Any:
        pointer, (row_stride, layer_stride) = self._buffers[buffer]
        if isinstance(row_stride, int):
            column, layer, row = column + row * row_stride + layer * layer_stride, 0, 0
            row_stride, layer_stride = _INDEX(row_stride), _INDEX(layer_stride)
        if (line := (buffer, layer, row)) not in self._cells:
            b = self._each_row
            first = b.add(b.mul(b.add(self._row, _INDEX(row)), row_stride), b.mul(_INDEX(layer), layer_stride))
            self._cells[line] = self._body.gep(b.gep(pointer, [first]), [self._column])
        cell = self._body.gep(self._cells[line], [_INDEX(column)])
        return self._body.bitcast(cell, ir.VectorType(_DOUBLE, self._width).as_pointer())

    def emit(self, operation: Callable[..., Any], *operands: Operand) -> Value:
        """`operation` takes an LLVM builder and the operands."""
        values = [one if isinstance(one, Value) else self.constant(one) for one in operands]
        if all(value.is_uniform for value in values):
            return Value(self, operation(self._before, *(value.code for value in values)))
        return Value(self, operation(self._body, *map(self._in_register, values)))

    def _in_register(self, value: Value) -> Any:
        if not value.is_uniform:
            return value.code
        if value.code not in self._spread:
            empty = ir.Constant(ir.VectorType(value.code.type, self._width), ir.Undefined)
            first = self._before.insert_element(empty, value.code, _LANE(0))
            everywhere = ir.Constant(ir.VectorType(_LANE, self._width), None)
            self._spread[value.code] = self._before.shuffle_vector(first, empty, everywhere)
        return self._spread[value.code]

    def instruction(self, name: str, value: Value) -> Value:
        """One that the processor has for whole registers."""
        kind = "f64" if value.is_uniform else f"v{self._width}f64"
        return self.emit(lambda b, x: self._call(b, f"llvm.{name}.{kind}", [x]), value)

    def library_call(self, name: str, *operands: Value) -> Value:
        """A function of the C library, for one cell after another."""

        def each_cell(b: Any, *arguments: Any) -> Any:
            if b is self._before:
                return self._call(b, name, arguments)
            result = arguments[0]
            for lane in map(_LANE, range(self._width)):
                one = self._call(b, name, [b.extract_element(argument, lane) for argument in arguments])
                result = b.insert_element(result, one, lane)
            return result

        return self.emit(each_cell, *operands)

    def _call(self, builder: Any, name: str, arguments: Sequence[Any], result: Any = None) -> Any:
        kind = ir.FunctionType(result or arguments[0].type, [argument.type for argument in arguments])
        return builder.call(self._module.globals.get(name) or ir.Function(self._module, kind, name), arguments)

    def compiled(self) -> CompiledLoop:
        after_row, end = (ir.IRBuilder(self._function.append_basic_block()) for _ in range(2))
        for counter, entry, inside, last, step, limit, leave in (
            (self._column, self._each_row, self._body, self._body, self._width, self._columns, after_row),
            (self._row, self._before, self._each_row, after_row, self._rows_at_once, self._rows, end),
        ):
            entry.branch(inside.block)
            following = last.add(counter, _INDEX(step))
            counter.add_incoming(_INDEX(0), entry.block)
            counter.add_incoming(following, last.block)
            last.cbranch(last.icmp_signed("<", following, limit), inside.block, leave.block)
        end.ret_void()
        self._module.triple = llvm.get_process_triple()
        target = llvm.Target.from_triple(self._module.triple)
        machine = target.create_target_machine(llvm.get_host_cpu_name(), _features(), jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(self._module)), machine)
        engine.finalize_object()
        return CompiledLoop(engine.get_function_address("loop"), engine)


@cache
def _features() -> str:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return str(llvm.get_host_cpu_features().flatten())


def register_width() -> int:
    """In doubles. Narrower registers are used in pairs."""
    return 8 if "+avx512f" in _features().split(",") else 4

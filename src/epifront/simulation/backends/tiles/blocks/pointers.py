"""Raw addresses in compiled code. Unlike a view of an array, a pointer costs nothing to make."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epifront.arrays import Array


@intrinsic
def at(context: Any, address: Any, offset: Any) -> Any:
    """A pointer to the doubles from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(builder.inttoptr(args[0], context.get_value_type(signature.return_type)), [args[1]])

    return types.CPointer(types.f8)(types.i8, types.i8), generate


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from llvmlite import ir

        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.i8, arguments), generate


@intrinsic
def take_ticket(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], args[0].type.as_pointer())
        return builder.atomic_rmw("add", counter, args[0].type(1), "monotonic")

    return types.i8(types.i8), generate


@intrinsic
def trailing_zeros(context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.i8(types.i8), generate


@intrinsic
def copy(context: Any, out: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(builder.icmp_signed(">", args[2], args[2].type(0))):
            cgutils.raw_memcpy(builder, *args, 8)
        return context.get_dummy_value()

    return types.none(out, source, types.i8), generate


def address(array: Array) -> int:
    return types.i8(array.ctypes.data)


def fill(out: Any, value: float, count: int) -> None:
    for j in range(count):
        out[j] = value

"""Vector instructions for kernels: `WIDTH` float32 or uint32 values held in registers.

LLVM vectorises a plain loop through memory, and only where it can prove that safe. In a
`SimdVector` a sum stays in registers across a whole loop, and rounds the same way wherever it is
used. LLVM splits it into whatever vectors the processor has. Each of its values is a lane.

Vectors take `+ - * /`, or `+ - & | >>` if uint32, with a vector or a number on the right.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Eight AVX2 registers: enough sums in flight to keep both multipliers busy.
WIDTH = 64
SimdVector: TypeAlias = Any
_I32 = ir.IntType(32)
_COUNTING = ir.Constant(ir.VectorType(_I32, WIDTH), list(range(WIDTH)))


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.is_float = dtype == types.float32
        self.vector = ir.VectorType(ir.FloatType() if self.is_float else _I32, WIDTH)
        self.suffix = f"v{WIDTH}{'f' if self.is_float else 'i'}32"
        super().__init__(f"SimdVector({dtype})")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        super().__init__(manager, kind, kind.vector)


_FLOATS = _Type(types.float32)
_BITS = _Type(types.uint32)
_VECTOR_OF = {types.float32: _FLOATS, types.uint32: _BITS}


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, kind: _Type) -> Any:
    if isinstance(given, _Type):
        return value
    value = context.cast(builder, value, given, kind.dtype)
    first = builder.insert_element(kind.vector(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(first, first, _BITS.vector(None))


def _operation(emit: Callable[..., Any], arguments: Any, result: Any = None) -> Any:
    """An intrinsic's signature and code. Numbers are broadcast to match the first argument."""
    kind = arguments[0]

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = zip(values, arguments, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, kind) for pair in given))

    return (result or kind)(*arguments), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """For an array, a start and a count: a pointer, whether all lanes are wanted, and which."""
    array, start, count = signature.args[:3]
    data = context.make_array(array)(context, builder, values[0]).data
    pointer = builder.gep(data, [context.cast(builder, values[1], start, types.intp)])
    wanted = context.cast(builder, values[2], count, types.int32)
    mask = builder.icmp_signed(
        "<", _COUNTING, _broadcast(context, builder, values[2], count, _BITS)
    )
    pointer = builder.bitcast(pointer, _VECTOR_OF[array.dtype].vector.as_pointer())
    return pointer, builder.icmp_signed(">=", wanted, _I32(WIDTH)), mask


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """`array[start:]`, of a contiguous array. Lanes from `count` on are not read, and are 0."""
    kind = _VECTOR_OF[array.dtype]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole, mask = _address(context, builder, signature, values)
        result = cgutils.alloca_once(builder, kind.vector)
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(builder.load(pointer, align=4), result)
            with masked:
                name = f"llvm.masked.load.{kind.suffix}.p0"
                rest = (mask, kind.vector(None))
                builder.store(_call(builder, name, kind.vector, pointer, _I32(4), *rest), result)
        return builder.load(result)

    return (kind(array, start, count), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, start: Any, count: Any, vector: Any) -> Any:
    """Write the first `count` lanes to `array[start:]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, whole, mask = _address(context, builder, signature, values)
        with builder.if_else(whole, likely=True) as (plain, masked):
            with plain:
                builder.store(values[3], pointer, align=4)
            with masked:
                name = f"llvm.masked.store.{vector.suffix}.p0"
                _call(builder, name, ir.VoidType(), values[3], pointer, _I32(4), mask)

    usable = array.layout == "C" and array.dtype == vector.dtype
    return (types.void(array, start, count, vector), generate) if usable else None


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """A float32 or a uint32 in every lane."""
    kind = _VECTOR_OF[number]

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[0], number, kind)

    return kind(number), generate


@intrinsic
def counting(_: Any) -> Any:
    """0, 1, 2 and so on, as uint32."""
    return _BITS(), lambda *_: _COUNTING


@intrinsic
def bits(_: Any, a: Any) -> Any:
    """Floats as the uint32 with the same bits."""
    return _operation(lambda builder, a: builder.bitcast(a, _BITS.vector), [a], _BITS)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    name = f"llvm.fmuladd.{a.suffix}"
    return _operation(lambda builder, *v: _call(builder, name, a.vector, *v), [a, b, c])


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _operation(lambda builder, v: _call(builder, f"llvm.sqrt.{a.suffix}", a.vector, v), [a])


def _below(builder: Any, a: Any, b: Any) -> Any:
    is_float = a.type == _FLOATS.vector
    return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)("<", a, b)


@intrinsic
def if_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b."""
    return _operation(
        lambda builder, a, b, *v: builder.select(_below(builder, a, b), *v), [a, b, then, otherwise]
    )


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _operation(lambda builder, a, b: builder.select(_below(builder, a, b), a, b), [a, b])


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _operation(lambda builder, a, b: builder.select(_below(builder, b, a), a, b), [a, b])


def _folded(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine one half with the other, until one lane is left."""
    while size := vector.type.count // 2:
        halves = (ir.VectorType(_I32, size)(list(range(at, at + size))) for at in (0, size))
        vector = combine(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, _I32(0))


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    add = "fadd" if a.is_float else "add"
    return _operation(lambda builder, v: _folded(builder, v, getattr(builder, add)), [a], a.dtype)


@intrinsic
def least(_: Any, a: Any) -> Any:
    """The smallest of uint32 lanes."""
    name = f"llvm.vector.reduce.umin.{_BITS.suffix}"
    return _operation(lambda builder, v: _call(builder, name, _I32, v), [a], types.uint32)


def _define(symbol: Any, on_floats: str, on_bits: str) -> None:
    @type_callable(symbol)
    def _(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, _Type) else None

    @lower_builtin(symbol, _Type, types.Any)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, other = signature.args
        emit = getattr(builder, on_floats if kind.is_float else on_bits)
        return emit(values[0], _broadcast(context, builder, values[1], other, kind))


for _row in (
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", ""),
    (operator.truediv, "fdiv", ""),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.rshift, "", "lshr"),
):
    _define(*_row)

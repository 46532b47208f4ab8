"""Arrays for kernels, which cannot allocate: on the stack, or over the bytes of a table."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    pointer = builder.bitcast(data, array.data.type)
    populate_array(array, pointer, shape, strides, _size(context, kind), meminfo=None)
    return array._getvalue()


def _size(context: Any, kind: Any) -> Any:
    return context.get_constant(
        types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype))
    )


@intrinsic
def scratch(_: Any, count: Any, dtype: Any) -> Any:
    """Like `np.empty`, but on the stack: keep it small, out of loops, and do not return it."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        length = context.cast(builder, values[0], count, types.intp)
        data = builder.alloca(context.get_data_type(kind.dtype), length)
        data.align = 64
        return _array(context, builder, kind, data, [length], [_size(context, kind)])

    return kind(count, dtype), generate


@intrinsic
def field_view(_: Any, table: Any, offset: Any, count: Any, dtype: Any) -> Any:
    """(rows, count) values of `dtype` that start `offset` bytes into each row of a uint8 `table`.

    A structured array would do, but each shape of it would compile the kernel anew.
    """
    kind = types.Array(dtype.dtype, 2, "A", aligned=False)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        rows = context.make_array(table)(context, builder, values[0])
        data = builder.gep(rows.data, [context.cast(builder, values[1], offset, types.intp)])
        shape = [
            builder.extract_value(rows.shape, 0),
            context.cast(builder, values[2], count, types.intp),
        ]
        strides = [builder.extract_value(rows.strides, 0), _size(context, kind)]
        return _array(context, builder, kind, data, shape, strides)

    return kind(table, offset, count, dtype), generate

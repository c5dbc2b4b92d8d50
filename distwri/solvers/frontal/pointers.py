"""Pointers for compiled code: `pointer[n]` and `pointer + n`, as in C.

A view of an array costs more to make than a small front's arithmetic, and far more to compile.
A pointer keeps nothing alive, so its array must be an argument, or be used again later.
"""

import operator
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Pointer: TypeAlias = Any

INDEX = ir.IntType(64)
TABLE_LENGTH = 128
_LINE_BYTES = 64


class Block(NamedTuple):
    """A C-ordered matrix, whose shape is told apart."""

    start: Pointer
    stride: int  # from one row to the next, in entries


class _PointerType(types.CPointer):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"Pointer({dtype})"


register_model(_PointerType)(models.PointerModel)


@type_callable(operator.add)
@type_callable(operator.iadd)
def _type_of_sum(context: Any) -> Any:
    return lambda pointer, count: pointer if isinstance(pointer, _PointerType) else None


@lower_builtin(operator.add, _PointerType, types.Integer)
@lower_builtin(operator.iadd, _PointerType, types.Integer)
def _sum(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.gep(given[0], [context.cast(builder, given[1], signature.args[1], types.int64)])


@intrinsic
def pointer_to(typing_context: Any, array: Any) -> Any:
    """To an array's first entry."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return context.make_array(array)(context, builder, given[0]).data

    return _PointerType(array.dtype)(array), generate


@intrinsic
def pointers_to(typing_context: Any, arrays: Any) -> Any:
    """The same named tuple, with a pointer in place of each array."""
    assert all(array.layout == "C" for array in arrays)
    pointers = [_PointerType(array.dtype) for array in arrays]
    result = types.BaseTuple.from_types(pointers, arrays.instance_class)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pairs = zip(arrays, cgutils.unpack_tuple(builder, given[0]), strict=True)
        starts = [context.make_array(kind)(context, builder, each).data for kind, each in pairs]
        return context.make_tuple(builder, result, starts)

    return result(arrays), generate


@intrinsic
def local_table(typing_context: Any) -> Any:
    """Room for `TABLE_LENGTH` addresses, which lasts until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(INDEX, TABLE_LENGTH)

    return _PointerType(types.int64)(), generate


@intrinsic
def copy(typing_context: Any, source: Any, target: Any, count: Any) -> Any:
    """Entries that do not overlap."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        cgutils.raw_memcpy(builder, given[1], given[0], given[2], target.dtype.bitwidth // 8)

    return types.void(target, target, types.int64), generate


@intrinsic
def clear(typing_context: Any, target: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        size = builder.mul(given[1], INDEX(target.dtype.bitwidth // 8))
        cgutils.memset(builder, given[0], size, 0)

    return types.void(target, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, start: Any, count: Any) -> Any:
    """Have these entries on their way to the cache, while other work goes on."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        word, step = ir.IntType(32), INDEX(8 * _LINE_BYTES // start.dtype.bitwidth)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, INDEX(0), given[1], step) as (first, _):
            place = builder.bitcast(builder.gep(given[0], [first]), cgutils.voidptr_t)
            builder.call(
                function, [place, word(0), word(2), word(1)]
            )  # data, to read, second level

    return types.void(start, types.int64), generate

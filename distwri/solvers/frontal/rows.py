"""A matrix product whose operand and result are rows scattered through memory.

Most fronts are so small that copying their rows into blocks for BLAS, which packs them once
more, takes longer than the arithmetic. This kernel reads and writes the rows where they lie.
Its inner loop is written as LLVM vector code, because Numba does not vectorise complex sums.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distwri.arrays import Array
from distwri.compiled import kernel

# A tile holds two accumulators for each of its rows and vectors, and must fit the registers.
_HAS_AVX512 = bool(binding.get_host_cpu_features().get("avx512f"))
_VECTOR_BYTES, _TILE_ROWS = (64, 4) if _HAS_AVX512 else (32, 2)
_TILE_VECTORS = 3
# Blocks of the coefficients, sized to stay in the second-level cache.
_BLOCK_ROWS, _BLOCK_DEPTH = 64, 128

_INDEX, _INT32 = ir.IntType(64), ir.IntType(32)


class _Vectors:
    """Emits code for vectors of real numbers, or of interleaved real and imaginary parts."""

    def __init__(self, context: Any, builder: Any, dtype: Any, valid_bytes: Any | None) -> None:
        """Loads and stores touch only the first `valid_bytes`, if that is given."""
        self.parts = 2 if isinstance(dtype, types.Complex) else 1  # of a number
        real = context.get_value_type(getattr(dtype, "underlying_float", dtype))
        size = dtype.bitwidth // (8 * self.parts)
        width = _VECTOR_BYTES // size
        self.builder, self.width, self.type = builder, width, ir.VectorType(real, width)
        self._suffix = f"v{width}{real.intrinsic_name}"
        self._mask = None
        if valid_bytes is not None:
            valid = builder.sdiv(valid_bytes, _INDEX(size))
            lanes = ir.VectorType(_INDEX, width)(list(range(width)))
            self._mask = builder.icmp_signed("<", lanes, self.spread(valid))

    def spread(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, self.width)(None)
        return self._shuffle(
            self.builder.insert_element(empty, scalar, _INT32(0)), [0] * self.width
        )

    def times_i(self, vector: Any, sign: Any) -> Any:
        """Multiply each complex number by sign · i."""
        swapped = self._shuffle(vector, [lane ^ 1 for lane in range(self.width)])
        signs = self.builder.fmul(self.type([-1.0, 1.0] * (self.width // 2)), self.spread(sign))
        return self.builder.fmul(swapped, signs)

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self._call(f"fmuladd.{self._suffix}", self.type, left, right, total)

    def total(self, vector: Any) -> Any:
        """Add up the lanes."""
        half = self.width // 2
        while half:
            folded = self._shuffle(vector, [lane ^ half for lane in range(self.width)])
            vector, half = self.builder.fadd(vector, folded), half // 2
        return self.builder.extract_element(vector, _INT32(0))

    def load(self, address: Any) -> Any:
        pointer = self.builder.inttoptr(address, self.type.as_pointer())
        if self._mask is None:
            return self.builder.load(pointer, align=4)
        name = f"masked.load.{self._suffix}.p0"
        return self._call(name, self.type, pointer, _INT32(4), self._mask, self.type(None))

    def store(self, vector: Any, address: Any) -> None:
        pointer = self.builder.inttoptr(address, self.type.as_pointer())
        if self._mask is None:
            self.builder.store(vector, pointer, align=4)
        else:
            name = f"masked.store.{self._suffix}.p0"
            self._call(name, ir.VoidType(), vector, pointer, _INT32(4), self._mask)

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, self.width)(lanes))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        prototype = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, prototype, f"llvm.{name}")
        return self.builder.call(function, arguments)


def _emit_tile(
    builder: Any, lanes: _Vectors, rows: int, vectors: int, arguments: list[Any]
) -> None:
    """Emit the product for `rows` target rows and `vectors` vectors of columns."""
    weights, row_step, depth_step, depth, sources, targets, offset, _, sign, add = arguments
    real = lanes.type.element

    def row_address(addresses: Any, row: Any, vector: int) -> Any:
        start = builder.load(builder.gep(builder.inttoptr(addresses, _INDEX.as_pointer()), [row]))
        return builder.add(builder.add(start, offset), _INDEX(vector * _VECTOR_BYTES))

    # Σ Re(weight)·row and Σ Im(weight)·row are kept apart, so the loop needs no shuffles.
    sums = {
        (row, part, vector): cgutils.alloca_once_value(builder, lanes.type(None))
        for row in range(rows)
        for part in range(lanes.parts)
        for vector in range(vectors)
    }
    with cgutils.for_range(builder, depth) as loop:
        loaded = [lanes.load(row_address(sources, loop.index, each)) for each in range(vectors)]
        column = builder.add(weights, builder.mul(loop.index, depth_step))
        for (row, part, vector), total in sums.items():
            address = builder.add(column, builder.mul(row_step, _INDEX(row)))
            pointer = builder.gep(builder.inttoptr(address, real.as_pointer()), [_INDEX(part)])
            weight = lanes.spread(builder.load(pointer))
            builder.store(lanes.multiply_add(weight, loaded[vector], builder.load(total)), total)

    results = []
    for row in range(rows):
        for vector in range(vectors):
            result = builder.load(sums[row, 0, vector])
            if lanes.parts == 2:
                imaginary = builder.load(sums[row, 1, vector])
                result = builder.fadd(result, lanes.times_i(imaginary, builder.sitofp(sign, real)))
            results.append((result, row_address(targets, _INDEX(row), vector)))
    with builder.if_else(builder.icmp_signed("!=", add, _INDEX(0))) as (adding, replacing):
        with adding:
            for result, address in results:
                lanes.store(builder.fadd(result, lanes.load(address)), address)
        with replacing:
            for result, address in results:
                lanes.store(result, address)


def _tile(rows: int, vectors: int, masked: bool) -> Any:
    """Make one shape of tile, called with an array of the right type and a tuple of integers."""

    def typed(typing_context: Any, like: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
            arguments = cgutils.unpack_tuple(builder, given[1])
            lanes = _Vectors(context, builder, like.dtype, arguments[7] if masked else None)
            _emit_tile(builder, lanes, rows, vectors, arguments)

        return types.void(like, types.UniTuple(types.int64, len(values))), generate

    return intrinsic(typed)


_full_tile = _tile(_TILE_ROWS, _TILE_VECTORS, masked=False)
_narrow_tile = _tile(_TILE_ROWS, 1, masked=True)
_full_row = _tile(1, _TILE_VECTORS, masked=False)
_narrow_row = _tile(1, 1, masked=True)


@kernel
def combine_rows(
    weights: Array, conjugate: bool, sources: Array, targets: Array, columns: int, add: bool
) -> None:
    """Set each target row i to Σⱼ weights[i, j] · source row j, or add that to it.

    `sources` and `targets` are addresses of distinct rows, each of `columns` numbers of the
    weights' type. The caller keeps those rows alive.
    """
    row_step, depth_step = weights.strides
    row_bytes, tile_bytes = columns * weights.itemsize, _TILE_VECTORS * _VECTOR_BYTES
    sign = -1 if conjugate else 1
    for top in range(0, len(targets), _BLOCK_ROWS):
        bottom = min(top + _BLOCK_ROWS, len(targets))
        for first in range(0, max(len(sources), 1), _BLOCK_DEPTH):
            depth = min(_BLOCK_DEPTH, len(sources) - first)
            offset = 0
            while offset < row_bytes:
                wide = row_bytes - offset >= tile_bytes
                row = top
                while row < bottom:
                    tall = bottom - row >= _TILE_ROWS
                    arguments = (
                        address_of(weights) + row * row_step + first * depth_step,
                        row_step, depth_step, depth,
                        address_of(sources) + 8 * first, address_of(targets) + 8 * row,
                        offset, row_bytes - offset, sign, int(add or first > 0),
                    )  # fmt: skip
                    if wide and tall:
                        _full_tile(weights, arguments)
                    elif wide:
                        _full_row(weights, arguments)
                    elif tall:
                        _narrow_tile(weights, arguments)
                    else:
                        _narrow_row(weights, arguments)
                    row += _TILE_ROWS if tall else 1
                offset += tile_bytes if wide else _VECTOR_BYTES


@intrinsic
def row_product(typing_context: Any, like: Any, left: Any, right: Any) -> Any:
    """Σ conj(left) · right over the rows at two addresses. `like` is such a row: an aligned one."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        lanes = _Vectors(context, builder, like.dtype, None)
        length = context.make_array(like)(context, builder, given[0]).nitems
        vectors = builder.sdiv(length, _INDEX(lanes.width // lanes.parts))
        sums = [cgutils.alloca_once_value(builder, lanes.type(None)) for _ in range(lanes.parts)]
        with cgutils.for_range(builder, vectors) as loop:
            offset = builder.mul(loop.index, _INDEX(_VECTOR_BYTES))
            first, second = (lanes.load(builder.add(row, offset)) for row in given[1:])
            for part, total in enumerate(sums):
                factor = lanes.times_i(second, lanes.type.element(-1)) if part else second
                builder.store(lanes.multiply_add(first, factor, builder.load(total)), total)
        totals = [lanes.total(builder.load(total)) for total in sums]
        result = totals[0] if lanes.parts == 1 else cgutils.pack_struct(builder, totals)
        return context.cast(builder, result, like.dtype, signature.return_type)

    double = types.complex128 if isinstance(like.dtype, types.Complex) else types.float64
    return double(like, types.int64, types.int64), generate


def aligned_zeros(rows: int, columns: int, dtype: Any) -> Array:
    """Return a matrix with enough more columns that each row is whole, aligned vectors."""
    lanes = _VECTOR_BYTES // np.dtype(dtype).itemsize
    columns += -columns % lanes
    memory = np.zeros((rows * columns // lanes + 1) * _VECTOR_BYTES, np.uint8)
    skipped = -memory.ctypes.data % _VECTOR_BYTES
    return memory[skipped : skipped - _VECTOR_BYTES].view(dtype).reshape(rows, columns)


@intrinsic
def address_of(typing_context: Any, array: Any) -> Any:
    """The address of an array's first element, for compiled code."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, given[0]).data, _INDEX)

    return types.int64(array), generate

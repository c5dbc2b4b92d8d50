"""Products whose operands and results are rows scattered through memory.

Most fronts are so small that copying their rows into blocks for BLAS, which packs them once
more, takes longer than the arithmetic. These kernels read and write the rows where they lie.
A row is given by its address, and the caller keeps it alive.
"""

from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distwri.arrays import Array
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.pointers import INDEX, Pointer, pointer_to
from distwri.solvers.frontal.vectors import (
    HAS_AVX512,
    VECTOR_BYTES,
    VectorCode,
    entry_bytes,
    lanes,
)

# A tile holds two accumulators for each of its rows and vectors, and must fit the registers.
_TILE_ROWS = 4 if HAS_AVX512 else 2
# Blocks of the coefficients, sized to stay in the second-level cache.
_BLOCK_ROWS, _BLOCK_DEPTH = 64, 128
_LEAST_VECTORS = 3  # in a row, for which it pays to look through the weights first
_MASKS_ARE_FREE = HAS_AVX512  # elsewhere only the narrowest tile may end within a vector


def aligned_zeros(rows: int, columns: int, dtype: Any) -> Array:
    """Return a matrix with enough more columns that each row is whole, aligned vectors."""
    count = VECTOR_BYTES // np.dtype(dtype).itemsize
    columns += -columns % count
    memory = np.zeros((rows * columns // count + 1) * VECTOR_BYTES, np.uint8)
    skipped = -memory.ctypes.data % VECTOR_BYTES
    return memory[skipped : skipped - VECTOR_BYTES].view(dtype).reshape(rows, columns)


@intrinsic
def address_of(typing_context: Any, place: Any) -> Any:
    """That of a pointer, or of an array's first entry."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        if isinstance(place, types.Array):
            given = [context.make_array(place)(context, builder, given[0]).data]
        return builder.ptrtoint(given[0], INDEX)

    return types.int64(place), generate


def _emit_tile(code: VectorCode, rows: int, vectors: int, arguments: list[Any]) -> None:
    """Emit the product for `rows` target rows and `vectors` vectors of columns."""
    weights, row_step, depth_step, sources, depth, targets, offset, count, *rest = arguments
    (is_real, sign, scale, add), builder, masks = rest, code.builder, [None] * vectors
    if _MASKS_ARE_FREE or vectors == 1:
        masks[-1] = code.places(
            "<", builder.sub(count, INDEX((vectors - 1) * code.width // code.parts))
        )

    def places(addresses: Any, row: Any) -> list[Any]:
        start = builder.add(builder.load(builder.gep(addresses, [row])), offset)
        return [builder.add(start, INDEX(vector * VECTOR_BYTES)) for vector in range(vectors)]

    # Σ Re(weight)·row and Σ Im(weight)·row are kept apart, so the loop needs no shuffles.
    sums = {
        (row, part): [cgutils.alloca_once_value(builder, code.type(None)) for _ in masks]
        for row in range(rows)
        for part in range(code.parts)
    }
    for row in range(rows):
        for place in places(targets, INDEX(row)):
            code.prefetch(place)

    def add_up(parts: int) -> None:
        with cgutils.for_range(builder, depth) as loop:
            loaded = list(map(code.load, places(sources, loop.index), masks))
            column = builder.gep(weights, [builder.mul(loop.index, depth_step)])
            # Transposed weights are read across the cache's lines, which no processor foresees.
            ahead = builder.add(INDEX(8), builder.and_(loop.index, INDEX(7)))  # rows
            code.prefetch(builder.gep(column, [builder.mul(row_step, ahead)]))
            for row, part in np.ndindex(rows, parts):
                number = builder.gep(column, [builder.mul(row_step, INDEX(row))])
                halves = builder.bitcast(number, code.real.as_pointer())
                weight = code.spread(builder.load(builder.gep(halves, [INDEX(part)])))
                for vector, total in zip(loaded, sums[row, part], strict=True):
                    builder.store(code.multiply_add(weight, vector, builder.load(total)), total)

    if code.parts == 1:
        add_up(1)
    else:
        with builder.if_else(is_real) as (with_real_weights, otherwise):
            with with_real_weights:
                add_up(1)
            with otherwise:
                add_up(2)

    sign, scale = (code.spread(builder.sitofp(each, code.real)) for each in (sign, scale))
    signs, results = builder.fmul(sign, code.pairs(-1.0, 1.0)), []
    for row in range(rows):
        for vector, place in enumerate(places(targets, INDEX(row))):
            result = builder.load(sums[row, 0][vector])
            if code.parts == 2:
                turned = code.swapped(builder.load(sums[row, 1][vector]))
                result = code.multiply_add(turned, signs, result)
            results.append((result, place, masks[vector]))
    with builder.if_else(add) as (adding, replacing):
        with adding:
            # All are read first: a load would wait for a masked store that reaches into its row.
            totals = [code.multiply_add(own, scale, code.load(*at)) for own, *at in results]
            for total, (_, *at) in zip(totals, results, strict=True):
                code.store(total, *at)
        with replacing:
            for result, *at in results:
                code.store(builder.fmul(result, scale), *at)


@intrinsic
def _tile(typing_context: Any, is_tall: Any, vectors: Any, arguments: Any) -> Any:
    """One row or `_TILE_ROWS`, of one to three vectors."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        code, values = (
            VectorCode(builder, arguments[0].dtype),
            cgutils.unpack_tuple(builder, given[2]),
        )
        done = builder.append_basic_block()
        shapes = builder.switch(builder.select(given[0], builder.neg(given[1]), given[1]), done)
        for shape in (-3, -2, -1, 1, 2, 3):
            shapes.add_case(INDEX(shape), block := builder.append_basic_block())
            builder.position_at_end(block)
            _emit_tile(code, _TILE_ROWS if shape < 0 else 1, abs(shape), values)
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(types.boolean, types.int64, arguments), generate


@lean_kernel
def combine(
    weights: Pointer,
    row_step: int,
    depth_step: int,
    conjugate: bool,
    sources: Pointer,
    depth: int,
    targets: Pointer,
    rows: int,
    columns: int,
    scale: int,
    add: bool,
) -> None:
    """Set each target row i to scale · Σⱼ weights[i, j] · source row j, or add that to it.

    The weights lie the two steps apart. All rows are distinct, and of the weights' type.
    """
    sign, width = 1 - 2 * conjugate, lanes(weights)
    is_real = columns > _LEAST_VECTORS * width and _are_real(
        weights, row_step, depth_step, rows, depth
    )
    for top in range(0, rows, _BLOCK_ROWS):
        bottom = min(top + _BLOCK_ROWS, rows)
        for first in range(0, max(depth, 1), _BLOCK_DEPTH):
            column = 0
            while column < columns:
                left = (columns - column + (width - 1) * _MASKS_ARE_FREE) // width
                vectors = 2 if left == 4 else max(min(left, 3), 1)
                row = top
                while row < bottom:
                    is_tall = bottom - row >= _TILE_ROWS
                    _tile(is_tall, vectors, (
                        weights + (row * row_step + first * depth_step), row_step, depth_step,
                        sources + first, min(_BLOCK_DEPTH, depth - first), targets + row,
                        column * entry_bytes(weights), columns - column,
                        is_real, sign, scale, add | (first > 0),
                    ))  # fmt: skip
                    row += _TILE_ROWS if is_tall else 1
                column += vectors * width


@lean_kernel
def _are_real(weights: Pointer, row_step: int, depth_step: int, rows: int, depth: int) -> bool:
    """As are the factors of a lossless medium, away from its edges. It halves the work."""
    for row in range(rows):
        for step in range(depth):
            if weights[row * row_step + step * depth_step].imag != 0:
                return False
    return True


@lean_kernel
def combine_rows(
    weights: Array, conjugate: bool, sources: Array, targets: Array, columns: int, add: bool
) -> None:
    """As `combine`, for arrays."""
    row_step, depth_step = weights.strides
    combine(
        pointer_to(weights), row_step // weights.itemsize, depth_step // weights.itemsize,
        conjugate, pointer_to(sources), len(sources), pointer_to(targets), len(targets),
        columns, 1, add,
    )  # fmt: skip


def _emit_products(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """Σ conj(left) · right, over the rows of each pair of addresses."""
    like, addresses = signature.args[0], given[1:]
    code = VectorCode(builder, like.dtype)
    length = context.make_array(like)(context, builder, given[0]).nitems
    pairs = list(zip(addresses[::2], addresses[1::2], strict=True))
    sums = [
        [cgutils.alloca_once_value(builder, code.type(None)) for _ in range(code.parts)]
        for _ in pairs
    ]
    with cgutils.for_range(builder, builder.udiv(length, INDEX(code.width // code.parts))) as loop:
        offset = builder.mul(loop.index, INDEX(VECTOR_BYTES))
        for pair, totals in zip(pairs, sums, strict=True):
            left, right = (code.load(builder.add(row, offset)) for row in pair)
            for total, factor in zip(totals, (right, code.swapped(right)), strict=False):
                builder.store(code.multiply_add(left, factor, builder.load(total)), total)
    result, *turned = (
        reduce(builder.fadd, map(builder.load, each)) for each in zip(*sums, strict=True)
    )
    if (
        turned
    ):  # the real part is the sum of a number's two lanes, and the imaginary their difference
        firsts = [lane + (code.width - 1) * (lane % 2) for lane in range(code.width)]
        seconds = [lane + 1 for lane in firsts]
        first, second = (code.shuffle(result, each, turned[0]) for each in (firsts, seconds))
        result = code.multiply_add(second, code.pairs(1.0, -1.0), first)
    parts = code.total(result)
    total = cgutils.pack_struct(builder, parts) if turned else parts[0]
    return context.cast(builder, total, like.dtype, signature.return_type)


def _in_double(like: Any) -> Any:
    return types.complex128 if isinstance(like.dtype, types.Complex) else types.float64


@intrinsic
def row_product(typing_context: Any, like: Any, left: Any, right: Any) -> Any:
    """Σ conj(left) · right over the rows at two addresses. `like` is such a row: an aligned one."""
    return _in_double(like)(like, *[types.int64] * 2), _emit_products


@intrinsic
def two_row_products(
    typing_context: Any, like: Any, left: Any, right: Any, other_left: Any, other_right: Any
) -> Any:
    """Their sum, which takes little longer than one."""
    return _in_double(like)(like, *[types.int64] * 4), _emit_products


@intrinsic
def squared_norm(typing_context: Any, row: Any, length: Any) -> Any:
    """Of the numbers from a pointer on."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        code, (start, count) = VectorCode(builder, row.dtype), given
        total = cgutils.alloca_once_value(builder, code.type(None))
        width = INDEX(code.width // code.parts)
        with cgutils.for_range_slice(builder, INDEX(0), count, width) as (first, _):
            own = code.load(
                builder.gep(start, [first]), code.places("<", builder.sub(count, first))
            )
            builder.store(code.multiply_add(own, own, builder.load(total)), total)
        return reduce(builder.fadd, code.total(builder.load(total)))

    return getattr(row.dtype, "underlying_float", row.dtype)(row, types.int64), generate

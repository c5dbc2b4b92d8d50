"""Write a block's columns as combinations of a few of them.

It is a pivoted QR factorisation, by way of a Cholesky factor R of the Gram matrix, of which only
the chosen columns' rows are ever formed. That keeps half of the digits, so the sums are in double.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distwri.arrays import Array
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.pointers import INDEX, pointer_to
from distwri.solvers.frontal.rows import aligned_zeros, combine
from distwri.solvers.frontal.tensors import homes_of
from distwri.solvers.frontal.vectors import VECTOR_BYTES, VectorCode, load, store, times

_LANES = VECTOR_BYTES // 16  # complex doubles in a vector
_TILE = 4 * _LANES  # columns whose sums stay in registers


def interpolate(strips: list[Array], tolerance: float) -> tuple[Array, Array]:
    """Return S and W: some columns of the stacked strips, and all within `tolerance` of S @ W."""
    height, width = sum(map(len, strips)), strips[0].shape[1]
    block = aligned_zeros(height, width + -width % _TILE, np.complex64)
    np.concatenate(strips, out=block[:, :width])
    factor = np.empty((min(height, width), block.shape[1]), complex)
    chosen, distances = np.empty(len(factor), np.int64), np.zeros(2 * block.shape[1])
    room = distances, np.empty(height, complex), homes_of(factor)
    rank = _choose(block, tolerance, factor, chosen, *room)
    return block.take(chosen[:rank], axis=1), factor[:rank, :width].astype(np.complex64)


@lean_kernel
def _choose(
    block: Array,
    tolerance: float,
    factor: Array,
    chosen: Array,
    distances: Array,
    column: Array,
    homes: Array,
) -> int:
    """Return the rank, and leave W in the factor's first rows. Take the farthest column first."""
    (height, width), rank = block.shape, 0
    left, rows, known = pointer_to(distances), pointer_to(homes), pointer_to(column)
    parts = block.view(np.float32)
    for row in range(height):
        for place in range(2 * width):
            left[place] += np.float64(parts[row, place]) * np.float64(parts[row, place])
    for place in range(width):  # each column's squared distance from those that are chosen
        left[place] = left[2 * place] + left[2 * place + 1]

    while rank < len(factor):
        best, largest, own = 0, 0.0, pointer_to(factor) + rank * width
        for place in range(width):
            if left[place] > largest:
                best, largest = place, left[place]
        if largest <= tolerance**2:
            break
        for row in range(height):
            known[row] = block[row, best]
        for first in range(0, width, _TILE):
            _products(known, pointer_to(block) + first, height, width, own + first)
        above = pointer_to(factor) + best
        combine(above, 0, width, True, rows, rank, rows + rank, 1, width, -1, True)
        _scale(own, width, 1 / np.sqrt(largest))
        for place in range(width):
            left[place] -= own[place].real * own[place].real + own[place].imag * own[place].imag
        chosen[rank], left[best], rank = best, 0, rank + 1

    for row in range(rank - 1, -1, -1):  # W = R[:, chosen]⁻¹R
        own, later = pointer_to(factor) + row * width, rank - row - 1
        for step in range(later):
            known[step] = own[chosen[row + 1 + step]]
        combine(known, 0, 1, False, rows + (row + 1), later, rows + row, 1, width, -1, True)
        _scale(own, width, 1 / own[chosen[row]].real)
    return rank


@lean_kernel
def _scale(row: Any, width: int, factor: float) -> None:
    for first in range(0, width, _LANES):
        store(times(factor, load(row + first)), row + first)


@intrinsic
def _products(
    typing_context: Any, column: Any, block: Any, height: Any, stride: Any, out: Any
) -> Any:
    """Set `out` to columnᴴ times a tile's columns of the block, which alone is in single."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        code, (numbers, rows, count, step, target) = VectorCode(builder, out.dtype), given
        narrow, offsets = ir.VectorType(ir.FloatType(), code.width), range(0, _TILE, _LANES)
        sums = [
            [cgutils.alloca_once_value(builder, code.type(None)) for _ in range(2)] for _ in offsets
        ]
        with cgutils.for_range(builder, count) as loop:
            number = builder.load(builder.gep(numbers, [loop.index]))
            parts = [code.spread(builder.extract_value(number, part)) for part in range(2)]
            row = builder.gep(rows, [builder.mul(loop.index, step)])
            for offset, totals in zip(offsets, sums, strict=True):
                place = builder.bitcast(builder.gep(row, [INDEX(offset)]), narrow.as_pointer())
                vector = builder.fpext(builder.load(place, align=4), code.type)
                for part, total in zip(parts, totals, strict=True):
                    builder.store(code.multiply_add(part, vector, builder.load(total)), total)
        for offset, totals in zip(offsets, sums, strict=True):
            by_real, by_imaginary = map(builder.load, totals)
            result = code.multiply_add(code.swapped(by_imaginary), code.pairs(1.0, -1.0), by_real)
            code.store(result, builder.gep(target, [INDEX(offset)]))

    return types.void(column, block, types.int64, types.int64, out), generate

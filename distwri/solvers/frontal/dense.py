"""Products and inverses within a front: by BLAS if it is large, else by our own kernels.

Most fronts have a few dozen nodes, and there a call to BLAS costs more than its arithmetic.
"""

import numpy as np

from distwri.compiled import lean_kernel
from distwri.solvers.frontal.blas import ADJOINT, INVERSION_COLUMNS, PLAIN, block_product, invert
from distwri.solvers.frontal.pointers import (
    TABLE_LENGTH,
    Block,
    Pointer,
    copy,
    local_table,
)
from distwri.solvers.frontal.rows import address_of, combine
from distwri.solvers.frontal.vectors import (
    lanes,
    load,
    only_first,
    replaced,
    store,
    times,
)

_SMALL_DEPTH, _FEW_PIVOTS = TABLE_LENGTH, 32
# A triangle is updated in strips of rows; narrower ones waste less, but BLAS runs them slower.
_BLAS_STRIP, _KERNEL_STRIP = 48, 8


@lean_kernel
def multiply(
    scale: int,
    form: int,
    left: Block,
    right: Block,
    add: bool,
    out: Block,
    shape: tuple[int, int, int],
    is_triangle: bool,
) -> None:
    """Set `out` to scale · form(left) @ right, or add that. `shape` is as for `block_product`.

    If only its upper triangle is wanted, the rest of `out` is spoiled.
    """
    rows, depth, columns = shape
    row_step, depth_step = (left.stride, 1) if form == PLAIN else (1, left.stride)
    if depth > _SMALL_DEPTH:
        strip = _BLAS_STRIP if is_triangle else rows + 1
    else:
        strip = _KERNEL_STRIP if is_triangle else TABLE_LENGTH
    sources, targets = local_table(), local_table()
    for top in range(0, rows, strip):
        height, first = min(strip, rows - top), top * is_triangle
        weights, corner = left.start + top * row_step, out.start + (top * out.stride + first)
        if depth > _SMALL_DEPTH:
            block_product(
                scale, form, Block(weights, left.stride), Block(right.start + first, right.stride),
                add, Block(corner, out.stride), (height, depth, columns - first),
            )  # fmt: skip
            continue
        for row in range(depth):
            sources[row] = address_of(right.start + (row * right.stride + first))
        for row in range(height):
            targets[row] = address_of(corner + row * out.stride)
        combine(
            weights, row_step, depth_step, form == ADJOINT,
            sources, depth, targets, height, columns - first, scale, add,
        )  # fmt: skip


@lean_kernel
def complete(triangle: Block, size: int, mirror: int, out: Block) -> None:
    """Write the whole symmetric or Hermitian matrix whose upper triangle is given."""
    for row in range(size):
        for column in range(row, size):
            value = triangle.start[row * triangle.stride + column]
            out.start[column * out.stride + row] = value.conjugate() if mirror == ADJOINT else value
            out.start[row * out.stride + column] = value


@lean_kernel
def fill_panel(front: Block, pivots: int, mirror: int, panel: Block, scratch: Pointer) -> bool:
    """Write [F₁₁⁻¹  −F₁₁⁻¹F₁₂], or return False if F₁₁ is singular. `scratch` is aligned."""
    # With few pivots F₁₂ is eliminated along with them, which is as fast and rounds less.
    size = panel.stride
    width = size if pivots <= _FEW_PIVOTS else pivots
    own = panel if pivots > _SMALL_DEPTH else Block(scratch, width + -width % lanes(scratch))
    for row in range(pivots):
        for column in range(pivots, width, lanes(scratch)):
            entries = load(front.start + (row * front.stride + column))
            store(times(-1, entries), scratch + (row * own.stride + column))
    complete(front, pivots, mirror, own)
    if pivots > _SMALL_DEPTH:
        regular = invert(panel, pivots, scratch)
    else:
        regular = _gauss_jordan(scratch, own.stride, pivots, width, scratch + pivots * own.stride)
        for row in range(pivots):
            copy(scratch + row * own.stride, panel.start + row * size, width)
    if width < size:
        coupling, rest = (
            Block(front.start + pivots, front.stride),
            Block(panel.start + pivots, size),
        )
        multiply(-1, PLAIN, panel, coupling, False, rest, (pivots, pivots, size - pivots), False)
    return regular


@lean_kernel
def scratch_length(size: int, pivots: int) -> int:
    """What `fill_panel` needs, with rows that are whole vectors of any type."""
    return (
        max(_FEW_PIVOTS * (size + 16), pivots * max(_SMALL_DEPTH + 1, INVERSION_COLUMNS)) + pivots
    )


@lean_kernel
def _gauss_jordan(matrix: Pointer, stride: int, size: int, width: int, factors: Pointer) -> bool:
    """Turn [F  B] into [F⁻¹  F⁻¹B] in place, with partial pivoting. The rows are whole vectors."""
    chosen = local_table()
    for step in range(size):
        for row in range(size):
            factors[row] = matrix[row * stride + step]
        best, largest = step, 0.0
        for row in range(step, size):
            magnitude = abs(factors[row].real) + abs(factors[row].imag)
            if magnitude > largest:
                best, largest = row, magnitude
        if largest == 0:
            return False
        pivot = factors[best]
        real, imaginary = np.float64(pivot.real), np.float64(pivot.imag)
        reciprocal = pivot.conjugate() * (1 / (real * real + imaginary * imaginary))
        chosen[step], factors[best] = best, factors[step]
        for first in range(0, width, lanes(matrix)):
            column = matrix + first
            old = replaced(only_first(load(column + best * stride), width - first), step - first, 1)
            own, negated = times(reciprocal, old), times(-reciprocal, old)
            store(load(column + step * stride), column + best * stride)
            for row in range(size):
                old = replaced(load(column + row * stride), step - first, 0)
                store(old + times(factors[row], negated), column + row * stride)
            store(own, column + step * stride)
    for step in range(size - 1, -1, -1):  # a swap of rows is one of the inverse's columns
        for row in range(size if chosen[step] != step else 0):
            line = matrix + row * stride
            line[step], line[chosen[step]] = line[chosen[step]], line[step]
    return True

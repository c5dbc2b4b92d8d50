"""Dense fronts on the way up the tree: each leaves a block on a stack, for its parent to add up.

Blocks are square, but only their upper triangles mean anything.
"""

from typing import TypeAlias

import numpy as np

from distwri.arrays import Array
from distwri.compiled import kernel
from distwri.solvers.frontal.blas import ADJOINT
from distwri.solvers.frontal.dense import SMALL_DEPTH, block_of, multiply
from distwri.solvers.frontal.tree import Tree, nodes_of

Waiting: TypeAlias = list[tuple[int, int]]  # (front, where its block ends), after a first (-1, 0)

# A triangle is updated in strips of rows; narrower ones waste less, but BLAS runs them slower.
_BLAS_STRIP, _KERNEL_STRIP = 48, 12


@kernel
def assemble(
    tree: Tree, front: int, stack: Array, waiting: Waiting, places: Array, work: Array
) -> Array:
    """Sum the blocks that a front's children left on the stack, and note its nodes' places."""
    nodes = nodes_of(tree, front)
    for place, node in enumerate(nodes):
        places[node] = place
    work[: len(nodes) ** 2] = 0
    matrix = block_of(work, 0, len(nodes), len(nodes))
    while len(waiting) > 1 and tree.parents[waiting[-1][0]] == front:
        child, _ = waiting.pop()
        border = nodes_of(tree, child)[tree.pivots[child] :]
        block = block_of(stack, waiting[-1][1], len(border), len(border))
        targets = np.empty(len(border), np.uint32)
        for place, node in enumerate(border):
            targets[place] = places[node]
        add_rows(block, 0, len(block), targets, matrix)
    return matrix


@kernel
def add_rows(triangle: Array, first: int, last: int, targets: Array, out: Array) -> None:
    """Add some rows of an upper triangle to `out`, where its row or column n is `targets[n]`."""
    for row in range(first, last):
        target, source, columns = out[targets[row]], triangle[row, row:], targets[row:]
        for column in range(len(source)):
            target[columns[column]] += source[column]


@kernel
def push(front: int, triangle: Array, stack: Array, waiting: Waiting) -> Array:
    """Return the stack, which may have moved."""
    size, top = len(triangle), waiting[-1][1]
    stack = with_room(stack, top + size * size, top)
    block = block_of(stack, top, size, size)
    for row in range(size):
        target, source = block[row, row:], triangle[row, row:]
        for column in range(len(target)):
            target[column] = source[column]
    waiting.append((front, top + size * size))
    return stack


@kernel
def with_room(buffer: Array, length: int, kept: int) -> Array:
    """Return a buffer of at least this length, which begins with the same `kept` entries."""
    if len(buffer) >= length:
        return buffer
    larger = np.empty(2 * length, buffer.dtype)
    for place in range(kept):
        larger[place] = buffer[place]
    return larger


@kernel
def update_triangle(form: int, left: Array, right: Array, out: Array) -> None:
    """Add form(left) @ right to the upper triangle of `out`; the rest of `out` is spoiled."""
    strip = _BLAS_STRIP if len(left) > SMALL_DEPTH else _KERNEL_STRIP
    for first in range(0, len(out), strip):
        last = first + strip
        multiply(form, left[:, first:last], right[:, first:], True, out[first:last, first:])


@kernel
def complete(triangle: Array, mirror: int, out: Array) -> None:
    """Write the whole symmetric or Hermitian matrix whose upper triangle is given."""
    for row in range(len(out)):
        for column in range(row, len(out)):
            value = triangle[row, column]
            out[column, row] = value.conjugate() if mirror == ADJOINT else value
            out[row, column] = value

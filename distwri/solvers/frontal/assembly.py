"""Dense fronts on the way up the tree: each leaves a block on a stack, for its parent to add up.

Blocks are square, but only their upper triangles mean anything. A front is put together above its
children's blocks, and what it leaves then takes their place. Rows are moved as whole vectors,
which may reach beyond them.
"""

import numpy as np

from distwri.arrays import Array
from distwri.compiled import kernel, lean_kernel
from distwri.solvers.frontal.dense import scratch_length
from distwri.solvers.frontal.pointers import Block, Pointer, clear, copy, pointer_to
from distwri.solvers.frontal.tree import Tree
from distwri.solvers.frontal.vectors import aligned, lanes, load, only_first, store

_SPARE = 32  # entries, which hold two vectors of any type
_ROWS_AT_ONCE = 64  # that stay in the cache while their columns are added


@kernel
def with_room(stack: Array, top: int, size: int, pivots: int) -> Array:
    """A stack that begins with the same `top` entries, and has room for such a front."""
    length = top + (size + 2) * (size + _SPARE) + scratch_length(size, pivots)
    if len(stack) >= length:
        return stack
    larger = np.empty(2 * length, stack.dtype)
    copy(pointer_to(stack), pointer_to(larger), top)
    return larger


@lean_kernel
def assemble(
    tree: Tree, front: int, top: Pointer, waiting: Pointer, places: Pointer
) -> tuple[Block, int, int]:
    """Sum the blocks of a front's children, which end at `top`, and note its nodes' places.

    `waiting` points to the last of the fronts on the stack, which follow a −1. Return the front's
    matrix, after whose rows there is scratch, and how many blocks and entries it has used up.
    """
    nodes, size, width = tree.nodes + tree.starts[front], tree.sizes[front], lanes(top)
    for place in range(size):
        places[nodes[place]] = place
    matrix, stride = aligned(top), size + width + -size % width
    clear(matrix, size * stride)
    children = entries = 0
    while waiting[-children] >= 0 and tree.parents[waiting[-children]] == front:
        child = waiting[-children]
        count = tree.sizes[child] - tree.pivots[child]
        children, entries = children + 1, entries + count * count
        border = tree.nodes + (tree.starts[child] + tree.pivots[child])
        _add_triangle(top + -entries, count, border, places, matrix, stride)
    return Block(matrix, stride), children, entries


@lean_kernel
def _add_triangle(
    block: Pointer, count: int, nodes: Pointer, places: Pointer, matrix: Pointer, stride: int
) -> None:
    """Its columns fall into a few runs that stay together, as they come from a few separators."""
    for top in range(0, count, _ROWS_AT_ONCE):
        first = top
        while first < count:
            place, last = places[nodes[first]], min(first + lanes(block), count)
            while places[nodes[last - 1]] - place != last - 1 - first:
                last -= 1
            for row in range(top, min(top + _ROWS_AT_ONCE, last)):
                target = matrix + (places[nodes[row]] * stride + place)
                own = only_first(load(block + (row * count + first)), last - first)
                store(load(target) + own, target)
            first = last


@lean_kernel
def push(triangle: Block, size: int, top: Pointer) -> None:
    """Move it down to `top`."""
    for row in range(size):
        source, target = triangle.start + row * triangle.stride, top + row * size
        for column in range(row, size, lanes(top)):
            store(load(source + column), target + column)

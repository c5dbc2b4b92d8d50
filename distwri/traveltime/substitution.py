"""The linearised eikonal equation, which is triangular in the order of marching.

`strides` are the flat steps along the lines on which a node's parents lie: the grid's axes, and
under a tilted axis of symmetry its diagonals too.
"""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import lean_kernel
from distwri.traveltime.marching import FAR, NEAR


def upstream(
    strides: tuple[int, ...], order: Array, steps: Array, terms: Reals, wanted: Flags
) -> tuple[Array, Array, Reals]:
    """The nodes on which the times at the `wanted` nodes depend, with their steps and terms."""
    kept = np.empty(len(order), np.int64)
    nodes = kept[_keep_parents(strides, order, steps, terms, wanted.copy(), kept) :]
    return nodes.astype(np.uint32), steps.take(nodes, axis=0), terms.take(nodes, axis=0)


@lean_kernel
def _keep_parents(
    strides: tuple[int, ...], order: Array, steps: Array, terms: Reals, needed: Flags, kept: Array
) -> int:
    """Fill `kept` from its end, and return where that stopped."""
    place = len(order)
    for rank in range(len(order) - 1, -1, -1):
        node = np.uint32(order[rank])
        if needed[node]:
            place -= 1
            kept[place] = node
            for line in range(len(strides)):
                if terms[node, line] != 0:
                    first, second = _parents(order[rank], steps[node, line], strides[line])
                    needed[first] = needed[second] = True
    return place


@lean_kernel
def downwind(
    strides: tuple[int, ...], nodes: Array, steps: Array, terms: Reals, values: Reals
) -> None:
    """Turn a change of slowness into that of the apparent slowness, in place at the `nodes`."""
    for rank in range(len(nodes)):
        node = nodes[rank]
        value = terms[rank, len(strides)] * values[node]
        for line in range(len(strides)):
            first, second = _parents(node, steps[rank, line], strides[line])
            value += terms[rank, line] * (NEAR * values[first] + FAR * values[second])
        values[node] = value


@lean_kernel
def upwind(
    strides: tuple[int, ...], nodes: Array, steps: Array, terms: Reals, values: Reals
) -> None:
    """The transpose of `downwind`."""
    for rank in range(len(nodes) - 1, -1, -1):
        node = nodes[rank]
        value = values[node]
        for line in range(len(strides)):
            first, second = _parents(node, steps[rank, line], strides[line])
            values[first] += NEAR * terms[rank, line] * value
            values[second] += FAR * terms[rank, line] * value
        values[node] = terms[rank, len(strides)] * value


@lean_kernel
def _parents(node: int, step: int, stride: int) -> tuple[np.uint32, np.uint32]:
    """Unsigned indices need no test for wrapping."""
    return np.uint32(node - ((step > 0) - (step < 0)) * stride), np.uint32(node - step * stride)


def corners_of(shape: tuple[int, ...], cells: Reals) -> tuple[Array, Reals]:
    """Nodes and weights that interpolate at (count, axes) fractional indices, as (count, 2^axes).

    A point on a node has no other, so that no march need go past it.
    """
    below = cells.astype(np.int64)[:, None]
    fractions = cells[:, None] - below
    is_above = np.arange(2 ** len(shape))[:, None] >> np.arange(len(shape)) & 1 == 1
    nodes = np.ravel_multi_index(tuple((below + (is_above & (fractions > 0))).T), shape).T
    weights = np.where(is_above, fractions, 1 - fractions).prod(axis=2)
    return nodes.astype(np.uint32, order="C"), weights

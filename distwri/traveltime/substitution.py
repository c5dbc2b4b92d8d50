"""The linearised eikonal equation, which is triangular in the order of marching.

`strides` are the flat steps along the lines on which a node's parents lie: the grid's axes, and
under a tilted axis of symmetry its diagonals too.
"""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import kernel
from distwri.traveltime.marching import FAR, NEAR, strides_of


@kernel
def upstream(
    strides: tuple[int, ...], order: Array, steps: Array, terms: Reals, wanted: Flags
) -> tuple[Array, Array, Reals]:
    """The nodes on which the times at the `wanted` nodes depend, with their steps and terms."""
    needed, count = wanted.copy(), 0
    for node in order[::-1]:
        if needed[node]:
            count += 1
            for line in range(len(strides)):
                if terms[node, line] != 0:
                    needed[node - np.sign(steps[node, line]) * strides[line]] = True
                    needed[node - steps[node, line] * strides[line]] = True
    nodes, rank = np.empty(count, np.uint32), 0
    kept_steps, kept_terms = (
        np.empty((count, len(strides)), np.int8),
        np.empty((count, len(strides) + 1)),
    )
    for node in order:
        if needed[node]:
            nodes[rank], kept_terms[rank, len(strides)] = node, terms[node, len(strides)]
            for line in range(len(strides)):
                kept_steps[rank, line], kept_terms[rank, line] = (
                    steps[node, line],
                    terms[node, line],
                )
            rank += 1
    return nodes, kept_steps, kept_terms


@kernel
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


@kernel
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


@kernel
def _parents(node: int, step: int, stride: int) -> tuple[np.uint32, np.uint32]:
    """Unsigned indices need no test for wrapping."""
    return np.uint32(node - min(max(step, -1), 1) * stride), np.uint32(node - step * stride)


@kernel
def corners_of(shape: tuple[int, ...], cells: Reals) -> tuple[Array, Reals]:
    """Nodes and weights that interpolate at (count, axes) fractional indices, as (count, 2^axes).

    A point on a node has no other, so that no march need go past it.
    """
    strides, corners = strides_of(shape), 2 ** len(shape)
    nodes, weights = np.empty((len(cells), corners), np.uint32), np.empty((len(cells), corners))
    for point in range(len(cells)):
        for corner in range(corners):
            node, weight = 0, 1.0
            for axis in range(len(shape)):
                below = int(cells[point, axis])
                fraction, above = cells[point, axis] - below, corner >> axis & 1
                node += (below + (above == 1 and fraction > 0)) * strides[axis]
                weight *= fraction if above else 1 - fraction
            nodes[point, corner], weights[point, corner] = node, weight
    return nodes, weights

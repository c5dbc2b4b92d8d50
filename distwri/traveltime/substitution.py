"""The linearised eikonal equation, which is triangular in the order of marching."""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import kernel
from distwri.traveltime.marching import FAR, NEAR, strides_of


@kernel
def upstream(
    shape: tuple[int, ...], order: Array, steps: Array, terms: Reals, wanted: Flags
) -> tuple[Array, Array, Reals]:
    """The nodes on which the times at the `wanted` nodes depend, with their steps and terms."""
    strides, needed, count = strides_of(shape), wanted.copy(), 0
    for node in order[::-1]:
        if needed[node]:
            count += 1
            for axis in range(len(shape)):
                if terms[node, axis] != 0:
                    needed[node - np.sign(steps[node, axis]) * strides[axis]] = True
                    needed[node - steps[node, axis] * strides[axis]] = True
    nodes, rank = np.empty(count, np.uint32), 0
    kept_steps, kept_terms = (
        np.empty((count, len(shape)), np.int8),
        np.empty((count, len(shape) + 1)),
    )
    for node in order:
        if needed[node]:
            nodes[rank], kept_terms[rank, len(shape)] = node, terms[node, len(shape)]
            for axis in range(len(shape)):
                kept_steps[rank, axis], kept_terms[rank, axis] = (
                    steps[node, axis],
                    terms[node, axis],
                )
            rank += 1
    return nodes, kept_steps, kept_terms


@kernel
def downwind(
    shape: tuple[int, ...], nodes: Array, steps: Array, terms: Reals, values: Reals
) -> None:
    """Turn a change of slowness into that of the apparent slowness, in place at the `nodes`."""
    strides = strides_of(shape)
    for rank in range(len(nodes)):
        node = nodes[rank]
        value = terms[rank, len(shape)] * values[node]
        for axis in range(len(shape)):
            first, second = _parents(node, steps[rank, axis], strides[axis])
            value += terms[rank, axis] * (NEAR * values[first] + FAR * values[second])
        values[node] = value


@kernel
def upwind(shape: tuple[int, ...], nodes: Array, steps: Array, terms: Reals, values: Reals) -> None:
    """The transpose of `downwind`."""
    strides = strides_of(shape)
    for rank in range(len(nodes) - 1, -1, -1):
        node = nodes[rank]
        value = values[node]
        for axis in range(len(shape)):
            first, second = _parents(node, steps[rank, axis], strides[axis])
            values[first] += NEAR * terms[rank, axis] * value
            values[second] += FAR * terms[rank, axis] * value
        values[node] = terms[rank, len(shape)] * value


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

"""Second-order fast marching for the factored eikonal equation, and its linearisation.

The time is T = r τ, with r the distance from the source and τ the apparent slowness, which is
smooth at the source. Along each axis the upwind derivative of T is g = α τ − β, where β holds the
τ of one or two earlier nodes. A node's τ solves Σ max(g, 0)² = s², with s its slowness.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import inlined_kernel, lean_kernel

UNSEEN = -1  # a node's place in the heap, until it has one
NEAR, FAR = 2.0, -0.5  # the weights of the two earlier nodes, at second order


class Marching(NamedTuple):
    """All that a march fills in."""

    apparent: Reals  # τ
    final: Reals  # the times of the settled nodes
    order: Array  # of settling
    steps: Array
    terms: Reals
    heap: Array
    keys: Reals  # the times in the heap
    places: Array  # of the nodes in it

    @classmethod
    def seeded(cls, slowness: Reals, lines: int, seeds: Array, distances: Reals) -> Self:
        """`distances` are those of the seeds."""
        size = len(slowness)
        own = cls(
            np.full(size, np.inf), np.full(size, np.inf), np.empty(size, np.int32),
            np.zeros((size, lines), np.int8), np.zeros((size, lines + 1)),
            np.empty(size, np.int32), np.empty(size), np.full(size, UNSEEN, np.int32),
        )  # fmt: skip
        own.apparent[seeds], own.final[seeds] = slowness[seeds], distances * slowness[seeds]
        own.order[: len(seeds)], own.terms[seeds, lines] = seeds, 1.0
        return own

    def result(self, settled: int) -> tuple[Reals, Array, Array, Reals]:
        return self.apparent, self.order[:settled], self.steps, self.terms


def march(
    slowness: Reals,
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    source: Reals,
    seeds: Array,
    wanted: Flags,
) -> tuple[Reals, Array, Array, Reals]:
    """March from `seeds`, the corners of the source's cell, until the `wanted` nodes are settled.

    Returns τ, the nodes in the order of settling, and each node's `steps` and `terms`, by which
    δτ = own δs + Σ pull (NEAR δτ[first] + FAR δτ[second]). Along each axis, `second` lies `step`
    nodes back and `first` one. The terms are the pulls, and then `own`.
    `source` is in metres from the first node.
    """
    offsets = np.transpose(np.unravel_index(seeds, shape)) * spacing - source
    state = Marching.seeded(slowness, len(shape), seeds, np.linalg.norm(offsets, axis=1))
    strides = (*(math.prod(shape[axis + 1 :]) for axis in range(len(shape))), 0)
    counts = len(seeds), int(np.count_nonzero(wanted))
    return state.result(_march(state, slowness, shape, strides, spacing, source, wanted, *counts))


@lean_kernel
def _march(
    state: Marching,
    slowness: Reals,
    shape: tuple[int, ...],
    strides: tuple[int, ...],
    spacing: tuple[float, ...],
    source: Reals,
    wanted: Flags,
    seeds: int,
    missing: int,
) -> int:
    """Return how many nodes were settled. The tuples' length is known when this is compiled."""
    apparent, final, order, steps, terms, heap, keys, places = state
    axes, queued, settled = len(shape), 0, 0

    def stencil(node: int, axis: int, index: int, distance: float) -> tuple[float, float, int]:
        """α, β and the step along one axis."""
        stride, reach = strides[axis], index * spacing[axis] - source[axis]
        before = final[node - stride] if index > 0 else np.inf
        after = final[node + stride] if index < shape[axis] - 1 else np.inf
        sign, earliest = (1, before) if before < after else (-1, after)
        if earliest < np.inf:
            cells, step = distance / spacing[axis], sign
            near, weight = apparent[node - sign * stride], 1.0
            if 0 <= index - 2 * sign < shape[axis]:
                other = node - 2 * sign * stride
                if final[other] <= earliest and apparent[other] < 2 * near:
                    near, weight, step = NEAR * near + FAR * apparent[other], NEAR + FAR, 2 * sign
            alpha = cells * weight + sign * reach / distance
            if alpha > 0:
                return alpha, cells * near, step
        # Level with a source between nodes, T slopes although no neighbour is earlier.
        return (abs(reach) / distance if abs(reach) <= 0.500001 * spacing[axis] else 0.0), 0.0, 0

    def link(node: int, axis: int, step: int, pull: float) -> None:
        # At first order, the first node is the second too.
        steps[node, axis] = step
        terms[node, axis] = pull / spacing[axis] * (0.0, 1 / (NEAR + FAR), 1.0)[abs(step)]

    while missing > 0 and (settled < seeds or queued > 0):
        if settled >= seeds:
            order[settled], final[heap[0]], queued = heap[0], keys[0], queued - 1
            sink(heap, keys, places, queued)
        last, settled = order[settled], settled + 1
        missing -= wanted[last]
        top = last // strides[0]
        middle = (last - top * strides[0]) // strides[1]
        inner = last - top * strides[0] - middle * strides[1]  # zero in 2-D

        for side in range(2 * axes):
            along, move = side // 2, 2 * (side % 2) - 1
            node = last + move * strides[along]
            i, j, k = (
                top + move * (along == 0),
                middle + move * (along == 1),
                inner + move * (along == 2),
            )
            if not 0 <= (i, j, k)[along] < shape[along] or final[node] < np.inf:
                continue
            squared = (i * spacing[0] - source[0]) ** 2 + (j * spacing[1] - source[1]) ** 2
            if axes == 3:
                squared += (k * spacing[axes - 1] - source[axes - 1]) ** 2
            distance = np.sqrt(squared)
            a0, b0, step0 = stencil(node, 0, i, distance)
            a1, b1, step1 = stencil(node, 1, j, distance)
            a2, b2, step2 = stencil(node, axes - 1, k, distance) if axes == 3 else (0.0, 0.0, 0)
            value = solve(a0, a1, a2, b0, b1, b2, slowness[node])
            if not value < apparent[node]:
                continue
            apparent[node] = value
            g0, g1, g2 = max(a0 * value - b0, 0), max(a1 * value - b1, 0), max(a2 * value - b2, 0)
            share = 1 / (a0 * g0 + a1 * g1 + a2 * g2)
            link(node, 0, step0, distance * g0 * share)
            link(node, 1, step1, distance * g1 * share)
            if axes == 3:
                link(node, axes - 1, step2, distance * g2 * share)
            terms[node, axes] = slowness[node] * share
            if places[node] == UNSEEN:
                places[node] = queued
                queued += 1
            rise(heap, keys, places, node, distance * value)
    return settled


@inlined_kernel
def solve(
    a0: float, a1: float, a2: float, b0: float, b1: float, b2: float, slowness: float
) -> float:
    """Solve Σ max(α τ − β, 0)² = s² for τ, by dropping the latest axis while it adds nothing."""
    for _ in range(3):
        inverse = 1 / (a0 * a0 + a1 * a1 + a2 * a2)
        # Centred on the least-squares τ, since β² is far larger than s² at a distance.
        centre = (a0 * b0 + a1 * b1 + a2 * b2) * inverse
        room = slowness**2 - (a0 * centre - b0) ** 2 - (a1 * centre - b1) ** 2
        room -= (a2 * centre - b2) ** 2
        if room > 0:
            value = centre + np.sqrt(room * inverse)
            if a0 * value >= b0 and a1 * value >= b1 and a2 * value >= b2:
                return value
        if a0 > 0 and b0 * a1 >= b1 * a0 and b0 * a2 >= b2 * a0:
            a0, b0 = 0.0, 0.0
        elif a1 > 0 and b1 * a2 >= b2 * a1:
            a1, b1 = 0.0, 0.0
        else:
            a2, b2 = 0.0, 0.0
    return np.inf


@inlined_kernel
def rise(heap: Array, keys: Reals, places: Array, node: int, key: float) -> None:
    """Move a node whose time has fallen towards the top of the heap."""
    place = places[node]
    while place > 0 and keys[(place - 1) // 2] > key:
        above = (place - 1) // 2
        heap[place], keys[place] = heap[above], keys[above]
        places[heap[place]] = place
        place = above
    heap[place], keys[place], places[node] = node, key, place


@inlined_kernel
def sink(heap: Array, keys: Reals, places: Array, count: int) -> None:
    """Refill the top of a heap that has shrunk to `count` nodes."""
    node, key, place = heap[count], keys[count], 0
    while 2 * place + 1 < count:
        below = 2 * place + 1
        below += keys[below + 1] < keys[below]  # at worst the old last node, which stops the loop
        if keys[below] >= key:
            break
        heap[place], keys[place] = heap[below], keys[below]
        places[heap[place]] = place
        place = below
    heap[place], keys[place], places[node] = node, key, place

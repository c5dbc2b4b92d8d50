"""Second-order fast marching for the factored eikonal equation, and its linearisation.

The time is T = r τ, with r the distance from the source and τ the apparent slowness, which is
smooth at the source. Along each axis the upwind derivative of T is g = α τ − β, where β holds the
τ of one or two earlier nodes. A node's τ solves Σ max(g, 0)² = s², with s its slowness.
"""

import numpy as np

from distwri.arrays import Array, Flags, Reals
from distwri.compiled import kernel

UNSEEN, SETTLED = -1, -2  # a node's place, when it is not in the heap


@kernel
def march(
    slowness: Reals, shape: Array, spacing: Reals, source: Reals, seeds: Array, wanted: Flags
) -> tuple[Reals, Array, Array, Reals, Reals]:
    """March from `seeds`, the corners of the source's cell, until the `wanted` nodes are settled.

    Returns τ, the nodes in the order of settling, and for each node the terms of
    δτ = own δs + Σ weights δτ[parents]. `source` is in metres from the first node.
    """
    size, axes = len(slowness), len(shape)
    strides = np.ones(axes, np.int64)
    for axis in range(axes - 1, 0, -1):
        strides[axis - 1] = strides[axis] * shape[axis]
    apparent, times, own = np.zeros(size), np.full(size, np.inf), np.zeros(size)
    parents, weights = np.zeros((size, 2 * axes), np.int32), np.zeros((size, 2 * axes))
    order, heap, keys = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
    places = np.full(size, UNSEEN, np.int32)
    index, reach = np.zeros(axes, np.int64), np.zeros(axes)
    alpha, beta = np.zeros(axes), np.zeros(axes)
    upwind, shares = np.zeros(2 * axes, np.int32), np.zeros(2 * axes)
    missing, queued, settled = 0, 0, 0
    for node in range(size):
        missing += wanted[node]
    for node in seeds:
        squared = 0.0
        for axis in range(axes):
            squared += (node // strides[axis] % shape[axis] * spacing[axis] - source[axis]) ** 2
        apparent[node], own[node] = slowness[node], 1.0
        times[node], places[node] = np.sqrt(squared) * slowness[node], SETTLED

    while missing > 0 and (settled < len(seeds) or queued > 0):
        if settled < len(seeds):
            last = seeds[settled]
        else:
            last, queued = heap[0], queued - 1
            _sink(heap, keys, places, queued)
            places[last] = SETTLED
        order[settled] = last
        settled += 1
        missing -= wanted[last]
        rest = np.int64(last)
        for axis in range(axes - 1):
            index[axis] = rest // strides[axis]
            rest -= index[axis] * strides[axis]
        index[axes - 1] = rest

        for side in range(2 * axes):
            along, move = side // 2, 2 * (side % 2) - 1
            node = last + move * strides[along]
            if not 0 <= index[along] + move < shape[along] or places[node] == SETTLED:
                continue
            index[along] += move
            squared = 0.0
            for axis in range(axes):
                reach[axis] = index[axis] * spacing[axis] - source[axis]
                squared += reach[axis] ** 2
            distance = np.sqrt(squared)

            for axis in range(axes):
                sign, earliest = 0, np.inf
                for way in (-1, 1):
                    if 0 <= index[axis] - way < shape[axis]:
                        other = node - way * strides[axis]
                        if places[other] == SETTLED and times[other] < earliest:
                            sign, earliest = way, times[other]
                first = second = node - sign * strides[axis]
                cells, near, far = distance / spacing[axis], 1.0, 0.0
                if sign != 0 and 0 <= index[axis] - 2 * sign < shape[axis]:
                    other = first - sign * strides[axis]
                    behind = places[other] == SETTLED and times[other] <= earliest
                    if behind and apparent[other] < 2 * apparent[first]:
                        second, near, far = other, 2.0, -0.5
                alpha[axis] = cells * (near + far) + sign * reach[axis] / distance
                if sign == 0 or alpha[axis] <= 0:
                    # Level with a source between nodes, T slopes although no neighbour is earlier.
                    level = abs(reach[axis]) <= 0.500001 * spacing[axis]
                    alpha[axis] = abs(reach[axis]) / distance if level else 0.0
                    near, far = 0.0, 0.0
                upwind[2 * axis], upwind[2 * axis + 1] = first, second
                shares[2 * axis], shares[2 * axis + 1] = cells * near, cells * far
                beta[axis] = cells * (near * apparent[first] + far * apparent[second])
            index[along] -= move

            value = _solve(alpha, beta, slowness[node])
            if not distance * value < times[node]:
                continue
            apparent[node], times[node] = value, distance * value
            slope = 0.0
            for axis in range(axes):
                slope += alpha[axis] * (alpha[axis] * value - beta[axis])
            own[node] = slowness[node] / slope
            for term in range(2 * axes):
                gradient = alpha[term // 2] * value - beta[term // 2]
                parents[node, term] = upwind[term]
                weights[node, term] = shares[term] * gradient / slope
            if places[node] == UNSEEN:
                places[node] = queued
                queued += 1
            _rise(heap, keys, places, node, times[node])
    return apparent, order[:settled], parents, weights, own


@kernel
def _solve(alpha: Reals, beta: Reals, slowness: float) -> float:
    """Solve Σ max(α τ − β, 0)² = s² for τ, and zero the α and β of the axes that add nothing."""
    for _ in range(len(alpha)):
        a, b, latest, highest = 0.0, 0.0, 0, -np.inf
        for axis in range(len(alpha)):
            if alpha[axis] > 0:
                a += alpha[axis] ** 2
                b += alpha[axis] * beta[axis]
                if beta[axis] > highest * alpha[axis]:
                    latest, highest = axis, beta[axis] / alpha[axis]
        # Centred on the least-squares τ, since β² is far larger than s² at a distance.
        centre, room = b / a, slowness**2
        for axis in range(len(alpha)):
            room -= (alpha[axis] * centre - beta[axis]) ** 2
        if room > 0:
            value = centre + np.sqrt(room / a)
            if value >= highest:
                return value
        alpha[latest], beta[latest] = 0.0, 0.0
    return np.inf


@kernel
def _rise(heap: Array, keys: Reals, places: Array, node: int, key: float) -> None:
    """Move a node whose time has fallen towards the top of the heap."""
    place = places[node]
    while place > 0 and keys[(place - 1) // 2] > key:
        above = (place - 1) // 2
        heap[place], keys[place] = heap[above], keys[above]
        places[heap[place]] = place
        place = above
    heap[place], keys[place], places[node] = node, key, place


@kernel
def _sink(heap: Array, keys: Reals, places: Array, count: int) -> None:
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

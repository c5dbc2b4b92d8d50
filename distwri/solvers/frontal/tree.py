"""Symbolic analysis: order a grid by nested dissection and find the nodes of each front."""

from typing import NamedTuple

import numpy as np

from distwri.arrays import Array, Flags, Sparse
from distwri.compiled import kernel

LEAF_NODES = 24  # smaller leaves save arithmetic, but their matrix products run slower


class Tree(NamedTuple):
    """Fronts in the order of elimination, children before parents.

    Front f holds `sizes[f]` nodes from `starts[f]` on, in that order too: first its `pivots[f]`
    own nodes, then its border, the nodes of later fronts that they couple to.
    """

    nodes: Array
    starts: Array
    sizes: Array
    pivots: Array
    parents: Array  # -1 for a root
    owners: Array  # for each node, the front that eliminates it
    panel_starts: Array  # where each front's (pivots, nodes) panel lies in the factor


def analyse(
    matrix: Sparse, grid: tuple[int, ...], order: Array | None = None, outer: Array | None = None
) -> Tree:
    """Build the tree for a structurally symmetric matrix whose unknowns fill `grid`.

    Each front's pivots keep the `order` of all the nodes, by default their own. Any `outer` nodes
    make an open root, in their own order: other workers help to eliminate those.
    """
    order = np.arange(matrix.shape[0]) if order is None else order
    order = order if outer is None else order[~np.isin(order, outer)]
    points = np.indices(grid, dtype=np.int64).reshape(len(grid), -1).T
    frames = [points]
    if len(grid) == 2:
        # A stencil without corners is cut by diagonals, which enclose twice the area.
        frames.append(points @ np.array([[1, 1], [1, -1]]))
    pattern = pattern_of(matrix)
    trees = (_dissected(*pattern, np.ascontiguousarray(f), order.copy(), outer) for f in frames)
    return min(trees, key=lambda tree: tree.pivots @ tree.sizes)


@kernel
def nodes_of(tree: Tree, front: int) -> Array:
    return tree.nodes[tree.starts[front] : tree.starts[front] + tree.sizes[front]]


def pattern_of(matrix: Sparse) -> tuple[Array, Array]:
    """The CSR pattern in fixed types, so that each kernel is compiled only once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


def _dissected(
    indptr: Array, indices: Array, points: Array, order: Array, outer: Array | None
) -> Tree:
    ends, parents = _dissect(indptr, indices, points, LEAF_NODES, order)
    # The fronts came parents first and right before left; reversed, they follow `order`.
    parents = np.where(parents < 0, -1, len(ends) - 1 - parents)
    ends, parents = ends[::-1].copy(), parents[::-1].copy()
    if outer is not None:
        order, parents = np.append(order, outer), np.where(parents < 0, len(ends), parents)
        ends, parents = np.append(ends, len(order)), np.append(parents, -1)
    pivots = np.diff(ends, prepend=0)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    members, starts = _borders(indptr, indices, order, ranks, ends, parents)
    sizes = np.diff(starts)
    return Tree(
        nodes=order[members],
        starts=starts[:-1],
        sizes=sizes,
        pivots=pivots,
        parents=parents,
        owners=np.repeat(np.arange(len(ends)), pivots)[ranks],
        panel_starts=np.cumsum(pivots * sizes) - pivots * sizes,
    )


@kernel
def _dissect(
    indptr: Array, indices: Array, points: Array, leaf_nodes: int, order: Array
) -> tuple[Array, Array]:
    """Sort `order` for elimination. Return where each front's pivots end in it, and its parent."""
    count = len(points)
    sorted_part = np.empty(count, np.int64)
    left_of = np.full(count, -1)  # the last cut that had this node on its left
    sides = np.empty(count, np.int64)  # 0 left, 1 right, 2 separator
    ends, parents = np.empty(count, np.int64), np.empty(count, np.int64)
    fronts = cut = 0
    pending = [(0, len(order), -1)]
    while pending:
        start, end, parent = pending.pop()
        axis, middle, extent = _longest_axis(points, order[start:end])
        left = right = 0
        if end - start > leaf_nodes and extent > 0:
            cut += 1
            for node in order[start:end]:
                if points[node, axis] < middle:
                    left_of[node] = cut
                    left += 1
            for node in order[start:end]:
                sides[node] = 0
                if left_of[node] != cut:
                    sides[node] = 1
                    for neighbour in indices[indptr[node] : indptr[node + 1]]:
                        if left_of[neighbour] == cut:
                            sides[node] = 2
                    right += sides[node] == 1
            places = [start, start + left, start + left + right]
            for node in order[start:end]:
                sorted_part[places[sides[node]]] = node
                places[sides[node]] += 1
            for place in range(start, end):
                order[place] = sorted_part[place]
        if start + left + right < end:
            ends[fronts], parents[fronts] = end, parent
            parent = fronts
            fronts += 1
        if left:
            pending.append((start, start + left, parent))
        if right:
            pending.append((start + left, start + left + right, parent))
    return ends[:fronts], parents[:fronts]


@kernel
def _longest_axis(points: Array, nodes: Array) -> tuple[int, float, int]:
    """Return the axis along which the nodes reach furthest, their mean on it, and that reach."""
    longest, middle, extent = 0, 0.0, -1
    for axis in range(points.shape[1]):
        low = high = points[nodes[0], axis]
        total = 0
        for node in nodes:
            value = points[node, axis]
            low, high, total = min(low, value), max(high, value), total + value
        if high - low > extent:
            longest, middle, extent = axis, total / len(nodes), high - low
    return longest, middle, extent


@kernel
def _borders(
    indptr: Array, indices: Array, order: Array, ranks: Array, ends: Array, parents: Array
) -> tuple[Array, Array]:
    """Return each front's nodes as places in `order`, and where they start."""
    members = [0][:0]  # an empty list whose type Numba can tell, as are the two below
    starts = np.zeros(len(ends) + 1, np.int64)
    seen_by = np.full(len(order), -1)
    waiting = [(0, 0)][:0]  # (front, size of its border)
    for front, end in enumerate(ends):
        first = ends[front - 1] if front else 0
        coupled = [0][:0]
        for node in order[first:end]:
            for neighbour in indices[indptr[node] : indptr[node + 1]]:
                coupled.append(ranks[neighbour])
        while waiting and parents[waiting[-1][0]] == front:
            child, size = waiting.pop()
            for place in range(starts[child + 1] - size, starts[child + 1]):
                coupled.append(members[place])
        for rank in range(first, end):
            members.append(rank)
        border = len(members)
        for rank in coupled:
            if rank >= end and seen_by[rank] != front:
                seen_by[rank] = front
                members.append(rank)
                place = len(members) - 1  # insertion sort: the runs arrive nearly in order
                while members[place - 1] > rank:
                    members[place], members[place - 1] = members[place - 1], rank
                    place -= 1
        starts[front + 1] = len(members)
        waiting.append((front, len(members) - border))
    return np.array(members), starts


@kernel
def with_ancestors(parents: Array, marked: Flags) -> Flags:
    """Extend a choice of fronts, in place, to everything above them."""
    for front, parent in enumerate(parents):
        if marked[front] and parent >= 0:
            marked[parent] = True
    return marked

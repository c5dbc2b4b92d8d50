"""Symbolic analysis: order the unknowns by nested dissection and find those of each front.

In this folder a node is one of the matrix's graph: an unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from distwri.arrays import Array, Flags, Sparse
from distwri.compiled import kernel
from distwri.solvers.frontal.landmarks import graph_points, hubs_of
from distwri.solvers.patterns import symmetric_pattern
from distwri.solvers.sparsity import points_of

LEAF_NODES = 24  # smaller leaves save arithmetic, but their matrix products run slower
_LEAST_SPAN = 3  # of an element that is worth looking for; a squared stencil reaches two nodes
_LEFT, _RIGHT, _SEPARATOR = range(3)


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
    matrix: Sparse,
    grid: tuple[int, ...] | None,
    order: Array | None = None,
    outer: Array | None = None,
) -> Tree:
    """Build the tree for a matrix with the same number of unknowns at each point of any `grid`.

    Each front's pivots keep the `order` of all the nodes, by default their own. Any `outer` nodes
    of a grid make an open root, in their own order: other workers help to eliminate those.
    """
    pattern, unknowns = symmetric_pattern(matrix), np.arange(matrix.shape[0])
    order = unknowns if order is None else order
    if grid is None:
        hubs = hubs_of(pattern)
        root = hubs if 0 < len(hubs) < len(unknowns) else None
        return _dissected(pattern, graph_points(pattern, hubs), order, root, on_grid=False)
    frames = [points_of(unknowns, grid, len(unknowns) // math.prod(grid))]
    if span := _element_span(pattern, grid):
        # With one position for each element, a cut finds the edge at which the next one begins.
        frames = [np.minimum(frames[0], np.subtract(grid, 2)) // span]
    elif (depth := _relative_depth_reach(pattern, frames[0])) > 1:
        frames[0][:, 1:] *= depth  # level separators are so much thicker
    elif len(grid) == 2:
        # A stencil without corners is cut by diagonals, which enclose twice the area.
        frames.append(frames[0] @ np.array([[1, 1], [1, -1]]))
    trees = (_dissected(pattern, points, order, outer, on_grid=True) for points in frames)
    return min(trees, key=lambda tree: tree.pivots @ tree.sizes)


def nodes_of(tree: Tree, front: int) -> Array:
    return tree.nodes[tree.starts[front] : tree.starts[front] + tree.sizes[front]]


def pattern_of(matrix: Sparse) -> tuple[Array, Array]:
    """The CSR pattern in fixed types, so that each kernel is compiled only once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


def _element_span(pattern: Sparse, grid: tuple[int, ...]) -> int:
    """The steps along an element's side, if the first nodes lie in one of high order; else 0.

    A stencil moves on with its node, but all of such an element's inner nodes couple alike.
    """
    components = pattern.shape[0] // math.prod(grid)
    if grid[-1] <= _LEAST_SPAN:
        return 0
    first, second = (
        np.sort(pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]])
        for row in (0, components)
    )
    span = int(np.max(first // components % grid[-1], initial=0))
    return span if span >= _LEAST_SPAN and np.array_equal(first, second) else 0


def _relative_depth_reach(pattern: Sparse, points: Array) -> int:
    """How many times further the fullest row reaches along the first axis than along the others."""
    row = np.argmax(np.diff(pattern.indptr))
    depth, *others = np.ptp(
        points[pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]], 0
    )
    return int(depth // max(others)) if any(others) else 1


def _dissected(
    pattern: Sparse, points: Array, order: Array, outer: Array | None, on_grid: bool
) -> Tree:
    indptr, indices = pattern_of(pattern)
    order = order.copy() if outer is None else order[~np.isin(order, outer)]
    ends, parents = _dissect(indptr, indices, points, on_grid, order)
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
    indptr: Array, indices: Array, points: Array, on_grid: bool, order: Array
) -> tuple[Array, Array]:
    """Sort `order` for elimination. Return where each front's pivots end in it, and its parent."""
    count = len(points)
    sorted_part = np.empty(count, np.int64)
    sides = np.full(count, _SEPARATOR, np.int8)  # as all a part's outer neighbours are
    ends, parents = np.empty(count, np.int64), np.empty(count, np.int64)
    fronts = 0
    pending = [(0, len(order), -1)]
    while pending:
        start, end, parent = pending.pop()
        nodes, left, right = order[start:end], 0, 0
        if len(nodes) > LEAF_NODES:
            if on_grid:
                axis = _longest_axis(points, nodes)
            else:
                axis = _best_axis(indptr, indices, points, nodes, sides)
            left, right = _cut(indptr, indices, points[:, axis], nodes, not on_grid, sides)
            places = [start, start + left, start + left + right]
            for node in nodes:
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
def _cut(
    indptr: Array, indices: Array, positions: Array, nodes: Array, thin: bool, sides: Array
) -> tuple[int, int]:
    """Note the nodes' sides of their mean position, and return how many are left and right.

    The separator comes from the graph, so it holds whatever the positions are. If it is to be
    `thin`, it gives up the nodes that touch nothing on the right, such as an element's inner ones.
    """
    total = left = right = 0
    for node in nodes:
        total += positions[node]
    for node in nodes:
        sides[node] = _LEFT if positions[node] * len(nodes) < total else _RIGHT
        left += sides[node] == _LEFT
    for node in nodes:
        if sides[node] == _RIGHT:
            if left and not _touches(indptr, indices, node, sides, _LEFT):
                right += 1
            else:
                sides[node] = _SEPARATOR
    if thin and right:
        for node in nodes:
            if sides[node] == _SEPARATOR and not _touches(indptr, indices, node, sides, _RIGHT):
                sides[node] = _LEFT
                left += 1
    return left, right


@kernel
def _touches(indptr: Array, indices: Array, node: int, sides: Array, side: int) -> bool:
    found = False
    for entry in range(indptr[node], indptr[node + 1]):
        found |= sides[indices[entry]] == side
    return found


@kernel
def _best_axis(indptr: Array, indices: Array, points: Array, nodes: Array, sides: Array) -> int:
    """The one whose separator is smallest for the pairs of nodes that it parts."""
    best, least = 0, np.inf
    for axis in range(points.shape[1]):
        left, right = _cut(indptr, indices, points[:, axis], nodes, True, sides)
        cost = (len(nodes) - left - right) / (left * (right + 0.5)) if left else np.inf
        if cost < least:
            best, least = axis, cost
    return best


@kernel
def _longest_axis(points: Array, nodes: Array) -> int:
    longest, extent = 0, -1
    for axis in range(points.shape[1]):
        low = high = points[nodes[0], axis]
        for node in nodes:
            low, high = min(low, points[node, axis]), max(high, points[node, axis])
        if high - low > extent:
            longest, extent = axis, high - low
    return longest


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

"""Symbolic analysis: order the unknowns by nested dissection and find those of each front.

In this folder a node is one of the matrix's graph: an unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from distwri.arrays import Array, Flags, Sparse
from distwri.compiled import lean_kernel
from distwri.solvers.frontal.landmarks import graph_points, hubs_of
from distwri.solvers.frontal.pointers import Pointer, copy, local_table, pointer_to, pointers_to
from distwri.solvers.patterns import symmetric_pattern
from distwri.solvers.sparsity import points_of

LEAF_NODES = 24  # smaller leaves save arithmetic, but their matrix products run slower
_LEAST_SPAN = 3  # of an element that is worth looking for; a squared stencil reaches two nodes
_LEFT, _RIGHT, _SEPARATOR = range(3)
_USUAL_FRONTS = 24  # a first guess at how many hold a node; memory is taken only as it is filled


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


def _dissect(
    indptr: Array, indices: Array, points: Array, on_grid: bool, order: Array
) -> tuple[Array, Array]:
    """Sort `order` for elimination. Return where each front's pivots end in it, and its parent."""
    sides = np.full(len(points), _SEPARATOR, np.int8)  # as all a part's outer neighbours are
    graph = _Graph(indptr, indices, np.ascontiguousarray(points.T, np.int64), sides)
    found = np.empty((2, len(points)), np.int64)
    fronts = _cut_in_turn(graph, on_grid, order, found, np.empty(4 * len(points) + 3, np.int64))
    return found[0, :fronts], found[1, :fronts]


class _Graph(NamedTuple):
    indptr: Array
    indices: Array
    points: Array  # (axes, nodes)
    sides: Array


@lean_kernel
def _cut_in_turn(whole: _Graph, on_grid: bool, order: Array, found: Array, scratch: Array) -> int:
    """Note each front's end and parent in `found`, and return their number."""
    graph, (axes, count), places = pointers_to(whole), whole.points.shape, local_table()
    sorted_part, pending = pointer_to(scratch), pointer_to(scratch) + count
    pending[0], pending[1], pending[2] = 0, len(order), -1  # a part's start, end and parent
    fronts, waiting = 0, 1
    while waiting:
        waiting -= 1
        start, end, parent = (
            pending[3 * waiting],
            pending[3 * waiting + 1],
            pending[3 * waiting + 2],
        )
        nodes, size, left, right = pointer_to(order) + start, end - start, 0, 0
        if size > LEAF_NODES:
            best, least = 0, np.inf
            for axis in range(axes):
                cost = _cost_of_cut(graph, graph.points + axis * count, nodes, size, on_grid)
                if cost < least:
                    best, least = axis, cost
            left, right = _cut(graph, graph.points + best * count, nodes, size, not on_grid)
            places[_LEFT], places[_RIGHT], places[_SEPARATOR] = 0, left, left + right
            for place in range(size):
                sorted_part[places[graph.sides[nodes[place]]]] = nodes[place]
                places[graph.sides[nodes[place]]] += 1
            copy(sorted_part, nodes, size)
        if left + right < size:
            found[0, fronts], found[1, fronts] = end, parent
            parent = fronts
            fronts += 1
        for first, length in ((start, left), (start + left, right)):
            part = pending + 3 * waiting
            part[0], part[1], part[2] = first, first + length, parent
            waiting += length > 0
    return fronts


@lean_kernel
def _cost_of_cut(
    graph: _Graph, positions: Pointer, nodes: Pointer, size: int, on_grid: bool
) -> float:
    """On a grid the longest axis is best. Elsewhere, the least separator for the pairs it parts."""
    if not on_grid:
        left, right = _cut(graph, positions, nodes, size, True)
        return (size - left - right) / (left * (right + 0.5)) if left else np.inf
    low = high = positions[nodes[0]]
    for place in range(size):
        position = positions[nodes[place]]
        low, high = position if position < low else low, position if position > high else high
    return 1.0 * (low - high)


@lean_kernel
def _cut(
    graph: _Graph, positions: Pointer, nodes: Pointer, size: int, thin: bool
) -> tuple[int, int]:
    """Note the nodes' sides of their mean position, and return how many are left and right.

    The separator comes from the graph, so it holds whatever the positions are. If it is to be
    `thin`, it gives up the nodes that touch nothing on the right, such as an element's inner ones.
    """
    sides, total, left, right = graph.sides, 0, 0, 0
    for place in range(size):
        total += positions[nodes[place]]
    for place in range(size):
        sides[nodes[place]] = _LEFT if positions[nodes[place]] * size < total else _RIGHT
        left += sides[nodes[place]] == _LEFT
    for place in range(size):
        if sides[nodes[place]] == _RIGHT:
            if left and not _touches(graph, nodes[place], _LEFT):
                right += 1
            else:
                sides[nodes[place]] = _SEPARATOR
    for place in range(size if thin and right else 0):
        if sides[nodes[place]] == _SEPARATOR and not _touches(graph, nodes[place], _RIGHT):
            sides[nodes[place]] = _LEFT
            left += 1
    return left, right


@lean_kernel
def _touches(graph: _Graph, node: int, side: int) -> bool:
    found = False
    for entry in range(graph.indptr[node], graph.indptr[node + 1]):
        found |= graph.sides[graph.indices[entry]] == side
    return found


def _borders(
    indptr: Array, indices: Array, order: Array, ranks: Array, ends: Array, parents: Array
) -> tuple[Array, Array]:
    """Return each front's nodes as places in `order`, and where they start."""
    count, fronts = len(order), len(ends)
    starts, room = np.zeros(fronts + 1, np.int64), _USUAL_FRONTS * count
    while not _gather_fronts(
        indptr, indices, order, ranks, ends, parents,
        np.full(count, -1), np.empty(fronts, np.int64), starts, members := np.empty(room, np.int64),
    ):  # fmt: skip
        room *= 4
    shifts = count * np.arange(fronts).repeat(np.diff(starts))  # so one sort serves all fronts
    return np.sort(members[: starts[-1]] + shifts) - shifts, starts


@lean_kernel
def _gather_fronts(
    indptr: Array,
    indices: Array,
    order: Array,
    ranks: Array,
    ends: Array,
    parents: Array,
    seen_by: Array,
    waiting: Array,
    starts: Array,
    members: Array,
) -> bool:
    """Fill the last two, in any order within a front. False if `members` may be too short."""
    found, seen, rank_of = pointer_to(members), pointer_to(seen_by), pointer_to(ranks)
    count = depth = first = 0
    for front in range(len(ends)):
        if count + len(order) >= len(members):
            return False
        for own in range(first, ends[front]):
            found[count], count = own, count + 1
            for entry in range(indptr[order[own]], indptr[order[own] + 1]):
                found[count] = rank = rank_of[pointer_to(indices)[entry]]
                count += (rank >= ends[front]) & (seen[rank] != front)
                seen[rank] = front
        while depth and parents[waiting[depth - 1]] == front:
            depth -= 1
            for place in range(starts[waiting[depth]], starts[waiting[depth] + 1]):
                found[count] = rank = found[place]
                count += (rank >= ends[front]) & (seen[rank] != front)
                seen[rank] = front
        waiting[depth], starts[front + 1], first = front, count, ends[front]
        depth += 1
    return True


def with_ancestors(parents: Array, marked: Flags) -> Flags:
    """Extend a choice of fronts, in place, to everything above them."""
    _mark_parents(parents, marked)
    return marked


@lean_kernel
def _mark_parents(parents: Array, marked: Flags) -> None:
    for front in range(len(parents)):
        if marked[front] and parents[front] >= 0:
            marked[parents[front]] = True

"""The factorisation: one pass up the tree, with separate subtrees on separate threads.

A front is the dense matrix F = [F₁₁ F₁₂; F₂₁ F₂₂] over its pivots (1) and its border (2). Its
panel in the factor is [F₁₁⁻¹  X] with X = −F₁₁⁻¹F₁₂. X grows large where the front's sub-domain
resonates. Such a front leaves its pivots to its parent, whose domain has other resonances.
"""

from itertools import pairwise

import numpy as np

from distwri.arrays import Array, Sparse, even_slices
from distwri.compiled import kernel
from distwri.solvers.frontal.assembly import (
    Waiting,
    assemble,
    complete,
    push,
    update_triangle,
    with_room,
)
from distwri.solvers.frontal.dense import block_of, eliminate_pivots
from distwri.solvers.frontal.tree import Tree, nodes_of, pattern_of
from distwri.threads import in_parallel, thread_count


def factor(
    analysed: Tree, matrix: Sparse, mirror: int, largest_growth: float, panels: Array, is_open: bool
) -> tuple[Tree, dict[int, Array]] | None:
    """Fill `panels`, in their precision, and return the tree with the pivots where they ended up.

    An open root is left as it is, and the Schur complements of its children are returned too.
    `mirror` is the form that turns F₁₂ into F₂₁. Fronts that take on pivots move to the second
    half of `panels`. Return None if that is full, or a front is singular.
    """
    tree, pattern = working_copy(analysed), pattern_of(matrix)
    subtrees, tops = split(analysed.parents, thread_count(), is_open)
    rooms = spare_rooms(analysed, panels, subtrees + tops)
    blocks: dict[int, Array] = {}

    def eliminate(part: range) -> bool:
        children = np.flatnonzero(tree.parents[: part.start] == part.start)
        stack = np.concatenate([panels[:0], *(blocks.pop(int(child)) for child in children)])
        done, blocks[part[-1]] = eliminate_run(
            analysed, tree, *pattern, matrix.data, mirror, largest_growth,
            part.start, part.stop, children, stack, rooms[part], panels,
        )  # fmt: skip
        return done

    done = all(list(in_parallel(eliminate, subtrees))) and all(map(eliminate, tops))
    return (tree, blocks) if done else None


def working_copy(analysed: Tree) -> Tree:
    """With as many spare nodes as it has."""
    return Tree(*(np.copy(field) for field in analysed))._replace(nodes=np.tile(analysed.nodes, 2))


def spare_rooms(analysed: Tree, panels: Array, parts: list[range]) -> dict[range, Array]:
    """Give each part its own spare nodes and spare panel entries, as (2, start and end)."""
    spare = [
        np.add(half, [(share.start, share.stop) for share in even_slices(half, len(parts))])
        for half in (len(analysed.nodes), len(panels) // 2)
    ]
    return dict(zip(parts, np.stack(spare, axis=1), strict=True))


def with_open_root(tree: Tree, rows: Array) -> Tree:
    """Give the root these nodes too, which the fronts below have left to it."""
    root = len(tree.pivots) - 1
    nodes = np.union1d(rows, nodes_of(tree, root))
    if len(nodes) == tree.sizes[root]:
        return tree
    tree.starts[root], tree.sizes[root], tree.pivots[root] = len(tree.nodes), len(nodes), len(nodes)
    tree.owners[nodes] = root
    return tree._replace(nodes=np.append(tree.nodes, nodes))


def split(parents: Array, count: int, is_open: bool) -> tuple[list[range], list[range]]:
    """Return about `count` whole subtrees, and the single fronts above them from the bottom up.

    An open root is in neither.
    """

    def under(parent: int, first: int) -> list[range]:
        ends = np.flatnonzero(parents == parent) + 1
        return [range(*bounds) for bounds in pairwise([first, *ends])]

    subtrees, tops = under(len(parents) - 1 if is_open else -1, 0), []
    while len(subtrees) < count and len(largest := max(subtrees, key=len)) > 1:
        subtrees.remove(largest)
        subtrees += under(largest[-1], largest.start)
        tops.append(largest[-1:])
    return subtrees, sorted(tops, key=min)


@kernel
def eliminate_run(
    analysed: Tree,
    tree: Tree,
    indptr: Array,
    indices: Array,
    values: Array,
    mirror: int,
    largest_growth: float,
    first: int,
    last: int,
    children: Array,
    stack: Array,
    room: Array,
    panels: Array,
) -> tuple[bool, Array]:
    """Eliminate a run of fronts, given the first one's children's blocks; return the last's."""
    waiting = [(-1, 0)]
    for child in children:
        waiting.append((child, waiting[-1][1] + (tree.sizes[child] - tree.pivots[child]) ** 2))
    work, scratch = np.empty(0, panels.dtype), np.empty(0, panels.dtype)
    places = np.empty(len(tree.owners), np.int64)
    for front in range(first, last):
        if not _take_on_pivots(analysed, tree, front, waiting, room):
            return False, stack
        nodes, pivots = nodes_of(tree, front), tree.pivots[front]
        work, scratch = with_room(work, len(nodes) ** 2, 0), with_room(scratch, 64 * pivots, 0)
        matrix = assemble(tree, front, stack, waiting, places, work)
        for row in range(pivots - analysed.pivots[front], pivots):
            first_entry, last_entry = indptr[nodes[row]], indptr[nodes[row] + 1]
            for entry in range(np.uint64(first_entry), np.uint64(last_entry)):
                column = np.uint32(indices[entry])  # unsigned indices are not tested for a sign
                if analysed.owners[column] >= front:
                    matrix[row, np.uint32(places[column])] += panels.dtype.type(values[entry])

        panel = block_of(panels, tree.panel_starts[front], pivots, len(nodes))
        inverse, extension = panel[:, :pivots], panel[:, pivots:]
        complete(matrix[:pivots, :pivots], mirror, inverse)
        regular = eliminate_pivots(matrix[:pivots, pivots:], panel, scratch)
        if regular and _growth(panel) <= largest_growth:
            update_triangle(mirror, matrix[:pivots, pivots:], extension, matrix[pivots:, pivots:])
            for node in nodes[:pivots]:
                tree.owners[node] = front
        elif tree.parents[front] < 0:
            return False, stack
        else:
            pivots = tree.pivots[front] = 0
        stack = push(front, matrix[pivots:, pivots:], stack, waiting)
    return True, stack[: waiting[-1][1]]


@kernel
def _take_on_pivots(analysed: Tree, tree: Tree, front: int, waiting: Waiting, room: Array) -> bool:
    """Put the pivots that a front's children left before its own. False if there is no room."""
    # `[0][:0]` is an empty list whose type Numba can tell.
    # `room` has a row for spare nodes and one for spare panel entries: the next, and the end.
    nodes, place = [0][:0], len(waiting) - 1
    while place and tree.parents[waiting[place][0]] == front:
        child = waiting[place][0]
        if not tree.pivots[child]:
            for node in nodes_of(tree, child):
                if analysed.owners[node] < front:
                    nodes.append(node)
        place -= 1
    if not nodes:
        return True
    tree.pivots[front] += len(nodes)
    for node in nodes_of(analysed, front):
        nodes.append(node)
    tree.sizes[front] = len(nodes)
    tree.starts[front], tree.panel_starts[front] = room[0, 0], room[1, 0]
    room[0, 0] += len(nodes)
    room[1, 0] += len(nodes) * tree.pivots[front]
    if room[0, 0] > room[0, 1] or room[1, 0] > room[1, 1]:
        return False
    for place, node in enumerate(nodes):
        tree.nodes[tree.starts[front] + place] = node
    return True


@kernel
def _growth(panel: Array) -> float:
    """The root-mean-square norm of X's rows."""
    total = 0.0
    for row in range(len(panel)):
        for value in panel[row, len(panel) :]:
            total += value.real**2 + value.imag**2
    return np.sqrt(total / len(panel))

"""The factorisation: one pass up the tree, with separate subtrees on separate threads.

A front is the dense matrix F = [F₁₁ F₁₂; F₂₁ F₂₂] over its pivots (1) and its border (2). Its
panel in the factor is [F₁₁⁻¹  X] with X = −F₁₁⁻¹F₁₂. X grows large where the front's sub-domain
resonates. Such a front leaves its pivots to its parent, whose domain has other resonances.
"""

from itertools import pairwise

import numpy as np

from distwri.arrays import Array, Sparse, even_slices
from distwri.compiled import kernel, lean_kernel
from distwri.solvers.frontal.assembly import assemble, push, with_room
from distwri.solvers.frontal.dense import fill_panel, multiply
from distwri.solvers.frontal.pointers import Block, Pointer, copy, pointer_to, pointers_to, prefetch
from distwri.solvers.frontal.rows import squared_norm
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
    waiting = np.concatenate([[-1], children, np.empty(last - first, np.int64)])
    top, stack = _eliminate(
        analysed.owners, tree, indptr, indices, values, mirror, largest_growth, first, last,
        waiting, len(children), stack, room.ravel(), panels, np.empty(len(tree.owners), np.int64),
    )  # fmt: skip
    return top >= 0, stack[: max(top, 0)].copy()


@kernel
def _eliminate(
    first_owners: Array,
    fronts: Tree,
    indptr: Array,
    indices: Array,
    values: Array,
    mirror: int,
    largest_growth: float,
    first: int,
    last: int,
    stacked: Array,
    count: int,
    stack: Array,
    room: Array,
    panels: Array,
    node_places: Array,
) -> tuple[int, Array]:
    """`count` fronts are `stacked` already. Return the stack's top, or −1, and the stack."""
    tree, owners, places = pointers_to(fronts), pointer_to(first_owners), pointer_to(node_places)
    starts, columns, entries = pointer_to(indptr), pointer_to(indices), pointer_to(values)
    waiting, top = pointer_to(stacked) + count, len(stack)
    for front in range(first, last):
        taken_on = _take_on_pivots(tree, owners, front, waiting, pointer_to(room))
        if taken_on < 0:
            return -1, stack
        nodes, size, pivots = tree.nodes + tree.starts[front], tree.sizes[front], tree.pivots[front]
        stack = with_room(stack, top, size, pivots)
        matrix, children, used = assemble(tree, front, pointer_to(stack) + top, waiting, places)
        for row in range(taken_on, pivots):
            own = matrix.start + row * matrix.stride
            for entry in range(starts[nodes[row]], starts[nodes[row] + 1]):
                # Those of earlier fronts go beyond the row, since a branch would be slower.
                place = places[columns[entry]]
                own[place if owners[columns[entry]] >= front else size] += entries[entry]

        panel = Block(pointer_to(panels) + tree.panel_starts[front], size)
        if _eliminate_pivots(matrix, pivots, mirror, largest_growth, panel):
            for row in range(pivots):
                tree.owners[nodes[row]] = front
        elif tree.parents[front] < 0:
            return -1, stack
        else:
            pivots = tree.pivots[front] = 0
        left = Block(matrix.start + pivots * (matrix.stride + 1), matrix.stride)
        push(left, size - pivots, pointer_to(stack) + (top - used))
        top, waiting = top - used + (size - pivots) * (size - pivots), waiting + (1 - children)
        waiting[0] = front
    return top, stack


@lean_kernel
def _eliminate_pivots(
    matrix: Block, pivots: int, mirror: int, largest_growth: float, panel: Block
) -> bool:
    """Fill the panel and update F₂₂, unless the root-mean-square norm of X's rows is too large."""
    size, border = panel.stride, panel.stride - pivots
    prefetch(panel.start, pivots * size)
    if not fill_panel(matrix, pivots, mirror, panel, matrix.start + size * matrix.stride):
        return False
    coupling = Block(matrix.start + pivots, matrix.stride)
    extension = Block(panel.start + pivots, size)
    total = 0.0
    for row in range(pivots):
        total += squared_norm(extension.start + row * size, border)
    if not total <= pivots * largest_growth * largest_growth:
        return False
    rest = Block(coupling.start + pivots * matrix.stride, matrix.stride)
    multiply(1, mirror, coupling, extension, True, rest, (border, pivots, border), True)
    return True


@lean_kernel
def _take_on_pivots(
    tree: Tree, first_owners: Pointer, front: int, waiting: Pointer, room: Pointer
) -> int:
    """Put the pivots that a front's children left before its own. Return how many, or −1.

    `room` has the next spare node and the end of those, and then the same for panel entries.
    """
    count = 0
    while waiting[0] >= 0 and tree.parents[waiting[0]] == front:
        nodes = tree.nodes + tree.starts[waiting[0]]
        for place in range(0 if tree.pivots[waiting[0]] else tree.sizes[waiting[0]]):
            if first_owners[nodes[place]] < front:
                if room[0] + count >= room[1]:
                    return -1
                tree.nodes[room[0] + count] = nodes[place]
                count += 1
        waiting += -1
    if count:
        size, pivots = tree.sizes[front] + count, tree.pivots[front] + count
        if room[0] + size > room[1] or room[2] + size * pivots > room[3]:
            return -1
        copy(tree.nodes + tree.starts[front], tree.nodes + (room[0] + count), size - count)
        tree.sizes[front], tree.pivots[front] = size, pivots
        tree.starts[front], tree.panel_starts[front] = room[0], room[2]
        room[0] += size
        room[2] += size * pivots
    return count
